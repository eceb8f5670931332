"""Every spec column, declared once. The reader, the template, header notes and docs follow from this."""

import math
import re
from typing import Any, NamedTuple

from tbatch.model.board import GROUND_DEPTH_MM
from tbatch.model.ladder import TOPOLOGIES
from tbatch.model.port import ENDS
from tbatch.model.requirements import (
    BALANCE,
    GAIN,
    HARMONIC_LOADS,
    HARMONICS,
    INSERTION_LOSS,
    LOAD_RETURN_LOSS,
    NOISE_FIGURE,
    REJECTIONS,
    REQUIREMENTS,
    RETURN_LOSS,
    STABILITY,
    Requirement,
)
from tbatch.parts.packages import PACKAGES
from tbatch.parts.sources import SOURCES
from tbatch.validator.cells import circuits, impedance, ladders, quantities
from tbatch.validator.cells.quantities import Context
from tbatch.validator.tables.headers import Column

Q0_MEANING = "loaded Q, (Q1+Q2)/2"

_ORDINALS = ("2nd|second", "3rd|third", "4th|fourth", "5th|fifth", "6th", "7th", "8th", "9th")
_FLOOR = "|min|minimum|required|req|spec|target"
_CEILING = "|max|maximum|spec|limit"
_OHM = ("Ω",)
_LINE = ("m", "s", "deg")


class BoardFile(NamedTuple):
    """The value of a ``board`` cell that names a layout."""

    path: str


AS_FITTED = object()
"""The value of a source that wants what ``fitted_values`` presents to it."""


def _source_impedance(text: str, context: Context) -> Any:
    return AS_FITTED if re.fullmatch(r"(?i)as[ _-]?fitted", text) else circuits.impedance(text, context)


def _end(end: str, names: str, default: str) -> list[Column]:
    # A sheet with a single impedance describes a load.
    def for_load(aliases: str) -> str:
        return aliases if end == "load" else ""

    read_impedance = circuits.or_differential(_source_impedance if end == "source" else circuits.impedance)
    as_fitted = " Or as fitted: it wants what fitted_values presents to it." if end == "source" else ""
    return [
        Column(
            f"z_{end}", read_impedance, _OHM,
            f"z+{names} {names}+z|impedance {for_load('zant zantenna antenna+z|impedance')}",
            f"{end} {for_load('z z11 impedance')}",
            f"The {end}'s own impedance: 35+j12, 100∠-30°, a Touchstone or sweep file relative to the spec "
            "(ant.s1p, array.s4p:3), or a circuit of these: (50Ω + 0.3nH) // 40fF." + as_fitted,
            default,
        ),
        Column(
            f"r_{end}", quantities.si_value("Ω"), _OHM,
            f"r+{names} {names}+r|resistance|re|real re|real+z+{names} z+{names}+re|real "
            + for_load("re|real+z|z11|zt11 z+re|real rant"),
            for_load("r resistance re real"),
            f"The {end}'s resistance in ohms, instead of z_{end}.",
        ),
        Column(
            f"x_{end}", impedance.reactance, _OHM,
            f"x|jx+{names} {names}+x|reactance|im|imag im|imag+z+{names} z+{names}+im|imag "
            + for_load("im|imag+z|z11|zt11 z+im|imag xant"),
            for_load("x jx reactance im imag imaginary"),
            f"The {end}'s series reactance in ohms: positive is inductive.",
            "0",
        ),
        Column(
            f"gamma_{end}", impedance.from_reflection, (), f"gamma+{names} {names}+gamma", for_load("gamma"),
            f"The {end}'s reflection coefficient against 50 Ω, instead of z_{end}: 0.587∠12.7°.",
        ),
        Column(
            f"z_{end}_opt", read_impedance, _OHM,
            f"z+{names}+opt zopt+{names} " + ("zopt zoptimum" if end == "source" else ""), "",
            f"The impedance that the device at the {end} end wants to see, as datasheets give it, or a "
            "table of it by frequency. Its conjugate is the termination.",
        ),
    ]  # fmt: skip


