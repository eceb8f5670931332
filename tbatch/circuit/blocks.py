"""A circuit is a cascade of two-port blocks, listed from the source to the load.

::

    source o--[Series]--+--[ Line ]--+-- ... --o load
                     [Shunt]      [Shunt]

One ampere is followed back from the load, and the volts and amperes that arrive at the source give every figure.
All values are arrays that broadcast with ``j_omega``, the frequency times 2πj, so one cascade stands for many
networks, builds and frequencies at once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tbatch.model.arms import Arm, Par, Ser
from tbatch.model.arrays import Complexes, Floats, Mask, squared
from tbatch.model.requirements import Response
from tbatch.model.termination import SYSTEM_OHM, reflection
from tbatch.model.units import Kind

ChainMatrix = Any
"""A, B, C and D along the first axis of an array, or as a tuple of four arrays."""
THROUGH_MATRIX = (1, 0, 0, 1)
_TINY = 1e-9


class Block:
    """A reciprocal two-port."""

    def back(self, volts: Complexes, amps: Complexes, j_omega: Complexes) -> tuple[Complexes, Complexes]:
        """Return the volts and amperes at the source end, from those at the load end."""
        raise NotImplementedError

    def currents(self, volts: Complexes, amps: Complexes, j_omega: Complexes) -> Iterator[tuple[int, Complexes]]:
        """Yield the slot number and the current of each part in this block, from the volts and amperes at
        its load end.
        """
        yield from ()

    def completed(self, response: Response, source: Complexes, load: Complexes) -> Response:
        """Return the whole cascade's response, with the figures that only this block knows."""
        return response


@dataclass(frozen=True)
class Series(Block):
    arm: Arm

    def back(self, volts: Complexes, amps: Complexes, j_omega: Complexes) -> tuple[Complexes, Complexes]:
        return volts + amps * self.arm.z(j_omega), amps

    def currents(self, volts: Complexes, amps: Complexes, j_omega: Complexes) -> Iterator[tuple[int, Complexes]]:
        return self.arm.currents(amps, j_omega)


@dataclass(frozen=True)
class Shunt(Block):
    arm: Arm

    def back(self, volts: Complexes, amps: Complexes, j_omega: Complexes) -> tuple[Complexes, Complexes]:
        return volts, amps + volts * self.arm.y(j_omega)

    def currents(self, volts: Complexes, amps: Complexes, j_omega: Complexes) -> Iterator[tuple[int, Complexes]]:
        return self.arm.currents(volts * self.arm.y(j_omega), j_omega)


@dataclass(frozen=True)
class Line(Block):
    """A transmission line. A negative delay takes line away."""

    name: str
    delay_s: Floats
    z_ohm: Floats
    loss_np: Floats | None = None
    """In nepers for each second of delay at 1 GHz. It grows as √f. None is lossless."""

    def nepers(self, j_omega: Complexes) -> Floats:
        return np.asarray(
            (0 if self.loss_np is None else self.loss_np) * self.delay_s * np.sqrt(j_omega.imag / 2e9 / np.pi)
        )

    def back(self, volts: Complexes, amps: Complexes, j_omega: Complexes) -> tuple[Complexes, Complexes]:
        angle = j_omega.imag * self.delay_s
        if self.loss_np is None:
            along, across = np.cos(angle), 1j * np.sin(angle)
        else:
            along, across = np.cosh(self.nepers(j_omega) + 1j * angle), np.sinh(self.nepers(j_omega) + 1j * angle)
        return volts * along + amps * (across * self.z_ohm), amps * along + volts * (across / self.z_ohm)


@dataclass(frozen=True)
class SlotLine:
    """What stands in a slot that is a line or a stub. Where it is left out it has no length."""

    slot: int
    kind: Kind
    line: Line
    is_fitted: Mask


