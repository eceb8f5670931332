"""A ladder with the options for each of its slots, between one network's terminations.

A *set* of parts is one index for each slot. Followed back from the load, a set gives two waves at the source, for a
wave of 1 into the load: ``drive``, with 1/gain = |drive|², and ``back``, with Γ = back/drive. A plan that is more than
a plain cascade adds further waves. The squares of them all are the fields of a ``Response``.
"""

import math
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from tbatch.circuit.blocks import ChainMatrix, cascaded, chain_matrix, off_target, through, times
from tbatch.circuit.board import MOST_LISTED_AXES, corner_ends, feed, split_feeds
from tbatch.circuit.figures import Ratings, rate_together
from tbatch.circuit.goal import Goal
from tbatch.model.arrays import Complexes, Floats, Indices, Mask, distinct, squared
from tbatch.model.board import Boards
from tbatch.model.ladder import (
    ACROSS,
    AT_LOAD,
    AT_SOURCE,
    FIRST,
    IN_SERIES,
    IN_SHUNT,
    MOST_SEARCHED_COMPLETELY,
    positions_of,
)
from tbatch.model.part import Networks, blocks_dc, is_fitted, shape_of
from tbatch.model.port import part_specs
from tbatch.model.requirements import Response
from tbatch.solver.ladders.options import (
    NOMINAL_VARIANT,
    ArmTable,
    ChainTable,
    Conditions,
    Run,
    Table,
    Trial,
    table_of,
    tuned_parts,
)
from tbatch.solver.rule import SLACK

_WORK_OF_AN_ARM = 4
"""Counted in sets of plain parts, whose matrices are only looked up."""
_START_SPAN = 2.2

Sets = Indices
"""Many sets of parts: slots by sets."""
Picks = Indices
"""One set of parts: an index among the options of each slot."""


Waves = Sequence[Complexes]


