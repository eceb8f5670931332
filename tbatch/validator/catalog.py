"""Reads catalogs, and checks each row: a team's approved parts, its on-chip cells, or a distributor's export."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from tbatch.model.problems import Problem, TbatchError
from tbatch.model.termination import Sweep
from tbatch.model.units import KINDS, UNIT, Amount, Kind, listed, quantity
from tbatch.parts.datasheets import CatalogPart
from tbatch.parts.library import find_in_library, library
from tbatch.parts.model import resonating
from tbatch.parts.packages import CHIP_SIZES
from tbatch.parts.spellings import Spelled, spelled
from tbatch.reader.numbers import CellError
from tbatch.reader.sweeps.opening import read_part
from tbatch.reader.tables.grid import as_text
from tbatch.validator import distributors
from tbatch.validator.cells import quantities
from tbatch.validator.cells.quantities import Context
from tbatch.validator.distributors import DESCRIPTIONS, OPTIONAL_COLUMNS, Listing, Rank, settle_catalog
from tbatch.validator.spec.terminations import beside
from tbatch.validator.tables.finder import Finder, Header, check_cell_lengths
from tbatch.validator.tables.headers import NOT_GIVEN, Column, Meaning, Vocabulary, key
from tbatch.validator.tables.table import Table


def _tolerance(text: str, context: Context) -> tuple[Kind | None, Amount]:
    """Read a tolerance, with the kind of part that its unit belongs to. A share fits either kind, and gives None."""
    has_own_unit = len(text) > 1 and text[-1].isalpha()
    is_in_farads = (text if has_own_unit else context.unit).upper().endswith("F")
    kind: Kind = "capacitor" if is_in_farads else "inductor"
    tolerance = quantities.part_tolerance(text, context, UNIT[kind])
    return None if tolerance.relative else kind, tolerance


_MAKER = "mfr|mfg|manufacturer|manuf"
_NUMBER = "partno|partnumber|part|pn|no"
_COLUMNS = [
    Column("mpn", None, (), f"{_MAKER}+{_NUMBER}", f"partnumber partno pn cell cellname manufacture+{_NUMBER}",
           "The part number, or a cell's name. Required."),
    Column("value", quantities.part_value, ("H", "F"), "", "", "4.7 nH or 1.5 pF: the unit tells L from C.",
           "the number's"),
    Column("inductance", quantities.si_value("H"), ("H",), "", "", "An inductor's value, instead of value."),
    Column("capacitance", quantities.si_value("F"), ("F",), "", "", "A capacitor's value, instead of value."),
    Column("manufacturer", None, (), "mfr mfg maker manufacturername", "brand", "The maker.", "the number's"),
    Column("tolerance", _tolerance, ("%", "H", "F"), "tol", "accuracy",
           "2%, or absolute (±0.1nH).", "the number's, the row's, or 2%"),
    Column("package", quantities.any_package, (), "packagecase case casecodein footprint pkg", "size",
           "The imperial size: 0402, or 0402 (1005 Metric).", "the number's"),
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
    Column("unit_price", distributors.price, ("money",), "priceeach unitcost", "price cost", "The price of one."),
    Column("supplier", None, (), "distributor vendor", "", "Who sells it."),
    Column("supplier_pn", None, (), f"supplier|distributor|vendor+{_NUMBER}",
           f"dk|digikey|mouser|lcsc|jlcpcb+{_NUMBER} lcsc sku", "The supplier's order number."),
    Column("s2p", None, (), "s2pfile touchstone sparameters", "",
           "The part's Touchstone file, relative to the catalog: series, shunt, one-port, or a cell's two-port."),
    Column("rated_current", quantities.current, ("A",), "currentrating|ratedcurrent+|amps irms", "",
           "The most rms current: 350 mA.", "the library's"),
    Column("rated_voltage", distributors.voltage, ("V",), "voltagerated voltagerating", "",
           "The most peak voltage: 50 V.", "the number's"),
    Column("stock", distributors.stock, (), "quantityavailable qtyavailable instock", "",
           "How many can be had. A part with 0 is not chosen."),
    Column("c_shunt", quantities.si_value("F"), ("F",), "", "", "A cell's capacitance to ground at each end.", "0"),
    Column("area", quantities.area, ("m2",), "", "", "A cell's area: 22500 um2."),
]  # fmt: skip
CATALOG_COLUMNS = {column.name: column for column in _COLUMNS}

_VALUE_COLUMNS = ("value", "inductance", "capacitance")
_NUMBER_COLUMNS = ("mpn", "supplier_pn")
_LEAST = {
    **dict.fromkeys(("q", "q_freq", "srf", "rated_current", "rated_voltage"), 1e-3),
    **dict.fromkeys(("esr", "esl", "unit_price", "stock", "c_shunt", "area"), 0.0),
}
_REEL_QUANTITY = 1000
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_OTHER_SPACE, _OTHER_DASH = re.compile(r"[\xa0\u2000-\u200a\u202f\u3000]"), re.compile(r"[\u2010-\u2015\u2212]")

_Values = dict[str, Any]
"""A row's filled cells by column, each as its parser gives it or else as a CellError."""
_PartReader = Callable[[str], tuple[Sweep, tuple[Sweep, Sweep] | None]]
"""Returns the series arm, and any arms to ground, of the Touchstone file with this name."""


