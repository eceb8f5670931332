"""Chooses one network's parts. Up to three free positions the search is complete; beyond that it is a heuristic.

Every shorter ladder is searched too, and by the same steps, so a longer one never gives a worse result.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tbatch.model.arrays import Array, distinct
from tbatch.model.ladder import IN_SERIES, IN_SHUNT, MOST_SEARCHED_COMPLETELY, Position
from tbatch.model.part import is_fitted
from tbatch.model.units import KINDS
from tbatch.parts.sources import is_tuned
from tbatch.solver.batch import Batch
from tbatch.solver.circuit import squared
from tbatch.solver.goal import PASS
from tbatch.solver.ladders.discs import Probe, screened
from tbatch.solver.ladders.options import Options, options_of, runs_for
from tbatch.solver.ladders.plan import NOMINAL_VARIANT, Plan, all_sets
from tbatch.solver.ladders.ranking import Enough, OutOfWork, Ranking
from tbatch.solver.ladders.subsets import finer_plan, free_positions, samples_around, thinned, windows
from tbatch.solver.ladders.tuning import Tuned, tune, tune_for_corners

_MOST_UNSEEDED = 4_000_000
_THINNED_SETS, _NEAR_SETS = 600_000, 60_000
_STARTS_FOR_EACH_SHAPE, _LEAST_STARTS, _USUAL_CONDITIONS = 8, 400, 6
_SAMPLED_RESULTS, _WINDOWED_RESULTS = 250, 10
_LOW_PASS_COPIES = 12
_MOST_CLIMBS = 8
_ZOOM_SPANS = (0.12, 0.03, 0.006)
_NEARLY = 0.5
"""The nominal headroom from which a second, larger effort is worth its time."""
_MOST_NEAR_REFLECTION = 0.5
_MOST_TABLES = 24


class Near(NamedTuple):
    """The set that falls least short at nominal values."""

    merit: float
    plan: Plan
    picks: Array


@dataclass
class LadderSearch:
    ranking: Ranking
    tables: dict[Hashable, Options]
    """Shared by networks that are searched one after another, which often have the same."""
    near: Near | None = None

    @property
    def batch(self) -> Batch:
        return self.ranking.conditions.batch

    def run(self, *, wants_near: bool) -> bool:
        """Fills the ranking, and says whether every set was weighed."""
        plans, steps = self.plans(), list[Callable[[], None]]()
        if not any(self.batch.stated_ladders(0).values()):
            steps.append(partial(self.ranking.consider_no_parts, int(self.batch.ports["topology"][0])))
        steps += [partial(self.screen, plan, plan.everything) for plan in plans if self._is_short(plan)]
        steps += [partial(self.tune, plan) for plan in plans if self._is_tuned or not self._is_short(plan)]
        # The complete search of three parts among many comes last, when there is most to hold it against.
        if not self.ranking.stops_at_first or self.batch.stated_ladders(0):
            steps += [
                partial(self.screen, plan, each)
                for plan in plans
                if not self._is_short(plan)
                for each in self._threes(plan)
            ]
        try:
            for step in steps:
                step()
            if not self.ranking.leaders and (wants_near or self._is_tuned):
                self._find_near(plans)
            if self._is_tuned:
                self._zoom()
        except Enough:
            return True
        except OutOfWork:
            self._find_near([] if self.ranking.leaders else plans)
            return False
        return not self._is_tuned and all(len(free_positions(plan)) <= MOST_SEARCHED_COMPLETELY for plan in plans)

    def plans(self) -> list[Plan]:
        port = self.batch.ports[0]
        stated = self.batch.stated_ladders(0)
        plans = [
            self.plan([(position,) for position in ladder], topology, may_be_empty=True)
            for topology, ladder in stated.items()
            if ladder
        ]
        either = (Position(IN_SERIES, None), Position(IN_SHUNT, None))
        for count in () if stated else range(1, port["max_parts"] + 1):
            plans.append(self.plan([either] * count, int(port["topology"]), may_be_empty=False))
        return [plan for plan in plans if all(map(len, plan.positions))]

    def plan(self, positions: Sequence[tuple[Position, ...]], topology: int, *, may_be_empty: bool) -> Plan:
        conditions, options = self.ranking.conditions, []
        for at, choices in enumerate(positions):
            has_next = at < len(positions) - 1
            grid = conditions.source.tobytes() + conditions.load.tobytes() if self._is_tuned else b""
            key = conditions.key, grid, self.batch.ports["part_penalty_db"][0], choices, may_be_empty, has_next
            if key not in self.tables:
                if len(self.tables) >= _MOST_TABLES:
                    del self.tables[next(iter(self.tables))]
                runs = [run for each in choices for run in runs_for(conditions, each, may_be_empty=may_be_empty)]
                self.tables[key] = options_of(conditions, runs, has_next=has_next)
            options.append(self.tables[key])
        return Plan(conditions, options, topology)

    @cached_property
    def _is_tuned(self) -> bool:
        return any(is_tuned(self.batch.ports[kind])[0] for kind in KINDS)

    def _is_short(self, plan: Plan) -> bool:
        """Whether it is searched completely at once. Three parts of any shape are tuned first, which is quicker."""
        return len(free_positions(plan)) <= MOST_SEARCHED_COMPLETELY - (not self.batch.stated_ladders(0))

    def _threes(self, plan: Plan) -> Iterator[list[Array]]:
        """Each way to leave out all but three of the free positions."""
        free = free_positions(plan)
        if len(free) == MOST_SEARCHED_COMPLETELY or self.batch.stated_ladders(0):
            for left_out in combinations(free, len(free) - MOST_SEARCHED_COMPLETELY):
                yield [each[:1] if at in left_out else each for at, each in enumerate(plan.everything)]

    def _cannot_win(self, plan: Plan) -> bool:
        return math.prod(options.factor.max() for options in plan.positions) < self.ranking.gain * (1 - 1e-9)

    def screen(self, plan: Plan, choices: Sequence[Array]) -> None:
        """Weighs every set of these options."""
        if not all(map(len, choices)) or (self.ranking.is_weighed and self._cannot_win(plan)):
            return
        # Among many options, the best of a sparse sample sets a threshold that rules out nearly everything.
        is_large = math.prod(map(len, choices)) > _MOST_UNSEEDED and self.ranking.most == 1
        for each in (thinned(plan, choices, _THINNED_SETS), choices) if is_large else (choices,):
            for sets in screened(plan, each, self.ranking.probe(plan)):
                self.ranking.consider(plan, sets)

    def tune(self, plan: Plan) -> None:
        shapes = self._shapes(plan)
        if self._cannot_win(plan) or not shapes.shape[1]:
            return
        starts = max(_STARTS_FOR_EACH_SHAPE * shapes.shape[1], _LEAST_STARTS)
        starts = starts * _USUAL_CONDITIONS // max(len(plan.conditions), _USUAL_CONDITIONS)
        for effort in (1, 4):
            tuned = tune(plan, shapes, effort * starts, seed=effort)
            sets = self._try_around(plan, tuned, effort)
            if self.ranking.leaders and self.ranking.corner < PASS:
                self._try_around(plan, tune_for_corners(plan, tuned), effort)
            if self.ranking.leaders or self._note_near(plan, sets) < _NEARLY:
                break

    def _try_around(self, plan: Plan, tuned: Tuned, effort: int) -> Array:
        """Weighs the real parts near tuned values, and gives a sample of them."""
        sets = samples_around(plan, tuned.places[:, : effort * _SAMPLED_RESULTS])
        self.ranking.consider(plan, sets)
        for at in np.sort(distinct(tuned.shapes)[0])[: effort * _WINDOWED_RESULTS]:
            picks = np.round(tuned.places[:, at]).astype(int)
            if self._is_tuned:
                finer = finer_plan(plan, picks, _ZOOM_SPANS[1], tuned.values[:, at])
                self.screen(finer, finer.everything)
            else:
                self.screen(plan, windows(plan, picks))
        self._climb(plan)
        return sets

    def _shapes(self, plan: Plan) -> Array:
        """Positions by shapes: each position's run of options."""
        shapes = all_sets([np.arange(len(options.starts) - 1) for options in plan.positions])
        samples = np.array([options.starts[runs] for options, runs in zip(plan.positions, shapes, strict=True)])
        wanted = plan.with_dc_block(samples)
        if self.batch.stated_ladders(0):
            fitted = np.count_nonzero(plan.networks(samples)["value"][:, free_positions(plan)], axis=1)
            return np.asarray(shapes[:, wanted & (fitted > MOST_SEARCHED_COMPLETELY * (not self._is_tuned))])
        # Two like neighbours are nearly one part.
        wanted &= (shapes[1:] != shapes[:-1]).all(axis=0)
        # A low-pass filter is the likeliest way to a deep rejection, and has many tunings, so it gets more starts.
        parts = plan.networks(samples)[:, int(self.batch.ports["dc_block"][0]) :]
        is_low_pass = (is_fitted(parts, IN_SERIES, "inductor") | is_fitted(parts, IN_SHUNT, "capacitor")).all(axis=1)
        is_favoured = is_low_pass & bool(plan.conditions.everything.harmonics.size)
        return np.repeat(shapes, wanted * np.where(is_favoured, _LOW_PASS_COPIES, 1), axis=1)

    def _climb(self, plan: Plan) -> None:
        """Searches around the leader, until it stays."""
        last = None
        for _ in range(_MOST_CLIMBS):
            leader = self.ranking.leaders[0] if self.ranking.leaders else None
            if leader is None or leader is last or leader.plan is not plan or leader.picks is None:
                return
            last = leader
            self.screen(plan, windows(plan, leader.picks))

    def _note_near(self, plan: Plan, sets: Array) -> float:
        """The best merit among these sets. A network that reflects nearly everything is not near."""
        merit = np.where(plan.with_dc_block(sets), np.inf, 0)
        for test in plan.conditions.stages:
            merit = np.minimum(merit, plan.headroom(sets, plan.nominal, test)[0])
        drive, back = plan.waves(sets, plan.nominal, plan.conditions.stages[0].carriers)
        merit *= np.where(squared(back[0]) > _MOST_NEAR_REFLECTION * squared(drive[0]), 1e-12, 1)
        best = int(merit.argmax())
        if self.near is None or merit[best] > self.near.merit:
            self.near = Near(float(merit[best]), plan, sets[:, best])
        return float(merit[best])

    def _find_near(self, plans: Sequence[Plan]) -> None:
        loosely = Probe(NOMINAL_VARIANT, 0, _MOST_NEAR_REFLECTION, 0.0)
        for plan in plans:
            if len(free_positions(plan)) <= MOST_SEARCHED_COMPLETELY or self.near is None:
                choices = thinned(plan, plan.everything, _NEAR_SETS)
                for sets in (all_sets(thinned(plan, choices, 500)), *screened(plan, choices, loosely)):
                    self._note_near(plan, sets)
        last = None
        for _ in range(_MOST_CLIMBS):
            if self.near is None or self.near is last:
                return
            last = self.near
            self._note_near(
                last.plan,
                all_sets(
                    windows(last.plan, last.picks, most=int(3000 ** (1 / max(len(free_positions(last.plan)), 1))))
                ),
            )

    def _zoom(self) -> None:
        """Tuned parts: ever finer grids around the best values so far."""
        for span in _ZOOM_SPANS:
            if self.ranking.leaders:
                plan, picks = self.ranking.leaders[0].plan, self.ranking.leaders[0].picks
            else:
                plan, picks = self.near[1:] if self.near else (None, None)
            if plan is None or picks is None:
                return
            finer = finer_plan(plan, picks, span)
            self.screen(finer, finer.everything)
            if not self.ranking.leaders and all(map(len, finer.positions)):
                self._note_near(finer, all_sets(thinned(finer, finer.everything, _NEAR_SETS)))
