"""Decides what becomes of each port in the next round: it keeps its parts, takes a substitute, or is designed anew."""

from dataclasses import dataclass

import numpy as np

from tbatch.bom.lines import identified
from tbatch.circuit.batch import Batch
from tbatch.circuit.figures import assess
from tbatch.model.part import PartId, Parts, no_networks
from tbatch.model.problems import Problem
from tbatch.rounds.design import Cause, Event
from tbatch.rounds.edits.reading import Edits
from tbatch.rounds.edits.requests import Swap
from tbatch.rounds.substitutes import swapped, try_substitutes
from tbatch.solver.coupled import Coupling
from tbatch.validator.spec.checked import batch_of
from tbatch.verdict.outcome import REJECTED
from tbatch.verdict.shortfalls import joined, shortfalls

Causes = dict[int, Cause]
"""By the index of each row that something happens to."""


@dataclass(frozen=True)
class Decision:
    """What becomes of each row of the next round's spec. A row that is not kept is searched."""

    edits: Edits
    asked: Batch
    """Every row, with the terminations that it sees while the kept networks are in place."""
    bans: set[PartId]
    kept: dict[int, Parts]
    """The rows that need no search, with their parts."""
    displaced: list[int]
    """The rows that were ok, and have lost a part."""
    misjudged: list[int]
    """The rows that were sent out as ok, and are not."""
    taken: dict[int, list[Swap]]
    """For each row that was simulated with its substitutes, those that it takes."""
    why: Causes
    problems: list[Problem]


def decide(edits: Edits) -> Decision:
    requests = edits.requests
    bans = requests.unavailable | {part for part, swap in requests.swaps.items() if swap.rules_out_original}
    bans |= {requests.relisted[part] for part in bans & requests.relisted.keys()}
    unchanged, why = _unchanged_rows(edits)
    asked, failing = _simulated_again(edits, unchanged)
    misjudged = _with_their_networks(edits, unchanged, failing)
    why |= misjudged

    is_on_chip = asked.is_on_chip
    bought = [row for row in unchanged if not is_on_chip[row] and row not in why] if bans or requests.swaps else []
    blocked = {row: Cause(Event.REDESIGNED, cause) for row in bought if (cause := _lacking(edits, bans, row))}
    # A blocked row's substitutes are tried beside the part that it has lost, and its repair keeps those that pass.
    trials = try_substitutes(edits, asked, bans, [row for row in bought if edits.offers(row)])
    displaced = _with_their_networks(edits, unchanged, trials.refused | blocked)
    why |= trials.accepted | displaced

    rest = [row for row in unchanged if row not in misjudged and row not in displaced]
    kept = {row: swapped(edits.sent_parts(row), trials.taken.get(row, [])) for row in rest}
    return Decision(edits, asked, bans, kept, list(displaced), list(misjudged), trials.taken, why, trials.problems)


def _unchanged_rows(edits: Edits) -> tuple[list[int], Causes]:
    """The rows of the networks that were ok and ask for the same as before, and why others are designed anew."""
    spec, is_sound = edits.spec, edits.spec.is_sound
    unchanged, why = [], Causes()
    for row, earlier in enumerate(edits.rows.earlier):
        if earlier is None:
            why[row] = Cause(Event.ADDED, "It is new in the spec.")
        elif row in edits.rows.changed:
            why[row] = Cause(Event.REDESIGNED, edits.rows.changed[row])
        elif edits.was_ok(row):
            is_rejected = edits.before.status[earlier] == REJECTED
            if is_sound[row] and not is_rejected:
                unchanged.append(row)
            elif is_rejected or row in edits.rows.reread:
                why[row] = Cause(Event.REDESIGNED, "It was sent out as ok, but its row is no longer read as it was.")
    batch, is_unchanged = batch_of(spec), np.isin(np.arange(len(spec)), unchanged)
    leads, is_whole = batch.first_rows, batch.whole_networks(is_unchanged)
    for row in np.flatnonzero(is_unchanged & ~is_whole & spec.solvable).tolist():
        why[row] = _shared_cause(spec.names[np.flatnonzero((leads == leads[row]) & ~is_unchanged)[0]])
    return np.flatnonzero(is_whole).tolist(), why


def _shared_cause(other_port: str) -> Cause:
    return Cause(Event.REDESIGNED, f"It shares its parts with {other_port}, which changed.")


def _with_their_networks(edits: Edits, rows: list[int], causes: Causes) -> Causes:
    """The causes, and one for each of ``rows`` that shares its parts with a row that has one. In the rows' order."""
    networks = edits.spec.network_names
    first = {networks[row]: edits.spec.names[row] for row in reversed(causes)}
    return {row: causes.get(row) or _shared_cause(first[networks[row]]) for row in rows if networks[row] in first}


def _simulated_again(edits: Edits, rows: list[int]) -> tuple[Batch, Causes]:
    """Simulate these rows with the parts that they were sent out with.

    Returns the whole spec as its rows see it with those networks in place, and the rows that fail.
    """
    coupling, parts = Coupling(edits.spec), list(map(edits.sent_parts, rows))
    asked = batch_of(edits.spec)
    networks = no_networks(len(asked), asked.width)
    networks[rows] = edits.as_built(asked, rows, parts)[1]
    seen, oscillating = coupling.view(networks, np.isin(np.arange(len(asked)), rows))
    asked = batch_of(seen)
    batch, failing = edits.as_sent(asked, rows), Causes()
    # Until its neighbours have their new parts, a coupled port cannot be judged.
    coupled = set(coupling.rows.tolist())
    waiting = set() if coupled <= set(rows) else coupled
    for at, (row, figures) in enumerate(zip(rows, assess(batch, networks[rows]), strict=True)):
        if row not in waiting and (row in oscillating or not figures["meets"]):
            short = joined(shortfalls(batch, at, networks[row], figures, edits.sent_refs(row)))
            cause = "may oscillate" if row in oscillating else f"gives {short}"
            how = "with its headers and files read anew" if row in edits.rows.reread else "simulated as it really is"
            failing[row] = Cause(Event.REDESIGNED, f"It was sent out as ok, but {how}, it {cause}.")
    return asked, failing


def _lacking(edits: Edits, bans: set[PartId], row: int) -> str:
    """A sentence that names a row's banned parts for which no substitute is offered; empty if it has none."""
    lacking = [
        identified(part, edits.spec.stock)
        for part in dict.fromkeys(edits.sent_parts(row))
        if part and part in bans and part not in edits.requests.swaps
    ]
    return f"{' and '.join(lacking)} {'are' if len(lacking) > 1 else 'is'} unavailable." if lacking else ""
