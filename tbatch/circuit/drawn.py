"""Puts a ladder's parts on the copper that was read from a layout. ``model/layout.py`` has a sketch of it.

The tracks are known. The lands, and each part's own path, move with the board's tolerance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tbatch.circuit.blocks import Block, Branch, Line, Part, PartsInParallel, PartsInSeries, Series, Shunt
from tbatch.circuit.pairs import Across, paired
from tbatch.circuit.parasitics import IN_MAKERS_MODEL_NH
from tbatch.model.arms import Arm, C, L, if_any, in_parallel, in_series
from tbatch.model.arrays import Array, Floats, Mask
from tbatch.model.ladder import ACROSS, FIRST, IN_SERIES, MOST_SLOTS, PAIR, Joined, Position, SlotTree, slots_in
from tbatch.model.layout import Layout, Mount, Track
from tbatch.parts.packages import package_code

TRACK, PAD, VIA, PATH = "track", "pad", "via", "path"
_LINES = ("line", "stub", "after")
MOUNT = np.dtype(
    [
        *((f"{name}_{unit}", "f8") for name in _LINES for unit in ("s", "ohm")),  # before it, to it, and after it
        *((name, "f8") for name in ("near_f", "far_f", "series_h", "bridge_f", "ground_h", "ground_f")),
        ("package", "i1"),
    ]
)
Mounts = Array
"""MOUNT records, whose last axis runs over a ladder's slots. On a pair, one stands for both conductors."""


def mounts_table(layouts: Sequence[Layout | None]) -> Mounts:
    """Return these layouts' mounts, layouts by slots."""
    table = np.zeros((len(layouts), MOST_SLOTS), MOUNT)
    for number, layout in enumerate(layouts):
        if layout:
            own = _mounts_of(layout)
            table[number, : len(own)] = own
    return table


class _Conductors:
    """Follows a pair from the source, and makes its two tracks alike, as the simulation needs them.

    A plain pair gets their mean. A balun gets the shorter, and ``skew_s`` goes to a leg, where it upsets the balance.
    """

    def __init__(self, *, is_balun: bool) -> None:
        self.is_balun = is_balun
        self.skew_s = 0.0
        """By how much P's tracks are longer than N's, so far."""
        self._passed_s = 0.0

    def line_to(self, mount: Mount, twin: Mount) -> Track:
        """Return the line that leads to a slot. ``twin`` is N's mount, or the same one again."""
        if twin is not mount and mount.joint == FIRST:
            return self.shared(mount.line, twin.line)
        if mount.connection == "x":  # only P's track to it is measured, and N's next one runs past it
            self._passed_s += mount.line.delay_s
        return self._rest_of_n(mount.line) if mount.leg == "[N" else mount.line

    def shared(self, p: Track, n: Track) -> Track:
        n = self._rest_of_n(n)
        self.skew_s += p.delay_s - n.delay_s
        delay_s = min(p.delay_s, n.delay_s) if self.is_balun else (p.delay_s + n.delay_s) / 2
        return Track(z_ohm=(p.z_ohm + n.z_ohm) / 2, delay_s=delay_s)

    def _rest_of_n(self, track: Track) -> Track:
        rest_s, self._passed_s = max(track.delay_s - self._passed_s, 0), 0.0
        return replace(track, delay_s=rest_s)


@cache
def _mounts_of(layout: Layout) -> Mounts:
    """Return one record for each slot."""
    slots = layout.slot_mounts
    twins = {before: mount for before, mount in pairwise(layout.mounts) if mount.leg == "N"}
    legs = {leg: [at for at, mount in enumerate(slots) if mount.leg == leg] for leg in ("[P", "[N")}
    pair = _Conductors(is_balun=any(legs.values()))
    own = np.zeros(len(slots), MOUNT)
    for at, mount in enumerate(slots):
        twin = twins.get(mount, mount)
        line = pair.line_to(mount, twin)
        stub_s, stub_ohm, *lumped = np.mean([_figures(mount), _figures(twin)], axis=0)
        own[at] = (line.delay_s, line.z_ohm, stub_s, stub_ohm, 0.0, line.z_ohm, *lumped, package_code(mount.package))

    def last_position(among: Sequence[int]) -> int:
        """A position's tracks are held by its first slot."""
        return max(at for at in among if slots[at].joint == FIRST)

    def end_with(track: Track, among: Sequence[int]) -> None:
        own["after_s"][last_position(among)], own["after_ohm"][last_position(among)] = track.delay_s, track.z_ohm

    is_load_a_pair = len(layout.last) == 2
    if not slots[-1].leg.startswith("["):
        end_with(pair.shared(*layout.last) if is_load_a_pair else layout.last[0], range(len(slots)))
    elif is_load_a_pair:  # each leg leads straight to its pin
        for leg, track in zip(legs.values(), layout.last, strict=True):
            if leg:
                end_with(track, leg)
    if longer := legs["[P" if pair.skew_s > 0 else "[N"]:
        name, at = ("after_s", last_position(longer)) if is_load_a_pair else ("line_s", longer[0])
        own[name][at] += abs(pair.skew_s)
    return own


