"""Checks newly typed part numbers that no catalog can vouch for."""

from collections.abc import Container

from tbatch.bom.lines import Line, folded
from tbatch.model.part import PartId
from tbatch.rounds.edits.bom_sheet import BomSheet


def drop_stale_order_number(sheet: BomSheet, line: Line) -> bool:
    """A supplier file orders by supplier_pn, so after a change of mpn the old one would bring the old part."""
    is_changed = sheet.is_new(line, "mpn") and "mpn" in sheet.earlier_cells[line.line_id]
    if not is_changed or "supplier_pn" not in line.cells or sheet.is_new(line, "supplier_pn"):
        return False
    index = sheet.rows[line.line_id]
    message = f"{sheet.subject(index, 'supplier_pn')} orders the earlier mpn, and moves to the cell's comment."
    sheet.report(index, "supplier_pn", "mpn_not_carried", message)
    line.add_comment("supplier_pn", f"Was {line.cells.pop('supplier_pn')}")
    return True


def report_shared_numbers(sheet: BomSheet, lines: list[Line], substituted: Container[PartId]) -> None:
    """Sorting only some of the columns, or filling down, puts a number on another value."""
    owners: dict[str, list[tuple[str, PartId]]] = {}
    for line in lines:
        for cells in (sheet.earlier_cells[line.line_id], line.cells):
            assert line.part
            owners.setdefault(folded(cells), []).append((line.line_id, line.part))
    for line in lines:
        if line.part and line.part not in substituted and sheet.is_new(line, "mpn"):
            own = line.part.kind, line.part.value
            if others := [name for name, part in owners[folded(line.cells)] if (part.kind, part.value) != own]:
                index = sheet.rows[line.line_id]
                message = (
                    f"{sheet.subject(index, 'mpn')} is, or was, also on {others[0]}. Check that no columns were "
                    "sorted or filled on their own."
                )
                sheet.report(index, "mpn", "mpn_elsewhere", message)
