"""Pairs and baluns in the exports, the report and ``explain``."""

import re
import subprocess

import numpy as np
import pandas as pd
import pytest
import skrf

import tbatch
from tbatch.model.ladder import slot_names
from tests.helpers import design, text_file

BOARD = {"board": "4-layer", "package": "0402"}
LOOSE = {"freq": "868 MHz", "return_loss_db": 0.1, "q0_max": 1000}
FROM_PAIR = LOOSE | {"balanced": "source", "z_source": "90-j30", "z_load": "45+j10", "balance_db": 0}
TO_PAIR = FROM_PAIR | {"balanced": "load", "z_source": "45+j10", "z_load": "90-j30"}
BOTH = LOOSE | {"balanced": "both", "z_source": "100-j20", "z_load": "60+j30"}
LATTICE = "sL=3.3nH xC=1pF [pC=2.7pF sL=12nH | f(L=12nH+C=100pF) sC=2.7pF] sL=4.7nH pC=1.5pF"
ROWS = [
    FROM_PAIR | {"topology": LATTICE},
    FROM_PAIR | BOARD | {"topology": LATTICE, "feed_source": "6 mm", "feed_load": "3 mm", "z_common": "10+j40"},
    FROM_PAIR | BOARD | {"topology": "xL=15nH [sC=4.7pF | pC=2.7pF]", "bandwidth": "4%", "feed_source": "-10°"},
    FROM_PAIR | {"topology": "xL=15nH [| sC=4.7pF]", "feed_source": "9 mm", "line_loss": "0.02 dB/mm"},
    TO_PAIR | BOARD | {"topology": "pC=1pF [sL=12nH pC=2.7pF | sC=2.7pF pL=12nH] x(L=47nH//C=1pF) sT=5mm pO=3mm"},
    TO_PAIR | BOARD | {"topology": "sC=47pF [pC=2.7pF | sC=4.7pF] xL=15nH", "feed_load": "8 mm", "z_common": 200},
    BOTH | {"topology": "T", "return_loss_db": 15, "h2_db": 20},
    BOTH | BOARD | {"topology": "fL=56nH sL=0 x(L=0+C=0) sC=22pF x(R=470+C=1pF) pC=1pF xC=0", "feed_load": "7 mm"},
]


def printed_by(ngspice, path):
    done = subprocess.run([ngspice, "-b", path], capture_output=True, text=True, check=True)
    return {name: float(value) for name, value in re.findall(r"(?m)^(\w+_db) = (\S+)$", done.stdout)}


def reported(row):
    names = ("return_loss", "insertion_loss", "h2", "h3", "balance")
    return {f"{name}_db": row[f"{name}_built_db"] for name in names if pd.notna(row.get(f"{name}_built_db"))}


def assert_ngspice_agrees(ngspice, result, folder):
    for path, (_, row) in zip(result.write(folder, "spice"), result.ports.iterrows(), strict=True):
        assert printed_by(ngspice, path) == pytest.approx(reported(row), abs=0.01), row.port


@pytest.fixture(scope="module")
def result():
    return design(*ROWS)


def test_ngspice_reproduces_the_figures(ngspice, result, tmp_path):
    assert_ngspice_agrees(ngspice, result, tmp_path)


@pytest.mark.parametrize(
    "cells", [{}, BOARD | {"feed_source": "1 mm", "leakage_db": "none"}], ids=["bare", "on a board"]
)
def test_ngspice_reproduces_the_published_baluns(ngspice, outside_data, tmp_path, cells):
    spec = pd.read_csv(outside_data / "published_baluns.csv", dtype=str)
    spec = spec.assign(parts="E24", return_loss_db=0.1, balance_db=np.where(spec.balanced == "both", "", "0"), **cells)
    assert_ngspice_agrees(ngspice, tbatch.design(spec), tmp_path)


def test_the_touchstone_file_is_the_subcircuit(ngspice, result, tmp_path):
    paths = result.write(tmp_path / "a", "spice"), result.write(tmp_path / "b", "touchstone")
    assert [path.suffix for path in paths[1]] == [".s3p"] * 6 + [".s4p"] * 2
    for row, netlist, file in zip(ROWS, *paths, strict=True):
        if row.get("feed_source", "").startswith("-"):  # SPICE has no such line
            continue
        subcircuit = re.search(r"(?s)\.subckt match (.*?) ref\n.*\.ends match", netlist.read_text())
        pins, network = subcircuit[1].split(), skrf.Network(str(file))
        for column, driven in enumerate(pins):
            ports = (f"V{pin} e{pin} 0 dc 0 ac {2 * (pin == driven)}\nR{pin} e{pin} {pin} 50" for pin in pins)
            volts = network["868mhz"].s[0, :, column] + np.equal(pins, driven)
            prints = (f"let {pin}_db = mag(v({pin}) - ({v.real}) - j({v.imag}))\nprint {pin}_db"
                      for pin, v in zip(pins, volts, strict=True))  # fmt: skip
            lines = ["*", subcircuit[0], *ports, f"X1 {subcircuit[1]} 0 match", ".option noopac", ".control"]
            deck = text_file(
                tmp_path, "\n".join([*lines, "ac lin 1 868e6 868e6", *prints, "quit\n.endc\n.end"]), "s.cir"
            )
            assert list(printed_by(ngspice, deck).values()) == pytest.approx([0] * len(pins), abs=1e-4)


