"""Finds where good sets of a long ladder lie, by tuning many of its shapes at once from scattered starts.

Each position's value is made continuous by interpolating between its options' chain matrices. Damped least
squares (Levenberg-Marquardt) then weighs the mismatch, any shortfall of rejection, and the loss. The best results can
be tuned again at all corners together, where only shortfalls count.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tbatch.model.arrays import Array, distinct, groups, to_db
from tbatch.model.ladder import IN_SERIES, IN_SHUNT
from tbatch.model.part import is_fitted
from tbatch.model.units import KINDS
from tbatch.solver.circuit import squared
from tbatch.solver.ladders.plan import Plan, cascaded, times

_SPINE_PER_DECADE = 10
_ROUNDS = ((9, 1.0), (9, 0.4), (14, 0.4))
"""Iterations, and the share of the starts before that goes on to them."""
_LONGEST_STEP = 3.0
_SPARE_REJECTION_DB = (0.15, 0.8, 1.6, 3.0)
"""Starts aim this far above the spec, since the corners take some of it and no one knows how much."""
_START_SPAN = 2.2
_CORNER_CELLS, _CORNER_ITERATIONS, _CORNER_SPARE_DB = 14_000, 12, 0.4
_DB = 20 / math.log(10)


class Tuned(NamedTuple):
    places: Array
    """Positions by results: an index among the options, which need not be whole. The best come first."""
    shapes: Array
    """Equal for results that are of one shape and aim."""
    values: Array
    """Like ``places``: the values themselves, for parts that can have any."""
    starts: "_Starts"


class _Starts(NamedTuple):
    """Positions by starts, as indices along each position's spine."""

    x: Array
    low: Array
    high: Array
    spare_db: Array
    shape: Array

    def take(self, which: Array) -> "_Starts":
        return _Starts(*(array[..., which] for array in self))


class _Aim(NamedTuple):
    """The conditions at each of some corners, one corner after another."""

    tables: list[Array]
    spines: list[Array]
    parts: list[Array]
    carriers: Array
    harmonics: Array
    carrier: Array
    limit: Array
    loss: Array
    corners: int

    @classmethod
    def of(cls, plan: Plan, variants: Array) -> "_Aim":
        conditions, corners = plan.conditions, variants.shape[1]
        spines = [options.thinned(_SPINE_PER_DECADE) for options in plan.positions]
        tables = [
            table[..., spine][:, own].reshape(len(table), -1, len(spine))
            for table, spine, own in zip(plan.tables, spines, variants, strict=True)
        ]
        parts = [options.parts[spine] for options, spine in zip(plan.positions, spines, strict=True)]
        offsets = len(conditions) * np.arange(corners)[:, None]
        places = ((offsets + each).ravel() for each in (*conditions.everything[:2], conditions.carrier))
        limit, loss = (np.tile(each, corners)[:, None] for each in (conditions.limit, conditions.loss))
        return cls(tables, spines, parts, next(places), next(places), next(places), limit, loss, corners)


def tune(plan: Plan, shapes: Array, count: int, seed: int) -> Tuned:
    """``shapes`` is positions by shapes: the run of options at each position."""
    aim = _Aim.of(plan, plan.nominal[:, None])
    starts = _scattered(plan, aim.spines, shapes, max(count, shapes.shape[1]), np.random.default_rng(seed))
    cost = np.zeros(len(starts.shape))
    for iterations, share in _ROUNDS:
        starts = starts.take(_in_turns(cost, starts.spare_db)[: max(int(share * len(cost)), 100)])
        cost = _descend(aim, starts, iterations)
    return _results(aim, starts.take(_in_turns(cost, starts.spare_db)))


