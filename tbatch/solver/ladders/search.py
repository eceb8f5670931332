"""Chooses one network's parts. Up to three free slots the search is complete; beyond that it is a heuristic.

Every shorter ladder is searched too, and by the same steps, so a longer one never gives a worse result.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.board import Traces, traces_of
from tbatch.circuit.limits import usable_up_to_hz
from tbatch.model.arrays import Floats, Indices, Mask, Rows, distinct, groups
from tbatch.model.board import needs_balun
from tbatch.model.ladder import (
    ANY,
    IN_SERIES,
    IN_SHUNT,
    LINES,
    MOST_SEARCHED_COMPLETELY,
    SINGLE,
    TRAPS,
    Ladder,
    Slot,
    has_legs,
    positions_of,
    shape_from_text,
    symmetric_form,
)
from tbatch.model.part import Networks, is_line, shape_of, widened
from tbatch.model.workers import in_processes, in_turn
from tbatch.solver.ladders.baluns import BalunPlan, scout_baluns
from tbatch.solver.ladders.discs import Demand, halves_size, screened
from tbatch.solver.ladders.for_yield import YieldRanking
from tbatch.solver.ladders.options import (
    NOMINAL_VARIANT,
    ChainTable,
    Conditions,
    Table,
    runs_for,
    table_of,
    with_absent,
)
from tbatch.solver.ladders.plan import (
    Picks,
    Plan,
    Sets,
    all_sets,
    all_shapes,
    finer_plan,
    first_of,
    free_slots,
    is_low_pass,
    neighbours,
    samples_around,
    some,
    thinned,
    windows,
)
from tbatch.solver.ladders.ranking import Enough, OutOfWork, Ranking
from tbatch.solver.ladders.traps import Promise, scout, with_traps
from tbatch.solver.ladders.tuning import LOW_PASS_COPIES, WORK_OF_A_START, Tuned, tune, tune_for_corners
from tbatch.solver.rule import Threshold
from tbatch.solver.solutions import Choices, Effort, Solutions, choice_dtype, solution_dtype, unsolved

_MOST_UNSEEDED = 4_000_000
_THINNED_SETS, _NEAR_SETS, _NEAR_WINDOW_SETS = 600_000, 60_000, 3000
_STARTS_FOR_EACH_SHAPE, _LEAST_STARTS, _USUAL_CONDITIONS = 8, 400, 6
_SAMPLED_RESULTS, _WINDOWED_RESULTS = 250, 10
_MOST_CLIMBS = 8
_WORK_OF_A_SCREEN = 10_000
_MOST_SHAPES, _MOST_SHAPES_WITH_LINES = 324, 150
"""The first is the count of all shapes of five plain parts."""
_SEEDED_STARTS = 24
_EFFORTS: tuple[int, ...] = (1, 4)
_PROMISES_TO_BEAT_A_SAFE_SET, _PROMISES_TO_BEAT_A_SET, _MOST_PROMISES = 2, 4, 12
_EITHER = (Slot(IN_SERIES, None), Slot(IN_SHUNT, None))
_LINES = shape_from_text("sT pO pS")
_ZOOM_SPANS = (0.12, 0.03, 0.006)
_NEARLY = 0.5
"""The nominal headroom from which a second, larger effort is worth its time."""
_MOST_NEAR_REFLECTION = 0.5
_MOST_TABLES = 24
_MOST_SCANNED_SETS = 40
"""The most alternatives where each needs a scan for resonances of its own, which takes tens of milliseconds."""
_PACKS, _NETWORKS_AT_ONCE = 12, (32, 256)


_Choices = tuple[tuple[Slot, ...], ...]
"""For each slot of one position, what it may be."""


class Near(NamedTuple):
    """The set that falls least short at nominal values."""

    merit: float
    plan: Plan
    picks: Picks


@dataclass
class LadderSearch:
    ranking: Ranking
    tables: dict[Hashable, Table]
    """Shared by networks that are searched one after another, which often have the same."""
    near: Near | None = None

    @property
    def batch(self) -> Batch:
        return self.ranking.conditions.batch

    def run(self, *, wants_near: bool) -> bool:
        """Fill the ranking, and say whether every set was weighed."""
        plans = self.plans()
        allow = 0 if self.batch.stated_ladders(0) else self.batch.ports["allow"][0]
        is_tuned = any(plan.is_tuned for plan in plans)
        try:
            if not self.ranking.is_strict or all(map(self._has_usable_parts, plans)):
                self._search(plans)
            if self._is_any_balun:
                self._search_baluns(allow)
            else:
                if allow & LINES:
                    self._search_lines()
                if allow & TRAPS:
                    self._search_traps()
            if not self.ranking.leaders and (wants_near or is_tuned):
                self._find_near(plans)
            self._zoom()
        except Enough:
            return True
        except OutOfWork:
            self._find_near(plans if wants_near and not self.ranking.leaders else [])
            return False
        return self.ranking.is_exact and not (allow or is_tuned or self._is_any_balun) and all(map(_is_complete, plans))

    @property
    def _is_any_balun(self) -> bool:
        return bool(needs_balun(self.batch.ports["board"][0])) and not self.batch.stated_ladders(0)

    def plans(self) -> list[Plan]:
        """Return a plan for each ladder that the row states, or else one of plain parts for each length."""
        if stated := self.batch.stated_ladders(0):
            plans = [self.plan(ladder, topology, may_be_empty=True) for topology, ladder in stated.items() if ladder]
        elif self._is_any_balun:
            plans = []
        else:
            plans = [self._any_plan(count, _EITHER) for count in range(1, self.batch.ports["max_parts"][0] + 1)]
        return [plan for plan in plans if all(map(len, plan.slots))]

    def plan(self, ladder: Ladder, topology: int, *, may_be_empty: bool) -> Plan:
        conditions, tables = self.ranking.conditions, self.tables_of(ladder, may_be_empty=may_be_empty)
        return (
            BalunPlan(conditions, tables, topology, ladder) if has_legs(ladder) else Plan(conditions, tables, topology)
        )

    def tables_of(self, ladder: Ladder, *, may_be_empty: bool) -> list[Table]:
        is_drawn = self.batch.ports["board"]["layout"][0]
        return [
            self._tabulated(
                tuple((ladder[at],) for at in position.slots),
                Traces(slot=position.slots[0]) if is_drawn else traces,
                may_be_empty,
            )
            for position, traces in zip(positions_of(ladder), traces_of(ladder), strict=True)
        ]

    def open_tables(self) -> list[Table]:
        """Return a position for each of a row's ``max_parts``. It holds any part, or is absent."""
        port = self.batch.ports[0]
        choices = _EITHER + _LINES if port["allow"] & LINES else _EITHER
        tables = [self._tabulated((choices,), Traces(before=at > 0), False) for at in range(port["max_parts"])]
        return [with_absent(table) for table in tables]

    def _any_plan(self, count: int, choices: tuple[Slot, ...]) -> Plan:
        if self.batch.pair_ends[0]:
            choices = symmetric_form(choices)
        tables = [self._tabulated((choices,), Traces(after=at < count - 1), False) for at in range(count)]
        return Plan(self.ranking.conditions, tables, int(self.batch.ports["topology"][0]))

    def _tabulated(self, choices: _Choices, traces: Traces, may_be_empty: bool) -> Table:
        def tabulate() -> Table:
            conditions = self.ranking.conditions
            runs = [
                [run for each in own for run in runs_for(conditions, each, may_be_empty, at)]
                for at, own in enumerate(choices, traces.slot)
            ]
            return table_of(conditions, runs, traces=traces)

        return self._table((choices, may_be_empty, traces), tabulate)

    def _with_traps(self, plain: Table, choices: Hashable) -> Table:
        conditions = self.ranking.conditions
        name = TRAPS, choices, plain.traces, conditions.stops_hz.tobytes()
        return self._table(name, partial(with_traps, conditions, plain))

    def _table(self, name: Hashable, tabulate: Callable[[], Table]) -> Table:
        key = self.ranking.conditions.key, name
        if key not in self.tables:
            if len(self.tables) >= _MOST_TABLES:
                del self.tables[next(iter(self.tables))]
            self.tables[key] = tabulate()
        self.tables[key] = self.tables.pop(key)  # the one that was unused for longest goes first
        return self.tables[key]

    def _search(self, plans: Sequence[Plan]) -> None:
        stated = self.batch.stated_ladders(0)
        if not any(stated.values()) and not self._is_any_balun:
            self.ranking.consider_no_parts(int(self.batch.ports["topology"][0]))
        for plan in filter(self._is_short, plans):
            self.screen(plan, plan.everything)
        for plan in plans:
            # Lengths are tried on so fine a grid that a short ladder of lines needs no tuner, if that found a set.
            if not self._is_short(plan) or (plan.is_tuned and not (_has_only_lines(plan) and self.ranking.leaders)):
                self.tune(plan, self._shapes(plan))
        # The complete search of three parts among many comes last, when there is most to hold it against.
        for plan in plans if stated or not self.ranking.stops_at_first else ():
            for choices in (
                () if self._is_short(plan) or _has_only_lines(plan) or not plan.is_plain else self._threes(plan)
            ):
                self.screen(plan, choices)

    def _search_lines(self) -> None:
        """Search the ladders in which any position may be a line or a stub."""
        for count in range(1, self.batch.ports["max_parts"][0] + 1):
            if all(map(len, (plan := self._any_plan(count, _EITHER + _LINES)).slots)):
                if count < MOST_SEARCHED_COMPLETELY:
                    self.screen(plan, plan.everything)
                else:
                    shapes = self._shapes(plan)
                    has_line = is_line(plan.networks(first_of(plan, shapes))).any(axis=1)
                    self.tune(plan, some(shapes[:, has_line], _MOST_SHAPES_WITH_LINES))

    def _search_traps(self) -> None:
        """Scout the ladders with traps, and search those that promise most."""
        conditions, ranking, port = self.ranking.conditions, self.ranking, self.batch.ports[0]
        promises = []
        for count in range(1, port["max_parts"] if conditions.has_stops else 0):
            tables = [self._with_traps(plain, _EITHER) for plain in self._any_plan(count, _EITHER).positions]
            promises += scout(Plan(conditions, tables, int(port["topology"])), port["max_parts"], ranking)
        self._search_promises(promises)

    def _search_baluns(self, allow: int) -> None:
        """Scout the baluns, and search those that promise most."""
        conditions = self.ranking.conditions

        def tabulate(slot: Slot, traces: Traces) -> ChainTable:
            choices = (slot,) if slot.side != SINGLE else _EITHER + _LINES if allow & LINES else _EITHER
            table = self._tabulated((choices,), traces, False)
            if slot.side == SINGLE and allow & TRAPS and conditions.has_stops:
                table = self._with_traps(table, choices)
            assert isinstance(table, ChainTable)
            return table

        for effort in _EFFORTS:
            self._search_promises(scout_baluns(conditions, tabulate, self.ranking, effort))
            if self.ranking.leaders or not self.near or self.near.merit < _NEARLY:
                break

    def _search_promises(self, promises: Sequence[Promise]) -> None:
        """Search scouted ladders with their real parts, from the best down."""
        ranking = self.ranking
        for number, promise in enumerate(sorted(promises, key=lambda each: each.cost)[:_MOST_PROMISES]):
            is_safe = ranking.holds_at_corners
            if ranking.leaders and number >= (_PROMISES_TO_BEAT_A_SAFE_SET if is_safe else _PROMISES_TO_BEAT_A_SET):
                break
            if promise.gain >= ranking.threshold.gain[0]:
                plan = self.plan(promise.shape, int(self.batch.ports["topology"][0]), may_be_empty=False)
                self.tune(plan, all_shapes(plan), near=promise.values)

    def _has_usable_parts(self, plan: Plan) -> bool:
        """Say whether every lone slot has a part that may be used at each row's frequency. A fixed one may not."""
        top_hz = self.batch.ports["freq_hz"].max()
        lone = [table.options.parts[:, None] for table in plan.positions if isinstance(table, ChainTable)]
        return all(usable_up_to_hz(self.batch.stock, parts).max() > top_hz for parts in lone)

    def _is_short(self, plan: Plan) -> bool:
        """Say whether a plan is searched completely at once.

        Three parts of any shape are tuned first, which is quicker, and so are three lines.
        """
        is_at_once = bool(self.batch.stated_ladders(0)) and not _has_only_lines(plan)
        return _is_complete(plan) if is_at_once else len(free_slots(plan)) < MOST_SEARCHED_COMPLETELY

    def _threes(self, plan: Plan) -> Iterator[list[Indices]]:
        """Yield the options for each way to leave out all but three of the free slots."""
        free = free_slots(plan)
        may_be_empty = [at for at in free if not plan.slots[at].parts["value"][0]]
        for left_out in combinations(may_be_empty, len(free) - MOST_SEARCHED_COMPLETELY):
            yield [each[:1] if at in left_out else each for at, each in enumerate(plan.everything)]

    def screen(self, plan: Plan, choices: Sequence[Indices]) -> None:
        """Weigh every set of these options."""
        if not all(map(len, choices)) or (self.ranking.is_weighed and self.ranking.cannot_win(plan)):
            return
        # Among many options, the best of a sparse sample sets a threshold that rules out nearly everything.
        is_large = math.prod(map(len, choices)) > _MOST_UNSEEDED and self.ranking.most == 1
        for each in (thinned(plan, choices, _THINNED_SETS), choices) if is_large else (choices,):
            self.ranking.spend(_WORK_OF_A_SCREEN + halves_size(plan, each))
            for sets in screened(plan, each, self.ranking.demand(plan)):
                self.ranking.consider(plan, sets)

    def tune(self, plan: Plan, shapes: Indices, near: Floats | None = None) -> None:
        """Tune these shapes, from scattered values or from those ``near`` these, and weigh the parts that
        come close.
        """
        if self.ranking.cannot_win(plan) or not shapes.shape[1]:
            return
        starts = max(_STARTS_FOR_EACH_SHAPE * shapes.shape[1], _LEAST_STARTS)
        starts = starts * _USUAL_CONDITIONS // max(len(plan.conditions), _USUAL_CONDITIONS)
        starts, efforts = (starts, _EFFORTS) if near is None else (_SEEDED_STARTS, _EFFORTS[:1])
        for effort in efforts:
            self.ranking.spend(effort * starts * len(plan.conditions) * len(plan.slots) * WORK_OF_A_START)
            tuned = tune(plan, shapes, effort * starts, seed=effort, near=near)
            sets = self._try_around(plan, tuned, effort)
            if self.ranking.leaders and not self.ranking.holds_at_corners:
                self._try_around(plan, tune_for_corners(plan, tuned), effort)
            if self.ranking.leaders or self._note_near(plan, sets) < _NEARLY:
                break

    def _try_around(self, plan: Plan, tuned: Tuned, effort: int) -> Sets:
        """Weigh the real parts near tuned values, and return a sample of them."""
        sets = samples_around(plan, tuned.places[:, : effort * _SAMPLED_RESULTS])
        self.ranking.consider(plan, sets)
        for at in np.sort(distinct(tuned.starts.shape)[0])[: effort * _WINDOWED_RESULTS]:
            if self.ranking.leaders and _has_only_lines(plan):
                break
            picks = np.round(tuned.places[:, at]).astype(int)
            if plan.is_tuned:
                self._explore(finer_plan(plan, picks, _ZOOM_SPANS[1], tuned.values[:, at]))
            else:
                self._explore(plan, picks)
        self._climb(plan)
        return sets

    def _explore(self, plan: Plan, picks: Picks | None = None) -> None:
        """Weigh the sets around these picks; by default, those of a finer plan, around its middle."""
        if plan.is_plain:
            self.screen(plan, plan.everything if picks is None else windows(plan, picks))
        elif all(map(len, plan.slots)):
            sets = neighbours(plan, np.array([len(each) // 2 for each in plan.slots]) if picks is None else picks)
            self.ranking.consider(plan, sets)
            if not self.ranking.leaders:
                self._note_near(plan, sets)

    def _shapes(self, plan: Plan) -> Indices:
        """Return the shapes to tune, slots by shapes: each slot's run of options."""
        shapes = all_shapes(plan)
        if self.batch.stated_ladders(0):
            samples = first_of(plan, shapes)
            fitted = np.count_nonzero(plan.networks(samples)["value"][:, free_slots(plan)], axis=1)
            is_done = fitted <= (0 if plan.is_tuned or not plan.is_plain else MOST_SEARCHED_COMPLETELY)
            return some(shapes[:, plan.with_dc_block(samples) & ~is_done], _MOST_SHAPES)
        shapes = shapes[:, (shapes[1:] != shapes[:-1]).all(axis=0)]  # two like neighbours are nearly one part
        shapes = shapes[:, plan.with_dc_block(first_of(plan, shapes))]
        parts = plan.networks(first_of(plan, shapes))
        is_favoured = is_low_pass(parts, self.batch.ports["dc_block"][0]) & plan.conditions.has_stops
        others = some(np.flatnonzero(~is_favoured)[None], _MOST_SHAPES)[0]
        return shapes[:, np.sort([*others, *np.repeat(np.flatnonzero(is_favoured), LOW_PASS_COPIES)]).astype(int)]

    def _climb(self, plan: Plan) -> None:
        """Search around the leader, until it stays."""
        last = None
        for _ in range(_MOST_CLIMBS):
            leader = self.ranking.leaders[0] if self.ranking.leaders else None
            if leader is None or leader is last or leader.plan is not plan or leader.picks is None:
                return
            last = leader
            self._explore(plan, leader.picks)

    def _note_near(self, plan: Plan, sets: Sets) -> float:
        """Keep the nearest of these sets, and return its headroom. One that reflects nearly everything is not near."""
        merit = np.where(plan.with_dc_block(sets), np.inf, 0)
        for trial in plan.conditions.trials:
            merit = np.minimum(merit, plan.headroom(sets, plan.nominal, [trial])[0])
        merit *= np.where(plan.is_reflective(sets, _MOST_NEAR_REFLECTION), 1e-12, 1)
        best = int(merit.argmax())
        if self.near is None or merit[best] > self.near.merit:
            self.near = Near(float(merit[best]), plan, sets[:, best])
        return float(merit[best])

    def _find_near(self, plans: Sequence[Plan]) -> None:
        loosely = Demand(NOMINAL_VARIANT, _MOST_NEAR_REFLECTION, 0.0)
        for plan in plans:
            if _is_complete(plan) or self.near is None:
                choices = thinned(plan, plan.everything, _NEAR_SETS)
                for sets in (all_sets(thinned(plan, choices, 500)), *screened(plan, choices, loosely)):
                    self._note_near(plan, sets)
        self._climb_near()

    def _climb_near(self) -> None:
        """Search around the near set, until it stays."""
        last = None
        for _ in range(_MOST_CLIMBS):
            if self.near is None or self.near is last or self.ranking.leaders:
                return
            last = self.near
            if not last.plan.is_plain:
                self._explore(last.plan, last.picks)
                continue
            each = int(_NEAR_WINDOW_SETS ** (1 / max(len(free_slots(last.plan)), 1)))
            self._note_near(last.plan, all_sets(windows(last.plan, last.picks, most=each)))

    def _zoom(self) -> None:
        """Search tuned parts on ever finer grids around the best values so far."""
        for span in _ZOOM_SPANS:
            if self.ranking.leaders:
                plan, picks = self.ranking.leaders[0].plan, self.ranking.leaders[0].picks
            else:
                plan, picks = self.near[1:] if self.near else (None, None)
            if plan is None or picks is None or not plan.is_tuned:
                return
            if span == _ZOOM_SPANS[0] and _has_only_lines(plan):  # their first grid is finer than that
                continue
            finer = finer_plan(plan, picks, span)
            self._explore(finer)
            if not self.ranking.leaders and all(map(len, finer.slots)) and finer.is_plain:
                self._note_near(finer, all_sets(thinned(finer, finer.everything, _NEAR_SETS)))


def _is_complete(plan: Plan) -> bool:
    return len(free_slots(plan)) <= plan.most_searched_completely


def _has_only_lines(plan: Plan) -> bool:
    free = free_slots(plan)
    return bool(free) and all(is_line(plan.slots[at].parts).all() for at in free)


def is_heuristic(batch: Batch) -> Mask:
    """Return which ports have more free slots, or more kinds of part, than are searched completely."""
    most = np.where(needs_balun(batch.ports["board"]), BalunPlan.most_searched_completely, MOST_SEARCHED_COMPLETELY)
    return np.asarray((batch.free_counts > most) | (batch.ports["allow"] > 0))


def choose_ladders(batch: Batch, effort: Effort, *, is_strict: bool = False) -> Solutions:
    """Return one solution a port, without its ideal design.

    Unless ``is_strict``, a set may break a limit on Q or power.
    """
    networks = list(groups(batch.first_rows))
    is_slow = is_heuristic(batch) | (batch.ports["topology"] == ANY)
    packs = _packs(batch, [rows for rows in networks if not is_slow[rows[0]]])
    return batch.map(
        lambda chunk, _: _choose(chunk, effort, is_strict),
        solution_dtype(batch.width),
        [rows for rows in networks if is_slow[rows[0]]] + [np.concatenate(pack) for pack in packs],
        effort.reporter("Searching the ladders"),
        runner=in_processes,
    )


def _packs(batch: Batch, networks: Sequence[Rows]) -> list[list[Rows]]:
    """Pack the rows of quick networks into jobs, in order of frequency, so that neighbours share their tables."""
    networks = sorted(networks, key=lambda rows: batch.ports["freq_hz"][rows[0]])
    count = int(np.clip(len(networks) // _PACKS, *_NETWORKS_AT_ONCE))
    return [networks[at : at + count] for at in range(0, len(networks), count)]


def _choose(batch: Batch, effort: Effort, is_strict: bool) -> Solutions:
    solutions, tables = unsolved(batch), dict[Hashable, Table]()
    choices = solutions["choice"]
    # The tables hold only part of a band, and a fixed q0 binds nearly always.
    needs_judge = is_strict | batch.has_band | (batch.ports["stop_bands"] > 0) | ~np.isnan(batch.ports["q0"])
    for rows in groups(batch.first_rows):
        sort = YieldRanking if batch.ports["yield_min_pct"][rows[0]] > 0 else Ranking
        ranking = sort(Conditions(batch.take(rows)), needs_judge[rows].any(), stops_at_first=effort.stops_at_first)
        search = LadderSearch(ranking, tables)
        choices["gave_up"][rows] = not search.run(wants_near=effort.with_near_sets)
        choices["work"][rows] = ranking.work
        if ranking.leaders:
            best = ranking.leaders[0]
            choices["found"][rows], choices["headroom"][rows], choices["gain"][rows] = (
                best.meets,
                best.headroom,
                best.gain,
            )
            choices["works"][rows] = not best.meets
            choices["network"][rows], solutions["topology"][rows] = widened(best.network, batch.width), best.topology
        elif (near := search.near) and effort.with_near_sets:
            choices["network"][rows] = widened(near.plan.networks(near.picks), batch.width)
            solutions["topology"][rows] = near.plan.topology
    choices["network"] = batch.shared(choices["network"])
    return solutions


def ladder_alternatives(
    batch: Batch, wanted: Sequence[Rows], networks: Networks, threshold: Threshold, most: int
) -> Iterator[tuple[Rows, Choices]]:
    """Yield each wanted network's rows with its best sets for the same footprints, in the model of its first row."""

    def job(pack: list[Rows]) -> list[tuple[Rows, Choices]]:
        tables: dict[Hashable, Table] = {}
        return [
            (rows, _alternatives(batch.take(rows), networks[rows[0]], threshold.take(rows), most, tables))
            for rows in pack
        ]

    for found in in_processes([partial(job, pack) for pack in _packs(batch, wanted)], otherwise=in_turn):
        yield from found


def _alternatives(
    rows: Batch, network: Networks, threshold: Threshold, most: int, tables: dict[Hashable, Table]
) -> Choices:
    shape = shape_of(network)
    loosest = Threshold(threshold.nominal[:1], threshold.corner.min(keepdims=True), threshold.gain.min(keepdims=True))
    ranking = Ranking(Conditions(rows), True, loosest, most, is_weighed=not threshold.gain.any())
    search, stated = LadderSearch(ranking, tables), next(iter(rows.stated_ladders(0).values()), None)
    plan = search.plan(stated or shape, int(rows.ports["topology"][0]), may_be_empty=bool(stated))
    choices, is_complete = plan.everything, _is_complete(plan)
    if not plan.is_plain or is_line(network).any() or rows.ports["stop_bands"].any():
        ranking.most = min(most, _MOST_SCANNED_SETS)
    if not is_complete and all(map(len, choices)):
        distances = (
            np.abs(options.parts["value"] - part["value"]) + (options.parts["kind"] != part["kind"])
            for options, part in zip(plan.slots, network, strict=False)
        )
        picks = np.array([each.argmin() for each in distances])
        choices = windows(plan, picks)
    try:
        if is_complete or plan.is_plain:
            search.screen(plan, choices)
        elif all(map(len, choices)):
            ranking.consider(plan, neighbours(plan, picks))
    except OutOfWork:
        is_complete = False
    is_complete &= ranking.most == most or len(ranking.leaders) < ranking.most
    found = np.zeros(len(ranking.leaders), choice_dtype(rows.width))
    for at, leader in enumerate(ranking.leaders):
        found[at] = widened(leader.network, rows.width), leader.headroom, leader.gain, True, False, not is_complete, 0
    return found
