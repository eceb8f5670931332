"""What purchasing's cells ask for: parts to avoid, and parts to try instead."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from tbatch.bom.columns import BOM_COLUMNS
from tbatch.bom.lines import IN_CATALOG, NOT_VERIFIED, SUBSTITUTE_CELLS, Line, describe, folded
from tbatch.model.part import NO_ITEM, PartId
from tbatch.model.problems import Problem
from tbatch.model.units import LINK, UNIT, Amount
from tbatch.parts.catalog import CatalogPart
from tbatch.parts.library import library, library_item
from tbatch.parts.stock import Stock
from tbatch.reader.tables.grid import as_text
from tbatch.rounds.edits.bom_sheet import BomSheet
from tbatch.rounds.edits.part_numbers import drop_stale_order_number, report_shared_numbers
from tbatch.rounds.edits.returned import Returned
from tbatch.validator.cells import quantities
from tbatch.validator.cells.numbers import CellError
from tbatch.validator.cells.quantities import Context
from tbatch.validator.tables.headers import NOT_GIVEN, Column

_UNREADABLE = object()


@dataclass(frozen=True)
class Swap:
    line: Line
    part: PartId
    column: str
    """The cell that asks for it."""
    rules_out_original: bool


@dataclass
class Requests:
    sheet: BomSheet
    """Of the BOM."""
    stock: Stock
    unavailable: set[PartId] = field(default_factory=set)
    swaps: dict[PartId, Swap] = field(default_factory=dict)
    lifted: list[Line] = field(default_factory=list)
    renumbered: set[str] = field(default_factory=set)
    """Lines whose supplier_pn was dropped, because their mpn changed."""

    @property
    def problems(self) -> list[Problem]:
        return self.sheet.problems

    def read_line(self, line: Line) -> None:
        part = line.part
        assert part
        if part.kind == LINK:
            self._read_link(line)
            return
        if _read(self.sheet, line, BOM_COLUMNS["availability"]) == "unavailable":
            self.unavailable.add(part)
        offered, column = self._substitute(line, part)
        listed = self._listed_part(line, offered or part, is_substitute=bool(offered))
        if offered and part.item != NO_ITEM and not self.sheet.is_new(line, "mpn"):
            listed = self._listed_like(part, offered, any_tolerance="substitute_tolerance" not in line.cells)
        if (wanted := listed or offered or part) != part:
            self.swaps[part] = Swap(line, wanted, column or "mpn", bool(offered) or part in self.unavailable)
        elif drop_stale_order_number(self.sheet, line):
            self.renumbered.add(line.line_id)

    def _read_link(self, line: Line) -> None:
        """Any 0 Ω part of the size will do, and no redesign can do without one."""
        if self.sheet.is_new(line, "mpn"):
            line.mpn_check = NOT_VERIFIED
        if drop_stale_order_number(self.sheet, line):
            self.renumbered.add(line.line_id)
        for column in ("availability", *SUBSTITUTE_CELLS):
            if is_unavailable(line) if column == "availability" else column in line.cells:
                index = self.sheet.rows[line.line_id]
                message = (
                    f"{self.sheet.subject(index, column)} is on a 0 Ω link, which stays. Type another 0 Ω part's mpn."
                )
                self.sheet.report(index, column, "substitute_unusable", message, "error")

    def _entries(self, original: PartId) -> list[tuple[int, CatalogPart]]:
        """Those of the list that a part came from."""
        if original.item > NO_ITEM:
            return list(enumerate(self.stock.catalog))
        family = library()[library_item(original.item)].family
        return [
            (library_item(at), each.entry)
            for at, each in enumerate(library())
            if each.is_usual or each.family == family
        ]

    def _listed_like(self, original: PartId, offered: PartId, *, any_tolerance: bool) -> PartId | None:
        """The catalog's part of the value that is offered: of the same tolerance if it can, then the cheapest."""
        fitting = [
            (entry.tolerance != offered.tolerance, entry.unit_price is None, entry.unit_price or 0, entry.mpn, item)
            for item, entry in self._entries(original)
            if (entry.kind, entry.value, entry.package or offered.package) == (*offered[:2], offered.package)
            and (any_tolerance or entry.tolerance == offered.tolerance)
        ]
        if not fitting:
            return None
        item = min(fitting)[-1]
        return offered._replace(tolerance=self.stock.entry(item).tolerance or offered.tolerance, item=item)

    def _substitute(self, line: Line, part: PartId) -> tuple[PartId | None, str]:
        unit = UNIT[part.kind]
        value = _read(self.sheet, line, Column("substitute_value", _positive(unit)))
        tolerance = _read(self.sheet, line, Column("substitute_tolerance", _tolerance(unit)))
        if _UNREADABLE in (value, tolerance):
            return None, ""
        offered = PartId(part.kind, value or part.value, tolerance or part.tolerance, part.package)
        if offered == part._replace(item=NO_ITEM):
            return None, ""
        return offered, "substitute_value" if offered.value != part.value else "substitute_tolerance"

    def _listed_part(self, line: Line, expected: PartId, *, is_substitute: bool) -> PartId | None:
        """The catalog part that a newly typed mpn names."""
        sheet, index = self.sheet, self.sheet.rows[line.line_id]
        mpn = as_text(line.cells.get("mpn", ""))
        if folded(line.cells) == folded(sheet.earlier_cells[line.line_id]):
            return None
        item = self.stock.find(mpn) if mpn else None
        line.mpn_check = NOT_VERIFIED if mpn else ""
        if item is None:
            if mpn and (self.stock.catalog or expected.item < NO_ITEM):
                message = (
                    f"{sheet.subject(index, 'mpn')} is not in the catalog or the library. It is kept, but not verified."
                )
                if line.part in self.unavailable and not is_substitute:
                    message += " The line is unavailable, so it leaves the BOM; to buy this part, clear that instead."
                sheet.report(index, "mpn", "mpn_not_verified", message)
            return None
        entry = self.stock.entry(item)
        listed = PartId(
            entry.kind, entry.value, entry.tolerance or expected.tolerance, entry.package or expected.package, item
        )
        if listed.kind != expected.kind or (is_substitute and listed.value != expected.value):
            message = (
                f"{sheet.subject(index, 'mpn')} is {describe(listed)}, not {describe(expected)}. "
                "It is moved to the cell's comment."
            )
            sheet.report(index, "mpn", "substitute_unusable", message, "error")
            line.add_comment("mpn", f"Typed as {mpn}, which is {describe(listed)}")
            self._restore_number(line)
            return None
        if listed == line.part:
            line.mpn_check = IN_CATALOG
        return listed

    def _restore_number(self, line: Line) -> None:
        earlier = self.sheet.earlier_cells[line.line_id]
        for name in ("manufacturer", "mpn", "supplier_pn"):
            line.cells.pop(name, None)
            if name in earlier:
                line.cells[name] = earlier[name]
        mpn = folded(line.cells)
        is_listed = line.part and line.part.item != NO_ITEM and self.stock.entry(line.part.item).mpn.casefold() == mpn
        line.mpn_check = IN_CATALOG if is_listed else NOT_VERIFIED if mpn else ""


