"""The spec of the next round, and how its rows differ from those that were sent out.

An engineer changes the spec on the sheet Spec or with a new file. Ports only shows it, so what is typed there is
reported and not taken. The rows that format 1 misread are found here, and no later stage knows of formats.
"""

import math
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from tbatch.model.ladder import TOPOLOGIES
from tbatch.model.layout import Layout
from tbatch.model.port import ENDS
from tbatch.model.problems import Problem, TbatchError
from tbatch.model.settings import Settings
from tbatch.model.units import listed
from tbatch.parts.stock import Stock
from tbatch.reader.numbers import Marks
from tbatch.reader.tables.grid import Cell, Grid, Sheet, as_text, column_letters, is_blank
from tbatch.rounds.edits.added_sheets import ROWS_SEARCHED
from tbatch.rounds.edits.returned import Returned
from tbatch.rounds.port_columns import PORT_HELP, echoed_numbers
from tbatch.rounds.state import State
from tbatch.validator.spec.checked import Spec
from tbatch.validator.spec.layouts import Layouts
from tbatch.validator.spec.loading import load_spec, source_name, spec_finder, spec_table
from tbatch.validator.spec.terminations import Measurements
from tbatch.validator.spec.validation import parse_defaults, validate
from tbatch.validator.tables.headers import unique_names
from tbatch.validator.tables.table import Heading, Table
from tbatch.verdict.outcome import Outcome

_SPEC_CHANGED = "Its spec changed"

_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9]\d{0,14})(?:\.\d{1,15})?")


def as_numbers(cells: list[Cell], marks: Marks, *, only_exact: bool) -> list[Cell]:
    """Turn a CSV file's numbers from text into numbers. With ``only_exact``, 1.10 and the like stay text."""

    def converted(cell: Cell) -> Cell:
        if type(cell) is not str or not _PLAIN_NUMBER.fullmatch(cell):
            return cell
        if ("." in cell and marks in ("comma", "doubtful")) or (only_exact and as_text(float(cell)) != cell):
            return cell
        return float(cell)

    known: dict[Cell, Cell] = {cell: converted(cell) for cell in set(cells) if type(cell) is str}
    return [known[cell] if type(cell) is str else cell for cell in cells]


def spec_sheet(spec: Spec) -> list[tuple[Heading, list[Cell]]]:
    """Return the columns of the sheet Spec: the spec as it was typed.

    Every port gets its name, because a name made from a row number would shift with the rows.
    """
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


def _is_edited(earlier: Spec, returned: Table) -> bool:
    headings, columns = zip(*spec_sheet(earlier), strict=True)
    has_same_headers = [each.text for each in headings] == [each.text for each in returned.headings]
    return not has_same_headers or _rows(list(columns)) != _rows(returned.cells)


def _misread_columns(then: Table, now: Table) -> set[str]:
    """Return the spec columns that some header meant then, and does not mean now."""
    meanings = {heading.text: heading.column for heading in now.headings}
    return {each.column for each in then.headings if meanings.get(each.text, each.column) != each.column} - {""}


def _as_typed(earlier: Spec, returned: Table) -> Table:
    """Return the returned Spec sheet, with what the original file showed and the sheet does not."""
    written, now = _rows([cells for _, cells in spec_sheet(earlier)]), _rows(returned.cells)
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
    """Return the table on the sheet Spec, or None for a CSV file.

    A CSV file of format 1 gets one made from its saved table, so that its headers are read by today's rules.
    """
    settings, sheet = returned.state.settings, returned.sheets.get("spec")
    if sheet is None and returned.state.version == 1:
        columns: list[list[Cell]] = [[heading.text, *cells] for heading, cells in spec_sheet(sent)]
        sheet = Sheet("Spec", lambda: Grid(list(map(list, zip(*columns, strict=True)))))
    if sheet is None:
        return None
    finder = spec_finder(settings.columns, set(parse_defaults(settings.defaults)))
    return spec_table(finder, [sheet], returned.paths[0].name)


def old_sweep_problems(spec: Spec, settings: Settings) -> list[Problem]:
    """Warn of sweeps that were saved in format 1. Their numbers do not show whether they were read rightly."""
    if not (settings.has_old_sweeps and spec.sweeps):
        return []
    message = (
        f"The data of {listed(list(dict.fromkeys(named.path for named in spec.sweeps)), 4)} is as an older tbatch "
        "read it, which misread some files with port impedances of their own. Give the spec again with --spec to "
        "have it checked."
    )
    return [Problem("old_sweep", message, "warning")]


def saved_spec(returned: Returned, stock: Stock) -> Spec:
    """Return the spec that was sent out, checked again from its saved table, measurements and layouts."""
    state = returned.state
    saved = Measurements(returned.paths[0].parent, dict(state.sweeps), state.multiports, reads_files=False)
    return validate(
        state.table,
        state.settings,
        saved,
        stock,
        Layouts(saved.folder, state.layouts, reads_files=False),
    )


