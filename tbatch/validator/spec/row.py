"""Checks one row of a spec, and collects every fault in it."""

import math
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from tbatch.model.ladder import CHUNG_LADDERS, TOPOLOGIES
from tbatch.model.limits import MOST_MMIC_STEPS
from tbatch.model.port import ENDS
from tbatch.model.problems import Severity
from tbatch.model.termination import Termination
from tbatch.model.units import KINDS, LETTER, UNIT, Amount, Kind, quantity
from tbatch.parts.packages import C_MIN_F, PACKAGES
from tbatch.parts.stock import MMIC_MAX, MMIC_STEP, SERIES_RANGE
from tbatch.validator.cells.impedance import FilePort, Lumped
from tbatch.validator.cells.numbers import CellError
from tbatch.validator.spec.columns import forms
from tbatch.validator.spec.port import DEFAULT_SOURCE_OHM, Port
from tbatch.validator.spec.terminations import Measurements, resolve
from tbatch.validator.tables.headers import NOT_GIVEN

_FORMS = {end: forms(end) for end in ENDS}
_END_COLUMNS = {end: frozenset((*forms(end), f"x_{end}")) for end in ENDS}
_MATCH_COLUMNS = frozenset(("return_loss_db", "vswr"))
_PART_COLUMNS = frozenset(f"{letter}_{limit}" for letter in "lc" for limit in ("min", "max", "step"))


@dataclass
class Row:
    values: dict[str, Any]
    """The cells that are not blank, by column. Checking uses them up."""
    faults: list[tuple[str, CellError, Severity]] = field(default_factory=list)
    ends: dict[str, tuple[complex, Termination | None]] = field(default_factory=dict)
    circuits: dict[str, Lumped] = field(default_factory=dict)
    port: Port | None = None
    """Without its faulty cells, so that the solver can still find the row's other faults."""

    def fault(self, column: str, message: str, reason: str, severity: Severity = "error") -> None:
        self.faults.append((column, CellError(message, reason), severity))


