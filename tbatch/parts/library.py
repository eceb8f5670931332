"""The real parts that tbatch ships. docs/library.md gives their origin."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.part import NO_ITEM
from tbatch.model.units import Amount, Kind
from tbatch.parts.datasheets import CatalogPart
from tbatch.parts.eseries import values_between
from tbatch.parts.fits import library_rows

FAMILIES = (
    *("LQW15AN", "LQP15MN", "LQP02TQ", "0402DC", "0402CS", "0603CS", "0603CT", "WE-KI", "WE-KI_HC", "WE-MK", "WE-TCI"),
    *("GQM15", "GJM02", "GCM15", "WCAP-CSRF", "WCAP-CSGP"),
)
_USUAL = {
    "01005": ("LQP02TQ", "GJM02"),
    "0201": ("WE-MK", "WE-TCI", "WCAP-CSRF", "WCAP-CSGP"),
    "0402": ("LQW15AN", "LQP15MN", "GQM15", "GCM15"),
    "0603": ("0603CS", "WCAP-CSGP"),
}
"""The default set, by package. Würth's inductor models are the least sure, and serve only where no other does."""
_LARGEST_USUAL_0603_H = 390e-9
_RATINGS = ("rated_current", "rated_voltage")
_POWERS_OF_TEN = {"pF": "e-12", "nF": "e-9", "nH": "e-9", "uH": "e-6", "µH": "e-6"}

TIGHTER_COST_DB = 0.01
"""The loss that a part must save to be chosen over the same value in the next looser tolerance."""
UNSEEN_COST_DB = 0.02
"""The loss that a part must save if its number was not seen in any listing."""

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
    is_usual: bool
    """Whether it is in the default set, from which a row that names no family chooses."""
    is_rating_assumed: bool = False
    """Whether the entry's rated current or voltage was not published for it, but taken from its neighbours."""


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
    fills_a_gap = (row["family"], row["package"]) == ("WE-KI", "0603") and value > _LARGEST_USUAL_0603_H
    is_usual = row["family"] in _USUAL[row["package"]] or fills_a_gap
    return LibraryPart(entry, row["family"], row["construction"], row["mpn_seen"] == "yes", is_usual)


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
    """Return a number without Murata's last letter, which names only the reel. Its listings write # there."""
    number = mpn.strip().upper()
    return number[:-1] if re.fullmatch(r"(?:LQ[WP]|G[QJC]M)\w{10,}[A-Z#]", number) else number


@cache
def _indices() -> dict[str, int]:
    return {_stem(part.entry.mpn): index for index, part in enumerate(library())}


def find_in_library(mpn: str) -> int | None:
    """Return the index in ``library()`` of the part with this number, or None."""
    return _indices().get(_stem(mpn))


@cache
def family_kinds() -> dict[str, Kind]:
    return {part.family: part.entry.kind for part in library()}


@cache
def family_packages() -> dict[str, set[str]]:
    return {name: {part.entry.package for part in library() if part.family == name} for name in FAMILIES}


@cache
def library_facts() -> dict[str, Array]:
    """Return what the choice of a part rests on besides its model, as arrays indexed by a PART record's ``fit``.

    ``family_bit`` has one bit for each of FAMILIES, ``is_usual`` marks the default set, and ``cost_db`` is the loss
    that the part must save to be chosen. Index 0 stands for a part that is not in the library.
    """
    parts, grades = library(), defaultdict(set)
    for part in parts:
        grades[part.family, part.entry.package, part.entry.value].add(_spread(part.entry))

    def cost_db(part: LibraryPart) -> float:
        spreads = grades[part.family, part.entry.package, part.entry.value]
        looser = [spread for spread in spreads if spread > _spread(part.entry)]
        return TIGHTER_COST_DB * len(looser) + (0.0 if part.is_seen else UNSEEN_COST_DB)

    return {
        "family_bit": np.array([0, *(1 << FAMILIES.index(part.family) for part in parts)]),
        "is_usual": np.array([False, *(part.is_usual for part in parts)]),
        "cost_db": np.array([0.0, *map(cost_db, parts)]),
    }


def _spread(entry: CatalogPart) -> float:
    """Return a part's tolerance in H or F."""
    assert entry.tolerance
    return entry.tolerance.of(entry.value)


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
