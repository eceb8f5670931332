"""Parses a cell that holds one impedance: in ohms, as a reactance alone, or as a reflection coefficient."""

import re
from typing import NamedTuple

from tbatch.model.requirements import OPEN_OHM
from tbatch.reader.numbers import (
    IMAGINARY,
    NUMBER,
    OHMS,
    CellError,
    Term,
    polar_form,
    rectangular_form,
    scaled,
    to_float,
)
from tbatch.validator.cells.quantities import Context, number, power_of_ten, si_value

_USUAL_NEARNESS = 0.35
_UNREADABLE = "is not one impedance. Write 35+j12, 100∠-30°, 1300Ω // 1.6pF or the name of a Touchstone or sweep file."


def looks_like_reflection(text: str) -> bool:
    """Whether the text is polar, with a size below 1 and no unit."""
    polar = polar_form(text.strip("()"))
    return bool(polar and re.fullmatch(r"0?[.,]\d+", polar.size))


def reactance(text: str, context: Context) -> float:
    """Return a reactance in Ω. The column says that it is imaginary, so a ``j`` is optional."""
    if set(text).isdisjoint("jJiI") or re.search("(?i)inf", text):
        return si_value("Ω")(text, context)
    z = complex_ohms(text, context)
    if z.real:
        raise CellError("has a real part, but this column is the reactance alone.")
    return z.imag


def from_reflection(text: str, context: Context) -> complex:
    """Return the impedance in Ω that has this reflection coefficient against 50 Ω."""
    polar = polar_form(text.strip("()"))
    if polar and (in_db := re.fullmatch(rf"(?i)({NUMBER}) ?dB", polar.size)):
        gamma = polar.value(10 ** (min(to_float(in_db[1], context.marks), 1) / 20), context.marks)
    elif re.search("(?i)Ω|ohm", text):
        raise CellError("is in ohms, but this column is a reflection coefficient, such as 0.587∠12.7°.")
    else:
        gamma = complex_ohms(text, context._replace(unit=""))
    if abs(gamma) >= 1 - 1e-12:
        raise CellError("is not passive: its magnitude must be below 1.", "not_passive")
    return 50 * (1 + gamma) / (1 - gamma)


def complex_ohms(text: str, context: Context) -> complex:
    """Return an impedance in Ω, from rectangular or polar form. A unit in the cell wins over the header's."""
    text = re.sub(rf"({IMAGINARY}) ?\*? ?\(({NUMBER})\)", r"\1\2", re.sub(r"^[zZ]\w* ?= ?", "", text))
    if wrapped := re.fullmatch(rf"[(\[] ?(.+?) ?[)\]] ?({OHMS})?", text):
        text, context = wrapped[1], context._replace(unit=wrapped[2] or context.unit)
    if polar := polar_form(text):
        size = si_value("Ω")(polar.size, context)
        if size < 0:
            raise CellError("has a negative magnitude.", "out_of_range")
        z = polar.value(size, context.marks)
        return complex(0, z.imag) if abs(z.real) < 1e-12 * size else z
    if re.fullmatch(r"\d+[RkK]\d+", text):
        return complex(si_value("Ω")(text, context))
    if re.fullmatch(r"\d+,\d+", text) and context.marks != "comma" and not re.fullmatch(r"\d+,\d{3}", text):
        real, imaginary = text.split(",")
        raise CellError(f"may be {real}.{imaginary} or {real}+j{imaginary}. Write one.", "ambiguous_value")
    if re.search(r"(?i)\b(nan|inf(inity)?)j?\b|∞", text):
        raise CellError("is not a finite number. Write one such as 35+j12.")
    if terms := rectangular_form(text):
        return _in_ohms(terms, context)
    raise CellError(_UNREADABLE)


def _in_ohms(terms: list[Term], context: Context) -> complex:
    """Add up the real and imaginary terms, each in its own unit."""
    units = [term.unit for term in terms]
    if len(terms) == 2 and not units[0] and re.fullmatch("(?i)[km](Ω|ohms?)", units[1]):
        raise CellError(f"is unclear: is the first part in {units[1]} too? Use brackets.", "ambiguous_value")
    fallback = "Ω" if any(re.search("(?i)Ω|ohm", unit) for unit in units) else context.unit
    z = 0j
    for term in terms:
        power = power_of_ten((term.unit or fallback).replace(" ", ""), "Ω")
        if power is None:
            raise CellError(_UNREADABLE)
        size = scaled(to_float(term.number, context.marks), power)
        z += complex(0, size) if term.is_imaginary else size
    return z


class HarmonicLoadCell(NamedTuple):
    ohm: complex
    within: float
    """The most by which the two reflections may differ."""


def harmonic_load(text: str, context: Context) -> HarmonicLoadCell:
    """Read ``short``, ``open`` or an impedance, perhaps followed by ``within 0.2``."""
    body, _, within = (each.strip(" ,") for each in text.lower().partition("within"))
    most = number(within, context) if "within" in text.lower() else _USUAL_NEARNESS
    if not 1e-3 <= most < 2:
        raise CellError("must allow a difference of reflection from 0.001 to below 2.", "out_of_range")
    if named := re.fullmatch(r"(short|open)(?:ed)?(?:[ -]circuit)?", body):
        return HarmonicLoadCell(OPEN_OHM if named[1] == "open" else 0, most)
    if not re.search(r"\d", body):
        raise CellError("is not short, open or an impedance such as 2+j15.")
    if (z := complex_ohms(text[: len(body)], context)).real < 0:
        raise CellError("has a negative resistance, which no passive network presents.", "not_passive")
    return HarmonicLoadCell(z, most)
