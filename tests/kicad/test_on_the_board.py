"""Annotate holds a design to the board's wiring, and writes the schematics of KiCad 6 and 10."""

import shutil

import pytest

import tbatch
from tbatch.kicad.annotate.placements import Network
from tbatch.kicad.annotate.wiring import Step, Wiring, board_difference
from tbatch.kicad.board import Board
from tbatch.kicad.networks import Nets
from tbatch.kicad.project import Project
from tbatch.model.ladder import IN_SERIES, IN_SHUNT, PARALLEL, PLUS, Slot, positions_of
from tests.helpers import PLAIN, SPECS, design
from tests.kicad.boards import unpacked, unrouted
from tests.kicad.drawing import schematic, symbol, symbols

PI = "U1=chip a/RF GND; C1=1p a GND; L1=2n a z; C2=1p z GND; J1=SMA z GND"
VALUES = "pC=1.5pF sL=4.7nH pC=0"


def project(folder, netlist, *more):
    if netlist:
        unrouted(folder / "a.kicad_pcb", netlist)
    return schematic(folder / "a.kicad_sch", *(symbol(ref, "TBD") for ref in ("C1", "L1", "C2")), *more)


@pytest.mark.parametrize(
    ("netlist", "ladder", "refs", "words"),
    [(f"{PI}; C3=1p a z", VALUES, "C1, L1, C2", "C3 is fitted within the network"),
     (PI, "sC=1.5pF pL=0 sC=0", "C1, L1, C2", "topology to 'pC sL pC'"),
     (PI, VALUES, "C2, L1, C1", "run from the connector J1.1 to the chip U1.1")],
)  # fmt: skip
def test_other_wiring_is_not_written(annotate, workbook_of, tmp_path, netlist, ladder, refs, words):
    source = project(tmp_path, netlist)
    done = annotate(workbook_of((ladder, refs)), source, "--in-place")
    assert done.exit_code == 1 and words in done.output and symbols(source)["L1"]["Value"] == "TBD"


@pytest.mark.parametrize("netlist", [PI, f"{PI}; C3=DNP a z", f"{PI}; J2=SMA z GND", ""])
def test_it_says_if_there_is_no_board(annotate, workbook_of, tmp_path, netlist):
    done = annotate(workbook_of((VALUES, "C1, L1, C2")), project(tmp_path, netlist), "--in-place")
    assert done.exit_code == 0 and ("compared values only" in done.output) == (not netlist)


def test_a_damaged_board_is_no_agreement(annotate, workbook_of, tmp_path):
    (tmp_path / "a.kicad_pcb").write_text("(kicad_pcb (version")
    done = annotate(workbook_of((VALUES, "C1, L1, C2")), project(tmp_path, ""), "--in-place")
    assert done.exit_code == 1 and "a.kicad_pcb cannot be read" in done.output


def test_the_chip_may_be_the_load(annotate, tmp_path):
    row = PLAIN | {"return_loss_db": 1, "topology": VALUES, "refs": "C2, L1, C1", "from": "J1.1"}
    assert annotate(design(row).write(tmp_path / "o", "xlsx")[0], project(tmp_path, PI), "--in-place").exit_code == 0


SERIES, SHUNT = Slot(IN_SERIES, None), Slot(IN_SHUNT, None)
TANK, TRAP = (SERIES, SERIES._replace(joint=PARALLEL)), (SHUNT, SHUNT._replace(joint=PLUS))


@pytest.mark.parametrize(
    ("ladder", "refs", "agrees"),
    [((*TANK, *TRAP), "L1 C1 L2 C2", True), ((*TANK, SERIES, *TRAP), "C1 L1 - C2 L2", True),
     ((SERIES, SERIES, *TRAP), "L1 C1 L2 C2", False), ((*TANK, SHUNT, SHUNT), "L1 C1 L2 C2", False),
     ((*TANK, *TRAP), "L1 C2 L2 C1", False)],
)  # fmt: skip
def test_arms_and_lines(tmp_path, ladder, refs, agrees):
    netlist = "U1=chip a/RF GND; L1=2n a z; C1=1p a z; L2=2n z t; C2=1p t GND; J1=SMA z GND"
    refs = [ref.strip("-") for ref in refs.split()]  # a line has no designator
    network = Network("A", ladder, refs, list(filter(None, refs)), ("", ""))
    assert (board_difference(network, Nets(Board(unrouted(tmp_path / "a.kicad_pcb", netlist)))) == "") == agrees


def test_a_tank_on_a_public_schematic(outside_data, tmp_path):
    drawn = Project(unpacked(outside_data / "boards" / "loradongle", tmp_path).with_suffix(".kicad_sch"))
    by_ref, refs = {ref: each for each in drawn.symbols.values() for ref in each.refs}, ["L8", "C49", "C51", "C52"]
    for ladder, differs in (((*TANK, SHUNT, SERIES), False), ((SERIES, SERIES, SHUNT, SERIES), True)):
        steps = [
            Step(connection, arm, {at: by_ref[refs[at]] for at in slots}, [refs[at] for at in slots])
            for connection, arm, slots, _ in positions_of(ladder)
        ]
        assert bool(Wiring(drawn).differences(steps, [])) == differs


def test_kicad_6(annotate, workbook_of, tmp_path):
    for path in SPECS.glob("radio.*"):
        shutil.copy(path, tmp_path)
    source, workbook = tmp_path / "radio.kicad_sch", workbook_of((VALUES, "C1, L1, C2"))
    assert annotate(workbook, source, "--in-place").exit_code == annotate(workbook, source, "--check").exit_code == 0
    text = source.read_text()
    assert '(reference "C1") (unit 1) (value "1.5pF")' in text and '"EX-C" (id 4)' in text and "(dnp" not in text
    source.write_text(text.replace('(value "1.5pF")', '(value "9pF")'))
    assert annotate(workbook, source, "--check").exit_code == 1


@pytest.mark.parametrize(("name", "status"), [("v10_pos", 0), ("v10_rule_area", 1), ("flat/b", 0)])
def test_kicad_10(annotate, outside_data, tmp_path, name, status):
    folder = shutil.copytree(outside_data / "faults" / "schematic", tmp_path / "in", copy_function=shutil.copyfile)
    workbook = tbatch.design(folder / "refs.csv").write(tmp_path / "o", "xlsx")[0]
    done = annotate(workbook, folder / f"{name}.kicad_sch", "--in-place")
    assert done.exit_code == status and ("rule area" in done.output) == bool(status)
    written = folder / f"{name.replace('flat/b', 'flat/rf')}.kicad_sch"
    assert symbols(written)["L1"]["Value"].endswith("nH") and "(in_pos_files no)" not in written.read_text()


def test_any_top_sheet_leads_to_the_board(annotate, outside_data, tmp_path):
    folder = shutil.copytree(outside_data / "faults" / "schematic", tmp_path / "in", copy_function=shutil.copyfile)
    (folder / "flat").chmod(0o755)
    unrouted(folder / "flat" / "b.kicad_pcb", f"{PI}; C3=1p a z")
    workbook = tbatch.design(folder / "refs.csv").write(tmp_path / "o", "xlsx")[0]
    assert "C3 is fitted within" in annotate(workbook, folder / "flat" / "rf.kicad_sch", "--check").output
