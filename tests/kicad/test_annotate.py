"""What is written into the symbols, and what is reported."""

import shutil
from collections import Counter

import pytest

import tbatch
from tbatch.bom.lines import Line
from tbatch.parts.packages import footprint_size
from tests.helpers import ROOT, SPECS, cell_of, editing, sheet_rows, snapshot
from tests.kicad.drawing import lists, schematic, symbol, symbols, tree

STALE = {"LCSC Part": "C1550", "Manufacturer Part": "OLD-1", "Digikey": "9-OLDCT-ND"}


def board(folder, *, kicad=8, line_end="\n", **own):
    parts = {ref: symbol(ref, fields=STALE) for ref in ("C1", "L1", "C2", "L2", "C7")} | own
    return schematic(folder / "board.kicad_sch", *parts.values(), kicad=kicad, line_end=line_end)


@pytest.mark.parametrize(("kicad", "line_end"), [(7, "\n"), (8, "\r\n"), (9, "\n")])
def test_values_numbers_links_and_marks(annotate, workbook, tmp_path, kicad, line_end):
    source, out = board(tmp_path, kicad=kicad, line_end=line_end, L1=symbol("L1")), tmp_path / "out.kicad_sch"
    before = snapshot(tmp_path)
    assert annotate(workbook, source, "--check").exit_code == 1 and snapshot(tmp_path) == before
    assert annotate(workbook, source, "-o", out).exit_code == 0
    found = symbols(out)
    names = ("Value", "Manufacturer Part", "LCSC Part", "dnp")
    assert [[found[ref][name] for name in names] for ref in ("C1", "L1", "C2")] == [
        ["1.5pF", "EX-C", "C900002", "no"], ["4.7nH", "EX-L", "C900001", "no"], ["DNP", "", "", "yes"],
    ]  # fmt: skip
    link = next(row for row in sheet_rows(workbook, "BOM") if row["kind"] == "link")
    assert [found["L2"][name] for name in names] == ["0R", link["mpn"], link["supplier_pn"], "no"]
    assert found["C1"]["Digikey"] == "" and found["C7"] == symbols(source)["C7"]
    text = out.read_bytes().decode()
    assert text.count("\n") == text.count(line_end) and text.count("hide)" if kicad == 7 else "(hide yes)") == 2
    assert annotate(workbook, out, "--check").exit_code == 0


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("MPN", "OLD", "EX-C"), ("Mfr. #", "OLD", "EX-C"), ("Manufacturer_Part_Number", "OLD", "EX-C"),
     ("Manufacturer_Name", "Old Co", "Example Co"), ("JLCPCB Part #", "C1", "C900002"), ("Field4", "C1550", "C900002"),
     ("Supplier Part Number", "X", "C900002"), ("Mouser Part Number", "81-OLD", ""), ("Mouser Price/Stock", "x", ""),
     ("Alt MPN", "OLD", ""), ("Datasheet", "old.pdf", ""), ("Description", "CAP CER 1PF", ""), ("DNP", "x", ""),
     ("Config", "DNF", ""), ("Populate", "no", "yes"), ("Tolerance", "10%", "2%"), ("Datasheet", "~", "~"),
     ("JLCPCB Rotation Offset", "90", "90"), ("Size", "C0402", "C0402"), ("Description", "Small", "Small"),
     ("料号", "LQW15AN4N7B00D", "EX-C"), ("Manufacturing Part Number", "OLD", "EX-C"), ("DPN", "490-1-1-ND ", ""),
     ("Field4", " c1550 ", "C900002"), ("Field4", "81-GJM1555C1H2R0BB01D", ""), ("Part", "GRM1555C1H100JA01D", "EX-C"),
     ("Component Part Number", "GRM1555C1H100JA01D", "EX-C"), ("Alt MPN", "GRM1555C1H100JA01D", ""),
     ("PROD_ID", "CAP-00810", ""), ("Capacitance", "10pF", "1.5pF"), ("Capacitance", "1p5", "1p5"),
     ("Inductance", "10nH", ""), ("Comment", "10p", "1.5pF"), ("Description", "10p 50V C0G", ""),
     ("Description", "Murata GRM1555C1H100JA01D", ""), ("Description", "1.5 pF ±0.1pF", "1.5 pF ±0.1pF"),
     ("Sim.Params", "c=10p ic=0", "c=1.5p ic=0"), ("Sim.Params", "l=10n", ""), ("kicost:dnp", "1", ""),
     ("Notes", "Tune from 1pF to 3pF", "Tune from 1pF to 3pF"), ("ESL", "0.3nH", "0.3nH"),
     ("Rating", "C0G-100V", "C0G-100V"), ("Checked", "2024-05-01", "2024-05-01"), ("Sim.Pins", "1=+ 2=-", "1=+ 2=-")],
)  # fmt: skip
def test_stale_fields_under_any_name(annotate, workbook, tmp_path, name, old, new):
    source = board(tmp_path, C1=symbol("C1", fields={name: old}))
    annotate(workbook, source, "--in-place")
    assert symbols(source)["C1"][name] == new and annotate(workbook, source, "--check").exit_code == 0


