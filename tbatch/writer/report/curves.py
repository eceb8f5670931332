"""The data of the report's plots. Ports run along the last axis."""

from dataclasses import dataclass

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.blocks import Block
from tbatch.circuit.figures import response_at, return_loss_db
from tbatch.circuit.pairs import Pair
from tbatch.model.arms import j_omega_of
from tbatch.model.arrays import Complexes, Floats, Rows, groups, to_db
from tbatch.model.ladder import AT_BOTH, AT_SOURCE, can_have_notches, has_legs
from tbatch.model.part import Networks, shape_of, wirings
from tbatch.model.port import ENDS
from tbatch.model.requirements import highest_harmonic
from tbatch.model.termination import reflection
from tbatch.solver.ideal import ideal_networks
from tbatch.verdict.outcome import Outcome

_ARC_SAMPLES, _ARC_POINTS = 600, 20
_AT_ONCE = 256


@dataclass(frozen=True)
class Curves:
    wide_hz: Floats
    ideal_db: Floats
    built_db: Floats
    common_db: Floats
    """The gain from a balanced source's common mode into a single-ended load; NaN for any other row."""
    near_hz: Floats
    return_loss_db: Floats
    spread_db: Floats
    """The least and the most return loss among the nominal values and the tolerance corners."""
    arcs: Complexes
    """Reflection coefficients: the stages from load to source, by points, by ports."""
    start: Complexes
    """The reflection coefficient of the load, where the first arc begins."""
    target: Complexes
    """The reflection coefficient of the source's conjugate, where the last arc should end."""

    def of(self, at: int) -> "Curves":
        return Curves(**{name: array[..., at] for name, array in vars(self).items()})


def _cascade(batch: Batch, networks: Networks) -> tuple[Complexes, list[list[Block]], Complexes]:
    """Return the source, the stages and the load at ``freq``. The feed at a balun's pins is part of its stage."""
    freq_hz, circuit = batch.ports["freq_hz"], batch.circuit(networks)
    source, load = batch.ends(freq_hz)
    if not has_legs(circuit.ladder):
        return source, circuit.stages(freq_hz), load
    stages, pins = circuit.stages(freq_hz, with_feeds=True), batch.ends(freq_hz, past_lossy_feeds=True)
    return (pins[0], stages[:-1], load) if batch.pair_ends[0] == AT_SOURCE else (source, stages[1:], pins[1])


def _steps(block: Block) -> list[Block]:
    return [Pair((each,)) for each in block.blocks] if isinstance(block, Pair) else [block]


def _arcs(stages: list[list[Block]], z: Complexes, freq_hz: Floats) -> Complexes:
    share, arcs = np.linspace(0, 1, _ARC_SAMPLES)[:, None], []
    for blocks in reversed(stages):
        path = []
        for block in reversed([step for each in blocks for step in _steps(each)]):
            # Part of the way from a block's load end to its source end lies on the block's own arc.
            volts, amps = block.back(z, np.ones(1), j_omega_of(freq_hz))
            path.append((z + share * (volts - z)) / (1 + share * (amps - 1)))
            z = path[-1][-1]
        gamma = reflection(np.concatenate(path))
        # A high-Q arc is run through very unevenly, so its points are picked by distance.
        travelled = np.cumsum(np.abs(np.diff(gamma, axis=0, prepend=gamma[:1])), axis=0)
        marks = np.linspace(0, 1, _ARC_POINTS)[:, None, None] * travelled[-1]
        arcs.append(np.take_along_axis(gamma, (travelled >= marks).argmax(axis=1), axis=0))
    return np.array(arcs).reshape(len(arcs), _ARC_POINTS, len(freq_hz))


def curves(outcome: Outcome, rows: Rows) -> dict[int, Curves]:
    """Return the curves of these rows, by row."""
    found: dict[int, Curves] = {}
    for members in groups(wirings(outcome.networks[rows]) * (AT_BOTH + 1) + outcome.batch.pair_ends[rows]):
        every = _curves(outcome, rows[members])
        found |= {row: every.of(at) for at, row in enumerate(rows[members].tolist())}
    return found


