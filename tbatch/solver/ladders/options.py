"""What may stand in each slot of one network, worked out once for every frequency and tolerance that the search tries.

A *condition* is one frequency of one of the network's rows, with the terminations there. A *variant* is one build of a
single slot. Variant 0 is nominal. In variant 1 + n the part is at the top of its tolerance if n is odd, and n // 2
numbers the corners of the tolerances that all positions share: the copper and the process. With a ``yield_min``, six
*swings* follow: the part alone at each of its ends, then the copper alone, and then the process.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tbatch.circuit.batch import Batch, sized
from tbatch.circuit.blocks import THROUGH_MATRIX, ChainMatrix, Part, chain_matrix, part_currents
from tbatch.circuit.board import Builds, Circuit, Copper, Traces, nominal_build, on_board, with_traces
from tbatch.circuit.drawn import Mounts
from tbatch.circuit.goal import Check, Goal, added_carriers_hz, sampled_points
from tbatch.circuit.limits import overloads, ratings, stress_at
from tbatch.circuit.pairs import each_conductor
from tbatch.model.arms import j_omega_of
from tbatch.model.arrays import Complexes, Floats, Indices, Mask, Rows, from_db, joined
from tbatch.model.board import half_wave_m, has_layout
from tbatch.model.ladder import FIRST, Slot, positions_of
from tbatch.model.part import PartRecords, copies, is_kind, networks_from, no_networks, shape_of, spread, unspecified
from tbatch.model.port import PartSpecs, part_specs
from tbatch.model.units import LC_KINDS, LINE_KINDS, Kind
from tbatch.parts.model import immittance
from tbatch.parts.sources import CATALOG, complete, is_tuned, snapped, value_range
from tbatch.solver.rule import cost_db

NOMINAL_VARIANT = 0
_TYPED_CARRIERS, _MEASURED_CARRIERS, _CARRIERS_WITH_HARMONICS = 3, 11, 3
"""How many of a band's carriers the search tries. A set that leads is then simulated at all of them."""
_GRID_POINTS, _GRID_SPAN = 150, 100
"""Tuned parts are first tried on a grid of reactances that reaches this many times beyond the terminations."""
_CHOKE_RATIO = 30.0
"""A choke needs no more than this many times a termination's resistance, and a DC block no less than its share."""
_LINE_POINTS, _SIZE_OF_A_HALF_WAVE = 180, 14.0
"""A line's size runs evenly with its length. A half wave spans as much as six decades of a part's value."""
_DC_TRAITS = np.dtype([("connection", "i1"), ("kind", "i1"), ("value", "f4")])


class Trial(NamedTuple):
    """One carrier of one row, with all that is asked of it."""

    row: int
    goal: Goal
    conditions: Indices
    """The numbers of the goal's frequencies. The first is the carrier."""
    is_centre: bool
    """Whether the carrier is the row's ``freq``."""


