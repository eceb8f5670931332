"""Which parts a port may use, and their complete models."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tbatch.model.arrays import Array, distinct
from tbatch.model.ladder import ABSENT
from tbatch.model.part import NO_ITEM, PartId, Parts, spread, unspecified
from tbatch.model.units import KINDS, Amount, Kind
from tbatch.parts import packages
from tbatch.parts.catalog import CatalogPart, as_parts
from tbatch.parts.eseries import SERIES, values_between
from tbatch.parts.model import Curve, resonating, self_resonance_hz

SOURCES = (*SERIES, "exact", "mmic", "catalog")
"""Arrays hold a row's ``parts`` as its index here."""
EXACT, MMIC, CATALOG = (SOURCES.index(name) for name in ("exact", "mmic", "catalog"))

DEFAULT_TOLERANCE = Amount(0.02, relative=True)
SERIES_RANGE: dict[Kind, tuple[float, float]] = {"inductor": (1e-9, 1e-3), "capacitor": (0.1e-12, 1e-6)}
MMIC_STEP: dict[Kind, float] = {"inductor": 0.01e-9, "capacitor": 0.005e-12}
MMIC_MAX: dict[Kind, float] = {"inductor": 100e-9, "capacitor": 100e-12}


_SLACK = 1e-9


def value_range(kind: Kind, part_spec: Array) -> tuple[Array, Array]:
    """The row's limits, within the package's, with the defaults of its source of parts."""
    code = np.where(part_spec["source"] == CATALOG, packages.NO_PACKAGE, part_spec["package"])
    if kind == "inductor":
        low, high = packages.figure(code, "l_min_h"), packages.figure(code, "l_max_h")
    else:
        high = packages.figure(code, "c_max_f")
        low = np.where(np.isnan(high), np.nan, packages.C_MIN_F)
    low, high = np.fmax(low, part_spec["low"]), np.fmin(high, part_spec["high"])
    in_series = part_spec["source"] < EXACT
    # A series has no smallest value, so a limit of 0 stops two decades below the default.
    low = np.where(in_series & (low < SERIES_RANGE[kind][0] / 100), SERIES_RANGE[kind][0] / 100, low)
    default_high = np.select([in_series, part_spec["source"] == MMIC], [SERIES_RANGE[kind][1], MMIC_MAX[kind]], np.inf)
    return _first_known(low, np.where(in_series, SERIES_RANGE[kind][0], 0.0)), _first_known(high, default_high)


def complete(kind: Kind, own: Array, part_spec: Array) -> Array:
    """Fill in each part's model: its own figures first, then the row's, then its package's."""
    parts: Array = np.broadcast_to(own, np.broadcast_shapes(own.shape, part_spec.shape)).copy()
    parts["kind"], placed = KINDS.index(kind), parts["value"] > 0
    value = np.where(placed, parts["value"], 1.0)
    code = np.where(parts["package"] == packages.NO_PACKAGE, part_spec["package"], parts["package"])
    parts["package"] = code
    parts["relative"] = np.where(
        np.isnan(parts["tolerance"]), np.isnan(part_spec["tolerance"]) | (part_spec["relative"] > 0), parts["relative"]
    )
    parts["tolerance"] = _first_known(parts["tolerance"], part_spec["tolerance"], DEFAULT_TOLERANCE.size)

    lossless_w = 2 * np.pi * part_spec["freq_hz"] * value
    if kind == "inductor":
        series_ohm = _first_known(
            parts["series_ohm"], np.where(np.isnan(parts["skin_ohm"]), lossless_w / part_spec["q"], np.nan)
        )
        typical_ohm = np.where(np.isnan(series_ohm), packages.inductor_skin_ohm(code, value), 0.0)
        parts["series_ohm"], parts["skin_ohm"] = series_ohm, _first_known(parts["skin_ohm"], typical_ohm)
        typical_parasitic = resonating(value, packages.inductor_srf_hz(code, value))
    else:
        asked_ohm = 1 / (lossless_w * part_spec["q"])
        parts["esr_ohm"] = _first_known(parts["esr_ohm"], asked_ohm, packages.capacitor_esr_ohm(code, value))
        typical_parasitic = packages.figure(code, "esl_h")
    parts["parasitic"] = _first_known(parts["parasitic"], typical_parasitic)
    for field in ("series_ohm", "skin_ohm", "esr_ohm", "parasitic"):
        parts[field] = np.where(placed & ~np.isnan(parts[field]), parts[field], 0.0)
    parts["rated_hz"] = np.fmin(parts["rated_hz"], self_resonance_hz(parts))
    return parts


def _first_known(*choices: Array | float) -> Array:
    known = np.asarray(choices[-1])
    for choice in choices[-2::-1]:
        known = np.where(np.isnan(choice), known, choice)
    return known


