"""Solves a whole batch: equal rows once, ``auto`` both ways, the rest in chunks."""

from dataclasses import replace

import numpy as np

from tbatch.model.arrays import Array, distinct, from_db
from tbatch.model.ladder import AUTO, PI, T
from tbatch.model.progress import Watcher
from tbatch.solver.assess import assess, rate
from tbatch.solver.batch import Batch
from tbatch.solver.choice import Threshold, choice_dtype, no_threshold, score
from tbatch.solver.goal import PASS
from tbatch.solver.three_part.choose import Chooser, choose, chunk_size, nearest
from tbatch.solver.three_part.ideal import IDEAL, design_ideal


def solution_dtype(width: int) -> np.dtype[np.void]:
    """A SOLUTION record. Where the ideal design is feasible but no set is found, ``choice`` holds a near set."""
    return np.dtype([("topology", "i8"), ("ideal", IDEAL), ("choice", choice_dtype(width))])


def ideal_designs(batch: Batch) -> Array:
    return batch.map(lambda chunk, _: design_ideal(chunk), IDEAL, size=lambda _: 4096)


def solve(batch: Batch, *, with_near_sets: bool = True, progress: Watcher | None = None) -> Array:
    """One SOLUTION a port."""
    first, inverse = distinct(batch.ports)
    ports = batch.ports[first]
    either = np.flatnonzero(ports["topology"] == AUTO)
    as_pi = np.arange(len(ports), len(ports) + len(either))
    trials = replace(batch, ports=np.concatenate([ports, ports[either]]))
    trials.ports["topology"][either], trials.ports["topology"][as_pi] = T, PI

    solutions = np.zeros(len(trials), solution_dtype(batch.width))
    ideal, choices = solutions["ideal"], solutions["choice"]
    solutions["topology"], ideal[:] = trials.ports["topology"], ideal_designs(trials)
    feasible = np.flatnonzero(ideal["feasible"])
    choices[feasible] = trials.take(feasible).map(
        lambda chunk, members: choose(chunk, ideal[feasible[members]]),
        choice_dtype(batch.width),
        chunk_size,
        (lambda done, total: progress("Choosing parts", done, total)) if progress else None,
    )

    # Merit orders the two topologies: a set found, then a near set, then the lower Q0 needed.
    merit = np.where(choices["found"], 2 + score(choices["headroom"], choices["gain"]), -ideal["q0_needed"])
    merit[ideal["feasible"] & ~choices["found"]] = 0.5
    answered = choices["found"].copy()
    answered[either] = answered[as_pi] = answered[either] | answered[as_pi]
    if with_near_sets and (missed := np.flatnonzero(ideal["feasible"] & ~answered)).size:
        choices["network"][missed] = trials.take(missed).map(
            lambda chunk, members: rate(chunk, nearest(chunk, ideal[missed[members]])),
            choice_dtype(batch.width),
            chunk_size,
            (lambda done, total: progress("Finding near sets", done, total)) if progress else None,
        )["network"]
        margin_db = assess(trials.take(missed), choices["network"][missed])["margin_db"]
        merit[missed] = np.minimum(from_db(margin_db), 1)
    pi_wins = merit[as_pi] > merit[either]
    solutions[either[pi_wins]] = solutions[as_pi[pi_wins]]
    return np.asarray(solutions[inverse])


def alternatives(batch: Batch, networks: Array, threshold: Threshold, most: int) -> tuple[Array, Array]:
    """Each port's best sets that reach the threshold, best first: their ports and their CHOICE records."""
    ports, choices = [np.zeros(0, int)], [np.zeros(0, choice_dtype(batch.width))]
    for members in batch.chunks(chunk_size):
        port, found = Chooser(batch.take(members), networks["value"][members]).all(threshold.take(members), most)
        ports.append(members[port])
        choices.append(found)
    order = np.argsort(np.concatenate(ports), kind="stable")
    return np.concatenate(ports)[order], np.concatenate(choices)[order]


def runners_up(batch: Batch, chosen: Array, most: int) -> Array:
    """For a batch of one port: the best networks of other values than the chosen one."""
    others = alternatives(batch, chosen, no_threshold(1), 50 * most)[1]["network"]
    values = np.concatenate([chosen["value"], others["value"]])
    return np.asarray(others[np.sort(distinct(values)[0])[1 : most + 1] - 1])


def as_good_as(figures: Array, added_loss_db: float) -> Threshold:
    """The threshold for sets that give up no corner margin below zero, and little worst-corner loss."""
    corner = np.minimum(from_db(figures["corner_margin_db"]), 1)
    return Threshold(np.full(len(figures), PASS), corner, from_db(-figures["corner_loss_db"] - added_loss_db))


def as_solutions(batch: Batch, networks: Array) -> Array:
    """Given networks as SOLUTION records, for ports whose topology is settled."""
    solutions = np.zeros(len(batch), solution_dtype(batch.width))
    solutions["topology"], solutions["ideal"] = batch.ports["topology"], ideal_designs(batch)
    solutions["choice"] = batch.map(lambda chunk, members: rate(chunk, networks[members]), choice_dtype(batch.width))
    return solutions
