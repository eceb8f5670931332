"""The Spec sheet: the spec as it was typed, and an engineer's way to change it."""

import re
from dataclasses import replace

from tbatch.reader.grid import Cell, as_text, is_blank
from tbatch.validator.numbers import Marks
from tbatch.validator.spec import Spec
from tbatch.validator.table import Heading, Table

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


def edited_spec(earlier: Spec, returned: Table) -> Table | None:
    """The returned Spec sheet, if anyone has changed it."""
    headings, columns = zip(*spec_sheet(earlier), strict=True)
    written, now = _rows(list(columns)), _rows(returned.cells)
    if [heading.text for heading in headings] == [heading.text for heading in returned.headings] and written == now:
        return None
    # The sheet shows neither the original's decimal mark, nor that a CSV row's cells had shifted.
    marks = earlier.table.marks if earlier.table.marks in ("point", "comma") else returned.marks
    table = replace(returned, marks=marks, problems=list(returned.problems))
    for index, problem in earlier.faults:
        if problem.reason == "extra_cells":
            filled = set(written[index]) - {""}
            same = (number for number, row in zip(table.row_numbers, now, strict=True) if filled <= set(row))
            table.problems += [problem._replace(row=number, cell="") for number in same]
    return table
