"""Checks a whole table: each sort of row once, and then the rows against one another."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tbatch.model.arrays import Array, taken
from tbatch.model.port import ENDS, PORT
from tbatch.model.problems import Problem, TbatchError
from tbatch.model.requirements import AMPLIFIER_REQUIREMENTS, HARMONIC_LOADS
from tbatch.model.settings import Settings
from tbatch.parts.stock import Stock
from tbatch.reader.numbers import CellError
from tbatch.reader.tables.grid import as_text, is_blank
from tbatch.validator.cells.circuits import files_in, with_files
from tbatch.validator.cells.quantities import Context, LineLoss
from tbatch.validator.spec.alike import alike_rows, typed_impedances
from tbatch.validator.spec.checked import Spec, batch_of
from tbatch.validator.spec.columns import SPEC_COLUMNS, BoardFile, forms
from tbatch.validator.spec.cross_checks import Row
from tbatch.validator.spec.fitted import with_boards_parts
from tbatch.validator.spec.layouts import Layouts
from tbatch.validator.spec.networks import check_fixed_parts, with_shared_cells
from tbatch.validator.spec.port import Port
from tbatch.validator.spec.records import fill_records
from tbatch.validator.spec.row import RowChecker
from tbatch.validator.spec.slips import likely_slips
from tbatch.validator.spec.terminations import Measurements
from tbatch.validator.tables.headers import NOT_GIVEN, Vocabulary
from tbatch.validator.tables.table import Table

_FILE_COLUMNS = ("z_source", "z_load", "z_source_opt", "z_load_opt", "z_common")
_SOLVER_NEEDS = {
    *("q0", "q0_max", "topology", "parts", "bandwidth", "l_step", "c_step", "l_max", "c_max", "dc_block", "family"),
    *("measured_through", "fitted_values", "balanced", "z_common", "max_parts", "board"),
}
_BOARD_FILE = re.compile(r'(?i)\.kicad_pcb"?\s*$')
_BLOCK_ROWS = 4096


def parse_defaults(typed: Mapping[str, str]) -> dict[str, Any]:
    """The values of ``--set``, by column."""
    defaults: dict[str, Any] = {}
    for name, text in typed.items():
        column, unit, _ = Vocabulary(SPEC_COLUMNS).named(name, "--set")
        if column in ("port", "refs") or column in defaults:
            cause = "is set twice" if column in defaults else "must differ from row to row"
            raise TbatchError(f"--set: {column} {cause}.")
        try:
            value = _naming_files(column, text, Context(unit)) or SPEC_COLUMNS[column].read(text, Context(unit))
        except CellError as error:
            raise TbatchError(f"--set {name}: '{text}' {error.message}") from None
        if value is not None and value is not NOT_GIVEN:
            defaults[column] = value
    return defaults


def validate(
    table: Table, settings: Settings, measurements: Measurements, stock: Stock, layouts: Layouts | None = None
) -> Spec:
    defaults = parse_defaults(settings.defaults)
    layouts = layouts or Layouts(measurements.folder, reads_files=measurements.reads_files)
    _carry_lookalikes(table, defaults)
    columns = [heading.column for heading in table.headings if heading.column not in ("", "port")]
    checker = RowChecker(frozenset(columns), defaults, measurements, stock.has_catalog, layouts)
    _check_defaults(checker)
    names, faults = _names(table)
    spec = Spec(table, names, [], np.zeros(0, PORT), stock, np.zeros(0, bool), faults, {})
    spec.has_old_fitted_parts = settings.has_old_fitted_parts
    by_column = with_shared_cells({column: _values(table, column) for column in columns}, table.row_numbers)
    impedances = {end: typed_impedances(by_column, end, len(table)) for end in ENDS}
    for end in (end for end in ENDS if not defaults.keys().isdisjoint((*forms(end), f"x_{end}"))):
        impedances[end][:] = np.nan  # a default may complete them
    first, sort = alike_rows(by_column, impedances)
    _check_rows(spec, checker, by_column, first, sort)
    for end, z in impedances.items():
        # A row whose cells contradict each other has no impedance, and keeps none.
        np.copyto(spec.ports[f"z_{end}"], z, where=~np.isnan(z) & ~np.isnan(spec.ports[f"z_{end}"]))
    if spec.numbering.networks:
        _share_boards(spec)
    _check_across_rows(spec)
    spec.sweeps, spec.multiports = measurements.used, measurements.multiports()
    spec.layouts = layouts.used
    return spec


def _share_boards(spec: Spec) -> None:
    """Give a network's rows the board of its first. A default in degrees would give each of them another length."""
    sound, boards = np.flatnonzero(spec.is_sound), spec.ports["board"]
    firsts = sound[batch_of(spec).take(sound).first_rows]
    is_alike = boards["pair_ends"][sound] == boards["pair_ends"][firsts]
    for index, first in zip(sound[~is_alike].tolist(), firsts[~is_alike].tolist(), strict=True):
        words = f"differs from row {spec.table.row_numbers[first]}, which shares its parts. Fill in balanced."
        spec.add(index, "balanced", "conflicting_values", words)
        spec.solvable[index] = False
    sound, firsts = sound[is_alike], firsts[is_alike]
    is_drawn = boards["layout"][sound] > 0  # each channel has its own copper
    is_fixed = boards["is_source_plane_fixed"].copy()
    boards[sound[~is_drawn]] = boards[firsts[~is_drawn]]
    boards["is_source_plane_fixed"] = is_fixed


