"""A port's network as an SVG circuit diagram, drawn from the blocks that were simulated.

Most ports differ only in their labels. So each wiring is drawn once, with numbered blanks that the page fills in.
"""

from collections.abc import Hashable, Sequence
from itertools import accumulate
from typing import NamedTuple

from markupsafe import Markup

from tbatch.bom.lines import rated_value
from tbatch.circuit.batch import Batch
from tbatch.circuit.blocks import Block, Branch, Line, Part, PartsInSeries, Series, Shunt
from tbatch.circuit.board import SLOT_LINE, feed
from tbatch.circuit.drawn import VIA
from tbatch.circuit.pairs import Across, each_conductor
from tbatch.model.arms import Arm, C, L, Par, Ser
from tbatch.model.ladder import (
    ACROSS,
    AS_FEED,
    AT_LOAD,
    AT_SOURCE,
    IN_SERIES,
    PAIR,
    Ladder,
    Position,
    conducts,
    joined_legs,
    positions_of,
    sections_of,
)
from tbatch.model.part import Networks, Parts
from tbatch.model.units import ohms, quantity
from tbatch.rounds.design import Design
from tbatch.verdict.outcome import Outcome, Refs, empty_texts, part_name, value_text
from tbatch.writer.figures import designators
from tbatch.writer.summary import clipped

_START_X, _LEAD_X = 140, 40
_SYMBOL, _SIDE_BY_SIDE, _LABEL_HEIGHT, _LABEL_WIDTH = 56, 30, 30, 104
_SYMBOLS = {
    "inductor": "a7 8 0 0 1 14 0" * 4,
    "capacitor": "h24m0-13v26m8-26v26m0-13h24",
    "resistor": "h10l3-7" + "l6 14l6-14" * 2 + "l6 14l3-7h10",
}
_ANY_BLOCK = "h14v-14h28v28h-28v-14m28 0h14"
_DRAWN_LINE = "h6m0-7h44v14h-44zm44 7h6"
_VIA, _GROUND = "a3 4 0 0 1 6 0" * 2 + "h2", "m0-11v22m5-18v14m5-10v6"
_OPEN_END, _SUPPLY = "a3 3 0 0 1 6 0a3 3 0 0 1-6 0", "h6m0-9v18"
_DRAWN_COPPER = ("via_h", "pad_f", "trace_s", "feed_source_s", "feed_load_s")


def svg(width: int, height: int, label: str, body: list[str]) -> Markup:
    """Wrap drawing elements in an SVG. ``body`` is markup, so any text of the user's in it must be escaped already."""
    frame = f'viewBox="0 0 {width} {height}" style="--width: {width}px" role="img" aria-label="{label}"'
    return Markup(f"<svg {frame}>{''.join(body)}</svg>")


class Sketch(NamedTuple):
    """Something two-terminal, drawn to the right from the origin. Branches in parallel lie below the first."""

    elements: str
    length: float
    depth: float = 0


def _wire(steps: str, length: float) -> Sketch:
    return Sketch(f'<path class="wire" d="M0 0{steps}"/>', length)


def _copper(kind: str, length: int, width: int) -> Sketch:
    box = f'<rect class="{kind}" x="2" y="{-width / 2:g}" width="{length}" height="{width}"/>'
    return Sketch(_wire(f"h{length + 4}", 0).elements + box, length + 4)


def _moved(sketch: Sketch, x: float, y: float, turn: str = "") -> str:
    return f'<g transform="translate({x:g} {y:g}){turn}">{sketch.elements}</g>' if sketch.elements else ""


def _in_a_row(sketches: Sequence[Sketch]) -> Sketch:
    elements, x = "", 0.0
    for sketch in sketches:
        elements, x = elements + _moved(sketch, x, 0), x + sketch.length
    return Sketch(elements, x, max((sketch.depth for sketch in sketches), default=0))


def _side_by_side(sketches: Sequence[Sketch]) -> Sketch:
    if len(sketches) < 2:
        return _in_a_row(sketches)
    length, elements, y = max(sketch.length for sketch in sketches) + 16, "", 0.0
    for sketch in sketches:
        leads = _wire(f"v{y:g}h8m{sketch.length:g} 0H{length:g}V0", 0)
        elements, depth = elements + leads.elements + _moved(sketch, 8, y), y + sketch.depth
        y = depth + _SIDE_BY_SIDE
    return Sketch(elements, length, depth)


