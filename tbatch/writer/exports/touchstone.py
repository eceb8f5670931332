"""A built network as a 50 Ω two-port."""

import numpy as np

from tbatch.circuit.blocks import scattering
from tbatch.circuit.scan import judged_points
from tbatch.model.arms import j_omega_of
from tbatch.model.arrays import round_significant
from tbatch.model.requirements import highest_harmonic, shown_for
from tbatch.verdict.outcome import OK, Outcome, values_text
from tbatch.writer.summary import one_line

_ROW = "%r" + " %.12g" * 8 + "\n"


def heading(outcome: Outcome, index: int) -> list[str]:
    lines = [
        f"tbatch: port {one_line(outcome.spec.names[index])}",
        f"{one_line(outcome.topologies[index])} network, source to load: {values_text(outcome.parts[index])}",
        f"ladder: {one_line(outcome.ladders[index])}",
    ]
    return lines if outcome.status[index] == OK else [*lines, "MISS: a near set. It does NOT meet the spec."]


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
    s11, s21, s22 = scattering(batch.circuit(outcome.networks[[index]]).with_feeds(freq_hz), j_omega_of(freq_hz))
    rows = np.column_stack([freq_hz, *(part for s in (s11, s21, s21, s22) for part in (s.real, s.imag))])
    comments = [
        *heading(outcome, index),
        "Port 1 faces the source and port 2 the load. The board and its feeds are included; the terminations are not.",
    ]
    return "".join(
        [*(f"! {line}\n" for line in comments), "# HZ S RI R 50\n", *(_ROW % tuple(row) for row in rows.tolist())]
    )
