"""Reads the returned Ports sheet: keeps the columns that were added, and notices typed-over inputs."""

import math
from collections import Counter

from tbatch.errors import TbatchError
from tbatch.problems import Problem
from tbatch.reader.grid import Cell, Sheet, as_text, column_letters, is_blank

_ROWS_SEARCHED = 20


def read_ports_sheet(
    sheet: Sheet, written: dict[str, list[Cell]], own_headers: set[str]
) -> tuple[dict[str, dict[str, Cell]] | None, list[Problem]]:
    """Added columns by header and port (None if the sheet cannot say), and the problems.

    ``written`` holds the port names and the numbers to watch, by column.
    """
    try:
        rows = sheet.read().rows
    except TbatchError as error:
        return None, [Problem("skipped_sheet", str(error), "warning", table="Ports")]
    top = next((at for at, row in enumerate(rows[:_ROWS_SEARCHED]) if "port" in row), None)
    if top is None:
        return None, []
    headers = [as_text(cell) or f"column_{column_letters(at)}" for at, cell in enumerate(rows[top])]
    names = [as_text(name) for name in written["port"]]
    counts = Counter(names)
    index_of = {name: index for index, name in enumerate(names) if counts[name] == 1}
    added: dict[str, dict[str, Cell]] = {}
    problems = []
    for number, row in enumerate(rows[top + 1 :], top + 2):
        cells = dict(zip(headers, row, strict=False))
        name = as_text(cells.get("port", ""))
        for at, (header, cell) in enumerate(zip(headers, row, strict=False)):
            if header not in own_headers and not is_blank(cell):
                added.setdefault(header, {})[name] = cell
            elif header in written and name in index_of and not _same(cell, written[header][index_of[name]]):
                address = f"{column_letters(at)}{number}"
                message = (
                    f"Ports: {header} '{as_text(cell)}' in {address} was typed over, and is restored. Ports is a "
                    "result; make changes on the Spec sheet."
                )
                problems.append(Problem("typed_over", message, "warning", number, name, header, address, as_text(cell), "Ports"))
    return added, problems


def _same(cell: Cell, written: Cell) -> bool:
    if isinstance(cell, str) or isinstance(written, str):
        return as_text(cell).split() == as_text(written).split()
    return math.isclose(cell, written, rel_tol=1e-5, abs_tol=1e-9)
