"""The report's tables, under headers in plain words. A column that is blank throughout is left out."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple
from urllib.parse import quote

from markupsafe import Markup, escape

from tbatch.bom.lines import IN_CATALOG, Line, bom_problems
from tbatch.model.arrays import Rows
from tbatch.model.problems import Problem
from tbatch.reader.tables.grid import as_text
from tbatch.rounds.design import Design
from tbatch.verdict.outcome import REJECTED, STATUSES, network_text
from tbatch.writer.report.cards import amplifier_id, amplifier_title, fixed, frequency_text, topology_text
from tbatch.writer.summary import clipped
from tbatch.writer.tables.amplifiers import amplifier_figures
from tbatch.writer.tables.fields import OutputTable
from tbatch.writer.tables.lists import bom_table, changes_table, elements_table

_MOST_ROWS, _MOST_PORTS_OF_A_LINE = 1000, 6
_LONGEST_NAME, _NAME_IN_A_SENTENCE = 80, 40
_STATUS_SIGNS = {"ok": "✓", "miss": "△", "rejected": "✕"}
_NUMBER_MARKS = {"mpn_unconfirmed": "unconfirmed", "not_a_part_number": "not a part number"}
_AMPLIFIER_COLUMNS = {
    "gain_built_db": ("Gain, dB", 2),
    "nf_built_db": ("Noise figure, dB", 2),
    "s11_db": ("S11, dB", 2),
    "s22_db": ("S22, dB", 2),
    "mu_built": ("μ", 3),
    "yield_pct": ("Yield, %", 1),
}


class Column(NamedTuple):
    header: str
    cells: Sequence[str]
    """Each is plain text, which is escaped, or Markup."""
    style: str = ""
    """Its class in report.css. The column ``port`` stays in view when a table is scrolled sideways."""


class Table(NamedTuple):
    name: str
    columns: list[Column]
    total: int
    """The rows that there are, of which the columns may hold only the first."""


def _table(name: str, total: int, *columns: Column) -> Table:
    return Table(name, [each for each in columns if any(each.cells)], total)


def _badge(status: str) -> Markup:
    return Markup(f'<span class="badge {status}">{_STATUS_SIGNS[status]} {status}</span>')


def _margin(margin_db: float) -> str:
    return Markup(f'<b class="short">{fixed(margin_db)}</b>') if margin_db < 0 else fixed(margin_db)


class Links:
    """Turns the names of the ports that have a card into links."""

    def __init__(self, design: Design, rows: Rows) -> None:
        spec = design.outcome.spec
        self.of_row: dict[int, Markup] = {}
        self._of_name: dict[str, Markup] = {}
        self._targets: dict[str, str] = {}
        for index in sorted(rows.tolist()):
            name, row = spec.names[index], spec.table.row_numbers[index]
            is_own = name and len(name) <= _LONGEST_NAME and name not in self._of_name
            target = quote(name, safe="", errors="replace") if is_own else f"row-{row}"
            self.of_row[row] = _link(target, clipped(name, _LONGEST_NAME))
            self._of_name.setdefault(name, self.of_row[row])
            for spelling in (name[:_NAME_IN_A_SENTENCE], clipped(name, _NAME_IN_A_SENTENCE)):
                self._targets.setdefault(spelling, target)

    def __call__(self, name: str) -> str:
        return self._of_name.get(name, clipped(name, _LONGEST_NAME))

    def listed(self, names: Sequence[str]) -> Markup:
        more = len(names) - _MOST_PORTS_OF_A_LINE
        return Markup(", ").join(map(self, names[:_MOST_PORTS_OF_A_LINE])) + (f" and {more:,} more" if more > 0 else "")

    def within(self, sentence: str) -> Markup:
        """Link the names in a sentence. They count only where they stand as in a list, since a port may be called 1."""
        names = sorted((name for name in self._targets if name and name in sentence), key=len, reverse=True)
        if not names:
            return escape(sentence)
        before, after = r"(?:(?<=[:,] )|(?<= of | in )|(?<= and | for ))", r"(?=[,.:](?: |$)| \(| and )"
        pieces = re.split(f"{before}({'|'.join(map(re.escape, names))}){after}", sentence)
        return Markup().join(_link(self._targets[each], each) if at % 2 else each for at, each in enumerate(pieces))


def _link(target: str, text: str) -> Markup:
    return Markup(f'<a href="#{target}">{escape(text)}</a>')


def ports(design: Design, rows: Rows, links: Links) -> Table:
    outcome, indices = design.outcome, rows.tolist()
    figures, numbers = outcome.figures[rows], [outcome.spec.table.row_numbers[index] for index in indices]

    def network(index: int) -> str:
        if outcome.status[index] == REJECTED:
            return ""
        values = network_text(outcome.shapes[index], outcome.parts[index], design.refs[index])
        return f"{topology_text(outcome, index)}: {values}"

    def reasons(index: int) -> str:
        return ", ".join(dict.fromkeys(each.reason for each in design.faults_by_row.get(index, [])))

    return _table(
        "Ports",
        len(outcome.spec),
        Column("Status", [_badge(STATUSES[status]) for status in outcome.status[rows]]),
        Column("Port", [links.of_row[row] for row in numbers], "port"),
        Column("Frequency", [frequency_text(outcome, index) for index in indices], "number"),
        Column("Network", list(map(network, indices)), "network"),
        Column("Margin, dB", list(map(_margin, figures["margin_db"].tolist())), "number"),
        Column("Corner margin, dB", list(map(_margin, figures["corner_margin_db"].tolist())), "number"),
        Column("Yield, %", [fixed(each, 1) for each in outcome.yield_pct[rows].tolist()], "number"),
        Column("Loss, dB", list(map(fixed, figures["insertion_loss_db"].tolist())), "number"),
        Column("Notes", list(map(reasons, indices))),
        Column("Spec row", list(map(str, numbers)), "number"),
    )


def amplifiers(design: Design, numbers: Iterable[int]) -> Table:
    outcome, every = design.outcome, design.outcome.amplifiers
    shown = {number: every[number] for number in numbers}
    firsts = [each.figures.chain.named_rows[0] for each in shown.values()]
    names = [_link(amplifier_id(at), clipped(amplifier_title(outcome, shown[at]), _LONGEST_NAME)) for at in shown]
    figures = list(map(amplifier_figures, shown.values()))
    return _table(
        "Amplifiers",
        len(every),
        Column("Status", [_badge(STATUSES[outcome.status[row]]) for row in firsts]),
        Column("Amplifier", names, "port"),
        Column("Frequency", [frequency_text(outcome, row) for row in firsts], "number"),
        *(
            Column(header, [fixed(each[name], digits) for each in figures], "number")
            for name, (header, digits) in _AMPLIFIER_COLUMNS.items()
        ),
    )


def _place(problem: Problem) -> str:
    """Say in which table a problem's row is, since the spec and the BOM each have a row 2."""
    where = f"cell {problem.cell}" if problem.cell else "" if problem.row is None else f"row {problem.row}"
    return f"{problem.table} {where}".strip()


