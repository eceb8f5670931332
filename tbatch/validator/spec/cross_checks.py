"""Checks a row's cells against one another."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

from tbatch.model.ladder import (
    ACROSS,
    AT_LOAD,
    AT_SOURCE,
    BALUN_ENDS,
    CHUNG_LADDERS,
    EITHER_OF,
    PAIR,
    TOPOLOGIES,
    USUAL_MOST_PARTS,
    Ladder,
    bought_slots,
    can_block_dc,
    has_legs,
    ladder_text,
    letters_fit,
    named_ladder,
    same_positions,
    shape_text,
)
from tbatch.model.limits import MOST_MMIC_STEPS
from tbatch.model.problems import Severity
from tbatch.model.requirements import REQUIREMENTS
from tbatch.model.termination import Termination
from tbatch.model.units import LC_KINDS, LETTER, UNIT, Kind, quantity
from tbatch.parts.library import family_packages
from tbatch.parts.packages import C_MIN_F, PACKAGES
from tbatch.parts.sources import MMIC_MAX, MMIC_STEP, SERIES_RANGE
from tbatch.reader.numbers import CellError
from tbatch.validator.spec.port import Port

_FEWEST_IN_A_BALUN = 2
_PART_COLUMNS = frozenset(f"{letter}_{limit}" for letter in "lc" for limit in ("min", "max", "step"))
_PLAIN_COLUMNS = frozenset(
    ("freq", "parts", "vswr", "q0", "q0_max", "tol_l", "tol_c", *(each.column for each in REQUIREMENTS))
)
"""A row of E-series parts that has only these needs no further check."""


@dataclass
class Row:
    values: dict[str, Any]
    """The cells that are not blank, by column. Checking uses them up."""
    faults: list[tuple[str, CellError, Severity]] = field(default_factory=list)
    ends: dict[str, tuple[complex, Termination | None]] = field(default_factory=dict)
    network: str = ""
    is_source_as_fitted: bool = False
    implies_balanced: bool = False
    """Whether ``balanced`` comes from a termination's cell, and not from its own."""
    port: Port | None = None
    """Without its faulty cells, so that the solver can still find the row's other faults."""

    def fault(self, column: str, message: str, reason: str, severity: Severity = "error") -> None:
        self.faults.append((column, CellError(message, reason), severity))


def cross_check(row: Row, port: Port, *, has_catalog: bool) -> None:
    if port.parts[0] == "E" and _PLAIN_COLUMNS.issuperset(row.values):
        return
    if port.bandwidth and port.bandwidth.of(port.freq) >= 2 * port.freq:
        row.fault("bandwidth", "reaches down to 0 Hz. It must be below twice freq.", "out_of_range")
    if port.parts in ("catalog", "cells") and not has_catalog:
        row.fault("parts", "needs a catalog. Give one with --catalog FILE.", "no_catalog")
    if port.is_on_chip:
        _check_on_chip(row, port)
    else:
        _check_bought(row, port)
    if port.parts == "mmic" or not _PART_COLUMNS.isdisjoint(row.values):
        for kind in LC_KINDS:
            _check_range(row, port, kind)
    _check_topology(row, port)
    if port.measured_through and port.feed_load and port.feed_load.size < 0:
        message = "is negative, but the load was measured from the source end. Take that line off in the instrument."
        row.fault("feed_load", message, "conflicting_values")
    if port.refs:
        _check_refs(row, port)


def check_pairs(row: Row, port: Port, *, has_common: bool) -> Port:
    """Check a row's ladders against its balanced ends. Return the port without the ladders that do not suit them."""
    usable: dict[str, Any] = {}
    for column in ("topology", "fitted_values", "measured_through"):
        if column in row.values and (message := _misfit(getattr(port, column), port.balanced)):
            row.fault(column, message, "conflicting_values")
            usable[column] = "any" if column == "topology" else ()
    if "fitted_values" in usable and "topology" not in row.values:
        usable["topology"] = "any"
    if port.measured_through and port.balanced == AT_LOAD and not has_common:
        message = "is a balun, which cannot be taken off without the load's common mode. Give z_common."
        row.fault("measured_through", message, "missing_value")
    if not (port.plane_depth or port.board or port.drawn):
        _ignored(row, ("er_board", "trace_width"), "without plane_depth or a board")
    if not port.is_balun:
        if has_common:
            row.fault("z_common", "has no effect unless one end alone is balanced.", "ignored_value", "warning")
        _ignored(row, ("balance_db",), "unless one end alone is balanced")
    return port.model_copy(update=usable) if usable else port