class Plan:
    is_plain = True
    """Whether it is a plain cascade, so that the discs can screen it and its slopes follow from the chain rule."""
    most_searched_completely = MOST_SEARCHED_COMPLETELY
    has_own_terms = False
    most_corners = 1 << MOST_LISTED_AXES
    further_waves: tuple[str, ...] = ()
    """The fields of a Response that its waves give, after the first two."""

    def __init__(self, conditions: Conditions, positions: Sequence[Table], topology: int) -> None:
        self.conditions, self.positions, self.topology = conditions, positions, topology
        self.slots = [options for table in positions for options in table.slots]
        ends = np.cumsum([len(table.slots) for table in positions]).tolist()
        self.slots_of = [slice(end - len(table.slots), end) for table, end in zip(positions, ends, strict=True)]
        """Each position's slots."""
        self.is_tuned = any(options.is_tuned.any() for options in self.slots)
        self.work_of_a_set = 1 + _WORK_OF_AN_ARM * sum(isinstance(table, ArmTable) for table in positions)

        source, load, j_omega, feeds = conditions.source, conditions.load, conditions.j_omega, self._feeds()
        scale = 0.5 / np.sqrt(np.abs(source.real * load.real))
        self._front = np.array(
            cascaded(
                (scale, scale * source, scale, -scale * source.conj()), chain_matrix(feed(feeds, "source"), j_omega)
            )
        )
        self._behind = np.array(through(feed(feeds, "load"), j_omega, load, np.ones(len(load))))
        every = np.arange(len(conditions))[:, None]
        self.chains = [
            np.asarray(self.with_ends(at, table.chain, every)) if isinstance(table, ChainTable) else None
            for at, table in enumerate(positions)
        ]
        """Each one-slot position's chain matrices, with the terminations taken in; None for an arm."""

    @cached_property
    def _shared_axes(self) -> Mask:
        """Whether the copper moves at each slot, and whether the process does: slots by two."""
        return np.array([self.conditions_of(at).shared_axes for at in range(len(self.slots))])

    @cached_property
    def corners(self) -> Indices:
        """Each slot's variant at every corner, slots by corners. All is low in the first, and high in the last."""
        moving, (has_copper, has_process) = (
            np.flatnonzero(self._shared_axes.any(axis=0)),
            self._shared_axes.T[..., None],
        )
        ends = corner_ends(len(self.slots) + len(moving))
        if ends.shape[1] > self.most_corners:
            ends = np.column_stack([ends[:, 0], some(ends[:, 1:-1], self.most_corners - 2), ends[:, -1]])
        copper, process = shared = np.zeros((2, ends.shape[1]), int)
        shared[moving] = ends[len(self.slots) :]
        return np.asarray(
            1 + ends[: len(self.slots)] + 2 * (has_copper * copper + has_process * process * (1 + has_copper))
        )

    def _feeds(self) -> Boards:
        """Return each condition's board, with the feeds that are taken in with the terminations."""
        return split_feeds(self.conditions.batch.ports["board"][self.conditions.row])[1]

    def with_tables(self, positions: Sequence[Table]) -> "Plan":
        """Return a plan of the same wiring, with other options."""
        return Plan(self.conditions, positions, self.topology)

    def conditions_of(self, slot: int) -> Conditions:
        """Return the conditions of the network that a slot belongs to."""
        return self.conditions

    def own_terms(self, matrices: Sequence[ChainMatrix], spare_db: Floats) -> Floats:
        """Return the terms whose squares the tuner is to make least, if ``has_own_terms``, along the first axis."""
        raise NotImplementedError

    def is_reflective(self, sets: Sets, most: float) -> Mask:
        """Return which sets send back more than this share of the power, at the first row's ``freq``."""
        drive, back, *_ = self.waves(sets, self.nominal, self.conditions.carriers[:1])
        return np.asarray(squared(back[0]) > most * squared(drive[0]))

    def start_ohms(self) -> tuple[Floats, Floats]:
        """Return the logarithm of the reactance around which the tuner starts each slot, and how far it scatters."""
        return np.full(len(self.slots), math.log(self.conditions.typical_ohm)), np.full(len(self.slots), _START_SPAN)

    def combined(self, matrices: Sequence[ChainMatrix], variants: Indices, condition: Indices) -> Waves:
        """Return the waves, from each position's matrix.

        Each slot's variants and the conditions broadcast with them.
        """
        waves = matrices[-1]
        for matrix in reversed(matrices[:-1]):
            waves = times(matrix, *waves)
        return list(waves)

    def with_ends(self, at: int, matrix: ChainMatrix, condition: Indices) -> ChainMatrix:
        """Take the terminations into the first and the last position. The last then holds only volts and amperes."""
        if at == 0:
            matrix = cascaded(self._front[:, condition], matrix)
        return times(matrix, *self._behind[:, condition]) if at == len(self.positions) - 1 else matrix

    @property
    def nominal(self) -> Indices:
        return np.full(len(self.slots), NOMINAL_VARIANT)

    @property
    def everything(self) -> list[Indices]:
        return [np.arange(len(options)) for options in self.slots]

    def matrix(self, at: int, sets: Sets, variants: Indices, condition: Indices) -> ChainMatrix:
        """Return one position's matrices, with the terminations taken in, for the picks and variants of its own slots.

        ``condition`` and each slot's variants broadcast, and the sets run along a further, last axis.
        """
        if (chain := self.chains[at]) is not None:
            offset = (variants[0] * chain.shape[2] + condition) * chain.shape[3]
            return chain.reshape(len(chain), -1).take(offset[..., None] + sets[0], axis=1)
        return self.with_ends(at, self._arm_matrix(at, sets, variants, condition), condition[..., None])

    def _arm_matrix(self, at: int, sets: Sets, variants: Indices, condition: Indices) -> ChainMatrix:
        table = self.positions[at]
        assert isinstance(table, ArmTable)
        immittances = [
            own.reshape(len(own), -1).take(
                ((variant * own.shape[2] + condition) * own.shape[3])[..., None] + picks, axis=1
            )
            for own, variant, picks in zip(table.immittances, variants, sets, strict=True)
        ]
        return table.matrix(immittances, list(sets), variants[0][..., None], condition[..., None])

    def waves(self, sets: Sets, variants: Indices, conditions: Indices) -> Waves:
        """Return the waves, conditions by sets. If ``variants`` is slots by corners, corners come between."""
        by_corner = conditions.reshape(-1, *[1] * (variants.ndim - 1))
        matrices = [self.matrix(at, sets[own], variants[own], by_corner) for at, own in enumerate(self.slots_of)]
        return self.combined(matrices, variants[..., None], by_corner[..., None])

    def response(self, waves: Waves, goal: Goal) -> Response:
        """Return a trial's response, from the waves at its conditions."""
        drive, back, *others = waves
        fields = {name: squared(wave) for name, wave in zip(self.further_waves, others, strict=False)}
        if goal.wanted is not None:
            source, wanted = (each.reshape(-1, *[1] * (drive.ndim - 1)) for each in (goal.source, goal.wanted))
            fields["off_target"] = off_target(
                drive * source.conj() + back * source, drive - back, source[0].real, wanted
            )
        return Response(squared(drive), squared(back[:1]), **fields)

    def headrooms(self, sets: Sets, variants: Indices, trials: Sequence[Trial]) -> tuple[list[Floats], Floats]:
        """Return each set's headroom in each check of these trials, and its least gain at a row's ``freq``, if one is
        tried.
        """
        conditions = np.concatenate([trial.conditions for trial in trials])
        waves, start, each = self.waves(sets, variants, conditions), 0, []
        most_loss = np.full(waves[0].shape[1:], 1e-300)
        for trial in trials:
            own = slice(start, start + len(trial.conditions))
            response = self.response([wave[own] for wave in waves], trial.goal)
            each += trial.goal.headrooms(response)
            most_loss = np.maximum(most_loss, response.loss[0]) if trial.is_centre else most_loss
            start += len(trial.conditions)
        return each, 1 / most_loss

    def headroom(self, sets: Sets, variants: Indices, trials: Sequence[Trial]) -> tuple[Floats, Floats]:
        """Return the same with only the least headroom."""
        each, gain = self.headrooms(sets, variants, trials)
        return reduce(np.minimum, each) if each else np.full(gain.shape, np.inf), gain

    @cached_property
    def swings(self) -> Indices:
        """Each slot's variant with one tolerance at a time at its low and then its high end, slots by swings."""
        first = 1 + (2 << self._shared_axes.sum(axis=1))[:, None]
        own = np.kron(np.eye(len(self.slots), dtype=int), [1, 1]) * (first + np.tile([0, 1], len(self.slots)))
        shared = [first + 2 * axis + np.array([2, 3]) for axis in np.flatnonzero(self._shared_axes.any(axis=0))]
        return np.hstack([own, *shared])

    def rated(self, networks: Networks) -> Ratings:
        """Simulate these sets afresh, throughout the band, and return the least of each figure in any row."""
        return rate_together(self.conditions.batch, networks)

    def within_ratings(self, sets: Sets, trial: Trial) -> Mask:
        """Return which sets bear the row's power at this trial's carrier. An arm's parts are left to the judge."""
        carrier = trial.conditions[0]
        (volts, amps), overload = self._behind[:, carrier, None], np.zeros(sets.shape[1])
        for at, table in reversed(list(enumerate(self.positions))):
            picks = sets[self.slots_of[at]]
            if isinstance(table, ChainTable):
                per_volt, per_ampere = table.loading[:, carrier].take(picks[0], axis=1)
                overload = np.maximum(overload, squared(per_volt * volts + per_ampere * amps))
                matrix = table.chain[:, NOMINAL_VARIANT, carrier].take(picks[0], axis=1)
            else:
                matrix = self._arm_matrix(at, picks, self.nominal[self.slots_of[at]], np.array(carrier))
            volts, amps = times(matrix, volts, amps)
        loss = squared(self._front[0, carrier] * volts + self._front[1, carrier] * amps)
        load_amps_squared = (
            self.conditions.batch.ports["power_w"][trial.row] / loss / self.conditions.load[carrier].real
        )
        return np.asarray(~(overload * load_amps_squared * SLACK > 1))

    def factor(self, sets: Sets) -> Floats:
        """Return what the rule multiplies each set's gain by, for the cost of its parts."""
        return np.asarray(math.prod(options.factor[at] for options, at in zip(self.slots, sets, strict=True)))

    def networks(self, sets: Sets) -> Networks:
        return np.stack([options.parts[at] for options, at in zip(self.slots, sets, strict=True)], axis=-1)

    def with_dc_block(self, sets: Sets) -> Mask:
        """Return which sets block DC; all of them, if that is not asked."""
        if not (port := self.conditions.batch.ports[0])["dc_block"]:
            return np.ones(sets.shape[1], bool)
        positions = positions_of(shape_of(self.networks(np.zeros(len(self.slots), int))))
        return blocks_dc(positions, [options.dc_traits[at] for options, at in zip(self.slots, sets, strict=True)], port)


