"""Which of the library's parts a row takes when it names no family, and which part a fixed value takes.

A row that names no family has its package's *default families*. A fixed value may be any of their parts. A search
takes longer with every option, so it tries only the *default set*: the best of those parts at each value.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from tbatch.model.arrays import Array, Floats, Mask
from tbatch.model.part import PartRecords, is_kind, spread
from tbatch.model.port import PartSpecs
from tbatch.model.units import Kind
from tbatch.parts.library import FAMILIES, LibraryPart, library
from tbatch.parts.model import doubt
from tbatch.parts.packages import package_code
from tbatch.parts.sources import LIBRARY

DEFAULT_FAMILIES = {
    "01005": ("LQP02TQ", "GJM02"),
    "0201": ("LQP03HQ", "LQP03TN", "WE-TCI", "WE-MK", "GJM03", "GRM03", "WCAP-CSRF", "WCAP-CSGP"),
    "0402": ("LQW15AN", "LQG15HS", "LQP15MN", "GJM15", "GRM15", "GCM15", "GQM15"),
    "0603": ("0603CS", "LQW18AN", "WE-KI", "GQM18", "GRM18", "WCAP-CSGP"),
}
"""By package, the inductors and then the capacitors, each from the most preferred down."""
_LAST_RESORTS = ("LQP15MN", "WE-TCI", "WE-MK", "WE-KI")
"""LQP15MN looks discontinued, and Würth's inductor models are the least sure."""
_LATER_DEFAULTS = ("LQP03HQ", "LQP03TN", "LQG15HS", "LQW18AN", "GJM03", "GJM15", "GQM18", "GRM03", "GRM15", "GRM18")
"""The default families that the first release did not have."""
_GAP = 0.1
"""A part that is harder to buy joins the default set only if no easier one is within this share of its value."""

ORDERABLE, SEEN, LAST_RESORT = range(3)
"""How hard a part is to buy. An orderable one has a distributor's number."""
TIGHTER_COST_DB = 0.01
"""The loss that a part must save to be chosen over the same value in the next looser tolerance."""
UNNUMBERED_COST_DB, UNSEEN_COST_DB = 0.01, 0.02
"""The loss that a part must save if it has no distributor's number, or else if it was not seen in any listing."""

_USUAL_SHARE, _LOOSE_SHARE = 0.02, 0.05
_USUAL_STEP: dict[Kind, float] = {"inductor": 0.1e-9, "capacitor": 0.1e-12}
_DC_BLOCK_OHM = 4.0
"""A capacitor of less reactance is a DC block or a bypass: 5 % of it is no more than 0.2 Ω."""
_SLACK = 1 + 1e-9


def hardship(part: LibraryPart) -> int:
    """Return ORDERABLE, SEEN or LAST_RESORT."""
    if not part.is_seen or part.family in _LAST_RESORTS:
        return LAST_RESORT
    return ORDERABLE if part.entry.supplier_pn else SEEN


def family_rank(part: LibraryPart) -> float:
    """Return the place of a part's family among its package's default families; infinity if it is not one of them."""
    families = DEFAULT_FAMILIES[part.entry.package]
    return families.index(part.family) if part.family in families else math.inf


def family_bits(names: Iterable[str]) -> int:
    """Return these families as a PART_SPEC record holds them."""
    return sum(1 << FAMILIES.index(name) for name in names)


def with_last_resorts(packages: Iterable[str]) -> int:
    """Return the inductor families of a second search: each package's first, and its last resorts, whose steps and
    tolerances are finer.
    """
    own = [DEFAULT_FAMILIES[package] for package in packages]
    return family_bits({name for families in own for name in families if name in (families[0], *_LAST_RESORTS)})


@cache
def library_facts() -> dict[str, Array]:
    """Return what the choice of a part rests on besides its model, as arrays indexed by a PART record's ``fit``.

    ``family_bit`` has one bit for each of FAMILIES and ``package_bit`` one for each package code. ``cost_db`` is the
    loss that the part must save to be chosen. Index 0 stands for a part that is not in the library.
    """
    parts, grades = library(), defaultdict(set)
    for part in parts:
        grades[part.family, part.entry.package, part.entry.value].add(part.spread)

    def cost_db(part: LibraryPart) -> float:
        looser = sum(each > part.spread * _SLACK for each in grades[part.family, part.entry.package, part.entry.value])
        to_buy_db = 0.0 if part.entry.supplier_pn else UNNUMBERED_COST_DB if part.is_seen else UNSEEN_COST_DB
        return TIGHTER_COST_DB * looser + to_buy_db

    return {
        "kind": np.array(["", *(part.entry.kind for part in parts)]),
        "family_bit": np.array([0, *(family_bits([part.family]) for part in parts)], np.int64),
        "package_bit": np.array([0, *(1 << package_code(part.entry.package) for part in parts)]),
        "family_rank": np.array([math.inf, *map(family_rank, parts)]),
        "hardship": np.array([ORDERABLE, *map(hardship, parts)]),
        "cost_db": np.array([0.0, *map(cost_db, parts)]),
    }


