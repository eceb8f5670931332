"""The other sets of parts that would serve a port as well as its chosen one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.figures import assess, insertion_loss_db, simulated
from tbatch.circuit.scan import scanned
from tbatch.model.arrays import Indices, Mask, Rows, distinct, joined, taken
from tbatch.model.part import Networks, PartId, is_line
from tbatch.parts.sources import EXACT
from tbatch.parts.stock import Stock
from tbatch.solver.rule import SAME_LOSS_DB, Threshold
from tbatch.solver.solutions import Choices
from tbatch.solver.solve import alternatives

NO_LINE = np.iinfo(np.int32).max


@dataclass(frozen=True)
class EqualSets:
    """An option for each set of BOM lines that a port could have; only a network's first port has several.

    They come in the order of the ports: each port's own first, then the next best.
    """

    port: Rows
    lines: Indices
    """A row for each option: rising indices in ``parts``, then NO_LINE."""
    choice: Indices
    """The best of ``choices`` that has these lines."""
    choices: Choices
    parts: list[PartId]
    """Sorted, so that ties are broken the same way in every run."""
    is_complete: bool

    @cached_property
    def by_port(self) -> list[dict[frozenset[PartId], int]]:
        by_port: list[dict[frozenset[PartId], int]] = [{} for _ in range(self.port.max(initial=-1) + 1)]
        for port, lines, choice in zip(self.port.tolist(), self.lines.tolist(), self.choice.tolist(), strict=True):
            by_port[port][frozenset(self.parts[line] for line in lines if line != NO_LINE)] = choice
        return by_port


def equal_options(batch: Batch, chosen: Choices, most: int) -> EqualSets:
    """List the sets with no worse a min(corner margin, 0), and little more loss at nominal values or any corner."""
    # Tuned values are each port's own, so there is no list of alternatives to share.
    is_own = (batch.source_of_parts == EXACT) | batch.is_on_chip
    listed = np.flatnonzero(~is_own & chosen["network"]["value"].any(axis=1))  # no parts cannot be bettered
    figures = assess(batch, chosen["network"])
    threshold = Threshold.as_good_as(figures[listed])
    port, others = alternatives(batch.take(listed), chosen["network"][listed], threshold, most)
    is_complete = not (is_own.any() or others["gave_up"].any()) and np.bincount(port).max(initial=0) < most
    port = listed[port]
    loss_db = insertion_loss_db(batch.take(port), others["network"])
    is_equal = loss_db <= figures["insertion_loss_db"][port] + SAME_LOSS_DB
    # The search sampled each band, so a set must still be scanned, for every row of its network.
    is_equal[is_equal] = _hold_in_band(batch, port[is_equal], others["network"][is_equal])
    port, choices = np.concatenate([np.arange(len(batch)), port[is_equal]]), joined([chosen, taken(others, is_equal)])
    parts, lines = _lines(batch.stock, choices["network"])
    best = distinct(np.column_stack([port, lines]))[0]
    best = best[np.argsort(port[best], kind="stable")]
    return EqualSets(port[best], lines[best], best, choices, parts, bool(is_complete))


def _hold_in_band(batch: Batch, port: Rows, networks: Networks) -> Mask:
    """Return which of these networks, each given with its first port, pass throughout the band of every row."""
    holds, first_rows = np.ones(len(port), bool), batch.first_rows
    for row in np.flatnonzero(batch.has_band | (batch.ports["stop_bands"] > 0)).tolist():
        if (own := np.flatnonzero(port == first_rows[row])).size:
            rows = batch.take(np.full(len(own), row))
            fitted = networks[own] if row == first_rows[row] else rows.refitted(networks[own])
            failing_hz = simulated(rows, fitted, lambda *chunk: scanned(*chunk).failing_hz, np.dtype(float))
            holds[own] &= np.isnan(failing_hz)
    return holds


def _lines(stock: Stock, networks: Networks) -> tuple[list[PartId], Indices]:
    """Return the parts that these networks use, and each network's set of them."""
    is_fitted = (networks["value"] > 0) & ~is_line(networks)
    first = kind = np.zeros(np.count_nonzero(is_fitted), int)
    # Few parts recur in very many networks, so one of each is named.
    for field in ("kind", "value", "tolerance", "relative", "package", "item"):
        column = networks[field][is_fitted]
        if (column != column[first[kind]]).any():
            values, code = np.unique(column, return_inverse=True)
            _, first, kind = np.unique(kind * len(values) + code, return_index=True, return_inverse=True)
    first = first[: kind.max(initial=-1) + 1]
    network, position = np.nonzero(is_fitted)
    named = [part for (part,) in stock.identify(networks[network[first], position[first]][:, None]) if part]
    numbers = {part: number for number, part in enumerate(sorted(set(named)))}
    lines = np.full(networks.shape, NO_LINE)
    lines[is_fitted] = np.array([numbers[part] for part in named], int)[kind]
    lines.sort(axis=1)
    lines[:, 1:][lines[:, 1:] == lines[:, :-1]] = NO_LINE
    return list(numbers), np.sort(lines, axis=1)
