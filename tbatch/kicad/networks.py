"""Finds the RF networks of a board from its nets, and reads each as a ladder.

A *part* is an inductor, a capacitor or a resistor. Any other footprint is a *component*, and a network runs between the
pins of two. A *cold* net is ground at RF: ground itself, a supply, or a net with a bypass capacitor.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise, permutations, takewhile
from typing import NamedTuple

from tbatch.kicad.board import Board, Footprint, Pad
from tbatch.kicad.routes import Copper, Route
from tbatch.kicad.values import GROUND, Fitted, fitted
from tbatch.model.ladder import AS_FEED, FIRST, IN_SERIES, IN_SHUNT, PARALLEL, PLUS, Slot
from tbatch.model.layout import Connection, Leg
from tbatch.model.problems import TbatchError
from tbatch.model.units import listed
from tbatch.parts.packages import PACKAGES, footprint_size

ANTENNA, CONNECTOR, FILTER, SWITCH, CHIP = "antenna", "connector", "filter", "switch", "chip"
_RANKS = {ANTENNA: 0, CONNECTOR: 1, FILTER: 2, SWITCH: 2, CHIP: 3}
_BYSTANDER = "bystander"
_LEAST_BYPASS_F, _LEAST_CHOKE_H, _LEAST_TAP_OHM = 1.5e-9, 10e-9, 470.0
_LARGE = {"H": 1e-6, "F": 47e-9}
_SAME_PLACE_MM = 0.5
_MOST_PARTS, _MOST_PINS = 60, 12

_BY_PREFIX = {"L": "H", "C": "F", "R": "ohm", "FB": "H", "Z": ""}
_BY_FOOTPRINT = {
    "H": r"(?i)(?:^|:)L_?\d{4}|induct",
    "F": r"(?i)(?:^|:)C_?\d{4}|capacit",
    "ohm": r"(?i)(?:^|:)R_?\d{4}|resistor",
}
_SUPPLY = re.compile(r"(?i)(?:\+?\d+V\d*|\+\d\.\dV|[AD]?V(?:DD|CC|BAT|BUS|SYS|MID)|VR_?PA)(?!.*(?:ANT|OUT|_[PN]$)).*")
_RF_PIN = re.compile(
    r"(?i)(?<![a-z])(?:RF(?!U|_?(?:SW|EN|CTRL|CTL|SEL|RST|RESET|BUSY|V))|ANT(?!_?(?:SW|DET|OFF|SEL|EN|DIV|SHORT))|LNA(?!_?EN)|NFC\d|PA_?(?:BOOST|OUT))"
)
_CRYSTAL = re.compile(r"(?i)crystal|xtal|resonator|oscillator|tcxo|\d ?[km]hz.*(?:ppm|pf)")
_COAX = re.compile(r"(?i)coax|(?<![a-z])(?:(?:RP)?SMA|U[._-]?FL|MMCX|MCX|BNC|I-?PEX|MHF|SMP)(?![a-z])|MM8[0-9]30|BWSMA")
_ANTENNA = re.compile(r"(?i)antenna|(?<![a-z])(?:ant|pifa|mifa)(?![a-z])|nfc.*coil|inverted.f|swra\d")
_FILTER = re.compile(
    r"(?i)filter|balun|[dt]r?iplexer|band.?pass|low.?pass|(?<![a-z])(?:saw|[lbh]pf)(?![a-z])|^\d{4}[A-Z]{2}\d\d[A-Z]\d|^B39\d|^SAF[A-Z]{2}"
)
_SWITCH = re.compile(r"(?i)rf.?sw|sp[d3-8]t|^(?:PE42|SKY13[2-5]|BGS1|AS1[67]9|AS21|UPG2)")
_PROTECTION = re.compile(r"(?i)esd|tvs|varistor|test.?point")


class NoLadder(TbatchError):
    """Parts are not wired as a ladder between two ends. The message says why."""


@dataclass(frozen=True, eq=False)
class Part:
    ref: str
    pads: tuple[Pad, Pad]
    fitted: Fitted
    package: str
    is_bead: bool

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
        return self.size("ohm") >= _LEAST_TAP_OHM


class Step(NamedTuple):
    """A part in its ladder."""

    part: Part
    connection: Connection
    joint: int
    near: str
    """Its net on the source's side, or on the line's side of a shunt arm."""
    leg: Leg = ""

    @property
    def far(self) -> str:
        return self.part.beyond(self.near)

    @property
    def slot(self) -> Slot:
        """Its place in a ladder, with no kind and no value."""
        return Slot({"s": IN_SERIES, "f": AS_FEED}.get(self.connection, IN_SHUNT), None, joint=self.joint)


End = tuple[Pad, ...]
"""A pin, or a pair with P first. A pad with no number stands for bare copper, such as a printed antenna."""
_Arm = list[Step]


def end_name(end: End) -> str:
    return "+".join(pad.name if pad.number else pad.net for pad in end)


@dataclass
class Network:
    source: End
    load: End
    steps: list[Step] = field(default_factory=list)
    """In the order of the ladder's designators."""
    routes: dict[str, Route] = field(default_factory=dict)
    """The signal's way along each net of the line."""
    loose: list[Step] = field(default_factory=list)
    """The shunt parts that end on a net which is not plainly cold, and is taken to be."""
    others: list[Pad] = field(default_factory=list)
    """The pads of whatever else is on its nets."""

    @property
    def refs(self) -> list[str]:
        return [step.part.ref for step in self.steps]


