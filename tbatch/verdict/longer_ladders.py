"""Finds a longer or another ladder for a row that failed. Each is tried with the real search before it is offered."""

from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from tbatch.model import progress
from tbatch.model.arrays import Array
from tbatch.model.ladder import (
    ANY,
    CHUNG_LADDERS,
    DC_BLOCK,
    IN_SERIES,
    IN_SHUNT,
    MOST_FREE,
    MOST_POSITIONS,
    TOPOLOGIES,
    Ladder,
    Position,
    can_block_dc,
    free_count,
    ladder_text,
)
from tbatch.model.part import shapes_of
from tbatch.solver.batch import Batch
from tbatch.solver.solve import solve

_MOST_TRIED, _MOST_TRIED_IN_A_LARGE_RUN, _LARGE_RUN = 24, 2, 500


def longer_ladders(batch: Batch, rows: Array) -> dict[int, str]:
    """For the first of these rows that some other ladder meets: that advice, by row."""
    leads = batch.leads
    most = _MOST_TRIED if len(batch) < _LARGE_RUN else _MOST_TRIED_IN_A_LARGE_RUN
    rows = np.flatnonzero(np.isin(leads, np.unique(leads[rows])[:most]))
    if not rows.size:
        return {}
    progress.report("Trying longer ladders")
    advice: dict[int, str] = {}
    for added in range(1, MOST_FREE):
        advice |= _lengthened(batch, [row for row in rows.tolist() if row not in advice], added)
    return advice | _any_ladder(batch, [row for row in rows.tolist() if row not in advice])


def _typed(batch: Batch, row: int) -> Ladder:
    """Empty for a named topology."""
    number = batch.ports["topology"][row] - len(TOPOLOGIES)
    return batch.ladders[number] if number >= 0 else ()


def _lengthened(batch: Batch, rows: list[int], added: int) -> dict[int, str]:
    """A typed ladder with more positions at the load. That keeps its fixed parts, its DC block and its bias feed."""
    longer = {}
    for row in rows:
        typed = _typed(batch, row)
        if 0 < free_count(typed) <= MOST_FREE - added and len(typed) + added <= MOST_POSITIONS:
            turns = cycle((IN_SHUNT, IN_SERIES) if typed[-1].connection == IN_SERIES else (IN_SERIES, IN_SHUNT))
            longer[row] = (*typed, *(Position(connection, None) for connection in islice(turns, added)))
    if not longer:
        return {}
    trial = batch.take(np.array(list(longer))).with_ladders(list(longer.values()))
    found = solve(replace(trial, width=max(map(len, trial.ladders))), only_whether=True)["choice"]["found"]
    return {
        row: f"use topology {ladder_text(ladder)} (it was tried, and works)"
        for (row, ladder), works in zip(longer.items(), found, strict=True)
        if works
    }


def _any_ladder(batch: Batch, rows: list[int]) -> dict[int, str]:
    if not rows:
        return {}
    typed = [_typed(batch, row) for row in rows]
    has_block = np.array([can_block_dc(each) and DC_BLOCK[:2] in [at[:2] for at in each] for each in typed])
    trial = batch.take(np.array(rows))
    needs_block = has_block & (trial.ports["dc_block"] == 0)
    trial = trial.changed(
        topology=ANY, max_parts=MOST_FREE, holds_q0=False, dc_block=trial.ports["dc_block"] | has_block
    )
    choices = solve(replace(trial, width=max(batch.width, MOST_FREE)), only_whether=True)["choice"]
    advice = {}
    for at, shape in zip(
        np.flatnonzero(choices["found"]).tolist(), shapes_of(choices["network"][choices["found"]]), strict=True
    ):
        change = f"raise max_parts to {len(shape)}" if batch.ports["topology"][rows[at]] == ANY else "use topology any"
        sort = next((f"a {TOPOLOGIES[code]}" for code, each in CHUNG_LADDERS.items() if each == shape), "")
        change += f"{' with dc_block yes' * int(needs_block[at])} ({sort or ladder_text(shape)} was tried, and works)"
        advice[rows[at]] = change + _what_is_lost(typed[at], keeps_block=bool(trial.ports["dc_block"][at]))
    return advice


def _what_is_lost(typed: Ladder, *, keeps_block: bool) -> str:
    sorts = {position[:2] for position in typed if position.fixed != 0}
    duties = ["bias feed"] * ((IN_SHUNT, "inductor") in sorts)
    duties += ["DC block"] * (DC_BLOCK[:2] in sorts and not keeps_block)
    return f", if the typed ladder's {' and '.join(duties)} can go" if duties else ""
