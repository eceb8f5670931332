"""A DataFrame as a sheet whose first row is the header."""

from typing import Any

import numpy as np
import pandas as pd

from tbatch.reader.tables.grid import Cell, Formatted, Grid, Sheet, check_extent, plain


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    named_levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named_levels:
        frame = frame.reset_index(level=named_levels)
    check_extent("The DataFrame", len(frame) + 1, len(frame.columns))
    header: list[Cell] = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    rows = [[_cell(value) for value in row] for row in frame.itertuples(index=False, name=None)]
    return Sheet("", lambda: Grid([header, *rows]))


def _cell(value: Any) -> Cell:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, np.float32):
        return float(str(value))
    value = value.item() if isinstance(value, np.generic) else value
    return Formatted(plain(value)) if isinstance(value, complex) else plain(value)
