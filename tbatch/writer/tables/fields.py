"""An output table: columns of cells, each with its help and its look. Every format starts from these."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tbatch.model.arrays import Array
from tbatch.reader.tables.grid import Cell, as_text

if TYPE_CHECKING:
    import pandas as pd

RESULT_DIGITS, INPUT_DIGITS = 7, 12


@dataclass
class Field:
    name: str
    cells: Array | Sequence[Cell]
    """An array holds numbers, with NaN for a blank."""
    help: str = ""
    number_format: str = "General"
    """``@`` is a column of text."""
    digits: int = RESULT_DIGITS
    is_editable: bool = False
    choices: tuple[str, ...] = ()
    formula: str = ""
    """With ``{row}`` for the row's number. The cells are its results."""
    comments: dict[int, str] = field(default_factory=dict)
    """By index."""

    @cached_property
    def coded(self) -> tuple[Sequence[Cell], list[str], Array]:
        """The distinct cells, their texts, and which of them stands in each row. Formats dress each only once."""
        if isinstance(self.cells, np.ndarray):
            values, codes = np.unique(self.cells + 0.0, return_inverse=True)
            finite, pattern = np.isfinite(values), f"%.{self.digits}g"
            texts = np.full(len(values), "", object)
            texts[finite] = (f"{pattern} " * finite.sum() % tuple(values[finite].tolist())).split()
            return values.tolist(), texts.tolist(), codes
        # Text of another type may equal plain text, and is written differently.
        is_plain = set(map(type, self.cells)) <= {str, float}
        keys: Sequence[Any] = self.cells if is_plain else [(type(cell), cell) for cell in self.cells]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        cells = list(numbers) if is_plain else [cell for _, cell in numbers]
        codes = np.fromiter(map(numbers.__getitem__, keys), int, len(keys))
        return cells, [cell if type(cell) is str else as_text(cell) for cell in cells], codes

    def spread(self, by_code: Sequence[str]) -> Array:
        """One text for each distinct cell, as one for each row."""
        return np.array(by_code, object)[self.coded[2]]

    @cached_property
    def texts(self) -> Sequence[str]:
        return list(self.spread(self.coded[1]).tolist())

    def series(self) -> Any:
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
        is_whole = len(numbers) == len(cells) and all(
            number == int(number) and abs(number) < 1e15 for number in numbers
        )
        return series.astype(int) if is_whole and self.number_format in ("General", "0") else series


@dataclass
class OutputTable:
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
