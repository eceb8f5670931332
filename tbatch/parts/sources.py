"""Where a row's parts come from, which values that offers, and how a part's model is filled in."""

import numpy as np

from tbatch.model.arrays import Floats, Indices, Mask, round_significant
from tbatch.model.part import PartRecords
from tbatch.model.port import PartSpecs
from tbatch.model.units import KINDS, LC_KINDS, LINE_KINDS, Amount, Kind
from tbatch.parts import packages
from tbatch.parts.eseries import SERIES
from tbatch.parts.model import resonating, self_resonance_hz

SOURCES = (*SERIES, "exact", "mmic", "catalog", "library", "cells")
"""Arrays hold a row's ``parts`` as its index here."""
EXACT, MMIC, CATALOG, LIBRARY, CELLS = range(len(SERIES), len(SOURCES))

DEFAULT_TOLERANCE = Amount(0.02, relative=True)
RESISTOR_TOLERANCE, ON_CHIP_LINE_TOLERANCE = 0.01, 0.02
RESISTOR_RANGE_OHM = (1.0, 10e3)
SERIES_RANGE: dict[Kind, tuple[float, float]] = {"inductor": (1e-9, 1e-3), "capacitor": (0.1e-12, 1e-6)}
MMIC_STEP: dict[Kind, float] = {"inductor": 0.01e-9, "capacitor": 0.005e-12}
MMIC_MAX: dict[Kind, float] = {"inductor": 100e-9, "capacitor": 100e-12}


def is_on_chip(source: Indices) -> Mask:
    return np.asarray((source == MMIC) | (source == CELLS))


def is_tuned(part_spec: PartSpecs) -> Mask:
    """Return which rows' values come from a fine grid or from none, rather than from a list."""
    return np.asarray((part_spec["source"] == EXACT) | ~np.isnan(part_spec["step"]))


def snapped(values: Floats, step: Floats) -> Floats:
    """Put tuned values on their grid, or round them to four digits where ``step`` is NaN."""
    values = np.maximum(values, 0)
    return round_significant(np.where(np.isnan(step), round_significant(values, 4), np.round(values / step) * step), 9)


def value_range(kind: Kind, part_spec: PartSpecs) -> tuple[Floats, Floats]:
    """Return the least and the most value: the row's limits, within the package's, with the defaults of its source of
    parts.
    """
    if kind not in LC_KINDS:
        low_ohm, high_ohm = RESISTOR_RANGE_OHM if kind == "resistor" else (0.0, np.inf)
        return np.full(part_spec.shape, low_ohm), np.full(part_spec.shape, high_ohm)
    code = np.where(part_spec["source"] >= CATALOG, packages.NO_PACKAGE, part_spec["package"])
    if kind == "inductor":
        low, high = packages.figure(code, "l_min_h"), packages.figure(code, "l_max_h")
    else:
        high = packages.figure(code, "c_max_f")
        low = np.where(np.isnan(high), np.nan, packages.C_MIN_F)
    low, high = np.fmax(low, part_spec["low"]), np.fmin(high, part_spec["high"])
    in_series = part_spec["source"] < EXACT
    # A series has no smallest value, so a limit of 0 stops two decades below the default.
    low = np.where(in_series & (low < SERIES_RANGE[kind][0] / 100), SERIES_RANGE[kind][0] / 100, low)
    default_high = np.select([in_series, ~np.isnan(part_spec["step"])], [SERIES_RANGE[kind][1], MMIC_MAX[kind]], np.inf)
    return _first_known(low, np.where(in_series, SERIES_RANGE[kind][0], 0.0)), _first_known(high, default_high)


def complete(kind: Kind, own: PartRecords, part_spec: PartSpecs) -> PartRecords:
    """Fill in each part's model: its own figures first, then the row's, then its package's."""
    parts: PartRecords = np.broadcast_to(own, np.broadcast_shapes(own.shape, part_spec.shape)).copy()
    parts["kind"], placed = KINDS.index(kind), parts["value"] > 0
    value = np.where(placed, parts["value"], 1.0)
    code = np.where(parts["package"] == packages.NO_PACKAGE, part_spec["package"], parts["package"])
    parts["package"] = code
    if kind == "resistor":
        parts["relative"] |= np.isnan(parts["tolerance"])
        parts["tolerance"] = _first_known(parts["tolerance"], RESISTOR_TOLERANCE)
    elif kind in LINE_KINDS:  # its tolerance is always the row's
        parts["relative"] = is_on_chip(part_spec["source"])
        parts["tolerance"] = np.where(parts["relative"], ON_CHIP_LINE_TOLERANCE, part_spec["tolerance"])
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
    elif kind != "capacitor":
        typical_parasitic = packages.figure(code, "esl_h")
    else:
        asked_ohm = 1 / (lossless_w * part_spec["q"])
        parts["esr_ohm"] = _first_known(parts["esr_ohm"], asked_ohm, packages.capacitor_esr_ohm(code, value))
        typical_parasitic = _first_known(part_spec["esl_h"], packages.figure(code, "esl_h"))
    parts["parasitic"] = _first_known(parts["parasitic"], typical_parasitic)
    for field in ("series_ohm", "skin_ohm", "esr_ohm", "parasitic"):
        parts[field] = np.where(placed & ~np.isnan(parts[field]), parts[field], 0.0)
    parts["rated_hz"] = np.fmin(parts["rated_hz"], self_resonance_hz(parts))
    return parts


def _first_known(*choices: Floats | float) -> Floats:
    known = np.asarray(choices[-1])
    for choice in choices[-2::-1]:
        known = np.where(np.isnan(choice), known, choice)
    return known
