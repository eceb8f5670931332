"""Finds which of a board's parts are RF networks."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

from tbatch.kicad.board import Pad
from tbatch.kicad.footprints import (
    ANTENNA,
    ANTENNA_NAME,
    BYSTANDER,
    CHIP,
    CONNECTOR,
    CRYSTAL,
    FILTER,
    MOST_SMALL_NETS,
    SWITCH,
    Part,
    text_of,
)
from tbatch.kicad.networks import MOST_PINS, End, Nets, Network, end_name, ends_among
from tbatch.model.units import listed
from tbatch.parts.packages import PACKAGES

_MOST_PARTS, _LEAST_ANTENNA_MM = 60, 15
_NO_RF_PIN = re.compile(r"(?i)(?:SW|V?LX(?:SMPS)?|DCCH?|DCDC_SW)\d?|(?:XTAL|XOSC|OSC_).*|X(?:IN|OUT|C[12])")
"""A converter's or a crystal's pin, which may have as small an inductor."""


class Unread(NamedTuple):
    """RF parts that are no ladder."""

    refs: list[str]
    pins: list[Pad]
    reason: str


@dataclass(eq=False)
class _Group:
    """Nets that parts join, with those parts and the pins on them."""

    nets: list[str]
    parts: list[Part]
    pins: list[Pad]

    @property
    def refs(self) -> set[str]:
        """The designators of the components that the group's pins belong to."""
        return {pin.ref for pin in self.pins}

    @property
    def series(self) -> list[Part]:
        return [part for part in self.parts if all(pad.net in self.nets for pad in part.pads)]

    @property
    def is_spare_pi(self) -> bool:
        """Whether it is a link with an empty footprint on either side, as is drawn for tuning later."""
        shunts = [part for part in self.parts if part not in self.series and part.fitted.is_empty]
        has_link = any(part.fitted.size == 0 for part in self.series)
        return has_link and len({pad.net for part in shunts for pad in part.pads if pad.net in self.nets}) > 1


def find_networks(nets: Nets) -> list[Network | Unread]:
    """Return every RF network, with the chip as its source."""
    groups = [group for group in _groups(nets) if _may_be_rf(nets, group)]
    kept = [group for group in groups if _is_plainly_rf(nets, group)]
    while True:  # an amplifier or a switch with plain pin names is known by its neighbours
        touched = {ref for group in kept for ref in group.refs if nets.sorts.get(ref) in (FILTER, SWITCH, CHIP)}
        more = [group for group in groups if group not in kept and group.refs & touched and _may_lead_on(nets, group)]
        if not more:
            break
        kept += more
    outermost = {ref for ref, sort in nets.sorts.items() if sort in (ANTENNA, CONNECTOR)}
    hops = _hops([group.refs for group in kept], outermost)
    return [_read(nets, group, hops) for group in _paired(nets, kept)]


def _groups(nets: Nets) -> Iterator[_Group]:
    """Yield each set of nets that parts join, short of cold nets and of taps."""
    seen = set(nets.cold)
    for first in [net for net, parts in nets.parts_on.items() if parts]:
        if first in seen:
            continue
        own = [first]
        seen.add(first)
        for net in own:
            for part in nets.parts_on[net]:
                if not part.is_tap and part.beyond(net) not in seen:
                    seen.add(part.beyond(net))
                    own.append(part.beyond(net))
        pins = [pin for net in own for pin in nets.pins(net)]
        if len({pin.ref for pin in pins}) == 1:
            pins += [nets.bare(net) for net in own if _is_bare_antenna(nets, net)][:1]
        yield _Group(own, list(dict.fromkeys(part for net in own for part in nets.parts_on[net])), pins)


def _is_bare_antenna(nets: Nets, net: str) -> bool:
    """Whether a net leads nowhere, and is long, or is named as an antenna, or has a pad for a wire that is."""
    if nets.pins(net) or sum(part.beyond(net) not in nets.cold for part in nets.parts_on[net]) != 1:
        return False
    names = [text_of(nets.components[pad.ref]) for pad in nets.board.pads[net] if pad.ref in nets.components]
    return nets.board.track_length(net) > _LEAST_ANTENNA_MM or any(map(ANTENNA_NAME.search, (net, *names)))


def _may_be_rf(nets: Nets, group: _Group) -> bool:
    if len(group.refs) < 2 or len(group.parts) > _MOST_PARTS or len(group.pins) > MOST_PINS:
        return False
    if any(nets.sort((pin,)) == CRYSTAL or _NO_RF_PIN.fullmatch(pin.function) for pin in group.pins):
        return False
    if group.series and all(part.is_large or part.size("ohm") for part in group.series):
        at_antenna = any(nets.sort((pin,)) == ANTENNA for pin in group.pins)
        has_coil = any(part.fitted.unit == "H" and not part.is_large for part in group.parts)
        is_short_wave = any(part.size("H") for part in group.series) and any(map(nets.is_rf, group.pins))
        if not (at_antenna or has_coil or is_short_wave):
            return False
    return group.is_spare_pi or any(part.fitted.unit != "ohm" for part in group.parts)


