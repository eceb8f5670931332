"""The one rule that says which set of parts is best: in a design, in consolidation and in a redesign.

1. A set must meet every requirement and limit at nominal values.
2. The best has the most headroom at its worst corner, up to 1, where it just holds at every corner.
3. Among those that hold at every corner, it has the most gain at its worst corner, less what its parts cost.
4. Ties go to fewer parts, and then to the lower price.

A part's *cost* is the loss in dB that it must save to be worth having. Sets that come within ``SAME_LOSS_DB`` of the
best are *as good*, and the BOM may then take the one that adds the fewest lines.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.figures import Figures
from tbatch.model.arrays import Floats, Indices, Mask, Rows, from_db
from tbatch.model.part import NO_ITEM, Networks, PartId, PartRecords, copies
from tbatch.model.requirements import PASS
from tbatch.model.units import Kind
from tbatch.parts.preference import library_facts
from tbatch.parts.sources import CELLS, LIBRARY
from tbatch.parts.stock import Stock

SAME_LOSS_DB = 0.1
SLACK = 1 - 1e-9
"""Room for rounding, so that no screen drops a set that ties with the best."""
AREA_COST_DB = 0.05
"""The cost of the largest on-chip cell. A spiral of unknown area counts as the largest."""
_MISSING_DATA_COST_DB = 10.0

PartSet = TypeVar("PartSet", bound=Collection[PartId | None])


def score(headroom: Floats, gain: Floats) -> Floats:
    """Return steps 2 and 3 as one number, from the worst corner's headroom and gain. More is better.

    Below 1 it is the headroom, and above 1 it grows with the gain. It is rounded, so that mirror images tie.
    """
    return np.round(np.where(headroom >= PASS, 1 + gain, headroom), 11)


def rank_keys(headroom: Floats, gain: Floats, networks: Networks) -> tuple[Floats, Indices, Floats]:
    """Return the keys that sort these networks from the best down, the weightiest key first."""
    bought = copies(networks)
    return (
        -score(headroom, gain),
        (bought * (networks["value"] > 0)).sum(axis=-1),
        (bought * networks["price"]).sum(axis=-1).round(9),
    )


def rank_db(corner_margin_db: float, loss_db: float) -> tuple[float, float]:
    """Return steps 2 and 3 as a key that sorts from the best down, for a set whose figures are in dB."""
    return -min(corner_margin_db, 0), loss_db


@dataclass
class Threshold:
    """What a set must reach to be of interest, for each port. A search raises it as it finds better sets."""

    nominal: Floats
    """Headroom at nominal values."""
    corner: Floats
    """Headroom at every corner."""
    gain: Floats
    """Gain at every corner."""

    @classmethod
    def of_any_set(cls, ports: int, nominal: float = PASS) -> "Threshold":
        return cls(np.full(ports, nominal), np.zeros(ports), np.zeros(ports))

    @classmethod
    def as_good_as(cls, figures: Figures) -> "Threshold":
        """Return the threshold of sets that give up no corner margin below 0 dB, and little loss at the corners."""
        corner = np.minimum(from_db(figures["corner_margin_db"]), 1)
        return cls(np.full(len(figures), PASS), corner, from_db(-figures["corner_loss_db"] - SAME_LOSS_DB))

    def take(self, ports: Rows) -> "Threshold":
        return Threshold(self.nominal[ports], self.corner[ports], self.gain[ports])

    def is_reached(self, port: Rows | int, headroom: Floats, gain: Floats) -> Mask:
        """Return which sets reach the threshold of their port, with this headroom and gain at the corners."""
        return np.asarray((headroom >= self.corner[port] * SLACK) & (gain >= self.gain[port] * SLACK))

    def rise_to(self, port: Rows | int, headroom: Floats | float, gain: Floats | float) -> None:
        """Let in only what could beat or tie with these sets."""
        np.maximum.at(self.corner, port, np.minimum(headroom, 1))
        np.maximum.at(self.gain, port, np.where(headroom >= PASS, gain, 0))


def has_costs(batch: Batch) -> Mask:
    """Return which ports give some part a cost."""
    return np.asarray((batch.ports["part_penalty_db"] > 0) | np.isin(batch.source_of_parts, (LIBRARY, CELLS)))


def cost_db(batch: Batch, kind: Kind, parts: PartRecords) -> Floats:
    """Return each part's cost for the batch's first port: the row's penalty, and more if it is hard to buy or large."""
    source, stock, cost = batch.source_of_parts[0], batch.stock, np.zeros(len(parts))
    if source == LIBRARY:
        cost = library_facts()["cost_db"][parts["fit"]]
    elif source == CELLS:
        largest = max((entry.area or 0 for entry in stock.catalog), default=0) or 1.0
        unknown = largest if kind == "inductor" else 0.0
        cost = AREA_COST_DB * stock.of_items(parts["item"], lambda entry: entry.area, unknown) / largest
    return np.asarray((cost + batch.ports["part_penalty_db"][0]) * (parts["value"] > 0) * copies(parts))


def redesign_cost_db(stock: Stock, network: Networks) -> float:
    """Return the cost of a network on footprints that exist, where leaving a part out saves nothing.

    A listed part with missing data looks better than it is, so it loses to any set that is as safe.
    """
    lacking = stock.lacks_data(network) & (network["item"] != NO_ITEM)
    shipped = network["fit"][network["item"] < NO_ITEM]
    hard_to_buy_db = library_facts()["cost_db"][shipped].sum() if shipped.size else 0.0
    return float(_MISSING_DATA_COST_DB * lacking.sum() + hard_to_buy_db)


def is_as_safe(headroom: Floats, other_headroom: Floats) -> Mask:
    """Return whether a set is no worse than another by step 2. That is enough to replace parts with missing data."""
    return np.asarray(headroom >= np.minimum(other_headroom, PASS))


def new_lines(parts: Collection[PartId | None], on_bom: Collection[PartId | None]) -> int:
    """Count the lines that a set would add to the BOM."""
    return sum(part is not None and part not in on_bom for part in {*parts})


def with_fewest_new_lines(sets: Iterable[PartSet], on_bom: Collection[PartId | None]) -> PartSet:
    """Choose among sets that are as good, and are listed from the best down."""
    return min(sets, key=lambda parts: new_lines(parts, on_bom))
