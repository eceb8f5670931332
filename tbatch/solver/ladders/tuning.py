"""Finds where good sets of a long ladder lie, by tuning many of its shapes at once from scattered starts.

Each slot's value is made continuous by interpolating along its *grid*: a sparse, evenly spread list of its options.
Damped least squares (Levenberg-Marquardt) then weighs the mismatch, the loss, and any other requirement's shortfall.
The best results can be tuned again at all corners together, where only shortfalls count.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tbatch.circuit.blocks import ChainMatrix, cascaded, times
from tbatch.model.arrays import Complexes, Floats, Indices, distinct, groups, squared, to_db
from tbatch.model.ladder import IN_SERIES
from tbatch.model.part import is_kind, is_line
from tbatch.model.requirements import BALANCE, INSERTION_LOSS, RETURN_LOSS
from tbatch.model.units import LC_KINDS
from tbatch.parts.model import resonating
from tbatch.solver.ladders.options import ArmTable
from tbatch.solver.ladders.plan import Plan, free_slots

WORK_OF_A_START = 50
"""For each condition and slot, counted in sets."""
LOW_PASS_COPIES = 12
"""A low-pass filter is the likeliest way to a deep rejection, and has many tunings, so it gets more starts."""
_GRID_PER_DECADE = 10
_ROUNDS: tuple[tuple[int, float], ...] = ((9, 1.0), (9, 0.4), (14, 0.4))
"""Iterations, and the share of the starts before that goes on to them."""
_LONGEST_STEP = 3.0
_SPARES_DB = (0.15, 0.8, 1.6, 3.0)
"""Starts aim this far above the spec, since the corners take some of it and no one knows how much."""
_CORNER_CELLS, _CORNER_ITERATIONS, _CORNER_SPARE_DB = 14_000, 12, 0.4
_COSTLY_CORNERS, _COSTLY_STARTS = 12, 2
"""For a plan with terms of its own."""
_WILD = 1e3
"""The term of a start whose figures are not finite."""
_DB = 20 / math.log(10)
_NUDGE, _ARM_NUDGE, _COARSE_NUDGE = 1e-8, 1e-6, 1e-2
_SEEDED_ROUNDS, _SEED_SPREAD, _SHARE_OF_TUNED_STARTS = ((10, 1.0),), 0.06, 0.85


class _Starts(NamedTuple):
    """The points from which the tuner descends. The first three arrays are slots by starts, as places on the grids."""

    x: Floats
    low: Floats
    high: Floats
    spare_db: Floats
    """How far above each requirement a start aims."""
    shape: Indices
    """Equal for starts that have one shape and aim."""

    def take(self, which: Indices) -> "_Starts":
        return _Starts(*(array[..., which] for array in self))


class Tuned(NamedTuple):
    """The tuner's results, from the best down."""

    places: Floats
    """Slots by results: an index among the options, which need not be whole."""
    values: Floats
    """The same as values in their SI units, for parts that can have any."""
    starts: _Starts
    cost: Floats


