"""Parsers for one impedance: rectangular, polar, and as a reflection coefficient."""

import cmath
import math
import re

from tbatch.validator.cells.numbers import NUMBER, UNSIGNED, CellError, scaled, to_float
from tbatch.validator.cells.quantities import Context, power_of_ten, si_value

_OHMS = r"(?:[kKMm]? ?(?:Ω|[oO][hH][mM][sS]?)|[kKMmR])"
_J = r"[jJiI]"
_TERM = re.compile(
    rf"(?P<sign>[+-]? ?[+-]?) ?(?:(?P<before>{_J}) ?\*? ?(?P<inner>[+-]?) ?)?(?P<size>{UNSIGNED})? ?"
    rf"(?P<prefix>[kKMm](?= ?\*? ?{_J}))? ?(?:\*? ?(?P<after>{_J})(?! ?\*? ?[\d.]))? ?(?P<unit>{_OHMS})?"
)
_POLAR = re.compile(rf"(.+?) ?(?:[∠@<]|angle|[/,] ?(?=.*(?:°|deg|rad)$)) ?({NUMBER}) ?(°|deg(?:rees?)?|rad)?")
_UNREADABLE = "is not one impedance. Write 35+j12, 100∠-30°, 1300Ω // 1.6pF or the name of a Touchstone or sweep file."


def looks_like_reflection(text: str) -> bool:
    """Polar, below 1 and with no unit."""
    polar = _POLAR.fullmatch(text.strip("()"))
    return bool(polar and re.fullmatch(r"0?[.,]\d+", polar[1]))


def reactance(text: str, context: Context) -> float:
    """The column says that it is imaginary, so a ``j`` is optional."""
    if set(text).isdisjoint("jJiI") or re.search("(?i)inf", text):
        return si_value("Ω")(text, context)
    z = complex_ohms(text, context)
    if z.real:
        raise CellError("has a real part, but this column is the reactance alone.")
    return z.imag


def from_reflection(text: str, context: Context) -> complex:
    """The impedance that has this reflection coefficient against 50 Ω."""
    polar = _POLAR.fullmatch(text.strip("()"))
    if polar and (in_db := re.fullmatch(rf"(?i)({NUMBER}) ?dB", polar[1])):
        gamma = cmath.rect(10 ** (min(to_float(in_db[1], context.marks), 1) / 20), _angle_rad(polar, context))
    elif re.search("(?i)Ω|ohm", text):
        raise CellError("is in ohms, but this column is a reflection coefficient, such as 0.587∠12.7°.")
    else:
        gamma = complex_ohms(text, context._replace(unit=""))
    if abs(gamma) >= 1 - 1e-12:
        raise CellError("is not passive: its magnitude must be below 1.", "not_passive")
    return 50 * (1 + gamma) / (1 - gamma)


def _angle_rad(polar: re.Match[str], context: Context) -> float:
    angle = to_float(polar[2], context.marks)
    return angle if polar[3] == "rad" else math.radians(angle)


def complex_ohms(text: str, context: Context) -> complex:
    text = re.sub(rf"({_J}) ?\*? ?\(({NUMBER})\)", r"\1\2", re.sub(r"^[zZ]\w* ?= ?", "", text))
    if wrapped := re.fullmatch(rf"[(\[] ?(.+?) ?[)\]] ?({_OHMS})?", text):
        text, context = wrapped[1], context._replace(unit=wrapped[2] or context.unit)
    if polar := _POLAR.fullmatch(text):
        size = si_value("Ω")(polar[1], context)
        if size < 0:
            raise CellError("has a negative magnitude.", "out_of_range")
        z = cmath.rect(size, _angle_rad(polar, context))
        return complex(0, z.imag) if abs(z.real) < 1e-12 * size else z
    if re.fullmatch(r"\d+[RkK]\d+", text):
        return complex(si_value("Ω")(text, context))
    if re.fullmatch(r"\d+,\d+", text) and context.marks != "comma" and not re.fullmatch(r"\d+,\d{3}", text):
        real, imaginary = text.split(",")
        raise CellError(f"may be {real}.{imaginary} or {real}+j{imaginary}. Write one.", "ambiguous_value")
    if re.search(r"(?i)\b(nan|inf(inity)?)j?\b|∞", text):
        raise CellError("is not a finite number. Write one such as 35+j12.")
    return _rectangular(_terms(text), context)


def _terms(text: str) -> list[re.Match[str]]:
    first = _TERM.match(text)
    assert first  # every piece of a term is optional
    rest = text[first.end() :].lstrip(",; ")
    second = _TERM.fullmatch(rest)
    terms = [first, second] if rest and second else [first]
    imaginary = [bool(term["before"]) + bool(term["after"]) for term in terms]
    has_size = [bool(term["size"]) for term in terms]
    if (rest and not second) or sorted(imaginary) not in ([0], [1], [0, 1]) or not all(has_size):
        raise CellError(_UNREADABLE)
    return terms


def _rectangular(terms: list[re.Match[str]], context: Context) -> complex:
    units = [((term["prefix"] or "") + (term["unit"] or "")).replace(" ", "") for term in terms]
    if len(terms) == 2 and not units[0] and re.fullmatch("(?i)[km](Ω|ohms?)", units[1]):
        raise CellError(f"is unclear: is the first part in {units[1]} too? Use brackets.", "ambiguous_value")
    fallback = "Ω" if any(re.search("(?i)Ω|ohm", unit) for unit in units) else context.unit
    z = 0j
    for term, unit in zip(terms, units, strict=True):
        power = power_of_ten((unit or fallback).replace(" ", ""), "Ω")
        if power is None:
            raise CellError(_UNREADABLE)
        sign = (-1) ** (term["sign"] + (term["inner"] or "")).count("-")
        size = sign * scaled(to_float(term["size"], context.marks), power)
        z += complex(0, size) if term["before"] or term["after"] else size
    return z
