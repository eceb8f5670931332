"""Reads a returned design whole: what was sent out, and everything that people changed in it."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tbatch.bom.designators import Designators
from tbatch.circuit.batch import Batch
from tbatch.circuit.estimates import estimated
from tbatch.model.ladder import CHUNG_LADDERS, EITHER_OF, TOPOLOGIES, Ladder
from tbatch.model.part import Networks, Parts
from tbatch.model.problems import Problem
from tbatch.model.settings import Settings
from tbatch.parts.stock import Stock
from tbatch.reader.tables.grid import Cell
from tbatch.rounds.edits.requests import Requests, Swap, read_requests
from tbatch.rounds.edits.returned import Returned, frozen_formulas, open_returned
from tbatch.rounds.edits.spec_sheet import (
    RowChanges,
    compare_rows,
    next_spec,
    old_sweep_problems,
    read_ports_sheet,
    renamed_channels,
    saved_spec,
)
from tbatch.rounds.listings import Listings
from tbatch.rounds.state import SentPort, State
from tbatch.solver.coupled import Coupling
from tbatch.solver.solutions import as_solutions
from tbatch.solver.solve import solve_rows
from tbatch.validator.catalog import read_catalogs
from tbatch.validator.spec.checked import Spec, batch_of
from tbatch.validator.spec.de_embedding import with_bare_loads
from tbatch.verdict.judge import measure
from tbatch.verdict.outcome import OK, REJECTED, Outcome, Refs


@dataclass(frozen=True)
class Edits:
    """What was sent out, and what the next round is asked for. A ``row`` is an index into the next round's spec."""

    returned: Returned
    before: Outcome
    """The design as it was sent out, simulated again."""
    spec: Spec
    settings: Settings
    rows: RowChanges
    designators: Designators
    """The designators that have been issued, under the channels' present names."""
    requests: Requests
    port_cells: dict[str, dict[str, Cell]]
    """The columns that people added to Ports: by header, then by port."""
    inputs: list[Path]
    problems: list[Problem]
    """The problems of the returned file, other than those of its BOM lines and its spec."""

    def was_ok(self, row: int) -> bool:
        """Whether the row was sent out as ok. Today's simulation in ``before`` may know better."""
        earlier = self.rows.earlier[row]
        return earlier is not None and self.returned.state.ports[earlier].status == OK

    def has_same_ends(self, row: int) -> bool:
        """Whether the row is balanced as it was. If not, the footprints that were sent out are of no use to it."""
        earlier, then, now = self.rows.earlier[row], self.before.spec.ports["board"], self.spec.ports["board"]
        return earlier is not None and bool(then["pair_ends"][earlier] == now["pair_ends"][row])

    def sent_shape(self, row: int) -> Ladder:
        earlier = self.rows.earlier[row]
        return () if earlier is None else self.before.shapes[earlier]

    def sent_parts(self, row: int) -> Parts:
        earlier = self.rows.earlier[row]
        parts = () if earlier is None else self.before.parts[earlier]
        return tuple(map(self.requests.as_listed, parts)) if self.requests.relisted else parts

    def sent_refs(self, row: int) -> Refs:
        earlier = self.rows.earlier[row]
        name = "" if earlier is None else self.before.spec.channel_names[earlier]
        return self.returned.state.designators.of_channel(self.sent_shape(row), name)

    def offers(self, row: int) -> list[Swap]:
        """Return the substitutes that purchasing offers for a row's parts."""
        swaps = self.requests.swaps
        return [swaps[part] for part in dict.fromkeys(self.sent_parts(row)) if part and part in swaps]

    def substituted(self, row: int, swaps: list[Swap], earlier_refs: Container[str]) -> set[int]:
        """Return a row's positions whose parts are purchasing's choice: by these swaps, or at these designators."""
        offered = {swap.line.part for swap in swaps} | self.requests.renumbered
        placed = enumerate(zip(self.sent_parts(row), self.sent_refs(row), strict=True))
        return {at for at, (part, refs) in placed if part in offered or any(ref in earlier_refs for ref in refs)}

    def as_sent(self, batch: Batch, rows: list[int]) -> Batch:
        """Return these rows of a batch, each in the topology that it was sent out with."""
        batch = batch.take(np.array(rows, int))
        settled = self.before.batch.ports["topology"][np.array([self.rows.earlier[row] for row in rows], int)]
        is_open = np.isin(batch.ports["topology"], list(EITHER_OF)) & np.isin(settled, list(CHUNG_LADDERS))
        return batch.changed(topology=np.where(is_open, settled, batch.ports["topology"]))

    def as_built(self, batch: Batch, rows: list[int], parts: list[Parts]) -> tuple[Batch, Networks]:
        """Return these rows ``as_sent``, and their networks with these parts on the positions that were sent out."""
        batch = self.as_sent(batch, rows)
        return batch, batch.fitted(list(map(self.sent_shape, rows)), parts)


