"""Puts a ladder's parts on their board, in any build. Only this and ``drawn.py`` know pads, vias and links.

::

    series   o--+--[part]--+--trace--o        shunt   o--+------+--trace--o
               pad        pad                           pad  [part]
                ⏚          ⏚                             ⏚     via
                                                                ⏚

A position that is left out keeps its pads. In series it is a link, which is one more trace. Parts in parallel put all
their pads at each end, and parts in series have a trace between them. A line or a stub has no pads, and a shorted stub
ends in a via. On a pair each conductor has its own parts, pads, vias and traces, and a part across it has a pad on
each.

A *build* is one board as it leaves the line: each part, the copper and the process somewhere within its tolerance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from tbatch.circuit.blocks import (
    Block,
    Branch,
    Line,
    Part,
    PartsInParallel,
    PartsInSeries,
    Series,
    Shunt,
    SlotLine,
    seen_from_source,
)
from tbatch.circuit.drawn import PAD, VIA, Drawn, Mounts, as_drawn
from tbatch.circuit.pairs import Across, Balun, each_conductor, paired, turned
from tbatch.model.arms import Arm, C, L, Y, in_parallel, in_series, j_omega_of
from tbatch.model.arrays import Array, Complexes, Floats, Indices, Mask, Rows, taken
from tbatch.model.board import LIGHT_M_PER_S, Boards, has_layout
from tbatch.model.ladder import (
    ACROSS,
    AT_LOAD,
    AT_SOURCE,
    END_BITS,
    IN_SERIES,
    PAIR,
    Joined,
    Ladder,
    Position,
    SlotTree,
    has_legs,
    joined_legs,
    positions_of,
    sections_of,
    slots_in,
)
from tbatch.model.part import Networks, PartRecords, is_kind, spread
from tbatch.model.port import TYPED
from tbatch.model.termination import Termination, extended
from tbatch.parts.model import Curve, immittance, shunt_arms

LINK_LINE, TRACE, SLOT_LINE = "link", "trace", "line"
MOST_LISTED_AXES = 11
"""With more tolerances than this, there are too many corners to list."""
_SAMPLED_CORNERS = 256


class Builds(NamedTuple):
    """Where each build lies in each tolerance, from -1 to 1. The builds run along the last axis."""

    slots: Floats
    """Slots by builds."""
    copper: Floats
    """The vias, pads and traces move together."""
    process: Floats
    """All capacitors move together."""

    @classmethod
    def stacked(cls, places: Floats) -> "Builds":
        """Return the builds of one array, whose rows are the slots, then the copper, and then the process."""
        return cls(places[:-2], places[-2], places[-1])

    @property
    def size(self) -> int:
        return int(self.copper.shape[-1])

    def take(self, which: Indices | int) -> "Builds":
        return Builds(*(each[..., which] for each in self))

    def joined_with(self, others: "Builds") -> "Builds":
        return Builds(*(np.concatenate(pair, axis=-1, dtype=pair[0].dtype) for pair in zip(self, others, strict=True)))


def nominal_build(slot_count: int) -> Builds:
    return Builds(np.zeros((slot_count, 1)), np.zeros(1), np.zeros(1))


class Copper(NamedTuple):
    """A board's layout in some builds. None stands for zero on every board, and so for no block at all."""

    via_h: Floats | None
    pad_f: Floats | None
    trace_s: Floats | None
    z_trace_ohm: Floats
    loss_np: Floats | None
    stretch: Floats
    """The share by which it exceeds its nominal size."""
    mounts: Mounts | None = None
    """If it was read from a layout: the copper around each slot, which then stands for all the rest."""

    def trace(self, name: str, share: Mask | bool = True) -> list[Block]:
        if self.trace_s is None or not np.any(share):
            return []
        return [Line(name, self.trace_s * share, self.z_trace_ohm, self.loss_np)]


class Traces(NamedTuple):
    """Whether a position's blocks take in the trace on its source side, and the one on its load side."""

    before: bool = False
    after: bool = False
    slot: int = 0
    """On a layout, which has its own track to each position: the number of the position's first slot."""


def on_board(position: Position, contents: Sequence[Part | SlotLine], copper: Copper) -> list[Block]:
    """Return one position's blocks, from its source end to its load end.

    ``contents`` has an entry for each of the ladder's slots.
    """
    if copper.mounts is not None:
        parts = {at: part for at in position.slots if isinstance(part := contents[at], Part)}
        return as_drawn(position, parts, Drawn(copper.mounts, copper.stretch, copper.loss_np))
    if position.connection == ACROSS:
        return _across(position, contents, copper)
    blocks = _on_one_conductor(position, contents, copper)
    return paired(blocks) if position.side == PAIR else blocks


