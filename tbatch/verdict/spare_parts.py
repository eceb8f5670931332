"""Warns where a T or a Pi has parts that it could do without. With no part_penalty_db, the rule keeps them."""

from itertools import product

import numpy as np

from tbatch.model.arrays import to_db
from tbatch.model.port import ALONE
from tbatch.solver.assess import rate_all
from tbatch.solver.goal import PASS
from tbatch.solver.rounding import rounded
from tbatch.solver.three_part.duality import three_parts
from tbatch.solver.three_part.ideal import ideal_values
from tbatch.verdict.outcome import OK, Outcome, placed_text

_SAVING_DB = 0.1
"""The loss that each part is expected to save."""


def add_spare_parts(outcome: Outcome) -> None:
    ports, ideal = outcome.batch.ports, outcome.ideal
    is_open = (outcome.status == OK) & outcome.batch.has_ideal & (ports["part_penalty_db"] == 0) & np.isnan(ports["q0"])
    is_open &= (ports["network"] == ALONE) & (ports["dc_block"] == 0) & outcome.networks["value"].any(axis=1)
    # Where the rejection needs a Q0 well above the floor, two parts cannot give it.
    rows = np.flatnonzero(is_open & (ideal["q0_needed"] <= 1.2 * ideal["q0_min"] + 0.2))
    if not rows.size:
        return
    batch, values, figures = outcome.batch.take(rows), outcome.networks["value"][rows, :3], outcome.figures[rows]
    at_floor = batch.map(lambda chunk, own: ideal_values(chunk, ideal["q0_min"][rows[own]]), np.dtype((float, 3)))
    merged = values.sum(axis=1, where=np.array([True, False, True]))[:, None] * (1, 0, 0)
    guesses = [
        0 * values,
        merged,
        at_floor,
        *(values * np.array(kept) for kept in product((0, 1), repeat=3) if 0 < sum(kept) < 3),
    ]
    fewest, best = np.count_nonzero(values, axis=1), three_parts(batch, values)
    guess, port = np.concatenate(guesses), np.tile(np.arange(len(rows)), len(guesses))
    some = np.flatnonzero(np.count_nonzero(guess, axis=1) < fewest[port])
    port, trials = port[some], batch.take(port[some])
    trial = rounded(trials, three_parts(trials, guess[some]))
    rated, count = rate_all(trials, trial, only_found=True), np.count_nonzero(trial["value"], axis=1)
    does = rated["found"] & (to_db(rated["headroom"] / PASS) >= np.minimum(figures["corner_margin_db"][port], 0))
    does &= -to_db(rated["gain"]) <= figures["corner_loss_db"][port] + _SAVING_DB * (fewest[port] - count)
    for at in np.flatnonzero(does).tolist():
        if count[at] < fewest[port[at]]:
            fewest[port[at]], best[port[at]] = count[at], trial[at]
    for at in np.flatnonzero(fewest < np.count_nonzero(values, axis=1)).tolist():
        message = (
            f"{placed_text(best[at]) or 'No parts'} would do as well. Set part_penalty_db to {_SAVING_DB:g}, or use "
            "topology any, to leave out parts that save less."
        )
        outcome.add(rows[at], "topology", "fewer_parts_would_do", message, "warning")
