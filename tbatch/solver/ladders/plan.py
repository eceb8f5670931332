"""A ladder with the options for each of its positions, between one network's terminations.

A set of parts is one index for each position, and many sets are an array of positions by sets. Followed back from
the load, a set gives two waves at the source: ``drive``, with 1/gain = |drive|², and ``back``, with Γ = back/drive.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.ladder import IN_SERIES, IN_SHUNT
from tbatch.model.part import is_fitted
from tbatch.solver.circuit import squared
from tbatch.solver.ladders.conditions import Conditions, Test
from tbatch.solver.ladders.options import Options

NOMINAL_VARIANT = 0


def times(matrix: Any, volts: Array, amps: Array) -> tuple[Array, Array]:
    return matrix[0] * volts + matrix[1] * amps, matrix[2] * volts + matrix[3] * amps


def cascaded(left: Any, right: Any) -> tuple[Array, Array, Array, Array]:
    (a, c), (b, d) = times(left, right[0], right[2]), times(left, right[1], right[3])
    return a, b, c, d


class Plan:
    def __init__(self, conditions: Conditions, positions: Sequence[Options], topology: int) -> None:
        self.conditions, self.positions, self.topology = conditions, positions, topology
        source, load = conditions.source[:, None], conditions.load[:, None]
        scale = 0.5 / np.sqrt(source.real * load.real)
        # The ends' tables take their terminations in, so the last holds only volts and amperes.
        self.tables = [options.chain for options in positions]
        self.tables[0] = np.array(cascaded((scale, scale * source, scale, -scale * source.conj()), self.tables[0]))
        self.tables[-1] = np.array(times(self.tables[-1], load, np.ones(1)))

    @cached_property
    def corners(self) -> Array:
        """Each position's variant at every corner: positions by corners. All is low in the first, high in the last."""
        count, shared = len(self.positions), (self.tables[0].shape[1] - 1) // 2
        numbers = np.arange(shared << count)
        return np.asarray(1 + (numbers >> np.arange(count)[:, None] & 1) + 2 * (numbers >> count))

    @property
    def nominal(self) -> Array:
        return np.full(len(self.positions), NOMINAL_VARIANT)

    @property
    def everything(self) -> list[Array]:
        return [np.arange(len(options)) for options in self.positions]

    def waves(self, sets: Array, variants: Array, conditions: Array, *, with_back: bool = True) -> tuple[Array, Array]:
        """Drive and back, conditions by sets; by corners first if ``variants`` is positions by corners."""

        def picked(at: int, entries: int = 4) -> Array:
            table = self.tables[at][:entries]
            offset = (variants[at][..., None] * table.shape[2] + conditions) * table.shape[3]
            return np.asarray(table.reshape(len(table), -1).take(offset[..., None] + sets[at], axis=1))

        volts, amps = picked(len(sets) - 1)
        for at in reversed(range(len(sets) - 1)):
            if at == 0 and not with_back:
                first = picked(0, 2)
                return first[0] * volts + first[1] * amps, amps
            volts, amps = times(picked(at), volts, amps)
        return volts, amps

    def headroom(self, sets: Array, variants: Array, test: Test) -> tuple[Array, Array]:
        """As ``Goal.headroom`` gives them, for these conditions alone. The gain is infinite if none is a centre."""
        conditions = self.conditions
        drive, back = self.waves(sets, variants, test.carriers)
        loss = squared(drive)
        with np.errstate(divide="ignore", over="ignore"):
            match = conditions.limit[test.carriers, None] * loss / squared(back)
            headroom = np.minimum(match, conditions.loss[test.carriers, None] / loss).min(axis=-2)
            if test.harmonics.size:
                stopped = squared(self.waves(sets, variants, test.harmonics, with_back=False)[0])
                asked = conditions.limit[test.harmonics, None] * loss[..., test.carrier_of, :]
                headroom = np.minimum(headroom, (stopped / asked).min(axis=-2))
            return headroom, 1 / loss[..., conditions.is_centre[test.carriers], :].max(axis=-2, initial=0)

    def within_ratings(self, sets: Array, carrier: int) -> Array:
        conditions = self.conditions
        source, volts, amps = conditions.source[carrier], conditions.load[carrier], np.ones(1)
        strain = np.zeros(sets.shape[1])
        for options, at in reversed(list(zip(self.positions, sets, strict=True))):
            per_volt, per_ampere = options.strain[:, carrier].take(at, axis=1)
            strain = np.maximum(strain, squared(per_volt * volts + per_ampere * amps))
            volts, amps = times(options.chain[:, NOMINAL_VARIANT, carrier].take(at, axis=1), volts, amps)
        power_w = conditions.batch.ports["power_w"][conditions.row[carrier]]
        return np.asarray(~(strain * 4 * source.real * power_w > squared(volts + amps * source) * (1 + 1e-9)))

    def factor(self, sets: Array) -> Array:
        return np.asarray(math.prod(options.factor[at] for options, at in zip(self.positions, sets, strict=True)))

    def networks(self, sets: Array) -> Array:
        return np.stack([options.parts[at] for options, at in zip(self.positions, sets, strict=True)], axis=-1)

    def with_dc_block(self, sets: Array) -> Array:
        """Which sets block DC, if that is asked."""
        if not self.conditions.batch.ports["dc_block"][0]:
            return np.ones(sets.shape[1], bool)
        blocks = np.zeros(sets.shape[1], bool)
        for options, at in reversed(list(zip(self.positions, sets, strict=True))):
            blocks &= ~is_fitted(options.parts, IN_SHUNT, "inductor")[at]
            blocks |= is_fitted(options.parts, IN_SERIES, "capacitor")[at]
        return blocks


def all_sets(choices: Sequence[Array], numbers: Array | None = None) -> Array:
    """Every mix of these options for each position, or the mixes with these numbers."""
    sizes = [len(each) for each in choices]
    picks = np.unravel_index(np.arange(math.prod(sizes)) if numbers is None else numbers, sizes)
    return np.array([each[at] for each, at in zip(choices, picks, strict=True)])
