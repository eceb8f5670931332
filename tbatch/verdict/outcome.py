"""What became of each row of a spec."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tbatch.circuit.assemblies import BuiltTogether, ChainFigures
from tbatch.circuit.batch import Batch
from tbatch.circuit.figures import Figures
from tbatch.model.arrays import Floats, Indices, Mask, Rows, distinct, taken
from tbatch.model.ladder import (
    ABSENT,
    CHUNG_LADDERS,
    PI,
    THROUGH,
    TOPOLOGIES,
    Ladder,
    Slot,
    T,
    can_have_notches,
    ladder_text,
    link_slots,
    word_pattern,
)
from tbatch.model.part import NO_ITEM, Networks, PartId, Parts, is_line, shapes_of
from tbatch.model.problems import Fault
from tbatch.model.units import KINDS, UNIT, quantity
from tbatch.parts.packages import NO_PACKAGE
from tbatch.parts.sources import CATALOG, LIBRARY
from tbatch.parts.stock import BASES
from tbatch.solver.ideal import Ideals
from tbatch.validator.spec.checked import Spec

STATUSES = ("ok", "miss", "rejected")
OK, MISS, REJECTED = range(3)
DO_NOT_FIT = "do not fit"
Refs = tuple[tuple[str, ...], ...]
"""A channel's designators: for each slot one, or on a pair P's and N's.

A part with no footprint has empty text; a left-out one may have a designator.
"""


class BuiltChain(NamedTuple):
    """A chain with its networks in place."""

    figures: ChainFigures
    together: BuiltTogether
    corner_margin_db: float
    yield_pct: float


@dataclass(frozen=True)
class Outcome:
    """Each array has one entry for every row of the spec. Figures are NaN where a row has no network."""

    spec: Spec
    batch: Batch
    """The spec's ports, with ``auto`` settled wherever the solver ran."""
    status: Indices
    """Indices in STATUSES."""
    ideal: Ideals
    networks: Networks
    """The chosen parts; for a miss, a near set."""
    gave_up: Mask
    """Where the search was not complete."""
    is_too_wide: Mask
    """Where a row is rejected for its band."""
    figures: Figures
    yield_pct: Floats
    fitted_margin_db: Floats
    """The margin of a row's ``fitted_values``; NaN where it gives none."""
    chains: list[BuiltChain] = field(default_factory=list)
    """The rows that were judged together: those of every amplifier, and those that are ok on both sides of a passive
    two-port.
    """
    faults: list[Fault] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    """What is said once, about the whole run."""

    refs: list[Refs] = field(default_factory=list)
    """Each row's designators. They are issued once the statuses are known, and only ok rows have any."""

    def with_words(self, refs: list[Refs], faults: Sequence[Fault] = (), notices: Sequence[str] = ()) -> "Outcome":
        """Return the same outcome with these designators, and with these faults and notices after its own."""
        changed = replace(self, refs=refs, faults=[*self.faults, *faults], notices=[*self.notices, *notices])
        vars(changed).update(vars(self) | vars(changed))  # the cached properties still hold, and are slow to work out
        return changed

    def part_text(self, index: int, slot: int) -> str:
        """Name one of a row's parts within a sentence: ``C4 (1.1 pF)``, or ``the 2nd capacitor (1.1 pF)``."""
        name = the_part(self.shapes[index], slot, self.refs[index] if self.refs else ())
        return f"{name} ({value_text(self.parts[index][slot])})"

    def rows(self, status: int) -> Rows:
        return np.flatnonzero(self.status == status)

    @property
    def built(self) -> Rows:
        """The rows that show a network: those that are ok, and the misses."""
        return np.flatnonzero(self.status != REJECTED)

    @property
    def bought(self) -> Rows:
        """The rows whose parts go on the BOM."""
        return np.flatnonzero((self.status == OK) & ~self.batch.is_on_chip)

    @cached_property
    def first_rows(self) -> Rows:
        """For each row, the first of those that share its network."""
        return self.batch.first_rows

    @property
    def amplifiers(self) -> list[BuiltChain]:
        return [each for each in self.chains if each.figures.chain.is_amplifier]

    @cached_property
    def in_amplifier(self) -> Mask:
        """Which rows are judged with the rest of an amplifier, or share a network with such a row."""
        rows = [row for each in self.amplifiers for row in each.figures.chain.named_rows]
        return np.isin(self.first_rows, self.first_rows[rows])

    def network_rows(self, index: int) -> Rows:
        """Return the rows that share this one's parts."""
        return np.flatnonzero(self.first_rows == self.first_rows[index])

    @cached_property
    def basis(self) -> Indices:
        """Each row's weakest model, as an index in BASES. With no parts, that of the parts that it would have."""
        ports, stock = self.batch.ports["inductor"], self.batch.stock
        has_estimates = (ports["package"] != NO_PACKAGE) | ~np.isnan(ports["q"]) | (ports["source"] >= CATALOG)
        estimated = np.where(has_estimates, BASES.index("estimated"), BASES.index("ideal"))
        otherwise = np.where(ports["source"] == LIBRARY, BASES.index("maker"), estimated)
        return np.where(
            ((self.networks["value"] > 0) & ~is_line(self.networks)).any(axis=1),
            stock.basis(self.networks).min(axis=1),
            otherwise,
        )

    @cached_property
    def ladders(self) -> list[str]:
        """Each built network as ``topology`` takes it."""
        built = self.built
        placed = taken(self.networks, built).ravel()
        first, codes = distinct(placed)
        terms = []
        for kind, value, item, z_ohm in placed[["kind", "value", "item", "z_ohm"]][first].tolist():
            fixed = value if item == NO_ITEM or not value else self.batch.stock.entry(item).mpn or value
            terms.append(Slot(ABSENT, KINDS[kind], fixed, z_ohm=z_ohm).term)
        by_row = np.array(terms, object)[codes].reshape(len(built), self.networks.shape[1]).tolist()
        texts = [""] * len(self.spec)
        for index, own in zip(built.tolist(), by_row, strict=True):
            texts[index] = word_pattern(self.shapes[index]).format(*own)
            texts[index] = texts[index] or ("" if self.lacks_a_part(index) else THROUGH)
        return texts

    def lacks_a_part(self, index: int) -> bool:
        """Say whether a row states a ladder for which no network at all could be put together."""
        return not self.shapes[index] and any(self.batch.stated_ladders(index).values())

    @cached_property
    def parts(self) -> list[Parts]:
        """Each row's parts, one for each slot. A rejected row has none."""
        rows = self._by_row(self.batch.stock.identify(taken(self.networks, self.built)))
        for index in np.flatnonzero(self.batch.ports["board"]["layout"]).tolist():
            if layout := self.batch.layout_of(index):  # only it can name a size that has no code
                rows[index] = tuple(
                    part and part._replace(package=part.package or mount.package)
                    for part, mount in zip(rows[index], layout.slot_mounts, strict=False)
                )
        return rows

    @cached_property
    def shapes(self) -> list[Ladder]:
        """Each row's built ladder, without its values. A rejected row's is empty."""
        return self._by_row(shapes_of(taken(self.networks, self.built)))

    def _by_row(self, built: list[Any]) -> list[Any]:
        rows: list[Any] = [()] * len(self.spec)
        for index, each in zip(self.built.tolist(), built, strict=True):
            rows[index] = each
        return rows

    @cached_property
    def topologies(self) -> list[str]:
        names = [*TOPOLOGIES, *map(ladder_text, self.batch.ladders)]
        return [names[code] for code in self.batch.ports["topology"].tolist()]

    def error(self, index: int, column: str, reason: str, message: str) -> Fault:
        return int(index), self.spec.problem(index, column, reason, message)

    def warning(self, index: int, column: str, reason: str, message: str) -> Fault:
        return int(index), self.spec.problem(index, column, reason, message, "warning")


