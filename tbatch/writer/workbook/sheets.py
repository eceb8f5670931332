"""Writes tables as the sheets of a workbook, with frozen headers, notes, filters, widths and colours.

openpyxl builds the workbook and each header row. The rows below are written here as XML, since openpyxl is some twenty
times slower at them, and cannot store a formula together with its result.
"""

import datetime
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import IO, BinaryIO, NamedTuple
from xml.sax.saxutils import escape
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
from openpyxl import Workbook
from openpyxl.cell.cell import Cell as SheetCell
from openpyxl.comments import Comment
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.styles.borders import Border, Side
from openpyxl.worksheet.datavalidation import DataValidation
from openpyxl.worksheet.filters import AutoFilter
from openpyxl.worksheet.properties import PageSetupProperties
from openpyxl.worksheet.table import Table, TableColumn
from openpyxl.worksheet.worksheet import Worksheet

from tbatch.model.arrays import Indices
from tbatch.model.colours import COLOURS
from tbatch.model.limits import MOST_SHEET_ROWS
from tbatch.reader.tables.grid import ERROR_CODES, Broken, Cell, Formatted, NotANumber, cell_address, column_letters
from tbatch.writer.tables.fields import Field, OutputTable

_LEAST_WIDTH, _MOST_WIDTH, _MOST_PROSE_WIDTH = 7, 34, 70
_PROSE = ("message", "warnings", "why", "help", "ladder")
_MOST_WIDTH_ON_A_PAGE = 250
_LINE = Side("thin", color="D9D9D9")
_BLOCK_ROWS = 500
_LINE_POINTS = 15
_DAY_ZERO = datetime.datetime(1899, 12, 30)
_MOST_WRAPPED_CHARACTERS = 700
"""A longer cell would make its row taller than the window."""
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_STATUS_COLUMNS = ("status", "severity", "round")
_WITH_UNIT = re.compile(r"(-?\d+(?:\.\d+)?)(%| [^\s\"]+)")
_FILLS = {"ok": "good", "miss": "doubtful", "rejected": "bad", "warning": "doubtful", "error": "bad"}
_FILLS |= {"new": "good", "changed": "doubtful"}


class Look(NamedTuple):
    """The style of a cell. ``fill`` is a key of COLOURS, or empty."""

    number_format: str = "General"
    fill: str = ""
    wraps: bool = False
    is_text: bool = False


Styles = Callable[[Look], int]
"""Gives the workbook's number for a look."""


def _storable(text: str) -> str:
    """Replace the characters that XML cannot hold by the escapes that spreadsheets read back."""
    if text.isprintable() and "_x" not in text:
        return text
    return _UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)


def _is_plain_text(field: Field) -> bool:
    """Whether every cell is short text that XML takes as it is. One test of them all is quicker than one of each."""
    if set(map(type, field.coded.cells)) != {str} or field.longest > _MOST_WRAPPED_CHARACTERS:
        return False
    joined = f"|{'|'.join(field.coded.texts)}|"
    return joined.isprintable() and not any(mark in joined for mark in ("&", "<", ">", "_x", "| ", " |", "  "))


def _typed(cell: Cell) -> tuple[str, str] | None:
    """Return the number format and the XML of a cell that was read from a date, a percentage or an error, else None."""
    if isinstance(cell, Broken) and cell in ERROR_CODES.values():
        return "General", f' t="e"><v>{cell}</v></c>'
    if isinstance(cell, Formatted) and (found := _WITH_UNIT.fullmatch(cell)):
        if found[2] == "%":
            decimals = "." + "0" * len(found[1].partition(".")[2]) if "." in found[1] else ""
            return f"0{decimals}%", f"><v>{float(found[1]) / 100:.15g}</v></c>"
        return f'General"{found[2]}"', f"><v>{found[1]}</v></c>"
    if isinstance(cell, NotANumber):
        if cell in ("TRUE", "FALSE"):
            return "General", f' t="b"><v>{int(cell == "TRUE")}</v></c>'
        if re.fullmatch(r"(19[1-9]|[2-9]\d\d)\d-\d\d-\d\d( \d\d:\d\d:\d\d)?", cell):
            days = (datetime.datetime.fromisoformat(cell) - _DAY_ZERO) / datetime.timedelta(days=1)
            return "yyyy-mm-dd hh:mm:ss" if ":" in cell else "yyyy-mm-dd", f"><v>{days!r}</v></c>"
    return None


