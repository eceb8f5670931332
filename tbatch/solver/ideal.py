"""The ideal design of a T or a Pi: the least Q0 whose exact, lossless circuit meets the rejections.

::

    T    source o--[first]--+--[last]--o load       impedances; ``middle`` is an admittance
                         [middle]
    Pi   the dual: admittances; ``middle`` is an impedance

Gain and power-wave reflection keep their values under duality, so a Pi is worked out as a T. They also keep them when
every reactance changes its sign, which turns a high-pass network into a low-pass one.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.model.arrays import Array, Complexes, Floats, Indices, Mask, Rows, distinct, from_db, groups, taken, to_db
from tbatch.model.ladder import AT_BOTH, CHUNG_LADDERS, HIGH_PI, HIGH_T, PI, named_ladder
from tbatch.model.part import PLACE_FIELDS, Networks, is_kind, networks_from, unspecified
from tbatch.model.requirements import HARMONICS, REJECTIONS, rejections_asked_by
from tbatch.model.units import LC_KINDS
from tbatch.parts.packages import NO_PACKAGE
from tbatch.parts.sources import complete, is_tuned, snapped
from tbatch.solver import chung

# Rejection can rise, fall and rise again with Q0, so the first crossing is bracketed by a scan.
_STEPS_ABOVE_FLOOR = np.concatenate([[0.0], np.geomspace(1e-3, 1e7, 241)])
_SCAN_WIDTH = 22
_BISECTIONS = 42
Q0_SLACK = 1e-9

IDEAL = np.dtype(
    [
        ("q0_min", "f8"),
        ("q0_needed", "f8"),  # the least that meets the rejections; infinite if none does
        ("q0", "f8"),  # the fixed one, or else the needed one
        ("values", "f8", 3),  # H or F, source to load; NaN if Q0 is below the floor
        ("rejection_db", "f8", len(REJECTIONS)),  # at q0, for the harmonics that are asked
        ("feasible", "?"),
    ]
)
Ideals = Array
"""IDEAL records, one for each port."""


@dataclass(frozen=True)
class Family:
    """All the exact matches of a chunk's ports, among which Q0 picks one. Ports run along the last axes."""

    orders: Indices
    """1, and then each harmonic that is asked."""
    source: Complexes
    """At each of those multiples of ``freq``, as a T takes it; and so is ``load``."""
    load: Complexes
    asked_db: Floats
    is_high_pass: bool

    @classmethod
    def of(cls, batch: Batch) -> "Family":
        asked = rejections_asked_by(batch.ports[:1])
        orders = np.array([1, *(each.order for each in asked)])
        asked_db = np.array([batch.ports[each.column] for each in asked]).reshape(len(asked), len(batch))
        ends = as_t(batch, batch.ends(orders[:, None] * batch.ports["freq_hz"]))
        return cls(orders, *ends, asked_db, bool(is_high_pass(batch)[0]))

    def take(self, ports: Rows) -> "Family":
        return replace(self, source=self.source[:, ports], load=self.load[:, ports], asked_db=self.asked_db[:, ports])

    def rejection_db(self, q0: Floats) -> Floats:
        """Return each rejection, harmonics by trials by ports, for ``q0`` of trials by ports."""
        return -to_db(self._gain(q0))

    def _gain(self, q0: Floats) -> Floats:
        """Return the gain at each harmonic.

        It is in real numbers, since a port's scan and bisection call for this 150 times.
        """
        order = self.orders[1:, None, None] ** (-1.0 if self.is_high_pass else 1.0)
        first, middle, last = (order * element for element in chung.elements(self.source[0], self.load[0], q0))
        source, load = self.source[1:, None], self.load[1:, None]
        r_near, x_near, r_far, x_far = source.real, source.imag + first, load.real, load.imag + last
        real = r_near + r_far - middle * (r_near * x_far + x_near * r_far)
        imag = x_near + x_far + middle * (r_near * r_far - x_near * x_far)
        return np.asarray(4 * r_near * r_far / (real**2 + imag**2))

    def meets(self, q0: Floats) -> Mask:
        return np.asarray((self._gain(q0) <= self._most_gain).all(axis=0))

    @cached_property
    def _most_gain(self) -> Floats:
        return from_db(1e-10 - self.asked_db[:, None])

    def first_q0(self, floor: Floats) -> Floats:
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


def ideal_values(batch: Batch, q0: Floats) -> Floats:
    """Return the parts in H or F, ports by positions (Eq. 11, after absorption)."""
    return as_values(batch, np.array(chung.elements(*as_t(batch, batch.ends(batch.ports["freq_hz"])), q0)))


def as_values(batch: Batch, elements: Floats) -> Floats:
    """Turn the T's reactances and susceptance, positions by ports, into H or F. A high-pass part has the inverse."""
    if (is_pair := batch.pair_ends == AT_BOTH).any():  # each conductor takes half of a series reactance
        in_series = np.isin(batch.ports["topology"], (PI, HIGH_PI)) == np.array([[False], [True], [False]])
        elements = np.where(is_pair & in_series, elements / 2, elements)
    is_inverse = is_high_pass(batch) & (elements > 0)
    elements = np.where(is_inverse, 1 / np.where(is_inverse, elements, 1), elements)
    return np.asarray((elements / (2 * np.pi * batch.ports["freq_hz"])).T)


