"""Each way in which a given network fails its row."""

import math
from typing import NamedTuple

import numpy as np

from tbatch.model.arrays import Array, Entry
from tbatch.model.ladder import position_names
from tbatch.model.part import blocks_dc, shapes_of
from tbatch.model.port import HARMONICS
from tbatch.model.units import at_least, at_most, quantity
from tbatch.solver.batch import Batch
from tbatch.solver.goal import Q0_LEEWAY
from tbatch.solver.limits import overloads, ratings, stresses, usable_up_to_hz

_LEAST_USEFUL_RETURN_LOSS_DB = 3.0


class Shortfall(NamedTuple):
    column: str
    text: str
    looser: str
    """The setting that this network would meet; empty if that is no use."""


def shortfalls(batch: Batch, index: int, network: Array, figures: Entry) -> list[Shortfall]:
    """Each spec that a network fails."""
    port, found = batch.ports[index], []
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
    if (held_q := figures["held_q"]) > port["q0_max"]:
        text = f"{'Q0' if port['holds_q0'] else 'a node Q of'} {at_least(held_q)} where q0_max is {port['q0_max']:g}"
        found.append(Shortfall("q0_max", text, f"q0_max {at_least(held_q)}"))
    if abs(figures["q0"] - port["q0"]) > Q0_LEEWAY * port["q0"]:
        found.append(Shortfall("q0", f"Q0 {figures['q0']:.3g}, more than 15 % from q0 {port['q0']:g}", ""))
    if (top_hz := usable_up_to_hz(batch.stock, network).min()) <= port["freq_hz"]:
        what = "a self-resonance of" if top_hz in network["rated_hz"] else "a part whose model ends at"
        found.append(Shortfall("freq", f"{what} {quantity(top_hz, 'Hz', 3)}, below freq", ""))
    if port["dc_block"] and not blocks_dc(network):
        found.append(Shortfall("dc_block", "no DC block", ""))
    if not math.isnan(port["power_w"]):
        found += _overload(batch.take(np.array([index])), network)
    return found


def _overload(row: Batch, network: Array) -> list[Shortfall]:
    stress, most = stresses(row, network[None])[0], ratings(row.stock, network)
    over = overloads(stress, most)
    if not over.max() > 1:
        return []
    figure, at = np.unravel_index(over.argmax(), over.shape)
    name, unit = (("current_a", "A"), ("voltage_v", "V"), ("loss_w", "W"))[figure]
    words = {"A": "through", "V": "peak across", "W": "of loss in"}[unit]
    limit = "that its package can shed" if unit == "W" else "that it is rated for"
    text = (
        f"{quantity(stress[name][at], unit, 3)} {words} {position_names(shapes_of(network[None])[0])[at]}, above the "
        f"{quantity(most[name][at], unit, 3)} {limit}"
    )
    return [Shortfall("power", text, f"power {at_most(row.ports['power_w'][0] / over.max())} W")]


def joined(short: list[Shortfall]) -> str:
    return " and ".join(each.text for each in short)
