"""Parsers for the cells that hold one real quantity, a choice or a list of names.

Each takes a cell's cleaned text and a ``Context``. It returns a value, in SI units unless it says otherwise, or
raises ``CellError``.
"""

import re
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import cache, lru_cache
from typing import Literal, NamedTuple

from tbatch.model.board import GROUND_DEPTH_MM, delay_s
from tbatch.model.ladder import MOST_SLOTS
from tbatch.model.units import LC_KINDS, UNIT, Amount, Kind
from tbatch.parts.library import FAMILIES
from tbatch.parts.packages import PACKAGE_NAMES, PACKAGES, footprint_size, imperial_size
from tbatch.parts.sources import SOURCES
from tbatch.reader.numbers import NUMBER, UNSIGNED, CellError, Marks, scaled, to_float

LEAST_BARE_HZ = 100_000
_MOST_BARE_SI = {"H": 1e-5, "F": 1e-6}
_MOST_BARE_TOLERANCE = 0.2
_EXAMPLE = {"Hz": "915 MHz", "H": "4.7 nH", "F": "1.5 pF", "Ω": "50 Ω"}
_SMALL = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "": 0}
_LARGE = {"": 0, "k": 3, "m": 6, "meg": 6, "g": 9}
_QUANTITY = re.compile(rf"({NUMBER}) ?([^\W\d]*|%)\.?")
_PLAIN = re.compile(r"-?[0-9]{1,15}(?:\.[0-9]+)?")
_LETTER_AS_POINT = re.compile(r"(\d+)([pnuPNUkKMGR])(\d+) ?([^\W\d]*)")
_AT_LEAST = r"(?:≥|>=?|min(?:imum)?\.?|at least)"
_AT_MOST = r"(?:≤|<=?|max(?:imum)?\.?|at most)"
_PLUS_MINUS = r"(?:±|\+ ?/? ?-)"
_BETWEEN_SIZES = r" ?(?:[,;/+&]|\bor\b|\band\b) ?|(?<=^0[1-6]0[1-3]) (?=0[1-6]0[1-3]\b(?! ?[mM]))"
_TOLERANCE_LETTERS = {"J": 0.05, "K": 0.1, "M": 0.2}
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "mil": 25.4e-6, "mils": 25.4e-6, "in": 25.4e-3}
_SECONDS = {"ps": 1e-12, "ns": 1e-9}
_WATTS = {"W": 1.0, "w": 1.0, "mW": 1e-3, "mw": 1e-3, "uW": 1e-6, "kW": 1e3, "kw": 1e3, "watt": 1.0, "watts": 1.0}
_LEVELS_W = {"dbm": 1e-3, "dbw": 1.0}


class Context(NamedTuple):
    """What the rest of the table says about a cell: its header's unit, and the file's decimal mark."""

    unit: str = ""
    """The header's unit. One in the cell wins over it."""
    marks: Marks = "unknown"


class Band(NamedTuple):
    """A frequency, with the whole width of its band if the cell gives one."""

    centre_hz: float
    width_hz: float | None = None


@lru_cache(maxsize=256)
def power_of_ten(unit: str, base: str) -> int | None:
    """Return a unit's prefix as a power of ten: 6 for ``MHz`` or ``M`` with the base ``Hz``.

    The result is None if the unit is not one of that base.
    """
    lower = unit.lower()
    if base == "Hz":
        return None if unit == "m" else _LARGE.get(lower.removesuffix("hz"))
    if base == "Ω":
        prefix = re.sub("(?i)(ohms?|ω|r)$", "", unit)
        return -3 if prefix == "m" else _LARGE.get(prefix.lower())
    return None if unit == "f" else _SMALL.get(lower.removesuffix(base.lower()))


def split(text: str, context: Context, example: str) -> tuple[float, str]:
    """Return a cell's number and its unit, or else the header's unit. ``4n7`` is 4.7 and ``n``."""
    if context.marks in ("point", "unknown") and _PLAIN.fullmatch(text):  # most cells, so it comes first
        return float(text), context.unit
    if coded := _LETTER_AS_POINT.fullmatch(text):
        return float(f"{coded[1]}.{coded[3]}"), coded[2] + coded[4]
    if match := _QUANTITY.fullmatch(text):
        return to_float(match[1], context.marks), match[2] or context.unit
    if re.fullmatch(r"(?i)[+-]?(nan|inf(inity)?|∞)", text):
        raise CellError(f"is not a finite number. Write one such as {example}.")
    raise CellError(f"is not one value. Write one such as {example}.")


