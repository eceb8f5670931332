"""Solves a whole batch: equal rows once, each with the quickest search that serves it.

Whatever decides *whether* a row has a design is here, ahead of the searches or after them, so that it cannot depend
on which search ran.
"""

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.figures import rate, simulated
from tbatch.circuit.goal import is_beyond_leakage, leakage_limits_db
from tbatch.circuit.limits import MOST_UNASKED_LOSS_DB, keeps_limits
from tbatch.circuit.scan import scanned
from tbatch.model import progress
from tbatch.model.arrays import Array, Floats, Mask, Rows, distinct, from_db, groups, joined, round_significant, taken
from tbatch.model.board import has_leakage, needs_balun
from tbatch.model.chains import Assembly, assemblies
from tbatch.model.ladder import EITHER_OF
from tbatch.model.part import Networks, is_kind, shapes_of, slot_counts, widened
from tbatch.model.port import MOST_ADDED_POINTS
from tbatch.model.progress import Watcher
from tbatch.model.requirements import AMPLIFIER_REQUIREMENTS, INSERTION_LOSS, REQUIREMENTS, is_asked
from tbatch.model.units import LC_KINDS
from tbatch.parts.packages import NO_PACKAGE, packages_of
from tbatch.parts.preference import with_last_resorts
from tbatch.parts.sources import CATALOG, EXACT, LIBRARY, complete
from tbatch.solver.ideal import ideal_designs, ideal_values, may_need_fewer_parts, three_parts
from tbatch.solver.ladders.search import choose_ladders, ladder_alternatives
from tbatch.solver.rule import Threshold, is_as_safe
from tbatch.solver.solutions import (
    Choices,
    Effort,
    Solutions,
    as_choices,
    best_of_either,
    choice_dtype,
    fitted_networks,
    unsolved,
    widened_choices,
)
from tbatch.solver.three_part.search import (
    as_named,
    choose_around,
    choose_three_parts,
    chunk_size,
    is_three_part,
    three_part_alternatives,
)
from tbatch.validator.spec.checked import Spec, batch_of

_IDEAL_DIGITS = 6
_SECOND_LOOK = np.dtype([("failing_hz", "f8"), ("keeps_limits", "?")])


def solve_rows(spec: Spec, rows: Rows) -> Solutions:
    """Return one solution for every row of the spec, of which only these rows are solved.

    Rows that can only be designed with the rest of their amplifier are left to ``settled``.
    """
    batch = batch_of(spec)
    solutions = unsolved(batch)
    for amplifier in assemblies(spec.chains, batch.first_rows) if spec.chains else ():
        if amplifier.is_amplifier and not is_matched_by_rows(batch, amplifier):
            rows = np.setdiff1d(rows, amplifier.rows)
    if rows.size:
        solutions[rows] = solve(batch.take(rows), watcher=progress.report)
    return solutions


def is_matched_by_rows(batch: Batch, amplifier: Assembly) -> bool:
    """Say whether an amplifier's rows are first designed one at a time: it asks nothing as a whole, and that can work.

    A balun always is.
    """
    ports = batch.ports[amplifier.rows]
    if needs_balun(ports["board"]).any():
        return True
    asks_as_a_whole = is_asked(ports, AMPLIFIER_REQUIREMENTS).any() or (ports["yield_min_pct"] > 0).any()
    return not asks_as_a_whole and all(
        np.interp(batch.ports["freq_hz"][chain.named_rows], device.two_port.freq_hz, device.two_port.rollett_k()).min()
        >= 1
        for chain in amplifier.chains
        if chain.named_rows[1:]
        for device in chain.devices
    )


def solve(
    batch: Batch, *, only_whether: bool = False, with_near_sets: bool = True, watcher: Watcher | None = None
) -> Solutions:
    """Return one solution a port. With ``only_whether``, a set that is found need not be the best, and none is near."""
    first, inverse = distinct(batch.ports)
    batch = batch.take(first)
    solutions = _search(batch, Effort(with_near_sets and not only_whether, only_whether, watcher))
    if not only_whether:
        solutions = _with_real_data(batch, _with_last_resorts(batch, solutions))
    return taken(solutions, inverse)


