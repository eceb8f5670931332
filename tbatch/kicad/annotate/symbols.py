"""Edits one symbol's fields for a placement, and says where its drawing or its footprint does not suit the part.

Projects name their fields as they like, so each field is first given a *role*, such as ``mpn`` or ``tolerance``.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from tbatch.bom.lines import tolerance_text
from tbatch.bom.part_numbers import order_mismatch
from tbatch.kicad.annotate.placements import Placement
from tbatch.kicad.project import KICAD_7, KICAD_8, SheetFile, Symbol
from tbatch.kicad.sexpr import Span, fields_of, gap_before, quoted
from tbatch.kicad.values import (
    DISTRIBUTORS,
    OF_OLD_PART,
    UNFITTED,
    is_marked_unfitted,
    is_resistor,
    plain_name,
    plain_value,
    role_of,
    spells,
    values_in,
)
from tbatch.model.part import PartId
from tbatch.model.units import LETTER, LINK, UNIT
from tbatch.parts.library import find_in_library
from tbatch.parts.packages import CHIP_SIZES, footprint_size
from tbatch.parts.spellings import spelled
from tbatch.parts.stock import Stock
from tbatch.verdict.outcome import value_text

_NEVER_WRITTEN = ("Reference", "Value", "Footprint")
_ORDER_ROLES = ("mpn", "supplier_pn", *DISTRIBUTORS)
_SECOND_SOURCE = re.compile(r"alt|sub|second|equiv|replace|house|internal|[2-9]$")
_DESCRIPTIVE = re.compile(r"desc|comment|keywords|spec|title|name|part|val|capacitance|inductance|resistance")
_OTHER_QUANTITY = re.compile(r"esl|parasit|stray|min|max|note")
_KIND_NAMED = {"capacitance": "capacitor", "inductance": "inductor", "resistance": "resistor"}
_ORDER_NUMBER = {"LCSC": re.compile(r"C\d{4,}"), "DigiKey": re.compile(r"\S+-ND")}
# A date and a rating such as C0G-50V are no part numbers.
_LIKE_A_NUMBER = re.compile(r"(?!\d{4}-\d\d-\d\d$|.*\dV$)(?=(?:\D*\d){3})[A-Z\d][A-Z\d.#+_-]{6,40}")
_SIZE = re.compile(r"[LCR]?_?(?:0[1-8]0[1-5]|12(?:06|10)|01005)(?:_\w+)?")


def usual_names(symbols: Iterable[Symbol]) -> dict[str, str]:
    """Return the project's commonest field name for each role, so that its BOM export finds a field that is added."""
    counts = Counter(name for symbol in symbols for name in symbol.fields)
    defaults = {"mpn": "MPN", "supplier_pn": "Supplier Part", **{name: name for name in DISTRIBUTORS}}
    return defaults | {role_of(name): name for name, _ in reversed(counts.most_common())}


def wanted_fields(symbol: Symbol, placement: Placement, names: dict[str, str]) -> dict[str, str]:
    """Return the text that each field must have, by name. A field that is not named stays as it is."""
    part, roles = placement.part, _roles(symbol, placement)
    seller = role_of(placement.supplier) if placement.supplier else _seller_of(placement.supplier_pn)
    seller = seller if seller in DISTRIBUTORS else "supplier_pn"
    known = placement._asdict() | {seller: placement.supplier_pn}
    if part:
        known["tolerance"] = tolerance_text(part)
    # Only the same number proves the same part: a value may have been retyped over the old order fields.
    is_same = bool(placement.mpn) and holds_part(symbol, placement)

    wanted = {} if spells(symbol.text("Value"), part) else {"Value": _value_field(part)}
    for name, role in roles.items():
        old = symbol.text(name).strip()
        if role in ("unfitted", "fitted"):
            if is_marked_unfitted(role, old) != (part is None):
                wanted[name] = ("" if part else "DNP") if role == "unfitted" else ("yes" if part else "no")
        elif role == "simulation":
            wanted[name] = _simulation_field(symbol.text(name), part)
        elif new := known.get(role):
            wanted[name] = symbol.text(name) if old.lstrip("±").casefold() == new.casefold() else new
        elif UNFITTED.fullmatch(old):
            if part:
                wanted[name] = ""
        elif not role:
            wanted[name] = _free_field(name, symbol.text(name), placement)
        elif old not in ("", "~") and (not is_same or (_is_number(old) and _orders_another(old, placement))):
            wanted[name] = ""
    for role in ("mpn", "manufacturer", seller):
        has_field = role in roles.values() or (role == seller and "supplier_pn" in roles.values())
        if known[role] and role in names and not has_field:
            wanted[names[role]] = known[role]
    return wanted


