"""Passes purchasing's cells on to a substitute's line, where they surely describe it."""

from tbatch.bom.availability import ORDERED
from tbatch.bom.lines import CATALOG_CELLS, NUMBER_CELLS, SUBSTITUTE_CELLS, Line, folded, is_new
from tbatch.bom.part_numbers import names_part, tidied
from tbatch.rounds.edits.bom_sheet import BomSheet
from tbatch.rounds.edits.offers import Swap


def hand_over(swap: Swap, successor: Line, sheet: BomSheet) -> None:
    line = swap.line
    assert line.part
    earlier, is_same_value = sheet.earlier_cells[line.line_id], swap.part.value == line.part.value
    typed = {name: line.cells[name] for name in CATALOG_CELLS if is_new(line.cells, earlier, name)}
    if is_same_value:
        free_text = [name for name in line.cells if name not in (*CATALOG_CELLS, *SUBSTITUTE_CELLS, "availability")]
        successor.cells = {name: line.cells[name] for name in free_text} | successor.cells
    if swap.column == "mpn" and line.availability == ORDERED:
        successor.cells["availability"] = line.cells["availability"]
    mpn = swap.mpn or (tidied(typed.get("mpn", "")) if is_same_value else "")
    # Beside substitute_mpn or another value, the ordinary cells may still be about the original.
    is_theirs = swap.column != "substitute_mpn" and (is_same_value or bool(swap.mpn))
    if swap.column == "substitute_mpn" and "mpn" not in typed:
        is_theirs = "supplier_pn" not in typed or names_part(tidied(typed["supplier_pn"]), mpn, line.stock)
    if mpn and (successor.listed_cells or folded(successor.cells) in ("", mpn.casefold())):
        successor.cells["mpn"] = mpn
        successor.check_as_typed()
    elif mpn or "mpn" not in successor.cells:
        is_theirs = False
    if is_theirs:
        if "supplier" in typed and folded(typed, "supplier") != folded(successor.cells, "supplier"):
            successor.cells.pop("supplier_pn", None)
        elif "supplier_pn" in typed and "supplier" not in typed:
            successor.cells.pop("supplier", None)
            typed |= {"supplier": line.cells["supplier"]} if "supplier" in line.cells else {}
        successor.cells |= {name: cell for name, cell in typed.items() if name != "mpn"}
        successor.currency = line.currency if "unit_price" in typed else successor.currency
        return
    behind = [name for name in NUMBER_CELLS if name in typed or (name in line.cells and "mpn" not in successor.cells)]
    if mpn and folded(successor.cells) != mpn.casefold():
        behind = [swap.column if swap.column == "substitute_mpn" else "mpn"]
    if behind:
        words = f"stays on Retired with the original. Type the substitute's number on line {successor.line_id}."
        sheet.report_line(line, behind[0], "mpn_not_carried", words)
