"""Tells the sheets that people added to a workbook from tbatch's own, and keeps them."""

import io
import re
import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

from tbatch.model.problems import TbatchError
from tbatch.reader.tables.grid import Sheet, cell_address, span
from tbatch.reader.tables.markup import Validation
from tbatch.reader.tables.scanners import Archive, XlsxScanner
from tbatch.rounds.schema import STATE_SHEET

if TYPE_CHECKING:
    from openpyxl import Workbook

OVERFLOW_SHEET = "Long cells"
_TABLE_SHEETS = ("Ports", "BOM", "Problems", "Changes", "Retired", "Elements", "Amplifiers", "Networks", "Spec")
OWN_SHEETS = ("Summary", *_TABLE_SHEETS, OVERFLOW_SHEET, STATE_SHEET)
_OWN_NAMES = frozenset(name.lower() for name in OWN_SHEETS)
_OWN_HEADERS = {
    "changes": {"line_id", "change", "why"},
    "networks": {"position", "connection", "value_si"},
    "amplifiers": {"amplifier", "gain_built_db"},
    "elements": {"element", "connection"},
    OVERFLOW_SHEET.lower(): {"sheet", "cell", "text"},
}
"""Headers by which tbatch knows its optional sheets. Where one was not written, someone may have used its name."""
ROWS_SEARCHED = 20
"""How far down one of tbatch's sheets its header is looked for."""
_RANGE_TAG = re.compile(rb"""(<(?:\w+:)?(mergeCell|hyperlink|comment)\s[^>]*?(?<=\s)ref\s*=\s*["'])([^"']*:[^"']*)""")


def is_added(sheet: Sheet, round: int) -> bool:
    """Whether a person added this sheet to the workbook of this round."""
    name = sheet.name.strip().lower()
    if name in _OWN_HEADERS:
        return not any(_OWN_HEADERS[name] <= set(row) for row in sheet.read().rows[:ROWS_SEARCHED])
    return name not in _OWN_NAMES or (name == "retired" and round == 1)


class Additions(NamedTuple):
    """A returned xlsx file, and what people added to it that the next workbook keeps."""

    xlsx: bytes
    sheets: list[str]
    """The names of those in the file that someone added."""
    tables: dict[str, str]
    """The name of the Excel table that someone made of one of tbatch's sheets, by sheet."""
    validations: dict[str, list[Validation]]
    """The dropdowns and input rules that openpyxl does not read, by sheet."""


def added_workbook(additions: Additions) -> "Workbook":
    """Open the file without tbatch's sheets. An added sheet that has one of their names is renamed."""
    from openpyxl.workbook.properties import CalcProperties
    from openpyxl.workbook.views import BookView
    from openpyxl.worksheet.datavalidation import DataValidation

    try:
        with warnings.catch_warnings(action="ignore"):  # about what it drops, which Problems names
            workbook = _loaded(additions.xlsx)
        for name, rules in additions.validations.items():
            for rule in rules:
                settings: dict[str, Any] = {
                    key: text for key, text in rule.settings.items() if key in DataValidation.__attrs__
                }
                settings |= zip(("formula1", "formula2"), rule.formulas, strict=False)
                workbook[name].add_data_validation(DataValidation(sqref=rule.cells, **settings))
    except Exception as error:
        raise TbatchError(
            f"The added sheets cannot be copied ({error}). Move them to a workbook of their own."
        ) from error
    for name in workbook.sheetnames:
        if name.strip().lower() in _OWN_NAMES:
            if name in additions.sheets:
                workbook[name].title = f"{name.strip()} (added)"
            else:
                del workbook[name]
    # A file may leave these out, and the writer needs them.
    workbook.calculation = workbook.calculation or CalcProperties()
    workbook.views = workbook.views or [BookView()]
    return workbook


def _loaded(xlsx: bytes) -> "Workbook":
    """Open a file with openpyxl, at a cost that does not grow with the size of its ranges.

    openpyxl makes an object for each cell under a merge, a link or a comment, and a whole column has a million. So it
    is shown only the first cell of each range, and merges and links get their ranges back afterwards.
    """
    from openpyxl import load_workbook
    from openpyxl.worksheet.cell_range import MultiCellRange

    archive = Archive(xlsx)
    narrowed = {name: _RANGE_TAG.sub(_cut_to_first_cell, archive.read(name)) for name in archive.namelist()}
    workbook = load_workbook(archive.repacked(narrowed), rich_text=True)
    scanner = XlsxScanner(archive)
    for sheet in workbook.worksheets:
        tags = _RANGE_TAG.findall(archive.part(scanner.sheet_part(sheet.title)))
        ranges = [(kind, span(cells.decode())) for _, kind, cells in tags]
        sheet.merged_cells = MultiCellRange(" ".join(cells.address for kind, cells in ranges if kind == b"mergeCell"))
        for kind, cells in ranges:
            if kind == b"hyperlink":
                sheet[cell_address(*cells.corner)].hyperlink.ref = cells.address
    return workbook


def _cut_to_first_cell(tag: re.Match[bytes]) -> bytes:
    return tag[1] + cell_address(*span(tag[3].decode()).corner).encode()


def values_as_xlsx(sheets: list[Sheet]) -> bytes:
    """Copy the sheets of another format into an xlsx file. They keep their values but not their looks."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = Workbook()
    book.worksheets[0].title = "Summary"
    with warnings.catch_warnings(action="ignore"):
        for sheet in sheets:
            copy = book.create_sheet(sheet.name)
            for number, row in enumerate(sheet.read().rows, 1):
                for column, value in enumerate(row, 1):
                    if isinstance(value, str) and value:
                        copy.cell(number, column, ILLEGAL_CHARACTERS_RE.sub("", value)).data_type = "s"
                    elif value != "":
                        copy.cell(number, column, value)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()
