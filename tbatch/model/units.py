"""Quantities as people write them. Everything inside tbatch is in SI units."""

import math
from collections.abc import Sequence
from typing import Final, Literal, NamedTuple, SupportsInt, get_args

Kind = Literal["inductor", "capacitor", "resistor", "line", "open stub", "shorted stub"]
KINDS: tuple[Kind, ...] = get_args(Kind)
"""What a slot may hold. Arrays hold a kind as its index here."""
LC_KINDS, BOUGHT_KINDS, LINE_KINDS = KINDS[:2], KINDS[:3], KINDS[3:]
"""A row has columns for the first two. A line or a stub is drawn in copper, and is not bought."""
LINK: Final = "link"
"""The kind of a 0 Ω part that closes an empty series footprint."""
UNIT: dict[str, str] = {
    "inductor": "H",
    "capacitor": "F",
    "resistor": "ohm",
    LINK: "ohm",
    **dict.fromkeys(LINE_KINDS, "m"),
}
LETTER: dict[str, str] = {**dict(zip(KINDS, "LCRTOS", strict=True)), LINK: "R"}

# "u", not "µ": a value must survive a CSV file that Excel opens in the wrong code page.
_PREFIXES = {
    "H": ((1.0, ""), (1e-3, "m"), (1e-6, "u"), (1e-9, "n")),
    "F": ((1e-6, "u"), (1e-9, "n"), (1e-12, "p")),
    "ohm": ((1e6, "M"), (1e3, "k"), (1.0, "")),
    "m": ((1e-3, "m"),),
    "W": ((1.0, ""), (1e-3, "m")),
    "A": ((1.0, ""), (1e-3, "m")),
    "V": ((1.0, ""),),
    "Hz": ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1.0, "")),
}


class Amount(NamedTuple):
    """A tolerance or a bandwidth: a share of something (0.02 is 2 %), or an absolute SI value."""

    size: float
    relative: bool

    def of(self, whole: float) -> float:
        return self.size * whole if self.relative else self.size

    def text(self, unit: str) -> str:
        return f"{self.size * 100:.6g}%" if self.relative else quantity(self.size, unit)


def quantity(value: float, unit: str, digits: int = 9) -> str:
    """Write an SI value with its prefix and unit: ``4.7 nH``, ``0.5 pF``, ``915 MHz``."""
    value = float(f"{value:.{digits}g}")
    prefixes = _PREFIXES[unit]
    scale, prefix = next((step for step in prefixes if abs(value) >= step[0]), prefixes[-1])
    return f"{value / scale:.{max(digits, 4)}g} {prefix}{unit}"


def ohms(z: complex) -> str:
    """Write an impedance: ``50 Ω``, ``12.4 + j128.4 Ω``."""
    if z.imag == 0:
        return f"{z.real:.5g} Ω"
    return f"{z.real:.5g} {'+' if z.imag > 0 else '-'} j{abs(z.imag):.5g} Ω"


def at_least(value: float) -> str:
    """Write three digits, rounded up, since advice that is typed back in must work."""
    return _rounded(value, up=True)


def at_most(value: float) -> str:
    return _rounded(value, up=False)


def _rounded(value: float, *, up: bool) -> str:
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g}"
    step = 10.0 ** (math.floor(math.log10(abs(value))) - 2)
    steps = math.ceil(value / step - 1e-9) if up else math.floor(value / step + 1e-9)
    return f"{steps * step:.10g}"


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str], most: int = 8) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more
