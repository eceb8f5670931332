"""Takes the rows of a returned BOM or Retired sheet into the BOM, and reports those that do not fit."""

import math
import re
from dataclasses import dataclass, field

from tbatch.bom.columns import BOM_COLUMNS, currency_in, currency_of_format
from tbatch.bom.lines import CATALOG_CELLS, PURCHASING_CELLS, Bom, Line, is_new, new_numbers
from tbatch.model.problems import Problem, Severity
from tbatch.model.units import UNIT
from tbatch.reader.numbers import CellError, clean, detect_marks
from tbatch.reader.tables.grid import Cell, as_text, is_blank
from tbatch.reader.tables.markup import Markup
from tbatch.rounds.edits.added_sheets import OVERFLOW_SHEET
from tbatch.rounds.state import State
from tbatch.validator.cells import quantities
from tbatch.validator.cells.quantities import Context
from tbatch.validator.tables.headers import Column, unique_names
from tbatch.validator.tables.table import Table

_PART_COLUMNS = ("kind", "value", "tolerance", "package")
_NAMING_COLUMNS = ("line_id", "refs", "value", "qty_per_board", "qty_total", "mpn", "supplier_pn")
_DERIVED_COLUMNS = ("line_total", "mpn_check", "round_change", "retired_because")
_INSTEAD = {
    "value": "Offer another value in substitute_value.",
    "tolerance": "Offer another tolerance in substitute_tolerance.",
    "package": "Change the package on the Spec sheet.",
    "refs": "Change designators on the Spec sheet.",
    "qty_per_board": "Order more with --spares.",
    "qty_total": "Use --boards or --spares.",
    "qty_order": "Use --spares.",
}


