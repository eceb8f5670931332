"""Tells whether, and how, a row of the spec differs from the last round's."""

import re

from tbatch.model.ladder import TOPOLOGIES
from tbatch.model.port import ENDS
from tbatch.model.units import listed
from tbatch.reader.tables.grid import Cell, as_text, is_blank
from tbatch.validator.spec.checked import Spec
from tbatch.validator.tables.table import Table


def fingerprints(spec: Spec) -> list[tuple[object, ...]]:
    """Equal for rows that ask for the same thing."""
    ports, numbering = spec.ports.copy(), spec.numbering
    # The last of each list stands for TYPED and for ALONE.
    named: dict[str, list[object]] = {f"termination_{end}": [*numbering.terminations, None] for end in ENDS}
    named |= {"topology": [*TOPOLOGIES, *numbering.ladders], "network": [*numbering.networks, None]}
    columns = [[meanings[number] for number in ports[name].tolist()] for name, meanings in named.items()]
    for name in named:
        ports[name] = 0
    for end in ENDS:
        ports[f"z_{end}"] += 0  # gives -0 and 0 the same bytes
    return list(zip((port.tobytes() for port in ports), *columns, strict=True))


def spec_change(then: Table, earlier: int, now: Table, row: int) -> str:
    """The cells that differ, in words; empty if none does."""
    columns = dict.fromkeys(heading.column for heading in (*now.headings, *then.headings))
    pairs = ((name, then.cell(earlier, name), now.cell(row, name)) for name in columns)
    edits = [
        f"{name} from {_shown(old)} to {_shown(new)}"
        for name, old, new in pairs
        if name != "port" and _comparable(old, then) != _comparable(new, now)
    ]
    return f"Its spec changed: {listed(edits, 4)}." if edits else ""


def is_as_typed(then: Table, earlier: int, now: Table, row: int) -> bool:
    """Whether a row has the same cells under the same headers, whatever those were taken to mean."""

    def typed(table: Table, index: int) -> set[tuple[str, str]]:
        pairs = zip(table.headings, table.cells, strict=True)
        filled = ((heading, cells[index]) for heading, cells in pairs if not is_blank(cells[index]))
        return {(heading.text, _comparable(cell, table)) for heading, cell in filled if heading.column != "port"}

    return typed(then, earlier) == typed(now, row)


def _shown(cell: Cell) -> str:
    return re.sub(r"^(-?\d+)\.0$", r"\1", as_text(cell)) or "blank"


def _comparable(cell: Cell, table: Table) -> str:
    """A workbook holds a CSV file's 30.0 as 30, and its 0402 as 402."""
    text = " ".join(as_text(cell).split())
    try:
        return as_text(float(text.replace(",", ".") if table.marks == "comma" else text))
    except ValueError:
        return text
