"""Simulates the curves of the report's plots, and packs each into a short text. Ports run along the last axis."""

import numpy as np

from tbatch.circuit.assemblies import network_matrices
from tbatch.circuit.batch import Batch
from tbatch.circuit.blocks import Block, respond
from tbatch.circuit.chains import Cascade, mu_factor, sweep_hz
from tbatch.circuit.figures import response_at, return_loss_db, shown_db
from tbatch.circuit.pairs import Pair
from tbatch.model.arms import j_omega_of
from tbatch.model.arrays import Complexes, Floats, Rows, groups, to_db
from tbatch.model.ladder import AT_BOTH, AT_SOURCE, can_have_notches, has_legs
from tbatch.model.part import Networks, shape_of, wirings
from tbatch.model.port import ENDS, half_band_hz
from tbatch.model.requirements import HARMONICS, LOAD_RETURN_LOSS, REJECTIONS, is_asked
from tbatch.model.termination import reflection
from tbatch.solver.ideal import ideal_networks
from tbatch.verdict.outcome import BuiltChain, Outcome

_ARC_SAMPLES, _ARC_POINTS = 400, 20
_CARRIERS, _NEAR_POINTS, _SWEEP_POINTS = 7, 61, 400
_AT_ONCE = 256
_GAP = 2**40
"""Stands for a point that has no value, here and in plots.js."""

Curves = dict[str, str]
"""Packed curves by name. One that has no points at all is left out."""


def packed(values: Floats, decimals: int) -> list[str]:
    """Pack each column of points by ports into about one character a point. ``unpacked`` in plots.js undoes it.

    The first character is ``decimals``. Then come the second differences, which are small on a smooth curve. Each has
    its sign in its lowest bit, and is written five bits to a character from ``?`` on, with 32 added if more follow.
    """
    is_known = np.abs(values.T) < _GAP / 10**decimals
    whole = np.where(is_known, np.round(values.T * 10**decimals), _GAP).astype(np.int64)
    bends = np.diff(whole, 2, prepend=np.zeros((len(whole), 2), np.int64))
    codes = np.where(bends < 0, -2 * bends - 1, 2 * bends)
    rests = codes[..., None] >> np.arange(0, int(codes.max(initial=0)).bit_length() + 1, 5)
    is_written = rests > 0
    is_written[..., 0] = True
    text = (rests % 32 + 32 * (rests >= 32) + ord("?"))[is_written].astype(np.uint8).tobytes().decode()
    ends = np.cumsum(is_written.sum(axis=(1, 2))).tolist()
    return [f"{decimals}{text[start:end]}" for start, end in zip([0, *ends], ends, strict=False)]


def _by_port(curves: dict[str, tuple[Floats, int]], count: int) -> list[Curves]:
    """Pack curves that are given as points by ports, each with the decimals to keep."""
    found: list[Curves] = [{} for _ in range(count)]
    for name, (values, decimals) in curves.items():
        ports = np.flatnonzero(np.isfinite(values).any(axis=0))
        for port, text in zip(ports.tolist(), packed(values[:, ports], decimals), strict=True):
            found[port][name] = text
    return found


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
    """Return the path of each stage on the Smith chart, from load to source: stages by points by ports."""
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
        marks = np.linspace(0, 1, _ARC_POINTS)[:, None] * travelled[-1]
        picked = [own.searchsorted(wanted) for own, wanted in zip(travelled.T, marks.T, strict=True)]
        arcs.append(np.take_along_axis(gamma, np.transpose(picked), axis=0))
    return np.array(arcs).reshape(len(arcs), _ARC_POINTS, len(freq_hz))


def port_curves(outcome: Outcome, rows: Rows) -> dict[int, Curves]:
    """Return the curves of these rows, by row. Their frequencies are multiples of the row's own."""
    found: dict[int, Curves] = {}
    for members in groups(wirings(outcome.networks[rows]) * (AT_BOTH + 1) + outcome.batch.pair_ends[rows]):
        for start in range(0, len(members), _AT_ONCE):
            own = rows[members[start : start + _AT_ONCE]]
            batch, networks = outcome.batch.take(own), outcome.networks[own]
            q0 = np.fmax(outcome.figures["q0"][own], 1)
            every = _gains(outcome, own, q0) | _return_losses(batch, networks, q0) | _smith_path(batch, networks)
            found |= zip(own.tolist(), _by_port(every, len(own)), strict=True)
    return found


def _carriers_hz(batch: Batch) -> Floats:
    """Return points across each band, from edge to edge. With no band they are all ``freq``."""
    return np.asarray(batch.ports["freq_hz"] + np.linspace(-1, 1, _CARRIERS)[:, None] * half_band_hz(batch.ports))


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