def _misfit(ladder: str | Ladder, pair_ends: int) -> str:
    """Say why a topology does not suit these balanced ends, and what to write; empty if it does."""
    slots = () if isinstance(ladder, str) else ladder
    if pair_ends in BALUN_ENDS:
        example = "xL [sC | pC sL] pC" if pair_ends == AT_SOURCE else "pC [sC | sL pC] xL"
        if ladder != "any" and not has_legs(slots):
            return (
                f"has no legs to join the pair to the single-ended end. Write any, or a ladder such as {example}. "
                "If both ends are pairs, set balanced to both."
            )
        if any(slot.connection == ACROSS and slot.side != PAIR for slot in slots):
            return f"has a part across the pair on the single-ended side of the legs. Write it as in {example}."
    elif ladder == "balun" or has_legs(slots):
        both = "has two pairs" if pair_ends else "is single-ended"
        instead = ", or write a symmetric ladder such as sL xC sL" if pair_ends else ""
        return f"is a balun, but the row {both}. Set balanced to source or load{instead}."
    elif not pair_ends and any(slot.connection == ACROSS for slot in slots):
        return "has a part across a pair, but the row is single-ended. Set balanced to both, or write p for x."
    return ""


def _ignored(row: Row, columns: Iterable[str], why: str) -> None:
    for column in columns:
        if row.values.get(column):
            row.fault(column, f"has no effect {why}.", "ignored_value", "warning")


def _check_on_chip(row: Row, port: Port) -> None:
    _ignored(row, ("package", "family", "board"), "on on-chip elements")
    if port.parts == "mmic" and port.q_l is None:
        row.fault(
            "q_l", "is blank, so the on-chip inductors are lossless. 10 to 25 is usual.", "lossless_mmic", "warning"
        )
    if port.spread_c is None:
        message = "is blank, so the corners and the yield leave out the process. About 10% is usual for MIM capacitors."
        row.fault("spread_c", message, "no_process_spread", "warning")


def _check_bought(row: Row, port: Port) -> None:
    _ignored(row, ("spread_c",), "on bought parts")
    if port.parts not in ("library", "catalog"):
        _ignored(row, ("family",), "unless parts is library")
        if len(port.package) > 1 or not {*port.package} <= PACKAGES.keys():
            message = f"has no model with {port.parts} parts. Name one of {', '.join(PACKAGES)}, or use parts library."
            row.fault("package", message, "out_of_range")
    if port.parts == "library":
        _ignored(row, ("q_l", "q_c"), "on the library's parts, which have their own loss")
        _ignored(row, ("esl_c",), "on the library's parts, which have their own inductance")
        for family in port.family:
            if family_packages()[family].isdisjoint(port.packages):
                sizes = " or ".join(sorted(family_packages()[family]))
                message = f"names {family}, which has no {' or '.join(port.packages)} part. Set package to {sizes}."
                row.fault("family", message, "conflicting_values")


def _check_topology(row: Row, port: Port) -> None:
    is_typed = not isinstance(port.topology, str)
    if port.q0 is not None and (is_typed or port.topology in ("L", "any")):
        message = "belongs to a T or a Pi, named as such. Leave it blank, and limit this ladder with q0_max."
        row.fault("q0", message, "conflicting_values")
    if port.topology != "any":
        _ignored(row, ("max_parts",), "unless topology is any")
    elif port.is_balun and port.max_parts < _FEWEST_IN_A_BALUN:
        row.fault("max_parts", f"is too few for a balun, which needs {_FEWEST_IN_A_BALUN} or more.", "out_of_range")
    if port.topology not in ("any", "L"):
        _ignored(row, ("allow",), "unless topology is any or L")
    if not isinstance(port.topology, str):
        _check_dc_block(row, port.topology, port.dc_block_bits, port.balanced)
    if port.fitted_values and port.topology not in ("any", "L"):
        _check_fitted(row, port)
    half_hz = (port.bandwidth_hz or 0) / 2
    for band in port.stop_bands:
        if band.low_hz <= port.freq + half_hz and band.high_hz >= port.freq - half_hz:
            row.fault(
                "stop_bands",
                f"asks for rejection {band.words}, where the row must pass. Move it.",
                "conflicting_values",
            )


def _check_fitted(row: Row, port: Port) -> None:
    if isinstance(port.topology, str):
        code = TOPOLOGIES.index(port.topology)
        ladders = [
            named_ladder(each, port.dc_block_bits, is_pair=bool(port.balanced)) for each in EITHER_OF.get(code, (code,))
        ]
    else:
        ladders = [port.topology]
    if not any(same_positions(each, port.fitted_values) for each in ladders):
        message = (
            f"is not on the positions of topology, {' or '.join(map(ladder_text, ladders))}. Give every position, with "
            "=0 for one that is empty, or leave topology blank."
        )
        row.fault("fitted_values", message, "conflicting_values")


