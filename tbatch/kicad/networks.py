"""Reads the parts between two pins of a board as a ladder.

A *cold* net is ground at RF: ground itself, a supply, or a net with a bypass capacitor.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise, permutations
from typing import NamedTuple

from tbatch.kicad.board import Board, Footprint, Pad
from tbatch.kicad.footprints import (
    ANTENNA,
    BYSTANDER,
    CHIP,
    CONNECTOR,
    FILTER,
    SUPPLY,
    SWITCH,
    Part,
    is_rf_pin,
    part_of,
    prefixes,
    sort_of,
)
from tbatch.kicad.routes import Copper, Route
from tbatch.kicad.values import GROUND, Fitted, is_ground, local_name
from tbatch.model.ladder import FIRST, PARALLEL, PLUS, PREFIXES, Slot
from tbatch.model.layout import SIDE_OF_LEG, Connection, Leg
from tbatch.model.problems import TbatchError
from tbatch.model.units import listed

MOST_PINS = 12
_RANKS = {ANTENNA: 0, CONNECTOR: 1, FILTER: 2, SWITCH: 2, CHIP: 3}
_LEAST_BYPASS_F, _MOST_FILTER_F = 1.5e-9, 9e-9
_LEAST_CHOKE_H, _LEAST_UNBYPASSED_CHOKE_H = 10e-9, 22e-9
_SAME_PLACE_MM = 0.5
_BIAS_PIN = re.compile(r"(?i)RX_TX|TX?RX_SW(?:ITCH)?")
"""TI's radios bias their RF pins from these."""


class NoLadder(TbatchError):
    """Parts are not wired as a ladder between two ends. The message says why."""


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
        """Its place in a ladder, with no value."""
        return Slot(PREFIXES.index(self.connection), self.part.kind, joint=self.joint, side=SIDE_OF_LEG[self.leg])

    @property
    def assumed_ground_text(self) -> str:
        return f"{self.part.ref} ends on {self.far}, which is taken as RF ground."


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
    """The parts, in the order of the ladder's designators."""
    routes: dict[str, Route] = field(default_factory=dict)
    """The signal's way along each net of the line."""
    loose: list[Step] = field(default_factory=list)
    """The shunt parts that end on a net which is not plainly cold, and is taken to be."""
    others: list[Pad] = field(default_factory=list)
    """The pads of whatever else is on its nets."""

    @property
    def refs(self) -> list[str]:
        return [step.part.ref for step in self.steps]

    @property
    def slot_steps(self) -> list[Step]:
        """One step for each of the ladder's slots. On a pair it is P's."""
        return [step for step in self.steps if step.leg != "N"]

    @property
    def twins(self) -> dict[Step, Step]:
        """N's step for each of P's on a pair."""
        return {before: step for before, step in pairwise(self.steps) if step.leg == "N"}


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
        for footprint, prefix in zip(wired, prefixes(wired), strict=True):
            ref = footprint.ref
            if ref in self.parts or ref in self.components:
                self.doubled.add(ref)
            if part := part_of(footprint, prefix, (values or {}).get(ref)):
                self.parts[ref] = part
                for pad in part.pads:
                    self.parts_on[pad.net].append(part)
            else:
                self.components[ref], self.sorts[ref] = footprint, sort_of(footprint, prefix)
        self.grounds = set(filter(is_ground, board.pads))
        if not self.grounds and board.pads:
            self.grounds = {max(board.pads, key=lambda net: len(board.pads[net]))}
        self.sorts |= dict.fromkeys(filter(self._is_clamp, self.components), BYSTANDER)
        self.returns = set(filter(self._is_return, board.pads.keys() - self.grounds))
        self.grounds |= self.returns
        self.cold = self.grounds | set(filter(self._is_supply, board.pads))

    def _is_clamp(self, ref: str) -> bool:
        """Whether an unknown component only lies between ground and a connector or an antenna, as protection does."""
        pads = [pad for pad in self.components[ref].pads if pad.net not in self.grounds]
        if self.sorts[ref] != CHIP or len({pad.net for pad in pads}) != 1 or any(map(self.is_rf, pads)):
            return False
        return any(self.sort((pin,)) in (ANTENNA, CONNECTOR) for pin in self.pins(pads[0].net))

    def _is_return(self, net: str) -> bool:
        """Whether a net is grounded only within a chip, as a radio may ask for its first shunt capacitor."""
        parts = self.parts_on[net]
        if not parts or len(pins := self.pins(net)) != 1 or self.sort((pins[0],)) != CHIP:
            return False
        if pins[0].function:
            return bool(GROUND.fullmatch(pins[0].function))
        # With no pin names, it is a pin that has nothing but a capacitor to the pin at which a line starts.
        line = parts[0].beyond(net)
        is_lone = len(parts) == 1 and 0 < parts[0].size("F") < 10e-12 and line not in self.grounds
        return is_lone and len(self.parts_on[line]) > 1 and any(pin.ref == pins[0].ref for pin in self.pins(line))

    def _is_supply(self, net: str) -> bool:
        if any(map(SUPPLY.fullmatch, (local_name(net), *(pin.function for pin in self.pins(net))))):
            return True
        if self.bypasses(net) and any(_BIAS_PIN.fullmatch(pin.function) for pin in self.pins(net)):
            return True
        bypass_f = max((part.size("F") for part in self.bypasses(net)), default=0.0)
        if not _LEAST_BYPASS_F < bypass_f <= _MOST_FILTER_F:
            return bypass_f > _MOST_FILTER_F
        # A short-wave filter's capacitors are as large. They lie at its connectors, or between two of its inductors.
        if pins := self.pins(net):
            return not all(self.sort((pin,)) == CONNECTOR and self.is_rf(pin) for pin in pins)
        coils = [part for part in self.parts_on[net] if part.size("H")]
        return len(coils) != 2 or not all(
            any(0 < each.size("F") <= _MOST_FILTER_F for each in self.bypasses(coil.beyond(net))) for coil in coils
        )

    def is_tapping(self, part: Part) -> bool:
        """Whether a part is a tap's resistor, or leads to nothing else."""
        pairs = [self.parts_on[pad.net] for pad in part.pads if len(self.board.pads[pad.net]) == 2]
        return part.is_tap or any(each.is_tap for pair in pairs for each in pair)

    def bypasses(self, net: str) -> list[Part]:
        return [part for part in self.parts_on[net] if part.fitted.unit == "F" and part.beyond(net) in self.grounds]

    def pins(self, net: str) -> list[Pad]:
        """Return one pad for each component on a net that may end a network."""
        pads = [pad for pad in self.board.pads[net] if self.sorts.get(pad.ref, BYSTANDER) != BYSTANDER]
        return list({pad.ref: pad for pad in reversed(pads)}.values())[::-1]

    def sort(self, end: End) -> str:
        return self.sorts.get(end[0].ref, CHIP) if end[0].number else ANTENNA

    def rank(self, end: End) -> int:
        """Return how far an end is from the air. The higher of two is the source."""
        return _RANKS.get(self.sort(end), 0)

    def is_rf(self, pin: Pad) -> bool:
        return is_rf_pin(pin, self.components.get(pin.ref), self.sort((pin,)))

    def end_named(self, name: str) -> End:
        """Return the end that a user names: ``U1.2``, ``U3.21+U3.22``, or the net of a bare antenna."""
        if self.parts_on.get(name):
            return (self.bare(name),)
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

    def bare(self, net: str) -> Pad:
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
        pads = [pad for net in nets for pad in self.pins(net) or self._way_out(net, parts)][: 2 * MOST_PINS]
        sources, loads = ([self.end_named(name)] if name else ends_among(pads) for name in ends)

        def doubt(network: Network) -> tuple[int, ...]:
            pins = (*network.source, *network.load)
            left_out = sum(pad.ref in self.components and pad in self.pins(pad.net) for pad in network.others)
            misplaced = sum(one != other for one, other in zip(network.refs, refs, strict=True))
            upstream = self.rank(network.load) - self.rank(network.source)
            return sum(not pad.number for pad in pins), left_out, misplaced, len(network.loose), upstream

        found = [each for each in self.ladders(sources, loads, parts) if len(each.steps) == len(parts)]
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
                and not (part.fitted.is_empty or self.is_tapping(part))
                and (is_inside or part.beyond(pad.net) in best.routes)
            ):
                raise NoLadder(f"{part.ref} is fitted within the network on {file_name}, but is not in refs")
        return best

    def _way_out(self, net: str, parts: Collection[Part]) -> list[Pad]:
        """Return where a network may end on a net with no pin: on the next series part, or on bare copper."""
        onward = [part for part in self.parts_on[net] if part not in parts and part.beyond(net) not in self.cold]
        own = {pad.net for part in parts for pad in part.pads}
        return [part.pad_on(net) for part in onward if part.beyond(net) not in own] or [self.bare(net)]

    def ladders(self, sources: list[End], loads: list[End], only: Sequence[Part] = ()) -> Iterator[Network]:
        for source in sources:
            for load in loads:
                if source[0].ref != load[0].ref:
                    with suppress(NoLadder):
                        yield self.between(source, load, only)


