"""Numbers as people type them: either decimal mark, any dash, thousands separators."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Literal

from tbatch.reader.tables.grid import Cell

Marks = Literal["point", "comma", "unknown", "doubtful"]
"""What a file shows about its decimal mark. ``unknown`` trusts a point; ``doubtful`` trusts neither."""

UNSIGNED = r"(?:\d{1,3}(?:[ ']\d{3})+(?!\d)(?:[.,]\d+)?|\d+(?:[.,]\d+)*\.?|[.,]\d+)(?:[eE][+-]?\d+)?"
NUMBER = rf"(?:[+-] ?)?{UNSIGNED}"

_LOOKS_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_MARKED = re.compile(r"\d+(?:[.,]\d+)+")
_BEFORE_NORMALISING = str.maketrans(
    dict.fromkeys("‐‑‒–—―−", "-")
    | dict.fromkeys("\u200b\u200e\u200f\u202a\u202c\u2060\ufeff", "")
    # Normalising would turn 10² into 102.
    | dict.fromkeys("⁰¹²³⁴⁵⁶⁷⁸⁹", "^")
    | {"º": "°", "˚": "°", "’": "'", "·": "*", "×": "*"}
)


class CellError(Exception):
    """Why a cell cannot be used. The message continues a sentence that names the cell."""

    def __init__(self, message: str, reason: str = "unreadable_value") -> None:
        super().__init__(message)
        self.message, self.reason = message, reason


def clean(text: str) -> str:
    """One spelling for each dash, space, digit, Ω and µ."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_BEFORE_NORMALISING)).replace("μ", "u")
    return " ".join(text.split())


def to_float(text: str, marks: Marks) -> float:
    """The value of a match of ``NUMBER``."""
    parts = re.fullmatch(r"([+-]?)([^eE]*)(.*)", text.replace(" ", "").replace("'", ""))
    assert parts
    sign, digits, exponent = parts.groups()
    if _LOOKS_GROUPED.fullmatch(digits) and not exponent and "'" not in text and " " not in text.lstrip("+- "):
        digits = _settled(digits, marks)
    elif len(found := re.findall("[.,]", digits)) > 1:
        digits = _ungrouped(digits, found)
    value = float(sign + digits.replace(",", ".") + exponent)
    if not math.isfinite(value):
        raise CellError("is too large to be a number.", "out_of_range")
    return value


def _settled(digits: str, marks: Marks) -> str:
    """``1,575`` and ``2.440`` could hold either mark."""
    whole = digits.replace(",", "").replace(".", "")
    if "," in digits and marks in ("point", "comma"):
        return digits if marks == "comma" else whole
    if "." in digits and marks in ("point", "unknown"):
        return digits
    raise CellError(
        f"is unclear: {digits} may be {whole} or a number with three decimals, and the rest of the file "
        f"does not settle it. Write {whole} or {digits}0.",
        "ambiguous_value",
    )


def _ungrouped(digits: str, found: list[str]) -> str:
    separator = found[0]
    whole, mark, decimals = digits.rpartition(found[-1]) if found[-1] != separator else (digits, "", "")
    if not re.fullmatch(rf"\d{{1,3}}(?:[{separator}]\d{{2,3}})*[{separator}]\d{{3}}", whole):
        raise CellError("is not a number.")
    return whole.replace(separator, "") + mark + decimals


def detect_marks(cells: Iterable[Cell], delimiter: str) -> Marks:
    """From the typed numbers of a file that can only be read one way."""
    text = "\n".join(cell for cell in cells if type(cell) is str)
    if "," not in text and delimiter != ";":
        return "unknown"
    seen: Counter[str] = Counter()
    for number in set(_MARKED.findall(text)):
        found = re.findall("[.,]", number)
        if len(found) > 1 and found[0] == found[-1]:
            seen["," if found[0] == "." else "."] += 1
        elif not _LOOKS_GROUPED.fullmatch(number):
            seen[found[-1]] += 1
    if len(seen) == 1:
        return "point" if "." in seen else "comma"
    # One pasted decimal comma does not put a file's many points in doubt.
    return "doubtful" if delimiter == ";" or seen[","] * 4 > seen["."] else "unknown"


def scaled(value: float, power_of_ten: int) -> float:
    """Exactly the float that the same quantity has in any other unit."""
    return float(f"{value * 10.0**power_of_ten:.15g}") if power_of_ten else value
