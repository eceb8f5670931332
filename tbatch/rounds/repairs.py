"""Mends a built network with the least change: finds the ways to do it, simulates each, and ranks them.

In order of weight: keep the ordered parts; add no footprint; keep purchasing's substitutes; keep the corner margin;
empty no footprint; change the fewest values; add the fewest BOM lines.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice, product
from typing import NamedTuple

import numpy as np

from tbatch.bom.options import equal_options
from tbatch.circuit.batch import Batch
from tbatch.model.arrays import Indices, Rows, to_db
from tbatch.model.ladder import MOST_FREE, Ladder, Slot, footprints, free_count
from tbatch.model.part import NO_ITEM, Networks, PartId, Parts, networks_from, shape_of
from tbatch.model.port import ALONE
from tbatch.model.requirements import PASS
from tbatch.model.units import LC_KINDS
from tbatch.parts.sources import CATALOG
from tbatch.parts.stock import Stock
from tbatch.solver.rule import SAME_LOSS_DB, new_lines, rank_db, redesign_cost_db, with_fewest_new_lines
from tbatch.solver.solutions import as_choices
from tbatch.solver.solve import solve

DROP_IN, ONE_VALUE, TWO_VALUES, MANY_VALUES, ANEW = range(5)
"""The sizes of a change, from parts of the same values to a fresh design. All lost parts count as one value."""

_SAME_MARGIN_DB = 0.1
_MOST_FORGONE_DB = 1.0
MOST_OPTIONS = 2000
_MOST_DROP_INS = 200


class Candidate(NamedTuple):
    """A set of parts that mends a network: it meets the spec on all the network's rows."""

    size: int
    shape: Ladder
    parts: Parts
    corner_db: float
    """The margin at the worst tolerance corner; 0 if every corner passes."""
    loss_db: float
    """The loss at the worst corner, plus the cost of its parts."""
    ladder: Ladder = ()
    """The ladder whose search found it; empty if it came from no search."""


@dataclass(frozen=True, eq=False)
class Repair:
    """One built network that needs other parts. Its ``shape`` and ``parts`` are those that it has now."""

    rows: Rows
    stated: Ladder
    """What the spec allows on the board's footprints."""
    shape: Ladder
    parts: Parts
    has_footprint: list[bool]
    lost: set[int]
    """The positions whose parts must go."""
    ordered: set[int]
    """The positions whose parts are on order."""
    substituted: set[int]
    """The positions whose parts purchasing chose, or left off."""
    corner_db: float
    """The corner margin to keep."""
    is_displaced: bool
    """Whether all its parts are worth keeping. If not, its spec changed, and only the ordered ones are."""
    forgone_db: float = _MOST_FORGONE_DB
    """The corner margin that may be given up to keep a change small."""
    candidates: tuple[Candidate, ...] = ()
    """The ways to mend it that have been found so far."""

    def board_cost(self, candidate: Candidate) -> tuple[int, int, int]:
        """How many ordered parts a candidate drops, footprints it adds, and substitutes it drops.

        No margin is worth any of these.
        """
        dropped = sum(self.parts[at] not in candidate.parts for at in self.ordered)
        if footprints(candidate.shape) != footprints(self.shape):
            return dropped, len(self.shape) + 1, len(self.substituted)
        # A line is copper, so any change to it is a new layout.
        placed = zip(self.shape, candidate.parts, self.parts, self.has_footprint, strict=True)
        added = [new for slot, new, old, has in placed if (new != old if slot.is_line else new and not has)]
        return dropped, len(added), sum(candidate.parts[at] != self.parts[at] for at in self.substituted)

    def _extent(self, candidate: Candidate) -> tuple[bool, int]:
        """Whether a candidate fills or empties a footprint, and the size of its change."""
        return list(map(bool, candidate.parts)) != list(map(bool, self.parts)), candidate.size

    @property
    def _wanted_db(self) -> float:
        return 0.0 if self.corner_db >= 0 else self.corner_db - _SAME_MARGIN_DB

    def best(self, on_bom: Collection[PartId] = ()) -> Candidate | None:
        """The candidate that changes least, by the order at the top of this module; None if there is none."""
        if not self.candidates:
            return None
        least_cost = min(map(self.board_cost, self.candidates))
        pool = [each for each in self.candidates if self.board_cost(each) == least_cost]
        reach_db = min(self._wanted_db, max(each.corner_db for each in pool))
        small = [each for each in pool if each.size <= TWO_VALUES]
        if any(each.corner_db >= reach_db - self.forgone_db for each in small):
            pool = small
        most_db = max(each.corner_db for each in pool)
        least_db = self._wanted_db if most_db >= self._wanted_db else most_db - _SAME_MARGIN_DB
        pool = [each for each in pool if each.corner_db >= least_db]
        least_extent = min(map(self._extent, pool))
        pool = [each for each in pool if self._extent(each) == least_extent]
        # Among equally small changes, the design's own rule decides.
        pool.sort(key=lambda each: rank_db(each.corner_db, each.loss_db))
        as_good = [each for each in pool if each.loss_db <= pool[0].loss_db + SAME_LOSS_DB]
        return min(as_good, key=lambda each: new_lines(each.parts, on_bom))

    def may_gain_from(self, size: int) -> bool:
        """Whether a change of this size could beat the best candidate so far."""
        if (best := self.best()) is None or any(self.board_cost(best)):
            return True
        if size > TWO_VALUES:
            return best.corner_db < self._wanted_db - self.forgone_db
        return best.corner_db < self._wanted_db or self._extent(best)[0]

    def free_sets(self, size: int) -> list[set[int]]:
        """The sets of positions to search, for a change of this size."""
        movable = {at for at, position in enumerate(self.stated) if position.fixed is None} | self.lost
        if size <= TWO_VALUES:
            further = size - 1 if self.lost else size
            return [self.lost | {*more} for more in combinations(sorted(movable - self.lost), further)]
        on_board = {at for at in movable if self.has_footprint[at]}
        spared = [self.ordered | self.substituted, self.ordered, *(self.ordered - {at} for at in sorted(self.ordered))]
        return [*(each - kept for kept in spared for each in (on_board, movable)), on_board]


