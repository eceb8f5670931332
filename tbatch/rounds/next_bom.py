"""Makes the next round's BOM: retires lines, passes cells on to their substitutes, and lists what changed."""

from collections import defaultdict

from tbatch.bom.columns import ORDERED
from tbatch.bom.lines import (
    CATALOG_CELLS,
    DOUBTFUL,
    NOT_VERIFIED,
    NUMBER_CELLS,
    SUBSTITUTE_CELLS,
    Bom,
    Line,
    describe,
    folded,
    identified,
    is_new,
    new_numbers,
)
from tbatch.bom.part_numbers import names_part, tidied
from tbatch.circuit.estimates import is_lossier_than_typical
from tbatch.model.part import NO_ITEM
from tbatch.model.problems import Problem
from tbatch.model.units import listed
from tbatch.reader.tables.grid import as_text
from tbatch.rounds.decision import Decision
from tbatch.rounds.design import DESIGNATORS_CHANGED, LINE_ADDED, Change
from tbatch.rounds.edits.bom_sheet import BomSheet
from tbatch.rounds.edits.reading import Edits
from tbatch.rounds.edits.requests import Requests, Swap
from tbatch.rounds.substitutes import swapped
from tbatch.verdict.outcome import OK, Outcome, Refs


def settle_lines(decision: Decision, outcome: Outcome, refs: list[Refs]) -> tuple[Bom, list[Change], list[Problem]]:
    """Return the next round's BOM, what changed on its lines, and the problems of substitutes and their numbers."""
    requests, sheet = decision.edits.requests, decision.edits.requests.sheet
    fitted, problems = _fitted_substitutes(decision, outcome)
    accepted = dict.fromkeys(swap.line.part for swaps in fitted.values() for swap in swaps)
    sent, swaps = {line.line_id: line.refs for line in sheet.bom.active}, dict(requests.swaps)
    bom = sheet.bom.copy(requests.stock)
    for part, swap in requests.swaps.items():
        if swap.keeps_line and part in accepted and not any(part in outcome.parts[row] for row in outcome.bought):
            bom.lines[swap.line.line_id].part = swaps.pop(part).part
    bom = bom.regrouped(outcome, refs)
    bom.substituted_refs = _substituted_refs(decision.edits, fitted, outcome, refs)
    by_part = {line.part: line for line in bom.lines.values() if line.part}
    for swap in (swaps[part] for part in accepted if part in swaps):
        if swap.part:
            problems += _hand_over(swap, by_part[swap.part], sheet)
    for part in decision.bans & by_part.keys():
        if (line := by_part[part]).line_id in sent:
            line.mark_unavailable()
            line.retired_because = "Unavailable."
    for part, swap in swaps.items():
        _settle_original(by_part[part], swap, sheet, is_accepted=part in accepted)
    changes = [Change("", line.line_id, "ban lifted", "It was cleared on Retired.") for line in requests.lifted]
    for line in bom.active:
        problems += _withhold_lossier_number(line)
    for line in [*bom.active, *bom.retired]:
        changes += _line_changes(line, sent.get(line.line_id), requests)
    return bom, changes, problems


def _fitted_substitutes(decision: Decision, outcome: Outcome) -> tuple[dict[int, list[Swap]], list[Problem]]:
    """Return the substitutes that each row ends up with, and a warning for each that a redesign passed over."""
    edits, fitted, problems = decision.edits, dict[int, list[Swap]](), []
    was_bought = set(edits.before.bought.tolist())
    for row in sorted(row for row in decision.why if edits.rows.earlier[row] in was_bought):
        sent, parts = edits.sent_parts(row), outcome.parts[row]
        for swap in decision.taken.get(row, edits.offers(row)):
            in_its_place = [new for old, new in zip(sent, parts, strict=False) if old == swap.line.part]
            if outcome.status[row] == OK and swap.part in (parts if swap.part else in_its_place):
                fitted.setdefault(row, []).append(swap)
            else:
                sheet, name = edits.requests.sheet, edits.spec.names[row]
                cause = "A port that is coupled to it changed." if row in decision.kept else decision.why[row].words
                words = f"is not used, because the port is designed anew. {cause}"
                problems.append(sheet.line_problem(swap.line, swap.column, "substitute_not_used", words, port=name))
    return fitted, problems


def _substituted_refs(edits: Edits, fitted: dict[int, list[Swap]], outcome: Outcome, refs: list[Refs]) -> list[str]:
    """Return the designators that hold what purchasing chose, in this round or an earlier one."""
    earlier_refs = set(edits.requests.sheet.bom.substituted_refs)
    if not (fitted or earlier_refs or edits.requests.renumbered):
        return []
    rows, slots = outcome.bought.tolist(), defaultdict[int, set[int]](set)
    for row in rows:
        swaps = fitted.get(row, [])
        chosen, parts = swapped(edits.sent_parts(row), swaps), outcome.parts[row]
        if len(chosen) == len(parts):
            substituted = edits.substituted(row, swaps, earlier_refs)
            slots[outcome.first_rows[row]].update(at for at in substituted if chosen[at] == parts[at])
    # A choice holds for the whole network, so also for a channel that is added to it.
    found = {ref for row in rows for at in slots[outcome.first_rows[row]] for ref in refs[row][at]}
    return sorted(found - {""})


