"""Says what a row's near set falls short of, and what would mend it."""

import math
from collections.abc import Iterator

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.goal import is_beyond_leakage, leakage_limits_db
from tbatch.model import progress
from tbatch.model.arrays import Rows
from tbatch.model.ladder import ANY
from tbatch.model.part import Networks
from tbatch.model.port import ALONE
from tbatch.model.problems import Fault
from tbatch.model.requirements import INSERTION_LOSS, rejections_asked_by
from tbatch.model.units import KINDS, UNIT, at_most, listed, quantity
from tbatch.parts.packages import packages_of
from tbatch.parts.sources import EXACT, LIBRARY, MMIC, SOURCES, value_range
from tbatch.solver.ideal import ideal_networks
from tbatch.solver.ladders.search import is_heuristic
from tbatch.solver.three_part.search import is_three_part
from tbatch.validator.spec.checked import batch_of
from tbatch.verdict.cautions import MOST_QUIET_LOSS_DB
from tbatch.verdict.outcome import MISS, OK, Outcome, network_text, placed_text
from tbatch.verdict.remedies import (
    LIFTED_BAN,
    affordable,
    conflicting_rows,
    copper_remedies,
    find_remedies,
    longer_ladders,
    usual_most_parts,
    widest_band_hz,
)
from tbatch.verdict.shortfalls import Shortfall, accepting, joined, row_shortfalls, to_mend
from tbatch.verdict.yields import looser_spec, losses_of, yield_text


def with_advice(outcome: Outcome, rejections: list[Fault]) -> list[Fault]:
    """Return the errors of the rejected rows, each with any ladder that would work, and then those of the misses."""
    asked = batch_of(outcome.spec)
    longer = longer_ladders(asked, _open_to_longer(outcome))
    errors, last_error = list(rejections), {index: at for at, (index, _) in enumerate(rejections)}
    for index in longer.keys() & last_error.keys():
        problem = errors[last_error[index]][1]
        errors[last_error[index]] = index, problem._replace(message=f"{problem.message} Or {longer[index]}.")
    rows = np.flatnonzero(((outcome.status == MISS) & ~outcome.in_amplifier) | outcome.is_too_wide)
    return errors + list(_misses(outcome, asked.take(rows), rows, longer)) if rows.size else errors


def _open_to_longer(outcome: Outcome) -> Rows:
    ports = outcome.spec.ports
    is_longest = (ports["topology"] == ANY) & (ports["max_parts"] >= usual_most_parts(outcome.batch))
    is_longest |= ~outcome.batch.whole_networks(~is_beyond_leakage(outcome.batch))  # no ladder mends the board
    return np.flatnonzero(
        outcome.spec.is_sound & (outcome.status != OK) & np.isnan(ports["q0"]) & ~is_longest & ~outcome.in_amplifier
    )


def _misses(outcome: Outcome, batch: Batch, rows: Rows, longer: dict[int, str]) -> Iterator[Fault]:
    """Explain these rows. ``batch`` holds them as they were asked, with ``auto`` still open."""
    progress.report("Looking for remedies")
    is_leaky = is_beyond_leakage(batch)
    is_advised = affordable(batch) & batch.whole_networks(~is_leaky)
    advised = rows[is_advised]
    remedies = dict(zip(advised.tolist(), find_remedies(batch.take(is_advised)), strict=True))
    conflicts = {advised[first]: advised[each] for first, each in conflicting_rows(batch.take(is_advised)).items()}
    can_narrow = is_three_part(batch) | (is_advised & ~is_heuristic(batch) & (batch.free_counts > 0))
    lacks_yield = (outcome.yield_pct < outcome.batch.ports["yield_min_pct"])[rows]
    can_narrow &= ~lacks_yield & batch.has_band & (batch.ports["network"] == ALONE) & ~is_leaky
    widest_hz = np.full(len(rows), np.nan)
    widest_hz[can_narrow] = widest_band_hz(batch.take(can_narrow))
    redrawn = copper_remedies(batch)
    for at, index in enumerate(rows.tolist()):
        first = int(outcome.first_rows[index])
        ways = [*redrawn[at], *remedies.get(first, {}).values(), *([longer[first]] if first in longer else [])]
        may_be_ban = first not in remedies or LIFTED_BAN in remedies[first]
        if is_leaky[at]:
            yield _leakage_error(outcome, index, redrawn[at])
        elif lacks_yield[at]:
            yield _yield_error(outcome, index, ways, is_advised=bool(is_advised[at]))
        elif outcome.is_too_wide[index] or not math.isnan(widest_hz[at]):
            yield _band_error(outcome, index, widest_hz[at], ways)
        elif batch.ports["network"][at] != ALONE and len(outcome.network_rows(index)) > 1:
            yield _network_error(outcome, index, conflicts.get(first), ways, may_be_ban)
        else:
            yield _parts_error(outcome, index, ways, may_be_ban)


