"""The BOM: one line for each distinct part, with purchasing's cells, what the lines cost, and their problems."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from tbatch.bom.columns import AVAILABLE, DO_NOT_POPULATE, ORDERED, UNAVAILABLE, availability, stock_count
from tbatch.bom.designators import natural_order
from tbatch.bom.part_numbers import (
    WRONG_PART,
    Fault,
    is_same_number,
    mismatch,
    order_mismatch,
    said_by,
    tidied,
    unusable,
)
from tbatch.model.ladder import link_slots
from tbatch.model.part import NO_ITEM, PartId, Parts
from tbatch.model.problems import Problem, Severity
from tbatch.model.settings import Settings
from tbatch.model.units import LETTER, LINE_KINDS, LINK, UNIT, Amount
from tbatch.parts.datasheets import CatalogPart
from tbatch.parts.library import LINKS, library, library_item, resistor_number
from tbatch.parts.packages import packages_of
from tbatch.parts.sources import RESISTOR_TOLERANCE
from tbatch.parts.stock import Stock
from tbatch.reader.numbers import CellError
from tbatch.reader.tables.grid import Cell, as_text
from tbatch.verdict.outcome import Outcome, Refs, value_text

CATALOG_CELLS = ("manufacturer", "mpn", "supplier", "supplier_pn", "unit_price")
NUMBER_CELLS = ("mpn", "supplier_pn")
SUBSTITUTE_CELLS = ("substitute_value", "substitute_tolerance", "substitute_mpn")
PURCHASING_CELLS = (*CATALOG_CELLS, "availability", *SUBSTITUTE_CELLS, "notes")
IN_CATALOG, NOT_VERIFIED, DOUBTFUL = "catalog", "not verified", "may be the substitute's"


def tolerance_text(part: PartId) -> str:
    return "" if part.kind == LINK else part.tolerance.text(UNIT[part.kind])


def rated_value(part: PartId) -> str:
    """A part's value and tolerance: ``1.2 pF ±0.05 pF``."""
    return value_text(part) if part.kind == LINK else f"{value_text(part)} ±{tolerance_text(part)}"


def describe(part: PartId) -> str:
    """A part's value, tolerance and package: ``4.7 nH ±2% 0402``."""
    return f"{rated_value(part)} {part.package}".strip()


def identified(part: PartId, stock: Stock) -> str:
    """A part's description with its number if it has one, since two parts may be alike in all else."""
    mpn = "" if part.item == NO_ITEM else stock.entry(part.item).mpn
    return f"{describe(part)} ({mpn})" if mpn else describe(part)


