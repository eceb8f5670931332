"""Reads what purchasing's cells ask for: parts to avoid, parts to keep, and parts to try instead."""

import math
from collections.abc import Container
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from tbatch.bom.columns import DO_NOT_POPULATE, INFORMATION, ORDERED, availability, says_dnp
from tbatch.bom.lines import IN_CATALOG, Line, describe, folded
from tbatch.bom.part_numbers import is_same_number, mismatch, names_part, said_by, tidied, unusable
from tbatch.circuit.estimates import estimated, is_lossier_than_typical, unlisted_entry
from tbatch.model.part import NO_ITEM, PartId
from tbatch.model.problems import Problem
from tbatch.model.units import LC_KINDS, LINK, UNIT, Amount
from tbatch.parts.datasheets import CatalogPart
from tbatch.parts.library import library, library_item
from tbatch.parts.preference import family_rank, hardship
from tbatch.parts.spellings import Spelled, spelled
from tbatch.parts.stock import Stock
from tbatch.reader.numbers import CellError
from tbatch.rounds.edits.bom_sheet import BomSheet
from tbatch.rounds.edits.returned import Returned, refuse_other_round
from tbatch.rounds.listings import ListChange, refreshed_cells
from tbatch.validator.cells import quantities
from tbatch.validator.cells.quantities import Context
from tbatch.validator.tables.headers import NOT_GIVEN, Column
from tbatch.verdict.outcome import Outcome

_NOTHING_DONE = "It is kept, but nothing is done about it."


@dataclass(frozen=True)
class Swap:
    """Another part that purchasing offers for a line."""

    line: Line
    part: PartId | None
    """None asks for the line's positions to be left out."""
    column: str
    """The column of the cell that offers it."""
    rules_out_original: bool
    """Whether the original is banned if this is refused. A part number alone bans nothing, as it may be mistyped."""
    mpn: str = ""
    """The substitute's number as typed, where it is surely the substitute's."""
    keeps_line: bool = False
    """Whether it only gives a lossier number to a line that no list describes, so that the line can stay."""


class _UnreadableError(Exception):
    """A line's offer cannot be read, and that has been reported."""


