"""Warnings on designs that meet their spec, but that an engineer should look at."""

import math

import numpy as np

from tbatch.model.board import has_layout
from tbatch.model.ladder import ANY
from tbatch.parts.sources import LIBRARY
from tbatch.solver.yields import GOOD_YIELD_PCT, mending_tolerance
from tbatch.verdict.outcome import OK, Outcome
from tbatch.verdict.part_limits import add_part_limits
from tbatch.verdict.spare_parts import add_spare_parts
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
    add_spare_parts(outcome)
    add_part_limits(outcome)
    add_termination_limits(outcome)


def _low_yields(outcome: Outcome) -> None:
    rows = np.flatnonzero(outcome.yield_pct < GOOD_YIELD_PCT)
    batch = outcome.batch.take(rows)
    tolerances, mended = mending_tolerance(batch, outcome.networks[rows])
    has_more_axes = has_layout(batch.ports["board"]) | (batch.ports["board"]["spread_c"] > 0)
    for at, (index, tolerance) in enumerate(zip(rows.tolist(), tolerances.tolist(), strict=True)):
        advice = f"With tol_l and tol_c of {100 * tolerance:g}%, the same values give {mended[at]:g} %."
        if batch.source_of_parts[at] == LIBRARY or (has_more_axes[at] and math.isnan(tolerance)):
            other = "" if batch.ports["topology"][at] == ANY else "topology any, or "
            advice = f"No set was found that holds at every corner. Try {other}a looser spec."
        elif tolerance < _TIGHTEST_USUAL_TOLERANCE:
            advice += " Few parts are that tight; a looser spec is the other way."
        elif math.isnan(tolerance):
            advice = (
                f"These values pass by only {outcome.figures['margin_db'][index]:.2g} dB, so even 0.1% parts would not "
                "mend it. A finer choice of parts, or a looser spec, gives more room."
            )
        outcome.add(index, "", "low_yield", f"The yield is {outcome.yield_pct[index]:g} %. {advice}", "warning")
