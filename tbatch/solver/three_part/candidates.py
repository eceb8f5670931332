"""The parts on offer for one position, laid out so that windows of them can be looked up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tbatch.model.arrays import Array, distinct
from tbatch.model.ladder import IN_SERIES, IN_SHUNT
from tbatch.model.units import Kind
from tbatch.parts.model import immittance
from tbatch.parts.sources import complete
from tbatch.parts.stock import Stock

LOW, NOMINAL, HIGH = range(3)
"""A part's place in its tolerance, as an index."""


class Index:
    """Binary search in each row of a table at once. Answers are positions in the flattened table.

    Rows need only be nearly sorted: every entry from ``low`` to ``high`` lies between ``start``
    and ``stop``, and perhaps a few others.
    """

    def __init__(self, table: Array) -> None:
        self._table = table
        self._rows = np.arange(len(table))[:, None]

    @cached_property
    def _running_max(self) -> Array:
        return _keys(self._rows, running_max(self._table)).ravel()

    @cached_property
    def _remaining_min(self) -> Array:
        return _keys(self._rows, remaining_min(self._table)).ravel()

    def start(self, row: Array, low: Array) -> Array:
        return np.asarray(self._running_max.searchsorted(_keys(row, low), "left"))

    def stop(self, row: Array, high: Array) -> Array:
        return np.asarray(self._remaining_min.searchsorted(_keys(row, high), "right"))


def _keys(row: Array, value: Array) -> Array:
    # The bits of a positive float sort as the float does, so row and value fit one sortable integer.
    return np.asarray((np.maximum(value.view(np.int64), 0) >> 16) | (row << 47))


def running_max(table: Array) -> Array:
    return np.asarray(np.maximum.accumulate(table, axis=1))


def remaining_min(table: Array) -> Array:
    return np.asarray(np.minimum.accumulate(table[:, ::-1], axis=1)[:, ::-1])


class Bounds:
    """The candidates' immittances at one frequency and one end of the tolerance, with bounds over windows."""

    def __init__(self, w: Array, allowed: Array) -> None:
        self.reactive = Index(np.where(allowed, w.imag, np.inf))
        self.most_real_up_to = running_max(w.real).ravel()
        self.least_real_from = remaining_min(np.where(allowed, w.real, np.inf)).ravel()
        self.most_imag_up_to = running_max(w.imag).ravel()
        self.least_imag_up_to = -running_max(-w.imag).ravel()


@dataclass(frozen=True)
class Candidates:
    """Tables by parts. Ports that ask for the same parts at the same frequencies share a table.

    Each table starts with "left out", rises in reactance, and ends with the parts that are not allowed.
    """

    parts: Array
    allowed: Array
    w: Array
    """Deviations by frequencies by flattened parts."""
    table: Array
    """Each port's table."""
    _bounds: dict[tuple[int, int], Bounds]

    @classmethod
    def of(
        cls, kind: Kind, own: Array, part_spec: Array, freq_hz: Array, stock: Stock, *, with_tolerance: bool = True
    ) -> "Candidates":
        """``own`` is one list for all ports, or one for each. Its first part is "left out"."""
        if own.ndim == 1:
            as_bytes = [np.ascontiguousarray(array).view(np.uint8).reshape(len(part_spec), -1)
                        for array in (part_spec, freq_hz.T)]  # fmt: skip
            first, table = distinct(np.hstack(as_bytes))
        else:
            first = table = np.arange(len(part_spec))
        part_spec, freq_hz = part_spec[first, None], freq_hz[:, first, None]
        parts = complete(kind, own, part_spec)
        parts["connection"] = IN_SERIES if kind == "inductor" else IN_SHUNT
        reactive = immittance(parts, freq_hz[0], 0.0, stock.curves).imag
        allowed = stock.allows(kind, parts, part_spec) & ((reactive > 0) | (parts["value"] == 0))
        if own.ndim == 2:
            allowed[:, 1:] &= own["value"][:, 1:] > own["value"][:, :-1]  # snapping makes repeats
        order = np.argsort(np.where(allowed, reactive, np.inf), axis=1, kind="stable")
        order = order[:, : allowed.sum(axis=1).max()]
        parts, allowed = (np.take_along_axis(array, order, axis=1) for array in (parts, allowed))
        deviation = np.array([-1.0, 0.0, 1.0])[:, None, None, None] * with_tolerance
        w = np.where(allowed, immittance(parts, freq_hz, deviation, stock.curves), 0)
        return cls(parts.ravel(), allowed, w.reshape(3, len(freq_hz), -1), table, {})

    @property
    def width(self) -> int:
        return int(self.allowed.shape[1])

    @cached_property
    def begin(self) -> Array:
        """Where each port's table begins: the position of "left out"."""
        return np.asarray(self.table * self.width)

    @cached_property
    def end(self) -> Array:
        """Just past each port's last allowed part."""
        return np.asarray(self.begin + self.allowed.sum(axis=1)[self.table])

    def bounds(self, deviation: int, freq: int) -> Bounds:
        if (deviation, freq) not in self._bounds:
            self._bounds[deviation, freq] = Bounds(self.w[deviation, freq].reshape(self.allowed.shape), self.allowed)
        return self._bounds[deviation, freq]

    def by_port(self, deviation: int) -> Array:
        """W at the centre frequency, ports by parts."""
        return np.asarray(self.w[deviation, 0].reshape(self.allowed.shape)[self.table])

    def neighbours(self, reactive: Array) -> Array:
        """For each port, the allowed parts just below and just above this reactance."""
        above = self.bounds(NOMINAL, 0).reactive.start(self.table, np.ascontiguousarray(reactive))
        return np.asarray(np.clip([above - 1, above], self.begin, self.end - 1))