def _stock_text(outcome: Outcome, index: int) -> str:
    part_spec = outcome.batch.ports["inductor"][index]
    return f"{SOURCES[part_spec['source']]} {' or '.join(packages_of(part_spec))}".strip()


def _near_set_text(outcome: Outcome, index: int, short: list[Shortfall]) -> str:
    parts, loss_db = outcome.parts[index], outcome.figures[INSERTION_LOSS.column][index]
    subject = f"A near set ({network_text(outcome.shapes[index], parts)})" if any(parts) else "A plain wire"
    if not outcome.batch.row(index).free_counts[0]:
        subject = "It"
    text = f"{subject} gives {joined(short)}" if short else f"{subject} meets this row"
    is_lossy = loss_db > MOST_QUIET_LOSS_DB and all(each.column != INSERTION_LOSS.column for each in short)
    return f"{text}, with {loss_db:.1f} dB of insertion loss." if is_lossy else f"{text}."


def _verdict(outcome: Outcome, index: int, what: str, may_be_ban: bool) -> str:
    stock, row = _stock_text(outcome, index), outcome.batch.row(index)
    if not row.free_counts[0]:
        return f"The given ladder does not meet {what}"
    verdict = f"No set of {stock} parts meets {what}"
    if all(
        slot.is_line or slot.fixed is not None for ladder in row.stated_ladders(0).values() for slot in ladder
    ) and row.stated_ladders(0):
        verdict = f"Tuning found no lengths that meet {what}"
    elif row.source_of_parts[0] in (MMIC, EXACT):
        verdict = f"Tuning found no {stock} values that meet {what}"
    elif outcome.gave_up[index]:
        verdict = f"The search found no set of {stock} parts that meets {what}"
    if may_be_ban and outcome.batch.stock.bans and not row.is_on_chip[0]:
        verdict += " without the unavailable parts"
    return verdict + ("; it was not complete, so one may exist" if outcome.gave_up[index] else "")


def _parts_error(outcome: Outcome, index: int, ways: list[str], may_be_ban: bool) -> Fault:
    if outcome.lacks_a_part(index):
        row = outcome.batch.row(index)
        fixed = (slot for ladder in row.stated_ladders(0).values() for slot in ladder if slot.fixed)
        lost = listed([slot.word for slot in fixed if not len(row.given((slot,)))] or ["a part"], 4)
        remedy = "Fix another part there, leave it free, or offer a substitute on the BOM."
        message = f"The ladder fixes {lost}, which cannot be had. {remedy}"
        return outcome.error(index, "topology", "no_parts_fit", message)
    short = row_shortfalls(outcome, index)
    near, last_resort = _near_set_text(outcome, index, short), "ask for less, or offer more parts"
    if outcome.ideal["feasible"][index]:
        ideal = ideal_networks(outcome.batch.row(index), outcome.ideal[[index]])[0]
        last_resort = f"ask for less, or list low-loss parts near {placed_text(ideal, 3)} in a --catalog"
        if not ways or outcome.batch.source_of_parts[index] == LIBRARY:
            near = f"{near} {_beyond_range(outcome, index, ideal)}".strip()
    advice = to_mend(ways + accepting(short), last_resort)
    message = f"{_verdict(outcome, index, 'the spec', may_be_ban)}. {near} {advice}"
    return outcome.error(index, short[0].column if short else "parts", "no_parts_fit", message)


