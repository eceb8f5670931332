"""A T and a Pi in one set of formulas.

::

    T    source o--[first]--+--[last]--o load       impedances; ``middle`` is an admittance
                         [middle]
    Pi   the dual: admittances; ``middle`` is an impedance

Gain and power-wave reflection keep their values under duality, so a Pi is worked out as a T.
"""

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.ladder import CHUNG_LADDERS, IN_SERIES, IN_SHUNT, PI
from tbatch.model.part import networks_from, unspecified
from tbatch.parts.model import immittance
from tbatch.solver.batch import Batch
from tbatch.solver.circuit import Step


def as_t(batch: Batch, ends: tuple[Array, Array]) -> tuple[Array, Array]:
    """Source and load as the T's formulas take them: admittances for a Pi."""
    is_pi = batch.ports["topology"] == PI
    return np.where(is_pi, 1 / ends[0], ends[0]), np.where(is_pi, 1 / ends[1], ends[1])


def t_steps(first: Array, middle: Array, last: Array) -> list[Step]:
    return [Step(IN_SERIES, first), Step(IN_SHUNT, middle), Step(IN_SERIES, last)]


def three_parts(batch: Batch, values: Array) -> Array:
    """Each port's T or Pi, with these values and its row's models."""
    own = unspecified(values)
    for topology, shape in CHUNG_LADDERS.items():
        members = batch.ports["topology"] == topology
        own[members] = networks_from(shape, own[members])
    return batch.completed(own)


def built_q0(batch: Batch, networks: Array) -> Array:
    freq_hz = batch.ports["freq_hz"]
    first, last = (immittance(networks[:, at], freq_hz, 0.0, batch.stock.curves) for at in (0, 2))
    return loaded_q(*as_t(batch, batch.ends(freq_hz)), first, last)


def loaded_q(source: Array, load: Array, first: Array, last: Array) -> Array:
    """(|Q1| + |Q2|)/2, each Q with its termination's reactance included."""
    return np.asarray((section_q(source, first) + section_q(load, last)) / 2)


def section_q(termination: Array, arm: Array) -> Array:
    return np.asarray(np.abs(termination.imag + arm.imag) / termination.real)
