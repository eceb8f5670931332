"""Checks that a design's parts are wired as its ladder: on the board if there is one, and on the schematic's sheets.

KiCad stores no netlist in a schematic. Wires join at their ends and at junctions, a pin joins what ends on it, and
labels and power symbols join by name. Nets are followed within one sheet only.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, permutations
from pathlib import Path
from typing import NamedTuple

from tbatch.kicad.annotate.placements import Network
from tbatch.kicad.footprints import CHIP
from tbatch.kicad.networks import Nets, end_name
from tbatch.kicad.project import Project, SheetFile, Symbol
from tbatch.kicad.sexpr import Node, corners
from tbatch.kicad.values import GROUND, is_open, values_in
from tbatch.kicad.words import wiring_text
from tbatch.model.ladder import ACROSS, AS_FEED, IN_SERIES, IN_SHUNT, Joined, Ladder, SlotTree, positions_of, slots_in
from tbatch.model.problems import TbatchError

Point = tuple[int, int]
"""A place on a sheet in micrometres, with y downwards."""
Net = Point | str
"""A net is named by one of its points or labels."""

_LABELS = ("label", "global_label", "hierarchical_label")
_LEAST_BYPASS_F = 1e-9


def _numbers(node: Node | None) -> tuple[float, float, float]:
    """Return x and y in millimetres and the angle in degrees, from an ``at``. What is absent is 0."""
    words = [node.word(at) if node else "" for at in (1, 2, 3)]
    x, y, angle = (float(word) if re.fullmatch(r"-?[0-9]{1,9}(?:\.[0-9]*)?", word) else 0.0 for word in words)
    return x, y, angle


def _point(x_mm: float, y_mm: float, _angle: float = 0.0) -> Point:
    return round(x_mm * 1000), round(y_mm * 1000)


def _pin_points(symbol: Symbol) -> Iterator[Point]:
    """Yield where the symbol's pins end. A library has y upwards, and a symbol is turned before it is mirrored."""
    if symbol.drawing is None:
        return
    x, y, angle = _numbers(symbol.node.first("at"))
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    mirror = symbol.node.setting("mirror")
    style = symbol.node.setting("convert") or symbol.node.setting("body_style") or "1"
    # A drawing's pieces are named NAME_UNIT_STYLE, where 0 stands for every unit or style.
    suffixes = tuple(f"_{unit}_{each}" for unit in ("0", symbol.node.setting("unit") or "1") for each in ("0", style))
    for piece in symbol.drawing.every("symbol"):
        if piece.word(1).endswith(suffixes):
            for pin in piece.every("pin"):
                right, up, _ = _numbers(pin.first("at"))
                right, up = right * cos - up * sin, right * sin + up * cos
                yield _point(x - right if mirror == "y" else x + right, y + up if mirror == "x" else y - up)


def _taps(wires: list[list[Point]], points: Iterable[Point]) -> Iterator[tuple[Point, Point]]:
    """Yield each point that lies on a level or upright wire, with an end of that wire."""
    along: dict[tuple[int, int], list[list[Point]]] = defaultdict(list)
    for wire in wires:
        for axis in (0, 1):
            if wire[0][axis] == wire[1][axis]:
                along[axis, wire[0][axis]].append(sorted(wire))
    for point in points:
        for start, end in along[0, point[0]] + along[1, point[1]]:
            if start <= point <= end:
                yield point, start


class SheetNets:
    """The nets of one sheet."""

    def __init__(self, sheet: SheetFile, symbols: list[Symbol]) -> None:
        self._joined_to: dict[Net, Net] = {}
        pins = {symbol: list(dict.fromkeys(_pin_points(symbol))) for symbol in symbols}
        wires = [[_point(*xy) for xy in corners(sheet.text, wire).tolist()] for wire in sheet.root.every("wire")]
        wires = [wire for wire in wires if len(wire) == 2]
        junctions = [_point(*_numbers(each.first("at"))) for each in sheet.root.every("junction")]
        labels = [
            (_point(*_numbers(each.first("at"))), each.word(1)) for name in _LABELS for each in sheet.root.every(name)
        ]
        rails = [(point, each.text("Value")) for each in symbols if _is_power_symbol(each) for point in pins[each]]
        labelled = [point for point, _ in labels]
        for one, other in (*wires, *_taps(wires, junctions + labelled), *labels, *rails):
            self._joined_to[self._net(one)] = self._net(other)

        touches = Counter(point for points in (*pins.values(), *wires, labelled) for point in points)
        self.ends = {
            symbol: (self._net(points[0]), self._net(points[1]))
            for symbol, points in pins.items()
            if len(points) == 2 and all(touches[point] > 1 for point in points)
        }
        """The two nets of each symbol that has two pins, both of them wired."""
        self.grounds = {self._net(name) for _, name in labels + rails if GROUND.fullmatch(name)}
        self.returns = self.grounds | {self._net(name) for _, name in rails}
        """The nets that are ground at RF, on which a shunt part may end: grounds, supplies and bypassed nets."""
        for symbol, ends in self.ends.items():
            if symbol.drawn_letter == "C" and not self.grounds.isdisjoint(ends):
                values = values_in(symbol.text("Value"))
                if any(value.size >= _LEAST_BYPASS_F for value in values):
                    self.returns.update(ends)

    def _net(self, member: Net) -> Net:
        while (parent := self._joined_to.get(member, member)) != member:
            self._joined_to[member] = self._joined_to.get(parent, parent)  # shortens the next search
            member = parent
        return member


