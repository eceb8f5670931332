"""Puts a ladder's parts on the copper that was read from a layout. ``model/layout.py`` has a sketch of it.

The tracks are known. The lands, and each part's own path, move with the board's tolerance.
"""

from collections.abc import Mapping, Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from tbatch.circuit.blocks import Block, Branch, Line, Part, PartsInParallel, PartsInSeries, Series, Shunt
from tbatch.circuit.pairs import Across, paired
from tbatch.circuit.parasitics import IN_MAKERS_MODEL
from tbatch.model.arms import Arm, C, L, if_any, in_parallel, in_series
from tbatch.model.arrays import Array, Floats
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


@cache
def _mounts_of(layout: Layout) -> Mounts:
    """Return one record a slot. A pair's conductors are made alike, and in a balun the longer one's excess goes to
    its leg, where it upsets the balance as it does on the board.
    """
    has_legs, records, legs = any(mount.leg.startswith("[") for mount in layout.mounts), [], []
    taken_s = excess_s = 0.0

    def shared(p: Track, n: Track) -> tuple[float, float]:
        nonlocal taken_s, excess_s
        n_s = max(n.delay_s - taken_s, 0)
        taken_s, excess_s = 0.0, excess_s + p.delay_s - n_s
        return min(p.delay_s, n_s) if has_legs else (p.delay_s + n_s) / 2, (p.z_ohm + n.z_ohm) / 2

    for mount, following in zip(layout.mounts, (*layout.mounts[1:], None), strict=True):
        if mount.leg == "N":
            continue
        twin = following if following and following.leg == "N" else mount
        line = mount.line.delay_s, mount.line.z_ohm
        if twin is not mount and mount.joint == FIRST:
            line = shared(mount.line, twin.line)
        elif mount.connection == "x":  # N's track up to here is counted in its next line, too
            taken_s += mount.line.delay_s
        elif mount.leg == "[N":
            line, taken_s = (max(line[0] - taken_s, 0), line[1]), 0.0
        figures = np.mean([_figures(mount), _figures(twin)], axis=0)
        records.append((*line, *figures[:2], 0.0, line[1], *figures[2:], package_code(mount.package)))
        legs.append(mount.leg)
    own = np.array(records, MOUNT)
    firsts = np.flatnonzero([mount.joint == FIRST for mount in layout.mounts if mount.leg != "N"])

    def last_of(leg: str) -> int:
        return int(max((at for at in firsts if legs[at] == leg), default=firsts[-1]))

    if not legs[-1].startswith("["):
        last = shared(*layout.last) if layout.last[1:] else (layout.last[0].delay_s, layout.last[0].z_ohm)
        own["after_s"][firsts[-1]], own["after_ohm"][firsts[-1]] = last
    elif layout.last[1:]:  # each leg leads straight to its pin
        for leg, track in zip(("[P", "[N"), layout.last, strict=True):
            own["after_s"][last_of(leg)], own["after_ohm"][last_of(leg)] = track.delay_s * (leg in legs), track.z_ohm
    if has_legs and (leg := "[P" if excess_s > 0 else "[N") in legs:
        name, at = ("after_s", last_of(leg)) if layout.last[1:] else ("line_s", legs.index(leg))
        own[name][at] += abs(excess_s)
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
        own = L(henry + self.stretch * (np.abs(henry) + IN_MAKERS_MODEL * 1e-9), PATH)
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

    is_fitted = np.asarray(reduce(np.logical_or, [part.is_fitted for part in parts.values()]))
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


def _closed(group: SlotTree, parts: Mapping[int, Part], drawn: Drawn) -> Arm:
    """Return parts side by side, each with its path. With none fitted, the first one's footprint holds a link."""

    def mounted(arm: SlotTree) -> Arm:
        if isinstance(arm, int):
            return in_series(parts[arm], drawn.path(arm))
        return (PartsInParallel if arm.in_parallel else PartsInSeries)(tuple(map(mounted, arm.members)))

    slots, arm = slots_in(group), mounted(group)
    if slots[1:]:
        is_link = ~reduce(np.logical_or, [parts[at].is_fitted for at in slots])
        arm = in_series(
            arm, L((drawn.figure("series_h", slots[0]) + drawn.figure("ground_h", slots[0])) * is_link, PATH)
        )
    bridge_f = sum(drawn.figure("bridge_f", at) for at in slots)
    return in_parallel(arm, if_any(C, np.asarray(bridge_f)))