def _tail(cell: Cell, look: Look, styles: Styles, shows_status: bool) -> str:
    """Return a cell's XML after its address: in ``<c r="B7" s="3"><v>1.5</v></c>``, all that follows ``B7``."""
    if not isinstance(cell, str) and math.isfinite(cell):
        look = look._replace(number_format="General", is_text=True) if look.number_format == "@" else look
        return f'" s="{styles(look)}"><v>{cell!r}</v></c>'
    if cell == "":
        return f'" s="{styles(look)}"/>'
    if typed := _typed(cell):
        return f'" s="{styles(look._replace(number_format=typed[0]))}"{typed[1]}'
    text = str(cell)
    if shows_status and text in _FILLS:
        look = look._replace(fill=_FILLS[text])
    else:
        look = Look(look.number_format, look.fill, look.wraps and len(text) <= _MOST_WRAPPED_CHARACTERS, is_text=True)
    return f'" s="{styles(look)}" t="inlineStr"><is><t xml:space="preserve">{escape(_storable(text))}</t></is></c>'


def _tails(field: Field, look: Look, styles: Styles, then: str) -> tuple[Iterable[str], Indices]:
    """Return a column's distinct tails, each with the XML ``then`` after it, and the index of each row's tail.

    Every style is asked for at once, since the workbook's styles are saved before its rows.
    """
    (cells, texts, codes), style = field.coded, styles(look)
    shows_status = field.name.partition("_")[0] in _STATUS_COLUMNS and field.number_format == "@"
    if field.formula:
        formulas = []
        for row, result in enumerate(field.texts, 2):
            kind = "" if result else ' t="str"'
            formulas.append(f'" s="{style}"{kind}><f>{field.formula.format(row=row)}</f><v>{result}</v></c>{then}')
        return formulas, np.arange(len(formulas))
    # Most columns' tails differ in their text alone. Those are made later, so that only one sheet's are held at once.
    if isinstance(field.cells, np.ndarray):
        failing = styles(look._replace(fill="bad")) if field.name.endswith("margin_db") else style
        before, negative, after = f'" s="{style}"><v>', f'" s="{failing}"><v>', f"</v></c>{then}"
    elif not shows_status and _is_plain_text(field):
        before = negative = f'" s="{styles(look._replace(is_text=True))}" t="inlineStr"><is><t>'
        after = f"</t></is></c>{then}"
    else:
        return [_tail(cell, look, styles, shows_status) + then for cell in cells], codes
    blank = f'" s="{style}"/>{then}'
    return (f"{negative if text[0] == '-' else before}{text}{after}" if text else blank for text in texts), codes


def _lines_needed(table: OutputTable, looks: list[Look], widths: list[float]) -> Indices:
    """Return how many lines of text each row needs, since not every viewer makes a row as tall as its wrapped text."""
    lines = np.ones(len(table), int)
    for field, look, width in zip(table.fields, looks, widths, strict=True):
        if look.wraps and not field.is_hidden:
            lengths = np.array(list(map(len, field.coded.texts)), int)[field.coded.codes]
            lengths[lengths > _MOST_WRAPPED_CHARACTERS] = 0
            lines = np.maximum(lines, np.ceil(lengths / (width - 3)).astype(int))
    return lines