@dataclass(frozen=True)
class Part(Arm):
    """What stands in one slot. Where it is left out it has no impedance and no admittance: a link, or an open."""

    slot: int
    w: Complexes
    """The admittance where ``is_capacitor``, and elsewhere the impedance."""
    is_capacitor: Mask
    is_fitted: Mask
    to_ground: tuple[Complexes, Complexes] | None = None
    """The admittance to ground at each end of an on-chip cell."""

    def z(self, j_omega: Complexes) -> Complexes:
        return self._inverted(self.is_fitted & self.is_capacitor)

    def y(self, j_omega: Complexes) -> Complexes:
        return self._inverted(self.is_fitted & ~self.is_capacitor)

    def currents(self, amps: Complexes, j_omega: Complexes) -> Iterator[tuple[int, Complexes]]:
        yield self.slot, amps

    def _inverted(self, where: Mask) -> Complexes:
        # At the end of its tolerance, the smallest part may have no value at all.
        return np.where(where, 1 / never_zero(self.w), self.w) if where.any() else self.w


class PartsInSeries(Ser):
    """Slots in series. One that is left out is a link, and with none fitted the arm is left out as a whole."""

    def y(self, j_omega: Complexes) -> Complexes:
        return _inverse_or_zero(self.z(j_omega))


class PartsInParallel(Par):
    """Slots in parallel. One that is left out is open, and with none fitted the arm is left out as a whole."""

    def z(self, j_omega: Complexes) -> Complexes:
        return _inverse_or_zero(self.y(j_omega))

    def currents(self, amps: Complexes, j_omega: Complexes) -> Iterator[tuple[int, Complexes]]:
        volts = amps * self.z(j_omega)
        through_link = amps * (volts == 0)  # with nothing fitted, the first slot takes the link
        for number, arm in enumerate(self.arms):
            yield from arm.currents(volts * arm.y(j_omega) + (0 if number else through_link), j_omega)


def never_zero(divisor: Complexes) -> Complexes:
    """Return the values with a tiny one in place of each zero, so that they can be divided by."""
    return np.where(divisor == 0, _TINY, divisor)


def _inverse_or_zero(w: Complexes) -> Complexes:
    return np.asarray((w != 0) / np.where(w == 0, 1, w))


@dataclass(frozen=True)
class Branch(Arm):
    """A cascade whose far end is grounded or open, seen as an arm from its near end. With nothing fitted it is open."""

    blocks: tuple[Block, ...]
    is_fitted: Mask
    is_grounded: bool = True

    @property
    def _far_end(self) -> tuple[int, int]:
        return (0, 1) if self.is_grounded else (1, 0)

    def y(self, j_omega: Complexes) -> Complexes:
        volts, amps = through(self.blocks, j_omega, *self._far_end)
        return np.asarray(self.is_fitted * amps / never_zero(volts))

    def currents(self, amps: Complexes, j_omega: Complexes) -> Iterator[tuple[int, Complexes]]:
        for_unit = through(self.blocks, j_omega, *self._far_end)[1]
        scale = amps / never_zero(for_unit)
        yield from part_currents(self.blocks, j_omega, *(each * scale for each in self._far_end)).items()


def through(blocks: Sequence[Block], j_omega: Complexes, volts: Any, amps: Any) -> tuple[Complexes, Complexes]:
    """Return the volts and amperes at the source end of these blocks, from those at their load end."""
    for block in reversed(blocks):
        volts, amps = block.back(volts, amps, j_omega)
    return volts, amps


def part_currents(blocks: Sequence[Block], j_omega: Complexes, volts: Any, amps: Any) -> dict[int, Complexes]:
    """Return the current in each slot's part, by slot number, from the volts and amperes at the load end."""
    currents: dict[int, Complexes] = {}
    for block in reversed(blocks):
        currents |= block.currents(volts, amps, j_omega)
        volts, amps = block.back(volts, amps, j_omega)
    return currents


def chain_matrix(blocks: Sequence[Block], j_omega: Complexes) -> ChainMatrix:
    (a, c), (b, d) = through(blocks, j_omega, 1, 0), through(blocks, j_omega, 0, 1)
    return a, b, c, d