class _Offer:
    """Works out which part one line offers."""

    def __init__(self, sheet: BomSheet, line: Line) -> None:
        assert line.part
        self._sheet, self._line, self._part, self._stock = sheet, line, line.part, line.stock

    def read(self) -> Swap | None:
        """Return the part that the line offers in its substitute cells or as a new mpn, or None if it offers none.

        It is the line's own part where only the number is new, and nothing is known of that number.
        """
        line, part, unit = self._line, self._part, UNIT[self._part.kind]
        for column in ("availability", "substitute_value", "substitute_mpn", "mpn"):
            if says_dnp(line.cells.get(column, "")) and (column != "mpn" or self._sheet.is_new(line, column)):
                return Swap(line, None, column, line.is_unavailable)
        value = self._cell(Column("substitute_value", partial(_value, unit)))
        tolerance = self._cell(Column("substitute_tolerance", partial(_tolerance, unit)))
        stated = PartId(part.kind, value or part.value, tolerance or part.tolerance, part.package)
        is_stated = stated != part._replace(item=NO_ITEM)
        column = "substitute_value" if stated.value != part.value else "substitute_tolerance"
        mpn, offered = "", None
        if "substitute_mpn" in line.cells:
            mpn = tidied(line.cells["substitute_mpn"])
            offered, column = self._numbered(mpn, stated, value is not None), "substitute_mpn"
        elif self._sheet.is_new(line, "mpn"):
            if offered := self._retyped(stated, is_stated):
                mpn, column = tidied(line.cells["mpn"]), column if is_stated else "mpn"
        elif is_stated and line.entry:
            offered = _listed_like(self._stock, part, stated, any_tolerance=tolerance is None)
        if offered is None and not is_stated:
            return None
        return Swap(line, offered or stated, column, is_stated or line.is_unavailable, mpn)

    def _refuse(self, words: str, column: str = "substitute_mpn", reason: str = "substitute_unusable") -> Exception:
        self._sheet.report_line(self._line, column, reason, f"{words} {_NOTHING_DONE}", "error")
        return _UnreadableError()

    def _cell(self, column: Column) -> Any:
        try:
            value = column.read(self._line.cells.get(column.name, ""), self._sheet.context)
        except CellError as error:
            raise self._refuse(error.message, column.name, error.reason) from None
        return None if value is NOT_GIVEN else value

    def _listed(self, mpn: str, expected: PartId) -> PartId | None:
        """Return the listed part of this number, if any. What its list leaves blank is as in ``expected``."""
        if is_same_number(mpn, str(self._line.listed_cells.get("mpn", ""))):
            return self._part
        if (item := self._stock.find(mpn)) is None or not (entry := self._stock.entry(item)).is_listed:
            return None
        tolerance, package = entry.tolerance or expected.tolerance, entry.package or expected.package
        return PartId(entry.kind, entry.value, tolerance, package, item)

    def _numbered(self, mpn: str, stated: PartId, has_value: bool) -> PartId:
        """Return the part that substitute_mpn names: a listed one, or else the one that it spells."""
        if fault := unusable(self._line.cells["substitute_mpn"]):
            raise self._refuse(f"{fault.words}.")
        listed, said = self._listed(mpn, stated), spelled(mpn)
        if listed and listed.kind == stated.kind and (_is_same_value(listed, stated) or not has_value):
            if listed == self._part and self._line.is_unavailable:
                raise self._refuse("is the very part that is unavailable.")
            return listed
        if listed:
            raise self._refuse(f"is {describe(listed)}, not {describe(stated)}.")
        if said and said.kind == stated.kind:
            value = stated.value if has_value else said.value
            stated = stated._replace(value=value, package=stated.package and (said.package or stated.package))
        if fault := mismatch(said, stated):
            raise self._refuse(f"{fault.words}.")
        return _no_tighter_than(said, stated)

    def _retyped(self, stated: PartId, is_stated: bool) -> PartId | None:
        """Return the other part that a new mpn names or spells, if any. Any other number is checked with its line."""
        line, part = self._line, self._part
        mpn = tidied(line.cells["mpn"])
        listed = None if unusable(line.cells["mpn"]) else self._listed(mpn, stated)
        is_unlisted = listed is None and not line.fault("mpn")
        if is_unlisted and (other := self._spelled_instead(mpn, stated)):
            return other
        if is_unlisted and (self._stock.has_catalog or line.entry):
            words = "is not in the catalog or the library. It is kept, but not verified."
            if line.is_unavailable and not is_stated:
                words += " The line is unavailable, so it leaves the BOM. To offer this part, use substitute_mpn."
            self._sheet.report_line(line, "mpn", "mpn_not_verified", words)
        if listed is None or listed == part:
            return None
        is_first_number = not line.entry and listed.item < NO_ITEM and not is_stated
        if is_first_number and not (_is_same_value(listed, stated) and stated.package in ("", listed.package)):
            return None  # whoever fills in a line's first number offers no other value or size
        if _is_same_value(listed, stated):
            return listed
        if listed.kind == stated.kind and not is_stated:
            return listed
        words = f"is {describe(listed)}, not {describe(stated)}. It is moved to the cell's comment."
        self._sheet.report_line(line, "mpn", "substitute_unusable", words, "error")
        self._sheet.restore_number(line, f", which is {describe(listed)}")
        return None

    def _spelled_instead(self, mpn: str, stated: PartId) -> PartId | None:
        """Return the part that an unlisted number spells, if it is of another series, lossier or looser."""
        said, own = spelled(mpn), spelled(str(self._line.listed_cells.get("mpn", "")))
        if said is None or not said.stem or mismatch(said, stated):
            return None
        other = _no_tighter_than(said, stated)
        is_other_series = self._line.entry is not None and not (own and own.stem == said.stem)
        is_lossier = _needs_more_loss(self._sheet, self._line, mpn) and not self._line.is_unavailable
        return other if is_other_series or is_lossier or other != stated else None


