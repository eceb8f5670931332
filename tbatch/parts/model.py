"""Every part's equivalent circuit, whatever its source. The same tree is simulated and written to SPICE.

A part with typical or datasheet figures::

    inductor    o-+--L--R--+-o    R = series_ohm + skin_ohm·√f      capacitor    o--C--esr--parasitic--o
                  +---C----+      C = parasitic

A resistor in a package has its capacitor's inductance in series, and 0.05 pF across both.

A part of the library has equations that were fitted to its maker's data, or derived from its datasheet.
With f in GHz, w = 2πf, and ohms::

    inductor    Zs = r0 + k·√f·(1+j) + jw·l      Yc = jw·cp/1000
                Z  = 1 / (1/Zs + gp/1000 + Yc/(1 + Yc·rc))
    capacitor   Z  = 1000/(jw·c) + jw·esl + r0 + k·√f + Σ ri / (1 + j·qi·(f/fi - fi/f))

The sum holds the capacitor's parallel resonances. A part's own Touchstone file replaces either model. An on-chip cell
is a two-port, with an arm to ground at each end.

A part's *immittance* W is a capacitor's admittance, and any other part's impedance. It is zero for a part that is
left out, and nearly proportional to the value for one that is fitted.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tbatch.model.arms import Arm, C, L, Par, R, Y, Z, if_any, in_parallel, in_series
from tbatch.model.arrays import Complexes, Floats, Indices, groups
from tbatch.model.part import PartRecords, is_kind, spread
from tbatch.model.termination import Sweep, extended
from tbatch.model.units import KINDS, Kind
from tbatch.parts.fits import RESONANCES, fits

_RESISTOR_F = 0.05e-12


@dataclass(frozen=True)
class Curve:
    """A part's measured immittance, with its arms to ground if it is a two-port."""

    kind: Kind
    sweep: Sweep
    shunt_arms: tuple[Sweep, Sweep] | None = None

    def _admittance(self, sweep: Sweep) -> tuple[Floats, Complexes]:
        above_dc = sweep.freq_hz > 0
        gamma = sweep.gamma[above_dc]
        return sweep.freq_hz[above_dc], (1 - gamma) / (sweep.reference_ohm * (1 + gamma))

    @cached_property
    def _smooth(self) -> tuple[Floats, Complexes]:
        # W has a pole at self-resonance, but f/W is nearly a parabola there and interpolates well.
        freq_hz, y = self._admittance(self.sweep)
        return freq_hz, freq_hz * (y if self.kind == "inductor" else 1 / y)

    def at(self, freq_hz: Floats) -> Complexes:
        """Return W. Below the sweep, the value and the series resistance of its first point hold.

        Above it a two-port keeps its L and C, and any other part gives NaN, so that its typical model stands in.
        """
        sweep_hz, smooth = self._smooth
        w, is_above = freq_hz / np.interp(freq_hz, sweep_hz, smooth), freq_hz > sweep_hz[-1] * (1 + 1e-9)
        if (is_below := freq_hz < sweep_hz[0]).any():
            z = sweep_hz[0] / smooth[0] if self.kind == "inductor" else smooth[0] / sweep_hz[0]
            z = extended(z, freq_hz / sweep_hz[0])
            w = np.where(is_below, z if self.kind == "inductor" else 1 / z, w)
        if self.shunt_arms:
            slope = (smooth[-1] - smooth[0]).imag / max(sweep_hz[-1] ** 2 - sweep_hz[0] ** 2, 1)
            return np.where(is_above, freq_hz / (smooth[-1] + 1j * slope * (freq_hz**2 - sweep_hz[-1] ** 2)), w)
        # One impedance that looks active is noise. A two-port's series arm may truly be so, and is left alone.
        return np.where(is_above, np.nan, np.maximum(w.real, 0) + 1j * w.imag)

    def arm(self, end: int, freq_hz: Floats) -> Complexes:
        """Return the admittance to ground at one end: 0 is port 1."""
        if not self.shunt_arms:
            return np.zeros(freq_hz.shape, complex)
        sweep_hz, y = self._admittance(self.shunt_arms[end])
        return np.asarray(freq_hz * np.interp(freq_hz, sweep_hz, y / sweep_hz))

    @property
    def srf_hz(self) -> float | None:
        sweep_hz, smooth = self._smooth
        turns = np.flatnonzero((smooth.imag[:-1] < 0) & (smooth.imag[1:] >= 0))
        if not turns.size:
            return None
        around = slice(turns[0], turns[0] + 2)
        return float(np.interp(0, smooth.imag[around], sweep_hz[around]))