class _Tables:
    """A plan's tables on its grids, in the builds that are tuned together."""

    def __init__(self, plan: Plan, variants: Indices) -> None:
        self.plan, self.variants, self.builds = plan, variants, variants.shape[1]
        self.grids = [options.thinned(_GRID_PER_DECADE) for options in plan.slots]
        tables = [
            each
            for chain, table in zip(plan.chains, plan.positions, strict=True)
            for each in (table.immittances if isinstance(table, ArmTable) else [chain])
        ]
        self.on_grids = [
            np.ascontiguousarray(np.asarray(table)[..., grid][:, own].swapaxes(1, 2))
            for table, grid, own in zip(tables, self.grids, variants, strict=True)
        ]
        """For each slot, its chain matrix or in an arm its immittances: entries by conditions, by builds,
        by the grid.
        """

    def matrices(self, at: int, starts: _Starts, x: Floats) -> tuple[ChainMatrix, list[ChainMatrix]]:
        """Return one position's matrix at these places on the grids, and its slope along each of its slots."""
        slots, values, slopes, picks = self.plan.slots_of[at], [], [], []
        for table, grid, low, high, place in zip(
            self.on_grids[slots], self.grids[slots], starts.low[slots], starts.high[slots], x[slots], strict=True
        ):
            below = np.minimum(place, np.maximum(high - 1, low)).astype(int)
            value = table.take(below, axis=-1)
            slopes.append(table.take(np.minimum(below + 1, high).astype(int), axis=-1) - value)
            value += slopes[-1] * (place - below)
            values.append(value)
            picks.append(grid[below])
        arm = self.plan.positions[at]
        if not isinstance(arm, ArmTable):
            return values[0], slopes
        # An arm is worked out as it is, and again with each of its slots nudged: along a new axis after the entries.
        nudges = _ARM_NUDGE * np.eye(len(values) + 1)[1:, :, None, None, None]
        nudged = [
            value[:, None] + slope[:, None] * nudge for value, slope, nudge in zip(values, slopes, nudges, strict=True)
        ]
        condition = np.arange(len(self.plan.conditions))[:, None, None]
        matrix = arm.matrix(nudged, picks, self.variants[slots.start][:, None], condition)
        every = np.asarray(self.plan.with_ends(at, matrix, condition))
        return every[:, 0], [(every[:, number] - every[:, 0]) / _ARM_NUDGE for number in range(1, len(values) + 1)]


def tune(
    plan: Plan, shapes: Indices, count: int, seed: int, *, near: Floats | None = None, spare_db: float | None = None
) -> Tuned:
    """Tune about ``count`` starts at nominal values. ``shapes`` is slots by shapes: the run of options in each slot.

    The starts are scattered, or lie around the values ``near``. They aim ``spare_db`` above the spec, or at several.
    """
    tables, random = _Tables(plan, plan.nominal[:, None]), np.random.default_rng(seed)
    starts, rounds = _scattered(plan, tables.grids, shapes, max(count, shapes.shape[1]), random), _ROUNDS
    if near is not None:
        values = near[:, None] * np.exp(random.normal(0, _SEED_SPREAD, starts.x.shape))
        starts, rounds = starts._replace(x=_places_of(tables, starts, values)), _SEEDED_ROUNDS
    else:
        starts = _with_traps_tuned(tables, starts, random)
    if spare_db is not None:
        starts = starts._replace(
            spare_db=np.full(len(starts.shape), spare_db), shape=starts.shape // len(_SPARES_DB) * len(_SPARES_DB)
        )
    cost = np.zeros(len(starts.shape))
    for iterations, share in rounds:
        starts = starts.take(_in_turns(cost, starts.spare_db)[: max(int(share * len(cost)), 100)])
        starts, cost = _descend(tables, starts, iterations)
    return _results(tables, starts, cost, _in_turns(cost, starts.spare_db))


def _values(tables: _Tables, slot: int) -> Floats:
    return np.asarray(tables.plan.slots[slot].parts["value"][tables.grids[slot]])


def _places_of(tables: _Tables, starts: _Starts, values: Floats) -> Floats:
    """Return the places on the grids that have these values, slots by starts, within each start's own run."""
    x = starts.x.copy()
    for slot in range(len(x)):
        for members in groups(starts.low[slot].astype(int)):
            run = np.arange(starts.low[slot, members[0]], starts.high[slot, members[0]] + 1).astype(int)
            x[slot, members] = np.interp(values[slot, members], np.maximum.accumulate(_values(tables, slot)[run]), run)
    return x


