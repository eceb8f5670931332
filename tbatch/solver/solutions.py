"""The records in which the searches hand back what they found."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.figures import assess, rate
from tbatch.model.arrays import Array, Mask, from_db
from tbatch.model.ladder import EITHER_OF, TOPOLOGIES
from tbatch.model.part import PART, Networks, no_networks, slot_counts, widened
from tbatch.model.progress import Watcher
from tbatch.solver.ideal import IDEAL, ideal_designs, no_ideals
from tbatch.solver.rule import score

Choices = Array
"""Records of ``choice_dtype``."""
Solutions = Array
"""Records of ``solution_dtype``, one for each port."""


@cache
def choice_dtype(width: int) -> np.dtype[np.void]:
    """Return the record of one network with this many slots."""
    return np.dtype(
        [
            ("network", PART, (width,)),
            ("headroom", "f8"),  # this and the gain are the least at any corner
            ("gain", "f8"),
            ("found", "?"),  # whether it meets the spec; otherwise it is a near set, or has no slots
            ("works", "?"),  # whether it is a near set that lacks only its yield
            ("gave_up", "?"),  # whether the search for it was not complete
            ("work", "f8"),  # what the search spent, in sets
        ]
    )


def solution_dtype(width: int) -> np.dtype[np.void]:
    """Return the record of one port: its topology with ``auto`` settled, Chung's design, and the chosen network."""
    return np.dtype([("topology", "i8"), ("ideal", IDEAL), ("choice", choice_dtype(width))])


def unsolved(batch: Batch) -> Solutions:
    """Return solutions that hold no design and no network."""
    solutions = np.zeros(len(batch), solution_dtype(batch.width))
    solutions["topology"], solutions["ideal"] = batch.ports["topology"], no_ideals(len(batch))
    solutions["choice"]["network"] = no_networks(1, batch.width)
    return solutions


def widened_choices(choices: Choices, width: int) -> Choices:
    if choices["network"].shape[-1] == width:
        return choices
    wide = np.zeros(len(choices), choice_dtype(width))
    for name in wide.dtype.names or ():
        wide[name] = widened(choices[name], width) if name == "network" else choices[name]
    return wide


def as_choices(batch: Batch, networks: Networks, *, only_passing: bool = False) -> Choices:
    """Simulate given networks, one for each port, and return them as if a search had found them."""
    rated = rate(batch, networks, only_passing=only_passing)
    choices = np.zeros(len(batch), choice_dtype(networks.shape[1]))
    choices["network"], choices["found"] = networks, rated["meets"]
    choices["headroom"], choices["gain"] = rated["headroom"], rated["gain"]
    return choices


def as_solutions(batch: Batch, networks: Networks) -> Solutions:
    """Do the same for ports whose topology is settled, and add their ideal designs."""
    solutions = np.zeros(len(batch), solution_dtype(batch.width))
    solutions["topology"], solutions["ideal"] = batch.ports["topology"], ideal_designs(batch)
    solutions["choice"] = as_choices(batch, networks)
    return solutions


def best_of_either(batch: Batch, search: Callable[[Batch], Solutions]) -> Solutions:
    """Run a search that knows one topology a port, with each ``auto`` port both ways, and keep the better
    of the two.
    """
    topology = batch.ports["topology"]
    either = np.flatnonzero(np.isin(topology, list(EITHER_OF)))
    if not either.size:
        return search(batch)
    second = np.arange(len(batch), len(batch) + len(either))
    trials = batch.take(np.concatenate([np.arange(len(batch)), either]))
    both = np.array([EITHER_OF[each] for each in topology[either].tolist()]).T
    trials.ports["topology"][either], trials.ports["topology"][second] = both
    solutions = search(trials)
    choices, ideal = solutions["choice"], solutions["ideal"]

    # A set that is found comes first, then a near set, then the lower Q0 that Chung's design would need.
    merit = np.where(ideal["feasible"], 0.5, -ideal["q0_needed"])
    near = np.flatnonzero(~choices["found"] & (slot_counts(choices["network"]) > 0))
    merit[near] = np.minimum(from_db(assess(trials.take(near), choices["network"][near])["margin_db"]), 1)
    merit = np.where(choices["found"], 2 + score(choices["headroom"], choices["gain"]), merit)
    choices["gave_up"][either] = choices["gave_up"][second] = choices["gave_up"][either] | choices["gave_up"][second]
    choices["work"][either] = choices["work"][second] = choices["work"][either] + choices["work"][second]
    is_better = merit[second] > merit[either]
    solutions[either[is_better]] = solutions[second[is_better]]
    return solutions[: len(batch)]


class Effort(NamedTuple):
    """What is wanted of a search."""

    with_near_sets: bool = True
    """Whether a port that no set meets gets the set that falls least short."""
    stops_at_first: bool = False
    """Whether any set that meets the spec will do."""
    watcher: Watcher | None = None

    def reporter(self, stage: str) -> Callable[[int, int], None] | None:
        return partial(self.watcher, stage) if self.watcher else None


def fitted_networks(batch: Batch) -> Networks:
    """Return each port's ``fitted_values`` as a network. It has no slots if there are none, or a part cannot be had."""
    networks = no_networks(len(batch), batch.width)
    for row in np.flatnonzero(batch.ports["fitted"]).tolist():
        if len(given := batch.row(row).given(batch.ladders[batch.ports["fitted"][row] - len(TOPOLOGIES)])):
            networks[row] = given[0]
    return networks


def is_as_fitted(batch: Batch, networks: Networks) -> Mask:
    """Return which of these networks, one for each port, have the values that are on the board now."""
    return np.asarray((batch.ports["fitted"] > 0) & (fitted_networks(batch)["value"] == networks["value"]).all(axis=1))
