"""Names for what an array holds, and the array helpers that several stages share."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""Any array. The names below say more, and are used wherever one of them fits."""
Floats = NDArray[Any]
"""Real numbers, in the unit that the variable's name ends in."""
Complexes = NDArray[Any]
"""Complex numbers: impedances, admittances, waves or S-parameters."""
Mask = NDArray[Any]
"""Booleans, one for each item of some other array."""
Indices = NDArray[Any]
"""Whole numbers that point into some other array or list."""
Rows = NDArray[Any]
"""Indices of rows of the spec, or of ports of a batch."""
Entry = np.void
"""One record of a structured array."""


def distinct(records: Array) -> tuple[Indices, Indices]:
    """Return the index of the first of each set of equal records, and for every record the number of its set.

    Records are compared as bytes, so NaN equals NaN.
    """
    packed = np.ascontiguousarray(records)
    width = packed.dtype.itemsize * int(np.prod(packed.shape[1:]))
    firsts: dict[bytes, int] = {}
    as_bytes = np.frombuffer(packed.tobytes(), dtype=f"V{width}").tolist()
    first_of = np.fromiter(map(firsts.setdefault, as_bytes, range(len(packed))), int, len(packed))
    first = np.fromiter(firsts.values(), int, len(firsts))
    return first, first.searchsorted(first_of)


def taken(records: Array, which: Indices | Mask) -> Array:
    """Return ``records[which]``. Indexing copies records field by field, which takes many times as long."""
    return records.compress(which, axis=0) if which.dtype == bool else records.take(which, axis=0)


def joined(records: Sequence[Array]) -> Array:
    """Concatenate arrays of one record type, as bytes: ``np.concatenate`` would copy them field by field."""
    dtype = records[0].dtype
    return np.concatenate([np.asarray(each, dtype).view(f"V{dtype.itemsize}") for each in records]).view(dtype)


def groups(labels: Indices) -> Iterator[Indices]:
    """Yield the indices that share each label, in their original order."""
    if labels.size:
        order = np.argsort(labels, kind="stable")
        yield from np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def round_significant(values: Floats, digits: int) -> Floats:
    """Round positive values to significant digits. Zero stays zero."""
    scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.where(values > 0, values, 1.0))))
    return np.asarray(np.round(values * scale) / scale)


def to_db(power_ratio: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power_ratio, 1e-300)))


def from_db(level_db: Floats | float) -> Floats:
    return np.asarray(10 ** (np.asarray(level_db) / 10))


def squared(z: Complexes) -> Floats:
    """Return |z|², without taking a square root."""
    return np.asarray(z.real**2 + z.imag**2)


def expand(start: Indices, stop: Indices, block: int = 24_000) -> Iterator[tuple[Indices, Indices]]:
    """List every index of every window ``start[n]:stop[n]``, as pairs of arrays: the windows' numbers, and the indices.

    The pairs come in blocks that are small enough to stay in the processor's cache.
    """
    counts = np.maximum(stop - start, 0)
    ends = np.cumsum(counts)
    begin = 0
    while begin < len(counts):
        before = ends[begin] - counts[begin]
        end = max(int(ends.searchsorted(before + block, "right")), begin + 1)
        window = np.repeat(np.arange(begin, end), counts[begin:end])
        if window.size:
            yield window, np.arange(before, before + window.size) + (stop - ends)[window]
        begin = end


def longest_run(holds: Mask) -> Indices:
    """Return the indices of the longest unbroken stretch that is true; none if nothing is."""
    runs = np.split(np.arange(len(holds)), np.flatnonzero(np.diff(holds)) + 1)
    return max((run for run in runs if holds[run].all()), key=len, default=np.zeros(0, int))