def problems(design: Design, links: Links) -> Table:
    shown = design.problems[:_MOST_ROWS]

    def port(problem: Problem) -> str:
        is_of_a_row = problem.port and problem.table == "spec" and problem.row in links.of_row
        return links.of_row[problem.row or 0] if is_of_a_row else links(problem.port)

    return _table(
        "Problems",
        len(design.problems),
        Column("Severity", [each.severity for each in shown]),
        Column("Port", list(map(port, shown)), "port"),
        Column("Where", list(map(_place, shown)), "brief"),
        Column("Reason", [each.reason for each in shown]),
        Column("Message", [each.message for each in shown], "prose"),
    )


def _copied(table: OutputTable, name: str, header: str, style: str = "") -> Column:
    return Column(header, table[name].texts[:_MOST_ROWS] if name in table.names else [], style)


def changes(design: Design, links: Links) -> Table:
    table = changes_table(design)
    return _table(
        "Changes",
        len(table),
        Column("Port or BOM line", [links(each.port) or each.line_id for each in design.changes[:_MOST_ROWS]], "port"),
        _copied(table, "change", "Change", "brief"),
        _copied(table, "why", "Why", "prose"),
        _copied(table, "before", "Before", "network"),
        _copied(table, "after", "After", "network"),
    )


def _marked(line: Line, column: str, mark: str) -> Markup:
    number = clipped(as_text(line.cells.get(column, "")), _LONGEST_NAME)
    mark = mark if number else "missing"
    return Markup('{} <span class="badge miss">△ {}</span>').format(number, mark) if mark else escape(number)


def bom(design: Design, links: Links) -> Table:
    table, lines = bom_table(design), design.bom.active[:_MOST_ROWS]
    marks = {
        (each.row, each.column): _NUMBER_MARKS[each.reason]
        for each in bom_problems(design.bom, design.settings)
        if each.reason in _NUMBER_MARKS
    }
    numbers, order_numbers = [], []
    for row, line in enumerate(lines, 2):
        check = "" if line.shown_check == IN_CATALOG else line.shown_check
        numbers.append(_marked(line, "mpn", marks.get((row, "mpn"), check)))
        order_numbers.append(_marked(line, "supplier_pn", marks.get((row, "supplier_pn"), "")))
    return _table(
        "BOM",
        len(table),
        _copied(table, "value", "Value", "port"),
        _copied(table, "tolerance", "Tolerance", "brief"),
        _copied(table, "package", "Size"),
        _copied(table, "refs", "Designators", "list"),
        _copied(table, "qty_per_board", "Per board", "number"),
        *([_copied(table, "qty_total", "Total", "number")] if design.settings.boards > 1 else []),
        _copied(table, "qty_order", "With spares", "number"),
        _copied(table, "manufacturer", "Maker"),
        Column("Part number", numbers),
        _copied(table, "supplier", "Supplier"),
        Column("Supplier number", order_numbers if any("supplier_pn" in line.cells for line in lines) else []),
        _copied(table, "unit_price", "Unit price", "number"),
        _copied(table, "line_total", "Line total", "number"),
        _copied(table, "availability", "Availability"),
        _copied(table, "round_change", "This round"),
        Column("Ports", [links.listed(line.ports) for line in lines], "list"),
    )


def elements(design: Design, links: Links) -> Table:
    table = elements_table(design)
    return _table(
        "Elements",
        len(table),
        Column("Port", list(map(links, table["port"].texts[:_MOST_ROWS])), "port"),
        _copied(table, "element", "Element"),
        _copied(table, "ref", "Designator"),
        _copied(table, "connection", "Connection"),
        _copied(table, "value", "Value", "number"),
        _copied(table, "unit", "Unit"),
        _copied(table, "q", "Q", "number"),
        _copied(table, "cell", "Cell"),
        _copied(table, "network_area_um2", "Network's area, µm²", "number"),
    )
