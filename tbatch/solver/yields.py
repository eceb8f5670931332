"""Yield: the share of builds that meet every spec, each part uniform within its tolerance."""

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.part import spread
from tbatch.solver.batch import Batch
from tbatch.solver.circuit import Circuit
from tbatch.solver.goal import Goal

GOOD_YIELD_PCT = 90.0
_TIGHTER_TOLERANCES = (0.05, 0.02, 0.01, 0.005, 0.002, 0.001)
_PASS = 1 - 1e-5  # the sampling runs in single precision


def _lattice(points: int, strides: tuple[int, ...]) -> Array:
    """A rank-1 lattice, AXES by builds: evenly spread, and the same for every port and every run."""
    steps = np.arange(points) * np.array(strides)[:, None] % points
    return np.asarray((steps + 0.5) / points * 2 - 1, np.float32)


_BUILDS = _lattice(1021, (1, 94, 668, 247, 361, 271, 194, 222, 98, 137, 426))
_FEW_BUILDS = _lattice(61, (1, 13, 47, 10, 29, 6, 25, 20, 2, 8, 17))


def _share_passing(goal: Goal, circuit: Circuit, builds: Array) -> Array:
    share = np.zeros(len(goal.loss))
    for ports, headroom, _ in goal.over_builds(circuit, builds):
        share[ports] = (headroom >= _PASS).mean(axis=1)
    return share


def _chunk_yield_pct(batch: Batch, networks: Array) -> Array:
    goal, circuit = Goal.of(batch).in_single_precision(), batch.circuit(networks)
    # Most designs pass at every corner and throughout a small sample; only the rest need the large one.
    share = _share_passing(goal, circuit, np.hstack([_FEW_BUILDS, circuit.corners], dtype=np.float32))
    doubtful = np.flatnonzero(share < 1)
    share[doubtful] = _share_passing(goal.take(doubtful), circuit.take(doubtful), _BUILDS)
    return np.round(100 * share, 1)


def yield_pct(batch: Batch, networks: Array) -> Array:
    return batch.map(lambda chunk, members: _chunk_yield_pct(chunk, networks[members]), np.dtype(float))


def mending_tolerance(batch: Batch, networks: Array) -> tuple[Array, Array]:
    """The loosest usual tolerance that gives the same values a good yield, and that yield; else NaN."""
    tolerance, mended_pct = np.full((2, len(batch)), np.nan)
    share = spread(networks) / np.where(networks["value"] > 0, networks["value"], 1.0)
    for tighter in _TIGHTER_TOLERANCES:
        ports = np.flatnonzero(np.isnan(tolerance) & (share.max(axis=1, initial=0) > tighter * 1.001))
        better = networks[ports]
        better["tolerance"], better["relative"] = np.minimum(share[ports], tighter), True
        trial_pct = yield_pct(batch.take(ports), better)
        good = trial_pct >= GOOD_YIELD_PCT
        tolerance[ports[good]], mended_pct[ports[good]] = tighter, trial_pct[good]
    return tolerance, mended_pct
