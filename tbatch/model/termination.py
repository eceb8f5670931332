"""A source or a load: an impedance at any frequency, whether it was typed or measured."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.sweep import Sweep


class Termination(Protocol):
    """Terminations that are the same compare equal, so that rows can share one."""

    @property
    def sweeps(self) -> tuple[Sweep, ...]:
        """The measured data that it rests on."""

    def at(self, freq_hz: Array, centre_hz: Array) -> Array:
        """The impedance, for rows whose ``freq`` is ``centre_hz``. The two broadcast."""


def extended(z: Array, ratio: Array) -> Array:
    """An impedance at ``ratio`` times its own frequency: R holds, and X is a series inductor or capacitor."""
    return np.asarray(z.real + 1j * z.imag * np.where(z.imag > 0, ratio, 1 / ratio))


@dataclass(frozen=True)
class Measured:
    """Where the sweep has no passive data, its impedance at the row's frequency is extended."""

    sweep: Sweep

    @property
    def sweeps(self) -> tuple[Sweep, ...]:
        return (self.sweep,)

    def at(self, freq_hz: Array, centre_hz: Array) -> Array:
        z = self.sweep.impedance_at(freq_hz)
        return np.where(np.isnan(z), extended(self.sweep.impedance_at(centre_hz), freq_hz / centre_hz), z)