def ends_among(pads: list[Pad]) -> list[End]:
    """Return each pad alone, and each two of one component as a pair."""
    pairs = [(p, n) for p, n in permutations(pads, 2) if p.ref and p.ref == n.ref and p.net != n.net]
    pairs = [pair for pair in pairs if {_direction(pad) for pad in pair} != {"in", "out"}]
    return [*((pad,) for pad in pads), *sorted(pairs, key=lambda pair: not _is_p_first(*pair))]


def _direction(pad: Pad) -> str:
    """Return which way a pin's name says that it works. A transmitter and a receiver that are tied are no pair."""
    name = pad.function or local_name(pad.net)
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


class _Tracer:
    """Reads the ladder between two ends: first the nets of the line, then what hangs on each."""

    def __init__(self, nets: Nets, source: End, load: End, only: Sequence[Part]) -> None:
        self.nets, self.network = nets, Network(source, load)
        self.order = {part: at for at, part in enumerate(only)}
        ends = [pad.net for pad in (*source, *load)]
        if cold := [pad for pad in (*source, *load) if pad.net in nets.cold]:
            raise NoLadder(f"{cold[0].name} is on {cold[0].net}, which is a ground or a supply")
        if not {*source}.isdisjoint(load):
            raise NoLadder("both ends are one pad")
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
            self.network.loose += arm[-1:] if far in nets.returns else []
            return arm
        if far in nets.cold:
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
        others = [each for each in self.nets.parts_on[far] if each is not part]
        if any(each.beyond(far) in self.line for each in others):
            return False
        is_bias_only = others and all(each.size("ohm") or each.is_large for each in others)
        if is_bias_only and part.size("H") >= _LEAST_UNBYPASSED_CHOKE_H:
            return True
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
                own, twins = self._shunts(one), self._shunts(other)
                if len(own) != len(twins):  # a receiver may tap one leg only, which a pair's ladder has no words for
                    own, twins = ([arm for arm in leg if not self.nets.is_tapping(arm[0].part)] for leg in (own, twins))
                here += [_with_twin(arm, twins) for arm in own]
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
