"""Says what a near set falls short of, and what would mend it."""

import math
from typing import NamedTuple

import numpy as np

from tbatch.model import progress
from tbatch.model.arrays import Array, Entry
from tbatch.model.port import HARMONICS
from tbatch.model.units import KINDS, UNIT, at_least, at_most, quantity
from tbatch.parts.packages import PACKAGE_NAMES
from tbatch.parts.stock import SOURCES, value_range
from tbatch.solver.assess import assess
from tbatch.solver.goal import Q0_LEEWAY
from tbatch.solver.three_part.ideal import ideal_networks
from tbatch.verdict.cautions import MOST_QUIET_LOSS_DB
from tbatch.verdict.outcome import MISS, Outcome, batch_of, placed_text, values_text
from tbatch.verdict.remedies import FINER_SERIES, find_remedies, widest_band_hz

MOST_ADVISED = 200
"""Trying remedies takes a dozen searches a port. Later misses are told only how far to loosen the spec."""
_LEAST_USEFUL_RETURN_LOSS_DB = 3.0


class Shortfall(NamedTuple):
    column: str
    text: str
    looser: str
    """The setting that this network would meet; empty if that is no use."""


def shortfalls(port: Entry, network: Array, figures: Entry) -> list[Shortfall]:
    """Each spec that a network fails."""
    found = []
    worst_db = figures["band_return_loss_db"]
    if worst_db < port["return_loss_db"]:
        where = "" if math.isnan(port["bandwidth_hz"]) else " in the band"
        text = f"{at_most(worst_db)} dB of return loss{where} where {port['return_loss_db']:.4g} is asked"
        looser = f"return_loss_db {at_most(worst_db)}" if worst_db >= _LEAST_USEFUL_RETURN_LOSS_DB else ""
        found.append(Shortfall("return_loss_db", text, looser))
    for order, asked_db, built_db in zip(HARMONICS, port["rejection_db"], figures["rejection_db"], strict=True):
        if built_db < asked_db:
            text = f"{at_most(built_db)} dB at {order}f where {asked_db:g} is asked"
            found.append(Shortfall(f"h{order}_db", text, f"h{order}_db {at_most(built_db)}" if built_db > 0 else ""))
    if (loss_db := figures["insertion_loss_db"]) > port["insertion_loss_db"]:
        text = f"{at_least(loss_db)} dB of insertion loss where {port['insertion_loss_db']:g} is allowed"
        found.append(Shortfall("insertion_loss_db", text, f"insertion_loss_db {at_least(loss_db)}"))
    if figures["q0"] > port["q0_max"]:
        text = f"Q0 {at_least(figures['q0'])} where q0_max is {port['q0_max']:g}"
        found.append(Shortfall("q0_max", text, f"q0_max {at_least(figures['q0'])}"))
    if abs(figures["q0"] - port["q0"]) > Q0_LEEWAY * port["q0"]:
        found.append(Shortfall("q0", f"Q0 {figures['q0']:.3g}, more than 15 % from q0 {port['q0']:g}", ""))
    if network["rated_hz"].min() <= port["freq_hz"]:
        text = f"a self-resonance of {quantity(network['rated_hz'].min(), 'Hz', 3)}, below freq"
        found.append(Shortfall("freq", text, ""))
    return found


def explain_misses(outcome: Outcome) -> None:
    rows = outcome.rows(MISS)
    if not rows.size:
        return
    progress.report("Looking for remedies")
    asked = batch_of(outcome.spec)
    remedies = find_remedies(asked.take(rows[:MOST_ADVISED]))
    remedies += [{}] * (len(rows) - len(remedies))
    widest_hz = np.full(len(rows), np.nan)
    has_band = ~np.isnan(asked.ports["bandwidth_hz"][rows])
    widest_hz[has_band] = widest_band_hz(asked.take(rows[has_band]))
    is_beyond = _ideal_fails(outcome, rows) & ~np.isnan(widest_hz)
    for at, index in enumerate(rows):
        ways = list(remedies[at].values())
        if not math.isnan(widest_hz[at]):
            _explain_band(outcome, index, widest_hz[at], ways)
            # With no finer series to mend it either, the fault lies in the spec and not in the parts.
            if is_beyond[at] and at < MOST_ADVISED and not {FINER_SERIES, "ban"} & remedies[at].keys():
                outcome.reject(index)
        else:
            _explain_parts(outcome, index, ways)


def _ideal_fails(outcome: Outcome, rows: Array) -> Array:
    batch = outcome.batch.take(rows)
    figures = assess(batch, ideal_networks(batch, outcome.ideal[rows]))
    return np.asarray(figures["band_return_loss_db"] < batch.ports["return_loss_db"])


def _stock_text(outcome: Outcome, index: int) -> str:
    part_spec = outcome.batch.ports["inductor"][index]
    return f"{SOURCES[part_spec['source']]} {PACKAGE_NAMES[part_spec['package']]}".strip()


def _nearest(outcome: Outcome, index: int) -> tuple[list[Shortfall], str, list[str]]:
    short = shortfalls(outcome.batch.ports[index], outcome.networks[index], outcome.figures[index])
    parts, loss_db = outcome.parts[index], outcome.figures["insertion_loss_db"][index]
    subject = f"A near set ({values_text(parts)})" if any(parts) else "A plain wire"
    text = f"{subject} gives {' and '.join(each.text for each in short)}"
    is_lossy = loss_db > MOST_QUIET_LOSS_DB and all(each.column != "insertion_loss_db" for each in short)
    text += f", with {loss_db:.1f} dB of insertion loss." if is_lossy else "."
    can_loosen = short and all(each.looser for each in short)
    return short, text, [f"accept {' and '.join(each.looser for each in short)}"] if can_loosen else []


def _explain_parts(outcome: Outcome, index: int, ways: list[str]) -> None:
    short, near, looser = _nearest(outcome, index)
    stock = _stock_text(outcome, index)
    verdict = f"No set of {stock} parts meets the spec"
    if stock.startswith(("mmic", "exact")):
        verdict = f"Tuning found no {stock} values that meet the spec"
    if outcome.batch.stock.bans and not stock.startswith("mmic"):
        verdict += " without the unavailable parts"
    ideal = ideal_networks(outcome.batch.take(np.array([index])), outcome.ideal[[index]])[0]
    if not ways and (beyond := _beyond_range(outcome, index, ideal)):
        near += f" {beyond}"
    ways = ways + looser or [f"ask for less, or list low-loss parts near {placed_text(ideal, 3)} in a --catalog"]
    column = short[0].column if short else "parts"
    outcome.add(index, column, "no_parts_fit", f"{verdict}. {near} To mend it: {'; or '.join(ways)}.")


def _beyond_range(outcome: Outcome, index: int, ideal: Array) -> str:
    port = outcome.batch.ports[index]
    for kind, value in ((KINDS[part["kind"]], part["value"]) for part in ideal):
        low, high = (float(limit) for limit in value_range(kind, port[kind]))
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
