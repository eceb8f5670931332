"""Reads the free text of a symbol or a footprint: a value such as ``10uF/10V`` or ``4n7``, and what a field is for."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from tbatch.model.part import PartId
from tbatch.model.termination import SYSTEM_OHM
from tbatch.model.units import LC_KINDS, LINK, UNIT
from tbatch.parts.spellings import spelled
from tbatch.reader.numbers import clean

GROUND = re.compile(r"(?i).*(?:gnd|ground|vss|earth).*|0V?")
UNFITTED = re.compile(
    r"(?i)d\.?n\.?[pfim]\.?|do not (?:populate|place|fit|install|mount)|not? ?(?:fit(?:ted)?|pop(?:ulated)?|mounted)"
)
_UNDECIDED = re.compile(
    r"(?i)\W*(?:t\.?b\.?[acd]|todo|tun(?:e|ing)|match(?:ing)?|val(?:ue)?|x+|[?x]+ ?[pn][HF]"
    r"|(?:[LCRZ]|cap(?:acitor)?|ind(?:uctor)?)(?:_small|_us)*|)\W*"
)
_OPEN = re.compile(r"(?i)open|none|n[./]?[acfmpu]\.?")
"""These mean an empty footprint only in the Value field. Elsewhere NP may be non-polarised, and nF a unit."""
_LINK = re.compile(r"(?i)0(?:[.,]0+)? ?(?:R0*|E|Ω|ohms?)?|R0|short|jumper|link")
_RATING = re.compile(r"(?i)(?<![a-z\d.,])(?:\d*\.?\d+ ?(?:V|m?A|%)|0[1-8]0[1-5]|C0G|NP0)(?![a-z\d])")
_TOLERANCE = re.compile(r"(?i)(?:±|\+ ?/? ?-) ?[\d.,]+ ?(?:%|[pn][HF]?)")
# Two digits at most follow a prefix that stands for the point, so that the diode 1N4148 is no value.
_VALUE = re.compile(
    r"(?i)(?<![a-z\d.])(?<!\d,)(?:\d+[pnu]\d\d?[HF]?|\d*[.,]?\d+ ?(?:[pnu][HF]?|m[HF])|\d*\.?\d+e-\d+ ?[HF])(?![a-z\d])"
)
_MOST_CHARACTERS = 300
_POWERS_OF_TEN = {"p": -12, "n": -9, "u": -6, "m": -3, "": 0, "R": 0, "r": 0, "E": 0, "k": 3, "K": 3, "M": 6}
_RESISTANCE = re.compile(r"(?<![\w.,])(?:\d+[RrKkM]\d\d?|\d*[.,]?\d+ ?(?:[RrEKkM]|[KkMm]?(?i:Ω|ohms?)))(?!\w)")

_MAKER = "(?:manufactur(?:er?|ers|ing)|manuf|manu|manf|mfr|mfgr?|mfn?|maker)"
_SELLER = "(?:supplier|distributor|dist|vendor)"
_NUMBER = "(?:(?:part|order|ordering|stock|p)?(?:number|num|no|nr|code|id)|part|pn|sku|ref)"
DISTRIBUTORS = {
    "LCSC": "lcsc|jlc(?:pcb)?",
    "DigiKey": "digikey|dk",
    "Mouser": "mouser",
    "Farnell": "farnell|newark|element14",
    **{name: name.lower() for name in ("Arrow", "Avnet", "TME", "RS", "Reichelt")},
}
OF_OLD_PART = "other"
_ROLES = {
    "mpn": f"(?:{_MAKER}{_NUMBER}|mpn|mp|part(?:number|num|no)|pn)1?",
    "manufacturer": f"(?:{_MAKER}(?:name)?|brand)1?",
    "supplier": f"{_SELLER}(?:name)?1?",
    "supplier_pn": f"(?:{_SELLER}1?{_NUMBER}|spn|sku|order(?:ing)?(?:code|number|no))1?",
    **{name: f"(?:{spellings})+{_NUMBER}?" for name, spellings in DISTRIBUTORS.items()},
    "tolerance": "tol(?:erance)?",
    "simulation": "simparams|spicemodel",
    "unfitted": "dn[pfi]|donot(?:populate|place|fit)|nofit|nopop|kicostdnp",
    "fitted": "populated?|fit(?:ted)?",
    # Second sources, house numbers, links and prices: the BOM has nothing to put there.
    OF_OLD_PART: rf"datasheet|[dhi]pn|prod(?:uct)?id|.*(?:mpn|spn|part(?:number|no)|price|purchase|octopart).*"
    r"|(?:alt|sub|house|internal)"
    rf"\w*{_NUMBER}\d?|(?:alt\w*)?(?:{_MAKER}|{_SELLER}|{'|'.join(DISTRIBUTORS.values())})\d?"
    rf"(?:{_NUMBER}|name|link|url|stock)?\d?",
}


class Value(NamedTuple):
    unit: str
    """H, F or ohm. Empty where the text has only a prefix, as in ``100n``."""
    size: float
    """The value in that unit."""

    def is_that_of(self, part: PartId | None) -> bool:
        if part is None or self.unit not in ("", UNIT[part.kind]):
            return False
        return math.isclose(self.size, part.value, rel_tol=1e-6)


def local_name(net: str) -> str:
    """Return a net's name without the path of its sheet: ``GND`` for ``/radio/GND``."""
    return net.rpartition("/")[2]


