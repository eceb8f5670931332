"""Checks a typed part number: whether the cell holds exactly one, and whether it is that of its line's part."""

import math
import re
from functools import cache
from typing import NamedTuple

from tbatch.model.part import PartId
from tbatch.model.units import KINDS, LINK, UNIT, quantity
from tbatch.parts.datasheets import CatalogPart
from tbatch.parts.library import LINKS, find_in_library, library
from tbatch.parts.spellings import Spelled, renumbered, spelled
from tbatch.parts.stock import Stock
from tbatch.reader.numbers import clean
from tbatch.reader.tables.grid import Cell, NotANumber, as_text, is_broken

WRONG_PART, NO_NUMBER = "mpn_wrong_part", "not_a_part_number"
LCSC_NUMBER = r"C\d+"

_PLACEHOLDER = (
    r"(?i)\W*(?:t\.?b\.?[acd]|n[/.]?a|n/?[cs]|none|null|nil|todo|unknown|pending|open|any|generic|same|ditto|various"
    r"|dn[pfi]|eol|oos|nrnd|obsolete|unavailable|x+|0+|待定|无|)\W*"
)
_REMARK = (
    r"(?i:\b(?:tb[acd]|or|and|oder|ou|alt)\b(?!-))|[?*=]|^\W|\s\(|\s[a-z]{3}|\b[a-z]{3,}\s|^\D+\s\D+$|[^\x00-\x7f]"
)


class Fault(NamedTuple):
    """Why a number must not be ordered."""

    reason: str
    words: str
    """The rest of a sentence that opens with the number."""


def tidied(cell: Cell) -> str:
    """Return a cell's text as it goes to a supplier: plain spaces and dashes, and a capital C in LCSC's numbers."""
    text = clean(as_text(cell))
    return text.upper() if re.fullmatch(LCSC_NUMBER, text.upper()) else text


def unusable(cell: Cell) -> Fault | None:
    """Return why a filled cell is not one part number, or None if it may be one."""
    text = tidied(cell)
    numbers = [word for word in re.split(r"[\s,;/|&]+", text) if len(word) >= 5 and re.search(r"\d", word)]
    if len(numbers) > 1:
        return Fault(NO_NUMBER, "holds more than one number")
    if is_broken(cell) or isinstance(cell, NotANumber) or re.fullmatch(_PLACEHOLDER, text) or re.search(_REMARK, text):
        return Fault(NO_NUMBER, "is not one part number")
    if text.endswith("#"):
        return Fault(NO_NUMBER, "has # in place of the letter for its reel")
    return None


def _facts(entry: CatalogPart) -> Spelled:
    return Spelled(entry.kind, entry.value, entry.package)


def said_by(mpn: str, stock: Stock) -> Spelled | None:
    """Return the part that a number stands for: by the catalog or the library, or else by its maker's rule."""
    item = stock.find(mpn)
    return spelled(mpn) if item is None else _facts(stock.entry(item))


def mismatch(said: Spelled | None, part: PartId) -> Fault | None:
    """Return the fault if a number's part differs from the line's in kind, value or size."""
    if said is None:
        return None
    is_same_size = said.package == part.package or not (said.package and part.package)
    if said.kind == part.kind and math.isclose(said.value, part.value, rel_tol=1e-6) and is_same_size:
        return None
    own = Spelled(part.kind, part.value, part.package)
    return Fault(WRONG_PART, f"is a number for {_named(said)}, not for {_named(own)}")


def _named(said: Spelled) -> str:
    words = [said.package, said.kind]
    if said.kind in KINDS:
        words.insert(0, quantity(said.value, UNIT[said.kind]))
    elif said.kind == LINK:
        words.insert(0, "0 Ω")
    return " ".join(filter(None, words))


@cache
def _shipped_order_numbers() -> dict[str, CatalogPart]:
    return {part.entry.supplier_pn: part.entry for part in library() if part.entry.supplier_pn}


def _ordered_by(number: str, stock: Stock) -> list[CatalogPart]:
    """Return the parts that the catalog, or else the library, lists under a supplier's order number."""
    listed = [entry for entry in stock.catalog if entry.supplier_pn and entry.supplier_pn.upper() == number.upper()]
    if not listed and number in _shipped_order_numbers():
        return [_shipped_order_numbers()[number]]
    return listed


def names_part(number: str, mpn: str, stock: Stock) -> bool:
    """Whether an order number is known to bring this mpn, because it is listed with the mpn or contains it."""
    is_listed = any(is_same_number(entry.mpn, mpn) for entry in _ordered_by(number, stock))
    return is_listed or (spelled(mpn) is not None and renumbered(mpn) in renumbered(number))


def order_mismatch(number: str, mpn: str, part: PartId, stock: Stock) -> Fault | None:
    """Return why a supplier's order number would bring another part than ``mpn``.

    Most order numbers say nothing of their part, and so pass.
    """
    if listed := _ordered_by(number, stock):
        if any(is_same_number(entry.mpn, mpn) for entry in listed):
            return None
        other = Fault(WRONG_PART, f"orders {listed[0].mpn}, not {mpn}") if mpn else None
        return mismatch(_facts(listed[0]), part) or other
    links = (Spelled(LINK, 0.0, package) for package, (_, order_number) in LINKS.items() if order_number == number)
    said, own = next(links, None) or spelled(renumbered(number)), spelled(renumbered(mpn))
    if fault := mismatch(said, part):
        return fault
    if said and own and said.stem and own.stem and not (said.stem in own.stem or own.stem in said.stem):
        return Fault(WRONG_PART, f"orders {said.stem}…, not {mpn}")
    return None


def is_same_number(one: str, other: str) -> bool:
    """Whether two numbers name one part. Case, a library part's reel letter and Johanson's renumbering do not count."""
    index = find_in_library(one)
    return renumbered(one) == renumbered(other) or (index is not None and index == find_in_library(other))
