"""Tells what a footprint is, from its designator, its value and its name.

A *part* is an inductor, a capacitor or a resistor. Any other footprint is a *component*, and a network runs between the
pins of two. A *bystander*, such as a diode or a test point, is a component that ends no network.
"""

import re
from dataclasses import dataclass
from itertools import takewhile

from tbatch.kicad.board import Footprint, Pad
from tbatch.kicad.values import Fitted, fitted, is_placeholder, local_name, plain_value
from tbatch.model.units import BOUGHT_KINDS, UNIT, Kind
from tbatch.parts.packages import footprint_size

ANTENNA, CONNECTOR, FILTER, SWITCH, CHIP = "antenna", "connector", "filter", "switch", "chip"
BYSTANDER, CRYSTAL = "bystander", "crystal"
MOST_SMALL_NETS = 12
"""A filter, a switch or an amplifier has no more nets than this."""
_LEAST_TAP_OHM = 470.0
_LARGE = {"H": 1e-6, "F": 47e-9}

_BY_PREFIX = {"L": "H", "C": "F", "R": "ohm", "FB": "H", "Z": ""}
_BYSTANDERS = ("D", "LED", "TP", "TVS", "ESD", "RV", "ZD", "DZ", "CR", "MK", "MIC", "LS", "BZ")
_ANTENNAS = ("AE", "ANT", "E", "NT")
"""A net tie is still a footprint only where it joins a long track to ground, as a printed antenna needs."""
_CONNECTORS = ("J", "P", "CN", "CON", "X")
_NO_PARTS = (*_BYSTANDERS, *_ANTENNAS, *_CONNECTORS, "A", "F", "Y", "XTAL", "JP", "SW")
_BY_FOOTPRINT = {
    "H": r"(?i)(?:^|:)L_?\d{4}|induct",
    "F": r"(?i)(?:^|:)C_?\d{4}|capacit",
    "ohm": r"(?i)(?:^|:)R_?\d{4}|resistor",
}
SUPPLY = re.compile(r"(?i)(?:\+?\d+V\d*|\+\d\.\dV|[AD]?V(?:DD|CC|BAT|BUS|SYS|MID)|VR_?PA)(?!.*(?:ANT|OUT|_[PN]$)).*")
_RF_PIN = re.compile(
    r"(?i)(?<![a-z])(?:RF(?!U|_?(?:SW|EN|CTRL|CTL|SEL|RST|RESET|BUSY|V))|ANT(?!_?(?:SW|DET|OFF|SEL|EN|DIV|SHORT))|LNA(?!_?EN)|NFC\d|PA_?(?:BOOST|OUT))"
)
_CRYSTAL = re.compile(r"(?i)crystal|xtal|resonator|oscillator|tcxo|\d ?[km]hz.*(?:ppm|pf)")
_RF_NET = re.compile(
    r"(?i)(?:(?:GPS|GNSS|LORA|WIFI|BT|BLE|LTE|GSM)_)?(?:RF|ANT(?:ENNA)?|LNA)\d?(?:_?(?:IN|OUT|IO?|O|FEED|ANT|\d+))?"
)
_COAX = re.compile(
    r"(?i)coax|(?<![a-z])(?:(?:RP|BW|CON)?(?:SMA|MHF)|[UW][._-]?FL|MMCX|MCX|BNC|TNC|I-?PE?X|UMCC|SM[BP])(?![a-z])"
    r"|MM8[0-9]30|^20279-|^0?73412-?\d|^142-0[78]"
)
_ANTENNA_NUMBER = r"\d{4}AT\d\d|AN\d{4}-|ACAG\d|AMCA\d|NN0\d-|RFANT\d"
ANTENNA_NAME = re.compile(
    rf"(?i)antenna|(?<![a-z])(?:ant|[pm]?ifa)(?![a-z])|nfc.*coil|inverted.f|swra\d|^(?:{_ANTENNA_NUMBER})\S*"
)
_FILTER = re.compile(
    r"(?i)filter|balun|[dt]r?iplexer|band.?pass|low.?pass|(?<![a-z])(?:saw|[lbh]pf)(?![a-z])|^\d{4}(?!AT)[A-Z]{2}\d\d[A-Z]\d"
    r"|^B3[5-9]\d\d|^SAF[A-Z]{2}|^(?:TA|SF)\d{4}[A-Z]"
)
_SWITCH = re.compile(r"(?i)rf.?sw|sp[d3-8]t|^(?:PE42|SKY13[2-5]|BGS1|AS1[67]9|AS21|UPG2)")
_PROTECTION = re.compile(r"(?i)esd|tvs|varistor|surge|spark.?gap|test.?point")