def _check_dc_block(row: Row, ladder: Ladder, dc_block: int, pair_ends: int) -> None:
    for_bias = "Write a bias feed as fL, which is no path to ground."
    for end, side, verb in ((AT_SOURCE, "source", "Start"), (AT_LOAD, "load", "End")):
        if not dc_block & end:
            continue
        words = shape_text(ladder).split()[:: 1 if end == AT_SOURCE else -1]
        if not can_block_dc(ladder, end, pair_ends):
            message = (
                f"needs a series capacitor between the {side} and any DC path. {verb} the ladder with sC. {for_bias}"
            )
            row.fault("dc_block", message, "conflicting_values")
        elif "pL" in takewhile(lambda word: word[:2] not in ("sC", "s?"), words):
            message = f"leaves out the shunt inductor between the {side} and the series capacitor. {for_bias}"
            row.fault("dc_block", message, "assumed_meaning", "warning")


def ladders_for_refs(port: Port) -> list[Ladder]:
    """Return the ladders that a full ``refs`` may name. ``L`` and ``any`` have none.

    It may name a T or a Pi itself, whether or not a DC block stands beside it.
    """
    if not isinstance(port.topology, str):
        return [port.topology]
    code = TOPOLOGIES.index(port.topology)
    return [
        named_ladder(each, dc_block, is_pair=bool(port.balanced))
        for each in EITHER_OF.get(code, (code,))
        if each in CHUNG_LADDERS
        for dc_block in (0, port.dc_block_bits)
    ]


def _check_refs(row: Row, port: Port) -> None:
    refs, ladders = port.refs, ladders_for_refs(port)
    slots = 2 if port.topology == "L" else max(port.max_parts, USUAL_MOST_PARTS)
    most = max((len(bought_slots(each)) for each in ladders), default=slots * (2 if port.balanced else 1))
    ladder = next((each for each in ladders if len(bought_slots(each)) == len(refs)), ())
    by_position = bool(ladder)
    is_either = isinstance(port.topology, str) and TOPOLOGIES.index(port.topology) in EITHER_OF
    name = f"a {port.topology}" if isinstance(port.topology, str) else "this ladder"
    if len(refs) > most:
        row.fault(
            "refs", f"has more designators than {name} has {'parts' if port.balanced else 'positions'}.", "bad_refs"
        )
    elif by_position and not is_either and not letters_fit(refs, ladder):
        letters = ", ".join(ladder[at].letter for at in bought_slots(ladder))
        row.fault("refs", f"does not fit {name}, which is {letters}.", "bad_refs")
    elif not by_position and any(
        ref[0].upper() not in ("LC" if isinstance(port.topology, str) else "LCR") for ref in refs
    ):
        message = "does not say which parts it names. Give one for each position, or start each with L or C."
        row.fault("refs", message, "bad_refs")


def _check_range(row: Row, port: Port, kind: Kind) -> None:
    letter, unit = LETTER[kind].lower(), UNIT[kind]
    low, high, step = (getattr(port, f"{letter}_{limit}") for limit in ("min", "max", "step"))
    if port.parts == "mmic":
        offered, owner = (step or MMIC_STEP[kind], high or MMIC_MAX[kind]), "the mmic grid"
        if (steps := (offered[1] - (low or 0)) / offered[0]) > MOST_MMIC_STEPS:
            message = (
                f"makes a grid of {steps:,.0f} steps; the limit is {MOST_MMIC_STEPS:,}. Use a coarser "
                f"{letter}_step or a lower {letter}_max."
            )
            row.fault(f"{letter}_step" if step else f"{letter}_max", message, "grid_too_large")
    elif port.parts not in ("catalog", "library", "cells") and port.package and port.package[0] in PACKAGES:
        size, owner = PACKAGES[port.package[0]], port.package[0]
        offered = (size.l_min_h, size.l_max_h) if kind == "inductor" else (C_MIN_F, size.c_max_f)
    elif port.parts.startswith("E"):
        offered, owner = (low if low is not None else SERIES_RANGE[kind][0], high or SERIES_RANGE[kind][1]), "default"
    else:
        offered, owner = (0, math.inf), ""
    if low is not None and high is not None and low > high:
        row.fault(f"{letter}_min", f"is above {letter}_max, {quantity(high, unit)}.", "conflicting_values")
    elif low is not None and low > offered[1]:
        message = f"is above the largest {kind} ({owner}: {quantity(offered[1], unit)})."
        row.fault(f"{letter}_min", message, "conflicting_values")
    elif high is not None and high < offered[0]:
        message = f"is below the smallest {kind} ({owner}: {quantity(offered[0], unit)})."
        row.fault(f"{letter}_max", message, "conflicting_values")