def with_traces(position: Position, blocks: list[Block], copper: Copper, traces: Traces) -> list[Block]:
    """Add the traces that lead to a position's neighbours."""
    trace = paired(copper.trace(TRACE)) if position.side == PAIR else copper.trace(TRACE)
    return [*(trace if traces.before else []), *blocks, *(trace if traces.after else [])]


@lru_cache(maxsize=4096)
def traces_of(ladder: Ladder) -> tuple[Traces, ...]:
    """Return each position's traces: one between neighbours, and one on either side of a balun's legs."""
    sections = sections_of(positions_of(ladder))
    lasts = {section[-1] for section in sections[1:] if section} if sections.has_legs else {sections.before.stop - 1}
    return tuple(Traces(at == sections.after.start, at not in lasts) for at in range(sections.after.stop))


def _across(position: Position, contents: Sequence[Part | SlotLine], copper: Copper) -> list[Block]:
    """Lay an arm across a pair. Its middle is at no voltage, so only the length of the traces there counts."""
    parts = {at: part for at in position.slots if isinstance(part := contents[at], Part)}
    even = [_alike_at_both_ends(part) for part in parts.values()]
    arm = _joined(position.arm, parts)
    if isinstance(position.arm, Joined) and not position.arm.in_parallel:
        even = even[:1]
        if copper.trace_s is not None:
            is_fitted = _is_any_fitted(list(parts.values()))
            henry = copper.trace_s * copper.z_trace_ohm * (len(position.arm.members) - 1) * is_fitted
            arm = PartsInSeries((arm, L(henry, TRACE)))
    return [*paired(_pads(even, copper, end=0)), Across(arm)]


def _alike_at_both_ends(part: Part) -> Part:
    """Share a cell's capacitance to ground evenly between its ends, so that a pair stays symmetric."""
    if part.to_ground is None:
        return part
    mean = (part.to_ground[0] + part.to_ground[1]) / 2
    return replace(part, to_ground=(mean, mean))


def _on_one_conductor(position: Position, contents: Sequence[Part | SlotLine], copper: Copper) -> list[Block]:
    if isinstance(track := contents[position.slots[0]], SlotLine):
        if track.kind == "line":
            return [track.line]
        is_shorted = track.kind == "shorted stub"
        via = [Series(L(copper.via_h, VIA))] if is_shorted and copper.via_h is not None else []
        return [Shunt(Branch((track.line, *via), track.is_fitted, is_shorted))]
    parts = {at: part for at in position.slots if isinstance(part := contents[at], Part)}
    near, between, last = _path(position.arm, parts, copper)
    if position.connection == IN_SERIES:
        return [*near, *between, *_pads(last, copper, end=1)]
    # The last pad is on the ground side, where only a cell's own capacitance counts, beside the via.
    if copper.via_h is not None:
        cells = (Y(part.to_ground[1]) for part in last if part.to_ground)
        between.append(Series(in_parallel(L(copper.via_h, VIA), *cells)))
    if isinstance(position.arm, Joined) and not position.arm.in_parallel:
        return [*near, Shunt(Branch(tuple(between), _is_any_fitted([parts[at] for at in position.slots])))]
    return [*near, Shunt(in_series(*(block.arm for block in between if isinstance(block, Series))))]


def _path(arm: SlotTree, parts: Mapping[int, Part], copper: Copper) -> tuple[list[Block], list[Block], list[Part]]:
    """Lay an arm out from end to end.

    Return its first pads, what follows up to its last pads, and the parts on those.
    """
    if isinstance(arm, int) or arm.in_parallel:
        own = [parts[at] for at in slots_in(arm)]
        link = copper.trace(LINK_LINE, ~_is_any_fitted(own))
        return _pads(own, copper, end=0), [Series(_joined(arm, parts)), *link], own
    near, between, last = _path(arm.members[0], parts, copper)
    for member in arm.members[1:]:
        between += [*_pads(last, copper, end=1), *copper.trace(TRACE)]
        first, rest, last = _path(member, parts, copper)
        between += [*first, *rest]
    return near, between, last


def _joined(arm: SlotTree, parts: Mapping[int, Part]) -> Arm:
    if isinstance(arm, int):
        return parts[arm]
    members = tuple(_joined(member, parts) for member in arm.members)
    return PartsInParallel(members) if arm.in_parallel else PartsInSeries(members)


def _pads(parts: list[Part], copper: Copper, *, end: int) -> list[Block]:
    """Return what lies between one end of these parts and ground: their pads, and a cell's own capacitance."""
    arms: list[Arm] = [] if copper.pad_f is None else [C(copper.pad_f * len(parts), PAD)]
    arms += [Y(part.to_ground[end]) for part in parts if part.to_ground]
    return [Shunt(in_parallel(*arms))] if arms else []


def _is_any_fitted(parts: list[Part]) -> Mask:
    return np.asarray(reduce(np.logical_or, [part.is_fitted for part in parts]))


