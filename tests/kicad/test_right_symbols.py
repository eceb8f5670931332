"""Only the symbols that the design means are written, and only if they are wired as it was judged."""

import re

import pytest

import tbatch
from tbatch.kicad.annotate.wiring import Step, Wiring
from tbatch.kicad.project import Project
from tbatch.kicad.values import plain_value, values_in
from tbatch.model.ladder import IN_SERIES, IN_SHUNT
from tests.helpers import SPECS, cell_of, csv_rows, design, editing, sheet_rows
from tests.kicad.boards import unpacked
from tests.kicad.drawing import schematic, symbol, symbols, wired

ANY = {"freq": "2440 MHz", "z_load": "120+j10", "return_loss_db": 14, "parts": "library", "refs": "C1, L1, C2"}


@pytest.fixture(scope="module")
def typed(workbook_of):
    return workbook_of(("pC=1.5pF sL=4.7nH pC=0", "C1, L1, C2"))


@pytest.fixture(scope="module")
def made_up(workbook_of):
    return workbook_of(("pC=1.5pF sL=4.7nH", ""))


def values(path):
    return [each["Value"] for ref, each in symbols(path).items() if ref[0] != "#"]


@pytest.mark.parametrize(
    ("text", "unit", "size"),
    [("10uF/10V", "F", 10e-6), ("2.2uH 1A", "H", 2.2e-6), ("100nF X7R", "F", 100e-9), ("4,7µF", "F", 4.7e-6),
     ("4u7", "", 4.7e-6), ("100n,16V", "", 100e-9), ("0.1uF_0603_25V_20%", "F", 0.1e-6), ("25V/.1 uF", "F", 0.1e-6),
     ("1.5pF ±0.1pF", "F", 1.5e-12), ("DNP (10uF)", "F", 10e-6), ("GRM155R71C104KA88D", "F", 100e-9)],
)  # fmt: skip
def test_values_as_schematics_spell_them(text, unit, size):
    assert values_in(text) == [(unit, pytest.approx(size))]


@pytest.mark.parametrize(
    ("old", "is_written"),
    [*((text, True) for text in ("TBD", "DNP", "~", "", "C", "L_Small", "0R", "0", "N.C.", "TBD/50V", "100pF/50V",
                                 "10nH", "GRM1555C1H100JA01D")),
     *((text, False) for text in ("10uF/10V", "150pF", "0.1u 16V", "2.2uH 1A", "DNP 10uF", "GRM155R71C104KA88D", "104",
                                  "10k", "600R@100MHz", "1N4148", "${C_BULK}", "1,000pF", "LED"))],
)  # fmt: skip
def test_what_a_typed_designator_may_replace(annotate, typed, tmp_path, old, is_written):
    source = schematic(tmp_path / "a.kicad_sch", symbol("C1", old), symbol("L1", "TBD"), symbol("C2", old))
    assert annotate(typed, source, "--in-place").exit_code == (0 if is_written else 1)
    assert values(source) == (["1.5pF", "4.7nH", "DNP"] if is_written else [old, "4.7nH", old])


@pytest.mark.parametrize(
    "ladder",
    ["p:C1=10uF/10V s:L1", "p:C1=12pF s:L1", "p:C1=DNP s:L1", "p:C1 s:L1=BLM15", "s:C1 p:L1", "p:C1 s:R1 s:L1", "p:C1"],
)
def test_made_up_designators_need_a_schematic_that_plainly_agrees(annotate, made_up, tmp_path, ladder):
    source = wired(tmp_path / "a.kicad_sch", ladder)
    before, done = source.read_bytes(), annotate(made_up, source, "--in-place")
    assert done.exit_code == 1 and source.read_bytes() == before and "tbatch made up" in done.output


def test_made_up_designators_follow_the_design_from_round_to_round(annotate, tmp_path):
    row = ANY | {"topology": "sL pC", "refs": ""}
    (first,), source = design(row).write(tmp_path / "1", "xlsx"), wired(tmp_path / "a.kicad_sch", "s:L1 p:C1")
    assert "numbered C1, L1 itself" in annotate(first, source, "--in-place").output
    with editing(first) as book:
        cell_of(book["Spec"], "sL pC", "topology").value = f"sL={symbols(source)['L1']['MPN']} pC=0.7pF"
    assert values(source)[1] != "0.7pF"
    assert annotate(tbatch.update(first).write(tmp_path / "2", "xlsx")[0], source, "--in-place").exit_code == 0
    assert values(source)[1] == "0.7pF"


@pytest.mark.parametrize(
    ("ladder", "words"),
    [("p:C1 s:L1 p:C2", ""), ("p:C2 s:L1 p:C1", ""), ("s:C8 p:C1 s:L1 p:C2 p:C9", ""),
     ("p:C1 p:L1 p:C2", "L1 is wired to ground"), ("s:C1 s:L1 p:C2", "C1 is wired to no ground"),
     ("p:C1 p:C2 s:L1", "C2 does not follow L1"), ("p:C1 s:R1=0R s:L1 p:C2", "L1 does not follow C1")],
)  # fmt: skip
def test_the_wiring_is_held_to_the_ladder(annotate, typed, tmp_path, ladder, words):
    source = wired(tmp_path / "a.kicad_sch", ladder)
    for flag in ("--in-place", "--check"):
        done = annotate(typed, source, flag)
        assert done.exit_code == (1 if words else 0) and words in done.output and "No wiring" not in done.output


