"""A port's figures beside what was asked. ``explain`` and the report are two views of them."""

import math
from typing import NamedTuple

from tbatch.model.arrays import Entry
from tbatch.model.board import length_text
from tbatch.model.port import ENDS, HARMONICS
from tbatch.model.units import quantity


class Figure(NamedTuple):
    name: str
    asked_db: float
    """NaN if nothing is."""
    built_db: float
    margin_db: float


def spec_figures(port: Entry, figures: Entry) -> list[Figure]:
    band = "" if math.isnan(port["bandwidth_hz"]) else f" over {quantity(port['bandwidth_hz'], 'Hz', 4)}"
    floors = [(f"Return loss{band}", port["return_loss_db"], figures["band_return_loss_db"])]
    for order, asked_db, built_db in zip(HARMONICS, port["rejection_db"], figures["rejection_db"], strict=True):
        if order <= 3 or not math.isnan(asked_db):
            floors.append((f"Rejection at {order}f", asked_db, built_db))
    most_db, loss_db = port["insertion_loss_db"], figures["insertion_loss_db"]
    loss = Figure("Insertion loss", most_db, loss_db, most_db - loss_db)
    return [*(Figure(name, asked, built, built - asked) for name, asked, built in floors), loss]


def board_text(board: Entry) -> str:
    """Empty for no board."""
    said = [
        f"{name} {quantity(board[key], unit, 3)}"
        for name, key, unit in (("via", "via_h", "H"), ("pad", "pad_f", "F"))
        if board[key]
    ]
    said += [f"trace {length_text(board['trace_s'], board['er_eff'])}"] if board["trace_s"] else []
    said = [f"{', '.join(said)} (±{100 * board['tolerance']:g} %)"] if said else []
    said += [
        f"{end} feed {length_text(board[f'feed_{end}_s'], board['er_eff'])}" for end in ENDS if board[f"feed_{end}_s"]
    ]
    said += [f"all capacitors ±{100 * board['spread_c']:g} %"] if board["spread_c"] else []
    return "; ".join(said)
