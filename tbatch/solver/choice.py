"""A chosen set of parts, and the rule that ranks one above another."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.part import PART, widened
from tbatch.model.port import HARMONICS
from tbatch.solver.goal import PASS

IDEAL = np.dtype(
    [
        ("q0_min", "f8"),
        ("q0_needed", "f8"),  # the least that meets the rejections; infinite if none does
        ("q0", "f8"),  # the fixed one, or else the needed one
        ("values", "f8", 3),  # H or F, source to load; NaN if Q0 is below the floor
        ("rejection_db", "f8", len(HARMONICS)),  # at q0, for the harmonics that are asked
        ("feasible", "?"),
    ]
)


@cache
def choice_dtype(width: int) -> np.dtype[np.void]:
    """A CHOICE record: a network, with its headroom and gain at the worst corner.

    ``gave_up`` says that the search for it was not complete.
    """
    return np.dtype([("network", PART, (width,)), ("headroom", "f8"), ("gain", "f8"), ("found", "?"), ("gave_up", "?")])


def solution_dtype(width: int) -> np.dtype[np.void]:
    """A SOLUTION record. Where a search finds no set, ``choice`` holds a near one."""
    return np.dtype([("topology", "i8"), ("ideal", IDEAL), ("choice", choice_dtype(width))])


def widened_choices(choices: Array, width: int) -> Array:
    wide = np.zeros(len(choices), choice_dtype(width))
    for name in wide.dtype.names or ():
        wide[name] = widened(choices[name], width) if name == "network" else choices[name]
    return wide


@dataclass
class Threshold:
    """What a set must reach to be of interest, for each port. The search raises it as it goes."""

    nominal: Array
    """Headroom at nominal values."""
    corner: Array
    """Headroom at every corner."""
    gain: Array
    """Gain at every corner."""

    def take(self, ports: Array) -> "Threshold":
        return Threshold(self.nominal[ports], self.corner[ports], self.gain[ports])


def score(headroom: Array, gain: Array) -> Array:
    """The rule as one number: below 1 the corner headroom, above 1 the corner gain. More is better."""
    return np.round(np.where(headroom >= PASS, 1 + gain, headroom), 11)


def no_threshold(ports: int, nominal: float = PASS) -> Threshold:
    return Threshold(np.full(ports, nominal), np.zeros(ports), np.zeros(ports))