def _fewest_nets(nets: Nets, group: _Group) -> int:
    """Return how many nets the smallest of a group's components has."""
    return min(len({pad.net for pad in nets.components[ref].pads}) for ref in group.refs if ref)


def _is_plainly_rf(nets: Nets, group: _Group) -> bool:
    if any(map(nets.is_rf, group.pins)) or (group.is_spare_pi and _fewest_nets(nets, group) <= 2):
        return True
    # A converter's inductor may be as small, but it ends on a supply.
    warm = [
        part for part in group.parts if all(pad.net in nets.grounds or pad.net not in nets.cold for pad in part.pads)
    ]
    coils = [part for part in warm if part.fitted.unit == "H" and not part.is_large]
    return any(part.size("H") or (part.fitted.size is None and part.package in PACKAGES) for part in coils)


def _may_lead_on(nets: Nets, group: _Group) -> bool:
    """Whether a group on an RF component is RF too: it has an L or a C in series, and no resistance."""
    if any(part.size("ohm") for part in group.series) or any(nets.sorts.get(ref) == CONNECTOR for ref in group.refs):
        return False
    is_reactive = any(part.fitted.unit in ("H", "F") and not part.is_large for part in group.series)
    # A large chip has many other pins, so the other end must be small, as RF components are.
    return is_reactive and _fewest_nets(nets, group) <= MOST_SMALL_NETS


def _paired(nets: Nets, groups: list[_Group]) -> Iterator[_Group]:
    """Join twin groups, which have the same parts and components, and are the legs of one pair."""
    twins: dict[object, list[_Group]] = defaultdict(list)
    for group in groups:
        values = sorted(
            (part.fitted.unit, part.fitted.size or 0.0) for part in group.parts if not nets.is_tapping(part)
        )
        twins[frozenset(group.refs), tuple(values)].append(group)
    for alike in twins.values():
        # The two paths between a pair of switches are alike too.
        if len(alike) == 2 and all(nets.sorts.get(ref) != SWITCH for ref in alike[0].refs):
            one, other = alike
            yield _Group(one.nets + other.nets, one.parts + other.parts, one.pins + other.pins)
        else:
            yield from alike


def _hops(groups: list[set[str]], outermost: set[str]) -> dict[str, int]:
    """Return how many networks lie between each component and the nearest of some others."""
    hops = dict.fromkeys(outermost, 0)
    for count in range(1, len(groups) + 1):
        reached = {ref for group in groups if not group.isdisjoint(hops) for ref in group} - hops.keys()
        if not reached:
            break
        hops |= dict.fromkeys(reached, count)
    return hops


def _read(nets: Nets, group: _Group, hops: dict[str, int]) -> Network | Unread:
    """Return the ladder that takes in a whole group, or else the paths through it that the user may pick."""

    def height(end: End) -> tuple[int, ...]:
        return nets.rank(end), hops.get(end[0].ref, len(hops)), len(end)

    def is_whole(network: Network) -> bool:
        taps = {part.ref for part in group.parts if nets.is_tapping(part)}
        if not all(nets.sorts.get(pad.ref) == BYSTANDER or pad.ref in taps for pad in network.others):
            return False
        # What lies behind a choke is no part of the network.
        has_choke = any(step.connection == "f" for step in network.loose)
        return has_choke or {*network.refs, *taps} >= {part.ref for part in group.parts}

    pairs = [(one, other) for one, other in permutations(ends_among(group.pins), 2) if height(one) >= height(other)]
    paths = [network for source, load in pairs for network in nets.ladders([source], [load]) if network.steps]
    if whole := list(filter(is_whole, paths)):
        return min(whole, key=lambda each: (-len(each.steps), len(each.loose)))
    pins = sorted(group.pins, key=lambda pin: height((pin,)), reverse=True)
    names = listed([end_name((pin,)) for pin in pins])
    reason = f"It branches, between {names}" if len(pins) > 2 else f"Its parts are no ladder between {names}"
    if choices := _choices([each for each in paths if each.source[0].ref == pins[0].ref]):
        reason += f". Pick a path with {' or '.join(choices[:4])}"
    return Unread([part.ref for part in group.parts], pins, reason)


def _choices(paths: list[Network]) -> list[str]:
    """Return the option that picks each path, those with the most parts first."""
    options: dict[frozenset[Pad], str] = {}
    for path in sorted(paths, key=lambda path: -len(path.steps)):
        if not any(pins >= {*path.source, *path.load} for pins in options):
            options[frozenset((*path.source, *path.load))] = f"--between {end_name(path.source)} {end_name(path.load)}"
    return list(options.values())
