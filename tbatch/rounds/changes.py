"""Says what a round did to each port: its row of Changes, and what it asks of the board or of a placed order."""

import math
from collections.abc import Iterator
from itertools import chain

from tbatch.bom.designators import RowFaults, part_slots
from tbatch.bom.lines import identified
from tbatch.model.ladder import ACROSS, CONNECTIONS, Slot, footprints, ladder_text, link_slots
from tbatch.model.part import PartId
from tbatch.reader.tables.grid import Cell
from tbatch.rounds.decision import Decision
from tbatch.rounds.design import Change, Event
from tbatch.rounds.edits.reading import Edits
from tbatch.rounds.edits.spec_sheet import spec_change
from tbatch.verdict.outcome import OK, REJECTED, STATUSES, Outcome, Refs, the_part, value_text


def port_changes(decision: Decision, after: Outcome) -> list[Change]:
    """A row of Changes for each port that was touched, added or removed."""
    edits, before, changes = decision.edits, decision.edits.before, []
    for row, earlier in enumerate(edits.rows.earlier):
        what, why = _what_and_why(decision, after, row)
        if what:
            sent = _figures(before, earlier)
            if edits.was_ok(row):
                sent[0] = STATUSES[OK]
            paired = tuple(cell for pair in zip(sent, _figures(after, row), strict=True) for cell in pair)
            changes.append(
                Change(after.spec.names[row], "", what, why, _parts(before, earlier), _parts(after, row), paired)
            )
    for earlier in edits.rows.removed:
        paired = tuple(cell for figure in _figures(before, earlier) for cell in (figure, ""))
        name = before.spec.names[earlier]
        changes.append(Change(name, "", "removed", "It is no longer in the spec.", _parts(before, earlier), "", paired))
    return changes


def _what_and_why(decision: Decision, after: Outcome, row: int) -> tuple[str, str]:
    """The cells ``change`` and ``why`` of a port; both are empty if nothing happened to it."""
    edits, before = decision.edits, decision.edits.before
    if (earlier := edits.rows.earlier[row]) is None:
        return Event.ADDED.value, decision.why[row].words
    if row in decision.why:
        event, why = decision.why[row]
    elif row in decision.kept and decision.kept[row] != after.parts[row]:
        event, why = Event.REDESIGNED, "A port that is coupled to it changed."
    elif before.status[earlier] != after.status[row]:
        why = spec_change(before.spec.table, earlier, edits.spec.table, row) or _other_cause(decision)
        event = Event.STATUS_CHANGED
    else:
        return "", ""
    if event is Event.REDESIGNED and after.status[row] == REJECTED:
        why += " It is now rejected: see Problems."
    if OK == before.status[earlier] == after.status[row]:
        if footprints(before.shapes[earlier]) != footprints(after.shapes[row]):
            name = f"a {after.topologies[row]}" if after.batch.has_ideal[row] else ladder_text(after.shapes[row])
            why += f" It is now {name}, so its layout changes."
        elif event is Event.REDESIGNED and before.parts[earlier] == after.parts[row]:
            event = Event.PARTS_KEPT
    return event.value, why


def _other_cause(decision: Decision) -> str:
    """Why a port's status changed, though its own row did not."""
    edits = decision.edits
    has_new_catalog = edits.spec.stock.catalog != edits.before.spec.stock.catalog
    if decision.bans or edits.requests.lifted or has_new_catalog or edits.returned.state.listings.changes:
        return "The parts that can be had changed."
    return "Another row changed, or an older tbatch judged it."


def _parts(outcome: Outcome, row: int | None) -> str:
    if row is None:
        return ""
    return ", ".join(
        ("2 × " if slot.copies > 1 else "") + identified(part, outcome.batch.stock) if part else "none"
        for slot, part in zip(outcome.shapes[row], outcome.parts[row], strict=True)
    )


