"""The real parts that tbatch ships. docs/parts.md gives their origin."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tbatch.model.part import NO_ITEM
from tbatch.model.units import Amount, Kind
from tbatch.parts.datasheets import CatalogPart
from tbatch.parts.eseries import values_between
from tbatch.parts.fits import DATASHEET_DOUBT_H, library_rows
from tbatch.parts.spellings import renumbered

FAMILIES = (
    *("LQW15AN", "LQP15MN", "LQP02TQ", "0402DC", "0402CS", "0603CS", "0603CT", "WE-KI", "WE-KI_HC", "WE-MK", "WE-TCI"),
    *("LQW18AN", "LQG15HS", "LQG15HN", "LQP03HQ", "LQP03TN", "LQP03TG"),
    *("MHQ1005P", "MHQ0603P", "MLG1005S", "MLG0603P", "SDCL1005", "L-07C", "L-05B"),
    *("GQM15", "GJM02", "GCM15", "WCAP-CSRF", "WCAP-CSGP"),
    *("GJM15", "GJM03", "GQM18", "GRM15", "GRM03", "GRM18", "R07S", "R05L", "R14S"),
)
"""A row holds those that it names as one bit each, so there is room for 63."""
_WITH_REEL = re.compile(r"(?:LQ[WPG]|G[QJCR]M)\w{10,}[A-Z#]")
_RATINGS = ("rated_current", "rated_voltage")
_POWERS_OF_TEN = {"pF": "e-12", "nF": "e-9", "nH": "e-9", "uH": "e-6", "µH": "e-6"}

LINKS = {
    "01005": ("RC0100JR-070RL", "C364372"),
    "0201": ("RC0201JR-070RL", "C106228"),
    "0402": ("RC0402JR-070RL", "C60485"),
    "0603": ("RC0603JR-070RL", "C95177"),
}
"""Yageo's 0 Ω resistors by package, with their LCSC numbers."""
LINK_RATED_A: dict[str, float] = {
    "01005": 0.5, "0201": 0.5, "0402": 1.0, "0603": 1.0, "0805": 2.0, "1206": 2.0, "1210": 2.0,
}  # fmt: skip
"""The most rms current through a 0 Ω link, by package: the rated current of Yageo's RC series as a jumper."""


class LibraryPart(NamedTuple):
    """One row of ``library.csv``, apart from its model."""

    entry: CatalogPart
    family: str
    construction: str
    is_seen: bool
    """Whether the whole number stands in a maker's library or a listing, rather than following the maker's rule."""
    is_from_datasheet: bool
    """Whether its model follows by a rule from listed figures or a sister family, and not from its maker's data."""
    spread: float
    """Its tolerance in H or F."""
    is_rating_assumed: bool = False
    """Whether the entry's rated current or voltage was not published for it, but taken from its neighbours."""

    @property
    def doubt(self) -> float:
        """How far its model's value may be from the truth, in H or F."""
        return DATASHEET_DOUBT_H if self.is_from_datasheet and self.entry.kind == "inductor" else 0.0


@cache
def _in_si(text: str) -> float:
    number, unit = text.split()
    return float(number + _POWERS_OF_TEN[unit])


def _part(row: dict[str, str]) -> LibraryPart:
    kind: Kind = "inductor" if row["value"].endswith("H") else "capacitor"
    is_share, value = row["tolerance"].endswith("%"), _in_si(row["value"])
    tolerance = Amount(float(row["tolerance"][:-1] + "e-2") if is_share else _in_si(row["tolerance"]), is_share)
    entry = CatalogPart(
        row["mpn"], kind, value, row["manufacturer"], tolerance, row["package"], library_mpn=row["mpn"],
        supplier="LCSC" if row["lcsc"] else "", supplier_pn=row["lcsc"],
        rated_current=float(row["rated_ma"] or 0) / 1000 or None, rated_voltage=float(row["rated_v"] or 0) or None,
    )  # fmt: skip
    is_seen, is_from_datasheet = row["mpn_seen"] == "yes", row["basis"] == "datasheet"
    return LibraryPart(entry, row["family"], row["construction"], is_seen, is_from_datasheet, tolerance.of(value))


