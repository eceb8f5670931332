"""Searches the parts of all an amplifier's networks at once.

Matching each port in turn to what it sees does not come to rest when K < 1. So the networks' positions make one plan,
whose shapes are tuned together. The most promising are then searched among real parts, as a long ladder is.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import islice, product

import numpy as np

from tbatch.circuit.assemblies import BuiltTogether
from tbatch.circuit.batch import Batch
from tbatch.circuit.blocks import THROUGH_MATRIX, ChainMatrix, cascaded, chain_matrix
from tbatch.circuit.board import feed, split_feeds
from tbatch.circuit.chains import DAMPED, PASSIVE, QUIET, ChainGoal, Level, least_headroom, most_gain
from tbatch.circuit.figures import RATING, Ratings
from tbatch.model.arms import j_omega_of
from tbatch.model.arrays import Floats, Indices, Mask, distinct, to_db
from tbatch.model.chains import NO_ROW, Assembly
from tbatch.model.ladder import ABSENT, IN_SERIES, positions_of
from tbatch.model.part import PART, Networks, blocks_dc, is_kind, no_networks, shape_of, widened
from tbatch.model.port import ENDS
from tbatch.model.requirements import GAIN, INSERTION_LOSS, NOISE_FIGURE, STABILITY, Requirement
from tbatch.solver.ladders.for_yield import YieldRanking
from tbatch.solver.ladders.options import Conditions, Table, Trial
from tbatch.solver.ladders.plan import Plan, Sets, finer_plan, free_slots
from tbatch.solver.ladders.ranking import Leader, Ranking
from tbatch.solver.ladders.search import LadderSearch
from tbatch.solver.ladders.tuning import Tuned, tune, tune_for_corners

_WORK_OF_A_STAGE, _CELLS_AT_ONCE = 12, 30_000
_SCALES_DB = {
    GAIN: 0.15,
    NOISE_FIGURE: 0.04,
    INSERTION_LOSS: 0.1,
    STABILITY: 0.1,
    PASSIVE: 0.15,
    QUIET: 0.1,
    DAMPED: 0.2,
}
"""What the tuner takes to be as bad as falling 1 dB short of a return loss."""
_SHARE_OF_SPARE = {STABILITY: 0.1, QUIET: 0.1}
"""Far from the band a network reflects nearly all, so these two cannot have much to spare there."""
_ROLLETT = Requirement("", "K", "", "", "")
"""Unlike μ, it does not change with lossless parts, so it shows the tuner the way to the loss that is needed."""
_STARTS, _DRAWS, _MOST_PLANS = 240, 30, 4
_SPARE_DB, _FINE_SPAN, _NEARLY = 1.6, 0.02, 0.85
_SHARE_LEFT_OUT = 0.12
_LENGTH_WEIGHTS = np.array([1.0, 2, 8, 10, 6, 4, 3, 2])
"""How often a network of ``any`` is drawn with each number of parts."""
_PROMISES, _PROMISES_WITHOUT_A_SET, _SEEDED_STARTS, _RESULTS = 3, 6, 8, 4


class Stages:
    """An assembly's networks, each with its conditions, and the goals of its chains."""

    def __init__(self, batch: Batch, assembly: Assembly, goals: Sequence[ChainGoal]) -> None:
        self.batch, self.assembly, self.goals = batch, assembly, goals
        freq_hz, ends = (
            np.concatenate([goal.freq_hz for goal in goals]),
            np.cumsum([len(goal.freq_hz) for goal in goals]),
        )
        self.conditions_of = [slice(end - len(goal.freq_hz), end) for goal, end in zip(goals, ends, strict=True)]
        """Each chain's conditions."""
        self.networks, self.feeds = [], []
        for rows in assembly.networks:
            in_chain = [next((rows.index(row) for row in goal.chain.rows if row in rows), 0) for goal in goals]
            row = np.repeat(in_chain, [len(goal.freq_hz) for goal in goals])
            self.networks.append(Conditions(batch.take(np.array(rows)).changed(most_work=np.inf)).at(freq_hz, row))
            inner = split_feeds(batch.ports["board"][np.array(rows)[row]])[1]
            lines = [feed(inner, end) for end in ENDS]
            self.feeds.append([np.array(chain_matrix(line, j_omega_of(freq_hz))) if line else None for line in lines])
        self.most_gains = [
            float(
                np.prod(
                    [most_gain(each.two_port, goal.spec.freq_hz[:1], is_stable=False) for each in goal.chain.devices]
                )
            )
            for goal in goals
        ]
        """What no set can exceed in each chain."""

    def placed(self, by_network: Sequence[Networks]) -> Networks:
        """Return a network for every row of the spec, with these parts in the assembly's."""
        networks, rows = no_networks(len(self.batch), self.batch.width), np.array(self.assembly.rows)
        for own, parts in zip(self.assembly.networks, by_network, strict=True):
            networks[list(own)] = widened(parts, self.batch.width)
        networks[rows] = self.batch.take(rows).shared(networks[rows])
        return networks