def _harmonic_aliases(order: int) -> str:
    ordinal = _ORDINALS[HARMONICS.index(order)]
    tail = f"|rejection|rej|suppression|attenuation+{_FLOOR}"
    names = f"h{order}|hd{order}|{order}f|{order}f0|{order}fo|harmonic{order}|{order}h"
    return f"|min+{names}+{tail} {ordinal}+harmonic|harm+{tail} rejection|rej+{names}"


def _limit(requirement: Requirement, aliases: str = "", default: str = "") -> Column:
    level = quantities.level(is_floor=not requirement.is_ceiling)
    return Column(requirement.column, level, ("dB",), aliases, "", requirement.help, default)


def _part_columns(letter: str, kind: str, unit: str, limits: tuple[str, str, str]) -> list[Column]:
    low, high, step = limits
    value = quantities.si_value(unit)
    return [
        Column(
            f"q_{letter}", quantities.number, (), f"{kind}q q+{kind}|{kind[:3]} {kind[:3]}q", "",
            f"The {kind}s' Q at freq, as a series resistance that is the same at every frequency.",
            "lossless, or the package's",
        ),
        Column(
            f"tol_{letter}", quantities.tolerance(unit), ("%", unit),
            f"{letter}|{kind}+tol|tolerance tolerance+{letter}", "",
            f"The {kind}s' tolerance: 2%, or absolute (0.1 {low[-2:]}). With a catalog, the loosest allowed.",
            "2%, or the catalog's",
        ),
        Column(f"{letter}_min", value, (unit,), f"min{letter}", "", f"The smallest {kind} allowed.",
               f"E-series: {low}"),
        Column(f"{letter}_max", value, (unit,), f"max{letter}", "", f"The largest {kind} allowed.",
               f"E-series: {high}"),
        Column(f"{letter}_step", value, (unit,), f"{letter}grid", "", f"The grid of mmic {kind} values.", step),
    ]  # fmt: skip


