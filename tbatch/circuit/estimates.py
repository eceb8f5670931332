"""Models a part that no list describes, as no better than the parts that it could be taken for.

Such a part is a substitute or a layout's part that no list has, or a part that the library no longer has. Its
estimate is saved with the design as a catalog entry that is not listed, so every later round simulates it alike.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.model.ladder import IN_SERIES, Slot
from tbatch.model.part import NO_ITEM, PartId
from tbatch.model.units import Amount, Kind, quantity
from tbatch.parts.datasheets import TYPICAL_OVER_RATED_SRF, CatalogPart
from tbatch.parts.library import library
from tbatch.parts.model import immittance
from tbatch.parts.packages import LAYERED_LOSS, PACKAGES, WIRE_WOUND
from tbatch.parts.spellings import is_layered, spelled
from tbatch.parts.stock import Stock

_Q_FREQ_HZ = 1e9
_SCANNED_HZ = np.geomspace(1e6, 1e12, 6001)
_USABLE_SHARE_OF_RESONANCE = 0.8
_ALLOWANCE = 1.001
"""On an inductor's resistance, for the terms in 1/Q² that its estimate leaves out."""
_UNKNOWN_TOLERANCE, _LARGEST_PACKAGE = Amount(0.05, relative=True), "0603"
_FAMILY_LETTERS = 6
"""How many first characters two part numbers must share, to be taken for one family."""


class _Figures(NamedTuple):
    loss_ohm: float
    """A capacitor's ESR, or an inductor's resistance at 1 GHz if that grows as √f."""
    resonance_hz: float


def unlisted_entry(part: PartId, mpn: str = "") -> CatalogPart:
    """An entry that says only what the BOM says of a part. No search chooses it."""
    assert part.kind != "link"
    return CatalogPart(mpn, part.kind, part.value, "", part.tolerance, part.package, stock=0.0, is_listed=False)


def is_lossier_than_typical(part: PartId | CatalogPart, mpn: str) -> bool:
    """Whether a number spells a multilayer or film inductor, in a package whose typical one is wire-wound."""
    return part.package in WIRE_WOUND and is_layered(mpn)


def estimated(entry: CatalogPart, mpn: str, likes: Sequence[CatalogPart], rows: Batch) -> CatalogPart:
    """The entry with the worst loss, self-resonance and ratings of itself and of the parts in ``likes``.

    What an entry leaves blank is its package's typical figure, for the construction that ``mpn`` spells. Loss is
    compared at the frequencies of ``rows``. Another value than that of a like part only ever makes a figure worse.
    """
    own = entry
    if is_lossier_than_typical(entry, mpn) and not entry.q:
        own = replace(entry, q=PACKAGES[entry.package].q_at_1ghz / LAYERED_LOSS, q_freq=_Q_FREQ_HZ)
    figures = {each: _simulated(each, rows) for each in (own, *likes)}
    loss_ohm, resonance_hz = 0.0, math.inf
    for each, known in figures.items():
        growth = entry.value / each.value
        reactance_growth = growth if entry.kind == "inductor" else 1 / growth
        loss_ohm = max(loss_ohm, known.loss_ohm * max(reactance_growth, 1))
        resonance_hz = min(resonance_hz, known.resonance_hz / math.sqrt(max(growth, 1)))

    # A current rating is a limit on heat, so it falls as the loss rises.
    currents = [
        each.rated_current * math.sqrt(known.loss_ohm / loss_ohm if known.loss_ohm else 1)
        for each, known in figures.items()
        if each.rated_current
    ]
    voltages = [each.rated_voltage for each in figures if each.rated_voltage]
    rated = replace(entry, rated_current=min(currents, default=None), rated_voltage=min(voltages, default=None))
    srf = resonance_hz if math.isfinite(resonance_hz) else None
    if entry.kind == "capacitor":
        return replace(rated, esr=loss_ohm or None, srf=srf, esl=None)
    q = 2 * math.pi * _Q_FREQ_HZ * entry.value / loss_ohm if loss_ohm else None
    return replace(rated, q=q, q_freq=_Q_FREQ_HZ, srf=srf and srf / TYPICAL_OVER_RATED_SRF)


