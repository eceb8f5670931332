"""Simulates ports with the substitutes that purchasing offers."""

from typing import NamedTuple

import numpy as np

from tbatch.bom.lines import describe, identified
from tbatch.circuit.batch import Batch
from tbatch.circuit.estimates import estimate_text
from tbatch.circuit.figures import assess
from tbatch.model.part import PartId, Parts, no_networks
from tbatch.model.port import part_specs
from tbatch.model.problems import Problem, Severity
from tbatch.model.units import BOUGHT_KINDS, LETTER, UNIT, quantity
from tbatch.parts.packages import packages_of
from tbatch.parts.stock import Stock
from tbatch.rounds.design import Cause, Event
from tbatch.rounds.edits.reading import Edits
from tbatch.rounds.edits.requests import Swap
from tbatch.solver.amplifiers import amplifiers_of, verdict_on
from tbatch.validator.spec.checked import batch_of
from tbatch.verdict.amplifiers import chain_shortfalls
from tbatch.verdict.shortfalls import joined, shortfalls


def swapped(parts: Parts, swaps: list[Swap]) -> Parts:
    """A network's parts with these substitutes in place of their originals."""
    successors = {swap.line.part: swap.part for swap in swaps}
    return tuple(successors.get(part, part) for part in parts) if swaps else parts


def misfits(part: PartId, batch: Batch, row: int, slot: int) -> list[str]:
    """Words for each of a row's limits on package and value that a part breaks in this slot."""
    port, layout = batch.ports[row], batch.layout_of(row)
    mount = layout.slot_mounts[slot] if layout and slot < len(layout.slot_mounts) else None
    if mount and mount.package and part.package not in ("", mount.package):
        return [f"{mount.ref}'s footprint is {mount.package}, not {part.package}"]
    if part.kind not in BOUGHT_KINDS:
        return []
    part_spec, letter, faults = part_specs(np.array([port]), part.kind)[0], LETTER[part.kind].lower(), []
    if part_spec["package"] and part.package not in (*packages_of(part_spec), mount and mount.package):
        faults.append(f"the package is not {' or '.join(packages_of(part_spec))}")
    if part.value < part_spec["low"] * (1 - 1e-9):
        faults.append(f"the value is below {letter}_min, {quantity(part_spec['low'], UNIT[part.kind])}")
    if part.value > part_spec["high"] * (1 + 1e-9):
        faults.append(f"the value is above {letter}_max, {quantity(part_spec['high'], UNIT[part.kind])}")
    return faults


class Trials(NamedTuple):
    """What came of trying the substitutes. Each dict is by row."""

    taken: dict[int, list[Swap]]
    """The substitutes that each tried row takes."""
    accepted: dict[int, Cause]
    """The rows that take any."""
    refused: dict[int, Cause]
    """The rows that fail with a substitute whose original is ruled out, and so need another part."""
    problems: list[Problem]


def try_substitutes(edits: Edits, asked: Batch, bans: set[PartId], rows: list[int]) -> Trials:
    """Simulate these rows, which are whole networks, with their substitutes.

    A network's substitutes are tried together. If they fail so, it takes one by one those with which it passes.
    """
    networks: dict[str, list[int]] = {}
    for row in rows:
        networks.setdefault(edits.spec.network_names[row], []).append(row)
    taken: dict[str, list[Swap]] = {name: [] for name in networks}
    waiting = {name: [edits.offers(members[0])] for name, members in networks.items()}
    refused, problems = dict[int, Cause](), []
    while groups := {name: queue.pop(0) for name, queue in waiting.items() if queue}:
        trials = {row: taken[name] + group for name, group in groups.items() for row in networks[name]}
        faults = _faults(edits, asked, bans, trials)
        for name, group in groups.items():
            failing = [row for row in networks[name] if row in faults]
            if not failing:
                taken[name] += group
            elif len(group) > 1:
                waiting[name][:0] = _split(group)
            else:
                problems += [_refusal(edits, group[0], row, faults[row]) for row in failing]
                if group[0].rules_out_original:
                    refused |= {row: Cause(Event.SUBSTITUTE_REFUSED, faults[row]) for row in failing}
    by_row = {row: taken[edits.spec.network_names[row]] for row in rows}
    accepted = {
        row: Cause(Event.SUBSTITUTE_ACCEPTED, f"The spec holds with {_offer_text(swaps, asked.stock)}.")
        for row, swaps in by_row.items()
        if swaps
    }
    return Trials(by_row, accepted, refused, problems)


