"""What lies between and around the parts: pads, vias and traces, on a board or a die."""

import math
from functools import cache

import numpy as np

from tbatch.model.arrays import Array, Entry, Floats, Mask
from tbatch.model.ladder import AT_LOAD, AT_SOURCE

BOARD = np.dtype(
    [
        ("via_h", "f8"),
        ("pad_f", "f8"),
        ("trace_s", "f8"),  # lines are held as their delay
        ("feed_source_s", "f8"),
        ("feed_load_s", "f8"),
        ("z_trace_ohm", "f8"),
        ("er_eff", "f8"),
        ("tolerance", "f8"),  # of via, pad and trace together
        ("spread_c", "f8"),  # of all capacitors together
        ("loss_np", "f8"),  # of every line, in nepers for each second of delay at 1 GHz
        ("plane_depth_m", "f8"),  # from the parts down to the ground plane; 0 is not known
        ("leakage_db", "f8"),  # the most rejection; infinite for no limit, and NaN for that of the plane's depth
        ("shared_h", "f8"),  # the way to ground that two shunt parts have in common
        ("layout", "i4"),  # index among the spec's layouts, which then gives all the copper; 0 is none
        ("is_source_plane_fixed", "?"),  # whether a requirement looks from the source itself, ahead of its feed
        ("pair_ends", "i1"),  # AT_SOURCE, AT_LOAD or both: the ends that are reached by a balanced pair
        ("from_preset", "?", 3),  # whether the via, the pad and the trace are a preset's, and so follow the package
    ]
)
Boards = Array
"""BOARD records."""
LIGHT_M_PER_S = 299_792_458.0
DEFAULT_Z_TRACE_OHM, DEFAULT_ER_EFF, DEFAULT_BOARD_TOLERANCE = 50.0, 3.0, 0.25

GROUND_DEPTH_MM = {"2-layer": 0.8, "4-layer": 0.2}
"""The presets' FR-4, from the parts down to the ground plane."""
_FR4_F_PER_MM = 4.3 * 8.854e-15
_VIA_DRILL_MM = 0.3
_VIA_STUB_H = 0.17e-9  # 0.5 mm of trace from the pad to its via
_FOOTPRINT_MM = {
    "01005": (0.2, 0.2, 0.4),
    "0201": (0.3, 0.35, 0.6),
    "0402": (0.55, 0.6, 1.0),
    "0603": (0.85, 0.95, 1.5),
}
"""A pad's length and width, and the trace to the next footprint."""


def has_layout(board: Boards) -> Mask:
    return np.asarray((board["via_h"] > 0) | (board["pad_f"] > 0) | (board["trace_s"] > 0) | (board["layout"] > 0))


def needs_balun(board: Boards | Entry) -> Mask:
    """Return which boards have one balanced end, and one that is single-ended."""
    return np.asarray((board["pair_ends"] == AT_SOURCE) | (board["pair_ends"] == AT_LOAD))


def has_leakage(board: Boards) -> Mask:
    return np.where(np.isnan(board["leakage_db"]), board["plane_depth_m"] > 0, np.isfinite(board["leakage_db"]))


def leakage_limit_db(board: Boards, freq_hz: Floats) -> Floats:
    """Return the most rejection that a board allows at these frequencies, since the field goes round the parts.

    Unless the row gives it, it is 60 - 40·log10(f) - 30·log10(h) with f in GHz, up to 8, and the plane h mm down.
    That was read from field solvers' results for 70 layouts, and is never taken above 75 dB. Shunt parts that
    share a way to ground are also coupled through it, as by one shunt inductor in a line of 50 Ω.
    """
    depth_mm = board["plane_depth_m"] * 1e3
    by_depth = 60 - 40 * np.log10(np.minimum(freq_hz / 1e9, 8)) - 30 * np.log10(np.where(depth_mm > 0, depth_mm, 1))
    by_depth = np.where(depth_mm > 0, np.minimum(by_depth, 75), np.inf)
    if board["shared_h"].any():
        by_via = 10 * np.log10(1 + (25 / (2 * np.pi * freq_hz * np.maximum(board["shared_h"], 1e-30))) ** 2)
        by_depth = np.where(board["shared_h"] > 0, np.minimum(by_depth, by_via), by_depth)
    return np.where(np.isnan(board["leakage_db"]), by_depth, board["leakage_db"])


def delay_s(length_m: float, er_eff: float) -> float:
    return length_m * math.sqrt(er_eff) / LIGHT_M_PER_S


def half_wave_m(freq_hz: float, er_eff: float) -> float:
    return 0.5 / freq_hz / delay_s(1.0, er_eff)


def length_text(delay: float, er_eff: float) -> str:
    return f"{delay / delay_s(1e-3, er_eff):.4g} mm"


@cache
def typical_layout(depth_mm: float, package: str) -> tuple[float, float, float]:
    """Return a preset's via in H, pad in F and trace in m. These are rules of thumb, not measurements."""
    length_mm, width_mm, trace_mm = _FOOTPRINT_MM[package]
    via_h = 0.2e-9 * depth_mm * (math.log(4 * depth_mm / _VIA_DRILL_MM) + 1) + _VIA_STUB_H
    pad_f = _FR4_F_PER_MM * (length_mm + depth_mm / 2) * (width_mm + depth_mm / 2) / depth_mm  # a plate, with fringing
    return float(f"{via_h:.2g}"), float(f"{pad_f:.2g}"), trace_mm * 1e-3
