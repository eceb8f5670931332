"""Measures tbatch against its speed targets: python -m tests.benchmarks"""

import argparse
import compileall
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import tbatch
from tbatch.model import progress
from tbatch.solver.ideal import ideal_designs
from tbatch.solver.rule import Threshold
from tbatch.solver.solutions import choice_dtype
from tbatch.solver.three_part.search import best_sets, chunk_size
from tests.benchmarks.boards import importing
from tests.benchmarks.ports import (
    generated_amplifier,
    generated_balanced_chips,
    generated_catalog,
    generated_ports,
    generated_transmitters,
)
from tests.helpers import editing
from tests.reference import Port, series

EXAMPLE = Path(__file__).parents[2] / "specs" / "example.xlsx"
# Linux hands a child its parent's peak memory, so the command is started from a small process.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
print(code, time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Bench:
    def __init__(self, folder, repeats):
        self.folder, self.repeats, self.missed = folder, repeats, 0

    def command(self, title, *arguments, new_file=None):
        """Median seconds and peak MB of the whole process, start-up included."""
        runs = []
        for _ in range(self.repeats):
            if new_file:  # the command would refuse to replace it
                new_file.unlink(missing_ok=True)
            line = [sys.executable, "-c", LAUNCHER, sys.executable, "-m", "tbatch", *map(str, arguments)]
            code, seconds, peak = subprocess.check_output(line, cwd=self.folder).split()
            if int(code) > 1:
                raise SystemExit(f"{title} failed")
            runs.append((float(seconds), int(peak) / (1e6 if sys.platform == "darwin" else 1e3)))
        seconds, peak_mb = statistics.median(run[0] for run in runs), max(run[1] for run in runs)
        print(f"  {title:52} {seconds:7.2f} s {peak_mb:6.0f} MB", flush=True)
        return seconds, peak_mb

    def timed(self, work):
        def once():
            start = time.perf_counter()
            work()
            return time.perf_counter() - start

        return statistics.median(once() for _ in range(self.repeats))

    def spec(self, count, suffix):
        path, ports = self.folder / f"ports_{count}.{suffix}", generated_ports(count)
        (ports.to_csv if suffix == "csv" else ports.to_excel)(path, index=False)
        return path

    def target(self, title, figure, *, most=np.inf, least=0):
        holds = least <= figure <= most
        self.missed += not holds
        bar = f"at least {least:g}" if least else f"at most {most:g}"
        print(f"{'holds ' if holds else 'MISSES'} {title}: {figure:.3g} ({bar})\n", flush=True)


def against_pandas(bench):
    spec = bench.spec(20_000, "xlsx")
    marks = {}
    with progress.watched_by(lambda stage, *_: marks.setdefault(stage, time.perf_counter())):
        result = tbatch.design(spec)
        result.write(bench.folder / "stages", "xlsx,csv")
    for (stage, start), end in zip(marks.items(), [*list(marks.values())[1:], time.perf_counter()], strict=True):
        print(f"  stage: {stage:45} {end - start:7.2f} s")
    ports = result.ports

    def open_and_save():
        pd.read_excel(spec, engine="openpyxl")
        ports.to_excel(bench.folder / "pandas.xlsx", index=False, engine="openpyxl")

    pandas_s = bench.timed(open_and_save)
    print(f"  {'pandas reads the spec and writes Ports':52} {pandas_s:7.2f} s")
    ideal_s, _ = bench.command("20,000 ports, xlsx to xlsx,csv", "run", spec, "--format", "xlsx,csv")
    bench.target("20,000 ports, against pandas", ideal_s / pandas_s, most=0.3)
    chips_s, _ = bench.command(
        "the same with package=0402", "run", spec, "--format", "xlsx,csv", "--set", "package=0402"
    )
    bench.target("0402, against ideal parts", chips_s / ideal_s, most=5)


def search_alone(bench):
    ports = generated_ports(5000)
    batch = tbatch.design(ports)._design.outcome.batch
    ideal = ideal_designs(batch)
    batch, values = batch.take(ideal["feasible"]), ideal["values"][ideal["feasible"]]

    def search():
        choices = np.zeros(len(batch), choice_dtype(3))
        for members in batch.chunks(chunk_size):
            choices[members] = best_sets(batch.take(members), values[members], Threshold.of_any_set(len(members)))

    shelves = series("E24", 1e-9, 1e-3), series("E24", 1e-13, 1e-6)
    sample = [
        Port(p.freq_mhz * 1e6, complex(p.r_source, p.x_source), complex(p.r_load, p.x_load), {2: p.h2_db, 3: p.h3_db})
        for p in ports.head(8).itertuples()
    ]
    search_s = bench.timed(search) / len(batch)
    every_s = bench.timed(lambda: [port.best(*shelves) for port in sample]) / len(sample)
    print(f"  a port on one core: the search {search_s * 1e6:.0f} us, every set {every_s * 1e3:.0f} ms")
    bench.target("the E24 search, times faster than trying every set", every_s / search_s, least=50)


def finer_series(bench):
    spec = bench.spec(1000, "csv")
    seconds = {
        name: bench.command(f"1,000 ports, {name}, to xlsx,csv", "run", spec, "--parts", name, "--format", "xlsx,csv")[
            0
        ]
        for name in ("E24", "E96", "E192")
    }
    bench.target("E96 and E192, against E24", max(seconds.values()) / seconds["E24"], most=20)


def real_parts(bench):
    on_a_board = ("--parts", "library", "--set", "board=4-layer")
    spec = bench.spec(1000, "csv")
    ideal_s, _ = bench.command("1,000 ports, E24, all defaults", "run", spec)
    real_s, real_mb = bench.command("1,000 ports, the library on a board", "run", spec, *on_a_board)
    bench.target("the library on a board, against E24", real_s / ideal_s, most=10)
    bench.target("the library on a board, peak MB", real_mb, most=1000)
    any_s, _ = bench.command(
        "60 ports, the same, any ladder", "run", bench.spec(60, "csv"), *on_a_board, "--set=topology=any"
    )
    bench.target("any ladder of five parts, s a port", any_s / 60, most=1)


def traps_and_stubs(bench):
    spec = bench.folder / "transmitters.csv"
    generated_transmitters(30).to_csv(spec, index=False)
    any_ladder = ("run", spec, "--parts", "library", "--set", "board=4-layer", "--set", "topology=any")
    plain_s, _ = bench.command("30 transmitters, any ladder", *any_ladder)
    traps_s, traps_mb = bench.command("the same with traps", *any_ladder, "--set", "allow=traps")
    bench.target("any ladder with traps, against without", traps_s / plain_s, most=2)
    generated_ports(200).drop(columns=["h2_db", "h3_db"]).assign(topology="pO sT").to_csv(spec, index=False)
    stubs_s, stubs_mb = bench.command("200 stub matches", "run", spec)
    bench.target("a stub match, ms", 1000 * stubs_s / 200, most=50)
    bench.target("traps and stubs, peak MB", max(traps_mb, stubs_mb), most=500)


def baluns(bench):
    spec = bench.folder / "baluns.csv"
    generated_balanced_chips(30).to_csv(spec, index=False)
    seconds, peak_mb = bench.command(
        "30 baluns with their filters", "run", spec, "--parts=library", "--set=board=4-layer"
    )
    bench.target("a balun, s a port", seconds / 30, most=1)
    bench.target("baluns, peak MB", peak_mb, most=500)


def amplifiers(bench):
    for stages, most_s in ((1, 5), (2, 20)):
        generated_amplifier(EXAMPLE.with_name("fet.s2p"), stages).to_csv(
            spec := bench.folder / "amplifier.csv", index=False
        )
        seconds, peak_mb = bench.command(f"an amplifier of {stages} of the FET", "run", spec)
        bench.target(f"{stages} of the FET, s", seconds, most=most_s)
        bench.target(f"{stages} of the FET, peak MB", peak_mb, most=500)


def for_a_yield(bench):
    spec = bench.spec(40, "csv")
    any_ladder = ("run", spec, "--parts=library", "--set=board=4-layer", "--set=topology=any", "--format=csv")
    plain_s, _ = bench.command("40 ports, any ladder", *any_ladder)
    asked_s, _ = bench.command("the same with yield_min 99 %", *any_ladder, "--set=yield_min=99%")
    bench.target("yield_min, against without", asked_s / plain_s, most=2)


def a_round(bench):
    run_s, _ = bench.command("2,000 ports", "run", bench.spec(2000, "csv"), "-o", "sent", "--force")
    with editing(bench.folder / "sent" / "design.xlsx") as book:
        column = [cell.value for cell in book["BOM"][1]].index("availability")
        for row in list(book["BOM"].iter_rows(min_row=2))[::5]:
            row[column].value = "unavailable"
    update_s, _ = bench.command("their update, a fifth of the lines banned", "update", "sent/design.xlsx", "--force")
    bench.target("update, against run", update_s / run_s, most=5)


def large_catalog(bench):
    spec, seconds = bench.folder / "one.csv", []
    spec.write_text("freq,z_load,h2_db,h3_db,board\n915 MHz,18-j22,20,30,4-layer\n")
    for rows in (500, 5000):
        generated_catalog(rows).to_csv(catalog := bench.folder / "catalog.csv", index=False)
        seconds.append(bench.timed(lambda catalog=catalog: tbatch.design(spec, catalog=catalog)))
        print(f"  {f'one port on a board, a catalog of {rows:,}, in Python':52} {seconds[-1]:7.2f} s")
    bench.target("5,000 parts, against 500", seconds[1] / seconds[0], most=10)


def results(bench):
    """How often real parts on an ordinary board meet a spec."""
    spec = generated_ports(400).query("868 <= freq_mhz <= 2440")
    settings = {"family": "LQP15MN, GQM15", "via": "0.4 nH", "pad": "0.075 pF", "trace": "1 mm"}
    for topology in ("T", "any"):
        ports = tbatch.design(spec, set=settings | {"topology": topology}).ports
        ok = ports[ports.status == "ok"]
        ok_pct, holding_pct = 100 * len(ok) / len(spec), 100 * (ok.corner_margin_db >= 0).sum() / len(spec)
        shares = f"{ok_pct:.1f} % ok, {holding_pct:.1f} % hold at every corner"
        print(f"  {len(spec)} ports, {topology}: {shares}, mean yield {ok.yield_pct.mean():.1f} %")
    bench.target("any ladder, % ok", ok_pct, least=98)
    bench.target("any ladder, % that hold at every corner", holding_pct, least=80)


def scaling(bench):
    (small_s, _), (large_s, large_mb) = (
        bench.command(f"{count:,} ports, CSV to CSV", "run", bench.spec(count, "csv"), "--format", "csv")
        for count in (10_000, 100_000)
    )
    bench.target("100,000 ports, against 10,000", large_s / small_s, most=11)
    bench.target("100,000 ports, peak MB", large_mb, most=842)


def small_runs(bench):
    bench.target("the example, s", bench.command("specs/example.xlsx, all defaults", "run", EXAMPLE)[0], most=2)
    bench.target("--help, s", bench.command("--help", "--help")[0], most=0.3)
    spec = bench.spec(64, "csv")
    with_s, _ = bench.command("64 ports, all defaults", "run", spec)
    without_s, _ = bench.command("64 ports, no report", "run", spec, "--format", "xlsx,csv")
    bench.target("the report of 64 ports, s", max(with_s - without_s, 0), most=2)


def main():
    every = (
        against_pandas,
        search_alone,
        finer_series,
        real_parts,
        traps_and_stubs,
        baluns,
        amplifiers,
        for_a_yield,
        a_round,
        large_catalog,
        importing,
        results,
        scaling,
        small_runs,
    )
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    compileall.compile_dir(Path(tbatch.__file__).parent, quiet=2)  # as an installation does
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores\n")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options.repeats)
        for name in [options.only] if options.only else parts:
            parts[name](bench)
    raise SystemExit(bool(bench.missed))


main()