@dataclass
class BomSheet:
    """Reads one sheet of lines into ``bom``, a working copy that it changes, and gathers the sheet's problems."""

    bom: Bom
    table: Table
    markup: Markup | None
    """None if the file's format has no comments or styles."""
    sent: State
    problems: list[Problem] = field(default_factory=list)
    rows: dict[str, int] = field(default_factory=dict)
    """The index of each line's row in the table, by line_id."""
    earlier_cells: dict[str, dict[str, Cell]] = field(default_factory=dict)
    """Each of those lines' purchasing cells as they were sent out, by line_id."""

    def __post_init__(self) -> None:
        self._names = unique_names((heading.column or heading.text for heading in self.table.headings), "_")
        self._cells = dict(zip(self._names, self.table.cells, strict=True))
        numeric = ("unit_price", "substitute_value", "substitute_tolerance")
        marks = detect_marks((cell for name in numeric for cell in self._cells.get(name, ())), "")
        self.context = Context("", self.table.marks if marks == "unknown" else marks)

    @property
    def columns(self) -> list[str]:
        return [name for name in self._names if name not in ("retired_because", "round_change")]

    def _problem(self, index: int, column: str, reason: str, words: str, severity: Severity = "warning") -> Problem:
        message = f"{self.table.name}: {self.table.subject(index, column)} {words}"
        return self.table.problem(index, column, reason, message, severity)

    def _report(self, index: int, column: str, reason: str, words: str) -> None:
        self.problems.append(self._problem(index, column, reason, words))

    def line_problem(
        self, line: Line, column: str, reason: str, words: str, severity: Severity = "warning", port: str = ""
    ) -> Problem:
        """Return a problem of one of a line's cells. ``words`` follow the cell's name, text and address."""
        return self._problem(self.rows[line.line_id], column, reason, words, severity)._replace(port=port)

    def report_line(self, line: Line, column: str, reason: str, words: str, severity: Severity = "warning") -> None:
        self.problems.append(self.line_problem(line, column, reason, words, severity))

    def is_struck(self, line: Line) -> bool:
        """Whether a cell that names the line's part is struck through. A struck price or note does not count."""
        row = self.table.row_numbers[self.rows[line.line_id]] - 1
        places = (heading.at for heading in self.table.headings if heading.column in _NAMING_COLUMNS)
        return self.markup is not None and any(self.markup.style((row, at)).is_struck for at in places)

    def restore_number(self, line: Line, remark: str) -> None:
        """Give a line back the catalog cells that it was sent with, and move what was typed to their comments.

        ``remark`` follows the typed mpn in its comment.
        """
        for name in CATALOG_CELLS:
            if self.is_new(line, name):
                line.add_comment(name, f"Typed as {as_text(line.cells[name])}{remark if name == 'mpn' else ''}")
        _restore_catalog_cells(line.cells, self.earlier_cells[line.line_id])
        line.check_as_typed()

    def is_new(self, line: Line, column: str) -> bool:
        """Whether one of a line's cells was filled or changed in this round."""
        return is_new(line.cells, self.earlier_cells[line.line_id], column)

    def take(self, lines: list[Line]) -> None:
        """Give each line the cells of its row. ``lines`` are those that tbatch wrote on this sheet."""
        self.problems += [problem for problem in self.table.problems if problem.reason != "short_row"]
        shifted = {problem.row for problem in self.table.problems if problem.severity == "error"}
        by_id = {line.line_id.casefold(): line for line in lines}
        copies: dict[str, list[int]] = {}
        for index, number in enumerate(self.table.row_numbers):
            line = by_id.get(as_text(self.table.cell(index, "line_id")).strip().casefold())
            if number in shifted:
                self._keep_on_retired(index, "Its cells had shifted.")
            elif line:
                copies.setdefault(line.line_id, []).append(index)
            else:
                message = f"Row {number} of {self.table.name} is no line of this design. It is kept on Retired."
                self.problems.append(self.table.problem(index, "line_id", "line_added", message, "warning"))
                self._keep_on_retired(index, "Added by hand; no port uses it.")
        for line in lines:
            if line.line_id in copies:
                self._take_copies(line, copies[line.line_id])
        for name in PURCHASING_CELLS:
            # Sheets of earlier releases never had substitute_mpn.
            if name not in self._names and name != "substitute_mpn":
                message = (
                    f"{self.table.name} has lost its column {name}. It is restored with its earlier cells. If it was "
                    "renamed, give it its name back: nothing is done about cells under another header."
                )
                self.problems.append(Problem("column_deleted", message, "warning", column=name, table=self.table.name))

    def _row(self, index: int) -> dict[str, Cell]:
        return {name: cells[index] for name, cells in self._cells.items() if not is_blank(cells[index])}

    def _comments(self, index: int) -> dict[str, str]:
        row, texts = self.table.row_numbers[index] - 1, self.markup.notes if self.markup else {}
        notes = {name: texts.get((row, each.at)) for name, each in zip(self._names, self.table.headings, strict=True)}
        if (notes.get("line_total") or "").startswith("Formula"):  # tbatch's own
            del notes["line_total"]
        return {name: note for name, note in notes.items() if note}

    def _purchasing_cells(self, index: int, line: Line) -> dict[str, Cell]:
        """Return a line's purchasing cells as this row gives them. A deleted column keeps its earlier cell."""
        own = line.own_cells(self.sent.settings)
        kept = {name: cell for name, cell in line.cells.items() if name not in self._names and name in BOM_COLUMNS}
        return kept | {name: cell for name, cell in self._row(index).items() if name not in (*own, *_DERIVED_COLUMNS)}

    def _take_copies(self, line: Line, copies: list[int]) -> None:
        """Take a line's row. If it has several, the first that was edited counts."""

        def texts(cells: dict[str, Cell]) -> dict[str, str]:
            return {name: as_text(cell) for name, cell in cells.items()}

        index = next((at for at in copies if texts(self._purchasing_cells(at, line)) != texts(line.cells)), copies[0])
        for other in copies:
            if other != index:
                words = f"is also in row {self.table.row_numbers[index]}, which is the one that counts."
                self._report(other, "line_id", "line_doubled", f"{words} This copy is kept on Retired.")
                self._keep_on_retired(other, "A second copy of its line.")
        earlier, cells = line.cells, self._purchasing_cells(index, line)
        self._restore_spellings(index, earlier, cells)
        if typed_over := self._typed_over(index, line):
            self._keep_on_retired(index, f"Typed over: {', '.join(typed_over)}.")
        if {*typed_over} & {*_PART_COLUMNS} and (changed := new_numbers(cells, earlier)):
            words = "may belong to the typed-over part, so it is only on Retired."
            self._report(index, changed[0], "mpn_not_carried", words)
            _restore_catalog_cells(cells, earlier)
        self.rows[line.line_id], self.earlier_cells[line.line_id] = index, earlier
        line.cells, line.comments = cells, self._comments(index) if self.markup else line.comments
        self._read_price(index, line)

    def _typed_over(self, index: int, line: Line) -> list[str]:
        """Report each calculated cell of a row that was changed, and return their columns."""
        columns = []
        for name, written in line.own_cells(self.sent.settings).items():
            cell = self.table.cell(index, name)
            if name != "line_id" and name in self._names and not _agrees(name, cell, written, line, self.context):
                words = f"should be '{as_text(written)[:60]}', and is restored; the row as typed is kept on Retired."
                self._report(index, name, "typed_over", f"{words} {_INSTEAD.get(name, '')}".strip())
                columns.append(name)
        return columns

    def _restore_spellings(self, index: int, earlier: dict[str, Cell], cells: dict[str, Cell]) -> None:
        """Give a part number back its spelling, where a spreadsheet has turned it into a number."""
        for name in ("mpn", "supplier_pn"):
            if name in cells:
                now, before = as_text(cells[name]).strip(), as_text(earlier.get(name, ""))
                cells[name] = before if _is_mangled(now, before) else now
                if cells[name] != now:
                    words = f"looks like '{before}' turned into a number, and is restored."
                    self._report(index, name, "assumed_meaning", words)

    def _read_price(self, index: int, line: Line) -> None:
        try:
            price = BOM_COLUMNS["unit_price"].read(line.cells.get("unit_price", ""), self.context)
        except CellError as error:
            self._report(index, "unit_price", error.reason, f"{error.message} It is kept, but is not in the total.")
            return
        typed = as_text(line.cells.get("unit_price", ""))
        if isinstance(price, float):
            line.cells["unit_price"] = price
            if (currency := self._currency(index, typed)) or self.is_new(line, "unit_price"):
                line.currency = currency
            if re.search(r"[^\d\s.,eE+-]", typed):
                line.add_comment("unit_price", f"Typed as {typed}")  # the currency would be lost

    def _currency(self, index: int, typed: str) -> str:
        """Return the currency that a price's text, number format or header names; empty if none does."""
        if (place := self.table.place("unit_price")) is None:
            return ""
        heading = self.table.headings[place]
        code = self.markup.style((self.table.row_numbers[index] - 1, heading.at)).number_format if self.markup else ""
        return currency_in(typed) or currency_of_format(code) or currency_in(heading.text.partition(" ")[2])

    def _keep_on_retired(self, index: int, why: str) -> None:
        """Keep a row that cannot be taken, as it was typed, on the sheet Retired."""
        cells = {name: cell for name, cell in self._row(index).items() if name not in _DERIVED_COLUMNS}
        typed_id = as_text(cells.pop("line_id", "added"))[:60]
        line_id = self.bom.free_id(f"{typed_id}@round{self.sent.round}-row{self.table.row_numbers[index]}")
        self.bom.lines[line_id] = Line(line_id, None, cells, self._comments(index), retired_because=why)


