"""Keeps the best sets of one network, by the rule, without trying every corner of every set.

Any one corner gives an upper bound on a set's score. The sets that lead on their bounds are tried in full, the
corners that hurt them most are then tried on all the rest, and those that can no longer win are dropped.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.part import no_networks
from tbatch.solver.assess import rate
from tbatch.solver.choice import score
from tbatch.solver.circuit import squared
from tbatch.solver.goal import PASS
from tbatch.solver.ladders.conditions import Conditions
from tbatch.solver.ladders.discs import Probe
from tbatch.solver.ladders.plan import NOMINAL_VARIANT, Plan

_FIRST_FEW, _CELLS_AT_ONCE = 6, 200_000
_MOST_SETS, _MOST_JUDGED = 100_000_000, 300_000
"""The work allowed for one network: sets that are screened, and sets that go to the judge's own simulation."""
_SLACK = 1 - 1e-9


class OutOfWork(Exception):
    """The search has done all the work that one network may take."""


class Enough(Exception):
    """A set has been found, and any will do."""


class Leader(NamedTuple):
    rank: tuple[float, int, float]
    """Less is better: the score, then fewer parts, then the lower price."""
    network: Array
    headroom: float
    gain: float
    topology: int
    plan: Plan | None = None
    picks: Array | None = None