def feed(board: Boards, end: str) -> list[Block]:
    """Return the line between one termination and the network, if some board has one."""
    delay_s = board[f"feed_{end}_s"]
    loss_np = board["loss_np"] if board["loss_np"].any() else None
    if not delay_s.any():
        return []
    is_pair = board["pair_ends"] & END_BITS[end] > 0
    line = Line(f"feed_{end}", delay_s, board["z_trace_ohm"], loss_np)
    # Among other boards, a pair's two lines stand as the one that its differential mode sees.
    return paired([line]) if is_pair.all() else [replace(line, z_ohm=line.z_ohm * (1 + is_pair))]


def split_feeds(board: Boards) -> tuple[Boards, Boards]:
    """Return the boards with only the feeds that may count as part of their terminations, and with only the others.

    A lossless feed changes neither the gain nor the return loss, and a negative one corrects a measurement. A lossy one
    is part of the network, and so is the pair that leads to a balun, and the feed of a source that wants a harmonic
    load.
    """
    if not (board["loss_np"].any() or board["pair_ends"].any() or board["is_source_plane_fixed"].any()):
        return board, board[:0]
    outer, inner = board.copy(), board.copy()
    for name, end in (("feed_source_s", AT_SOURCE), ("feed_load_s", AT_LOAD)):
        matters = (board["pair_ends"] == end) | (board["is_source_plane_fixed"] & (end == AT_SOURCE))
        is_inner = (board[name] > 0) & ((board["loss_np"] > 0) | matters)
        outer[name], inner[name] = np.where(is_inner, 0, board[name]), np.where(is_inner, board[name], 0)
    return outer, inner


def corner_ends(axes: int) -> Indices:
    """Return corners as axes by corners, with 0 for the low end and 1 for the high. The first axis changes fastest.

    Beyond MOST_LISTED_AXES it is a fixed sample. In the first corner all is low, and in the last all is high.
    """
    if axes <= MOST_LISTED_AXES:
        return np.asarray(np.arange(2**axes) >> np.arange(axes)[:, None] & 1)
    ends = np.random.default_rng(0).integers(0, 2, (axes, _SAMPLED_CORNERS))
    ends[:, 0], ends[:, -1] = 0, 1
    return ends


COMMON_MODE = np.dtype([("freq_hz", "f8"), ("z", "c16"), ("termination", "i4"), ("share", "f8")])


class CommonMode(NamedTuple):
    """What each balun's pins present in common mode: a share of a typed impedance, or of one of the terminations."""

    ports: Array
    """COMMON_MODE records."""
    terminations: Sequence[Termination]

    def at(self, freq_hz: Floats, board: Boards) -> Complexes:
        """Return the impedance in ohms, less any line that a negative feed takes off."""
        own = self.ports
        z = extended(own["z"], freq_hz / own["freq_hz"])
        for number in np.unique(own["termination"][own["termination"] != TYPED]).tolist():
            z = np.where(own["termination"] == number, self.terminations[number].at(freq_hz, own["freq_hz"]), z)
        lines = each_conductor(
            feed(split_feeds(board)[0], "source" if board["pair_ends"].flat[0] == AT_SOURCE else "load")
        )
        j_omega = j_omega_of(freq_hz)
        return np.asarray(seen_from_source(lines, j_omega, 2 * z * own["share"]) / 2, j_omega.dtype)