def _search(asked: Batch, effort: Effort) -> Solutions:
    batch, is_open = _narrowed_by_q0(_within_leakage(asked))
    solutions = _first_search(batch, is_open, effort)
    choices, is_strict = solutions["choice"], np.zeros(len(batch), bool)

    # A search samples the band and leaves out the limits, which seldom bind. If its best set holds throughout the band
    # and keeps to the limits, that is the best of all. Otherwise the search is repeated with what the set failed.
    rows = np.flatnonzero(choices["found"] & _needs_second_look(batch, choices))
    for number in range(MOST_ADDED_POINTS + 1):
        own, networks = batch.take(rows), choices["network"][rows]
        seen = simulated(own, networks, _second_look, _SECOND_LOOK)
        failing_hz, is_broken = seen["failing_hz"], ~own.whole_networks(seen["keeps_limits"])
        is_failing = is_broken | ~own.whole_networks(np.isnan(failing_hz))
        is_strict[rows[is_broken]], rows = True, rows[is_failing]
        choices["found"][rows] = False
        if not rows.size or number == MOST_ADDED_POINTS:
            choices["gave_up"][rows] = True
            break
        batch = _with_points(batch, rows, failing_hz[is_failing])
        again = _search_again(batch.take(rows), is_strict[rows], effort)
        again["choice"]["work"] += choices["work"][rows]
        # Where no set is left, the last stays as the near set.
        choices["gave_up"][rows], choices["work"][rows] = again["choice"]["gave_up"], again["choice"]["work"]
        has_set = slot_counts(again["choice"]["network"]) > 0
        solutions[rows[has_set]] = again[has_set]
        rows = rows[again["choice"]["found"]]

    is_beyond = ~asked.whole_networks(~is_beyond_leakage(asked))
    choices["found"] &= ~is_beyond
    for either, (first, _) in EITHER_OF.items():
        solutions["topology"][solutions["topology"] == either] = first
    lacking = np.flatnonzero(np.isnan(solutions["ideal"]["q0_min"]) | is_beyond)
    solutions["ideal"][lacking] = ideal_designs(asked.take(lacking).changed(topology=solutions["topology"][lacking]))
    return solutions


def _first_search(batch: Batch, is_open: Mask, effort: Effort) -> Solutions:
    """Search the open ports, each with the quickest search that serves it."""
    solutions, is_open = unsolved(batch), is_open.copy()
    if (fitted := np.flatnonzero(is_open & ~batch.whole_networks(batch.ports["fitted"] == 0))).size:
        solutions[fitted] = as_fitted(batch.take(fitted))
        is_open[fitted] = ~solutions["choice"]["found"][fitted]
    if (exact := np.flatnonzero(is_open & _takes_ideal_values(batch))).size:
        solutions[exact] = best_of_either(batch.take(exact), _as_designed)
        is_open[exact] = ~solutions["choice"]["found"][exact]
    has_yield = batch.ports["yield_min_pct"] > 0
    nominal = batch.changed(yield_min_pct=np.nan) if has_yield.any() else batch
    if (quick := np.flatnonzero(is_open & is_three_part(nominal))).size:
        solutions[quick] = choose_three_parts(nominal.take(quick), effort)
        doubtful = quick[has_yield[quick] & solutions["choice"]["found"][quick]]
        is_open[quick] = False
        is_open[doubtful] = ~_serves_for_yield(batch.take(doubtful), solutions[doubtful])
    if batch.ladders:
        named, held = as_named(batch)
        if (typed := np.flatnonzero(is_open & is_three_part(named))).size:
            choices = solutions["choice"][typed] = choose_around(named.take(typed), held[typed])
            is_open[typed] = choices["gave_up"] | (~choices["found"] & effort.with_near_sets)
    if (rest := np.flatnonzero(is_open)).size:
        solutions[rest] = choose_ladders(batch.take(rest), effort)
    return solutions


def _serves_for_yield(batch: Batch, solutions: Solutions) -> Mask:
    """Return which of the quick search's sets reach their yield, where fewer parts could not give the rejection."""
    serves = ~may_need_fewer_parts(solutions["ideal"])
    serves[serves] = rate(batch.take(serves), solutions["choice"]["network"][serves], only_passing=True)["meets"]
    return serves


def as_fitted(batch: Batch, *, judges: bool = True) -> Solutions:
    """Return the values that are on the board now.

    They are found if the rows allow them, and if it ``judges``, only if they meet the spec of all their network's rows.
    """
    solutions, networks = unsolved(batch), fitted_networks(batch)
    rows = np.flatnonzero(batch.whole_networks(slot_counts(networks) > 0))
    batch, networks = batch.take(rows), networks[rows]
    choices = as_choices(batch, networks)
    choices["found"] |= not judges
    for at, (shape, parts) in enumerate(zip(shapes_of(networks), batch.stock.identify(networks), strict=True)):
        stated = batch.stated_ladders(at)
        agreeing = [topology for topology, ladder in stated.items() if batch.stock.agrees(ladder, shape, parts)]
        solutions["topology"][rows[at]] = agreeing[0] if agreeing else batch.ports["topology"][at]
        choices["found"][at] &= bool(agreeing) or not stated
    choices["found"] = batch.whole_networks(choices["found"])
    solutions["choice"][rows[choices["found"]]] = choices[choices["found"]]
    return solutions