def _in_si(value: float, unit: str, base: str) -> float:
    """Return a number in the base unit. One with no unit is taken only where it can be nothing but SI."""
    if not unit and base != "Ω":
        if value <= 0 or (value >= LEAST_BARE_HZ if base == "Hz" else value < _MOST_BARE_SI[base]):
            return value
        raise _unit_error(unit, _EXAMPLE[base])
    power = power_of_ten(unit, base)
    if power is None:
        raise _unit_error(unit, _EXAMPLE[base])
    return scaled(value, power)


@cache
def si_value(base: str) -> Callable[[str, Context], float]:
    """Return the parser for a quantity whose base unit is Hz, H, F or Ω."""
    base = "Ω" if base == "ohm" else base
    return lambda text, context: _in_si(*split(text, context, _EXAMPLE[base]), base)


def frequency(text: str, context: Context) -> Band:
    """Read ``915 MHz``, ``915 ± 13 MHz`` or ``902-928 MHz``."""
    if around := re.fullmatch(rf"({UNSIGNED} ?[a-zA-Z]*?) ?{_PLUS_MINUS} ?({UNSIGNED} ?([a-zA-Z]*|%))", text):
        centre = split(around[1].strip(), context._replace(unit=around[3].strip("%") or context.unit), "915 ± 13 MHz")
        half, unit = split(around[2], context._replace(unit=centre[1]), "915 ± 13 MHz")
        centre_hz = _in_si(*centre, "Hz")
        return Band(centre_hz, 2 * (centre_hz * half / 100 if unit == "%" else _in_si(half, unit, "Hz")))
    span = re.fullmatch(rf"({UNSIGNED} ?[a-zA-Z]*?) ?(?:-|~|\.\.+|to) ?({UNSIGNED} ?[a-zA-Z]*)", text)
    if span and not _QUANTITY.fullmatch(text):  # 9e-1 is a number
        high, unit = split(span[2], context, "2400-2483.5 MHz")
        low_hz = _in_si(*split(span[1].strip(), context._replace(unit=unit), "2400-2483.5 MHz"), "Hz")
        high_hz = _in_si(high, unit, "Hz")
        if low_hz >= high_hz:
            raise CellError("is a range that does not rise. Write the lower edge first.", "out_of_range")
        return Band((low_hz + high_hz) / 2, high_hz - low_hz)
    if re.search(r"\d ?[a-zA-Z]* ?(/|;|&|, |and|or) ?\d", text):
        raise CellError("holds two frequencies. Give each its own row.")
    return Band(si_value("Hz")(text, context))


def bandwidth(text: str, context: Context) -> Amount:
    """Read the whole width of a band, in Hz or as a share of its centre. ``±13 MHz`` is 26 MHz wide."""
    whole = re.sub(rf"^{_PLUS_MINUS} ?", "", text)
    value, unit = split(whole, context, "80 MHz or 5%")
    sides = 1 if whole == text else 2
    if unit == "%" or (not unit and value < 1):
        return Amount(sides * scaled(value, -2 if unit else 0), relative=True)
    return Amount(sides * _in_si(value, unit, "Hz"), relative=False)


def tolerance(base: str) -> Callable[[str, Context], Amount]:
    """Return the parser for a tolerance: a share, or an absolute value in the base unit, H or F."""

    base = "Ω" if base == "ohm" else base

    def parse(text: str, context: Context) -> Amount:
        example = f"2% or 0.1 {'nH' if base == 'H' else 'pF'}"
        if re.fullmatch("[A-Z]", text):
            if text not in _TOLERANCE_LETTERS:
                raise CellError(f"is a code whose meaning varies. Write {example}, say.", "ambiguous_value")
            return Amount(_TOLERANCE_LETTERS[text], relative=True)
        value, unit = split(re.sub(rf"^{_PLUS_MINUS} ?", "", text), context, example)
        if unit and unit != "%":
            return Amount(_in_si(value, unit, base), relative=False)
        if not unit and (value > _MOST_BARE_TOLERANCE or 0 < value < 1e-4):
            raise CellError(f"has no unit. Write {example}, say.", "ambiguous_value")
        return Amount(scaled(value, -2 if unit else 0), relative=True)

    return parse


