"""Says why no network of this kind can meet a row, and what limit could be met."""

import math
from collections.abc import Iterator

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.limits import load_q
from tbatch.model.arrays import Floats
from tbatch.model.problems import Fault
from tbatch.model.requirements import HARMONICS, REJECTIONS, levels_db
from tbatch.model.units import at_least, at_most, ohms
from tbatch.solver import chung
from tbatch.solver.ideal import Q0_SLACK, as_t, ideal_designs, most_rejection_db
from tbatch.verdict.outcome import REJECTED, Outcome

_FOR_IDEAL_PARTS = " These limits are the ideal network's; bought parts may need more room."


def rejection_errors(outcome: Outcome) -> Iterator[Fault]:
    """Yield the errors of the rows that are rejected because Chung's ideal design does not exist."""
    rows = np.flatnonzero(
        outcome.spec.solvable & outcome.batch.has_ideal & ~outcome.ideal["feasible"] & (outcome.status == REJECTED)
    )
    batch = outcome.batch.take(rows)
    most_db = most_rejection_db(batch)
    for index, most, needed in zip(rows.tolist(), most_db, _q0_for_each_harmonic(batch), strict=True):
        port, ideal = outcome.batch.ports[index], outcome.ideal[index]
        is_fixed = not math.isnan(port["q0"])
        if is_fixed and port["q0"] < ideal["q0_min"] - Q0_SLACK:
            message = (
                f"Q0 {port['q0']:g} is below the {_floor_text(outcome, index)}. Raise q0 to "
                f"{at_least(_finite(ideal['q0_needed'], ideal['q0_min']))}, or leave it blank."
            )
            yield outcome.error(index, "q0", "q0_below_floor", message)
        elif is_fixed:
            yield from _explain_fixed_q0(outcome, index, needed)
        if is_fixed and port["q0"] > port["q0_max"] + Q0_SLACK:
            message = f"q0 {port['q0']:g} is above q0_max {port['q0_max']:g}. Lower q0, or raise q0_max to it."
            yield outcome.error(index, "q0", "q0_above_max", message)
        if ideal["q0_min"] > port["q0_max"] + Q0_SLACK:
            message = (
                f"q0_max {port['q0_max']:g} is below the {_floor_text(outcome, index)}. Raise q0_max to "
                f"{at_least(_finite(ideal['q0_needed'], ideal['q0_min']))} or more.{_FOR_IDEAL_PARTS}"
            )
            yield outcome.error(index, _ceiling_column(outcome, index), "q0_above_max", message)
        elif ideal["q0_needed"] > port["q0_max"] + Q0_SLACK:
            yield from _explain_ceiling(outcome, index, most, needed)


def _finite(value: float, otherwise: float) -> float:
    return value if math.isfinite(value) else otherwise


def _q0_for_each_harmonic(batch: Batch) -> Floats:
    """Return the Q0 that each rejection would need if it were asked alone, ports by harmonics."""
    asked_db = levels_db(batch.ports, REJECTIONS)
    port, harmonic = np.nonzero(~np.isnan(asked_db))
    alone_db = np.where(np.arange(len(HARMONICS)) == harmonic[:, None], asked_db[port], np.nan)
    alone = {each.column: limit_db for each, limit_db in zip(REJECTIONS, alone_db.T, strict=True)}
    needed = np.full(asked_db.shape, np.nan)
    needed[port, harmonic] = ideal_designs(batch.take(port).changed(**alone))["q0_needed"]
    return needed


def floor_setter(batch: Batch, index: int) -> str:
    """Return the end whose reactance sets the floor; empty if the resistances alone do."""
    batch = batch.row(index)
    ends = np.concatenate(as_t(batch, batch.ends(batch.ports["freq_hz"])))
    least_rv = chung.least_rv(ends)
    return ("source", "load")[least_rv.argmax()] if least_rv.max() > ends.real.max() * (1 + 1e-9) else ""


def _floor_text(outcome: Outcome, index: int) -> str:
    port, end = outcome.batch.ports[index], floor_setter(outcome.batch, index)
    cause, own_q = f" to absorb the {end}'s reactance" if end else "", load_q(outcome.batch.row(index))[0]
    if own_q > port["q0_max"]:
        cause += f" (the load's own Q is {at_least(own_q)})"
    return (
        f"{at_least(outcome.ideal['q0_min'][index])} that {ohms(port['z_source'])} to {ohms(port['z_load'])} needs"
        + cause
    )


def _ceiling_column(outcome: Outcome, index: int) -> str:
    if outcome.spec.table.cell(index, "q0_max") != "":
        return "q0_max"
    return outcome.spec.column_of(index, floor_setter(outcome.batch, index) or "load")


def _needs(q0: float) -> str:
    return f"needs Q0 {q0:.4g}" if math.isfinite(q0) else "is beyond any Q0"


def _explain_fixed_q0(outcome: Outcome, index: int, needed: Floats) -> Iterator[Fault]:
    port, ideal = outcome.batch.ports[index], outcome.ideal[index]
    asked_db = levels_db(port, REJECTIONS)
    # Rejection can dip as Q0 rises, so the way out is not always up.
    way_out = f", or set q0 to {at_least(ideal['q0_needed'])}" if math.isfinite(ideal["q0_needed"]) else ""
    for at in np.flatnonzero(ideal["rejection_db"] < asked_db - 1e-10):
        order, given = HARMONICS[at], at_most(ideal["rejection_db"][at])
        message = (
            f"{asked_db[at]:g} dB at {order}f {_needs(needed[at])}; the fixed q0 {port['q0']:g} "
            f"gives {given} dB. Ask for that{way_out}.{_FOR_IDEAL_PARTS}"
        )
        yield outcome.error(index, f"h{order}_db", "q0_too_low_for_rejection", message)


def _explain_ceiling(outcome: Outcome, index: int, most_db: Floats, needed: Floats) -> Iterator[Fault]:
    port, q0_needed = outcome.batch.ports[index], outcome.ideal["q0_needed"][index]
    way_out = f", or raise q0_max to {at_least(q0_needed)}" if q0_needed <= 1e4 else ""
    asked_db = levels_db(port, REJECTIONS)
    shortfall_db = np.nan_to_num(asked_db - most_db, nan=-np.inf)
    for at in np.flatnonzero(shortfall_db >= min(shortfall_db.max(), 1e-10)):
        message = (
            f"{asked_db[at]:g} dB at {HARMONICS[at]}f {_needs(needed[at])}; at q0_max "
            f"{port['q0_max']:g} the most is {at_most(most_db[at])} dB. Ask for less{way_out}.{_FOR_IDEAL_PARTS}"
        )
        yield outcome.error(index, f"h{HARMONICS[at]}_db", "rejection_needs_higher_q0", message)
