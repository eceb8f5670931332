"""What became of each row of a spec."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tbatch.model.arrays import Array, groups
from tbatch.model.problems import Problem, Severity
from tbatch.model.units import UNIT, quantity
from tbatch.parts.model import PartId
from tbatch.parts.stock import MMIC
from tbatch.solver.batch import POSITIONS, Batch
from tbatch.validator.spec.validation import Spec

STATUSES = ("ok", "miss", "rejected")
OK, MISS, REJECTED = range(3)

Parts = tuple[PartId | None, ...]
"""Source to load; None is left out."""


@dataclass
class Outcome:
    """Each array has one entry for every row. Figures are NaN where a row has no network."""

    spec: Spec
    batch: Batch
    """The spec's, with ``auto`` settled wherever the solver ran."""
    status: Array
    ideal: Array
    networks: Array
    """The chosen parts; for a miss, a near set."""
    figures: Array
    yield_pct: Array
    faults: list[tuple[int, Problem]]
    notices: list[str] = field(default_factory=list)
    """Said once, about the whole run."""

    def rows(self, status: int) -> Array:
        return np.flatnonzero(self.status == status)

    @property
    def built(self) -> Array:
        return np.flatnonzero(self.status != REJECTED)

    @property
    def bought(self) -> Array:
        """The rows whose parts go on the BOM."""
        return np.flatnonzero((self.status == OK) & (self.batch.source_of_parts != MMIC))

    @cached_property
    def parts(self) -> list[Parts]:
        """Empty for a rejected row."""
        parts: list[Parts] = [()] * len(self.spec)
        built = self.built
        for index, named in zip(built.tolist(), identify(self.batch.take(built), self.networks[built]), strict=True):
            parts[index] = named
        return parts

    def add(self, index: int, column: str, reason: str, message: str, severity: Severity = "error") -> None:
        self.faults.append((int(index), self.spec.problem(index, column, reason, message, severity)))


def identify(batch: Batch, networks: Array) -> list[Parts]:
    parts: list[Parts] = [()] * len(batch)
    for members in groups(batch.ports["topology"]):
        kinds = POSITIONS[batch.ports["topology"][members[0]]]
        columns = (batch.stock.identify(kind, networks[members, at]) for at, kind in enumerate(kinds))
        for index, named in zip(members.tolist(), zip(*columns, strict=True), strict=True):
            parts[index] = named
    return parts


def value_text(part: PartId | None) -> str:
    return quantity(part.value, UNIT[part.kind]) if part else "none"


def values_text(parts: Parts) -> str:
    return ", ".join(map(value_text, parts))


def placed_text(topology: int, values: Array, digits: int = 9) -> str:
    """Bare values, source to load, without those that are left out."""
    placed = zip(POSITIONS[topology], values, strict=True)
    return ", ".join(quantity(value, UNIT[kind], digits) for kind, value in placed if value)
