"""A T and a Pi in one set of formulas.

::

    T    source o--[first]--+--[last]--o load       impedances; ``middle`` is an admittance
                         [middle]
    Pi   the dual: admittances; ``middle`` is an impedance

Gain and power-wave reflection keep their values under duality, so a Pi is worked out as a T. They
also keep them when every reactance changes its sign, which turns a high-pass network into a low-pass one.
"""

from itertools import product

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.ladder import CHUNG_LADDERS, HIGH_PI, HIGH_T, IN_SERIES, IN_SHUNT, PI, named_ladder
from tbatch.model.part import has_shape, networks_from, unspecified
from tbatch.solver.batch import Batch
from tbatch.solver.circuit import Step


def as_t(batch: Batch, ends: tuple[Array, Array]) -> tuple[Array, Array]:
    """Source and load as the T's formulas take them: admittances for a Pi, and conjugates for a high-pass."""
    is_pi = np.isin(batch.ports["topology"], (PI, HIGH_PI))
    source, load = np.where(is_pi, 1 / ends[0], ends[0]), np.where(is_pi, 1 / ends[1], ends[1])
    is_high = is_high_pass(batch)
    return (
        (np.where(is_high, source.conj(), source), np.where(is_high, load.conj(), load))
        if is_high.any()
        else (source, load)
    )


def is_high_pass(batch: Batch) -> Array:
    return np.isin(batch.ports["topology"], (HIGH_T, HIGH_PI))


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
    """Chung's Q0 of the networks that are a T or a Pi, perhaps behind a DC block. NaN for any other."""
    freq_hz, q0 = batch.ports["freq_hz"], np.full(len(batch), np.nan)
    for dc_block, topology in product((False, True), CHUNG_LADDERS):
        shape = named_ladder(topology, dc_block=dc_block)
        if np.isnan(q0).any() and (ports := np.flatnonzero(has_shape(networks, shape))).size:
            own = batch.take(ports).without_layout()
            positions = own.circuit(networks[ports]).positions(freq_hz[ports])
            *block, first, _, last = (next(step.w for step in steps if step.is_part) for steps in positions)
            source, load = own.ends(freq_hz[ports])
            ends = source + sum(block), load
            source, load = (1 / z if shape[-1].connection == IN_SHUNT else z for z in ends)
            q0[ports] = loaded_q(source, load, first, last)
    return q0


def loaded_q(source: Array, load: Array, first: Array, last: Array) -> Array:
    """(|Q1| + |Q2|)/2, each Q with its termination's reactance included."""
    return np.asarray((section_q(source, first) + section_q(load, last)) / 2)


def section_q(termination: Array, arm: Array) -> Array:
    return np.asarray(np.abs(termination.imag + arm.imag) / termination.real)
