"""Lists the sets of parts that could meet a goal, without trying the rest.

With A = source + first and B = load + last, the middle node sees Y = middle + 1/B. For a fixed
first part, the Y that reflect at most |Γ| form a disc. Its width leaves a window of last parts,
and for each pair its height leaves a window of middle parts. Tolerance corners, band edges, loss
and rejection each narrow that window further.

Every step is a necessary condition, with room for rounding, so no set that passes is ever lost.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tbatch.circuit.goal import Goal
from tbatch.circuit.limits import section_q
from tbatch.model.arrays import Complexes, Floats, Indices, Mask, Rows, distinct, expand, squared
from tbatch.model.ladder import IN_SERIES, IN_SHUNT
from tbatch.model.part import NO_ITEM, PartRecords
from tbatch.model.port import PartSpecs
from tbatch.model.units import Kind
from tbatch.parts.model import immittance
from tbatch.parts.sources import complete
from tbatch.parts.stock import Stock
from tbatch.solver.rule import SLACK, Threshold

_NARROW = 12
_PAIRS_AT_ONCE = 64_000
"""With fewer, the threads spend their time handing the interpreter to each other."""


LOW, NOMINAL, HIGH = range(3)
"""A part's place in its tolerance, as an index."""
FREE, NOT_OFFERED = -1, -2
"""What stands for the index of a held part where a position holds none, or one that is not among its candidates."""


class Index:
    """Binary search in each row of a table at once. Answers are positions in the flattened table.

    Rows need only be nearly sorted: every entry from ``low`` to ``high`` lies between ``start``
    and ``stop``, and perhaps a few others.
    """

    def __init__(self, table: Floats) -> None:
        self._table = table
        self._rows = np.arange(len(table))[:, None]

    @cached_property
    def _running_max(self) -> Indices:
        return _keys(self._rows, running_max(self._table)).ravel()

    @cached_property
    def _remaining_min(self) -> Indices:
        return _keys(self._rows, remaining_min(self._table)).ravel()

    def start(self, row: Indices, low: Floats) -> Indices:
        return np.asarray(self._running_max.searchsorted(_keys(row, low), "left"))

    def stop(self, row: Indices, high: Floats) -> Indices:
        return np.asarray(self._remaining_min.searchsorted(_keys(row, high), "right"))


def _keys(row: Indices, value: Floats) -> Indices:
    # The bits of a positive float sort as the float does, so row and value fit one sortable integer.
    return np.asarray((np.maximum(value.view(np.int64), 0) >> 16) | (row << 47))


def running_max(table: Floats) -> Floats:
    return np.asarray(np.maximum.accumulate(table, axis=1))


def remaining_min(table: Floats) -> Floats:
    return np.asarray(np.minimum.accumulate(table[:, ::-1], axis=1)[:, ::-1])


class Bounds:
    """The candidates' immittances at one frequency and one end of the tolerance, with bounds over windows."""

    def __init__(self, w: Complexes, allowed: Mask) -> None:
        self.reactive = Index(np.where(allowed, w.imag, np.inf))
        self.most_real_up_to = running_max(w.real).ravel()
        self.least_real_from = remaining_min(np.where(allowed, w.real, np.inf)).ravel()
        self.most_imag_up_to = running_max(w.imag).ravel()
        self.least_imag_up_to = -running_max(-w.imag).ravel()


