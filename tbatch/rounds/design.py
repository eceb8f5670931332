"""A finished design: everything that the writers need."""

from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from tbatch.bom.designators import Designators
from tbatch.bom.lines import Bom, bom_problems
from tbatch.model.problems import Problem
from tbatch.model.settings import Settings
from tbatch.reader.tables.grid import Cell
from tbatch.rounds.edits.added_sheets import Additions
from tbatch.verdict.outcome import Outcome, Refs


class Event(Enum):
    """What can happen to a port in a round. The value is its word in the column ``change``."""

    ADDED = "added"
    REDESIGNED = "redesigned"
    PARTS_KEPT = "parts kept"
    SUBSTITUTE_ACCEPTED = "substitute accepted"
    SUBSTITUTE_REFUSED = "substitute refused"
    STATUS_CHANGED = "status changed"


class Cause(NamedTuple):
    """What happens to a port, and a sentence that says why."""

    event: Event
    words: str


class Change(NamedTuple):
    """One row of the Changes sheet. It is about either a port or a BOM line."""

    port: str
    line_id: str
    change: str
    why: str
    before: str = ""
    after: str = ""
    figures: tuple[Cell, ...] = ()
    """A port's figures: each of ``CHANGE_FIGURES`` before, and then after."""


LINE_ADDED, DESIGNATORS_CHANGED = "line added", "designators changed"
_MARKS = {LINE_ADDED: "new", DESIGNATORS_CHANGED: "changed"}
CHANGE_FIGURES = ("status", "margin_db", "corner_margin_db", "yield_pct", "return_loss_db", "insertion_loss_db")


@dataclass
class Design:
    settings: Settings
    outcome: Outcome
    designators: Designators
    bom: Bom
    other_problems: list[Problem]
    """The problems that belong to no one port, but to a header, a catalog or a returned BOM."""
    inputs: list[Path]
    """Files that must never be written over."""
    round: int = 1
    changes: list[Change] = field(default_factory=list)
    port_cells: dict[str, dict[str, Cell]] = field(default_factory=dict)
    """Columns that someone added to the Ports sheet: by header, then by port."""
    additions: Additions | None = None

    @property
    def refs(self) -> list[Refs]:
        return self.outcome.refs

    @cached_property
    def line_marks(self) -> dict[str, str]:
        """The column round_change, by line_id: it marks the lines whose order differs from the last round's."""
        return {change.line_id: _MARKS[change.change] for change in self.changes if change.change in _MARKS}

    @cached_property
    def faults_by_row(self) -> dict[int, list[Problem]]:
        """Each row's problems by the row's index, errors first."""
        by_row: dict[int, list[Problem]] = {}
        for index, problem in sorted(self.outcome.faults, key=lambda fault: (fault[0], fault[1].severity)):
            by_row.setdefault(index, []).append(problem)
        return by_row

    @cached_property
    def problems(self) -> list[Problem]:
        """All problems: errors, then warnings, and within each the file's own before the rows'."""
        of_rows = [problem for problems in self.faults_by_row.values() for problem in problems]
        of_lines = bom_problems(self.bom, self.settings)
        return sorted([*self.other_problems, *of_rows, *of_lines], key=lambda problem: problem.severity)