class Conditions:
    """All the conditions of one network.

    Each array has one entry for each, and the first is the first row's ``freq``.
    """

    def __init__(self, batch: Batch) -> None:
        self.batch, trials, count = batch, [], 0
        # The board's leakage caps every set alike, so it is left to the judge.
        for row in range(len(batch)):
            for at, goal in enumerate(_goals(batch.row(row).changed(leakage_db=np.inf))):
                trials.append(Trial(row, goal, count + np.arange(len(goal.freq_hz)), at == 0))
                count += len(goal.freq_hz)
        self.row = np.concatenate([np.full(len(each.conditions), each.row) for each in trials])
        self.is_centre = np.concatenate([np.full(len(each.conditions), each.is_centre) for each in trials])
        self.freq_hz, self.source, self.load = (
            np.concatenate([getattr(each.goal, name)[:, 0] for each in trials])
            for name in ("freq_hz", "source", "load")
        )
        self.trials = sorted(trials, key=lambda each: not each.is_centre)
        """The centres come first, since a set that fails early costs little."""
        self.carriers = np.array([each.conditions[0] for each in self.trials])
        self.most_reflection = np.concatenate([each.goal.most_reflection for each in self.trials])
        self.most_loss = np.concatenate([each.goal.most_loss for each in self.trials])
        """This and ``most_reflection`` have one entry for each trial."""
        self.has_stops = bool(self.stops_hz.size)
        self.j_omega = j_omega_of(self.freq_hz)
        self.half_wave_m = half_wave_m(batch.ports["freq_hz"].min(), batch.ports["board"]["er_eff"][0])
        board = batch.ports["board"]
        self.shared_axes = np.array([(has_layout(board) & (board["tolerance"] > 0)).any(), board["spread_c"].any()])
        """Whether the copper moves, and whether the process does."""
        self.has_swings = bool((batch.ports["yield_min_pct"] > 0).any())
        self.has_power = not np.isnan(batch.ports["power_w"]).all()

    def __len__(self) -> int:
        return len(self.row)

    def at(self, freq_hz: Floats, row: Rows) -> "Conditions":
        """Return other conditions for the same network, whose trials are someone else's to judge."""
        other, rows = Conditions(self.batch), self.batch.take(row)
        other.row, other.freq_hz, other.j_omega = row, freq_hz, j_omega_of(freq_hz)
        other.source, other.load = rows.ends(rows.ports["freq_hz"], past_lossy_feeds=True)
        other.is_centre, other.carriers = np.ones(len(row), bool), np.arange(len(row))
        other.trials, other.has_power, other.has_stops = other.trials[:1], False, True
        return other

    def mounts(self, slots: range) -> Mounts | None:
        """Return a layout's copper around these slots: conditions, by one for the parts, by slots."""
        mounts = self.batch.mounts(slots)
        return None if mounts is None else mounts[self.row, None]

    @cached_property
    def z_common(self) -> Complexes:
        """The common-mode impedance of a balun's pins."""
        rows = self.batch.take(self.row)
        return rows.common_mode().at(self.freq_hz, rows.ports["board"])

    @cached_property
    def stops_hz(self) -> Floats:
        """The middle of each range of frequencies that must be stopped."""
        goals = [each.goal for each in self.trials if each.is_centre]
        return np.unique(
            [goal.freq_hz[each.points].mean() for goal in goals for each in goal.checks if _is_out_of_band(each)]
        )

    @cached_property
    def key(self) -> bytes:
        """What is equal for networks whose parts have the same tables."""
        ports = self.batch.ports
        arrays = [self.row, self.freq_hz, np.isnan(ports["power_w"]), ports["part_penalty_db"], ports["board"]]
        arrays += [np.array(self.has_swings), *(ports[kind] for kind in LC_KINDS)]
        # The grids of tuned parts, and the largest choke or DC block, follow the terminations.
        slots = (slot for ladder in self.batch.stated_ladders(0).values() for slot in ladder)
        if any(is_tuned(ports[kind])[0] for kind in LC_KINDS) or not all(slot.may_be_left_out for slot in slots):
            arrays += [self.source, self.load, self.most_reflection]
        return b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)

    @property
    def typical_ohm(self) -> float:
        """The geometric mean of the terminations at each row's ``freq``."""
        centres = self.carriers[: len(self.batch)]
        return float(np.exp(np.log(np.abs([self.source[centres], self.load[centres]])).mean()))


def _is_out_of_band(check: Check) -> bool:
    return check.points.start > 0 and not check.requirement.looks_from_load


def _goals(row: Batch) -> Iterator[Goal]:
    """Yield a goal for each carrier of one row that the search tries."""
    points, added = sampled_points(row), added_carriers_hz(row)
    in_band = [each for each in row.asked if each.frequencies(points) is None or each.looks_from_load]
    sampled = points.carriers_hz[: len(points.carriers_hz) - len(added)]
    count = _MEASURED_CARRIERS if len(sampled) > _MEASURED_CARRIERS else _TYPED_CARRIERS
    for at, carrier_hz in enumerate(sampled[:count]):
        yield Goal.of(
            row, row.asked if at < _CARRIERS_WITH_HARMONICS else in_band, points._replace(carriers_hz=carrier_hz[None])
        )
    for carrier_hz in added:
        yield Goal.of(row, row.asked, points._replace(carriers_hz=carrier_hz[None]))


