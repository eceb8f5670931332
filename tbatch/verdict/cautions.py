"""Warnings on designs that meet their spec, but that an engineer should look at."""

import math

import numpy as np

from tbatch.parts.model import NO_ITEM, self_resonance_hz, unspecified
from tbatch.parts.packages import NO_PACKAGE, package_code
from tbatch.parts.stock import EXACT, value_range
from tbatch.solver.assess import assess
from tbatch.solver.job import HARMONICS, NO_SWEEP, POSITIONS, SLOTS
from tbatch.solver.yields import GOOD_YIELD_PCT, mending_tolerance
from tbatch.units import KINDS, counted, quantity
from tbatch.validator.columns import ENDS
from tbatch.verdict.outcome import OK, Outcome, value_text

MOST_QUIET_LOSS_DB = 2.0
_NEAR_RESONANCE = 0.25
_USUAL_PACKAGE = "0402"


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
    _self_resonances(outcome)
    for end in ENDS:
        _gaps_in_sweep(outcome, end)
    _ideal_parts_notice(outcome)


def _low_yields(outcome: Outcome) -> None:
    rows = np.flatnonzero(outcome.yield_pct < GOOD_YIELD_PCT)
    tolerances, mended = mending_tolerance(outcome.job.take(rows), outcome.networks[rows])
    for index, now_pct, tolerance, then_pct in zip(
        rows.tolist(), outcome.yield_pct[rows].tolist(), tolerances.tolist(), mended.tolist(), strict=True
    ):
        advice = f"With tol_l and tol_c of {100 * tolerance:g}%, the same values give {then_pct:g} %."
        if math.isnan(tolerance):
            advice = (
                f"These values pass by only {outcome.figures['margin_db'][index]:.2g} dB, so even 0.1% parts would not "
                "mend it. A finer choice of parts, or a looser spec, gives more room."
            )
        outcome.add(index, "", "low_yield", f"The yield is {now_pct:g} %. {advice}", "warning")


def _self_resonances(outcome: Outcome) -> None:
    ok = outcome.rows(OK)
    ok = ok[outcome.networks["parasitic"][ok].any(axis=1)]
    ports, srf_hz = outcome.job.ports[ok], self_resonance_hz(outcome.networks[ok])
    harmonics_hz = np.array(HARMONICS) * ports["freq_hz"][:, None]
    is_near = np.abs(srf_hz[:, :, None] / harmonics_hz[:, None] - 1) < _NEAR_RESONANCE
    port, position, harmonic = np.nonzero(is_near & ~np.isnan(ports["rejection_db"])[:, None])
    trial, networks = np.arange(len(port)), outcome.networks[ok[port]]
    networks["parasitic"][trial, position], networks["item"][trial, position] = 0, NO_ITEM
    without_db = assess(outcome.job.take(ok[port]), networks)["rejection_db"][trial, harmonic]
    for at in np.flatnonzero(without_db < ports["rejection_db"][port, harmonic]):
        index, order = ok[port[at]], HARMONICS[harmonic[at]]
        slot = SLOTS[ports["topology"][port[at]]][position[at]]
        message = (
            f"The rejection at {order}f leans on {slot} ({value_text(outcome.parts[index][position[at]])}) "
            f"resonating near {quantity(srf_hz[port[at], position[at]], 'Hz', 3)}; without that it is "
            f"{without_db[at]:.1f} dB. Check it with the part's own S-parameters."
        )
        outcome.add(index, f"h{order}_db", "near_self_resonance", message, "warning")


def _gaps_in_sweep(outcome: Outcome, end: str) -> None:
    rows = np.flatnonzero(outcome.spec.solvable & (outcome.job.ports[f"sweep_{end}"] != NO_SWEEP))
    job = outcome.job.take(rows)
    ports = job.ports
    harmonics_hz = np.where(np.isnan(ports["rejection_db"]), np.nan, np.array(HARMONICS) * ports["freq_hz"][:, None])
    edges_hz = ports["freq_hz"] + np.array([[-0.5], [0.5]]) * ports["bandwidth_hz"]
    asked_hz = np.vstack([edges_hz, harmonics_hz.T])
    is_gap = ~np.isnan(asked_hz) & np.isnan(job.measured(end, asked_hz))
    names = np.array(["the lower band edge", "the upper band edge", *(f"{order}f" for order in HARMONICS)])
    for at in np.flatnonzero(is_gap.any(axis=0)):
        sweep_hz = job.sweeps[ports[f"sweep_{end}"][at]].freq_hz
        message = (
            f"The {end}'s sweep ({quantity(sweep_hz[0], 'Hz', 4)} to {quantity(sweep_hz[-1], 'Hz', 4)}) has no "
            f"passive data at {', '.join(names[is_gap[:, at]])}. There it is modelled from its impedance at freq."
        )
        outcome.add(rows[at], f"z_{end}", "beyond_sweep", message, "warning")


def _ideal_parts_notice(outcome: Outcome) -> None:
    wish = outcome.job.ports["inductor"]
    rows = np.flatnonzero((outcome.status == OK) & (wish["package"] == NO_PACKAGE) & (wish["source"] <= EXACT))
    chips = outcome.job.take(rows).changed(package=package_code(_USUAL_PACKAGE))
    values = outcome.networks["value"][rows]
    kinds = np.array(POSITIONS)[chips.ports["topology"]]
    # Values beyond the chip's range would be bought in a larger size, for which there is no model.
    largest = np.where(kinds == KINDS[0], *(value_range(kind, chips.ports[kind])[1][:, None] for kind in KINDS))
    fitting = np.flatnonzero((values <= largest).all(axis=1))
    chips = chips.take(fitting)
    if broken := np.count_nonzero(~assess(chips, chips.completed(unspecified(values[fitting])))["meets"]):
        outcome.notices.append(
            f"Parts are treated as ideal, and {counted(broken, 'ok design')} would miss the spec with real "
            f"{_USUAL_PACKAGE} parts. Before ordering, add --set package={_USUAL_PACKAGE} (or your size), or a "
            "--catalog."
        )
