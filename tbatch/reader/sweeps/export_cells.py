"""Splits an export's lines into cells, and reads the numbers in them."""

import cmath
import csv
import math
import re
from collections.abc import Iterator

from tbatch.model.limits import MOST_COLUMNS
from tbatch.reader.sweeps.sweep_file import HZ_PER_UNIT

COMMENT_MARKS = "!#%/*"
_DELIMITERS = (";", "\t", "|", " ", ",")
_SIZE = r"(?:\d++(?:[.,]\d++|\.)?|[.,]\d++)(?:e[+-]?\d++)?"
_REAL = re.compile(rf"[+-]?{_SIZE}")
_WITH_HERTZ = re.compile(rf"([+-]?{_SIZE}) ?([kmgt]?hz)")
_RECTANGULAR = re.compile(rf"\(?([+-]?{_SIZE}) ?([+-]) ?(?:[ij]\*?({_SIZE})|({_SIZE})\*?[ij])\)?")
_POLAR = re.compile(rf"({_SIZE}) ?[/∠] ?([+-]?{_SIZE})°?")
_NO_VALUE = re.compile(r"|-+|n/a|[+-]?(?:nan(?:\(\w*\))?|inf(?:inity)?|1\.#\w+)")
_LONGEST_HEADER_CHARACTERS = 100_000


def cells_of(line: str, delimiter: str) -> list[str]:
    """Cells may keep spaces around them."""
    if '"' not in line or len(line) > _LONGEST_HEADER_CHARACTERS:
        return line.split(None if delimiter == " " else delimiter)
    return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))


def filled(cells: list[str]) -> int:
    """The count of cells up to the last one that is not blank."""
    return next((at + 1 for at in reversed(range(len(cells))) if cells[at].strip()), 0)


def number_in(cell: str) -> tuple[float | complex, bool] | None:
    """The value, NaN for none, and whether the cell gives it in hertz. None if the cell is text."""
    text = " ".join(cell.lower().split())
    if _REAL.fullmatch(text):
        return _real(text), False
    if found := _WITH_HERTZ.fullmatch(text):
        return _real(found[1]) * HZ_PER_UNIT[found[2]], True
    if found := _RECTANGULAR.fullmatch(text):
        return complex(_real(found[1]), _real(found[2] + (found[3] or found[4]))), False
    if (found := _POLAR.fullmatch(text)) and math.isfinite(_real(found[2])):
        return cmath.rect(_real(found[1]), math.radians(_real(found[2]))), False
    return (math.nan, False) if _NO_VALUE.fullmatch(text) else None


def _real(text: str) -> float:
    return float(text.replace(",", "."))


def delimiter_of(line: str) -> str | None:
    """The one that leaves the least that is not a number. None unless the line is a row of numbers."""
    shares = {}
    for delimiter in (mark for mark in _DELIMITERS if mark in line):
        cells = [cell for cell in cells_of(line, delimiter)[:MOST_COLUMNS] if cell.strip(" \t-")]
        count = sum(number_in(cell) is not None for cell in cells)
        if count >= 2 and 2 * count >= len(cells):
            shares[delimiter] = count / len(cells)
    return max(shares, key=shares.__getitem__, default=None)


def header_splits(line: str) -> Iterator[list[str]]:
    """The ways to read a line as headers. Its delimiter need not be the data's, and S(1,1) is one header."""
    line = line[:_LONGEST_HEADER_CHARACTERS].strip(" ").lstrip(COMMENT_MARKS + " ").rstrip("/ ")
    # Commas and spaces inside quotes, brackets or S1,1 are hidden while the line is split.
    hiding = str.maketrans(",; \t", "\1\2\3\3")
    showing = str.maketrans("\1\2\3", ",; ", '"')
    inside = r'"[^"]*"|\([^()]{0,80}\)|\[[^\[\]]{0,80}\]|\b[SZYszy]\d+(?:\(\d\))?,\d|/\w+,(?:dB|linear|degrees)\b'
    hidden = re.sub(inside, lambda found: found[0].translate(hiding), line)
    for delimiter in (";", "\t", ",", r"\|", r"\s{2,}", r"(?<![/\s])\s++(?![(\[/])"):
        cells = [cell.translate(showing).strip() for cell in re.split(delimiter, hidden, maxsplit=MOST_COLUMNS)]
        if len(cells) > 1:
            yield [cells[0].lstrip(COMMENT_MARKS + " "), *cells[1:]]