class Run(NamedTuple):
    """Parts of one connection and kind, before the row's models and limits are applied."""

    slot: Slot
    """It has a kind."""
    own: PartRecords
    is_fixed: bool = False
    """Whether the row's limits on values pass these parts by."""


@dataclass
class Options:
    """The parts that may stand in one slot: one run after another, each rising in size."""

    own: PartRecords
    """As they were offered."""
    parts: PartRecords
    """In the first row's model."""
    starts: Indices
    """Where each run begins, and where the last one ends."""
    size: Floats
    """The logarithm of a part's reactance, susceptance or resistance at the first row's ``freq``."""
    flaws: Floats
    """Each part's loss and tolerance, as shares, added."""
    factor: Floats
    """What the rule multiplies the gain by for having this part."""
    is_tuned: Mask
    """Which parts stand for any value near their own."""

    def __post_init__(self) -> None:
        self.run_of = np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))
        self.key = self.size + 1000 * self.run_of
        """Runs lie far apart, so that this one sorted array serves them all."""
        self.dc_traits = self.parts[list(_DC_TRAITS.names or ())].astype(_DC_TRAITS)
        self.count = (self.parts["value"] > 0) * copies(self.parts)
        """How many parts each option puts on the board."""
        self._thinned: dict[float, Indices] = {}

    def __len__(self) -> int:
        return len(self.parts)

    @classmethod
    def joined(cls, runs: Sequence["Options"]) -> "Options":
        arrays = {
            name: joined([getattr(each, name) for each in runs])
            for name in ("own", "parts", "size", "flaws", "factor", "is_tuned")
        }
        lengths = [length for each in runs for length in np.diff(each.starts)]
        return cls(starts=np.unique(np.cumsum([0, *lengths])), **arrays)

    def within(self, index: Indices, span: float, least: int) -> tuple[Indices, Indices]:
        """Return the first and the last part within a share of each of these, and at least a few to each side."""
        low = np.minimum(self.key.searchsorted(self.key[index] - span), index - least)
        high = np.maximum(self.key.searchsorted(self.key[index] + span, "right") - 1, index + least)
        run = self.run_of[index]
        return np.maximum(low, self.starts[run]), np.minimum(high, self.starts[run + 1] - 1)

    def thinned(self, per_decade: float) -> Indices:
        """Return the least lossy and tightest part in each step of size."""
        if per_decade not in self._thinned:
            steps = np.round(self.key * per_decade / math.log(10))
            order = np.lexsort((self.flaws, steps))
            self._thinned[per_decade] = order[np.flatnonzero(np.diff(steps[order], prepend=-np.inf))]
        return self._thinned[per_decade]


def runs_for(conditions: Conditions, slot: Slot, may_be_empty: bool, number: int = 0) -> list[Run]:
    """Return what a slot may hold.

    If it may be left out, that is its first run. ``number`` is its place on a layout.
    """
    batch, usual = conditions.batch, slot._replace(kind=slot.usual_kind)
    if slot.fixed is not None:
        part_spec = batch.slot_specs(slot.usual_kind, number)[:1]
        return [Run(usual, sized(batch.stock.fixed_part(slot, part_spec), part_spec), is_fixed=True)]
    empty = [Run(usual, unspecified(np.zeros(1)))] if may_be_empty and slot.may_be_left_out else []
    offered = {kind: _offered(conditions, kind, batch.slot_specs(kind, number)) for kind in slot.kinds}
    if not slot.may_be_left_out and batch.source_of_parts[0] < CATALOG:
        offered = {kind: _without_giants(conditions, kind, own) for kind, own in offered.items()}
    return empty + [Run(slot._replace(kind=kind), own) for kind, own in offered.items()]


