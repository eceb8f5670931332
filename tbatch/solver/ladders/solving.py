"""Runs the ladder search for every network of a batch."""

from collections.abc import Hashable

import numpy as np

from tbatch.model.arrays import Array, groups
from tbatch.model.ladder import ANY, HIGH_T, MOST_SEARCHED_COMPLETELY, TOPOLOGIES, free_count
from tbatch.model.part import no_networks, shapes_of, widened
from tbatch.solver.batch import Batch
from tbatch.solver.choice import Threshold, choice_dtype
from tbatch.solver.goal import Goal
from tbatch.solver.ladders.conditions import Conditions
from tbatch.solver.ladders.options import Options
from tbatch.solver.ladders.ranking import OutOfWork, Ranking
from tbatch.solver.ladders.search import LadderSearch
from tbatch.solver.ladders.subsets import free_positions, windows
from tbatch.solver.limits import keeps_limits

_NETWORKS_AT_ONCE = 32


def free_positions_of(batch: Batch) -> Array:
    ports = batch.ports
    typed = np.array([0] * len(TOPOLOGIES) + [free_count(ladder) for ladder in batch.ladders])
    named = 3 + ((ports["dc_block"] > 0) & (ports["topology"] != HIGH_T))
    return np.asarray(
        np.select([batch.has_ideal, ports["topology"] <= ANY], [named, ports["max_parts"]], typed[ports["topology"]])
    )


def is_heuristic(batch: Batch) -> Array:
    """Which ports have more free positions than are searched completely."""
    return np.asarray(free_positions_of(batch) > MOST_SEARCHED_COMPLETELY)


def ladder_chunks(batch: Batch) -> list[Array]:
    """Whole networks, in order of frequency so that neighbours share their tables. A slow one has its own."""
    networks = sorted(groups(batch.leads), key=lambda rows: batch.ports["freq_hz"][rows[0]])
    is_slow = is_heuristic(batch) | (batch.ports["topology"] == ANY)
    quick = [rows for rows in networks if not is_slow[rows[0]]]
    packed = [np.concatenate(quick[at : at + _NETWORKS_AT_ONCE]) for at in range(0, len(quick), _NETWORKS_AT_ONCE)]
    return [rows for rows in networks if is_slow[rows[0]]] + packed


def _needs_judge(rows: Batch) -> bool:
    ports = rows.ports
    return bool((~np.isnan(ports["bandwidth_hz"]) | ~np.isnan(ports["q0"])).any())


def choose_ladders(batch: Batch, dtype: np.dtype[np.void], *, with_near_sets: bool, stops_at_first: bool) -> Array:
    """SOLUTION records for a chunk, without their ideal designs."""
    solutions, tables = np.zeros(len(batch), dtype), dict[Hashable, Options]()
    choices, networks = solutions["choice"], list(groups(batch.leads))
    choices["network"], solutions["topology"] = (
        no_networks(len(batch), batch.width),
        batch.ports["topology"],
    )

    def search(rows: Array, *, is_strict: bool, wants_near: bool) -> None:
        ranking = Ranking(Conditions.of(batch.take(rows)), is_strict, stops_at_first=stops_at_first)
        finder = LadderSearch(ranking, tables)
        choices["gave_up"][rows] = not finder.run(wants_near=wants_near)
        choices["found"][rows] = bool(ranking.leaders)
        if ranking.leaders:
            _, network, choices["headroom"][rows], choices["gain"][rows], topology, *_ = ranking.leaders[0]
        elif finder.near and wants_near:
            network, topology = finder.near.plan.networks(finder.near.picks), finder.near.plan.topology
        else:
            return
        choices["network"][rows], solutions["topology"][rows] = widened(network, batch.width), topology

    # Limits on Q and power seldom bind. The best set without them is the best with them, if it keeps to them.
    for rows in networks:
        search(rows, is_strict=_needs_judge(batch.take(rows)), wants_near=with_near_sets)
    choices["network"] = batch.shared(choices["network"])
    found = np.flatnonzero(choices["found"])
    keeps = np.ones(len(batch), bool)
    for members in batch.take(found).chunks(lambda _: len(batch)):
        own = batch.take(found[members])
        keeps[found[members]] = keeps_limits(own, Goal.of(own), choices["network"][found[members]])
    if not keeps.all():
        for rows in (rows for rows in networks if not keeps[rows].all()):
            search(rows, is_strict=True, wants_near=False)  # if none keeps to them, the first stays as the near set
        choices["network"] = batch.shared(choices["network"])
    return solutions


def ladder_alternatives(rows: Batch, network: Array, threshold: Threshold, most: int) -> Array:
    """CHOICE records of one network's best sets for the same footprints, in the model of its first row."""
    shape = shapes_of(network[None])[0]
    ranking = Ranking(
        Conditions.of(rows), True, most, not threshold.gain.any(), threshold.corner.min(), threshold.gain.min()
    )
    finder, stated = LadderSearch(ranking, {}), next(iter(rows.stated_ladders(0).values()), None)
    plan = finder.plan([(each,) for each in stated or shape], int(rows.ports["topology"][0]), may_be_empty=bool(stated))
    choices, is_complete = plan.everything, len(free_positions(plan)) <= MOST_SEARCHED_COMPLETELY
    if not is_complete and all(map(len, choices)):
        distances = (
            np.abs(options.parts["value"] - part["value"]) + (options.parts["kind"] != part["kind"])
            for options, part in zip(plan.positions, network, strict=False)
        )
        choices = windows(plan, np.array([each.argmin() for each in distances]))
    try:
        finder.screen(plan, choices)
    except OutOfWork:
        is_complete = False
    found = np.zeros(len(ranking.leaders), choice_dtype(rows.width))
    for at, leader in enumerate(ranking.leaders):
        found[at] = widened(leader.network, rows.width), leader.headroom, leader.gain, True, not is_complete
    return found
