"""Gives each row its status, here and nowhere else. ``ok`` rests on a fresh simulation of the chosen parts.

A status depends on the row, and on the rows that share its network or its file. It never depends on which search ran,
or on how much time there is for advice.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tbatch.circuit.assemblies import BuiltTogether, ChainFigures, chain_figures
from tbatch.circuit.batch import Batch
from tbatch.circuit.chains import LIMITS, PASSIVE, ChainGoal
from tbatch.circuit.figures import FIGURES, assess, yield_pct
from tbatch.circuit.goal import is_beyond_leakage
from tbatch.model import progress
from tbatch.model.arrays import Floats, Rows, to_db
from tbatch.model.board import needs_balun
from tbatch.model.chains import NO_ROW, assemblies
from tbatch.model.ladder import AUTO
from tbatch.model.part import Networks, slot_counts
from tbatch.model.port import ALONE
from tbatch.model.problems import Fault
from tbatch.model.requirements import REQUIREMENTS, RETURN_LOSS, shown_for
from tbatch.parts.sources import CELLS, LIBRARY
from tbatch.solver.amplifiers import amplifiers_of, as_seen
from tbatch.solver.ideal import Ideals, ideal_networks
from tbatch.solver.solutions import Solutions, fitted_networks
from tbatch.validator.spec.checked import Spec, batch_of
from tbatch.verdict.amplifiers import amplifier_errors, amplifier_warnings
from tbatch.verdict.cautions import cautions, notices
from tbatch.verdict.layouts import layout_warnings
from tbatch.verdict.misses import with_advice
from tbatch.verdict.outcome import MISS, OK, REJECTED, BuiltChain, Outcome, Refs
from tbatch.verdict.rejections import rejection_errors
from tbatch.verdict.remedies import can_be_met, other_values, with_narrow_band


def judge(spec: Spec, solutions: Solutions) -> Outcome:
    """Return each row's status and figures, with the reasons and the advice for those that are not ok."""
    progress.report("Checking the designs")
    outcome = _simulate(spec, solutions, weighs_bands=True)
    errors = [*with_advice(outcome, [*rejection_errors(outcome)]), *amplifier_errors(outcome)]
    return replace(_without_rejected_figures(outcome), faults=[*spec.faults, *errors], notices=list(notices(outcome)))


def with_warnings(outcome: Outcome, refs: list[Refs], faults: Sequence[Fault], said: Sequence[str] = ()) -> Outcome:
    """Add the warnings, and the other stages' faults and notices. They wait for the designators, to name parts by."""
    named = outcome.with_words(refs)
    warnings = [*cautions(named), *layout_warnings(named), *amplifier_warnings(named)]
    return named.with_words(refs, [*warnings, *faults], said)


def measure(spec: Spec, solutions: Solutions) -> Outcome:
    """Return the statuses and figures of networks that were judged before, without words and without any search."""
    return _without_rejected_figures(_simulate(spec, solutions, weighs_bands=False))


def _simulate(spec: Spec, solutions: Solutions, *, weighs_bands: bool) -> Outcome:
    fitted_db = _fitted_margins_db(spec, solutions["choice"]["network"])
    spec = as_seen(spec, solutions["choice"]["network"])
    in_amplifier = np.isin(np.arange(len(spec)), [row for each in amplifiers_of(spec) for row in each.rows])
    batch = batch_of(spec).changed(topology=solutions["topology"])
    choices, ideal = solutions["choice"], solutions["ideal"]
    networks, is_alone = choices["network"], batch.ports["network"] == ALONE
    # A T or a Pi for which no set exists is rejected if not even Chung's ideal design does.
    has_no_design = (
        batch.has_ideal
        & ~ideal["feasible"]
        & ~choices["found"]
        & ~choices["works"]
        & ~is_beyond_leakage(batch)
        & ~in_amplifier
    )
    built = np.flatnonzero(spec.is_sound & ~(has_no_design & is_alone))
    figures = np.full(len(spec), np.nan, FIGURES)
    in_chain = np.isin(np.arange(len(spec)), [row for chain in spec.chains for row in chain.rows])
    alone = (
        batch.changed(yield_min_pct=np.where(in_chain, np.nan, batch.ports["yield_min_pct"])) if spec.chains else batch
    )
    figures[built] = assess(alone.take(built), networks[built], shown_for(batch.ports))
    has_network = (slot_counts(networks[built]) > 0) | choices["found"][built]

    status = np.full(len(spec), REJECTED)
    status[built] = np.where(batch.take(built).whole_networks(figures["meets"][built] & has_network), OK, MISS)
    is_too_wide = np.zeros(len(spec), bool)
    if weighs_bands:
        misses = np.flatnonzero((status == MISS) & ~in_amplifier & ~choices["works"])
        is_too_wide[_too_wide(batch_of(spec), batch, ideal, misses)] = True
    status[is_too_wide] = REJECTED

    yields = np.where(status == REJECTED, np.nan, figures["asked_yield_pct"])
    ok = np.flatnonzero((status == OK) & np.isnan(yields))
    yields[ok] = yield_pct(batch.take(ok), networks[ok])
    outcome = Outcome(spec, batch, status, ideal, networks, choices["gave_up"], is_too_wide, figures, yields, fitted_db)
    return _with_assemblies(outcome) if spec.chains else outcome