def _is_power_symbol(symbol: Symbol) -> bool:
    reference = symbol.text("Reference")
    return reference.startswith("#") and not reference.startswith("#FLG") and symbol.text("Value") != "PWR_FLAG"


class Step(NamedTuple):
    """A position of a designed ladder, with its symbols."""

    connection: int
    arm: SlotTree
    symbols: dict[int, Symbol]
    """By slot. A slot that has no footprint has none, and nor has a line."""
    refs: list[str]

    @property
    def name(self) -> str:
        return " with ".join(self.refs)


class Wiring:
    """Answers questions about a project's wiring. A sheet's nets are found when it is first asked about."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._by_sheet: dict[SheetFile, SheetNets] = {}

    def _nets(self, sheet: SheetFile) -> SheetNets:
        if sheet not in self._by_sheet:
            symbols = [symbol for symbol in self._project.symbols.values() if symbol.sheet is sheet]
            self._by_sheet[sheet] = SheetNets(sheet, symbols)
        return self._by_sheet[sheet]

    def connection(self, symbol: Symbol) -> int | None:
        """Return IN_SHUNT if a symbol ends on RF ground, IN_SERIES if it does not, and None if it is not wired."""
        nets = self._nets(symbol.sheet)
        if symbol not in nets.ends:
            return None
        return IN_SERIES if nets.returns.isdisjoint(nets.ends[symbol]) else IN_SHUNT

    def is_grounded(self, symbol: Symbol) -> bool:
        nets = self._nets(symbol.sheet)
        return not nets.grounds.isdisjoint(nets.ends.get(symbol, ()))

    def meets(self, symbol: Symbol, others: Iterable[Symbol]) -> bool:
        """Whether a symbol shares a net that is not RF ground with another of these."""
        nets = self._nets(symbol.sheet)
        signals = set(nets.ends.get(symbol, ())) - nets.returns
        return any(signals.intersection(nets.ends.get(other, ())) for other in others if other is not symbol)

    def differences(self, ladder: Sequence[Step], spare: Sequence[Symbol]) -> list[str]:
        """Say how the wiring differs from a ladder. The ``spare`` symbols may hang on it, since they stay empty.

        Nothing is said of a symbol that is not wired, nor of which end is the source.
        """
        found = []
        for step in ladder:
            wired = [self.connection(symbol) for symbol in step.symbols.values()]
            if self.is_shorting(step):
                found.append(f"{step.name} is wired to ground, but was designed in series")
            elif step.connection == IN_SHUNT and {*wired} == {IN_SERIES}:
                found.append(f"{step.name} is wired to no ground or supply, but was designed in shunt")
        if found:
            return found
        own = {*spare, *(symbol for step in ladder for symbol in step.symbols.values())}
        for sheet, run in groupby(ladder, self._sheet_of):
            if sheet:
                found += _chain_differences(list(run), self._nets(sheet), own)
        return found

    def is_shorting(self, step: Step) -> bool:
        """Whether a position that was designed in series is wired to ground."""
        return step.connection == IN_SERIES and any(map(self.is_grounded, step.symbols.values()))

    def _sheet_of(self, step: Step) -> SheetFile | None:
        """Return the one sheet on which a whole position is wired. A line has none: it may be drawn in any way."""
        sheets = {symbol.sheet if self.connection(symbol) else None for symbol in step.symbols.values()}
        return sheets.pop() if len(sheets) == 1 else None


def _far_ends(arm: SlotTree, ends: dict[int, tuple[Net, Net]], start: Net) -> set[Net]:
    """Return the nets on which an arm ends if it starts on this one. Parts in series may be drawn in any order."""
    if isinstance(arm, int):
        return {far for near, far in permutations(ends[arm]) if near == start}
    members = [member for member in arm.members if not ends.keys().isdisjoint(slots_in(member))]
    if arm.in_parallel:
        return set.intersection(*(_far_ends(member, ends, start) for member in members))
    found: set[Net] = set()
    for order in permutations(members):
        reached = {start}
        for member in order:
            reached = {far for net in reached for far in _far_ends(member, ends, net)}
        found |= reached
    return found


def _chain_differences(steps: list[Step], nets: SheetNets, own: set[Symbol]) -> list[str]:
    """Follow the signal from each net of the first position. Only a series arm leads to a new net."""
    starts = dict.fromkeys(net for symbol in steps[0].symbols.values() for net in nets.ends[symbol])
    paths = [[net] for net in starts if net not in nets.grounds]
    for at, step in enumerate(steps):
        ends, onward = {slot: nets.ends[symbol] for slot, symbol in step.symbols.items()}, []
        for path in paths:
            for far in _far_ends(step.arm, ends, path[-1]):
                if step.connection == IN_SERIES:
                    onward += [] if far in path else [[*path, far]]
                elif step.connection == ACROSS:
                    onward += [] if far in path or far in nets.grounds else [path]
                # A feed may end on a net of any name, such as a regulator's pin.
                elif far in nets.returns or (step.connection == AS_FEED and far not in path):
                    onward.append(path)
        if not onward and len(step.refs) > 1:
            return [f"{step.name} is not joined as designed" + (f", after {steps[at - 1].name}" if at else "")]
        if not onward:
            return [f"{step.name} does not follow {steps[at - 1].name}" if at else f"{step.name} is shorted"]
        paths = onward
    # What hangs on the first or the last net may belong to the source or the load. What bridges the two cannot.
    inner, whole = set(paths[0][1:-1]), set(paths[0])
    return [
        f"{next(iter(symbol.refs))} is fitted within the network, but is not in the design"
        for symbol, ends in nets.ends.items()
        if symbol not in own and (inner.intersection(ends) or whole.issuperset(ends)) and _is_fitted_passive(symbol)
    ]


def _is_fitted_passive(symbol: Symbol) -> bool:
    is_empty = symbol.is_marked or is_open(symbol.text("Value"))
    return symbol.drawn_letter in ("L", "C", "R") and not is_empty


def board_beside(project: Project) -> Path | None:
    """Return a project's board: the one that is named as a sheet is, or else the only one in its folder."""
    schematic = project.top.path
    for path in (schematic, *(sheet.path for sheet in project.sheets.values())):
        if (own := path.with_suffix(".kicad_pcb")).is_file() and (
            path == schematic or path.with_suffix(".kicad_pro").exists()
        ):
            return own
    boards = [each for each in schematic.parent.glob("*.kicad_pcb") if not each.name.startswith("_autosave")]
    return boards[0] if len(boards) == 1 and not boards[0].with_suffix(".kicad_sch").exists() else None


