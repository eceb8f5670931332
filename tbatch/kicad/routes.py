"""Follows one net's copper from pad to pad, along tracks, through vias and across the net's own zones.

Tracks need not end on a pad or on one another: wherever copper overlaps, it is joined. Lengths are in millimetres.
"""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, count, pairwise
from typing import NamedTuple

from tbatch.kicad.board import Board, Fill, Pad, Point, Segment, Via

_CELL_MM = 1.0
_MOST_IN_A_ZONE = 40


class Spot(NamedTuple):
    at: Point
    layer: int


class Piece(NamedTuple):
    """A straight run of copper. If its ends are on two layers, it is a via, and ``width`` is the drill."""

    start: Spot
    end: Spot
    width: float

    @property
    def length(self) -> float:
        return abs(self.end.at - self.start.at)


def spot_of(pad: Pad | Via, layer: int | None = None) -> Spot:
    return _spot(pad.at, pad.layers[0] if layer is None else layer)


def _spot(at: Point, layer: int) -> Spot:
    return Spot(complex(round(at.real, 4), round(at.imag, 4)), layer)


def length_of(pieces: Iterable[Piece]) -> float:
    return sum(piece.length for piece in pieces)


def _cells(start: Point, end: Point, reach: float) -> set[tuple[int, int]]:
    """Return the squares of a grid that are within reach of a straight line."""
    steps = int(abs(end - start) / _CELL_MM) + 1
    reach += abs(end - start) / steps / 2
    cells: set[tuple[int, int]] = set()
    for at in (start + (end - start) * (step + 0.5) / steps for step in range(steps)):
        xs, ys = (range(int((v - reach) // _CELL_MM), int((v + reach) // _CELL_MM) + 1) for v in (at.real, at.imag))
        cells.update((x, y) for x in xs for y in ys)
    return cells


class Copper:
    """Some copper of one net, as a graph of straight pieces."""

    def __init__(
        self, pads: Sequence[Pad], segments: Sequence[Segment], vias: Sequence[Via], fills: Sequence[Fill] = ()
    ) -> None:
        self._pieces: dict[Spot, list[Piece]] = defaultdict(list)
        ends = Counter(_spot(at, each.layer) for each in segments for at in (each.start, each.end))
        grid: dict[tuple[int, int], list[Pad | Via | Spot]] = defaultdict(list)
        things: list[Pad | Via | Spot] = [*pads, *vias, *ends]
        for thing in things:
            reach = abs(thing.size) / 2 if isinstance(thing, Pad) else thing.ring / 2 if isinstance(thing, Via) else 0
            for cell in _cells(thing.at, thing.at, reach):
                grid[cell].append(thing)

        def near(start: Point, end: Point, reach: float) -> Iterable[Pad | Via | Spot]:
            return dict.fromkeys(thing for cell in sorted(_cells(start, end, reach)) for thing in grid.get(cell, ()))

        for segment in segments:
            self._add_segment(segment, near(segment.start, segment.end, segment.width / 2), ends)
        holes: list[Pad | Via] = [*pads, *vias]
        for hole in holes:
            for upper, lower in pairwise(hole.layers):
                self._join(spot_of(hole, upper), spot_of(hole, lower), hole.drill or 0.3)
        for pad in pads:
            for other in near(pad.at, pad.at, abs(pad.size) / 2):
                if not isinstance(other, Spot) and pad.layers[0] in other.layers and _overlap(pad, other):
                    self._join(spot_of(pad), spot_of(other, pad.layers[0]), pad.extent(1j * (other.at - pad.at)))
        for fill in fills:
            self._add_fill(fill, pads, [*(spot_of(via, fill.layer) for via in vias), *ends])

    @classmethod
    def of_net(cls, board: Board, net: str) -> "Copper":
        fills = [fill for fill in board.fills if fill.net == net]
        return cls(board.pads[net], board.segments[net], board.vias[net], fills)

    def _join(self, one: Spot, other: Spot, width: float) -> None:
        if one != other:
            self._pieces[one].append(Piece(one, other, width))
            self._pieces[other].append(Piece(other, one, width))

    def _add_segment(self, segment: Segment, near: Iterable[Pad | Via | Spot], ends: Counter[Spot]) -> None:
        """Add a track, cut wherever a pad, a via or another track's end touches it."""
        start, end, width, layer = segment
        cuts = {0.0, 1.0}
        for thing in near:
            if thing.layer != layer if isinstance(thing, Spot) else layer not in thing.layers:
                continue
            share = min(max(((thing.at - start) / (end - start)).real, 0.0), 1.0) if end != start else 0.0
            foot = start + (end - start) * share
            if isinstance(thing, Pad):
                touches = min(map(thing.distance, (foot, start, end))) <= width / 2
            elif isinstance(thing, Via):
                touches = abs(thing.at - foot) <= (width + thing.ring) / 2
            else:  # only a loose end joins by overlap, or every bend would be cut short
                touches = abs(thing.at - foot) <= (width * 0.75 if ends[thing] == 1 else min(width / 2, 0.02))
            if touches:
                cuts.add(share)
                self._join(_spot(foot, layer), _spot(thing.at, layer), width)
        for one, other in pairwise(_spot(start + (end - start) * share, layer) for share in sorted(cuts)):
            self._join(one, other, width)

    def _add_fill(self, fill: Fill, pads: Sequence[Pad], spots: list[Spot]) -> None:
        """Join what a zone touches by straight lines, as wide as the pads."""
        widths = {spot_of(pad, fill.layer): min(pad.size.real, pad.size.imag) for pad in pads if is_in(pad, fill)}
        inside = [*widths, *(spot for spot in spots if spot.layer == fill.layer and fill.covers(spot.at))]
        for one, other in combinations(inside[:_MOST_IN_A_ZONE], 2):
            # A track that runs through its own teardrop or zone keeps its width.
            if not self._is_tracked(one, other):
                self._join(one, other, min(widths.values(), default=0.5))

    def _is_tracked(self, one: Spot, other: Spot) -> bool:
        return any(spot == other for spot, _ in self._spread([one], 1.5 * abs(other.at - one.at)))

    def _spread(self, starts: Iterable[Spot], reach: float) -> Iterator[tuple[Spot, Piece | None]]:
        """Yield each spot within reach of some spots, nearest first, with the last piece of the way to it."""
        order, seen = count(), set()
        queue: list[tuple[float, int, Spot, Piece | None]] = [(0.0, next(order), spot, None) for spot in starts]
        while queue:
            distance, _, spot, last = heapq.heappop(queue)
            if spot not in seen and distance <= reach:
                seen.add(spot)
                yield spot, last
                for piece in self._pieces.get(spot, ()):
                    heapq.heappush(queue, (distance + piece.length + 1e-6, next(order), piece.end, piece))

    def ways_from(self, starts: Iterable[Spot]) -> "Ways":
        return Ways(dict(self._spread(starts, math.inf)))


class Ways(NamedTuple):
    """The shortest ways from some spots to all that they are joined to."""

    last_pieces: dict[Spot, Piece | None]
    """The last piece of the way to each spot, with the nearest spot first."""

    def to(self, spot: Spot) -> list[Piece] | None:
        """Return the way to a spot, or None if no copper leads there."""
        if spot not in self.last_pieces:
            return None
        pieces = []
        while piece := self.last_pieces[spot]:
            pieces.append(piece)
            spot = piece.start
        return pieces[::-1]


def _overlap(pad: Pad, other: Pad | Via) -> bool:
    offset = other.at - pad.at
    reach = other.ring / 2 if isinstance(other, Via) else other.extent(offset) / 2
    return pad.distance(other.at) <= reach


def is_in(pad: Pad, fill: Fill) -> bool:
    """Whether a zone touches a pad, solidly or by thermal spokes."""
    if fill.layer not in pad.layers or not fill.is_near(pad.at, abs(pad.size)):
        return False
    rim = [*pad.outline, *((one + other) / 2 for one, other in pairwise([*pad.outline, pad.outline[0]]))]
    return any(fill.covers(pad.at + (point - pad.at) * scale) for scale in (0.9, 1.1) for point in rim)


class Route:
    """The signal's way along one net, between two pads, and where the net's other pads tap it."""

    def __init__(self, copper: Copper, start: Pad, end: Pad) -> None:
        self.start, self.end = start, end
        way = copper.ways_from(spot_of(start, layer) for layer in start.layers)
        ways = [pieces for layer in end.layers if (pieces := way.to(spot_of(end, layer))) is not None]
        self.is_routed = bool(ways)
        self.pieces = min(ways, key=len) if ways else [_straight(spot_of(start), end)]
        """Where there is no track yet, this is a straight line."""
        spots = [self.pieces[0].start, *(piece.end for piece in self.pieces)] if self.pieces else [spot_of(start)]
        self._index = {spot: at for at, spot in enumerate(spots)}
        self._branches = copper.ways_from(spots)

    def tap(self, pad: Pad) -> tuple[int, list[Piece]]:
        """Return how many of the route's pieces come before a pad's tap, and the stub from there to the pad."""
        if pad in (self.start, self.end):
            return (0 if pad == self.start else len(self.pieces)), []
        stub = self._branches.to(spot_of(pad))
        if stub is None:
            stub = [_straight(min(self._index, key=lambda spot: abs(spot.at - pad.at)), pad)]
        return self._index[stub[0].start if stub else spot_of(pad)], stub

    def reaches(self, pad: Pad) -> bool:
        return self.is_routed and (pad in (self.start, self.end) or spot_of(pad) in self._branches.last_pieces)

    def distance(self, pad: Pad) -> float:
        """Return how far along the route a pad taps it."""
        if not self.reaches(pad):
            return abs(pad.at - self.start.at)
        return length_of(self.pieces[: self.tap(pad)[0]])


def _straight(start: Spot, pad: Pad) -> Piece:
    return Piece(start, _spot(pad.at, start.layer), min(pad.size.real, pad.size.imag))