@dataclass
class Line:
    line_id: str
    part: PartId | None
    """None for a row that someone added or typed over; such a row is only kept on Retired."""
    cells: dict[str, Cell] = field(default_factory=dict)
    """What purchasing may type, by column. Blanks are left out."""
    comments: dict[str, str] = field(default_factory=dict)
    refs: list[str] = field(default_factory=list)
    ports: list[str] = field(default_factory=list)
    mpn_check: str = ""
    retired_because: str = ""
    """Empty while the line is on the BOM."""
    currency: str = ""
    stock: Stock = field(default_factory=Stock, repr=False, compare=False)
    """The catalog and library that its part numbers are checked against."""

    @property
    def availability(self) -> str:
        """The meaning of the availability cell; empty if it cannot be read."""
        try:
            return availability(self.cells.get("availability", ""))
        except CellError:
            return ""

    @property
    def is_unavailable(self) -> bool:
        return self.availability == UNAVAILABLE

    def mark_unavailable(self) -> None:
        if not self.is_unavailable:
            self.move_to_comment("availability", "Typed as")
            self.cells["availability"] = UNAVAILABLE

    @property
    def unit_price(self) -> float | None:
        price = self.cells.get("unit_price")
        return price if isinstance(price, float) else None

    def fault(self, column: str) -> Fault | None:
        """Why the number in one of NUMBER_CELLS must not be ordered, or None. The catalog's own are trusted."""
        cell, listed = self.cells.get(column, ""), self.listed_cells
        is_listed = all(folded(self.cells, name) == folded(listed, name) for name in ("mpn", column))
        if self.part is None or cell == "" or is_listed:
            return None
        if fault := unusable(cell):
            return fault
        if column == "mpn":
            return mismatch(said_by(tidied(cell), self.stock), self.part)
        return order_mismatch(tidied(cell), self.orderable("mpn"), self.part, self.stock)

    def _is_wrong(self, column: str) -> bool:
        return (fault := self.fault(column)) is not None and fault.reason == WRONG_PART

    def orderable(self, column: str) -> str:
        """A cell as it may go to a supplier, to Networks or into a schematic; empty if it could order a wrong part.

        Every output that names a part to buy gets it here.
        """
        if self.mpn_check == DOUBTFUL or self.is_unavailable or self._is_wrong("mpn"):
            return ""
        return "" if column in NUMBER_CELLS and self.fault(column) else tidied(self.cells.get(column, ""))

    @property
    def shown_check(self) -> str:
        """What the column mpn_check shows."""
        return "wrong part" if not self.retired_because and any(map(self._is_wrong, NUMBER_CELLS)) else self.mpn_check

    def move_to_comment(self, column: str, opening: str) -> None:
        if column in self.cells:
            self.add_comment(column, f"{opening} {as_text(self.cells.pop(column))}")

    def add_comment(self, column: str, text: str) -> None:
        if text not in self.comments.get(column, ""):
            self.comments[column] = f"{self.comments.get(column, '')}\n{text}".strip()

    @property
    def entry(self) -> CatalogPart | None:
        """The part's entry in the catalog or the library, if one of them lists it."""
        if self.part is None or self.part.item == NO_ITEM:
            return None
        entry = self.stock.entry(self.part.item)
        return entry if entry.is_listed else None

    @property
    def listed_cells(self) -> dict[str, Cell]:
        """What the catalog or the library says of the part, by BOM column."""
        if self.part and self.part.kind == LINK and self.part.package in LINKS:
            mpn, order_number = LINKS[self.part.package]
            return {"manufacturer": "Yageo", "mpn": mpn, "supplier": "LCSC", "supplier_pn": order_number}
        if self.part and self.part.kind == "resistor" and self.part.tolerance == Amount(RESISTOR_TOLERANCE, True):
            mpn = resistor_number(self.part.value, self.part.package)
            return {"manufacturer": "Yageo", "mpn": mpn} if mpn else {}
        if (entry := self.entry) is None:
            return {}
        known = ((name, getattr(entry, name)) for name in CATALOG_CELLS)
        return {name: value for name, value in known if value not in (None, "")}

    def take_catalog_cells(self) -> None:
        if listed := self.listed_cells:
            self.cells |= listed
            self.mpn_check = IN_CATALOG
        elif (
            self.part and self.part.item != NO_ITEM and (own := self.stock.entry(self.part.item)).is_fitted and own.mpn
        ):
            self.cells["mpn"], self.mpn_check = own.mpn, NOT_VERIFIED

    def check_as_typed(self) -> None:
        """Set ``mpn_check`` for the number that the line now has."""
        mpn = tidied(self.cells.get("mpn", ""))
        is_listed = is_same_number(mpn, folded(self.listed_cells)) and not self.fault("mpn")
        self.mpn_check = IN_CATALOG if is_listed else NOT_VERIFIED
        if not mpn:
            self.mpn_check = ""

    def shelve_substitute(self) -> None:
        """Move what was typed about a substitute into the notes, since the line stays on the BOM after all."""
        names = (*SUBSTITUTE_CELLS, *(CATALOG_CELLS if self.mpn_check == DOUBTFUL else ()))
        if self.availability == DO_NOT_POPULATE:
            names += ("availability",)
        if typed := [as_text(self.cells.pop(name)) for name in names if name in self.cells]:
            self.cells["notes"] = f"{self.cells.get('notes', '')} (earlier substitute: {' '.join(typed)})".strip()
        if self.mpn_check == DOUBTFUL:
            self.mpn_check = ""
            self.take_catalog_cells()

    def own_cells(self, settings: Settings) -> dict[str, Cell]:
        """The cells that tbatch calculates, by column."""
        part = self.part
        if part is None:
            return {"line_id": self.line_id}
        return {
            "line_id": self.line_id,
            "refs": ", ".join(self.refs),
            "kind": part.kind,
            "value": value_text(part),
            "tolerance": tolerance_text(part),
            "package": part.package,
            "qty_per_board": float(len(self.refs)),
            "qty_total": float(len(self.refs) * settings.boards),
            **({} if settings.spares is None else {"qty_order": float(settings.to_order(len(self.refs)))}),
            "ports": ", ".join(self.ports),
        }


