"""Number formats that change what a cell says: a percentage, a unit, leading zeros."""

import re
from typing import NamedTuple

from tbatch.reader.tables.grid import Formatted

BUILT_IN = {9: "0%", 10: "0.00%"}

_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]|([Ω°µ])')
_UNIT = re.compile(r"[kMG]?Hz|[fpnuµμm]?[HF]|[kM]?(?:\u03a9|\u2126|ohms?)|dB[cm]?|%", re.IGNORECASE)


class Format(NamedTuple):
    power_of_ten: int = 0
    suffix: str = ""
    digits: int = 0

    def show(self, value: float) -> Formatted | float:
        if self.digits:
            return Formatted(f"{value:0{self.digits}.0f}") if value == int(value) else value
        return Formatted(f"{value * 10.0**self.power_of_ten:.15g}{self.suffix}")


def meaningful(code: str) -> Format | None:
    """None for a format that only changes the look."""
    first = code.split(";")[0]
    if re.fullmatch(r"0{2,}", first):
        return Format(digits=len(first))
    bare = _LITERAL.sub("", first).strip()
    if "%" in bare:
        return Format(2, "%")
    literal = "".join("".join(groups) for groups in _LITERAL.findall(first)).strip()
    if _UNIT.fullmatch(literal):
        # Each trailing comma divides by a thousand: 0.0,," MHz" shows hertz as megahertz.
        return Format(-3 * (len(bare) - len(bare.rstrip(","))), f" {literal}")
    return None