def _arm(arm: Arm, parts: Parts) -> Sketch:
    """Draw an arm's fitted parts and its via. It has no length if nothing is fitted."""
    match arm:
        case Part() if part := parts[arm.slot]:
            return _wire(_SYMBOLS[part.kind], _SYMBOL)
        case L() if arm.name == VIA:
            return _wire(_VIA, 14)
        case Branch() if arm.is_fitted.any():
            return _in_a_row([_along(block, parts) for block in arm.blocks])
        case Par():
            return _side_by_side([each for each in (_arm(member, parts) for member in arm.arms) if each.length])
        case Ser() if isinstance(arm, PartsInSeries) or _arm(arm.arms[0], parts).length:
            return _in_a_row([_arm(member, parts) for member in arm.arms])
    return Sketch("", 0)


def _along(block: Block, parts: Parts) -> Sketch:
    """Draw a block of a branch. Its pads and traces are left out, for want of room."""
    if isinstance(block, Line) and block.name == SLOT_LINE:
        return _wire(_DRAWN_LINE, _SYMBOL)
    return _arm(block.arm, parts) if isinstance(block, Series) else Sketch("", 0)


def _block(block: Block, parts: Parts, *, is_biased: bool = False) -> Sketch:
    """Draw a block along the rail. A shunt arm hangs below it, and takes the room of its parallel branches."""
    if isinstance(block, Line) and block.name == SLOT_LINE:
        return _wire(_DRAWN_LINE if block.delay_s.any() else f"h{_SYMBOL}", _SYMBOL)
    if isinstance(block, Line):
        return _copper("trace", 22, 7) if block.delay_s.any() else Sketch("", 0)
    if not isinstance(block, Series | Shunt):
        return _wire(_ANY_BLOCK, _SYMBOL)
    if isinstance(block.arm, Branch) and not block.arm.is_grounded and isinstance(block.arm.blocks[-1], Shunt):
        return _block(block.arm.blocks[-1], parts, is_biased=is_biased)  # a part behind a layout's stub
    arm = _arm(block.arm, parts)
    if isinstance(block, Series):
        return arm if arm.length else _wire(f"h{_SYMBOL}", _SYMBOL)
    if not arm.length:
        is_pad = any(isinstance(each, C) for each in (block.arm.arms if isinstance(block.arm, Par) else [block.arm]))
        return _copper("pad", 9, 12) if is_pad else Sketch("", 0)
    is_open = isinstance(block.arm, Branch) and not block.arm.is_grounded
    end = _wire(_OPEN_END if is_open else _SUPPLY if is_biased else _GROUND, 10)
    down, x = _in_a_row([_wire("h6", 6), arm, end]), arm.depth + 6
    rail = _wire(f"h{x + 6:g}", 0).elements + f'<circle cx="{x:g}" cy="0" r="3"/>'
    return Sketch(rail + _moved(down, x, 0, "rotate(90)"), x + 6, down.length)


def _label(x: float, y: float, number: int, anchor: str) -> str:
    """Draw the blanks for one of a port's ``labels``: a name, and a value under it."""
    return (
        f'<g data-label="{number}"><text x="{x:g}" y="{y:g}" class="name {anchor}"></text>'
        f'<text x="{x:g}" y="{y + 15:g}" class="value {anchor}"></text></g>'
    )


def part_names(design: Design, index: int) -> list[list[str]]:
    """Return what each slot's part is called, as the messages call it; on a pair P's and then N's."""
    shape, refs = design.outcome.shapes[index], designators(design, index)
    return [
        [clipped(each, 12) for each in own] + [part_name(shape, at)] * (slot.copies - len(own))
        for at, (slot, own) in enumerate(zip(shape, refs, strict=True))
    ]


def contents(shape: Ladder, parts: Parts, refs: Refs, *, rated: bool) -> list[str]:
    """Say what each slot holds, with its tolerance if ``rated``."""
    texts = [""] * len(parts) if all(parts) else empty_texts(shape, parts, refs)
    for at, (slot, part) in enumerate(zip(shape, parts, strict=True)):
        if part and slot.is_line:
            texts[at] = quantity(part.value, "m", 5) + (f", {slot.z_ohm:g} Ω" if slot.z_ohm else "")
        elif part:
            texts[at] = rated_value(part) if rated else value_text(part)
    return texts


def labels(design: Design, index: int) -> list[tuple[str, str]]:
    """Return the names and values that fill a row's drawing: the source, the load, and then each part."""
    outcome = design.outcome
    port, shape = outcome.batch.ports[index], outcome.shapes[index]
    held = contents(shape, outcome.parts[index], design.refs[index], rated=True)
    return [
        ("Source", ohms(port["z_source"])),
        ("Load", ohms(port["z_load"])),
        *(
            (f"{name}, feed" if slot.connection == AS_FEED and any(refs) else name, text)
            for slot, refs, names, text in zip(shape, design.refs[index], part_names(design, index), held, strict=True)
            for name in names
        ),
    ]


