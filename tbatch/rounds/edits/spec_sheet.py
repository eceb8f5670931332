"""The Spec sheet: the spec as it was typed, and an engineer's way to change it."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from tbatch.model.errors import TbatchError
from tbatch.model.problems import Problem
from tbatch.model.settings import Settings
from tbatch.reader.tables.grid import Cell, as_text, is_blank
from tbatch.rounds.edits.returned import Returned
from tbatch.validator.cells.numbers import Marks
from tbatch.validator.spec.finding import spec_finder, spec_table
from tbatch.validator.spec.loading import load_spec, source_name
from tbatch.validator.spec.terminations import Measurements
from tbatch.validator.spec.validation import Spec, parse_defaults, validate
from tbatch.validator.tables.table import Heading, Table

_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9]\d{0,14})(?:\.\d{1,15})?")


def as_numbers(cells: list[Cell], marks: Marks, *, only_exact: bool) -> list[Cell]:
    """A CSV file's numbers as numbers. With ``only_exact``, 1.10 and the like stay text."""

    def converted(cell: Cell) -> Cell:
        if type(cell) is not str or not _PLAIN_NUMBER.fullmatch(cell):
            return cell
        if ("." in cell and marks in ("comma", "doubtful")) or (only_exact and as_text(float(cell)) != cell):
            return cell
        return float(cell)

    known: dict[Cell, Cell] = {cell: converted(cell) for cell in set(cells) if type(cell) is str}
    return [known[cell] if type(cell) is str else cell for cell in cells]


def spec_sheet(spec: Spec) -> list[tuple[Heading, list[Cell]]]:
    """Every port gets its name here, because a name made from a row number would shift with the rows."""
    table, columns = spec.table, []
    for heading, cells in zip(table.headings, table.cells, strict=True):
        if heading.column == "port":
            cells = [name if is_blank(cell) else as_text(cell) for cell, name in zip(cells, spec.names, strict=True)]
        elif heading.column != "package":
            cells = as_numbers(cells, table.marks, only_exact=not heading.column)
        columns.append((heading, cells))
    return columns if table.place("port") is not None else [(Heading(0, "port", "port"), list(spec.names)), *columns]


def _rows(columns: list[list[Cell]]) -> list[tuple[str, ...]]:
    return list(zip(*([" ".join(as_text(cell).split()) for cell in cells] for cells in columns), strict=True))


def _edited_spec(earlier: Spec, returned: Table) -> Table | None:
    """The returned Spec sheet, if anyone has changed it."""
    headings, columns = zip(*spec_sheet(earlier), strict=True)
    written, now = _rows(list(columns)), _rows(returned.cells)
    if [heading.text for heading in headings] == [heading.text for heading in returned.headings] and written == now:
        # A header that an earlier release misread is read again. One that it only carried stays carried.
        pairs = zip(headings, returned.headings, strict=True)
        if all(then.column in ("", again.column) for then, again in pairs):
            return None
    # The sheet shows neither the original's decimal mark, nor that a CSV row's cells had shifted.
    marks = returned.marks if earlier.table.marks == "unknown" else earlier.table.marks
    table = replace(returned, marks=marks, problems=list(returned.problems))
    for index, problem in earlier.faults:
        if problem.reason == "extra_cells":
            filled = set(written[index]) - {""}
            same = (number for number, row in zip(table.row_numbers, now, strict=True) if filled <= set(row))
            table.problems += [problem._replace(row=number, cell="") for number in same]
    return table


def _returned_spec(returned: Returned, sent: Spec) -> Table | None:
    if "spec" not in returned.sheets:
        return None
    settings = returned.state.settings
    finder = spec_finder(settings.columns, set(parse_defaults(settings.defaults)))
    return _edited_spec(sent, spec_table(finder, [returned.sheets["spec"]], returned.paths[0].name, None))


def next_spec(returned: Returned, sent: Spec, given: Any) -> tuple[Spec, Settings, list[Path]]:
    """The spec of the next round: the one given, or else the Spec sheet. With its settings and files."""
    state, stock = returned.state, sent.stock
    if given is not None:
        settings = replace(state.settings, spec_name=source_name(given))
        spec, paths = load_spec(given, settings, stock, is_first=False)
        try:
            is_edited = _returned_spec(returned, sent) is not None
        except TbatchError:
            is_edited = True
        if is_edited:
            message = f"The Spec sheet was edited too. {settings.spec_name} replaces it, so those edits are not used."
            spec.file_problems.append(Problem("typed_over", message, "warning", table="Spec"))
        return spec, settings, paths
    table = _returned_spec(returned, sent)
    if table is None:
        return sent, state.settings, []
    measurements = Measurements(returned.paths[0].parent, dict(state.sweeps), state.multiports)
    spec = validate(table, parse_defaults(state.settings.defaults), measurements, stock)
    return spec, state.settings, measurements.paths
