"""The *yield*: the share of builds that meet every requirement, each tolerance being uniform within its range."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tbatch.circuit.board import MOST_LISTED_AXES, Builds, Circuit
from tbatch.circuit.goal import Goal
from tbatch.model.arrays import Floats, to_db
from tbatch.model.ladder import MOST_SLOTS, can_have_notches
from tbatch.model.requirements import PASS, Requirement

_SAMPLED_PASS = 1 - 1e-5  # the yield is sampled in single precision
_STEPS = 21


def _lattice(points: int, slot_strides: tuple[int, ...], copper_stride: int, process_stride: int) -> Builds:
    """Return a rank-1 lattice of builds: evenly spread, and the same for every port and every run."""
    steps = np.arange(points) * np.array([*slot_strides, copper_stride, process_stride])[:, None] % points
    places = np.asarray((steps + 0.5) / points * 2 - 1, np.float32)
    # The rare slots beyond those with a stride take the same places, each in an order of its own.
    random = np.random.default_rng(0)
    further = [random.permutation(places[0]) for _ in range(MOST_SLOTS - len(slot_strides))]
    return Builds(np.vstack([places[:-2], *further]), places[-2], places[-1])


_BUILDS = _lattice(1021, (1, 94, 668, 247, 361, 271, 194, 222, 98), 137, 426)
_FEW_BUILDS = _lattice(61, (1, 13, 47, 10, 29, 6, 25, 20, 2), 8, 17)


def yield_builds(slots: int) -> Builds:
    """Return the builds that a yield is sampled at, for any number of slots."""
    random, own = np.random.default_rng(1), _BUILDS.slots
    further = [random.permutation(own[0]) for _ in range(slots - len(own))]
    return Builds(
        *(each.astype(float) for each in (np.vstack([own, *further])[:slots], _BUILDS.copper, _BUILDS.process))
    )


def sampled_yield_pct(goal: Goal, circuit: Circuit, rough_below_pct: float = 0.0) -> Floats:
    """Return each port's yield, to one decimal. One that is plainly below ``rough_below_pct`` is left rough."""
    goal, few = goal.in_single_precision(), _FEW_BUILDS._replace(slots=_FEW_BUILDS.slots[: len(circuit.ladder)])
    has_bounds = not can_have_notches(circuit.ladder) and len(circuit.axes) <= MOST_LISTED_AXES
    share, doubtful = np.zeros(goal.port_count), np.arange(goal.port_count)
    if has_bounds or rough_below_pct:
        share = _share_passing(goal, circuit, few)
        least = rough_below_pct / 100  # three standard deviations and one build below it, there is no doubt
        doubtful = np.flatnonzero(share >= least - 3 * np.sqrt(least * (1 - least) / few.size) - 1 / few.size)
    # Most designs pass throughout the small sample and at every corner. Near a notch, the corners are no bound.
    if has_bounds and (perfect := np.flatnonzero(share == 1)).size:
        holds = _share_passing(goal.take(perfect), circuit.take(perfect), _single(circuit.corners)) == 1
        doubtful = np.setdiff1d(doubtful, perfect[holds])
    share[doubtful] = _share_passing(goal.take(doubtful), circuit.take(doubtful), _BUILDS)
    return np.round(100 * share, 1)


def _single(builds: Builds) -> Builds:
    return Builds(*(each.astype(np.float32) for each in builds))


def _share_passing(goal: Goal, circuit: Circuit, builds: Builds) -> Floats:
    share = np.zeros(goal.port_count)
    for ports, headroom, _ in goal.over_builds(circuit, builds):
        share[ports] = (headroom >= _SAMPLED_PASS).mean(axis=1)
    return share


class Tried(NamedTuple):
    """One requirement in many builds."""

    requirement: Requirement
    row: int
    headroom: Floats
    """The least headroom at any of its frequencies, for each build."""


class Losses(NamedTuple):
    """Where a design's yield goes."""

    failing: list[tuple[Tried, float]]
    """Each requirement that some builds fail, with their share in per cent, from the most down."""
    axis: int
    """The tolerance that costs most: a slot by its number, and after them the copper and then the process."""
    without_pct: float
    """The yield if that one were exact."""

    def spare_db(self, least_pct: float) -> list[tuple[Tried, float]]:
        """Return by how much to loosen which requirements for this yield. It takes one alone, if that will do."""
        headrooms = np.array([tried.headroom for tried, _ in self.failing])
        for count in range(1, len(headrooms) + 1):
            is_lost = (headrooms[count:] < PASS).any(axis=0)
            for share in np.linspace(1 - least_pct / 100, 0, _STEPS):
                floors = np.minimum(np.quantile(headrooms[:count], share, axis=1, method="lower"), 1)
                if 100 * (~is_lost & (headrooms[:count] >= floors[:, None]).all(axis=0)).mean() >= least_pct:
                    return [
                        (tried, -float(to_db(floor)))
                        for (tried, _), floor in zip(self.failing, floors, strict=False)
                        if floor < 1
                    ]
        return []


def losses(tried_in: Callable[[Builds], list[Tried]], slots: int) -> Losses:
    """Find what fails and why, for a design of this many slots. ``tried_in`` simulates it in some builds."""
    builds = yield_builds(slots)
    shares = [(each, 100 * float((each.headroom < PASS).mean())) for each in tried_in(builds)]
    places, without_pct = np.vstack(builds), []
    for axis in range(len(places)):
        exact = places * (np.arange(len(places)) != axis)[:, None]
        tried = tried_in(Builds.stacked(exact))
        without_pct.append(100 * float(np.all([each.headroom >= PASS for each in tried], axis=0).mean()))
    failing = sorted((each for each in shares if each[1]), key=lambda each: -each[1])
    return Losses(failing, int(np.argmax(without_pct)), round(max(without_pct), 1))
