"""Amplifiers and harmonic loads in the exports, the tables and the printout."""

import re
import subprocess

import numpy as np
import pytest
import skrf

import tbatch
from tests.helpers import PLAIN, SPECS, design, sheet_rows, text_file
from tests.verdict.test_amplifiers import BOARD, FET, LOSSY, cascade
from tests.verdict.test_arms_and_lines import BOARD_CELLS
from tests.writer.test_exports import FIGURES

pytestmark = pytest.mark.usefixtures("no_longer_ladders")
LADDERS = ["sC=12pF pL=2.4nH sL=2.2nH", "sR=51Ω pL=2.7nH sC=1.5pF", "sR=51Ω pR=680Ω pL=2.7nH sC=1.5pF"]


def stages(ladders, **cells):
    """The rows of an amplifier with these networks, and a FET between each two."""
    devices = [f"{FET}#{number}" if number > 1 else FET for number in range(1, len(ladders))]
    sources, loads = ["50", *(f"{each}:2" for each in devices)], [*(f"{each}:1" for each in devices), "50"]
    common = {"freq": "2400-2480 MHz", "parts": "exact", "gain_db": 3} | LOSSY | cells
    return [
        {"port": name, "z_source": source, "z_load": load, "topology": ladder} | common
        for name, source, load, ladder in zip("ABC", sources, loads, ladders, strict=False)
    ]


def assert_the_bench_agrees(ngspice, result, folder, more):
    for path, (_, row) in zip(result.write(folder, "spice"), result.ports.iterrows(), strict=True):
        said = subprocess.check_output([ngspice, "-b", path], text=True)
        printed = {name: float(value) for name, value in re.findall(r"(?m)^(\w+) = (\S+)$", said)}
        assert printed == pytest.approx(
            {name: row[each] for name, each in (FIGURES | more).items()}, abs=0.01, rel=1e-5
        )


@pytest.mark.parametrize("ladders", [LADDERS[::2], LADDERS], ids=["one stage", "two stages"])
def test_the_touchstone_file_is_the_whole_cascade(tmp_path, ladders):
    result = design(*stages(ladders, freq="2.4 GHz", **BOARD_CELLS))
    paths = result.write(tmp_path, "touchstone")
    assert [path.name for path in paths] == [*(f"{name}.s2p" for name in result.ports.port), "amplifier_A.s2p"]
    written, (expected, _) = skrf.Network(str(paths[-1])), cascade(ladders, [FET] * (len(ladders) - 1), copper=BOARD)
    np.testing.assert_allclose(written.f, expected.f)
    np.testing.assert_allclose(written.s, expected.s, rtol=1e-5)


def test_a_miss_says_so_and_a_port_keeps_its_own_file(tmp_path):
    rows = stages(LADDERS[::2], return_loss_db=60)
    paths = design(*rows, PLAIN | {"port": "amplifier_A", "z_source": "50"}).write(tmp_path, "touchstone")
    assert [path.name for path in paths[2:]] == ["amplifier_A.s2p", "amplifier_A~2.s2p"]
    assert "tbatch: port" in paths[2].read_text() and "MISS" in paths[3].read_text()


def test_each_rows_bench_agrees_from_both_ends(ngspice, tmp_path):
    result = design(*stages(LADDERS, return_loss_load_db=0.1, **BOARD_CELLS))
    assert_the_bench_agrees(ngspice, result, tmp_path, {"return_loss_load_db": "return_loss_load_built_db"})


