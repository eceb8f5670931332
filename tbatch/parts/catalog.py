"""A catalog's entries, and what their datasheet figures mean in the part model."""

import math
from dataclasses import dataclass

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.part import unspecified
from tbatch.model.sweep import Sweep
from tbatch.model.units import Amount, Kind
from tbatch.parts.model import Curve, resonating
from tbatch.parts.packages import package_code

TYPICAL_OVER_RATED_SRF = 1.3
"""An inductor's listed self-resonance is a guaranteed minimum; parts measure 1.2 to 1.45 times higher."""
LEAST_RF_Q_FREQ_HZ = 50e6
"""A capacitor's Q at 1 MHz describes its dielectric, and says nothing of its ESR at RF."""


@dataclass(frozen=True)
class CatalogPart:
    mpn: str
    kind: Kind
    value: float
    manufacturer: str = ""
    tolerance: Amount | None = None
    package: str = ""
    q: float | None = None
    q_freq: float | None = None
    srf: float | None = None
    esr: float | None = None
    esl: float | None = None
    unit_price: float | None = None
    supplier: str = ""
    supplier_pn: str = ""
    s2p: Sweep | None = None


def as_parts(catalog: tuple[CatalogPart, ...]) -> Array:
    """The catalog as PART records, with NaN for whatever it does not say."""
    parts = unspecified(np.array([entry.value for entry in catalog]))
    parts["item"] = np.arange(len(catalog))
    for index, entry in enumerate(catalog):
        for field, value in _own_figures(entry).items():
            parts[field][index] = value
    return parts


def _own_figures(entry: CatalogPart) -> dict[str, float]:
    figures: dict[str, float] = {"package": package_code(entry.package), "price": entry.unit_price or 0.0}
    if entry.tolerance:
        figures["tolerance"], figures["relative"] = entry.tolerance
    measured_srf_hz = Curve(entry.kind, entry.s2p).srf_hz if entry.s2p else None
    if rated_hz := measured_srf_hz or entry.srf:
        typical = TYPICAL_OVER_RATED_SRF if entry.kind == "inductor" and not measured_srf_hz else 1.0
        figures["rated_hz"] = rated_hz
        figures["parasitic"] = float(resonating(entry.value, rated_hz * typical))
    if entry.kind == "inductor":
        if entry.q and entry.q_freq:
            r_ohm = 2 * math.pi * entry.q_freq * entry.value / entry.q
            figures["skin_ohm"] = r_ohm / math.sqrt(entry.q_freq / 1e9)
        elif entry.esr is not None:
            figures["series_ohm"] = entry.esr
        return figures
    if entry.esl is not None and not measured_srf_hz:
        figures["parasitic"] = entry.esl
    if entry.esr is not None:
        figures["esr_ohm"] = entry.esr
    elif entry.q and entry.q_freq and entry.q_freq >= LEAST_RF_Q_FREQ_HZ:
        figures["esr_ohm"] = 1 / (2 * math.pi * entry.q_freq * entry.value * entry.q)
    return figures