@dataclass(frozen=True)
class Stock:
    """The catalog, if there is one, and the parts that cannot be had."""

    catalog: tuple[CatalogPart, ...] = ()
    bans: frozenset[PartId] = frozenset()

    @cached_property
    def curves(self) -> dict[int, Curve]:
        return {item: Curve(entry.kind, entry.s2p) for item, entry in enumerate(self.catalog) if entry.s2p}

    @cached_property
    def _catalog_parts(self) -> Array:
        return as_parts(self.catalog)

    @cached_property
    def _catalog_by_kind(self) -> dict[Kind, Array]:
        return {kind: self._cheapest_of_each(kind) for kind in KINDS}

    def _cheapest_of_each(self, kind: Kind) -> Array:
        """One of each set of electrically equal parts: the cheapest, then the first by part number."""

        def preference(item: int) -> tuple[float, str, str]:
            entry = self.catalog[item]
            return math.inf if entry.unit_price is None else entry.unit_price, entry.mpn, entry.manufacturer

        banned = {ban.item for ban in self.bans}
        items = [item for item, entry in enumerate(self.catalog) if entry.kind == kind and item not in banned]
        parts = self._catalog_parts[np.array(sorted(items, key=preference), int)]
        electrical = parts.copy()
        electrical["price"] = 0
        electrical["item"] = np.where(np.isin(parts["item"], list(self.curves)), parts["item"], NO_ITEM)
        return np.asarray(parts[np.sort(distinct(electrical)[0])])

    def offered(self, kind: Kind, part_spec: Array) -> Array:
        """Every part that some of these rows may use, and "left out". The rows share one listed source."""
        if part_spec["source"][0] == CATALOG:
            parts = self._catalog_by_kind[kind]
        else:
            low, high = value_range(kind, part_spec)
            parts = unspecified(values_between(SOURCES[part_spec["source"][0]], low.min(), high.max()))
        return np.concatenate([unspecified(np.zeros(1)), parts])

    def allows(self, kind: Kind, parts: Array, part_spec: Array) -> Array:
        """Which completed parts a row may use. Leaving one out is always allowed."""
        low, high = value_range(kind, part_spec)
        value = parts["value"]
        allowed = (value >= low * (1 - _SLACK)) & (value <= high * (1 + _SLACK))
        allowed &= parts["rated_hz"] > part_spec["freq_hz"]
        allowed &= (part_spec["package"] == packages.NO_PACKAGE) | (parts["package"] == part_spec["package"])
        # A catalog part has the tolerance that it has, so the row's acts as a ceiling.
        allowed &= ~(
            spread(parts) > part_spec["tolerance"] * np.where(part_spec["relative"], value, 1.0) * (1 + _SLACK)
        )
        for ban in self.bans:
            if ban.kind == kind and ban.item == NO_ITEM:
                allowed &= ~(_is_generic(parts, ban) & (part_spec["source"] != MMIC))
        return np.asarray(allowed | (value == 0))

    def own_figures(self, ids: Sequence[PartId | None]) -> Array:
        """PART records for named parts, ready for ``complete``. None is left out."""
        parts = unspecified(np.zeros(len(ids)))
        for index, part in enumerate(ids):
            if part is not None:
                if part.item != NO_ITEM:
                    parts[index] = self._catalog_parts[part.item]
                parts["value"][index] = part.value
                parts["package"][index] = packages.package_code(part.package)
                parts["tolerance"][index], parts["relative"][index] = part.tolerance
        return parts

    def identify(self, networks: Array) -> list[Parts]:
        """The names of each network's completed parts."""
        flat = networks.ravel()
        first, inverse = distinct(flat)
        fields = flat[["kind", "value", "tolerance", "relative", "package", "item"]][first].tolist()
        ids = np.empty(len(first), object)
        for at, (kind, value, size, relative, code, item) in enumerate(fields):
            if value > 0:
                tolerance, package = Amount(size, bool(relative)), self._package(code, item)
                ids[at] = PartId(KINDS[kind], float(f"{value:.9g}"), tolerance, package, item)
        lengths = (networks["connection"] != ABSENT).sum(axis=1).tolist()
        rows = ids[inverse].reshape(networks.shape).tolist()
        return [tuple(row[:length]) for row, length in zip(rows, lengths, strict=True)]

    def _package(self, code: int, item: int) -> str:
        return self.catalog[item].package if code == packages.OTHER_PACKAGE else packages.PACKAGE_NAMES[code]


def _is_generic(parts: Array, part: PartId) -> Array:
    return np.asarray(
        np.isclose(parts["value"], part.value, rtol=_SLACK, atol=0)
        & np.isclose(parts["tolerance"], part.tolerance.size, rtol=_SLACK, atol=0)
        & (parts["relative"] == part.tolerance.relative)
        & (parts["package"] == packages.package_code(part.package))
        & (parts["item"] == NO_ITEM)
    )
