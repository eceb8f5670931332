"""Two-terminal circuits as trees: a part's equivalent circuit, a trap, or a part with its via.

::

    Par(Ser(L, R), C)      o-+--L--R--+-o
                             +---C----+

The same tree gives the impedance and the SPICE cards. Its values are arrays in SI units, which broadcast with each
other and with ``j_omega``, the frequency times 2πj.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tbatch.model.arrays import Complexes, Floats


class Arm:
    """A two-terminal circuit. Each sort gives ``z`` or ``y``, and the other is its inverse."""

    def z(self, j_omega: Complexes) -> Complexes:
        """Return the impedance in ohms."""
        return 1 / self.y(j_omega)

    def y(self, j_omega: Complexes) -> Complexes:
        """Return the admittance in siemens."""
        return 1 / self.z(j_omega)

    def currents(self, amps: Complexes, j_omega: Complexes) -> Iterator[tuple[int, Complexes]]:
        """Yield the slot number and the current of each part in this arm, when the arm carries ``amps``."""
        yield from ()


@dataclass(frozen=True)
class R(Arm):
    ohm: Floats

    def z(self, j_omega: Complexes) -> Complexes:
        return self.ohm


@dataclass(frozen=True)
class L(Arm):
    henry: Floats
    name: str = ""

    def z(self, j_omega: Complexes) -> Complexes:
        return j_omega * self.henry


@dataclass(frozen=True)
class C(Arm):
    farad: Floats
    name: str = ""

    def y(self, j_omega: Complexes) -> Complexes:
        return j_omega * self.farad


@dataclass(frozen=True)
class Z(Arm):
    """An impedance that is known only as numbers, one for each frequency."""

    ohm: Complexes

    def z(self, j_omega: Complexes) -> Complexes:
        return self.ohm


@dataclass(frozen=True)
class Y(Arm):
    """An admittance that is known only as numbers, one for each frequency."""

    siemens: Complexes

    def y(self, j_omega: Complexes) -> Complexes:
        return self.siemens


@dataclass(frozen=True)
class Ser(Arm):
    """Arms in series. The first may be an open circuit, with no admittance at all."""

    arms: tuple[Arm, ...]

    def z(self, j_omega: Complexes) -> Complexes:
        return _total([arm.z(j_omega) for arm in self.arms])

    def y(self, j_omega: Complexes) -> Complexes:
        first = self.arms[0].y(j_omega)
        return np.asarray(first / (1 + first * _total([arm.z(j_omega) for arm in self.arms[1:]])))

    def currents(self, amps: Complexes, j_omega: Complexes) -> Iterator[tuple[int, Complexes]]:
        for arm in self.arms:
            yield from arm.currents(amps, j_omega)


@dataclass(frozen=True)
class Par(Arm):
    """Arms in parallel. The first may be a short circuit, with no impedance at all."""

    arms: tuple[Arm, ...]

    def z(self, j_omega: Complexes) -> Complexes:
        first = self.arms[0].z(j_omega)
        return np.asarray(first / (1 + first * _total([arm.y(j_omega) for arm in self.arms[1:]])))

    def y(self, j_omega: Complexes) -> Complexes:
        return _total([arm.y(j_omega) for arm in self.arms])

    def currents(self, amps: Complexes, j_omega: Complexes) -> Iterator[tuple[int, Complexes]]:
        """Only the first arm holds parts."""
        others = _total([arm.y(j_omega) for arm in self.arms[1:]])
        return self.arms[0].currents(amps * (1 - self.z(j_omega) * others), j_omega)


def in_series(*arms: Arm | None) -> Arm:
    """Join these arms in series, passing over each None. At least one must be given."""
    given = tuple(arm for arm in arms if arm is not None)
    return given[0] if len(given) == 1 else Ser(given)


def in_parallel(*arms: Arm | None) -> Arm:
    """Join these arms in parallel, passing over each None. At least one must be given."""
    given = tuple(arm for arm in arms if arm is not None)
    return given[0] if len(given) == 1 else Par(given)


def if_any(element: type[R | L | C], size: Floats) -> Arm | None:
    """Return an element of this size, or None if the size is zero throughout, so that it costs no arithmetic."""
    return element(size) if np.any(size) else None


def _total(terms: list[Complexes]) -> Complexes:
    return sum(terms[1:], start=terms[0])


def j_omega_of(freq_hz: Floats) -> Complexes:
    return np.asarray(2j * np.pi * freq_hz)
