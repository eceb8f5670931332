"""The blocks of a balanced pair, and the balun that joins a pair to a single-ended line.

A symmetric section carries two modes that do not mix. In the *differential* mode, V = Vp - Vn and I = (Ip - In)/2, and
the section is one more two-port. In the *common* mode nothing flows across the pair, and each conductor is on its own.

::

    P o--[ pair ]--[ P leg ]--+
             |                +--o  single-ended
    N o--[      ]--[ N leg ]--+

A balun's legs mix the modes. Once its pins' common mode ends in ``z_common``, it too is a two-port.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tbatch.circuit.blocks import (
    Block,
    ChainMatrix,
    Shunt,
    chain_matrix,
    never_zero,
    part_currents,
    reversed_matrix,
    through,
    times,
)
from tbatch.model.arrays import Complexes, squared
from tbatch.model.requirements import Response


@dataclass(frozen=True)
class Pair(Block):
    """The same blocks on each conductor of a pair."""

    blocks: tuple[Block, ...]

    def back(self, volts: Complexes, amps: Complexes, j_omega: Complexes) -> tuple[Complexes, Complexes]:
        half, amps = through(self.blocks, j_omega, volts / 2, amps)
        return 2 * half, amps

    def currents(self, volts: Complexes, amps: Complexes, j_omega: Complexes) -> Iterator[tuple[int, Complexes]]:
        yield from part_currents(self.blocks, j_omega, volts / 2, amps).items()


class Across(Shunt):
    """An arm between the two conductors of a pair."""


def paired(blocks: Sequence[Block]) -> list[Block]:
    return [Pair(tuple(blocks))] if blocks else []


def each_conductor(blocks: Sequence[Block]) -> list[Block]:
    """Return what one conductor of a symmetric section holds, which is all that the common mode sees."""
    return [own for block in blocks if isinstance(block, Pair) for own in block.blocks]


def turned(blocks: Sequence[Block]) -> tuple[Block, ...]:
    """Return the same cascade from its other end. Every block but a pair looks the same from both."""
    return tuple(Pair(turned(block.blocks)) if isinstance(block, Pair) else block for block in reversed(blocks))


class BalunMatrices(NamedTuple):
    """The chain matrices of a balun's sections, each from the pins toward the join."""

    differential: ChainMatrix
    conductor: ChainMatrix
    """One conductor of the symmetric section, in common mode."""
    p_leg: ChainMatrix
    n_leg: ChainMatrix
    is_joined: tuple[bool, ...]
    """Whether P's leg, and N's, reaches the join."""
    z_common: Complexes

    def leg_ends(self, volts: Any, amps: Any, loop: Any) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
        """Return the volts and amperes at the far end of each leg, from those at the join and one more unknown.

        That ``loop`` is a current that goes round both legs, or else the voltage at the end of the open leg.
        """
        if all(self.is_joined):
            return (volts, amps + loop), (volts, -loop)
        return ((volts, amps), (loop, 0)) if self.is_joined[0] else ((loop, 0), (volts, amps))

    def two_port(self) -> "BalunPort":
        """Let the loop take the size at which nothing drives the common mode, and return what is left."""
        a, b, c, d = self.conductor
        per_volt, per_ampere = a / 2 + self.z_common * c, b / 2 + self.z_common * d

        def at_pins(join: tuple[int, int, int]) -> tuple[Complexes, Complexes, Complexes]:
            """Return the differential volts and amperes, and the common-mode EMF that they call for."""
            p_end, n_end = self.leg_ends(*join)
            (vp, ip), (vn, i_n) = _column(self.p_leg, *p_end), _column(self.n_leg, *n_end)
            return *times(self.differential, vp - vn, (ip - i_n) * 0.5), per_volt * (vp + vn) + per_ampere * (ip + i_n)

        (a, c, emf_of_a_volt), (b, d, emf_of_an_ampere), (volts, amps, emf) = map(at_pins, _UNITS)
        per_emf = 1 / never_zero(emf)  # two equal legs pass nothing
        volts, amps = volts * per_emf, amps * per_emf
        matrix = (
            a - volts * emf_of_a_volt, b - volts * emf_of_an_ampere,
            c - amps * emf_of_a_volt, d - amps * emf_of_an_ampere,
        )  # fmt: skip
        return BalunPort(matrix, volts, amps, (-emf_of_a_volt * per_emf, -emf_of_an_ampere * per_emf))


