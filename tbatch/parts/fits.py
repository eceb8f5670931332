"""The library's models: equations fitted to makers' S-parameters and SPICE models.

With f in GHz, w = 2πf, and impedances in ohms::

    inductor    Zs = r0 + k·√f·(1+j) + jw·l      Yc = jw·cp/1000
                Z  = 1 / (1/Zs + gp/1000 + Yc/(1 + Yc·rc))
    capacitor   Z  = 1000/(jw·c) + jw·esl + r0 + k·√f + Σ ri / (1 + j·qi·(f/fi - fi/f))

The sum holds the capacitor's parallel resonances.
"""

import csv
import math
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.units import KINDS

RESONANCES = ("1", "2", "3")
_COEFFICIENTS = (
    *("srf_ghz", "f_min_ghz", "f_max_ghz", "l_nh", "cp_pf", "gp_ms", "rc_ohm", "c_pf", "esl_nh", "r0_ohm", "k_ohm"),
    *(name for at in RESONANCES for name in (f"r{at}_ohm", f"f{at}_ghz", f"q{at}")),
)


@cache
def library_rows() -> list[dict[str, str]]:
    return list(csv.DictReader(files("tbatch.parts").joinpath("library.csv").read_text("utf-8").splitlines()))


@cache
def fits() -> dict[str, Array]:
    """Each coefficient, indexed by a PART's ``fit``. A blank is zero."""
    rows = library_rows()
    return {name: np.array([0.0, *(float(row[name] or 0) for row in rows)]) for name in _COEFFICIENTS}


@cache
def library_numbers() -> dict[str, int]:
    return {row["mpn"]: number for number, row in enumerate(library_rows(), 1)}


def fitted_figures(mpn: str) -> dict[str, float]:
    """The PART fields of a part that takes this model. It replaces every estimate."""
    number = library_numbers()[mpn]
    none = dict.fromkeys(("series_ohm", "skin_ohm", "esr_ohm", "parasitic"), 0.0)
    return none | {"fit": number, "rated_hz": fits()["srf_ghz"][number] * 1e9 or math.inf}


def fitted_immittance(parts: Array, freq_hz: Array, change: Array, scale: Array | float) -> Array:
    """An inductor's impedance or a capacitor's admittance, with ``change`` added to its H or F, times ``scale``."""

    def own(name: str) -> Array:
        return np.asarray(fits()[name][parts["fit"]], freq_hz.dtype)

    f = freq_hz / 1e9
    jw, root, is_capacitor = 2j * np.pi * f, np.sqrt(f), parts["kind"] == KINDS.index("capacitor")
    w: Any = 0
    if not is_capacitor.all():
        series = own("r0_ohm") + own("k_ohm") * root * (1 + 1j) + jw * np.maximum(own("l_nh") + change * 1e9, 0)
        across = jw * own("cp_pf") / 1000
        w = series / (1 + series * (own("gp_ms") / 1000 + across / (1 + across * own("rc_ohm"))))
    if is_capacitor.any():
        rest = jw * own("esl_nh") + own("r0_ohm") + own("k_ohm") * root
        for at in RESONANCES:
            if (r_ohm := own(f"r{at}_ohm")).any():
                ratio = f / np.where(r_ohm > 0, own(f"f{at}_ghz"), 1)
                rest = rest + r_ohm / (1 + 1j * own(f"q{at}") * (ratio - 1 / ratio))
        plates = jw * np.maximum(own("c_pf") + change * 1e12, 0) * scale / 1000
        w = np.where(is_capacitor, plates / (1 + plates * rest), w)
    return np.asarray(w)
