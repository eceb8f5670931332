"""Chip sizes: the ways in which they are written, and the typical part of each.

Inside tbatch a size is always imperial. The typical parts are estimates fitted to makers' data; docs/parts.md gives
their basis.
"""

import re
from typing import NamedTuple

import numpy as np

from tbatch.model.arrays import Entry, Floats, Indices

_FROM_METRIC = {
    "0402": "01005", "0603": "0201", "1005": "0402", "1608": "0603", "2012": "0805", "2520": "1008", "3216": "1206",
    "3225": "1210", "4532": "1812",
}  # fmt: skip
CHIP_SIZES = tuple(_FROM_METRIC.values())
SIZE_CODES = {
    "inch": {size: size for size in CHIP_SIZES},
    "metric": _FROM_METRIC,
    "murata": {"02": "01005", "03": "0201", "15": "0402", "18": "0603", "21": "0805", "31": "1206", "32": "1210"},
    "samsung": {"02": "01005", "03": "0201", "05": "0402", "10": "0603", "21": "0805"},
    "kemet": {"02": "0201", "04": "0402", "06": "0603", "08": "0805"},
    "johanson": {"05": "0201", "07": "0402", "14": "0603", "15": "0805", "D": "0201", "F": "0402", "P": "0603"},
    "taiyo": {"042": "01005", "063": "0201", "105": "0402", "107": "0603"},
    "panasonic": {"1G": "0201", "2": "0402", "3": "0603", "6": "0805"},
    "yageo": {"0100": "01005"},
}
"""The size that each code within a part number stands for, by the maker's system."""


def imperial_size(text: str) -> str:
    """Return the size in a cell such as ``402``, ``0402 (1005 Metric)`` or ``1005M``; empty if it is none."""
    if metric := re.fullmatch(r"(?i)0?(\d{3,4}) ?\(?(?:m|metric)\)?", text):
        return _FROM_METRIC.get(metric[1].zfill(4), "")
    size = re.fullmatch(r"(?i)(?:[LC]_?|SMD ?)?(\d{3,5})(?:[ _]?\(?\d{4}\)? ?(?:metric|m)?\)?| ?\(?inch\)?)?", text)
    return size[1].zfill(4) if size else ""


def footprint_size(footprint: str) -> str:
    """Return the size within a footprint's name, such as ``Lib:C_0402_1005Metric``; empty if it has none."""
    name = footprint.rpartition(":")[2]
    # 0402 and 0603 are also metric sizes, so a number that is marked as metric comes first.
    metric = re.search(r"(?i)(?<!\d)(\d{4})_?(?:metric|m(?![a-z]))|^(?:CAP|IND|RES)C(\d{4})", name)
    if metric and (size := _FROM_METRIC.get(metric[1] or metric[2])):
        return size
    return next((digits for digits in re.findall(r"\d+", name) if digits in CHIP_SIZES), "")


class Package(NamedTuple):
    """The typical parts of one size. An inductor resonates at ``srf_of_1nh_hz``·(L/nH)^``srf_exponent``."""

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
WIRE_WOUND = ("0402", "0603")
"""The sizes whose typical inductor is wire-wound."""
LAYERED_LOSS = 2.0
"""A multilayer or film inductor has this many times the loss of a wire-wound one."""
C_MIN_F = 0.1e-12
MOST_LOSS_W = {"01005": 0.031, "0201": 0.05, "0402": 0.063, "0603": 0.1, "0805": 0.125, "1206": 0.25, "1210": 0.5}
"""What a thick-film resistor of each size may dissipate. A part with no current rating is held to it."""

PACKAGE_NAMES = ("", *PACKAGES, "01005")
"""Arrays hold a package as its index here. The last has parts in the library, but no typical model."""
USUAL_PACKAGE = "0402"
NO_PACKAGE = 0
OTHER_PACKAGE = len(PACKAGE_NAMES)
"""The code of any size that is not in PACKAGE_NAMES, which only a catalog's part can have."""

_UNKNOWN = (np.nan,) * len(Package._fields)
_BY_CODE = np.array([_UNKNOWN, *PACKAGES.values(), _UNKNOWN, _UNKNOWN])


def package_code(name: str) -> int:
    """Return the number by which arrays hold this package."""
    return PACKAGE_NAMES.index(name) if name in PACKAGE_NAMES else OTHER_PACKAGE


def packages_of(part_spec: Entry) -> list[str]:
    """Return the packages that a row's PART_SPEC record allows. An empty list allows any."""
    bits = part_spec["more_packages"] | (1 << part_spec["package"])
    return sorted(name for code, name in enumerate(PACKAGE_NAMES) if name and bits & (1 << code))


def figure(code: Indices, name: str) -> Floats:
    """Return one field of ``Package`` for each package code, with NaN where there is no typical part."""
    return np.asarray(_BY_CODE[code, Package._fields.index(name)])


def inductor_skin_ohm(code: Indices, value_h: Floats) -> Floats:
    """Return a typical inductor's series resistance at 1 GHz. It grows as √f, and so does Q."""
    return np.asarray(2e9 * np.pi * value_h / figure(code, "q_at_1ghz"))


def inductor_srf_hz(code: Indices, value_h: Floats) -> Floats:
    """Return a typical inductor's self-resonant frequency. The arguments broadcast."""
    return np.asarray(figure(code, "srf_of_1nh_hz") * (value_h / 1e-9) ** figure(code, "srf_exponent"))


def capacitor_esr_ohm(code: Indices, value_f: Floats) -> Floats:
    """Return a typical capacitor's series resistance, which is the same for every modelled size."""
    return np.where(np.isnan(figure(code, "esl_h")), np.nan, 0.25 * (value_f / 1e-12) ** -0.3)