class Unread(NamedTuple):
    """RF parts that are no ladder."""

    refs: list[str]
    pins: list[Pad]
    reason: str


class Nets:
    """A board's parts and components. ``values`` replaces what the board says is fitted, by designator."""

    def __init__(self, board: Board, values: dict[str, Fitted] | None = None) -> None:
        self.board = board
        self.parts: dict[str, Part] = {}
        self.parts_on: dict[str, list[Part]] = defaultdict(list)
        self.components: dict[str, Footprint] = {}
        self.sorts: dict[str, str] = {}
        self.doubled: set[str] = set()
        """Designators that several footprints have."""
        self.copper = cache(lambda net: Copper.of_net(board, net))
        wired = [each for each in board.footprints if each.pads]
        shared = _shared_letters([each.ref for each in wired if each.ref])
        for footprint in wired:
            ref, prefix = footprint.ref, re.sub(r"^\d*|[^A-Z].*", "", footprint.ref[shared:])
            if ref in self.parts or ref in self.components:
                self.doubled.add(ref)
            if part := _part(footprint, prefix, (values or {}).get(ref)):
                self.parts[ref] = part
                for pad in part.pads:
                    self.parts_on[pad.net].append(part)
            else:
                self.components[ref], self.sorts[ref] = footprint, _sort(footprint, prefix)
        self.grounds = {net for net in board.pads if GROUND.fullmatch(net.rpartition("/")[2])}
        if not self.grounds and board.pads:
            self.grounds = {max(board.pads, key=lambda net: len(board.pads[net]))}
        self.cold = self.grounds | {net for net in board.pads if self._is_supply(net)}

    def _is_supply(self, net: str) -> bool:
        if any(part.size("F") > _LEAST_BYPASS_F for part in self.bypasses(net)):
            return True
        return any(_SUPPLY.fullmatch(name) for name in (net.rpartition("/")[2], *(p.function for p in self.pins(net))))

    def bypasses(self, net: str) -> list[Part]:
        return [part for part in self.parts_on[net] if part.fitted.unit == "F" and part.beyond(net) in self.grounds]

    def pins(self, net: str) -> list[Pad]:
        """Return one pad for each component on a net that may end a network."""
        pads = [pad for pad in self.board.pads[net] if self.sorts.get(pad.ref, _BYSTANDER) != _BYSTANDER]
        return list({pad.ref: pad for pad in reversed(pads)}.values())[::-1]

    def sort(self, end: End) -> str:
        return self.sorts.get(end[0].ref, CHIP) if end[0].number else ANTENNA

    def rank(self, end: End) -> int:
        """Return how far an end is from the air. The higher of two is the source."""
        return _RANKS.get(self.sort(end), 0)

    def is_rf(self, pin: Pad) -> bool:
        component = self.components.get(pin.ref)
        text = _text(component) if component else ""
        if self.sort((pin,)) == ANTENNA or (self.sort((pin,)) == CONNECTOR and _COAX.search(text)):
            return True
        return bool(_RF_PIN.search(pin.function) or "balun" in text.lower())

    def end_named(self, name: str) -> End:
        """Return the end that a user names: ``U1.2``, ``U3.21+U3.22``, or the net of a bare antenna."""
        if self.parts_on.get(name):
            return (self._bare(name),)
        pads = []
        for word in name.upper().split("+"):
            ref, _, number = word.strip().rpartition(".")
            own = self.parts[ref].pads if ref in self.parts else getattr(self.components.get(ref), "pads", ())
            if not (found := [pad for pad in own if pad.number.upper() == number]):
                raise TbatchError(
                    f"{self.board.path.name} has no wired pad {word.strip()}. Name one as U1.2, or two as U3.21+U3.22."
                )
            pads.append(found[0])
        if len(pads) > 2:
            raise TbatchError(f"{name} names {len(pads)} pads. An end is one pad, or a pair.")
        return tuple(pads)

    def _bare(self, net: str) -> Pad:
        return self.parts_on[net][0].pad_on(net)._replace(ref="", number="", function="")

    def between(self, source: End, load: End, only: Sequence[Part] = ()) -> Network:
        """Return the ladder between two ends, of ``only`` these parts if any are given. Raises NoLadder."""
        return _Tracer(self, source, load, only).network

    def named(self, refs: Sequence[str], ends: tuple[str, str] = ("", ""), *, any_ends: bool = False) -> Network:
        """Return the network of these designators. Their order says which end is the source, unless ``ends`` do.

        Its steps are in the order of the wiring, which may be another. Raises NoLadder, also if several pins could
        be its end, unless ``any_ends`` will do.
        """
        refs, file_name = [ref.upper() for ref in refs], self.board.path.name
        if missing := [ref for ref in refs if ref not in self.parts]:
            raise NoLadder(f"{file_name} has no two-pad L, C or R named {listed(missing)}")
        if doubled := [ref for ref in refs if ref in self.doubled]:
            raise NoLadder(f"{file_name} has more than one {doubled[0]}")
        parts = [self.parts[ref] for ref in refs]
        nets = [net for net in dict.fromkeys(pad.net for part in parts for pad in part.pads) if net not in self.cold]
        pads = [pad for net in nets for pad in self.pins(net) or self._way_out(net, parts)][: 2 * _MOST_PINS]
        sources, loads = ([self.end_named(name)] if name else _ends(pads) for name in ends)

        def doubt(network: Network) -> tuple[int, ...]:
            pins = (*network.source, *network.load)
            left_out = sum(pad.ref in self.components and pad in self.pins(pad.net) for pad in network.others)
            misplaced = sum(one != other for one, other in zip(network.refs, refs, strict=True))
            upstream = self.rank(network.load) - self.rank(network.source)
            return sum(not pad.number for pad in pins), left_out, misplaced, len(network.loose), upstream

        found = [each for each in self._ladders(sources, loads, parts) if len(each.steps) == len(parts)]
        if not found:
            raise NoLadder(f"{listed(refs, 24)} are not wired as one ladder on {file_name}")
        best, *rest = sorted(found, key=doubt)
        for other in rest:
            is_elsewhere = {*other.source, *other.load} != {*best.source, *best.load}
            if is_elsewhere and doubt(other) == doubt(best) and not any_ends:
                one, two = (f"{end_name(each.source)} to {end_name(each.load)}" for each in (best, other))
                raise NoLadder(f"{listed(refs, 24)} may run from {one}, or from {two}. Give from and to")
        for pad in best.others:
            part = self.parts.get(pad.ref)
            is_inside = pad.net not in {end.net for end in (*best.source, *best.load)}
            if (
                part
                and not (part.fitted.is_empty or part.is_tap)
                and (is_inside or part.beyond(pad.net) in best.routes)
            ):
                raise NoLadder(f"{part.ref} is fitted within the network on {file_name}, but is not in refs")
        return best

    def _way_out(self, net: str, parts: Collection[Part]) -> list[Pad]:
        """Return where a network may end on a net with no pin: on the next series part, or on bare copper."""
        onward = [part for part in self.parts_on[net] if part not in parts and part.beyond(net) not in self.cold]
        own = {pad.net for part in parts for pad in part.pads}
        return [part.pad_on(net) for part in onward if part.beyond(net) not in own] or [self._bare(net)]

    def _ladders(self, sources: list[End], loads: list[End], only: Sequence[Part] = ()) -> Iterator[Network]:
        for source in sources:
            for load in loads:
                if source[0].ref != load[0].ref:
                    with suppress(NoLadder):
                        yield self.between(source, load, only)

    def find(self) -> list[Network | Unread]:
        """Return every RF network, with the chip as its source."""
        groups = [group for group in self._groups() if self._may_be_rf(group)]
        kept = [group for group in groups if self._is_plainly_rf(group)]
        while True:  # an amplifier or a switch with plain pin names is known by its neighbours
            touched = {pin.ref for group in kept for pin in group.pins if self._passes_rf(pin.ref)}
            more = [group for group in groups if group not in kept and self._continues(group, touched)]
            if not more:
                break
            kept += more
        hops = _hops(
            [group.refs for group in kept], {ref for ref in self.components if self.sorts[ref] in (ANTENNA, CONNECTOR)}
        )
        return [self._read(group, hops) for group in self._paired(kept)]

    def _groups(self) -> Iterator["_Group"]:
        """Yield each set of nets that parts join, short of cold nets and of resistors too large to carry the signal."""
        seen = set(self.cold)
        for first in list(self.parts_on):
            if first in seen:
                continue
            nets = [first]
            seen.add(first)
            for net in nets:
                for part in self.parts_on[net]:
                    if not part.is_tap and part.beyond(net) not in seen:
                        seen.add(part.beyond(net))
                        nets.append(part.beyond(net))
            parts = list(dict.fromkeys(part for net in nets for part in self.parts_on[net]))
            pins = [pin for net in nets for pin in self.pins(net)]
            if len({pin.ref for pin in pins}) == 1:
                pins += [self._bare(net) for net in nets if self._is_bare_antenna(net)][:1]
            yield _Group(nets, parts, pins)

    def _is_bare_antenna(self, net: str) -> bool:
        is_dead_end = not self.pins(net) and sum(part.beyond(net) not in self.cold for part in self.parts_on[net]) == 1
        length = sum(abs(each.end - each.start) for each in self.board.segments[net])
        return is_dead_end and (length > 15 or bool(_ANTENNA.search(net)))

    def _series_parts(self, group: "_Group") -> list[Part]:
        return [part for part in group.parts if all(pad.net in group.nets for pad in part.pads)]

    def _may_be_rf(self, group: "_Group") -> bool:
        if len(group.refs) < 2 or len(group.parts) > _MOST_PARTS or len(group.pins) > _MOST_PINS:
            return False
        if any(self.sorts.get(ref) == "crystal" for ref in group.refs):
            return False
        series = self._series_parts(group)
        at_antenna = any(self.sort((pin,)) == ANTENNA for pin in group.pins)
        has_coil = any(part.fitted.unit == "H" and not part.is_large for part in group.parts)
        if series and all(part.is_large or part.size("ohm") for part in series) and not (at_antenna or has_coil):
            return False
        return any(part.fitted.unit != "ohm" for part in group.parts)

    def _is_plainly_rf(self, group: "_Group") -> bool:
        if any(map(self.is_rf, group.pins)):
            return True
        # A converter's inductor may be as small, but it ends on a supply.
        warm = [part for part in group.parts if all(pad.net not in self.cold - self.grounds for pad in part.pads)]
        coils = [part for part in warm if part.fitted.unit == "H" and not part.is_large]
        return any(part.size("H") or (part.fitted.size is None and part.package in PACKAGES) for part in coils)

    def _passes_rf(self, ref: str) -> bool:
        return self.sorts.get(ref) in (FILTER, SWITCH, CHIP)

    def _continues(self, group: "_Group", touched: set[str]) -> bool:
        """Whether a group has an L or a C in series, and is on a component that an RF network is on."""
        series = self._series_parts(group)
        if not series or any(part.fitted.unit == "ohm" and part.fitted.size for part in series):
            return False
        # A large chip has many other pins, so the other end must be small too, as RF parts are.
        is_small = [len({pad.net for pad in self.components[ref].pads}) <= 12 for ref in group.refs if ref]
        is_reactive = any(part.fitted.unit in ("H", "F") and not part.is_large for part in series)
        ends_well = all(self.sorts.get(ref) != CONNECTOR for ref in group.refs)
        return is_reactive and ends_well and any(is_small) and not touched.isdisjoint(group.refs)

    def _paired(self, groups: list["_Group"]) -> Iterator["_Group"]:
        """Join twin groups, which have the same parts and components, and are the legs of one pair."""
        twins: dict[object, list[_Group]] = defaultdict(list)
        for group in groups:
            values = sorted((part.fitted.unit, part.fitted.size or 0.0) for part in group.parts)
            twins[frozenset(group.refs), tuple(values)].append(group)
        for alike in twins.values():
            # The two paths between a pair of switches are alike too.
            if len(alike) == 2 and all(self.sorts.get(ref) != SWITCH for ref in alike[0].refs):
                one, other = alike
                yield _Group(one.nets + other.nets, one.parts + other.parts, one.pins + other.pins)
            else:
                yield from alike

    def _read(self, group: "_Group", hops: dict[str, int]) -> Network | Unread:
        def height(end: End) -> tuple[int, ...]:
            return self.rank(end), hops.get(end[0].ref, len(hops)), len(end)

        pairs = [(one, other) for one, other in permutations(_ends(group.pins), 2) if height(one) >= height(other)]
        whole = [
            network
            for source, load in pairs
            for network in self._ladders([source], [load])
            if all(self.sorts.get(pad.ref) == _BYSTANDER for pad in network.others)
            # What lies behind a choke is no part of the network.
            if {*network.refs} >= {part.ref for part in group.parts} or any(s.connection == "f" for s in network.loose)
        ]
        if whole:
            return min(whole, key=lambda each: (-len(each.steps), len(each.loose)))
        names = listed([end_name((pin,)) for pin in group.pins])
        if len(group.pins) > 2:
            reason = f"It branches, between {names}. Pick a path with --between"
        else:
            reason = f"Its parts are no ladder between {names}. To take one path, give --between"
        return Unread(
            [part.ref for part in group.parts], sorted(group.pins, key=lambda pin: height((pin,)))[::-1], reason
        )