@dataclass(frozen=True)
class RowChecker:
    columns: frozenset[str]
    """Those that the sheet has."""
    defaults: dict[str, Any]
    measurements: Measurements
    has_catalog: bool

    def check(self, values: dict[str, Any]) -> Row:
        row = Row(values)
        if self.defaults:
            self._apply_defaults(values)
        for column, value in list(values.items()):
            if isinstance(value, CellError):
                row.faults.append((column, values.pop(column), "error"))
            elif value is NOT_GIVEN:
                del values[column]
        unread = {column for column, _, _ in row.faults}
        ends = {end: self._termination(row, end, unread) for end in ENDS}
        self._split_band(row)
        values.setdefault("parts", "catalog" if self.has_catalog else "E24")
        row.port = self._port(row, unread)
        for end, given in ends.items():
            if given:
                self._resolve(row, end, *given)
        if row.port:
            self._cross_check(row, row.port)
        return row

    def _apply_defaults(self, values: dict[str, Any]) -> None:
        """A default never competes with another way of saying the same thing."""
        given = {column for column, value in values.items() if value is not NOT_GIVEN}
        barred: set[str] = set(_MATCH_COLUMNS) if given & _MATCH_COLUMNS else set()
        for end, columns in _END_COLUMNS.items():
            if given & columns:
                is_pair = given & columns <= {f"r_{end}", f"x_{end}"}
                barred |= columns - ({f"r_{end}", f"x_{end}"} if is_pair else set())
        if getattr(values.get("freq"), "width_hz", None):
            barred.add("bandwidth")
        for column, value in self.defaults.items():
            if column not in barred:
                values.setdefault(column, value)

    def _termination(self, row: Row, end: str, unread: set[str]) -> tuple[str, Any] | None:
        given = [(column, row.values.pop(column)) for column in _FORMS[end] if column in row.values]
        x_ohm = row.values.pop(f"x_{end}", None)
        if len(given) > 1 or (given and x_ohm is not None and given[0][0] != f"r_{end}"):
            other = given[1][0] if len(given) > 1 else f"x_{end}"
            row.fault(other, f"and {given[0][0]} both give the {end}. Keep one.", "conflicting_values")
        elif given:
            column, value = given[0]
            if column != f"r_{end}":
                return column, value
            if f"x_{end}" not in unread or value <= 0:
                return column, complex(value, x_ohm or 0.0)
        elif not unread.intersection(_FORMS[end]):
            if end == "source" and not self.columns & _END_COLUMNS[end]:
                return "z_source", complex(DEFAULT_SOURCE_OHM, x_ohm or 0.0)
            in_sheet = [column for column in _FORMS[end] if column in self.columns]
            column = f"r_{end}" if x_ohm is not None or not in_sheet else in_sheet[0]
            row.fault(column, f"is missing. Fill it in, or use --set {column}=50.", "missing_value")
        return None

    def _resolve(self, row: Row, end: str, column: str, termination: Any) -> None:
        try:
            if column.endswith("_opt") and isinstance(termination, FilePort):
                raise CellError(f"names a file, which holds a device's own impedance. Put it in z_{end}.")
            z, resolved = resolve(termination, row.port.freq if row.port else None, self.measurements)
            row.ends[end] = (z.conjugate() + 0j, None) if column.endswith("_opt") else (z, resolved)
        except CellError as error:
            row.faults.append((column, error, "error"))
            return
        if isinstance(termination, Lumped) and not column.endswith("_opt"):
            row.circuits[end] = termination
        elif isinstance(termination, FilePort) and termination.port is None and termination.names_multiport:
            message = f"has several ports, and port 1 is used. Name the one that you mean, as in {termination.path}:2."
            row.fault(column, message, "assumed_meaning", "warning")

    def _split_band(self, row: Row) -> None:
        if band := row.values.get("freq"):
            row.values["freq"] = band.centre_hz
            if band.width_hz:
                typed = row.values.get("bandwidth")
                if typed and not math.isclose(typed.of(band.centre_hz), band.width_hz, rel_tol=0.01):
                    message = f"contradicts the {quantity(band.width_hz, 'Hz')} of the range in freq. Keep one."
                    row.fault("bandwidth", message, "conflicting_values")
                row.values["bandwidth"] = Amount(band.width_hz, relative=False)

    def _port(self, row: Row, unread: set[str]) -> Port | None:
        try:
            return Port(**row.values)
        except ValidationError as invalid:
            for error in invalid.errors():
                column = str(error["loc"][0])
                if error["type"] != "missing":
                    row.fault(column, error["msg"].removeprefix("Value error, "), "out_of_range")
                    del row.values[column]
                elif column not in unread:
                    row.fault(column, "is missing. Write one such as 915 MHz.", "missing_value")
        return Port(**row.values) if "freq" in row.values else None

    def _cross_check(self, row: Row, port: Port) -> None:
        if port.bandwidth and port.bandwidth.of(port.freq) >= 2 * port.freq:
            row.fault("bandwidth", "reaches down to 0 Hz. It must be below twice freq.", "out_of_range")
        if port.parts == "catalog" and not self.has_catalog:
            row.fault("parts", "needs a catalog. Give one with --catalog FILE.", "no_catalog")
        if port.parts == "mmic":
            if port.package:
                row.fault("package", "has no effect on on-chip elements.", "ignored_value", "warning")
            if port.q_l is None:
                message = "is blank, so the on-chip inductors are lossless. 10 to 25 is usual."
                row.fault("q_l", message, "lossless_mmic", "warning")
        if port.parts == "mmic" or not _PART_COLUMNS.isdisjoint(row.values):
            for kind in KINDS:
                _check_range(row, port, kind)
        if len(port.refs) == 3 and port.topology != "auto":
            letters = [LETTER[position.kind] for position in CHUNG_LADDERS[TOPOLOGIES.index(port.topology)]]
            if any({ref[0].upper(), letter} == {"L", "C"} for ref, letter in zip(port.refs, letters, strict=True)):
                row.fault("refs", f"does not fit a {port.topology}, which is {', '.join(letters)}.", "bad_refs")
        elif len(port.refs) < 3 and any(ref[0].upper() not in "LC" for ref in port.refs):
            row.fault("refs", "does not say which parts it names. Give three, or start each with L or C.", "bad_refs")


def _check_range(row: Row, port: Port, kind: Kind) -> None:
    letter, unit = LETTER[kind].lower(), UNIT[kind]
    low, high, step = (getattr(port, f"{letter}_{limit}") for limit in ("min", "max", "step"))
    if port.parts == "mmic":
        offered, owner = (step or MMIC_STEP[kind], high or MMIC_MAX[kind]), "the mmic grid"
        if (steps := (offered[1] - (low or 0)) / offered[0]) > MOST_MMIC_STEPS:
            message = (
                f"makes a grid of {steps:,.0f} steps; the limit is {MOST_MMIC_STEPS:,}. Use a coarser "
                f"{letter}_step or a lower {letter}_max."
            )
            row.fault(f"{letter}_step" if step else f"{letter}_max", message, "grid_too_large")
    elif port.package and port.parts != "catalog":
        size, owner = PACKAGES[port.package], port.package
        offered = (size.l_min_h, size.l_max_h) if kind == "inductor" else (C_MIN_F, size.c_max_f)
    elif port.parts.startswith("E"):
        offered, owner = (low if low is not None else SERIES_RANGE[kind][0], high or SERIES_RANGE[kind][1]), "default"
    else:
        offered, owner = (0, math.inf), ""
    if low is not None and high is not None and low > high:
        row.fault(f"{letter}_min", f"is above {letter}_max, {quantity(high, unit)}.", "conflicting_values")
    elif low is not None and low > offered[1]:
        message = f"is above the largest {kind} ({owner}: {quantity(offered[1], unit)})."
        row.fault(f"{letter}_min", message, "conflicting_values")
    elif high is not None and high < offered[0]:
        message = f"is below the smallest {kind} ({owner}: {quantity(offered[0], unit)})."
        row.fault(f"{letter}_max", message, "conflicting_values")
