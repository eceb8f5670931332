"""Arms, resistors, feeds, lines and their columns, as people type them."""

import pytest

from tbatch.parts.spellings import spelled
from tests.helpers import PLAIN, design, one, text_file


@pytest.mark.parametrize(
    ("typed", "means"),
    [("sL=2nH pS=9mm", "sL=2nH pS=9mm"), ("sT=1mm@70Ω pS@35Ω", "sT=1mm@70Ω pS@35Ω"), ("sR=10 pS", "sR=10Ω pS"),
     ("sT@70-pO", "sT@70Ω pO"), ("pR=4.7 k sR=0 Ω", "pR=4700Ω sR=0"), ("s(L=2,7 nH || C)", "s(L=2.7nH//C)"),
     ("s?=RC0402FR-0710RL pC", "sR=10Ω pC"), ("sR=RC0402JR-070RL pC", "sR=0 pC")],
)  # fmt: skip
def test_words_as_people_type_them(typed, means, no_longer_ladders):
    assert one({"topology": typed}).topology == means


@pytest.mark.parametrize(
    ("wrong", "right"),
    [("sL=2.7nH//3pF", "s(L=2.7nH//C=3pF)"), ("sL=2.7nH // 3pF", "s(L=2.7nH//C=3pF)"), ("pR=50+L", "p(R=50+L)"),
     ("sL=2n7//3p", "s(L=2n7//C=3p)"), ("sL=LQW15AN2N7B00D//C=3pF", "s(L=LQW15AN2N7B00D//C=3pF)"),
     ("sL||C", "s(L//C)"), ("s[L//C]", "s(L//C)"), ("s(L/C)", "s(L//C)"), ("p(18nH+100pF)", "p(L=18nH+C=100pF)"),
     ("s(L//C", "s(L//C)"), ("Ls", "sL"), ("s?=10Ω", "sR=10Ω"), ("f?", "fL"), ("fC=47pF", "fL")],
)  # fmt: skip
def test_a_wrong_word_is_named_with_a_form_that_can_be_read(wrong, right):
    port = one({"topology": f"pC {wrong} pC"})
    complaint = port.message.partition(" has ")[2]
    assert port.status == "rejected" and wrong in complaint and f"Write {right}" in complaint
    assert one({"topology": right, "return_loss_db": 0.1}).status != "rejected"


@pytest.mark.parametrize("number", ["10nH+X", "AB//4N7", "HK1005 4N7S-T", "X+C", "L-47/0402+"])
def test_a_part_number_keeps_its_signs_and_spaces(tmp_path, number):
    catalog = text_file(tmp_path, f"mpn,value,tolerance\n{number},4.7 nH,10%\nC15,1.5 pF,2%\n", "catalog.csv")
    row = PLAIN | {"return_loss_db": 1}
    typed = f'"{number}"' if " " in number else number
    rows = [row | {"topology": f"sL={typed}"}, row | {"topology": f's(L="{number}"//C=C15)'}]
    first = design(*rows, catalog=catalog)
    pasted = design(*(row | {"topology": ladder} for ladder in first.ports.ladder), catalog=catalog)
    assert list(first.networks.mpn) == list(pasted.networks.mpn) == [number, number, "C15"]


@pytest.mark.parametrize(
    ("row", "warning"),
    [({"topology": "sR=ERJ-2GEJ1R0X pC"}, "assumed_meaning"), ({"topology": "pR=500 pC"}, "no_part_number")],
)
def test_a_resistor_that_will_not_be_bought_as_typed_is_warned_of(row, warning):
    assert warning in one(row | {"parts": "library"}).warnings


@pytest.mark.parametrize(
    ("number", "ohm", "package"),
    [("ERJ-2RKF2400X", 240, "0402"), ("ERJ-1GNF49R9C", 49.9, "0201"), ("ERJ-3EKF1004V", 1e6, "0603"),
     ("0402WGF220KTCE", 2.2, "0402"), ("0402WGF499JTCE", 49.9, "0402"), ("0603WAF4700T5E", 470, "0603")],
)  # fmt: skip
def test_resistors_numbers_as_distributors_describe_them(number, ohm, package):
    said = spelled(number)
    assert (said.kind, said.value, said.package, said.tolerance.size) == ("resistor", ohm, package, 0.01)


@pytest.mark.parametrize(
    ("column", "cells"),
    [("allow", ["yes", "no"]), ("line_loss", ["0.5 dB", 0]), ("stop_bands", ["GSM900", "n/a"]),
     ("fitted_values", ["from the datasheet", "-"])],
)  # fmt: skip
def test_a_sheets_own_column_of_the_same_name_is_carried(column, cells):
    result = design(*(PLAIN | {column: cell} for cell in cells))
    assert {*result.ports.status} == {"ok"} and list(result.ports[column]) == cells
    assert f"Column '{column}' is not used" in " ".join(result.problems.message)


@pytest.mark.parametrize("cell", [{"stop_bands": 30}, {"stop_bands": "699 MHz"}, {"line_loss": 0.75}], ids=str)
def test_half_a_requirement_is_refused_and_not_dropped(cell):
    assert one(cell).status == "rejected"


@pytest.mark.parametrize("cell", [{"Line loss (dB/mm)": 0.1}, {"line_loss_db_per_cm": 1}, {"line_loss": "2.54 dB/in"}])
def test_line_loss_takes_its_unit_from_the_cell_or_the_header(cell):
    assert one({"z_load": 50, "topology": "sT=10mm"} | cell).insertion_loss_built_db == pytest.approx(1)


@pytest.mark.parametrize("parts", ["library", "E24", "mmic"])
def test_the_built_ladder_pasted_into_topology_gives_the_same_figures(parts):
    row = PLAIN | {"parts": parts, "line_loss": "0.01 dB/mm", "via": "0.2 nH", "return_loss_db": 6}
    ladders = ["f(L=47nH+C=47pF) sR=1 s(L//C) pR", "sT=35°@70Ω pS@35Ω pO=60ps", "fS=80° s((L=3.3nH+R=1)//C=0) sC!"]
    first = design(*(row | {"topology": each} for each in ladders)).ports
    pasted = design(*(row | {"topology": each} for each in first.ladder)).ports
    assert {*first.status} == {"ok"} and list(pasted.ladder) == list(first.ladder)
    for column in ("margin_db", "corner_margin_db", "yield_pct", "r_in", "x_in"):
        assert list(pasted[column]) == pytest.approx(list(first[column]))


def test_designators_may_have_a_sheets_prefix_before_their_letter():
    row = {"topology": "s(L=1nH//C=1pF) pC=1.8pF"}
    assert one(row | {"refs": "LL3 LC13 LC44"}).refs == "LL3, LC13, LC44"
    assert one(row | {"refs": "LL3 LL13 LC44"}).reason == "bad_refs"
