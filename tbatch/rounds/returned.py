"""Opens what came back from purchasing: a workbook, or ``bom.csv`` with its folder."""

import io
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from tbatch.bom.columns import BOM_COLUMNS
from tbatch.errors import TbatchError
from tbatch.limits import MOST_UNPACKED_BYTES
from tbatch.reader.annotations import Annotations, read_annotations
from tbatch.reader.files import read_bytes
from tbatch.reader.grid import Sheet, as_text
from tbatch.rounds.state import STATE_FILE, STATE_SHEET, State, from_pieces, load
from tbatch.validator.finder import Finder
from tbatch.validator.headers import Meaning, Vocabulary, key
from tbatch.validator.layout import Header
from tbatch.validator.table import Table

OVERFLOW_SHEET = "Long cells"
OWN_SHEETS = (
    "Summary",
    "Ports",
    "BOM",
    "Problems",
    "Changes",
    "Retired",
    "Elements",
    "Spec",
    OVERFLOW_SHEET,
    STATE_SHEET,
)


class _OwnHeaders(Vocabulary):
    """tbatch wrote these headers, so any other is a column that someone added: "Price (EUR)", say."""

    def meanings(self, text: str) -> list[Meaning]:
        return [
            Meaning(name) for name in self.columns if key(name) == re.sub("(?<=^unitprice)(usd|eur)$", "", key(text))
        ]


def _lacks(header: Header) -> str:
    return "" if "line_id" in header.columns else "It needs its line_id column, which ties each edit to its part."


_BOM_FINDER = Finder(_OwnHeaders(BOM_COLUMNS), "BOM lines", _lacks)


@dataclass
class Returned:
    state: State
    bom: Table
    retired: Table | None
    sheets: dict[str, Sheet] = field(default_factory=dict)
    """By lower-case name. Empty for a CSV file."""
    annotations: dict[str, Annotations] = field(default_factory=dict)
    workbook: bytes = b""
    """Kept if it has sheets that someone added."""
    paths: list[Path] = field(default_factory=list)


def open_returned(path: Path) -> Returned:
    if path.is_dir():
        raise TbatchError(f"{path} is a folder. Name the file that was edited: design.xlsx or bom.csv.")
    sheets = _BOM_FINDER.sheets(path)
    by_name = {sheet.name.strip().lower(): sheet for sheet in sheets}
    if STATE_SHEET in by_name:
        return _from_workbook(path, by_name)
    if len(sheets) > 1:
        raise TbatchError(
            f"{path.name} lacks the hidden sheet {STATE_SHEET}, so it is not a whole design.xlsx. Use the "
            "workbook that tbatch wrote; a spec goes to `tbatch run`."
        )
    bom = _BOM_FINDER.table(sheets[0], path.name, "BOM")
    saved, retired_path = path.with_name(STATE_FILE), path.with_name("retired.csv")
    if not saved.exists():
        raise TbatchError(f"{path.name} needs the rest of its folder: {STATE_FILE} is not beside it.")
    state = load(read_bytes(saved, MOST_UNPACKED_BYTES), STATE_FILE)
    if bom.place("retired_because") is not None:
        raise TbatchError(f"{path.name} holds retired lines. Name bom.csv; the retired.csv beside it is read too.")
    retired = None
    if retired_path.exists():
        retired = _BOM_FINDER.table(_BOM_FINDER.sheets(retired_path)[0], retired_path.name, "Retired")
    return Returned(state, bom, retired, paths=[path, saved, retired_path])


def _from_workbook(path: Path, sheets: dict[str, Sheet]) -> Returned:
    pieces = [as_text(row[0]) for row in sheets[STATE_SHEET].read().rows[2:] if row]
    state = load(from_pieces(pieces, path.name), path.name)
    if "bom" not in sheets:
        raise TbatchError(f"{path.name} has no sheet BOM. If it was renamed, give it its name back.")
    bom = _BOM_FINDER.table(sheets["bom"], path.name, "BOM")
    retired = _BOM_FINDER.table(sheets["retired"], path.name, "Retired") if "retired" in sheets else None
    returned = Returned(state, bom, retired, sheets, paths=[path])
    data = read_bytes(path)
    added = [sheet.name for name, sheet in sheets.items() if name not in map(str.lower, OWN_SHEETS)]
    if _is_xlsx(data):
        tables = [table for table in (bom, retired) if table is not None]
        returned.annotations = {table.name: read_annotations(data, table.sheet) for table in tables}
        returned.workbook = data if added else b""
    elif added:
        returned.workbook = _values_as_xlsx([sheets[name.strip().lower()] for name in added])
    return returned


def _is_xlsx(data: bytes) -> bool:
    """Whether openpyxl can open it."""
    try:
        with ZipFile(io.BytesIO(data)) as archive:
            return b"purl.oclc.org" not in archive.read("xl/workbook.xml")
    except (BadZipFile, KeyError):
        return False


def _values_as_xlsx(sheets: list[Sheet]) -> bytes:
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