def read_edits(path: Path, given_spec: Any, catalogs: list[Path], **given: Any) -> Edits:
    """Read a returned design.xlsx or bom.csv, with the spec and the catalogs that replace its own, if any.

    ``given`` holds settings by name; None keeps the saved one.
    """
    returned = open_returned(path)
    state, problems = returned.state, list(returned.problems)
    sent = saved_spec(returned, Stock(state.catalog))
    listings = _with_estimates(state, sent)
    if state.listings.unmodelled:
        sent = replace(sent, stock=Stock(tuple(listings.catalog)))
    before = _as_sent(with_bare_loads(sent), state.ports)
    if catalogs:
        entries, catalog_problems = read_catalogs(catalogs)
        problems += catalog_problems
        listings = listings.merged_with(entries)
        # The rows are read again, or a catalog that changes their default parts would count as a change of spec.
        sent = saved_spec(returned, Stock(tuple(listings.catalog)))
        given["catalog_names"] = tuple(each.name for each in catalogs)
    spec, settings, spec_paths = next_spec(returned, sent, given_spec)
    spec = with_bare_loads(spec)
    rows = compare_rows(state, with_bare_loads(sent), spec)
    designators = state.designators.renamed(renamed_channels(sent, spec, rows.earlier))
    settings = replace(settings, **{name: value for name, value in given.items() if value is not None})
    requests = read_requests(returned, before, spec.stock, listings.changes)
    spec = replace(spec, stock=requests.stock, faults=spec.faults + designators.clashes(spec))
    spec = _with_footprints(spec, before, state.designators, rows.earlier)
    problems += frozen_formulas(returned, boards_changed=settings.boards != state.settings.boards)
    problems += old_sweep_problems(spec, settings)
    port_cells, typed_over = read_ports_sheet(returned, before, spec)
    inputs = returned.paths + spec_paths + catalogs
    return Edits(
        returned, before, spec, settings, rows, designators, requests, port_cells, inputs, typed_over + problems
    )


def _with_footprints(spec: Spec, before: Outcome, designators: Designators, earlier: Sequence[int | None]) -> Spec:
    """Return the spec with the footprints that the board has by now. One in series that is emptied takes a link."""
    spec = spec.copy()
    for row in np.flatnonzero(~np.isnan(spec.ports["power_w"])).tolist():
        if (sent := earlier[row]) is not None:
            refs = designators.of_channel(before.shapes[sent], before.spec.channel_names[sent])
            spec.ports["footprints"][row] |= sum(1 << at for at, own in enumerate(refs) if any(own))
    return spec


def _with_estimates(state: State, sent: Spec) -> Listings:
    """Return the saved catalog with an estimate for each part that has no model, made for the rows that use it."""
    catalog, batch = list(state.listings.catalog), batch_of(sent)
    has_freq = ~np.isnan(batch.ports["freq_hz"])
    for item, (mpn, likes) in state.listings.unmodelled.items():
        uses = has_freq & [any(part and part.item == item for part in port.parts) for port in state.ports]
        if has_freq.any():
            catalog[item] = estimated(catalog[item], mpn, likes, batch.take(uses if uses.any() else has_freq))
    return Listings(catalog, state.listings.changes)


def _as_sent(spec: Spec, ports: list[SentPort]) -> Outcome:
    """Simulate the saved networks with today's models, without any search."""
    solutions = solve_rows(spec, np.zeros(0, int))
    rows = np.flatnonzero(spec.solvable & np.array([port.status != REJECTED for port in ports]))
    for row in rows[np.isin(solutions["topology"][rows], list(EITHER_OF))].tolist():
        solutions["topology"][row] = TOPOLOGIES.index(ports[row].topology)
    batch = batch_of(spec).take(rows)
    solutions["choice"]["network"][rows] = batch.fitted([ports[r].shape for r in rows], [ports[r].parts for r in rows])
    spec = Coupling(spec).view(solutions["choice"]["network"], np.array([port.status == OK for port in ports]))[0]
    batch = batch_of(spec).changed(topology=solutions["topology"]).take(rows)
    solutions[rows] = as_solutions(batch, solutions["choice"]["network"][rows])
    return measure(spec, solutions)
