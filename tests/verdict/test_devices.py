"""Second devices of one file, load-pull tables, arrays, and capacitors on a die."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import tbatch
from tbatch.rounds.state import load
from tests.helpers import SPECS, design, text_file, touchstone_file
from tests.rounds.trip import Trip

BAND_HZ = np.array([0.8e9, 1e9])
TABLE = "Freq (MHz),R,X\n900,2,-3\n930,4,3\n"


def said(result, reason):
    return result.problems.message[result.problems.reason == reason].tolist()


def array_file(path):
    own, mutual = np.full(2, 0.4 + 0.2j), np.full(2, 0.3j)
    return touchstone_file(path, BAND_HZ, own, mutual, mutual, own)


def run(folder, text, **options):
    return tbatch.design(text_file(folder, text), **options)


def saved(result, folder):
    result.write(folder / "out", "csv")
    return load((folder / "out/design.json").read_bytes(), "design.json")


@pytest.mark.parametrize(
    ("name", "second", "is_coupled"),
    [("a.s2p", "#2:2", False), ("a.s2p", "#1:2", True), ("rev#2.s2p", ":2", True), ("rev#2.s2p", " #3 :2", False)],
)
def test_only_the_ports_of_one_device_are_coupled(tmp_path, name, second, is_coupled):
    array_file(tmp_path / name)
    result = run(tmp_path, f"port,freq,z_load\nA,915 MHz,{name}:1\nB,915 MHz,{name}{second}\n")
    alone = 50 * (1.4 + 0.2j) / (0.6 - 0.2j)
    assert result.ports.status.tolist() == ["ok", "ok"]
    assert np.allclose(result.ports.r_load + 1j * result.ports.x_load, alone) != is_coupled


def test_a_second_device_and_its_noise_are_saved_apart(tmp_path):
    shutil.copy(SPECS / "fet.s2p", tmp_path)
    text = "port,freq,z_load\nA,6 GHz,fet.s2p:1\nB,6 GHz,./fet.s2p#2:1 // 10fF\nC,6 GHz,FET.s2p#2:1 + 1nH\n"
    devices = saved(run(tmp_path, text), tmp_path).multiports
    assert list(devices) == ["fet.s2p", "fet.s2p#2"]
    last_line = (SPECS / "fet.s2p").read_text().splitlines()[-1].split()
    assert devices["fet.s2p#2"].noise.rn_ohm[-1] == pytest.approx(50 * float(last_line[-1]))


@pytest.mark.parametrize("cell", ["a.s2p#0:1", "a.s2p:1#2", "a.s2p#:1", "a.s2p#b:1"])
def test_a_misplaced_device_number_is_refused(tmp_path, cell):
    array_file(tmp_path / "a.s2p")
    result = run(tmp_path, f"freq,z_load\n915 MHz,{cell}\n")
    assert result.ports.status[0] == "rejected" and "#2" in result.problems.message[0].replace(cell, "")


def test_a_device_with_no_frequency_is_rejected(tmp_path):
    result = run(tmp_path, f"port,freq,z_load\nA,,{SPECS / 'fet.s2p'}#2:1\n")
    assert result.problems.reason.tolist() == ["missing_value"]


def test_devices_and_tables_last_through_a_round_without_their_files(tmp_path):
    files = array_file(tmp_path / "a.s2p"), text_file(tmp_path, TABLE, "t.csv")
    rows = "A,915 MHz,50,a.s2p:1\nB,915 MHz,50,a.s2p#2:2\nC,915 MHz,t.csv,50\nD,915 MHz,a.s2p,50\n"
    trip = Trip(tmp_path, run(tmp_path, f"port,freq,z_source_opt,z_load\n{rows}"))
    for path in files:
        path.unlink()
    trip.back()
    columns = ["status", "r_source", "x_source", "r_load", "x_load", "return_loss_built_db"]
    assert trip.ports[columns].equals(trip.before[columns])
    assert trip.ports.status.tolist() == ["ok", "ok", "ok", "rejected"]


@pytest.mark.parametrize("header", ["R,X", "Ropt (ohm),Xopt (ohm)", "re(Zopt),im(Zopt)", "Zload re,Zload im"])
@pytest.mark.parametrize(("end", "other"), [("source", "load"), ("load", "source")])
def test_a_table_of_optima_is_interpolated_and_conjugated(tmp_path, header, end, other):
    text_file(tmp_path, TABLE.replace("R,X", header), "t.csv")
    result = run(tmp_path, f"freq,z_{end}_opt,z_{other},h2_db\n920 MHz,t.csv,50,20\n920 MHz,3.33333333+j1,50,20\n")
    table, typed = (row for _, row in result.ports.iterrows())
    assert (table.status, table[f"r_{end}"], table[f"x_{end}"]) == ("ok", pytest.approx(10 / 3), pytest.approx(-1))
    assert table.h2_built_db == pytest.approx(typed.h2_built_db, abs=1e-3)
    assert result.problems.column[result.problems.reason == "beyond_sweep"].tolist() == [f"z_{end}_opt"]


def test_a_band_on_a_table_is_judged_against_each_frequencys_optimum():
    cells = {"z_load": 50, "topology": "sL=3.9nH pC=6.2pF", "return_loss_db": 5}
    band = design(cells | {"freq": "860-970 MHz", "z_source_opt": str(SPECS / "pa_load_pull.csv")}).ports.iloc[0]
    mhz, r, x = np.loadtxt(SPECS / "pa_load_pull.csv", delimiter=",", skiprows=2).T
    seen = 2e6j * np.pi * mhz * 3.9e-9 + 1 / (1 / 50 + 2e6j * np.pi * mhz * 6.2e-12)
    worst = np.abs((seen - (r + 1j * x)) / (seen + r - 1j * x)).max()
    assert band.band_return_loss_built_db == pytest.approx(-20 * np.log10(worst), abs=0.01)


@pytest.mark.parametrize(
    ("text", "cell", "words"),
    [
        (TABLE, "t.csv // 1pF", "Name the table alone"),
        (TABLE, "a.s2p:2", "a device's own impedance"),
        (TABLE, "a.s2p:1-2", "a device's own ports"),
        (TABLE.replace("930", "910"), "t.csv", "not 915 MHz"),
        ("Freq (MHz),R,X\n900,-2,3\n930,-2,3\n", "t.csv", "resistance above 0"),
        ("Freq (MHz),Zsource,Zload\n900,2+j1,9-j3\n930,2+j2,8-j3\n", "t.csv", "'Zsource', 'Zload'"),
        ("Freq (MHz),Zin,ZOL*\n900,2+j1,9-j3\n930,2+j2,8-j3\n", "t.csv", "'ZOL*' beside"),
    ],
)
def test_what_is_no_table_of_one_optimum_is_refused(tmp_path, text, cell, words):
    array_file(tmp_path / "a.s2p")
    text_file(tmp_path, text, "t.csv")
    result = run(tmp_path, f"freq,z_source_opt,z_load\n915 MHz,{cell},50\n")
    assert result.ports.status[0] == "rejected" and words in " ".join(result.problems.message)


@pytest.mark.parametrize(
    ("name", "text", "warns"),
    [
        ("pa_zopt.csv", TABLE, True),
        ("t.csv", f"# Load-pull at 3.3 V\n{TABLE}", True),
        ("t.csv", TABLE.replace("R,X", "Ropt,Xopt"), True),
        ("antenna_opt2.csv", TABLE, False),
    ],
)
def test_an_optimum_that_is_named_as_a_source_is_warned_of(tmp_path, name, text, warns):
    text_file(tmp_path, text, name)
    result = run(tmp_path, f"freq,z_source,z_load\n930 MHz,{name},50\n")
    assert result.ports.x_source[0] == pytest.approx(3)
    assert any("z_source_opt" in each for each in said(result, "assumed_meaning")) == warns


@pytest.mark.parametrize(("second", "count"), [("50,a.s2p:2", 1), ("50,a.s2p#2:2", 0), ("a.s2p:2,50", 0)])
def test_an_array_gets_one_note(tmp_path, cli, second, count):
    array_file(tmp_path / "a.s2p")
    printed = cli("run", str(text_file(tmp_path, f"freq,z_source,z_load\n915 MHz,50,a.s2p:1\n915 MHz,{second}\n")))
    assert " ".join((printed.stdout + printed.stderr).split()).count("one port driven at a time") == count


DIE = {"freq": "26.5-29.5 GHz", "z_source": 10, "z_load": 50, "topology": "sL pC", "parts": "mmic", "l_step": "2 pH"}


@pytest.mark.parametrize(
    "cells", [{}, {"topology": "T"}, {"topology": "any"}, {"topology": "T", "parts": "exact", "freq": "28 GHz"}]
)
def test_the_searches_and_spice_count_a_capacitors_inductance(tmp_path, ngspice, cells):
    result = design(DIE | {"port": "A", "esl_c": "25 pH"} | cells)
    assert result.ports.status[0] == "ok"
    result.write(tmp_path, "spice")
    assert re.search(r"(?m)^L.* (?:2\.5e-11|25p)", (tmp_path / "spice/A.cir").read_text())
    printed = subprocess.check_output([ngspice, "-b", tmp_path / "spice/A.cir"], text=True)
    simulated_db = float(re.search(r"return_loss_db = (\S+)", printed)[1])
    assert min(simulated_db, 50) == pytest.approx(min(result.ports.return_loss_built_db[0], 50), abs=0.05)


@pytest.mark.parametrize("parts", [{"parts": "mmic"}, {"parts": "exact", "package": "0402", "q_c": 1e9}])
def test_a_networks_rows_share_esl_c(parts):
    cells = parts | {"z_load": 50, "topology": "sC=1pF", "network": "N", "return_loss_db": 1}
    ports = design(cells | {"freq": "5 GHz", "esl_c": "100 pH"}, cells | {"freq": "7 GHz"}).ports
    omega = 2e9 * np.pi * np.array([5, 7])
    x = omega * 100e-12 - 1 / (omega * 1e-12)
    assert ports.return_loss_built_db.tolist() == pytest.approx(10 * np.log10(1 + (100 / x) ** 2), abs=0.01)


def test_a_round_keeps_a_design_with_esl_c_and_mends_it_when_that_changes(tmp_path):
    text = "port,freq,z_load,topology,return_loss_db,parts,esl_c\nA,2.4 GHz,150,sL pC,20,E96,0.1 nH\n"
    trip = Trip(tmp_path, run(tmp_path, text))
    trip.back()
    assert trip.ports.return_loss_built_db.equals(trip.before.return_loss_built_db)
    trip.back(spec=text_file(tmp_path, text.replace("0.1 nH", "3 nH")))
    assert trip.ports.status["A"] == "ok" and trip.ports.ladder["A"] != trip.before.ladder["A"]


def test_a_design_that_needs_ideal_capacitors_is_warned_of():
    assert "esl_c" in said(design(DIE), "beyond_die")[0]
    assert not said(design(DIE | {"esl_c": "0 pH"}), "beyond_die")


@pytest.mark.parametrize(
    ("freq", "ladder", "words"),
    [
        ("100 MHz", "sL=40nH", "above 30 nH"),
        ("100 MHz", "sC=80pF", "above 50 pF"),
        ("28 GHz", "sL=10pH", "wiring"),
        ("28 GHz", "pL=1nH", "resonate near 32 GHz"),
        ("28 GHz", "sC=2pF", "resonate near 25 GHz"),
        ("5 GHz", "sC=2pF pL=2nH", ""),
    ],
)
def test_a_value_that_no_die_holds_is_warned_of(freq, ladder, words):
    result = design({"freq": freq, "z_load": 50, "parts": "mmic", "topology": ladder, "return_loss_db": 3})
    assert result.ports.status[0] == "ok"
    assert [words in each for each in said(result, "beyond_die")] == [True] * bool(words)