def _value_field(part: PartId | None) -> str:
    if part is None:
        return "DNP"
    # 10R and 4.7k, as schematics have them.
    return value_text(part).replace(" ohm", "R").replace(" ", "").removesuffix("ohm")


def _free_field(name: str, text: str, placement: Placement) -> str:
    """Return the text for a field with no role. A copy of the value follows it, and an outdated description goes."""
    part, plain = placement.part, plain_name(name)
    is_ohms = is_resistor(part) and _DESCRIPTIVE.search(plain) and plain_value(text, in_ohms=True)
    if (plain_value(text) or (is_ohms and not _SIZE.fullmatch(text))) and not _OTHER_QUANTITY.search(plain):
        if part is None or _KIND_NAMED.get(plain, part.kind) != part.kind:
            return ""
        return text if spells(text, part) else _value_field(part)
    return "" if _DESCRIPTIVE.search(plain) and _describes_another(text, placement) else text


def _simulation_field(text: str, part: PartId | None) -> str:
    """Return a simulation model such as ``l=10n`` with the part's value, or empty text if it cannot take that."""
    found = re.search(r'(?i)(?:^|\b([lcr])="?)([\d.][\w.+-]*)', text)
    if not found or spells(found[2], part):
        return text
    if part is None or part.kind == LINK or (found[1] or LETTER[part.kind]).upper() != LETTER[part.kind]:
        return ""
    # To SPICE, 1M is a milliohm.
    value = f"{part.value:.9g}" if is_resistor(part) else _value_field(part).removesuffix(UNIT[part.kind])
    return text[: found.start(2)] + value + text[found.end(2) :]


def holds_part(symbol: Symbol, placement: Placement) -> bool:
    """Whether a symbol already has the placement's value, and its maker's number or likewise none."""
    texts = (symbol.text(name) for name, role in _roles(symbol, placement).items() if role == "mpn")
    numbers = {text.strip().casefold() for text in texts} or {""}
    return spells(symbol.text("Value"), placement.part) and numbers == {placement.mpn.casefold()}


def _roles(symbol: Symbol, placement: Placement) -> dict[str, str]:
    """Return each field's role, by name. One whose name says nothing, such as Field4, is known by what it holds."""
    roles = {name: role_of(name) for name in symbol.fields if name not in _NEVER_WRITTEN}
    numbers = {symbol.text(name).strip().upper(): role for name, role in roles.items() if role in _ORDER_ROLES}
    numbers[placement.mpn.upper()] = "mpn"
    for name, role in roles.items():
        text = symbol.text(name).strip()
        if role in ("", OF_OLD_PART) and text not in ("", "~") and not UNFITTED.fullmatch(text):
            held = numbers.get(text.upper()) or _role_of_number(text)
            if held:
                roles[name] = OF_OLD_PART if _SECOND_SOURCE.search(plain_name(name)) and role else held
    return roles


def _role_of_number(text: str) -> str:
    """Return the role that a field's text alone shows, or empty text."""
    if len(text) > 200 or len(text.split()) > 1 or _SIZE.fullmatch(text):
        return ""
    if seller := _seller_of(text.upper()):
        return seller
    if find_in_library(text) is not None:
        return "mpn"
    if (said := spelled(text)) and said.stem:
        # A distributor's number, or a link, holds the maker's somewhere after its start.
        return "mpn" if text.upper().replace("-", "").startswith(said.stem) else OF_OLD_PART
    return ""