def _check_rows(spec: Spec, checker: RowChecker, by_column: dict[str, list[Any]], first: Array, sort: Array) -> None:
    records, is_solvable = np.zeros(len(first), PORT), np.zeros(len(first), bool)
    refs: list[tuple[str, ...]] = []
    notable: dict[int, Row] = {}
    for start in range(0, len(first), _BLOCK_ROWS):
        rows = [
            checker.check({name: cells[index] for name, cells in by_column.items() if cells[index] is not None})
            for index in first[start : start + _BLOCK_ROWS].tolist()
        ]
        fill_records(records[start : start + len(rows)], rows, spec.numbering, spec.stock)
        refs += [row.port.refs if row.port else () for row in rows]
        for at, row in enumerate(rows, start):
            is_solvable[at] = row.port is not None and row.ends.keys() >= {*ENDS}
            if row.faults or (
                row.port
                and (row.port.measured_through or row.port.fitted_values or not isinstance(row.port.topology, str))
            ):
                notable[at] = row
    spec.ports, spec.solvable, spec.refs = taken(records, sort), is_solvable[sort], [refs[at] for at in sort.tolist()]
    for index in np.flatnonzero(np.isin(sort, list(notable))).tolist():
        row = notable[sort[index]]
        for column, error, severity in row.faults:
            subject = spec.table.subject(index, column)
            if column in checker.defaults and subject == column:
                subject = f"{column} (from --set)"
            spec.faults.append(
                (index, spec.problem(index, column, error.reason, f"{subject} {error.message}", severity))
            )
            spec.solvable[index] &= severity == "warning" or column not in _SOLVER_NEEDS
        if row.port:
            _check_ladders(spec, index, row.port)


def _naming_files(column: str, text: str, context: Context) -> Any:
    """Read a cell that names a file from its text as it was typed; None if it names none."""
    if column == "board":
        return BoardFile(text.strip().strip('"')) if _BOARD_FILE.search(text) else None
    return with_files(text, context) if column in _FILE_COLUMNS else None


def _values(table: Table, column: str) -> list[Any]:
    values = table.values(SPEC_COLUMNS[column])
    if column in (*_FILE_COLUMNS, "board"):
        for index, value in enumerate(values):
            if isinstance(value, CellError):
                try:
                    values[index] = (
                        _naming_files(column, as_text(table.cell(index, column)), Context("", table.marks)) or value
                    )
                except CellError as error:
                    values[index] = error
    return values


def _check_ladders(spec: Spec, index: int, port: Port) -> None:
    if port.drawn and spec.solvable[index]:
        port = with_boards_parts(spec, index, port, port.drawn)
    if not isinstance(port.topology, str) and (ladder := check_fixed_parts(spec, index, "topology", port.topology)):
        spec.ports["topology"][index] = spec.numbering.topology(ladder)
    if ladder := check_fixed_parts(spec, index, "measured_through", port.measured_through):
        spec.measured_through[index] = ladder
    if ladder := check_fixed_parts(spec, index, "fitted_values", port.fitted_values):
        spec.ports["fitted"][index] = spec.numbering.topology(ladder)


def _carry_lookalikes(table: Table, defaults: dict[str, Any]) -> None:
    """A sheet may use ``board`` for a board's name, or ``family`` for a radio's. Such a column is only carried."""
    uses_library = defaults.get("parts") == "library" or "library" in table.values(SPEC_COLUMNS["parts"])
    boards = [*_values(table, "board"), defaults.get("board")]
    if not any(isinstance(board, BoardFile) for board in boards):  # with no layout, these are the sheet's own
        for place in (table.place(column) for column in ("from", "to")):
            if place is not None:
                table.headings[place] = table.headings[place]._replace(column="")
    _carry_gains(table, defaults)
    for column, is_meant in (
        ("board", r"(?i)lay|^\d ?l?$|\.kicad_pcb"),
        ("plane_depth", r"^\W*\d"),
        ("er_board", r"^\W*\d"),
        ("trace_width", r"^\W*\d"),
        ("family", "." if uses_library else "$^"),
        ("leakage_db", r"\d"),
        ("balanced", r"(?i)source|load|both|diff"),
        ("balance_db", r"\d"),
        ("yield_min", r"\d"),
        ("return_loss_load_db", r"\d"),
        *((each.column, r"(?i)\d|open|short") for each in HARMONIC_LOADS),
        ("z_common", r"(?i)\d|open|short|float"),
        ("allow", r"(?i)trap|line|stub"),
        ("stop_bands", r"(?i)\d ?(db|[kmg]?hz)|^[-\d.,]+$"),
        ("line_loss", r"(?i)/|\bper\b|^[\d.,]+$"),
        ("fitted_values", r"(?i)\b[spf](?:[LCRTOS?] ?=|\()|\b(?-i:[spf][LCR])\b"),
    ):
        if (place := table.place(column)) is None:
            continue
        # A cell that asks for nothing, such as n/a, no or 0, could be anybody's.
        cells = zip(table.cells[place], table.values(SPEC_COLUMNS[column]), strict=True)
        asking = [(as_text(cell), value) for cell, value in cells if value not in (None, NOT_GIVEN, 0, LineLoss(0))]
        if asking and all(isinstance(value, CellError) and not re.search(is_meant, text) for text, value in asking):
            typed, error = asking[0]
            heading = table.headings[place] = table.headings[place]._replace(column="")
            message = f"Column '{heading.text}' is not used: '{typed[:30]}' {error.message}"
            table.problems.append(Problem("unknown_header", message, "warning", table.header_row, value=heading.text))
    _carry_widths(table, defaults)