def resonating(value: Floats | float, freq_hz: Floats | float) -> Floats:
    """Return the C in F that resonates with an L in H at this frequency, or the L with a C."""
    return np.asarray(1 / ((2 * np.pi * freq_hz) ** 2 * value))


def self_resonance_hz(parts: PartRecords) -> Floats:
    with np.errstate(divide="ignore"):
        of_formula = 1 / (2 * np.pi * np.sqrt(parts["value"] * parts["parasitic"]))
    of_formula = np.where(is_kind(parts, "resistor"), np.inf, of_formula)
    return np.where(parts["fit"] > 0, parts["rated_hz"], of_formula)


def doubt(parts: PartRecords) -> Floats | float:
    """Return how far each part's model may be from its true value, in H or F. It adds to the part's tolerance."""
    return fits()["doubt_h"][parts["fit"]] if parts["fit"].any() else 0.0


class _Built(NamedTuple):
    """Some parts in one or more builds. The arrays broadcast, and ``freq_hz`` sets their precision."""

    parts: PartRecords
    freq_hz: Floats
    change: Floats
    """What the tolerance and the doubt add to the value, in H or F."""
    process: Floats | float
    """What the process multiplies every capacitor by."""

    def field(self, name: str) -> Floats:
        return np.asarray(self.parts[name], self.freq_hz.dtype)

    def coefficient(self, name: str, unit: float = 1.0) -> Floats:
        return np.asarray(fits()[name][self.parts["fit"]] * unit, self.freq_hz.dtype)

    def moved(self, nominal: Floats) -> Floats:
        return np.asarray(np.maximum(nominal + self.change, 0))

    @property
    def root_ghz(self) -> Floats:
        return np.asarray(np.sqrt(self.freq_hz / 1e9))


def _typical_inductor(built: _Built) -> Arm:
    r_ohm = built.field("series_ohm")
    if built.parts["skin_ohm"].any():
        r_ohm = r_ohm + built.field("skin_ohm") * built.root_ghz
    winding = in_series(L(built.moved(built.field("value"))), if_any(R, r_ohm))
    return in_parallel(winding, if_any(C, built.field("parasitic")))


def _typical_capacitor(built: _Built) -> Arm:
    plates = C(built.moved(built.field("value")) * built.process)
    return in_series(plates, if_any(R, built.field("esr_ohm")), if_any(L, built.field("parasitic")))


def _resistor(built: _Built) -> Arm:
    body = in_series(R(built.moved(built.field("value"))), if_any(L, built.field("parasitic")))
    across_f = np.where(built.parts["parasitic"] > 0, _RESISTOR_F, 0).astype(built.freq_hz.dtype)
    return in_parallel(body, if_any(C, across_f))


def _fitted_inductor(built: _Built) -> Arm:
    skin_ohm = built.coefficient("k_ohm") * built.root_ghz
    henry = built.moved(built.coefficient("l_nh", 1e-9)) + skin_ohm / (2 * np.pi * built.freq_hz)
    winding = in_series(L(henry), if_any(R, built.coefficient("r0_ohm") + skin_ohm))
    across = if_any(C, built.coefficient("cp_pf", 1e-12))
    leak_s = built.coefficient("gp_ms", 1e-3)
    return in_parallel(
        winding,
        across and in_series(across, if_any(R, built.coefficient("rc_ohm"))),
        R(1 / np.maximum(leak_s, 1e-30)) if leak_s.any() else None,
    )


def _fitted_capacitor(built: _Built) -> Arm:
    plates = C(built.moved(built.coefficient("c_pf", 1e-12)) * built.process)
    r_ohm = built.coefficient("r0_ohm") + built.coefficient("k_ohm") * built.root_ghz
    resonances = (_resonance(built, number) for number in RESONANCES)
    return in_series(plates, if_any(R, r_ohm), if_any(L, built.coefficient("esl_nh", 1e-9)), *resonances)


def _resonance(built: _Built, number: str) -> Arm | None:
    """Return one of a capacitor's parallel resonances. Where a part lacks it, its resistance of 0 shorts it."""
    r_ohm = built.coefficient(f"r{number}_ohm")
    if not r_ohm.any():
        return None
    x_ohm = np.where(r_ohm > 0, r_ohm, 1) / np.where(r_ohm > 0, built.coefficient(f"q{number}"), 1)
    omega = 2e9 * np.pi * np.where(r_ohm > 0, built.coefficient(f"f{number}_ghz"), 1)
    return Par((R(r_ohm), L(x_ohm / omega), C(1 / (x_ohm * omega))))


