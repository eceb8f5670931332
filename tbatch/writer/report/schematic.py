"""A port's network as an SVG circuit diagram, drawn from the blocks that were simulated."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from markupsafe import Markup, escape

from tbatch.bom.lines import tolerance_text
from tbatch.circuit.batch import Batch
from tbatch.circuit.blocks import Block, Branch, Line, Part, PartsInSeries, Series, Shunt
from tbatch.circuit.board import SLOT_LINE, feed
from tbatch.model.arms import Arm, C, L, Par, Ser
from tbatch.model.ladder import AS_FEED, IN_SERIES, Ladder, conducts, link_slots, positions_of, slot_names
from tbatch.model.part import Networks, Parts
from tbatch.model.units import ohms, quantity
from tbatch.verdict.outcome import Outcome, value_text
from tbatch.writer.figures import board_text
from tbatch.writer.report.plots import svg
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
        case L():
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


def _label(x: float, y: float, first: str, second: str, kind: str = "") -> str:
    return (
        f'<text x="{x:g}" y="{y:g}" class="name {kind}">{escape(first)}</text>'
        f'<text x="{x:g}" y="{y + 15:g}" class="value {kind}">{escape(second)}</text>'
    )


def _labels(shape: Ladder, parts: Parts, refs: tuple[str, ...]) -> list[tuple[str, str]]:
    """Return each slot's name and what it holds."""
    labels = []
    links = link_slots(shape, [bool(part) for part in parts])
    for slot, name, part, ref, is_link in zip(shape, slot_names(shape), parts, refs, links, strict=True):
        empty = ("0 Ω link" if is_link else "do not fit") if ref else "left out"
        value = f"{value_text(part)} ±{tolerance_text(part)}" if part else empty
        if part and slot.is_line:
            value = quantity(part.value, "m", 5) + (f", {slot.z_ohm:g} Ω" if slot.z_ohm else "")
        role = f"{name}, feed" if slot.connection == AS_FEED else name
        labels.append((f"{clipped(ref, 12)} ({role})" if ref else role, value))
    return labels


class Drawing(NamedTuple):
    """A network without its labels."""

    rail: Sketch
    rail_y: int
    depth: float
    """How far the labels reach below the rail."""
    label_places: list[tuple[float, int, str]]
    """Each slot's x, y and anchor."""


def _drawing(row: Batch, network: Networks, parts: Parts) -> Drawing:
    circuit = row.circuit(network[None])
    positions = positions_of(circuit.ladder)
    in_series = [len(each.slots) for each in positions if each.connection == IN_SERIES]
    rail_y = 14 + _LABEL_HEIGHT * max(in_series, default=1)
    lead = _wire(f"h{_LEAD_X // 2}", _LEAD_X // 2)
    sketches = [lead, *(_block(each, parts) for each in feed(circuit.board, "source")), lead]
    places, depth, is_capacitor = [], 0.0, [slot.kind == "capacitor" for slot in circuit.ladder]
    for position, blocks in zip(positions, circuit.positions(row.ports["freq_hz"]), strict=True):
        # A feed ends on its supply, unless it is drawn with the bypass capacitor that takes it on to ground.
        is_biased = position.connection == AS_FEED and conducts(position.arm, [True] * len(parts), is_capacitor)[1]
        x = _START_X + sum(each.length for each in sketches)
        own = _in_a_row([_block(each, parts, is_biased=is_biased) for each in blocks])
        spare = max(_LABEL_WIDTH - own.length, 0) / 2
        if position.connection == IN_SERIES:
            sketches += [_wire(f"h{spare + 8:g}", spare + 8), own, _wire(f"h{spare + 8:g}", spare + 8)]
            x, y, anchor = x + spare + 8 + own.length / 2, rail_y - 1 - _LABEL_HEIGHT * len(position.slots), ""
        else:
            trace = _block(blocks[-1], parts).length if isinstance(blocks[-1], Line) else 0
            sketches += [own, _wire(f"h{_LABEL_WIDTH - trace:g}", _LABEL_WIDTH - trace)]
            x, y, anchor = x + own.length - trace + 12, rail_y + 28, "start"
            depth = max(depth, 14 + _LABEL_HEIGHT * len(position.slots))
        places += [(x, y + _LABEL_HEIGHT * line, anchor) for line in range(len(position.slots))]
    rail = _in_a_row([*sketches, *(_block(each, parts) for each in feed(circuit.board, "load")), lead, lead])
    return Drawing(rail, rail_y, depth, places)


def schematic(outcome: Outcome, refs: tuple[str, ...], index: int, drawn: dict[Hashable, Drawing]) -> Markup:
    """Draw one port's network. ``drawn`` keeps the drawings so far, since most ports differ only in their labels."""
    port, shape, parts = outcome.batch.ports[index], outcome.shapes[index], outcome.parts[index]
    if (key := (shape, tuple(map(bool, parts)), port["board"].tobytes())) not in drawn:
        drawn[key] = _drawing(outcome.batch.row(index), outcome.networks[index], parts)
    rail, rail_y, depth, places = drawn[key]
    labels = zip(places, _labels(shape, parts, refs), strict=True)
    end_x, height = _START_X + rail.length, rail_y + max(depth, rail.depth + 14, 30)
    body = [
        _moved(rail, _START_X, rail_y),
        *(_label(x, y, *texts, anchor) for (x, y, anchor), texts in labels),
        _label(_START_X - 10, rail_y - 3, "Source", ohms(port["z_source"]), "end"),
        _label(end_x + 10, rail_y - 3, "Load", ohms(port["z_load"]), "start"),
        *(f'<circle class="terminal" cx="{x:g}" cy="{rail_y}" r="4"/>' for x in (_START_X, end_x)),
    ]
    width = max(end_x + _START_X, 700)
    if caption := board_text(port):
        body.append(f'<text x="{width / 2:g}" y="{height + 12:g}" class="value">{escape(caption)}</text>')
    return svg(int(width), int(height + 18 if caption else height), "Schematic", body)
