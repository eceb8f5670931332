"""The complete search: the best of all sets on three positions, by branch and bound.

A set must meet every spec at nominal values. Among those, the best has the largest
min(corner margin, 0); among those that hold at every corner, the least worst-corner loss.
Exact ties go to fewer parts, then the lower price, then the smaller first part.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from tbatch.model.arrays import Array, taken
from tbatch.solver.choice import Threshold, choice_dtype, score
from tbatch.solver.circuit import respond
from tbatch.solver.goal import PASS, Goal
from tbatch.solver.three_part.candidates import HIGH, LOW, NOMINAL, Candidates
from tbatch.solver.three_part.duality import loaded_q, t_steps
from tbatch.solver.three_part.screens import MOST_SETS, SLACK, Screen, Sets

_EXTREME_CORNERS = ((LOW, LOW, LOW), (HIGH, HIGH, HIGH))
_MIXED_CORNERS = tuple(corner for corner in product((LOW, HIGH), repeat=3) if corner not in _EXTREME_CORNERS)
_SAMPLE_STRIDE = 128

Rated = tuple[Sets, Array, Array]
"""Sets, with their least headroom and least gain over the corners tried."""


@dataclass(frozen=True)
class Search:
    goal: Goal
    positions: tuple[Candidates, Candidates, Candidates]
    threshold: Threshold

    @cached_property
    def _listed(self) -> Array:
        return np.zeros(len(self.threshold.nominal))

    def seed(self, reactive: Array) -> None:
        """Raise the threshold with a first guess: the eight sets around these reactances, ports by positions."""
        around = [each.neighbours(reactive[:, at]) for at, each in enumerate(self.positions)]
        sides = np.array(list(product((0, 1), repeat=3))).T
        port = np.repeat(np.arange(len(reactive)), sides.shape[1])
        sets = Sets(port, *(around[at][sides[at]].T.ravel() for at in range(3)))
        self._raise_threshold(self._at_corners(self._passing(sets), _EXTREME_CORNERS + _MIXED_CORNERS))

    def best(self) -> Array:
        """One CHOICE a port. ``found`` is false where no set reaches the threshold."""
        ports = np.arange(len(self.threshold.nominal))
        bare = self._at_corners(self._passing(Sets(ports, *(each.begin for each in self.positions))), _EXTREME_CORNERS)
        self._raise_threshold(bare)
        leaders = [bare]
        # Nothing beats a perfect match with no parts, though countless tiny parts would tie with it.
        wanted = ~np.isin(ports, bare[0].port[(bare[1] >= PASS) & (bare[2] >= SLACK)])
        for rated in self._survivors(wanted):
            promising = _best_of_each_port(rated[0].port, score(*rated[1:]))
            self._raise_threshold(self._at_corners(_take(rated, promising), _MIXED_CORNERS))
            rated = self._at_corners(self._reaching(rated), _MIXED_CORNERS)
            self._raise_threshold(rated)
            leaders.append(self._reaching(rated))
        port, ranked = self._ranked(leaders, most=1)
        choices = np.zeros(len(ports), choice_dtype(3))
        choices[port] = ranked
        choices["gave_up"] = self._listed > MOST_SETS
        return choices

    def all(self, most: int) -> tuple[Array, Array]:
        """Each port's best sets that reach the threshold, up to ``most``: their ports, and their CHOICE records."""
        kept: list[Rated] = []
        for rated in self._survivors(np.ones(len(self.threshold.nominal), bool)):
            kept.append(self._at_corners(rated, _MIXED_CORNERS))
            if sum(len(gain) for _, _, gain in kept) > 2 * most * len(self.threshold.nominal) + 20_000:
                kept = [self._top(kept, most)]
                # A port whose list is full has no use for anything worse than its last entry.
                last = np.flatnonzero(np.diff(kept[0][0].port, append=-1))
                self._raise_threshold(_take(kept[0], last[np.diff(last, prepend=-1) == most]))
        return self._ranked(kept, most)

    def _survivors(self, wanted: Array) -> Iterator[Rated]:
        for sets in Screen(self.goal, *self.positions, self.threshold).sets(wanted, self._listed):
            rated = self._at_corners(self._passing(self._past_hardest_point(sets)), _EXTREME_CORNERS)
            if len(rated[1]):
                yield rated

    def _past_hardest_point(self, sets: Sets) -> Sets:
        """A measured band has many points. A sample shows which fails most sets, and that is tried first."""
        goal = self.goal
        if goal.in_band == 1 or len(sets.port) < 16 * _SAMPLE_STRIDE:
            return sets
        sample, hardest = sets.take(np.arange(0, len(sets.port), _SAMPLE_STRIDE)), np.zeros(len(goal.loss), int)
        ends = goal.source[:, sample.port], goal.load[:, sample.port]
        hardest[sample.port] = respond(*ends, t_steps(*self._elements(sample, (NOMINAL,) * 3)))[1][
            : goal.in_band
        ].argmax(axis=0)
        port, freq = sets.port, hardest[sets.port]
        elements = (each.w[NOMINAL][freq, at] for each, at in zip(self.positions, sets[1:], strict=True))
        reflection = respond(goal.source[freq, port], goal.load[freq, port], t_steps(*elements))[1]
        return sets.take(reflection * self.threshold.nominal[port] * SLACK <= goal.reflection[port])

    def _elements(self, sets: Sets, corner: tuple[int, ...]) -> list[Array]:
        return [each.w[end].take(at, axis=1) for each, end, at in zip(self.positions, corner, sets[1:], strict=True)]

    def _passing(self, sets: Sets) -> Rated:
        """Those that reach the threshold at nominal values."""
        goal, (first, middle, last) = self.goal.take(sets.port), self._elements(sets, (NOMINAL,) * 3)
        passing = goal.headroom(t_steps(first, middle, last))[0] >= self.threshold.nominal[sets.port]
        passing &= goal.allows_q0(loaded_q(goal.source[0], goal.load[0], first[0], last[0]))
        untried = np.full(np.count_nonzero(passing), np.inf)
        return sets.take(passing), untried, untried

    def _at_corners(self, rated: Rated, corners: tuple[tuple[int, ...], ...]) -> Rated:
        """Try these corners too, and keep the sets that still reach the threshold."""
        sets, headroom, gain = rated
        goal = self.goal.take(sets.port)
        for corner in corners:
            corner_headroom, corner_gain = goal.headroom(t_steps(*self._elements(sets, corner)))
            headroom, gain = np.minimum(headroom, corner_headroom), np.minimum(gain, corner_gain)
        return self._reaching((sets, headroom, gain))

    def _reaching(self, rated: Rated) -> Rated:
        sets, headroom, gain = rated
        reaching = (headroom >= self.threshold.corner[sets.port] * SLACK) & (
            gain >= self.threshold.gain[sets.port] * SLACK
        )
        return _take(rated, np.flatnonzero(reaching))

    def _raise_threshold(self, rated: Rated) -> None:
        sets, headroom, gain = rated
        np.maximum.at(self.threshold.corner, sets.port, np.minimum(headroom, 1))
        np.maximum.at(self.threshold.gain, sets.port, np.where(headroom >= PASS, gain, 0))

    def _networks(self, sets: Sets) -> Array:
        return np.stack([taken(each.parts, at) for each, at in zip(self.positions, sets[1:], strict=True)], axis=1)

    def _top(self, blocks: list[Rated], most: int) -> Rated:
        sets = Sets(*(np.concatenate(arrays) for arrays in zip(*(block[0] for block in blocks), strict=True)))
        headroom, gain = (np.concatenate(arrays) for arrays in zip(*(block[1:] for block in blocks), strict=True))
        placed = np.sum([at % each.width > 0 for each, at in zip(self.positions, sets[1:], strict=True)], axis=0)
        price = np.round(sum(each.parts["price"][at] for each, at in zip(self.positions, sets[1:], strict=True)), 9)
        order = np.lexsort((sets.last, sets.middle, sets.first, price, placed, -score(headroom, gain), sets.port))
        port = sets.port[order]
        return _take((sets, headroom, gain), order[np.arange(len(port)) - port.searchsorted(port) < most])

    def _ranked(self, blocks: list[Rated], most: int) -> tuple[Array, Array]:
        if not blocks:
            return np.zeros(0, int), np.zeros(0, choice_dtype(3))
        sets, headroom, gain = self._top(blocks, most)
        choices = np.zeros(len(gain), choice_dtype(3))
        choices["network"], choices["headroom"], choices["gain"] = self._networks(sets), headroom, gain
        choices["found"], choices["gave_up"] = True, self._listed[sets.port] > MOST_SETS
        return sets.port, choices


def _take(rated: Rated, which: Array) -> Rated:
    return rated[0].take(which), rated[1][which], rated[2][which]


def _best_of_each_port(port: Array, merit: Array) -> Array:
    """Indices of each port's highest merit. ``port`` rises."""
    starts = np.flatnonzero(np.diff(port, prepend=-1))
    highest = np.repeat(np.maximum.reduceat(merit, starts), np.diff(starts, append=len(port)))
    return np.flatnonzero(merit == highest)