def _wide_hz(batch: Batch, networks: Networks, q0: Floats) -> Floats:
    """Return frequencies up to past the last limit. Each limit's own are among them, so that a pass is drawn as one."""
    freq_hz, carriers_hz = batch.ports["freq_hz"], _carriers_hz(batch)
    order = (is_asked(batch.ports, REJECTIONS) * HARMONICS).max(axis=1, initial=3)
    edges = [[hz for band in bands for hz in (band.low_hz, band.high_hz)] for bands in batch.stop_bands]
    edges = [edges[number] for number in batch.ports["stop_bands"].tolist()]
    most = max(map(len, edges))
    stops_hz = np.array([own + [0.0] * (most - len(own)) for own in edges]).T
    top_hz = np.maximum((order + 0.5) * freq_hz, 1.05 * np.vstack([stops_hz, order * carriers_hz]).max(axis=0))
    # A notch is narrow, and a stop band may lie anywhere.
    even_hz = np.linspace(0.02 * freq_hz, top_hz, 400 if most or can_have_notches(shape_of(networks[0])) else 130)
    peak_hz = (1 + np.linspace(-0.9, 0.9, 31)[:, None] / q0) * freq_hz
    every_hz = np.vstack([even_hz, peak_hz, stops_hz, *(each * carriers_hz for each in range(1, order.max() + 1))])
    # Above a file's sweep the harmonics are judged on the typed model, so only its lower end counts.
    lowest_hz = np.maximum(_swept_hz(batch)[0], np.minimum(0.02 * freq_hz, carriers_hz[0]))
    return np.asarray(np.clip(np.sort(every_hz, axis=0), lowest_hz, top_hz))


def _gains(outcome: Outcome, rows: Rows, q0: Floats) -> dict[str, tuple[Floats, int]]:
    batch, networks = outcome.batch.take(rows), outcome.networks[rows]
    freq_hz = _wide_hz(batch, networks, q0)
    ideal_db, named = np.full(freq_hz.shape, np.nan), np.flatnonzero(outcome.ideal["feasible"][rows])
    if named.size:
        bare = batch.take(named).without_layout()
        ideal = ideal_networks(bare, outcome.ideal[rows[named]])
        ideal_db[:, named] = -to_db(response_at(bare, ideal, freq_hz[:, named]).loss)
    built = response_at(batch, networks, freq_hz)
    curves = {"wide": (freq_hz / batch.ports["freq_hz"], 6), "gain": (-to_db(built.loss), 2), "ideal": (ideal_db, 2)}
    return curves if built.common_loss is None else curves | {"common": (-to_db(built.common_loss), 2)}


def _return_losses(batch: Batch, networks: Networks, q0: Floats) -> dict[str, tuple[Floats, int]]:
    """Return the return loss around the band, its range over the corners, and where it is asked that from the load."""
    centre_hz = batch.ports["freq_hz"]
    half_span = np.minimum(np.fmax(0.3 / q0, 0.75 * batch.ports["bandwidth_hz"] / centre_hz), 0.98)
    start_hz, stop_hz = np.clip(np.array([1 - half_span, 1 + half_span]) * centre_hz, *_swept_hz(batch))
    freq_hz = np.sort(np.vstack([np.linspace(start_hz, stop_hz, _NEAR_POINTS), _carriers_hz(batch)]), axis=0)
    each_db = _at_every_corner(batch, networks, freq_hz)
    curves = {
        "near": (freq_hz / centre_hz, 6),
        "match": (each_db[0], 2),
        "worst": (each_db.min(axis=0), 2),
        "best": (each_db.max(axis=0), 2),
    }
    if (asks := ~np.isnan(batch.ports[LOAD_RETURN_LOSS.column])).any():
        blocks, (source, load) = batch.circuit(networks).blocks(freq_hz), batch.ends(freq_hz, past_lossy_feeds=True)
        with np.errstate(divide="ignore"):
            onward, back = (respond(blocks, j_omega_of(freq_hz), source, z) for z in (load, -load.conj()))
            level_db = shown_db(LOAD_RETURN_LOSS, LOAD_RETURN_LOSS.level(onward, back))
        curves["loadMatch"] = np.where(asks, level_db, np.nan), 2
    return curves


def _smith_path(batch: Batch, networks: Networks) -> dict[str, tuple[Floats, int]]:
    """Return reflection coefficients: the load's, that of the source's conjugate, and then each stage's arc."""
    source, stages, load = _cascade(batch, networks)
    gamma = np.vstack([reflection(load), reflection(source.conj()), *_arcs(stages, load, batch.ports["freq_hz"])])
    return {"real": (gamma.real, 3), "imag": (gamma.imag, 3)}


def amplifier_curves(outcome: Outcome, built: BuiltChain) -> Curves:
    """Return an amplifier's curves over the sweep of its files. The frequencies are multiples of its first row's."""
    batch, chain = outcome.batch, built.figures.chain
    files_hz, rows = sweep_hz(chain), batch.take(np.array(chain.named_rows))
    some_hz = files_hz[np.linspace(0, len(files_hz) - 1, min(len(files_hz), _SWEEP_POINTS)).astype(int)]
    freq_hz = np.unique([*some_hz, *_carriers_hz(rows).ravel(), *(each.freq_hz for each in built.figures.worst)])
    freq_hz = freq_hz[freq_hz <= max([*files_hz[-1:], _carriers_hz(rows).max()])]
    with np.errstate(all="ignore"):  # where a file has no noise data, the curve has a gap
        cascade, matrices = Cascade(batch, chain, freq_hz), network_matrices(batch, chain, outcome.networks, freq_hz)
        planes = cascade.planes(matrices)
        assert planes.response.noise is not None
        curves = {
            "wide": (freq_hz[:, None] / rows.ports["freq_hz"][0], 6),
            "gain": (-to_db(planes.response.loss), 2),
            "noise": (to_db(planes.response.noise), 3),
            "s11": (to_db(planes.response.reflected / planes.response.loss), 2),
            "s22": (to_db(planes.load_reflection), 2),
            "mu": (mu_factor(*cascade.scattering(matrices)), 4),
        }
    return _by_port(curves, 1)[0]
