"""Keeps the best set for a ``yield_min``: of those that reach it, the one with the fewest parts, then the least loss.

A yield takes a thousand builds, so the sets are first ranked by *β*: how many standard deviations lie between a set and
the nearest of its limits. Each requirement is taken as |q| ≤ 1, and each tolerance swings q by the more of what its two
ends do. β only ranks. The sets that promise most are then simulated, and what they show moves the β that is demanded.
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import ClassVar

import numpy as np

from tbatch.model.arrays import Floats, Indices, distinct
from tbatch.solver.ladders.discs import Demand
from tbatch.solver.ladders.options import NOMINAL_VARIANT, Trial
from tbatch.solver.ladders.plan import Plan, Sets
from tbatch.solver.ladders.ranking import Enough, Leader, Ranking

_BETTER_GAIN = 1.005
"""A set must save 0.02 dB to be worth a simulation."""
_BETTER_BETA, _DOUBT = 1.04, 0.65
"""β may understate a yield so much that a set has this share of what a normal spread would need."""
_SIMULATED_AT_ONCE, _PASSES, _CELLS_AT_ONCE = 6, 2, 150_000
_MOST_WEIGHED, _ROOM = 200, 1.1
_WORK_OF_A_SIMULATION, _WORK_OF_A_YIELD = 50_000, 15_000


@dataclass
class YieldRanking(Ranking):
    is_exact: ClassVar[bool] = False
    best_beta: float = 0.0
    """Of the leader, while none reaches the yield."""
    least_beta: float = np.nan
    """What a set must have, if it is to be simulated in the hope that it reaches the yield."""

    def __post_init__(self) -> None:
        share = self.conditions.batch.ports["yield_min_pct"].max() / 100
        self.least_beta = _DOUBT * NormalDist().inv_cdf(float(np.clip(share, 0.5, 0.995)))

    @property
    def holds_at_corners(self) -> bool:
        """Reaching the yield takes the place of that."""
        return bool(self.leaders) and self.leaders[0].meets

    def _to_beat(self) -> tuple[float, float]:
        """Return the leader's parts and its gain after their costs, if it reaches the yield."""
        return (
            (self.leaders[0].rank[1], -self.leaders[0].rank[2] * _BETTER_GAIN)
            if self.holds_at_corners
            else (np.inf, 0.0)
        )

    def demand(self, plan: Plan) -> Demand:
        parts, gain = self._to_beat()
        if _fewest_parts(plan) >= parts:
            return Demand(NOMINAL_VARIANT, self.conditions.most_reflection[0], gain, self.is_weighed)
        return super().demand(plan)

    def cannot_win(self, plan: Plan) -> bool:
        return _fewest_parts(plan) > self._to_beat()[0]

    def consider_no_parts(self, topology: int) -> None:
        super().consider_no_parts(topology)
        self.leaders = [each._replace(rank=(0.0, 0, -each.gain)) for each in self.leaders]

    def consider(self, plan: Plan, sets: Sets) -> None:
        self.spend(sets.shape[1] * plan.work_of_a_set)
        sets = self._passing(plan, sets[:, _parts(plan, sets) <= self._to_beat()[0]])
        if not sets.shape[1]:
            return
        sets = sets[:, distinct(sets.T)[0]]
        gain, parts = (
            plan.headrooms(sets, plan.nominal, self.conditions.trials[: len(self.conditions.batch)])[1]
            * plan.factor(sets),
            _parts(plan, sets),
        )
        beta = np.full(len(gain), np.inf)
        alive = self._hopeful(np.arange(len(gain)), parts, gain, beta)
        # Two corners bound β from above at a fifth of its cost, since all parts off one way is nearly the worst.
        rough = plan.corners[:, [0, -1]], np.sqrt(plan.swings.shape[1] / 2) * _ROOM
        for swings, share in (rough, (plan.swings, 1.0)):
            beta[alive] = np.inf
            for trial in self.conditions.trials:
                if alive.size:
                    beta[alive] = np.minimum(beta[alive], share * self._betas(plan, sets[:, alive], swings, trial))
                    alive = self._hopeful(alive, parts, gain, beta)
            if len(alive) > 2 * _MOST_WEIGHED:
                best = (
                    np.lexsort((-gain[alive], parts[alive]))[:_MOST_WEIGHED],
                    np.argsort(-beta[alive])[:_MOST_WEIGHED],
                )
                alive = alive[np.union1d(*best)]
        for _ in range(_PASSES):
            if not alive.size:
                return
            chosen = alive[
                self._promising(parts[alive], gain[alive], beta[alive], 2 if plan.has_own_terms else _SIMULATED_AT_ONCE)
            ]
            self._simulate(plan, sets[:, chosen], parts[chosen], gain[chosen], beta[chosen])
            alive = self._hopeful(np.setdiff1d(alive, chosen), parts, gain, beta)

    def _hopeful(self, alive: Indices, parts: Indices, gain: Floats, beta: Floats) -> Indices:
        """Return those of these sets that could become the leader."""
        most_parts, least_gain = self._to_beat()
        is_better = (parts[alive] < most_parts) | ((parts[alive] == most_parts) & (gain[alive] >= least_gain))
        least = self.least_beta if self.holds_at_corners else min(self.least_beta, self.best_beta * _BETTER_BETA)
        return np.asarray(alive[is_better & (beta[alive] >= least)])

    def _betas(self, plan: Plan, sets: Sets, swings: Indices, trial: Trial) -> Floats:
        betas = []
        variants, cells = (
            np.column_stack([plan.nominal, swings]),
            sets.shape[1] * swings.shape[1] * len(trial.conditions),
        )
        self.spend(cells * plan.work_of_a_set / 4)
        for some in np.array_split(sets, cells // _CELLS_AT_ONCE + 1, axis=1):
            q = (
                np.array(
                    [np.full((variants.shape[1], some.shape[1]), np.inf), *plan.headrooms(some, variants, [trial])[0]]
                ).clip(1e-12)
                ** -0.5
            )
            worse = np.maximum(q[:, 1::2], q[:, 2::2]) - q[:, :1]
            betas.append(((1 - q[:, 0]) / np.sqrt((worse**2).sum(axis=1) / 3 + 1e-18)).min(axis=0))
        return np.concatenate(betas).clip(0)

    def _promising(self, parts: Indices, gain: Floats, beta: Floats, most: int) -> Indices:
        """Return a few of the sets that no other beats in both the rule and β, from the safest to the best."""
        order = np.lexsort((-gain, parts))
        front = order[beta[order] > np.maximum.accumulate(np.append(-1, beta[order][:-1]))][::-1]
        front = front[(beta[front] >= self.least_beta) | (front == front[0])]
        # Beyond this, a larger β only costs loss.
        front = front[max(np.count_nonzero(beta[front] > 2 * self.least_beta + 0.5) - 1, 0) :]
        return np.asarray(front[np.unique(np.linspace(0, len(front) - 1, most).round().astype(int))])

    def _simulate(self, plan: Plan, sets: Sets, parts: Indices, gain: Floats, beta: Floats) -> None:
        self.spend(_WORK_OF_A_SIMULATION + _WORK_OF_A_YIELD * sets.shape[1] * plan.work_of_a_set)
        networks = plan.networks(sets)
        rated = plan.rated(networks)
        for at in np.flatnonzero(rated["works"]).tolist():
            own, meets = rated[at], bool(rated["meets"][at])
            rank = (0.0 if meets else 101 - float(own["yield_pct"]), int(parts[at]), -float(gain[at]))
            self.leaders.append(
                Leader(rank, networks[at], own["headroom"], own["gain"], plan.topology, plan, sets[:, at], meets)
            )
            self.best_beta = max(self.best_beta, beta[at])
        self.leaders = sorted(self.leaders, key=lambda leader: leader.rank)[: self.most]
        if self.stops_at_first and self.holds_at_corners:
            raise Enough
        is_short = rated["works"] & ~rated["meets"] & (beta < beta[rated["meets"]].min(initial=np.inf))
        if is_short.any():  # sets of one network are much alike, so the next must be a little safer
            self.least_beta = max(self.least_beta, min(beta[is_short].max(), self.least_beta * 1.15))


def _parts(plan: Plan, sets: Sets) -> Indices:
    return np.asarray(sum(options.count[picks] for options, picks in zip(plan.slots, sets, strict=True)))


def _fewest_parts(plan: Plan) -> int:
    return sum(int(options.count.min(initial=2)) for options in plan.slots)