def _figures(mount: Mount) -> tuple[float, ...]:
    lumped = mount.series_h, mount.bridge_f, mount.ground_h, mount.ground_f
    return mount.stub.delay_s, mount.stub.z_ohm, *mount.land_f, *lumped


class Drawn(NamedTuple):
    """Some slots' copper, in some builds."""

    mounts: Mounts
    stretch: Floats
    """The share by which the lands and the paths exceed their nominal size."""
    loss_np: Floats | None

    def figure(self, name: str, slot: int) -> Floats:
        return np.asarray(self.mounts[name][..., slot], self.stretch.dtype)

    def line(self, name: str, slot: int) -> list[Block]:
        delay_s = self.figure(f"{name}_s", slot)
        return [Line(TRACK, delay_s, self.figure(f"{name}_ohm", slot), self.loss_np)] if delay_s.any() else []

    def lands(self, name: str, arm: SlotTree, share: float = 1.0) -> list[Block]:
        farad = sum(self.figure(name, slot) for slot in slots_in(arm))
        return [Shunt(C(farad * share * (1 + self.stretch), PAD))] if np.any(farad) else []

    def path(self, slot: int) -> Arm:
        """Return what lies in series with a part: its own stretch of copper, and its way to ground if it ends there."""
        henry, to_ground = self.figure("series_h", slot), self.figure("ground_h", slot)
        # How much of the path a maker's model already holds is part of the doubt.
        own = L(henry + self.stretch * (np.abs(henry) + IN_MAKERS_MODEL_NH * 1e-9), PATH)
        if not to_ground.any():
            return own
        return in_series(
            own, in_parallel(L(to_ground * (1 + self.stretch), VIA), C(self.figure("ground_f", slot), PAD))
        )


def as_drawn(position: Position, parts: Mapping[int, Part], drawn: Drawn) -> list[Block]:
    """Return one position's blocks, with the tracks on either side that belong to it."""
    first = position.slots[0]
    is_chain = isinstance(position.arm, Joined) and not position.arm.in_parallel
    groups = position.arm.members if isinstance(position.arm, Joined) and is_chain else (position.arm,)
    between: list[Block] = []
    for number, group in enumerate(groups):
        if number:
            between += [
                *drawn.lands("far_f", groups[number - 1]),
                *drawn.line("stub", slots_in(group)[0]),
                *drawn.lands("near_f", group),
            ]
        between.append(Series(_closed(group, parts, drawn)))

    is_fitted = _any_fitted(position.arm, parts)
    if position.connection == IN_SERIES:
        own = [*drawn.lands("near_f", groups[0]), *between, *drawn.lands("far_f", groups[-1])]
    elif position.connection == ACROSS:
        lands = [*drawn.lands("near_f", groups[0], 0.5), *drawn.lands("far_f", groups[-1], 0.5)]
        across = Branch(tuple(each for each in between if not isinstance(each, Shunt)), is_fitted)
        return [*paired([*drawn.line("line", first), *lands]), Across(across), *paired(drawn.line("after", first))]
    else:
        own = [*drawn.lands("near_f", groups[0]), Shunt(Branch(tuple(between), is_fitted))]
        if stub := drawn.line("stub", first):
            own = [Shunt(Branch((*stub, *own), np.ones((), bool), is_grounded=False))]
    blocks = [*drawn.line("line", first), *own, *drawn.line("after", first)]
    return paired(blocks) if position.side == PAIR else blocks


def _any_fitted(arm: SlotTree, parts: Mapping[int, Part]) -> Mask:
    return np.asarray(reduce(np.logical_or, [parts[at].is_fitted for at in slots_in(arm)]))


def _closed(group: SlotTree, parts: Mapping[int, Part], drawn: Drawn) -> Arm:
    """Return parts side by side, each with its path. With none fitted, the first one's footprint holds a link."""

    def mounted(arm: SlotTree) -> Arm:
        if isinstance(arm, int):
            return in_series(parts[arm], drawn.path(arm))
        if not arm.in_parallel:
            return PartsInSeries(tuple(map(mounted, arm.members)))
        # Beside another part, an empty footprint is open: its path must not conduct.
        return PartsInParallel(
            tuple(Branch((Series(mounted(each)),), _any_fitted(each, parts)) for each in arm.members)
        )

    slots, arm = slots_in(group), mounted(group)
    if slots[1:]:
        is_link = ~_any_fitted(group, parts)
        arm = in_series(
            arm, L((drawn.figure("series_h", slots[0]) + drawn.figure("ground_h", slots[0])) * is_link, PATH)
        )
    bridge_f = sum(drawn.figure("bridge_f", at) for at in slots)
    return in_parallel(arm, if_any(C, np.asarray(bridge_f)))