def _needs_more_loss(sheet: BomSheet, line: Line, mpn: str) -> bool:
    """Whether a number is a multilayer or film inductor's, and the line's earlier number was not."""
    assert line.part
    earlier = folded(sheet.earlier_cells[line.line_id])
    return is_lossier_than_typical(line.part, mpn) and not is_lossier_than_typical(line.part, earlier)


def _no_tighter_than(said: Spelled | None, part: PartId) -> PartId:
    """Return the part with the tolerance that its number spells, where that is the looser."""
    if said and said.tolerance and said.tolerance.of(part.value) > part.tolerance.of(part.value) * (1 + 1e-6):
        return part._replace(tolerance=said.tolerance)
    return part


def _is_same_value(one: PartId, other: PartId) -> bool:
    return one.kind == other.kind and math.isclose(one.value, other.value, rel_tol=1e-6)


def _entries(stock: Stock, original: PartId) -> list[tuple[int, CatalogPart]]:
    """Return the items and entries of the list that a part came from, from the most preferred down.

    That is the catalog, cheapest first, or the part's own family in the library and then the default families.
    """
    if original.item > NO_ITEM:
        listed = [(item, entry) for item, entry in enumerate(stock.catalog) if entry.is_listed]
        return sorted(listed, key=lambda each: (each[1].unit_price is None, each[1].unit_price or 0, each[1].mpn))
    family = library()[library_item(original.item)].family
    ranked = sorted(
        (each.family != family, hardship(each), family_rank(each), each.spread + each.doubt, at)
        for at, each in enumerate(library())
        if each.family == family or math.isfinite(family_rank(each))
    )
    return [(library_item(at), library()[at].entry) for *_, at in ranked]


def _listed_like(stock: Stock, original: PartId, offered: PartId, *, any_tolerance: bool) -> PartId | None:
    """Return the listed part of the offered value, if any: of the same tolerance if possible, then the first."""
    fitting = [
        (entry.tolerance != offered.tolerance, rank, item)
        for rank, (item, entry) in enumerate(_entries(stock, original))
        if (entry.kind, entry.value, entry.package or offered.package) == (*offered[:2], offered.package)
        and (any_tolerance or entry.tolerance == offered.tolerance)
    ]
    if not fitting:
        return None
    item = min(fitting)[-1]
    return offered._replace(tolerance=stock.entry(item).tolerance or offered.tolerance, item=item)


def _value(unit: str, text: str, context: Context) -> float:
    value = quantities.si_value(unit)(text, context)
    most = 1e8 if unit == UNIT["resistor"] else 1.0
    if not 1e-18 <= value <= most:
        raise CellError(f"must be above zero, and at most {most:,.0f} {unit}.", "out_of_range")
    return float(f"{value:.9g}")


def _tolerance(unit: str, text: str, context: Context) -> Amount:
    tolerance = quantities.part_tolerance(text, context, unit)
    if not 0 <= tolerance.size <= 0.5:
        raise CellError("must be from 0 to 50 %.", "out_of_range")
    return tolerance