def _without_giants(conditions: Conditions, kind: Kind, own: PartRecords) -> PartRecords:
    """Drop the chokes and DC blocks that are larger than any requirement could notice.

    Ideal parts only get better with size, so the rule would choose 1 mH where no real coil of that size works.
    """
    if kind not in LC_KINDS:
        return own
    ends = np.concatenate([conditions.source[conditions.carriers], conditions.load[conditions.carriers]])
    omega = 2 * np.pi * conditions.batch.ports["freq_hz"].min()
    ratio = max(_CHOKE_RATIO, 2 / math.sqrt(conditions.most_reflection.min()))
    parallel_ohm, series_ohm = 1 / (1 / ends).real, ends.real
    most = ratio * parallel_ohm.max() / omega if kind == "inductor" else ratio / (series_ohm.min() * omega)
    return np.asarray(own[own["value"] <= max(most, own["value"].min(initial=np.inf))])


def _has_any_value(batch: Batch, kind: Kind) -> bool:
    return kind != "resistor" and bool(is_tuned(part_specs(batch.ports[:1], kind))[0])


def _offered(conditions: Conditions, kind: Kind, part_spec: PartSpecs) -> PartRecords:
    if not _has_any_value(conditions.batch, kind):
        own = conditions.batch.stock.offered(kind, part_spec[:1])[1:]
        return sized(own, part_spec) if conditions.batch.ports["board"]["layout"][0] else np.asarray(own)
    if kind in LINE_KINDS:
        return tuned_parts(conditions, kind, np.linspace(0, conditions.half_wave_m, _LINE_POINTS + 1))
    ends = np.concatenate([conditions.source, conditions.load])[np.tile(conditions.is_centre, 2)]
    ends = ends[ends.real > 0]
    ohms = np.array([ends.real.min() / _GRID_SPAN, (np.abs(ends) ** 2 / ends.real).max() * _GRID_SPAN])
    omega = 2 * np.pi * np.array([part_spec["freq_hz"].max(), part_spec["freq_hz"].min()])
    low, high = np.clip((ohms if kind == "inductor" else 1 / ohms[::-1]) / omega, *value_range(kind, part_spec[0]))
    return tuned_parts(conditions, kind, np.geomspace(max(low, 1e-20), high, _GRID_POINTS))


def tuned_parts(conditions: Conditions, kind: Kind, values: Floats) -> PartRecords:
    """Return parts of these values, put on the row's grid. No line is longer than half a wave."""
    on_grid = np.unique(snapped(values, part_specs(conditions.batch.ports[:1], kind)["step"][0]))
    return unspecified(on_grid[(on_grid > 0) & (on_grid <= (conditions.half_wave_m if kind in LINE_KINDS else np.inf))])


def _sorted_run(conditions: Conditions, run: Run, number: int) -> tuple[Options, Circuit]:
    """Return those of a run's parts that every row allows, and the same as circuits: conditions by parts."""
    batch, kind = conditions.batch, run.slot.usual_kind
    part_spec = part_specs(batch.ports, kind)[:, None]
    parts = networks_from((run.slot,), complete(kind, run.own, part_spec)[..., None])[..., 0]
    value = parts["value"][0]
    if run.slot.is_line:
        size, lossiness = np.where(value > 0, _SIZE_OF_A_HALF_WAVE * value / conditions.half_wave_m, -1), 0.0
    else:
        w = immittance(parts[0], part_spec["freq_hz"][0], 0.0, batch.stock.curves)
        size = np.log(np.maximum(value if kind == "resistor" else np.abs(w.imag), 1e-20))
        lossiness = w.real / np.maximum(np.abs(w), 1e-20)
    flaws = lossiness + spread(parts[0]) / np.maximum(value, 1e-30)
    allowed = np.flatnonzero(run.is_fixed | batch.stock.allows(kind, parts, part_spec).all(axis=0))
    order = allowed[np.argsort(size[allowed], kind="stable")]
    parts = parts[:, order]
    is_any = (value[order] > 0) & (run.slot.fixed is None and _has_any_value(batch, kind))
    factor, starts = from_db(-cost_db(batch, kind, parts[0])), np.array([0, len(order)])
    by_condition, board = (
        parts if len(batch) == 1 else parts[conditions.row],
        batch.ports["board"][conditions.row, None],
    )
    circuit = Circuit(
        (run.slot._replace(joint=FIRST),),
        by_condition[..., None],
        board,
        batch.stock.curves,
        mounts=conditions.mounts(range(number, number + 1)),
    )
    return Options(run.own[order], parts[0], starts, size[order], flaws[order], factor, is_any), circuit


