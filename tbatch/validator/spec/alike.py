"""Finds the rows that differ only in their typed impedances, so that one check serves them all."""

from typing import Any

import numpy as np

from tbatch.model.arrays import Array, distinct
from tbatch.validator.spec.port import OHM_RANGE

_NO_NUMBER = complex("nan")


def typed_impedances(by_column: dict[str, list[Any]], end: str, rows: int) -> Array:
    """Where an end is a plain, usable impedance in z, or in r and x. NaN for every other row."""

    def numbers(column: str, kind: type, blank: complex) -> Array:
        cells = by_column.get(column) or [None] * rows
        return np.array(
            [cell if type(cell) is kind else blank if cell is None else _NO_NUMBER for cell in cells], complex
        )

    z = numbers(f"z_{end}", complex, _NO_NUMBER)
    if f"r_{end}" in by_column:
        pair, x = numbers(f"r_{end}", float, _NO_NUMBER), numbers(f"x_{end}", float, 0)
        pair.imag = x.real + 0.0
        z = np.where(np.isnan(z), pair, z)
    is_usable = (z.real >= OHM_RANGE[0]) & (np.maximum(z.real, np.abs(z.imag)) <= OHM_RANGE[1])
    return np.where(is_usable, z, _NO_NUMBER)


def alike_rows(by_column: dict[str, list[Any]], impedances: dict[str, Array]) -> tuple[Array, Array]:
    """The first row of each sort, and each row's sort. Equal cells of a column are one object."""
    keys = [np.zeros(len(impedances["load"]), int)]
    for column, cells in by_column.items():
        key = np.fromiter(map(id, cells), int, len(cells))
        letter, _, end = column.partition("_")
        if letter in ("z", "r", "x") and end in impedances:
            is_number = np.array([type(cell) in (float, complex) for cell in cells], bool)
            key[is_number & ~np.isnan(impedances[end])] = 0
        keys.append(key)
    return distinct(np.column_stack(keys))
