"""What became of each row of a spec."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.ladder import TOPOLOGIES, Ladder
from tbatch.model.part import PartId, Parts, shapes_of
from tbatch.model.problems import Problem, Severity
from tbatch.model.units import KINDS, UNIT, quantity
from tbatch.parts.stock import MMIC
from tbatch.solver.batch import Batch
from tbatch.validator.spec.validation import Spec

STATUSES = ("ok", "miss", "rejected")
OK, MISS, REJECTED = range(3)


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
        return self._by_row(self.batch.stock.identify(self.networks[self.built]))

    @cached_property
    def shapes(self) -> list[Ladder]:
        """Likewise."""
        return self._by_row(shapes_of(self.networks[self.built]))

    def _by_row(self, built: list[Any]) -> list[Any]:
        rows: list[Any] = [()] * len(self.spec)
        for index, each in zip(self.built.tolist(), built, strict=True):
            rows[index] = each
        return rows

    def reject(self, index: int) -> None:
        self.status[index], self.figures[index] = REJECTED, np.nan
        self.parts[index] = self.shapes[index] = ()

    @cached_property
    def topologies(self) -> list[str]:
        return [TOPOLOGIES[code] for code in self.batch.ports["topology"].tolist()]

    def add(self, index: int, column: str, reason: str, message: str, severity: Severity = "error") -> None:
        self.faults.append((int(index), self.spec.problem(index, column, reason, message, severity)))


def value_text(part: PartId | None) -> str:
    return quantity(part.value, UNIT[part.kind]) if part else "none"


def values_text(parts: Parts) -> str:
    return ", ".join(map(value_text, parts))


def placed_text(network: Array, digits: int = 9) -> str:
    """Bare values, source to load, without those that are left out."""
    placed = network[["kind", "value"]].tolist()
    return ", ".join(quantity(value, UNIT[KINDS[kind]], digits) for kind, value in placed if value)


def batch_of(spec: Spec) -> Batch:
    """The ports as they were asked for, with ``auto`` still open."""
    return Batch(spec.ports, tuple(spec.terminations), spec.stock)
