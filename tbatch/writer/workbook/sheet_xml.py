"""A table's rows as worksheet XML.

openpyxl builds the workbook around them. It is some twenty times slower at the rows themselves, and it
cannot store a formula together with its result.
"""

import datetime
import math
import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from tbatch.model.arrays import Array
from tbatch.reader.tables.findings import ERROR_CODES
from tbatch.reader.tables.grid import Broken, Cell, Formatted, NotANumber, column_letters
from tbatch.writer.tables.fields import Field, OutputTable

_BLOCK_ROWS = 2000
_LINE_POINTS = 15
_DAY_ZERO = datetime.datetime(1899, 12, 30)
_MOST_WRAPPED_CHARACTERS = 700
"""A longer cell would make its row taller than the window."""
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_WITH_UNIT = re.compile(r"(-?\d+(?:\.\d+)?)(%| [^\s\"]+)")
_FILLS = {"ok": "good", "miss": "doubtful", "rejected": "bad", "warning": "doubtful", "error": "bad"}
_FILLS |= {"new": "good", "changed": "doubtful"}


class Look(NamedTuple):
    number_format: str = "General"
    fill: str = ""
    wraps: bool = False
    is_text: bool = False


Styles = Callable[[Look], int]
"""Gives the workbook's number for a look."""


def storable(text: str) -> str:
    """Characters that XML cannot hold, in the escapes that spreadsheets read back."""
    if text.isprintable() and "_x" not in text:
        return text
    return _UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)


def _text_xml(text: str) -> str:
    text = storable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return f' t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'


def _typed(cell: str) -> tuple[str, str] | None:
    """The number format and XML that give a date, a percentage or an error its own type back."""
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


class _Column:
    def __init__(self, at: int, field: Field, styles: Styles, look: Look) -> None:
        self._letters, self._field, self._styles, self._look = column_letters(at), field, styles, look
        self._shows_status = (
            field.name.partition("_")[0] in ("status", "severity", "round") and field.number_format == "@"
        )
        self._style, self._text_style = styles(look), styles(look._replace(is_text=True))
        self._short_style = styles(look._replace(fill="bad")) if field.name.endswith("margin_db") else None
        # Every style must be known before the workbook is saved, which is before the rows are written.
        self._tails = [] if isinstance(field.cells, np.ndarray) else self._all_tails()

    def _all_tails(self) -> list[str]:
        """What follows each cell's address. Empty if the cell need not be written."""
        cells, look = self._field.cells, self._look
        as_number = look._replace(number_format="General", is_text=True) if look.number_format == "@" else look
        opening = f' s="{self._styles(as_number)}"><v>'
        plain = {cell: self._text_tail(cell) for cell in {cell for cell in cells if type(cell) is str}}

        def other(cell: Cell) -> str:
            if isinstance(cell, str):
                return self._text_tail(cell)
            return f"{opening}{cell!r}</v></c>" if math.isfinite(cell) else self._text_tail(str(cell))

        return [plain[cell] if type(cell) is str else other(cell) for cell in cells]

    def _text_tail(self, text: str) -> str:
        if not text:
            return f' s="{self._style}"/>' if self._look.fill else ""
        if type(text) is not str and (typed := _typed(text)):
            return f' s="{self._styles(self._look._replace(number_format=typed[0]))}"{typed[1]}'
        style = self._text_style
        if self._shows_status and text in _FILLS:
            style = self._styles(self._look._replace(fill=_FILLS[text]))
        elif len(text) > _MOST_WRAPPED_CHARACTERS:
            style = self._styles(self._look._replace(wraps=False, is_text=True))
        return f' s="{style}"{_text_xml(text)}'

    def cells(self, start: int, rows: list[str]) -> list[str]:
        field, stop, opening = self._field, start + len(rows), f'<c r="{self._letters}'
        if field.formula:
            return [
                f'{opening}{row}" s="{self._style}"' + ("" if text else ' t="str"')
                + f"><f>{field.formula.format(row=row)}</f><v>{text}</v></c>"
                for row, text in zip(rows, field.texts[start:stop], strict=True)
            ]  # fmt: skip
        if self._tails:
            return [
                f'{opening}{row}"{tail}' if tail else ""
                for row, tail in zip(rows, self._tails[start:stop], strict=True)
            ]
        usual = f'" s="{self._style}"><v>'
        negative = usual if self._short_style is None else f'" s="{self._short_style}"><v>'
        return [
            f"{opening}{row}{negative if text[0] == '-' else usual}{text}</v></c>" if text else ""
            for row, text in zip(rows, field.texts[start:stop], strict=True)
        ]


def _lines_needed(table: OutputTable, looks: list[Look], widths: list[float]) -> Array:
    """Not every viewer makes a row as tall as its wrapped text."""
    lines = np.ones(len(table), int)
    for field, look, width in zip(table.fields, looks, widths, strict=True):
        if look.wraps:
            lengths = np.fromiter(map(len, field.texts), int, len(table))
            lengths[lengths > _MOST_WRAPPED_CHARACTERS] = 0
            lines = np.maximum(lines, np.ceil(lengths / (width - 3)).astype(int))
    return lines


class Body:
    """The rows under a table's header."""

    def __init__(self, table: OutputTable, looks: list[Look], widths: list[float], styles: Styles) -> None:
        self._lines = _lines_needed(table, looks, widths)
        self.row_count, self.last_cell = len(table), f"{column_letters(len(table.fields) - 1)}{len(table) + 1}"
        self._columns = [
            _Column(at, field, styles, look) for at, (field, look) in enumerate(zip(table.fields, looks, strict=True))
        ]

    def blocks(self) -> Iterator[bytes]:
        for start in range(0, self.row_count, _BLOCK_ROWS):
            rows = [str(index + 2) for index in range(start, min(start + _BLOCK_ROWS, self.row_count))]
            columns = [column.cells(start, rows) for column in self._columns]
            openings = [
                f'<row r="{row}" ht="{lines * _LINE_POINTS}" customHeight="1">' if lines > 1 else f'<row r="{row}">'
                for row, lines in zip(rows, self._lines[start : start + _BLOCK_ROWS].tolist(), strict=True)
            ]
            cells = zip(openings, *columns, ["</row>"] * len(rows), strict=True)
            yield "".join(chain.from_iterable(cells)).encode()