_MODELS: dict[tuple[Kind, bool], Callable[[_Built], Arm]] = {
    ("inductor", False): _typical_inductor,
    ("capacitor", False): _typical_capacitor,
    ("resistor", False): _resistor,
    ("inductor", True): _fitted_inductor,
    ("capacitor", True): _fitted_capacitor,
}
"""By a part's kind, and whether it has a model in the library."""


def equivalent_circuit(part: PartRecords, freq_hz: Floats, curves: Mapping[int, Curve]) -> Arm:
    """Return one fitted part's circuit at its nominal value. Its elements have a value for each of ``freq_hz``."""
    kind = KINDS[part["kind"]]
    if int(part["item"]) in curves:
        w = immittance(part, freq_hz, 0.0, curves)
        return Y(w) if kind == "capacitor" else Z(w)
    return _MODELS[kind, bool(part["fit"])](_Built(part, freq_hz, np.zeros(()), 1.0))


def immittance(
    parts: PartRecords,
    freq_hz: Floats,
    deviation: Floats | float,
    curves: Mapping[int, Curve],
    process: Floats | float = 1.0,
) -> Complexes:
    """Return each part's W, in ohms or siemens. The arguments broadcast, and ``freq_hz`` sets the precision.

    ``deviation`` runs from -1 to 1 across the tolerance and the doubt. It moves the value alone, not the parasitics.
    ``process`` multiplies every capacitor's value.
    """
    built = _Built(parts, freq_hz, deviation * (spread(parts) + doubt(parts)).astype(freq_hz.dtype), process)
    j_omega, is_placed, has_fit = 2j * np.pi * freq_hz, parts["value"] > 0, parts["fit"] > 0
    w: Complexes | None = None
    for (kind, is_library), model in _MODELS.items():
        if (is_such := is_kind(parts, kind) & (has_fit == is_library) & is_placed).any():
            own = model(built).y(j_omega) if kind == "capacitor" else model(built).z(j_omega)
            # A part that is left out has no value and no parasitics, so it is zero in every model.
            w = own if w is None else np.where(is_such, own, w)
    if w is None:
        return np.asarray(j_omega * built.change)
    if not np.iscomplexobj(w):  # ideal resistors
        w = w + 0 * j_omega
    if curves:
        scale = built.moved(parts["value"]) / np.where(is_placed, parts["value"], 1.0)
        scale = scale * np.where(is_kind(parts, "capacitor"), process, 1.0)
        measured = _measured(parts["item"], freq_hz, curves, Curve.at) * scale
        w = np.where(np.isnan(measured), w, measured).astype(w.dtype)
    return np.asarray(w)


def shunt_arms(parts: PartRecords, freq_hz: Floats, curves: Mapping[int, Curve]) -> tuple[Complexes, Complexes] | None:
    """Return the admittances to ground at each part's two ends; None if no part has any."""
    two_ports = {item: curve for item, curve in curves.items() if curve.shunt_arms}
    if not (parts["shunt_f"].any() or (two_ports and np.isin(parts["item"], list(two_ports)).any())):
        return None
    listed = 2j * np.pi * freq_hz * parts["shunt_f"]
    near = _measured(parts["item"], freq_hz, two_ports, lambda curve, hz: curve.arm(0, hz))
    far = _measured(parts["item"], freq_hz, two_ports, lambda curve, hz: curve.arm(1, hz))
    return listed + np.nan_to_num(near), listed + np.nan_to_num(far)


def one_sided_q(part: PartRecords, freq_hz: float, curves: Mapping[int, Curve]) -> float:
    """Return a part's Q with one end grounded, to three digits; NaN if it is lossless."""
    at_hz = np.array([freq_hz])
    w, arms = immittance(part, at_hz, 0.0, curves), shunt_arms(part, at_hz, curves)
    y = complex(((w if KINDS[part["kind"]] == "capacitor" else 1 / w) + (arms[0] if arms else 0))[0])
    return float(f"{abs(y.imag) / y.real:.3g}") if y.real > 0 else math.nan


def _measured(
    item: Indices, freq_hz: Floats, curves: Mapping[int, Curve], read: Callable[[Curve, Floats], Complexes]
) -> Complexes:
    """Read each item's curve at its frequency. The arrays broadcast, and an item with no curve gives NaN."""
    items, freqs_hz = np.broadcast_arrays(item, freq_hz)
    flat_items, flat_hz = items.ravel(), freqs_hz.ravel()
    w = np.full(flat_items.shape, np.nan, complex)
    for members in groups(flat_items):
        if curve := curves.get(int(flat_items[members[0]])):
            w[members] = read(curve, flat_hz[members].astype(float))
    return w.reshape(items.shape)