@dataclass
class Ranking:
    conditions: Conditions
    is_strict: bool
    """Whether a set must pass the judge to lead. The tables know no limit on Q, and only part of a band."""
    most: int = 1
    is_weighed: bool = True
    """Whether the parts' factors count."""
    corner: float = 0.0
    gain: float = 0.0
    """With ``corner``, what a set must reach at every corner to be of interest."""
    stops_at_first: bool = False
    leaders: list[Leader] = field(default_factory=list)
    _sets: int = 0
    _judged: int = 0

    def probe(self, plan: Plan) -> Probe:
        conditions = self.conditions
        if self.gain and self.corner >= PASS:
            return Probe(plan.corners[0, -1], 0, conditions.limit[0], self.gain * _SLACK, self.is_weighed)
        return Probe(NOMINAL_VARIANT, 0, conditions.limit[0], _SLACK / conditions.loss[0])

    def consider(self, plan: Plan, sets: Array) -> None:
        self._sets += sets.shape[1]
        if self._sets > _MOST_SETS or self._judged > _MOST_JUDGED:
            raise OutOfWork
        sets = self._passing(plan, sets)
        factor = plan.factor(sets) ** self.is_weighed
        bounds = np.array([np.full(len(factor), np.inf), np.full(len(factor), np.inf), factor])
        tried, wanted, few = set[int](), [plan.corners.shape[1] - 1, 0], _FIRST_FEW
        while sets.shape[1]:
            if sets.shape[1] > few:
                for corner in wanted:
                    sets, bounds = self._at_corner(plan, sets, bounds, corner)
                tried.update(wanted)
            order = np.argsort(-score(bounds[0], np.minimum(bounds[1], 2) * bounds[2]), kind="stable")
            worst = self._in_full(plan, sets[:, order[:few]], bounds[2, order[:few]])
            rest = order[few:][self._reaches(bounds[:, order[few:]])]
            sets, bounds = sets[:, rest], bounds[:, rest]
            wanted = [corner for corner, _ in Counter(worst).most_common() if corner not in tried][:2]
            few = min(2 * few, max(_CELLS_AT_ONCE // (plan.corners.shape[1] * len(self.conditions)), _FIRST_FEW))

    def consider_no_parts(self, topology: int) -> None:
        network = no_networks(1, 1)
        is_met, headroom, gain = self._judge(network)
        if is_met[0]:
            self._admit([Leader((-float(score(headroom, gain)[0]), 0, 0), network[0], headroom[0], gain[0], topology)])

    def _reaches(self, bounds: Array) -> Array:
        return np.asarray((bounds[0] >= self.corner * _SLACK) & (bounds[1] * bounds[2] >= self.gain * _SLACK))

    def _passing(self, plan: Plan, sets: Array) -> Array:
        """Those that meet the spec at nominal values."""
        conditions = self.conditions
        sets = sets[:, plan.with_dc_block(sets)] if conditions.batch.ports["dc_block"][0] else sets
        if (harmonic := conditions.everything.harmonics[:1]).size:
            # No passive network has gain, so one harmonic alone rules out most sets at a third of the cost.
            stopped = squared(plan.waves(sets, plan.nominal, harmonic, with_back=False)[0][0])
            sets = sets[:, stopped >= conditions.limit[harmonic] * 0.97]
        for test in conditions.stages:
            if sets.shape[1]:
                sets = sets[:, plan.headroom(sets, plan.nominal, test)[0] >= PASS]
            if self.is_strict and conditions.has_power:
                sets = sets[:, plan.within_ratings(sets, test.carriers[0])]
        return sets

    def _at_corner(self, plan: Plan, sets: Array, bounds: Array, corner: int) -> tuple[Array, Array]:
        for test in self.conditions.stages:
            if sets.shape[1]:
                bounds[:2] = np.minimum(bounds[:2], plan.headroom(sets, plan.corners[:, corner], test))
                reaching = self._reaches(bounds)
                sets, bounds = sets[:, reaching], bounds[:, reaching]
        return sets, bounds

    def _in_full(self, plan: Plan, sets: Array, factor: Array) -> list[int]:
        """Admits those that reach the threshold, and gives each set's worst corner."""
        headrooms, gains = plan.headroom(sets, plan.corners, self.conditions.everything)
        bounds = np.array([headrooms.min(axis=0), gains.min(axis=0), factor])
        worst = np.where(bounds[0] < PASS, headrooms.argmin(axis=0), gains.argmin(axis=0))
        reaching = self._reaches(bounds)
        sets, bounds = sets[:, reaching], bounds[:, reaching]
        networks = plan.networks(sets)
        if self.is_strict and len(networks):
            is_met, bounds[0], bounds[1] = self._judge(networks)
            reaching = is_met & self._reaches(bounds)
            sets, bounds, networks = sets[:, reaching], bounds[:, reaching], networks[reaching]
        headroom, gain = bounds[0].tolist(), (bounds[1] * bounds[2]).tolist()
        ranks = zip(
            (-score(bounds[0], bounds[1] * bounds[2])).tolist(),
            np.count_nonzero(networks["value"], axis=1).tolist(),
            networks["price"].sum(axis=1).round(9).tolist(),
            strict=True,
        )
        self._admit(
            [
                Leader(rank, networks[at], headroom[at], gain[at], plan.topology, plan, sets[:, at])
                for at, rank in enumerate(ranks)
            ]
        )
        return list(worst.tolist())

    def _judge(self, networks: Array) -> tuple[Array, Array, Array]:
        """Whether each meets every row, and its least headroom and gain at any corner."""
        rows, count = self.conditions.batch, len(networks)
        self._judged += count
        is_met, headroom, gain = np.ones(count, bool), np.full(count, np.inf), np.full(count, np.inf)
        for row in range(len(rows)):
            alive = np.flatnonzero(is_met)
            batch, own = rows.take(np.full(len(alive), row)), networks[alive]
            if alive.size:
                rated = rate(batch, batch.refitted(own) if row else own, only_found=True)
                is_met[alive] = rated["found"]
                headroom[alive] = np.minimum(headroom[alive], rated["headroom"])
                gain[alive] = np.minimum(gain[alive], rated["gain"])
        return is_met, headroom, gain

    def _admit(self, leaders: list[Leader]) -> None:
        self.leaders = sorted([*self.leaders, *leaders], key=lambda leader: leader.rank)[: self.most]
        if self.leaders and self.stops_at_first:
            raise Enough
        if len(self.leaders) == self.most:
            last = self.leaders[-1]
            self.corner = max(self.corner, min(last.headroom, 1))
            self.gain = max(self.gain, last.gain if last.headroom >= PASS else 0)
