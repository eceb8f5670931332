"""A port's figures beside what was asked. ``explain`` and the report are two views of them."""

import math
from typing import NamedTuple

from tbatch.model.arrays import Entry
from tbatch.model.port import HARMONICS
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