@dataclass(eq=False)
class _Group:
    nets: list[str]
    parts: list[Part]
    pins: list[Pad]

    @property
    def refs(self) -> set[str]:
        """Its components."""
        return {pin.ref for pin in self.pins}


def _shared_letters(refs: list[str]) -> int:
    """Return how many letters a generated board has put before every designator, as in LC1, LL2 and LU3."""
    heads = [re.sub(r"[A-Z]?(?:[^A-Z].*)?$", "", ref) for ref in refs]
    return len(list(takewhile(lambda letters: len(set(letters)) == 1, zip(*heads, strict=False))))


def _text(footprint: Footprint) -> str:
    return f"{footprint.fields.get('Value', '')} {footprint.name} {footprint.description[:300]}"


def _part(footprint: Footprint, prefix: str, value: Fitted | None) -> Part | None:
    pads = tuple({pad.net: pad for pad in footprint.pads}.values())
    if len(pads) != 2 or len({pad.number for pad in footprint.pads}) != 2:
        return None
    if _ANTENNA.search(footprint.name) or _ANTENNA.fullmatch(footprint.fields.get("Value", "")):
        return None
    unit = _BY_PREFIX.get(prefix)
    if unit is None and not re.match(r"D|LED|TP|F$|RV|TVS|ESD|A[EN]|E$|Y|JP|SW", prefix):
        unit = next((unit for unit, name in _BY_FOOTPRINT.items() if re.search(name, footprint.name)), None)
    if unit is None:
        return None
    is_bead = prefix == "FB" or bool(re.search(r"(?i)bead|ferrite|BLM\d|@ ?100 ?M", _text(footprint)))
    value = value or fitted(footprint.fields, unit, is_marked=footprint.is_marked)
    is_bead &= not (value.unit == "H" and value.size)
    return Part(footprint.ref, (pads[0], pads[1]), value, footprint_size(footprint.name), is_bead)


