"""The ideal design: the least Q0 whose exact, lossless circuit meets the rejections."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tbatch.model.arrays import Array, from_db, to_db
from tbatch.model.port import HARMONICS
from tbatch.parts.packages import NO_PACKAGE
from tbatch.solver.batch import Batch
from tbatch.solver.choice import IDEAL
from tbatch.solver.three_part import chung
from tbatch.solver.three_part.duality import as_t, is_high_pass, three_parts

# Rejection can rise, fall and rise again with Q0, so the first crossing is bracketed by a scan.
_STEPS_ABOVE_FLOOR = np.concatenate([[0.0], np.geomspace(1e-3, 1e7, 241)])
_SCAN_WIDTH = 22
_BISECTIONS = 42
Q0_SLACK = 1e-9


@dataclass(frozen=True)
class Family:
    """All the exact matches of a chunk's ports. Q0 picks one."""

    orders: Array
    source: Array
    load: Array
    asked_db: Array
    is_high_pass: bool

    @classmethod
    def of(cls, batch: Batch) -> "Family":
        asked = ~np.isnan(batch.ports["rejection_db"][0])
        orders = np.array([1, *np.array(HARMONICS)[asked]])
        ends = as_t(batch, batch.ends(orders[:, None] * batch.ports["freq_hz"]))
        return cls(orders, *ends, batch.ports["rejection_db"][:, asked].T, bool(is_high_pass(batch)[0]))

    def take(self, ports: Array) -> "Family":
        return replace(self, source=self.source[:, ports], load=self.load[:, ports], asked_db=self.asked_db[:, ports])

    def rejection_db(self, q0: Array) -> Array:
        """Harmonics by trials by ports, for ``q0`` of trials by ports."""
        return -to_db(self._gain(q0))

    def _gain(self, q0: Array) -> Array:
        """As ``respond`` gives it, but in real numbers: a port's scan and bisection call for this 150 times."""
        order = self.orders[1:, None, None] ** (-1.0 if self.is_high_pass else 1.0)
        first, middle, last = (order * element for element in chung.elements(self.source[0], self.load[0], q0))
        source, load = self.source[1:, None], self.load[1:, None]
        r_near, x_near, r_far, x_far = source.real, source.imag + first, load.real, load.imag + last
        real = r_near + r_far - middle * (r_near * x_far + x_near * r_far)
        imag = x_near + x_far + middle * (r_near * r_far - x_near * x_far)
        return np.asarray(4 * r_near * r_far / (real**2 + imag**2))

    def meets(self, q0: Array) -> Array:
        return np.asarray((self._gain(q0) <= self._most_gain).all(axis=0))

    @cached_property
    def _most_gain(self) -> Array:
        return from_db(1e-10 - self.asked_db[:, None])

    def first_q0(self, floor: Array) -> Array:
        below, above = floor.copy(), np.full(floor.shape, np.inf)
        waiting = np.arange(len(floor))
        for start in range(0, len(_STEPS_ABOVE_FLOOR), _SCAN_WIDTH):
            met = self.take(waiting).meets(floor[waiting] + _STEPS_ABOVE_FLOOR[start : start + _SCAN_WIDTH, None])
            found = met.any(axis=0)
            step, ports = start + met.argmax(axis=0)[found], waiting[found]
            below[ports] = floor[ports] + _STEPS_ABOVE_FLOOR[np.maximum(step - 1, 0)]
            above[ports] = floor[ports] + _STEPS_ABOVE_FLOOR[step]
            waiting = waiting[~found]
            if not waiting.size:
                break
        bracketed = np.flatnonzero(np.isfinite(above) & (above > below))
        family, low, high = self.take(bracketed), below[bracketed], above[bracketed]
        for _ in range(_BISECTIONS if bracketed.size else 0):
            middle = (low + high) / 2
            met = family.meets(middle[None])[0]
            low, high = np.where(met, low, middle), np.where(met, middle, high)
        above[bracketed] = high
        return above


def ideal_values(batch: Batch, q0: Array) -> Array:
    """H or F, ports by positions (Eq. 11, after absorption)."""
    return as_values(batch, np.array(chung.elements(*as_t(batch, batch.ends(batch.ports["freq_hz"])), q0)))


def as_values(batch: Batch, elements: Array) -> Array:
    """The T's reactances and susceptance, positions by ports, as H or F. A high-pass part has the inverse."""
    is_inverse = is_high_pass(batch) & (elements > 0)
    elements = np.where(is_inverse, 1 / np.where(is_inverse, elements, 1), elements)
    return np.asarray((elements / (2 * np.pi * batch.ports["freq_hz"])).T)


def ideal_networks(batch: Batch, ideal: Array) -> Array:
    """The ideal design as parts with no loss and no parasitics."""
    return three_parts(batch.changed(q=np.nan, package=NO_PACKAGE), ideal["values"])


def design_ideal(batch: Batch) -> Array:
    """One IDEAL record a port, for a chunk."""
    ports, family = batch.ports, Family.of(batch)
    ideal = np.zeros(len(batch), IDEAL)
    floor = ideal["q0_min"] = chung.q0_floor(family.source[0], family.load[0])
    ideal["q0_needed"] = family.first_q0(floor)
    q0 = ideal["q0"] = np.where(np.isnan(ports["q0"]), ideal["q0_needed"], ports["q0"])
    exists = np.isfinite(q0) & (q0 >= floor - Q0_SLACK)
    usable_q0 = np.where(exists, np.maximum(q0, floor), floor)
    ideal["values"] = np.where(exists[:, None], ideal_values(batch, usable_q0), np.nan)
    ideal["rejection_db"] = np.nan
    ideal["rejection_db"][:, family.orders[1:] - HARMONICS[0]] = family.rejection_db(usable_q0[None])[:, 0].T
    ideal["feasible"] = exists & (q0 <= ports["q0_max"] + Q0_SLACK) & family.meets(usable_q0[None])[0]
    return ideal


def most_rejection_db(batch: Batch) -> Array:
    """For a chunk: the rejections at the allowed Q0 that comes closest to the spec, ports by harmonics."""
    family = Family.of(batch)
    floor = chung.q0_floor(family.source[0], family.load[0])
    trials = np.minimum(floor + _STEPS_ABOVE_FLOOR[:, None], np.maximum(batch.ports["q0_max"], floor))
    rejection_db = family.rejection_db(trials)
    best = (rejection_db - family.asked_db[:, None]).min(axis=0).argmax(axis=0)
    most_db = np.full((len(batch), len(HARMONICS)), np.nan)
    most_db[:, family.orders[1:] - HARMONICS[0]] = rejection_db[:, best, np.arange(len(batch))].T
    return most_db
