"""Reads catalogs: a team's approved parts, or a distributor's export."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from tbatch.model.errors import TbatchError
from tbatch.model.problems import Problem
from tbatch.model.sweep import Sweep
from tbatch.model.units import UNIT, Amount, Kind, listed, quantity
from tbatch.parts.catalog import CatalogPart
from tbatch.parts.library import find_in_library, library
from tbatch.parts.model import resonating
from tbatch.reader.sweeps.part_files import read_part
from tbatch.reader.tables.grid import as_text
from tbatch.validator.cells import physical, quantities
from tbatch.validator.cells.numbers import CellError
from tbatch.validator.cells.quantities import Context
from tbatch.validator.spec.terminations import beside
from tbatch.validator.tables.finder import Finder
from tbatch.validator.tables.headers import NOT_GIVEN, Column, Meaning, Vocabulary
from tbatch.validator.tables.layout import Header, check_cell_lengths
from tbatch.validator.tables.table import Table


def _tolerance(text: str, context: Context) -> tuple[Kind | None, Amount]:
    """With the kind of part that an absolute tolerance belongs to."""
    unit = (text if text[-1:].isalpha() and len(text) > 1 else context.unit).upper()
    kind: Kind = "capacitor" if unit.endswith("F") else "inductor"
    tolerance = quantities.part_tolerance(text, context, UNIT[kind])
    return None if tolerance.relative else kind, tolerance


_MAKER = "mfr|mfg|manufacturer|manuf"
_NUMBER = "partno|partnumber|part|pn|no"
_COLUMNS = [
    Column("mpn", None, (), f"{_MAKER}+{_NUMBER}", "partnumber partno pn cell cellname",
           "The part number, or a cell's name. Required."),
    Column("value", quantities.part_value, ("H", "F"), "", "", "4.7 nH or 1.5 pF: the unit tells L from C."),
    Column("inductance", quantities.si_value("H"), ("H",), "", "", "An inductor's value, instead of value."),
    Column("capacitance", quantities.si_value("F"), ("F",), "", "", "A capacitor's value, instead of value."),
    Column("manufacturer", None, (), "mfr mfg maker manufacturername", "brand", "The maker."),
    Column("tolerance", _tolerance, ("%", "H", "F"), "tol", "accuracy",
           "2%, or absolute (±0.1nH).", "the row's, or 2%"),
    Column("package", quantities.any_package, (), "packagecase case casecodein footprint pkg", "size",
           "The imperial size: 0402, or 0402 (1005 Metric)."),
    Column("q", quantities.quality, (), "qmin qminimum qfactor qualityfactor", "",
           "Q at q_freq, or both in one cell: 25 @ 250MHz.", "the row's, or the package's"),
    Column("q_freq", quantities.si_value("Hz"), ("Hz",), "qfrequency qtestfrequency", "", "Where q was measured."),
    Column("srf", quantities.least_frequency, ("Hz",),
           "frequencyselfresonant selfresonan+t|ce+|frequency|freq srfmin",
           "resonan+t|ce+|frequency|freq",
           "The listed, least self-resonance.", "the package's"),
    Column("esr", quantities.most_ohms, ("Ω",), "esrequivalentseriesresistance", "",
           "Series resistance at RF.", "from q, or the package's"),
    Column("esl", quantities.si_value("H"), ("H",), "", "", "A capacitor's series inductance.",
           "from srf, or the package's"),
    Column("unit_price", quantities.price, ("money",), "priceeach unitcost", "price cost", "The price of one."),
    Column("supplier", None, (), "distributor vendor", "", "Who sells it."),
    Column("supplier_pn", None, (), f"supplier|distributor|vendor+{_NUMBER}",
           f"dk|digikey|mouser|lcsc|jlcpcb+{_NUMBER} lcsc sku", "The supplier's order number."),
    Column("s2p", None, (), "s2pfile touchstone sparameters", "",
           "The part's Touchstone file, relative to the catalog: series, shunt, one-port, or a cell's two-port."),
    Column("rated_current", physical.current, ("A",), "currentrating|ratedcurrent+|amps irms", "",
           "The most rms current: 350 mA.", "the library's"),
    Column("rated_voltage", physical.voltage, ("V",), "voltagerated voltagerating", "",
           "The most peak voltage: 50 V.", "the library's"),
    Column("stock", quantities.number, (), "quantityavailable qtyavailable instock", "",
           "How many can be had. A part with 0 is not chosen."),
    Column("c_shunt", quantities.si_value("F"), ("F",), "", "", "A cell's capacitance to ground at each end.", "0"),
    Column("area", physical.area, ("m2",), "", "", "A cell's area: 22500 um2."),
]  # fmt: skip
CATALOG_COLUMNS = {column.name: column for column in _COLUMNS}
_VALUE_COLUMNS = ("value", "inductance", "capacitance")


class _CatalogVocabulary(Vocabulary):
    def meanings(self, text: str) -> list[Meaning]:
        # "Q @ Freq" holds Q, and differs from q_freq only in its punctuation.
        return super().meanings("q" if text.replace(" ", "").lower() in ("q@freq", "q@frequency") else text)


def _lacks(header: Header) -> str:
    if "mpn" in header.columns and header.columns & {*_VALUE_COLUMNS}:
        return ""
    return "A catalog needs the columns mpn and value (or Inductance, or Capacitance)."


def read_catalogs(paths: Sequence[Path]) -> tuple[tuple[CatalogPart, ...], list[Problem]]:
    finder = Finder(_CatalogVocabulary(CATALOG_COLUMNS), "catalog parts", _lacks)
    parts: list[CatalogPart] = []
    problems: list[Problem] = []
    seen: dict[tuple[str, str], tuple[Kind, float]] = {}
    for path in paths:
        before = len(parts), len(problems)
        tables = finder.tables(finder.sheets(path), path.name, path.name)
        for table in tables:
            check_cell_lengths(table, path.name)
            table.name += f" ({table.sheet})" if len(tables) > 1 else ""
            parts += _table_parts(table, path.parent, seen, problems)
        if len(parts) == before[0]:
            causes = [problem.message for problem in problems[before[1] :]]
            raise TbatchError(f"{path.name} has no usable part. {listed(causes, 1)}")
    return tuple(dict.fromkeys(parts)), problems


def _table_parts(
    table: Table, folder: Path, seen: dict[tuple[str, str], tuple[Kind, float]], problems: list[Problem]
) -> list[CatalogPart]:
    shifted = {problem.row for problem in table.problems if problem.severity == "error"}
    problems += [problem._replace(severity="warning") for problem in table.problems]
    vocabulary = Vocabulary(CATALOG_COLUMNS)
    for heading, _ in table.carried():
        if (
            (close := vocabulary.suggestion(heading.text))
            and table.place(close) is None
            and close not in _VALUE_COLUMNS
        ):
            message = f"Column '{heading.text}' of {table.name} is not used. Did you mean {close}?"
            problems.append(
                Problem("unknown_header", message, "warning", table.header_row, value=heading.text, table=table.name)
            )
    read_named = cache(lambda name: read_part(beside(folder, name)))
    by_column = {name: table.values(column) for name, column in CATALOG_COLUMNS.items()}
    parts = []
    for index, number in enumerate(table.row_numbers):
        row = {name: values[index] for name, values in by_column.items() if values[index] not in (None, NOT_GIVEN, "-")}
        try:
            if number not in shifted:
                part = _part(row, read_named)
                if seen.setdefault((part.mpn, part.manufacturer), (part.kind, part.value)) != (part.kind, part.value):
                    raise _RowError("mpn", "is listed earlier with another value.")
                parts.append(part)
        except _RowError as error:
            message = f"{table.name}: {table.subject(index, error.column)} {error.message} The part is skipped."
            problems.append(table.problem(index, error.column, "bad_catalog_row", message, "warning"))
    if unplaced := [part.mpn for part in parts if part.q and not (part.q_freq or part.library_mpn)]:
        message = f"{table.name}: a Q with no q_freq says nothing, and is not used ({listed(unplaced, 3)})."
        problems.append(Problem("ignored_value", message, "warning", column="q", table=table.name))
    return parts


class _RowError(Exception):
    def __init__(self, column: str, message: str) -> None:
        self.column, self.message = column, message


def _part(row: dict[str, Any], read_named: Callable[[str], tuple[Sweep, tuple[Sweep, Sweep] | None]]) -> CatalogPart:
    for column, value in row.items():
        if isinstance(value, CellError):
            raise _RowError(column, value.message)
    if "mpn" not in row:
        raise _RowError("mpn", "is missing.")
    kind, value = _kind_and_value(row)
    tolerance_kind, tolerance = row.pop("tolerance", (None, None))
    if tolerance and (tolerance_kind not in (None, kind) or not 0 <= tolerance.of(value) <= value):
        raise _RowError("tolerance", f"does not fit this {kind}.")
    row["q"], q_freq = row.get("q", (None, None))
    row["q_freq"] = q_freq or row.get("q_freq")
    for column in (
        "q",
        "q_freq",
        "srf",
        "esr",
        "esl",
        "unit_price",
        "rated_current",
        "rated_voltage",
        "c_shunt",
        "area",
    ):
        least = 1e-3 if column in ("q", "q_freq", "srf", "rated_current", "rated_voltage") else 0
        if row.get(column) is not None and not least <= row[column] < 1e13:
            raise _RowError(column, "is out of range.")
    if (
        kind == "inductor"
        and row.get("c_shunt")
        and row.get("srf")
        and row["c_shunt"] > 1.05 * resonating(value, row["srf"])
    ):
        raise _RowError(
            "c_shunt", "alone would resonate below srf. Give the one-sided resonance, with one end grounded."
        )
    if row.get("c_shunt") and row["q_freq"] and row.get("srf") and row["q_freq"] >= row["srf"]:
        raise _RowError("q_freq", "is not below srf.")
    if name := row.pop("s2p", None):
        try:
            row["s2p"], row["s2p_shunt"] = read_named(as_text(name))
        except TbatchError as error:
            raise _RowError("s2p", f"cannot be used: {error}") from None
    return _with_library_model(CatalogPart(kind=kind, value=value, tolerance=tolerance, **row))


def _with_library_model(part: CatalogPart) -> CatalogPart:
    """The catalog gives stock and price, and the library the physics and whatever else the row leaves blank."""
    if (index := find_in_library(part.mpn)) is None:
        return part
    known = library()[index].entry
    if (known.kind, known.value) != (part.kind, part.value):
        raise _RowError("mpn", f"is {quantity(known.value, UNIT[known.kind])} in the library.")
    names = ("manufacturer", "tolerance", "package", "rated_current", "rated_voltage", "library_mpn")
    return replace(part, **{name: getattr(part, name) or getattr(known, name) for name in names})


def _kind_and_value(row: dict[str, Any]) -> tuple[Kind, float]:
    kinds: dict[str, Kind] = {"inductance": "inductor", "capacitance": "capacitor"}
    given = {column: row.pop(column) for column in _VALUE_COLUMNS if column in row}
    values = {(kinds[column], value) if column in kinds else value for column, value in given.items()}
    if len(values) != 1:
        raise _RowError([*given, "value"][0], "contradicts the row's other value." if values else "is missing.")
    kind, value = values.pop()
    if not 1e-18 <= value <= 1:
        raise _RowError(next(iter(given)), "is out of range.")
    return kind, float(f"{value:.9g}")
