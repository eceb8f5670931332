"""The other sets of parts that would serve a port as well as its chosen one."""

from dataclasses import dataclass

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.part import PartId
from tbatch.parts.sources import EXACT
from tbatch.solver.assess import assess
from tbatch.solver.batch import Batch
from tbatch.solver.solve import alternatives, as_good_as

MOST_ADDED_LOSS_DB = 0.1


@dataclass(frozen=True)
class EqualSets:
    choices: Array
    """CHOICE records."""
    by_port: list[dict[frozenset[PartId], int]]
    """For each set of BOM lines, its best choice; only a network's first port has others.

    The port's own comes first, then the next best.
    """
    is_complete: bool


def equal_options(batch: Batch, chosen: Array, most: int) -> EqualSets:
    """Sets with no worse a min(corner margin, 0), and little more loss at nominal values or any corner."""
    # Tuned values are each port's own, so there is no list of alternatives to share.
    is_own = (batch.source_of_parts == EXACT) | batch.is_on_chip
    listed = np.flatnonzero(~is_own & chosen["network"]["value"].any(axis=1))  # no parts cannot be bettered
    figures = assess(batch, chosen["network"])
    threshold = as_good_as(figures[listed], MOST_ADDED_LOSS_DB)
    port, others = alternatives(batch.take(listed), chosen["network"][listed], threshold, most)
    is_complete = not (is_own.any() or others["gave_up"].any()) and np.bincount(port).max(initial=0) < most
    port = listed[port]
    loss_db = assess(batch.take(port), others["network"])["insertion_loss_db"]
    is_equal = loss_db <= figures["insertion_loss_db"][port] + MOST_ADDED_LOSS_DB
    port, choices = np.concatenate([np.arange(len(batch)), port[is_equal]]), np.concatenate([chosen, others[is_equal]])
    by_port: list[dict[frozenset[PartId], int]] = [{} for _ in range(len(batch))]
    for at, (owner, parts) in enumerate(zip(port.tolist(), batch.stock.identify(choices["network"]), strict=True)):
        by_port[owner].setdefault(frozenset(filter(None, parts)), at)
    return EqualSets(choices, by_port, bool(is_complete))