def next_spec(returned: Returned, sent: Spec, given: Any) -> tuple[Spec, Settings, list[Path]]:
    """Return the next round's spec, its settings, and the files that it read.

    It is the ``given`` file or DataFrame, or else the sheet Spec. If that sheet is unedited, it is ``sent`` itself.
    """
    state, stock = returned.state, sent.stock
    if given is not None:
        settings = replace(state.settings, spec_name=source_name(given), has_old_sweeps=False)
        spec, paths = load_spec(given, settings, stock, is_first=False)
        try:
            is_edited = (table := _returned_spec(returned, sent)) is not None and _is_edited(sent, table)
        except TbatchError:
            is_edited = True
        if is_edited:
            message = f"The Spec sheet was edited too. {settings.spec_name} replaces it, so those edits are not used."
            spec.file_problems.append(Problem("typed_over", message, "warning", table="Spec"))
        return spec, settings, paths
    table = _returned_spec(returned, sent)
    if table is None or not (_is_edited(sent, table) or _misread_columns(sent.table, table)):
        return sent, state.settings, []
    measurements = Measurements(returned.paths[0].parent, dict(state.sweeps), state.multiports)
    spec = validate(
        _as_typed(sent, table),
        state.settings,
        measurements,
        stock,
        Layouts(measurements.folder, state.layouts),
    )
    return spec, state.settings, measurements.paths


class RowChanges(NamedTuple):
    """How the rows of the next round's spec relate to those that were sent out. Rows are matched by name."""

    earlier: list[int | None]
    """For each row, its index in the sent spec; None if it is new."""
    removed: list[int]
    """The sent rows that are gone."""
    changed: dict[int, str]
    """For each row that asks for something else than before, a sentence that says what."""
    reread: set[int]
    """The rows that are typed as before, but that the release which saved them misread."""


def compare_rows(state: State, sent: Spec, spec: Spec) -> RowChanges:
    by_name: dict[str, list[int]] = {}  # a rejected row may repeat a name
    for index, name in reversed(list(enumerate(sent.names))):
        by_name.setdefault(name, []).append(index)
    earlier_rows = [by_name[name].pop() if by_name.get(name) else None for name in spec.names]
    rows = RowChanges(earlier_rows, sorted(index for left in by_name.values() for index in left), {}, set())
    then, now = _fingerprints(sent), _fingerprints(spec)
    coppers_then, coppers_now = _coppers(sent), _coppers(spec)
    may_be_misread = state.version == 1 or state.settings.has_old_sweeps
    for row, earlier in enumerate(earlier_rows):
        if earlier is None or then[earlier] == now[row]:
            continue
        if may_be_misread and _is_as_typed(sent.table, earlier, spec.table, row):
            rows.reread.add(row)
        else:
            cause = spec_change(sent.table, earlier, spec.table, row)
            if not cause and coppers_then[earlier] != coppers_now[row]:
                cause = "Its copper changed on the board."
            rows.changed[row] = cause
    for row in [row for row, cause in rows.changed.items() if not cause]:
        # The rows of an amplifier take one another's specs.
        joined = (other for chain in spec.chains if row in chain.rows for other in chain.named_rows)
        edited = next((other for other in joined if rows.changed.get(other, "").startswith(_SPEC_CHANGED)), None)
        rows.changed[row] = (
            "Its headers, units or data are read anew."
            if edited is None
            else f"It is joined to {spec.names[edited]}, whose spec changed."
        )
    return rows


def renamed_channels(sent: Spec, spec: Spec, earlier_rows: list[int | None]) -> dict[str, str]:
    """Return the new name of each sent channel that now goes by another, as when its port gains a ``network``.

    A channel is known by its rows. If they part, it stays with those that keep its name, or else its ``refs``, or else
    with the first.
    """
    rows = [(earlier, row) for row, earlier in enumerate(earlier_rows) if earlier is not None]
    rows.sort(key=lambda each: sent.refs[each[0]] != spec.refs[each[1]])
    pairs = [(sent.channel_names[earlier], spec.channel_names[row]) for earlier, row in rows]
    unchanged = {old for old, new in pairs if old == new}
    renamed, taken = dict[str, str](), set(unchanged)
    for old, new in pairs:
        if old not in unchanged and old not in renamed and new not in taken:
            renamed[old] = new
            taken.add(new)
    return renamed


def _coppers(spec: Spec) -> list[Layout | None]:
    coppers = [layout and layout.copper for layout in spec.numbering.layouts]
    return [coppers[number] for number in spec.ports["board"]["layout"].tolist()]


