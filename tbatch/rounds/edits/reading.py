"""Reads a returned design whole: what was sent out, and everything that people changed in it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tbatch.model.ladder import EITHER_OF, TOPOLOGIES
from tbatch.model.problems import Problem
from tbatch.model.settings import Settings
from tbatch.parts.stock import Stock
from tbatch.reader.tables.grid import Cell
from tbatch.rounds.edits.ports_sheet import read_ports_sheet
from tbatch.rounds.edits.requests import Requests, read_requests
from tbatch.rounds.edits.returned import Returned, open_returned
from tbatch.rounds.edits.spec_sheet import next_spec
from tbatch.rounds.saved.state import SentPort
from tbatch.solver.solve import as_solutions
from tbatch.validator.spec.terminations import Measurements
from tbatch.validator.spec.validation import Spec, parse_defaults, validate
from tbatch.verdict.bench import with_bare_loads
from tbatch.verdict.coupling import Coupling
from tbatch.verdict.judge import measure, solve_rows
from tbatch.verdict.outcome import REJECTED, Outcome, batch_of
from tbatch.verdict.port_columns import echoed_numbers


@dataclass
class Edits:
    returned: Returned
    sent: Spec
    before: Outcome
    """The design as it was sent out, simulated again."""
    spec: Spec
    """Of the next round, like ``settings``."""
    settings: Settings
    requests: Requests
    port_cells: dict[str, dict[str, Cell]]
    inputs: list[Path]
    typed_over: list[Problem]

    @property
    def problems(self) -> list[Problem]:
        return self.spec.file_problems + self.requests.problems + self.typed_over + self.returned.problems


def read_edits(path: Path, given_spec: Any, boards: int | None) -> Edits:
    returned = open_returned(path)
    state = returned.state
    saved = Measurements(path.parent, dict(state.sweeps), state.multiports, reads_files=False)
    sent = validate(state.table, parse_defaults(state.settings.defaults), saved, Stock(state.catalog))
    spec, settings, inputs = next_spec(returned, sent, given_spec)
    sent, spec = with_bare_loads(sent), with_bare_loads(spec)
    before = _as_sent(sent, state.ports)
    settings = replace(settings, boards=settings.boards if boards is None else boards)
    state.designators.check_typed(spec)
    requests = read_requests(returned)
    port_cells, typed_over = read_ports_sheet(returned, echoed_numbers(before))
    return Edits(returned, sent, before, spec, settings, requests, port_cells, returned.paths + inputs, typed_over)


def _as_sent(spec: Spec, ports: list[SentPort]) -> Outcome:
    solutions = solve_rows(spec, np.zeros(0, int))
    rows = np.flatnonzero(spec.solvable & np.array([port.status != REJECTED for port in ports]))
    for row in (row for row in rows.tolist() if solutions["topology"][row] in EITHER_OF):
        solutions["topology"][row] = TOPOLOGIES.index(ports[row].topology)
    batch = batch_of(spec).take(rows)
    solutions["choice"]["network"][rows] = batch.fitted([ports[r].shape for r in rows], [ports[r].parts for r in rows])
    spec = Coupling(spec).view(solutions["choice"]["network"])[0]
    batch = batch_of(spec).changed(topology=solutions["topology"]).take(rows)
    solutions[rows] = as_solutions(batch, solutions["choice"]["network"][rows])
    return measure(spec, solutions)
