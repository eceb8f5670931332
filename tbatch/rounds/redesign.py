"""Solves the next round. Only the ports that need new parts are searched, and they change little."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tbatch.bom.options import equal_options
from tbatch.bom.part_numbers import is_same_number
from tbatch.circuit.batch import Batch
from tbatch.circuit.figures import assess
from tbatch.model import progress
from tbatch.model.arrays import Entry, Rows, groups
from tbatch.model.ladder import ANY, EITHER_OF, FIRST, LINES, TRAPS, TWO_PARTS, Ladder, same_positions
from tbatch.model.part import NO_ITEM, PartId, Parts, shapes_of
from tbatch.model.requirements import PASS
from tbatch.model.units import LC_KINDS, Amount
from tbatch.parts.stock import Stock
from tbatch.rounds.decision import Decision
from tbatch.rounds.edits.reading import Edits
from tbatch.rounds.edits.requests import Swap
from tbatch.rounds.repairs import (
    ANEW,
    MOST_OPTIONS,
    Proposal,
    Repair,
    choose,
    with_candidates,
    with_proposals,
)
from tbatch.rounds.substitutes import misfits, swapped
from tbatch.solver.amplifiers import settled
from tbatch.solver.rule import with_fewest_new_lines
from tbatch.solver.solutions import Choices, Solutions, as_solutions
from tbatch.solver.solve import solve, solve_rows
from tbatch.validator.spec.checked import Spec, batch_of


def redesign(decision: Decision) -> tuple[Spec, Solutions]:
    """Give every row of the next round its network.

    Returns the spec, whose stock now bans the parts that cannot be had, and one SOLUTION record for each row.
    """
    edits, kept = decision.edits, list(decision.kept)
    stock = replace(edits.spec.stock, bans=_every_listing(decision.bans, edits.spec.stock))
    spec, is_open = replace(edits.spec, stock=stock), edits.spec.solvable.copy()
    is_open[kept] = False
    seen, repairs = _repairs(decision, replace(decision.asked, stock=_all_numbered(stock)), np.flatnonzero(is_open))
    progress.report("Looking for the least change")
    searched = iter(with_candidates(seen, [repair for repair in repairs if repair.is_displaced]))
    repairs = [next(searched) if repair.is_displaced else repair for repair in repairs]
    for repair in repairs:
        if repair.is_displaced and not repair.may_gain_from(ANEW):
            is_open[repair.rows] = False

    solutions = solve_rows(spec, np.flatnonzero(is_open))
    for rows, again in _on_sent_shapes(edits, spec, solutions):
        solutions[rows] = again
    is_bought = ~decision.asked.is_on_chip
    on_bom = {part for row, parts in decision.kept.items() if is_bought[row] for part in parts if part}
    rows = np.array([row for row in decision.displaced if solutions["choice"]["found"][row]], int)
    batch = batch_of(spec).changed(topology=solutions["topology"]).take(rows)
    solutions["choice"][rows] = _prefer(on_bom, batch, solutions["choice"][rows])
    mended = []
    for rows, least in _least_changes(seen, repairs, solutions["choice"], on_bom):
        solutions[rows] = least
        mended += rows.tolist()
    solutions[kept] = as_solutions(*edits.as_built(decision.asked, kept, list(decision.kept.values())))
    sent = {row: (each.shape, each.parts) for each in repairs if each.is_displaced for row in each.rows.tolist()}
    return settled(spec, solutions, kept + mended, sent)


def _every_listing(bans: set[PartId], stock: Stock) -> frozenset[PartId]:
    """The banned parts under all their names.

    A catalog may list one part several times, for its reels or suppliers. An estimated part would come back as the
    typical part of its value.
    """
    every = set(bans)
    for part in (part for part in bans if part.item != NO_ITEM):
        if not (own := stock.entry(part.item)).is_listed:
            every.add(part._replace(item=NO_ITEM))
            continue
        for item, entry in enumerate(stock.catalog):
            if entry.kind == part.kind and is_same_number(entry.mpn, own.mpn):
                every.add(part._replace(item=item))
    return frozenset(every)


def _all_numbered(stock: Stock) -> Stock:
    """The stock with a made-up number for each estimate that has none, so that a search can hold that part fixed."""
    if all(entry.mpn for entry in stock.catalog):
        return stock
    catalog = (
        entry if entry.mpn else replace(entry, mpn=f"estimate {item}") for item, entry in enumerate(stock.catalog)
    )
    return replace(stock, catalog=tuple(catalog))


def _repairs(decision: Decision, batch: Batch, open_rows: Rows) -> tuple[Batch, list[Repair]]:
    """A repair for each built network that fails, has lost a part, gains a channel, or has a part that is on order or
    a substitute.

    The batch comes back with those networks in the topologies that they were built in.
    """
    edits, requests = decision.edits, decision.edits.requests
    displaced, misjudged = {*decision.displaced, *decision.misjudged}, set(decision.misjudged)
    substituted_refs = set(requests.sheet.bom.substituted_refs)
    widened = _with_new_channels(edits)
    if not (displaced or widened or requests.ordered or requests.swaps or requests.renumbered or substituted_refs):
        return batch, []
    repairs, topologies, is_on_chip = [], batch.ports["topology"].copy(), batch.is_on_chip
    for members in groups(batch.first_rows[open_rows]):
        rows = open_rows[members]
        built = [row for row in rows.tolist() if edits.was_ok(row) and edits.has_same_ends(row)]
        if not built or is_on_chip[rows[0]]:
            continue
        row, shape = built[0], edits.sent_shape(built[0])
        if not (allowed := _on_footprints(batch, row, shape)):
            continue
        topologies[rows], stated = allowed
        sent_db = min(float(edits.before.figures["corner_margin_db"][edits.rows.earlier[each]]) for each in built)

        # The network with all that purchasing chose is the one to stay close to, if it meets today's spec.
        swaps = decision.taken.get(row, edits.offers(row))
        parts, substituted = swapped(edits.sent_parts(row), swaps), edits.substituted(row, swaps, substituted_refs)
        is_displaced = row in displaced
        may_stay = is_displaced or not _asks_for_other_parts(edits, row, stated, parts)
        is_worth_keeping = substituted or edits.spec.network_names[row] in widened
        own_db = _margin_db(batch.take(rows), allowed[0], shape, parts) if is_worth_keeping and may_stay else None
        if own_db is not None:
            is_displaced, sent_db = True, min(sent_db, own_db)
        elif row not in decision.taken:
            # A number that was typed for a part of the same value still says what will be fitted there.
            parts, substituted = swapped(edits.sent_parts(row), list(filter(_is_renumbering, swaps))), set()

        channels = [edits.sent_refs(each) for each in built if edits.sent_shape(each) == shape]
        has_footprint = [all(map(all, refs)) for refs in zip(*channels, strict=True)]
        lost = {
            at for at, part in enumerate(parts) if part and (part in decision.bans or misfits(part, batch, row, at))
        }
        on_order = {at for at, part in enumerate(parts) if part in requests.ordered} - lost
        if is_displaced or (on_order and not _overrules(stated, parts, batch.stock)):
            corner_db = sent_db if is_displaced else 0.0
            repair = Repair(rows, stated, shape, parts, has_footprint, lost, on_order, substituted - lost, corner_db,
                            is_displaced)  # fmt: skip
            # A false ok has no margin worth keeping, so it gets all that a new design would have.
            repairs.append(replace(repair, corner_db=0.0, forgone_db=0.0) if row in misjudged else repair)
    return batch.changed(topology=topologies), repairs


def _with_new_channels(edits: Edits) -> set[str]:
    """The networks, by name, that have a channel all of whose rows are new."""
    leads = edits.spec.channel_leads
    sent = {lead for lead, earlier in zip(leads, edits.rows.earlier, strict=True) if earlier is not None}
    return {edits.spec.network_names[lead] for lead in {*leads} - sent}


def _margin_db(rows: Batch, topology: int, shape: Ladder, parts: Parts) -> float | None:
    """The least corner margin of a network's rows with these parts; None if one of them does not meet its spec."""
    rows = rows.changed(topology=topology)
    figures = assess(rows, rows.fitted([shape] * len(rows), [parts] * len(rows)))
    return float(figures["corner_margin_db"].min()) if figures["meets"].all() else None