class _RowError(Exception):
    """Why a row gives no part. The message continues a sentence that names the cell."""

    def __init__(self, column: str, message: str) -> None:
        self.column, self.message = column, message


class _CatalogVocabulary(Vocabulary):
    def meanings(self, text: str) -> list[Meaning]:
        # "Q @ Freq" holds Q, and differs from q_freq only in its punctuation.
        return super().meanings("q" if text.replace(" ", "").lower() in ("q@freq", "q@frequency") else text)


def read_catalogs(paths: Sequence[Path]) -> tuple[tuple[CatalogPart, ...], list[Problem]]:
    """Return the parts of all these files, and warnings. A file with no usable part raises TbatchError."""
    parts: list[CatalogPart] = []
    problems: list[Problem] = []
    for path in paths:
        count_before, file_problems = len(parts), []
        for table in _catalog_tables(path):
            own_parts, own_problems = _TableReader(table, path.parent, parts).read()
            parts += own_parts
            file_problems += own_problems
        if len(parts) == count_before:
            file_problems.sort(key=lambda problem: problem.reason != "bad_catalog_row")
            cause = f" {file_problems[0].message}" if file_problems else ""
            more = f" Other problems: {len(file_problems) - 1:,}." if len(file_problems) > 1 else ""
            raise TbatchError(f"{path.name} has no usable part.{cause}{more}")
        problems += file_problems
    return tuple(dict.fromkeys(parts)), problems


def _catalog_tables(path: Path) -> list[Table]:
    finder = Finder(_CatalogVocabulary(CATALOG_COLUMNS), "catalog parts", _lacks, settle_catalog)
    tables = finder.tables(finder.sheets(path), path.name, path.name)
    # Beside a sheet of values, one that only describes or numbers its parts lists something else.
    described = [table for table in tables if any(key(heading.text) in DESCRIPTIONS for heading in table.headings)]
    tables = list(filter(_has_value_column, tables)) or described or tables
    for table in tables:
        check_cell_lengths(table, path.name)
    if len(tables) == 1:
        return tables
    return [replace(table, name=f"{table.name} ({table.sheet})") for table in tables]


def _lacks(header: Header) -> str:
    if "mpn" in header.columns:
        return ""
    return "A catalog needs the columns mpn and value (or Inductance, Capacitance or Description)."


def _has_value_column(table: Table) -> bool:
    return any(table.place(column) is not None for column in _VALUE_COLUMNS)