def part_tolerance(text: str, context: Context, base: str) -> Amount:
    """Read the tolerance of one real part. A bare 0.1 is refused: it is as likely to be 0.1 pF as 10 %."""
    amount = tolerance(base)(text, context)
    if amount.relative and not context.unit and text[-1].isdigit() and amount.size >= 0.1:
        raise CellError(f"has no unit. Write 10% or 0.1 {'nH' if base == 'H' else 'pF'}.", "ambiguous_value")
    return amount


def _without_limit(text: str, allowed: str) -> str:
    """Return the text without the word or sign for a limit, such as ``min`` or ``≥``, at either end."""
    return re.sub(rf"(?i)^{allowed} ?| ?\(?{allowed}\)?$", "", text)


def _decibels(text: str, context: Context, example: str) -> float:
    value, unit = split(text, context, example)
    if unit.lower() in ("dbm", "dbw", "dbuv"):
        raise CellError(f"is a power level, not a ratio. Give it relative to the carrier, such as {example}.")
    if unit.lower() not in ("", "db", "dbc"):
        raise CellError(f"is in '{unit}', not dB. Write {example}, say.")
    return value


def level(*, is_floor: bool) -> Callable[[str, Context], float]:
    """Return the parser for a limit in dB of either sign, which gives its magnitude.

    For a floor, "≥ 30" and "≤ -30" both give 30, and "≤ 30" is refused. For a ceiling it is the reverse.
    """

    def parse(text: str, context: Context) -> float:
        is_negative = bool(re.match(r"[^\d]*-", text))
        allowed, wrong = (_AT_LEAST, _AT_MOST) if is_floor != is_negative else (_AT_MOST, _AT_LEAST)
        if _without_limit(text, wrong) != text and not (is_negative and re.search("(?i)min|max", text)):
            meaning = "least" if is_floor else "most"
            raise CellError(f"points the wrong way: this column is the {meaning} allowed.", "ambiguous_value")
        bare = _without_limit(_without_limit(text, allowed), wrong)
        return abs(_decibels(bare, context, "30 dB" if is_floor else "1.5 dB"))

    return parse


def number(text: str, context: Context) -> float:
    value, unit = split(text, context._replace(unit=""), "5")
    if unit:
        raise CellError("is not a plain number.")
    return value


def ceiling(text: str, context: Context) -> float:
    """Read a largest Q, or a VSWR with or without its ``:1``."""
    return number(re.sub(r" ?: ?1(\.0)?$", "", _without_limit(text, _AT_MOST)), context)


def price(text: str, context: Context) -> float:
    """Read a price, and drop its currency."""
    return number(re.sub(r"^(?:[A-Z]{0,3}[$€£¥]|[A-Z]{3}) ?| ?(?:[$€£¥]|[A-Z]{3})$", "", text), context)


def part_value(text: str, context: Context) -> tuple[Kind, float]:
    """Read ``4.7 nH`` or ``1.5 pF``, and return the kind of part with its value."""
    value, unit = split(text, context, "4.7 nH or 1.5 pF")
    for kind in LC_KINDS:
        if unit.upper().endswith(UNIT[kind]):
            return kind, _in_si(value, unit, UNIT[kind])
    raise CellError("does not say whether it is in henries or farads. Write 4.7 nH or 1.5 pF.", "ambiguous_value")


def quality(text: str, context: Context) -> tuple[float, float | None]:
    """Read a catalog's Q, and its frequency in Hz where the cell gives one: ``25 @ 250MHz``."""
    q, *at = re.split(r" ?(?:@|\bat\b) ?", text, maxsplit=1)
    freq_hz = si_value("Hz")(at[0], context._replace(unit="")) if at else None
    return number(_without_limit(q, _AT_LEAST), context), freq_hz


def least_frequency(text: str, context: Context) -> float:
    return si_value("Hz")(_without_limit(text, _AT_LEAST), context)


def most_ohms(text: str, context: Context) -> float:
    return si_value("Ω")(_without_limit(text, _AT_MOST), context)


def any_package(text: str, context: Context) -> str:
    """Read a package, or a footprint's name, as its imperial size. One that is no chip size is kept as written."""
    is_footprint = re.fullmatch(r"\S*[:_]\S*", text)
    return imperial_size(text) or (footprint_size(text) if is_footprint else "") or text


