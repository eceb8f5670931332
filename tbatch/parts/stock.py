"""Which parts a port may use, and what is known of each."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tbatch.model.arrays import Floats, Indices, Mask, distinct, joined
from tbatch.model.ladder import Ladder, Slot, same_positions
from tbatch.model.part import (
    NO_ITEM,
    Networks,
    PartId,
    PartRecords,
    Parts,
    is_kind,
    is_line,
    slot_counts,
    spread,
    unspecified,
)
from tbatch.model.port import PartSpecs
from tbatch.model.units import KINDS, LC_KINDS, Amount, Kind
from tbatch.parts import packages
from tbatch.parts.datasheets import CatalogPart, as_parts
from tbatch.parts.eseries import values_between
from tbatch.parts.fits import fits
from tbatch.parts.library import find_in_library, library, library_item
from tbatch.parts.model import Curve, immittance
from tbatch.parts.preference import (
    DefaultSet,
    Preference,
    default_set,
    is_dc_block,
    library_facts,
    most_sensible,
    tightest_of_first_release,
)
from tbatch.parts.sources import (
    CATALOG,
    CELLS,
    LIBRARY,
    RESISTOR_RANGE_OHM,
    SOURCES,
    complete,
    is_on_chip,
    is_tuned,
    value_range,
)

BASES = ("ideal", "estimated", "datasheet", "maker")

_SLACK = 1e-9


@dataclass(frozen=True)
class Stock:
    """The catalog, if there is one, and the parts that cannot be had."""

    catalog: tuple[CatalogPart, ...] = ()
    bans: frozenset[PartId] = frozenset()

    @cached_property
    def curves(self) -> dict[int, Curve]:
        return {item: entry.curve for item, entry in enumerate(self.catalog) if entry.curve}

    @cached_property
    def _listed(self) -> dict[Hashable, PartRecords]:
        return {}

    @cached_property
    def _banned_fits(self) -> frozenset[int]:
        return frozenset(library_item(ban.item) + 1 for ban in self.bans if ban.item < NO_ITEM)

    @property
    def _default_set(self) -> DefaultSet:
        return default_set(self._banned_fits)

    @cached_property
    def has_catalog(self) -> bool:
        return any(entry.is_listed for entry in self.catalog)

    @cached_property
    def has_two_ports(self) -> bool:
        return any(entry.s2p_shunt or entry.c_shunt for entry in self.catalog)

    def entry(self, item: int) -> CatalogPart:
        return self.catalog[item] if item > NO_ITEM else library()[library_item(item)].entry

    def find(self, mpn: str) -> int | None:
        """Return the item with this part number: the catalog's, or else the library's."""
        if (item := self._items.get(mpn.casefold())) is not None:
            return item
        return None if (index := find_in_library(mpn)) is None else library_item(index)

    @cached_property
    def _items(self) -> dict[str, int]:
        return {entry.mpn.casefold(): item for item, entry in reversed(list(enumerate(self.catalog)))}

    def of_items(self, items: Indices, fact: Callable[[CatalogPart], float | None], default: float) -> Floats:
        """Return one fact about each of these parts; ``default`` where it is not known."""
        each, inverse = np.unique(items, return_inverse=True)
        facts = [default if item == NO_ITEM else fact(self.entry(item)) or default for item in each.tolist()]
        return np.array(facts, float)[inverse].reshape(items.shape)

    def data_ends_hz(self, parts: PartRecords) -> Floats:
        """Return the top of the range that each part's measured or fitted model covers."""
        ends_hz = np.full(parts.shape, np.inf)
        if self.curves:
            ends_hz = self.of_items(parts["item"], lambda entry: entry.s2p.freq_hz[-1] if entry.s2p else None, np.inf)
        return (
            np.where(parts["fit"] > 0, fits()["f_max_ghz"][parts["fit"]] * 1e9, ends_hz)
            if parts["fit"].any()
            else ends_hz
        )

    def lacks(self, parts: PartRecords) -> dict[str, Mask]:
        """Return which completed parts are simulated with no loss, and which with no self-resonance."""
        is_formula = (
            (parts["value"] > 0)
            & (parts["kind"] < len(LC_KINDS))
            & (parts["fit"] == 0)
            & ~np.isin(parts["item"], list(self.curves))
        )
        return {
            "loss": is_formula & (parts["series_ohm"] + parts["skin_ohm"] + parts["esr_ohm"] == 0),
            "self-resonance": is_formula & (parts["parasitic"] == 0),
        }

    def lacks_data(self, parts: PartRecords) -> Mask:
        """Return which completed parts look better than they are, because their loss or resonance is not known."""
        return np.asarray(np.any([*self.lacks(parts).values()], axis=0))

    def basis(self, parts: PartRecords) -> Indices:
        """Return each part's index in BASES. A line, or a part that is left out, does not weaken a network."""
        is_ideal = self.lacks(parts)["loss"] | (is_kind(parts, "resistor") & (parts["parasitic"] == 0))
        is_sure = (
            (parts["value"] == 0) | is_line(parts) | (parts["fit"] > 0) | np.isin(parts["item"], list(self.curves))
        )
        is_derived = fits()["from_datasheet"][parts["fit"]] > 0 if parts["fit"].any() else np.zeros(parts.shape, bool)
        bases = [BASES.index(name) for name in ("datasheet", "maker", "ideal")]
        return np.select([is_derived & (parts["value"] > 0), is_sure, is_ideal], bases, BASES.index("estimated"))

    @cached_property
    def _catalog_parts(self) -> dict[bool, PartRecords]:
        """The catalog as PART records: under False as bought parts, and under True as on-chip cells."""
        return {as_cells: as_parts(self.catalog, as_cells=as_cells) for as_cells in (False, True)}

    def _cheapest_of_each(self, kind: Kind, source: int) -> PartRecords:
        """Return one of each set of electrically equal parts: the cheapest, then the first by part number."""

        def preference(item: int) -> tuple[float, str, str]:
            entry = self.catalog[item]
            return math.inf if entry.unit_price is None else entry.unit_price, entry.mpn, entry.manufacturer

        banned = {ban.item for ban in self.bans} | {item for item, one in enumerate(self.catalog) if one.stock == 0}
        items = [item for item, entry in enumerate(self.catalog) if entry.kind == kind and item not in banned]
        parts = self._catalog_parts[source == CELLS][np.array(sorted(items, key=preference), int)]
        electrical = parts.copy()
        electrical["price"] = 0
        # Parts that differ in a curve, a rating or an area are not equal.
        facts = ((entry.s2p, entry.rated_current, entry.rated_voltage, entry.area) for entry in self.catalog)
        numbers: dict[object, int] = {}
        electrical["item"] = np.array([numbers.setdefault(each, len(numbers)) for each in facts], int)[parts["item"]]
        return np.asarray(parts[np.sort(distinct(electrical)[0])])

    def _shipped(self, kind: Kind, part_spec: PartSpecs, *, is_fixed: bool) -> PartRecords:
        """Return the library's parts in these rows' packages and families, for a search or for a fixed value."""
        sizes = np.where(part_spec["package"] == packages.NO_PACKAGE, -1, 1 << part_spec["package"])
        package_bits = int(np.bitwise_or.reduce(sizes | part_spec["more_packages"], axis=None))
        family_bits, has_default = (
            int(np.bitwise_or.reduce(part_spec["families"], axis=None)),
            0 in part_spec["families"],
        )
        if (key := (kind, package_bits, family_bits, has_default, is_fixed)) not in self._listed:
            facts = library_facts()
            is_default = np.isfinite(facts["family_rank"]) if is_fixed else self._default_set.has_part
            is_wanted = (facts["family_bit"] & family_bits > 0) | (is_default & has_default)
            is_wanted &= (facts["kind"] == kind) & (facts["package_bit"] & package_bits > 0)
            is_wanted[list(self._banned_fits)] = False
            self._listed[key] = _library_parts(np.flatnonzero(is_wanted[1:]))
        return self._listed[key]

    def offered(self, kind: Kind, part_spec: PartSpecs, *, is_fixed: bool = False) -> PartRecords:
        """Return every part that some of these rows may use, and "left out". The rows share one listed source.

        The library offers more parts for a value that ``is_fixed`` than for a search.
        """
        if kind == "resistor":
            parts = unspecified(values_between("E24", *RESISTOR_RANGE_OHM))
        elif (source := int(part_spec["source"][0])) == LIBRARY:
            parts = self._shipped(kind, part_spec, is_fixed=is_fixed)
        elif source >= CATALOG:
            if (kind, source) not in self._listed:
                self._listed[kind, source] = self._cheapest_of_each(kind, source)
            parts = self._listed[kind, source]
        else:
            low, high = value_range(kind, part_spec)
            parts = unspecified(values_between(SOURCES[source], low.min(), high.max()))
        return joined([unspecified(np.zeros(1)), parts])

    def allows(self, kind: Kind, parts: PartRecords, part_spec: PartSpecs) -> Mask:
        """Return which completed parts a row may choose from. Leaving one out is always allowed."""
        low, high = value_range(kind, part_spec)
        value = parts["value"]
        allowed = (value >= low * (1 - _SLACK)) & (value <= high * (1 + _SLACK))
        allowed &= parts["rated_hz"] > part_spec["freq_hz"]
        if part_spec["needs_data"].any():
            allowed &= ~(self.lacks_data(parts) & (part_spec["needs_data"] > 0))
        if kind in LC_KINDS and (is_default := (part_spec["source"] == LIBRARY) & (part_spec["families"] == 0)).any():
            # The rule would pay for a tighter DC block to gain a hair of margin, so only a row's ceiling asks for one.
            is_needless = self._default_set.has_looser_twin[parts["fit"]] & is_dc_block(parts, part_spec["freq_hz"])
            is_needless &= np.isnan(part_spec["tolerance"])
            allowed &= ~is_default | (self._default_set.has_part[parts["fit"]] & ~is_needless)
        return np.asarray(allowed & self._suits(kind, parts, part_spec) | (value == 0))

    def allowed(self, kind: Kind, part_spec: PartSpecs) -> PartRecords:
        """Return the completed parts that one row may choose from, in rising order of value."""
        parts = complete(kind, self.offered(kind, part_spec)[1:], part_spec)
        parts = parts[self.allows(kind, parts, part_spec)]
        return np.asarray(parts[np.lexsort((spread(parts), parts["value"]))])

    def _suits(self, kind: Kind, parts: PartRecords, part_spec: PartSpecs) -> Mask:
        """Return which parts have the row's package, family and tolerance, and can be had.

        Fixed values need this too.
        """
        suits = (part_spec["package"] == packages.NO_PACKAGE) | (parts["package"] == part_spec["package"])
        suits |= part_spec["more_packages"] >> parts["package"] & 1 > 0
        suits &= self.data_ends_hz(parts) * (1 + _SLACK) >= part_spec["freq_hz"]
        # A listed part has the tolerance that it has, so the row's acts as a ceiling.
        ceiling = part_spec["tolerance"] * np.where(part_spec["relative"], parts["value"], 1.0)
        suits &= ~(spread(parts) > ceiling * (1 + _SLACK)) | is_line(parts)
        if kind in LC_KINDS and (part_spec["families"].any() or (part_spec["source"] == LIBRARY).any()):
            is_named = library_facts()["family_bit"][parts["fit"]] & part_spec["families"] > 0
            is_default = np.isfinite(library_facts()["family_rank"][parts["fit"]]) | (part_spec["source"] != LIBRARY)
            suits &= np.where(part_spec["families"] > 0, is_named, is_default)
        if self.bans:
            suits &= ~(self._is_banned_generic(kind, parts) & ~is_on_chip(part_spec["source"]))
        return np.asarray(suits)

    @cached_property
    def _generic_bans(self) -> dict[Kind, PartRecords]:
        """The banned parts that have no number, by kind, in rising order of value."""
        generic = sorted((ban for ban in self.bans if ban.item == NO_ITEM), key=lambda ban: ban.value)
        return {kind: self.own_figures([ban for ban in generic if ban.kind == kind], as_cells=False) for kind in KINDS}

    def _is_banned_generic(self, kind: Kind, parts: PartRecords) -> Mask:
        bans, is_banned = self._generic_bans[kind], np.zeros(parts.shape, bool)
        at, stop = (bans["value"].searchsorted(parts["value"] * (1 + side * _SLACK)) for side in (-1, 1))
        # Each turn compares every part with one more ban of its value.
        while (has_more := at < stop).any():
            own = {name: bans[name][at[has_more]] for name in ("tolerance", "relative", "package")}
            is_banned[has_more] |= (
                (np.abs(parts["tolerance"][has_more] - own["tolerance"]) <= _SLACK * own["tolerance"])
                & (parts["relative"][has_more] == own["relative"])
                & (parts["package"][has_more] == own["package"])
            )
            at = at + 1
        return np.asarray(is_banned & (parts["item"] == NO_ITEM))

    def suits(self, slot: Slot, part: PartId | None) -> bool:
        """Say whether a part, or its absence, agrees with what the spec fixes in a slot."""
        if slot.fixed is None:
            return part is not None or slot.may_be_left_out
        if isinstance(slot.fixed, str):
            return part is not None and part.item == self.find(slot.fixed)
        return math.isclose(slot.fixed, part.value if part else 0, rel_tol=1e-6)

    def agrees(self, ladder: Ladder, shape: Ladder, parts: Parts) -> bool:
        """Say whether a network of this shape, with these parts, is one that a stated ladder allows."""
        return same_positions(ladder, shape) and all(
            self.suits(slot, part) and (part is None or (own.kind in slot.kinds and own.z_ohm == slot.z_ohm))
            for slot, own, part in zip(ladder, shape, parts, strict=False)
        )

    def fixed_part(self, slot: Slot, part_spec: PartSpecs, preference: Preference = most_sensible) -> PartRecords:
        """Return the part for a slot whose value or number is given, for one row; an empty array if there is none.

        Of several listed parts of the value, it is the first by ``preference`` among those whose loss is known.
        """
        kind, fixed = slot.usual_kind, slot.fixed
        if isinstance(fixed, str):
            item = self.find(fixed)
            items = [] if item is None or any(ban.item == item for ban in self.bans) else [item]
            return self._own(np.array(items, int), as_cells=part_spec["source"][0] == CELLS)
        if not fixed:
            return unspecified(np.zeros(1))
        own = unspecified(np.array([fixed]))
        if kind not in LC_KINDS:
            return np.asarray(own[self._suits(kind, complete(kind, own, part_spec), part_spec)])
        if part_spec["source"][0] >= CATALOG and not is_tuned(part_spec)[0]:
            own = self.offered(kind, part_spec, is_fixed=True)
            own = own[np.isclose(own["value"], fixed, rtol=1e-6, atol=0)]
        parts = complete(kind, own, part_spec)
        w = immittance(parts, part_spec["freq_hz"], 0.0, self.curves)
        keys = preference(kind, parts, part_spec, w.real / np.abs(w))
        order = np.lexsort((*reversed(keys), self.lacks(parts)["loss"]))
        best = np.asarray(own[order[self._suits(kind, parts, part_spec)[order]][:1]])
        return best if len(best) else self._fitted_estimate(kind, fixed, int(part_spec["package"][0]))

    def _fitted_estimate(self, kind: Kind, value: float, package: int) -> PartRecords:
        """Return the estimate of a layout's part that is known only by its value; an empty array if there is none."""
        items = [
            item
            for item, entry in enumerate(self.catalog)
            if entry.is_fitted and not entry.mpn and (entry.kind, entry.value) == (kind, value)
            if packages.package_code(entry.package) == package and all(ban.item != item for ban in self.bans)
        ]
        return self._own(np.array(items[:1], int), as_cells=False)

    def as_first_fitted(self, slot: Slot, part_spec: PartSpecs) -> Slot:
        """Return the slot with the number of the listed part that the first release took for its value, if any."""
        for item in self.fixed_part(slot, part_spec, tightest_of_first_release)["item"].tolist():
            if item != NO_ITEM and self.find(mpn := self.entry(item).mpn) == item:
                return slot._replace(fixed=mpn)
        return slot

    def _own(self, items: Indices, *, as_cells: bool) -> PartRecords:
        own = unspecified(np.zeros(len(items)))
        if (is_listed := items > NO_ITEM).any():
            own[is_listed] = self._catalog_parts[bool(as_cells)][items[is_listed]]
        if (is_shipped := items < NO_ITEM).any():
            each, inverse = np.unique(items[is_shipped], return_inverse=True)
            own[is_shipped] = _library_parts(NO_ITEM - 1 - each)[inverse]
        return own

    def own_figures(self, ids: Sequence[PartId | None], *, as_cells: bool) -> PartRecords:
        """Return PART records for named parts, ready for ``complete``. None is left out."""
        parts = self._own(np.array([part.item if part else NO_ITEM for part in ids], int), as_cells=as_cells)
        for index, part in enumerate(ids):
            if part is not None:
                parts["value"][index] = part.value
                parts["package"][index] = packages.package_code(part.package)
                parts["tolerance"][index], parts["relative"][index] = part.tolerance
        return parts

    def identify(self, networks: Networks) -> list[Parts]:
        """Return the names of each network's completed parts."""
        flat = networks.ravel()
        first, inverse = distinct(flat)
        fields = flat[["kind", "value", "tolerance", "relative", "package", "item"]][first].tolist()
        ids = np.empty(len(first), object)
        for at, (kind, value, size, relative, code, item) in enumerate(fields):
            if value > 0:
                tolerance, package = Amount(size, bool(relative)), self._package(code, item)
                ids[at] = PartId(KINDS[kind], float(f"{value:.9g}"), tolerance, package, item)
        lengths = slot_counts(networks).tolist()
        rows = ids[inverse].reshape(networks.shape).tolist()
        return [tuple(row[:length]) for row, length in zip(rows, lengths, strict=True)]

    def _package(self, code: int, item: int) -> str:
        if code != packages.OTHER_PACKAGE:
            return packages.PACKAGE_NAMES[code]
        return "" if item == NO_ITEM else self.entry(item).package


def _library_parts(indices: Indices) -> PartRecords:
    """Return the PART records of the parts at these indices in ``library()``."""
    entries = [library()[index].entry for index in indices.tolist()]
    parts = as_parts(entries)
    parts["item"] = [library_item(index) for index in indices.tolist()]
    parts["kind"] = [KINDS.index(entry.kind) for entry in entries]
    return parts
