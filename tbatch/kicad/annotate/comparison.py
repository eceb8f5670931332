"""Compares a schematic with a design, and decides which symbols may be written.

A symbol is written only if it is surely the one that the design means: a wrong designator must never turn a supply's 10
uF into 1 pF.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from statistics import median_low
from typing import NamedTuple

from tbatch.bom.designators import natural_order
from tbatch.bom.lines import describe
from tbatch.kicad.annotate.placements import Network, Placement, Placements
from tbatch.kicad.annotate.symbols import (
    holds_part,
    leftovers,
    listing_edits,
    misfits,
    symbol_edits,
    unchecked_numbers,
    unplaced_numbers,
    usual_names,
)
from tbatch.kicad.annotate.wiring import Step, Wiring, board_beside, board_difference
from tbatch.kicad.board import Board
from tbatch.kicad.networks import Nets
from tbatch.kicad.project import KICAD_10, Project, SheetFile, Symbol
from tbatch.kicad.sexpr import Span
from tbatch.kicad.values import farads, is_placeholder, is_undecided, spells, values_in
from tbatch.model.ladder import IN_SERIES, IN_SHUNT, SINGLE, Slot, joined_legs, positions_of, sections_of
from tbatch.model.problems import TbatchError
from tbatch.model.units import LC_KINDS, LETTER, UNIT, listed

_UNRELATED_RATIO = 100
"""A value that is this many times the new one belongs to another circuit."""
_USUAL_FARADS = 10e-12
"""Stands in for the new value in a network that has no part at all."""
_GIVE_REFS = "Give the schematic's designators in the spec's refs column."


@dataclass
class Comparison:
    """What must change in a schematic for it to agree with a design, and what tbatch cannot change."""

    designators: int
    """How many were compared."""
    edits: dict[SheetFile, list[Span]] = field(default_factory=dict)
    changes: dict[str, list[str]] = field(default_factory=dict)
    """The edits in words, by designator."""
    problems: list[str] = field(default_factory=list)
    """What is still wrong once the edits are made."""
    conflicts: list[str] = field(default_factory=list)
    """Symbols that would need two values at once. While there is one, nothing is written."""
    notes: list[str] = field(default_factory=list)


class _Plan(NamedTuple):
    """What may be written, and what is to be said of the rest."""

    placements: dict[str, Placement]
    problems: list[str]
    notes: list[str]


def compare(design: Placements, project: Project) -> Comparison:
    """Return the edits that make a schematic agree with a design, and all that is still wrong after them."""
    drawn: dict[str, list[Symbol]] = {}
    for symbol in project.symbols.values():
        for ref in symbol.refs:
            drawn.setdefault(ref, []).append(symbol)
    symbols = {ref: found[0] for ref, found in drawn.items() if not _obstacle(found)}
    wiring = Wiring(project)

    result, board = Comparison(len(design.by_ref), problems=list(design.problems)), None
    if path := board_beside(project):
        try:
            board = Nets(Board(path))
        except TbatchError as error:
            result.problems.append(f"The wiring was not checked on the board. {error}")
    else:
        result.notes.append(
            "No board is beside the schematic, so tbatch compared values only, and the wires within each sheet. "
            "Which end is the source was not checked."
        )
    plan = _whole_plan(design, drawn, symbols, wiring, board)
    result.problems += plan.problems
    result.notes += plan.notes
    names, everything = usual_names(project.symbols.values()), design.by_ref | plan.placements
    edited: set[Symbol] = set()
    for ref in sorted(plan.placements, key=natural_order):
        symbol, placement = symbols[ref], plan.placements[ref]
        if edits := dict(symbol_edits(symbol, placement, names)):
            conflict = _conflict(symbol, ref, everything)
            if not conflict:
                result.changes[ref] = list(edits.values())
            if symbol not in edited:  # on a sheet that is used twice, one symbol has two designators
                edited.add(symbol)
                if conflict:
                    result.conflicts.append(conflict)
                else:
                    result.edits.setdefault(symbol.sheet, []).extend(edits)
        if ref == next(iter(symbol.refs)) and not _conflict(symbol, ref, everything):
            for sheet, edit in listing_edits(symbol, placement):
                result.changes.setdefault(ref, ["the value in the top sheet's list of symbols"])
                result.edits.setdefault(sheet, []).append(edit)
        if placement.part:
            result.problems += [f"{ref} {misfit}" for misfit in misfits(symbol, placement.part)]
        result.problems += [f"{ref} {leftover}" for leftover in leftovers(symbol, placement)]
        result.notes += [
            f"{ref} keeps {name} '{symbol.text(name)[:60]}', since its part does not change. tbatch cannot check it."
            for name in unchecked_numbers(symbol, placement)
        ]
    result.problems += _dropped(design, drawn, wiring)
    result.notes += _general_notes(design, project, result.changes)
    return result


def _whole_plan(
    design: Placements, drawn: dict[str, list[Symbol]], symbols: dict[str, Symbol], wiring: Wiring, board: Nets | None
) -> _Plan:
    """Decide which designators may be written. ``symbols`` has those of ``drawn`` that are one two-pin part."""
    whole, on_board = _Plan({}, [], []), set[str]()
    if doubt := _doubt_of_numbering(design, symbols, wiring):
        made_up = listed(sorted(design.numbered, key=natural_order))
        whole.problems.append(f"Left out: {made_up}. tbatch made up those designators, and {doubt}. {_GIVE_REFS}")
    for network in design.networks:
        if doubt and not network.typed:
            continue
        refs = {*network.slots, *network.typed}
        if board and refs <= board.parts.keys():
            if difference := board_difference(network, board):
                whole.problems.append(f"{network.name} is left as it is: {difference}")
                continue
            on_board |= refs
        elif board:
            missing = listed(sorted(refs - board.parts.keys(), key=natural_order))
            whole.notes.append(f"{board.board.path.name} has no {missing}, so {network.name} was not checked on it.")
        plan = _network_plan(network, design, symbols, wiring, is_on_board=refs <= on_board)
        whole.problems.extend(plan.problems)
        whole.notes.extend(plan.notes)
        for ref in network.unused:
            if ref in drawn and ref not in symbols:
                whole.problems.append(f"{ref} {_obstacle(drawn[ref])}")
        usual_farads = _usual_farads(network, design)
        for ref, placement in plan.placements.items():
            if doubt and ref in design.numbered:
                continue
            in_ohms = ref in network.slots and network.slots[ref].kind == "resistor"
            if obstacle := _obstacle(drawn.get(ref, [])) or _refusal(symbols[ref], placement, usual_farads, in_ohms):
                whole.problems.append(f"{ref} ({_described(placement)}) {obstacle}")
            else:
                whole.placements[ref] = placement
    if unwired := [ref for ref in whole.placements if ref not in on_board and wiring.connection(symbols[ref]) is None]:
        whole.notes.append(f"No wiring was found for {listed(unwired)}, so their places are taken on trust.")
    return whole


def _dropped(design: Placements, drawn: dict[str, list[Symbol]], wiring: Wiring) -> Iterator[str]:
    """Name the symbols of an earlier round that are still in the circuit. An empty series footprint breaks it."""
    for ref, network in design.dropped.items():
        if any(not each.is_marked or wiring.connection(each) == IN_SERIES for each in drawn.get(ref, ())):
            yield f"{ref} was a part of {network} in an earlier round, and is no more. Remove it."


def _general_notes(design: Placements, project: Project, changed: Iterable[str]) -> Iterator[str]:
    if guessed := [ref for ref in changed if ref in design.numbered]:
        yield (
            f"tbatch numbered {listed(guessed)} itself. If the schematic means other parts by them, give its "
            "designators in the spec's refs column."
        )
    if unordered := [ref for ref, each in design.by_ref.items() if each.part and not (each.mpn or each.supplier_pn)]:
        yield f"The BOM has no part number to order for {listed(sorted(unordered, key=natural_order))}."
    if any(sheet.version > KICAD_10 for sheet in project.sheets.values()):
        yield "The schematic is newer than KiCad 10, and may have marks that tbatch does not read. Check it in KiCad."


def _ladders(network: Network, symbols: dict[str, Symbol]) -> list[list[Step]]:
    """Return the positions with their symbols along each conductor: one, or P and N. A part across is on both.

    There are none if a position has no symbol.
    """
    if not network.slots.keys() <= symbols.keys():
        return []
    positions, ladders = positions_of(network.shape), []
    sections, is_joined = sections_of(positions), joined_legs(positions)
    for side, own in enumerate(network.sides):
        path = [positions[at] for at in (*sections.before, *sections.legs[side], *sections.after)]
        if sections.has_legs and not is_joined[side]:  # it does not reach the single-ended line
            path = [position for position in path if position.side != SINGLE]
        steps = []
        for connection, arm, slots, _ in path:
            refs = {at: own[at] for at in slots if own[at]}
            if refs or (connection == IN_SERIES and network.shape[slots[0]].is_line):
                steps.append(Step(connection, arm, {at: symbols[ref] for at, ref in refs.items()}, list(refs.values())))
        ladders.append(steps)
    return ladders


def _network_plan(
    network: Network, design: Placements, symbols: dict[str, Symbol], wiring: Wiring, *, is_on_board: bool
) -> _Plan:
    """Hold a network to the wiring, and settle its typed designators that the design does not use."""
    ladders = _ladders(network, symbols)
    steps = [step for ladder in ladders for step in ladder]
    unused = {ref: symbols[ref] for ref in network.unused if ref in symbols}
    own = list(dict.fromkeys(ref for step in steps for ref in step.refs))
    members = [*(symbols[ref] for ref in own), *unused.values()]
    plan = _Plan({ref: design.by_ref[ref] for ref in network.slots}, [], [])
    # The board knows a ground that the sheet does not show, but a sheet that differs otherwise is the newer.
    differences = list(dict.fromkeys(each for ladder in ladders for each in wiring.differences(ladder, members)))
    if differences := [each for each in differences if not (is_on_board and each.endswith("designed in shunt"))]:
        said = f"{network.name} is not wired as it was designed: {'; '.join(differences)}."
        # Other differences may come of wiring that tbatch cannot follow, such as a ground from another sheet.
        if any(map(wiring.is_shorting, steps)):
            return _Plan(
                {}, [f"{said} Its symbols are left as they are. {_what_to_type(network, symbols, wiring)}"], []
            )
        # A symbol that meets no other of its network most likely belongs to another circuit.
        if strays := [ref for ref in own if len(members) > 1 and not wiring.meets(symbols[ref], members)]:
            said += f" Left out: {listed(strays)}."
            for ref in strays:
                del plan.placements[ref]
        plan.problems.append(f"{said} {_what_to_type(network, symbols, wiring)}")
    for ref, symbol in unused.items():
        connection = wiring.connection(symbol)
        if connection == IN_SHUNT and wiring.meets(symbol, members):
            plan.placements[ref] = Placement(None)
            plan.notes.append(
                f"{ref} is in shunt, and {network.name} does not use it. Its empty pads were not simulated."
            )
            continue
        if connection == IN_SERIES:
            why = "It is in series, so it needs a 0 Ω link, which is not on the BOM."
        elif connection == IN_SHUNT:
            why = "It is not wired to the rest of the network."
        else:
            why = "No wiring shows whether it must be empty or a link."
        advice = _what_to_type(network, symbols, wiring)
        plan.problems.append(f"{ref} is in the refs of {network.name}, but the design does not use it. {why} {advice}")
    return plan


def _what_to_type(network: Network, symbols: dict[str, Symbol], wiring: Wiring) -> str:
    """Advise the topology that the typed designators have on the schematic, if they are wired as a ladder."""
    connections = {ref: wiring.connection(symbols[ref]) for ref in network.typed if ref in symbols}
    ladder = [Step(connection, 0, {0: symbols[ref]}, [ref]) for ref, connection in connections.items() if connection]
    is_whole = len(ladder) == len(network.typed) and network.slots.keys() <= connections.keys()
    if network.twins:
        return "`tbatch import` gives a board's own refs and topology. On a pair, P's designator comes before N's."
    if not (ladder and is_whole) or wiring.differences(ladder, []):
        return (
            "In the spec, give refs one designator for each footprint, source to load, and topology their "
            "connections, such as 'p? s? p?'. Then design again."
        )
    words = []
    for step in ladder:
        kinds = (kind for kind in LC_KINDS if LETTER[kind] == step.symbols[0].drawn_letter == step.name[0])
        words.append(Slot(step.connection, next(kinds, None)).word)
    return f"In the spec, set topology to '{' '.join(words)}', and design again."


def _doubt_of_numbering(design: Placements, symbols: dict[str, Symbol], wiring: Wiring) -> str:
    """Say why the schematic may mean other parts by the designators that tbatch made up, or return empty text.

    Each must be undecided or hold the design's value, and be wired as designed. One that does not shows that the
    schematic has a numbering of its own, and so stands for all.
    """
    made_up = sorted(design.numbered, key=natural_order)
    if missing := [ref for ref in made_up if ref not in symbols]:
        return f"the schematic has no single two-pin {missing[0]}"
    # A schematic that was annotated in an earlier round holds the parts that have stayed, and some that have gone.
    was_annotated = any(design.by_ref[ref].part and holds_part(symbols[ref], design.by_ref[ref]) for ref in made_up)
    for ref in made_up:
        part, text = design.by_ref[ref].part, symbols[ref].text("Value")
        if spells(text, part) or (was_annotated and any(spells(text, each) for each in design.earlier_parts)):
            continue
        if not is_undecided(text):
            return f"the schematic's {ref} is '{text[:60]}'"
    for network in design.networks:
        if design.numbered.isdisjoint(network.slots):
            continue
        for ladder in _ladders(network, symbols):
            if differences := wiring.differences(ladder, [symbols[ref] for ref in network.slots]):
                return differences[0]
    return ""


def _obstacle(symbols: list[Symbol]) -> str:
    """Say why the symbols that have one designator are not one two-pin part, or return empty text."""
    if not symbols:
        return f"is not in the schematic. {_GIVE_REFS}"
    if len(symbols) > 1:
        return f"is left out: {len(symbols)} symbols have that designator. Annotate the schematic in KiCad."
    if len(symbols[0].node.every("pin")) > 2:
        return f"is left out: that symbol has more than two pins. {_GIVE_REFS}"
    return ""


def _usual_farads(network: Network, design: Placements) -> float:
    """Return the median of a network's parts on the scale of ``farads``. It stands in for an open or a link."""
    parts = (design.by_ref[ref].part for ref in network.slots)
    sizes = [farads(UNIT[part.kind], part.value) for part in parts if part and part.kind in LC_KINDS]
    return median_low(sizes or [_USUAL_FARADS])