@dataclass(frozen=True)
class Candidates:
    """The parts on offer for one position, as tables by parts.

    Ports that ask for the same parts at the same frequencies share a table.

    Each table starts with "left out", rises in reactance, and ends with the parts that are not allowed.
    """

    parts: PartRecords
    allowed: Mask
    w: Complexes
    """Deviations by frequencies by flattened parts."""
    table: Indices
    """Each port's table."""
    _bounds: dict[tuple[int, int], Bounds]

    @classmethod
    def of(
        cls,
        kind: Kind,
        own: PartRecords,
        part_spec: PartSpecs,
        freq_hz: Floats,
        stock: Stock,
        *,
        with_tolerance: bool = True,
    ) -> "Candidates":
        """Sort one list of parts, whose first is "left out", for each port. ``freq_hz`` is frequencies by ports."""
        as_bytes = [
            np.ascontiguousarray(each).view(np.uint8).reshape(len(part_spec), -1) for each in (part_spec, freq_hz.T)
        ]
        first, table = distinct(np.hstack(as_bytes))
        part_spec, freq_hz = part_spec[first, None], freq_hz[:, first, None]
        parts = complete(kind, own, part_spec)
        parts["connection"] = IN_SERIES if kind == "inductor" else IN_SHUNT
        reactive = immittance(parts, freq_hz[0], 0.0, stock.curves).imag
        allowed = stock.allows(kind, parts, part_spec) & ((reactive > 0) | (parts["value"] == 0))
        order = np.argsort(np.where(allowed, reactive, np.inf), axis=1, kind="stable")
        order = order[:, : allowed.sum(axis=1).max()]
        parts, allowed = (np.take_along_axis(array, order, axis=1) for array in (parts, allowed))
        deviation = np.array([-1.0, 0.0, 1.0] if with_tolerance else [0.0] * 3)[:, None, None, None]
        w = np.where(allowed, immittance(parts, freq_hz, deviation, stock.curves), 0)
        return cls(parts.ravel(), allowed, w.reshape(3, len(freq_hz), -1), table, {})

    @property
    def width(self) -> int:
        return int(self.allowed.shape[1])

    @cached_property
    def begin(self) -> Indices:
        """Where each port's table begins: the position of "left out"."""
        return np.asarray(self.table * self.width)

    @cached_property
    def end(self) -> Indices:
        """Just past each port's last allowed part."""
        return np.asarray(self.begin + self.allowed.sum(axis=1)[self.table])

    def bounds(self, deviation: int, freq: int) -> Bounds:
        if (deviation, freq) not in self._bounds:
            self._bounds[deviation, freq] = Bounds(self.w[deviation, freq].reshape(self.allowed.shape), self.allowed)
        return self._bounds[deviation, freq]

    def by_port(self, deviation: int) -> Complexes:
        """Return W at the centre frequency, ports by parts."""
        return np.asarray(self.w[deviation, 0].reshape(self.allowed.shape)[self.table])

    def find(self, held: PartRecords) -> Indices:
        """Return the index of each port's held part: by its item, or else by its value. A NaN value holds nothing."""
        value, item = (self.parts[name].reshape(self.allowed.shape)[self.table] for name in ("value", "item"))
        is_same = (item == held["item"][:, None]) & self.allowed[self.table]
        is_same &= (item != NO_ITEM) | np.isclose(value, held["value"][:, None], rtol=1e-9, atol=0)
        found = np.where(is_same.any(axis=1), self.begin + is_same.argmax(axis=1), NOT_OFFERED)
        return np.where(np.isnan(held["value"]), FREE, found)

    def neighbours(self, reactive: Floats) -> Indices:
        """Return the indices of the allowed parts just below and just above each port's reactance."""
        above = self.bounds(NOMINAL, 0).reactive.start(self.table, np.ascontiguousarray(reactive))
        return np.asarray(np.clip([above - 1, above], self.begin, self.end - 1))


class Sets(NamedTuple):
    """Sets of three parts: for each, its port, and an index among the candidates of each position."""

    port: Rows
    first: Indices
    middle: Indices
    last: Indices

    def take(self, which: Indices) -> "Sets":
        return Sets(*(array[which] for array in self))


class _Pairs(NamedTuple):
    """Two arms, with the window of middle parts that is left for them."""

    port: Rows
    first: Indices
    last: Indices
    start: Indices
    stop: Indices

    def where(self, keep: Mask) -> "_Pairs":
        kept = np.flatnonzero(keep)
        return _Pairs(*(array[kept] for array in self))

    def narrowed(self, start: Indices, stop: Indices) -> "_Pairs":
        pairs = self._replace(start=np.maximum(self.start, start), stop=np.minimum(self.stop, stop))
        return pairs.where(pairs.start < pairs.stop)

    def halved(self) -> "_Pairs":
        halves = _Pairs(*(np.repeat(array, 2) for array in self))
        halves.stop[::2] = halves.start[1::2] = (self.start + self.stop) // 2
        return halves.where(halves.start < halves.stop)

    @property
    def set_count(self) -> int:
        return int((self.stop - self.start).sum())


