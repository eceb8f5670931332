"""Solves the next round. Only the ports that need new parts are searched, and they change little."""

from dataclasses import replace

import numpy as np

from tbatch.bom.options import equal_options
from tbatch.model.arrays import Array
from tbatch.model.part import PartId
from tbatch.parts.stock import MMIC
from tbatch.rounds.decision import Decision
from tbatch.solver.batch import Batch
from tbatch.solver.solve import as_solutions, solve
from tbatch.validator.spec.validation import Spec
from tbatch.verdict.judge import solve_rows
from tbatch.verdict.outcome import batch_of

_MOST_OPTIONS = 2000


def redesign(decision: Decision) -> tuple[Spec, Array]:
    """The spec without the parts that cannot be had, and one SOLUTION for each of its rows."""
    spec = replace(decision.spec, stock=replace(decision.spec.stock, bans=frozenset(decision.bans)))
    kept, is_open = list(decision.kept), spec.solvable.copy()
    is_open[kept] = False
    solutions = solve_rows(spec, np.flatnonzero(is_open))
    _keep_layouts(replace(decision.as_sent(decision.displaced), stock=spec.stock), decision.displaced, solutions)
    solutions[kept] = as_solutions(decision.as_sent(kept), decision.networks(kept))
    is_bought = decision.asked.source_of_parts != MMIC
    on_bom = {part for row, parts in decision.kept.items() if is_bought[row] for part in parts if part}
    _prefer(on_bom, batch_of(spec), np.array(decision.displaced, int), solutions)
    return spec, solutions


def _keep_layouts(as_sent: Batch, displaced: list[int], solutions: Array) -> None:
    """The board may be laid out, so a part that cannot be had changes an auto topology only if it must."""
    turned = np.flatnonzero(solutions["topology"][displaced] != as_sent.ports["topology"])
    if rows := [displaced[at] for at in turned]:
        again = solve(as_sent.take(turned), with_near_sets=False)
        solutions[rows] = np.where(again["choice"]["found"], again, solutions[rows])


def _prefer(on_bom: set[PartId], batch: Batch, rows: Array, solutions: Array) -> None:
    """Among sets that are as good as the best, take the one that adds the fewest lines."""
    rows = rows[solutions["choice"]["found"][rows]]
    batch = batch.changed(topology=solutions["topology"]).take(rows)
    options = equal_options(batch, solutions["choice"][rows], _MOST_OPTIONS)
    for row, sets in zip(rows, options.by_port, strict=True):
        parts = min(sets, key=lambda parts: len(parts - on_bom))
        solutions["choice"][row] = options.choices[sets[parts]]
        on_bom |= parts