@dataclass
class Requests:
    """All that a returned BOM asks of the next round."""

    sheet: BomSheet
    """The BOM sheet, whose ``bom`` has the lines with purchasing's edits."""
    before: Outcome
    """The design as it was sent out."""
    stock: Stock
    """The design's stock, with an estimate of each unlisted substitute."""
    unavailable: set[PartId] = field(default_factory=set)
    ordered: set[PartId] = field(default_factory=set)
    swaps: dict[PartId, Swap] = field(default_factory=dict)
    """By the part that is to be replaced."""
    renumbered: set[PartId] = field(default_factory=set)
    """The parts whose line took a substitute's number, with no need of a new simulation."""
    lifted: list[Line] = field(default_factory=list)
    """The retired lines whose ban was lifted."""
    relisted: dict[PartId, PartId] = field(default_factory=dict)
    """The sent parts that their lists now give another tolerance or a package, and what each has become."""
    causes: dict[tuple[str, str], str] = field(default_factory=dict)
    """Why a cell changed that purchasing did not type, by line_id and column."""

    @property
    def problems(self) -> list[Problem]:
        return self.sheet.problems

    def relist(self, line: Line, changes: dict[int, ListChange]) -> None:
        """Hold a line to what the library or a new catalog now says of its part, and warn of the difference."""
        if (part := line.part) is None:
            return
        notes = []
        change = changes.get(part.item)
        if change and not change.is_void:
            notes.append(f"{change.mpn} {change.words}")
        elif change and is_same_number(folded(line.cells), change.mpn) and not line.retired_because:
            notes.append(f"{change.mpn} {change.words} The line counts as unavailable.")
            line.mark_unavailable()
        if change and line.mpn_check == IN_CATALOG and not line.entry:
            line.check_as_typed()
        if entry := line.entry:
            now = part._replace(tolerance=entry.tolerance or part.tolerance, package=entry.package or part.package)
            if now != part:
                notes.append(f"{entry.mpn} is now listed as {describe(now)}, and is simulated as that.")
                self.relisted[part] = now
                if all(other.part != now for other in self.sheet.bom.lines.values()):
                    line.part = now
        if notes and not line.retired_because:
            message, index = f"BOM line {line.line_id}: {' '.join(notes)}", self.sheet.rows.get(line.line_id)
            if index is None:
                self.problems.append(Problem("part_changed", message, "warning", column="mpn", table="BOM"))
            else:
                self.problems.append(self.sheet.table.problem(index, "mpn", "part_changed", message, "warning"))

    def read_line(self, line: Line) -> None:
        part, sheet = line.part, self.sheet
        assert part
        meaning = _availability(sheet, line)
        try:
            swap = self._link_offer(line) if part.kind == LINK else _Offer(sheet, line).read()
        except _UnreadableError:
            swap = None
        swap = swap and self._modelled(swap)
        if swap and swap.part == part:
            self._renumber(line, swap.mpn)
            self.renumbered.add(part)
        if folded(line.cells) != folded(sheet.earlier_cells[line.line_id]):
            line.check_as_typed()
        if swap and swap.part != part:
            self.swaps[part] = swap
        if (part not in self.swaps or self.swaps[part].keeps_line) and _check_order_number(sheet, line):
            self.causes[line.line_id, "supplier_pn"] = "It ordered the earlier mpn."
        if line.is_unavailable and part.kind != LINK:
            self.unavailable.add(part)
        if meaning == ORDERED:
            self.ordered |= {part, swap.part} if swap and swap.part and swap.column == "mpn" else {part}
        elif sheet.is_struck(line) and not (swap or line.is_unavailable):
            words = "is struck through, and stays on order. To replace the part, set its availability to unavailable."
            sheet.report_line(line, "line_id", "struck_out", words)

    def _modelled(self, swap: Swap) -> Swap:
        """Give an unlisted substitute its estimate, where the typical part of its package could be too good."""
        line, original, offered = swap.line, swap.line.part, swap.part
        if not (original and offered) or offered.item != NO_ITEM or offered.kind not in LC_KINDS:
            return swap
        is_same = not line.entry and offered == original._replace(item=NO_ITEM)
        if is_same and not _needs_more_loss(self.sheet, line, swap.mpn):
            return replace(swap, part=original)
        if original.item == NO_ITEM and not is_lossier_than_typical(offered, swap.mpn):
            return swap
        sent = self.before
        rows = [row for row in sent.built.tolist() if original in map(self.as_listed, sent.parts[row])]
        if not rows:
            return swap
        like = unlisted_entry(original) if original.item == NO_ITEM else self.stock.entry(original.item)
        entry = estimated(unlisted_entry(offered), swap.mpn, [like], sent.batch.take(np.array(rows)))
        self.stock = Stock((*self.stock.catalog, entry))
        keeps_line = is_same and swap.column == "mpn"
        return replace(swap, part=offered._replace(item=len(self.stock.catalog) - 1), keeps_line=keeps_line)

    def as_listed(self, sent: PartId | None) -> PartId | None:
        """Return a part that was sent out, as its list describes it today."""
        return sent and self.relisted.get(sent, sent)

    def _renumber(self, line: Line, mpn: str) -> None:
        """Make a substitute's number the line's own. For all that is known, it is the same part."""
        if mpn.casefold() != folded(line.cells):
            line.move_to_comment("mpn", "Was")
            if not self.sheet.is_new(line, "manufacturer"):
                line.move_to_comment("manufacturer", "Was")
        if line.is_unavailable:
            line.move_to_comment("availability", "The earlier mpn was")
        line.cells["mpn"] = mpn
        del line.cells["substitute_mpn"]
        for column in ("manufacturer", "availability"):
            self.causes[line.line_id, column] = "It was the earlier mpn's."

    def _link_offer(self, line: Line) -> Swap | None:
        """Return the offer on a line of 0 Ω links. Any 0 Ω part of the size will do, but no redesign will."""
        assert line.part
        cell = line.cells.get("substitute_mpn", "")
        is_offered = cell != "" and not (unusable(cell) or mismatch(said_by(tidied(cell), line.stock), line.part))
        asking: list[str] = [name for name in ("substitute_value", "substitute_tolerance") if name in line.cells]
        if not is_offered and cell != "":
            asking.append("substitute_mpn")
        if line.availability == DO_NOT_POPULATE or (not is_offered and line.is_unavailable):
            asking.append("availability")
        for column in asking:
            words = "is on a 0 Ω link, which stays. Type the number of another 0 Ω part of its size in substitute_mpn."
            self.sheet.report_line(line, column, "substitute_unusable", words, "error")
        return Swap(line, line.part, "substitute_mpn", False, tidied(cell)) if is_offered else None


