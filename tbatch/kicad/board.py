"""Reads a KiCad board, of version 5 to 10: its footprints, tracks, vias, zones and stack-up.

Lengths are in millimetres, with y downwards, as in the file. A copper layer is its number from the top, from 0.
"""

import cmath
import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from tbatch.kicad.sexpr import Node, corners, encloses, fields_of, parse
from tbatch.kicad.values import is_ground
from tbatch.model.arrays import Floats
from tbatch.model.problems import TbatchError
from tbatch.reader.tables.files import read_bytes

MOST_BOARD_BYTES = 100_000_000
_KICAD_5, _KICAD_6 = 20171130, 20211014
_MOST_TIED_GROUND_MM = 3.0
_ARC_STEP = math.radians(10)  # chords this short are within 0.2 % of the arc's length
_READ = frozenset((
    "version", "general", "thickness", "layers", "setup", "stackup", "layer", "type", "epsilon_r", "net", "net_name",
    "footprint", "module", "at", "descr", "tags", "attr", "property", "fp_text", "pad", "size", "drill", "pinfunction",
    "segment", "arc", "start", "mid", "end", "width", "via", "zone", "keepout", "polygon", "filled_polygon",
    "connect_pads", "clearance", "min_thickness", "filled_areas_thickness", "gr_poly", *map(str, range(64)),
))  # fmt: skip

Point = complex
"""A place on the board, as x + jy."""


class Pad(NamedTuple):
    ref: str
    number: str
    net: str
    function: str
    """The pin's name, which KiCad 5 does not store."""
    at: Point
    size: complex
    """Its extent along its own x and y."""
    turn: complex
    """The direction of its own x, as a unit vector."""
    layers: range
    drill: float = 0.0

    @property
    def name(self) -> str:
        return f"{self.ref}.{self.number}" if self.number else self.ref

    def distance(self, point: Point) -> float:
        """Return how far a point lies outside the pad, which is taken as a rectangle."""
        own = (point - self.at) / self.turn
        return math.hypot(max(abs(own.real) - self.size.real / 2, 0), max(abs(own.imag) - self.size.imag / 2, 0))

    def extent(self, direction: complex) -> float:
        """Return the pad's size along whichever of its axes is nearer to a direction."""
        own = direction / self.turn
        return self.size.real if abs(own.real) >= abs(own.imag) else self.size.imag

    @property
    def outline(self) -> list[Point]:
        half = self.size / 2
        return [self.at + corner * self.turn for corner in (half, half.conjugate(), -half, -half.conjugate())]


class Footprint(NamedTuple):
    ref: str
    name: str
    """Its name in its library, such as ``Capacitor_SMD:C_0402_1005Metric``."""
    description: str
    fields: dict[str, str]
    is_marked: bool
    """Whether it has KiCad's do-not-populate flag."""
    pads: list[Pad]
    """The pads that are on a net."""


class Segment(NamedTuple):
    start: Point
    end: Point
    width: float
    layer: int


class Via(NamedTuple):
    at: Point
    ring: float
    """The diameter of its copper."""
    drill: float
    layers: range


@dataclass(eq=False)
class Fill:
    """One island of a zone's copper. Its corners are read when they are first needed."""

    net: str
    layer: int
    margin: float
    """How far the copper reaches beyond the polygon, which KiCad 5 draws with a wide pen."""
    clearance: float | None
    """Given only for a zone that was saved unfilled. Its outline then stands in for its copper."""
    text: str = field(repr=False)
    node: Node = field(repr=False)

    @cached_property
    def polygon(self) -> Floats:
        return corners(self.text, self.node)

    @cached_property
    def _bounds(self) -> list[float]:
        return [*self.polygon.min(axis=0, initial=math.inf), *self.polygon.max(axis=0, initial=-math.inf)]

    def is_near(self, point: Point, reach: float) -> bool:
        """Whether a point is within reach of the box around the island."""
        left, top, right, bottom = self._bounds
        return left - reach <= point.real <= right + reach and top - reach <= point.imag <= bottom + reach

    def covers(self, point: Point) -> bool:
        return self.is_near(point, 0) and encloses(self.polygon, point.real, point.imag)


class Sheet(NamedTuple):
    """One layer of the stack-up."""

    thickness: float
    er: float | None
    """The relative permittivity, or None for copper."""


