"""Schematics with tanks, notches, feeds, resistors and lines."""

import pytest

from tests.helpers import PLAIN, design
from tests.kicad.drawing import netted, symbols

LADDER = "f(L=47nH+C=47pF) sR=2.2 p(L=4.7nH+C=1.5pF) s(L=4.7nH//C=1.5pF) pR=4.7k"
REFS = "L1 C1 R1 L2 C2 L3 C3 R2"
NETS = {
    "L1": "IN VR_PA", "C1": "VR_PA GND", "R1": "IN A", "L2": "A N", "C2": "N GND", "L3": "A OUT", "C3": "OUT A",
    "R2": "OUT GND",
}  # fmt: skip


def workbook_with(folder, ladder, refs):
    row = PLAIN | {"return_loss_db": 1, "topology": ladder, "refs": refs, "package": "0402"}
    return design(row).write(folder / "out", "xlsx")[0]


@pytest.fixture(scope="module")
def transmitter(tmp_path_factory):
    return workbook_with(tmp_path_factory.mktemp("design"), LADDER, REFS)


def values(path):
    return {ref: fields["Value"] for ref, fields in symbols(path).items()}


@pytest.mark.parametrize("drawn", [{}, {"L2": "N GND", "C2": "A N"}], ids=["as written", "notch turned over"])
def test_every_part_is_written_once(transmitter, annotate, tmp_path, drawn):
    path = netted(tmp_path / "a.kicad_sch", NETS | drawn)
    done = annotate(transmitter, path, "--in-place")
    assert done.exit_code == 0, done.output
    wanted = ["47nH", "47pF", "2.2R", "4.7nH", "1.5pF", "4.7nH", "1.5pF", "4.7k"]
    assert values(path) == dict(zip(REFS.split(), wanted, strict=True))
    assert annotate(transmitter, path, "--check").exit_code == 0


@pytest.mark.parametrize(
    ("drawn", "words"),
    [
        ({"L3": "A M", "C3": "M OUT"}, "L3 with C3 is not joined as designed"),
        ({"L2": "A GND", "C2": "A GND"}, "L2 with C2 is not joined as designed"),
        ({"C3": "OUT GND"}, "L3 with C3 is wired to ground"),
        ({"L1": "OUT VR_PA"}, "R1 does not follow L1 with C1"),
    ],
)
def test_an_arm_that_is_wired_otherwise_is_named(transmitter, annotate, tmp_path, drawn, words):
    done = annotate(transmitter, netted(tmp_path / "a.kicad_sch", NETS | drawn), "--in-place")
    assert done.exit_code == 1 and words in " ".join(done.output.split())


def test_an_empty_footprint_is_open_in_a_tank_and_a_link_in_a_notch(annotate, tmp_path):
    workbook = workbook_with(tmp_path, "fL=47nH s(L=4.7nH//C=0) p(L=0+C=1.5pF) sT=2mm pR=0 pO=1mm", "L1 L2 C1 L3 C2 R1")
    nets = {"L1": "IN VR_PA", "L2": "IN A", "C1": "IN A", "L3": "A N", "C2": "N GND", "R1": "B GND"}
    path = netted(tmp_path / "a.kicad_sch", nets, R1="10k")
    done = annotate(workbook, path, "--in-place")
    assert done.exit_code == 0, done.output
    assert values(path) == {"L1": "47nH", "L2": "4.7nH", "C1": "DNP", "L3": "0R", "C2": "1.5pF", "R1": "DNP"}


@pytest.mark.parametrize(
    ("old", "new"),
    [("10", "2.2R"), ("4R7", "2.2R"), ("3.3 Ω 1%", "2.2R"), ("2R2", "2R2"), ("10k", "10k"), ("100nF", "100nF")],
)
def test_a_resistor_of_another_circuit_is_left_alone(transmitter, annotate, tmp_path, old, new):
    path = netted(tmp_path / "a.kicad_sch", NETS, R1=old)
    done = annotate(transmitter, path, "--in-place")
    assert values(path)["R1"] == new and done.exit_code == (new in ("10k", "100nF"))
