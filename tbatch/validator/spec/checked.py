"""A checked spec: its table, its ports as the solver takes them, and its faults."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.model.arrays import Mask, taken
from tbatch.model.chains import Chain
from tbatch.model.ladder import ANY, Ladder
from tbatch.model.layout import Layout
from tbatch.model.port import ALONE, Ports
from tbatch.model.problems import Fault, Problem, Severity
from tbatch.model.termination import Multiport, Sweep, Termination
from tbatch.parts.stock import Stock
from tbatch.reader.tables.grid import is_blank
from tbatch.validator.cells.circuits import FilePort
from tbatch.validator.spec.columns import forms
from tbatch.validator.spec.layouts import LayoutName
from tbatch.validator.spec.records import Numbering
from tbatch.validator.tables.table import Table


@dataclass
class Spec:
    table: Table
    names: list[str]
    refs: list[tuple[str, ...]]
    ports: Ports
    """One PORT record for every row. What a row does not give is NaN."""
    stock: Stock
    solvable: Mask
    """Rows that say enough for the solver, even if they have a fault."""
    faults: list[Fault]
    sweeps: dict[FilePort, Sweep]
    multiports: dict[str, Multiport] = field(default_factory=dict)
    layouts: dict[LayoutName, Layout] = field(default_factory=dict)
    chains: list[Chain] = field(default_factory=list)
    de_embedded: dict[str, Multiport] = field(default_factory=dict)
    """The files that were measured through fitted ladders, with those taken off."""
    numbering: Numbering = field(default_factory=Numbering)
    measured_through: dict[int, Ladder] = field(default_factory=dict)
    """By row index: the ladder that was fitted when the load was measured."""
    file_problems: list[Problem] = field(default_factory=list)
    """The problems that belong to no one port."""
    has_old_fitted_parts: bool = False
    """As in ``Settings``."""

    def __len__(self) -> int:
        return len(self.names)

    @property
    def is_sound(self) -> Mask:
        """Which rows have no error."""
        sound: Mask = self.solvable.copy()
        sound[[index for index, problem in self.faults if problem.severity == "error"]] = False
        return sound

    def problem(self, index: int, column: str, reason: str, message: str, severity: Severity = "error") -> Problem:
        return self.table.problem(index, column, reason, message, severity, self.names[index])

    def add(self, index: int, column: str, reason: str, words: str, severity: Severity = "error") -> None:
        """Record a fault of one cell. ``words`` go on from its name."""
        message = f"{self.table.subject(index, column)} {words}"
        self.faults.append((index, self.problem(index, column, reason, message, severity)))

    def set_termination(self, index: int, end: str, termination: Termination) -> None:
        freq_hz = self.ports["freq_hz"][index, ...]
        self.ports[f"z_{end}"][index] = termination.at(freq_hz, freq_hz)
        self.ports[f"termination_{end}"][index] = self.numbering.termination(termination)

    def copy(self) -> "Spec":
        """Return a spec whose terminations and faults can change on their own."""
        numbering = replace(self.numbering, terminations=dict(self.numbering.terminations))
        arrays: dict[str, Any] = {"ports": taken(self.ports, np.arange(len(self))), "solvable": self.solvable.copy()}
        return replace(self, faults=list(self.faults), numbering=numbering, **arrays)

    @cached_property
    def network_names(self) -> list[str]:
        """Each row's network by name, or its own."""
        shared = list(self.numbering.networks)
        numbers = self.ports["network"].tolist()
        return [name if number == ALONE else shared[number] for name, number in zip(self.names, numbers, strict=True)]

    @cached_property
    def channel_leads(self) -> list[int]:
        """For each row, the first row of its channel: of those in its network that have the same designators."""
        leads, first = list(range(len(self))), dict[tuple[object, ...], int]()
        for index in np.flatnonzero(self.ports["network"] != ALONE).tolist():
            leads[index] = first.setdefault((self.ports["network"][index], *map(str.upper, self.refs[index])), index)
        return leads

    @cached_property
    def channel_names(self) -> list[str]:
        """Each row's channel by name. It is that of the network, and where that has several, ``RX (RX2)``."""
        networks, leads = self.network_names, self.channel_leads
        shared = np.flatnonzero(self.ports["network"] != ALONE).tolist()
        counts, names = Counter(networks[index] for index in shared if leads[index] == index), list(networks)
        for index in shared:
            if counts[networks[index]] > 1:
                names[index] = f"{networks[index]} ({self.names[leads[index]]})"
        return names

    def column_of(self, index: int, end: str) -> str:
        """Return the column in which this row gives that termination."""
        return next((name for name in forms(end) if not is_blank(self.table.cell(index, name))), f"z_{end}")


def batch_of(spec: Spec) -> Batch:
    """Return the ports as they were asked for, with ``auto`` still open."""
    ports, ladders = spec.ports, tuple(spec.numbering.ladders)
    batch = Batch(
        ports,
        tuple(spec.numbering.terminations),
        spec.stock,
        ladders,
        3,
        tuple(spec.numbering.stop_bands),
        tuple(spec.numbering.layouts),
    )
    longest = batch.free_counts[ports["topology"] <= ANY].max(initial=3)
    return replace(batch, width=max([int(longest), *map(len, ladders)]))