def bought_parts(outcome: Outcome, refs: Refs, index: int) -> Parts:
    """Return what is bought for each of a row's slots: its part, or a 0 Ω link on a footprint that must conduct."""
    parts, shape = outcome.parts[index], outcome.shapes[index]
    if all(part and part.kind not in LINE_KINDS for part in parts):
        return parts
    bought = [None if slot.is_line else part for slot, part in zip(shape, parts, strict=True)]
    sizes = [part.package for part in bought if part] or packages_of(outcome.batch.ports["inductor"][index]) or [""]
    layout = outcome.batch.layout_of(index)
    lands = [mount.package for mount in layout.slot_mounts] if layout else [""] * len(parts)
    placed = zip(bought, refs, link_slots(shape, [bool(part) for part in parts]), lands, strict=True)
    return tuple(
        PartId(LINK, 0.0, Amount(0.0, False), size or sizes[0]) if any(own) and is_link else part
        for part, own, is_link, size in placed
    )


def folded(cells: dict[str, Cell], column: str = "mpn") -> str:
    """A cell's text in the form in which it is compared. Makers and distributors ignore a number's case."""
    return as_text(cells.get(column, "")).casefold()


def is_new(cells: dict[str, Cell], earlier: dict[str, Cell], column: str) -> bool:
    """Whether a cell is filled, and with something else than it held earlier."""
    return folded(cells, column) not in ("", folded(earlier, column))


def new_numbers(cells: dict[str, Cell], earlier: dict[str, Cell]) -> list[str]:
    """Those of NUMBER_CELLS that hold a new number."""
    return [column for column in NUMBER_CELLS if is_new(cells, earlier, column)]