def is_ground(net: str) -> bool:
    """Whether a board's net is named as a ground."""
    return bool(GROUND.fullmatch(local_name(net)))


def farads(unit: str, size: float) -> float:
    """Put inductors and capacitors on one scale: L counts as the C with which it makes a 50 Ω line, L / 50²."""
    return size / SYSTEM_OHM**2 if unit == "H" else size


def _tidied(text: str) -> str:
    return clean(text[:_MOST_CHARACTERS])


def _value(word: str, *, in_ohms: bool) -> Value | None:
    """Read a number with an SI prefix, which may stand for the point, as in ``4n7``."""
    if in_ohms:
        unit, found = "ohm", re.fullmatch(r"(\d*[.,]?\d+) ?([RrEkKMm]?)(\d*) ?(?i:Ω|ohms?)?", word)
    else:
        unit = word[-1].upper() if word[-1] in "HhFf" else ""
        found = re.fullmatch(r"([\d.,]+(?:e-\d+)?) ?([pnum]?)(\d*)[hf]?", word.lower())
    if not found or re.fullmatch(r"[1-9]\d{0,2},\d{3}", found[1]):  # that comma may group thousands
        return None
    digits, prefix, decimals = found.groups()
    number = f"{digits}.{decimals}" if decimals and digits.isdigit() else digits.replace(",", ".")
    return Value(unit, float(f"{float(number) * 10.0 ** _POWERS_OF_TEN[prefix]:.12g}"))


def is_resistor(part: PartId | None) -> bool:
    return part is not None and part.kind == "resistor"


def plain_value(text: str, *, in_ohms: bool = False) -> Value | None:
    """Return the value of a text that is one value and nothing else. Only a resistance may be a bare number."""
    word = _tidied(text)
    return _value(word, in_ohms=in_ohms) if in_ohms or _VALUE.fullmatch(word) else None


def values_in(text: str, *, in_ohms: bool = False) -> list[Value]:
    """Return each inductance and capacitance that a text spells, or else the one that its part number does.

    With ``in_ohms`` it is each resistance instead: beside an inductor or a capacitor, ohms are only its loss.
    """
    text = _TOLERANCE.sub(" ", _tidied(text))
    if words := (_RESISTANCE if in_ohms else _VALUE).findall(text):
        values = [value for word in words if (value := _value(word, in_ohms=in_ohms))]
        return values if len(values) == len(words) else []
    if (said := spelled(text)) and said.kind in (("resistor",) if in_ohms else LC_KINDS):
        return [Value(UNIT[said.kind], said.value)]
    return [bare] if in_ohms and (bare := plain_value(_without_ratings(text), in_ohms=True)) else []