@pytest.mark.parametrize(
    "cells",
    [
        {},
        {"feed_source": "-20°", "feed_load": "4 mm"},
        {"feed_source": "5 mm", "line_loss": "0.05 dB/mm", "bandwidth": "5%"},
        {"balanced": "both", "topology": "sL=2.2nH xC=4.7pF sL=2.7nH"},
        {"balanced": "source", "topology": "[pC=4.7pF sL=6.8nH | pL=6.8nH sC=4.7pF]"},
        {"balanced": "load", "topology": "[pC=4.7pF sL=6.8nH | pL=6.8nH sC=4.7pF]"},
    ],
    ids=str,
)
def test_the_bench_measures_the_harmonic_loads_and_the_match_from_the_load(ngspice, tmp_path, cells):
    asked = {"z_source": "12-j3", "z_h2": "short within 1.9", "z_h3": "open within 1.9", "return_loss_load_db": 0.1}
    result = design(PLAIN | asked | {"topology": "sL=2.2nH pC=4.7pF sL=2.7nH", "package": "0402"} | cells)
    more = {name: name for name in ("r_in_h2", "x_in_h2", "r_in_h3", "x_in_h3")}
    more |= {"return_loss_load_db": "return_loss_load_built_db"}
    more |= {"balance_db": "balance_built_db"} if "[" in cells.get("topology", "") else {}
    assert_the_bench_agrees(ngspice, result, tmp_path, more)
    assert (result.ports.z_h2[0], result.ports.z_h3[0]) == (asked["z_h2"], asked["z_h3"])


def test_an_amplifier_has_its_line_beside_what_was_asked(cli, tmp_path):
    said = cli("run", SPECS / "lna.csv", "-o", "out").stdout
    (row,) = sheet_rows(tmp_path / "out/design.xlsx", "Amplifiers")
    assert (row["gain_db"], row["nf_db"], row["mu_min"]) == (12, 1, 1)
    summary = dict(map(dict.values, sheet_rows(tmp_path / "out/design.xlsx", "Summary")))
    assert f"Amplifier LNA_IN: {summary['LNA_IN']}." in said
    assert f"ok, gain {row['gain_built_db']:.2f} dB (asked 12), noise figure" in said
    assert said.count("small-signal") == str(summary).count("small-signal") == 1

    explained = cli("explain", SPECS / "lna.csv", "LNA_OUT").stdout
    assert re.search(rf"noise figure +{row['nf_built_db']:.2f} dB +asked 1\n", explained)
    assert re.search(rf"yield +{row['yield_pct']:g} % +asked 95\n", explained)


def test_small_signal_is_said_only_where_it_matters(cli, tmp_path):
    spec = text_file(tmp_path, "freq,z_load,h2_db\n1 GHz,20,20")
    assert "small-signal" not in cli("check", spec).stdout
    assert "not a PA's dBc" in cli("check", spec, "--set", "z_h2=open within 1.9").stdout
    assert "gain_db" not in tbatch.design(spec).amplifiers


def test_explain_says_where_the_yield_goes(cli, tmp_path):
    rows = "freq,z_load,topology,return_loss_db,tol_l,tol_c,port\n1 GHz,10,pC=6.2pF sL=3.3nH,20,0.1%,10%,A\n"
    spec = text_file(tmp_path, rows + "1 GHz,10,pC=6.2pF sL=3.3nH,6,1%,1%,B")
    assert re.search(r"first to fail is return_loss_db.*lost to C1 \(6.2 pF\)", cli("explain", spec, "A").stdout)
    assert "first to fail" not in cli("explain", spec, "B").stdout


def test_a_figure_that_just_misses_is_not_rounded_to_its_limit(cli, tmp_path):
    gain_db = cascade(LADDERS[::2], [FET], np.array([2.4e9]))[0].s_db[0, 1, 0]
    rows = stages(LADDERS[::2], freq="2.4 GHz", gain_db=gain_db + 0.0005)
    text_file(tmp_path, "\n".join(",".join(map(str, each)) for each in (rows[0], *(row.values() for row in rows))))
    shown = re.search(r"miss, gain ([\d.]+) dB", str(cli("check", "spec.csv").stdout))[1]
    assert float(shown) == pytest.approx(gain_db, abs=1e-4)


def test_the_ladder_in_a_files_comment_can_be_pasted(tmp_path):
    row = PLAIN | {"topology": "sR=1Ω sT=3mm@70Ω", "return_loss_db": 3}
    result = design(row)
    ladder = re.search(r"ladder: (.*)", result.write(tmp_path, "touchstone")[0].read_text(encoding="ascii"))[1]
    assert design(row | {"topology": ladder}).ports.ladder[0] == row["topology"]