def _is_number(text: str) -> bool:
    return bool(_role_of_number(text) or (_LIKE_A_NUMBER.fullmatch(text) and not _SIZE.fullmatch(text)))


def _orders_another(number: str, placement: Placement) -> bool:
    """Whether the library, or the number's own spelling, shows that it brings another part than the placement's."""
    part = placement.part
    return part is None or order_mismatch(number, placement.mpn, part, Stock()) is not None


def _describes_another(text: str, placement: Placement) -> bool:
    """Whether free text spells only other values than the placement's, or holds another part's number."""
    values = values_in(text, in_ohms=is_resistor(placement.part) and not _SIZE.fullmatch(text))
    if values and not any(value.is_that_of(placement.part) for value in values):
        return True
    return any(_role_of_number(word) and _orders_another(word, placement) for word in _words(text))


def _words(text: str) -> list[str]:
    return re.findall(r"[^\s,;()]+", text[:1000])


def unplaced_numbers(symbol: Symbol, placement: Placement) -> list[str]:
    """Return the names of the fields that tbatch would leave alone, though they may hold a part number."""
    names = []
    for name, role in _roles(symbol, placement).items():
        text = "" if role else _free_field(name, symbol.text(name), placement).strip()
        if _is_number(text) or any(_role_of_number(word) and _orders_another(word, placement) for word in _words(text)):
            names.append(name)
    return names


def unchecked_numbers(symbol: Symbol, placement: Placement) -> list[str]:
    """Return the names of the fields that keep an order number which tbatch cannot tie to the placement's part."""
    wanted, names = wanted_fields(symbol, placement, {}), []
    for name, role in _roles(symbol, placement).items():
        text = wanted.get(name, symbol.text(name)).strip()
        is_tied = text == placement.supplier_pn or (placement.mpn and placement.mpn.upper() in text.upper())
        if role in ("", OF_OLD_PART, *_ORDER_ROLES) and _is_number(text) and not is_tied:
            names.append(name)
    return names


def leftovers(symbol: Symbol, placement: Placement) -> Iterator[str]:
    """Yield what could still order another part once the fields are written, as the rest of a sentence."""
    name = symbol.library_name
    is_numbered = _is_number(name) and name.upper() != placement.mpn.upper()
    # Updating a symbol from its library brings the library's fields back, and BOM scripts read them for a blank field.
    defaults = fields_of(symbol.drawing) if symbol.drawing else {}
    own = ("", "~", placement.mpn.upper(), placement.supplier_pn.upper())
    numbers = [each.text for field, each in defaults.items() if role_of(field) in _ORDER_ROLES]
    has_numbers = any(number.strip().upper() not in own for number in numbers)
    is_own = bool(placement.mpn) and placement.mpn.upper() in (each.upper() for each in (name, *numbers))
    if not is_own and (is_numbered or has_numbers or _describes_another(name, placement)):
        yield (
            f"uses the library symbol {name[:60]}, which stands for another part. Change it to a plain one, such as "
            "Device:C or Device:L."
        )
    if symbol.has_variant:
        yield "has fields or marks of its own in a design variant, which tbatch has not verified. Clear them in KiCad."


def _seller_of(number: str) -> str:
    return next((seller for seller, pattern in _ORDER_NUMBER.items() if pattern.fullmatch(number)), "")


_DRAWN_AS = {"L": "an inductor", "C": "a capacitor", "R": "a resistor"}