def _asks_for_other_parts(edits: Edits, row: int, stated: Ladder, parts: Parts) -> bool:
    """Whether a row newly fixes other parts than these, or asks for another source or family or a tighter tolerance."""
    earlier = edits.rows.earlier[row]
    assert earlier is not None
    is_new_ladder = stated not in edits.before.batch.stated_ladders(earlier).values()
    if is_new_ladder and _overrules(stated, parts, edits.spec.stock):
        return True
    then, now = edits.before.spec.ports[earlier], edits.spec.ports[row]
    for part in (part for part in parts if part and part.kind in LC_KINDS):
        old, new = then[part.kind], now[part.kind]
        old_limit, limit = (
            Amount(float(each["tolerance"]), bool(each["relative"])).of(part.value) for each in (old, new)
        )
        is_tighter = limit < part.tolerance.of(part.value) * (1 - 1e-9) and not limit >= old_limit  # NaN is no limit
        if is_tighter or any(old[name] != new[name] for name in ("source", "families")):
            return True
    return False


def _is_renumbering(swap: Swap) -> bool:
    original, offered = swap.line.part, swap.part
    return bool(original and offered and swap.column == "mpn" and original.value == offered.value)


def _overrules(stated: Ladder, parts: Parts, stock: Stock) -> bool:
    """Whether the spec now fixes another part than the one that was built."""
    return not all(stock.suits(position, part) for position, part in zip(stated, parts, strict=True))