class _TableReader:
    """Reads the parts of one table. ``earlier`` has those of other tables, which its rows must not contradict."""

    def __init__(self, table: Table, folder: Path, earlier: Iterable[CatalogPart]) -> None:
        self._listing = Listing(table)
        self._table = self._listing.table
        self._by_column = {name: self._table.values(column) for name, column in CATALOG_COLUMNS.items()}
        self._read_part = cache(lambda name: read_part(beside(folder, name)))
        self._value_of = {(part.mpn, part.manufacturer): (part.kind, part.value) for part in earlier}
        self._reads_descriptions = bool(self._listing.seller) or not _has_value_column(table)
        self._optional = ["unit_price", *OPTIONAL_COLUMNS]
        if not self._listing.seller:
            self._optional.remove("c_shunt")  # a team's own cell is simulated with it
        self._shared_faults: dict[tuple[str, str, str], list[tuple[int, str]]] = {}
        """The faults that many rows may have, by column, reason and outcome. Each is reported once."""

    def read(self) -> tuple[list[CatalogPart], list[Problem]]:
        table = self._table
        problems = [problem._replace(severity="warning") for problem in table.problems] + _misspelt_headers(table)
        shifted = {problem.row for problem in table.problems if problem.severity == "error"}
        listings: dict[object, list[tuple[Rank, CatalogPart]]] = {}
        for index, number in enumerate(table.row_numbers):
            try:
                if number not in shifted and (part := self._part(index)):
                    # Only a distributor lists one part several times, once for each packaging.
                    identity = (part.mpn, part.manufacturer) if self._listing.seller else index
                    listings.setdefault(identity, []).append((self._listing.rank(index, part), part))
            except _RowError as error:
                message = f"{table.name}: {self._subject(index, error.column)} {error.message} The part is skipped."
                problems.append(table.problem(index, error.column, "bad_catalog_row", message, "warning"))
        parts, warnings = _best_listings(listings.values(), table.name)
        return parts, [*problems, *self._shared_problems(), *warnings]

    def _is_described(self, index: int) -> bool:
        """Whether a row's value comes from its description."""
        is_valued = any(self._by_column[column][index] not in (None, NOT_GIVEN, "-") for column in _VALUE_COLUMNS)
        return self._reads_descriptions and not is_valued and bool(self._listing.description(index))

    def _part(self, index: int) -> CatalogPart | None:
        """Return a row's part, or None if it describes something else. A faulty row raises _RowError."""
        cells = ((name, values[index]) for name, values in self._by_column.items())
        row = {name: value for name, value in cells if value not in (None, NOT_GIVEN, "-")}
        row = self._listing.normalised(_with_clean_names(row))
        mpn = row["mpn"] if isinstance(row.get("mpn"), str) else ""
        numbered = _numbered_part(mpn)
        if is_described := self._is_described(index):
            try:
                described = self._listing.described(index)
            except CellError as error:
                if not numbered:
                    raise _RowError("description", error.message) from None
                described = None
            if not described and not numbered:
                words = "gives no plain inductor's or capacitor's value."
                self._note(index, "description", "bad_catalog_row", words, "The row is skipped")
                return None
            row = (described or {}) | row
        if numbered and row.keys().isdisjoint(_VALUE_COLUMNS):
            row["value"] = numbered.kind, numbered.value
        unread = {name: fault for name in self._optional if (fault := _cell_error(name, row.get(name)))}
        part = _catalog_part({name: value for name, value in row.items() if name not in unread}, self._read_part)
        _check_numbers(part, numbered)
        if numbered:
            # A Würth number does not encode its tolerance, and listings differ on it. Neither is known to be wrong.
            if _is_tighter(part, numbered.tolerance):
                words = "is tighter than the library has it."
                self._note(index, "tolerance", "ignored_value", words, "The library's is used")
                part = replace(part, tolerance=None)
            part = _completed(part, numbered)
        if self._value_of.setdefault((part.mpn, part.manufacturer), (part.kind, part.value)) != (part.kind, part.value):
            raise _RowError("mpn", "is listed earlier with another value.")
        for name, fault in unread.items():
            self._note(index, name, fault.reason, fault.message, "The part is kept without it")
        if is_described and part.tolerance is None:
            self._note(index, "description", "assumed_meaning", "gives no tolerance.", "The port's, or 2%, is assumed")
        elif numbered and part.tolerance is None:
            self._note(index, "mpn", "assumed_meaning", "gives no sure tolerance.", "The port's, or 2%, is assumed")
        if not numbered and _is_misnamed(part):
            self._note(index, "mpn", "assumed_meaning", "reads as another value.", "The row's own value is used")
        return part

    def _subject(self, index: int, column: str) -> str:
        """Return the opening of a message about a cell. It always names the row, since many rows look alike."""
        if column != "description" and (cell := self._table.subject(index, column)) != column:
            return cell
        if column in ("description", "value", "tolerance") and self._is_described(index):
            column = f"description '{self._listing.description(index)[:60]}'"
        return f"{column} in row {self._table.row_numbers[index]}"

    def _note(self, index: int, column: str, reason: str, words: str, outcome: str) -> None:
        rows = self._shared_faults.setdefault((column, reason, outcome), [])
        rows.append((index, f"{self._subject(index, column)} {words}"))

    def _shared_problems(self) -> Iterator[Problem]:
        table = self._table
        for (column, reason, outcome), ((index, fault), *others) in self._shared_faults.items():
            if others:
                rows = listed([str(table.row_numbers[at]) for at, _ in others])
                outcome += f"; likewise in {'rows' if len(others) > 1 else 'row'} {rows}"
            yield table.problem(index, column, reason, f"{table.name}: {fault} {outcome}.", "warning")


