"""What the lines cost, and in which currencies."""

import re
from collections import defaultdict

from tbatch.bom.lines import Line

_SIGNS = {"$": "USD", "US$": "USD", "€": "EUR", "£": "GBP", "RMB": "CNY", "CN¥": "CNY", "JP¥": "JPY"}


def currency_in(text: str) -> str:
    """Of a typed price. ¥ stays as it is, since it may be either of two."""
    found = re.search(r"[A-Z]{0,3}[$€£¥₹₩]|\b[A-Z]{3}(?![A-Za-z])|(?<=\d)[A-Z]{3}\b", text.replace("￥", "¥"))
    return _SIGNS.get(found[0], found[0]) if found else ""


def currency_of_format(code: str) -> str:
    """Of a number format: ``"$"0.00``, ``[$€-407]0.00``."""
    return currency_in(re.sub(r"\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|_.", lambda found: f" {found[1] or ''} ", code))


def line_total(line: Line, boards: int) -> float | None:
    if line.unit_price is None or line.retired_because:
        return None
    return float(f"{line.unit_price * len(line.refs) * boards:.12g}")


def totals(lines: list[Line], boards: int) -> dict[str, float]:
    """By currency; under "" the prices that name none."""
    sums: dict[str, float] = defaultdict(float)
    for line in lines:
        if (total := line_total(line, boards)) is not None:
            sums[line.currency] += total
    return dict(sums)
