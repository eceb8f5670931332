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
_MEASURED_POINTS, _MEASURED_HARMONICS = 48, 24
_CELLS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Goal:
    """Arrays are frequencies by ports. The frequencies are the carriers, then each harmonic of them all.

    The carriers are the centre, then the band.
    """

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
        freq_hz = np.vstack(np.array([1, *np.array(HARMONICS)[asked]])[:, None, None] * carriers_hz(batch))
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
        """How many carriers there are."""
        return len(self.freq_hz) // (1 + len(self.rejection))

    @property
    def centre_harmonics(self) -> range:
        return range(self.in_band, len(self.freq_hz), self.in_band)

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
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            gain, reflection = respond(self.source, self.load, steps, self.in_band)
            return self.headroom_of(gain, reflection), gain[0]

    def headroom_of(self, gain: Array, reflection: Array) -> Array:
        carriers = gain[: self.in_band]
        each = np.minimum(self.reflection / reflection[: self.in_band], carriers * self.loss)
        for start, rejection in zip(self.centre_harmonics, self.rejection, strict=True):
            each = np.minimum(each, carriers / (gain[start : start + self.in_band] * rejection))
        return np.asarray(each[0] if len(each) == 1 else each.min(axis=0))

    def allows_q0(self, q0: Array) -> Array:
        return np.asarray((q0 >= self.q0_low) & (q0 <= self.q0_high))

    def over_builds(self, circuit: Circuit, builds: Array) -> Iterator[tuple[Array, Array, Array]]:
        """A few ports at a time: their indices, and the headroom and gain of each build, ports by builds."""
        for ports, tall in self.in_blocks(builds.shape[1]):
            yield ports, *tall.headroom(circuit.take(ports[:, None]).steps(tall.freq_hz, builds))

    def in_blocks(self, builds: int) -> Iterator[tuple[Array, "Goal"]]:
        """As many ports as fit the processor's cache: their indices, and their goal with a last axis for builds."""
        stride = max(_CELLS_AT_ONCE // (len(self.freq_hz) * builds), 1)
        for start in range(0, len(self.loss), stride):
            ports = np.arange(start, min(start + stride, len(self.loss)))
            yield ports, self.take(ports[:, None])


def carriers_hz(batch: Batch) -> Array:
    """For a chunk: the centre, an even grid over the band, and where a carrier or a harmonic meets a measured point."""
    ports = batch.ports
    if np.isnan(ports["bandwidth_hz"][0]):
        return np.asarray(ports["freq_hz"][None])
    points = [ports["freq_hz"], ports["freq_hz"] + _BAND_OFFSETS[:, None] * ports["bandwidth_hz"]]
    asked = np.array(HARMONICS)[~np.isnan(ports["rejection_db"][0])].tolist()
    for end in ENDS:
        if any(termination.sweeps for termination, _ in batch.sharing(end)):
            for order, count in [(1, _MEASURED_POINTS), *((order, _MEASURED_HARMONICS) for order in asked)]:
                points.append(_measured_points_hz(batch, end, order * batch.band_edges_hz, count) / order)
    return np.vstack(points)


def _measured_points_hz(batch: Batch, end: str, edges_hz: Array, count: int) -> Array:
    low_hz, high_hz = edges_hz
    points_hz = np.tile(low_hz, (count, 1))
    for termination, members in batch.sharing(end):
        if termination.sweeps:
            sweep_hz = np.unique(np.concatenate([sweep.freq_hz for sweep in termination.sweeps]))
            start, stop = np.searchsorted(sweep_hz, [low_hz[members], high_hz[members]])
            picks = np.linspace(start, stop - 1, count).round().astype(int)
            inside_hz = sweep_hz[picks.clip(0, len(sweep_hz) - 1)]
            points_hz[:, members] = inside_hz.clip(low_hz[members], high_hz[members])
    return points_hz
