"""A sheet's cells, placed as the user sees them: ``rows[0][0]`` is A1."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

from tbatch.model.limits import MOST_CELLS, MOST_COLUMNS, MOST_SHEET_ROWS
from tbatch.model.problems import TbatchError

Cell = str | float
"""A blank is ``""``. The subclasses of ``str`` below say more about where the text came from."""
Place = tuple[int, int]
"""The index of a row and of a column, each from 0."""


class Formatted(str):
    """A number as its format shows it: ``2%``, ``915 MHz``, ``007``. Its point is a decimal point."""


class NotANumber(str):
    """A date, a time or a truth value, as text."""


class Broken(str):
    """An error such as ``#DIV/0!``, or a formula with no stored result."""


class Span(NamedTuple):
    """A rectangle of cells. Indices start at 0, and both ends are included."""

    top: int
    left: int
    bottom: int
    right: int

    @property
    def corner(self) -> Place:
        return self.top, self.left

    @property
    def address(self) -> str:
        return f"{cell_address(*self.corner)}:{cell_address(self.bottom, self.right)}"


@dataclass
class Grid:
    """The values of one sheet."""

    rows: list[list[Cell]]
    """Rows may differ in length. Empty ones may all be one list, so replace a row to change it."""
    merges: list[Span] = field(default_factory=list)
    delimiter: str = ""
    """What separates a text file's cells. It is empty for a workbook."""
    guessed_encoding: str = ""
    """The code page of a text file, if it had to be inferred."""


@dataclass(frozen=True)
class Sheet:
    """A sheet whose cells are read only when ``read`` is called."""

    name: str
    """A text file or a DataFrame is one sheet with an empty name."""
    read: Callable[[], Grid]
    hidden: bool = False


ERROR_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
"""The errors of the binary formats, xls and xlsb, by their codes."""
_ERROR = re.compile(r"#[^\W\d][\w/¡ .]{1,12}[!?]|#N/[AD]|#NV|#{3,}|Err:\d+")
_ADDRESS = re.compile(r"\$?([A-Za-z]{1,3})\$?(\d+)")


def plain(value: Any) -> Cell:
    """Turn a value from calamine, xlrd or pandas into a cell."""
    if isinstance(value, bool):
        return NotANumber("TRUE" if value else "FALSE")
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return NotANumber(str(value).removesuffix(" 00:00:00"))
    if isinstance(value, int):
        return float(value) if abs(value) < 10**15 else str(value)
    return value if isinstance(value, float) else str(value)


def is_broken(cell: Cell) -> bool:
    """Whether a cell holds an error, or the text that a spreadsheet writes into a CSV file for one."""
    return isinstance(cell, Broken) or (isinstance(cell, str) and bool(_ERROR.fullmatch(cell.strip())))


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip(" \t\r\n\xa0\u200b\u202f\u3000\ufeff")


def as_text(cell: Cell) -> str:
    return str(cell) if isinstance(cell, str) else f"{cell:.15g}"


def distinct_cells(cells: Sequence[Cell]) -> tuple[list[Cell], list[int]]:
    """Return the distinct cells, and the index of each cell among them. A date or an error differs from equal text."""
    is_plain = set(map(type, cells)) <= {str, float}
    keys: Sequence[Any] = cells if is_plain else [(type(cell), cell) for cell in cells]
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    return list(numbers) if is_plain else [cell for _, cell in numbers], list(map(numbers.__getitem__, keys))


def column_letters(index: int) -> str:
    return (column_letters(index // 26 - 1) if index >= 26 else "") + chr(65 + index % 26)


@cache
def column_index(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters.upper()))) - 1


def cell_address(row: int, column: int) -> str:
    return f"{column_letters(column)}{row + 1}"


def position(address: str) -> Place:
    """Return the row and column index of an address: (16, 3) for ``D17``."""
    match = _ADDRESS.fullmatch(address)
    if not match:
        raise ValueError(f"{address!r} is not a cell address")
    return int(match[2]) - 1, column_index(match[1])


def span(cells: str) -> Span:
    """Return the rectangle of ``B2:D17``, of one cell, of the whole columns ``B:D`` or of the whole rows ``2:17``."""
    first, _, last = cells.replace("$", "").partition(":")
    if first.isalpha() and last.isalpha():
        first, last = f"{first}1", f"{last}{MOST_SHEET_ROWS}"
    elif first.isdigit() and last.isdigit():
        first, last = f"A{first}", f"XFD{last}"
    (top, left), (bottom, right) = position(first), position(last or first)
    return Span(min(top, bottom), min(left, right), max(top, bottom), max(left, right))


def check_extent(where: str, rows: int, columns: int) -> None:
    """Refuse a sheet that is too large to hold in memory. ``where`` names it in the message."""
    if columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise TbatchError(
            f"{where} has filled cells as far as {column_letters(columns - 1)}{rows}; the limit is "
            f"{MOST_COLUMNS} columns and {MOST_CELLS:,} cells. Delete any stray cell outside the table, or split it."
        )


PERCENT_FORMATS = {9: "0%", 10: "0.00%"}
"""The percent formats that every workbook has without listing them, by their numbers."""

_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]|([Ω°µ])')
_UNIT = re.compile(r"[kMG]?Hz|[fpnuµμm]?[HF]|[kM]?(?:\u03a9|\u2126|ohms?)|dB[cm]?|%", re.IGNORECASE)


class Format(NamedTuple):
    """A number format that changes what a cell says: a percentage, a unit or leading zeros."""

    power_of_ten: int = 0
    suffix: str = ""
    digits: int = 0
    """Leading zeros pad a whole number to this length."""

    def show(self, value: float) -> Formatted | float:
        """Return the number as the spreadsheet shows it, but with all its digits."""
        if self.digits:
            return Formatted(f"{value:0{self.digits}.0f}") if value == int(value) else value
        return Formatted(f"{value * 10.0**self.power_of_ten:.15g}{self.suffix}")


def number_format(code: str) -> Format | None:
    """Parse a format code such as ``0.0" MHz"``. Return None if it changes only the look of a number."""
    first = code.split(";")[0]
    if re.fullmatch(r"0{2,}", first):
        return Format(digits=len(first))
    bare = _LITERAL.sub("", first).strip()
    if "%" in bare:
        return Format(2, "%")
    literal = "".join("".join(groups) for groups in _LITERAL.findall(first)).strip()
    if _UNIT.fullmatch(literal):
        # Each trailing comma divides by a thousand: 0.0,," MHz" shows hertz as megahertz.
        return Format(-3 * (len(bare) - len(bare.rstrip(","))), f" {literal}")
    return None
