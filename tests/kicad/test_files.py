"""Sub-sheets, where the files go, and input that is no schematic."""

import re
import shutil
from pathlib import Path

import pytest
import sexpdata
from hypothesis import given, settings
from hypothesis import strategies as st

from tbatch.kicad.annotate.comparison import compare
from tbatch.kicad.annotate.placements import read_placements
from tbatch.kicad.annotate.saving import in_place
from tbatch.kicad.project import Project
from tbatch.kicad.sexpr import parse, quoted
from tbatch.model.problems import TbatchError
from tests.helpers import SPECS, snapshot
from tests.kicad.drawing import schematic, sheet, sub_sheets, symbol, symbols
from tests.writer.test_folder import ASCII_LOCALE


def hierarchy(folder, name="rf/match.kicad_sch", flags=""):
    inner = [symbol(f"{ref}9", uses={"/other/a": f"{ref}9", "/top/a": ref}) for ref in ("L1", "C2", "L2")]
    schematic(folder / name, *inner, uuid="inner")
    return schematic(folder / "board.kicad_sch", symbol("C1"), sheet(name, "a", flags))


@pytest.mark.parametrize("name", ["rf/match.kicad_sch", "../common/match.kicad_sch"])
@pytest.mark.parametrize("output", ["project/new.kicad_sch", "copy/board.kicad_sch"])
def test_a_copy_has_sub_sheets_of_its_own(annotate, workbook, tmp_path, name, output):
    (tmp_path / "project").mkdir()
    source, out = hierarchy(tmp_path / "project", name), tmp_path / output
    before = snapshot(tmp_path)
    assert annotate(workbook, source, "-o", out).exit_code == 0
    assert before.items() <= snapshot(tmp_path).items()
    assert symbols(sub_sheets(out)[0])["L19"]["Value"] == "4.7nH"
    assert annotate(workbook, out, "--check").exit_code == 0


def test_in_place_keeps_every_backup(annotate, workbook, tmp_path):
    source = hierarchy(tmp_path)
    before = snapshot(tmp_path)
    for _ in range(2):
        hierarchy(tmp_path)
        annotate(workbook, source, "--in-place")
    after = snapshot(tmp_path)
    assert all(after[f"{name}.bak"] == after[f"{name}.bak2"] == data != after[name] for name, data in before.items())
    assert annotate(workbook, source, "--in-place").exit_code == 0 and snapshot(tmp_path) == after


def test_an_input_is_never_the_output(annotate, workbook, tmp_path):
    source = hierarchy(tmp_path)
    (tmp_path / "alias").hardlink_to(source)
    for output in (source, sub_sheets(source)[0], workbook, tmp_path / "alias"):
        with pytest.raises(TbatchError, match="is an input"):
            annotate(workbook, source, "-o", output)


def test_files_of_the_wrong_kind_are_refused(annotate, workbook, tmp_path):
    source = hierarchy(tmp_path)
    with pytest.raises(TbatchError, match=r"such as annotated/board\.kicad_sch"):
        annotate(workbook, source, "-o", tmp_path / "bom.csv")
    with pytest.raises(TbatchError, match=r"must be a design\.xlsx"):
        annotate(SPECS / "pi.csv", source, "--check")


@pytest.mark.parametrize("is_copy", [False, True])
@pytest.mark.parametrize("failure", [OSError(28, "No space left"), SystemExit(130)])
def test_all_files_or_none(annotate, workbook, tmp_path, monkeypatch, failure, is_copy):
    source, replace, calls = hierarchy(tmp_path), Path.replace, []
    before = snapshot(tmp_path)

    def second_fails(path, target):
        calls.append(path)
        if len(calls) == 2:
            raise failure
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", second_fails)
    flags = ("-o", tmp_path / "copy" / "a.kicad_sch") if is_copy else ("--in-place",)
    if isinstance(failure, OSError):
        with pytest.raises(TbatchError, match="No space left"):
            annotate(workbook, source, *flags)
    else:
        assert annotate(workbook, source, *flags).exit_code == 130
    assert snapshot(tmp_path) == before and not (tmp_path / "copy").exists()


def twice(folder):
    inner = schematic(folder / "ch.kicad_sch", symbol("L1", uses={"/top/a": "L1", "/top/b": "L11"}), uuid="inner")
    return schematic(folder / "board.kicad_sch", sheet(inner.name, "a"), sheet(inner.name, "b")), inner


def test_a_sheet_used_twice_with_one_value(annotate, workbook_of, tmp_path):
    source, inner = twice(tmp_path)
    assert annotate(workbook_of(("sL=4.7nH", "L1"), ("sL=4.7nH", "L11")), source, "--in-place").exit_code == 0
    assert symbols(inner)["L1"]["Value"] == "4.7nH" and inner.read_text(encoding="utf-8").count("EX-L") == 1


