"""The tables BOM, Retired, Problems, Changes, Elements and Spec, and the notes on their headers."""

import math
from collections.abc import Iterator
from itertools import chain

from tbatch.bom.columns import BOM_COLUMNS, OCCASIONAL_COLUMNS
from tbatch.bom.designators import legs_of, part_slots
from tbatch.bom.lines import PURCHASING_CELLS, Line, line_total
from tbatch.model.ladder import CONNECTIONS, slot_names
from tbatch.model.part import NO_ITEM
from tbatch.model.units import LC_KINDS
from tbatch.parts.model import one_sided_q
from tbatch.reader.tables.grid import Cell, column_letters
from tbatch.rounds.design import CHANGE_FIGURES, Design
from tbatch.rounds.edits.spec_sheet import spec_sheet
from tbatch.validator.spec.columns import SPEC_COLUMNS
from tbatch.validator.tables.headers import Column
from tbatch.writer.tables.fields import Field, OutputTable
from tbatch.writer.tables.networks import NETWORK_HELP, channel_cell, channel_leads

MONEY_FORMAT = "#,##0.00##"
_BOM_FORMATS = {
    **dict.fromkeys(("qty_per_board", "qty_total", "qty_order"), "0"),
    **dict.fromkeys(("unit_price", "line_total"), MONEY_FORMAT),
}
_ELEMENT_FORMATS = {
    **dict.fromkeys(("value", "q"), "General"),
    **dict.fromkeys(("freq_hz", "area_um2", "network_area_um2"), "#,##0"),
}
_ELEMENT_UNITS = {"inductor": ("nH", 1e9), "capacitor": ("pF", 1e12), "resistor": ("ohm", 1.0)}
"""The rest are lines, in µm."""
_CELL_COLUMNS = ("cell", "area_um2", "network_area_um2")
"""The columns of Elements that are left out if no element is a cell."""
_USUAL_COLUMNS = [name for name in BOM_COLUMNS if name not in OCCASIONAL_COLUMNS]

PROBLEM_HELP = {
    "row": "The row, as the spreadsheet numbers it.",
    "port": "The port, if the problem has one.",
    "column": "The column, by tbatch's name for it.",
    "cell": "The cell. Blank if the sheet has no such column.",
    "value": "The cell as it was typed.",
    "severity": "error or warning. An error in a port's row keeps the port off the BOM.",
    "reason": "A stable code.",
    "message": "What is wrong, and what to change.",
    "table": "Where row and cell are: the spec, a catalog, or a sheet of the returned workbook.",
}
CHANGE_HELP = {
    "port": "The port that changed.",
    "line_id": "The BOM line that changed.",
    "change": "What happened.",
    "why": "The cause.",
    "before": "The parts, designators or cell in the last round.",
    "after": "The same, now.",
    **{
        f"{figure}_{when}": f"The port's {figure} {words}."
        for figure in CHANGE_FIGURES
        for when, words in (("before", "in the last round"), ("after", "now"))
    },
}
ELEMENT_HELP = {
    "port": "The port, or the network that several share.",
    "channel": NETWORK_HELP["channel"],
    "topology": "The row's topology.",
    "element": "The position; the rows run from source to load.",
    "ref": "The designator, if the spec gives one.",
    "leg": NETWORK_HELP["leg"],
    "connection": NETWORK_HELP["connection"],
    "value": "The value on the grid, or the cell's.",
    "unit": "nH, pF, ohm or um.",
    "q": "The Q at freq that the design counts on. Blank is lossless.",
    "freq_hz": "The match frequency.",
    "cell": "The cell's name. Blank is an element from the grid.",
    "area_um2": "The cell's area.",
    "network_area_um2": "That of all the network's cells that have one.",
}


def _line_row(line: Line, design: Design) -> dict[str, Cell]:
    total = line_total(line, design.settings.boards)
    derived: dict[str, Cell] = {
        "line_total": "" if total is None else total,
        "mpn_check": line.shown_check,
        "round_change": design.line_marks.get(line.line_id, ""),
        "retired_because": line.retired_because,
    }
    return line.cells | line.own_cells(design.settings) | derived


def _lines_table(name: str, design: Design, lines: list[Line], columns: list[str]) -> OutputTable:
    """Return BOM lines as a table of these columns, followed by any that purchasing added."""
    rows = [_line_row(line, design) for line in lines]
    fields = []
    for column in dict.fromkeys([*columns, *(added for line in lines for added in line.cells)]):
        is_added = column not in BOM_COLUMNS or (column == "qty_order" and design.settings.spares is None)
        known = Column(column, help="Added to this sheet. It stays with its line.") if is_added else BOM_COLUMNS[column]
        is_theirs = column in PURCHASING_CELLS or is_added
        fields.append(
            Field(
                column,
                [row.get(column, "") for row in rows],
                f"Purchasing's. {known.help}" if is_theirs else known.help,
                "General" if is_added else _BOM_FORMATS.get(column, "@"),
                is_editable=is_theirs,
                choices=known.choices,
                comments={at: line.comments[column] for at, line in enumerate(lines) if column in line.comments},
            )
        )
    return OutputTable(name, fields, frozen_columns=1)


