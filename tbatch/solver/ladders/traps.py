"""Finds the ladders in which traps would pay, for ``allow`` = ``traps``.

A *tank* is s(L//C), and a *notch* is p(L+C). Once a trap is tuned to a frequency that must be stopped, it has one value
left to choose, as a plain part has. So each such family of traps becomes one more run of a position's options, and the
tuner scouts hundreds of shapes at once. The few that promise most are then searched with their real parts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tbatch.model.arrays import Array, Floats, Indices, Mask, to_db
from tbatch.model.ladder import (
    ABSENT,
    AT_BOTH,
    FIRST,
    IN_SERIES,
    Ladder,
    Position,
    Slot,
    shape_from_text,
    symmetric_form,
)
from tbatch.model.part import Networks, blocks_dc, is_fitted, shape_of, unspecified
from tbatch.model.units import KINDS
from tbatch.solver.ladders.options import NOMINAL_VARIANT, ArmTable, ChainTable, Conditions, Options, Table, runs_for
from tbatch.solver.ladders.plan import Plan, all_shapes, first_of, is_low_pass, some
from tbatch.solver.ladders.ranking import Ranking
from tbatch.solver.ladders.tuning import LOW_PASS_COPIES, WORK_OF_A_START, tune

_TRAPS = (shape_from_text("s(L//C)"), shape_from_text("p(L+C)"))
_MOST_STOPS, _PER_DECADE = 3, 10
_DETUNING = 0.015
"""Real values and their tolerances miss the notch by about this share, so the scouted traps do too."""
_STARTS_FOR_EACH_SHAPE, _MOST_STARTS, _MOST_RESULTS = 2, 1200, 60
_SPARE_DB = 1.6
_HOPE = 1.02
"""How much more gain the search of real parts may find than the scouting did."""


class Promise(NamedTuple):
    """A ladder that the scouting found."""

    shape: Ladder
    values: Floats
    """One for each slot, in H or F."""
    cost: float
    """The tuner's, with that of its parts: less is better."""
    gain: float
    """What it may reach at best, after the cost of its parts."""


def with_traps(conditions: Conditions, plain: Table) -> ChainTable:
    """Return a position's plain options, followed by a run of tanks and one of notches for each stopped frequency.

    A trap stands among the ``parts`` as its inductor, marked with its capacitor's joint. That capacitor is its ``own``.
    """
    assert isinstance(plain, ChainTable)
    tables = [plain]
    is_pair = conditions.batch.pair_ends[0] == AT_BOTH
    for trap in map(symmetric_form, _TRAPS) if is_pair else _TRAPS:
        arm = ArmTable(
            conditions, [runs_for(conditions, slot, may_be_empty=False) for slot in trap], traces=plain.traces
        )
        if all(map(len, arm.slots)):
            tables += [_tuned_traps(arm, trap, stop_hz) for stop_hz in conditions.stops_hz[:_MOST_STOPS]]
    return ChainTable.joined(tables)


def _tuned_traps(arm: ArmTable, trap: Ladder, stop_hz: float) -> ChainTable:
    """Return a spread of inductors, each with the capacitance that puts the notch at this frequency on the
    row's board.
    """
    conditions, (inductors, capacitors) = arm.conditions, arm.slots
    coils, grid = inductors.thinned(_PER_DECADE), capacitors.thinned(2 * _PER_DECADE)
    stop, nominal = np.array(np.abs(conditions.freq_hz - stop_hz).argmin()), np.array(NOMINAL_VARIANT)
    coil_w, grid_w = arm.immittances[0][..., coils], arm.immittances[1][..., grid]
    matrix = arm.matrix([coil_w[:, 0, stop, :, None], grid_w[:, 0, stop, None]], [coils[:, None], grid], nominal, stop)
    # As the capacitor grows, a tank's susceptance and a notch's reactance rise through zero at the resonance.
    rising = (1 / matrix[1 if trap[0].connection == IN_SERIES else 2]).imag
    coil, below = np.nonzero((rising[:, :-1] < 0) & (rising[:, 1:] >= 0))
    coil, first = np.unique(coil, return_index=True)
    below = below[first]
    share = rising[coil, below] / (rising[coil, below] - rising[coil, below + 1])

    def between(values: Array) -> Array:
        return np.asarray((values[..., below] * (1 - share) + values[..., below + 1] * share) * (1 + 2 * _DETUNING))

    variant, condition = np.arange(arm.variant_count)[:, None, None], np.arange(len(conditions))[:, None]
    chain = np.array(arm.matrix([coil_w[..., coil], between(grid_w)], [coils[coil], grid[below]], variant, condition))
    picks = coils[coil]
    parts = inductors.parts[picks]
    parts["joint"] = trap[1].joint
    partners = unspecified(between(capacitors.parts["value"][grid]) / (1 + 2 * _DETUNING))
    factor, starts = inductors.factor[picks] * capacitors.factor.max(), np.array([0, len(picks)])
    options = Options(
        partners, parts, starts, inductors.size[picks], inductors.flaws[picks], factor, np.zeros(len(picks), bool)
    )
    return ChainTable(
        options, chain, np.zeros((2, len(conditions) if conditions.has_power else 0, len(picks))), arm.traces
    )