def _with_traps_tuned(tables: _Tables, starts: _Starts, random: np.random.Generator) -> _Starts:
    """Move most starts so that each arm with an inductor and a capacitor resonates near a frequency that is to be
    stopped.

    On a board an arm resonates lower than its values say, so the starts reach from there a third upward.
    """
    plan, stops_hz = tables.plan, tables.plan.conditions.stops_hz
    for slots in plan.slots_of if stops_hz.size else []:
        numbers = range(slots.start, slots.stop)
        inductor, capacitor = ([at for at in numbers if is_kind(plan.slots[at].parts[-1], kind)] for kind in LC_KINDS)
        if inductor and capacitor:
            moved, other = (
                (capacitor[0], inductor[0]) if len(plan.slots[capacitor[0]]) > 1 else (inductor[0], capacitor[0])
            )
            values = np.array(
                [
                    np.interp(x, np.arange(len(grid)), _values(tables, at))
                    for at, (x, grid) in enumerate(zip(starts.x, tables.grids, strict=True))
                ]
            )
            freq_hz = random.choice(stops_hz, len(starts.shape)) * random.uniform(0.97, 1.3, len(starts.shape))
            values[moved] = resonating(np.maximum(values[other], 1e-30), freq_hz)
            is_moved = (np.arange(len(values))[:, None] == moved) & (
                random.random(len(starts.shape)) < _SHARE_OF_TUNED_STARTS
            )
            starts = starts._replace(x=np.where(is_moved, _places_of(tables, starts, values), starts.x))
    return starts