def _with_assemblies(outcome: Outcome) -> Outcome:
    """Judge the rows that are built together. They share their corners and yield; an amplifier's share a status."""
    batch, networks, judged = outcome.batch, outcome.networks, []
    status, figures, yields = outcome.status.copy(), outcome.figures.copy(), outcome.yield_pct.copy()
    for assembly in assemblies(outcome.spec.chains, batch.first_rows):
        rows = assembly.rows
        if (status[rows] == REJECTED).any() or not (assembly.is_amplifier or (status[rows] == OK).all()):
            lacking = [row for row in rows if yields[row] < batch.ports["yield_min_pct"][row]]
            status[lacking], figures["asked_yield_pct"][lacking] = MISS, yields[lacking]
            continue
        chains = [chain_figures(batch, chain, networks) for chain in assembly.chains]
        works = all(each.meets for each in chains) and not np.isnan(yields[rows]).any()
        if assembly.is_amplifier and not (works and (status[rows] == OK).all()):
            status[rows] = MISS
            yields[rows] = yields[rows] if works else np.nan
        # With its neighbours' copper and process moving too, a row may do better than alone. Its balance stays its own.
        shared = [row for row in rows if not needs_balun(batch.ports["board"][row])]
        figures["corner_margin_db"][shared], yields[shared] = np.inf, np.where(np.isnan(yields[shared]), np.nan, 100)
        balun_pct = np.fmin.reduce(yields[np.setdiff1d(rows, shared)], initial=100) if assembly.is_amplifier else 100
        for each in chains:
            own = each.chain.named_rows
            together = BuiltTogether(batch, assembly, ChainGoal(batch, each.chain, each.points), networks)
            corner_margin_db = float(to_db(np.array(together.corner_headroom())))
            whole_pct = min(together.yield_pct(), float(balun_pct)) if works else np.nan
            built = BuiltChain(each, together, corner_margin_db, whole_pct)
            judged.append(built)
            figures["margin_db"][own] = np.fmin(figures["margin_db"][own], _shared_margin_db(each))
            figures["corner_margin_db"][own] = np.fmin(figures["corner_margin_db"][own], built.corner_margin_db)
            yields[own] = np.minimum(yields[own], built.yield_pct)
            # Between terminations that are not passive, a row's own levels mean nothing.
            for row in {worst.row for worst in each.worst if worst.fails and worst.requirement is PASSIVE} - {NO_ROW}:
                for name in ("centre_return_loss_db", *(requirement.column for requirement in REQUIREMENTS)):
                    figures[name][row] = np.nan
        if (yields[rows] < batch.ports["yield_min_pct"][rows]).any():
            status[rows], figures["asked_yield_pct"][rows] = MISS, yields[rows]
    figures["corner_margin_db"][np.isinf(figures["corner_margin_db"])] = np.nan
    return replace(outcome, status=status, figures=figures, yield_pct=yields, chains=judged)


def _shared_margin_db(chain: ChainFigures) -> float:
    """Return the least margin of what a chain is asked as a whole, and of any level that it fails. NaN if none."""
    counted = (each for each in chain.worst if each.fails or (each.row == NO_ROW and each.requirement not in LIMITS))
    return float(np.fmin.reduce([each.margin_db for each in counted], initial=np.nan))


def _fitted_margins_db(spec: Spec, built: Networks) -> Floats:
    """Return the margin of each row's ``fitted_values``. Those parts are on the board, even if no more can be had.

    An amplifier is judged whole, with the ``built`` network in any row that gives none.
    """
    margins_db, rows = np.full(len(spec), np.nan), np.flatnonzero(spec.solvable & (spec.ports["fitted"] > 0))
    if not rows.size:
        return margins_db
    spec = replace(spec, stock=replace(spec.stock, bans=frozenset()))
    fitted, networks = fitted_networks(batch_of(spec).take(rows)), built.copy()
    networks[rows] = fitted
    batch = batch_of(as_seen(spec, networks))
    margins_db[rows] = assess(batch.take(rows), fitted)["margin_db"]
    for chain in (chain for amplifier in amplifiers_of(spec) for chain in amplifier.chains):
        if (own := np.intersect1d(chain.named_rows, rows)).size:
            margins_db[own] = np.fmin(margins_db[own], _shared_margin_db(chain_figures(batch, chain, networks)))
    return margins_db


def _too_wide(asked: Batch, settled: Batch, ideal: Ideals, misses: Rows) -> Rows:
    """Return the misses whose band is at fault rather than their parts.

    Such a row asks for a bare T or Pi. A narrow band would work, but neither Chung's ideal network nor any finer
    series holds the band that it asks.
    """
    has_values = ~np.isin(asked.source_of_parts, (LIBRARY, CELLS))
    has_values &= ~is_beyond_leakage(asked)
    rows = misses[(asked.has_band & asked.is_bare & (asked.ports["topology"] <= AUTO) & has_values)[misses]]
    own = settled.take(rows)
    ideal_db = assess(own, ideal_networks(own, ideal[rows]))[RETURN_LOSS.column]
    rows = rows[RETURN_LOSS.margin_db(ideal_db, own.ports[RETURN_LOSS.column]) < 0]
    rows = rows[can_be_met(with_narrow_band(asked.take(rows)))]
    for remedy in other_values(asked):
        tried = rows[remedy.applies[rows]]
        rows = np.setdiff1d(rows, tried[can_be_met(remedy.batch.take(tried))])
    return rows


def _without_rejected_figures(outcome: Outcome) -> Outcome:
    """A near set serves a rejected row's message, but is not shown."""
    figures = outcome.figures.copy()
    figures[outcome.status == REJECTED] = np.nan
    return replace(outcome, figures=figures)
