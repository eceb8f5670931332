"""Reads the library's table, and gives the coefficients of the equations in ``model.py``."""

import csv
import math
from functools import cache
from importlib.resources import files

import numpy as np

from tbatch.model.arrays import Floats

DATASHEET_DOUBT_H = 0.35e-9
"""Makers' models of inductors lie 0.15 to 0.4 nH to either side of nominal, by family. A datasheet does not say."""
RESONANCES = ("1", "2", "3")
_COEFFICIENTS = (
    *("srf_ghz", "f_min_ghz", "f_max_ghz", "l_nh", "cp_pf", "gp_ms", "rc_ohm", "c_pf", "esl_nh", "r0_ohm", "k_ohm"),
    *(name for at in RESONANCES for name in (f"r{at}_ohm", f"f{at}_ghz", f"q{at}")),
)


@cache
def library_rows() -> list[dict[str, str]]:
    return list(csv.DictReader(files("tbatch.parts").joinpath("library.csv").read_text("utf-8").splitlines()))


@cache
def fits() -> dict[str, Floats]:
    """Return each coefficient, indexed by a PART's ``fit``. A blank is zero.

    ``from_datasheet`` is 1 for a model that is not fitted to its maker's data, and ``doubt_h`` is such an inductor's.
    """
    rows = library_rows()
    table = {name: np.array([0.0, *[float(row[name]) if row[name] else 0.0 for row in rows]]) for name in _COEFFICIENTS}
    from_datasheet = np.array([False, *[row["basis"] == "datasheet" for row in rows]], float)
    return table | {
        "from_datasheet": from_datasheet,
        "doubt_h": DATASHEET_DOUBT_H * from_datasheet * (table["l_nh"] > 0),
    }


@cache
def library_numbers() -> dict[str, int]:
    return {row["mpn"]: number for number, row in enumerate(library_rows(), 1)}


def fitted_figures(mpn: str) -> dict[str, float]:
    """Return the PART fields of a part that takes this model. It replaces every estimate."""
    number = library_numbers()[mpn]
    none = dict.fromkeys(("series_ohm", "skin_ohm", "esr_ohm", "parasitic"), 0.0)
    return none | {"fit": number, "rated_hz": fits()["srf_ghz"][number] * 1e9 or math.inf}