def _variants(conditions: Conditions, circuit: Circuit) -> Builds:
    """Return a one-slot circuit's variants, with two more axes for the conditions and the parts."""
    builds = nominal_build(1).joined_with(circuit.corners)
    if conditions.has_swings:
        swings = np.kron(np.eye(3), [-1, 1])
        builds = builds.joined_with(Builds(swings[:1], swings[1], swings[2]))
    return Builds(*(each[..., None, None] for each in builds))


def common_chain(conditions: Conditions, table: "Table") -> ChainMatrix:
    """Return one conductor's matrix in common mode, for a position across a pair: by variants, by conditions.

    Only its pads and traces count there, so any of its options will do.
    """
    network = np.array([options.parts[-1] for options in table.slots])
    board = conditions.batch.ports["board"][conditions.row, None]
    circuit = Circuit(
        shape_of(network),
        network[None, None],
        board,
        conditions.batch.stock.curves,
        mounts=conditions.mounts(range(table.traces.slot, table.traces.slot + len(network))),
    )
    variants = _variants(conditions, replace(circuit, ladder=circuit.ladder[:1]))
    variants = variants._replace(slots=variants.slots.repeat(len(network), axis=0))
    (blocks,) = circuit.positions(conditions.freq_hz[:, None], variants, [table.traces])
    entries = chain_matrix(each_conductor(blocks), conditions.j_omega[:, None])
    return np.array(
        [np.broadcast_to(each, (table.variant_count, len(conditions), 1))[..., 0] for each in entries], complex
    )


class ChainTable(NamedTuple):
    """A position of one slot, with each option's chain matrix worked out beforehand."""

    options: Options
    chain: ChainMatrix
    """The position with its pads, via and trace: A, B, C and D, by variants, by conditions, by parts."""
    loading: Complexes
    """The part's current over the most that it bears: for a volt and for an ampere at the position's load end.

    Each of the two is conditions by parts. It is empty if no row gives a power.
    """
    traces: Traces

    @property
    def slots(self) -> list[Options]:
        return [self.options]

    @property
    def variant_count(self) -> int:
        return int(self.chain.shape[1])

    @classmethod
    def joined(cls, tables: Sequence["ChainTable"]) -> "ChainTable":
        chain, loading = (np.concatenate([each[field] for each in tables], axis=-1) for field in (1, 2))
        return cls(Options.joined([each.options for each in tables]), chain, loading, tables[0].traces)

    @classmethod
    def of_run(cls, conditions: Conditions, run: Run, *, traces: Traces) -> "ChainTable":
        (options, circuit), freq_hz = _sorted_run(conditions, run, traces.slot), conditions.freq_hz[:, None]
        variants, j_omega = _variants(conditions, circuit), conditions.j_omega[:, None]
        chain = np.empty((4, len(variants.copper), len(conditions), len(options)), complex)
        (blocks,) = circuit.positions(freq_hz, variants, [traces])
        chain[0], chain[1], chain[2], chain[3] = chain_matrix(blocks, j_omega)
        loading = np.zeros((2, len(conditions) if conditions.has_power else 0, len(options)), complex)
        if conditions.has_power and isinstance(part := circuit.parts(freq_hz)[0], Part):
            (blocks,) = circuit.positions(freq_hz, traces=[traces])
            stress, most = (
                stress_at(np.ones(1), part.z(j_omega)),
                ratings(conditions.batch.stock, circuit.networks[..., 0]),
            )
            per_ampere = np.sqrt(overloads(stress, most).max(axis=0))
            loading[:] = [per_ampere * part_currents(blocks, j_omega, *each)[0] for each in ((1, 0), (0, 1))]
        return cls(options, chain, loading, traces)


