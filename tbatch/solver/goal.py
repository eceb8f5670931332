"""A chunk's specs as power ratios, at the frequencies where they are checked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tbatch.model.arrays import Array, from_db
from tbatch.model.port import ENDS, HARMONICS
from tbatch.solver.batch import Batch
from tbatch.solver.circuit import Circuit, Step, respond

Q0_LEEWAY = 0.15
"""How far the built Q0 may stray from a fixed ``q0``."""
PASS = 1 - 1e-10
"""The least headroom that meets a spec: 1, less rounding noise."""

# Edges first: they are nearly always the worst, and the search screens on them.
_BAND_OFFSETS = np.array([-1, 1, -0.8, 0.8, -0.6, 0.6, -0.4, 0.4, -0.2, 0.2]) / 2
_MEASURED_POINTS = 48
_CELLS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Goal:
    """Arrays are frequencies by ports. The frequencies are the centre, the band, then the harmonics."""

    freq_hz: Array
    source: Array
    load: Array
    rejection: Array
    """Least G(f)/G(n·f), harmonics by ports."""
    reflection: Array
    """Most |Γ|²."""
    loss: Array
    """Most 1/G(f); infinite if not asked."""
    q0_low: Array
    q0_high: Array

    @classmethod
    def of(cls, batch: Batch) -> "Goal":
        ports = batch.ports
        asked = ~np.isnan(ports["rejection_db"][0])
        harmonics_hz = np.array(HARMONICS)[asked, None] * ports["freq_hz"]
        freq_hz = np.vstack([ports["freq_hz"], band_points_hz(batch), harmonics_hz])
        return cls(
            freq_hz,
            *batch.ends(freq_hz),
            rejection=np.ascontiguousarray(from_db(ports["rejection_db"][:, asked].T)),
            reflection=from_db(-ports["return_loss_db"]),
            loss=np.where(np.isnan(ports["insertion_loss_db"]), np.inf, from_db(ports["insertion_loss_db"])),
            q0_low=np.nan_to_num(ports["q0"] * (1 - Q0_LEEWAY)) * PASS,
            q0_high=np.fmin(ports["q0"] * (1 + Q0_LEEWAY), ports["q0_max"]) / PASS,
        )

    @property
    def in_band(self) -> int:
        """How many of the frequencies the match must hold at."""
        return len(self.freq_hz) - len(self.rejection)

    def take(self, ports: Array) -> "Goal":
        return Goal(**{name: array.take(ports, axis=-1) for name, array in vars(self).items()})

    def in_single_precision(self) -> "Goal":
        narrow: dict[str, Any] = {
            name: array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)
            for name, array in vars(self).items()
        }
        return replace(self, **narrow)

    def headroom(self, steps: Sequence[Step]) -> tuple[Array, Array]:
        """The least margin as a power ratio (1 just meets every spec), and the gain at the centre."""
        gain, reflection = respond(self.source, self.load, steps)
        with np.errstate(divide="ignore", over="ignore"):
            headroom = np.minimum(self.reflection / reflection[: self.in_band].max(axis=0), gain[0] * self.loss)
            if len(self.rejection):
                headroom = np.minimum(headroom, gain[0] / (gain[self.in_band :] * self.rejection).max(axis=0))
        return headroom, gain[0]

    def allows_q0(self, q0: Array) -> Array:
        return np.asarray((q0 >= self.q0_low) & (q0 <= self.q0_high))

    def over_builds(self, circuit: Circuit, builds: Array) -> Iterator[tuple[Array, Array, Array]]:
        """A few ports at a time: their indices, and the headroom and gain of each build, ports by builds."""
        stride = max(_CELLS_AT_ONCE // (len(self.freq_hz) * builds.shape[1]), 1)
        for start in range(0, len(self.loss), stride):
            ports = np.arange(start, min(start + stride, len(self.loss)))
            tall = self.take(ports[:, None])
            yield ports, *tall.headroom(circuit.take(ports[:, None]).steps(tall.freq_hz, builds))


def band_points_hz(batch: Batch) -> Array:
    """Where the match is checked besides the centre: an even grid, and a measured end's own points."""
    ports = batch.ports
    if np.isnan(ports["bandwidth_hz"][0]):
        return np.empty((0, len(batch)))
    points = [ports["freq_hz"] + _BAND_OFFSETS[:, None] * ports["bandwidth_hz"]]
    if any(termination.sweeps for end in ENDS for termination, _ in batch.sharing(end)):
        points += [_measured_points_hz(batch, end, points[0][0], points[0][1]) for end in ENDS]
    return np.vstack(points)


def _measured_points_hz(batch: Batch, end: str, low_hz: Array, high_hz: Array) -> Array:
    points_hz = np.tile(batch.ports["freq_hz"], (_MEASURED_POINTS, 1))
    for termination, members in batch.sharing(end):
        if termination.sweeps:
            sweep_hz = np.unique(np.concatenate([sweep.freq_hz for sweep in termination.sweeps]))
            start, stop = np.searchsorted(sweep_hz, [low_hz[members], high_hz[members]])
            picks = np.linspace(start, stop - 1, _MEASURED_POINTS).round().astype(int)
            inside_hz = sweep_hz[picks.clip(0, len(sweep_hz) - 1)]
            points_hz[:, members] = inside_hz.clip(low_hz[members], high_hz[members])
    return points_hz