@dataclass(frozen=True, eq=False)
class Part:
    ref: str
    pads: tuple[Pad, Pad]
    fitted: Fitted
    package: str
    is_bead: bool

    @property
    def kind(self) -> Kind | None:
        return next((kind for kind in BOUGHT_KINDS if UNIT[kind] == self.fitted.unit), None)

    @property
    def is_spare(self) -> bool:
        """Whether it is empty or a link, and so only a place for a part."""
        return self.fitted.is_empty or self.fitted.size == 0

    def pad_on(self, net: str) -> Pad:
        return self.pads[self.pads[0].net != net]

    def beyond(self, net: str) -> str:
        return self.pads[self.pads[0].net == net].net

    def size(self, unit: str) -> float:
        """Return its value if that is known and in this unit, and else 0."""
        return (self.fitted.size or 0.0) if self.fitted.unit == unit else 0.0

    @property
    def is_large(self) -> bool:
        """Whether it is of a size that filters supplies and audio."""
        return self.is_bead or any(self.size(unit) >= least for unit, least in _LARGE.items())

    @property
    def is_tap(self) -> bool:
        """Whether it is a resistor too large to carry the signal."""
        return self.size("ohm") >= _LEAST_TAP_OHM


def prefixes(footprints: list[Footprint]) -> list[str]:
    """Return each designator's letters, less any that a generated board has put before all: LC1, LL2, LU3."""
    heads = [re.sub(r"[A-Z]?(?:[^A-Z].*)?$", "", each.ref) for each in footprints if each.ref]
    shared = len(list(takewhile(lambda letters: len(set(letters)) == 1, zip(*heads, strict=False))))
    return [re.sub(r"^\d*|[^A-Z].*", "", each.ref[shared:]) for each in footprints]


def text_of(footprint: Footprint) -> str:
    return f"{footprint.fields.get('Value', '')} {footprint.name} {footprint.description[:300]}"


def _is_antenna_coil(footprint: Footprint, prefix: str) -> bool:
    return prefix == "L" and not footprint_size(footprint.name) and bool(re.search("(?i)nfc|rfid", text_of(footprint)))


def _unit_of(footprint: Footprint, prefix: str) -> str | None:
    """Return a part's unit by its designator, or else by its footprint or its value. None is no part."""
    if prefix in _BY_PREFIX:
        return _BY_PREFIX[prefix]
    named = next((unit for unit, name in _BY_FOOTPRINT.items() if re.search(name, footprint.name)), None)
    text = footprint.fields.get("Value", "")
    if prefix in _NO_PARTS:
        return named if prefix == "JP" else None
    if named or ((value := plain_value(text)) and value.unit):
        return named or ""
    is_part = value or (is_placeholder(text) and footprint_size(footprint.name))
    return _BY_PREFIX.get(prefix[:1]) if is_part else None


def part_of(footprint: Footprint, prefix: str, value: Fitted | None) -> Part | None:
    """Return a footprint as a part, if it is one. ``value`` replaces what its fields say."""
    pads = tuple({pad.net: pad for pad in footprint.pads}.values())
    if len(pads) != 2 or len({pad.number for pad in footprint.pads}) != 2:
        return None
    if ANTENNA_NAME.search(footprint.name) or ANTENNA_NAME.fullmatch(footprint.fields.get("Value", "")):
        return None
    if (unit := _unit_of(footprint, prefix)) is None or _is_antenna_coil(footprint, prefix):
        return None
    is_bead = prefix == "FB" or bool(re.search(r"(?i)bead|ferrite|BLM\d|@ ?100 ?M", text_of(footprint)))
    value = value or fitted(footprint.fields, unit, is_marked=footprint.is_marked)
    is_bead &= not (value.unit == "H" and value.size)
    return Part(footprint.ref, (pads[0], pads[1]), value, footprint_size(footprint.name), is_bead)


def sort_of(footprint: Footprint, prefix: str) -> str:
    """Return what a component is. One that is nothing else is a chip."""
    text, nets = text_of(footprint), {pad.net for pad in footprint.pads}
    functions = {pad.function.upper() for pad in footprint.pads}
    is_small = len(nets) <= MOST_SMALL_NETS
    if prefix in _BYSTANDERS or (len(nets) <= 3 and _PROTECTION.search(text)):
        return BYSTANDER
    if (prefix in ("Y", "XTAL") or (len(nets) <= 4 and _CRYSTAL.search(text))) and not _FILTER.search(text):
        return CRYSTAL
    if len(nets) <= 3 and _COAX.search(text):
        return CONNECTOR
    if (
        prefix in _ANTENNAS
        or _is_antenna_coil(footprint, prefix)
        or (len(nets) <= 4 and ANTENNA_NAME.search(text) and not _FILTER.search(text))
    ):
        return ANTENNA
    if prefix == "A" and len(nets) <= 3 and not _FILTER.search(text):
        return ANTENNA
    if prefix in _CONNECTORS:
        return CONNECTOR
    if is_small and (_SWITCH.search(text) or {"RF1", "RF2"} <= functions):
        return SWITCH
    is_active = any(SUPPLY.fullmatch(name) for name in functions) or re.search(r"(?i)amp|lna|front.?end", text)
    if is_small and (prefix in ("FL", "FLT") or (_FILTER.search(text) and not is_active)):
        return FILTER
    return CHIP


def is_rf_pin(pin: Pad, component: Footprint | None, sort: str) -> bool:
    """Whether a pin carries RF, by its component, its name or its net's name."""
    text = text_of(component) if component else ""
    if sort == ANTENNA or (sort == CONNECTOR and _COAX.search(text)) or "balun" in text.lower():
        return True
    is_named = bool(pin.function) and sort == CHIP
    return bool(_RF_PIN.search(pin.function) or (not is_named and _RF_NET.fullmatch(local_name(pin.net))))
