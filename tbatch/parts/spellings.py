"""Decodes a part number by the common makers' numbering rules.

What a rule says can refuse an order or a catalog's row. So each matches enough of a number to be sure of its maker,
and a number that only resembles one is not decoded at all.
"""

import re
from functools import cache, lru_cache
from typing import NamedTuple

from tbatch.model.units import LINK, Amount
from tbatch.parts.packages import SIZE_CODES

RESISTOR = "resistor"


class Spelled(NamedTuple):
    """What a part number says of its part."""

    kind: str
    value: float
    """The value in H, F or Ω. It is 0 for a link."""
    package: str = ""
    """The imperial size; empty where the number does not say."""
    stem: str = ""
    """The number as far as its value and the letter after it, which distributors do not abridge.

    It is empty for a house number, which follows no maker's rule.
    """
    tolerance: Amount | None = None
    manufacturer: str = ""
    """Empty where several makers number their parts alike."""
    rated_voltage: float | None = None


_NH = r"(?P<value>\dN\d|\d\dN|N\d\d|R\d\d|\dR\d)(?!\d)"
_PF = r"(?P<value>\dR\d|R\d\d|\d{3})(?!\d)"
_INCH = r"(?P<inch>0201|0402|0603|0805|1206)"
_METRIC = r"(?P<metric>0402|0603|1005|1608|2012)"
_RULES = {
    "inductor": (
        ("Murata", rf"LQ[WPG](?P<murata>\d[\dBU])[A-Z]{{2}}{_NH}"),
        ("TDK", rf"(?:MLG|MLK|MHQ) ?{_METRIC}[A-Z]? ?{_NH}"),
        ("Sunlord", rf"(?:SDCL|MWSD|SDWL) ?{_METRIC}[A-Z]? ?{_NH}"),
        ("Taiyo Yuden", rf"HKQ? ?{_METRIC}[A-Z]? ?{_NH}"),
        ("Abracon", rf"AI[SM]C-Q?{_INCH}[A-Z]{{0,2}}-(?P<value>\dN\d|\d\dN|R\d{{2,4}}|\dR\d)(?!\d)"),
        # Other makers' numbers begin as Coilcraft's do, but have no X after the value.
        ("Coilcraft", rf"{_INCH}(?:CS|CT|DC|DS|HP|HPH|HQ|PA)-?{_NH}(?=X(?P<letter>[A-Z]))"),
        ("", rf"{_INCH}(?:CS|CT|DC|DS|HP|HPH|HQ|PA)-(?P<value>\dN\d|\d\dN)$"),
        ("Johanson", rf"L-(?P<johanson>05|07|14)[BCW]{_NH}"),
        ("Johanson", rf"LR[CW]{_INCH}[BCW](?P<letter>[A-Z]){_NH}(?=G[GV])"),
    ),
    "capacitor": (
        ("Murata", rf"G(?:RM|JM|QM|CM|RT|CQ)(?P<murata>\d\d)[0-9A-Z]{{3}}(?P<volts>\d[A-Z]|[A-Z][0-9A-Z]){_PF}"),
        ("Samsung", rf"CL(?P<samsung>02|03|05|10|21)[ABC]{_PF}(?=[A-Z]{{2}}[0-9A-Z])"),
        ("TDK", rf"C{_METRIC}(?:C0G|NP0|X[5-8][RS])(?P<volts>[0-2][A-HJVW]){_PF}"),
        ("KEMET", rf"C{_INCH}C{_PF}(?=[A-Z]\d[A-Z])"),
        ("KEMET", rf"CBR(?P<kemet>02|04|06|08)C{_PF}(?=[A-Z])"),
        ("Yageo", rf"C[CQ]{_INCH}(?P<letter>[A-Z])[A-Z](?:NP[O0]|X[57]R)[0-9A-Z]B[A-Z]{_PF}"),
        ("Johanson", rf"(?P<volts>\d{{3}})R(?P<johanson>05|07|14|15)[SLN]{_PF}(?=[A-Z])"),
        ("Johanson", rf"Q[SL]C(?P<johanson>[DFP])(?P<volts>\d{{3}})Q{_PF}(?=[A-Z])"),
        ("Taiyo Yuden", rf"[A-Z][MV]K(?P<taiyo>042|063|105|107) ?(?:C[GHJK]|B[J7]){_PF}(?=[A-Z])"),
        ("Kyocera AVX", rf"{_INCH}[1-7YZ][AJU]{_PF}(?=[A-Z]{{2}})"),
        ("", rf"{_INCH}(?:CG|HQ|N|B){_PF}(?=[A-Z](?P<volts>\d{{3}}))"),  # Fenghua, Walsin and others
    ),
    LINK: (
        ("Yageo", rf"RC(?:{_INCH}|(?P<yageo>0100))[FJ]R-\d\d0R(?!\d)"),
        ("Vishay", rf"CRCW{_INCH}0000Z"),
        ("Panasonic", r"ERJ-?\d[A-Z]{2,3}0R00"),
        ("", rf"{_INCH}W[A-Z]{{2}}0000T"),
    ),
    RESISTOR: (
        ("Yageo", rf"RC(?:{_INCH}|(?P<yageo>0100))(?P<letter>[FJ])R-\d\d(?P<value>\d+[RKM]\d*)"),
        (
            "Panasonic",
            r"ERJ-?(?P<panasonic>1G|[236])[A-Z]{1,3}(?P<letter>[FJ])(?P<value>[1-9]\d{2,3}|\d\d?R\d\d?)(?!\d)",
        ),
        ("", rf"{_INCH}W[A-Z](?P<letter>F)(?P<value>[1-9]\d\d[\dJK]T)"),  # Uniroyal
        ("Vishay", rf"CRCW{_INCH}(?P<value>[1-9]\d*[RKM]\d*)"),
    ),
}
"""By kind of part, each maker with a pattern for its numbers.

The group ``value`` is the value's code, and ``volts`` the rated voltage's. ``letter`` is the tolerance, which otherwise
follows the match. A group with a name from SIZE_CODES is the size.
"""
_SHARES = {"F": 0.01, "G": 0.02, "H": 0.03, "J": 0.05, "K": 0.1, "M": 0.2, "N": 0.3}
_STEPS = {
    "inductor": {"W": 0.05e-9, "B": 0.1e-9, "C": 0.2e-9, "S": 0.3e-9, "D": 0.5e-9},
    "capacitor": {"A": 0.05e-12, "W": 0.05e-12, "B": 0.1e-12, "C": 0.25e-12, "D": 0.5e-12},
}
_VOLTS = {
    "0G": 4.0, "0J": 6.3, "1A": 10.0, "1C": 16.0, "1E": 25.0, "1V": 35.0, "1H": 50.0, "2A": 100.0, "2D": 200.0,
    "2E": 250.0,
}  # fmt: skip
_HOUSE_VALUE = re.compile(r"(?<![A-Z\d.,])(\d+(?:[.,]\d+)?) ?([PNU])(\d*)([HF])(?![A-Z\d])", re.IGNORECASE)
_OLD_JOHANSON_C = re.compile(r"(?<![A-Z\d])(\d{3})R(05L|07S|14S)(\w{3}[A-Z])V4T")
_OLD_JOHANSON_L = re.compile(r"(?<![A-Z\d])L-?(05B|07C)(\w{3})([A-Z])V[46]T")
_NEW_JOHANSON = {"05L": "QLCD", "07S": "QSCF", "14S": "QSCP", "05B": "LRC0201B", "07C": "LRC0402C"}
_POWERS_OF_TEN = {"P": -12, "N": -9, "U": -6}


