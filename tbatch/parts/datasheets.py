"""A part as a catalog or the library lists it, and what its datasheet's figures mean in the part model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tbatch.model.part import PartRecords, unspecified
from tbatch.model.termination import Sweep
from tbatch.model.units import Amount, Kind
from tbatch.parts.fits import fitted_figures
from tbatch.parts.model import Curve, resonating
from tbatch.parts.packages import LAYERED_LOSS, WIRE_WOUND, inductor_skin_ohm, package_code
from tbatch.parts.spellings import is_layered

TYPICAL_OVER_RATED_SRF = 1.3
"""An inductor's listed self-resonance is a guaranteed minimum; parts measure 1.2 to 1.45 times higher."""
LEAST_RF_Q_FREQ_HZ = 50e6
"""A capacitor's Q at 1 MHz describes its dielectric, and says nothing of its ESR at RF."""


@dataclass(frozen=True)
class CatalogPart:
    """One listed part. Its fields are the catalog's columns, in SI units; None or empty is not known."""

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
    """The part's measured impedance. For a two-port it is that of the series arm."""
    s2p_shunt: tuple[Sweep, Sweep] | None = None
    """A two-port's arms to ground, at port 1 and at port 2."""
    rated_current: float | None = None
    """The most rms current."""
    rated_voltage: float | None = None
    """The most peak voltage."""
    stock: float | None = None
    c_shunt: float | None = None
    area: float | None = None
    """A cell's area, in µm²."""
    library_mpn: str = ""
    """The number of the library's part whose model it takes, if any."""
    is_listed: bool = True
    """False for an entry that no catalog has, and that only holds a saved design's estimate of a part."""
    is_fitted: bool = False
    """True for such an estimate of a part that a layout has fitted. The BOM keeps its number, if it has one."""

    @cached_property
    def curve(self) -> Curve | None:
        return Curve(self.kind, self.s2p, self.s2p_shunt) if self.s2p else None


def as_parts(catalog: Sequence[CatalogPart], *, as_cells: bool = False) -> PartRecords:
    """Return one PART record for each entry, with NaN for whatever the entry does not say.

    ``as_cells`` models every entry as an on-chip cell, and not only those with a ``c_shunt``.
    """
    parts = unspecified(np.array([entry.value for entry in catalog]))
    parts["item"] = np.arange(len(catalog))
    for index, entry in enumerate(catalog):
        figures = _own_figures(entry)
        if (as_cells or entry.c_shunt) and not entry.s2p:
            figures |= _cell_figures(entry)
        for field, value in figures.items():
            parts[field][index] = value
    return parts


def _cell_figures(entry: CatalogPart) -> dict[str, float]:
    """Return the PART fields of an on-chip cell, which is a pi of three arms.

    A spiral's Q and resonance are those of 1/Y11, with one end grounded, as foundries measure them.
    """
    shunt_f = entry.c_shunt or 0.0
    if entry.kind == "capacitor":
        return {"shunt_f": shunt_f}
    total_f = float(resonating(entry.value, entry.srf)) if entry.srf else shunt_f
    figures = {"shunt_f": shunt_f, "parasitic": max(total_f - shunt_f, 0.0)}
    if entry.q and entry.q_freq:
        x_ohm, b_s = (2 * math.pi * entry.q_freq * each for each in (entry.value, total_f))
        # Q = -Im Y11 / Re Y11 = (X - B·(R² + X²)) / R, solved for R.
        net_ohm = max(x_ohm * (1 - b_s * x_ohm), 0.0)
        figures["series_ohm"] = 2 * net_ohm / (entry.q + math.sqrt(entry.q**2 + 4 * b_s * net_ohm))
        figures["skin_ohm"] = 0.0
    return figures


def _own_figures(entry: CatalogPart) -> dict[str, float]:
    """Return the PART fields that an entry's own figures, or its model in the library, give."""
    figures: dict[str, float] = {"package": package_code(entry.package), "price": entry.unit_price or 0.0}
    if entry.tolerance:
        figures["tolerance"], figures["relative"] = entry.tolerance
    if entry.library_mpn and not entry.s2p:
        return figures | fitted_figures(entry.library_mpn)
    measured_srf_hz = entry.curve.srf_hz if entry.curve else None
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
        elif entry.package in WIRE_WOUND and is_layered(entry.mpn):
            typical_ohm = inductor_skin_ohm(np.array(package_code(entry.package)), np.array(entry.value))
            figures["skin_ohm"] = LAYERED_LOSS * float(typical_ohm)
        return figures
    if entry.esl is not None and not measured_srf_hz:
        figures["parasitic"] = entry.esl
    if entry.esr is not None:
        figures["esr_ohm"] = entry.esr
    elif entry.q and entry.q_freq and entry.q_freq >= LEAST_RF_Q_FREQ_HZ:
        figures["esr_ohm"] = 1 / (2 * math.pi * entry.q_freq * entry.value * entry.q)
    return figures
