"""What may stand at one position, each part with its pads, via and trace as one chain matrix."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tbatch.model.arrays import Array, from_db
from tbatch.model.ladder import Position
from tbatch.model.part import spread, unspecified
from tbatch.model.units import Kind
from tbatch.parts.model import immittance
from tbatch.parts.sources import complete, is_tuned, snapped, value_range
from tbatch.solver.circuit import AXES, Circuit, through
from tbatch.solver.ladders.conditions import Conditions
from tbatch.solver.limits import overloads, part_current, ratings, stress_at

_GRID_POINTS, _GRID_SPAN = 150, 100
"""Tuned parts are first tried on a grid of reactances that reaches this many times beyond the terminations."""


class Run(NamedTuple):
    """Parts of one connection and kind, before the row's limits are applied."""

    connection: int
    kind: Kind
    own: Array
    is_fixed: bool = False


@dataclass(frozen=True)
class Options:
    parts: Array
    """In the first row's model, one run after another. Within a run they rise in value."""
    starts: Array
    """Where each run begins, and where the last one ends."""
    chain: Array
    """A, B, C and D, by variants, by conditions, by parts.

    Variant 0 is nominal. In 1 + n the part is high if n is odd, and n // 2 numbers the corners of the shared axes.
    """
    w: Array
    """Nominal immittance at the first row's ``freq``."""
    factor: Array
    """What the rule multiplies the gain by for having this part: its penalty, and its cost."""
    strain: Array
    """The part's current over the most that it bears, for a volt and for an ampere at the position's load end.

    By conditions, by parts. Empty if no row gives a power.
    """

    def __len__(self) -> int:
        return len(self.parts)

    @cached_property
    def run_of(self) -> Array:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @cached_property
    def log_size(self) -> Array:
        """Rises through each run. Runs lie far apart, so that one sorted array serves them all."""
        return np.asarray(np.log(np.maximum(np.abs(self.w.imag), 1e-20)) + 1000 * self.run_of)

    def within(self, index: Array, span: float, least: int) -> tuple[Array, Array]:
        """The first and the last of the parts within a share of each of these, and at least a few to each side."""
        low = np.minimum(self.log_size.searchsorted(self.log_size[index] - span), index - least)
        high = np.maximum(self.log_size.searchsorted(self.log_size[index] + span, "right") - 1, index + least)
        return np.maximum(low, self.starts[self.run_of[index]]), np.minimum(
            high, self.starts[self.run_of[index] + 1] - 1
        )

    def only(self, indices: Array) -> "Options":
        """Of one run."""
        starts = np.array([0, len(indices)])
        return Options(
            self.parts[indices],
            starts,
            self.chain[..., indices],
            self.w[indices],
            self.factor[indices],
            self.strain[..., indices],
        )

    @cached_property
    def _thinned(self) -> dict[float, Array]:
        return {}

    def thinned(self, per_decade: float) -> Array:
        """The least lossy and tightest part in each step of value."""
        if per_decade in self._thinned:
            return self._thinned[per_decade]
        steps = np.round(self.log_size * per_decade / math.log(10))
        flaws = self.w.real / np.maximum(np.abs(self.w), 1e-20) + spread(self.parts) / np.maximum(
            self.parts["value"], 1e-30
        )
        order = np.lexsort((flaws, steps))
        return self._thinned.setdefault(per_decade, order[np.flatnonzero(np.diff(steps[order], prepend=-np.inf))])


def runs_for(conditions: Conditions, position: Position, *, may_be_empty: bool) -> list[Run]:
    batch = conditions.batch
    if position.fixed is not None:
        own = batch.stock.fixed_part(position, batch.ports[position.usual_kind][:1])
        return [Run(position.connection, position.usual_kind, own, is_fixed=True)]
    empty = [Run(position.connection, position.usual_kind, unspecified(np.zeros(1)))] if may_be_empty else []
    return empty + [Run(position.connection, kind, _offered(conditions, kind)) for kind in position.kinds]


