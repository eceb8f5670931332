"""The BOM in the forms that assemblers and distributors take."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from tbatch.bom.designators import natural_order
from tbatch.bom.lines import Line, rated_value
from tbatch.bom.part_numbers import LCSC_NUMBER, WRONG_PART
from tbatch.model.part import PartId
from tbatch.model.problems import Problem
from tbatch.model.settings import Settings
from tbatch.model.units import listed
from tbatch.reader.tables.grid import Cell, as_text
from tbatch.rounds.design import Design
from tbatch.writer.summary import clipped
from tbatch.writer.tables.fields import Field, OutputTable

_MOST_JLCPCB_DESIGNATORS = 200
_MOST_CHARACTERS = 2048
"""JLCPCB refuses a longer field, and is reported to refuse a longer row. Every supplier's rows keep to it."""
_MOST_TEXT_CHARACTERS = 200
_ROOM_FOR_COUNTS = 50
"""What a row's item number, quantity, quotes and commas may take."""
_HEADERS = {
    "jlcpcb": ("Comment", "Designator", "Footprint", "LCSC Part #"),
    "pcbway": ("Item #", "Designator", "Qty", "Manufacturer", "Mfg Part #", "Description / Value",
               "Package/Footprint", "Type"),
    "digikey": ("Quantity", "Part Number", "Customer Reference"),
    "mouser": ("Quantity", "Part Number", "Customer Reference"),
}  # fmt: skip
_SELLERS = {"jlcpcb": "lcsc|jlc", "digikey": "digikey|dk$", "mouser": "mouser"}


def part_number(line: Line, supplier: str) -> str:
    """Return the number by which this supplier sells a line, or empty text.

    One supplier's order number means nothing to another, so it is used only where it surely belongs.
    """
    seller = re.sub(r"[^a-z]", "", as_text(line.cells.get("supplier", "")).lower())
    number, is_theirs = line.orderable("supplier_pn"), supplier in _SELLERS and re.match(_SELLERS[supplier], seller)
    is_lcsc = re.fullmatch(LCSC_NUMBER, number)
    if supplier == "jlcpcb":
        return number if is_lcsc and (is_theirs or not seller) else ""
    return number if number and is_theirs and not is_lcsc else line.orderable("mpn")


def _numbers(lines: list[Line], supplier: str) -> list[str]:
    """Return each line's number for this supplier. Lines with one mpn share an order number that only one gives."""
    own = [(part_number(line, supplier), line.orderable("mpn").casefold()) for line in lines]
    by_mpn: dict[str, str] = {}
    for number, mpn in own:
        if mpn and number.casefold() not in ("", mpn):
            by_mpn.setdefault(mpn, number)
    return [by_mpn.get(mpn, number) if number.casefold() in ("", mpn) else number for number, mpn in own]


class _Item(NamedTuple):
    """The BOM lines that one number orders."""

    number: str
    lines: list[Line]

    @property
    def parts(self) -> list[PartId]:
        return [line.part for line in self.lines if line.part]

    @property
    def is_one_part(self) -> bool:
        """Whether one real part could serve every line. They may differ in tolerance."""
        values = {(part.kind, part.value) for part in self.parts}
        return len(values) == 1 and len({part.package for part in self.parts if part.package}) <= 1

    def cell(self, column: str) -> str:
        return next(filter(None, (line.orderable(column) for line in self.lines)), "")


def _items(design: Design, supplier: str) -> list[_Item]:
    """Group the BOM's lines by their number. A line with no number at all stands alone."""
    lines = design.bom.active
    items: dict[str | int, _Item] = {}
    for at, (line, number) in enumerate(zip(lines, _numbers(lines, supplier), strict=True)):
        key = (number or line.orderable("mpn")).casefold() or at
        items.setdefault(key, _Item(number, [])).lines.append(line)
    return list(items.values())


def _split(refs: list[str], most_characters: int, most_refs: int) -> Iterator[list[str]]:
    """Cut designators into runs that keep to both limits when they are joined by commas."""
    run: list[str] = []
    length = 0
    for ref in refs:
        if run and (length + len(ref) > most_characters or len(run) == most_refs):
            yield run
            run, length = [], 0
        run.append(ref)
        length += len(ref) + 1
    yield run


