"""The problems that a BOM's lines have in every round, until someone mends them."""

from collections.abc import Iterator

from tbatch.bom.availability import AVAILABLE, ORDERED, stock_count
from tbatch.bom.lines import NUMBER_CELLS, Bom, Line, folded
from tbatch.bom.part_numbers import WRONG_PART
from tbatch.bom.prices import totals
from tbatch.model.part import NO_ITEM
from tbatch.model.problems import Problem, Severity
from tbatch.model.settings import Settings
from tbatch.parts.library import library, library_item
from tbatch.reader.tables.grid import as_text


def bom_problems(bom: Bom, settings: Settings) -> list[Problem]:
    problems = []
    for number, line in enumerate(bom.active, 2):
        for column, reason, message in _line_faults(line, settings):
            severity: Severity = "error" if reason == WRONG_PART else "warning"
            typed = as_text(line.cells.get(column, ""))
            problems.append(Problem(reason, message, severity, number, column=column, value=typed, table="BOM"))
    if len(sums := totals(bom.active, settings.boards)) > 1:
        each = ", ".join(f"{total:,.2f} {currency or 'with no currency'}" for currency, total in sums.items())
        message = f"The prices are not in one currency, so there is no grand total: {each}. Type them all alike."
        problems.append(Problem("mixed_currencies", message, "warning", column="unit_price", table="BOM"))
    return problems


def _line_faults(line: Line, settings: Settings) -> Iterator[tuple[str, str, str]]:
    assert line.part
    for column in NUMBER_CELLS:
        if fault := line.fault(column):
            subject = f"BOM line {line.line_id}: {column} '{' '.join(as_text(line.cells[column]).split())[:60]}'"
            yield column, fault.reason, f"{subject} {fault.words}. It stays out of supplier files and schematics."
    needed, entry = (
        settings.to_order(len(line.refs)),
        line.stock.entry(line.part.item) if line.part.item > NO_ITEM else None,
    )
    if entry and entry.stock is not None and entry.stock < needed and line.availability not in (AVAILABLE, ORDERED):
        message = (
            f"BOM line {line.line_id} needs {needed:,} of {entry.mpn}, and the catalog has {entry.stock:,.0f}. To "
            "replace it, set its availability to unavailable."
        )
        yield "availability", "short_stock", message
    if line.part.item < NO_ITEM and not (known := library()[library_item(line.part.item)]).is_seen:
        message = (
            f"BOM line {line.line_id}: {known.entry.mpn} follows its maker's rule, but was not seen in a listing. "
            "Have purchasing confirm it."
        )
        if (
            folded(line.cells) == known.entry.mpn.casefold()
            and "supplier_pn" not in line.cells
            and line.availability not in (AVAILABLE, ORDERED)
        ):
            yield "mpn", "mpn_unconfirmed", message
    count = stock_count(line.cells["availability"]) if line.availability == AVAILABLE else None
    if count is not None and count < needed:
        message = (
            f"BOM line {line.line_id} needs {needed:,}, and {count:,.0f} can be had. To replace it, type unavailable."
        )
        yield "availability", "short_stock", message