def _on_footprints(batch: Batch, row: int, shape: Ladder) -> tuple[int, Ladder] | None:
    """The topology and the ladder that a row allows on a built shape; None if it allows no such shape."""
    topology = int(batch.ports["topology"][row])
    if topology in (TWO_PARTS, ANY):
        return (topology, shape) if _may_be_found(batch.ports[row], shape) else None
    for number, ladder in batch.stated_ladders(row).items():
        if same_positions(ladder, shape) and all(b.kind in a.kinds for a, b in zip(ladder, shape, strict=True)):
            return number, ladder
    return None


def _may_be_found(port: Entry, shape: Ladder) -> bool:
    """Whether a row whose topology is ``any`` or ``L`` allows this shape."""
    needs = TRAPS * any(slot.joint != FIRST for slot in shape) | LINES * any(slot.is_line for slot in shape)
    return bool(0 < len(shape) <= port["max_parts"] and (port["fitted"] or not needs & ~int(port["allow"])))


def _least_changes(
    batch: Batch, repairs: list[Repair], fresh: Choices, on_bom: set[PartId]
) -> Iterator[tuple[Rows, Solutions]]:
    """The rows and SOLUTION records of each repair that beats its fresh design. ``fresh`` has a CHOICE for each row."""
    if not repairs:
        return
    networks = fresh["network"][[repair.rows[0] for repair in repairs]]
    needed = []
    for repair, shape, parts in zip(repairs, shapes_of(networks), batch.stock.identify(networks), strict=True):
        is_found = fresh["found"][repair.rows].all()
        if repair.is_displaced or not is_found or any(repair.parts[at] not in parts for at in repair.ordered):
            needed.append(Proposal(repair, shape if is_found else (), parts))
    searched = iter(with_candidates(batch, [each.repair for each in needed if not each.repair.is_displaced]))
    needed = [each if each.repair.is_displaced else each._replace(repair=next(searched)) for each in needed]
    repairs = with_proposals(batch, [each.repair for each in needed], ANEW, needed)
    chosen = [(repair, best) for repair, best in choose(batch, repairs, on_bom) if best.size != ANEW]
    if chosen:
        rows, bests = zip(*((row, best) for repair, best in chosen for row in repair.rows.tolist()), strict=True)
        own = batch.take(np.array(rows))
        yield (
            np.array(rows),
            as_solutions(own, own.fitted([best.shape for best in bests], [best.parts for best in bests])),
        )


def _on_sent_shapes(edits: Edits, spec: Spec, solutions: Solutions) -> list[tuple[Rows, Solutions]]:
    """Search again, on the shape that was sent out, the networks whose rows leave the shape open.

    The board may be laid out already. Returns the rows and SOLUTION records of each network that can keep its shape.
    """
    batch, before, found = batch_of(spec), edits.before, []
    topology, asked_before = batch.ports["topology"], before.spec.ports["topology"]
    was_built = np.array(
        [edits.was_ok(row) and asked_before[earlier] == topology[row] for row, earlier in enumerate(edits.rows.earlier)]
    )
    is_open = spec.solvable & solutions["choice"]["found"]
    for row in np.flatnonzero(is_open & was_built & np.isin(topology, (*EITHER_OF, TWO_PARTS, ANY))).tolist():
        rows, shape = np.flatnonzero(batch.first_rows == batch.first_rows[row]), edits.sent_shape(row)
        if row != rows[was_built[rows]][0] or not 0 < len(shape) <= batch.width or not edits.has_same_ends(row):
            continue
        if topology[row] in EITHER_OF:
            sent = before.batch.ports["topology"][edits.rows.earlier[row]]
            if sent == solutions["topology"][row]:
                continue
            again = solve(batch.take(rows).changed(topology=sent), with_near_sets=False)
        elif _may_be_found(batch.ports[row], shape):
            either = tuple(slot._replace(kind=None) if slot.kind in LC_KINDS else slot for slot in shape)
            # The same kinds, if they hold at every corner; a footprint takes either, so otherwise any.
            for ladder in (shape, either):
                again = solve(batch.take(rows).with_ladders([ladder] * len(rows)), with_near_sets=False)
                if (again["choice"]["found"] & (again["choice"]["headroom"] >= PASS)).all():
                    break
            again["topology"] = topology[rows]
        else:
            continue
        if again["choice"]["found"].all():
            found.append((rows, again))
    return found


def _prefer(on_bom: set[PartId], batch: Batch, choices: Choices) -> Choices:
    """For each port's CHOICE record, the one that is as good and adds the fewest lines to the BOM so far."""
    options, choices = equal_options(batch, choices, MOST_OPTIONS), choices.copy()
    for at in np.unique(batch.first_rows):
        sets = options.by_port[at]
        parts = with_fewest_new_lines(sets, on_bom)
        choices[at] = options.choices[sets[parts]]
        on_bom = on_bom | parts
    choices["network"] = batch.shared(choices["network"])
    return choices
