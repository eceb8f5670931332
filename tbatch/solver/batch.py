"""The solver's input: an array of ports, with the measured data and the stock that they refer to."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from os import cpu_count

import numpy as np

from tbatch.model.arrays import Array, distinct, groups
from tbatch.model.sweep import Sweep
from tbatch.model.units import Kind
from tbatch.parts.model import immittance
from tbatch.parts.stock import PART_SPEC, Stock, complete

HARMONICS = tuple(range(2, 10))
TOPOLOGIES = ("T", "Pi", "auto")
T, PI, AUTO = range(3)
POSITIONS: tuple[tuple[Kind, Kind, Kind], ...] = (
    ("inductor", "capacitor", "inductor"),
    ("capacitor", "inductor", "capacitor"),
)
"""The kinds of part, source to load, by topology."""
SLOTS = (("l1", "c1", "l2"), ("c1", "l1", "c2"))
"""The names of the positions, likewise."""
NO_SWEEP = -1

PORT = np.dtype(
    [
        ("freq_hz", "f8"),
        ("z_source", "c16"),
        ("z_load", "c16"),
        ("sweep_source", "i4"),  # index in Batch.sweeps, or NO_SWEEP
        ("sweep_load", "i4"),
        ("rejection_db", "f8", len(HARMONICS)),  # here and below, NaN is not asked
        ("return_loss_db", "f8"),
        ("insertion_loss_db", "f8"),
        ("bandwidth_hz", "f8"),
        ("q0", "f8"),
        ("q0_max", "f8"),
        ("topology", "i8"),
        ("inductor", PART_SPEC),
        ("capacitor", PART_SPEC),
    ]
)

_MOST_THREADS = 4


@dataclass(frozen=True)
class Batch:
    ports: Array
    sweeps: tuple[Sweep, ...] = ()
    stock: Stock = field(default_factory=Stock)

    def __len__(self) -> int:
        return len(self.ports)

    def take(self, which: Array) -> "Batch":
        return replace(self, ports=self.ports[which])

    def changed(self, **fields: Array | float) -> "Batch":
        """A copy with these fields set. A field of PART_SPEC is set for both kinds of part."""
        ports = self.ports.copy()
        for name, value in fields.items():
            for target in (ports,) if name in (PORT.names or ()) else (ports["inductor"], ports["capacitor"]):
                target[name] = value
        return replace(self, ports=ports)

    @property
    def source_of_parts(self) -> Array:
        return np.asarray(self.ports["inductor"]["source"])

    @property
    def band_edges_hz(self) -> Array:
        """Lower and upper, by ports. NaN where there is no band."""
        return np.asarray(self.ports["freq_hz"] + np.array([[-0.5], [0.5]]) * self.ports["bandwidth_hz"])

    @property
    def kinds(self) -> tuple[Kind, Kind, Kind]:
        """For a batch of one topology."""
        return POSITIONS[self.ports["topology"][0]]

    def measured(self, end: str, freq_hz: Array) -> Array:
        """One end's impedance from its Touchstone data, or NaN. Ports run along the last axis."""
        z = np.full(freq_hz.shape, np.nan, complex)
        which = self.ports[f"sweep_{end}"]
        for members in groups(which):
            if which[members[0]] != NO_SWEEP:
                z[..., members] = self.sweeps[which[members[0]]].impedance_at(freq_hz[..., members])
        return z

    def impedance(self, end: str, freq_hz: Array) -> Array:
        """Measured where there is data. Elsewhere R holds, and X is a series inductor or capacitor."""
        z, ratio = self.ports[f"z_{end}"], freq_hz / self.ports["freq_hz"]
        modelled = z.real + 1j * z.imag * np.where(z.imag > 0, ratio, 1 / ratio)
        if not self.sweeps:
            return np.asarray(modelled)
        measured = self.measured(end, freq_hz)
        return np.where(np.isnan(measured), modelled, measured)

    def terminations(self, freq_hz: Array) -> tuple[Array, Array]:
        """Source and load as the ladder's formulas take them: admittances for a Pi."""
        is_pi = self.ports["topology"] == PI
        source, load = self.impedance("source", freq_hz), self.impedance("load", freq_hz)
        return np.where(is_pi, 1 / source, source), np.where(is_pi, 1 / load, load)

    def completed(self, own: Array) -> Array:
        """Networks, ports by positions, with each part's model filled in from its row."""
        networks = own.copy()
        for members in groups(self.ports["topology"]):
            group = self.take(members)
            for position, kind in enumerate(group.kinds):
                networks[members, position] = complete(kind, own[members, position], group.ports[kind])
        return networks

    def elements(self, networks: Array, freq_hz: Array, deviation: Array | None = None) -> list[Array]:
        """The immittance at each position. ``deviation`` has the positions along its first axis."""
        return [
            immittance(networks[..., at], freq_hz, 0.0 if deviation is None else deviation[at], self.stock.curves)
            for at in range(3)
        ]

    def chunks(self, size: Callable[["Batch"], int]) -> Iterator[Array]:
        """Sets of ports whose arrays have one shape: same topology, parts and kinds of spec."""
        ports = self.ports
        has_band = ~np.isnan(ports["bandwidth_hz"])
        is_measured = (ports["sweep_source"] != NO_SWEEP) | (ports["sweep_load"] != NO_SWEEP)
        shape = np.column_stack(
            [ports["topology"], self.source_of_parts, has_band, has_band & is_measured,
             np.isnan(ports["rejection_db"])]
        ).astype(np.int8)  # fmt: skip
        for members in groups(distinct(shape)[1]):
            # Ports of one frequency share their tables of parts.
            by_freq = members[np.argsort(ports["freq_hz"][members], kind="stable")]
            yield from np.array_split(by_freq, -(-len(members) // size(self.take(members[:1]))))

    def map(
        self,
        work: Callable[["Batch", Array], Array],
        dtype: np.dtype[np.generic],
        size: Callable[["Batch"], int] = lambda _: 1024,
        done: Callable[[int, int], None] | None = None,
    ) -> Array:
        """Run ``work(chunk, indices)`` on each chunk, on several cores, and gather one record a port."""
        results = np.zeros(len(self), dtype)
        chunks = list(self.chunks(size))
        pool = ThreadPoolExecutor(min(cpu_count() or 1, _MOST_THREADS))
        try:
            finished = 0
            answers = pool.map(lambda members: work(self.take(members), members), chunks)
            for members, answer in zip(chunks, answers, strict=True):
                results[members] = answer
                finished += len(members)
                if done:
                    done(finished, len(self))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for the queue
        return results
