"""Typical chip parts by size. These are estimates fitted to makers' data; docs/parts.md gives the basis."""

from typing import NamedTuple

import numpy as np

from tbatch.model.arrays import Array, Entry


class Package(NamedTuple):
    q_at_1ghz: float
    srf_of_1nh_hz: float
    srf_exponent: float
    l_min_h: float
    l_max_h: float
    esl_h: float
    c_max_f: float


PACKAGES = {
    "0201": Package(20, 10.8e9, -0.54, 0.6e-9, 270e-9, 0.25e-9, 100e-12),
    "0402": Package(55, 28e9, -0.52, 1e-9, 120e-9, 0.33e-9, 1e-9),
    # No ESL data for 0603: 0.45 nH continues the trend of the smaller sizes with body length.
    "0603": Package(64, 21.6e9, -0.42, 1e-9, 470e-9, 0.45e-9, 10e-9),
}
WIRE_WOUND, LAYERED_LOSS = ("0402", "0603"), 2.0
"""The sizes whose typical inductor is wire-wound, and how many times its loss a multilayer or film one has."""
C_MIN_F = 0.1e-12
MOST_LOSS_W = {"01005": 0.031, "0201": 0.05, "0402": 0.063, "0603": 0.1, "0805": 0.125, "1206": 0.25, "1210": 0.5}
"""For a part with no current rating: what a thick-film resistor of its size may dissipate."""

PACKAGE_NAMES = ("", *PACKAGES, "01005")
"""Arrays hold a package as its index here. The last has parts in the library, but no typical model."""
USUAL_PACKAGE = "0402"
NO_PACKAGE = 0
OTHER_PACKAGE = len(PACKAGE_NAMES)
"""A catalog part of a size that has no model."""

_UNKNOWN = (np.nan,) * len(Package._fields)
_BY_CODE = np.array([_UNKNOWN, *PACKAGES.values(), _UNKNOWN, _UNKNOWN])


def package_code(name: str) -> int:
    return PACKAGE_NAMES.index(name) if name in PACKAGE_NAMES else OTHER_PACKAGE


def packages_of(part_spec: Entry) -> list[str]:
    """Those that a row allows; empty for any."""
    allowed = part_spec["more_packages"] | 1 << part_spec["package"]
    return sorted(name for code, name in enumerate(PACKAGE_NAMES) if name and allowed >> code & 1)


def figure(code: Array, name: str) -> Array:
    """A field of ``Package`` for each code; NaN where there is no model."""
    return np.asarray(_BY_CODE[code, Package._fields.index(name)])


def inductor_skin_ohm(code: Array, value_h: Array) -> Array:
    """Series resistance at 1 GHz. It grows as √f, so that Q = Q1·√(f/GHz)."""
    return np.asarray(2e9 * np.pi * value_h / figure(code, "q_at_1ghz"))


def inductor_srf_hz(code: Array, value_h: Array) -> Array:
    return np.asarray(figure(code, "srf_of_1nh_hz") * (value_h / 1e-9) ** figure(code, "srf_exponent"))


def capacitor_esr_ohm(code: Array, value_f: Array) -> Array:
    return np.where(np.isnan(figure(code, "esl_h")), np.nan, 0.25 * (value_f / 1e-12) ** -0.3)
