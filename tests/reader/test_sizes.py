"""Large and sparse files are refused, or read, without holding every cell."""

import re
import struct
import tracemalloc
import zipfile

import pytest

from tbatch.reader.tables import grid, workbooks
from tbatch.reader.tables import text as text_files
from tbatch.reader.tables.files import open_sheets
from tbatch.reader.tables.scanners import Archive, XlsxScanner, scan_records
from tests.helpers import editing, faults, tbatch, text_file, xlsx_file
from tests.reader.test_files import ROWS, as_text, assert_is_the_spec, rewrite


@pytest.fixture
def small_limits(monkeypatch):
    for module in (grid, text_files):
        monkeypatch.setattr(module, "MOST_CELLS", 100_000)
    for name, value in (("MOST_FILLED_LINES", 20_000), ("MOST_LINE_CHARACTERS", 50_000), ("_BLOCK_CHARACTERS", 20)):
        monkeypatch.setattr(text_files, name, value)


@pytest.mark.parametrize(
    ("text", "words"),
    [(("12," * 299 + "12\n") * 1000, "as far as KN334"), ("12,34\n" * 30_000, "over 20,000 rows"),
     ("12," * 200_000, "a line of more than")],
    ids=["cells", "rows", "line"],
)  # fmt: skip
def test_too_much_text_is_refused_before_its_cells_are_kept(small_limits, text, words):
    tracemalloc.start()
    try:
        with pytest.raises(tbatch.TbatchError, match=words):
            text_files.text_rows(text, ",", "spec.csv")
        assert tracemalloc.get_traced_memory()[1] < 200_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("commas", "lines"), [(600, 0), (600, 200), (0, 30_000)])
def test_exported_empty_cells_do_not_count(tmp_path, small_limits, commas, lines):
    end = "," * commas + "\r\n"
    assert_is_the_spec(text_file(tmp_path, as_text(end=end) + end * lines))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_block_may_end_anywhere(monkeypatch, end):
    for size in range(1, 16):
        monkeypatch.setattr(text_files, "_BLOCK_CHARACTERS", size)
        rows = text_files.text_rows(f'a,"b{end}c"{end}{end}d,e', ",", "spec.csv")
        assert rows == [["a", f"b{end}c"], [], ["d", "e"]]


@pytest.fixture
def heights(monkeypatch):
    """How many rows calamine was made to hold."""
    real, seen = workbooks._calamine_rows, []

    def spy(*arguments):
        seen.append(len(rows := real(*arguments)))
        return rows

    monkeypatch.setattr(workbooks, "_calamine_rows", spy)
    return seen


def filled_cells(path):
    rows = open_sheets(path.read_bytes(), path.name, len)[0].read().rows
    return {(index, at): cell for index, row in enumerate(rows) if row for at, cell in enumerate(row) if cell != ""}


@pytest.mark.parametrize("without", [rb"^$", rb'(?<=<row) r="\d+"', rb'(?<=<c) r="[AB]\d+"', rb' r="[AB]?[12]"'])
def test_a_stray_cell_costs_one_row(tmp_path, heights, without):
    with editing(path := xlsx_file(tmp_path, [["a", 1], ["b", 2]])) as book:
        book.active["C900"], book.active["S1048576"] = "#N/A", "x"
        book.active["D5000"].number_format = "0%"
    cells = filled_cells(rewrite(path, lambda data: re.sub(without, b"", data)))
    assert cells == {(0, 0): "a", (0, 1): 1, (1, 0): "b", (1, 1): 2, (899, 2): "#N/A", (1048575, 18): "x"}
    assert heights == [4]


def test_rows_of_a_sparse_sheet_keep_their_numbers_and_merges(tmp_path):
    with editing(path := xlsx_file(tmp_path, [[], ROWS[0], ROWS[1]])) as book:
        book.active.merge_cells("B3:B4")
        book.active["S100000"] = "x"
    result = tbatch.design(path)
    assert list(result.ports.row) == [3, 4, 100_000] and ("C4", "missing_value") in faults(result)


def test_a_stray_cell_in_an_ods_file(tmp_path, heights):
    def row(text="", repeats=1, skipped=1):
        cell = f'<table:table-cell office:value-type="string"><text:p>{text}</text:p></table:table-cell>' * bool(text)
        blanks = f'<table:table-cell table:number-columns-repeated="{skipped}"/>'
        return f'<table:table-row table:number-rows-repeated="{repeats}">{blanks}{cell}</table:table-row>'

    far = row() + row("a", 2) + row(repeats=1_048_572) + row("x", skipped=18)
    tables = (
        f'<table:table table:name="A">{far}</table:table><table:table table:name="B">{row() + row("b")}</table:table>'
    )
    with zipfile.ZipFile(path := tmp_path / "spec.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<office:document-content>{tables}</office:document-content>")
    assert (filled_cells(path), heights) == ({(1, 1): "a", (2, 1): "a", (1048575, 18): "x"}, [3])
    assert open_sheets(path.read_bytes(), path.name, len)[1].read().rows == [["", ""], ["", "b"]]


def test_an_xlsb_sheet_is_closed_up():
    def sheet(*rows):  # a BrtRowHdr and a BrtCellReal for each
        return b"".join(struct.pack("<BBIBBIId", 0, 4, row, 5, 16, 18, 0, 1.5) for row in rows)

    findings = scan_records(data := sheet(3, 4, 1_048_575), [])
    assert workbooks.is_sparse(findings) and workbooks.closed_up_xlsb(data, findings) == sheet(0, 1, 2)


def test_plain_values_hide_nothing_from_the_scan(tmp_path):
    with editing(path := xlsx_file(tmp_path, [["a", 1, "#N/A", 2, "=A1", 3], [4, 5]])) as book:
        book.active["H2"].number_format = "0.0"  # has a style, but is not filled
    scan = XlsxScanner(Archive(path.read_bytes())).scan(book.active.title)
    assert (scan.rows, scan.columns, scan.filled_rows) == (2, 6, {0, 1})
    assert scan.broken == {(0, 2): "#N/A", (0, 4): "=A1"}