def modelled_packages(text: str, context: Context) -> tuple[str, ...]:
    """Read a spec's list of packages. It is empty for ``ideal``, and each must have a model."""
    names = tuple(dict.fromkeys(any_package(each, context) for each in re.split(_BETWEEN_SIZES, text)))
    if text.lower() == "ideal":
        return ()
    if not {*names} <= {*PACKAGE_NAMES} - {""}:
        raise CellError(
            f"has no model. Use {', '.join(PACKAGES)} (imperial), or give q_l and q_c or a catalog.",
            "out_of_range",
        )
    return names


def choice(meanings: dict[str, str], noise: str = "^$") -> Callable[[str, Context], str]:
    """Return the parser for one of several words. ``noise`` is a pattern that is dropped before the lookup."""

    def parse(text: str, context: Context) -> str:
        key = re.sub(noise, "", re.sub(r"[ _-]", "", text.lower()))
        if key not in meanings:
            raise CellError(f"is not one of {', '.join(dict.fromkeys(meanings.values()))}.")
        return meanings[key]

    return parse


source_of_parts = choice(
    {name.lower(): name for name in SOURCES} | {"catalogue": "catalog", "lib": "library", "cell": "cells"}, "series$"
)


_MOST_REFS = 2 * MOST_SLOTS
"""On a pair, each slot takes two."""


def designators(text: str, context: Context) -> tuple[str, ...]:
    """Read a list of designators, source to load. ``L1-L3``, ``L1..L3`` and ``L1-3`` are each L1, L2 and L3."""
    hyphenated = re.sub(r"(?<=\d)(?: ?(?:-|~|\.\.+) ?| to )(?=\w)", "-", text)
    refs: list[str] = []
    for word in filter(None, re.split(r"[ ,;/]+", hyphenated)):
        refs += _designator_range(word) if "-" in word else [word]
    if not 0 < len(refs) <= _MOST_REFS or not all(re.fullmatch(r"[A-Za-z][\w.]*", ref) for ref in refs):
        raise CellError(f"is not 1 to {_MOST_REFS} designators. Write them source to load: L12, C7, L13.", "bad_refs")
    return tuple(refs)


def _designator_range(word: str) -> list[str]:
    """Return the designators from the first to the last of ``L1-L3``, ``L3-L1`` or ``L1-3``."""
    ends = re.fullmatch(r"(?i)([^-]*[^-\d])(\d{1,9})-(\1)?(\d{1,9})", word)
    # L10-2 is more likely a channel's own designator, or short for L10-L12, than a count down to L2.
    if not ends or (not ends[3] and int(ends[4]) <= int(ends[2])):
        raise CellError(
            f"has '{word[:30]}', which is not a range such as L1-L3. Put commas between designators; one cannot hold "
            "a hyphen of its own, since assemblers read that as a range.",
            "bad_refs",
        )
    first, last = int(ends[2]), int(ends[4])
    if abs(last - first) >= _MOST_REFS:
        raise CellError(f"has '{word[:30]}', which is more designators than a network has positions.", "bad_refs")
    step = 1 if first <= last else -1
    width = max((len(digits) for digits in (ends[2], ends[4]) if digits[0] == "0"), default=1)  # as in L08-L10
    return [f"{ends[1]}{number:0{width}}" for number in range(first, last + step, step)]


class Length(NamedTuple):
    """The length of a line, in the measure in which it was typed: metres, seconds or degrees."""

    size: float
    measure: Literal["m", "s", "degrees"] = "m"

    def delay_s(self, freq_hz: float, er_eff: float) -> float:
        """Return the line's delay. Degrees hold at ``freq_hz``; ``er_eff`` is the effective permittivity."""
        if self.measure == "m":
            return delay_s(self.size, er_eff)
        return self.size if self.measure == "s" else self.size / 360 / freq_hz


LONGEST_LINE = {"m": 100, "s": 1e-6, "degrees": 36_000}
"""By measure, more than any line on a board."""


class LineLoss(NamedTuple):
    db_per_m: float
    freq_hz: float | None = None
    """Where it holds, if that is not the row's own ``freq``."""


def line_loss(text: str, context: Context) -> LineLoss:
    """Read a loss for each length, such as ``0.75 dB/mm``."""
    found = re.fullmatch(rf"({UNSIGNED}) ?(?:dB ?(?:/|per) ?([a-z]+))?", text.replace("µ", "u"), re.IGNORECASE)
    per = found and (found[found.re.groups] or context.unit.partition("/")[2]).lower().replace("inch", "in")
    if not found or (per not in _METRES and to_float(found[1], context.marks)):
        raise CellError("is not a loss for each length. Write one such as 0.75 dB/mm.", "ambiguous_value")
    return LineLoss(to_float(found[1], context.marks) / _METRES.get(per or "", 1.0))