def _misspelt_headers(table: Table) -> list[Problem]:
    vocabulary, problems = Vocabulary(CATALOG_COLUMNS), []
    for heading, _ in table.carried():
        close = vocabulary.suggestion(heading.text)
        is_wanted = close and close not in _VALUE_COLUMNS and table.place(close) is None
        if is_wanted and not vocabulary.meanings(heading.text):
            message = f"Column '{heading.text}' of {table.name} is not used. Did you mean {close}?"
            problems.append(
                Problem("unknown_header", message, "warning", table.header_row, value=heading.text, table=table.name)
            )
    return problems


def _best_listings(
    by_part: Iterable[list[tuple[Rank, CatalogPart]]], name: str
) -> tuple[list[CatalogPart], list[Problem]]:
    """Return each part's best listings, and warnings on the parts that are hard to buy or to simulate."""
    parts, by_the_reel, problems = [], [], []
    for listings in by_part:
        best = min(rank for rank, _ in listings)
        parts += [part for rank, part in listings if rank == best]
        if best.least_order >= _REEL_QUANTITY and not best.is_sold_out:
            by_the_reel.append(parts[-1].mpn)
    if by_the_reel:
        message = (
            f"{name}: the least order is {_REEL_QUANTITY:,} or more for {listed(by_the_reel, 3)}. That does "
            "not affect the choice; delete the parts that you will not buy by the reel."
        )
        problems.append(Problem("ignored_value", message, "warning", table=name))
    if sold_out := [part.mpn for part in parts if part.stock == 0]:
        message = (
            f"{name}: no stock of {listed(sold_out, 3)}. Such a part is used only where a ladder names its "
            "number; clear its stock cell to allow it."
        )
        problems.append(Problem("no_stock", message, "warning", column="stock", table=name))
    if unplaced := [part.mpn for part in parts if part.q and not (part.q_freq or part.library_mpn)]:
        message = f"{name}: a Q with no q_freq says nothing, and is not used ({listed(unplaced, 3)})."
        problems.append(Problem("ignored_value", message, "warning", column="q", table=name))
    return parts, problems


def _cell_error(column: str, value: float | CellError | None) -> CellError | None:
    """Return why the value of one of the columns in _LEAST cannot be used, or None if it can."""
    if value is None or isinstance(value, CellError):
        return value
    return None if _LEAST[column] <= value < 1e13 else CellError("is out of range.", "out_of_range")


def _with_clean_names(values: _Values) -> _Values:
    """Remove the marks that come with text from a web page: they look right, but no supplier's search matches them."""
    row = dict(values)
    for column in (*_NUMBER_COLUMNS, "manufacturer", "supplier"):
        if not isinstance(text := row.get(column), str) or (text.isascii() and text.isprintable()):
            continue
        text = _OTHER_SPACE.sub(" ", _INVISIBLE.sub("", text)).strip()
        if not text:
            del row[column]
        elif column not in _NUMBER_COLUMNS:
            row[column] = text
        elif "\ufffd" in text:
            row[column] = CellError("has a damaged character. Retype it.")
        else:
            row[column] = _OTHER_DASH.sub("-", text)
    return row


def _catalog_part(values: _Values, read_named: _PartReader) -> CatalogPart:
    """Make a part of a row's values. Raises _RowError if one is unreadable or missing, or if they disagree."""
    for column, value in values.items():
        if isinstance(value, CellError):
            raise _RowError(column, value.message)
    if "mpn" not in values:
        raise _RowError("mpn", "is missing.")
    kind, value = _kind_and_value(values)
    row = {column: each for column, each in values.items() if column not in _VALUE_COLUMNS}
    tolerance_kind, tolerance = row.pop("tolerance", (None, None))
    if tolerance and (tolerance_kind not in (None, kind) or not 0 <= tolerance.of(value) <= value):
        raise _RowError("tolerance", f"does not fit this {kind}.")
    row["q"], q_freq = row.get("q", (None, None))
    row["q_freq"] = q_freq or row.get("q_freq")
    for column in _LEAST:
        if fault := _cell_error(column, row.get(column)):
            raise _RowError(column, fault.message)
    if row.get("c_shunt") and row.get("srf"):
        if kind == "inductor" and row["c_shunt"] > 1.05 * resonating(value, row["srf"]):
            words = "alone would resonate below srf. Give the one-sided resonance, with one end grounded."
            raise _RowError("c_shunt", words)
        if row["q_freq"] and row["q_freq"] >= row["srf"]:
            raise _RowError("q_freq", "is not below srf.")
    if name := row.pop("s2p", None):
        try:
            row["s2p"], row["s2p_shunt"] = read_named(as_text(name))
        except TbatchError as error:
            raise _RowError("s2p", f"cannot be used: {error}") from None
    return CatalogPart(kind=kind, value=value, tolerance=tolerance, **row)