_COLUMNS = [
    Column(
        "port", None, (), "portname", "name id label port+id|no|number net netname channel",
        "The port's name. It must be unique.", "from the row number",
    ),
    Column(
        "freq", quantities.frequency, ("Hz",),
        "f0|fo|fc |center|centre|design|operating|match+freq|frequency freq|frequency+f0 frequenz", "f",
        "The match frequency, with a unit here or in the header. A range (2400-2483.5 MHz) also gives the "
        "bandwidth.",
        "required",
    ),
    *_end("source", "s|src|source|g|gen", "50 Ω if the sheet has no source column"),
    *_end("load", "l|load", "required"),
    Column("balanced", ladders.pair_ends, (), "", "",
           "source, load or both: that termination lies between two pins, and its impedance is the differential one.",
           "single-ended", ("source", "load", "both")),
    Column("z_common", circuits.impedance, _OHM, "zcm zcommonmode", "",
           "For a balun: the pair's common-mode impedance, both pins together to ground.",
           "a quarter of the differential one"),
    _limit(BALANCE, "", "18 dB"),
    *(_limit(each, _harmonic_aliases(each.order)) for each in REJECTIONS),
    Column("stop_bands", ladders.stop_bands, (), "stopband", "",
           "Least rejections anywhere, relative to the carrier: 30 dB at 699 MHz; 20 dB at 2400-2500 MHz."),
    Column(
        "q0", quantities.number, (), "loadedq qloaded loadedq0", "",
        f"Fixes the ideal design's {Q0_MEANING}. The built network stays within 15 % of it.",
        "the least that meets the rejections",
    ),
    Column("q0_max", quantities.ceiling, (), "qmax maxq maxq0", "",
           f"Ceiling on the {Q0_MEANING}; in other ladders than a T or Pi, on X/R at every node.",
           "50; in those, more if a termination's own Q needs it"),
    _limit(RETURN_LOSS, f"|min+returnloss|rl+{_FLOOR}", "15 dB"),
    Column(
        "vswr", quantities.ceiling, (), f"|max+vswr|swr+{_CEILING}", "",
        "Most VSWR, instead of return_loss_db. Where a row has both, the stricter holds.",
    ),
    Column(
        "bandwidth", quantities.bandwidth, ("Hz", "%"), "bw fbw matchbandwidth", "",
        "The whole spec holds for every carrier within freq ± half of this: 80 MHz, or 5%.",
    ),
    Column("yield_min", quantities.per_cent, ("%",), "minyield yieldtarget targetyield", "",
           "The yield that ok needs: 99 %. Of the sets that reach it, the fewest parts win, and then the least loss.",
           "not asked"),
    _limit(LOAD_RETURN_LOSS),
    *(Column(each.column, impedance.harmonic_load, _OHM, "", "", each.help) for each in HARMONIC_LOADS),
    Column(GAIN.column, quantities.gain, ("dB",), "", "", GAIN.help),
    _limit(NOISE_FIGURE),
    Column(STABILITY.column, quantities.floor, (), "", "", STABILITY.help),
    _limit(INSERTION_LOSS, f"|max+insertionloss|il+{_CEILING} maxloss"),
    Column(
        "topology", ladders.topology, (), "networktype", "",
        "T (series L, shunt C, series L), Pi, or auto for the better one; highpass-T, highpass-Pi, or highpass for "
        "the better one; L for up to two parts; any; or a ladder such as fL sC=47pF pC s(L//C) p?.",
        "T; any with one balanced end", TOPOLOGIES,
    ),
    Column("max_parts", quantities.count, (), "", "",
           "The most parts for topology any: 1 to 7. A trap counts as two, and a line as one.", "5; 7 for a balun"),
    Column("allow", ladders.allowed, (), "", "", "What any and L may use besides plain L and C: traps, lines or both.",
           "neither", ("traps", "lines", "both")),
    Column(
        "dc_block", quantities.dc_block, (), "dcblocking", "",
        "yes: the source has no DC path to ground or to the load. load: the same for the load. both: for each. A T "
        "or a Pi gets a series capacitor there.",
        "no", ("yes", "no", "load", "both"),
    ),
    Column("fitted_values", ladders.fitted_ladder, (), "", "",
           "The values that are on the board now, as a ladder on the same positions. "
           "If they meet the spec they are kept."),
    Column("network", None, (), "", "", "Rows with one name share one set of parts, which must meet each row.",
           "the row alone"),
    Column(
        "part_penalty_db", quantities.level(is_floor=False), ("dB",), "partpenalty", "",
        "The loss that one more part must save.",
        "0.1 dB; 0 for a lone T, Pi or auto that is not of library or cells",
    ),
    Column(
        "parts", quantities.source_of_parts, (), "eseries", "",
        "Where parts come from: library (real parts), catalog, an E-series, exact (no snapping), or on chip, cells "
        "(the catalog's rows) or mmic (a grid).",
        "E24; catalog if one is given, else library with a family", SOURCES,
    ),
    Column("family", quantities.families, (), "families", "", "Narrows the library: LQW15AN, GJM15.",
           "the default set"),
    Column(
        "package", quantities.modelled_packages, (), "footprint pkg casesize packagesize", "",
        "Imperial chip size. Turns on that size's loss, self-resonance and range of values. The library and a "
        "catalog take several, and 01005.",
        "none: ideal parts; 0402 with the library", tuple(PACKAGES),
    ),
    Column("board", quantities.stack_up, (), "stackup", "",
           "2-layer or 4-layer: a typical via, pad and trace for the package, where the row gives none. Or a "
           ".kicad_pcb file, relative to the spec, on which refs finds the network.", "none", tuple(GROUND_DEPTH_MM)),
    Column("from", None, (), "", "", "On a layout, the source's pad: U1.2, or for a pair U3.21+U3.22.",
           "found from refs"),
    Column("to", None, (), "", "", "On a layout, the load's pad.", "found from refs"),
    Column("plane_depth", quantities.length, ("m",), "", "",
           "From the parts down to the ground plane. With no layout it gives via, pad, trace, z_trace and er_eff.",
           "the preset's, or the layout's"),
    Column("er_board", quantities.number, (), "", "", "The permittivity down to that plane.", "4.3, or the layout's"),
    Column("trace_width", quantities.length, ("m",), "", "", "The width of the tracks.",
           "that of 50 Ω, or the layout's"),
    Column("via", quantities.si_value("H"), ("H",), "viainductance", "",
           "Inductance to ground, in series with each shunt part.", "0"),
    Column("pad", quantities.si_value("F"), ("F",), "padcapacitance", "",
           "Capacitance to ground at both ends of each series position, and at the line end of each shunt one.", "0"),
    Column("trace", quantities.length, _LINE, "tracelength", "", "The length of line between neighbouring positions.",
           "0"),
    Column("z_trace", quantities.si_value("Ω"), _OHM, "", "", "The impedance of the trace, the feeds and any line.",
           "50 Ω"),
    Column("er_eff", quantities.number, (), "", "", "Their effective permittivity.", "3"),
    *(
        Column(f"feed_{end}", quantities.length, _LINE, f"{end}feed", "",
               f"Line between the {end} and the network: 12 mm, 60 ps or 35°. A negative one removes line that a "
               "measurement included.", "0")
        for end in ENDS
    ),
    Column("line_loss", quantities.line_loss, ("dB/m",), "", "",
           "The loss of lines, traces and feeds at freq: 0.75 dB/mm. It grows with √f.", "0"),
    Column("board_tol", quantities.share, ("%",), "boardtolerance", "",
           "How well via, pad and trace are known. They move together in the corners and the yield. "
           "A line's length is known to this share of 1 mm.", "25%"),
    Column("leakage_db", quantities.level(is_floor=False), ("dB",), "", "",
           "The most rejection that the board's own leakage allows, or none. No built rejection exceeds it.",
           "from the plane's depth; with no board, none", none_means=math.inf),
    Column("power", quantities.power, ("W",), "", "",
           "Available from the source: 2 W, 27 dBm. No part may exceed its rating.", "not checked"),
    Column("spread_c", quantities.share, ("%",), "cspread", "",
           "On chip: how far all capacitors move together from die to die. tol_c is then their mismatch.", "0"),
    Column("esl_c", quantities.si_value("H"), ("H",), "capacitoresl", "",
           "The series inductance of each capacitor whose own data gives none. On chip, 5 to 30 pH is usual.",
           "0, or the package's"),
    Column("measured_through", ladders.fitted_ladder, (), "", "",
           "The ladder, with its values, that was fitted when the load was measured from the source end. It is "
           "taken off, with the row's board and part models."),
    *_part_columns("l", "inductor", "H", ("1 nH", "1 mH", "0.01 nH")),
    *_part_columns("c", "capacitor", "F", ("0.1 pF", "1 uF", "0.005 pF")),
    Column(
        "refs", quantities.designators, (), "designators refdes", "",
        "Designators, source to load: L12, C7, L13.", "numbered in row order",
    ),
]  # fmt: skip

SPEC_COLUMNS = {column.name: column for column in _COLUMNS}
# A requirement that has no other spellings needs no line above.
SPEC_COLUMNS |= {each.column: _limit(each) for each in REQUIREMENTS if each.column not in SPEC_COLUMNS}


def forms(end: str) -> tuple[str, ...]:
    """Return the columns that can each give this termination. ``x`` goes with ``r``."""
    return f"z_{end}", f"r_{end}", f"gamma_{end}", f"z_{end}_opt"
