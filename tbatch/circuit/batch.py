"""Many ports as one array, with the terminations, the ladders and the stock that their records refer to."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from tbatch.circuit.blocks import seen_from_source
from tbatch.circuit.board import COMMON_MODE, Circuit, CommonMode, feed, split_feeds
from tbatch.circuit.drawn import Mounts, mounts_table
from tbatch.model.arms import j_omega_of
from tbatch.model.arrays import Array, Complexes, Floats, Indices, Mask, Rows, distinct, groups, taken
from tbatch.model.board import has_layout
from tbatch.model.ladder import (
    ABSENT,
    ANY,
    AT_SOURCE,
    EITHER_OF,
    HIGH_AUTO,
    TOPOLOGIES,
    TWO_PARTS,
    Ladder,
    free_count,
    has_legs,
    named_ladder,
)
from tbatch.model.layout import Layout
from tbatch.model.part import (
    Networks,
    PartRecords,
    Parts,
    is_kind,
    networks_from,
    no_networks,
    shape_of,
    shapes_of,
    widened,
    wiring_traits,
    wirings,
)
from tbatch.model.port import ALONE, ENDS, TYPED, PartSpecs, Ports, part_specs
from tbatch.model.requirements import REQUIREMENTS, Requirement, StopBand, asked_by, is_asked
from tbatch.model.termination import Termination, extended
from tbatch.model.units import KINDS, LC_KINDS, Kind
from tbatch.model.workers import Runner, on_threads
from tbatch.parts.packages import NO_PACKAGE
from tbatch.parts.sources import CELLS, complete, is_on_chip
from tbatch.parts.stock import Stock

_NAMED_LENGTHS = np.array(
    [
        [
            max(len(named_ladder(each, dc_block)) for each in EITHER_OF.get(topology, (topology,)))
            for dc_block in range(4)
        ]
        for topology in range(TWO_PARTS)
    ]
)
"""The slots of a T or a Pi with its DC blocks, by topology and by ``dc_block``."""


def sized(own: PartRecords, part_spec: PartSpecs) -> PartRecords:
    """Give the parts that have no size of their own the one that is asked."""
    own = own.copy()
    own["package"] = np.where(own["package"] == NO_PACKAGE, part_spec["package"][0], own["package"])
    return own


@dataclass(frozen=True)
class Batch:
    """A *chunk* is a batch whose ports are so alike that their arrays have one shape: see ``chunks``."""

    ports: Ports
    terminations: tuple[Termination, ...] = ()
    stock: Stock = field(default_factory=Stock)
    ladders: tuple[Ladder, ...] = ()
    """The ladders that rows typed, numbered on from TOPOLOGIES."""
    width: int = 3
    """The slots in an array of these ports' networks: enough for the longest."""
    stop_bands: tuple[tuple[StopBand, ...], ...] = ((),)
    """The lists of stop bands that rows gave, after the empty one."""
    layouts: tuple[Layout | None, ...] = (None,)
    """The layouts that rows name, after None."""

    def __len__(self) -> int:
        return len(self.ports)

    def take(self, which: Rows | Mask) -> "Batch":
        return replace(self, ports=taken(self.ports, which))

    @property
    def asked(self) -> list[Requirement]:
        """The requirements that a chunk's ports ask."""
        return [*asked_by(self.ports[:1]), *self.stop_bands[self.ports["stop_bands"][0]]]

    def row(self, index: int) -> "Batch":
        return self.take(np.array([index]))

    def changed(self, **fields: Array | float) -> "Batch":
        """Return a copy with these fields set.

        A name is sought in PORT, then PART_SPEC (for every kind), then BOARD.
        """
        ports = taken(self.ports, np.arange(len(self)))
        owners = [ports], [ports[kind] for kind in LC_KINDS], [ports["board"]]
        for name, value in fields.items():
            for target in next(each for each in owners if name in (each[0].dtype.names or ())):
                target[name] = value
        return replace(self, ports=ports)

    @property
    def source_of_parts(self) -> Indices:
        """Each port's index in SOURCES."""
        return np.asarray(self.ports["inductor"]["source"])

    @property
    def is_on_chip(self) -> Mask:
        return is_on_chip(self.source_of_parts)

    @property
    def has_ideal(self) -> Mask:
        """Which ports name a T or a Pi, and so have an ideal design by Chung's equations."""
        return np.asarray(self.ports["topology"] < TWO_PARTS)

    @property
    def has_band(self) -> Mask:
        return np.asarray(~np.isnan(self.ports["bandwidth_hz"]))

    @property
    def is_bare(self) -> Mask:
        """Which ports are single-ended and have their network to themselves, with no board and no DC block."""
        ports = self.ports
        has_board = has_layout(ports["board"]) | (ports["board"]["loss_np"] > 0)
        return np.asarray((ports["network"] == ALONE) & (ports["dc_block"] == 0) & ~has_board & (self.pair_ends == 0))

    @property
    def pair_ends(self) -> Indices:
        """Each port's balanced ends: AT_SOURCE, AT_LOAD, both or none."""
        return np.asarray(self.ports["board"]["pair_ends"])

    @property
    def first_rows(self) -> Rows:
        """For each port, the first of the rows that share its network."""
        network = self.ports["network"]
        _, first, inverse = np.unique(network, return_index=True, return_inverse=True)
        return np.where(network == ALONE, np.arange(len(self)), first[inverse])

    def whole_networks(self, holds: Mask) -> Mask:
        """Return which ports belong to a network for all of whose rows ``holds`` is true."""
        first_rows = self.first_rows
        return np.asarray(~np.isin(first_rows, first_rows[~holds]))

    def without_layout(self) -> "Batch":
        return self.changed(via_h=0, pad_f=0, trace_s=0, layout=0)

    def stated_ladders(self, port: int) -> dict[int, Ladder]:
        """Return the ladders that a port may have, by topology. ``L`` and ``any`` state none."""
        topology, dc_block = int(self.ports["topology"][port]), int(self.ports["dc_block"][port])
        if topology >= len(TOPOLOGIES):
            return {topology: self.ladders[topology - len(TOPOLOGIES)]}
        named = () if topology in (TWO_PARTS, ANY) else EITHER_OF.get(topology, (topology,))
        return {each: named_ladder(each, dc_block, is_pair=bool(self.pair_ends[port])) for each in named}

    @property
    def free_counts(self) -> Indices:
        """The most slots that the search may fill, for each port."""
        topology = self.ports["topology"]
        typed = np.array([0] * len(TOPOLOGIES) + [free_count(ladder) for ladder in self.ladders])
        named = _NAMED_LENGTHS[np.minimum(topology, HIGH_AUTO), self.ports["dc_block"]]
        counts = np.select([self.has_ideal, topology <= ANY], [named, self.ports["max_parts"]], typed[topology])
        return np.asarray(counts)

    def with_ladders(self, ladders: Sequence[Ladder]) -> "Batch":
        """Return a copy in which each port has its own one of these ladders."""
        numbers = {ladder: number for number, ladder in enumerate(dict.fromkeys(ladders), len(TOPOLOGIES))}
        topology = np.array([numbers[ladder] for ladder in ladders], int)
        return replace(self.changed(topology=topology, fitted=0), ladders=tuple(numbers))

    @property
    def band_edges_hz(self) -> Floats:
        """The lower and the upper edge, by ports. They are NaN where there is no band."""
        return np.asarray(self.ports["freq_hz"] + np.array([[-0.5], [0.5]]) * self.ports["bandwidth_hz"])

    def sharing(self, end: str) -> Iterator[tuple[Termination, Rows]]:
        """Yield each termination that is more than one typed impedance, with the ports that have it at this end."""
        if not self.terminations:
            return
        for members in groups(self.ports[f"termination_{end}"]):
            if (index := self.ports[f"termination_{end}"][members[0]]) != TYPED:
                yield self.terminations[index], members

    def impedance(self, end: str, freq_hz: Floats) -> Complexes:
        """Return the source's or the load's impedance in ohms. Ports run along the last axis of ``freq_hz``."""
        centre_hz = self.ports["freq_hz"]
        z = extended(self.ports[f"z_{end}"], freq_hz / centre_hz)
        for termination, members in self.sharing(end):
            z[..., members] = termination.at(freq_hz[..., members], centre_hz[members])
        return z

    def ends(self, freq_hz: Floats, *, past_lossy_feeds: bool = False) -> tuple[Complexes, Complexes]:
        """Return the source and the load as the ladder sees them, through their feeds.

        With ``past_lossy_feeds``, they are the terminations of ``Circuit.blocks``, which holds any lossy feed itself.
        """
        ends, board = [], split_feeds(self.ports["board"])[0] if past_lossy_feeds else self.ports["board"]
        for end in ENDS:
            z, line = self.impedance(end, freq_hz), feed(board, end)
            ends.append(seen_from_source(line, j_omega_of(freq_hz), z) if line else z)
        return ends[0], ends[1]

    def completed(self, own: Networks) -> Networks:
        """Fill in each part's model from its row. The networks are ports by slots."""
        networks = np.where(own["connection"] == ABSENT, no_networks(1, 1), own)
        for kind in KINDS[: own["kind"].max(initial=0) + 1]:
            port, at = np.nonzero(is_kind(own, kind) & (own["connection"] != ABSENT))
            networks[port, at] = complete(kind, own[port, at], taken(part_specs(self.ports, kind), port))
        return networks

    def fitted(self, shapes: Sequence[Ladder], parts: Sequence[Parts]) -> Networks:
        """Return each port's network, from its shape and the names of its parts."""
        own = no_networks(len(self), self.width)
        numbers: dict[tuple[Ladder, bool], int] = {}
        sorts = list(zip(shapes, (self.source_of_parts == CELLS).tolist(), strict=True))
        for members in groups(np.array([numbers.setdefault(sort, len(numbers)) for sort in sorts])):
            shape, as_cells = sorts[members[0]]
            ids = [part for port in members.tolist() for part in parts[port]]
            figures = self.stock.own_figures(ids, as_cells=as_cells)
            own[members, : len(shape)] = networks_from(shape, figures.reshape(len(members), len(shape)))
        return self.completed(own)

    def given(self, ladder: Ladder) -> Networks:
        """Return one port's network for a ladder whose values are all fixed; no network if a part cannot be had."""
        specs = [self.slot_specs(slot.usual_kind, at) for at, slot in enumerate(ladder)]
        own = [sized(self.stock.fixed_part(slot, spec), spec) for slot, spec in zip(ladder, specs, strict=True)]
        if not all(map(len, own)):
            return no_networks(0, self.width)
        return self.completed(widened(networks_from(ladder, np.concatenate(own))[None], max(self.width, len(ladder))))

    def refitted(self, networks: Networks) -> Networks:
        """Return the same parts, each in the model of its port here."""
        return self.fitted(shapes_of(networks), self.stock.identify(networks))

    def shared(self, networks: Networks) -> Networks:
        """Give every row of a network the parts of its first row, each in its own model."""
        networks, first_rows = networks.copy(), self.first_rows
        if (rest := np.flatnonzero(first_rows != np.arange(len(self)))).size:
            networks[rest] = self.take(rest).refitted(networks[first_rows[rest]])
        return networks

    def circuit(self, networks: Networks) -> Circuit:
        """Put these networks, one for each port and all wired alike, on the ports' boards."""
        assert not wirings(networks).any(), "chunks(size, networks) sorts networks by their wiring"
        ladder = shape_of(networks[0])
        common = self.common_mode() if has_legs(ladder) else None
        return Circuit(
            ladder,
            networks[:, : len(ladder)],
            self.ports["board"],
            self.stock.curves,
            common,
            self.mounts(range(len(ladder))),
        )

    def layout_of(self, port: int) -> Layout | None:
        return self.layouts[int(self.ports["board"]["layout"][port])]

    def mounts(self, slots: range) -> Mounts | None:
        """Return the copper around these slots, ports by slots; None unless the ports have layouts."""
        numbers = self.ports["board"]["layout"]
        if not (numbers.any() and slots):
            return None
        used, inverse = np.unique(numbers, return_inverse=True)
        return mounts_table([self.layouts[number] for number in used])[inverse, slots.start : slots.stop]

    def slot_specs(self, kind: Kind, slot: int) -> PartSpecs:
        """Return what each port asks of one kind of part in this slot. On a layout, it has its footprint's size."""
        specs, mounts = part_specs(self.ports, kind), self.mounts(range(slot, slot + 1))
        code = NO_PACKAGE if mounts is None else mounts["package"][0, 0]
        if code != NO_PACKAGE:
            specs = specs.copy()
            specs["package"], specs["more_packages"] = code, 0
        return specs

    def common_mode(self) -> CommonMode:
        """Return the common mode of each port's balanced end. Unless the row gives it, it is a quarter of the
        differential impedance, as if each pin had half of that to ground.
        """
        ports, own = self.ports, np.zeros(len(self), COMMON_MODE)
        choices = [~np.isnan(ports["z_common"]), self.pair_ends == AT_SOURCE]
        for name in ("z", "termination"):
            own[name] = np.select(choices, [ports[f"{name}_common"], ports[f"{name}_source"]], ports[f"{name}_load"])
        own["freq_hz"], own["share"] = ports["freq_hz"], np.where(choices[0], 1, 0.25)
        return CommonMode(own, self.terminations)

    def common_ohm_at_pins(self, freq_hz: Floats) -> Complexes:
        """Return the common-mode impedance of each port's balanced end as it was given, with no feed."""
        return self.common_mode().at(freq_hz, self.changed(feed_source_s=0, feed_load_s=0).ports["board"])

    def chunks(self, size: Callable[["Batch"], int], networks: Networks | None = None) -> list[Rows]:
        """Sort the ports into chunks: of one topology and source of parts, that ask the same requirements.

        With ``networks``, a chunk's are also wired alike. ``size`` gives the most ports of a chunk, from one of them.
        """
        ports = self.ports
        is_measured = np.zeros((len(self), len(ENDS)), bool)
        for at, end in enumerate(ENDS):
            for termination, members in self.sharing(end):
                is_measured[members, at] = bool(termination.sweeps)
        traits = [
            np.minimum(ports["topology"], len(TOPOLOGIES)),
            ports["dc_block"],
            self.pair_ends,
            ports["board"]["layout"] > 0,
            self.source_of_parts,
            self.has_band,
            self.has_band[:, None] & is_measured,
            is_asked(ports, REQUIREMENTS),
            *([] if networks is None else [wiring_traits(networks)]),
        ]
        stop_bands = np.ascontiguousarray(ports["stop_bands"])[:, None].view(np.int8)
        chunks = []
        for members in groups(distinct(np.column_stack([np.column_stack(traits).astype(np.int8), stop_bands]))[1]):
            # Ports of one frequency share their tables of parts.
            by_freq = members[np.argsort(ports["freq_hz"][members], kind="stable")]
            chunks += np.array_split(by_freq, math.ceil(len(members) / size(self.take(members[:1]))))
        return chunks

    def map(
        self,
        work: Callable[["Batch", Rows], Array],
        dtype: np.dtype[np.generic],
        chunks: Sequence[Rows],
        done: Callable[[int, int], None] | None = None,
        *,
        runner: Runner[Array] = on_threads,
    ) -> Array:
        """Run ``work(chunk, rows)`` on each chunk, and gather its results: one record a port."""
        results, finished = np.zeros(len(self), dtype), 0

        def job(members: Rows) -> Array:
            return work(self.take(members), members)

        for members, own in zip(chunks, runner([partial(job, each) for each in chunks]), strict=True):
            results[members], finished = own, finished + len(members)
            if done:
                done(finished, len(self))
        return results
