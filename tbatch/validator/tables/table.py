"""A table that has been found on a sheet: its headings, and its rows with their positions."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from tbatch.model.problems import Problem, Severity
from tbatch.reader.numbers import CellError, Marks
from tbatch.reader.tables.grid import Cell, as_text, column_letters, distinct_cells
from tbatch.validator.cells.quantities import Context
from tbatch.validator.tables.headers import Column
from tbatch.validator.tables.polar import POLAR_COLUMNS, angle_place, is_magnitude, polar_cell


class Heading(NamedTuple):
    """One column of a table as it stands on the sheet."""

    at: int
    """The index of its column on the sheet, from 0."""
    text: str
    column: str = ""
    """The name of the Column that it means; empty if tbatch does not read it."""
    unit: str = ""


@dataclass
class Table:
    """The cells under a header, column by column. A row's ``index`` counts from 0 within the table."""

    name: str
    """The name under which its problems are listed."""
    sheet: str
    header_row: int
    headings: list[Heading]
    row_numbers: list[int]
    cells: list[list[Cell]]
    """One list for each heading, with one cell for each of ``row_numbers``."""
    marks: Marks = "unknown"
    problems: list[Problem] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def place(self, column: str) -> int | None:
        """Return a column's index in ``headings`` and ``cells``, or None if the table lacks it."""
        return next((at for at, heading in enumerate(self.headings) if column and heading.column == column), None)

    def cell(self, index: int, column: str) -> Cell:
        place = self.place(column)
        return "" if place is None else self.cells[place][index]

    def address(self, index: int, column: str) -> str:
        """Return a cell's address on the sheet, such as ``D7``; empty if the table lacks the column."""
        place = self.place(column)
        return "" if place is None else f"{column_letters(self.headings[place].at)}{self.row_numbers[index]}"

    def carried(self) -> Iterator[tuple[Heading, list[Cell]]]:
        """Yield the columns that tbatch does not read, but copies to its outputs, with their cells."""
        return (pair for pair in zip(self.headings, self.cells, strict=True) if not pair[0].column)

    def values(self, column: Column) -> list[Any]:
        """Return each row's value as ``Column.read`` gives it, or else the CellError.

        Equal cells are read once, and so share one object.
        """
        place = self.place(column.name)
        if place is None:
            return [None] * len(self)
        context = Context(self.headings[place].unit, self.marks)
        if column.name.startswith(POLAR_COLUMNS):
            header, angle_at = self.headings[place].text, angle_place([each.text for each in self.headings], place)
            if angle_at is not None or is_magnitude(header):
                angle_header = "" if angle_at is None else self.headings[angle_at].text
                angles = [""] * len(self) if angle_at is None else self.cells[angle_at]

                def read_polar(size: Cell, angle: Cell) -> Any:
                    return column.read(polar_cell(size, header, angle, angle_header, self.marks), context)

                return [_or_error(read_polar, *pair) for pair in zip(self.cells[place], angles, strict=True)]
        cells, numbers = distinct_cells(self.cells[place])
        values = [_or_error(column.read, cell, context) for cell in cells]
        return [values[number] for number in numbers]

    def problem(
        self, index: int, column: str, reason: str, message: str, severity: Severity = "error", port: str = ""
    ) -> Problem:
        cell, value = self.address(index, column), as_text(self.cell(index, column))
        return Problem(reason, message, severity, self.row_numbers[index], port, column, cell, value, self.name)

    def subject(self, index: int, column: str) -> str:
        """Return the opening of a message about one cell: ``z_load '-5+j20' in D7``."""
        typed = " ".join(as_text(self.cell(index, column)).split())
        if not typed:
            return column
        return f"{column} '{typed if len(typed) <= 60 else typed[:57] + '...'}' in {self.address(index, column)}"


def _or_error(read: Callable[..., Any], *arguments: object) -> Any:
    try:
        return read(*arguments)
    except CellError as error:
        return error.with_traceback(None)
