"""A chosen set of parts, and the rule that ranks one above another."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.part import PART
from tbatch.solver.goal import PASS


@cache
def choice_dtype(width: int) -> np.dtype[np.void]:
    """A CHOICE record: a network, with its headroom and gain at the worst corner."""
    return np.dtype([("network", PART, (width,)), ("headroom", "f8"), ("gain", "f8"), ("found", "?")])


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
