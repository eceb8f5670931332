"""Rows that are joined end to end through two-ports. With gain in one of those, they are an amplifier.

::

    source --[ row ]--( device )--[ row ]--( device )--[ row ]-- load

A *chain* is one such path, at one band or device corner. Chains that share a network are designed together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tbatch.model.arrays import Floats, Rows
from tbatch.model.termination import Measured, Multiport, Termination, covers

NO_ROW = -1
"""Stands at an end of a chain where no row names the device's port, which then sees its reference impedance."""


class DeviceEnd(NamedTuple):
    """A row's termination, and the port of a device that it holds, perhaps behind a bond wire or a pad."""

    termination: Termination
    port: Measured


class Device(NamedTuple):
    two_port: Multiport
    """Its port 1 faces the source."""
    ends: tuple[DeviceEnd | None, DeviceEnd | None]
    """Its input as the row before it names that, and its output as the row after it does. With no row, it is None."""

    @property
    def named_port(self) -> Measured:
        return next(end.port for end in self.ends if end)


class Chain(NamedTuple):
    rows: tuple[int, ...]
    """The rows from source to load. A device lies between each two."""
    devices: tuple[Device, ...]

    @property
    def named_rows(self) -> list[int]:
        return [row for row in self.rows if row != NO_ROW]

    @property
    def is_amplifier(self) -> bool:
        return any(device.two_port.has_gain for device in self.devices)

    @property
    def files_hz(self) -> Floats:
        """Every frequency that any of its devices' files has, rising."""
        return np.unique(np.concatenate([np.zeros(0), *(device.two_port.freq_hz for device in self.devices)]))

    def covered(self, freq_hz: Floats) -> Floats:
        """Return those of these frequencies that lie within the files of all its devices."""
        is_covered = np.all([covers(device.two_port.freq_hz, freq_hz) for device in self.devices], axis=0)
        return np.asarray(freq_hz[is_covered])


class Assembly(NamedTuple):
    """Chains that share networks, and so are built together. Any other row of those networks is a chain by itself."""

    chains: tuple[Chain, ...]
    networks: tuple[tuple[int, ...], ...]
    """The rows of each network."""

    @property
    def rows(self) -> list[int]:
        return sorted(row for rows in self.networks for row in rows)

    @property
    def is_amplifier(self) -> bool:
        return any(chain.is_amplifier for chain in self.chains)

    def network_of(self, row: int) -> int:
        return next(number for number, rows in enumerate(self.networks) if row in rows)

    def first_row_of(self, row: int) -> int:
        """Return the first of the rows that share this row's network."""
        return self.networks[self.network_of(row)][0]


def assemblies(chains: Sequence[Chain], first_rows: Rows) -> list[Assembly]:
    """Group these chains. ``first_rows`` has, for each row of the spec, the first that shares its network."""
    groups: list[tuple[set[int], list[Chain]]] = []
    for chain in chains:
        firsts, members = {int(first_rows[row]) for row in chain.named_rows}, [chain]
        for other in [each for each in groups if each[0] & firsts]:
            groups.remove(other)
            firsts, members = firsts | other[0], other[1] + members
        groups.append((firsts, members))
    found = []
    for firsts, members in groups:
        networks = tuple(tuple((first_rows == first).nonzero()[0].tolist()) for first in sorted(firsts))
        alone = {row for rows in networks for row in rows} - {row for chain in members for row in chain.rows}
        found.append(Assembly((*members, *(Chain((row,), ()) for row in sorted(alone))), networks))
    return found