def spells(text: str, part: PartId | None) -> bool:
    """Whether a text is this part's value and nothing else. None is a footprint that stays empty."""
    if part is None:
        return bool(UNFITTED.fullmatch(_tidied(text)))
    if part.kind == LINK:
        return bool(_LINK.fullmatch(_tidied(text)))
    return (value := plain_value(text, in_ohms=is_resistor(part))) is not None and value.is_that_of(part)


def _without_ratings(text: str) -> str:
    return _RATING.sub("", _TOLERANCE.sub("", _tidied(text))).strip(" /,;_()[]")


def is_undecided(text: str) -> bool:
    """Whether a Value field waits to be filled in: ``TBD``, ``~``, ``L_Small``."""
    word = _without_ratings(text)
    is_variable = "${" in word
    return bool(_UNDECIDED.fullmatch(word)) and not is_variable


def is_open(text: str) -> bool:
    """Whether a Value field says that nothing is fitted."""
    word = _without_ratings(text)
    return bool(UNFITTED.fullmatch(word) or _OPEN.fullmatch(word))


def is_link(text: str) -> bool:
    """Whether a Value field says 0 Ω."""
    word = _without_ratings(text)
    return bool(_LINK.fullmatch(word)) or ((said := spelled(word)) is not None and said.kind == LINK)


def is_placeholder(text: str) -> bool:
    """Whether a Value field is undecided, or has an open or a link, as a matching network does before it is tuned."""
    return is_link(text) or is_open(text) or is_undecided(text)


def plain_name(name: str) -> str:
    """Return a field's name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", name[:100].lower().replace("#", "no"))


@lru_cache(maxsize=1024)
def role_of(name: str) -> str:
    """Return what a field is for, such as ``mpn`` or ``tolerance``, from whatever name the project gives it."""
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, plain_name(name))), "")


def is_marked_unfitted(role: str, text: str) -> bool:
    """Whether a field with this role says that its part is not fitted."""
    is_no = text.lower() in ("no", "n", "false", "0")
    if role == "unfitted":
        return bool(text) and not is_no
    return (is_no and role == "fitted") or bool(UNFITTED.fullmatch(text))


class Fitted(NamedTuple):
    """What a symbol or a footprint says is on the board."""

    unit: str
    """H, F or ohm. Empty where the text does not say."""
    size: float | None
    """The value in that unit. 0 is a link, and None is a value that cannot be read, such as ``TBD``."""
    is_empty: bool
    mpn: str


def fitted(fields: dict[str, str], unit: str, *, is_marked: bool) -> Fitted:
    """Read a part's fields. ``unit`` is its designator's, and ``is_marked`` is KiCad's do-not-populate flag."""
    text = fields.get("Value", "")
    numbers = (each.strip() for name, each in fields.items() if role_of(name) == "mpn")
    mpn = next((each for each in numbers if re.search(r"\d", each)), "")
    if not mpn and (said := spelled(text)) and said.stem and len(text.split()) == 1:
        mpn = text
    words = re.split(r"[\s/,;_()\[\]]+", text)
    is_empty = is_marked or is_open(text) or any(UNFITTED.fullmatch(word) or word == "NC" for word in words)
    is_empty |= any(is_marked_unfitted(role_of(name), each.strip()) for name, each in fields.items() if each != "~")
    if is_link(text):
        return Fitted(unit, 0.0, is_empty, mpn)
    copies = [each for name, each in fields.items() if plain_name(name) in ("capacitance", "inductance", "val")]
    values = [value for each in (text, *copies, mpn) for value in values_in(each)]
    if not values and unit == "ohm":
        values = values_in(re.sub(r"[_/()]", " ", UNFITTED.sub("", text)), in_ohms=True)
    if values:
        return Fitted(values[0].unit or unit, values[0].size, is_empty, mpn)
    return Fitted(unit, None, is_empty, mpn)