def test_scikit_rf_reproduces_the_figures(result, tmp_path):
    paths = result.write(tmp_path, "touchstone")
    assert "Ports 1 and 2 are the source's P and N, and port 3 faces the load." in paths[1].read_text()
    for at, z_common in ((0, (90 - 30j) / 4), (1, 10 + 40j), (5, 200), (7, None)):
        row, network = result.ports.iloc[at], skrf.Network(str(paths[at]))["868mhz"]
        source, load = complex(row.r_source, row.x_source), complex(row.r_load, row.x_load)
        if at == 5:
            network.renumber([0, 1, 2], [2, 0, 1])
        network.se2gmm(p=network.nports // 2)
        z0 = [source, load, 25, 25] if at == 7 else [load, z_common, source] if at == 5 else [source, z_common, load]
        network.renormalize(np.array([z0], complex), s_def="power")
        into, out = (0, 1) if at == 7 else (2, 0) if at == 5 else (0, 2)
        assert -20 * np.log10(abs(network.s[0, into, into])) == pytest.approx(row.return_loss_built_db, abs=0.01)
        assert -20 * np.log10(abs(network.s[0, out, into])) == pytest.approx(row.insertion_loss_built_db, abs=0.01)
        if z_common:
            differential, common = (abs(network.s[0, mode, 2] * z0[mode]) / z0[mode].real ** 0.5 for mode in (0, 1))
            assert 20 * np.log10(differential / (2 * common)) == pytest.approx(row.balance_built_db, abs=0.01)


def test_the_report_draws_both_legs_and_states_the_common_mode(result, report):
    def card(at):
        """A port's card as text, and the heights of its parts' labels in the order of the ladder."""
        own = report(result, f"row-{result.ports.row[at]}").locator(".opened")
        labels = own.locator("[data-label]").evaluate_all(
            "(all) => all.map((each) => [Number(each.dataset.label), Number(each.firstChild.getAttribute('y'))])"
        )
        return own.text_content(), [y for _, y in sorted(labels)[2:]]

    (plain, in_legs), (given, _), (tee, (on_p, on_n, across, *_)) = map(card, (0, 1, 6))
    assert on_p < across < on_n
    slots = slot_names(result._design.outcome.shapes[0])
    names = [
        name for name, slot in zip(slots, result._design.outcome.shapes[0], strict=True) for _ in range(slot.copies)
    ]
    assert in_legs[names.index("l2")] < in_legs[names.index("l4")] < in_legs[names.index("c4")]
    assert "22.5 - j7.5 Ω, assumed" in plain and "10 + j40 Ω, as z_common gives it" in given
    assert "Balance" in plain and "balun" in plain and "common" not in tee


def test_explain(cli, tmp_path):
    pd.DataFrame([ROWS[0] | {"port": "B"}, BOTH | {"port": "T", "z_source": 100, "z_load": 100, "q0": 2}]).to_csv(
        tmp_path / "spec.csv", index=False
    )
    balun, tee = (cli("explain", "spec.csv", name).stdout for name in "BT")
    assert "assumed: a quarter" in balun and re.search(r"balance +[\d.]+ dB", balun) and "Q0 =" not in balun
    # With equal ends Q1 = Q2 = Q0, so each arm has 200 Ω, and each leg 100 Ω.
    assert re.search(r"after absorption +18\.34 nH +1\.467 pF +18\.34 nH\n +each leg +across +each leg", tee)


def test_ngspice_on_networks_with_only_legs_or_no_parts(ngspice, report, tmp_path):
    legs = "[sL=12nH pC=2.7pF | sC=2.7pF pL=12nH]"
    rows = FROM_PAIR | {"topology": legs}, TO_PAIR | {"topology": legs}, BOTH | {"topology": "through"}
    result = design(*rows)
    assert_ngspice_agrees(ngspice, result, tmp_path / "spice")
    assert report(result).locator(".smith .tag", has_text="balun").count() == 2
