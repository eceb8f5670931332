"""Checks one row of a spec, and collects every fault in it."""

import math
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from tbatch.model.ladder import AT_SOURCE, END_BITS
from tbatch.model.port import ENDS
from tbatch.model.units import Amount, quantity
from tbatch.reader.numbers import CellError
from tbatch.validator.cells.circuits import Differential, Group, files_in, pairs_in
from tbatch.validator.spec.columns import AS_FITTED, BoardFile, forms
from tbatch.validator.spec.cross_checks import Row, check_pairs, cross_check
from tbatch.validator.spec.layouts import Layouts, on_layout
from tbatch.validator.spec.port import DEFAULT_SOURCE_OHM, Port
from tbatch.validator.spec.terminations import Measurements, resolve, resolve_optimum
from tbatch.validator.tables.headers import NOT_GIVEN

_FORMS = {end: forms(end) for end in ENDS}
_END_COLUMNS = {end: frozenset((*forms(end), f"x_{end}")) for end in ENDS}
_MATCH_COLUMNS = frozenset(("return_loss_db", "vswr"))


def _as_one_port(row: Row, end: str, column: str, given: Any) -> Any:
    """Return a termination without the mark that it is differential, which goes to the row's ``balanced``."""
    if not isinstance(given, Differential):
        return given
    bit, stated = END_BITS[end], row.values.get("balanced")
    if stated is not None and not stated & bit and not row.implies_balanced:
        row.fault(
            "balanced",
            f"leaves out the {end}, which {column} says is differential. Make them agree.",
            "conflicting_values",
        )
    row.implies_balanced |= stated is None
    row.values["balanced"] = (stated or 0) | bit
    return given.given


@dataclass(frozen=True)
class RowChecker:
    columns: frozenset[str]
    """Those that the sheet has."""
    defaults: dict[str, Any]
    measurements: Measurements
    has_catalog: bool
    layouts: Layouts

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
        ends = {end: given and (given[0], _as_one_port(row, end, *given)) for end, given in ends.items()}
        common = values.pop("z_common", None)
        self._split_band(row)
        row.network = values.get("network", "")
        values.setdefault("parts", "catalog" if self.has_catalog else "library" if "family" in values else "E24")
        board = values.pop("board") if isinstance(values.get("board"), BoardFile) else None
        pads = values.pop("from", ""), values.pop("to", "")
        port = self._port(row, unread)
        if port and board:
            port = on_layout(row, port, board.path, pads, self.layouts)
        row.port = port and port.with_planned_board().with_ladders_settled()
        for end, given in ends.items():
            if given:
                self._resolve(row, end, *given)
        if row.port:
            row.port = check_pairs(row, row.port, has_common=common is not None)
        if row.port and row.port.is_balun and common is not None:
            self._resolve(row, "common", "z_common", common)
        elif row.port and row.port.is_balun:
            end = "source" if row.port.balanced == AT_SOURCE else "load"
            if (given := ends[end]) and end in row.ends and (pairs := pairs_in(given[1])):
                self._resolve(row, "common", given[0], pairs[0]._replace(mode="cc"))
        if row.port:
            cross_check(row, row.port, has_catalog=self.has_catalog)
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
        if termination is AS_FITTED:  # it is worked out once the load is known
            row.ends[end], row.is_source_as_fitted = (complex(DEFAULT_SOURCE_OHM), None), True
            if "fitted_values" not in row.values and not any(each[0] == "fitted_values" for each in row.faults):
                row.fault(
                    column, "needs the values that are on the board. Give them in fitted_values.", "missing_value"
                )
                del row.ends[end]
            return
        try:
            read = resolve_optimum if (is_optimum := column.endswith("_opt")) else resolve
            row.ends[end] = read(termination, row.port.freq if row.port else None, self.measurements)
        except CellError as error:
            row.faults.append((column, error, "error"))
            return
        if isinstance(termination, Group) and termination.reading:
            row.fault(column, f"is read as {termination.reading}. Brackets make sure.", "assumed_meaning", "warning")
        if is_optimum:
            return
        for named in files_in(termination):
            if end in ENDS and self.measurements.seems_optimum(named):
                message = (
                    f"is taken as the {end}'s own impedance, but its name or its text speaks of an optimum. If it is "
                    f"what the device wants to see, name it in z_{end}_opt: here its reactance has the wrong sign."
                )
                row.fault(column, message, "assumed_meaning", "warning")
            if named.port is None and self.measurements.has_several_ports(named):
                example = f"{named.path}{named.device_mark}:2"
                message = f"has several ports, and port 1 is used. Name the one that you mean, as in {example}."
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