def _numbered_part(mpn: str) -> CatalogPart | None:
    """Return the inductor or capacitor that a number stands for, by the library or else by its maker's rule."""
    if (index := find_in_library(mpn)) is not None:
        return library()[index].entry
    said = spelled(mpn)
    if not said or not said.stem or said.kind not in KINDS:
        return None
    return CatalogPart(
        mpn, said.kind, said.value, said.manufacturer, said.tolerance, said.package, rated_voltage=said.rated_voltage
    )


def _check_numbers(part: CatalogPart, numbered: CatalogPart | None) -> None:
    """Raise _RowError if a row's part is not what its numbers would order. ``numbered`` is the part of its mpn."""
    statements = []
    if numbered and numbered.library_mpn:
        statements.append(("mpn", Spelled(numbered.kind, numbered.value, numbered.package), "in the library"))
    for column in _NUMBER_COLUMNS:
        if (said := spelled(getattr(part, column))) and said.stem:
            statements.append((column, said, "by its maker's numbering"))
    for column, said, basis in statements:
        if differing := _difference(said, part):
            raise _RowError(column, f"is {differing[0]} {basis}, but the row says {differing[1]}. Correct one of them.")


def _difference(said: Spelled, part: CatalogPart) -> tuple[str, str] | None:
    """Return the first figure on which a number and its row disagree, as each of them gives it.

    A row may be more cautious than its number, with a looser tolerance or a lower voltage.
    """
    unit = UNIT[part.kind]
    if said.kind not in KINDS:
        return "a resistor", quantity(part.value, unit)
    if said.kind != part.kind or not math.isclose(said.value, part.value, rel_tol=1e-6):
        return quantity(said.value, UNIT[said.kind]), quantity(part.value, unit)
    if said.package and part.package in CHIP_SIZES and said.package != part.package:
        return f"of imperial size {said.package}", part.package
    if said.tolerance and part.tolerance and _is_tighter(part, said.tolerance):
        return f"±{said.tolerance.text(unit)}", f"±{part.tolerance.text(unit)}"
    if said.rated_voltage and part.rated_voltage and part.rated_voltage > said.rated_voltage:
        return f"rated for {said.rated_voltage:g} V", f"{part.rated_voltage:g} V"
    return None


def _is_tighter(part: CatalogPart, tolerance: Amount | None) -> bool:
    """Whether the part's own tolerance is tighter than this one. It is not if either is unknown."""
    if not part.tolerance or not tolerance:
        return False
    return part.tolerance.of(part.value) < tolerance.of(part.value) * (1 - 1e-6)


def _completed(part: CatalogPart, numbered: CatalogPart) -> CatalogPart:
    """Fill what a row leaves blank from its number's part, and give it that part's model in the library."""
    names = ("manufacturer", "tolerance", "rated_current", "rated_voltage", "library_mpn")
    # A package such as "SMD" is no size, and would leave the part with no model.
    package = numbered.package or part.package
    return replace(part, package=package, **{name: getattr(part, name) or getattr(numbered, name) for name in names})


def _is_misnamed(part: CatalogPart) -> bool:
    """Whether a house number states a value far from its row's. A cell's name is often rounded, so near is enough."""
    said = spelled(part.mpn)
    return said is not None and (said.kind != part.kind or not math.isclose(said.value, part.value, rel_tol=0.2))


def _kind_and_value(row: _Values) -> tuple[Kind, float]:
    kinds: dict[str, Kind] = {"inductance": "inductor", "capacitance": "capacitor"}
    given = {column: row[column] for column in _VALUE_COLUMNS if column in row}
    values = {(kinds[column], value) if column in kinds else value for column, value in given.items()}
    if not values:
        raise _RowError("value", "is missing, and the part number does not give it.")
    if len(values) > 1:
        raise _RowError(next(iter(given)), "contradicts the row's other value.")
    kind, value = values.pop()
    if not 1e-18 <= value <= 1:
        raise _RowError(next(iter(given)), "is out of range.")
    return kind, float(f"{value:.9g}")