def _figures(outcome: Outcome, row: int | None) -> list[Cell]:
    """A row's cells in the order of CHANGE_FIGURES. They are blank if there is no such row."""
    if row is None:
        return [""] * 6
    figures = outcome.figures[row]
    numbers = (
        figures["margin_db"], figures["corner_margin_db"], outcome.yield_pct[row], figures["centre_return_loss_db"],
        figures["insertion_loss_db"],
    )  # fmt: skip
    return [STATUSES[outcome.status[row]], *("" if math.isnan(n) else float(f"{n:.7g}") for n in numbers)]


def board_warnings(edits: Edits, after: Outcome, refs: list[Refs]) -> RowFaults:
    """Warn once for each redesigned channel that asks for other footprints, or drops a part that is on order."""
    faults, reported, was_on_chip = [], set(), edits.before.batch.is_on_chip
    for row in after.bought.tolist():
        if not edits.was_ok(row) or after.spec.channel_leads[row] in reported:
            continue
        reported.add(after.spec.channel_leads[row])
        parts = edits.sent_parts(row)
        is_same = parts == after.parts[row] and edits.sent_shape(row) == after.shapes[row]
        if is_same or was_on_chip[edits.rows.earlier[row]]:
            continue
        if changes := list(dict.fromkeys(_layout_changes(edits, after, row, refs[row]))):
            message = f"Its layout changes: {'; '.join(changes)}."
            faults.append((row, after.spec.problem(row, "topology", "layout_changed", message, "warning")))
        for part in dict.fromkeys(part for part in parts if part and part in edits.requests.ordered):
            if part not in after.parts[row] and part not in edits.requests.swaps:
                message = f"{identified(part, after.batch.stock)} is ordered, but no set was found that keeps it."
                faults.append((row, after.spec.problem(row, "parts", "ordered_part_dropped", message, "warning")))
    return faults


def _line_text(slot: Slot, part: PartId | None) -> str:
    return value_text(part) + (f" of {slot.z_ohm:g} Ω" if part and slot.z_ohm else "")


def _ends_text(edits: Edits, after: Outcome, row: int) -> str:
    """Words to follow a row's ladder if its balanced ends changed, since the ladder's own words may not show it."""
    ends = ("no end", "the source", "the load", "both ends")[after.batch.pair_ends[row]]
    return "" if edits.has_same_ends(row) else f", with {ends} balanced"


def _layout_changes(edits: Edits, after: Outcome, row: int, refs: Refs) -> Iterator[str]:
    """Words for each footprint of a row that is added, filled, emptied or given another sort of part."""
    then, now = edits.sent_shape(row), after.shapes[row]
    if footprints(then) != footprints(now) or not edits.has_same_ends(row):
        yield f"the footprints of {ladder_text(then)} become those of {ladder_text(now)}{_ends_text(edits, after, row)}"
        return
    sent_parts = edits.sent_parts(row)
    links, sent_links = (link_slots(now, [bool(part) for part in each]) for each in (after.parts[row], sent_parts))
    for at, sent_ref, ref in zip(part_slots(now), chain(*edits.sent_refs(row)), chain(*refs), strict=True):
        position, old, new = now[at], sent_parts[at], after.parts[row][at]
        if position.is_line:
            was, becomes = _line_text(then[at], old), _line_text(position, new)
            if was != becomes:
                yield f"{the_part(now, at)} goes from {was} to {becomes}"
        elif new and not sent_ref:
            connection = CONNECTIONS[position.connection]
            footprint = "footprint across the pair" if position.connection == ACROSS else f"{connection} footprint"
            yield f"{ref} needs a new {footprint}"
        elif new and not old:
            yield f"{ref}, which was {'a 0 Ω link' if sent_links[at] else 'not fitted'}, is now fitted"
        elif old and not new:
            yield f"{ref} is emptied: {'it takes a 0 Ω link' if links[at] else 'do not fit it'}"
        elif old and new and old.package != new.package and old.package:
            yield f"{ref} was {old.package}, and is now {new.package or 'of no size'}"
        elif old and new and old.kind != new.kind:
            yield f"{sent_ref} now holds {'an' if new.kind == 'inductor' else 'a'} {new.kind}"