def _swept_hz(batch: Batch) -> tuple[Floats, Floats]:
    """Return the range that each port's files cover, and its band. Beyond it a curve would jump to the typed model."""
    low_hz, high_hz = np.zeros(len(batch)), np.full(len(batch), np.inf)
    for termination, members in (each for end in ENDS for each in batch.sharing(end)):
        for sweep in termination.sweeps:
            low_hz[members] = np.maximum(low_hz[members], sweep.freq_hz[0])
            high_hz[members] = np.minimum(high_hz[members], sweep.freq_hz[-1])
    edges_hz = batch.band_edges_hz
    edges_hz = np.where(np.isnan(edges_hz), np.array([[0.99], [1.01]]) * batch.ports["freq_hz"], edges_hz)
    return np.minimum(low_hz, edges_hz[0]), np.maximum(high_hz, edges_hz[1])


def _at_every_corner(batch: Batch, networks: Networks, freq_hz: Floats) -> Floats:
    """Return the return loss as builds by frequencies by ports. The first build is the nominal one."""
    corners = batch.circuit(networks).corners
    levels = [return_loss_db(response_at(batch, networks, freq_hz))[None]]
    for own in np.array_split(np.arange(corners.size), min(corners.size * len(batch) // _AT_ONCE + 1, corners.size)):
        ports, builds = np.tile(np.arange(len(batch)), len(own)), corners.take(np.repeat(own, len(batch)))
        level_db = return_loss_db(response_at(batch.take(ports), networks[ports], freq_hz[:, ports], builds))
        levels.append(level_db.reshape(len(freq_hz), len(own), len(batch)).swapaxes(0, 1))
    return np.concatenate(levels)


def _curves(outcome: Outcome, rows: Rows) -> Curves:
    batch, networks = outcome.batch.take(rows), outcome.networks[rows]
    freq_hz, q0 = batch.ports["freq_hz"], np.maximum(outcome.figures["q0"][rows], 1)
    top = np.array([highest_harmonic(port) for port in batch.ports]) + 0.5
    highest_hz = np.array([max((band.high_hz for band in bands), default=0) for bands in batch.stop_bands])
    top = np.maximum(top, 1.05 * highest_hz[batch.ports["stop_bands"]] / freq_hz)
    # A notch is narrow, and a stop band may lie anywhere.
    points = 400 if can_have_notches(shape_of(networks[0])) or batch.ports["stop_bands"].any() else 130
    peak = 1 + np.linspace(-0.9, 0.9, 31)[:, None] / q0
    harmonics = np.minimum(np.arange(1, 10)[:, None], top)
    wide_hz = np.sort(np.vstack([np.linspace(0.02, top, points), peak, harmonics]), axis=0) * freq_hz
    low_hz, high_hz = _swept_hz(batch)
    wide_hz = np.maximum(wide_hz, low_hz)  # above the sweep, the harmonics are judged on that model
    ideal_db, named = np.full(wide_hz.shape, np.nan), np.flatnonzero(outcome.ideal["feasible"][rows])
    if named.size:
        bare = batch.take(named).without_layout()
        ideal = ideal_networks(bare, outcome.ideal[rows[named]])
        ideal_db[:, named] = -to_db(response_at(bare, ideal, wide_hz[:, named]).loss)

    half_span = np.minimum(np.fmax(0.3 / q0, 0.75 * batch.ports["bandwidth_hz"] / freq_hz), 0.98)
    start_hz, stop_hz = np.clip(np.array([1 - half_span, 1 + half_span]) * freq_hz, low_hz, high_hz)
    near_hz = np.linspace(start_hz, stop_hz, 81)
    each_db = _at_every_corner(batch, networks, near_hz)
    (source, stages, load), wide = _cascade(batch, networks), response_at(batch, networks, wide_hz)
    return Curves(
        wide_hz,
        ideal_db,
        -to_db(wide.loss),
        np.full(wide_hz.shape, np.nan) if wide.common_loss is None else -to_db(wide.common_loss),
        near_hz,
        each_db[0],
        np.array([each_db.min(axis=0), each_db.max(axis=0)]),
        _arcs(stages, load, freq_hz),
        reflection(load),
        reflection(source.conj()),
    )
