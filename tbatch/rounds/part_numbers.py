"""Checks newly typed part numbers that no catalog can vouch for."""

from collections.abc import Container

from tbatch.bom.lines import Line
from tbatch.parts.model import PartId
from tbatch.reader.grid import Cell, as_text
from tbatch.rounds.intake import Intake


def _number(cells: dict[str, Cell], column: str = "mpn") -> str:
    return as_text(cells.get(column, "")).casefold()


def is_new(intake: Intake, line: Line, column: str) -> bool:
    return _number(line.cells, column) not in ("", _number(intake.earlier_cells[line.line_id], column))


def drop_stale_order_number(intake: Intake, line: Line) -> bool:
    """A supplier file orders by supplier_pn, so after a change of mpn the old one would bring the old part."""
    is_changed = is_new(intake, line, "mpn") and "mpn" in intake.earlier_cells[line.line_id]
    if not is_changed or "supplier_pn" not in line.cells or is_new(intake, line, "supplier_pn"):
        return False
    index = intake.rows[line.line_id]
    message = f"{intake.subject(index, 'supplier_pn')} orders the earlier mpn, and moves to the cell's comment."
    intake.report(index, "supplier_pn", "mpn_not_carried", message)
    line.add_comment("supplier_pn", f"Was {line.cells.pop('supplier_pn')}")
    return True


def report_shared_numbers(intake: Intake, lines: list[Line], substituted: Container[PartId]) -> None:
    """Sorting only some of the columns, or filling down, puts a number on another value."""
    owners: dict[str, list[tuple[str, PartId]]] = {}
    for line in lines:
        for cells in (intake.earlier_cells[line.line_id], line.cells):
            assert line.part
            owners.setdefault(_number(cells), []).append((line.line_id, line.part))
    for line in lines:
        if line.part and line.part not in substituted and is_new(intake, line, "mpn"):
            own = line.part.kind, line.part.value
            if others := [name for name, part in owners[_number(line.cells)] if (part.kind, part.value) != own]:
                index = intake.rows[line.line_id]
                message = (
                    f"{intake.subject(index, 'mpn')} is, or was, also on {others[0]}. Check that no columns were "
                    "sorted or filled on their own."
                )
                intake.report(index, "mpn", "mpn_elsewhere", message)
