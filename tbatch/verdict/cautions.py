"""Warnings on designs that meet their spec, but that an engineer should look at."""

import math

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.board import has_layout
from tbatch.model.ladder import ANY
from tbatch.model.units import listed
from tbatch.parts.sources import LIBRARY
from tbatch.solver.ladders.solving import free_positions_of
from tbatch.solver.yields import GOOD_YIELD_PCT, mending_tolerance
from tbatch.verdict.outcome import OK, Outcome
from tbatch.verdict.part_limits import add_part_limits
from tbatch.verdict.spare_parts import add_spare_parts
from tbatch.verdict.termination_limits import add_termination_limits

MOST_QUIET_LOSS_DB = 2.0
_MOST_UNASKED_LOSS_DB = 3.0
_TIGHTEST_USUAL_TOLERANCE = 0.01


def add_cautions(outcome: Outcome) -> None:
    ok = outcome.rows(OK)
    for index in ok[(outcome.networks["value"][ok] == 0).all(axis=1)]:
        outcome.add(index, "", "no_parts_needed", "The port meets its spec with no parts.", "warning")
    _high_losses(outcome, ok)
    _low_yields(outcome)
    add_spare_parts(outcome)
    add_part_limits(outcome)
    add_termination_limits(outcome)


def _high_losses(outcome: Outcome, ok: Array) -> None:
    ports, loss_db = outcome.batch.ports, outcome.figures["insertion_loss_db"]
    is_unlimited = np.isnan(ports["insertion_loss_db"])
    for index in ok[loss_db[ok] > MOST_QUIET_LOSS_DB]:
        or_less = "" if np.isnan(ports["rejection_db"][index]).all() else ", or less rejection,"
        message = f"The insertion loss is {loss_db[index]:.2f} dB. Parts of higher Q{or_less} would lower it."
        if is_unlimited[index] and loss_db[index] > _MOST_UNASKED_LOSS_DB:
            message += " So may a limit in insertion_loss_db, at some cost in yield."
        outcome.add(index, "insertion_loss_db", "high_loss", message, "warning")
    # Loss makes a match robust, so with no limit the rule can choose an attenuator.
    if (wasteful := ok[is_unlimited[ok] & (loss_db[ok] > _MOST_UNASKED_LOSS_DB)]).size:
        worst = wasteful[np.argsort(-loss_db[wasteful], kind="stable")].tolist()
        names = listed([f"{outcome.spec.names[index][:40]} ({loss_db[index]:.1f} dB)" for index in worst], 4)
        outcome.notices.append(f"Most of the power is lost in the network of {names}. Limit it with insertion_loss_db.")


def _low_yields(outcome: Outcome) -> None:
    rows = np.flatnonzero(outcome.yield_pct < GOOD_YIELD_PCT)
    batch = outcome.batch.take(rows)
    tolerances, mended = mending_tolerance(batch, outcome.networks[rows])
    has_more_axes = has_layout(batch.ports["board"]) | (batch.ports["board"]["spread_c"] > 0)
    is_library, free_counts = batch.source_of_parts == LIBRARY, free_positions_of(batch)
    for at, (index, tolerance) in enumerate(zip(rows.tolist(), tolerances.tolist(), strict=True)):
        advice = f"With tol_l and tol_c of {100 * tolerance:g}%, the same values give {mended[at]:g} %."
        if is_library[at] or (has_more_axes[at] and math.isnan(tolerance)):
            topology = batch.ports["topology"][at]
            other = "topology any, or " if topology < ANY else "more free positions, or " if topology > ANY else ""
            cause = "No set was found that holds" if free_counts[at] else "The given ladder does not hold"
            advice = f"{cause} at every corner. Try {other}a looser spec."
        elif tolerance < _TIGHTEST_USUAL_TOLERANCE:
            advice += " Few parts are that tight; a looser spec is the other way."
        elif math.isnan(tolerance):
            advice = (
                f"These values pass by only {outcome.figures['margin_db'][index]:.2g} dB, so even 0.1% parts would not "
                "mend it. A finer choice of parts, or a looser spec, gives more room."
            )
        outcome.add(index, "", "low_yield", f"The yield is {outcome.yield_pct[index]:g} %. {advice}", "warning")