def all_sets(choices: Sequence[Indices], numbers: Indices | None = None) -> Sets:
    """Return every mix of these options for each slot, or only the mixes with these numbers."""
    sizes = [len(each) for each in choices]
    picks = np.unravel_index(np.arange(math.prod(sizes)) if numbers is None else numbers, sizes)
    return np.array([each[at] for each, at in zip(choices, picks, strict=True)])


_SAMPLES_FOR_EACH, _NEIGHBOUR_WORK = 240, 24_000
_WINDOW_OPTIONS = {1: 201, 2: 101, 3: 31, 4: 19, 5: 13, 6: 9, 7: 7}
_NEIGHBOUR_STEPS, _MOVED_SLOTS = 3, 3.0
"""A neighbour has about this many slots moved, each by up to this many options."""


def free_slots(plan: Plan) -> list[int]:
    return [at for at, options in enumerate(plan.slots) if len(options) > 1]


def _window_size(plan: Plan) -> int:
    return _WINDOW_OPTIONS.get(len(free_slots(plan)), 1) if plan.is_plain else 2 * _NEIGHBOUR_STEPS + 1


def all_shapes(plan: Plan) -> Indices:
    """Return every *shape* of a plan, slots by shapes: a run of options for each slot."""
    return all_sets([np.arange(len(options.starts) - 1) for options in plan.slots])


