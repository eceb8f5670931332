"""Settles the BOM's lines after a round, and lists what changed."""

import math

from tbatch.bom.designators import Refs
from tbatch.bom.lines import (
    CATALOG_CELLS,
    DOUBTFUL,
    IN_CATALOG,
    NOT_VERIFIED,
    SUBSTITUTE_CELLS,
    Bom,
    Line,
    describe,
    is_new,
    new_numbers,
)
from tbatch.model.ladder import ladder_text, shape_text
from tbatch.model.units import listed
from tbatch.reader.tables.grid import Cell, as_text
from tbatch.rounds.decision import Decision
from tbatch.rounds.design import Change
from tbatch.rounds.edits.requests import Requests, Swap, mark_unavailable
from tbatch.verdict.outcome import OK, STATUSES, Outcome


def settle_lines(bom: Bom, decision: Decision, outcome: Outcome, refs: list[Refs]) -> list[Change]:
    requests, earlier_cells = decision.requests, decision.requests.sheet.earlier_cells
    sent = {line.line_id: list(line.refs) for line in bom.active}
    bom.regroup(outcome, refs)
    by_part = {line.part: line for line in bom.lines.values() if line.part}
    for part in sorted(decision.bans & by_part.keys()):
        if (line := by_part[part]).line_id in sent:
            mark_unavailable(line)
            line.retired_because = "Unavailable."
    for part, swap in requests.swaps.items():
        if part in decision.accepted:
            _hand_over(swap, by_part[swap.part], requests)
        if swap.line.retired_because:
            verb = "Replaced by" if part in decision.accepted else "No port took its substitute,"
            swap.line.retired_because = f"{verb} {describe(swap.part)}."
        earlier = earlier_cells[swap.line.line_id]
        if new_numbers(swap.line.cells, earlier):
            swap.line.mpn_check = DOUBTFUL  # so that the number never comes back with this line
            if "mpn" in earlier:
                swap.line.add_comment("mpn", f"Was {earlier['mpn']}")
        if not swap.line.retired_because:
            swap.line.shelve_substitute(requests.stock)
    changes = [Change("", line.line_id, "ban lifted", "It was cleared on Retired.") for line in requests.lifted]
    for line in [*bom.active, *bom.retired]:
        changes += _line_changes(line, sent.get(line.line_id), requests)
    return changes


def _hand_over(swap: Swap, successor: Line, requests: Requests) -> None:
    """Purchasing's cells go to the substitute's line only where they surely describe it."""
    line, sheet = swap.line, requests.sheet
    assert line.part
    earlier, index = sheet.earlier_cells[line.line_id], sheet.rows[line.line_id]
    typed = {name: line.cells[name] for name in CATALOG_CELLS if is_new(line.cells, earlier, name)}
    if swap.part.value == line.part.value:
        free_text = (name for name in line.cells if name not in (*CATALOG_CELLS, *SUBSTITUTE_CELLS, "availability"))
        successor.cells = {name: line.cells[name] for name in free_text} | successor.cells
    if successor.mpn_check == IN_CATALOG:
        successor.cells |= {name: cell for name, cell in typed.items() if name != "mpn"}
    elif swap.part.value == line.part.value and "mpn" in typed and "mpn" not in successor.cells:
        successor.cells, successor.mpn_check = typed | successor.cells, NOT_VERIFIED
    elif "mpn" in line.cells:
        message = (
            f"{sheet.subject(index, 'mpn')} stays on Retired with the original. Type the substitute's number "
            f"on line {successor.line_id}."
        )
        sheet.report(index, "mpn", "mpn_not_carried", message)


def _line_changes(line: Line, sent_refs: list[str] | None, requests: Requests) -> list[Change]:
    before, after = listed(sent_refs or [], 30), listed(line.refs, 30)
    changes = []
    if sent_refs is None and not line.retired_because:
        changes.append(Change("", line.line_id, "line added", f"Used by {listed(line.ports)}.", "", after))
    elif sent_refs is not None and line.retired_because:
        changes.append(Change("", line.line_id, "line retired", line.retired_because, before, ""))
    elif sent_refs is not None and sent_refs != line.refs:
        why = f"From {len(sent_refs)} to {len(line.refs)} a board."
        changes.append(Change("", line.line_id, "designators changed", why, before, after))
    earlier = requests.sheet.earlier_cells.get(line.line_id)
    if earlier is not None and not line.retired_because:
        for name in dict.fromkeys([*earlier, *line.cells]):
            then, now = as_text(earlier.get(name, "")), as_text(line.cells.get(name, ""))
            if then != now:
                unchecked = name == "mpn" and line.mpn_check == NOT_VERIFIED
                why = "Typed by purchasing" + ("; not verified." if unchecked else ".")
                if name == "supplier_pn" and line.line_id in requests.renumbered:
                    why = "It ordered the earlier mpn."
                changes.append(Change("", line.line_id, f"{name} edited", why, then, now))
    return changes


def port_changes(decision: Decision, after: Outcome) -> list[Change]:
    before, changes = decision.before, []
    for row, earlier in enumerate(decision.earlier_row):
        what, why = decision.why.get(row, ("", ""))
        if not what and row in decision.kept and decision.kept[row] != after.parts[row]:
            what, why = "redesigned", "A port that is coupled to it changed."
        if not what and earlier is not None and before.status[earlier] != after.status[row]:
            what, why = "status changed", decision.spec_change(row, earlier) or "The parts that can be had changed."
        if what and earlier is not None and OK == before.status[earlier] == after.status[row]:
            then, now = (shape_text(shape)[::3] for shape in (before.shapes[earlier], after.shapes[row]))
            name = f"a {after.topologies[row]}" if after.batch.has_ideal[row] else ladder_text(after.shapes[row])
            why += f" It is now {name}, so its layout changes." if then != now else ""
        if what:
            figures = zip(_figures(before, earlier), _figures(after, row), strict=True)
            paired = tuple(cell for pair in figures for cell in pair)
            changes.append(
                Change(after.spec.names[row], "", what, why, _parts(before, earlier), _parts(after, row), paired)
            )
    for earlier in decision.removed_rows:
        paired = tuple(cell for figure in _figures(before, earlier) for cell in (figure, ""))
        name = before.spec.names[earlier]
        changes.append(Change(name, "", "removed", "It is no longer in the spec.", _parts(before, earlier), "", paired))
    return changes


def _parts(outcome: Outcome, row: int | None) -> str:
    return "" if row is None else ", ".join(describe(part) if part else "none" for part in outcome.parts[row])


def _figures(outcome: Outcome, row: int | None) -> list[Cell]:
    """In the order of CHANGE_FIGURES."""
    if row is None:
        return [""] * 6
    figures = outcome.figures[row]
    numbers = (
        figures["margin_db"], figures["corner_margin_db"], outcome.yield_pct[row], figures["return_loss_db"],
        figures["insertion_loss_db"],
    )  # fmt: skip
    return [STATUSES[outcome.status[row]], *("" if math.isnan(n) else float(f"{n:.7g}") for n in numbers)]
