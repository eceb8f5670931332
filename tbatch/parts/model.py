"""One model for every part, whatever its source.

An inductor is described by its impedance and a capacitor by its admittance. Call either the
part's *immittance* W. One formula then serves both, and a part that is left out is W = 0::

    inductor    o-+--series--skin--L--+-o      capacitor    o--C--esr--parasitic--o
                  +-----parasitic-----+

    u = series_ohm + skin_ohm·√(f/GHz) + jω·value
    W = u / (1 + u·(esr_ohm + jω·parasitic))
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tbatch.model.arrays import Array, groups
from tbatch.model.part import spread
from tbatch.model.sweep import Sweep, covers
from tbatch.model.units import Kind


@dataclass(frozen=True)
class Curve:
    """A part's measured immittance."""

    kind: Kind
    sweep: Sweep

    @cached_property
    def _smooth(self) -> tuple[Array, Array]:
        # W has a pole at self-resonance, but f/W is nearly a parabola there and interpolates well.
        above_dc = self.sweep.freq_hz > 0
        freq_hz, gamma = self.sweep.freq_hz[above_dc], self.sweep.gamma[above_dc]
        z = self.sweep.reference_ohm * (1 + gamma) / (1 - gamma)
        return freq_hz, freq_hz * (1 / z if self.kind == "inductor" else z)

    def at(self, freq_hz: Array) -> Array:
        """NaN beyond the sweep. Noise that makes the part look active is cut off."""
        sweep_hz, smooth = self._smooth
        w = freq_hz / np.interp(freq_hz, sweep_hz, smooth)
        return np.where(covers(sweep_hz, freq_hz), np.maximum(w.real, 0) + 1j * w.imag, np.nan)

    @property
    def srf_hz(self) -> float | None:
        sweep_hz, smooth = self._smooth
        turns = np.flatnonzero((smooth.imag[:-1] < 0) & (smooth.imag[1:] >= 0))
        if not turns.size:
            return None
        around = slice(turns[0], turns[0] + 2)
        return float(np.interp(0, smooth.imag[around], sweep_hz[around]))


def resonating(value: Array | float, freq_hz: Array | float) -> Array:
    """The C that resonates with an L at this frequency, or the L with a C."""
    return np.asarray(1 / ((2 * np.pi * freq_hz) ** 2 * value))


def self_resonance_hz(parts: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(1 / (2 * np.pi * np.sqrt(parts["value"] * parts["parasitic"])))


def immittance(parts: Array, freq_hz: Array, deviation: Array | float, curves: Mapping[int, Curve]) -> Array:
    """W of each part; the arguments broadcast, and ``freq_hz`` sets the precision.

    ``deviation`` runs from -1 to 1 across the tolerance. It moves the value alone, not the parasitics.
    """

    def field(name: str) -> Array:
        return np.asarray(parts[name], dtype=freq_hz.dtype)

    value = np.maximum(field("value") + deviation * spread(parts).astype(freq_hz.dtype), 0)
    j_omega = 2j * np.pi * freq_hz
    w = j_omega * value
    if parts["series_ohm"].any() or parts["skin_ohm"].any():
        w += field("series_ohm") + field("skin_ohm") * np.sqrt(freq_hz / 1e9)
    if parts["esr_ohm"].any() or parts["parasitic"].any():
        w /= 1 + w * (field("esr_ohm") + j_omega * field("parasitic"))
    if curves:
        scale = value / np.where(parts["value"] > 0, parts["value"], 1.0)
        measured = _measured(parts["item"], freq_hz, curves) * scale
        w = np.where(np.isnan(measured), w, measured).astype(w.dtype)
    return np.asarray(w)


def _measured(item: Array, freq_hz: Array, curves: Mapping[int, Curve]) -> Array:
    items, freqs_hz = np.broadcast_arrays(item, freq_hz)
    flat_items, flat_hz = items.ravel(), freqs_hz.ravel()
    w = np.full(flat_items.shape, np.nan, complex)
    for members in groups(flat_items):
        if curve := curves.get(int(flat_items[members[0]])):
            w[members] = curve.at(flat_hz[members].astype(float))
    return w.reshape(items.shape)