def _needs_second_look(batch: Batch, choices: Choices) -> Mask:
    """Return which found sets could still fail. The three-part search has itself seen to Q and to the parts' ranges."""
    is_lossy = choices["gain"] < 2 * from_db(-MOST_UNASKED_LOSS_DB)
    has_ranges = batch.has_band | (batch.ports["stop_bands"] > 0)
    return np.asarray(~is_three_part(batch) | has_ranges | ~np.isnan(batch.ports["power_w"]) | is_lossy)


def _second_look(batch: Batch, networks: Networks) -> Array:
    scan, seen = scanned(batch, networks), np.zeros(len(batch), _SECOND_LOOK)
    seen["failing_hz"], seen["keeps_limits"] = scan.failing_hz, keeps_limits(batch, networks, scan.points)
    return seen


def _search_again(batch: Batch, is_strict: Mask, effort: Effort) -> Solutions:
    """Search with the added points, and where ``is_strict``, with every limit."""
    solutions = _first_search(batch, ~is_strict, effort)
    if is_strict.any():
        strict = batch.take(is_strict)
        most_db = np.nan_to_num(strict.ports[INSERTION_LOSS.column], nan=MOST_UNASKED_LOSS_DB)
        strict = strict.changed(insertion_loss_db=most_db)
        solutions[is_strict] = choose_ladders(strict, effort._replace(with_near_sets=False), is_strict=True)
    return solutions


def _with_points(batch: Batch, rows: Rows, points_hz: Floats) -> Batch:
    """Add one frequency to the sample of each of these ports. NaN adds none."""
    added_hz = batch.ports["added_hz"].copy()
    added_hz[rows, np.count_nonzero(added_hz[rows], axis=1)] = np.nan_to_num(points_hz)
    return batch.changed(added_hz=added_hz)


def _within_leakage(batch: Batch) -> Batch:
    """Return the ports on boards that do not leak, asking no more than their own boards allow.

    Below that limit, leakage changes no set's rank. A row that asks for more gets the best set at the limit as its
    near set.
    """
    if not has_leakage(batch.ports["board"]).any():
        return batch
    limits = {
        each.column: np.minimum(batch.ports[each.column], leakage_limits_db(batch, each)) for each in REQUIREMENTS
    }
    return batch.changed(leakage_db=np.inf, **limits)


def _narrowed_by_q0(batch: Batch) -> tuple[Batch, Mask]:
    """Apply a fixed ``q0``, which asks for a design by Chung's equations and so stands or falls with it.

    Return the batch with ``auto`` settled wherever only one topology has that design, and which ports to search.
    """
    is_open, is_fixed = np.ones(len(batch), bool), ~np.isnan(batch.ports["q0"])
    rows = np.flatnonzero(~batch.whole_networks(~is_fixed))
    if not rows.size:
        return batch, is_open
    own, topology = batch.take(rows), batch.ports["topology"].copy()
    both = np.array([EITHER_OF.get(each, (each, each)) for each in topology[rows].tolist()]).T
    ideals = [ideal_designs(own.changed(topology=each)) for each in both]
    first, second = (own.whole_networks(each["feasible"] | ~is_fixed[rows]) for each in ideals)
    # Where neither has the design, the messages speak of the one that needs the lower Q0.
    is_second = np.where(first | second, second, (ideals[1]["q0_needed"] < ideals[0]["q0_needed"])[own.first_rows])
    topology[rows] = np.where(first & second, topology[rows], np.where(is_second, both[1], both[0]))
    is_open[rows] = first | second
    return batch.changed(topology=topology), is_open


def _takes_ideal_values(batch: Batch) -> Mask:
    """Return which ports name a bare T or Pi of ``exact`` parts with no loss: Chung's own case."""
    takes = batch.has_ideal & batch.is_bare & (batch.source_of_parts == EXACT)
    for kind in LC_KINDS:
        takes &= np.isnan(batch.ports[kind]["q"]) & (batch.ports[kind]["package"] == NO_PACKAGE)
    return np.asarray(takes & ~(batch.ports["capacitor"]["esl_h"] > 0))


def _as_designed(batch: Batch) -> Solutions:
    """Return the ideal design itself, to six digits, where it meets the spec."""
    solutions = unsolved(batch)
    solutions["ideal"] = ideal_designs(batch)
    rows = np.flatnonzero(solutions["ideal"]["feasible"])
    batch, ideal = batch.take(rows), solutions["ideal"][rows]
    # The ideal design has no margin at all, so a hair more Q0 may be needed to survive the rounding.
    for q0 in (ideal["q0"] * 1.00002, ideal["q0"]):
        values = round_significant(ideal_values(batch, np.maximum(q0, ideal["q0_min"])), _IDEAL_DIGITS)
        networks = three_parts(batch, values)
        choices = as_choices(batch, widened(networks, batch.width))
        for kind in LC_KINDS:
            is_allowed = batch.stock.allows(kind, networks, batch.ports[kind][:, None])
            choices["found"] &= (is_allowed | ~is_kind(networks, kind)).all(axis=1)
        solutions["choice"][rows[choices["found"]]] = choices[choices["found"]]
    return solutions