@cache
def _compiled_rules() -> list[tuple[str, str, re.Pattern[str]]]:
    return [
        (kind, maker, re.compile(rf"(?<![A-Z\d]){pattern}(?P<after>[A-Z]?)"))
        for kind, rules in _RULES.items()
        for maker, pattern in rules
    ]


@lru_cache(maxsize=4096)
def spelled(number: str) -> Spelled | None:
    """Decode a maker's number, alone or within a distributor's (``490-LQW15AN4N7G80DCT-ND``); None if no rule fits."""
    text = number.upper()
    for kind, maker, pattern in _compiled_rules():
        if found := pattern.search(text):
            codes = found.groupdict("")
            value = _value(kind, codes["value"]) if "value" in codes else 0.0
            package = "".join(SIZE_CODES[name].get(code, "") for name, code in codes.items() if name in SIZE_CODES)
            tolerance = _tolerance(kind, maker, value, codes.get("letter", codes["after"]))
            stem = re.sub("[ -]", "", found[0])
            return Spelled(kind, value, package, stem, tolerance, maker, _volts(codes.get("volts", "")))
    return _house_number(number)


def renumbered(text: str) -> str:
    """Return text in upper case, with Johanson's old numbers as its new: 500R07S100JV4T is QSCF500Q100J1GV001T."""
    text = text.upper()
    if "V4T" not in text and "V6T" not in text:
        return text
    text = _OLD_JOHANSON_C.sub(lambda old: f"{_NEW_JOHANSON[old[2]]}{old[1]}Q{old[3]}1GV001T", text)
    return _OLD_JOHANSON_L.sub(lambda old: f"{_NEW_JOHANSON[old[1]]}{old[3]}{old[2]}GV001T", text)