def times(matrix: ChainMatrix, volts: Complexes, amps: Complexes) -> tuple[Complexes, Complexes]:
    """Return the volts and amperes at a chain matrix's source end, from those at its load end."""
    return matrix[0] * volts + matrix[1] * amps, matrix[2] * volts + matrix[3] * amps


def cascaded(left: ChainMatrix, right: ChainMatrix) -> ChainMatrix:
    (a, c), (b, d) = times(left, right[0], right[2]), times(left, right[1], right[3])
    return a, b, c, d


def reversed_matrix(matrix: ChainMatrix) -> ChainMatrix:
    """Return a reciprocal two-port's chain matrix, with its ends exchanged."""
    return matrix[3], matrix[1], matrix[2], matrix[0]


def seen_from_source(blocks: Sequence[Block], j_omega: Complexes, load: Complexes) -> Complexes:
    """Return the impedance into the source end, with this impedance at the load end."""
    return np.asarray(np.divide(*through(blocks, j_omega, load, 1)))


def seen_from_load(blocks: Sequence[Block], j_omega: Complexes, source: Complexes) -> Complexes:
    """Return the impedance into the load end, with this impedance at the source end."""
    a, b, c, d = chain_matrix(blocks, j_omega)
    return np.asarray((d * source + b) / (c * source + a))


def de_embedded(blocks: Sequence[Block], j_omega: Complexes, measured: Complexes) -> Complexes:
    """Return the load that gives the measured impedance at the source end."""
    return -seen_from_load(blocks, j_omega, -measured)


def scattering(blocks: Sequence[Block], j_omega: Complexes, z0_ohm: float = SYSTEM_OHM) -> tuple[Complexes, ...]:
    """Return S11, S21 and S22 against a real reference."""
    a, b, c, d = np.broadcast_arrays(*chain_matrix(blocks, j_omega), j_omega)[:4]
    total = a + b / z0_ohm + c * z0_ohm + d
    return (a + b / z0_ohm - c * z0_ohm - d) / total, 2 / total, (d + b / z0_ohm - c * z0_ohm - a) / total


def respond(
    blocks: Sequence[Block],
    j_omega: Complexes,
    source: Complexes,
    load: Complexes,
    carriers: int | None = None,
    wanted: Complexes | None = None,
) -> Response:
    """Return the response between two terminations, with power waves: Γ = (Zin - Zs*)/(Zin + Zs).

    Frequencies run along the first axis. With ``carriers``, the reflection is worked out for only that many.
    ``wanted`` is as for ``off_target``.
    """
    volts, amps = through(blocks, j_omega, load, 1)
    drive = volts + amps * source
    reflected = drive[:carriers] - (amps[:carriers] if np.ndim(amps) else amps) * (2 * source.real[:carriers])
    scale = 0.25 / np.abs(source.real * load.real)
    response = Response(squared(drive) * scale, squared(reflected) * scale[:carriers])
    if wanted is not None:
        response = response._replace(off_target=off_target(volts, amps, source[0].real, wanted))
    for block in blocks:
        response = block.completed(response, source, load)
    return response


def off_target(volts: Complexes, amps: Complexes, reference_ohm: Floats, wanted_ohm: Complexes) -> Floats:
    """Return |Γ - Γ wanted|², for the volts and amperes at the source and the impedance that it wants to see."""
    gamma = (volts - amps * reference_ohm) / (volts + amps * reference_ohm)
    return squared(gamma - reflection(wanted_ohm, reference_ohm))


@dataclass(frozen=True)
class TwoPort(Block):
    """A block that is known only by its chain matrix, at each frequency. A device's need not be reciprocal."""

    matrix: ChainMatrix

    def back(self, volts: Complexes, amps: Complexes, j_omega: Complexes) -> tuple[Complexes, Complexes]:
        return times(self.matrix, volts, amps)