def length(text: str, context: Context) -> Length:
    example = "12 mm, 60 ps or 35°"
    value, unit = split(text.replace("°", "deg"), context, example)
    unit = unit.lower()
    if unit in _METRES or not value:
        return Length(value * _METRES.get(unit, 0))
    if unit in _SECONDS:
        return Length(value * _SECONDS[unit], "s")
    if unit in ("deg", "degree", "degrees"):
        return Length(value, "degrees")
    raise _unit_error(unit, example)


def power(text: str, context: Context) -> float:
    """Read a power in watts, from ``2 W`` or ``27 dBm``."""
    value, unit = split(text, context, "2 W or 27 dBm")
    if unit.lower() in _LEVELS_W:
        return float(_LEVELS_W[unit.lower()] * 10 ** (min(value, 300) / 10))
    if unit not in _WATTS:
        raise _unit_error(unit, "2 W or 27 dBm")
    return value * _WATTS[unit]


def scaled_by(units: Mapping[str, float], example: str) -> Callable[[str, Context], float]:
    """Return the parser for a quantity in one of these units, which are in lower case with their factors."""

    def parse(text: str, context: Context) -> float:
        value, unit = split(re.sub(r"(?i)\^|(?<=m)2$| ?(dc|rms)$", "", text), context, example)
        if unit.lower() not in units:
            raise _unit_error(unit, example)
        return value * units[unit.lower()]

    return parse


current = scaled_by({"a": 1.0, "ma": 1e-3}, "350 mA")
voltage = scaled_by({"": 1.0, "v": 1.0, "kv": 1e3}, "50 V")
area = scaled_by({"um": 1.0, "mm": 1e6}, "22500 um2 or 0.0225 mm2")
"""Reads an area in µm²."""


def _unit_error(unit: str, example: str) -> CellError:
    if unit:
        return CellError(f"is in '{unit}', which is not a unit for this column. Write {example}, say.")
    return CellError(f"has no unit in the cell or the header. Add one, as in {example}.", "ambiguous_value")


def share(text: str, context: Context) -> float:
    """Read ``10%`` or ``0.1`` as 0.1."""
    value, unit = split(re.sub(rf"^{_PLUS_MINUS} ?", "", text), context, "10%")
    if unit != "%" and (unit or value >= 1):
        raise _unit_error(unit, "10%")
    return value / 100 if unit else value


def count(text: str, context: Context) -> int:
    value = number(text, context)
    if value != int(value):
        raise CellError("is not a whole number.")
    return int(value)


def families(text: str, context: Context) -> tuple[str, ...]:
    """Read a list of the library's families, and return their own spellings in sorted order."""
    known = {re.sub("[_-]", "", name.lower()): name for name in FAMILIES}
    names = []
    for typed in filter(None, re.split(r"[ ,;/+&]+", text)):
        if (key := re.sub("[_-]", "", typed.lower())) not in known:
            close = get_close_matches(key, known, n=1)
            hint = f"Did you mean {known[close[0]]}? " if close else ""
            raise CellError(f"names '{typed[:30]}', which is not in the library. {hint}`tbatch parts` lists them.")
        names.append(known[key])
    return tuple(sorted(set(names)))


stack_up = choice(
    {spelling: name for name in GROUND_DEPTH_MM for spelling in (name[0], f"{name[0]}l")}
    | {"two": "2-layer", "four": "4-layer"},
    "layers?$",
)
dc_block = choice(
    dict.fromkeys(("yes", "y", "true", "1", "x", "source"), "yes")
    | dict.fromkeys(("no", "n", "false", "0"), "no")
    | {"load": "load", "both": "both"}
)


def gain(text: str, context: Context) -> float:
    """Read a least gain in dB, which unlike a rejection keeps its sign."""
    return _decibels(_without_limit(text, _AT_LEAST), context, "15 dB")


def floor(text: str, context: Context) -> float:
    return number(_without_limit(text, _AT_LEAST), context)


def per_cent(text: str, context: Context) -> float:
    """Read a least share in per cent. ``99 %``, ``0.99`` and ``99`` are the same, and a bare 1 is 100 %."""
    value, unit = split(_without_limit(text, _AT_LEAST), context, "99 %")
    if unit not in ("", "%"):
        raise _unit_error(unit, "99 %")
    return value if unit or value > 1 else round(100 * value, 9)