class Place(NamedTuple):
    """Where a slot's label stands. ``copy`` is 1 for N's part of two equal ones."""

    slot: int
    copy: int
    x: float
    y: float
    anchor: str


class Cell(NamedTuple):
    """A stretch of one conductor, with the places of its labels from its own origin."""

    sketch: Sketch
    places: Sequence[Place] = ()
    across: Sketch | None = None
    """An arm that goes from the start of this stretch to the other conductor."""

    @property
    def height(self) -> float:
        """How far its labels reach above the conductor."""
        return max([0, *(13 - place.y for place in self.places)])

    @property
    def depth(self) -> float:
        return max([self.sketch.depth + 14, *(place.y + 16 for place in self.places)])


def _plain(length: float) -> Sketch:
    return _wire(f"h{length:g}", length)


def _cell(position: Position, blocks: Sequence[Block], parts: Parts, *, is_biased: bool) -> Cell:
    """Draw one position on one conductor."""
    sketches = [_block(each, parts, is_biased=is_biased) for each in blocks]
    own = _in_a_row(sketches)
    if position.connection == IN_SERIES:
        spare = _plain(max(_LABEL_WIDTH - own.length, 0) / 2 + 8)
        x, y, anchor = spare.length + own.length / 2, -1 - _LABEL_HEIGHT * len(position.slots), ""
        own = _in_a_row([spare, own, spare])
    else:
        trace = sketches[-1].length if blocks and isinstance(blocks[-1], Line) else 0
        x, y, anchor = own.length - trace + 12, 28, "start"
        own = _in_a_row([own, _plain(_LABEL_WIDTH - trace)])
    return Cell(own, [Place(at, 0, x, y + _LABEL_HEIGHT * line, anchor) for line, at in enumerate(position.slots)])


def _cells_across(position: Position, blocks: Sequence[Block], parts: Parts) -> list[Cell]:
    """Draw an arm across a pair: the copper before it, and then the arm with what follows."""
    at, arm = next((at, _arm(each.arm, parts)) for at, each in enumerate(blocks) if isinstance(each, Across))
    before, after = ([_block(each, parts) for each in each_conductor(own)] for own in (blocks[:at], blocks[at:]))
    rest = _in_a_row(after)
    places = [Place(slot, 0, 18, 34 + _LABEL_HEIGHT * line, "start") for line, slot in enumerate(position.slots)]
    return [
        Cell(_in_a_row([*before, _plain(arm.depth + 8)])),
        Cell(_in_a_row([_plain(8), rest, _plain(_LABEL_WIDTH + 4 - rest.length)]), places, arm),
    ]