def first_of(plan: Plan, shapes: Indices) -> Sets:
    """Return one set for each shape, to show the kinds of its parts."""
    return np.array([options.starts[runs] for options, runs in zip(plan.slots, shapes, strict=True)])


def is_low_pass(networks: Networks, dc_block: int) -> Mask:
    """Return which networks have only series inductors and shunt capacitors, apart from their DC blocks and traps."""
    parts = networks[:, int(bool(dc_block & AT_SOURCE)) : networks.shape[1] - int(bool(dc_block & AT_LOAD))]
    in_shunt = is_fitted(parts, IN_SHUNT, "capacitor") | is_fitted(parts, ACROSS, "capacitor")
    return np.asarray((is_fitted(parts, IN_SERIES, "inductor") | in_shunt | (parts["joint"] != FIRST)).all(axis=1))


def some(shapes: Indices, most: int) -> Indices:
    """Return at most this many of the shapes: the same sample in every run."""
    return shapes[:, np.sort(np.random.default_rng(0).permutation(shapes.shape[1])[:most])]


def thinned(plan: Plan, choices: Sequence[Indices], most: int) -> list[Indices]:
    """Return fewer of these options, evenly spread and the least lossy, so that there are at most this many sets."""
    fewer, per_decade = list(choices), 48.0
    while math.prod(map(len, fewer)) > most and per_decade > 0.01:
        fewer = [
            each if len(each) == 1 else np.intersect1d(each, options.thinned(per_decade))
            for each, options in zip(choices, plan.slots, strict=True)
        ]
        per_decade *= min((most / max(math.prod(map(len, fewer)), 1)) ** (1 / 3), 0.9)
    return fewer