def _fingerprints(spec: Spec) -> list[tuple[object, ...]]:
    """Return a value for each row, which is equal for rows that ask for the same thing."""
    ports, numbering, ends = spec.ports.copy(), spec.numbering, (*ENDS, "common")
    # The last of each list stands for TYPED and for ALONE.
    named: dict[str, list[object]] = {f"termination_{end}": [*numbering.terminations, None] for end in ends}
    named |= {"topology": [*TOPOLOGIES, *numbering.ladders], "network": [*numbering.networks, None]}
    named |= {"fitted": named["topology"], "stop_bands": list(numbering.stop_bands)}
    columns = [[meanings[number] for number in ports[name].tolist()] for name, meanings in named.items()]
    columns.append(list(_coppers(spec)))
    ports["board"]["layout"] = 0
    for name in (*named, "footprints"):
        ports[name] = 0
    for end in ends:
        ports[f"z_{end}"] += 0  # gives -0 and 0 the same bytes
    return list(zip((port.tobytes() for port in ports), *columns, strict=True))


def spec_change(then: Table, earlier: int, now: Table, row: int) -> str:
    """Return a sentence that names the cells in which two rows differ; empty if none does."""
    columns = dict.fromkeys(heading.column for heading in (*now.headings, *then.headings))
    pairs = ((name, then.cell(earlier, name), now.cell(row, name)) for name in columns)
    edits = [
        f"{name} from {_shown(old)} to {_shown(new)}"
        for name, old, new in pairs
        if name != "port" and _comparable(old, then) != _comparable(new, now)
    ]
    return f"{_SPEC_CHANGED}: {listed(edits, 4)}." if edits else ""


def _is_as_typed(then: Table, earlier: int, now: Table, row: int) -> bool:
    """Whether a row has the same cells under the same headers, whatever those were taken to mean."""

    def typed(table: Table, index: int) -> set[tuple[str, str]]:
        pairs = zip(table.headings, table.cells, strict=True)
        filled = ((heading, cells[index]) for heading, cells in pairs if not is_blank(cells[index]))
        return {(heading.text, _comparable(cell, table)) for heading, cell in filled if heading.column != "port"}

    return typed(then, earlier) == typed(now, row)


def _shown(cell: Cell) -> str:
    return re.sub(r"^(-?\d+)\.0$", r"\1", as_text(cell)) or "blank"


def _comparable(cell: Cell, table: Table) -> str:
    """Return a cell's text with numbers in one spelling. A workbook holds a CSV file's 30.0 as 30, and 0402 as 402."""
    text = " ".join(as_text(cell).split())
    try:
        return as_text(float(text.replace(",", ".") if table.marks == "comma" else text))
    except ValueError:
        return text


def carried_names(table: Table) -> list[str]:
    """Return the headers on Ports of the columns that a spec only carries. One that a result has gets ``_input``."""
    return unique_names((heading.text for heading, _ in table.carried()), "_input", PORT_HELP)


def read_ports_sheet(
    returned: Returned, before: Outcome, spec: Spec
) -> tuple[dict[str, dict[str, Cell]], list[Problem]]:
    """Return the columns that people added to Ports, by header and port, and a warning for each typed-over input."""
    earlier, written, sent = returned.state.port_cells, echoed_numbers(before), before.spec
    is_misread = returned.state.version == 1 and (_misread_columns(sent.table, spec.table) or not sent.is_sound.all())
    if is_misread or returned.state.listings.changes:
        written = {"port": written["port"]}  # what was written there cannot be worked out again
    elif sent.multiports and returned.state.version < 3:  # a coupled port was judged in another circuit then
        written = {name: cells for name, cells in written.items() if name[:2] not in ("r_", "x_")}
    try:
        rows = returned.sheets["ports"].read().rows if "ports" in returned.sheets else []
    except TbatchError as error:
        return earlier, [Problem("skipped_sheet", str(error), "warning", table="Ports")]
    top = next((at for at, row in enumerate(rows[:ROWS_SEARCHED]) if "port" in row), None)
    if top is None:
        return earlier, []
    own_headers = {*PORT_HELP, *carried_names(returned.state.table)}
    headers = [as_text(cell) or f"column_{column_letters(at)}" for at, cell in enumerate(rows[top])]
    names = [as_text(name) for name in written["port"]]
    counts = Counter(names)
    index_of = {name: index for index, name in enumerate(names) if counts[name] == 1}
    added: dict[str, dict[str, Cell]] = {}
    problems = []
    for number, row in enumerate(rows[top + 1 :], top + 2):
        name = as_text(dict(zip(headers, row, strict=False)).get("port", ""))
        for at, (header, cell) in enumerate(zip(headers, row, strict=False)):
            if header not in own_headers and not is_blank(cell):
                added.setdefault(header, {})[name] = cell
            elif header in written and name in index_of and not _same(cell, written[header][index_of[name]]):
                address = f"{column_letters(at)}{number}"
                message = (
                    f"Ports: {header} '{as_text(cell)}' in {address} was typed over, and is restored. Ports is a "
                    "result; make changes on the Spec sheet."
                )
                problems.append(
                    Problem("typed_over", message, "warning", number, name, header, address, as_text(cell), "Ports")
                )
    return added, problems


def _same(cell: Cell, written: Cell) -> bool:
    if isinstance(cell, str) or isinstance(written, str):
        return as_text(cell).split() == as_text(written).split()
    return math.isclose(cell, written, rel_tol=1e-5, abs_tol=1e-9)
