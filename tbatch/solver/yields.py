"""Yield: the share of builds that meet every spec, each part uniform within its tolerance."""

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.part import spread
from tbatch.solver.assess import rated_at_once
from tbatch.solver.batch import Batch
from tbatch.solver.circuit import Circuit, driving
from tbatch.solver.goal import Goal

GOOD_YIELD_PCT = 90.0
_TIGHTER_TOLERANCES = (0.05, 0.02, 0.01, 0.005, 0.002, 0.001)
_PASS = 1 - 1e-5  # the sampling runs in single precision
_CLOSE = 1e-3
_MOST_CORNERS = 16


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


def _interpolated_share(goal: Goal, circuit: Circuit) -> Array:
    """The share of _BUILDS that pass, from the corners alone. NaN for a port where that cannot be done.

    With no parasitics, a low-pass ladder's volts and amperes are linear in each value. A build is then a weighted
    mean of the corners, and one product of matrices gives them all. The nominal build shows whether that is so.
    """
    share, corners = np.full(len(goal.loss), np.nan), circuit.corners
    if corners.shape[1] > _MOST_CORNERS or circuit.networks["parasitic"].any() or circuit.networks["fit"].any():
        return share
    tall = np.arange(len(share))[:, None]
    source, load, freq_hz = (array[:, tall] for array in (goal.source, goal.load, goal.freq_hz))
    drive, amps = driving(source, load, circuit.take(tall).steps(freq_hz, np.pad(corners, ((0, 0), (1, 0)))))
    waves = np.concatenate([drive, (drive - 2 * source.real * amps)[: goal.in_band]])
    error = np.abs(waves[..., 1:].mean(axis=-1) - waves[..., 0]) / np.abs(waves).max(axis=-1).clip(1e-300)
    linear = np.flatnonzero((error < 1e-12).all(axis=0))

    goal, circuit, waves = goal.take(linear).in_single_precision(), circuit.take(linear), waves[:, linear, 1:]
    parts = np.array([waves.real, waves.imag], np.float32)
    weights = np.prod((1 + corners[circuit.axes, :, None] * _BUILDS[circuit.axes, None]) / 2, axis=0, dtype=np.float32)
    headroom = np.empty((len(linear), weights.shape[1]), np.float32)
    for ports, block in goal.in_blocks(weights.shape[1]):
        real, imag = np.square(parts.take(ports, axis=2) @ weights)
        driven, reflected = np.split(real + imag, [len(goal.freq_hz)])
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            gain = 4 * block.source.real * block.load.real / driven
            headroom[ports] = block.headroom_of(gain, reflected / driven[: goal.in_band])
    # Rounding differs between the two ways, so a close call is simulated.
    port, build = np.divmod(np.flatnonzero(np.abs(headroom - 1) < _CLOSE), weights.shape[1])
    if port.size:
        close = goal.take(port)
        headroom[port, build] = close.headroom(circuit.take(port).steps(close.freq_hz, _BUILDS[:, build]))[0]
    share[linear] = np.count_nonzero(headroom >= _PASS, axis=1) / weights.shape[1]
    return share


def _chunk_yield_pct(batch: Batch, networks: Array) -> Array:
    exact, circuit = Goal.of(batch), batch.circuit(networks)
    goal = exact.in_single_precision()
    # Most designs pass at every corner and throughout a small sample; only the rest need the large one.
    share = _share_passing(goal, circuit, np.hstack([_FEW_BUILDS, circuit.corners], dtype=np.float32))
    if (doubtful := np.flatnonzero(share < 1)).size:
        share[doubtful] = _interpolated_share(exact.take(doubtful), circuit.take(doubtful))
    rest = np.flatnonzero(np.isnan(share))
    share[rest] = _share_passing(goal.take(rest), circuit.take(rest), _BUILDS)
    return np.round(100 * share, 1)


def yield_pct(batch: Batch, networks: Array) -> Array:
    return batch.map(lambda chunk, members: _chunk_yield_pct(chunk, networks[members]), np.dtype(float), rated_at_once)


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