@dataclass
class Bom:
    """Every line that has ever been on the BOM."""

    lines: dict[str, Line] = field(default_factory=dict)
    columns: list[str] = field(default_factory=list)
    """The BOM's headers in the order that purchasing left them, their own included."""
    substituted_refs: list[str] = field(default_factory=list)
    """The designators whose part purchasing chose, or left off. A redesign keeps that choice if it can."""

    @property
    def active(self) -> list[Line]:
        return sorted((line for line in self.lines.values() if not line.retired_because), key=_order)

    @property
    def retired(self) -> list[Line]:
        return sorted((line for line in self.lines.values() if line.retired_because), key=_order)

    def copy(self, stock: Stock) -> "Bom":
        """A BOM whose lines can be changed without touching these, and are checked against this stock."""
        lines = {
            line_id: replace(line, cells=dict(line.cells), comments=dict(line.comments), stock=stock)
            for line_id, line in self.lines.items()
        }
        return Bom(lines, list(self.columns), list(self.substituted_refs))

    def free_id(self, wanted: str) -> str:
        """A line_id that no line has: the wanted one, or that with ``~2``, ``~3`` and so on."""
        line_id, count = wanted, 1
        while line_id in self.lines:
            count += 1
            line_id = f"{wanted}~{count}"
        return line_id

    def _open_line(self, part: PartId, stock: Stock) -> Line:
        words = [LETTER[part.kind], value_text(part), tolerance_text(part), part.package[:12]]
        line = Line("", part, stock=stock)
        if entry := line.entry:
            words.append(hashlib.sha256(f"{entry.manufacturer} {entry.mpn}".encode()).hexdigest()[:6])
        line.take_catalog_cells()
        line.line_id = self.free_id("-".join(word.replace(" ", "") for word in words if word))
        self.lines[line.line_id] = line
        return line

    def regrouped(self, outcome: Outcome, refs: list[Refs]) -> "Bom":
        """The BOM with the ok ports' parts on their lines. A line that no port uses is retired."""
        uses: dict[PartId, tuple[list[str], dict[str, None]]] = {}
        leads = outcome.spec.channel_leads
        for index in outcome.bought.tolist():
            for part, own in zip(bought_parts(outcome, refs[index], index), refs[index], strict=True):
                if part:
                    designators, ports = uses.get(part) or uses.setdefault(part, ([], {}))
                    if leads[index] == index:
                        designators += filter(None, own)
                    ports[outcome.spec.names[index]] = None
        bom = self.copy(outcome.batch.stock)
        by_part = {line.part: line for line in bom.lines.values() if line.part}
        for part, (designators, ports) in uses.items():
            line = by_part.get(part) or bom._open_line(part, outcome.batch.stock)
            if line.retired_because:
                line.retired_because = ""
                line.shelve_substitute()
            line.refs, line.ports = sorted(designators, key=natural_order), list(ports)
        for part, line in by_part.items():
            if part not in uses and not line.retired_because:
                line.retired_because = "No port uses it any more."
        return bom


def _order(line: Line) -> tuple[bool, str, float, str]:
    part = line.part
    return part is None, part.kind if part else "", part.value if part else 0, line.line_id


def line_total(line: Line, boards: int) -> float | None:
    """What a line costs for all the boards; None if it has no price or is retired."""
    if line.unit_price is None or line.retired_because:
        return None
    return float(f"{line.unit_price * len(line.refs) * boards:.12g}")


def totals(lines: list[Line], boards: int) -> dict[str, float]:
    """What the lines cost, by currency. The prices that name no currency are summed under empty text."""
    sums: dict[str, float] = defaultdict(float)
    for line in lines:
        if (total := line_total(line, boards)) is not None:
            sums[line.currency] += total
    return dict(sums)


def bom_problems(bom: Bom, settings: Settings) -> list[Problem]:
    """The problems that a BOM's lines have in every round, until someone mends them."""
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
    """The column, reason and message of each of a line's problems."""
    assert line.part
    name, needed = f"BOM line {line.line_id}", settings.to_order(len(line.refs))
    for column in NUMBER_CELLS:
        if fault := line.fault(column):
            subject = f"{name}: {column} '{' '.join(as_text(line.cells[column]).split())[:60]}'"
            yield column, fault.reason, f"{subject} {fault.words}. It stays out of supplier files and schematics."
    is_confirmed, entry = line.availability in (AVAILABLE, ORDERED), line.entry
    if entry and entry.stock is not None and entry.stock < needed and not is_confirmed:
        message = (
            f"{name} needs {needed:,} of {entry.mpn}, and the catalog has {entry.stock:,.0f}. To replace it, set "
            "its availability to unavailable."
        )
        yield "availability", "short_stock", message
    if line.part.item < NO_ITEM and not (known := library()[library_item(line.part.item)]).is_seen:
        mpn = known.entry.mpn
        if folded(line.cells) == mpn.casefold() and "supplier_pn" not in line.cells and not is_confirmed:
            message = (
                f"{name}: {mpn} follows its maker's rule, but was not seen in a listing. Have purchasing confirm it."
            )
            yield "mpn", "mpn_unconfirmed", message
    count = stock_count(line.cells["availability"]) if line.availability == AVAILABLE else None
    if count is not None and count < needed:
        message = f"{name} needs {needed:,}, and {count:,.0f} can be had. To replace it, type unavailable."
        yield "availability", "short_stock", message
