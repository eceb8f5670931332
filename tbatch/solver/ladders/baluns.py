"""The plan of a ladder with legs, and the scouting for the balun of ``any``.

A scouted balun has, from its pins: perhaps two series parts, perhaps one across the pair, a *core* of two legs, and a
single-ended *tail* of up to four positions. One plan holds them all, since any of its positions may be absent. The few
ladders that promise most are then searched with their real parts.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from tbatch.circuit.blocks import THROUGH_MATRIX, ChainMatrix, cascaded, chain_matrix, reversed_matrix
from tbatch.circuit.board import Traces, feed
from tbatch.circuit.pairs import BalunMatrices, balun_waves, each_conductor
from tbatch.model.arrays import Complexes, Floats, Indices, Mask, from_db
from tbatch.model.board import Boards
from tbatch.model.ladder import (
    ABSENT,
    ACROSS,
    AT_LOAD,
    FIRST,
    IN_SERIES,
    IN_SHUNT,
    N_LEG,
    P_LEG,
    PAIR,
    SINGLE,
    Ladder,
    Slot,
    joined_legs,
    mirror_order,
    positions_of,
    sections_of,
    shape_from_text,
)
from tbatch.model.part import is_fitted
from tbatch.model.requirements import BALANCE
from tbatch.model.units import KINDS, LETTER
from tbatch.solver.ladders.options import ChainTable, Conditions, Table, Trial, common_chain, with_absent
from tbatch.solver.ladders.plan import Plan, Sets, Waves, first_of
from tbatch.solver.ladders.ranking import Ranking
from tbatch.solver.ladders.traps import Promise, promises_among, shapes_block_dc
from tbatch.solver.ladders.tuning import LOW_PASS_COPIES

_WORK_OF_A_BALUN = 6
"""Counted in sets of a plain ladder."""
_SPANS = {SINGLE: 1.3, PAIR: 1.5, P_LEG: 0.6, N_LEG: 0.6}


class BalunPlan(Plan):
    is_plain = False
    further_waves = ("imbalance", "common_loss")
    most_searched_completely = 2

    def __init__(self, conditions: Conditions, positions: Sequence[Table], topology: int, ladder: Ladder) -> None:
        """``ladder`` gives the wiring: each position's side, and its connection unless it is single-ended."""
        self.ladder, self.places = ladder, positions_of(ladder)
        self.faces_load = bool(conditions.batch.pair_ends[0] == AT_LOAD)
        super().__init__(conditions, positions, topology)
        self.work_of_a_set += _WORK_OF_A_BALUN
        self._common = {
            at: common_chain(conditions, table)
            for at, table in enumerate(positions)
            if self.places[at].connection == ACROSS and all(map(len, table.slots))  # or a fixed part cannot be had
        }
        line = feed(super()._feeds(), "load" if self.faces_load else "source")
        self._pair_feed = (
            [np.array(chain_matrix(each, conditions.j_omega)) for each in (line, each_conductor(line))] if line else []
        )

    def _feeds(self) -> Boards:
        feeds = super()._feeds().copy()
        feeds["feed_load_s" if self.faces_load else "feed_source_s"] = 0  # it is part of the balun
        return feeds

    def with_tables(self, positions: Sequence[Table]) -> Plan:
        return BalunPlan(self.conditions, positions, self.topology, self.ladder)

    def with_ends(self, at: int, matrix: ChainMatrix, condition: Indices) -> ChainMatrix:
        return matrix

    @property
    def parallel_ohms(self) -> Floats:
        """The parallel resistance of the pins, and that of the single-ended termination."""
        ends = 1 / (1 / np.array([self.conditions.source[0], self.conditions.load[0]])).real
        return np.asarray(ends[::-1] if self.faces_load else ends)

    def start_ohms(self) -> tuple[Floats, Floats]:
        """In a lattice between the parallel resistances Rp and Rt, all four parts have the reactance √(Rp·Rt)."""
        pins_ohm, single_ohm = self.parallel_ohms
        ohms = {SINGLE: single_ohm, PAIR: pins_ohm}
        centres = [ohms.get(slot.side, math.sqrt(pins_ohm * single_ohm)) / slot.copies**2 for slot in self.ladder]
        return np.log(centres), np.array([_SPANS[slot.side] for slot in self.ladder])

    def combined(self, matrices: Sequence[ChainMatrix], variants: Indices, condition: Indices) -> Waves:
        precision = np.result_type(matrices[0][0], np.complex64)

        def here(array: Complexes) -> Complexes:
            return np.asarray(array[..., condition], precision)

        def from_pins(section: Sequence[ChainMatrix]) -> ChainMatrix:
            matrix = reduce(cascaded, section) if section else THROUGH_MATRIX
            return reversed_matrix(matrix) if self.faces_load else matrix

        def conductor(at: int) -> ChainMatrix:
            if at in self._common:
                return self._common[at][:, variants[self.slots_of[at].start], condition].astype(precision)
            a, b, c, d = matrices[at]
            return a, b * 0.5, c * 2, d

        before, p_leg, n_leg, after = sections_of(self.places)
        pair, single = (after, before) if self.faces_load else (before, after)
        modes = [[matrices[at] for at in pair], [conductor(at) for at in pair]]
        for mode, line in zip(modes, self._pair_feed, strict=False):
            mode.insert(len(mode) if self.faces_load else 0, here(line))
        differential, common, p_matrix, n_matrix = map(
            from_pins, (*modes, *([matrices[at] for at in leg] for leg in (p_leg, n_leg)))
        )
        z_common = here(self.conditions.z_common)
        port = BalunMatrices(differential, common, p_matrix, n_matrix, joined_legs(self.places), z_common).two_port()

        tail = [matrices[at] for at in single]
        cascade = [*tail, reversed_matrix(port.matrix)] if self.faces_load else [port.matrix, *tail]
        drive, back = super().combined([here(self._front), *cascade, here(self._behind)], variants, condition)
        z_pins = here(self.conditions.load if self.faces_load else self.conditions.source)
        imbalance, common_drive = balun_waves(port.skew(z_pins), z_pins, z_common)
        return [drive, back, imbalance] if self.faces_load else [drive, back, imbalance, common_drive * drive]

    def within_ratings(self, sets: Sets, trial: Trial) -> Mask:
        return np.ones(sets.shape[1], bool)  # they are left to the judge