def _positive(unit: str) -> Callable[[str, Context], float]:
    def parse(text: str, context: Context) -> float:
        value = quantities.si_value(unit)(text, context)
        if not 1e-18 <= value <= 1:
            raise CellError(f"must be above zero, and at most 1 {unit}.", "out_of_range")
        return float(f"{value:.9g}")

    return parse


def _tolerance(unit: str) -> Callable[[str, Context], Amount]:
    def parse(text: str, context: Context) -> Amount:
        tolerance = quantities.part_tolerance(text, context, unit)
        if not 0 <= tolerance.size <= 0.5:
            raise CellError("must be from 0 to 50 %.", "out_of_range")
        return tolerance

    return parse


def _read(sheet: BomSheet, line: Line, column: Column) -> Any:
    try:
        cell = line.cells.get(column.name, "")
        if column.name == "availability" and as_text(cell).strip().lower() in ("n/a", "na", "none"):
            raise CellError("could mean either. Write ok or unavailable.", "ambiguous_value")
        value = column.read(cell, sheet.context)
    except CellError as error:
        index = sheet.rows[line.line_id]
        message = f"{sheet.subject(index, column.name)} {error.message} It is kept, but nothing is done about it."
        sheet.report(index, column.name, error.reason, message, "error")
        return _UNREADABLE
    return None if value is NOT_GIVEN else value


def is_unavailable(line: Line) -> bool:
    try:
        return bool(BOM_COLUMNS["availability"].read(line.cells.get("availability", ""), Context()) == "unavailable")
    except CellError:
        return False


def mark_unavailable(line: Line) -> None:
    """What was typed in the cell moves to its comment."""
    if not is_unavailable(line):
        if typed := line.cells.get("availability"):
            line.add_comment("availability", f"Typed as {as_text(typed)}")
        line.cells["availability"] = "unavailable"


def read_requests(returned: Returned) -> Requests:
    """Brings the saved BOM up to date with the returned sheets, and says what they ask for."""
    state, bom = returned.state, returned.state.bom
    active, retired = bom.active, bom.retired
    sheet = BomSheet(bom, returned.bom, returned.annotations.get("BOM", {}), state.settings.boards, state.round)
    sheet.take(active)
    bom.columns = sheet.columns
    requests = Requests(sheet, Stock(state.catalog))
    for line in active:
        if line.line_id in sheet.rows:
            requests.read_line(line)
        else:
            message = (
                f"BOM: line {line.line_id} ({', '.join(line.refs[:8])}) was deleted, and is restored. To stop "
                "using a part, set its availability to unavailable."
            )
            number = active.index(line) + 2
            sheet.problems.append(
                Problem("line_deleted", message, "warning", number, "", "line_id", f"A{number}", line.line_id, "BOM")
            )
    report_shared_numbers(sheet, [line for line in active if line.line_id in sheet.rows], requests.swaps)
    _read_retired(returned, retired, requests)
    return requests


def _read_retired(returned: Returned, retired: list[Line], requests: Requests) -> None:
    state = returned.state
    banned = {line.line_id for line in retired if line.part and is_unavailable(line)}
    if returned.retired is not None:
        notes = returned.annotations.get("Retired", {})
        sheet = BomSheet(state.bom, returned.retired, notes, state.settings.boards, state.round)
        sheet.take(retired)
        for line in retired:
            if line.line_id not in sheet.rows and line.line_id in banned:
                del line.cells["availability"]  # deleting the row lifts the ban too
            elif line.line_id in banned and _read(sheet, line, BOM_COLUMNS["availability"]) is _UNREADABLE:
                mark_unavailable(line)  # a ban lasts until it is clearly lifted
        requests.problems.extend(sheet.problems)
    requests.lifted = [line for line in retired if line.line_id in banned and not is_unavailable(line)]
    requests.unavailable |= {line.part for line in retired if line.part and is_unavailable(line)}
