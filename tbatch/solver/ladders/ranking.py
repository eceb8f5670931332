"""Keeps the best sets of one network, by the rule, without trying every corner of every set.

Any one corner gives an upper bound on a set's score. The sets that lead on their bounds are tried in full, the
corners that hurt them most are then tried on all the rest, and those that can no longer win are dropped.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from tbatch.circuit.figures import rate_chunk
from tbatch.circuit.goal import sampled_points
from tbatch.model.arrays import Floats, Indices, Mask, groups, squared
from tbatch.model.part import Networks, no_networks, wirings
from tbatch.model.requirements import PASS
from tbatch.solver.ladders.discs import Demand
from tbatch.solver.ladders.options import NOMINAL_VARIANT, Conditions
from tbatch.solver.ladders.plan import Picks, Plan, Sets
from tbatch.solver.rule import SLACK, Threshold, rank_keys, score

_FIRST_FEW, _JUDGED_AT_ONCE, _CELLS_AT_ONCE = 6, 500, 200_000
_MOST_WORK = 150_000_000
"""What one network's search may spend.

Work is counted in sets that pass the discs, each of which takes about 0.1 µs.
"""
_WORK_OF_A_JUDGEMENT, _WORK_OF_A_JUDGED_CARRIER = 15_000, 40


class OutOfWork(Exception):
    """The search has done all the work that one network may take."""


class Enough(Exception):
    """A set has been found, and any will do."""


class Leader(NamedTuple):
    rank: tuple[float, int, float]
    """The rule's keys: less is better."""
    network: Networks
    headroom: float
    gain: float
    topology: int
    plan: Plan | None = None
    picks: Picks | None = None
    meets: bool = True
    """False for one that lacks its yield."""


@dataclass(frozen=True)
class _Bounds:
    """Sets, with the least headroom and gain at the corners tried so far, and the factor for their parts' costs."""

    sets: Sets
    headroom: Floats
    gain: Floats
    factor: Floats

    def __len__(self) -> int:
        return len(self.factor)

    def take(self, which: Indices | Mask) -> "_Bounds":
        return _Bounds(self.sets[:, which], self.headroom[which], self.gain[which], self.factor[which])


