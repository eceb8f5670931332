"""The data of the report's plots. Ports run along the last axis."""

from dataclasses import dataclass

import numpy as np

from tbatch.model.arrays import Array, groups, to_db
from tbatch.model.ladder import ABSENT
from tbatch.model.port import ENDS, highest_harmonic
from tbatch.model.termination import reflection
from tbatch.solver.assess import response, return_loss_db
from tbatch.solver.batch import Batch
from tbatch.solver.circuit import through
from tbatch.solver.three_part.ideal import ideal_networks
from tbatch.verdict.outcome import Outcome

_ARC_SAMPLES, _ARC_POINTS = 600, 20


@dataclass(frozen=True)
class Curves:
    wide_hz: Array
    ideal_db: Array
    built_db: Array
    near_hz: Array
    return_loss_db: Array
    spread_db: Array
    """The least and the most return loss among the nominal values and the tolerance corners."""
    arcs: Array
    """Reflection coefficients: the positions from load to source, by points, by ports."""
    target: Array
    """The source's conjugate, likewise."""

    def of(self, at: int) -> "Curves":
        return Curves(**{name: array[..., at] for name, array in vars(self).items()})


def _arcs(batch: Batch, networks: Array) -> Array:
    freq_hz, share = batch.ports["freq_hz"], np.linspace(0, 1, _ARC_SAMPLES)[:, None]
    z = batch.ends(freq_hz)[1]
    arcs = []
    for steps in reversed(batch.circuit(networks).positions(freq_hz)):
        path = []
        for step in reversed(steps):
            path.append(np.divide(*through([step.scaled(share)], z, 1)))
            z = path[-1][-1]
        gamma = reflection(np.concatenate(path))
        # A high-Q arc is run through very unevenly, so its points are picked by distance.
        travelled = np.cumsum(np.abs(np.diff(gamma, axis=0, prepend=gamma[:1])), axis=0)
        marks = np.linspace(0, 1, _ARC_POINTS)[:, None, None] * travelled[-1]
        arcs.append(np.take_along_axis(gamma, (travelled >= marks).argmax(axis=1), axis=0))
    return np.array(arcs)


def curves(outcome: Outcome, rows: Array) -> dict[int, Curves]:
    """By row. Ladders of one length are worked out together, since they have the same corners."""
    found: dict[int, Curves] = {}
    for members in groups((outcome.networks["connection"][rows] != ABSENT).sum(axis=1)):
        every = _curves(outcome, rows[members])
        found |= {row: every.of(at) for at, row in enumerate(rows[members].tolist())}
    return found


def _swept_hz(batch: Batch) -> tuple[Array, Array]:
    """The range that each port's files cover, and its band. Beyond it a curve would jump to the typed model."""
    low_hz, high_hz = np.zeros(len(batch)), np.full(len(batch), np.inf)
    for termination, members in (each for end in ENDS for each in batch.sharing(end)):
        for sweep in termination.sweeps:
            low_hz[members] = np.maximum(low_hz[members], sweep.freq_hz[0])
            high_hz[members] = np.minimum(high_hz[members], sweep.freq_hz[-1])
    edges_hz = batch.band_edges_hz
    edges_hz = np.where(np.isnan(edges_hz), np.array([[0.99], [1.01]]) * batch.ports["freq_hz"], edges_hz)
    return np.minimum(low_hz, edges_hz[0]), np.maximum(high_hz, edges_hz[1])


def _curves(outcome: Outcome, rows: Array) -> Curves:
    batch, networks = outcome.batch.take(rows), outcome.networks[rows]
    freq_hz, q0 = batch.ports["freq_hz"], np.maximum(outcome.figures["q0"][rows], 1)
    top = np.array([highest_harmonic(port) for port in batch.ports]) + 0.5
    peak = 1 + np.linspace(-0.9, 0.9, 31)[:, None] / q0
    harmonics = np.minimum(np.arange(1, 10)[:, None], top)
    wide_hz = np.sort(np.vstack([np.linspace(0.02, top, 130), peak, harmonics]), axis=0) * freq_hz
    low_hz, high_hz = _swept_hz(batch)
    wide_hz = np.maximum(wide_hz, low_hz)  # above the sweep, the harmonics are judged on that model
    ideal_db, named = np.full(wide_hz.shape, np.nan), np.flatnonzero(outcome.ideal["feasible"][rows])
    if named.size:
        bare = batch.take(named).without_layout()
        ideal_db[:, named] = to_db(
            response(bare, ideal_networks(bare, outcome.ideal[rows[named]]), wide_hz[:, named])[0]
        )

    half_span = np.minimum(np.fmax(0.3 / q0, 0.75 * batch.ports["bandwidth_hz"] / freq_hz), 0.98)
    start_hz, stop_hz = np.clip(np.array([1 - half_span, 1 + half_span]) * freq_hz, low_hz, high_hz)
    near_hz = np.linspace(start_hz, stop_hz, 81)
    deviations = [None, *batch.circuit(networks).corners.T]
    each_db = np.array([return_loss_db(response(batch, networks, near_hz, each)[1]) for each in deviations])
    return Curves(
        wide_hz,
        ideal_db,
        to_db(response(batch, networks, wide_hz)[0]),
        near_hz,
        each_db[0],
        np.array([each_db.min(axis=0), each_db.max(axis=0)]),
        _arcs(batch, networks),
        reflection(batch.ends(freq_hz)[0].conj()),
    )