def board_difference(network: Network, board: Nets) -> str:
    """Say how a board's wiring differs from a designed network, and what to do. Return empty text if it does not."""
    refs = list(dict.fromkeys([*network.slots, *network.unused]))
    try:
        wired = board.named(refs, network.ends, any_ends=True)
    except TbatchError as error:
        return f"{error}. `tbatch import` gives the board's own refs and topology."
    source, load = end_name(wired.source), end_name(wired.load)
    steps, twins = wired.slot_steps, wired.twins
    sides = [
        [step.part.ref if step.part.ref in network.slots else "" for step in side]
        for side in (steps, [twins.get(step, step) for step in steps])
    ]
    drawn, drawn_on_n = (_outline(tuple(step.slot for step in steps), own) for own in sides)
    is_outward = board.rank(wired.source) >= board.rank(wired.load) or board.sort(wired.load) != CHIP
    if (drawn, drawn_on_n) != (_outline(network.shape, network.refs), _outline(network.shape, network.sides[-1])):
        wired = wired if is_outward else board.between(wired.load, wired.source, [step.part for step in wired.steps])
        return (
            f"on {board.board.path.name} its footprints are another ladder. In the spec, set refs to "
            f"'{', '.join(wired.refs)}' and topology to '{wiring_text(wired)}', and design again."
        )
    if not (is_outward or any(network.ends)) and drawn != drawn[::-1]:
        return (
            f"its refs run from the {board.sort(wired.source)} {source} to the chip {load}. Reverse them and design "
            f"again, or if the chip is the load, give {source} in a column named from."
        )
    return ""


def _outline(ladder: Ladder, refs: Sequence[str]) -> list[object]:
    """Return a ladder's footprints in a form that is equal for all that are wired alike.

    Parts that are joined one way may come in any order, and so may the shunt arms of one net.
    """

    def form(arm: SlotTree) -> object:
        if isinstance(arm, int):
            return refs[arm]
        members = [each for member in arm.members if (each := form(member))]
        return (arm.in_parallel, frozenset(members)) if len(members) > 1 else next(iter(members), None)

    outline: list[object] = []
    positions = [each for each in positions_of(ladder) if form(each.arm)]
    for is_series, run in groupby(positions, lambda position: position.connection == IN_SERIES):
        if not is_series:
            outline.append({form(position.arm) for position in run})
            continue
        for arm in (position.arm for position in run):
            outline += filter(
                None, map(form, arm.members if isinstance(arm, Joined) and not arm.in_parallel else [arm])
            )
    return outline