def windows(plan: Plan, picks: Picks, most: int | None = None) -> list[Indices]:
    """Return the options on either side of each slot's pick."""
    half = (most or _window_size(plan)) // 2
    return [
        np.arange(*np.add(options.within(pick, 0.0, half), (0, 1)))
        for options, pick in zip(plan.slots, picks, strict=True)
    ]


def neighbours(plan: Plan, picks: Picks) -> Sets:
    """Return sets that differ from these picks in a few slots. Without the discs, a whole window is too much to try."""
    random, count = np.random.default_rng(int(picks.sum())), _NEIGHBOUR_WORK // plan.work_of_a_set
    shape, slots = (len(picks), count), len(picks)
    steps = np.ceil(random.triangular(0, 0, _NEIGHBOUR_STEPS, shape)) * random.choice([-1, 1], shape)
    steps *= random.random(shape) < _MOVED_SLOTS / max(len(free_slots(plan)), _MOVED_SLOTS + 1)
    sets = picks[:, None] + np.hstack([np.zeros((slots, 1)), np.eye(slots), -np.eye(slots), steps]).astype(int)
    ends = np.array(
        [options.within(pick, 0.0, _NEIGHBOUR_STEPS) for options, pick in zip(plan.slots, picks, strict=True)]
    )
    sets = sets.clip(ends[:, :1], ends[:, 1:])
    return np.asarray(sets[:, distinct(sets.T)[0]])


def samples_around(plan: Plan, places: Floats) -> Sets:
    """Return sets near each tuned result: every way to round it, and a sample from a little further."""
    random, sets = np.random.default_rng(0), []
    free = free_slots(plan)
    roundings = corner_ends(len(free))
    for at, (options, place) in enumerate(zip(plan.slots, places, strict=True)):
        low, high = (each[:, None] for each in options.within(np.round(place).astype(int), 0.12, 1))
        is_up = roundings[free.index(at)] if at in free else np.zeros(roundings.shape[1])
        rounded = np.where(is_up, np.ceil(place)[:, None], np.floor(place)[:, None])
        sampled = low + np.floor(random.random((len(place), _SAMPLES_FOR_EACH)) * (high - low + 1))
        sets.append(np.hstack([rounded, sampled]).astype(int).ravel())
    return np.array(sets)


def finer_plan(plan: Plan, picks: Picks, span: float, values: Floats | None = None) -> Plan:
    """Return a plan of the picks' shape whose tuned parts lie within a share of these values, or of the picks' own.

    For a line it is that share of an eighth of a wave.
    """
    shape, half, runs = shape_of(plan.networks(picks)), _window_size(plan) // 2, []
    for at, (options, slot, pick, near) in enumerate(zip(plan.slots, shape, picks, windows(plan, picks), strict=True)):
        conditions = plan.conditions_of(at)
        if options.is_tuned[pick]:
            centre = options.parts["value"][pick] if values is None else values[at]
            scale = conditions.half_wave_m / 4 if slot.is_line else centre
            stride = np.fmax(
                scale * span / max(half, 1), part_specs(conditions.batch.ports, slot.usual_kind)["step"][0]
            )
            runs.append(
                [Run(slot, tuned_parts(conditions, slot.usual_kind, centre + stride * np.arange(-half, half + 1)))]
            )
        else:
            runs.append([Run(slot._replace(fixed=0.0), options.own[near], is_fixed=True)])
    tables = zip(plan.slots_of, plan.positions, strict=True)
    return plan.with_tables(
        [table_of(plan.conditions_of(slots.start), runs[slots], traces=table.traces) for slots, table in tables]
    )
