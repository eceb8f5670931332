"""Reads the columns of numbers in an export: the tables in a CSV or text file, or the blocks of a CITIfile."""

import cmath
import csv
import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tbatch.model.arrays import Complexes, Floats
from tbatch.model.limits import MOST_COLUMNS, MOST_SWEEP_NOTES
from tbatch.reader.numbers import NUMBER, CellError, Marks, clean, decimal_marks, to_complex, to_float
from tbatch.reader.sweeps.headers import VARIATION, Quantity, frequency_scale, quantity_of
from tbatch.reader.sweeps.sweep_file import HZ_PER_UNIT, FormatError, lines_of

HOW_TO_NAME = (
    "Put a header such as 'Freq (Hz),S11 re,S11 im', 'Freq (MHz),S11 (dB),S11 (deg)' or 'Freq (MHz),R,X' above "
    "the numbers, or export a Touchstone file"
)
ONE_VARIATION = "Export only the one that you mean, or delete the others"


class Trace(NamedTuple):
    """One column of an export, with its frequencies."""

    header: str
    quantity: Quantity | None
    """None if the header is not understood."""
    freq_hz: Floats
    values: Floats | Complexes
    """One for each frequency, in the column's own unit. They are complex only if the cells are."""
    variation: str = ""
    """The values of a solver's variables, such as ``len='31mm'``."""
    fault: str = ""
    """The message about its first cell that is no number, which matters only if the column is used."""


_COMMENT_MARKS = "!#%/*"
_DELIMITERS = (";", "\t", "|", " ", ",")
_REAL = re.compile(rf"(?P<number>(?>{NUMBER})) ?(?P<unit>[kmgt]?hz)?")
_NO_VALUE = re.compile(r"|-+|n/a|[+-]?(?:nan(?:\(\w*\))?|inf(?:inity)?|1\.#\w+)")
_LONGEST_HEADER_CHARACTERS = 100_000


def _cells_of(line: str, delimiter: str) -> list[str]:
    """Split a line into cells, which may keep spaces around them."""
    if '"' not in line or len(line) > _LONGEST_HEADER_CHARACTERS:
        return line.split(None if delimiter == " " else delimiter)
    return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))


def _filled_width(cells: list[str]) -> int:
    """Count the cells up to the last one that is not blank."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def _number_in(cell: str) -> float | complex | None:
    """Return a cell's number, in Hz if it has a unit of frequency. It is NaN for a blank, and None for text."""
    text = clean(cell).lower()
    # A lone comma is taken as a decimal mark here. _Table.traces refuses a table that leaves this in doubt.
    marks: Marks = "point" if "." in text else "comma"
    try:
        if found := _REAL.fullmatch(text):
            return to_float(found["number"], marks) * HZ_PER_UNIT.get(found["unit"], 1.0)
        if _NO_VALUE.fullmatch(text):
            return math.nan
        return to_complex(text, marks)
    except CellError as error:
        return math.nan if error.reason == "out_of_range" else None


def _delimiter_of(line: str) -> str | None:
    """Return the delimiter that makes the largest share of cells numbers, or None if the line is no row of numbers."""
    shares = {}
    for delimiter in (mark for mark in _DELIMITERS if mark in line):
        cells = [cell for cell in _cells_of(line, delimiter)[:MOST_COLUMNS] if cell.strip(" \t-")]
        count = sum(_number_in(cell) is not None for cell in cells)
        if count >= 2 and 2 * count >= len(cells):
            shares[delimiter] = count / len(cells)
    return max(shares, key=shares.__getitem__, default=None)


def _header_splits(line: str) -> Iterator[list[str]]:
    """Yield each way to read a line as headers. Its delimiter need not be the data's, and S(1,1) is one header."""
    line = line[:_LONGEST_HEADER_CHARACTERS].strip(" ").lstrip(_COMMENT_MARKS + " ").rstrip("/ ")
    # Commas and spaces inside quotes, brackets or S1,1 are hidden while the line is split.
    hiding = str.maketrans(",; \t", "\1\2\3\3")
    showing = str.maketrans("\1\2\3", ",; ", '"')
    inside = r'"[^"]*"|\([^()]{0,80}\)|\[[^\[\]]{0,80}\]|\b[SZYszy]\d+(?:\(\d\))?,\d|/\w+,(?:dB|linear|degrees)\b'
    hidden = re.sub(inside, lambda found: found[0].translate(hiding), line)
    for delimiter in (";", "\t", ",", r"\|", r"\s{2,}", r"(?<![/\s])\s++(?![(\[/])"):
        cells = [cell.translate(showing).strip() for cell in re.split(delimiter, hidden, maxsplit=MOST_COLUMNS)]
        if len(cells) > 1:
            yield [cells[0].lstrip(_COMMENT_MARKS + " "), *cells[1:]]