def _availability(sheet: BomSheet, line: Line) -> str:
    """Return the meaning of a line's availability cell. If it cannot be read, report that and return empty text."""
    try:
        return availability(line.cells.get("availability", ""))
    except CellError as error:
        sheet.report_line(line, "availability", error.reason, f"{error.message} {_NOTHING_DONE}", "error")
        return ""


def read_requests(returned: Returned, before: Outcome, stock: Stock, changes: dict[int, ListChange]) -> Requests:
    """Read the returned sheets into a copy of the saved BOM, and say what they ask for.

    ``changes`` has, by item, what became of the part numbers since the design was saved.
    """
    refuse_other_round(returned)
    state, bom = returned.state, returned.state.bom.copy(stock)
    active, retired = bom.active, bom.retired
    sheet = BomSheet(bom, returned.bom, returned.markup.get("BOM"), state)
    sheet.take(active)
    bom.columns = sheet.columns
    requests = Requests(sheet, before, stock)
    for line in bom.lines.values():
        requests.relist(line, changes)
    for number, line in enumerate(active, 2):
        if line.line_id in sheet.rows:
            requests.read_line(line)
        else:
            message = (
                f"BOM: line {line.line_id} ({', '.join(line.refs[:8])}) was deleted, and is restored. To stop "
                "using a part, set its availability to unavailable."
            )
            sheet.problems.append(
                Problem("line_deleted", message, "warning", number, "", "line_id", f"A{number}", line.line_id, "BOM")
            )
            if line.part and line.availability == ORDERED:
                requests.ordered.add(line.part)
            elif line.part and line.part.kind != LINK and line.is_unavailable:
                requests.unavailable.add(line.part)
    _report_shared_numbers(sheet, [line for line in active if line.line_id in sheet.rows], requests.swaps)
    _read_retired(returned, retired, requests)
    for line_id, sent in state.bom.lines.items():
        line = bom.lines[line_id]
        for name, cell in refreshed_cells(line, sent).items():
            line.cells.pop(name, None)
            if cell != "":
                line.cells[name] = cell
            requests.causes[line_id, name] = "From the new catalog."
    return requests


