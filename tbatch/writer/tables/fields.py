"""The table from which every output format starts, and its two plain forms: a CSV file and a DataFrame."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

import numpy as np

from tbatch.model.arrays import Floats, Indices
from tbatch.reader.tables.grid import Cell, as_text, distinct_cells
from tbatch.reader.tables.text import defuse

if TYPE_CHECKING:
    import pandas as pd

RESULT_DIGITS, INPUT_DIGITS = 7, 12
"""Significant digits of a calculated number, and of one that is echoed from the spec."""
_ROWS_AT_ONCE = 2000


class Coded(NamedTuple):
    """A column as its distinct cells, so that a format need convert each of them only once."""

    cells: Floats | list[Cell]
    texts: list[str]
    """The text of each distinct cell."""
    codes: Indices
    """For each row, the index of its cell."""

    def by_row(self, texts: Iterable[str]) -> list[str]:
        """Expand one text for each distinct cell to one for each row."""
        by_row: list[str] = np.fromiter(texts, object, len(self.texts))[self.codes].tolist()
        return by_row


@dataclass
class Field:
    """One column of an output table: its cells, the note on its header, and how a workbook shows it."""

    name: str
    cells: Floats | Sequence[Cell]
    """An array holds numbers, with NaN for a blank."""
    help: str = ""
    number_format: str = "General"
    """As Excel spells it: ``@`` makes a column of text."""
    digits: int = RESULT_DIGITS
    is_editable: bool = False
    is_hidden: bool = False
    """Whether a workbook hides the column. Its cells are written all the same."""
    choices: tuple[str, ...] = ()
    formula: str = ""
    """An Excel formula, with ``{row}`` for the row's number. The cells are its results."""
    comments: dict[int, str] = field(default_factory=dict)
    """Comments on single cells, by the index of the row."""

    @cached_property
    def coded(self) -> Coded:
        if isinstance(self.cells, np.ndarray):
            values, codes = np.unique(self.cells + 0.0, return_inverse=True)  # adding 0 turns -0 into 0
            finite, pattern = np.isfinite(values), f"%.{self.digits}g"
            texts = np.full(len(values), "", object)
            # Formatting all the numbers in one call is several times as fast as one call each.
            texts[finite] = (f"{pattern} " * finite.sum() % tuple(values[finite].tolist())).split()
            return Coded(values, texts.tolist(), codes)
        cells, numbers = distinct_cells(self.cells)
        return Coded(cells, [cell if type(cell) is str else as_text(cell) for cell in cells], np.array(numbers, int))

    @cached_property
    def texts(self) -> Sequence[str]:
        return self.coded.by_row(self.coded.texts)

    @cached_property
    def longest(self) -> int:
        """The length of the longest text."""
        return max(map(len, self.coded.texts), default=0)

    def series(self) -> Any:
        """Return the column as a pandas Series: of numbers, of text, or of objects where it holds both."""
        import pandas as pd

        cells = self.cells
        if isinstance(cells, np.ndarray):
            return pd.Series(cells if cells.dtype.kind == "i" else np.where(np.isfinite(cells), cells, np.nan))
        numbers = [cell for cell in cells if not isinstance(cell, str)]
        if self.number_format == "@" or (not numbers and self.number_format == "General"):
            return pd.Series(self.texts, dtype=str)
        if len(numbers) < len(cells) - self.texts.count(""):
            return pd.Series([str(cell) if isinstance(cell, str) else cell for cell in cells], dtype=object)
        series = pd.Series([np.nan if isinstance(cell, str) else cell for cell in cells], dtype=float)
        is_whole = len(numbers) == len(cells) and all(each == int(each) and abs(each) < 1e15 for each in numbers)
        return series.astype(int) if is_whole and self.number_format in ("General", "0") else series


@dataclass
class OutputTable:
    """A sheet or a CSV file, as columns of equal length."""

    name: str
    fields: list[Field]
    frozen_columns: int = 0

    def __len__(self) -> int:
        return len(self.fields[0].cells)

    def __getitem__(self, name: str) -> Field:
        return next(each for each in self.fields if each.name == name)

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.fields]

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({each.name: each.series() for each in self.fields})


def write_csv(table: OutputTable, stream: BinaryIO) -> None:
    """Write a table as UTF-8, with nothing in it that a spreadsheet would run as a formula."""
    columns = []
    for each in table.fields:
        texts = each.coded.texts
        columns.append(each.coded.by_row(texts if isinstance(each.cells, np.ndarray) else map(defuse, texts)))
    rows = chain([tuple(map(defuse, table.names))], zip(*columns, strict=True))
    while block := list(islice(rows, _ROWS_AT_ONCE)):
        csv.writer(text := io.StringIO()).writerows(block)
        stream.write(text.getvalue().encode(errors="backslashreplace"))
