"""Holds a saved design's parts to what the library, and a new catalog, say of their numbers today.

A saved part names its entry by an index into the design's catalog, or by its number in the library. So an old catalog
entry always keeps its index, and a part that leaves the library gets an entry at the catalog's end.
"""

import math
import zlib
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from tbatch.bom.lines import CATALOG_CELLS, IN_CATALOG, Line
from tbatch.bom.part_numbers import is_same_number
from tbatch.circuit.estimates import library_neighbours, unlisted_entry
from tbatch.model.part import PartId
from tbatch.model.units import UNIT, quantity
from tbatch.parts.datasheets import CatalogPart
from tbatch.parts.fits import library_rows
from tbatch.parts.library import find_in_library, library, library_item
from tbatch.reader.tables.grid import Cell

_NO_LONGER_THERE = (
    "is no longer in the library. It is simulated from now on as no better than its neighbours there, or its "
    "package's typical part."
)
_ESTIMATED = "is in no list, and is simulated from now on as no better than the part that it stands for."
_REMODELLED = "has another model or rating in the library than when the design was made, and is simulated with that."


class ListChange(NamedTuple):
    """What became of a part number that a design uses."""

    mpn: str
    words: str
    """They follow the number in a message."""
    is_void: bool = False
    """Whether the number now means another part, so that it must not be ordered for this one."""


class Unmodelled(NamedTuple):
    """What the estimate of a part that has no model will rest on."""

    mpn: str
    likes: list[CatalogPart]


@dataclass
class Listings:
    """A design's catalog while it is brought up to date. Each dict is by a part's ``item``."""

    catalog: list[CatalogPart] = field(default_factory=list)
    changes: dict[int, ListChange] = field(default_factory=dict)
    unmodelled: dict[int, Unmodelled] = field(default_factory=dict)
    """The entries that need an estimate, which can only be made once the ports' frequencies are known."""

    def copy(self) -> "Listings":
        return Listings(list(self.catalog), dict(self.changes), dict(self.unmodelled))

    def add_entry(self, entry: CatalogPart, digests: dict[str, int]) -> None:
        """Add the next entry of the saved catalog. One that had the library's model may have lost it."""
        item = len(self.catalog)
        self.catalog.append(entry)
        if not entry.library_mpn:
            return
        index = find_in_library(entry.library_mpn)
        if index is not None and _is_same_part(known := library()[index].entry, entry):
            self.catalog[item] = replace(entry, library_mpn=known.mpn)
            if digests.get(entry.library_mpn) not in (None, library_digest(index)):
                self.changes[item] = ListChange(entry.mpn, _REMODELLED)
            return
        self.catalog[item] = replace(entry, library_mpn="")
        if not entry.s2p:
            self.unmodelled[item] = Unmodelled(entry.mpn, library_neighbours(entry))
            self.changes[item] = ListChange(entry.mpn, _NO_LONGER_THERE)
        if index is not None:
            self._void(item, library()[index].entry, "the library")

    def library_part(self, part: PartId, mpn: str, digests: dict[str, int]) -> PartId:
        """Return a saved part of the library, with the ``item`` that it has today."""
        index, entry = find_in_library(mpn), unlisted_entry(part, mpn)
        if index is None or not _is_same_part(library()[index].entry, entry):
            self.add_entry(replace(entry, library_mpn=mpn), digests)
            return part._replace(item=len(self.catalog) - 1)
        if digests.get(mpn) not in (None, library_digest(index)):
            self.changes[library_item(index)] = ListChange(mpn, _REMODELLED)
        return part._replace(item=library_item(index))

    def unlisted_part(self, part: PartId, mpn: str, likes: list[CatalogPart]) -> PartId:
        """Return a part that an earlier format saved as a typical one, with the ``item`` of its new estimate."""
        item = len(self.catalog)
        self.catalog.append(unlisted_entry(part))
        self.unmodelled[item], self.changes[item] = Unmodelled(mpn, likes), ListChange(mpn or "Its part", _ESTIMATED)
        return part._replace(item=item)

    def merged_with(self, new: tuple[CatalogPart, ...]) -> "Listings":
        """Return a copy with a new catalog. A part that is gone has no stock there, so no search takes it."""
        merged, waiting = self.copy(), dict[str, list[CatalogPart]]()
        for entry in new:
            waiting.setdefault(entry.mpn.casefold(), []).append(entry)
        by_number = {number: list(entries) for number, entries in waiting.items()}
        by_order_number = {(entry.supplier, entry.supplier_pn): entry for entry in new if entry.supplier_pn}
        for item, old in enumerate(self.catalog):
            number = old.mpn.casefold()
            if same := [entry for entry in waiting.get(number, []) if _is_same_part(entry, old)]:
                waiting[number].remove(same[0])
                merged.catalog[item] = same[0]
                continue
            merged.catalog[item] = replace(old, stock=0.0)
            ordered = by_order_number.get((old.supplier, old.supplier_pn))
            if ordered and not is_same_number(ordered.mpn, old.mpn):
                merged.catalog[item] = replace(old, stock=0.0, supplier_pn="")
            if number in by_number and not any(_is_same_part(entry, old) for entry in by_number[number]):
                merged._void(item, by_number[number][0], "the new catalog")
        merged.catalog += [entry for entries in waiting.values() for entry in entries]
        return merged

    def _void(self, item: int, now: CatalogPart, where: str) -> None:
        """Take an entry's number from it, since that now names another part."""
        old = self.catalog[item]
        words = f"is now {_named(now)} in {where}, not {_named(old)}."
        self.changes[item] = ListChange(old.mpn, words, is_void=True)
        self.catalog[item] = replace(old, mpn="", supplier_pn="", stock=0.0, is_listed=False)


def _is_same_part(one: CatalogPart, other: CatalogPart) -> bool:
    is_same_size = one.package == other.package or not (one.package and other.package)
    return one.kind == other.kind and math.isclose(one.value, other.value, rel_tol=1e-6) and is_same_size


def _named(entry: CatalogPart) -> str:
    return f"{quantity(entry.value, UNIT[entry.kind])} {entry.package}".strip()


def library_digest(index: int) -> int:
    """Return a checksum of what the library's row says of its part's behaviour."""
    ignored = ("mpn", "mpn_seen", "manufacturer", "lcsc", "tolerance")
    row = {name: cell for name, cell in library_rows()[index].items() if cell and name not in ignored}
    # Saved checksums date from a table with no basis, all of whose models were the makers'.
    cells = sorted(row.items() - {("basis", "maker")})
    return zlib.crc32(repr(cells).encode())


def refreshed_cells(line: Line, sent: Line) -> dict[str, Cell]:
    """Return a line's cells that came from the old catalog and that the new one changes. Empty text clears one."""
    then, now = sent.listed_cells, line.listed_cells
    if line.mpn_check != IN_CATALOG or not now:
        return {}
    typed = {name for name in CATALOG_CELLS if line.cells.get(name) != then.get(name)}
    if typed & {"supplier", "supplier_pn"}:  # an order number means nothing without its supplier
        typed |= {"supplier", "supplier_pn"}
    return {name: now.get(name, "") for name in CATALOG_CELLS if name not in typed and then.get(name) != now.get(name)}