def _withhold_lossier_number(line: Line) -> list[Problem]:
    """Take a multilayer or film number off a line that was simulated as wire-wound, as one back from Retired may be."""
    mpn = line.orderable("mpn") if line.part and line.part.item == NO_ITEM else ""
    if not (line.part and is_lossier_than_typical(line.part, mpn)):
        return []
    for column in ("manufacturer", "mpn", "supplier_pn"):
        line.move_to_comment(column, "Not simulated:")
    line.check_as_typed()
    message = (
        f"BOM line {line.line_id}: {mpn} is a multilayer or film inductor, and the line was simulated as wire-wound. "
        "The number moves to the cell's comment. Type it again to have it checked."
    )
    return [Problem("mpn_not_carried", message, "warning", column="mpn", value=mpn, table="BOM")]


def _settle_original(line: Line, swap: Swap, sheet: BomSheet, *, is_accepted: bool) -> None:
    """Tidy the next BOM's line for which a substitute was offered, whether it stays or is retired."""
    offered = identified(swap.part, line.stock) if swap.part else "no part (DNP)"
    earlier = sheet.earlier_cells[line.line_id]
    if not line.retired_because:
        if swap.column == "mpn":
            sheet.restore_number(line, f", which is {describe(swap.part)}" if swap.part else "")
        line.shelve_substitute()
        return
    line.retired_because = f"{'Replaced by' if is_accepted else 'No port took its substitute,'} {offered}."
    if new_numbers(line.cells, earlier):
        line.mpn_check = DOUBTFUL  # so that the number never comes back with this line
        if "mpn" in earlier:
            line.add_comment("mpn", f"Was {earlier['mpn']}")


def _line_changes(line: Line, sent_refs: list[str] | None, requests: Requests) -> list[Change]:
    """Return the rows of Changes for one line. ``sent_refs`` is None if the line was not on the sent BOM."""
    before, after = listed(sent_refs or [], 30), listed(line.refs, 30)
    changes = []
    if sent_refs is None and not line.retired_because:
        changes.append(Change("", line.line_id, LINE_ADDED, f"Used by {listed(line.ports)}.", "", after))
    elif sent_refs is not None and line.retired_because:
        changes.append(Change("", line.line_id, "line retired", line.retired_because, before, ""))
    elif sent_refs is not None and sent_refs != line.refs:
        why = f"From {len(sent_refs)} to {len(line.refs)} a board."
        changes.append(Change("", line.line_id, DESIGNATORS_CHANGED, why, before, after))
    earlier = requests.sheet.earlier_cells.get(line.line_id)
    if earlier is not None and not line.retired_because:
        for name in dict.fromkeys([*earlier, *line.cells]):
            then, now = as_text(earlier.get(name, "")), as_text(line.cells.get(name, ""))
            if then != now:
                unchecked = name == "mpn" and line.mpn_check == NOT_VERIFIED
                why = "Typed by purchasing" + ("; not verified." if unchecked else ".")
                why = requests.causes.get((line.line_id, name), why)
                changes.append(Change("", line.line_id, f"{name} edited", why, then, now))
    return changes


def _hand_over(swap: Swap, successor: Line, sheet: BomSheet) -> list[Problem]:
    """Give the substitute's line those of purchasing's cells that surely describe it. Warn of a number left behind."""
    line = swap.line
    assert line.part and swap.part
    earlier, is_same_value = sheet.earlier_cells[line.line_id], swap.part.value == line.part.value
    typed = {name: line.cells[name] for name in CATALOG_CELLS if is_new(line.cells, earlier, name)}
    if is_same_value:
        free_text = [name for name in line.cells if name not in (*CATALOG_CELLS, *SUBSTITUTE_CELLS, "availability")]
        successor.cells = {name: line.cells[name] for name in free_text} | successor.cells
    if swap.column == "mpn" and line.availability == ORDERED:
        successor.cells["availability"] = line.cells["availability"]
    mpn = swap.mpn or (tidied(typed.get("mpn", "")) if is_same_value else "")
    # Beside substitute_mpn or another value, the ordinary cells may still be about the original.
    is_of_substitute = swap.column != "substitute_mpn" and (is_same_value or bool(swap.mpn))
    if swap.column == "substitute_mpn" and "mpn" not in typed:
        is_of_substitute = "supplier_pn" not in typed or names_part(tidied(typed["supplier_pn"]), mpn, line.stock)
    if mpn and (successor.listed_cells or folded(successor.cells) in ("", mpn.casefold())):
        successor.cells["mpn"] = mpn
        successor.check_as_typed()
    elif mpn or "mpn" not in successor.cells:
        is_of_substitute = False
    if is_of_substitute:
        if "supplier" in typed and folded(typed, "supplier") != folded(successor.cells, "supplier"):
            successor.cells.pop("supplier_pn", None)
        elif "supplier_pn" in typed and "supplier" not in typed:
            successor.cells.pop("supplier", None)
            if "supplier" in line.cells:
                typed["supplier"] = line.cells["supplier"]
        successor.cells |= {name: cell for name, cell in typed.items() if name != "mpn"}
        successor.currency = line.currency if "unit_price" in typed else successor.currency
        return []
    behind = [name for name in NUMBER_CELLS if name in typed or (name in line.cells and "mpn" not in successor.cells)]
    if mpn and folded(successor.cells) != mpn.casefold():
        behind = [swap.column if swap.column == "substitute_mpn" else "mpn"]
    words = f"stays on Retired with the original. Type the substitute's number on line {successor.line_id}."
    return [sheet.line_problem(line, behind[0], "mpn_not_carried", words)] if behind else []
