"""Gives each row its status. ``ok`` rests on a fresh simulation of the chosen parts, not on the search."""

from dataclasses import replace

import numpy as np

from tbatch.model import progress
from tbatch.model.arrays import Array
from tbatch.model.ladder import ABSENT
from tbatch.model.part import no_networks
from tbatch.model.port import ALONE
from tbatch.solver.assess import FIGURES, assess
from tbatch.solver.choice import solution_dtype
from tbatch.solver.solve import solve
from tbatch.solver.yields import yield_pct
from tbatch.validator.spec.checked import Spec
from tbatch.verdict.cautions import add_cautions
from tbatch.verdict.misses import explain_misses
from tbatch.verdict.outcome import MISS, OK, REJECTED, Outcome, batch_of
from tbatch.verdict.rejections import explain_rejections


def solve_rows(spec: Spec, rows: Array) -> Array:
    """One SOLUTION for every row of the spec; only these rows are filled in."""
    batch = batch_of(spec)
    solutions = np.zeros(len(spec), solution_dtype(batch.width))
    solutions["topology"] = spec.ports["topology"]
    solutions["choice"]["network"] = no_networks(len(spec), batch.width)
    for name in ("q0_min", "q0_needed", "q0", "values", "rejection_db"):
        solutions["ideal"][name] = np.nan
    if rows.size:
        solutions[rows] = solve(batch.take(rows), progress=progress.report)
    return solutions


def measure(spec: Spec, solutions: Array) -> Outcome:
    """Statuses and figures, without the words."""
    batch, networks = batch_of(spec).changed(topology=solutions["topology"]), solutions["choice"]["network"]
    # Chung's limits reject a lone T or Pi, unless its parasitics or its board let the search find a set all the same.
    is_limited = batch.has_ideal & (batch.ports["network"] == ALONE) & ~solutions["choice"]["found"]
    built = np.flatnonzero(spec.is_sound & (solutions["ideal"]["feasible"] | ~is_limited))
    figures = np.full(len(spec), np.nan, FIGURES)
    figures[built] = assess(batch.take(built), networks[built])
    status = np.full(len(spec), REJECTED)
    has_ladder = (networks["connection"][built] != ABSENT).any(axis=1) | solutions["choice"]["found"][built]
    status[built] = np.where(batch.take(built).whole_networks(figures["meets"][built] & has_ladder), OK, MISS)
    ideal, gave_up = solutions["ideal"], solutions["choice"]["gave_up"]
    outcome = Outcome(spec, batch, status, ideal, networks, gave_up, figures, np.full(len(spec), np.nan), [])
    ok = outcome.rows(OK)
    outcome.yield_pct[ok] = yield_pct(batch.take(ok), networks[ok])
    return outcome


def judge(spec: Spec, solutions: Array) -> Outcome:
    progress.report("Checking the designs")
    outcome = replace(measure(spec, solutions), faults=list(spec.faults))
    explain_rejections(outcome)
    explain_misses(outcome)
    add_cautions(outcome)
    return outcome
