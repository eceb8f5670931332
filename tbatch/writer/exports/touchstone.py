"""A built network as a Touchstone file, with a 50 Ω port at each pin; and an amplifier as one two-port."""

import numpy as np

from tbatch.circuit.assemblies import network_matrices
from tbatch.circuit.chains import Cascade, sweep_hz
from tbatch.circuit.pins import pin_scattering
from tbatch.circuit.scan import judged_points
from tbatch.model.arrays import Complexes, Floats, round_significant
from tbatch.model.chains import NO_ROW, Chain
from tbatch.model.requirements import highest_harmonic, shown_for
from tbatch.verdict.outcome import OK, Outcome, values_text
from tbatch.writer.summary import one_line

_PORTS = (
    "Port 1 faces the source and port 2 the load.",
    "Ports 1 and 2 are the source's P and N, and port 3 faces the load.",
    "Port 1 faces the source, and ports 2 and 3 are the load's P and N.",
    "Ports 1 and 2 are the source's P and N, and ports 3 and 4 the load's.",
)
"""What a file's ports are, indexed by the row's pair ends."""
_MISS = "MISS: a near set. It does NOT meet the spec."


def port_count(outcome: Outcome, index: int) -> int:
    return 2 + int(outcome.batch.pair_ends[index]).bit_count()


def heading(outcome: Outcome, index: int) -> list[str]:
    lines = [
        f"tbatch: port {one_line(outcome.spec.names[index])}",
        f"{one_line(outcome.topologies[index])} network, source to load: {values_text(outcome.parts[index])}",
        f"ladder: {one_line(outcome.ladders[index])}",
    ]
    return lines if outcome.status[index] == OK else [*lines, _MISS]


def touchstone_text(outcome: Outcome, index: int) -> str:
    batch = outcome.batch.row(index)
    port = batch.ports[0]
    # In thousandths of freq, so that it and its harmonics fall on the grid exactly.
    steps = np.union1d(np.arange(25, 1000 * highest_harmonic(port) + 501, 25), np.arange(900, 1101, 2))
    points = judged_points(batch, outcome.networks[[index]], [*shown_for(port), *batch.asked])
    judged_hz = np.outer(np.arange(1, highest_harmonic(port) + 1), points.carriers_hz[1:]).ravel()
    for band in batch.stop_bands[port["stop_bands"]]:
        judged_hz = np.concatenate(
            [judged_hz, band.frequencies(points)[:, 0], np.linspace(band.low_hz, band.high_hz, 21)]
        )
    freq_hz = steps / 1000 * port["freq_hz"]
    is_apart = np.abs(judged_hz.ravel()[:, None] / freq_hz - 1).min(axis=1) > 1e-12
    freq_hz = np.union1d(freq_hz, round_significant(judged_hz.ravel()[is_apart], 13))
    s = pin_scattering(batch.circuit(outcome.networks[[index]]), freq_hz)
    comments = [
        *heading(outcome, index),
        f"{_PORTS[batch.pair_ends[0]]} The board and its feeds are included; the terminations are not.",
        *(["Every port is single-ended: one pin against ground."] if batch.pair_ends[0] else []),
    ]
    return _file_text(comments, freq_hz, s)


def amplifier_text(outcome: Outcome, chain: Chain) -> str:
    """Return an amplifier's networks and devices in cascade, at every frequency that its files have in common."""
    batch, freq_hz, rows = outcome.batch, sweep_hz(chain), chain.named_rows
    matrices = network_matrices(batch, chain, outcome.networks, freq_hz)
    s = np.column_stack(Cascade(batch, chain, freq_hz).scattering(matrices))
    comments = [
        f"tbatch: amplifier {one_line(outcome.spec.names[rows[0]])}",
        *(f"{one_line(outcome.spec.names[row])}: {one_line(outcome.ladders[row])}" for row in rows),
        *([] if outcome.status[rows[0]] == OK else [_MISS]),
        f"{_PORTS[0]} The devices, the board and its feeds are included; the terminations are not.",
    ]
    if NO_ROW in chain.rows:
        comments.append("An end for which the spec has no row is the device's own port.")
    if batch.pair_ends[rows].any():
        comments.append("A balanced end is one port: its differential mode, against 50 ohm.")
    return _file_text(comments, freq_hz, s.reshape(-1, 2, 2))


def _file_text(comments: list[str], freq_hz: Floats, s: Complexes) -> str:
    """Write matrices in the order that they are held. A two-port's file wants S11, S21, S12, S22."""
    rows = np.column_stack([freq_hz, np.ascontiguousarray(s, complex).reshape(len(s), -1).view(float)])
    # A two-port's matrix stands on one line, and a larger one has a line for each row.
    record = "%r" + ("" if s.shape[1] == 2 else "\n").join([" %.12g" * 2 * s.shape[1]] * s.shape[1]) + "\n"
    return "".join(
        [*(f"! {line}\n" for line in comments), "# HZ S RI R 50\n", *(record % tuple(row) for row in rows.tolist())]
    )