_CORES = {
    "[p? s? | p? s?]": ("CLLC", "CLLC", "-CCL", "-LLC"),
    "[s? | p?]": ("CC", "LL"),
}
"""The kinds in each slot of the legs, as they stand from the pins: the lattice, which gets twice the starts, and two
cores of three parts. The last sort, with one leg open, balances only where the resistances differ widely."""
_LONGEST_TAIL, _STARTS, _DRAWS = 4, 500, 40
_PAIRED_SHARE = 0.1
"""How much less often a shape is tried if it has series parts on the pair."""


def scout_baluns(
    conditions: Conditions, tabulate: Callable[[Slot, Traces], ChainTable], ranking: Ranking, effort: int
) -> list[Promise]:
    """Tune a sample of the baluns that a row allows. ``tabulate`` gives a position's options; in the tail, all that
    the row allows.
    """
    port, promises = conditions.batch.ports[0], []
    faces_load = port["board"]["pair_ends"] == AT_LOAD
    for text, cores in _CORES.items():
        legs = tuple(slot._replace(kind=None) for slot in shape_from_text(text.replace("?", "L")))
        front = (Slot(IN_SERIES, None, side=PAIR), Slot(ACROSS, None, side=PAIR))
        tail = (Slot(IN_SERIES, None),) * int(np.clip(port["max_parts"] - len(cores[-1].strip("-")), 0, _LONGEST_TAIL))
        ladder = (*front, *legs, *tail)
        # Each trace belongs to a position that may be absent, and goes with it.
        traces = [
            Traces(slot.side == SINGLE, slot.side == PAIR or (slot.connection == IN_SHUNT and len(legs) > 2))
            for slot in ladder
        ]
        order = mirror_order(ladder) if faces_load else list(range(len(ladder)))
        tables = [
            with_absent(tabulate(ladder[at], Traces(traces[at].after, traces[at].before) if faces_load else traces[at]))
            for at in order
        ]
        plan = BalunPlan(conditions, tables, int(port["topology"]), tuple(ladder[at] for at in order))
        is_full = all(joined_legs(plan.places))
        if is_full or _may_balance_with_one_leg(plan):
            shapes = _drawn_shapes(plan, np.argsort(order), cores, effort * (_STARTS if is_full else _STARTS // 4))
            promises += promises_among(plan, shapes, shapes.shape[1], ranking) if shapes.size else []
    return promises


def _may_balance_with_one_leg(plan: BalunPlan) -> bool:
    """Such a core's balance is about Rp/Rt - 1, as a power ratio. A tail may lower Rt."""
    asked_db = np.nan_to_num(plan.conditions.batch.ports[BALANCE.column]).max()
    pins_ohm, single_ohm = plan.parallel_ohms
    return bool(4 * pins_ohm / single_ohm > from_db(asked_db))


def _drawn_shapes(plan: BalunPlan, slots: Indices, cores: Sequence[str], count: int) -> Indices:
    """Return shapes that the row allows, slots by shapes: the same in every run. ``slots`` lists them from the pins."""
    port, random, draws = plan.conditions.batch.ports[0], np.random.default_rng(count), _DRAWS * count
    shapes = np.array([random.integers(0, len(options.starts) - 1, draws) for options in plan.slots])
    tail, core = slots[2 + len(cores[0]) :], random.integers(0, len(cores), draws)
    is_made = np.ones(draws, bool)
    for at, letters in zip(slots[2:], zip(*cores, strict=True), strict=False):
        firsts = plan.slots[at].parts[plan.slots[at].starts[:-1]]
        runs = {"-": 0} | {LETTER[KINDS[kind]]: run for run, kind in enumerate(firsts["kind"]) if run}
        shapes[at] = np.array([runs.get(letter, 0) for letter in letters])[core]
        is_made &= np.array([letter in runs for letter in letters])[core]
    lengths = random.integers(0, len(tail) + 1, draws)
    for number, at in enumerate(tail):
        run_count = len(plan.slots[at].starts) - 1
        shapes[at] = np.where(number < lengths, random.integers(1, max(run_count, 2), draws) % run_count, 0)

    parts = plan.networks(first_of(plan, shapes))
    is_there, in_tail = parts["connection"] != ABSENT, parts[:, tail]
    is_block = is_fitted(in_tail, IN_SERIES, "capacitor") & bool(port["dc_block"])
    takes_turns = (np.diff(in_tail["connection"]) != 0) | ~is_there[:, tail[1:]] | is_block[:, 1:] | is_block[:, :-1]
    is_allowed = is_made & takes_turns.all(axis=1) & shapes_block_dc(plan, parts, plan.places)
    is_allowed &= is_there.sum(axis=1) + (parts["joint"] != FIRST).sum(axis=1) <= port["max_parts"]
    # Each length of tail gets the same share, or with nothing to stop, a short one more. Low-pass tails are favoured.
    is_high_pass = (is_fitted(in_tail, IN_SERIES, "capacitor") & ~is_block) | is_fitted(in_tail, IN_SHUNT, "inductor")
    weight = is_allowed * np.where(is_there[:, slots[0]], _PAIRED_SHARE, 1.0)
    if plan.conditions.has_stops:
        weight *= np.where(is_high_pass.any(axis=1), 1, LOW_PASS_COPIES)
    weight /= np.maximum(np.bincount(lengths, weight), 1e-30)[lengths]
    weight *= 1 + lengths if plan.conditions.has_stops else 1 / (1 + lengths)
    return shapes[:, random.choice(draws, count, p=weight / weight.sum())] if weight.any() else shapes[:, :0]