def ideal_networks(batch: Batch, ideal: Ideals) -> Networks:
    """Return the ideal design as parts with no loss and no parasitics."""
    return three_parts(batch.changed(q=np.nan, esl_h=np.nan, package=NO_PACKAGE), ideal["values"])


def no_ideals(count: int) -> Ideals:
    blank = np.full(1, np.nan, IDEAL)
    blank["feasible"] = False
    return np.repeat(blank, count)


def may_need_fewer_parts(ideal: Ideals) -> Mask:
    """Where the rejection needs a Q0 well above the floor, two parts cannot give it."""
    return np.asarray(ideal["q0_needed"] <= 1.2 * ideal["q0_min"] + 0.2)


def ideal_designs(batch: Batch) -> Ideals:
    """Return each port's ideal design. It is blank for a ladder that Chung's equations do not cover."""
    ideal, named = no_ideals(len(batch)), batch.take(batch.has_ideal)
    ideal[batch.has_ideal] = named.map(lambda chunk, _: _chunk_ideals(chunk), IDEAL, named.chunks(lambda _: 4096))
    return ideal


def _chunk_ideals(batch: Batch) -> Ideals:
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


def most_rejection_db(batch: Batch) -> Floats:
    """Return the rejections at the allowed Q0 that comes closest to the spec, ports by harmonics."""
    dtype = np.dtype((float, len(REJECTIONS)))
    return batch.map(lambda chunk, _: _chunk_most_rejection_db(chunk), dtype, batch.chunks(lambda _: 1024))


def _chunk_most_rejection_db(batch: Batch) -> Floats:
    family, most_db = Family.of(batch), np.full((len(batch), len(REJECTIONS)), np.nan)
    if not len(family.asked_db):
        return most_db
    floor = chung.q0_floor(family.source[0], family.load[0])
    trials = np.minimum(floor + _STEPS_ABOVE_FLOOR[:, None], np.maximum(batch.ports["q0_max"], floor))
    rejection_db = family.rejection_db(trials)
    best = (rejection_db - family.asked_db[:, None]).min(axis=0).argmax(axis=0)
    most_db[:, family.orders[1:] - HARMONICS[0]] = rejection_db[:, best, np.arange(len(batch))].T
    return most_db


def as_t(batch: Batch, ends: tuple[Complexes, Complexes]) -> tuple[Complexes, Complexes]:
    """Return source and load as the T's formulas take them: admittances for a Pi, and conjugates for a high-pass."""
    is_pi, is_high = np.isin(batch.ports["topology"], (PI, HIGH_PI)), is_high_pass(batch)
    source, load = (np.where(is_pi, 1 / z, z) for z in ends)
    if is_high.any():
        return np.where(is_high, source.conj(), source), np.where(is_high, load.conj(), load)
    return source, load


def is_high_pass(batch: Batch) -> Mask:
    return np.isin(batch.ports["topology"], (HIGH_T, HIGH_PI))


def three_parts(batch: Batch, values: Floats) -> Networks:
    """Return each port's T or Pi, with these values and its row's models."""
    own = unspecified(values)
    for topology, is_pair in product(CHUNG_LADDERS, np.unique(batch.pair_ends > 0).tolist()):
        members = (batch.ports["topology"] == topology) & ((batch.pair_ends > 0) == is_pair)
        own[members] = networks_from(named_ladder(topology, 0, is_pair=is_pair), own[members])
    return batch.completed(own)


def rounded(batch: Batch, networks: Networks) -> Networks:
    """Move each value of a network, on its own, to the nearest part that its row allows."""
    networks = taken(networks, np.arange(len(networks)))
    for kind in LC_KINDS:
        for ports in groups(distinct(batch.ports[kind])[1]):
            part_spec, own = batch.ports[kind][ports[:1]], taken(networks, ports)
            is_own = is_kind(own, kind) & (own["value"] > 0)
            values = own["value"][is_own]
            if is_tuned(part_spec)[0]:
                parts = complete(kind, unspecified(snapped(values, part_spec["step"])), part_spec)
            else:
                listed = np.concatenate(
                    [complete(kind, unspecified(np.zeros(1)), part_spec), batch.stock.allowed(kind, part_spec)]
                )
                parts = taken(listed, _nearest(listed["value"], values))
            for name in PLACE_FIELDS:
                parts[name] = own[name][is_own]
            own[is_own] = parts
            networks[ports] = own
    return networks


def _nearest(rising: Floats, values: Floats) -> Indices:
    """Return the index of the entry that is nearest to each value; of two that are equally near, the first."""
    above = rising.searchsorted(values).clip(max=len(rising) - 1)
    below = np.maximum(above - 1, 0)
    is_below = np.abs(rising[below] - values) <= np.abs(rising[above] - values)
    return np.asarray(rising.searchsorted(rising[np.where(is_below, below, above)]))