def symbol_edits(symbol: Symbol, placement: Placement, names: dict[str, str]) -> Iterator[tuple[Span, str]]:
    """Yield each edit to the symbol's text, with its description. ``names`` is from ``usual_names``."""
    added = 0
    for name, text in wanted_fields(symbol, placement, names).items():
        if (old := symbol.fields.get(name)) is None:
            added += 1
            yield _new_field(symbol, name, text, added), f"{name} '{text}' (new)"
        elif old.text != text:
            yield old._replace(text=quoted(text)), f"{name} '{old.text[:60]}' -> '{text}'"
    flags = {"dnp": ("no", "no"), "in_bom": ("yes", "yes")} if placement.part else {"dnp": ("no", "yes")}
    if symbol.sheet.version < KICAD_7:  # it has no do-not-populate mark, so an empty footprint is kept off the BOM
        flags = {"in_bom": ("yes", "yes" if placement.part else "no")}
    elif placement.part and symbol.is_marked:  # otherwise someone may mean to place it by hand
        flags["in_pos_files"] = ("yes", "yes")
    for name, (default, wanted) in flags.items():
        flag = symbol.node.first(name)
        if (old_word := (flag.word(1) or "yes") if flag else default) != wanted:
            text, after = f"({name} {wanted})", (symbol.node.first("on_board") or symbol.node.children[0]).end
            edit = Span(flag.start, flag.end, text) if flag else Span(after, after, f" {text}")
            yield edit, f"{name} {old_word} -> {wanted}"


def listing_edits(symbol: Symbol, placement: Placement) -> Iterator[tuple[SheetFile, Span]]:
    """Yield the edits to KiCad 6's list of symbols, whose values outrank the symbols' own."""
    wanted = wanted_fields(symbol, placement, {}).get("Value", symbol.text("Value"))
    for sheet, listing in symbol.listings:
        for value in listing.every("value"):
            if len(value.atoms) > 1 and value.word(1) != wanted:
                yield sheet, value.atoms[1]._replace(text=quoted(wanted))


def _new_field(symbol: Symbol, name: str, text: str, count: int) -> Span:
    """Return the edit that adds a symbol's ``count``-th new field, hidden, as that version of KiCad would save it."""
    last, at = (symbol.node.every("property") or symbol.node.children)[-1], symbol.node.first("at")
    x, y = (at.word(1), at.word(2)) if at else ("", "")
    if not re.fullmatch(r"-?[0-9.]+ -?[0-9.]+", f"{x} {y}"):
        x = y = "0"
    opening = f"(property {quoted(name)} {quoted(text)}"
    if symbol.sheet.version < KICAD_7:  # it numbers the fields, and its own are 0 to 3
        numbers = [each.setting("id") for each in symbol.node.every("property")]
        opening += f" (id {max([3, *(int(each) for each in numbers if re.fullmatch('[0-9]{1,9}', each))]) + count})"
    if symbol.sheet.version < KICAD_8:
        lines = [f"{opening} (at {x} {y} 0)", "  (effects (font (size 1.27 1.27)) hide)", ")"]
    else:
        effects = ["(effects", "\t(font", "\t\t(size 1.27 1.27)", "\t)", "\t(hide yes)", ")"]
        lines = [opening, *(f"\t{line}" for line in (f"(at {x} {y} 0)", *effects)), ")"]
    gap = gap_before(symbol.sheet.text, last)
    return Span(last.end, last.end, "".join(gap + line for line in lines))


def misfits(symbol: Symbol, part: PartId) -> Iterator[str]:
    """Yield each way in which the symbol does not suit the part, as the rest of a sentence that names the symbol."""
    drawn = _DRAWN_AS.get(symbol.drawn_letter)
    if part.kind != LINK and drawn and not drawn.endswith(part.kind):
        yield f"is drawn as {drawn}, but its part is {_DRAWN_AS[LETTER[part.kind]]}. Change the symbol."
    size = footprint_size(symbol.text("Footprint"))
    if size and part.package in CHIP_SIZES and size != part.package:
        yield f"has a footprint of size {size}, but its part is {part.package}. Change it, or the spec's package."
    if symbol.node.setting("on_board") == "no":
        yield "is excluded from the board, but the design needs it. Change that in KiCad."
    if symbol.node.setting("in_pos_files") == "no" and not symbol.is_marked:
        yield "is excluded from the position files, so it would not be placed. Change that in KiCad."
    if symbol.sheet.is_in_unfitted_area(symbol.node):
        yield "is in a rule area that is marked do-not-populate or excluded. Change that in KiCad."
    if symbol.is_sheet_unfitted:
        yield "is on a sheet that is marked do-not-populate or excluded. Change that in KiCad."