class Proposal(NamedTuple):
    """A set of parts for a repair, which is yet to be simulated."""

    repair: Repair
    shape: Ladder
    parts: Parts
    ladder: Ladder = ()
    """The ladder whose search found it, if any."""


def with_candidates(batch: Batch, repairs: list[Repair]) -> list[Repair]:
    """Try ever larger changes for each repair, for as long as one could be better. ``batch`` has the whole spec."""
    drop_ins = [{at: _drop_ins(batch, repair, at) for at in repair.lost} for repair in repairs]
    proposals = []
    for repair, own in zip(repairs, drop_ins, strict=True):
        sets = product(*(own.get(at, [part]) for at, part in enumerate(repair.parts)))
        proposals += [Proposal(repair, repair.shape, parts) for parts in islice(sets, _MOST_DROP_INS)]
    repairs = with_proposals(batch, repairs, DROP_IN, proposals)
    tried: list[set[Ladder]] = [set() for _ in repairs]
    for size in (ONE_VALUE, TWO_VALUES, MANY_VALUES):
        searches = []
        for repair, own, known in zip(repairs, drop_ins, tried, strict=True):
            if (repair.is_displaced or size == MANY_VALUES) and repair.may_gain_from(size):
                free_sets = repair.free_sets(size)
                if size == ONE_VALUE:  # of several lost parts, some may have a drop-in
                    free_sets = [{at for at in repair.lost if not own[at]}, *free_sets]
                ladders = dict.fromkeys(_freeing(batch.stock, repair, free) for free in free_sets)
                searches += [
                    (repair, each) for each in ladders if each not in known and 0 < free_count(each) <= MOST_FREE
                ]
                known.update(ladders)
        repairs = with_proposals(batch, repairs, size, _searched(batch, searches))
    return repairs


def _drop_ins(batch: Batch, repair: Repair, at: int) -> list[PartId]:
    """The listed parts that the row may use, and that have the value and package of the lost part at ``at``."""
    lost, row, stock = repair.parts[at], repair.rows[:1], batch.stock
    if lost is None or lost.kind not in LC_KINDS or batch.source_of_parts[row[0]] < CATALOG:
        return []
    kind = repair.shape[at].usual_kind
    parts = stock.allowed(kind, batch.ports[kind][row])
    parts = parts[np.isclose(parts["value"], lost.value, rtol=1e-6, atol=0)]
    named = stock.identify(networks_from(repair.shape[at : at + 1], parts[:, None])) if len(parts) else []
    return [
        part
        for (part,) in named
        if part and lost.package in ("", part.package) and stock.suits(repair.stated[at], part)
    ]


def _freeing(stock: Stock, repair: Repair, free: set[int]) -> Ladder:
    """The ladder to search, with these positions free and the rest as built. A lost part keeps only its value."""

    def as_built(at: int, part: PartId | None) -> Slot:
        if at in repair.lost and repair.stated[at].fixed is not None:
            return repair.stated[at]
        if part and part.item != NO_ITEM and at not in repair.lost:
            return repair.shape[at]._replace(fixed=stock.entry(part.item).mpn)
        return repair.shape[at]._replace(fixed=part.value if part else 0.0)

    return tuple(repair.stated[at] if at in free else as_built(at, part) for at, part in enumerate(repair.parts))