def _offered(conditions: Conditions, kind: Kind) -> Array:
    part_spec = conditions.batch.ports[kind]
    if not is_tuned(part_spec)[0]:
        return np.asarray(conditions.batch.stock.offered(kind, part_spec[:1])[1:])
    ends = np.concatenate([conditions.source, conditions.load])[np.tile(conditions.is_centre, 2)]
    ohms = np.array([ends.real.min() / _GRID_SPAN, (np.abs(ends) ** 2 / ends.real).max() * _GRID_SPAN])
    omega = 2 * np.pi * np.array([part_spec["freq_hz"].max(), part_spec["freq_hz"].min()])
    low, high = np.clip((ohms if kind == "inductor" else 1 / ohms[::-1]) / omega, *value_range(kind, part_spec[0]))
    return tuned_parts(np.geomspace(max(low, 1e-20), high, _GRID_POINTS), part_spec)


def tuned_parts(values: Array, part_spec: Array) -> Array:
    on_grid = np.unique(snapped(values, part_spec["step"][0]))
    return unspecified(on_grid[on_grid > 0])


def options_of(conditions: Conditions, runs: Sequence[Run], *, has_next: bool) -> Options:
    batch, by_row, ws, costs_db = conditions.batch, [], [], []
    for connection, kind, own, is_fixed in runs:
        part_spec = batch.ports[kind][:, None]
        parts = complete(kind, own, part_spec)
        parts["connection"] = connection
        w = immittance(parts[0], part_spec["freq_hz"][0], 0.0, batch.stock.curves)
        allowed = np.flatnonzero(is_fixed | batch.stock.allows(kind, parts, part_spec).all(axis=0))
        order = allowed[np.argsort(np.abs(w.imag[allowed]), kind="stable")]
        by_row.append(parts[:, order])
        ws.append(w[order])
        cost_db = batch.stock.cost_db(kind, parts[0, order], batch.source_of_parts[0])
        costs_db.append((cost_db + batch.ports["part_penalty_db"][0]) * (parts["value"][0, order] > 0))
    parts = np.concatenate(by_row, axis=1)
    starts = np.unique(np.cumsum([0, *map(len, ws)]))
    by_condition = parts if len(batch) == 1 else parts[conditions.row]
    circuit = Circuit(by_condition[..., None], batch.ports["board"][conditions.row, None], batch.stock.curves)
    chain, strain = _chain(conditions, circuit, has_next), _strain(conditions, circuit, has_next)
    return Options(parts[0], starts, chain, np.concatenate(ws), from_db(-np.concatenate(costs_db)), strain)


def _chain(conditions: Conditions, circuit: Circuit, has_next: bool) -> Array:
    corners = circuit.corners
    deviation = np.hstack([np.zeros((AXES, 1)), corners[:, np.lexsort(corners)]])
    steps = circuit.position(0, conditions.freq_hz[:, None], deviation[:, :, None, None], has_next)
    chain = np.empty((4, deviation.shape[1], len(conditions), circuit.networks.shape[1]), complex)
    (chain[0], chain[2]), (chain[1], chain[3]) = through(steps, 1, 0), through(steps, 0, 1)
    return chain


def _strain(conditions: Conditions, circuit: Circuit, has_next: bool) -> Array:
    parts, freq_hz, stock = circuit.networks[..., 0], conditions.freq_hz[:, None], conditions.batch.stock
    if not conditions.has_power:
        return np.zeros((0, parts.shape[1]))
    steps = circuit.position(0, freq_hz, None, has_next)
    per_ampere = np.sqrt(overloads(stress_at(np.ones(1), parts, freq_hz, stock), ratings(stock, parts)).max(axis=0))
    return np.array([per_ampere * part_current(steps, parts, *each) for each in ((1, 0), (0, 1))])