@pytest.mark.parametrize("fields", [{"Artikel": "100-2231-07"}, {"Notes": "buy GRM1555C1H100JA01D here"}])
def test_what_may_order_the_old_part_fails_until_it_is_cleared(annotate, workbook, tmp_path, fields):
    source = board(tmp_path, C1=symbol("C1", fields=fields))
    before = symbols(source)["C1"]
    for flag in ("--in-place", "--check"):
        done = annotate(workbook, source, flag)
        assert done.exit_code == 1 and "may order the old part" in done.output and symbols(source)["C1"] == before


def test_the_right_part_keeps_a_house_number_but_not_another_part_s(annotate, workbook, tmp_path):
    fields = {"MPN": "EX-C", "Artikel": "100-2231-07", "Mouser": "81-GJM1555C1H2R0BB01D"}
    source = board(tmp_path, C1=symbol("C1", "1.5pF", fields))
    done = annotate(workbook, source, "--in-place")
    assert done.exit_code == 0 and done.output.count(" keeps ") == 1 and "C1 keeps Artikel '100-2231-07'" in done.output
    assert [symbols(source)["C1"][name] for name in fields] == ["EX-C", "100-2231-07", ""]


@pytest.mark.parametrize(
    ("name", "library_mpn", "status"),
    [("GJM1555C1H4R7BB01D", "", 1), ("47pF_0402_50V", "", 1), ("Cap", "OLD", 1), ("1.5pF_0402", "", 0),
     ("C_0402", "", 0), ("Cap", "EX-C", 0)],
)  # fmt: skip
def test_a_library_symbol_of_another_part_never_agrees(annotate, workbook, tmp_path, name, library_mpn, status):
    library = f'(lib_symbols (symbol "Device:{name}" (property "MPN" "{library_mpn}")))'
    source = board(tmp_path, C1=symbol("C1").replace("C_Small", name), library=library)
    assert [annotate(workbook, source, flag).exit_code for flag in ("--in-place", "--check")] == [status, status]


def test_the_right_part_keeps_its_spelling_and_its_other_sources(annotate, workbook, tmp_path):
    source = board(tmp_path, C1=symbol("C1", "1p5", {"MPN": "EX-C", "LCSC": "C900002", "Mouser": "9-EX-C"}))
    before = symbols(source)["C1"]
    annotate(workbook, source, "--in-place")
    assert symbols(source)["C1"] == before


def test_a_stale_do_not_fit_is_cleared_and_a_missing_flag_added(annotate, workbook, tmp_path):
    source = board(tmp_path, C1=symbol("C1", "DNP", flags="(in_bom no) (dnp yes)"), C2=symbol("C2", flags=""))
    assert annotate(workbook, source, "--in-place").exit_code == 0
    found = symbols(source)
    assert (found["C1"]["dnp"], found["C1"]["in_bom"], found["C2"]["dnp"]) == ("no", "yes", "yes")


@pytest.mark.parametrize(
    ("drawn", "words", "is_written"),
    [
        ("", "not in the schematic", False),
        (symbol("C1") + symbol("C1"), "2 symbols", False),
        (symbol("C1", pins=4), "more than two pins", False),
        (symbol("C1", fields={"Footprint": "Lib:C_0603_1608Metric"}), "size 0603, but its part is 0402", True),
        (symbol("C1").replace("Device:C", "Device:L"), "drawn as an inductor", True),
        (symbol("C1", flags="(on_board no)"), "excluded from the board", True),
        (symbol("C1", flags="(in_pos_files no)"), "position files", True),
        (
            symbol("C1").replace("(unit 1)))", '(variant (name "EU") (field (name "MPN") (value "OLD")))))'),
            "variant",
            True,
        ),
    ],
    ids=range(8),
)
def test_what_does_not_fit_is_reported(annotate, workbook, tmp_path, drawn, words, is_written):
    source = board(tmp_path, C1=drawn)
    done = annotate(workbook, source, "--in-place")
    assert done.exit_code == 1 and words in done.output
    assert ("1.5pF" in source.read_text(encoding="utf-8")) == is_written and symbols(source)["L1"]["Value"] == "4.7nH"


