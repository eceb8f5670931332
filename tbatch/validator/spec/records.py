"""Checked rows as the PORT records that the solver takes."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from tbatch.model.arrays import Floats
from tbatch.model.ladder import (
    ANY,
    CHUNG_LADDERS,
    MOST_SLOTS,
    TOPOLOGIES,
    TWO_PARTS,
    USUAL_MOST_PARTS,
    Ladder,
    bought_slots,
    freed,
    symmetric_form,
)
from tbatch.model.layout import Layout
from tbatch.model.port import ALONE, ENDS, TYPED, Ports
from tbatch.model.requirements import AMPLIFIER_REQUIREMENTS, BALANCE, HARMONIC_LOADS, REQUIREMENTS, StopBand
from tbatch.model.termination import Termination
from tbatch.model.units import LC_KINDS, LETTER, Kind
from tbatch.parts.library import family_kinds
from tbatch.parts.packages import NO_PACKAGE, package_code
from tbatch.parts.preference import family_bits
from tbatch.parts.sources import CELLS, MMIC, MMIC_STEP, SOURCES
from tbatch.parts.stock import Stock
from tbatch.validator.cells.impedance import HarmonicLoadCell
from tbatch.validator.spec.cross_checks import Row, ladders_for_refs
from tbatch.validator.spec.port import Port

_NO_HARMONIC_LOAD = HarmonicLoadCell(0, np.nan)
_NO_END = (complex("nan+nanj"), None)


_BLANK_PORT = Port.model_construct(freq=np.nan, parts="E24")


BOARD_COLUMNS = (
    *("board", "via", "pad", "trace", "z_trace", "er_eff", "feed_source", "feed_load", "board_tol", "spread_c"),
    *("leakage_db", "line_loss", "balanced", "plane_depth", "er_board", "trace_width"),
)
_BARE_BOARD = Port.model_construct(freq=1.0, parts="E24").layout


@dataclass
class Numbering:
    """What the PORT records refer to by number."""

    terminations: dict[Termination, int] = field(default_factory=dict)
    ladders: dict[Ladder, int] = field(default_factory=dict)
    networks: dict[str, int] = field(default_factory=dict)
    stop_bands: dict[tuple[StopBand, ...], int] = field(default_factory=lambda: {(): 0})
    layouts: dict[Layout | None, int] = field(default_factory=lambda: {None: 0})

    def termination(self, termination: Termination | None) -> int:
        return self.terminations.setdefault(termination, len(self.terminations)) if termination else TYPED

    def topology(self, topology: str | Ladder) -> int:
        if isinstance(topology, str):
            return TOPOLOGIES.index(topology)
        return self.ladders.setdefault(topology, len(TOPOLOGIES) + len(self.ladders))

    def network(self, name: str) -> int:
        return self.networks.setdefault(name, len(self.networks)) if name else ALONE


def fill_records(records: Ports, rows: list[Row], numbering: Numbering, stock: Stock) -> None:
    ports = [row.port or _BLANK_PORT for row in rows]

    given = {name for row in rows for name in row.values}

    def each(name: str) -> Floats:
        if name in Port.model_fields and name not in given:
            return np.full(len(ports), getattr(ports[0], name), float)
        return np.array([getattr(port, name) for port in ports], float)

    for end in (*ENDS, "common"):
        records[f"z_{end}"], resolved = zip(*(row.ends.get(end, _NO_END) for row in rows), strict=True)
        records[f"termination_{end}"] = list(map(numbering.termination, resolved))
    limits = [
        requirement.column
        for requirement in (*REQUIREMENTS, *AMPLIFIER_REQUIREMENTS)
        if requirement not in HARMONIC_LOADS
    ]
    for name in (*limits, "bandwidth_hz", "q0", "q0_max"):
        records[name] = each(name)
    for name in (requirement.column for requirement in HARMONIC_LOADS):
        cells = [getattr(port, name) or _NO_HARMONIC_LOAD for port in (ports if name in given else ports[:1])]
        records[f"{name}_ohm"] = [cell.ohm for cell in cells]
        records[name] = [-20 * np.log10(cell.within) for cell in cells]
    records["yield_min_pct"] = each("yield_min")
    records["has_own_match"] = [port.return_loss_db is not None or port.vswr is not None for port in ports]
    records["freq_hz"], records["return_loss_db"] = each("freq"), each("least_return_loss_db")
    records[BALANCE.column] = each("least_balance_db") if "balanced" in given else np.nan
    records["has_own_q0_max"] = ["q0_max" in row.values for row in rows] if "q0_max" in given else False
    records["topology"] = [numbering.topology(port.topology) for port in ports]
    records["holds_q0"] = (
        [_holds_q0(port.topology) for port in ports] if given & {"topology", "fitted_values", "balanced"} else True
    )
    records["max_parts"] = np.where(records["topology"] == TWO_PARTS, 2, USUAL_MOST_PARTS)
    if given & {"max_parts", "balanced"}:
        most_parts = [port.max_parts for port in ports]
        records["max_parts"] = np.where(records["topology"] == ANY, most_parts, records["max_parts"])
    records["network"] = [numbering.network(row.network) for row in rows]
    records["dc_block"] = [port.dc_block_bits for port in ports] if "dc_block" in given else 0
    records["allow"] = np.where(np.isin(records["topology"], (TWO_PARTS, ANY)), each("allow"), 0)
    if "stop_bands" in given:
        lists = numbering.stop_bands
        records["stop_bands"] = [lists.setdefault(port.stop_bands, len(lists)) for port in ports]
    records["is_source_as_fitted"] = [row.is_source_as_fitted for row in rows]
    records["power_w"], records["part_penalty_db"] = each("power"), each("penalty_db")
    records["board"] = (
        _BARE_BOARD if given.isdisjoint((*BOARD_COLUMNS, "z_h2", "z_h3")) else [port.layout for port in ports]
    )
    if any(port.drawn for port in ports):
        records["board"]["layout"] = [
            numbering.layouts.setdefault(port.drawn, len(numbering.layouts)) for port in ports
        ]
    if "measured_through" in given:
        records["is_retune"] = [bool(port.measured_through) for port in ports]
    if "refs" in given:
        records["footprints"] = [_footprint_bits(port) for port in ports]

    source = np.array([SOURCES.index(port.parts) for port in ports])
    codes = np.array([_package_codes(port.packages) for port in ports])
    for kind in LC_KINDS:
        part_spec, letter = records[kind], LETTER[kind].lower()
        part_spec["freq_hz"], part_spec["source"] = records["freq_hz"], source
        part_spec["package"], part_spec["more_packages"] = codes.T
        part_spec["q"], part_spec["low"], part_spec["high"] = map(
            each, (f"q_{letter}", f"{letter}_min", f"{letter}_max")
        )
        part_spec["esl_h"] = each("esl_c") if kind == "capacitor" else np.nan
        has_cells = any(entry.kind == kind and entry.is_listed for entry in stock.catalog)
        is_on_grid = (source == MMIC) | ((source == CELLS) & (not has_cells))
        part_spec["step"] = np.where(is_on_grid, np.nan_to_num(each(f"{letter}_step"), nan=MMIC_STEP[kind]), np.nan)
        if "family" in given:
            part_spec["families"] = [_family_bits(port, kind) for port in ports]
        tolerances = (getattr(port, f"tol_{letter}") or (np.nan, False) for port in ports)
        part_spec["tolerance"], part_spec["relative"] = zip(*tolerances, strict=True)


def _footprint_bits(port: Port) -> int:
    """Return a bit for each slot that is known to have a footprint. A short ``refs`` names only the fitted parts."""
    fewest = min((len(bought_slots(each)) for each in ladders_for_refs(port)), default=3) if port.refs else 1
    return (1 << MOST_SLOTS) - 1 if port.fitted_values or len(port.refs) >= fewest else 0


def _holds_q0(topology: str | Ladder) -> bool:
    if isinstance(topology, str):
        return topology not in ("L", "any")
    shape = tuple(slot._replace(is_kept=False) for slot in freed(topology))
    return any(shape in (each, symmetric_form(each)) for each in CHUNG_LADDERS.values())


@cache
def _package_codes(names: tuple[str, ...]) -> tuple[int, int]:
    first, *more = sorted(map(package_code, names)) or [NO_PACKAGE]
    return first, sum(1 << code for code in more)


def _family_bits(port: Port, kind: Kind) -> int:
    """Return a bit for each named family of this kind. A kind that no named family makes comes from the default set."""
    named = port.family if port.parts in ("library", "catalog") else ()
    return family_bits(name for name in named if family_kinds()[name] == kind)
