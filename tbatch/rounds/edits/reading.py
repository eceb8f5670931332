"""Reads a returned design whole: what was sent out, and everything that people changed in it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tbatch.model.ladder import TOPOLOGIES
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
from tbatch.verdict.judge import measure, solve_rows
from tbatch.verdict.outcome import REJECTED, Outcome, batch_of
from tbatch.verdict.port_columns import echoed_numbers


@dataclass
class Edits:
    returned: Returned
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
    saved = Measurements(path.parent, dict(state.sweeps), reads_files=False)
    sent = validate(state.table, parse_defaults(state.settings.defaults), saved, Stock(state.catalog))
    before = _as_sent(sent, state.ports)
    spec, settings, inputs = next_spec(returned, sent, given_spec)
    settings = replace(settings, boards=settings.boards if boards is None else boards)
    state.designators.check_typed(spec)
    requests = read_requests(returned)
    port_cells, typed_over = read_ports_sheet(returned, echoed_numbers(before))
    return Edits(returned, before, spec, settings, requests, port_cells, returned.paths + inputs, typed_over)


def _as_sent(spec: Spec, ports: list[SentPort]) -> Outcome:
    solutions = solve_rows(spec, np.zeros(0, int))
    solutions["topology"] = [TOPOLOGIES.index(port.topology) for port in ports]
    rows = np.flatnonzero(spec.solvable & np.array([port.status != REJECTED for port in ports]))
    batch = batch_of(spec).changed(topology=solutions["topology"]).take(rows)
    solutions[rows] = as_solutions(batch, batch.fitted([ports[r].shape for r in rows], [ports[r].parts for r in rows]))
    return measure(spec, solutions)