@pytest.mark.parametrize(
    ("name", "size"),
    [("C_0201_0603Metric", "0201"), ("L_01005_0402Metric", "01005"), ("Capacitor_0402_1005M-nosilk", "0402"),
     ("CAPC1608X90N", "0603"), ("Lib_0805:C0402", "0402"), ("L_Murata_LQW15", "")],
)  # fmt: skip
def test_footprint_sizes(name, size):
    assert footprint_size(name) == size


@pytest.mark.parametrize(
    ("sheet", "key", "column", "typed", "status"),
    [("BOM", "C1", "mpn", "TYPED", 1), ("BOM", "C1", "availability", "no", 1), ("BOM", "C1", "notes", "hi", 0),
     ("Spec", "915 MHz", "freq", "868 MHz", 1)],
)  # fmt: skip
def test_unverified_edits_are_named_and_not_used(annotate, workbook, tmp_path, sheet, key, column, typed, status):
    edited, source = shutil.copy(workbook, tmp_path), board(tmp_path)
    with editing(edited) as book:
        cell_of(book[sheet], key, column).value = typed
    done = annotate(edited, source, "--in-place")
    assert done.exit_code == status == ("tbatch update" in done.output)
    assert symbols(source)["C1"]["Manufacturer Part"] == "EX-C"


def test_a_designator_of_an_earlier_round_and_a_port_that_is_not_ok(annotate, workbook, tmp_path):
    edited = shutil.copy(workbook, tmp_path)
    with editing(edited) as book:
        cell_of(book["Spec"], "915 MHz", "topology").value = "pC=1.5pF sL=4.7nH"
        cell_of(book["Spec"], "915 MHz", "refs").value = "C1, L1"
        book["Spec"].append(["BROKEN", "soon"])
    done = annotate(tbatch.update(edited).write(tmp_path / "next", "xlsx")[0], board(tmp_path), "--check")
    assert "L2 was a part of" in done.output and "as they are: BROKEN" in done.output
    assert "tbatch update" not in done.output


def test_a_number_that_may_not_be_ordered_is_not_written(annotate, workbook, tmp_path, monkeypatch):
    monkeypatch.setattr(Line, "orderable", lambda line, column: "")
    source = board(tmp_path)
    assert "no part number to order for C1, L1, L2." in annotate(workbook, source, "--in-place").output
    assert [symbols(source)["C1"][name] for name in STALE] == ["", "", ""]


def test_a_format_1_workbook(annotate, tmp_path):
    old = ROOT / "tests" / "fixtures" / "format_1.xlsx"
    values = {ref: row["value"] for row in sheet_rows(old, "BOM") if row["refs"] for ref in row["refs"].split(", ")}
    source = schematic(tmp_path / "a.kicad_sch", *(symbol(ref, "?") for ref in values))
    annotate(old, source, "--in-place")
    assert values and {ref: each["Value"] for ref, each in symbols(source).items()} == {
        ref: value.replace(" ", "") for ref, value in values.items()
    }


def test_the_example_agrees_with_its_networks(annotate, tmp_path):
    workbook = tbatch.design(SPECS / "pi.csv").write(tmp_path, "xlsx")[0]
    assert annotate(workbook, SPECS / "example.kicad_sch", "-o", tmp_path / "out.kicad_sch").exit_code == 0
    found, rows = symbols(tmp_path / "out.kicad_sch"), sheet_rows(workbook, "Networks")
    assert [row["ref"] for row in rows] == ["C1", "L1", "C2"]
    assert [(found[row["ref"]]["Value"], found[row["ref"]]["MPN"]) for row in rows] == [
        ((row["value"] or "DNP").replace(" ", ""), row["mpn"] or "") for row in rows
    ]


@pytest.mark.parametrize(
    ("name", "refs"), [("7_mikoto", "C9 L1 C5"), ("8_mikoto", "C9 L1 C5"), ("9_devboard_rf", "C21 L5 C22")]
)
def test_public_schematics(annotate, workbook_of, outside_data, tmp_path, name, refs):
    source, out = outside_data / "kicad" / f"kicad{name}.kicad_sch", tmp_path / "out.kicad_sch"
    assert annotate(workbook_of(("pC=1.5pF sL=4.7nH pC=0", refs)), source, "-o", out).exit_code == 0
    changed = [new for old, new in zip(tree(source), tree(out), strict=True) if old != new]
    values = {each[0][2]: each[1][2] for each in (lists(node, "property") for node in changed)}
    assert values == dict(zip(refs.split(), ("1.5pF", "4.7nH", "DNP"), strict=True))
    old_lines, new_lines = (Counter(path.read_bytes().splitlines(keepends=True)) for path in (source, out))
    assert (old_lines - new_lines).total() <= 16