@dataclass
class Ranking:
    conditions: Conditions
    is_strict: bool
    """Whether a set must pass the judge's simulation to lead. The tables know no limit on Q, and only part of a band.
    """
    threshold: Threshold = field(default_factory=lambda: Threshold.of_any_set(1))
    most: int = 1
    """How many leaders to keep."""
    is_weighed: bool = True
    """Whether the parts' costs count."""
    stops_at_first: bool = False
    leaders: list[Leader] = field(default_factory=list)
    work: float = 0.0
    is_exact: ClassVar[bool] = True
    """Whether the best of the sets that it is shown is sure to lead."""

    def spend(self, work: float) -> None:
        """Count work that is about to be done. Raises OutOfWork if the network may not have it."""
        self.work += work
        if self.work > (self.conditions.batch.ports["most_work"][0] or _MOST_WORK):
            raise OutOfWork

    @property
    def holds_at_corners(self) -> bool:
        """Whether only sets that hold at every corner are still of interest."""
        return bool(self.threshold.corner[0] >= PASS)

    def demand(self, plan: Plan) -> Demand:
        """Return what the discs may ask of a set, without losing one that could lead."""
        most_reflection, gain = self.conditions.most_reflection[0], self.threshold.gain[0]
        if gain and self.holds_at_corners:
            return Demand(plan.corners[0, -1], most_reflection, gain * SLACK, self.is_weighed)
        return Demand(NOMINAL_VARIANT, most_reflection, SLACK / self.conditions.most_loss[0])

    def cannot_win(self, plan: Plan) -> bool:
        """Say whether even lossless parts would cost more than the leader loses."""
        return bool(math.prod(options.factor.max() for options in plan.slots) < self.threshold.gain[0] * SLACK)

    def consider(self, plan: Plan, sets: Sets) -> None:
        """Let these sets compete with the leaders. Raises OutOfWork, or Enough."""
        self.spend(sets.shape[1] * plan.work_of_a_set)
        sets = self._passing(plan, sets)
        untried = np.full(sets.shape[1], np.inf)
        bounds = _Bounds(sets, untried, untried, plan.factor(sets) if self.is_weighed else np.ones(len(untried)))
        tried, wanted, few = set[int](), [plan.corners.shape[1] - 1, 0], _FIRST_FEW
        while len(bounds):
            if len(bounds) > few:
                for corner in wanted:
                    bounds = self._at_corner(plan, bounds, corner)
                tried.update(wanted)
            order = np.argsort(-score(bounds.headroom, np.minimum(bounds.gain, 2) * bounds.factor), kind="stable")
            worst = self._in_full(plan, bounds.take(order[:few]))
            bounds = self._reaching(bounds.take(order[few:]))
            if self.is_strict and len(bounds) and not self.leaders:
                bounds = self._without_first_failures(plan, bounds)
            wanted = [corner for corner, _ in Counter(worst).most_common() if corner not in tried][:2]
            few = min(2 * few, max(_CELLS_AT_ONCE // (plan.corners.shape[1] * len(self.conditions)), _FIRST_FEW))

    def consider_no_parts(self, topology: int) -> None:
        networks = no_networks(1, 1)
        meets, headroom, gain = self._judge(networks)
        if meets[0]:
            self._admit(_leaders(networks, headroom, gain, topology))

    def _reaching(self, bounds: _Bounds) -> _Bounds:
        return bounds.take(self.threshold.is_reached(0, bounds.headroom, bounds.gain * bounds.factor))

    def _passing(self, plan: Plan, sets: Sets) -> Sets:
        """Keep the sets that meet the spec at nominal values."""
        conditions = self.conditions
        sets = sets if (blocks := plan.with_dc_block(sets)).all() else sets[:, blocks]
        for point, least_loss in conditions.trials[0].goal.stops[:1] if plan.is_plain else ():
            # No passive network has gain, so one harmonic alone rules out most sets at a third of the cost.
            loss = squared(plan.waves(sets, plan.nominal, np.array([point]))[0][0])
            sets = sets[:, loss >= least_loss * 0.97]
        for trial in conditions.trials:
            if sets.shape[1]:
                sets = sets[:, plan.headroom(sets, plan.nominal, [trial])[0] >= PASS]
            if self.is_strict and conditions.has_power:
                sets = sets[:, plan.within_ratings(sets, trial)]
        return sets

    def _without_first_failures(self, plan: Plan, bounds: _Bounds) -> _Bounds:
        """Drop those of the first sets that break a limit. Where one binds, that is far quicker than their corners."""
        keeps = np.ones(len(bounds), bool)
        keeps[:_JUDGED_AT_ONCE] = self._judge(plan.networks(bounds.sets[:, :_JUDGED_AT_ONCE]))[0]
        return bounds.take(keeps)

    def _at_corner(self, plan: Plan, bounds: _Bounds, corner: int) -> _Bounds:
        for trial in self.conditions.trials:
            if len(bounds):
                headroom, gain = plan.headroom(bounds.sets, plan.corners[:, corner], [trial])
                headroom, gain = np.minimum(bounds.headroom, headroom), np.minimum(bounds.gain, gain)
                bounds = self._reaching(_Bounds(bounds.sets, headroom, gain, bounds.factor))
        return bounds

    def _in_full(self, plan: Plan, bounds: _Bounds) -> list[int]:
        """Try every corner of these sets, admit those that reach the threshold, and return each one's worst corner."""
        self.spend(len(bounds) * plan.corners.shape[1] * len(self.conditions) * plan.work_of_a_set / 2)
        headrooms, gains = plan.headroom(bounds.sets, plan.corners, self.conditions.trials)
        bounds = _Bounds(bounds.sets, headrooms.min(axis=0), gains.min(axis=0), bounds.factor)
        worst = np.where(bounds.headroom < PASS, headrooms.argmin(axis=0), gains.argmin(axis=0))
        bounds = self._reaching(bounds)
        if self.is_strict and len(bounds):
            meets, headroom, gain = self._judge(plan.networks(bounds.sets))
            bounds = self._reaching(_Bounds(bounds.sets, headroom, gain, bounds.factor).take(meets))
        if len(bounds):
            leaders = _leaders(plan.networks(bounds.sets), bounds.headroom, bounds.gain * bounds.factor, plan.topology)
            self._admit([each._replace(plan=plan, picks=bounds.sets[:, at]) for at, each in enumerate(leaders)])
        return list(worst.tolist())

    def _judge(self, networks: Networks) -> tuple[Mask, Floats, Floats]:
        """Simulate these networks afresh, at every sampled carrier.

        Return which meet every row, and their least headroom and gain at any corner.
        """
        rows, count = self.conditions.batch, len(networks)
        meets, headroom, gain = np.ones(count, bool), np.full(count, np.inf), np.full(count, np.inf)
        for alive in groups(wirings(networks)):
            for row in range(len(rows)):
                if (alive := alive[meets[alive]]).size:
                    batch, own = rows.take(np.full(len(alive), row)), networks[alive]
                    points = sampled_points(batch)
                    self.spend(_WORK_OF_A_JUDGEMENT + _WORK_OF_A_JUDGED_CARRIER * points.carriers_hz.size)
                    rated = rate_chunk(batch, batch.refitted(own) if row else own, points, only_passing=True)
                    meets[alive] = rated["meets"]
                    headroom[alive] = np.minimum(headroom[alive], rated["headroom"])
                    gain[alive] = np.minimum(gain[alive], rated["gain"])
        return meets, headroom, gain

    def _admit(self, leaders: list[Leader]) -> None:
        self.leaders = sorted([*self.leaders, *leaders], key=lambda leader: leader.rank)[: self.most]
        if self.stops_at_first:
            raise Enough
        if len(self.leaders) == self.most:
            self.threshold.rise_to(0, self.leaders[-1].headroom, self.leaders[-1].gain)


def _leaders(networks: Networks, headroom: Floats, gain: Floats, topology: int) -> list[Leader]:
    ranks = zip(*(key.tolist() for key in rank_keys(headroom, gain, networks)), strict=True)
    return [Leader(*each, topology) for each in zip(ranks, networks, headroom.tolist(), gain.tolist(), strict=True)]
