"""Solves the next round. Only the ports that need new parts are searched, and they change little."""

from dataclasses import replace

import numpy as np

from tbatch.bom.options import equal_options
from tbatch.model.arrays import Array
from tbatch.model.ladder import ANY, EITHER_OF, TWO_PARTS, Position
from tbatch.model.part import PartId
from tbatch.rounds.decision import Decision
from tbatch.solver.batch import Batch
from tbatch.solver.goal import PASS
from tbatch.solver.solve import as_solutions, solve
from tbatch.validator.spec.validation import Spec
from tbatch.verdict.judge import solve_rows
from tbatch.verdict.outcome import batch_of
from tbatch.verdict.settling import settled

_MOST_OPTIONS = 2000


def redesign(decision: Decision) -> tuple[Spec, Array]:
    """The spec without the parts that cannot be had, and one SOLUTION for each of its rows."""
    spec = replace(decision.spec, stock=replace(decision.spec.stock, bans=frozenset(decision.bans)))
    kept, is_open = list(decision.kept), spec.solvable.copy()
    is_open[kept] = False
    solutions = solve_rows(spec, np.flatnonzero(is_open))
    _keep_footprints(decision, spec, solutions)
    solutions[kept] = as_solutions(decision.as_sent(kept), decision.networks(kept))
    is_bought = ~decision.asked.is_on_chip
    on_bom = {part for row, parts in decision.kept.items() if is_bought[row] for part in parts if part}
    _prefer(on_bom, batch_of(spec), np.array(decision.displaced, int), solutions)
    return settled(spec, solutions, kept), solutions


def _keep_footprints(decision: Decision, spec: Spec, solutions: Array) -> None:
    """The board may be laid out, so where the row leaves the shape open, the shape changes only if it must."""
    batch, before = batch_of(spec), decision.before
    topology = batch.ports["topology"]
    was_built = np.array(
        [
            earlier is not None
            and decision.was_ok[earlier]
            and decision.sent.ports["topology"][earlier] == topology[row]
            for row, earlier in enumerate(decision.earlier_row)
        ]
    )
    is_open = spec.solvable & solutions["choice"]["found"]
    for row in np.flatnonzero(is_open & was_built & np.isin(topology, (*EITHER_OF, TWO_PARTS, ANY))).tolist():
        rows, shape = np.flatnonzero(batch.leads == batch.leads[row]), decision.sent_shape(row)
        if row != rows[was_built[rows]][0] or not 0 < len(shape) <= batch.width:
            continue
        if topology[row] in EITHER_OF:
            sent = before.batch.ports["topology"][decision.earlier_row[row]]
            if sent == solutions["topology"][row]:
                continue
            again = solve(batch.take(rows).changed(topology=sent), with_near_sets=False)
        elif len(shape) <= batch.ports["max_parts"][row]:
            footprints = tuple(Position(position.connection, None) for position in shape)
            # The same kinds, if they hold at every corner; a footprint takes either, so otherwise any.
            for ladder in (shape, footprints):
                again = solve(batch.take(rows).with_ladders([ladder] * len(rows)), with_near_sets=False)
                if (again["choice"]["found"] & (again["choice"]["headroom"] >= PASS)).all():
                    break
            again["topology"] = topology[rows]
        else:
            continue
        if again["choice"]["found"].all():
            solutions[rows] = again


def _prefer(on_bom: set[PartId], batch: Batch, rows: Array, solutions: Array) -> None:
    """Among sets that are as good as the best, take the one that adds the fewest lines."""
    rows = rows[solutions["choice"]["found"][rows]]
    batch = batch.changed(topology=solutions["topology"]).take(rows)
    options = equal_options(batch, solutions["choice"][rows], _MOST_OPTIONS)
    for at in np.unique(batch.leads):
        sets = options.by_port[at]
        parts = min(sets, key=lambda parts: len(parts - on_bom))
        solutions["choice"][rows[at]] = options.choices[sets[parts]]
        on_bom |= parts
    solutions["choice"]["network"][rows] = batch.shared(solutions["choice"]["network"][rows])