_UNITS = ((1, 0, 0), (0, 1, 0), (0, 0, 1))


def _column(matrix: ChainMatrix, volts: int, amps: int) -> tuple[Any, Any]:
    """Return ``times(matrix, volts, amps)`` where at most one of the two is not 0, and that is 1 or -1."""
    if volts:
        return matrix[0], matrix[2]
    return (0, 0) if not amps else (matrix[1], matrix[3]) if amps > 0 else (-matrix[1], -matrix[3])


class BalunPort(NamedTuple):
    """A balun as a two-port, from its pins to its join."""

    matrix: ChainMatrix
    stray_volts: Complexes
    stray_amps: Complexes
    """These two are differential, at the pins, for one volt of common-mode EMF and nothing at the join."""
    loop: tuple[Complexes, Complexes]
    """The loop for a volt at the join, and for an ampere."""

    def skew(self, z_pins: Complexes) -> Complexes:
        """Return the differential EMF at the pins that does at the join what one volt of common-mode EMF does."""
        return never_zero(self.stray_volts + z_pins * self.stray_amps)


def balun_waves(skew: Complexes, z_pins: Complexes, z_common: Complexes) -> tuple[Complexes, Complexes]:
    """Return (Vp + Vn)/(Vp - Vn) at the pins, and a wave whose square is the common mode's loss over the
    differential one's. Both follow from the skew, the first by reciprocity.
    """
    return skew * (2 * z_common / z_pins), np.sqrt(np.abs(z_pins.real) / z_common.real) / skew


@dataclass(frozen=True)
class Balun(Block):
    """All that lies between a pair's pins and the join. Each cascade is listed from the pins."""

    pair: tuple[Block, ...]
    legs: tuple[tuple[Block, ...], tuple[Block, ...]]
    is_joined: tuple[bool, ...]
    z_common: Complexes
    j_omega: Complexes
    faces_load: bool
    """Whether the pins are at its load end."""

    @cached_property
    def _matrices(self) -> BalunMatrices:
        differential, conductor, p_leg, n_leg = (
            chain_matrix(each, self.j_omega) for each in (self.pair, each_conductor(self.pair), *self.legs)
        )
        return BalunMatrices(differential, conductor, p_leg, n_leg, self.is_joined, self.z_common)

    @cached_property
    def _port(self) -> BalunPort:
        return self._matrices.two_port()

    def back(self, volts: Complexes, amps: Complexes, j_omega: Complexes) -> tuple[Complexes, Complexes]:
        return times(reversed_matrix(self._port.matrix) if self.faces_load else self._port.matrix, volts, amps)

    def completed(self, response: Response, source: Complexes, load: Complexes) -> Response:
        z_pins = load if self.faces_load else source
        imbalance, common = map(squared, balun_waves(self._port.skew(z_pins), z_pins, self.z_common))
        return response._replace(imbalance=imbalance, common_loss=None if self.faces_load else common * response.loss)

    def currents(self, volts: Complexes, amps: Complexes, j_omega: Complexes) -> Iterator[tuple[int, Complexes]]:
        """Yield each slot's current. For two equal parts on the pair, it is the larger of the two."""
        if self.faces_load:
            volts, inward = self.back(volts, amps, j_omega)
            amps = -inward
        ends = self._matrices.leg_ends(volts, amps, self._port.loop[0] * volts + self._port.loop[1] * amps)
        for leg, end in zip(self.legs, ends, strict=True):
            yield from part_currents(leg, j_omega, *end).items()
        (vp, ip), (vn, i_n) = (through(leg, j_omega, *end) for leg, end in zip(self.legs, ends, strict=True))
        common = part_currents(each_conductor(self.pair), j_omega, (vp + vn) / 2, (ip + i_n) / 2)
        for slot, own in part_currents(self.pair, j_omega, vp - vn, (ip - i_n) / 2).items():
            yield slot, np.maximum(np.abs(own + common.get(slot, 0)), np.abs(own - common.get(slot, 0)))
