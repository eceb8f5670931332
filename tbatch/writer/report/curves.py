"""The data of the report's plots. Ports run along the last axis."""

from dataclasses import dataclass

import numpy as np

from tbatch.model.arrays import Array, to_db
from tbatch.parts.model import unspecified
from tbatch.parts.packages import NO_PACKAGE
from tbatch.solver.assess import CORNERS, response, return_loss_db
from tbatch.solver.batch import PI, Batch
from tbatch.verdict.outcome import Outcome
from tbatch.writer.exports.touchstone import highest_harmonic

SMITH_OHM = 50.0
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
    """Reflection coefficients: the three parts from load to source, by points, by ports."""
    target: Array
    """The source's conjugate, likewise."""

    def of(self, at: int) -> "Curves":
        return Curves(**{name: array[..., at] for name, array in vars(self).items()})


def _reflection(z: Array) -> Array:
    return np.asarray((z - SMITH_OHM) / (z + SMITH_OHM))


def _arcs(batch: Batch, networks: Array) -> Array:
    freq_hz, is_pi = batch.ports["freq_hz"], batch.ports["topology"] == PI
    first, middle, last = batch.elements(networks, freq_hz)
    share, load = np.linspace(0, 1, _ARC_SAMPLES)[:, None], batch.terminations(freq_hz)[1]
    outer = load + share * last
    shunted = 1 / (1 / outer[-1] + share * middle)
    dual = np.stack([outer, shunted, shunted[-1] + share * first])
    gamma = _reflection(np.where(is_pi, 1 / dual, dual))
    # A high-Q arc is run through very unevenly, so its points are picked by distance.
    travelled = np.cumsum(np.abs(np.diff(gamma, axis=1, prepend=gamma[:, :1])), axis=1)
    marks = np.linspace(0, 1, _ARC_POINTS)[:, None, None] * travelled[:, None, -1:]
    return np.take_along_axis(gamma, (travelled[:, None] >= marks).argmax(axis=2), axis=1)


def curves(outcome: Outcome, rows: Array) -> Curves:
    batch, networks = outcome.batch.take(rows), outcome.networks[rows]
    freq_hz, q0 = batch.ports["freq_hz"], np.maximum(outcome.figures["q0"][rows], 1)
    top = np.array([highest_harmonic(port) for port in batch.ports]) + 0.5
    peak = 1 + np.linspace(-0.9, 0.9, 31)[:, None] / q0
    harmonics = np.minimum(np.arange(1, 10)[:, None], top)
    wide_hz = np.sort(np.vstack([np.linspace(0.02, top, 130), peak, harmonics]), axis=0) * freq_hz
    lossless = batch.changed(q=np.nan, package=NO_PACKAGE)
    ideal = lossless.completed(unspecified(outcome.ideal["values"][rows]))

    half_span = np.minimum(np.fmax(0.3 / q0, 0.75 * batch.ports["bandwidth_hz"] / freq_hz), 0.98)
    near_hz = (1 + np.linspace(-1, 1, 81)[:, None] * half_span) * freq_hz
    deviations = [np.zeros(3), *CORNERS.T]
    each_db = np.array([return_loss_db(response(batch, networks, near_hz, each)[1]) for each in deviations])
    return Curves(
        wide_hz,
        to_db(response(lossless, ideal, wide_hz)[0]),
        to_db(response(batch, networks, wide_hz)[0]),
        near_hz,
        each_db[0],
        np.array([each_db.min(axis=0), each_db.max(axis=0)]),
        _arcs(batch, networks),
        _reflection(batch.ports["z_source"].conj()),
    )