class DefaultSet(NamedTuple):
    """Masks that are indexed by a PART record's ``fit``."""

    has_part: Mask
    has_looser_twin: Mask
    """Whether the set also has the part's value in a looser tolerance."""


@lru_cache(maxsize=16)
def default_set(banned: frozenset[int] = frozenset()) -> DefaultSet:
    """Return the parts that a search tries. Where one's ``fit`` is ``banned``, the next best takes its place.

    Each value comes from the parts that are the easiest to buy, in the few tolerances that ``_grades`` keeps.
    """
    facts, by_value = library_facts(), defaultdict(list)
    for fit in np.flatnonzero(np.isfinite(facts["family_rank"])).tolist():
        if fit not in banned:
            part = library()[fit - 1]
            by_value[hardship(part), part.entry.package, part.entry.kind, part.entry.value].append(fit)
    chosen = DefaultSet(*np.zeros((2, len(library()) + 1), bool))
    values: dict[tuple[str, Kind], list[float]] = defaultdict(list)
    for level in (ORDERABLE, SEEN, LAST_RESORT):
        easier = defaultdict(list, {key: sorted(each) for key, each in values.items()})
        for (own_level, package, kind, value), fits in by_value.items():
            if own_level == level and not _has_near(easier[package, kind], value):
                values[package, kind].append(value)
                grades = _grades({fit: library()[fit - 1] for fit in fits})
                chosen.has_part[grades], chosen.has_looser_twin[grades[:-1]] = True, True
    return chosen


def _has_near(rising: list[float], value: float) -> bool:
    at = bisect_left(rising, value * (1 - _GAP) / _SLACK)
    return at < len(rising) and rising[at] <= value * (1 + _GAP) * _SLACK


def _grades(parts: dict[int, LibraryPart]) -> list[int]:
    """Return the ``fit`` of those parts of one value that are worth a search's time, from the tightest up.

    They are the first family's tightest part, its loosest within 5 % or 0.1 nH or pF, and a later family's if that is
    tighter still. Doubt counts as tolerance. Among equals the maker's model wins, and then the higher rating.
    """

    def unsure(fit: int) -> float:
        return round((parts[fit].spread + parts[fit].doubt) / parts[fit].entry.value, 9)

    def merit(fit: int) -> tuple[float, bool, float]:
        part = parts[fit]
        return family_rank(part), part.is_from_datasheet, -(part.entry.rated_current or part.entry.rated_voltage or 0)

    best_first = sorted(parts, key=merit)
    first = parts[best_first[0]]
    own = [fit for fit in best_first if parts[fit].family == first.family]
    most = max(_LOOSE_SHARE, _USUAL_STEP[first.entry.kind] / first.entry.value) * _SLACK
    tightest = min(own, key=unsure)
    loosest = max((fit for fit in own if unsure(fit) <= most), key=unsure, default=tightest)
    return sorted({min(best_first, key=unsure), tightest, loosest}, key=unsure)


def is_dc_block(parts: PartRecords, freq_hz: Floats) -> Mask:
    """Return which parts are capacitors so large that their tolerance hardly shows: DC blocks and bypasses."""
    return np.asarray(is_kind(parts, "capacitor") & (2 * np.pi * freq_hz * parts["value"] * _DC_BLOCK_OHM > 1))


Preference = Callable[[Kind, PartRecords, PartSpecs, Floats], list[Array]]
"""From completed parts of one value, their row and each one's 1/Q: the keys that sort them, the weightiest first."""


def most_sensible(kind: Kind, parts: PartRecords, part_spec: PartSpecs, loss: Floats) -> list[Array]:
    """The ``Preference`` for a fixed value.

    A sensible part is easy to buy and has the usual tolerance: 2 %, or 0.1 nH or pF. Among those it is the least lossy,
    and then the loosest. A DC block or a bypass need only be within 5 %, and is the loosest first.
    """
    is_block, unsure = is_dc_block(parts, part_spec["freq_hz"]), spread(parts) + doubt(parts)
    usual = np.maximum(np.where(is_block, _LOOSE_SHARE, _USUAL_SHARE) * parts["value"], _USUAL_STEP[kind])
    tolerance = [np.maximum(unsure, usual * _SLACK), -unsure * is_block]
    if part_spec["source"][0] != LIBRARY:
        return [*tolerance, loss, -unsure]
    facts = {name: fact[parts["fit"]] for name, fact in library_facts().items()}
    return [facts["hardship"], *tolerance, facts["family_rank"], loss, -unsure, facts["cost_db"]]


def tightest_of_first_release(kind: Kind, parts: PartRecords, part_spec: PartSpecs, loss: Floats) -> list[Array]:
    """The ``Preference`` of the first release, from its families.

    A load that was measured through fitted values rests on their models, so a saved design must go on using them.
    """
    is_default = (part_spec["source"] == LIBRARY) & (part_spec["families"] == 0)
    family_bit = library_facts()["family_bit"][parts["fit"]] * is_default
    return [family_bit & family_bits(_LATER_DEFAULTS) > 0, family_bit == family_bits(["WE-KI"]), spread(parts), loss]