def _disc(r_arm: Floats, x_arm: Floats, resistance: Floats, reflection: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the centre's G and B, and the radius, of the disc of Y with |1 - 2·resistance/(arm + 1/Y)|² ≤
    reflection.
    """
    reflection = np.clip(reflection, 0, 1) / SLACK + 1e-14
    passed, size = 1 - reflection, r_arm**2 + x_arm**2
    curvature = passed * size + 4 * resistance * (resistance - r_arm)
    # An arm so lossy that it matches by itself turns the disc inside out: nothing is ruled out.
    unbounded = np.flatnonzero(curvature <= 1e-6 * size)
    curvature[unbounded] = 1
    scale = 1 / curvature
    radius = np.sqrt(reflection) * resistance * scale * (2 + 2e-7)
    radius[unbounded] = np.inf
    return (2 * resistance - passed * r_arm) * scale, passed * x_arm * scale, radius


@dataclass(frozen=True)
class SetScreen:
    """Screens a chunk of ports at once. Its goal has each port's terminations as a T takes them."""

    goal: Goal
    q0_range: tuple[Floats, Floats]
    first: Candidates
    middle: Candidates
    last: Candidates
    threshold: Threshold
    held: Indices
    """Positions by ports: the only candidate that may stand there, or FREE."""

    def sets(self, wanted: Mask, listed: Floats, most: Floats) -> Iterator[Sets]:
        """Yield blocks of sets for the ports marked in ``wanted``, in rising order of port.

        ``listed`` counts each port's sets, and a port gets no more once that is over ``most``.
        """
        for block in self._pairs(wanted):
            is_spent = listed > most
            pairs, before = self._narrowed(block.where(~is_spent[block.port]) if is_spent.any() else block), math.inf
            # A very lossy middle part has loose bounds over a wide window, and closer ones over each half of it.
            while _NARROW * len(pairs.port) < pairs.set_count < 0.8 * before:
                pairs, before = self._narrowed(pairs.halved()), pairs.set_count
            listed += np.bincount(pairs.port, pairs.stop - pairs.start, len(listed))
            for pair, middle in expand(pairs.start, pairs.stop):
                yield Sets(pairs.port[pair], pairs.first[pair], middle, pairs.last[pair])

    def _narrowed(self, pairs: _Pairs) -> _Pairs:
        stops = self.goal.stops
        # The order is for speed alone: large parts cap the window, then rejection lifts its floor.
        if self.threshold.corner.any():
            pairs = self._matching(pairs, HIGH, 0)
            for freq, least_loss in stops:
                pairs = self._rejecting(pairs, LOW, freq, least_loss)
            pairs = self._matching(pairs, LOW, 0)
        for freq in range(min(self.goal.carriers, 3)):
            pairs = self._matching(pairs, NOMINAL, freq)
        for freq, least_loss in stops:
            pairs = self._rejecting(pairs, NOMINAL, freq, least_loss)
        return pairs

    def _pairs(self, wanted: Mask) -> Iterator[_Pairs]:
        goal = self.goal
        source, load = goal.source[0], goal.load[0]
        port, first = np.nonzero(self._usable(self.first, source, self.held[0]) & wanted[:, None])
        first = first + self.first.begin[port]

        # Ports by last parts, in rising order of Re(1/B).
        conductance = (1 / (load[:, None] + self.last.by_port(NOMINAL))).real
        conductance = np.where(self._usable(self.last, load, self.held[2]), conductance, np.inf)
        order = np.argsort(conductance, axis=1)
        usable = np.isfinite(conductance).sum(axis=1)
        order = order[:, : max(usable.max(), 1)]
        last = order + self.last.begin[:, None]
        start = port * last.shape[1]
        stop = start + usable[port]
        unusable = np.where(np.arange(last.shape[1]) < usable[:, None], 0, np.inf)

        middle_start = np.where(self.held[1] == FREE, self.middle.begin, self.held[1])
        middle_stop = np.where(self.held[1] == FREE, self.middle.end, self.held[1] + 1)[port]
        corners = ((HIGH, LOW), (LOW, HIGH)) if self.threshold.corner.any() else ()
        for first_end, last_end in (*corners, (NOMINAL, NOMINAL)):
            # Where every corner must meet the spec, the nominal values rule out next to nothing more.
            arms = np.flatnonzero(self.threshold.corner[port] < 1) if first_end == NOMINAL else slice(None)
            least, most, middle_end = self._conductance_window(port[arms], first[arms], first_end)
            index = Index((1 / (load[:, None] + self.last.w[last_end, 0][last])).real + unusable)
            start[arms] = np.maximum(start[arms], index.start(port[arms], least))
            stop[arms] = np.minimum(stop[arms], index.stop(port[arms], most))
            middle_stop[arms] = np.minimum(middle_stop[arms], middle_end)
        for freq, least_loss in goal.stops:
            arms = np.flatnonzero(start < stop)
            port, first, middle_stop, start, stop = (each[arms] for each in (port, first, middle_stop, start, stop))
            index = Index(1 / np.abs(goal.load[freq][:, None] + self.last.w[NOMINAL, freq][last]) + unusable)
            stop = np.minimum(
                stop, index.stop(port, self._most_inverse_arm(port, first, middle_stop, freq, least_loss))
            )

        first_q = section_q(source[port], self.first.w[NOMINAL, 0][first])
        last_q = section_q(load[:, None], self.last.w[NOMINAL, 0][last]).ravel()
        for arm, at in expand(start, stop, _PAIRS_AT_ONCE):
            owner, q0 = port[arm], (first_q[arm] + last_q[at]) / 2
            pairs = _Pairs(owner, first[arm], last.ravel()[at], middle_start[owner], middle_stop[arm])
            yield pairs.where(
                (q0 >= self.q0_range[0][owner]) & (q0 <= self.q0_range[1][owner]) & (pairs.start < pairs.stop)
            )

    def _usable(self, candidates: Candidates, termination: Complexes, held: Indices) -> Mask:
        """Return which parts can stand in this arm at all, ports by parts."""
        q = section_q(termination[:, None], candidates.by_port(NOMINAL))
        usable = candidates.allowed[candidates.table] & (q <= 2 * self.q0_range[1][:, None])
        holding = np.flatnonzero(held != FREE)
        usable[holding] &= np.arange(candidates.width) == (held - candidates.begin)[holding, None]
        return np.asarray(usable)

    def _conductance_window(self, port: Rows, first: Indices, deviation: int) -> tuple[Floats, Floats, Indices]:
        """Return the least and the most Re(1/B) that can match each first part, and where the middle parts stop."""
        r_source, r_load = self.goal.source[0].real[port], self.goal.load[0].real[port]
        near = self.goal.source[0][port] + self.first.w[deviation, 0][first]
        reflection = self.goal.most_reflection / self._least_headroom(deviation)
        reflection = np.minimum(reflection, 1 - self._least_gain(deviation))[port]
        g_centre, b_centre, radius = _disc(near.real, near.imag, r_source, reflection)
        most = np.maximum(g_centre + radius, 0)
        # The middle part adds to Re Y, but its size is bounded: (Im 1/B)² ≤ g/R - g² where g = Re(1/B).
        g = np.minimum(most, 0.5 / r_load)
        largest = b_centre + radius + np.sqrt(g / r_load - g**2) / SLACK
        bounds = self.middle.bounds(deviation, 0)
        stop = np.minimum(bounds.reactive.stop(self.middle.table[port], largest), self.middle.end[port])
        return g_centre - radius - bounds.most_real_up_to[stop - 1], most, stop

    def _most_inverse_arm(
        self, port: Rows, first: Indices, middle_stop: Indices, freq: int, least_loss: Floats
    ) -> Floats:
        """Return the most 1/|B| at a harmonic. Rejection needs a large A + B·(1 + A·middle), so a large B."""
        goal, bounds = self.goal, self.middle.bounds(NOMINAL, freq)
        source, r_load = goal.source[freq][port], goal.load[freq].real[port]
        near = source + self.first.w[NOMINAL, freq][first]
        rejection = (least_loss * self._least_headroom(NOMINAL))[port]
        size = np.sqrt(squared(near))
        wanting = np.sqrt(4 * rejection * source.real * r_load) - size
        beside, upto = 1 / near, middle_stop - 1
        across = np.maximum(beside.imag + bounds.most_imag_up_to[upto], -beside.imag - bounds.least_imag_up_to[upto])
        furthest = np.sqrt((beside.real + bounds.most_real_up_to[upto]) ** 2 + across**2)
        return np.where(wanting > 0, size * furthest / np.maximum(wanting, 1e-30) / SLACK, np.inf)

    def _arms(self, pairs: _Pairs, deviation: int, freq: int) -> tuple[Complexes, Complexes, Floats, Floats]:
        """Return A, B, and the real parts of the source and the load, for each pair."""
        source, load = self.goal.source[freq][pairs.port], self.goal.load[freq][pairs.port]
        first, last = self.first.w[deviation, freq][pairs.first], self.last.w[deviation, freq][pairs.last]
        return source + first, load + last, source.real, load.real

    def _least_headroom(self, deviation: int) -> Floats:
        return np.maximum(self.threshold.nominal if deviation == NOMINAL else self.threshold.corner, 1e-30) * SLACK

    def _least_gain(self, deviation: int) -> Floats:
        at_corners = 0.0 if deviation == NOMINAL else self.threshold.gain * SLACK
        return np.asarray(np.maximum(self._least_headroom(deviation) / self.goal.most_loss, at_corners))

    def _matching(self, pairs: _Pairs, deviation: int, freq: int) -> _Pairs:
        """Keep the middle parts that can give the return loss and, at the centre, the gain."""
        near, far, r_source, r_load = self._arms(pairs, deviation, freq)
        headroom = self._least_headroom(deviation)
        discs = [_disc(near.real, near.imag, r_source, (self.goal.most_reflection / headroom)[pairs.port])]
        least_gain = self._least_gain(deviation)
        possible = np.ones(len(near), bool)
        if freq == 0 and least_gain.any():
            # The gain is at most what the arms' own resistances pass, times the match between the arms.
            reflection = 1 - least_gain[pairs.port] * near.real * far.real / (r_source * r_load)
            discs.append(_disc(near.real, near.imag, near.real, reflection))
            possible = reflection >= 0

        bounds = self.middle.bounds(deviation, freq)
        least, most = bounds.least_real_from[pairs.start], bounds.most_real_up_to[pairs.stop - 1]
        low, high, beyond = np.full(len(near), -np.inf), np.full(len(near), np.inf), 1 / far
        for g_centre, b_centre, radius in discs:
            g_target, b_target = g_centre - beyond.real, b_centre - beyond.imag
            aside = np.maximum(np.maximum(g_target - most, least - g_target), 0)
            possible &= aside <= radius
            half_chord = np.sqrt(np.maximum(radius**2 - aside**2, 0))
            low, high = np.maximum(low, b_target - half_chord), np.minimum(high, b_target + half_chord)
        possible &= low <= high
        pairs = pairs.where(possible)
        table = self.middle.table[pairs.port]
        return pairs.narrowed(bounds.reactive.start(table, low[possible]), bounds.reactive.stop(table, high[possible]))

    def _rejecting(self, pairs: _Pairs, deviation: int, freq: int, least_loss: Floats) -> _Pairs:
        """Drop the middle parts that are too small: rejection needs middle + 1/A + 1/B outside a circle."""
        near, far, r_source, r_load = self._arms(pairs, deviation, 0)
        most_gain = r_source * r_load / (near.real * far.real)
        near, far, r_source, r_load = self._arms(pairs, deviation, freq)
        rejection = (least_loss * self._least_headroom(deviation))[pairs.port]
        product = near * far
        beside = (near + far) / product
        bounds = self.middle.bounds(deviation, freq)
        radius_squared = 4 * rejection * r_source * r_load / (squared(product) * most_gain)
        aside = beside.real + bounds.most_real_up_to[pairs.stop - 1]
        half_chord = np.sqrt(np.maximum(radius_squared - aside**2, 0)) * (1 - 1e-7)
        only_above = beside.imag + bounds.least_imag_up_to[pairs.stop - 1] > -half_chord
        low = np.where(only_above, half_chord - beside.imag, 0.0)
        return pairs.narrowed(bounds.reactive.start(self.middle.table[pairs.port], low), pairs.stop)
