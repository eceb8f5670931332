"""A measured one-port: the form in which a file's data reaches the solver."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tbatch.model.arrays import Array

# Files round their frequencies, and an end point typed in full must still be inside.
_EDGE_SLACK = 1e-9


def covers(sweep_hz: Array, freq_hz: Array) -> Array:
    return np.asarray((freq_hz >= sweep_hz[0] * (1 - _EDGE_SLACK)) & (freq_hz <= sweep_hz[-1] * (1 + _EDGE_SLACK)))


@dataclass(frozen=True, eq=False)
class Sweep:
    freq_hz: Array
    """Strictly rising."""
    gamma: Array
    """Reflection coefficient against ``reference_ohm``. NaN where the file has no usable value or reference."""
    reference_ohm: float = 50.0

    def gamma_at(self, freq_hz: Array) -> Array:
        """Linear in the real and imaginary parts; NaN beyond the sweep, and between a missing point's neighbours."""
        if self._is_known.all():
            return np.where(covers(self.freq_hz, freq_hz), np.interp(freq_hz, self.freq_hz, self.gamma), np.nan)
        below = np.searchsorted(self.freq_hz, freq_hz * (1 + _EDGE_SLACK), "right") - 1
        above = np.searchsorted(self.freq_hz, freq_hz * (1 - _EDGE_SLACK))
        is_known = self._is_known.take(below, mode="clip") & self._is_known.take(above, mode="clip")
        gamma = np.interp(freq_hz, self.freq_hz[self._is_known], self.gamma[self._is_known])
        return np.where(covers(self.freq_hz, freq_hz) & is_known, gamma, np.nan)

    @cached_property
    def _is_known(self) -> Array:
        return np.asarray(~np.isnan(self.gamma))

    def impedance_at(self, freq_hz: Array) -> Array:
        """NaN where there is no data, and where it is not passive."""
        gamma = self.gamma_at(freq_hz)
        usable = np.abs(gamma) < 1
        gamma = np.where(usable, gamma, 0)
        return np.where(usable, self.reference_ohm * (1 + gamma) / (1 - gamma), np.nan)

    @cached_property
    def digest(self) -> str:
        data = self.freq_hz.tobytes() + self.gamma.tobytes() + repr(self.reference_ohm).encode()
        return hashlib.sha256(data).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sweep) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)
