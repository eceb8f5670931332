"""Warnings on designs that meet their spec, but that an engineer should look at."""

import math

import numpy as np

from tbatch.model.arrays import to_db
from tbatch.model.port import HARMONICS
from tbatch.model.units import at_most, quantity
from tbatch.solver.assess import response
from tbatch.solver.yields import GOOD_YIELD_PCT, mending_tolerance
from tbatch.verdict.outcome import OK, Outcome
from tbatch.verdict.part_limits import add_part_limits
from tbatch.verdict.termination_limits import add_termination_limits

MOST_QUIET_LOSS_DB = 2.0
_TIGHTEST_USUAL_TOLERANCE = 0.01


def add_cautions(outcome: Outcome) -> None:
    ok = outcome.rows(OK)
    for index in ok[(outcome.networks["value"][ok] == 0).all(axis=1)]:
        outcome.add(index, "", "no_parts_needed", "The port meets its spec with no parts.", "warning")
    for index in ok[outcome.figures["insertion_loss_db"][ok] > MOST_QUIET_LOSS_DB]:
        message = (
            f"The insertion loss is {outcome.figures['insertion_loss_db'][index]:.2f} dB. Parts of higher Q, or "
            "less rejection, would lower it."
        )
        outcome.add(index, "insertion_loss_db", "high_loss", message, "warning")
    _low_yields(outcome)
    _band_edges(outcome)
    add_part_limits(outcome)
    add_termination_limits(outcome)


def _low_yields(outcome: Outcome) -> None:
    rows = np.flatnonzero(outcome.yield_pct < GOOD_YIELD_PCT)
    tolerances, mended = mending_tolerance(outcome.batch.take(rows), outcome.networks[rows])
    for index, now_pct, tolerance, then_pct in zip(
        rows.tolist(), outcome.yield_pct[rows].tolist(), tolerances.tolist(), mended.tolist(), strict=True
    ):
        advice = f"With tol_l and tol_c of {100 * tolerance:g}%, the same values give {then_pct:g} %."
        if tolerance < _TIGHTEST_USUAL_TOLERANCE:
            advice += " Few parts are that tight; a looser spec is the other way."
        elif math.isnan(tolerance):
            advice = (
                f"These values pass by only {outcome.figures['margin_db'][index]:.2g} dB, so even 0.1% parts would not "
                "mend it. A finer choice of parts, or a looser spec, gives more room."
            )
        outcome.add(index, "", "low_yield", f"The yield is {now_pct:g} %. {advice}", "warning")


def _band_edges(outcome: Outcome) -> None:
    """The spec's rejection is for a carrier at freq. A radio also transmits at the edges of its band."""
    rows = np.flatnonzero((outcome.status == OK) & ~np.isnan(outcome.batch.ports["bandwidth_hz"]))
    batch = outcome.batch.take(rows)
    edges_hz = batch.band_edges_hz
    gain = response(batch, outcome.networks[rows], np.array((1, *HARMONICS))[:, None, None] * edges_hz)[0]
    rejection_db = to_db(gain[0] / gain[1:])
    least_db = rejection_db.min(axis=1).T
    for at, harmonic in np.argwhere(least_db < batch.ports["rejection_db"]).tolist():
        order, edge = HARMONICS[harmonic], rejection_db[harmonic, :, at].argmin()
        message = (
            f"For a carrier at {quantity(edges_hz[edge, at], 'Hz', 6)}, the band's edge, the rejection at {order}f is "
            f"{at_most(rejection_db[harmonic, edge, at])} dB. To hold {batch.ports['rejection_db'][at, harmonic]:g} dB "
            "there too, ask for more."
        )
        outcome.add(rows[at], f"h{order}_db", "band_edge_rejection", message, "warning")