def _read_retired(returned: Returned, retired: list[Line], requests: Requests) -> None:
    """Read the sheet Retired, and add to ``requests`` the bans that it keeps and lifts."""
    banned = [line for line in retired if line.part and line.is_unavailable]
    if returned.retired is not None:
        sheet = BomSheet(requests.sheet.bom, returned.retired, returned.markup.get("Retired"), returned.state)
        sheet.take(retired)
        for line in banned:
            if line.line_id not in sheet.rows:
                del line.cells["availability"]  # deleting the row lifts the ban too
            elif "availability" in line.cells and _availability(sheet, line) in ("", INFORMATION):
                line.mark_unavailable()  # a lead time, say, does not clearly lift it
        requests.problems.extend(sheet.problems)
    requests.lifted = [line for line in banned if not line.is_unavailable]
    requests.unavailable |= {line.part for line in retired if line.part and line.is_unavailable}


def _check_order_number(sheet: BomSheet, line: Line) -> bool:
    """Drop a supplier_pn that would order the earlier part beside a new mpn. Returns whether it did."""
    earlier = sheet.earlier_cells[line.line_id]
    if "supplier_pn" not in line.cells:
        return False
    if sheet.is_new(line, "supplier_pn"):
        _report_overruled(sheet, line)
        return False
    is_renumbered = sheet.is_new(line, "mpn") and "mpn" in earlier and not unusable(earlier["mpn"])
    if not is_renumbered or _orders(line, tidied(line.cells["mpn"])):
        return False
    words = "orders the earlier mpn, and moves to the cell's comment."
    sheet.report_line(line, "supplier_pn", "mpn_not_carried", words)
    line.move_to_comment("supplier_pn", "Was")
    return True


def _orders(line: Line, mpn: str) -> bool:
    """Whether supplier_pn is known to be this number's, as it is again when a mistyped mpn has been mended."""
    return names_part(tidied(line.cells["supplier_pn"]), mpn, line.stock)


def _report_overruled(sheet: BomSheet, line: Line) -> None:
    """Warn of a typed order number that differs from the one that the same supplier lists the part under."""
    listed = line.listed_cells
    if line.mpn_check != IN_CATALOG or "supplier_pn" not in listed or line.fault("supplier_pn"):
        return
    if folded(line.cells, "supplier") == folded(listed, "supplier") and not _orders(line, str(listed["mpn"])):
        words = f"is ordered, but not verified: {listed['mpn']} is listed as {listed['supplier_pn']}."
        sheet.report_line(line, "supplier_pn", "mpn_not_verified", words)


def _report_shared_numbers(sheet: BomSheet, lines: list[Line], substituted: Container[PartId]) -> None:
    """Warn of a new number that is or was on a line of another value, as after sorting only some columns."""
    owners: dict[str, list[tuple[str, PartId]]] = {}
    for line in lines:
        for cells in (sheet.earlier_cells[line.line_id], line.cells):
            assert line.part
            owners.setdefault(folded(cells), []).append((line.line_id, line.part))
    for line in lines:
        if line.part and line.part not in substituted and sheet.is_new(line, "mpn") and not line.fault("mpn"):
            own = line.part.kind, line.part.value
            if others := [name for name, part in owners[folded(line.cells)] if (part.kind, part.value) != own]:
                words = f"is, or was, also on {others[0]}. Check that no columns were sorted or filled on their own."
                sheet.report_line(line, "mpn", "mpn_elsewhere", words)