def assumed_rating(value: float, known: Sequence[tuple[float, float]]) -> float:
    """Return a cautious rating for a value, from the (value, rating) pairs that are known in its family and size.

    It is the least of those at the same value, or else at the nearest values on either side. Ratings fall as values
    rise, so beyond the largest known value it falls in inverse proportion.
    """
    below = max((other for other, _ in known if other <= value), default=None)
    above = min((other for other, _ in known if other >= value), default=None)
    least = min(rating for other, rating in known if other in (below, above))
    if below and not above:
        return float(f"{least * below / value:.3g}")
    return least


def _with_assumed_ratings(parts: list[LibraryPart]) -> list[LibraryPart]:
    completed = list(parts)
    for field in _RATINGS:
        known = defaultdict(list)
        for part in parts:
            if rating := getattr(part.entry, field):
                known[part.family, part.entry.package].append((part.entry.value, rating))
        for index, part in enumerate(completed):
            neighbours = known[part.family, part.entry.package]
            if neighbours and getattr(part.entry, field) is None:
                assumed: dict[str, Any] = {field: assumed_rating(part.entry.value, neighbours)}
                completed[index] = part._replace(entry=replace(part.entry, **assumed), is_rating_assumed=True)
    return completed


@cache
def library() -> list[LibraryPart]:
    """Return every part, in the order of ``library.csv``."""
    return _with_assumed_ratings([_part(row) for row in library_rows()])


def has_assumed_rating(entry: CatalogPart) -> bool:
    """Whether a part of the library, or a catalog's part with its number, is held to an assumed rating."""
    index = find_in_library(entry.library_mpn)
    if index is None or not library()[index].is_rating_assumed:
        return False
    own = library()[index].entry
    return any(getattr(own, field) and getattr(own, field) == getattr(entry, field) for field in _RATINGS)


def library_item(index: int) -> int:
    """Convert an index in ``library()`` to the ``item`` of a PART record, or the reverse."""
    return NO_ITEM - 1 - index


def _stem(mpn: str) -> str:
    """Return what all the spellings of a part's number share.

    Murata's last letter names only the reel, and its listings write # there. Johanson has an old and a new number.
    """
    number = renumbered(mpn.strip())
    return number[:-1] if _WITH_REEL.fullmatch(number) else number


@cache
def _indices() -> dict[str, int]:
    """By stem and by whole number, since a few of Johanson's parts have a row under each of their numbers."""
    numbers = {row["mpn"]: index for index, row in enumerate(library_rows())}
    return {_stem(mpn): index for mpn, index in numbers.items()} | numbers


def find_in_library(mpn: str) -> int | None:
    """Return the index in ``library()`` of the part with this number, or None."""
    return _indices().get(mpn.strip().upper(), _indices().get(_stem(mpn)))


@cache
def family_kinds() -> dict[str, Kind]:
    return {part.family: part.entry.kind for part in library()}


@cache
def family_packages() -> dict[str, set[str]]:
    packages: dict[str, set[str]] = {name: set() for name in FAMILIES}
    for part in library():
        packages[part.family].add(part.entry.package)
    return packages


def resistor_number(ohm: float, package: str) -> str:
    """Return the number of Yageo's RC resistor of 1 % with this value; empty if that series has none.

    The series has every E24 and E96 value from 1 Ω to 1 MΩ, and its numbers follow one rule: RC0402FR-074K7L.
    """
    sold = np.concatenate([values_between(series, 1.0, 1e6) for series in ("E24", "E96")])
    if package not in LINKS or not np.isclose(sold, ohm, rtol=1e-9, atol=0).any():
        return ""
    scale, letter = next(each for each in ((1e6, "M"), (1e3, "K"), (1.0, "R")) if ohm >= each[0] * (1 - 1e-9))
    whole, _, decimals = f"{ohm / scale:.3g}".partition(".")
    return f"{LINKS[package][0][:6]}FR-07{whole}{letter}{decimals}L"