def scout(plan: Plan, most_parts: int, ranking: Ranking) -> list[Promise]:
    """Tune the ladders of a plan that have a trap, and whose positions take turns in series and in shunt."""
    dc_block = plan.conditions.batch.ports["dc_block"][0]
    if not all(map(len, plan.slots)):
        return []
    shapes = all_shapes(plan)
    parts = plan.networks(first_of(plan, shapes))
    is_trap = parts["joint"] != FIRST
    is_block = is_fitted(parts, IN_SERIES, "capacitor") & bool(dc_block)
    takes_turns = ((np.diff(parts["connection"]) != 0) | is_block[:, 1:] | is_block[:, :-1]).all(axis=1)
    wanted = takes_turns & is_trap.any(axis=1) & (len(plan.slots) + is_trap.sum(axis=1) <= most_parts)
    wanted &= shapes_block_dc(
        plan, parts, [Position(IN_SERIES, at, range(at, at + 1)) for at in range(len(plan.slots))]
    )
    shapes = np.repeat(shapes, np.where(wanted, np.where(is_low_pass(parts, dc_block), LOW_PASS_COPIES, 1), 0), axis=1)
    if not shapes.shape[1] or ranking.cannot_win(plan):
        return []
    return promises_among(
        plan, some(shapes, _MOST_STARTS), min(_STARTS_FOR_EACH_SHAPE * shapes.shape[1], _MOST_STARTS), ranking
    )


def shapes_block_dc(plan: Plan, parts: Networks, positions: Sequence[Position]) -> Mask:
    """Return which scouted shapes block DC as the row asks. At DC a tank is its inductor, and a notch its capacitor."""
    parts = parts.copy()
    parts["kind"][(parts["joint"] != FIRST) & (parts["connection"] != IN_SERIES)] = KINDS.index("capacitor")
    return blocks_dc(positions, list(parts.T), plan.conditions.batch.ports[0])


def promises_among(plan: Plan, shapes: Indices, count: int, ranking: Ranking) -> list[Promise]:
    """Tune these shapes from this many starts, and return the best tuning of each of the best ladders."""
    conditions = plan.conditions
    ranking.spend(count * len(conditions) * len(plan.slots) * WORK_OF_A_START)
    tuned = tune(plan, shapes, count, seed=1, spare_db=_SPARE_DB)
    picks = np.round(tuned.places).astype(int)
    factor = plan.factor(picks)
    gain = plan.headroom(picks, plan.nominal, conditions.trials[:1])[1] * factor
    cost = tuned.cost - to_db(factor)
    promises: dict[Ladder, Promise] = {}
    for at in np.argsort(cost, kind="stable")[:_MOST_RESULTS].tolist():
        shape, values = _as_ladder(plan, tuned.places[:, at])
        promises.setdefault(shape, Promise(shape, values, float(cost[at]), float(gain[at]) * _HOPE))
    return list(promises.values())


def _as_ladder(plan: Plan, places: Floats) -> tuple[Ladder, Floats]:
    """Return one of the tuner's results with each trap as its two slots, and their values."""
    shape, values = list[Slot](), list[float]()
    for options, place in zip(plan.slots, places, strict=True):
        if options.parts["connection"][round(place)] == ABSENT:
            continue
        (slot,) = shape_of(options.parts[[round(place)]])
        value, farad = (
            np.interp(place, np.arange(len(options)), each["value"]) for each in (options.parts, options.own)
        )
        is_trap = slot.joint != FIRST
        shape += [slot._replace(joint=FIRST), slot._replace(kind="capacitor")] if is_trap else [slot]
        values += [value, farad] if is_trap else [value]
    return tuple(shape), np.array(values)
