"""Tells the sheets that people added to a workbook from tbatch's own, and keeps them."""

import io
import re
import warnings
from typing import TYPE_CHECKING
from zipfile import BadZipFile, ZipFile

from tbatch.model.errors import TbatchError
from tbatch.model.problems import Problem
from tbatch.model.units import listed
from tbatch.reader.tables.annotations import read_annotations
from tbatch.reader.tables.grid import Sheet, column_letters
from tbatch.rounds.saved.state import STATE_SHEET

if TYPE_CHECKING:
    from openpyxl import Workbook

OVERFLOW_SHEET = "Long cells"
OWN_SHEETS = (
    "Summary",
    "Ports",
    "BOM",
    "Problems",
    "Changes",
    "Retired",
    "Elements",
    "Networks",
    "Spec",
    OVERFLOW_SHEET,
    STATE_SHEET,
)
_OWN_NAMES = frozenset(name.lower() for name in OWN_SHEETS)
_OWN_HEADERS = {
    "changes": {"line_id", "change", "why"},
    "networks": {"position", "connection", "value_si"},
    "elements": {"element", "connection"},
    OVERFLOW_SHEET.lower(): {"sheet", "cell", "text"},
}
"""Of the sheets that not every workbook has, so that someone else may have taken the name."""
_ROWS_SEARCHED = 20
# Whole columns of the BOM are safe, since it keeps its order of columns.
_OWN_CELLS = re.compile(rf"(?i)Formula: .*\b(?!BOM!\$?[A-Z]+:)(?:{'|'.join(OWN_SHEETS)})'?!")


def is_added(sheet: Sheet, round: int) -> bool:
    name = sheet.name.strip().lower()
    if name in _OWN_HEADERS:
        return not any(_OWN_HEADERS[name] <= set(row) for row in sheet.read().rows[:_ROWS_SEARCHED])
    return name not in _OWN_NAMES or (name == "retired" and round == 1)


def shifting_formulas(data: bytes, added: list[Sheet]) -> list[Problem]:
    problems = []
    for sheet in added:
        notes = read_annotations(data, sheet.name).items()
        if cells := [f"{column_letters(at)}{row + 1}" for (row, at), note in notes if _OWN_CELLS.search(note)]:
            message = (
                f"{sheet.name}: the formulas in {listed(cells, 4)} point into sheets that are written anew, so their "
                "rows may have moved. Look lines up by line_id, in whole columns of the BOM."
            )
            problems.append(Problem("formula_may_shift", message, "warning", cell=cells[0], table=sheet.name))
    return problems


def added_workbook(data: bytes, names: list[str]) -> "Workbook":
    """An xlsx file without tbatch's sheets. One of the added ``names`` that is tbatch's too gets another."""
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about features of tbatch's own sheets, which are made anew
            workbook = load_workbook(io.BytesIO(data), rich_text=True)
    except Exception as error:
        raise TbatchError(
            f"The added sheets cannot be copied ({error}). Move them to a workbook of their own."
        ) from error
    for name in workbook.sheetnames:
        if name.strip().lower() in _OWN_NAMES:
            if name in names:
                workbook[name].title = f"{name.strip()} (added)"
            else:
                del workbook[name]
    return workbook


def is_xlsx(data: bytes) -> bool:
    """Whether openpyxl can open it."""
    try:
        with ZipFile(io.BytesIO(data)) as archive:
            return b"purl.oclc.org" not in archive.read("xl/workbook.xml")
    except (BadZipFile, KeyError):
        return False


def values_as_xlsx(sheets: list[Sheet]) -> bytes:
    """From other formats, an added sheet keeps its values but not its looks."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = Workbook()
    book.worksheets[0].title = "Summary"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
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