def _carry_widths(table: Table, defaults: dict[str, Any]) -> None:
    """With no board and no plane's depth, a track's width and a permittivity say nothing, and are only carried."""
    if any(column in defaults or table.place(column) is not None for column in ("board", "plane_depth")):
        return
    for place in (table.place(column) for column in ("er_board", "trace_width")):
        if place is not None:
            heading = table.headings[place] = table.headings[place]._replace(column="")
            if not all(map(is_blank, table.cells[place])):
                message = f"Column '{heading.text}' is not used: it needs board or plane_depth."
                table.problems.append(
                    Problem("unknown_header", message, "warning", table.header_row, value=heading.text)
                )


def _carry_gains(table: Table, defaults: dict[str, Any]) -> None:
    """An antenna has a gain too. With no two-port's file in the sheet, an amplifier's columns are only carried."""
    places = [place for each in AMPLIFIER_REQUIREMENTS if (place := table.place(each.column)) is not None]
    ends: list[Any] = [
        each for end in ENDS if places for each in (*_values(table, f"z_{end}"), defaults.get(f"z_{end}"))
    ]
    if any(named.names_multiport for each in ends for named in files_in(each)):
        return
    for place in places:
        heading = table.headings[place] = table.headings[place]._replace(column="")
        if not all(map(is_blank, table.cells[place])):
            message = f"Column '{heading.text}' is not used: it is for amplifiers, and no row names a two-port."
            table.problems.append(Problem("unknown_header", message, "warning", table.header_row, value=heading.text))


def _check_defaults(checker: RowChecker) -> None:
    """A default that no row could use is one error, not one for each row."""
    trial = replace(checker, measurements=Measurements(checker.measurements.folder))
    for column, error, severity in trial.check({}).faults:
        is_own = error.reason in ("out_of_range", "not_passive", "no_catalog")
        if column in checker.defaults and severity == "error" and is_own:
            raise TbatchError(f"--set: {column} {error.message}")


def _names(table: Table) -> tuple[list[str], list[tuple[int, Problem]]]:
    typed = table.values(SPEC_COLUMNS["port"])
    taken = {name for name in typed if isinstance(name, str)}
    first_row: dict[str, int] = {}
    names, faults = [], []
    for index, (name, number) in enumerate(zip(typed, table.row_numbers, strict=True)):
        error = name if isinstance(name, CellError) else None
        if not isinstance(name, str):
            name = f"P{number}"
            while name in taken:
                name += "_"
        if (earlier := first_row.setdefault(name, number)) != number:
            error = CellError(f"is also the name in row {earlier}. Give each port its own.", "duplicate_name")
        if error:
            message = f"{table.subject(index, 'port')} {error.message}"
            faults.append((index, table.problem(index, "port", error.reason, message, port=name)))
        names.append(name)
    return names, faults


def _check_across_rows(spec: Spec) -> None:
    table, owners = spec.table, dict[str, int]()
    for index, (refs, lead) in enumerate(zip(spec.refs, spec.channel_leads, strict=True)):
        for ref in refs if lead == index else ():  # a channel's rows share their designators
            # Assemblers ignore the case of a designator.
            if ref.upper() in owners:
                spec.add(index, "refs", "duplicate_ref", f"repeats {ref} of row {owners[ref.upper()]}. Rename one.")
            owners.setdefault(ref.upper(), table.row_numbers[index])
    spec.faults += likely_slips(spec)
    index_of = {number: index for index, number in enumerate(table.row_numbers)}
    for problem in table.problems:
        if problem.row in index_of:
            index = index_of[problem.row]
            spec.faults.append((index, problem._replace(port=spec.names[index])))
            spec.solvable[index] &= problem.severity == "warning"
        else:
            spec.file_problems.append(problem)