def tune_for_corners(plan: Plan, tuned: Tuned) -> Tuned:
    """Tune the best results again at a spread of corners, taking the best of each shape first."""
    corner_count = plan.corners.shape[1]
    stride = corner_count * len(plan.conditions) * 20 // _CORNER_CELLS | 1  # odd, so that every slot takes both ends
    stride = max(stride, corner_count // _COSTLY_CORNERS | 1) if plan.has_own_terms else stride
    tables = _Tables(plan, plan.corners[:, np.unique([*range(0, corner_count, stride), corner_count - 1])])
    is_repeat = np.ones(len(tuned.starts.shape), bool)
    is_repeat[distinct(tuned.starts.shape // len(_SPARES_DB))[0]] = False
    count = max(_CORNER_CELLS // (len(plan.conditions) * tables.builds), 8)
    starts = tuned.starts.take(np.argsort(is_repeat, kind="stable")[: _COSTLY_STARTS if plan.has_own_terms else count])
    starts = starts._replace(spare_db=np.full(len(starts.shape), _CORNER_SPARE_DB))
    starts, cost = _descend(tables, starts, _CORNER_ITERATIONS)
    return _results(tables, starts, cost, np.argsort(cost, kind="stable"))


def _results(tables: _Tables, starts: _Starts, cost: Floats, order: Indices) -> Tuned:
    """Return the starts in this order, without those that end on the same parts as an earlier one."""
    starts, cost = starts.take(order), cost[order]
    places = np.array(
        [np.interp(x, np.arange(len(each)), each) for x, each in zip(starts.x, tables.grids, strict=True)]
    )
    first = np.sort(distinct(np.round(places).T)[0])
    values = []
    is_in_arm = [isinstance(table, ArmTable) for table in tables.plan.positions for _ in table.slots]
    for x, options, grid, in_arm in zip(starts.x[:, first], tables.plan.slots, tables.grids, is_in_arm, strict=True):
        parts = options.parts[grid]
        # A chain matrix is linear in the value of a low-pass part, and in the inverse of a high-pass one's.
        is_high_pass = np.where(
            parts["connection"] == IN_SERIES, is_kind(parts, "capacitor"), is_kind(parts, "inductor")
        )
        power = np.where(is_high_pass & (parts["value"] > 0) & (not in_arm), -1.0, 1.0)
        values.append(np.interp(x, np.arange(len(parts)), parts["value"] ** power) ** power[x.astype(int)])
    return Tuned(places[:, first], np.array(values), starts.take(first), cost[first])


def _in_turns(cost: Floats, spare_db: Floats) -> Indices:
    """Order the starts from the least cost up, with each aim taking its turn, since a higher aim always costs more."""
    turn = np.zeros(len(cost), int)
    for members in groups(spare_db):
        turn[members[np.argsort(cost[members], kind="stable")]] = np.arange(len(members))
    return np.lexsort((cost, turn))


def _scattered(plan: Plan, grids: list[Indices], shapes: Indices, count: int, random: np.random.Generator) -> _Starts:
    shape = np.arange(count) % shapes.shape[1]
    aim = (np.arange(count) // shapes.shape[1] + shape) % len(_SPARES_DB)
    if not plan.conditions.has_stops:
        aim[:] = 0
    centre, span = (each[:, None] for each in plan.start_ohms())
    ohms = centre + random.uniform(-span, span, (len(grids), count))
    x, low, high = np.zeros((3, len(grids), count))
    for at, (options, grid) in enumerate(zip(plan.slots, grids, strict=True)):
        run = shapes[at, shape]
        low[at], high[at] = grid.searchsorted(options.starts[run]), grid.searchsorted(options.starts[run + 1]) - 1
        first = options.parts[options.starts[run]]
        size = np.where(is_kind(first, "capacitor"), -ohms[at], ohms[at])
        x[at] = np.interp(size + 1000 * run, options.key[grid], np.arange(len(grid)))
        if is_line(first).any():
            x[at] = np.where(is_line(first), random.uniform(low[at], high[at]), x[at])
    return _Starts(x.clip(low, high), low, high, np.array(_SPARES_DB)[aim], shape * len(_SPARES_DB) + aim)


@np.errstate(all="ignore")  # a start that overflows has no finite cost, and is left behind
def _descend(tables: _Tables, starts: _Starts, iterations: int) -> tuple[_Starts, Floats]:
    """Move each start downhill. Return the starts where they end, and their costs there."""
    x, unit = starts.x.copy(), np.eye(len(starts.x))
    residuals, slopes = _residuals(tables, starts, x)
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
        trial_residuals, trial_slopes = _residuals(tables, starts, trial)
        trial_cost = (trial_residuals**2).sum(axis=1)
        better = trial_cost < cost
        x[:, better], cost[better] = trial[:, better], trial_cost[better]
        residuals[better], slopes[better] = trial_residuals[better], trial_slopes[better]
        damping = np.where(better, damping / 4, damping * 5).clip(1e-8, 1e4)
    return starts._replace(x=x), cost


def _waves(tables: _Tables, starts: _Starts, x: Floats) -> tuple[Complexes, Complexes]:
    """Return the waves, each conditions by builds by starts; and their slopes, with the slots as a first axis."""
    if not tables.plan.is_plain:
        return _nudged_waves(tables, starts, x)
    state: Any = None
    matrices, changes = [], []
    for at in reversed(range(len(tables.plan.positions))):
        matrix, own = tables.matrices(at, starts, x)
        changes.append([slope if state is None else times(slope, *state) for slope in own])
        state = matrix if state is None else times(matrix, *state)
        matrices.append(matrix)
    slopes, ahead = changes.pop(), matrices.pop()
    while changes:
        slopes += [times(ahead, *change) for change in changes.pop()]
        ahead = cascaded(ahead, matrices.pop()) if changes else ahead
    return np.asarray(state), np.array(slopes)


def _nudged_matrices(tables: _Tables, starts: _Starts, x: Floats, nudge: float) -> list[Complexes]:
    """Return each position's matrices, with a new axis after the conditions: as they are, and then with each free slot
    nudged. A coarse nudge comes in single precision.
    """
    free, matrices = free_slots(tables.plan), []
    for at, slots in enumerate(tables.plan.slots_of):
        matrix, own = tables.matrices(at, starts, x)
        nudged = np.repeat(
            np.asarray(matrix, np.complex64 if nudge == _COARSE_NUDGE else complex)[:, :, None], len(free) + 1, axis=2
        )
        for slot, slope in enumerate(own, slots.start):
            if slot in free:
                nudged[:, :, 1 + free.index(slot)] += nudge * slope
        matrices.append(nudged)
    return matrices


def _own_residuals(tables: _Tables, starts: _Starts, x: Floats) -> tuple[Floats, Floats]:
    """Return what ``_residuals`` does, for a plan that has terms of its own."""
    terms = np.nan_to_num(
        tables.plan.own_terms(_nudged_matrices(tables, starts, x, _ARM_NUDGE), starts.spare_db), nan=_WILD, posinf=_WILD
    )
    terms = terms.transpose(3, 1, 0, 2).reshape(x.shape[1], terms.shape[1], -1) / math.sqrt(tables.builds)
    slopes = np.zeros((x.shape[1], len(x), terms.shape[-1]))
    slopes[:, free_slots(tables.plan)] = (terms[:, 1:] - terms[:, :1]) / _ARM_NUDGE
    return terms[:, 0].copy(), slopes


def _nudged_waves(tables: _Tables, starts: _Starts, x: Floats) -> tuple[Complexes, Complexes]:
    """Return what ``_waves`` does, for a plan that is no plain cascade."""
    plan, free, matrices = tables.plan, free_slots(tables.plan), _nudged_matrices(tables, starts, x, _COARSE_NUDGE)
    condition = np.arange(len(plan.conditions))[:, None, None, None]
    waves = np.array(np.broadcast_arrays(*plan.combined(matrices, tables.variants[..., None], condition)))
    slopes = np.zeros((len(x), *waves[:, :, 0].shape), complex)
    slopes[free] = np.moveaxis(waves[:, :, 1:] - waves[:, :, :1], 2, 0) / _COARSE_NUDGE
    return waves[:, :, 0].astype(complex), slopes


def _residuals(tables: _Tables, starts: _Starts, x: Floats) -> tuple[Floats, Floats]:
    """Return the terms whose squares add up to the cost, starts by terms; and their slopes, starts by slots
    by terms.
    """
    if tables.plan.has_own_terms:
        return _own_residuals(tables, starts, x)
    conditions, carriers = tables.plan.conditions, tables.plan.conditions.carriers
    waves, slopes = _waves(tables, starts, x)
    drive, back, back_slope = waves[0], waves[1, carriers], slopes[:, 1, carriers]
    loss, loss_slope_db = squared(drive), _DB * (slopes[:, 0] / drive).real

    # The rule wants little loss, whether or not the row limits it. A tight limit gives it more weight.
    per_db = 1 / np.clip(to_db(conditions.most_loss[:, None, None]) / 2, 0.01, 1) / tables.builds
    lost = np.sqrt((np.maximum(to_db(loss[carriers]), 0) + 0.02) * per_db)
    terms = [(lost, loss_slope_db[:, carriers] * per_db / (2 * lost))]
    weight = conditions.most_reflection[:, None, None] ** -0.5
    if tables.builds == 1:
        # Unlike Γ, ``back`` keeps growing far from a match, so it still shows the way there.
        mismatch, slope = back * weight, back_slope * weight
        terms += [(mismatch.real, slope.real), (mismatch.imag, slope.imag)]
    else:
        over = np.abs(back / drive[carriers]) * weight
        slope = over * (_DB * (back_slope / back).real - loss_slope_db[:, carriers])
        over_db = _DB * (over - 1) + starts.spare_db
        terms.append((np.maximum(over_db, 0), slope * (over_db > 0)))

    # Any other requirement counts by its shortfall. Its slope comes from a response that is nudged along each slot.
    nudged_waves = np.moveaxis(waves + _NUDGE * slopes, 0, 2)
    for trial in conditions.trials:
        own = slice(trial.conditions[0], trial.conditions[-1] + 1)
        response, nudged = (tables.plan.response(list(each[:, own]), trial.goal) for each in (waves, nudged_waves))
        for check in trial.goal.checks:
            if check.requirement is BALANCE and tables.builds == 1:  # as with the mismatch, the wave shows the way
                skew, slope = waves[2, own][:1] * check.limit**0.5, slopes[:, 2, own][:, :1] * check.limit**0.5
                terms += [(skew.real, slope.real), (skew.imag, slope.imag)]
            elif check.requirement not in (RETURN_LOSS, INSERTION_LOSS):
                headroom = check.headroom(response, 1)
                short_db = starts.spare_db - to_db(headroom)
                slope = (1 - check.headroom(nudged, 1).swapaxes(0, 1) / headroom) * (_DB / 2 / _NUDGE)
                terms.append((np.maximum(short_db, 0), slope * (short_db > 0)))

    residuals = np.concatenate([each for each, _ in terms]).reshape(-1, x.shape[1])
    all_slopes = np.concatenate([each for _, each in terms], axis=1).reshape(len(x), -1, x.shape[1])
    return np.ascontiguousarray(residuals.T), np.ascontiguousarray(all_slopes.transpose(2, 0, 1))