def has_default_inductors(batch: Batch) -> Mask:
    """Return which ports take the library's default set of inductors."""
    return np.asarray((batch.source_of_parts == LIBRARY) & (batch.ports["inductor"]["families"] == 0))


def offering_last_resorts(batch: Batch, rows: Rows) -> Batch:
    """Return a copy in which these ports may also use the inductors that are hard to buy."""
    wider = batch.changed()
    inductors = wider.ports["inductor"]
    inductors["families"][rows] = [with_last_resorts(packages_of(each)) for each in inductors[rows]]
    return wider


def _with_last_resorts(batch: Batch, solutions: Solutions) -> Solutions:
    """Search again with the inductors that are hard to buy, where the library's default set does not do."""
    rows = np.flatnonzero(
        has_default_inductors(batch)
        & ~solutions["choice"]["found"]
        & (batch.free_counts > 0)
        & ~is_beyond_leakage(batch)
    )
    rows = rows[batch.whole_networks(np.isin(np.arange(len(batch)), rows))[rows]]
    if not rows.size:
        return solutions
    wider = offering_last_resorts(batch, rows).take(rows)
    again, solutions = _search(wider, Effort(with_near_sets=False)), solutions.copy()
    is_better = again["choice"]["found"].copy()
    if (short := np.flatnonzero(again["choice"]["works"])).size:  # both lack their yield, so the higher is the near set
        now_pct, then_pct = (
            np.nan_to_num(rate(wider.take(short), each["choice"]["network"][short])["yield_pct"], nan=-1)
            for each in (again, solutions[rows])
        )
        is_better[short] = wider.take(short).whole_networks(now_pct >= then_pct)
    solutions[rows[is_better]] = again[is_better]
    return solutions


def _with_real_data(batch: Batch, solutions: Solutions) -> Solutions:
    """Replace each set that has a catalog part with missing data, if a set without such parts is as safe."""
    choices, stock = solutions["choice"], batch.stock
    if not stock.catalog:
        return solutions
    is_doubtful = stock.lacks_data(choices["network"]).any(axis=1) & choices["found"]
    rows = np.flatnonzero(~batch.whole_networks(~is_doubtful) & (batch.source_of_parts == CATALOG))
    if not rows.size:
        return solutions
    careful = batch.take(rows)
    for kind in LC_KINDS:
        parts = complete(kind, stock.offered(kind, careful.ports[kind][:1])[1:], careful.ports[kind][:1])
        careful.ports[kind]["needs_data"] = not stock.lacks_data(parts).all()
    if not any(careful.ports[kind]["needs_data"].any() for kind in LC_KINDS):
        return solutions
    again, better = _search(careful, Effort(with_near_sets=False)), solutions.copy()
    is_better = again["choice"]["found"] & is_as_safe(again["choice"]["headroom"], choices["headroom"][rows])
    better[rows[is_better]] = again[is_better]
    return better


def alternatives(batch: Batch, networks: Networks, threshold: Threshold, most: int) -> tuple[Rows, Choices]:
    """Return each network's best sets that reach the threshold, from the best down, each with its first port."""
    ports, choices = [np.zeros(0, int)], [np.zeros(0, choice_dtype(batch.width))]
    named, held = as_named(batch)
    is_quick = is_three_part(named)
    for chunk in named.take(is_quick).chunks(chunk_size):
        rows = np.flatnonzero(is_quick)[chunk]
        port, found = three_part_alternatives(named.take(rows), held[rows], threshold.take(rows), most)
        ports.append(rows[port])
        choices.append(widened_choices(found, batch.width))
    # A typed ladder that found nothing may hold a part that is not on offer.
    is_done = is_three_part(batch) | np.isin(np.arange(len(batch)), np.concatenate(ports))
    rest = [rows for rows in groups(batch.first_rows) if not is_done[rows[0]]]
    for rows, found in ladder_alternatives(batch, rest, networks, threshold, most):
        ports.append(np.full(len(found), rows[0]))
        choices.append(found)
    order = np.argsort(np.concatenate(ports), kind="stable")
    return np.concatenate(ports)[order], taken(joined(choices), order)


def runners_up(batch: Batch, chosen: Networks, most: int) -> Networks:
    """Return the best networks of other values than the chosen one, for a batch that holds one network's rows."""
    others = alternatives(batch, chosen, Threshold.of_any_set(len(batch)), 50 * most)[1]["network"]
    values = np.concatenate([chosen["value"][:1], others["value"]])
    return np.asarray(others[np.sort(distinct(values)[0])[1 : most + 1] - 1])