def _rows(item: _Item, supplier: str, settings: Settings) -> Iterator[dict[str, Cell]]:
    """Yield an item's row, with a cell under every supplier's header, and more rows if its designators need them."""
    part = min(item.parts, key=lambda part: part.tolerance.of(part.value))
    value = f"{rated_value(part)} {part.kind}"
    package = max(part.package for part in item.parts)  # some may be blank, and the others are equal
    texts = {
        **dict.fromkeys(("LCSC Part #", "Mfg Part #", "Part Number"), item.number),
        **dict.fromkeys(("Footprint", "Package/Footprint"), clipped(package, _MOST_TEXT_CHARACTERS)),
        "Comment": clipped(f"{value} {item.cell('mpn')}".strip(), _MOST_TEXT_CHARACTERS),
        "Manufacturer": clipped(item.cell("manufacturer"), _MOST_TEXT_CHARACTERS),
        "Description / Value": value,
        "Type": "SMD" if re.fullmatch(r"\d{4,5}", package) else "",
    }
    room = _MOST_CHARACTERS - _ROOM_FOR_COUNTS - sum(len(texts.get(name, "")) for name in _HEADERS[supplier])
    refs = [ref for line in item.lines for ref in line.refs]
    if len(item.lines) > 1:
        refs.sort(key=natural_order)
    total, ordered, placed = sum(settings.to_order(len(line.refs)) for line in item.lines), 0, 0
    for run in _split(refs, room, _MOST_JLCPCB_DESIGNATORS if supplier == "jlcpcb" else len(refs)):
        # The rows share out the BOM's quantity, so that splitting rounds up no further spares.
        placed += len(run)
        quantity = total * placed // len(refs) - ordered
        ordered += quantity
        joined = ",".join(run)
        yield {**texts, "Designator": joined, "Customer Reference": joined, "Qty": len(run), "Quantity": quantity}


def supplier_table(design: Design, supplier: str) -> OutputTable:
    """Return the BOM as this supplier takes it, with one row for each part number."""
    items = []
    for item in _items(design, supplier):
        # Joining lines of different parts would hide that the number is wrong for one of them.
        items += [item] if item.is_one_part else [_Item(item.number, [line]) for line in item.lines]
    rows = [row for item in items for row in _rows(item, supplier, design.settings)]
    for number, row in enumerate(rows, 1):
        row["Item #"] = number
    return OutputTable(supplier, [Field(name, [row[name] for row in rows]) for name in _HEADERS[supplier]])


def supplier_problems(design: Design, formats: list[str]) -> list[Problem]:
    """Return the warnings about the files of those formats that are suppliers'."""
    suppliers = [name for name in formats if name in _HEADERS]
    messages = {
        f"Lines {listed([line.line_id for line in item.lines])} are different parts, but all have the number "
        f"{item.number or item.cell('mpn')}. Correct the BOM and run tbatch update.": None
        for supplier in suppliers
        for item in _items(design, supplier)
        if not item.is_one_part
    }
    shared = [Problem(WRONG_PART, message, "warning", column="mpn", table="BOM") for message in messages]
    return _missing_numbers(design, suppliers) + shared


def _missing_numbers(design: Design, suppliers: list[str]) -> list[Problem]:
    """Warn of each line that has no part number. It stays in the supplier's file, so that the gap shows there too."""
    problems = []
    lines = design.bom.active
    numbers = {name: _numbers(lines, name) for name in suppliers}
    for at, line in enumerate(lines):
        lacking = [name for name in suppliers if not numbers[name][at]]
        if lacking:
            column = "supplier_pn" if lacking == ["jlcpcb"] else "mpn"
            wanted = " and ".join(dict.fromkeys("supplier_pn" if name == "jlcpcb" else "mpn" for name in lacking))
            if lacking == ["jlcpcb"] and line.orderable("mpn"):
                wanted, other_way = f"supplier_pn with the LCSC number of {line.orderable('mpn')}", ""
            else:
                other_way = "" if line.listed_cells else ", or design with --parts library"
            message = (
                f"Line {line.line_id} has no part number for {', '.join(lacking)}. Fill in "
                f"{wanted} on the BOM and run tbatch update{other_way}."
            )
            problems.append(Problem("no_part_number", message, "warning", at + 2, column=column, table="BOM"))
    return problems
