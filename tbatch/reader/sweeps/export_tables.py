"""Finds the tables of numbers in a CSV or text export, and the header above each."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.limits import MOST_COLUMNS, MOST_SWEEP_NOTES
from tbatch.reader.sweeps.export_cells import COMMENT_MARKS, cells_of, delimiter_of, filled, header_splits, number_in
from tbatch.reader.sweeps.export_headers import VARIATION, frequency_scale, quantity_of
from tbatch.reader.sweeps.lines import FormatError, lines_of
from tbatch.reader.sweeps.sweep_file import HZ_PER_UNIT
from tbatch.reader.sweeps.traces import HOW_TO_NAME, Trace

_LINES_SEARCHED = 30
_MOST_UNNAMED_ROWS = 100
_LEAST_BARE_HZ = 1e5
"""As in a spec, a frequency with no unit is in hertz only if it is this large."""
_UNIT = re.compile(r"(?i)[(\[]?(?:in )?(?:[kmgt]?hz|db|deg\w*|°|rad\w*|[km]?(?:ohms?|Ω)|[mu]?s|u|-*)[)\]]?")
_ERROR_CELL = re.compile(r"#(?:N/A|[A-Z/0]+[!?])[,;\t]")
_GROUPED = re.compile(r"\s*[+-]?[1-9]\d{0,2},\d{3}\s*")


@dataclass
class _Table:
    headers: list[str]
    delimiter: str
    notes: list[str]
    """The text since the table before."""
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    imaginary: "dict[int, array[float]]" = field(default_factory=dict)
    faults: dict[int, str] = field(default_factory=dict)
    in_hertz: Counter[int] = field(default_factory=Counter)
    marks: set[str] = field(default_factory=set)

    def add(self, line: str, line_number: int) -> bool:
        """Whether the line was a row of this table."""
        cells, width, start = cells_of(line, self.delimiter), len(self.headers), len(self.numbers)
        if len(cells) >= width and (len(cells) == width or filled(cells) == width):
            try:
                self.numbers.extend(map(float, cells[:width]))
                self.marks.add("point" if "." in line else "none")
                return True
            except ValueError:
                del self.numbers[start:]
        values = [number_in(cell) for cell in cells[: width + 1]]
        is_number = [bool(value and value[0] == value[0]) for value in values]
        if sum(is_number) < 2 and not is_number[0] and not (len(cells) == width and cells[0][:1].isdigit()):
            return False
        if not filled(cells) <= width <= len(cells):
            raise FormatError(f"line {line_number} has {filled(cells)} cells, and the header has {width}. Mend it")
        for at, (cell, value) in enumerate(zip(cells[:width], values, strict=False)):
            if value is None:
                self.faults.setdefault(at, f"{cell.strip()[:40]!r} in line {line_number} is not a number. Mend it")
            else:
                self.in_hertz[at] += value[1]
                self.marks.add(_mark(cell))
            number = np.nan if value is None else value[0]
            self.numbers.append(number.real)
            if isinstance(number, complex):
                column = self.imaginary.setdefault(at, array("d"))
                column.frombytes(bytes(8 * (start // width - len(column))))
                column.append(number.imag)
        return True

    def traces(self, all_notes: list[str]) -> Iterator[Trace]:
        """Each column goes with the nearest frequency column to its left, or else with the first."""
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

    def _hertz(self, rows: Array, at: int, scale: float, notes: list[str]) -> Array:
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
    return "point" if "." in cell else "grouped" if _GROUPED.fullmatch(cell) else "comma" if "," in cell else "none"


def table_traces(text: str) -> tuple[list[Trace], list[str]]:
    """The columns of every table, and the lines of text around them."""
    tables: list[_Table] = []
    notes: list[str] = []
    unnamed: list[list[str]] = []
    seen = 0  # the notes that stand above the last row
    for line_number, line in enumerate(lines_of(text), 1):
        if not (opening := line.lstrip(' \t",;')[:1]):
            continue
        if opening not in COMMENT_MARKS or _ERROR_CELL.match(line):
            if tables and seen == len(notes) and tables[-1].add(line, line_number):
                continue
            if delimiter := delimiter_of(line):
                cells = cells_of(line, delimiter)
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
    """A comment that does not open another table."""
    return note.lstrip(' \t"')[0] in COMMENT_MARKS and note.count('"') < 4


def _headers(notes: list[str], cells: list[str]) -> list[str]:
    """The line above a row that names a frequency and the most other columns; the nearest of equals."""
    best: list[str] = []
    most = -1
    for note, below in reversed(list(zip(notes, [*notes[1:], ""], strict=False))):
        for split in header_splits(note):
            headers = split[: filled(split)]
            if not filled(cells) <= len(headers) <= len(cells) or all(map(_UNIT.fullmatch, headers)):
                continue
            if all(frequency_scale(header) is None for header in headers):
                continue
            for units in header_splits(below):
                if filled(units) <= len(headers) <= len(units) and all(map(_UNIT.fullmatch, units)):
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
    if filled(rows[-1]) == 2:
        return f"it has one value for each frequency, so no phase, and no header that names them. {HOW_TO_NAME}"
    return f"no line names its {filled(rows[-1])} columns, with a frequency among them. {HOW_TO_NAME}"