def _restore_catalog_cells(cells: dict[str, Cell], earlier: dict[str, Cell]) -> None:
    for name in CATALOG_CELLS:
        cells.pop(name, None)
        if name in earlier:
            cells[name] = earlier[name]


def _agrees(name: str, cell: Cell, written: Cell, line: Line, context: Context) -> bool:
    """Whether a cell still means what was written. A spreadsheet turns 0402 into 402, 2% into 0.02, 1000 into 1.000."""
    text = as_text(cell)
    if clean(text).casefold() == clean(as_text(written)).casefold():
        return True
    if name in ("refs", "ports") and OVERFLOW_SHEET in text:
        return True
    if name.startswith("qty_") and re.sub(r"[.,' ](?=\d{3}(?!\d))", "", clean(text)) == as_text(written):
        return True
    assert line.part
    parsers = {
        "value": quantities.part_value,
        "tolerance": quantities.tolerance(UNIT[line.part.kind]),
        "package": quantities.any_package,
    }
    column = Column(name, parsers.get(name, quantities.number))
    try:
        return bool(column.read(cell, context) == column.read(written, Context()))
    except CellError:
        return False


def _is_mangled(now: str, before: str) -> bool:
    """Whether ``now`` is the part number ``before``, after a spreadsheet has turned it into a number."""
    number = r"\d+([.,]\d+)?([eE]\+?\d+)?"
    if now == before or not (re.fullmatch(number, now) and re.fullmatch(number, before)):
        return False
    rounding = 0.01 if "e" in now.lower() else 1e-14
    return math.isclose(float(now.replace(",", ".")), float(before.replace(",", ".")), rel_tol=rounding)
