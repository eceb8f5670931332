"""Understands a header: which column it names, and in what unit."""

import re
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cache, cached_property, lru_cache
from itertools import product
from typing import Any, NamedTuple

from tbatch.model.problems import TbatchError
from tbatch.reader.numbers import CellError, clean
from tbatch.reader.tables.grid import Broken, Cell, Formatted, NotANumber, as_text, is_blank, is_broken
from tbatch.validator.cells.quantities import Context, power_of_ten

_UNIT = r"[kmgt]?hz|[fpnum][hf]|[km]?ohms?|db[cmw]?|pct|percent|deg|usd|eur|mm2?|um2?|mils?|ps|m?[wa]|v"
_IS_UNIT = re.compile(_UNIT, re.IGNORECASE).fullmatch
_PLAIN_UNITS = {
    **dict.fromkeys(("mm", "um", "mil", "mils"), "m"),
    **dict.fromkeys(("mm2", "um2"), "m2"),
    **dict.fromkeys(("w", "mw", "dbm", "dbw"), "W"),
    **{"a": "A", "ma": "A", "v": "V", "ps": "s", "deg": "deg"},
}
"""The units that go to a cell's parser as they were typed, each with its kind."""
_SYMBOLS = str.maketrans({"Ω": "ohm", "%": " pct ", "#": " no ", "Γ": " gamma ", "$": " usd ", "€": " eur "})
_NOT_GIVEN = frozenset(("-", "--", "---", "n/a", "n.a.", "na", "none"))


class NotGiven:
    """The value of a cell that holds a dash, "n/a" or "none". Unlike a blank, it takes no ``--set`` default."""


NOT_GIVEN = NotGiven()


@dataclass(frozen=True)
class Column:
    """Declares one column of a table: its names, how its cells are read, and what the docs say of it."""

    name: str
    parse: Callable[[str, Context], Any] | None = None
    """Turns a cell's cleaned text into its value. It is None for a text column, whose cells are kept as they are."""
    units: tuple[str, ...] = ()
    """The kinds of unit that its header may hold."""
    aliases: str = ""
    """Other names, separated by spaces. ``a|b+c|d`` stands for ac, ad, bc and bd."""
    weak_aliases: str = ""
    """Names that mean this column only if no other header does."""
    help: str = ""
    default: str = ""
    choices: tuple[str, ...] = ()
    none_means: Any = NOT_GIVEN
    """The value of a cell that says "none"."""

    def read(self, cell: Cell, context: Context) -> Any:
        """Return the cell's value: None for a blank, and NOT_GIVEN for a dash or "n/a". Raises CellError."""
        if type(cell) is float and self.parse:
            return self.parse(as_text(cell), Context(context.unit, "point"))
        if is_blank(cell):
            return None
        if is_broken(cell):
            if isinstance(cell, Broken) and cell.startswith("="):
                raise CellError("is a formula with no stored result. Recalculate and save the file.", "error_cell")
            raise CellError("is a spreadsheet error. Mend the formula, or type the value.", "error_cell")
        if self.parse is None:
            return as_text(cell).strip()
        if isinstance(cell, NotANumber) and not (cell in ("TRUE", "FALSE") and "yes" in self.choices):
            raise CellError("is stored as a date, a time or a truth value. Format it as text and retype it.")
        text = clean(as_text(cell))
        if text.lower() in _NOT_GIVEN:
            return self.none_means if text.lower() == "none" else NOT_GIVEN
        if len(text) > 400:
            raise CellError("is too long to be one value.")
        is_exact = isinstance(cell, Formatted) or not isinstance(cell, str)
        return self.parse(text, context._replace(marks="point") if is_exact else context)


class Meaning(NamedTuple):
    """The column that a header names, the unit that it gives its cells, and whether it matched a weak alias."""

    column: str
    unit: str = ""
    is_weak: bool = False


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", clean(text.replace("²", "2")).translate(_SYMBOLS))


@lru_cache(maxsize=1024)
def key(text: str) -> str:
    """Return a header without its case, spacing and punctuation, which is the form in which headers are compared."""
    return "".join(_words(text)).lower()


def _readings(text: str) -> Iterable[tuple[str, str]]:
    """Yield each way to split a header into a name (as a ``key``) and a unit. The first has no unit."""
    words = _words(text)
    whole = "".join(words)
    yield whole.lower(), ""
    for at, word in enumerate(words):
        if at and _IS_UNIT(word):
            before = words[: at - 1] if words[at - 1].lower() == "in" else words[:at]
            yield "".join(before + words[at + 1 :]).lower(), word
    for length in (3, 2, 4, 5):
        if _IS_UNIT(whole[-length:]):
            yield whole[:-length].lower(), whole[-length:]
    if ratio := re.fullmatch(r"(.+?)(?:in)?db(?:per)?([cm]m|in|inch)", whole.lower()):
        yield ratio[1], f"dB/{ratio[2]}"


def is_unit(text: str) -> bool:
    """Whether the text is only a unit, such as ``(MHz)``. A lone letter does not count: it may be a name."""
    return len(key(text)) > 1 and bool(re.fullmatch(f"(?:in)?(?:{_UNIT})", key(text)))


def is_power_level(text: str) -> bool:
    return key(text).endswith(("dbm", "dbw"))


