"""The frequencies and terminations at which one network is tried, for all of its rows together."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.units import KINDS
from tbatch.solver.batch import Batch
from tbatch.solver.goal import Goal

_TYPED_CARRIERS, _MEASURED_CARRIERS, _HARMONIC_CARRIERS = 3, 11, 3
"""How many of a band's carriers the search tries. A set that leads is then tried at all of them."""


class Test(NamedTuple):
    """Some conditions that are tried together: carriers, and harmonics of those carriers."""

    carriers: Array
    harmonics: Array
    carrier_of: Array
    """For each harmonic, its place in ``carriers``."""


@dataclass(frozen=True)
class Conditions:
    """Each array has one entry for every condition: a row's carrier, or a harmonic of one."""

    batch: Batch
    """The network's rows."""
    row: Array
    freq_hz: Array
    source: Array
    load: Array
    carrier: Array
    """The condition of which this one is a harmonic; itself for a carrier."""
    is_centre: Array
    """Whether its carrier is the row's ``freq``."""
    limit: Array
    """At a carrier the most |Γ|², and at a harmonic the least rejection."""
    loss: Array

    @classmethod
    def of(cls, batch: Batch) -> "Conditions":
        entries: list[tuple[Any, ...]] = []
        for row in range(len(batch)):
            goal, first = Goal.of(batch.take(np.array([row]))), len(entries)
            carriers = min(goal.in_band, _MEASURED_CARRIERS if goal.in_band > _MEASURED_CARRIERS else _TYPED_CARRIERS)
            tried = [(at, at, goal.reflection[0]) for at in range(carriers)]
            for start, rejection in zip(goal.centre_harmonics, goal.rejection[:, 0], strict=True):
                tried += [(start + at, at, rejection) for at in range(min(carriers, _HARMONIC_CARRIERS))]
            entries += [
                (
                    row,
                    goal.freq_hz[at, 0],
                    goal.source[at, 0],
                    goal.load[at, 0],
                    first + own,
                    own == 0,
                    limit,
                    goal.loss[0],
                )
                for at, own, limit in tried
            ]
        return cls(batch, *map(np.array, zip(*entries, strict=True)))

    def __len__(self) -> int:
        return len(self.row)

    @cached_property
    def has_power(self) -> bool:
        return not np.isnan(self.batch.ports["power_w"]).all()

    def _test(self, wanted: Array) -> Test:
        is_carrier = self.carrier == np.arange(len(self))
        carriers, harmonics = np.flatnonzero(wanted & is_carrier), np.flatnonzero(wanted & ~is_carrier)
        return Test(carriers, harmonics, carriers.searchsorted(self.carrier[harmonics]))

    @cached_property
    def everything(self) -> Test:
        return self._test(np.ones(len(self), bool))

    @cached_property
    def stages(self) -> list[Test]:
        """All the conditions, one carrier at a time, so that a set that fails early costs little."""
        carriers = self.everything.carriers
        return [self._test(self.carrier == at) for at in carriers[np.argsort(~self.is_centre[carriers], kind="stable")]]

    @cached_property
    def key(self) -> bytes:
        """Equal for networks whose parts have the same tables."""
        ports = self.batch.ports
        arrays = (self.row, self.freq_hz, np.isnan(ports["power_w"]), ports["board"], *(ports[kind] for kind in KINDS))
        return b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)

    @cached_property
    def typical_ohm(self) -> float:
        is_main = self.is_centre & (self.carrier == np.arange(len(self)))
        return float(np.exp(np.log(np.abs([self.source[is_main], self.load[is_main]])).mean()))