class Drawing:
    """A network without its labels. P's conductor lies at y = 0, and N's ``gap`` below it."""

    def __init__(self, row: Batch, network: Networks, parts: Parts) -> None:
        self.elements, self.places = "", list[Place]()
        self.top, self.bottom = -44.0, 30.0
        circuit, pair_ends = row.circuit(network[None]), int(row.pair_ends[0])
        positions, is_capacitor = positions_of(circuit.ladder), [slot.kind == "capacitor" for slot in circuit.ladder]
        cells = []
        for position, blocks in zip(positions, circuit.positions(row.ports["freq_hz"]), strict=True):
            # A feed ends on its supply, unless it is drawn with the bypass capacitor that takes it on to ground.
            is_biased = position.connection == AS_FEED and conducts(position.arm, [True] * len(parts), is_capacitor)[1]
            if position.connection == ACROSS:
                cells.append(_cells_across(position, blocks, parts))
            else:
                own = each_conductor(blocks) if position.side == PAIR else blocks
                cells.append([_cell(position, own, parts, is_biased=is_biased)])
        sections, lead = sections_of(positions), _plain(_LEAD_X // 2)
        before, p_leg, n_leg, after = ([cell for at in section for cell in cells[at]] for section in sections)
        first, last = (
            Cell(_in_a_row([lead, *(_block(each, parts) for each in each_conductor(line) or line), lead]))
            for line in (feed(circuit.board, end) for end in ("source", "load"))
        )
        before, after = [first, *before], [*after, last]
        pair = (before if pair_ends & AT_SOURCE else []) + (after if pair_ends & AT_LOAD else [])
        self.gap = max(
            max((cell.depth for cell in pair + p_leg), default=0)
            + max((cell.height for cell in pair + n_leg), default=0),
            *(cell.across.length + 40 for cell in pair if cell.across),
            100,
        )
        both = (0.0, self.gap)
        joined = [y for y, is_joined in zip(both, joined_legs(positions), strict=True) if is_joined] or [0.0]
        self.source_ys, self.load_ys = (
            both if pair_ends & end else (sum(joined) / len(joined),) for end in (AT_SOURCE, AT_LOAD)
        )
        x = self._section(before, 0, self.source_ys)
        if sections.has_legs:
            x = self._legs((p_leg, n_leg), x, joined)
        self.length = self._section(after, x, self.load_ys)

    def _section(self, cells: Sequence[Cell], x: float, ys: Sequence[float]) -> float:
        """Draw cells on one conductor or on both, and return where they end."""
        for cell in cells:
            for copy, y in enumerate(ys):
                self.elements += _moved(cell.sketch, x, y)
                if cell.across is None or not copy:
                    self.places += [each._replace(copy=copy, x=x + each.x, y=y + each.y) for each in cell.places]
                    self.top, self.bottom = min(self.top, y - cell.height), max(self.bottom, y + max(cell.depth, 30))
            if cell.across and cell.across.length:
                lead = _plain((self.gap - cell.across.length) / 2)
                self.elements += _moved(_in_a_row([lead, cell.across, lead]), x, 0, "rotate(90)")
                self.elements += "".join(f'<circle cx="{x:g}" cy="{y:g}" r="3"/>' for y in ys)
            x += cell.sketch.length
        return x

    def _legs(self, legs: Sequence[list[Cell]], x: float, joined: list[float]) -> float:
        """Draw a balun's legs from this place on, and return where they end. ``joined`` has the y of those that are."""
        starts_at_pins = len(self.source_ys) == 2
        lengths = [sum(cell.sketch.length for cell in leg) for leg in legs]
        span = max(lengths) + _LEAD_X
        for leg, length, y in zip(legs, lengths, (0.0, self.gap), strict=True):
            start = x if starts_at_pins else x + span - length
            end = self._section(leg, start, (y,))
            if y in joined:
                self.elements += _moved(_plain(span - length), end if starts_at_pins else x, y)
            else:
                self.elements += _moved(_wire("m0-5v10", 0), end if starts_at_pins else start, y)
        if len(joined) == 2:
            join_x = x + span if starts_at_pins else x
            self.elements += _moved(_wire(f"v{self.gap:g}", 0), join_x, 0)
            self.elements += f'<circle cx="{join_x:g}" cy="{self.gap / 2:g}" r="3"/>'
        return x + span


def _termination(number: int, x: float, ys: Sequence[float], anchor: str) -> str:
    """Draw one end's pins, with its name beside them."""
    label_x, middle = x + (10 if anchor == "start" else -10), sum(ys) / len(ys)
    elements = _label(label_x, middle - 3, number, anchor)
    if len(ys) == 2:
        for words, y in (("P", ys[0] + 4), ("differential", middle + 27), ("N", ys[1] + 4)):
            elements += f'<text x="{label_x:g}" y="{y:g}" class="value {anchor}">{words}</text>'
    return elements + "".join(f'<circle class="terminal" cx="{x:g}" cy="{y:g}" r="4"/>' for y in ys)


def wiring(outcome: Outcome, index: int) -> Hashable:
    """Return what rows that have the same drawing have in common."""
    board = outcome.batch.ports["board"][index]
    has_copper = tuple(board[name] > 0 for name in _DRAWN_COPPER)
    return (
        outcome.shapes[index],
        tuple(map(bool, outcome.parts[index])),
        has_copper,
        board["layout"],
        board["pair_ends"],
    )


def schematic(outcome: Outcome, index: int) -> Markup:
    """Draw one row's network, with blanks for its ``labels``."""
    drawing = Drawing(outcome.batch.row(index), outcome.networks[index], outcome.parts[index])
    first_labels = list(accumulate((slot.copies for slot in outcome.shapes[index]), initial=2))
    elements = [
        drawing.elements,
        *(_label(x, y, first_labels[slot] + copy, anchor) for slot, copy, x, y, anchor in drawing.places),
        _termination(0, 0, drawing.source_ys, "end"),
        _termination(1, drawing.length, drawing.load_ys, "start"),
    ]
    body = [_moved(Sketch("".join(elements), 0), _START_X, -drawing.top)]
    return svg(int(drawing.length + 2 * _START_X), int(drawing.bottom - drawing.top), "Schematic", body)
