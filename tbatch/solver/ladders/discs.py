"""Lists the sets that could match, by meeting in the middle.

Cut the ladder at a node. Each choice of the right half is an impedance Z. For each choice of the left half, the Z
that give the return loss form a disc, and so do those that give the gain. The right halves are sorted into strips
of resistance, and each disc takes its chord of the strips that it crosses.

Every step is a necessary condition, with room for rounding, so no set that passes is ever lost.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from tbatch.circuit.blocks import ChainMatrix, cascaded, times
from tbatch.model.arrays import Complexes, Floats, Indices, expand, squared
from tbatch.solver.ladders.plan import Plan, Sets, all_sets

_MOST_UNSCREENED, _MOST_HALVES, _SETS_AT_ONCE = 1500, 500_000, 24_000
_STRIP = 0.1
"""The width of a strip, in the logarithm of R."""
_LEAST_OHM = 1e-9
_ROOM = 1 + 1e-7


class Demand(NamedTuple):
    """What a set must reach at the first row's ``freq``, with every slot in one variant."""

    variant: int
    reflection: float
    """The most |Γ|²."""
    gain: float
    """The least gain, after the parts' costs if ``is_weighed``."""
    is_weighed: bool = False


def screened(plan: Plan, choices: Sequence[Indices], demand: Demand) -> Iterator[Sets]:
    """Yield blocks of sets from these options: all that meet the demand, and some that do not."""
    count = math.prod(map(len, choices))
    if count <= _MOST_UNSCREENED or len(plan.positions) == 1 or not plan.is_plain:
        for start in range(0, count, _SETS_AT_ONCE):
            yield all_sets(choices, np.arange(start, min(start + _SETS_AT_ONCE, count)))
        return
    cut = min(range(1, len(plan.positions)), key=lambda at: _work(plan, choices, at))
    for lefts in _pieces(choices[: plan.slots_of[cut].start]):
        for rights in _pieces(choices[plan.slots_of[cut].start :]):
            yield from _pairs(plan, [*lefts, *rights], cut, demand)


def halves_size(plan: Plan, choices: Sequence[Indices]) -> int:
    """Return the work of listing the two halves of these options, counted in sets."""
    return min((_work(plan, choices, cut) for cut in range(1, len(plan.positions))), default=0)


def _work(plan: Plan, choices: Sequence[Indices], cut: int) -> int:
    sizes, first_right = [len(each) for each in choices], plan.slots_of[cut].start
    return 4 * math.prod(sizes[:first_right]) + math.prod(sizes[first_right:])