def tune_for_corners(plan: Plan, tuned: Tuned) -> Tuned:
    """Goes on from the best results, each shape's first."""
    stride = plan.corners.shape[1] * len(plan.conditions) * 20 // _CORNER_CELLS | 1
    aim = _Aim.of(
        plan, plan.corners[:, np.unique([*range(0, plan.corners.shape[1], stride), plan.corners.shape[1] - 1])]
    )
    is_repeat = np.ones(len(tuned.shapes), bool)
    is_repeat[distinct(tuned.shapes // len(_SPARE_REJECTION_DB))[0]] = False
    starts = tuned.starts.take(np.argsort(is_repeat, kind="stable")[: max(_CORNER_CELLS // len(aim.limit), 8)])
    starts.spare_db[:] = _CORNER_SPARE_DB
    return _results(aim, starts.take(np.argsort(_descend(aim, starts, _CORNER_ITERATIONS), kind="stable")))


def _results(aim: _Aim, starts: _Starts) -> Tuned:
    places = np.array([np.interp(x, np.arange(len(each)), each) for x, each in zip(starts.x, aim.spines, strict=True)])
    first = np.sort(distinct(np.round(places).T)[0])
    values = []
    for x, parts in zip(starts.x[:, first], aim.parts, strict=True):
        # A chain matrix is linear in the value of a low-pass part, and in the inverse of a high-pass one's.
        power = np.where(is_fitted(parts, IN_SERIES, "capacitor") | is_fitted(parts, IN_SHUNT, "inductor"), -1.0, 1.0)
        values.append(np.interp(x, np.arange(len(parts)), parts["value"] ** power) ** power[x.astype(int)])
    return Tuned(places[:, first], starts.shape[first], np.array(values), starts.take(first))


def _in_turns(cost: Array, spare_db: Array) -> Array:
    """From the least cost up, with each aim taking its turn, since a higher aim always costs more."""
    turn = np.zeros(len(cost), int)
    for members in groups(spare_db):
        turn[members[np.argsort(cost[members], kind="stable")]] = np.arange(len(members))
    return np.lexsort((cost, turn))


def _scattered(plan: Plan, spines: list[Array], shapes: Array, count: int, random: np.random.Generator) -> _Starts:
    shape = np.arange(count) % shapes.shape[1]
    aim = (np.arange(count) // shapes.shape[1] + shape) % len(_SPARE_REJECTION_DB)
    aim *= bool(plan.conditions.everything.harmonics.size)
    ohms = math.log(plan.conditions.typical_ohm) + random.uniform(-_START_SPAN, _START_SPAN, (len(spines), count))
    x, low, high = np.zeros((3, len(spines), count))
    for at, (options, spine) in enumerate(zip(plan.positions, spines, strict=True)):
        run = shapes[at, shape]
        low[at], high[at] = spine.searchsorted(options.starts[run]), spine.searchsorted(options.starts[run + 1]) - 1
        is_inductor = options.parts["kind"][options.starts[run]] == KINDS.index("inductor")
        x[at] = np.interp(
            np.where(is_inductor, ohms[at], -ohms[at]) + 1000 * run, options.log_size[spine], np.arange(len(spine))
        )
    return _Starts(
        x.clip(low, high), low, high, np.array(_SPARE_REJECTION_DB)[aim], shape * len(_SPARE_REJECTION_DB) + aim
    )


@np.errstate(all="ignore")  # a start that overflows has no finite cost, and is left behind
def _descend(aim: _Aim, starts: _Starts, iterations: int) -> Array:
    """Moves ``starts.x`` in place, and gives the costs."""
    x, unit = starts.x, np.eye(len(starts.x))
    residuals, slopes = _residuals(aim, starts, x)
    cost, damping = np.nan_to_num((residuals**2).sum(axis=1), nan=np.inf), np.full(x.shape[1], 0.1)
    for _ in range(iterations):
        gradient = (slopes @ residuals[:, :, None])[:, :, 0]
        # A part at the end of its range that would go further stays there, and the others take the step.
        is_free = ~(((x <= starts.low).T & (gradient > 0)) | ((x >= starts.high).T & (gradient < 0)))
        free_slopes = slopes * is_free[:, :, None]
        normal = np.nan_to_num(free_slopes @ free_slopes.transpose(0, 2, 1), posinf=0, neginf=0)
        stiffness = damping * (normal.trace(axis1=1, axis2=2) / len(x) + 1e-9)
        step = np.linalg.solve(normal + stiffness[:, None, None] * unit, (gradient * is_free)[:, :, None])[:, :, 0].T
        step = np.nan_to_num(step / np.maximum(np.abs(step).max(axis=0) / _LONGEST_STEP, 1))
        trial = (x - step).clip(starts.low, starts.high)
        trial_residuals, trial_slopes = _residuals(aim, starts, trial)
        trial_cost = (trial_residuals**2).sum(axis=1)
        better = trial_cost < cost
        x[:, better], cost[better] = trial[:, better], trial_cost[better]
        residuals[better], slopes[better] = trial_residuals[better], trial_slopes[better]
        damping = np.where(better, damping / 4, damping * 5).clip(1e-8, 1e4)
    return np.asarray(cost)


def _waves(tables: list[Array], starts: _Starts, x: Array) -> tuple[Array, Array]:
    """Drive and back by conditions by starts, and their slopes by positions first."""
    below = np.minimum(x, np.maximum(starts.high - 1, starts.low)).astype(int)
    above = np.minimum(below + 1, starts.high).astype(int)
    state: Any = None
    matrices, changes = [], []
    for table, low, high, share in reversed(list(zip(tables, below, above, x - below, strict=True))):
        matrix = table.take(low, axis=2)
        slope = table.take(high, axis=2) - matrix
        matrix += slope * share
        changes.append(slope if state is None else times(slope, *state))
        state = matrix if state is None else times(matrix, *state)
        matrices.append(matrix)
    slopes, ahead = [changes.pop()], matrices.pop()
    while changes:
        slopes.append(times(ahead, *changes.pop()))
        ahead = cascaded(ahead, matrices.pop()) if changes else ahead
    return np.asarray(state), np.array(slopes)


def _residuals(aim: _Aim, starts: _Starts, x: Array) -> tuple[Array, Array]:
    """Starts by residuals, and their slopes: starts by positions by residuals."""
    (drive, back), slopes = _waves(aim.tables, starts, x)
    carriers, harmonics, own = aim.carriers, aim.harmonics, aim.carrier[aim.harmonics]
    level_db, level_slope = _DB / 2 * np.log(squared(drive)), _DB * (slopes[:, 0] / drive).real
    per_db = 1 / np.clip(to_db(aim.loss[carriers]) / 2, 0.01, 1) / aim.corners
    loss = np.sqrt((np.maximum(level_db[carriers], 0) + 0.02) * per_db)
    short_db = to_db(aim.limit[harmonics]) + starts.spare_db - level_db[harmonics] + level_db[own]
    terms = [
        (loss, level_slope[:, carriers] * per_db / (2 * loss)),
        (np.maximum(short_db, 0), (level_slope[:, own] - level_slope[:, harmonics]) * (short_db > 0)),
    ]
    if aim.corners == 1:
        # Unlike Γ, ``back`` keeps growing far from a match, so it still shows the way there.
        weight = aim.limit[carriers] ** -0.5
        mismatch, slope = back[carriers] * weight, slopes[:, 1, carriers] * weight
        terms += [(mismatch.real, slope.real), (mismatch.imag, slope.imag)]
    else:
        over = np.abs(back[carriers] / drive[carriers]) * aim.limit[carriers] ** -0.5
        slope = over * (_DB * (slopes[:, 1, carriers] / back[carriers]).real - level_slope[:, carriers])
        over_db = _DB * (over - 1) + starts.spare_db
        terms.append((np.maximum(over_db, 0), slope * (over_db > 0)))
    residuals, all_slopes = (np.concatenate(each, axis=-2) for each in zip(*terms, strict=True))
    return np.ascontiguousarray(residuals.T), np.ascontiguousarray(all_slopes.transpose(2, 0, 1))