@pytest.mark.parametrize("other", [("sL=0 pC=1.5pF", "L11, C11"), ("pC=1.5pF", "C11")])
def test_a_sheet_used_twice_with_different_values(annotate, workbook_of, tmp_path, other):
    files, design = twice(tmp_path), workbook_of(("sL=4.7nH", "L1"), other)
    before = snapshot(tmp_path)
    for named in files:
        with pytest.raises(TbatchError, match="L1 and L11 are one symbol"):
            annotate(design, named, "--in-place")
    assert annotate(design, files[0], "--check").exit_code == 1 and snapshot(tmp_path) == before


def test_a_sheet_that_is_not_populated_is_reported(annotate, workbook, tmp_path):
    assert "L1 is on a sheet that" in annotate(workbook, hierarchy(tmp_path, flags="(dnp yes)"), "--check").output


@pytest.mark.parametrize(
    ("items", "kicad", "words"),
    [([sheet("a.kicad_sch", "a")], 8, "sub-sheet of itself"), ([sheet("gone.kicad_sch", "a")], 8, "does not exist"),
     (["(" * 200], 8, "limit of 100"), (["(symbol"], 8, "ends before"), (['"'], 8, "line 3, a quotation"),
     ([")"], 8, "outside"), ([], 20200828, "before KiCad 6"), ([sheet("b.kicad_sch", "a")] * 1000, 8, "1,000 sheets")],
)  # fmt: skip
def test_a_bad_schematic_is_refused(tmp_path, items, kicad, words):
    schematic(tmp_path / "b.kicad_sch")
    with pytest.raises(TbatchError, match=words):
        Project(schematic(tmp_path / "a.kicad_sch", *items, kicad=kicad))


@pytest.mark.parametrize(
    "limit",
    ["project.MOST_FILE_BYTES", "project.MOST_PROJECT_BYTES", "project.MOST_SHEET_DEPTH", "project.MOST_SYMBOL_USES",
     "sexpr.MOST_LISTS"],
)  # fmt: skip
def test_each_limit_holds(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(f"tbatch.kicad.{limit}", 1)
    with pytest.raises(TbatchError, match="limit"):
        Project(hierarchy(tmp_path))


def test_a_public_sub_sheet_under_a_top_sheet(annotate, workbook_of, outside_data, tmp_path):
    inner = Path(shutil.copy(outside_data / "kicad" / "kicad9_devboard_rf.kicad_sch", tmp_path))
    top_id, sheet_id = re.search(r'\(path "/([^/"]+)/([^/"]+)"', inner.read_text(encoding="utf-8")).groups()
    source = schematic(tmp_path / "top.kicad_sch", sheet(inner.name, sheet_id), kicad=9, uuid=top_id)
    assert annotate(workbook_of(("pC=1.5pF sL=0 pC=0", "C21 L5 C22")), source, "--in-place").exit_code == 0
    found = symbols(inner)
    assert [found[ref]["Value"] for ref in ("C21", "L5", "C22")] == ["1.5pF", "0R", "DNP"]


def test_the_command_needs_one_way_to_write(cli):
    done = cli("annotate", "design.xlsx", "a.kicad_sch")
    assert done.returncode == 2 and "--in-place" in done.stderr


@given(st.text(st.sampled_from('a "\\()\n\rΩn')))
def test_any_text_is_quoted_so_that_it_reads_back(text):
    assert sexpdata.loads(quoted(text)) == parse(f"(a {quoted(text)})", "a", ()).word(1) == text


def test_any_text_gives_a_result_or_a_clear_error(workbook, tmp_path):
    design, path = read_placements(workbook), hierarchy(tmp_path)
    pieces = re.split(r'("[^"]*"|\([^()]*\)|\s+)', path.read_text(encoding="utf-8"))
    noise = st.sampled_from(["", '""', "()", "(dnp)", "(property)", "(at)", ")(", "(symbol)"]) | st.text(max_size=4)
    damage = st.dictionaries(st.integers(0, len(pieces)), noise, max_size=4)
    damaged = damage.map(lambda new: "".join(new.get(at, piece) for at, piece in enumerate(pieces)))

    @settings(max_examples=120)
    @given(st.text() | damaged)
    def check(text):
        path.write_bytes(text.encode())
        try:
            files = in_place(compare(design, Project(path)).edits)
        except TbatchError as error:
            assert ".kicad_sch" in str(error)
        else:
            path.write_bytes(files.get(path.resolve(), text.encode()))
            assert "C1" not in compare(design, Project(path)).changes

    check()


def test_a_sub_sheet_whose_name_the_locale_cannot_spell(cli, workbook, tmp_path):
    source, out = hierarchy(tmp_path, "Empfänger.kicad_sch"), tmp_path / "copy" / "board.kicad_sch"
    assert cli("annotate", workbook, source, "-o", out, env=ASCII_LOCALE).returncode == 0
    assert symbols(sub_sheets(out)[0])["L19"]["Value"] == "4.7nH"
