"""Solves a whole batch: equal rows once, each with the search that serves it."""

from functools import partial

import numpy as np

from tbatch.model.arrays import Array, distinct, from_db, groups, joined, taken
from tbatch.model.board import has_layout
from tbatch.model.ladder import EITHER_OF
from tbatch.model.port import ALONE
from tbatch.model.progress import Watcher
from tbatch.model.units import KINDS
from tbatch.parts.sources import CATALOG, EXACT, complete
from tbatch.solver.assess import rate_all
from tbatch.solver.batch import Batch
from tbatch.solver.choice import Threshold, choice_dtype, no_threshold, solution_dtype, widened_choices
from tbatch.solver.goal import PASS
from tbatch.solver.ladders.solving import choose_ladders, ladder_alternatives, ladder_chunks
from tbatch.solver.three_part.choose import Chooser, as_designed, chunk_size
from tbatch.solver.three_part.solving import choose_three_parts, ideal_designs, is_three_part


def solve(
    batch: Batch, *, only_whether: bool = False, with_near_sets: bool = True, progress: Watcher | None = None
) -> Array:
    """One SOLUTION a port. With ``only_whether``, a set that is found need not be the best, and none is near."""
    first, inverse = distinct(batch.ports)
    batch, with_near_sets = batch.take(first), with_near_sets and not only_whether
    solutions = _search(batch, with_near_sets, only_whether, progress)
    if not only_whether:
        _prefer_real_data(batch, solutions)
    return taken(solutions, inverse)


def _search(batch: Batch, with_near_sets: bool, only_whether: bool, progress: Watcher | None) -> Array:
    solutions, is_plain = np.zeros(len(batch), solution_dtype(batch.width)), is_three_part(batch)
    if is_plain.all() and batch.width == 3:
        return choose_three_parts(batch, with_near_sets=with_near_sets, progress=progress)
    if is_plain.any():
        plain = choose_three_parts(batch.take(is_plain), with_near_sets=with_near_sets, progress=progress)
        solutions["topology"][is_plain], solutions["ideal"][is_plain] = plain["topology"], plain["ideal"]
        solutions["choice"][is_plain] = widened_choices(plain["choice"], batch.width)
    if not is_plain.all():
        solutions[~is_plain] = _search_ladders(batch.take(~is_plain), with_near_sets, only_whether, progress)
    return solutions


def _search_ladders(batch: Batch, with_near_sets: bool, only_whether: bool, progress: Watcher | None) -> Array:
    dtype = solution_dtype(batch.width)
    solutions = batch.map(
        lambda chunk, _: choose_ladders(chunk, dtype, with_near_sets=with_near_sets, stops_at_first=only_whether),
        dtype,
        done=partial(progress, "Searching the ladders") if progress else None,
        chunks=ladder_chunks(batch),
    )
    for either, (first, _) in EITHER_OF.items():
        solutions["topology"][solutions["topology"] == either] = first
    settled = batch.changed(topology=solutions["topology"])
    ideal = solutions["ideal"] = ideal_designs(settled)
    # A fixed q0 is a design by Chung's equations, and stands or falls with it.
    solutions["choice"]["found"] &= settled.whole_networks(ideal["feasible"] | np.isnan(batch.ports["q0"]))
    is_bare = ~has_layout(batch.ports["board"]) & (batch.ports["network"] == ALONE) & (batch.ports["dc_block"] == 0)
    exact = np.flatnonzero(ideal["feasible"] & is_bare & (batch.source_of_parts == EXACT))
    designed = settled.take(exact).map(
        lambda chunk, members: as_designed(chunk, ideal[exact[members]]), choice_dtype(3)
    )
    solutions["choice"][exact[designed["found"]]] = widened_choices(designed[designed["found"]], batch.width)
    return solutions


def _prefer_real_data(batch: Batch, solutions: Array) -> None:
    """Missing data flatters a part, so a set without such parts replaces one with them if it is as safe."""
    choices, stock = solutions["choice"], batch.stock
    if not stock.catalog:
        return
    is_flattered = np.any([*stock.lacks(choices["network"]).values()], axis=(0, 2)) & choices["found"]
    rows = np.flatnonzero(~batch.whole_networks(~is_flattered) & (batch.source_of_parts == CATALOG))
    careful = batch.take(rows)
    for kind in KINDS if rows.size else ():
        parts = complete(kind, stock.offered(kind, careful.ports[kind][:1])[1:], careful.ports[kind][:1])
        careful.ports[kind]["needs_data"] = not np.any([*stock.lacks(parts).values()], axis=0).all()
    if any(careful.ports[kind]["needs_data"].any() for kind in KINDS):
        again = _search(careful, False, False, None)
        is_safe = again["choice"]["headroom"] >= np.minimum(choices["headroom"][rows], PASS)
        solutions[rows] = np.where(again["choice"]["found"] & is_safe, again, solutions[rows])


def alternatives(batch: Batch, networks: Array, threshold: Threshold, most: int) -> tuple[Array, Array]:
    """Each network's best sets that reach the threshold, best first: its first port, and their CHOICE records."""
    ports, choices = [np.zeros(0, int)], [np.zeros(0, choice_dtype(batch.width))]
    is_plain = is_three_part(batch)
    for members in (np.flatnonzero(is_plain)[each] for each in batch.take(is_plain).chunks(chunk_size)):
        port, found = Chooser(batch.take(members), networks["value"][members, :3]).all(threshold.take(members), most)
        ports.append(members[port])
        choices.append(found if batch.width == 3 else widened_choices(found, batch.width))
    for rows in (rows for rows in groups(batch.leads) if not is_plain[rows[0]]):
        choices.append(ladder_alternatives(batch.take(rows), networks[rows[0]], threshold.take(rows), most))
        ports.append(np.full(len(choices[-1]), rows[0]))
    order = np.argsort(np.concatenate(ports), kind="stable")
    return np.concatenate(ports)[order], taken(joined(choices), order)


def runners_up(batch: Batch, chosen: Array, most: int) -> Array:
    """For the rows of one network: the best networks of other values than the chosen one."""
    others = alternatives(batch, chosen, no_threshold(len(batch)), 50 * most)[1]["network"]
    values = np.concatenate([chosen["value"][:1], others["value"]])
    return np.asarray(others[np.sort(distinct(values)[0])[1 : most + 1] - 1])


def as_good_as(figures: Array, added_loss_db: float) -> Threshold:
    """The threshold for sets that give up no corner margin below zero, and little worst-corner loss."""
    corner = np.minimum(from_db(figures["corner_margin_db"]), 1)
    return Threshold(np.full(len(figures), PASS), corner, from_db(-figures["corner_loss_db"] - added_loss_db))


def as_solutions(batch: Batch, networks: Array) -> Array:
    """Given networks as SOLUTION records, for ports whose topology is settled."""
    solutions = np.zeros(len(batch), solution_dtype(batch.width))
    solutions["topology"], solutions["ideal"] = batch.ports["topology"], ideal_designs(batch)
    solutions["choice"] = rate_all(batch, networks)
    return solutions