class AmplifierPlan(Plan):
    is_plain, has_own_terms, most_searched_completely, most_corners = False, True, 1, 64

    def __init__(
        self, stages: Stages, positions: Sequence[Table], owners: Sequence[int], topologies: Sequence[int]
    ) -> None:
        """``owners`` has the network of each position, and ``topologies`` has an entry for each network."""
        self.stages, self.owners, self.topologies = stages, owners, topologies
        super().__init__(stages.networks[0], positions, 0)
        self.owner_of_slot = np.repeat(owners, [len(table.slots) for table in positions])
        self.work_of_a_set += _WORK_OF_A_STAGE * len(stages.networks)

    def with_tables(self, positions: Sequence[Table]) -> Plan:
        return AmplifierPlan(self.stages, positions, self.owners, self.topologies)

    def with_ends(self, at: int, matrix: ChainMatrix, condition: Indices) -> ChainMatrix:
        return matrix

    def conditions_of(self, slot: int) -> Conditions:
        return self.stages.networks[int(self.owner_of_slot[slot])]

    def start_ohms(self) -> tuple[Floats, Floats]:
        """A resistor that steadies a device is small in series, and large in shunt."""
        ohms = np.log([self.conditions_of(at).typical_ohm for at in range(len(self.slots))])
        lasts = np.array([options.parts[-1] for options in self.slots])
        ohms += is_kind(lasts, "resistor") * np.where(lasts["connection"] == IN_SERIES, -1.7, 1.7)
        return ohms, np.full(len(ohms), 1.8)

    def _by_chain(self, matrices: Sequence[ChainMatrix]) -> Iterator[tuple[ChainGoal, list[ChainMatrix], float]]:
        """Yield each chain's goal with the matrices of its networks, and its most gain."""
        stages, networks = self.stages, []
        axes = (None,) * (np.ndim(matrices[0][0]) - 1)
        for number, feeds in enumerate(stages.feeds):
            first, last = ([] if each is None else [each[:, :, *axes]] for each in feeds)
            own = [
                *first,
                *(matrix for matrix, owner in zip(matrices, self.owners, strict=True) if owner == number),
                *last,
            ]
            networks.append(reduce(cascaded, own) if own else THROUGH_MATRIX)
        for goal, conditions, most in zip(stages.goals, stages.conditions_of, stages.most_gains, strict=True):
            own = [
                THROUGH_MATRIX if row == NO_ROW else networks[stages.assembly.network_of(row)]
                for row in goal.chain.rows
            ]
            ones = np.ones((len(goal.freq_hz), *[1] * len(axes)))
            yield (
                goal,
                [[entry[conditions] if np.ndim(entry) else entry * ones for entry in matrix] for matrix in own],
                most,
            )

    def headrooms(self, sets: Sets, variants: Indices, trials: Sequence[Trial]) -> tuple[list[Floats], Floats]:
        """The gain is the least share that any chain has of its most."""
        every, pieces = np.arange(len(self.conditions)).reshape(-1, *[1] * (variants.ndim - 1)), []
        for some_sets in np.array_split(
            sets, sets.shape[1] * len(every) * variants[0].size // _CELLS_AT_ONCE + 1, axis=1
        ):
            matrices = [self.matrix(at, some_sets[own], variants[own], every) for at, own in enumerate(self.slots_of)]
            gain, headrooms = np.full((*variants.shape[1:], some_sets.shape[1]), np.inf), []
            for goal, networks, most in self._by_chain(matrices):
                levels = goal.levels(networks, only_asked=True)
                headrooms += [least_headroom([each]) for each in levels if not np.isnan(each.limit).all()]
                gain = np.fmin(gain, _gain(levels).min(axis=0) / most)
            pieces.append(np.broadcast_arrays(np.nan_to_num(gain, posinf=0), *headrooms))
        gain, *headrooms = np.concatenate(pieces, axis=-1)
        return headrooms, gain

    def rated(self, networks: Networks) -> Ratings:
        stages, rated = self.stages, np.ones(len(networks), RATING)
        for at, network in enumerate(networks):
            placed = stages.placed(self.by_network(network))
            rated["yield_pct"][at] = min(
                BuiltTogether(stages.batch, stages.assembly, goal, placed).yield_pct() for goal in stages.goals
            )
        rated["meets"] = rated["yield_pct"] >= self.conditions.batch.ports["yield_min_pct"].max()
        return rated

    def own_terms(self, matrices: Sequence[ChainMatrix], spare_db: Floats) -> Floats:
        terms = []
        for goal, networks, most in self._by_chain(matrices):
            levels = goal.levels(networks, only_asked=True)
            gain = _gain(levels)
            terms.append(np.sqrt(np.maximum(to_db(most / gain), 0) / len(gain) + 0.02))
            if goal.limits.get(STABILITY, 0) >= 1:
                levels.append(
                    Level(
                        _ROLLETT,
                        NO_ROW,
                        goal.sweep.freq_hz,
                        np.exp(2 * (goal.rollett_k(networks) - 1).clip(-3, 3)),
                        np.ones(()),
                    )
                )
            for each in (each for each in levels if not np.isnan(each.limit).all()):
                scale_db = _SCALES_DB.get(
                    each.requirement, _SCALES_DB[PASSIVE] if each.requirement is _ROLLETT else 1.0
                )
                terms.append(
                    np.maximum(
                        spare_db * _SHARE_OF_SPARE.get(each.requirement, 1.0)
                        - to_db(each.headroom).clip(-60, 60) / scale_db,
                        0,
                    )
                )
        shape = np.broadcast_shapes(*(each.shape[1:] for each in terms))
        return np.concatenate([np.broadcast_to(each, (len(each), *shape)) for each in terms])

    def is_reflective(self, sets: Sets, most: float) -> Mask:
        return np.zeros(sets.shape[1], bool)

    def with_dc_block(self, sets: Sets) -> Mask:
        blocks = np.ones(sets.shape[1], bool)
        for number, conditions in enumerate(self.stages.networks):
            if (port := conditions.batch.ports[0])["dc_block"]:
                own = np.flatnonzero(self.owner_of_slot == number)
                positions = positions_of(shape_of(np.array([self.slots[at].parts[-1] for at in own], PART)))
                blocks &= blocks_dc(positions, [self.slots[at].dc_traits[sets[at]] for at in own], port)
        return blocks

    def by_network(self, network: Networks) -> list[Networks]:
        """Split one set's parts among the networks."""
        is_there = network["connection"] != ABSENT
        return [network[is_there & (self.owner_of_slot == number)] for number in range(len(self.stages.networks))]