class Board:
    """A board file. Raises TbatchError if it is no board, is damaged, or is past a limit."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.thickness = 1.6
        self.layers: dict[str, int] = {}
        self.stack: list[Sheet] = []
        """Copper and dielectric from top to bottom. It is empty if the file has no stack-up."""
        self.footprints: list[Footprint] = []
        self.pads: dict[str, list[Pad]] = defaultdict(list)
        """The pads by their net. ``segments`` and ``vias`` are held likewise."""
        self.segments: dict[str, list[Segment]] = defaultdict(list)
        self.vias: dict[str, list[Via]] = defaultdict(list)
        self.fills: list[Fill] = []
        self._nets: dict[str, str] = {}
        self._version = 0
        self._text = read_bytes(path, MOST_BOARD_BYTES).decode("utf-8", "replace")
        if not re.match(r"\ufeff?\s*\(\s*kicad_pcb[\s(]", self._text):
            raise TbatchError(f"{path.name} is not a KiCad board. Give the project's .kicad_pcb file.")
        parse(self._text, path.name, _READ, self._take)
        if not self.layers:
            raise TbatchError(f"{path.name} has no copper layers. Check that KiCad opens it.")
        for at in range(len(self.footprints)):
            self._join_tie(at)

    def track_length(self, net: str) -> float:
        return sum(abs(each.end - each.start) for each in self.segments[net])

    def _join_tie(self, at: int) -> None:
        """If a footprint is a net tie or a bridged solder jumper, replace it by a track, and make its nets one."""
        tie = self.footprints[at]
        found = re.search(r"(?i)net.?tie|jumper.*bridged(\d*)", tie.name)
        pads = [pad for pad in tie.pads if found and (not found[1] or pad.number in found[1])]
        nets = sorted({pad.net for pad in pads}, key=lambda net: (not is_ground(net), -len(self.pads[net]), net))
        # A long track that is tied to ground is a printed antenna or inductor, and no ground.
        if len(nets) < 2 or (is_ground(nets[0]) and max(map(self.track_length, nets[1:])) > _MOST_TIED_GROUND_MM):
            return
        self.footprints[at] = tie._replace(pads=[])
        for net in {pad.net for pad in tie.pads}:
            self.pads[net] = [pad for pad in self.pads[net] if pad not in tie.pads]
        kept, *others = nets
        for one, other in pairwise(pads):
            self.segments[kept].append(Segment(one.at, other.at, one.extent(1j * (other.at - one.at)), one.layers[0]))
        for net in others:
            self.pads[kept] += [pad._replace(net=kept) for pad in self.pads.pop(net)]
            self.segments[kept] += self.segments.pop(net, [])
            self.vias[kept] += self.vias.pop(net, [])
        for footprint in self.footprints:
            footprint.pads[:] = [pad._replace(net=kept) if pad.net in others else pad for pad in footprint.pads]
        for fill in self.fills:
            fill.net = kept if fill.net in others else fill.net

    def depth(self, layer: int, other: int) -> tuple[float, float]:
        """Return the distance between two copper layers, and the permittivity of what lies between them."""
        coppers = [at for at, sheet in enumerate(self.stack) if sheet.er is None]
        between = self.stack[coppers[min(layer, other)] + 1 : coppers[max(layer, other)]]
        in_series = [(sheet.thickness, sheet.thickness / sheet.er) for sheet in between if sheet.er]
        er = sum(each for each, _ in in_series) / sum(each for _, each in in_series)
        return sum(sheet.thickness for sheet in between), er

    def _take(self, node: Node) -> None:
        try:
            match node.word(0):
                case "version":
                    self._version = int(node.word(1))
                    if self._version < _KICAD_5:
                        raise TbatchError(f"{self.path.name} is from before KiCad 5. Save it in a later version.")
                case "general":
                    self.thickness = _number(node.setting("thickness") or "1.6") or 1.6
                case "layers":
                    coppers = [each for each in node.children if each.word(2) in ("signal", "power", "mixed", "jumper")]
                    self.layers = {each.word(1): at for at, each in enumerate(coppers)}
                case "setup":
                    self._take_stack(node)
                case "net":
                    self._nets[node.word(1)] = node.word(2)
                case "footprint" | "module":
                    self._take_footprint(node)
                case "segment" | "arc" if node.setting("layer") in self.layers:
                    self._take_track(node)
                case "via":
                    ring, drill = _number(node.setting("size")), _number(node.setting("drill") or "0")
                    via = Via(_point(node, "at"), ring, drill or ring / 2, self._span(node))
                    self.vias[self._net(node)].append(via)
                case "zone" | "gr_poly":
                    self._take_zone(node)
        except ValueError:
            line = self._text.count("\n", 0, node.start) + 1
            raise TbatchError(
                f"{self.path.name} cannot be read: the {node.word(0)} in line {line} lacks a number. "
                "Check that KiCad opens it."
            ) from None

    def _net(self, node: Node) -> str:
        """Return an item's net. Up to KiCad 9 it has a number, and from KiCad 10 only a name."""
        net = node.first("net")
        return (net.word(2) or self._nets.get(net.word(1), net.word(1))) if net else ""

    def _span(self, node: Node) -> range:
        """Return the copper layers that a pad or a via reaches."""
        names = [atom.text for each in node.every("layers") for atom in each.atoms[1:]]
        if "*.Cu" in names or "F&B.Cu" in names:
            return range(len(self.layers))
        # KiCad 5 names a pad's layer by its usual name, even if the board has renamed it.
        known = {"F.Cu": 0, "B.Cu": len(self.layers) - 1} | self.layers
        numbers = [known[name] for name in names if name in known]
        return range(min(numbers), max(numbers) + 1) if numbers else range(0)

    def _take_stack(self, setup: Node) -> None:
        for layer in (each for stack in setup.every("stackup") for each in stack.every("layer")):
            sizes = [_number(each.word(1)) for each in layer.every("thickness")]
            if layer.setting("type") == "copper":
                self.stack.append(Sheet(sum(sizes), None))
            elif layer.word(1).startswith("dielectric"):  # it may have sub-layers
                ers = [_number(each.word(1)) for each in layer.every("epsilon_r")]
                self.stack += [Sheet(size, er) for size, er in zip(sizes, ers, strict=False) if size > 0 and er >= 1]
        pattern = "".join("c" if sheet.er is None else "d" for sheet in self.stack)
        whole = re.match(rf"c(?:d+c){{{max(len(self.layers) - 1, 1)}}}(?!d)", pattern)  # some files have it twice
        self.stack = self.stack[: whole.end()] if whole else []

    def _take_footprint(self, node: Node) -> None:
        fields = {name: span.text for name, span in fields_of(node).items()}
        fields |= {each.word(1).title(): each.word(2) for each in node.every("fp_text") if each.word(1) != "user"}
        ref, origin, turn = fields.get("Reference", "").upper(), _point(node, "at"), _turn(node)
        pads = []
        for each in node.every("pad"):
            if (net := self._net(each)) and (layers := self._span(each)):
                number, at = each.word(1), origin + _point(each, "at") * turn
                function = each.setting("pinfunction").removesuffix(f"_{number}")  # KiCad 10 appends it
                holes = [atom.text for drill in each.every("drill") for atom in drill.atoms[1:] if atom.text != "oval"]
                drill = _number(holes[0]) if holes else 0.0
                # A pad's place is relative to its footprint, but its angle is the board's.
                pads.append(Pad(ref, number, net, function, at, _point(each, "size"), _turn(each), layers, drill))
                self.pads[net].append(pads[-1])
        is_marked = any(atom.text == "dnp" for attr in node.every("attr") for atom in attr.atoms)
        description = " ".join((node.setting("descr"), node.setting("tags"), fields.get("Description", "")))
        self.footprints.append(Footprint(ref, node.word(1), description, fields, is_marked, pads))

    def _take_track(self, node: Node) -> None:
        points = [_point(node, "start"), _point(node, "end")]
        if node.word(0) == "arc":
            points = _chords(points[0], _point(node, "mid"), points[1])
        width, layer = max(_number(node.setting("width")), 0.01), self.layers[node.setting("layer")]
        self.segments[self._net(node)] += [Segment(*ends, width, layer) for ends in pairwise(points)]

    def _take_zone(self, node: Node) -> None:
        if not (net := node.setting("net_name") or self._net(node)) or node.first("keepout"):
            return
        has_pen = self._version < _KICAD_6 and node.setting("filled_areas_thickness") != "no"
        margin = _number(node.setting("min_thickness") or "0") / 2 if has_pen else 0.0
        islands = [node] if node.word(0) == "gr_poly" else node.every("filled_polygon")
        for island in islands:
            if (layer := self.layers.get(island.setting("layer") or node.setting("layer"))) is not None:
                self.fills.append(Fill(net, layer, margin, None, self._text, island))
        if not islands and (outline := node.first("polygon")):
            clearance = _number((node.first("connect_pads") or node).setting("clearance") or "0.2")
            names = [atom.text for each in (*node.every("layer"), *node.every("layers")) for atom in each.atoms[1:]]
            names += ["F.Cu", "B.Cu"] if "F&B.Cu" in names else list(self.layers) if "*.Cu" in names else []
            layers = [self.layers[name] for name in names if name in self.layers]
            self.fills += [Fill(net, layer, 0.0, clearance, self._text, outline) for layer in layers]


def _number(word: str) -> float:
    if not abs(number := float(word)) < 1e5:
        raise ValueError(word)
    return number


def _point(node: Node, name: str) -> Point:
    inner = node.first(name) or Node(0)
    return complex(_number(inner.word(1)), _number(inner.word(2)))


def _turn(node: Node) -> complex:
    """Return an item's angle as a unit vector. KiCad turns anticlockwise on the screen, where y is downwards."""
    word = (node.first("at") or Node(0)).word(3)
    return cmath.rect(1, -math.radians(_number(word))) if word not in ("", "unlocked") else 1


def _chords(start: Point, mid: Point, end: Point) -> list[Point]:
    """Return points along the arc through three points."""
    ratio = (end - start) / (mid - start) if mid != start else 0j
    if abs(ratio.imag) < 1e-6:
        return [start, end]
    centre = start + (mid - start) * (ratio - abs(ratio) ** 2) / (2j * ratio.imag)
    sweep = cmath.phase((mid - centre) / (start - centre)) + cmath.phase((end - centre) / (mid - centre))
    count = math.ceil(abs(sweep) / _ARC_STEP)
    return [start, *(centre + (start - centre) * cmath.rect(1, sweep * at / count) for at in range(1, count)), end]