def bom_table(design: Design) -> OutputTable:
    columns = design.bom.columns + _USUAL_COLUMNS
    if design.settings.spares is not None:
        columns.append("qty_order")
    if design.line_marks:
        columns.append("round_change")
    table = _lines_table("BOM", design, design.bom.active, columns)
    price, count = (f"{column_letters(table.names.index(name))}{{row}}" for name in ("unit_price", "qty_total"))
    table["line_total"].formula = f'IF(ISNUMBER({price}),{price}*{count},"")'
    return table


def retired_table(design: Design) -> OutputTable:
    first = ["line_id", "retired_because", "availability"]
    return _lines_table("Retired", design, design.bom.retired, first + [n for n in _USUAL_COLUMNS if n != "line_total"])


def problems_table(design: Design) -> OutputTable:
    problems = design.problems
    rows: list[Cell] = ["" if problem.row is None else float(problem.row) for problem in problems]
    texts = (
        Field(name, [getattr(problem, name) for problem in problems], help, "@")
        for name, help in PROBLEM_HELP.items()
        if name != "row"
    )
    return OutputTable("Problems", [Field("row", rows, PROBLEM_HELP["row"], "0"), *texts], frozen_columns=2)


def changes_table(design: Design) -> OutputTable:
    no_figures = ("", "") * len(CHANGE_FIGURES)
    rows: list[tuple[Cell, ...]] = [
        (each.port, each.line_id, each.change, each.why, each.before, each.after, *(each.figures or no_figures))
        for each in design.changes
    ]
    fields = [
        Field(name, [row[at] for row in rows], help, _change_format(name))
        for at, (name, help) in enumerate(CHANGE_HELP.items())
    ]
    return OutputTable("Changes", fields, frozen_columns=2)


def _change_format(column: str) -> str:
    if "_db_" in column:
        return "0.00"
    return "0.0" if "_pct_" in column else "@"


def elements_table(design: Design) -> OutputTable:
    """Return the on-chip elements of the ok networks, as the hand-off to layout."""
    leads = channel_leads(design.outcome)
    on_chip = leads[design.outcome.batch.is_on_chip[leads]].tolist()
    rows = [row for index in on_chip for row in _element_rows(design, index)]
    left_out = [name for name in ("channel", "leg") if not any(row[name] for row in rows)]
    if not any(row["cell"] for row in rows):
        left_out += _CELL_COLUMNS
    fields = [
        Field(name, [row[name] for row in rows], help, _ELEMENT_FORMATS.get(name, "@"))
        for name, help in ELEMENT_HELP.items()
        if name not in left_out
    ]
    return OutputTable("Elements", fields, frozen_columns=1)


def _element_rows(design: Design, index: int) -> Iterator[dict[str, Cell]]:
    outcome, stock = design.outcome, design.outcome.batch.stock
    port, shape, network = outcome.batch.ports[index], outcome.shapes[index], outcome.networks[index]
    areas = stock.of_items(network["item"], lambda entry: entry.area, 0.0).tolist()
    slots = part_slots(shape)
    for at, ref, leg in zip(slots, chain(*design.refs[index]), chain(*map(legs_of, shape)), strict=True):
        if part := outcome.parts[index][at]:
            unit, scale = _ELEMENT_UNITS.get(part.kind, ("um", 1e6))
            is_cell = part.item != NO_ITEM
            q = float(port[part.kind]["q"]) if part.kind in LC_KINDS else math.nan
            if is_cell:
                q = one_sided_q(network[at], port["freq_hz"], stock.curves)
            yield {
                "port": outcome.spec.network_names[index],
                "topology": outcome.topologies[index],
                "channel": channel_cell(outcome.spec, index),
                "element": slot_names(shape)[at],
                "ref": ref,
                "leg": leg,
                "connection": CONNECTIONS[shape[at].connection],
                "value": round(part.value * scale, 9),
                "unit": unit,
                "q": "" if math.isnan(q) else q,
                "freq_hz": float(port["freq_hz"]),
                "cell": stock.entry(part.item).mpn if is_cell else "",
                "area_um2": areas[at] or "",
                "network_area_um2": sum(areas[each] for each in slots) or "",
            }


def spec_field(header: str, column: str, cells: list[Cell]) -> Field:
    """Return a column of the sheet Spec. ``header`` is as the user typed it, and ``column`` is what it was read as."""
    known = SPEC_COLUMNS.get(column)
    if known is None:
        return Field(header, cells, "Not read. It is carried over to Ports.", is_editable=True)
    # In a cell of text, a spreadsheet leaves 0402, -5+j3 and 1-2 alone.
    is_text = column in ("port", "package", "refs", "network", "topology") or column.startswith(("z_", "gamma_"))
    help = f"{column}: {known.help}" + (f" Default: {known.default}." if known.default else "")
    return Field(header, cells, help, "@" if is_text else "General", is_editable=True, choices=known.choices)


def spec_table(design: Design) -> OutputTable:
    columns = spec_sheet(design.outcome.spec)
    return OutputTable("Spec", [spec_field(heading.text, heading.column, cells) for heading, cells in columns], 1)
