"""Finds the best of all sets on a T's or a Pi's three positions, by branch and bound, for thousands of ports at once.

It has no policy of its own: ``Goal`` says what passes, ``rule.py`` what is best, and ``solve.py`` checks the limits.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.blocks import Block, Series, Shunt, respond
from tbatch.circuit.goal import Goal, q0_range
from tbatch.circuit.limits import loaded_q
from tbatch.model.arms import Y, Z
from tbatch.model.arrays import Complexes, Floats, Indices, Mask, Rows, from_db, groups, taken
from tbatch.model.ladder import AUTO, CHUNG_LADDERS, PI, TOPOLOGIES, T
from tbatch.model.part import NO_ITEM, PART, Networks, PartRecords, spread, unspecified, widened
from tbatch.model.requirements import HARMONIC_LOADS, LOAD_RETURN_LOSS, PASS, RETURN_LOSS, is_asked
from tbatch.model.units import Kind
from tbatch.model.workers import in_processes, on_threads
from tbatch.parts.sources import CATALOG, EXACT
from tbatch.solver.ideal import as_t, ideal_designs, rounded, three_parts
from tbatch.solver.rule import SLACK, Threshold, has_costs, rank_keys, score
from tbatch.solver.solutions import Choices, Effort, Solutions, best_of_either, choice_dtype, unsolved, widened_choices
from tbatch.solver.three_part.screens import FREE, HIGH, LOW, NOMINAL, NOT_OFFERED, Candidates, Sets, SetScreen

_EXTREME_CORNERS = ((LOW, LOW, LOW), (HIGH, HIGH, HIGH))
_MIXED_CORNERS = tuple(corner for corner in product((LOW, HIGH), repeat=3) if corner not in _EXTREME_CORNERS)
MOST_SETS = 30_000_000
"""The most sets that one port may list in one search, after screening. All the sets of E24 are an eighth of this."""
_SAMPLE_STRIDE = 128
_COARSE_PER_DECADE = 16
_MANY_PORTS = 4000
_SHORTFALLS_DB = (1.0, 4.0, 9.0, 20.0, 60.0)


def is_three_part(batch: Batch) -> Mask:
    """Return which ports this search can serve: a bare low-pass T or Pi of listed, two-terminal parts with no cost."""
    source = batch.source_of_parts
    is_listed = (source < EXACT) | ((source == CATALOG) & (not batch.stock.has_two_ports))
    is_listed &= np.isnan(batch.ports["yield_min_pct"])
    is_listed &= ~is_asked(batch.ports, (LOAD_RETURN_LOSS, *HARMONIC_LOADS)).any(axis=-1)
    return np.asarray((batch.ports["topology"] <= AUTO) & batch.is_bare & is_listed & ~has_costs(batch))


def as_named(batch: Batch) -> tuple[Batch, PartRecords]:
    """Return the ports with each typed T or Pi under its name, and the parts that it holds fixed: ports by positions.

    A free position has a NaN value. A purchasing round searches thousands of such ladders.
    """
    names = np.arange(len(TOPOLOGIES) + len(batch.ladders))
    values, items = np.full((len(names), 3), np.nan), np.full((len(names), 3), NO_ITEM)
    by_shape = {CHUNG_LADDERS[name]: name for name in (T, PI)}
    for number, ladder in enumerate(batch.ladders, len(TOPOLOGIES)):
        if (shape := tuple(slot._replace(fixed=None) for slot in ladder)) in by_shape:
            names[number] = by_shape[shape]
            for at, slot in enumerate(ladder):
                if isinstance(slot.fixed, str):
                    # A numbered part is found by its item. No part has this value, so an unknown number finds none.
                    item = batch.stock.find(slot.fixed)
                    values[number, at], items[number, at] = np.inf, NO_ITEM if item is None else item
                elif slot.fixed is not None:
                    values[number, at] = slot.fixed
    topology = batch.ports["topology"]
    held = unspecified(values[topology].ravel()).reshape(-1, 3)
    held["item"] = items[topology]
    return batch.changed(topology=names[topology]), held


def choose_around(batch: Batch, held: PartRecords) -> Choices:
    """Return the best set around each port's held parts.

    It gives up on a port that holds a part that is not on offer.
    """

    def best(chunk: Batch, rows: Rows) -> Choices:
        return Search.of(chunk, _on_offer(chunk), Threshold.of_any_set(len(chunk)), held[rows]).best()

    return widened_choices(batch.map(best, choice_dtype(3), batch.chunks(chunk_size)), batch.width)


def chunk_size(batch: Batch) -> int:
    """Return how many ports like this one to search at once, so that memory stays bounded."""
    width = sum(len(offered) for offered in _on_offer(batch).values())
    return int(np.clip(2_500_000 // (width * max(len(Goal.of(batch).freq_hz), 3)), 1, 2500))


def choose_three_parts(batch: Batch, effort: Effort) -> Solutions:
    """Return one solution a port, with its ideal design."""
    solutions = best_of_either(batch, partial(_solve, effort=effort._replace(with_near_sets=False)))
    # Where even Chung's design does not exist, its limits say more than a near set would.
    missed = np.flatnonzero(solutions["ideal"]["feasible"] & ~solutions["choice"]["found"])
    if effort.with_near_sets and missed.size:
        gave_up, work = (solutions["choice"][name][missed] for name in ("gave_up", "work"))
        solutions[missed] = best_of_either(batch.take(missed), partial(_near_sets, effort=effort))
        solutions["choice"]["gave_up"][missed], solutions["choice"]["work"][missed] = gave_up, work
    return solutions


def _solve(batch: Batch, effort: Effort) -> Solutions:
    solutions = unsolved(batch)
    ideal = solutions["ideal"] = ideal_designs(batch)
    choices = batch.map(
        lambda chunk, rows: best_sets(chunk, ideal["values"][rows], Threshold.of_any_set(len(chunk))),
        choice_dtype(3),
        batch.chunks(chunk_size),
        effort.reporter("Choosing parts"),
        runner=in_processes if len(batch) > _MANY_PORTS else on_threads,
    )
    solutions["choice"] = widened_choices(choices, batch.width)
    return solutions


def _near_sets(batch: Batch, effort: Effort) -> Solutions:
    solutions = unsolved(batch)
    solutions["ideal"] = ideal_designs(batch)
    rows = np.flatnonzero(solutions["ideal"]["feasible"])
    own, values = batch.take(rows), solutions["ideal"]["values"][rows]
    near = own.map(
        lambda chunk, members: _nearest(chunk, values[members]),
        np.dtype((PART, 3)),
        own.chunks(chunk_size),
        effort.reporter("Finding near sets"),
    )
    solutions["choice"]["network"][rows] = widened(near, batch.width)
    return solutions


def _nearest(batch: Batch, ideal_values: Floats) -> Networks:
    """Return the network that falls least short at nominal values, for a chunk of ports that no set meets."""
    networks, waiting = rounded(batch, three_parts(batch, ideal_values)), np.arange(len(batch))
    for shortfall_db in _SHORTFALLS_DB:
        # A network that reflects nearly everything is not near, and there are too many to list.
        asked_db = np.maximum(batch.ports["return_loss_db"][waiting], RETURN_LOSS.least_useful_db + shortfall_db)
        rest = batch.take(waiting).changed(return_loss_db=asked_db)
        threshold = Threshold.of_any_set(len(waiting), float(from_db(-shortfall_db)))
        choices = best_sets(rest, ideal_values[waiting], threshold, with_tolerance=False)
        networks[waiting[choices["found"]]] = choices["network"][choices["found"]]
        waiting = waiting[~choices["found"]]
        if not waiting.size:
            break
    return networks


def best_sets(batch: Batch, guess: Floats, threshold: Threshold, *, with_tolerance: bool = True) -> Choices:
    """Return the best set for each port of a chunk. ``guess`` has likely values in H or F, ports by positions."""
    on_offer = _on_offer(batch)
    search = Search.of(batch, on_offer, threshold, with_tolerance=with_tolerance)
    search.seed(2 * np.pi * batch.ports["freq_hz"][:, None] * np.nan_to_num(guess))
    # On dense series, the best of a sparse sample sets a threshold that rules out nearly everything.
    sparse = {kind: _thinned(offered) for kind, offered in on_offer.items()}
    if sum(map(len, on_offer.values())) > 2 * sum(map(len, sparse.values())):
        Search.of(batch, sparse, threshold, with_tolerance=with_tolerance).best()
    return search.best()


def three_part_alternatives(batch: Batch, held: PartRecords, threshold: Threshold, most: int) -> tuple[Rows, Choices]:
    """Return up to ``most`` of the best sets that reach the threshold for each port of a chunk, each with its port."""
    return Search.of(batch, _on_offer(batch), threshold, held).all(most)


def _on_offer(batch: Batch) -> dict[Kind, PartRecords]:
    """Return the parts for the outer positions, and then those for the middle one."""
    outer, middle, _ = (slot.usual_kind for slot in CHUNG_LADDERS[batch.ports["topology"][0]])
    return {kind: batch.stock.offered(kind, batch.ports[kind]) for kind in (outer, middle)}


def _thinned(offered: PartRecords) -> PartRecords:
    """Keep "left out", and the tightest and least lossy part in each step of value."""
    parts = offered[1:]
    bins = np.round(np.log10(parts["value"]) * _COARSE_PER_DECADE)
    flaws = np.nan_to_num(spread(parts) / parts["value"]) + np.nan_to_num(parts["skin_ohm"] / parts["value"]) / 6e9
    return np.concatenate([offered[:1], parts[[members[flaws[members].argmin()] for members in groups(bins)]]])


def _t_blocks(first: Complexes, middle: Complexes, last: Complexes) -> list[Block]:
    return [Series(Z(first)), Shunt(Y(middle)), Series(Z(last))]


class Rated(NamedTuple):
    """Sets, with their least headroom and least gain over the corners that have been tried."""

    sets: Sets
    headroom: Floats
    gain: Floats

    def take(self, which: Indices) -> "Rated":
        return Rated(self.sets.take(which), self.headroom[which], self.gain[which])


@dataclass(frozen=True)
class Search:
    goal: Goal
    """With each port's terminations as a T takes them."""
    q0_range: tuple[Floats, Floats]
    positions: tuple[Candidates, Candidates, Candidates]
    threshold: Threshold
    held: Indices
    """Positions by ports: the only candidate that may stand there, or FREE."""
    listed: Floats
    """How many sets each port has listed so far."""
    most_listed: Floats

    @classmethod
    def of(
        cls,
        batch: Batch,
        on_offer: dict[Kind, PartRecords],
        threshold: Threshold,
        held: PartRecords | None = None,
        *,
        with_tolerance: bool = True,
    ) -> "Search":
        goal = Goal.of(batch)
        source, load = as_t(batch, (goal.source, goal.load))
        outer, middle = (
            Candidates.of(kind, offered, batch.ports[kind], goal.freq_hz, batch.stock, with_tolerance=with_tolerance)
            for kind, offered in on_offer.items()
        )
        most_listed = np.where(batch.ports["most_work"] > 0, np.minimum(batch.ports["most_work"], MOST_SETS), MOST_SETS)
        goal = replace(goal, source=source, load=load)
        positions, indices = (outer, middle, outer), np.full((3, len(batch)), FREE)
        if held is not None:
            indices[:] = [each.find(own) for each, own in zip(positions, held.T, strict=True)]
        return cls(goal, q0_range(batch.ports), positions, threshold, indices, np.zeros(len(batch)), most_listed)

    @property
    def _lacks_held_part(self) -> Mask:
        """Which ports hold a part that is not on offer, and so cannot be searched here."""
        return np.asarray((self.held == NOT_OFFERED).any(axis=0))

    def seed(self, reactive: Floats) -> None:
        """Raise the threshold with a first guess: the eight sets around these reactances, ports by positions."""
        around = [each.neighbours(reactive[:, at]) for at, each in enumerate(self.positions)]
        sides = np.array(list(product((0, 1), repeat=3))).T
        port = np.repeat(np.arange(len(reactive)), sides.shape[1])
        sets = Sets(port, *(around[at][sides[at]].T.ravel() for at in range(3)))
        self._raise_threshold(self._at_corners(self._passing(sets), _EXTREME_CORNERS + _MIXED_CORNERS))

    def best(self) -> Choices:
        """Return one choice a port. ``found`` is false where no set reaches the threshold."""
        ports = np.arange(len(self.listed))
        bare = self._at_corners(self._passing(Sets(ports, *(each.begin for each in self.positions))), _EXTREME_CORNERS)
        self._raise_threshold(bare)
        leaders = [bare]
        # Nothing beats a perfect match with no parts, though countless tiny parts would tie with it.
        wanted = ~np.isin(ports, bare.sets.port[(bare.headroom >= PASS) & (bare.gain >= SLACK)])
        for rated in self._survivors(wanted):
            promising = _best_of_each_port(rated.sets.port, score(rated.headroom, rated.gain))
            self._raise_threshold(self._at_corners(rated.take(promising), _MIXED_CORNERS))
            rated = self._at_corners(self._reaching(rated), _MIXED_CORNERS)
            self._raise_threshold(rated)
            leaders.append(self._reaching(rated))
        port, ranked = self._ranked(leaders, most=1)
        choices = np.zeros(len(ports), choice_dtype(3))
        choices[port] = ranked
        choices["gave_up"], choices["work"] = (self.listed > self.most_listed) | self._lacks_held_part, self.listed
        return choices

    def all(self, most: int) -> tuple[Rows, Choices]:
        """Return up to ``most`` of each port's best sets that reach the threshold, each with its port."""
        kept: list[Rated] = []
        for rated in self._survivors(np.ones(len(self.listed), bool)):
            kept.append(self._at_corners(rated, _MIXED_CORNERS))
            if sum(len(each.gain) for each in kept) > 2 * most * len(self.listed) + 20_000:
                kept = [self._top(kept, most)]
                # A port whose list is full has no use for anything worse than its last entry.
                last = np.flatnonzero(np.diff(kept[0].sets.port, append=-1))
                self._raise_threshold(kept[0].take(last[np.diff(last, prepend=-1) == most]))
        return self._ranked(kept, most)

    def _survivors(self, wanted: Mask) -> Iterator[Rated]:
        for sets in SetScreen(self.goal, self.q0_range, *self.positions, self.threshold, self.held).sets(
            wanted & ~self._lacks_held_part, self.listed, self.most_listed
        ):
            rated = self._at_corners(self._passing(self._past_hardest_carrier(sets)), _EXTREME_CORNERS)
            if len(rated.gain):
                yield rated

    def _past_hardest_carrier(self, sets: Sets) -> Sets:
        """Drop the sets that reflect too much at the one carrier where a sample of them reflects most."""
        goal = self.goal
        if goal.carriers == 1 or len(sets.port) < 16 * _SAMPLE_STRIDE:
            return sets
        sample, hardest = sets.take(np.arange(0, len(sets.port), _SAMPLE_STRIDE)), np.zeros(goal.port_count, int)
        response = goal.take(sample.port).respond(_t_blocks(*self._elements(sample, (NOMINAL,) * 3)))
        hardest[sample.port] = (response.reflected / response.loss[: goal.carriers]).argmax(axis=0)
        port, freq = sets.port, hardest[sets.port]
        elements = (each.w[NOMINAL][freq, at] for each, at in zip(self.positions, sets[1:], strict=True))
        loss, reflected, *_ = respond(
            _t_blocks(*elements), np.zeros(()), goal.source[freq, port], goal.load[freq, port]
        )
        return sets.take(reflected / loss * self.threshold.nominal[port] * SLACK <= goal.most_reflection[port])

    def _elements(self, sets: Sets, corner: tuple[int, ...]) -> list[Complexes]:
        return [each.w[end].take(at, axis=1) for each, end, at in zip(self.positions, corner, sets[1:], strict=True)]

    def _passing(self, sets: Sets) -> Rated:
        """Keep the sets that reach the threshold at nominal values, and whose Q0 is allowed."""
        goal, (first, middle, last) = self.goal.take(sets.port), self._elements(sets, (NOMINAL,) * 3)
        passing = goal.headroom(goal.respond(_t_blocks(first, middle, last))) >= self.threshold.nominal[sets.port]
        q0 = loaded_q(goal.source[0], goal.load[0], first[0], last[0])
        passing &= (q0 >= self.q0_range[0][sets.port]) & (q0 <= self.q0_range[1][sets.port])
        for held, at in zip(self.held[:, sets.port], sets[1:], strict=True):
            passing &= (held == FREE) | (held == at)
        untried = np.full(np.count_nonzero(passing), np.inf)
        return Rated(sets.take(passing), untried, untried)

    def _at_corners(self, rated: Rated, corners: tuple[tuple[int, ...], ...]) -> Rated:
        """Try these corners too, and keep the sets that still reach the threshold."""
        sets, headroom, gain = rated
        goal = self.goal.take(sets.port)
        for corner in corners:
            response = goal.respond(_t_blocks(*self._elements(sets, corner)))
            headroom, gain = np.minimum(headroom, goal.headroom(response)), np.minimum(gain, 1 / response.loss[0])
        return self._reaching(Rated(sets, headroom, gain))

    def _reaching(self, rated: Rated) -> Rated:
        return rated.take(np.flatnonzero(self.threshold.is_reached(rated.sets.port, rated.headroom, rated.gain)))

    def _raise_threshold(self, rated: Rated) -> None:
        self.threshold.rise_to(rated.sets.port, rated.headroom, rated.gain)

    def _networks(self, sets: Sets) -> Networks:
        return np.stack([taken(each.parts, at) for each, at in zip(self.positions, sets[1:], strict=True)], axis=1)

    def _top(self, blocks: list[Rated], most: int) -> Rated:
        """Keep each port's best sets, from the best down. Of two that tie, the one with the smaller first part wins."""
        sets = Sets(*map(np.concatenate, zip(*(block.sets for block in blocks), strict=True)))
        headroom, gain = (np.concatenate(arrays) for arrays in zip(*(block[1:] for block in blocks), strict=True))
        keys = sets.port, *rank_keys(headroom, gain, self._networks(sets)), sets.first, sets.middle, sets.last
        order = np.lexsort(keys[::-1])
        port = sets.port[order]
        return Rated(sets, headroom, gain).take(order[np.arange(len(port)) - port.searchsorted(port) < most])

    def _ranked(self, blocks: list[Rated], most: int) -> tuple[Rows, Choices]:
        if not blocks:
            return np.zeros(0, int), np.zeros(0, choice_dtype(3))
        sets, headroom, gain = self._top(blocks, most)
        choices = np.zeros(len(gain), choice_dtype(3))
        choices["network"], choices["headroom"], choices["gain"] = self._networks(sets), headroom, gain
        choices["found"], choices["gave_up"] = True, (self.listed > self.most_listed)[sets.port]
        return sets.port, choices


def _best_of_each_port(port: Rows, merit: Floats) -> Indices:
    """Return the indices of each port's highest merit. ``port`` must rise."""
    starts = np.flatnonzero(np.diff(port, prepend=-1))
    highest = np.repeat(np.maximum.reduceat(merit, starts), np.diff(starts, append=len(port)))
    return np.flatnonzero(merit == highest)