def _sort(footprint: Footprint, prefix: str) -> str:
    text, nets = _text(footprint), {pad.net for pad in footprint.pads}
    functions = {pad.function.upper() for pad in footprint.pads}
    is_small = len(nets) <= 12
    if prefix in ("D", "LED", "TP", "TVS", "ESD", "RV") or (len(nets) <= 3 and _PROTECTION.search(text)):
        return _BYSTANDER
    if prefix in ("Y", "XTAL") or (len(nets) <= 4 and _CRYSTAL.search(text) and not _FILTER.search(text)):
        return "crystal"
    if len(nets) <= 3 and _COAX.search(text):
        return CONNECTOR
    if prefix in ("AE", "ANT", "E") or (len(nets) <= 4 and _ANTENNA.search(text) and not _FILTER.search(text)):
        return ANTENNA
    if prefix in ("J", "P", "CN", "CON", "X"):
        return CONNECTOR
    if is_small and (_SWITCH.search(text) or {"RF1", "RF2"} <= functions):
        return SWITCH
    is_active = any(_SUPPLY.fullmatch(name) for name in functions) or re.search(r"(?i)amp|lna|front.?end", text)
    if is_small and (prefix in ("FL", "FLT") or (_FILTER.search(text) and not is_active)):
        return FILTER
    return CHIP