def _gain(levels: Sequence[Level]) -> Floats:
    return next(each.level for each in levels if each.requirement is GAIN)


class AmplifierSearch(LadderSearch):
    def __init__(self, stages: Stages, most: int, effort: float = 1.0) -> None:
        """It keeps ``most`` leaders, since the judge knows limits that the search does not."""
        sort = YieldRanking if stages.networks[0].has_swings else Ranking
        super().__init__(sort(stages.networks[0], is_strict=False, most=most), {})
        self.stages, self.effort = stages, effort

    def find(self) -> list[Leader]:
        """Return the best sets, from the best down. If there is none, ``near`` has the nearest."""
        plans = list(islice(self._plans(), _MOST_PLANS))
        for effort in (self.effort, 3 * self.effort):
            promises = [each for plan in plans for each in self._scout(plan, effort / len(plans))]
            for number, (_, plan, shape, values) in enumerate(sorted(promises, key=lambda each: each[0])):
                if number >= (_PROMISES if self.ranking.leaders else _PROMISES_WITHOUT_A_SET):
                    break
                self._search_shape(plan, shape, values)
            self._climb_near()
            if self.ranking.leaders or not self.near or self.near.merit < _NEARLY:
                break
        self._zoom()
        return self.ranking.leaders

    def _plans(self) -> Iterator[AmplifierPlan]:
        """Yield a plan for each mix of the ladders that the networks state. Those of ``any`` are all in one."""
        choices = []
        for conditions in self.stages.networks:
            search, stated = LadderSearch(Ranking(conditions, is_strict=False), {}), conditions.batch.stated_ladders(0)
            choices.append(
                [(topology, search.tables_of(ladder, may_be_empty=True)) for topology, ladder in stated.items()]
                or [(int(conditions.batch.ports["topology"][0]), search.open_tables())]
            )
        for mix in product(*choices):
            owners = [number for number, (_, tables) in enumerate(mix) for _ in tables]
            positions = [table for _, tables in mix for table in tables]
            if positions and all(len(options) for table in positions for options in table.slots):
                yield AmplifierPlan(self.stages, positions, owners, [topology for topology, _ in mix])

    def _scout(self, plan: AmplifierPlan, effort: float) -> Iterator[tuple[float, Plan, Indices, Floats]]:
        """Tune a sample of a plan's shapes. Yield each with its cost, its plan without the absent, and its values."""
        if not free_slots(plan):
            self._explore(plan, np.zeros(len(plan.slots), int))
            return
        count = int(effort * _STARTS * len(self.stages.networks))
        if not (shapes := self._drawn_shapes(plan, count)).size:
            return
        tuned = tune(plan, shapes, count, seed=count, spare_db=_SPARE_DB)
        picks = np.round(tuned.places).astype(int)
        runs = np.array([options.run_of[at] for options, at in zip(plan.slots, picks, strict=True)])
        cost = tuned.cost - to_db(plan.factor(picks))
        order = np.argsort(cost, kind="stable")
        for at in order[np.sort(distinct(runs.T[order])[0])][:_PROMISES_WITHOUT_A_SET].tolist():
            is_there = plan.networks(picks[:, at])["connection"] != ABSENT
            kept = [number for number, slots in enumerate(plan.slots_of) if is_there[slots.start]]
            if kept:
                own = AmplifierPlan(
                    self.stages,
                    [plan.positions[each] for each in kept],
                    [plan.owners[each] for each in kept],
                    plan.topologies,
                )
                yield float(cost[at]), own, runs[is_there, at], tuned.values[is_there, at]

    def _search_shape(self, plan: Plan, shape: Indices, values: Floats) -> None:
        tuned = tune(plan, shape[:, None], _SEEDED_STARTS, seed=1, near=values)
        self._try_near(plan, tuned)
        if self.ranking.leaders and not self.ranking.holds_at_corners:
            self._try_near(plan, tune_for_corners(plan, tuned))

    def _try_near(self, plan: Plan, tuned: Tuned) -> None:
        for at in range(min(tuned.places.shape[1], _RESULTS)):
            picks = np.round(tuned.places[:, at]).astype(int)
            if plan.is_tuned:
                self._explore(finer_plan(plan, picks, _FINE_SPAN, tuned.values[:, at]))
            else:
                self._explore(plan, picks)
        self._climb(plan)

    def _drawn_shapes(self, plan: AmplifierPlan, count: int) -> Indices:
        """Return shapes that the rows allow, slots by shapes: the same in every run. Each network is drawn alone."""
        random, shapes = np.random.default_rng(count), np.zeros((len(plan.slots), count), int)
        for number, conditions in enumerate(self.stages.networks):
            if not (own := np.flatnonzero(plan.owner_of_slot == number)).size:
                continue
            run_counts = np.array([len(plan.slots[at].starts) - 1 for at in own])[:, None]
            may_lack = np.array([not plan.slots[at].parts["value"][0] for at in own])[:, None] & (run_counts > 1)
            drawn = random.integers(may_lack.astype(int), run_counts, (len(own), _DRAWS * count))
            if conditions.batch.stated_ladders(0):
                drawn[may_lack & (random.random(drawn.shape) < _SHARE_LEFT_OUT)] = 0
                is_allowed = np.ones(drawn.shape[1], bool)
            else:
                lengths = random.choice(
                    len(own) + 1,
                    drawn.shape[1],
                    p=_LENGTH_WEIGHTS[: len(own) + 1] / _LENGTH_WEIGHTS[: len(own) + 1].sum(),
                )
                drawn[np.arange(len(own))[:, None] >= lengths] = 0
                is_allowed = ((drawn[1:] != drawn[:-1]) | (drawn[1:] == 0)).all(
                    axis=0
                )  # two like neighbours are nearly one
            if (port := conditions.batch.ports[0])["dc_block"]:
                firsts = [
                    plan.slots[at].parts[plan.slots[at].starts[runs]] for at, runs in zip(own, drawn, strict=True)
                ]
                positions = positions_of(shape_of(np.array([plan.slots[at].parts[-1] for at in own], PART)))
                is_allowed &= blocks_dc(positions, firsts, port)
            if not is_allowed.any():
                return shapes[:, :0]
            shapes[own] = np.resize(drawn[:, is_allowed].T, (count, len(own))).T
        return shapes