def _side_by_side(batch: Batch, repairs: Sequence[Repair]) -> tuple[Batch, Indices, Rows]:
    """A batch in which each repair's rows are a network of their own.

    Also gives the repair that each of its ports belongs to, and each repair's first port.
    """
    counts = np.array([len(repair.rows) for repair in repairs])
    owner = np.repeat(np.arange(len(repairs)), counts)
    rows = batch.take(np.concatenate([repair.rows for repair in repairs]))
    return rows.changed(network=np.where(counts[owner] > 1, owner, ALONE)), owner, np.cumsum(counts) - counts


def _with_ladders(batch: Batch, searches: list[tuple[Repair, Ladder]]) -> tuple[Batch, Indices, Rows]:
    """The same as ``_side_by_side``, with each repair's ports set to search this ladder."""
    rows, owner, firsts = _side_by_side(batch, [repair for repair, _ in searches])
    # To leave a part out saves nothing on a board that has its footprint.
    return rows.with_ladders([searches[at][1] for at in owner]).changed(part_penalty_db=0), owner, firsts


def _searched(batch: Batch, searches: list[tuple[Repair, Ladder]]) -> list[Proposal]:
    """Search each ladder for its repair, and propose the best set."""
    if not searches:
        return []
    rows, _, firsts = _with_ladders(batch, searches)
    networks = solve(rows, with_near_sets=False)["choice"]["network"][firsts]
    return [_proposal(batch.stock, *search, network) for search, network in zip(searches, networks, strict=True)]


def _proposal(stock: Stock, repair: Repair, ladder: Ladder, network: Networks) -> Proposal:
    """Propose a network that a search found.

    The search knows a fixed part only by its value or number, so the parts that stay are put back as they were.
    """
    shape, parts = shape_of(network), stock.identify(network[None])[0]
    if len(parts) == len(ladder):
        stays = [position.fixed is not None and at not in repair.lost for at, position in enumerate(ladder)]
        parts = tuple(old if stay else new for stay, old, new in zip(stays, repair.parts, parts, strict=True))
    return Proposal(repair, shape, parts, ladder)


def with_proposals(batch: Batch, repairs: list[Repair], size: int, proposals: Sequence[Proposal]) -> list[Repair]:
    """Simulate the proposals, and give each repair those that meet the spec on all its rows with no banned part."""
    proposals = [each for each in proposals if each.shape and not batch.stock.bans.intersection(each.parts)]
    if not proposals:
        return repairs
    rows, owner, firsts = _side_by_side(batch, [each.repair for each in proposals])
    networks = rows.fitted([proposals[at].shape for at in owner], [proposals[at].parts for at in owner])
    rated = as_choices(rows, networks, only_passing=True)
    meets, headroom, gain = (np.minimum.reduceat(rated[name], firsts) for name in ("found", "headroom", "gain"))
    candidates = {repair: list(repair.candidates) for repair in repairs}
    for at in np.flatnonzero(meets).tolist():
        repair, shape, parts, ladder = proposals[at]
        corner_db = 0.0 if headroom[at] >= PASS else float(to_db(headroom[at]))
        loss_db = float(-to_db(gain[at])) + redesign_cost_db(batch.stock, networks[firsts[at]])
        candidates[repair].append(Candidate(size, shape, parts, corner_db, loss_db, ladder))
    return [replace(repair, candidates=tuple(candidates[repair])) for repair in repairs]


def choose(batch: Batch, repairs: list[Repair], on_bom: set[PartId]) -> Iterator[tuple[Repair, Candidate]]:
    """The best candidate of each repair that has any. Of equal ones, it adds the fewest lines to the BOM so far."""
    bests = [(repair, best) for repair in repairs if (best := repair.best())]
    others = _equal_sets(batch, [(repair, best) for repair, best in bests if best.ladder])
    for repair, first in bests:
        if sets := others.get(repair):
            fewest = with_fewest_new_lines(sets, on_bom.union(filter(None, repair.parts)))
            proposal = _proposal(batch.stock, repair, first.ladder, sets[fewest])
            if proposal.parts != first.parts:
                (repair,) = with_proposals(batch, [repair], first.size, [proposal])
        best = repair.best(on_bom) or first
        on_bom = on_bom.union(filter(None, best.parts))
        yield repair, best


def _equal_sets(batch: Batch, bests: list[tuple[Repair, Candidate]]) -> dict[Repair, dict[frozenset[PartId], Networks]]:
    """For each repair, the networks that its best candidate's search finds as good, by their BOM lines."""
    if not bests:
        return {}
    rows, owner, firsts = _with_ladders(batch, [(repair, best.ladder) for repair, best in bests])
    networks = rows.fitted([bests[at][1].shape for at in owner], [bests[at][1].parts for at in owner])
    options = equal_options(rows, as_choices(rows, networks), MOST_OPTIONS)
    return {
        repair: {parts: options.choices["network"][at] for parts, at in options.by_port[first].items()}
        for (repair, _), first in zip(bests, firsts.tolist(), strict=True)
    }