def _ends(pads: list[Pad]) -> list[End]:
    """Return each pad alone, and each two of one component as a pair."""
    pairs = [(p, n) for p, n in permutations(pads, 2) if p.ref and p.ref == n.ref and p.net != n.net]
    pairs = [pair for pair in pairs if {_direction(pad) for pad in pair} != {"in", "out"}]
    return [*((pad,) for pad in pads), *sorted(pairs, key=lambda pair: not _is_p_first(*pair))]


def _direction(pad: Pad) -> str:
    """Return which way a pin's name says that it works. A transmitter and a receiver that are tied are no pair."""
    name = pad.function or pad.net.rpartition("/")[2]
    is_out, is_in = (bool(re.search(pattern, name.upper())) for pattern in ("TX|RFO|PA_|OUT", "RX|RFI(?!O)|LNA|_IN"))
    return "" if is_out == is_in else "out" if is_out else "in"


def _is_p_first(one: Pad, other: Pad) -> bool:
    """Whether the first of two pins is P: by the one letter in which their names differ, or else by their order."""
    for names in ((one.function, other.function), (one.net, other.net)):
        differing = [pair for pair in zip(*map(str.upper, names), strict=False) if pair[0] != pair[1]]
        if len(differing) == 1 and set(differing[0]) in ({"P", "N"}, {"P", "M"}, {"+", "-"}):
            return differing[0][0] in "P+"
        if len(differing) == 1 and set(differing[0]) == {"1", "2"} and names[0] is one.function:
            return differing[0] == ("1", "2")
    return (len(one.number), one.number) < (len(other.number), other.number)


