"""The solver's input: an array of ports, with the terminations and the stock that they refer to."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from os import cpu_count

import numpy as np

from tbatch.model.arrays import Array, distinct, groups
from tbatch.model.ladder import ABSENT, Ladder
from tbatch.model.part import PART, Parts, networks_from, trimmed, widened
from tbatch.model.port import ENDS, PORT, TYPED
from tbatch.model.termination import Termination, extended
from tbatch.model.units import KINDS
from tbatch.parts.stock import Stock, complete
from tbatch.solver.circuit import Circuit

_MOST_THREADS = 4


@dataclass(frozen=True)
class Batch:
    ports: Array
    terminations: tuple[Termination, ...] = ()
    stock: Stock = field(default_factory=Stock)
    width: int = 3
    """The positions in an array of these ports' networks: enough for the longest."""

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

    def sharing(self, end: str) -> Iterator[tuple[Termination, Array]]:
        """Each termination that is more than one typed impedance, with the ports that have it at this end."""
        for members in groups(self.ports[f"termination_{end}"]) if self.terminations else ():
            if (index := self.ports[f"termination_{end}"][members[0]]) != TYPED:
                yield self.terminations[index], members

    def impedance(self, end: str, freq_hz: Array) -> Array:
        """Ports run along the last axis."""
        centre_hz = self.ports["freq_hz"]
        z = extended(self.ports[f"z_{end}"], freq_hz / centre_hz)
        for termination, members in self.sharing(end):
            z[..., members] = termination.at(freq_hz[..., members], centre_hz[members])
        return z

    def ends(self, freq_hz: Array) -> tuple[Array, Array]:
        return self.impedance("source", freq_hz), self.impedance("load", freq_hz)

    def completed(self, own: Array) -> Array:
        """Networks, ports by positions, with each part's model filled in from its row."""
        networks = own.copy()
        for code, kind in enumerate(KINDS):
            port, at = np.nonzero((own["kind"] == code) & (own["connection"] != ABSENT))
            networks[port, at] = complete(kind, own[port, at], self.ports[kind][port])
        return networks

    def fitted(self, shapes: Sequence[Ladder], parts: Sequence[Parts]) -> Array:
        """Each port's network, from the names of its parts."""
        own = widened(np.zeros((len(self), 0), PART), self.width)
        numbers: dict[Ladder, int] = {}
        for members in groups(np.array([numbers.setdefault(shape, len(numbers)) for shape in shapes])):
            shape = shapes[members[0]]
            figures = self.stock.own_figures([part for port in members.tolist() for part in parts[port]])
            own[members, : len(shape)] = networks_from(shape, figures.reshape(len(members), len(shape)))
        return self.completed(own)

    def circuit(self, networks: Array) -> Circuit:
        return Circuit(trimmed(networks), self.stock.curves)

    def chunks(self, size: Callable[["Batch"], int]) -> Iterator[Array]:
        """Sets of ports whose arrays have one shape: same topology, parts and kinds of spec."""
        ports = self.ports
        has_band = ~np.isnan(ports["bandwidth_hz"])
        is_measured = np.zeros(len(self), bool)
        for termination, members in (pair for end in ENDS for pair in self.sharing(end)):
            is_measured[members] |= bool(termination.sweeps)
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