def _house_number(number: str) -> Spelled | None:
    """Read the value that a team's own number states outright, as ``PN-7.5nH`` and ``CAP_1p2F`` do."""
    values = _HOUSE_VALUE.findall(number)
    if len(values) != 1:
        return None
    digits, prefix, decimals, unit = values[0]
    if prefix == "N" and unit == "F":  # to an inductor's maker, 10NF is 10 nH ±1 %
        return None
    if decimals and digits.isdigit():
        digits = f"{digits}.{decimals}"
    value = float(f"{digits.replace(',', '.')}e{_POWERS_OF_TEN[prefix.upper()]}")
    return Spelled("inductor" if unit.upper() == "H" else "capacitor", value)


def _value(kind: str, code: str) -> float:
    """Return the H, F or Ω that a code such as ``4N7``, ``R022``, ``1R5`` or ``101`` stands for."""
    if kind == RESISTOR and (coded := re.fullmatch(r"(\d+)(\d|[JK](?=T))T?", code)):  # digits, and a power of ten
        return float(f"{coded[1]}e{ {'J': -1, 'K': -2}.get(coded[2], coded[2]) }")
    if kind == RESISTOR:
        return float(f"{re.sub('[RKM]', '.', code)}e{6 if 'M' in code else 3 if 'K' in code else 0}")
    if kind == "inductor":
        return float(f"{re.sub('[NR]', '.', code)}e{-9 if 'N' in code else -6}")
    if "R" in code:
        return float(f"{code.replace('R', '.')}e-12")
    zeros = {"8": -2, "9": -1}.get(code[2], int(code[2]))
    return float(f"{code[:2]}e{zeros - 12}")


def _tolerance(kind: str, maker: str, value: float, letter: str) -> Amount | None:
    # Makers differ on these: F is 1 pF or 1 % on a small capacitor, and D is 0.5 pF or 0.5 % on a larger one.
    is_unclear_f = letter == "F" and value <= 10e-12 and maker not in ("Murata", "KEMET", "Johanson")
    is_unclear_d = letter == "D" and value > 10e-12
    if kind == RESISTOR and letter in _SHARES:
        return Amount(_SHARES[letter], True)
    if kind not in _STEPS or (kind == "capacitor" and (is_unclear_f or is_unclear_d)):
        return None
    if letter in _SHARES:
        return Amount(_SHARES[letter], True)
    return Amount(_STEPS[kind][letter], False) if letter in _STEPS[kind] else None


def _volts(code: str) -> float | None:
    """Return the voltage that ``1H``, or two digits and a count of zeros (``500``), stands for. Both are 50 V."""
    if code.isdigit():
        return float(f"{code[:2]}e{code[2]}") or None
    return _VOLTS.get(code)


def is_layered(number: str) -> bool:
    """Whether a number is that of a multilayer or film inductor, and not of a wire-wound one."""
    said = spelled(number)
    return (
        said is not None
        and said.kind == "inductor"
        and bool(re.match(r"LQ[GP]|ML|MHQ|SDCL|HK|AIMC|L\d\d[BC]|LRC", said.stem))
    )