def fitted_estimate(kind: Kind, value: float, package: str, mpn: str, rows: Batch) -> CatalogPart:
    """The entry of a part that is fitted on a layout: by its series if the library has that, or else by its package.

    A size that has no typical figures is taken as no better than the library's largest parts.
    """
    said = spelled(mpn)
    tolerance = (said and said.tolerance) or _UNKNOWN_TOLERANCE
    entry = CatalogPart(mpn, kind, value, "", tolerance, package, stock=0.0, is_listed=False, is_fitted=True)
    likes = library_neighbours(entry if package in PACKAGES else replace(entry, package=_LARGEST_PACKAGE))
    series = [each for each in likes if mpn and each.mpn.startswith(mpn.upper()[:_FAMILY_LETTERS])]
    return estimated(entry, mpn, series if package in PACKAGES else likes, rows)


def _simulated(entry: CatalogPart, rows: Batch) -> _Figures:
    """A part's first self-resonance, and its greatest loss at the centres and band edges of these rows."""
    rows = replace(rows, stock=Stock((entry,)))
    part = PartId(entry.kind, entry.value, Amount(0.0, relative=True), entry.package, item=0)
    records = rows.fitted([(Slot(IN_SERIES, entry.kind),)] * len(rows), [(part,)] * len(rows))[:, 0]
    is_past = immittance(records[:1], _SCANNED_HZ[1:], 0.0, rows.stock.curves).imag < 0
    resonance_hz = float(_SCANNED_HZ[is_past.argmax()]) if is_past.any() else math.inf

    centre_hz = rows.ports["freq_hz"]
    freq_hz = np.vstack([centre_hz, np.where(np.isnan(rows.band_edges_hz), centre_hz, rows.band_edges_hz)])
    if entry.kind == "capacitor":
        loss_ohm = (1 / immittance(records, freq_hz, 0.0, rows.stock.curves)).real
    else:
        freq_hz = np.minimum(freq_hz, _USABLE_SHARE_OF_RESONANCE * resonance_hz)
        z = immittance(records, freq_hz, 0.0, rows.stock.curves)
        # Self-resonance magnifies X by 1/detuning, and R by its square. The estimate's own will do so again.
        detuning = 1 - (freq_hz / resonance_hz) ** 2
        r_ohm, x_ohm = z.real * detuning**2, z.imag * detuning
        at_same_q_ohm = r_ohm * 2 * np.pi * freq_hz * entry.value / x_ohm
        loss_ohm = _ALLOWANCE * np.maximum(r_ohm, at_same_q_ohm) / np.sqrt(freq_hz / _Q_FREQ_HZ)
    return _Figures(max(float(loss_ohm.max()), 0.0), resonance_hz)


def estimate_text(part: PartId, stock: Stock) -> str:
    """The loss that an estimated part is simulated with, in words to follow its name; empty for any other part."""
    if part.item == NO_ITEM or (entry := stock.entry(part.item)).is_listed:
        return ""
    if entry.q:
        return f" (taken to have a Q of {entry.q:.3g} at {quantity(_Q_FREQ_HZ, 'Hz')})"
    return f" (taken to have an ESR of {entry.esr:.2g} Ω)" if entry.esr else ""


def library_neighbours(entry: CatalogPart) -> list[CatalogPart]:
    """The library's parts of the nearest values below and above an entry's own.

    They are of the family that its number belongs to. If that is not known, they are of every family in its package.
    """
    of_kind = [part for part in library() if part.entry.kind == entry.kind]
    alike = [part for part in of_kind if part.entry.package == entry.package] or of_kind
    prefix = entry.mpn.upper()[:_FAMILY_LETTERS]
    related = [part for part in alike if part.entry.mpn.startswith(prefix)] or alike
    neighbours = []
    for family in dict.fromkeys(part.family for part in related):
        entries = [part.entry for part in alike if part.family == family]
        below = max((each.value for each in entries if each.value <= entry.value), default=None)
        above = min((each.value for each in entries if each.value >= entry.value), default=None)
        neighbours += [each for each in entries if each.value in (below, above)]
    return neighbours