class ArmTable:
    """A position of several slots. Their mixes are too many to list, so its chain matrices are worked out as needed."""

    def __init__(self, conditions: Conditions, runs: Sequence[Sequence[Run]], *, traces: Traces) -> None:
        self.conditions, self.traces = conditions, traces
        (self.position,) = positions_of(tuple(own[0].slot for own in runs))
        self.slots: list[Options] = []
        self.immittances: list[Complexes] = []
        """For each slot: its W and its admittance to ground at each end, by variants, by conditions, by parts."""
        freq_hz = conditions.freq_hz[:, None]
        for own in runs:
            sorted_runs = [_sorted_run(conditions, run, traces.slot) for run in own]
            self.slots.append(Options.joined([options for options, _ in sorted_runs]))
            self.immittances.append(
                np.concatenate([_immittances(conditions, circuit) for _, circuit in sorted_runs], axis=-1)
            )
        self.has_cells = any(each[1:].any() for each in self.immittances)
        if not self.has_cells:
            self.immittances = [each[:1] for each in self.immittances]
        variants = _variants(conditions, sorted_runs[0][1])
        self.variant_count = len(variants.copper)
        shape = self.variant_count, len(conditions), 1
        self._copper = [
            None if each is None else np.broadcast_to(each, shape)[..., 0]
            for each in sorted_runs[0][1].copper(freq_hz, variants)[:-1]
        ]
        self._mounts = conditions.mounts(range(traces.slot, traces.slot + len(runs)))

    def matrix(
        self, immittances: Sequence[Complexes], picks: Sequence[Indices], variant: Indices, condition: Indices
    ) -> ChainMatrix:
        """Return the position's chain matrices, with these immittances of parts like these picks.

        The copper is that of ``variant`` at ``condition``. All the arrays broadcast.
        """
        parts = []
        for at, (options, own, pick) in enumerate(zip(self.slots, immittances, picks, strict=True)):
            traits = options.dc_traits[pick]
            to_ground = (own[1], own[2]) if self.has_cells else None
            parts.append(Part(at, own[0], is_kind(traits, "capacitor"), traits["value"] > 0, to_ground))
        mounts = None if self._mounts is None else self._mounts[condition, 0]
        copper = Copper._make([*(None if each is None else each[variant, condition] for each in self._copper), mounts])
        blocks = with_traces(self.position, on_board(self.position, parts, copper), copper, self.traces)
        entries = chain_matrix(blocks, self.conditions.j_omega[condition])
        return np.broadcast_arrays(*entries, parts[0].w)[:4]


def _immittances(conditions: Conditions, circuit: Circuit) -> Complexes:
    variants, freq_hz = _variants(conditions, circuit), conditions.freq_hz[:, None]
    (part,) = circuit.parts(freq_hz, variants)
    assert isinstance(part, Part)
    table = np.zeros((3, len(variants.copper), len(freq_hz), circuit.networks.shape[1]), complex)
    table[0], (table[1], table[2]) = part.w, part.to_ground or (0, 0)
    return table


Table = ChainTable | ArmTable


def table_of(conditions: Conditions, runs: Sequence[Sequence[Run]], *, traces: Traces) -> Table:
    """Tabulate one position, from the runs of each of its slots."""
    if len(runs) > 1:
        return ArmTable(conditions, runs, traces=traces)
    return ChainTable.joined([ChainTable.of_run(conditions, run, traces=traces) for run in runs[0]])


def with_absent(table: Table) -> ChainTable:
    """Return a position's options after one that stands for no position at all."""
    assert isinstance(table, ChainTable)
    nothing, one = no_networks(1, 1)[0], np.ones(1)
    options = Options(nothing, nothing, np.arange(2), 0 * one, 0 * one, one, np.zeros(1, bool))
    chain = np.broadcast_to(np.array(THROUGH_MATRIX, complex)[:, None, None, None], (*table.chain.shape[:3], 1))
    return ChainTable.joined([ChainTable(options, chain, np.zeros((*table.loading.shape[:2], 1)), table.traces), table])