def _unit_for_cells(unit: str, kinds: tuple[str, ...]) -> str | None:
    """Return a header's unit as cells spell it, or None if it is not of one of these kinds."""
    lower = unit.lower()
    if not unit or (lower in ("usd", "eur") and "money" in kinds):
        return ""
    if lower.startswith("db/"):
        return unit if "dB/m" in kinds else None
    if lower in ("pct", "percent"):
        return "%" if "%" in kinds else None
    if lower in ("db", "dbc"):
        return "dB" if "dB" in kinds else None
    if (kind := _PLAIN_UNITS.get(lower)) is not None:
        return unit.removesuffix("2") if kind in kinds else None
    for base, ending in (("Hz", "hz"), ("H", "h"), ("F", "f"), ("Ω", "ohm")):
        if base in kinds and lower.removesuffix("s").endswith(ending):
            power = power_of_ten(unit, base)
            prefixes = {-15: "f", -12: "p", -9: "n", -6: "u", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
            return None if power is None else prefixes[power] + base
    return None


@cache
def _expanded(aliases: str) -> list[str]:
    """Return every name that ``Column.aliases`` stands for."""
    pieces = ([piece.split("|") for piece in alias.split("+")] for alias in aliases.split())
    return ["".join(choice) for options in pieces for choice in product(*options)]


@dataclass(frozen=True)
class Vocabulary:
    """The columns that one kind of table may have, and the lookup from a header to them."""

    columns: Mapping[str, Column]
    overrides: Mapping[str, str] = field(default_factory=dict)
    """The column that each of the user's own headers stands for, by the header's ``key``."""

    @cached_property
    def _names(self) -> dict[str, list[tuple[Column, bool]]]:
        """The columns that each name may mean, each with whether the name is a weak alias of it."""
        names: dict[str, list[tuple[Column, bool]]] = {}
        for column in self.columns.values():
            for name in dict.fromkeys([key(column.name), *_expanded(column.aliases)]):
                names.setdefault(name, []).append((column, False))
            for name in _expanded(column.weak_aliases):
                names.setdefault(name, []).append((column, True))
        return names

    def meanings(self, text: str) -> list[Meaning]:
        """Return what a header may mean. That is usually one column or none, but a bare ``RL`` fits two."""
        if (target := self.override(text)) is not None:
            return self._overridden(text, target)
        return self._own_meanings(text) if len(text) <= 100 else []

    def override(self, text: str) -> str | None:
        """Return the column that ``--column`` assigns to this header, which may be typed without its unit.

        The result is empty if the user asks to ignore the header, and None if the user says nothing of it.
        """
        if not self.overrides:
            return None
        return next((self.overrides[name] for name, _ in _readings(text) if name in self.overrides), None)

    def _own_meanings(self, text: str) -> list[Meaning]:
        for name, unit in _readings(text):
            found = [
                Meaning(column.name, fitted, is_weak)
                for column, is_weak in self._names.get(name, ())
                if (fitted := _unit_for_cells(unit, column.units)) is not None
            ]
            if found:
                return found
        return []

    def _overridden(self, text: str, target: str) -> list[Meaning]:
        if not target:
            return []
        meaning = self.named(target, "--column")
        kinds = self.columns[meaning.column].units
        if "dB" in kinds and is_power_level(text):
            raise TbatchError(f"--column: '{text}' is a power level, and {meaning.column} is relative to the carrier.")
        own_units = (_unit_for_cells(unit, kinds) for _, unit in _readings(text))
        return [Meaning(meaning.column, meaning.unit or next(filter(None, own_units), ""))]

    def named(self, name: str, flag: str) -> Meaning:
        """Return the column that the user names in a flag, or raise TbatchError with a suggestion."""
        found = self._own_meanings(name)
        if len(found) != 1:
            hint = f" Did you mean {close}?" if (close := self.suggestion(name)) else ""
            raise TbatchError(f"{flag}: '{name}' is not a column.{hint} `tbatch template` lists them all.")
        return found[0]

    def suggestion(self, text: str) -> str | None:
        """Return the column that an unknown header was probably meant for, or None."""
        words = [word.lower() for word in _words(text)]
        openings = ("".join(words[:length]) for length in range(min(len(words) - 1, 4), 0, -1))
        for name in (*(name for name, _ in _readings(text)), *openings):
            known = [column for column, is_weak in self._names.get(name, ()) if column.parse and not is_weak]
            if known and len(name) > 1:
                return known[0].name
        # The harmonics' names differ in a digit alone, so a guess must not bring a digit of its own.
        digits = {*text, "0"}
        numeric = {
            name: found[0][0].name
            for name, found in self._names.items()
            if found[0][0].parse and digits.issuperset(re.findall(r"\d", found[0][0].name))
        }
        for name, _ in _readings(text[:100]):
            transposed = [known for known in numeric if len(known) > 3 and sorted(known) == sorted(name)]
            if close := transposed or get_close_matches(name, numeric, n=1, cutoff=0.82):
                return numeric[close[0]]
        return None


def unique_names(names: Iterable[str], suffix: str, taken: Container[str] = ()) -> list[str]:
    """Return the headers, with ``suffix`` added to each until it is neither an earlier one nor among ``taken``."""
    unique: list[str] = []
    for name in names:
        while name in unique or name in taken:
            name += suffix
        unique.append(name)
    return unique