def test_a_symbol_of_another_circuit_is_left_alone(annotate, typed, tmp_path):
    source = wired(tmp_path / "a.kicad_sch", "p:C1 s:L1 s:R1 p:C2=18pF")
    assert annotate(typed, source, "--in-place").exit_code == 1 and values(source) == ["1.5pF", "4.7nH", "TBD", "18pF"]


@pytest.mark.parametrize(("value", "status"), [("2pF", 1), ("DNP", 0)])
def test_a_part_within_the_network_that_was_not_judged(annotate, workbook_of, tmp_path, value, status):
    source = wired(tmp_path / "a.kicad_sch", f"s:C1 p:C9={value} s:L1")
    assert annotate(workbook_of(("sC=1.5pF sL=4.7nH", "C1 L1")), source, "--in-place").exit_code == status


def test_a_shunt_part_may_end_on_a_supply(annotate, typed, tmp_path):
    assert annotate(typed, wired(tmp_path / "a.kicad_sch", "p:C1 s:L1 p:C2", "+3V3"), "--in-place").exit_code == 0


@pytest.fixture(scope="module")
def with_unused(workbook_of):
    return workbook_of(("pC=1.5pF sL=4.7nH pL=0 sL=0", "C1, L1, C2"))


def test_an_unused_designator_in_shunt_is_not_fitted(annotate, with_unused, tmp_path):
    source = wired(tmp_path / "a.kicad_sch", "p:C1 s:L1 p:C2=1pF")
    assert annotate(with_unused, source, "--in-place").exit_code == 0
    assert values(source) == ["1.5pF", "4.7nH", "DNP"] and symbols(source)["C2"]["dnp"] == "yes"


@pytest.mark.parametrize(
    ("ladder", "words"),
    [("p:C1 s:L1 s:C2=1pF", "set topology to 'pC sL sC'"), ("p:C1 s:L1 s:R1 p:C2=1pF", "not wired to the rest"),
     ("", "No wiring shows")],
)  # fmt: skip
def test_any_other_unused_designator_never_agrees(annotate, with_unused, tmp_path, ladder, words):
    source = tmp_path / "a.kicad_sch"
    if ladder:
        wired(source, ladder)
    else:
        schematic(source, symbol("C1"), symbol("L1"), symbol("C2"))
    for flag in ("--in-place", "--check"):
        done = annotate(with_unused, source, flag)
        assert done.exit_code == 1 and words in done.output and symbols(source)["C2"]["Value"] == "1pF"


def test_the_advised_topology_gives_a_schematic_that_agrees(annotate, tmp_path):
    source, out = SPECS / "example.kicad_sch", tmp_path / "out.kicad_sch"
    first = design(ANY | {"topology": "sC pL pC=0", "refs": "C1 L1 C2"}).write(tmp_path / "1", "xlsx")[0]
    done = annotate(first, source, "-o", out)
    assert done.exit_code == 1 and out.read_bytes() == source.read_bytes()
    advised = re.search("set topology to '(.*)'", done.output)[1]
    second = design(ANY | {"topology": advised}).write(tmp_path / "2", "xlsx")[0]
    assert advised == "pC sL pC" and annotate(second, source, "-o", out).exit_code == 0
    assert values(out) == [(row["value"] or "DNP").replace(" ", "") for row in sheet_rows(second, "Networks")]


@pytest.mark.parametrize("board", ["watchy", "catsniffer", "rusty_tracker", "sidewalk", "neo_f10n", "loradongle"])
def test_public_ladders_are_wired_as_their_boards_are(outside_data, tmp_path, board):
    project = Project(unpacked(outside_data / "boards" / board, tmp_path).with_suffix(".kicad_sch"))
    wiring, by_ref = Wiring(project), {ref: each for each in project.symbols.values() for ref in each.refs}
    rows = [row for row in csv_rows(outside_data / "boards" / "networks.csv") if row["board"] == board]
    ladders = [row["structure"].split() for row in rows if row["class"] in ("ladder", "ladder+feed")]
    assert ladders
    for words in ladders:
        steps = [
            Step(IN_SERIES if word[0] == "s" else IN_SHUNT, 0, {0: by_ref[word[2:]]}, [word[2:]]) for word in words
        ]
        assert [wiring.connection(step.symbols[0]) for step in steps] == [step.connection for step in steps]
        assert wiring.differences(steps, []) == []


def test_a_mistyped_designator_spares_a_public_board_s_supply(annotate, outside_data, tmp_path):
    source = unpacked(outside_data / "boards" / "watchy", tmp_path).with_suffix(".kicad_sch")
    workbook = tbatch.design(outside_data / "faults/schematic/watchy_wrong_ref.csv").write(tmp_path / "o", "xlsx")[0]
    before = symbols(source)["C10"]
    assert annotate(workbook, source, "--in-place").exit_code == 1
    assert symbols(source)["C10"] == before and plain_value(symbols(source)["L1"]["Value"])
