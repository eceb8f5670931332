"""Says what a near set falls short of, and what would mend it."""

import math

import numpy as np

from tbatch.model import progress
from tbatch.model.arrays import Array
from tbatch.model.ladder import ANY, MOST_FREE
from tbatch.model.port import ALONE
from tbatch.model.units import KINDS, UNIT, at_most, listed, quantity
from tbatch.parts.packages import packages_of
from tbatch.parts.sources import LIBRARY, SOURCES, value_range
from tbatch.solver.assess import assess
from tbatch.solver.ladders.solving import free_positions_of, is_heuristic
from tbatch.solver.three_part.ideal import ideal_networks
from tbatch.solver.three_part.solving import is_three_part
from tbatch.verdict.cautions import MOST_QUIET_LOSS_DB
from tbatch.verdict.longer_ladders import longer_ladders
from tbatch.verdict.outcome import MISS, OK, REJECTED, Outcome, batch_of, network_text, placed_text
from tbatch.verdict.remedies import (
    FINER_SERIES,
    affordable,
    conflicting_rows,
    find_remedies,
    widest_band_hz,
)
from tbatch.verdict.shortfalls import Shortfall, joined, shortfalls


def explain_misses(outcome: Outcome) -> None:
    rows, asked = outcome.rows(MISS), batch_of(outcome.spec)
    longer = longer_ladders(asked, _open_to_longer(outcome))
    for index in (index for index in longer if outcome.status[index] == REJECTED):
        outcome.extend_error(index, f"Or {longer[index]}.")
    if not rows.size:
        return
    progress.report("Looking for remedies")
    batch = asked.take(rows)
    is_advised = affordable(batch)
    remedies = dict(zip(rows[is_advised].tolist(), find_remedies(batch.take(is_advised)), strict=True))
    widest_hz, is_beyond = np.full(len(rows), np.nan), is_three_part(batch)
    has_band = ~np.isnan(batch.ports["bandwidth_hz"]) & (batch.ports["network"] == ALONE)
    has_band &= is_beyond | (is_advised & ~is_heuristic(batch) & (free_positions_of(batch) > 0))
    widest_hz[has_band] = widest_band_hz(batch.take(has_band))
    is_beyond &= ~np.isnan(widest_hz)
    is_beyond[is_beyond] = _ideal_fails(outcome, rows[is_beyond])
    conflicts = conflicting_rows(batch.take(is_advised))
    conflicts = {rows[is_advised][lead]: rows[is_advised][each] for lead, each in conflicts.items()}
    for at, index in enumerate(rows.tolist()):
        lead = int(outcome.leads[index])
        ways = [*remedies.get(lead, {}).values(), *([longer[lead]] if lead in longer else [])]
        may_be_ban = lead not in remedies or "ban" in remedies[lead]
        if not math.isnan(widest_hz[at]):
            _explain_band(outcome, index, widest_hz[at], ways)
            # With no finer series to mend it either, the fault lies in the spec and not in the parts.
            if is_beyond[at] and index in remedies and not {FINER_SERIES, "ban"} & remedies[index].keys():
                outcome.reject(index)
        elif batch.ports["network"][at] != ALONE and len(outcome.network_rows(index)) > 1:
            _explain_network(outcome, index, conflicts.get(lead), ways, may_be_ban)
        else:
            _explain_parts(outcome, index, ways, may_be_ban)


def _open_to_longer(outcome: Outcome) -> Array:
    ports = outcome.spec.ports
    is_longest = (ports["topology"] == ANY) & (ports["max_parts"] == MOST_FREE)
    return np.flatnonzero(outcome.spec.is_sound & (outcome.status != OK) & np.isnan(ports["q0"]) & ~is_longest)


def _ideal_fails(outcome: Outcome, rows: Array) -> Array:
    batch = outcome.batch.take(rows)
    figures = assess(batch, ideal_networks(batch, outcome.ideal[rows]))
    return np.asarray(figures["band_return_loss_db"] < batch.ports["return_loss_db"])


def _stock_text(outcome: Outcome, index: int) -> str:
    part_spec = outcome.batch.ports["inductor"][index]
    return f"{SOURCES[part_spec['source']]} {' or '.join(packages_of(part_spec))}".strip()


def _nearest(outcome: Outcome, index: int) -> tuple[list[Shortfall], str, list[str]]:
    short = shortfalls(outcome.batch, index, outcome.networks[index], outcome.figures[index])
    parts, loss_db = outcome.parts[index], outcome.figures["insertion_loss_db"][index]
    subject = f"A near set ({network_text(outcome.shapes[index], parts)})" if any(parts) else "A plain wire"
    if not free_positions_of(outcome.batch.take(np.array([index])))[0]:
        subject = "It"
    text = f"{subject} gives {joined(short)}" if short else f"{subject} meets this row"
    is_lossy = loss_db > MOST_QUIET_LOSS_DB and all(each.column != "insertion_loss_db" for each in short)
    text += f", with {loss_db:.1f} dB of insertion loss." if is_lossy else "."
    can_loosen = short and all(each.looser for each in short)
    return short, text, [f"accept {' and '.join(each.looser for each in short)}"] if can_loosen else []