def part_name(shape: Ladder, slot: int, refs: Refs = ()) -> str:
    """Name a slot by its designator, or ``L1/L2`` on a pair. This is the one name by which people are told of it.

    With no designator, it is counted among its kind from the source, in words that no one takes for a designator.
    """
    if refs and any(refs[slot]):
        return "/".join(filter(None, refs[slot]))
    kinds = [each.usual_kind for each in shape]
    number = kinds[: slot + 1].count(kinds[slot])
    ending = {1: "st", 2: "nd", 3: "rd"}.get(number % 20, "th")
    return f"{number}{ending} {kinds[slot]}" if kinds.count(kinds[slot]) > 1 else kinds[slot]


def the_part(shape: Ladder, slot: int, refs: Refs = ()) -> str:
    """Return ``part_name`` for the middle of a sentence."""
    return ("" if refs and any(refs[slot]) else "the ") + part_name(shape, slot, refs)


def empty_texts(shape: Ladder, parts: Parts, refs: Refs) -> list[str]:
    """Say what is in each slot that has no part; the text is empty for one that has."""
    links = link_slots(shape, [bool(part) for part in parts])
    return [
        "" if part else ("0 Ω link" if is_link else DO_NOT_FIT) if any(own) else "not needed"
        for part, is_link, own in zip(parts, links, refs, strict=True)
    ]


def value_text(part: PartId | None) -> str:
    return quantity(part.value, UNIT[part.kind]) if part else "none"


def values_text(parts: Parts) -> str:
    return ", ".join(map(value_text, parts))


def placed_text(network: Networks, digits: int = 9) -> str:
    """Write the bare values, source to load, without those that are left out."""
    placed = network[["kind", "value"]].tolist()
    return ", ".join(quantity(value, UNIT[KINDS[kind]], digits) for kind, value in placed if value)


def network_text(shape: Ladder, parts: Parts, refs: Refs = ()) -> str:
    """Write the values, source to load; with each one's slot where the topology's name does not give it.

    With ``refs``, a slot that has no part says what to do with its footprint.
    """
    empty = empty_texts(shape, parts, refs) if refs and not all(parts) else [""] * len(parts)
    texts = [words or value_text(part) for words, part in zip(empty, parts, strict=True)]
    if shape in (CHUNG_LADDERS[T], CHUNG_LADDERS[PI]):
        return ", ".join(texts)
    if can_have_notches(shape):
        valued = (slot._replace(fixed=part.value if part else 0.0) for slot, part in zip(shape, parts, strict=True))
        return ladder_text(tuple(valued))
    return ", ".join(f"{each.word} {text}" for each, text in zip(shape, texts, strict=True)) or "no parts"
