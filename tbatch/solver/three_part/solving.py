"""Runs the three-part search for a batch: ``auto`` both ways, and the ports in chunks."""

from dataclasses import replace

import numpy as np

from tbatch.model.arrays import Array, from_db
from tbatch.model.board import has_layout
from tbatch.model.ladder import AUTO, PI, T
from tbatch.model.port import ALONE
from tbatch.model.progress import Watcher
from tbatch.parts.sources import CATALOG
from tbatch.solver.assess import assess, rate
from tbatch.solver.batch import Batch
from tbatch.solver.choice import IDEAL, choice_dtype, score, solution_dtype
from tbatch.solver.three_part.choose import choose, chunk_size, nearest
from tbatch.solver.three_part.ideal import design_ideal


def is_three_part(batch: Batch) -> Array:
    """Which ports this search serves: a lone low-pass T or Pi of two-terminal parts, with nothing between them."""
    ports, source = batch.ports, batch.source_of_parts
    is_plain = (ports["topology"] <= AUTO) & (ports["network"] == ALONE) & (ports["dc_block"] == 0)
    is_plain &= ~has_layout(ports["board"]) & (ports["board"]["spread_c"] == 0) & np.isnan(ports["power_w"])
    return np.asarray(is_plain & (ports["part_penalty_db"] == 0) & (source < CATALOG + (not batch.stock.has_two_ports)))


def ideal_designs(batch: Batch) -> Array:
    """One IDEAL record a port. It is blank for a ladder that Chung's equations do not cover."""
    ideal = np.full(len(batch), np.nan, IDEAL)
    ideal["feasible"], named = False, np.flatnonzero(batch.has_ideal)
    ideal[named] = batch.take(named).map(lambda chunk, _: design_ideal(chunk), IDEAL, size=lambda _: 4096)
    return ideal


def choose_three_parts(batch: Batch, *, with_near_sets: bool, progress: Watcher | None) -> Array:
    """One SOLUTION a port."""
    ports = batch.ports
    either = np.flatnonzero(ports["topology"] == AUTO)
    as_pi = np.arange(len(ports), len(ports) + len(either))
    trials = replace(batch, ports=np.concatenate([ports, ports[either]]))
    trials.ports["topology"][either], trials.ports["topology"][as_pi] = T, PI

    solutions = np.zeros(len(trials), solution_dtype(3))
    ideal, choices = solutions["ideal"], solutions["choice"]
    solutions["topology"], ideal[:] = trials.ports["topology"], ideal_designs(trials)
    feasible = np.flatnonzero(ideal["feasible"])
    choices[feasible] = trials.take(feasible).map(
        lambda chunk, members: choose(chunk, ideal[feasible[members]]),
        choice_dtype(3),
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
            choice_dtype(3),
            chunk_size,
            (lambda done, total: progress("Finding near sets", done, total)) if progress else None,
        )["network"]
        margin_db = assess(trials.take(missed), choices["network"][missed])["margin_db"]
        merit[missed] = np.minimum(from_db(margin_db), 1)
    choices["gave_up"][either] = choices["gave_up"][as_pi] = choices["gave_up"][either] | choices["gave_up"][as_pi]
    pi_wins = merit[as_pi] > merit[either]
    solutions[either[pi_wins]] = solutions[as_pi[pi_wins]]
    return np.asarray(solutions[: len(ports)])