class _Rows:
    """The rows under a table's header.

    Only a row's number varies within the XML of equal cells. So a row is made by putting its number between
    ready-made pieces, each of which ends one cell and opens the next.
    """

    def __init__(self, table: OutputTable, looks: list[Look], widths: list[float], styles: Styles) -> None:
        self._count, self.last_cell = len(table), cell_address(len(table), len(table.fields) - 1)
        is_filled = [field.formula or any(field.coded.texts) for field in table.fields]
        shown = [at for at, look in enumerate(looks) if look.fill or is_filled[at]]
        first, *openings = [*(f'<c r="{column_letters(at)}' for at in shown), "</row>"]
        counts, codes = np.unique(_lines_needed(table, looks, widths), return_inverse=True)
        heights = [f' ht="{count * _LINE_POINTS}" customHeight="1"' if count > 1 else "" for count in counts.tolist()]
        self._columns = [
            ([f'"{height}>{first}' for height in heights], codes),
            *(_tails(table.fields[at], looks[at], styles, then) for at, then in zip(shown, openings, strict=True)),
        ]

    def blocks(self) -> Iterator[bytes]:
        """Yield the rows' XML, some thousands at a time. This can be done only once."""
        columns = [(np.fromiter(tails, object), codes) for tails, codes in self._columns]
        for start in range(0, self._count, _BLOCK_ROWS):
            stop = min(start + _BLOCK_ROWS, self._count)
            pieces = np.empty((stop - start, 1 + 2 * len(columns)), object)
            pieces[:, 0] = '<row r="'
            pieces[:, 1::2] = np.array(list(map(str, range(start + 2, stop + 2))), object)[:, None]
            for at, (tails, codes) in enumerate(columns, 1):
                pieces[:, 2 * at] = tails[codes[start:stop]]
            yield "".join(pieces.ravel().tolist()).encode()


def _write_ahead(entry: IO[bytes], blocks: Iterable[bytes]) -> None:
    """Write blocks into the archive, compressing one while the next is being made."""
    with ThreadPoolExecutor(1) as pool:
        written = None
        for block in blocks:
            if written:
                written.result()
            written = pool.submit(entry.write, block)
        if written:
            written.result()


def put(sheet: Worksheet, row: int, column: int, value: str | float, colours: str = "") -> SheetCell:
    """Set one cell, counted from 1, and return it. Text stays text, even if it starts like a formula."""
    cell = sheet.cell(row, column, _storable(value) if isinstance(value, str) else value)
    assert isinstance(cell, SheetCell)
    if isinstance(value, str):
        cell.data_type = "s"
    if colours:
        cell.fill = PatternFill("solid", fgColor=COLOURS[colours][0])
        cell.font = Font(name="Calibri", size=11, bold=True, color=COLOURS[colours][1])
    return cell


def fit_to_pages(sheet: Worksheet, pages_wide: int) -> None:
    sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
    sheet.page_setup.fitToWidth, sheet.page_setup.fitToHeight = pages_wide, 0
    sheet.page_setup.paperSize = sheet.PAPERSIZE_A4
    sheet.page_margins.top = sheet.page_margins.bottom = 0.5
    sheet.page_margins.left = sheet.page_margins.right = 0.4