def _hops(groups: list[set[str]], outermost: set[str]) -> dict[str, int]:
    """Return how many networks lie between each component and the nearest of some others."""
    hops = dict.fromkeys(outermost, 0)
    for count in range(1, len(groups) + 1):
        reached = {ref for group in groups if not group.isdisjoint(hops) for ref in group} - hops.keys()
        if not reached:
            break
        hops |= dict.fromkeys(reached, count)
    return hops


class _Tracer:
    """Reads the ladder between two ends: first the nets of the line, then what hangs on each."""

    def __init__(self, nets: Nets, source: End, load: End, only: Sequence[Part]) -> None:
        self.nets, self.network = nets, Network(source, load)
        self.order = {part: at for at, part in enumerate(only)}
        ends = [pad.net for pad in (*source, *load)]
        if cold := [pad for pad in (*source, *load) if pad.net in nets.cold]:
            raise NoLadder(f"{cold[0].name} is on {cold[0].net}, which is a ground or a supply")
        if len(set(ends[: len(source)])) < len(source) or len(set(ends[len(source) :])) < len(load):
            raise NoLadder("both pins of a pair are on one net")
        paths = self._paths(source, load)
        self.line = {net for path in paths for net in path}
        self._route(paths)
        arms = self._pair(*paths) if len(paths) == 2 else self._arms(paths[0])
        self.network.steps = [step for arm in arms for step in arm]
        own = {step.part.ref for step in self.network.steps}
        inner = [step.near for step in self.network.steps]
        self.network.others = [
            pad
            for net in dict.fromkeys([*self.network.routes, *inner])
            for pad in nets.board.pads[net]
            if net not in nets.cold and pad.ref not in own
            if not any((pad.ref, pad.net) == (end.ref, end.net) for end in (*source, *load))
        ]

    def _parts(self, net: str) -> list[Part]:
        """Return the parts on a net that may be used. An arm's are written in this order."""
        parts = self.nets.parts_on[net]
        if self.order:
            return sorted((part for part in parts if part in self.order), key=self.order.__getitem__)
        return sorted(parts, key=lambda part: (part.fitted.unit != "H", len(part.ref), part.ref))

    def _path(self, start: str, end: str, avoided: Collection[str] = ()) -> list[str] | None:
        """Return the nets along the way through the fewest parts."""
        paths, nets = {start: [start]}, [start]
        for net in nets:
            if net == end:
                return paths[net]
            for part in self._parts(net):
                far = part.beyond(net)
                is_open = far not in self.nets.cold and far not in avoided and (self.order or not part.is_tap)
                if is_open and far not in paths:
                    paths[far] = [*paths[net], far]
                    nets.append(far)
        return None

    def _paths(self, source: End, load: End) -> list[list[str]]:
        """Return the nets of each side, source to load. A balun's leg that stays on its pin has only that net."""
        starts, ends = [pad.net for pad in source], [pad.net for pad in load]
        paths: list[list[str] | None]
        if len(source) == len(load):
            paths = [self._path(*way, {*starts, *ends} - {*way}) for way in zip(starts, ends, strict=True)]
            if len(paths) == 2 and paths[0] and paths[1] and not {*paths[0]}.isdisjoint(paths[1]):
                raise NoLadder("the two legs meet")
        else:
            pair, (single,) = (starts, ends) if len(source) == 2 else (ends, starts)
            legs = [self._path(own, single, {other}) for own, other in (pair, pair[::-1])]
            if single in pair or not any(legs):
                raise NoLadder("no series part leads from the pair to the other end")
            paths = [(leg or [own])[:: 1 if len(source) == 2 else -1] for leg, own in zip(legs, pair, strict=True)]
        if not all(paths):
            raise NoLadder(f"no L, C or R joins {end_name(source)} to {end_name(load)}")
        return [path for path in paths if path]

    def _across(self, one: str, other: str) -> list[Part]:
        return [part for part in self._parts(one) if part.beyond(one) == other]

    def _route(self, paths: list[list[str]]) -> None:
        """Find the way along each net. It ends on the farthest part where no pin or series part says otherwise."""
        starts = {pad.net: pad for pad in self.network.source if pad.number}
        ends = {pad.net: pad for pad in self.network.load if pad.number}
        for path in paths:
            for one, other in pairwise(path):
                first = self._across(one, other)[0]
                ends.setdefault(one, first.pad_on(one))
                starts.setdefault(other, first.pad_on(other))
        for net in dict.fromkeys(net for path in paths for net in path):
            known = starts.get(net) or ends.get(net)
            if known is None:
                raise NoLadder(f"no pin is on {net}")
            pads = (part.pad_on(net) for part in self._parts(net))
            farthest = max(pads, key=lambda pad: abs(pad.at - known.at), default=known)
            self.network.routes[net] = Route(self.nets.copper(net), starts.get(net, farthest), ends.get(net, farthest))

    def _arm(self, parts: list[Part], connection: Connection, near: str, joint: int = FIRST) -> _Arm:
        return [Step(part, connection, PARALLEL if at else joint, near) for at, part in enumerate(parts)]

    def _arms(self, path: list[str], *, first: bool = True, last: bool = True) -> list[_Arm]:
        """Return the positions along some nets. ``first`` and ``last`` take in the shunt arms of those nets."""
        arms = []
        for at, net in enumerate(path):
            if (first or at) and (last or at < len(path) - 1):
                arms += self._in_order(self._shunts(net))
            if at < len(path) - 1:
                arms.append(self._arm(self._across(net, path[at + 1]), "s", net))
        return arms

    def _in_order(self, arms: list[_Arm]) -> list[_Arm]:
        """Sort one net's shunt arms along its route. Those that tap it at one place may be named in any order."""

        def distance(arm: _Arm) -> float:
            return self.network.routes[arm[0].near].distance(arm[0].part.pad_on(arm[0].near))

        named = sorted(arms, key=lambda arm: self.order.get(arm[0].part, 0))
        if self.order and all(distance(one) <= distance(other) + _SAME_PLACE_MM for one, other in pairwise(named)):
            return named
        return sorted(arms, key=distance)

    def _shunts(self, net: str) -> list[_Arm]:
        return [
            arm for part in self._parts(net) if part.beyond(net) not in self.line and (arm := self._hanging(part, net))
        ]

    def _hanging(self, first: Part, net: str) -> _Arm:
        """Follow a part away from the line until it is cold. Return no steps if it leads elsewhere."""
        nets, arm = self.nets, [Step(first, "p", FIRST, net)]
        is_inductor = first.fitted.unit == "H"
        while (far := arm[-1].far) not in nets.cold and far not in self.line and len(arm) < 3 and not nets.pins(far):
            onward = [part for part in self._parts(far) if part not in (step.part for step in arm)]
            if not onward or len({part.beyond(far) for part in onward}) > 1:
                break
            arm += self._arm(onward, "p", far, PLUS)
        far = arm[-1].far
        if far in nets.grounds:
            return arm
        if far in nets.cold and (len(arm) == 1 or not is_inductor):
            # A feed's bypass capacitor belongs to the arm only if the user names it.
            named = [part for part in nets.bypasses(far) if part in self.order and is_inductor and len(arm) == 1]
            arm += self._arm(named, "p", far, PLUS)
            return [step._replace(connection="f") for step in arm] if is_inductor else arm
        if far not in self.line and any(step.part.is_tap for step in arm) and not is_inductor:
            self.network.loose.append(arm[-1])
            return arm
        if self._is_choke(first, net):
            self.network.loose.append(arm[0]._replace(connection="f"))
            return self.network.loose[-1:]
        return []

    def _is_choke(self, part: Part, net: str) -> bool:
        """Whether an inductor leads to DC, though no large capacitor shows that its other end is cold."""
        far = part.beyond(net)
        if part.fitted.unit != "H" or any(self.nets.is_rf(pin) for pin in self.nets.pins(far)):
            return False
        if any(each.beyond(far) in self.line for each in self.nets.parts_on[far] if each is not part):
            return False
        bypass_f = sum(each.size("F") for each in self.nets.bypasses(far))
        return part.is_large or (part.size("H") >= _LEAST_CHOKE_H and bypass_f >= 10e-12) or bypass_f >= 100e-12

    def _pair(self, p: list[str], n: list[str]) -> list[_Arm]:
        """Return the positions of a pair or of a balun, as they are written."""
        is_mirrored = len(self.network.source) == 1
        step = -1 if is_mirrored else 1
        p, n = p[::step], n[::step]  # from the pair's pins onwards
        whole = max(p, n, key=len)
        if len(self.network.source) == len(self.network.load):
            if len(p) != len(n):
                raise NoLadder("the two legs are not alike")
            return self._symmetric(p, n, last=True)
        join = next((net for net in p if net in n), whole[1])
        tail = whole[whole.index(join) :]
        p, n = (path[: path.index(join) + 1] if join in path else path for path in (p, n))
        rungs = [at for at, nets in enumerate(zip(p, n, strict=False)) if join not in nets and self._across(*nets)]
        depth = max(rungs, default=0)
        head = self._symmetric(p[: depth + 1][::step], n[: depth + 1][::step], first=not is_mirrored, last=is_mirrored)
        legs: list[_Arm] = []
        sides: list[tuple[Leg, list[str]]] = [("[P", p[depth:]), ("[N", n[depth:])]
        for leg, path in sides:
            is_own = path[-1] != join
            arms = self._arms(path[::step], first=is_own or not is_mirrored, last=is_own or is_mirrored)
            legs += [[each._replace(leg=leg) for each in arm] for arm in arms]
        rest = self._arms(tail[::step])
        return [*rest, *legs, *head] if is_mirrored else [*head, *legs, *rest]

    def _symmetric(self, p: list[str], n: list[str], *, first: bool = True, last: bool) -> list[_Arm]:
        """Return the positions along two like legs. ``first`` and ``last`` take in the shunt arms of those nets."""
        arms: list[_Arm] = []
        for at, (one, other) in enumerate(zip(p, n, strict=True)):
            here = [[Step(part, "x", FIRST, one, "P")] for part in self._across(one, other)]
            if (first or at > 0) and (last or at < len(p) - 1):
                twins = self._shunts(other)
                here += [_with_twin(arm, twins) for arm in self._shunts(one)]
                if twins:
                    raise NoLadder(f"{twins[0][0].part.ref} has no twin in the other leg")
            arms += self._in_order(here)
            if at < len(p) - 1:
                series = [self._arm(self._across(path[at], path[at + 1]), "s", path[at]) for path in (p, n)]
                arms.append(_with_twin(series[0], series[1:]))
        return arms


def _with_twin(arm: _Arm, others: list[_Arm]) -> _Arm:
    """Take the like arm of the N leg out of ``others``, and return both, each part of P before its twin."""

    def shape(steps: _Arm) -> list[tuple[str, int, str]]:
        return [(step.connection, step.joint, step.part.fitted.unit) for step in steps]

    alike = [other for other in others if shape(other) == shape(arm)]
    if not alike:
        raise NoLadder(f"{arm[0].part.ref} has no twin in the other leg")
    twin = min(alike, key=lambda other: other[0].part.fitted.size != arm[0].part.fitted.size)
    others.remove(twin)
    return [step for p, n in zip(arm, twin, strict=True) for step in (p._replace(leg="P"), n._replace(leg="N"))]