def _yield_error(outcome: Outcome, index: int, ways: list[str], *, is_advised: bool) -> Fault:
    """Explain a row whose parts meet its spec at nominal values, but not often enough."""
    yield_pct, least_pct = outcome.yield_pct[index], outcome.batch.ports["yield_min_pct"][index]
    subject = f"The best yield that was found, with {network_text(outcome.shapes[index], outcome.parts[index])},"
    subject = subject if outcome.batch.row(index).free_counts[0] else "The yield"
    sentences = [f"{subject} is {yield_pct:g} %, where {least_pct:g} is asked."]
    if any(index in each.figures.chain.rows for each in outcome.chains):
        ways = []  # those were tried on the row alone
    if is_advised:
        found = losses_of(outcome, index)
        sentences.append(yield_text(outcome, index, found))
        ways = [*ways, *looser_spec(outcome, index, found)]
    advice = to_mend([*ways, f"accept yield_min {yield_pct:g} %"] if yield_pct else ways, "ask for less")
    return outcome.error(index, "yield_min", "yield_too_low", f"{' '.join(filter(None, sentences))} {advice}")


def _leakage_error(outcome: Outcome, index: int, redrawn: list[str]) -> Fault:
    row, short = outcome.batch.row(index), row_shortfalls(outcome, index)
    limits_db = {each: leakage_limits_db(row, each)[0] for each in row.asked}
    beyond = {each: most_db for each, most_db in limits_db.items() if each.limit_db(row.ports)[0] > most_db}
    allowed = " and ".join(f"{at_most(most_db)} dB {each.words}" for each, most_db in beyond.items())
    board = row.ports["board"][0]
    cause = f"With the plane {board['plane_depth_m'] * 1e3:.3g} mm down, the field that goes round the parts"
    if board["shared_h"]:
        cause = (
            f"With shunt parts on one ground via, and the plane {board['plane_depth_m'] * 1e3:.3g} mm down, the board"
        )
    ways = [*redrawn, *accepting(short), "if the board is shielded or was measured, give its own figure in leakage_db"]
    if not math.isnan(board["leakage_db"]):
        cause, ways = f"leakage_db {board['leakage_db']:g}", [*accepting(short), "raise leakage_db"]
    near = _near_set_text(outcome, index, short)
    message = f"{cause} allows at most {allowed}, whatever the parts. {near} {to_mend(ways)}"
    return outcome.error(index, next(iter(beyond)).column, "beyond_leakage", message)


def _network_error(outcome: Outcome, index: int, conflict: Rows | None, ways: list[str], may_be_ban: bool) -> Fault:
    """Explain one row of a shared network. ``conflict`` is the fewest rows that were found not to go together."""
    short = row_shortfalls(outcome, index)
    names = [outcome.spec.names[row] for row in (outcome.network_rows(index) if conflict is None else conflict)]
    cause = f"{listed(names[:-1])} and {names[-1]} conflict" if names[1:] else f"{names[0]} cannot be met even alone"
    verdict = _verdict(outcome, index, f"every row of network {outcome.spec.network_names[index]}", may_be_ban)
    advice = to_mend(ways + accepting(short), "ask less of those rows, or give them networks of their own")
    message = f"{verdict}. {cause}. {_near_set_text(outcome, index, short)} {advice}"
    return outcome.error(index, "network", "network_conflict", message)


def _beyond_range(outcome: Outcome, index: int, ideal: Networks) -> str:
    """Name a value of the ideal network that the row's parts do not reach; empty if there is none."""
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


def _band_error(outcome: Outcome, index: int, widest_hz: float, ways: list[str]) -> Fault:
    """Explain a band that is too wide. ``widest_hz`` is NaN if there was no time to find the widest that works."""
    port = outcome.batch.ports[index]
    rival = "the rejection asked" if rejections_asked_by(port) else "these terminations"
    column = "bandwidth" if outcome.spec.table.cell(index, "bandwidth") != "" else "freq"
    narrow, finding = "narrow bandwidth", ""
    if not math.isnan(widest_hz):
        widest = quantity(float(at_most(widest_hz)), "Hz")
        narrow += f" to {widest}"
        share = f"{100 * widest_hz / port['freq_hz']:.2g} %"
        finding = f": the widest band with {_stock_text(outcome, index)} parts is {widest} ({share})"
    if column == "freq":
        narrow = f"write {quantity(port['freq_hz'], 'Hz')} in freq and {narrow}"
    advice = to_mend([narrow, *ways, *accepting(row_shortfalls(outcome, index))])
    message = (
        f"{port['return_loss_db']:.4g} dB of return loss over {quantity(port['bandwidth_hz'], 'Hz', 4)} cannot be "
        f"had together with {rival}{finding}. {advice}"
    )
    return outcome.error(index, column, "bandwidth_conflict", message)
