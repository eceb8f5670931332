"""Puts a ladder's parts on their board, in any build. This is the only code that knows pads, vias and links.

::

    series   o--+--[part]--+--trace--o        shunt   o--+------+--trace--o
               pad        pad                           pad  [part]
                ⏚          ⏚                             ⏚     via
                                                                ⏚

A position that is left out keeps its pads. In series it is a link, which is one more trace. Parts in parallel put all
their pads at each end, and parts in series have a trace between them. A line or a stub has no pads, and a shorted stub
ends in a via.

A *build* is one board as it leaves the line: each part, the copper and the process somewhere within its tolerance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from tbatch.circuit.blocks import Block, Branch, Line, Part, PartsInParallel, PartsInSeries, Series, Shunt, Track
from tbatch.model.arms import Arm, C, L, Y, in_parallel, in_series
from tbatch.model.arrays import Floats, Indices, Mask, Rows, taken
from tbatch.model.board import LIGHT_M_PER_S, Boards, has_layout
from tbatch.model.ladder import IN_SERIES, Joined, Ladder, Position, SlotTree, positions_of, slots_in
from tbatch.model.part import Networks, PartRecords, is_kind, spread
from tbatch.parts.model import Curve, immittance, shunt_arms

PAD, VIA = "pad", "via"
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

    def trace(self, name: str, share: Mask | bool = True) -> list[Block]:
        if self.trace_s is None or not np.any(share):
            return []
        return [Line(name, self.trace_s * share, self.z_trace_ohm, self.loss_np)]


def on_board(position: Position, contents: Sequence[Part | Track], copper: Copper) -> list[Block]:
    """Return one position's blocks, from its source end to its load end.

    ``contents`` has an entry for each of the ladder's slots.
    """
    if isinstance(track := contents[position.slots[0]], Track):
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
    return [Line(f"feed_{end}", delay_s, board["z_trace_ohm"], loss_np)] if delay_s.any() else []


def split_feeds(board: Boards) -> tuple[Boards, Boards]:
    """Return the boards with only the feeds that may count as part of their terminations, and with only the others.

    A lossless feed changes neither the gain nor the return loss, and a negative one corrects a measurement. A lossy one
    is part of the network.
    """
    if not board["loss_np"].any():
        return board, board[:0]
    outer, inner = board.copy(), board.copy()
    for name in ("feed_source_s", "feed_load_s"):
        is_inner = (board[name] > 0) & (board["loss_np"] > 0)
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


@dataclass(frozen=True)
class Circuit:
    """Networks that are all wired alike, each on its board."""

    ladder: Ladder
    networks: Networks
    """The axes before the last broadcast with those of ``board``, the frequencies and the builds."""
    board: Boards
    curves: Mapping[int, Curve]

    def take(self, ports: Rows) -> "Circuit":
        return replace(self, networks=taken(self.networks, ports), board=taken(self.board, ports))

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
        return Builds(every[:-2], every[-2], every[-1])

    def parts(self, freq_hz: Floats, builds: Builds | None = None) -> list[Part | Track]:
        """Return what stands in each slot, at these frequencies. With no builds, the values are nominal."""
        process: Floats | float = 1.0
        if builds and self.board["spread_c"].any():
            process = 1 + builds.process * self.board["spread_c"].astype(freq_hz.dtype)
        contents: list[Part | Track] = []
        for at, slot in enumerate(self.ladder):
            own, deviation = self.networks[..., at], builds.slots[at] if builds else 0.0
            if slot.is_line:
                contents.append(Track(at, slot.usual_kind, self._line(own, deviation, freq_hz), own["value"] > 0))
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

        def moved(name: str) -> Floats | None:
            if not self.board[name].any():
                return None
            return field(name) * (1 + builds.copper * field("tolerance")) if builds else field(name)

        loss_np = field("loss_np") if self.board["loss_np"].any() else None
        return Copper(moved("via_h"), moved("pad_f"), moved("trace_s"), field("z_trace_ohm"), loss_np)

    def positions(self, freq_hz: Floats, builds: Builds | None = None, *, goes_on: bool = False) -> list[list[Block]]:
        """Return each position's blocks, with the trace to the next. With ``goes_on``, one follows the last too."""
        parts, copper = self.parts(freq_hz, builds), self.copper(freq_hz, builds)
        positions = [on_board(position, parts, copper) for position in positions_of(self.ladder)]
        for blocks in positions if goes_on else positions[:-1]:
            blocks += copper.trace(TRACE)
        return positions

    def blocks(self, freq_hz: Floats, builds: Builds | None = None) -> list[Block]:
        """Return the blocks from the first position to the last, with the feeds if they are lossy."""
        inner = split_feeds(self.board)[1]
        between = [block for position in self.positions(freq_hz, builds) for block in position]
        return [*feed(inner, "source"), *between, *feed(inner, "load")]

    def with_feeds(self, freq_hz: Floats) -> list[Block]:
        """Return the blocks of the whole path from the source to the load, at nominal values."""
        outer = split_feeds(self.board)[0]
        return [*feed(outer, "source"), *self.blocks(freq_hz), *feed(outer, "load")]