def _split(swaps: list[Swap]) -> list[list[Swap]]:
    """The smaller groups to try. Those whose originals cannot be had come first, and at first together."""
    needed = [swap for swap in swaps if swap.rules_out_original]
    optional = [[swap] for swap in swaps if not swap.rules_out_original]
    return [needed, *optional] if needed and optional else [[swap] for swap in swaps]


def _refusal(edits: Edits, swap: Swap, row: int, fault: str) -> Problem:
    name = edits.spec.names[row]
    if swap.rules_out_original:
        words = f"is refused for {name}. {fault}"
    elif swap.keeps_line:
        words = (
            f"is a multilayer or film inductor, and is refused for {name}. {fault} The number moves to the cell's "
            "comment. Buy a wire-wound part, or design with --parts library."
        )
    else:
        words = f"is refused for {name}, which keeps its part. {fault}{' Check the number.' if swap.part else ''}"
    severity: Severity = "error" if swap.keeps_line else "warning"
    return edits.requests.sheet.line_problem(swap.line, swap.column, "substitute_refused", words, severity, name)


def _offer_text(swaps: list[Swap], stock: Stock) -> str:
    texts = []
    for swap in swaps:
        named = identified(swap.part, stock) + estimate_text(swap.part, stock) if swap.part else "no part"
        texts.append(f"{named} for {swap.line.line_id}")
    return " and ".join(texts)


def _faults(edits: Edits, asked: Batch, bans: set[PartId], trials: dict[int, list[Swap]]) -> dict[int, str]:
    """Simulate each row with these substitutes, and give a sentence for each row that fails."""
    parts = [swapped(edits.sent_parts(row), swaps) for row, swaps in trials.items()]
    batch, networks = edits.as_built(asked, list(trials), parts)
    sentences, of_amplifiers = {}, _amplifier_shortfalls(edits, dict(zip(trials, parts, strict=True)))
    for at, ((row, swaps), figures) in enumerate(zip(trials.items(), assess(batch, networks), strict=True)):
        offered = [swap.part for swap in swaps if swap.part]
        placed = [(slot, part) for slot, part in enumerate(parts[at]) if part and part in offered]
        faults = list(dict.fromkeys(fault for slot, part in placed for fault in misfits(part, batch, at, slot)))
        for stated in batch.stated_ladders(at).values():
            if any(part is None and not slot.may_be_left_out for slot, part in zip(stated, parts[at], strict=False)):
                faults.append("a part is missing that the ladder never leaves out")
        faults += [
            f"{describe(part)} is itself unavailable, or has a substitute of its own"
            for part in offered
            if part in bans
        ]
        if row in of_amplifiers:
            faults.append(f"the amplifier gives {of_amplifiers[row]}")
        elif not figures["meets"] and (
            (short := shortfalls(batch, at, networks[at], figures, edits.sent_refs(row))) or not faults
        ):
            faults.append(f"it gives {joined(short)}")
        if faults:
            sentences[row] = f"With {_offer_text(swaps, asked.stock)}, {'; '.join(faults)}."
    return sentences


def _amplifier_shortfalls(edits: Edits, tried: dict[int, Parts]) -> dict[int, str]:
    """Say what each amplifier falls short of with these parts in some of its rows, for each of those rows."""
    batch, texts = batch_of(edits.spec), dict[int, str]()
    for amplifier in amplifiers_of(edits.spec):
        rows = amplifier.rows
        if tried.keys().isdisjoint(rows) or not all(map(edits.was_ok, rows)):
            continue
        networks = no_networks(len(batch), batch.width)
        networks[rows] = edits.as_built(batch, rows, [tried.get(row, edits.sent_parts(row)) for row in rows])[1]
        verdict = verdict_on(batch, amplifier, networks)
        if short := joined([each for chain in verdict.chains for each in chain_shortfalls(edits.spec, chain)]):
            texts |= dict.fromkeys(rows, short)
        elif verdict.yield_pct < (least_pct := batch.ports["yield_min_pct"][rows[0]]):
            texts |= dict.fromkeys(rows, f"a yield of {verdict.yield_pct:g} % where {least_pct:g} is asked")
    return texts