def _pieces(choices: Sequence[Indices]) -> Iterator[list[Indices]]:
    """Split at the position with the most options, so that a half's list stays small."""
    widest = max(range(len(choices)), key=lambda at: len(choices[at]))
    count = min(-(-math.prod(map(len, choices)) // _MOST_HALVES), len(choices[widest]))
    for piece in np.array_split(choices[widest], count):
        yield [*choices[:widest], piece, *choices[widest + 1 :]]


def _half(plan: Plan, choices: Sequence[Indices], positions: range, demand: Demand) -> tuple[ChainMatrix, Floats]:
    """Return the chain matrix and the factor of every mix of the options of these positions.

    If they end at the load, their volts and amperes take the place of the matrix.
    """
    joined: Any = None
    factor = np.ones(1)
    for at in reversed(positions):
        slots = plan.slots_of[at]
        mixes = all_sets(choices[slots])
        table: Any = np.asarray(plan.matrix(at, mixes, np.full(len(mixes), demand.variant), np.array(0)))
        if joined is not None:
            table = times(table[:, :, None], *joined) if len(joined) == 2 else cascaded(table[:, :, None], joined)
        joined = [entry.ravel() for entry in table]
        own = [options.factor[picks] for options, picks in zip(plan.slots[slots], mixes, strict=True)]
        factor = np.outer(np.prod(own, axis=0) if demand.is_weighed else np.ones(mixes.shape[1]), factor).ravel()
    return joined, factor


def _pairs(plan: Plan, choices: Sequence[Indices], cut: int, demand: Demand) -> Iterator[Sets]:
    """Yield the sets that the discs let through, with the ladder cut before this position."""
    lefts, rights = choices[: plan.slots_of[cut].start], choices[plan.slots_of[cut].start :]
    r_load = plan.conditions.load[0].real
    (volts, amps), factor = _half(plan, choices, range(cut, len(plan.positions)), demand)
    z = volts / amps
    resistance = np.maximum(z.real, _LEAST_OHM)
    # A half passes on no more than it takes in, so its own loss bounds the whole. Measured parts get some room.
    passed = factor * r_load / (resistance * squared(amps)) * _ROOM
    right = np.flatnonzero(passed * (1.03 if plan.conditions.batch.stock.curves else 1) >= demand.gain)
    if not right.size:
        return
    strip = np.floor(np.log(resistance[right]) / _STRIP)
    keys = _keys(strip, z.imag[right])
    order = np.argsort(keys)
    keys, right = keys[order], right[order]

    matrix, factor = _half(plan, choices, range(cut), demand)
    centre, radius = _discs(matrix, demand.reflection, demand.gain * r_load / (factor * passed[right].max()))
    first, last = (
        np.floor(np.log(np.clip(centre.real + side * radius, _LEAST_OHM, 1e30)) / _STRIP) for side in (-1, 1)
    )
    first, last = np.maximum(first, strip.min()).astype(int), np.minimum(last, strip.max()).astype(int)
    left_sets = all_sets(lefts)
    for left, crossed in expand(first, np.where(radius >= 0, last + 1, first)):
        middle, edge = centre[left], np.exp(crossed * _STRIP)
        aside = np.maximum(np.maximum(edge - middle.real, middle.real - edge * math.exp(_STRIP)), 0) / _ROOM
        chord = np.sqrt(np.maximum(radius[left] ** 2 - aside**2, 0))
        start = keys.searchsorted(_keys(crossed, middle.imag - chord) - 1e-11)
        stop = keys.searchsorted(_keys(crossed, middle.imag + chord) + 1e-11)
        for pair, at in expand(start, stop):
            own_left, own_right = left[pair], right[at]
            if demand.gain:  # the disc allowed for the least lossy right half
                reach = factor[own_left] * passed[own_right] * resistance[own_right] / r_load
                kept = reach >= demand.gain * squared(matrix[0][own_left] * z[own_right] + matrix[1][own_left])
                own_left, own_right = own_left[kept], own_right[kept]
            yield np.concatenate([left_sets[:, own_left], all_sets(rights, own_right)])


def _keys(strip: Floats, reactance: Floats) -> Floats:
    """Return one number that sorts by strip, and within it by reactance."""
    return np.asarray(4 * strip + reactance / (np.abs(reactance) + np.exp(strip * _STRIP)))


def _discs(matrix: ChainMatrix, reflection: float, least: Floats) -> tuple[Complexes, Floats]:
    """Return the centre and the radius of the smaller of two discs of Z, for each left half; a negative radius if one
    is empty.

    They are |cZ + d|² ≤ reflection·|aZ + b|² and least·|aZ + b|² ≤ Re Z.
    """
    a, b, c, d = matrix
    reflection = reflection * _ROOM + 1e-14
    curvature = squared(c) - reflection * squared(a)
    # A half so lossy that it matches by itself turns the disc inside out: nothing is ruled out.
    is_bounded = curvature > 1e-9 * squared(a)
    curvature = np.where(is_bounded, curvature, 1.0)
    centre = np.where(is_bounded, (reflection * a.conj() * b - c.conj() * d) / curvature, 0)
    radius = np.where(is_bounded, math.sqrt(reflection) * np.abs(a * d - b * c) / curvature * _ROOM, 1e29)
    if not least.any():
        return centre, radius
    thevenin, reach = b / a, 1 / (2 * least * squared(a))
    radius_squared = reach * (reach - 2 * thevenin.real / _ROOM)
    other = np.where(radius_squared >= 0, np.sqrt(np.abs(radius_squared)), -1.0)
    return np.where(other < radius, reach - thevenin, centre), np.minimum(other, radius)