@dataclass(frozen=True)
class Circuit:
    """Networks that are all wired alike, each on its board."""

    ladder: Ladder
    networks: Networks
    """The axes before the last broadcast with those of ``board``, the frequencies and the builds."""
    board: Boards
    curves: Mapping[int, Curve]
    common: CommonMode | None = None
    """Only a balun has one."""
    mounts: Mounts | None = None
    """The copper around each slot, if it was read from a layout. It is shaped as ``networks``."""

    def take(self, ports: Rows) -> "Circuit":
        common = self.common and self.common._replace(ports=taken(self.common.ports, ports))
        mounts = None if self.mounts is None else taken(self.mounts, ports)
        return Circuit(self.ladder, taken(self.networks, ports), taken(self.board, ports), self.curves, common, mounts)

    @property
    def axes(self) -> Indices:
        """The tolerances that move: each slot by its number, and after them the copper and then the process."""
        has_copper = (has_layout(self.board) & (self.board["tolerance"] > 0)).any()
        return np.flatnonzero(np.array([*[True] * len(self.ladder), has_copper, self.board["spread_c"].any()]))

    @property
    def corners(self) -> Builds:
        """The mixes of the ends of the tolerances, in the order of ``corner_ends``."""
        return self.builds(2.0 * corner_ends(len(self.axes)) - 1)

    def builds(self, places: Floats) -> Builds:
        """Return the builds that lie at these places from -1 to 1, which are ``axes`` by builds."""
        every = np.zeros((len(self.ladder) + 2, places.shape[1]))
        every[self.axes] = places
        return Builds.stacked(every)

    def parts(self, freq_hz: Floats, builds: Builds | None = None) -> list[Part | SlotLine]:
        """Return what stands in each slot, at these frequencies. With no builds, the values are nominal."""
        process: Floats | float = 1.0
        if builds and self.board["spread_c"].any():
            process = 1 + builds.process * self.board["spread_c"].astype(freq_hz.dtype)
        contents: list[Part | SlotLine] = []
        for at, slot in enumerate(self.ladder):
            own, deviation = self.networks[..., at], builds.slots[at] if builds else 0.0
            if slot.is_line:
                contents.append(SlotLine(at, slot.usual_kind, self._line(own, deviation, freq_hz), own["value"] > 0))
            else:
                w, to_ground = (
                    immittance(own, freq_hz, deviation, self.curves, process),
                    shunt_arms(own, freq_hz, self.curves),
                )
                contents.append(Part(at, w, is_kind(own, "capacitor"), own["value"] > 0, to_ground))
        return contents

    def _line(self, own: PartRecords, deviation: Floats | float, freq_hz: Floats) -> Line:
        length_m = np.maximum(own["value"] + deviation * spread(own), 0)
        delay = length_m * np.sqrt(self.board["er_eff"]) / LIGHT_M_PER_S
        z_ohm = np.where(own["z_ohm"] > 0, own["z_ohm"], self.board["z_trace_ohm"])
        return Line(SLOT_LINE, delay.astype(freq_hz.dtype), z_ohm.astype(freq_hz.dtype), self.copper(freq_hz).loss_np)

    def copper(self, freq_hz: Floats, builds: Builds | None = None) -> Copper:
        """Return the layout in these builds, in the precision of ``freq_hz``."""

        def field(name: str) -> Floats:
            return np.asarray(self.board[name], freq_hz.dtype)

        is_moving = builds and has_layout(self.board).any()
        stretch = builds.copper * field("tolerance") if builds and is_moving else np.zeros((), freq_hz.dtype)

        def moved(name: str) -> Floats | None:
            return field(name) * (1 + stretch) if self.board[name].any() else None

        loss_np = field("loss_np") if self.board["loss_np"].any() else None
        return Copper(
            moved("via_h"), moved("pad_f"), moved("trace_s"), field("z_trace_ohm"), loss_np, stretch, self.mounts
        )

    def positions(
        self, freq_hz: Floats, builds: Builds | None = None, traces: Sequence[Traces] | None = None
    ) -> list[list[Block]]:
        """Return each position's blocks, with these traces: by default, those that it has in this ladder."""
        parts, copper = self.parts(freq_hz, builds), self.copper(freq_hz, builds)
        return [
            with_traces(position, on_board(position, parts, copper), copper, own)
            for position, own in zip(positions_of(self.ladder), traces or traces_of(self.ladder), strict=True)
        ]

    def stages(self, freq_hz: Floats, builds: Builds | None = None, *, with_feeds: bool = False) -> list[list[Block]]:
        """Return the cascade in steps: one for each position, but only one for a balun with all that is on its pair.

        ``with_feeds`` adds a step at each end, for the feed that is part of the network.
        """
        positions, inner = self.positions(freq_hz, builds), split_feeds(self.board)[1]
        first, last = ([feed(inner, end)] if with_feeds else [] for end in ("source", "load"))
        if not has_legs(self.ladder):
            return [*first, *positions, *last]
        assert self.common
        places = positions_of(self.ladder)
        before, p_leg, n_leg, after = ([positions[at] for at in section] for section in sections_of(places))
        before, after = first + before, after + last
        faces_load = bool(self.board["pair_ends"].flat[0] == AT_LOAD)
        pair, *legs = (
            (turned if faces_load else tuple)([block for step in steps for block in step])
            for steps in (after if faces_load else before, p_leg, n_leg)
        )
        z_common = self.common.at(freq_hz, self.board)
        balun = Balun(pair, (legs[0], legs[1]), joined_legs(places), z_common, j_omega_of(freq_hz), faces_load)
        return [*before, [balun]] if faces_load else [[balun], *after]

    def blocks(self, freq_hz: Floats, builds: Builds | None = None) -> list[Block]:
        """Return the blocks from the first position to the last, with the feeds that are part of the network."""
        return [block for stage in self.stages(freq_hz, builds, with_feeds=True) for block in stage]

    def with_feeds(self, freq_hz: Floats) -> list[Block]:
        """Return the blocks of the whole path from the source to the load, at nominal values."""
        outer = split_feeds(self.board)[0]
        return [*feed(outer, "source"), *self.blocks(freq_hz), *feed(outer, "load")]
