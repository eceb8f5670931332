"""Checks newly typed part numbers that no catalog can vouch for."""

from collections.abc import Container

from tbatch.bom.lines import IN_CATALOG, Line, folded
from tbatch.bom.part_numbers import names_part, tidied, unusable
from tbatch.model.part import PartId
from tbatch.rounds.edits.bom_sheet import BomSheet


def check_order_number(sheet: BomSheet, line: Line) -> bool:
    """Whether supplier_pn was dropped. A supplier file orders by it, so beside a new mpn it brings the old part."""
    earlier = sheet.earlier_cells[line.line_id]
    if "supplier_pn" not in line.cells:
        return False
    if sheet.is_new(line, "supplier_pn"):
        _report_overruled(sheet, line)
        return False
    if not sheet.is_new(line, "mpn") or "mpn" not in earlier or unusable(earlier["mpn"]):
        return False
    if _orders(line, tidied(line.cells["mpn"])):
        return False
    words = "orders the earlier mpn, and moves to the cell's comment."
    sheet.report_line(line, "supplier_pn", "mpn_not_carried", words)
    line.move_to_comment("supplier_pn", "Was")
    return True


def _orders(line: Line, mpn: str) -> bool:
    """Whether supplier_pn is known to be this number's, as it is again when a mistyped mpn has been mended."""
    return names_part(tidied(line.cells["supplier_pn"]), mpn, line.stock)


def _report_overruled(sheet: BomSheet, line: Line) -> None:
    listed = line.listed_cells
    if line.mpn_check != IN_CATALOG or "supplier_pn" not in listed or line.fault("supplier_pn"):
        return
    if folded(line.cells, "supplier") == folded(listed, "supplier") and not _orders(line, str(listed["mpn"])):
        words = f"is ordered, but not verified: {listed['mpn']} is listed as {listed['supplier_pn']}."
        sheet.report_line(line, "supplier_pn", "mpn_not_verified", words)


def report_shared_numbers(sheet: BomSheet, lines: list[Line], substituted: Container[PartId]) -> None:
    """Sorting only some of the columns, or filling down, puts a number on another value."""
    owners: dict[str, list[tuple[str, PartId]]] = {}
    for line in lines:
        for cells in (sheet.earlier_cells[line.line_id], line.cells):
            assert line.part
            owners.setdefault(folded(cells), []).append((line.line_id, line.part))
    for line in lines:
        if line.part and line.part not in substituted and sheet.is_new(line, "mpn") and not line.fault("mpn"):
            own = line.part.kind, line.part.value
            if others := [name for name, part in owners[folded(line.cells)] if (part.kind, part.value) != own]:
                index = sheet.rows[line.line_id]
                message = (
                    f"{sheet.subject(index, 'mpn')} is, or was, also on {others[0]}. Check that no columns were "
                    "sorted or filled on their own."
                )
                sheet.report(index, "mpn", "mpn_elsewhere", message)