def _refusal(symbol: Symbol, placement: Placement, usual_farads: float, in_ohms: bool) -> str:
    """Say why what a symbol now holds must not be replaced, or return empty text. ``in_ohms`` is for a resistor."""
    part, text = placement.part, symbol.text("Value")
    if not (spells(text, part) or is_placeholder(text)):
        advice = "Check the spec's refs. If the designator is right, set that value to TBD in KiCad."
        if not (values := values_in(text, in_ohms=in_ohms)):
            owner = "a resistor's" if in_ohms else "an inductor's or a capacitor's"
            return f"is left out: its value '{text[:60]}' cannot be read as {owner}. {advice}"
        new = farads(UNIT[part.kind], part.value) if part and part.value else math.inf if in_ohms else usual_farads
        unit = "H" if symbol.drawn_letter == "L" else "F"
        old = max(farads(value.unit or unit, value.size) for value in values)
        if round(old / new, 6) >= _UNRELATED_RATIO:
            return f"is left out: its value '{text[:60]}' is {_UNRELATED_RATIO} or more times the design's. {advice}"
    # Once the rest is written, nothing would show that such a field is the old part's.
    if not holds_part(symbol, placement) and (names := unplaced_numbers(symbol, placement)):
        return (
            f"is left out: its {names[0]} '{symbol.text(names[0])[:60]}' may order the old part. Clear that in KiCad."
        )
    return ""


def _described(placement: Placement) -> str:
    return f"{describe(placement.part)} {placement.mpn}".strip() if placement.part else "do not fit"


def _conflict(symbol: Symbol, ref: str, placements: dict[str, Placement]) -> str:
    """Say so if another use of the symbol's sheet needs another part: the file holds one value for all uses."""
    placement = placements[ref]
    for other in symbol.refs:
        if (theirs := placements.get(other)) != placement:
            return (
                f"{symbol.sheet.path.name} is used more than once, so {ref} and {other} are one symbol. But {ref} is "
                f"{_described(placement)}, and {other} is {_described(theirs) if theirs else 'not in the design'}. "
                "Give each use its own file, or give each a row with the same ladder as its topology."
            )
    return ""