_LINES_SEARCHED = 30
_MOST_UNNAMED_ROWS = 100
_LEAST_BARE_HZ = 1e5
"""As in a spec, a frequency with no unit is in hertz only if it is this large."""
_UNIT = re.compile(r"(?i)[(\[]?(?:in )?(?:[kmgt]?hz|db|deg\w*|°|rad\w*|[km]?(?:ohms?|Ω)|[mu]?s|u|-*)[)\]]?")
_ERROR_CELL = re.compile(r"#(?:N/A|[A-Z/0]+[!?])[,;\t]")
_TWO_MARKS = re.compile(r"[.,]\d++[.,]\d")
_GROUPED = re.compile(r"\s*[+-]?[1-9]\d{0,2},\d{3}\s*")


@dataclass
class _Table:
    """Collects the rows of numbers under one line of headers."""

    headers: list[str]
    delimiter: str
    notes: list[str]
    """The text since the table before."""
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    """The real part of every cell, row by row."""
    imaginary: "dict[int, array[float]]" = field(default_factory=dict)
    faults: dict[int, str] = field(default_factory=dict)
    in_hertz: Counter[int] = field(default_factory=Counter)
    """How many cells of each column carry a unit of frequency."""
    marks: set[str] = field(default_factory=set)
    """What ``_mark`` said of the cells."""

    def add(self, line: str, line_number: int) -> bool:
        """Add a line if it is a row of this table, and return whether it was."""
        cells, width, start = _cells_of(line, self.delimiter), len(self.headers), len(self.numbers)
        if len(cells) >= width and (len(cells) == width or _filled_width(cells) == width):
            try:  # most rows need no more than this
                self.numbers.extend(map(float, cells[:width]))
                self.marks.add("point" if "." in line else "none")
                return True
            except ValueError:
                del self.numbers[start:]
        values = list(map(_number_in, cells[: width + 1]))
        if not (len(cells) == width and cells[0][:1].isdigit()):
            is_number = [value is not None and not cmath.isnan(value) for value in values]
            if sum(is_number) < 2 and not is_number[0]:
                return False
        if not (filled := _filled_width(cells)) <= width <= len(cells):
            raise FormatError(f"line {line_number} has {filled} cells, and the header has {width}. Mend it")
        for at, (cell, value) in enumerate(zip(cells[:width], values, strict=False)):
            if value is None:
                self.faults.setdefault(at, f"{cell.strip()[:40]!r} in line {line_number} is not a number. Mend it")
            else:
                if "z" in cell or "Z" in cell:
                    self.in_hertz[at] += 1
                self.marks.add(_mark(cell))
            number = np.nan if value is None else value
            self.numbers.append(number.real)
            if isinstance(number, complex):
                column = self.imaginary.setdefault(at, array("d"))
                column.frombytes(bytes(8 * (start // width - len(column))))
                column.append(number.imag)
        return True

    def traces(self, all_notes: list[str]) -> Iterator[Trace]:
        """Yield the columns. Each goes with the nearest frequency column to its left, or else with the first."""
        if ("point" in self.marks and self.marks & {"comma", "grouped"}) or self.marks == {"grouped", "none"}:
            raise FormatError("its commas may be decimal marks or thousands separators. Write 1575.5, with no commas")
        rows = np.frombuffer(self.numbers).reshape(-1, len(self.headers))
        scales = {at: scale for at, text in enumerate(self.headers) if (scale := frequency_scale(text)) is not None}
        freq_hz = self._hertz(rows, min(scales), scales[min(scales)], all_notes)
        parameters = next((note for note in reversed(self.notes) if re.match(r"\W*Parameters = \{", note)), "")
        for at, header in enumerate(self.headers):
            if at in scales:
                freq_hz = freq_hz if at == min(scales) else self._hertz(rows, at, scales[at], all_notes)
                continue
            values = rows[:, at]
            if at in self.imaginary:
                values = values + 1j * np.pad(self.imaginary[at], (0, len(rows) - len(self.imaginary[at])))
            variation = "".join(VARIATION.split(header)[1:]) or parameters.partition("=")[2].strip()
            yield Trace(header, quantity_of(header), freq_hz, values, variation, self.faults.get(at, ""))

    def _hertz(self, rows: Floats, at: int, scale: float, notes: list[str]) -> Floats:
        """Return column ``at`` of the rows in Hz. Its unit is in its cells, its header (``scale``) or a note."""
        if at in self.faults or not np.isfinite(rows[:, at]).all() or at in self.imaginary:
            raise FormatError(self.faults.get(at, f"a row has no number under {self.headers[at]!r}. Mend it"))
        if self.in_hertz[at] == len(rows):
            scale = 1.0
        elif self.in_hertz[at]:
            raise FormatError("only some of its frequencies have a unit. Give one in each, or in the header alone")
        elif not scale:
            stated = re.search(r"(?i)freq\w*[ ._]units?\W{1,5}([kmg]?hz)", "\n".join(notes))
            if not stated and rows[:, at].max() < _LEAST_BARE_HZ:
                raise FormatError(f"{self.headers[at]!r} has no unit. Add one, as in 'Freq (MHz)'")
            scale = HZ_PER_UNIT[stated[1].lower()] if stated else 1.0
        return np.asarray(rows[:, at] * scale)


def _mark(cell: str) -> str:
    """Tell a cell's decimal mark: ``point``, ``comma``, ``none``, or ``grouped`` for the doubtful ``1,575``."""
    if _TWO_MARKS.search(cell):
        return "point" if decimal_marks(cell)["."] else "comma"
    if "." in cell:
        return "point"
    if "," in cell:
        return "grouped" if _GROUPED.fullmatch(cell) else "comma"
    return "none"


def table_traces(text: str) -> tuple[list[Trace], list[str]]:
    """Return the columns of every table in a file, and the notes: the lines of text around the tables."""
    tables: list[_Table] = []
    notes: list[str] = []
    unnamed: list[list[str]] = []
    seen = 0  # the notes that stand above the last row
    for line_number, line in enumerate(lines_of(text), 1):
        if not (opening := line.lstrip(' \t",;')[:1]):
            continue
        if opening not in _COMMENT_MARKS or _ERROR_CELL.match(line):
            if tables and seen == len(notes) and tables[-1].add(line, line_number):
                continue
            if delimiter := _delimiter_of(line):
                cells = _cells_of(line, delimiter)
                if len(cells) > MOST_COLUMNS or len(tables) > MOST_COLUMNS:
                    raise FormatError(f"it has more than {MOST_COLUMNS} columns or tables. Export only the port's")
                if headers := _headers(notes[seen:][-_LINES_SEARCHED:], cells):
                    tables.append(_Table(headers, delimiter, notes[seen:]))
                elif tables and not all(_is_remark(note) for note in notes[seen:]):
                    raise FormatError(f"the numbers in line {line_number} follow text that is no header. Remove it")
                if tables and tables[-1].add(line, line_number):
                    seen = len(notes)
                    continue
                unnamed.append(cells)
                if len(unnamed) > _MOST_UNNAMED_ROWS:
                    break
        notes.append(line)
        if len(notes) > MOST_SWEEP_NOTES:
            raise FormatError(f"it has more than {MOST_SWEEP_NOTES:,} lines that are not rows of numbers")
    if not tables or len(unnamed) > _MOST_UNNAMED_ROWS:
        raise FormatError(_why_no_table(unnamed))
    return [trace for table in tables for trace in table.traces(notes)], notes


def _is_remark(note: str) -> bool:
    """Whether a line is a comment, and not the quoted headers of another table."""
    return note.lstrip(' \t"')[0] in _COMMENT_MARKS and note.count('"') < 4


def _headers(notes: list[str], cells: list[str]) -> list[str]:
    """Find the headers of a row of ``cells`` among the lines above it, or return an empty list.

    The best line names a frequency and the most other columns. Of equally good lines the nearest is taken.
    """
    best: list[str] = []
    most = -1
    for note, below in reversed(list(zip(notes, [*notes[1:], ""], strict=False))):
        for split in _header_splits(note):
            headers = split[: _filled_width(split)]
            if not _filled_width(cells) <= len(headers) <= len(cells) or all(map(_UNIT.fullmatch, headers)):
                continue
            if all(frequency_scale(header) is None for header in headers):
                continue
            for units in _header_splits(below):
                if _filled_width(units) <= len(headers) <= len(units) and all(map(_UNIT.fullmatch, units)):
                    headers = list(map(_with_unit, headers, units))
                    break
            if all(frequency_scale(header) is None for header in headers):
                raise FormatError("its frequency has one unit in the header and another under it. Keep one")
            if (score := sum(quantity_of(header) is not None for header in headers)) > most:
                best, most = headers, score
    return best


def _with_unit(header: str, unit: str) -> str:
    unit = unit.strip("()[]-")
    return header if unit.lower() in re.findall(r"[^\W_]+", header.lower()) else f"{header} {unit}".strip()


def _why_no_table(rows: list[list[str]]) -> str:
    if not rows:
        return "it has no rows of numbers. Export the sweep as CSV, or as a Touchstone file"
    if _filled_width(rows[-1]) == 2:
        return f"it has one value for each frequency, so no phase, and no header that names them. {HOW_TO_NAME}"
    return f"no line names its {_filled_width(rows[-1])} columns, with a frequency among them. {HOW_TO_NAME}"


_CITI_PARTS = {"RI": ("re", "im"), "MAGANGLE": ("mag", "deg"), "DBANGLE": ("db", "deg"), "MAG": ("mag",), "DB": ("db",)}


@dataclass
class _CitiPackage:
    """One package of a CITIfile: a list of frequencies, then a block of numbers for each DATA line."""

    variables: list[tuple[str, int]] = field(default_factory=list)
    """The name of each swept variable, and its count of values."""
    lists: "list[array[float]]" = field(default_factory=list)
    """The values of each variable, or the start, stop and count of each segment if it is in ``segmented``."""
    segmented: set[int] = field(default_factory=set)
    names: list[tuple[str, str]] = field(default_factory=list)
    """The name and the format in each DATA line."""
    blocks: "list[array[float]]" = field(default_factory=list)

    def traces(self) -> Iterator[Trace]:
        if len(self.blocks) != len(self.names):
            raise FormatError(f"it has {len(self.names)} DATA lines and {len(self.blocks)} blocks; is it cut short?")
        for (name, form), block in zip(self.names, self.blocks, strict=True):
            at, parts = self._frequency_place(), _CITI_PARTS.get(form)
            if parts is None:
                raise FormatError(f"{name[:40]!r} is in the format {form[:40]!r}. Export it as RI")
            if not block or len(block) != self.variables[at][1] * len(parts):
                raise FormatError(f"{name[:40]!r} does not have the {self.variables[at][1]} points that VAR promises")
            freq_hz = self._hertz(at)
            for part, values in zip(parts, np.frombuffer(block).reshape(-1, len(parts)).T, strict=True):
                yield Trace(f"{name} {part}", quantity_of(f"{name} {part}"), freq_hz, values)

    def _frequency_place(self) -> int:
        at = next((at for at, (name, _) in enumerate(self.variables) if name.upper().startswith("FREQ")), None)
        if at is None or at >= len(self.lists):
            raise FormatError("it does not list its frequencies. Export it with VAR FREQ and a VAR_LIST")
        if swept := [name for place, (name, count) in enumerate(self.variables) if place != at and count > 1]:
            raise FormatError(f"it holds several variations of {swept[0][:40]!r}. {ONE_VARIATION}")
        return at

    def _hertz(self, at: int) -> Floats:
        values, count = np.frombuffer(self.lists[at]), self.variables[at][1]
        if at not in self.segmented and len(values) == count:
            return values
        if at in self.segmented and len(values) % 3 == 0:
            counts = values[2::3]
            if counts.sum() == count and (counts >= 1).all() and (counts % 1 == 0).all():
                return np.concatenate([np.linspace(low, high, int(n)) for low, high, n in values.reshape(-1, 3)])
        raise FormatError(f"it does not list the {count} frequencies that VAR promises")


def citi_traces(text: str) -> tuple[list[Trace], list[str]]:
    """Return a trace for each part of each array in a CITIfile, and the lines that are not numbers."""
    packages, notes = [_CitiPackage()], []
    target: array[float] | None = None
    for line_number, line in enumerate(lines_of(text), 1):
        if not (words := line.replace(",", " ").split()):
            continue
        keyword, package = words[0].upper(), packages[-1]
        try:
            if target is not None and not keyword.endswith("END") and keyword[0] not in "!#":
                target.extend(map(float, words[1:] if keyword == "SEG" else words))
                continue
            if keyword.endswith("END"):
                target = None
            elif keyword == "CITIFILE":
                packages.append(_CitiPackage())
            elif keyword == "VAR":
                package.variables.append((words[1], int(words[3])))
            elif keyword == "DATA":
                name, form = line.split(maxsplit=1)[1].rsplit(maxsplit=1)
                package.names.append((name, form.upper()))
            elif keyword in ("BEGIN", "VAR_LIST_BEGIN", "SEG_LIST_BEGIN"):
                if keyword == "SEG_LIST_BEGIN":
                    package.segmented.add(len(package.lists))
                (package.blocks if keyword == "BEGIN" else package.lists).append(target := array("d"))
        except (ValueError, IndexError):
            raise FormatError(f"line {line_number}, {line[:40]!r}, is not as a CITIfile has it. Mend it") from None
        notes.append(line)
        if len(notes) > MOST_SWEEP_NOTES:
            raise FormatError(f"it has more than {MOST_SWEEP_NOTES:,} lines that are not numbers")
    if target is not None:
        raise FormatError("its last block has no END; is it cut short?")
    return [trace for package in packages for trace in package.traces()], notes