def _verdict(outcome: Outcome, index: int, what: str, may_be_ban: bool) -> str:
    stock, row = _stock_text(outcome, index), outcome.batch.take(np.array([index]))
    if not free_positions_of(row)[0]:
        return f"The given ladder does not meet {what}"
    verdict = f"No set of {stock} parts meets {what}"
    if stock.startswith(("mmic", "exact")):
        verdict = f"Tuning found no {stock} values that meet {what}"
    elif outcome.gave_up[index]:
        verdict = f"The search found no set of {stock} parts that meets {what}"
    if may_be_ban and outcome.batch.stock.bans and not row.is_on_chip[0]:
        verdict += " without the unavailable parts"
    return verdict + ("; it was not complete, so one may exist" if outcome.gave_up[index] else "")


def _explain_parts(outcome: Outcome, index: int, ways: list[str], may_be_ban: bool) -> None:
    short, near, looser = _nearest(outcome, index)
    if not outcome.shapes[index] and any(outcome.batch.stated_ladders(index).values()):
        message = "A part that the ladder fixes cannot be had. Fix another there, or leave the position free."
        outcome.add(index, "topology", "no_parts_fit", message)
        return
    last_resort = "ask for less, or offer more parts"
    if outcome.ideal["feasible"][index]:
        ideal = ideal_networks(outcome.batch.take(np.array([index])), outcome.ideal[[index]])[0]
        last_resort = f"ask for less, or list low-loss parts near {placed_text(ideal, 3)} in a --catalog"
        if (not ways or outcome.batch.source_of_parts[index] == LIBRARY) and (
            beyond := _beyond_range(outcome, index, ideal)
        ):
            near += f" {beyond}"
    verdict = _verdict(outcome, index, "the spec", may_be_ban)
    message = f"{verdict}. {near} To mend it: {'; or '.join(ways + looser or [last_resort])}."
    outcome.add(index, short[0].column if short else "parts", "no_parts_fit", message)


def _explain_network(outcome: Outcome, index: int, conflict: Array | None, ways: list[str], may_be_ban: bool) -> None:
    """``conflict`` is the fewest rows that were found not to go together."""
    _, near, looser = _nearest(outcome, index)
    rows = outcome.network_rows(index)
    names = [outcome.spec.names[row] for row in (rows if conflict is None else conflict)]
    cause = (
        f"{names[0]} cannot be met even alone" if len(names) == 1 else f"{listed(names[:-1])} and {names[-1]} conflict"
    )
    verdict = _verdict(outcome, index, f"every row of network {outcome.spec.network_names[index]}", may_be_ban)
    ways = [*ways, *looser] or ["ask less of those rows, or give them networks of their own"]
    outcome.add(index, "network", "network_conflict", f"{verdict}. {cause}. {near} To mend it: {'; or '.join(ways)}.")


def _beyond_range(outcome: Outcome, index: int, ideal: Array) -> str:
    port = outcome.batch.ports[index]
    for kind, value in ((KINDS[part["kind"]], part["value"]) for part in ideal):
        low, high = (float(limit) for limit in value_range(kind, port[kind]))
        if port[kind]["source"] == LIBRARY:
            sold = outcome.batch.stock.allowed(kind, outcome.batch.ports[kind][[index]])["value"]
            low, high = sold.min(initial=math.inf), sold.max(initial=0)
            if not sold.size:
                return f"The library has no {kind} for this row."
        if value and not low <= value <= high:
            word, limit = ("start", low) if value < low else ("stop", high)
            return (
                f"The ideal network has {quantity(value, UNIT[kind], 3)}, and this row's {_stock_text(outcome, index)} "
                f"{kind}s {word} at {quantity(limit, UNIT[kind])}."
            )
    return ""


def _explain_band(outcome: Outcome, index: int, widest_hz: float, ways: list[str]) -> None:
    port = outcome.batch.ports[index]
    has_rejection = not np.isnan(port["rejection_db"]).all()
    rival = "the rejection asked" if has_rejection else "these terminations"
    widest = quantity(float(at_most(widest_hz)), "Hz")
    column = "bandwidth" if outcome.spec.table.cell(index, "bandwidth") != "" else "freq"
    narrow = f"narrow bandwidth to {widest}"
    if column == "freq":
        narrow = f"write {quantity(port['freq_hz'], 'Hz')} in freq and {narrow}"
    ways = [narrow, *ways, *_nearest(outcome, index)[2]]
    message = (
        f"{port['return_loss_db']:.4g} dB of return loss over {quantity(port['bandwidth_hz'], 'Hz', 4)} cannot be "
        f"had together with {rival}: the widest band with {_stock_text(outcome, index)} parts is {widest} "
        f"({100 * widest_hz / port['freq_hz']:.2g} %). To mend it: {'; or '.join(ways)}."
    )
    outcome.add(index, column, "bandwidth_conflict", message)
