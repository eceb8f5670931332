"""Gives each row its status. ``ok`` rests on a fresh simulation of the chosen parts, not on the search."""

from dataclasses import replace

import numpy as np

from tbatch.model import progress
from tbatch.model.arrays import Array
from tbatch.solver.assess import FIGURES, assess
from tbatch.solver.solve import solution_dtype, solve
from tbatch.solver.yields import yield_pct
from tbatch.validator.spec.validation import Spec
from tbatch.verdict.cautions import add_cautions
from tbatch.verdict.misses import explain_misses
from tbatch.verdict.outcome import MISS, OK, REJECTED, Outcome, batch_of
from tbatch.verdict.rejections import explain_rejections


def solve_rows(spec: Spec, rows: Array) -> Array:
    """One SOLUTION for every row of the spec; only these rows are filled in."""
    batch = batch_of(spec)
    solutions = np.zeros(len(spec), solution_dtype(batch.width))
    solutions["topology"] = spec.ports["topology"]
    for name in ("q0_min", "q0_needed", "q0", "values", "rejection_db"):
        solutions["ideal"][name] = np.nan
    if rows.size:
        solutions[rows] = solve(batch.take(rows), progress=progress.report)
    return solutions


def sound_rows(spec: Spec) -> Array:
    """Which rows have no error."""
    sound: Array = spec.solvable.copy()
    sound[[index for index, problem in spec.faults if problem.severity == "error"]] = False
    return sound


def measure(spec: Spec, solutions: Array) -> Outcome:
    """Statuses and figures, without the words."""
    batch, networks = batch_of(spec).changed(topology=solutions["topology"]), solutions["choice"]["network"]
    built = np.flatnonzero(sound_rows(spec) & solutions["ideal"]["feasible"])
    figures = np.full(len(spec), np.nan, FIGURES)
    figures[built] = assess(batch.take(built), networks[built])
    status = np.full(len(spec), REJECTED)
    status[built] = np.where(figures["meets"][built], OK, MISS)
    outcome = Outcome(spec, batch, status, solutions["ideal"], networks, figures, np.full(len(spec), np.nan), [])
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
