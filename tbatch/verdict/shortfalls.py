"""Each way in which a given network fails its row, in words."""

import math
from typing import NamedTuple

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.figures import built_levels_db
from tbatch.circuit.goal import Q0_LEEWAY
from tbatch.circuit.limits import (
    MOST_UNASKED_LOSS_DB,
    has_no_loss_limit,
    is_misfit,
    load_q,
    network_ratings,
    overloads,
    stresses,
    usable_up_to_hz,
)
from tbatch.model.arrays import Entry
from tbatch.model.ladder import AS_FEED, positions_of
from tbatch.model.part import Networks, blocks_dc, is_kind, shape_of
from tbatch.model.requirements import INSERTION_LOSS, Requirement
from tbatch.model.units import at_least, at_most, quantity
from tbatch.verdict.outcome import Outcome, Refs, the_part

_STRESS_WORDS = {
    "current_a": ("A", "through", "that it is rated for"),
    "voltage_v": ("V", "peak across", "that it is rated for"),
    "loss_w": ("W", "of loss in", "that its package can shed"),
}


class Shortfall(NamedTuple):
    column: str
    text: str
    looser: str
    """The setting that this network would meet; empty if that is no use."""

    @classmethod
    def of(cls, requirement: Requirement, level_db: float, limit_db: float, port: Entry) -> "Shortfall":
        """Describe a level that misses the limit which this port asks."""
        text = requirement.shortfall(level_db, limit_db, in_band=not math.isnan(port["bandwidth_hz"]))
        is_useful = level_db > requirement.least_useful_db
        return cls(requirement.column, text, requirement.looser(level_db, port) if is_useful else "")


def shortfalls(batch: Batch, index: int, network: Networks, figures: Entry, refs: Refs = ()) -> list[Shortfall]:
    """Return each requirement and each limit that one port's network fails. ``refs`` name its parts, if it has any."""
    port, found = batch.ports[index], []
    for requirement, built_db in built_levels_db(batch.row(index), network, figures).items():
        asked_db = float(requirement.limit_db(port))
        if requirement.margin_db(np.array(built_db), np.array(asked_db)) < 0:
            found.append(Shortfall.of(requirement, built_db, asked_db, port))
    if (
        has_no_loss_limit(batch.row(index).ports)[0]
        and (loss_db := figures[INSERTION_LOSS.column]) > MOST_UNASKED_LOSS_DB
    ):
        text = (
            f"{at_least(loss_db)} dB of insertion loss, where a blank insertion_loss_db allows {MOST_UNASKED_LOSS_DB:g}"
        )
        is_attenuator = is_kind(network, "resistor").any()  # then the loss may be meant
        looser = f"{INSERTION_LOSS.column} {at_least(loss_db)}" if is_attenuator else ""
        found.append(Shortfall(INSERTION_LOSS.column, text, looser))
    if (held_q := figures["held_q"]) > port["q0_max"]:
        text = f"{'Q0' if port['holds_q0'] else 'a node Q of'} {at_least(held_q)} where q0_max is {port['q0_max']:g}"
        if not port["holds_q0"] and (own_q := load_q(batch.row(index))[0]) > port["q0_max"]:
            text += f" (the load's own Q is {at_least(own_q)}, so no ladder can keep to that)"
        found.append(Shortfall("q0_max", text, f"q0_max {at_least(held_q)}"))
    if abs(figures["q0"] - port["q0"]) > Q0_LEEWAY * port["q0"]:
        found.append(Shortfall("q0", f"Q0 {figures['q0']:.3g}, more than 15 % from q0 {port['q0']:g}", ""))
    if (top_hz := usable_up_to_hz(batch.stock, network).min()) <= port["freq_hz"]:
        what = "a self-resonance of" if top_hz in network["rated_hz"] else "a part whose model ends at"
        found.append(Shortfall("freq", f"{what} {quantity(top_hz, 'Hz', 3)}, below freq", ""))
    if not blocks_dc(positions_of(shape_of(network)), list(network), port):
        found.append(Shortfall("dc_block", "no DC block", ""))
    if ((network["connection"] == AS_FEED) & (network["value"] == 0)).any():
        found.append(Shortfall("topology", "a feed with a part missing", ""))
    for at in np.flatnonzero(is_misfit(batch.row(index), network[None])[0]).tolist():
        found.append(
            Shortfall(
                "package", f"a part that does not fit the footprint of {the_part(shape_of(network), at, refs)}", ""
            )
        )
    if (yield_pct := figures["asked_yield_pct"]) < port["yield_min_pct"]:
        text = f"a yield of {yield_pct:g} % where {port['yield_min_pct']:g} is asked"
        found.append(Shortfall("yield_min", text, f"yield_min {yield_pct:g} %" if yield_pct else ""))
    if not math.isnan(port["power_w"]):
        found += _overload(batch.row(index), network, refs)
    return found


def row_shortfalls(outcome: Outcome, index: int) -> list[Shortfall]:
    """Return what a row's own network, or its near set, falls short of."""
    return shortfalls(outcome.batch, index, outcome.networks[index], outcome.figures[index])


def _overload(row: Batch, network: Networks, refs: Refs) -> list[Shortfall]:
    stress, most = stresses(row, network[None])[0], network_ratings(row, network[None])[0]
    over = overloads(stress, most)
    if not over.max() > 1:
        return []
    figure, at = np.unravel_index(over.argmax(), over.shape)
    name, (unit, words, limit) = list(_STRESS_WORDS.items())[figure]
    part = ("" if network["value"][at] else "the 0 Ω link in place of ") + the_part(shape_of(network), int(at), refs)
    text = (
        f"{quantity(stress[name][at], unit, 3)} {words} {part}, above the {quantity(most[name][at], unit, 3)} {limit}"
    )
    return [Shortfall("power", text, f"power {at_most(row.ports['power_w'][0] / over.max())} W")]


def joined(short: list[Shortfall]) -> str:
    """Return the shortfalls as one phrase, to follow a word such as "gives"."""
    return " and ".join(each.text for each in short)


def accepting(short: list[Shortfall]) -> list[str]:
    """Return the advice to accept what the near set gives, if that is of any use."""
    if short and all(each.looser for each in short):
        return [f"accept {' and '.join(each.looser for each in short)}"]
    return []


def as_tried(way: str) -> str:
    """Mark a remedy that a search has shown to meet the spec."""
    return f"{way} (it was tried, and works)"


def to_mend(ways: list[str], last_resort: str = "") -> str:
    """Return the sentence that ends a miss's message. ``last_resort`` is offered only if there is no other way."""
    return f"To mend it: {'; or '.join(ways) or last_resort}."