def _comment(text: str) -> Comment:
    return Comment(_storable(text), "tbatch", height=min(40 + 20 * (len(text) // 40), 400), width=340)


def _excel_table(name: str, table: OutputTable) -> Table:
    cells = f"A1:{cell_address(max(len(table), 1), len(table.fields) - 1)}"
    columns = [TableColumn(id=number, name=header) for number, header in enumerate(table.names, 1)]
    return Table(displayName=name, ref=cells, tableColumns=columns, autoFilter=AutoFilter(cells))


def _content_width(field: Field) -> int:
    """Return the length of a column's longest cell as it is shown, in characters."""
    if field.number_format in ("@", "General") or not isinstance(field.cells, np.ndarray):
        numbers_are_rounded = field.number_format.startswith("0.")
        return 8 if numbers_are_rounded else field.longest
    largest = np.abs(field.cells[np.isfinite(field.cells)]).max(initial=0)
    return len(f"-{largest:,.{len(field.number_format.partition('.')[2])}f}")


def _format_column(sheet: Worksheet, at: int, field: Field, width: float) -> None:
    letters = column_letters(at)
    sheet.column_dimensions[letters].width, sheet.column_dimensions[letters].hidden = width, field.is_hidden
    if field.is_editable:
        sheet.column_dimensions[letters].number_format = field.number_format
    if field.choices:
        choices = DataValidation("list", f'"{",".join(field.choices)}"', allow_blank=True)
        choices.add(f"{letters}2:{letters}{MOST_SHEET_ROWS}")
        sheet.add_data_validation(choices)
    for index, text in field.comments.items():
        sheet[f"{letters}{index + 2}"].comment = _comment(text)


class Book:
    """A workbook to which tables are added. It may start from one that holds the sheets which people added."""

    def __init__(self, workbook: Workbook | None = None) -> None:
        if workbook is None:
            workbook = Workbook()
            workbook.remove(workbook.worksheets[0])
        self.workbook = workbook
        self.results: dict[str, float] = {}
        """The result to store with each formula that is outside the tables."""
        self._bodies: list[tuple[Worksheet, _Rows]] = []
        self._style = cache(self._new_style)

    def _new_style(self, look: Look) -> int:
        cell = SheetCell(self.workbook.worksheets[0], 1, 1)
        cell.number_format = look.number_format
        cell.alignment = Alignment(
            "left" if look.is_text or look.number_format == "@" else "right", "top", wrap_text=look.wraps, indent=1
        )
        if look.fill:
            fill, ink = COLOURS[look.fill]
            cell.fill, cell.font = PatternFill("solid", fgColor=fill), Font(name="Calibri", size=11, color=ink)
            cell.border = Border(_LINE, _LINE, _LINE, _LINE)
        return int(cell.style_id)

    def add_table(self, table: OutputTable, excel_name: str = "") -> None:
        """Add a table as a new sheet. With ``excel_name`` it is an Excel table, which formulas may name."""
        sheet: Worksheet = self.workbook.create_sheet(table.name)
        is_all_editable = all(field.is_editable for field in table.fields)
        looks, widths = [], []
        for at, field in enumerate(table.fields):
            stands_out = field.is_editable and not is_all_editable
            header = put(sheet, 1, at + 1, field.name, "editable header" if stands_out else "header")
            header.alignment = Alignment("left", "center", indent=1)
            header.comment = _comment(field.help) if field.help else None
            most = _MOST_PROSE_WIDTH if field.name in _PROSE else _MOST_WIDTH
            needed = _content_width(field) * 1.1 + 3
            # The filter's button takes three characters of the header.
            widths.append(max(min(needed, most), min(len(field.name) + 5.5, most), 14 if stands_out else _LEAST_WIDTH))
            looks.append(Look(field.number_format, "editable" if stands_out else "", needed > most))
            _format_column(sheet, at, field, widths[-1])
        body = _Rows(table, looks, widths, self._style)
        self._bodies.append((sheet, body))
        sheet.row_dimensions[1].height = 21
        sheet.freeze_panes = f"{column_letters(table.frozen_columns)}2"
        if excel_name:
            sheet.add_table(_excel_table(excel_name, table))
        else:
            sheet.auto_filter.ref = f"A1:{body.last_cell}"
        sheet.page_setup.orientation, sheet.print_title_rows = "landscape", "1:1"
        sheet.print_options.gridLines = True
        shown_width = sum(width for width, field in zip(widths, table.fields, strict=True) if not field.is_hidden)
        if (pages_wide := int(shown_width // _MOST_WIDTH_ON_A_PAGE) + 1) > 1 and table.frozen_columns:
            sheet.print_title_cols = f"A:{column_letters(table.frozen_columns - 1)}"
        fit_to_pages(sheet, pages_wide)

    def save(self, stream: BinaryIO) -> None:
        """Save the workbook with openpyxl, then copy it to the stream with each table's rows put in."""
        self.workbook.properties.creator = "tbatch"
        frame = io.BytesIO()
        self.workbook.save(frame)
        bodies = {sheet.path.lstrip("/"): body for sheet, body in self._bodies}
        with ZipFile(frame) as source, ZipFile(stream, "w", ZIP_DEFLATED, compresslevel=1) as target:
            for name in source.namelist():
                data = source.read(name)
                with target.open(name, "w") as entry:
                    if body := bodies.get(name):
                        head = data[: data.index(b"</row>") + len(b"</row>")]
                        entry.write(re.sub(rb'(?<=<dimension ref=")[^"]*', f"A1:{body.last_cell}".encode(), head))
                        _write_ahead(entry, body.blocks())
                        entry.write(data[data.index(b"</sheetData>") :])
                    else:
                        entry.write(self._with_results(data) if name.startswith("xl/worksheets/") else data)

    def _with_results(self, data: bytes) -> bytes:
        for formula, result in self.results.items():
            written = f"<f>{escape(formula)}</f>".encode()
            data = re.sub(re.escape(written) + rb"<v ?(/>|></v>)", written + f"<v>{result:.15g}</v>".encode(), data)
        return data
