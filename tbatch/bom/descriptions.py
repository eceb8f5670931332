"""A part in words."""

from tbatch.model.part import NO_ITEM, PartId
from tbatch.model.units import LINK, UNIT
from tbatch.parts.stock import Stock
from tbatch.verdict.outcome import value_text


def tolerance_text(part: PartId) -> str:
    return "" if part.kind == LINK else part.tolerance.text(UNIT[part.kind])


def rated_value(part: PartId) -> str:
    """``1.2 pF ±0.05 pF``."""
    return value_text(part) if part.kind == LINK else f"{value_text(part)} ±{tolerance_text(part)}"


def describe(part: PartId) -> str:
    return f"{rated_value(part)} {part.package}".strip()


def identified(part: PartId, stock: Stock) -> str:
    """With its number, since two parts may be alike in all else."""
    return describe(part) if part.item == NO_ITEM else f"{describe(part)} ({stock.entry(part.item).mpn})"
