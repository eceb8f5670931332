"""A source or a load: an impedance at any frequency, whether it was typed or measured."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from tbatch.model.arrays import Complexes, Floats, Mask

# Files round their frequencies, and an end point typed in full must still be inside.
_EDGE_SLACK = 1e-9
STABLE_K = 1e6
"""Stands for an infinite K, which could not be interpolated."""
SYSTEM_OHM = 50.0
"""The reference of S-parameters and the impedance of a track, unless another is stated."""


def covers(sweep_hz: Floats, freq_hz: Floats) -> Mask:
    return np.asarray((freq_hz >= sweep_hz[0] * (1 - _EDGE_SLACK)) & (freq_hz <= sweep_hz[-1] * (1 + _EDGE_SLACK)))


@dataclass(frozen=True, eq=False)
class Sweep:
    """A measured one-port: the form in which a file's data reaches the solver."""

    freq_hz: Floats
    """Strictly rising."""
    gamma: Complexes
    """Reflection coefficient against ``reference_ohm``. NaN where the file has no usable value or reference."""
    reference_ohm: float = SYSTEM_OHM

    def gamma_at(self, freq_hz: Floats) -> Complexes:
        """Interpolate Γ linearly. It is NaN beyond the sweep, and between the neighbours of a missing point."""
        if self._is_known.all():
            return np.where(covers(self.freq_hz, freq_hz), np.interp(freq_hz, self.freq_hz, self.gamma), np.nan)
        below = np.searchsorted(self.freq_hz, freq_hz * (1 + _EDGE_SLACK), "right") - 1
        above = np.searchsorted(self.freq_hz, freq_hz * (1 - _EDGE_SLACK))
        is_known = self._is_known.take(below, mode="clip") & self._is_known.take(above, mode="clip")
        gamma = np.interp(freq_hz, self.freq_hz[self._is_known], self.gamma[self._is_known])
        return np.where(covers(self.freq_hz, freq_hz) & is_known, gamma, np.nan)

    @cached_property
    def _is_known(self) -> Mask:
        return np.asarray(~np.isnan(self.gamma))

    def impedance_at(self, freq_hz: Floats) -> Complexes:
        """Return the impedance in ohms; NaN where there is no data, and where it is not passive."""
        gamma = self.gamma_at(freq_hz)
        usable = np.abs(gamma) < 1
        gamma = np.where(usable, gamma, 0)
        return np.where(usable, impedance_of(gamma, self.reference_ohm), np.nan)

    @cached_property
    def digest(self) -> str:
        data = self.freq_hz.tobytes() + self.gamma.tobytes() + repr(self.reference_ohm).encode()
        return hashlib.sha256(data).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sweep) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


class Termination(Protocol):
    """Terminations that are the same compare equal, so that rows can share one."""

    def __hash__(self) -> int: ...

    @property
    def sweeps(self) -> tuple[Sweep, ...]:
        """The measured data that it rests on."""

    def at(self, freq_hz: Floats, centre_hz: Floats) -> Complexes:
        """Return the impedance in ohms, for rows whose ``freq`` is ``centre_hz``. The two broadcast."""


def extended(z: Complexes, ratio: Floats) -> Complexes:
    """Carry an impedance to ``ratio`` times its own frequency: R holds, and X is a series inductor or capacitor."""
    return np.asarray(z.real + 1j * z.imag * np.where(z.imag > 0, ratio, 1 / ratio))


def reflection(z: Complexes, reference_ohm: Floats | float = SYSTEM_OHM) -> Complexes:
    """Return the reflection coefficient of an impedance in ohms, against a real reference."""
    return np.asarray((z - reference_ohm) / (z + reference_ohm))


def impedance_of(gamma: Complexes, reference_ohm: float = SYSTEM_OHM) -> Complexes:
    """Return the impedance in ohms that has this reflection coefficient, against a real reference."""
    return np.asarray(reference_ohm * (1 + gamma) / (1 - gamma))


DIFFERENTIAL_OHM, COMMON_OHM = 100.0, 25.0
"""The references of a pair's two modes, where each pin's is 50 Ω."""
PINS_TO_MODES = np.array([[1, -1], [1, 1]]) / np.sqrt(2)
"""Takes the waves at P and N to those of the differential and the common mode."""


class MeasuredPair(NamedTuple):
    """What a file says of two of its ports as a pair, besides their differential reflection."""

    pins: frozenset[int]
    common: Sweep
    conversion: tuple[Sweep, Sweep]
    """Sdc and Scd."""


@dataclass(frozen=True)
class Measured:
    """Where the sweep has no passive data, its impedance at the row's frequency is extended."""

    sweep: Sweep
    origin: tuple[str, int] = ("", 1)
    """The file, and which of its ports. Other rows may name its others."""
    pair: MeasuredPair | None = None
    """Only a pair has this. The sweep is then the differential one, and ``origin`` has the lower port."""

    @property
    def sweeps(self) -> tuple[Sweep, ...]:
        return (self.sweep,)

    def at(self, freq_hz: Floats, centre_hz: Floats) -> Complexes:
        z = self.sweep.impedance_at(freq_hz)
        return np.where(np.isnan(z), extended(self.sweep.impedance_at(centre_hz), freq_hz / centre_hz), z)


@dataclass(frozen=True)
class Optimum:
    """The conjugate of a table of impedances that a device wants to see. It is no port, so nothing couples to it."""

    sweep: Sweep
    """The conjugates of the table's impedances."""

    @property
    def sweeps(self) -> tuple[Sweep, ...]:
        return (self.sweep,)

    def at(self, freq_hz: Floats, centre_hz: Floats) -> Complexes:
        z = self._between_points(freq_hz)
        return np.where(np.isnan(z), extended(self._between_points(centre_hz), freq_hz / centre_hz), z)

    def _between_points(self, freq_hz: Floats) -> Complexes:
        """Interpolate R and X. The points are few, and near a chart's rim a straight line in Γ would raise R."""
        z = np.interp(freq_hz, self.sweep.freq_hz, self._points)
        return np.where(np.isnan(self.sweep.gamma_at(freq_hz)), np.nan, z)

    @cached_property
    def _points(self) -> Complexes:
        return np.nan_to_num(self.sweep.impedance_at(self.sweep.freq_hz))


@dataclass(frozen=True)
class Element:
    """An inductor in H, a capacitor in F, or an impedance in Ω at the row's frequency."""

    unit: str
    size: complex
    sweeps: tuple[Sweep, ...] = ()

    def at(self, freq_hz: Floats, centre_hz: Floats) -> Complexes:
        if self.unit == "Ω":
            return extended(np.asarray(self.size), freq_hz / centre_hz)
        w = 2j * np.pi * freq_hz * self.size
        return np.asarray(w if self.unit == "H" else 1 / w)


@dataclass(frozen=True)
class Combined:
    in_parallel: bool
    terms: tuple[Termination, ...]

    @property
    def sweeps(self) -> tuple[Sweep, ...]:
        return tuple(sweep for term in self.terms for sweep in term.sweeps)

    def at(self, freq_hz: Floats, centre_hz: Floats) -> Complexes:
        each = [term.at(freq_hz, centre_hz) for term in self.terms]
        return _inverse(sum(map(_inverse, each))) if self.in_parallel else np.asarray(sum(each))


def _inverse(w: Any) -> Complexes:
    """Return 1/w, taking an exact resonance as a very close one."""
    return np.asarray(1 / np.where(w == 0, 1e-30, w))


def measured_in(termination: Termination) -> list[Measured]:
    if isinstance(termination, Combined):
        return [each for term in termination.terms for each in measured_in(term)]
    return [termination] if isinstance(termination, Measured) else []


def with_sweep(termination: Termination, old: Measured, sweep: Sweep) -> Termination:
    return with_port(termination, old, Measured(sweep, old.origin))


def with_port(termination: Termination, old: Measured, new: Measured) -> Termination:
    if isinstance(termination, Combined):
        return Combined(termination.in_parallel, tuple(with_port(term, old, new) for term in termination.terms))
    return new if termination == old else termination


def around(inner: Measured, termination: Termination) -> Iterator[Combined]:
    """Yield the rest of a cell's circuit, from the outside in to a file's port. Each is in series or in parallel."""
    while isinstance(termination, Combined):
        at = next(at for at, term in enumerate(termination.terms) if inner in measured_in(term))
        yield Combined(termination.in_parallel, termination.terms[:at] + termination.terms[at + 1 :])
        termination = termination.terms[at]


def seen_from(
    inner: Measured, termination: Termination, outside: Complexes, freq_hz: Floats, centre_hz: Floats
) -> Complexes:
    """Return what a file's port sees, through the rest of its cell's circuit, when this impedance is outside."""
    for rest in around(inner, termination):
        z = rest.at(freq_hz, centre_hz)
        outside = _inverse(_inverse(outside) + _inverse(z)) if rest.in_parallel else outside + z
    return outside


MOST_COUPLED_PORTS = 64
_MOST_PASSIVE_GAIN = 1.05
"""A ratio of waves. A passive part's measurement may be a little above 1."""


@dataclass(frozen=True, eq=False)
class Noise:
    """A two-port's noise parameters, for a source at its port 1."""

    freq_hz: Floats
    least_factor: Floats
    """Fmin, as a power ratio."""
    gamma_opt: Complexes
    """The reflection of the source that gives Fmin, against 50 Ω."""
    rn_ohm: Floats

    def factor(self, freq_hz: Floats, source: Complexes) -> Floats:
        """Return the noise factor with this source impedance; NaN beyond the data."""
        least, gamma, rn_ohm = (
            np.interp(freq_hz, self.freq_hz, each) for each in (self.least_factor, self.gamma_opt, self.rn_ohm)
        )
        best = impedance_of(gamma)
        excess = rn_ohm * np.abs(1 - source / best) ** 2 / source.real
        return np.where(covers(self.freq_hz, freq_hz), least + excess, np.nan)


@dataclass(frozen=True, eq=False)
class Multiport:
    """Several ports of one file, with the coupling between them."""

    ports: tuple[int, ...]
    """The file's numbers of those that are kept. Its others are in their reference impedance."""
    freq_hz: Floats
    s: Complexes
    """Against 50 Ω: frequencies by ports by ports."""
    noise: Noise | None = None
    noise_fault: str = ""
    """Why the file's noise data cannot be used, if it has some."""

    @cached_property
    def has_gain(self) -> bool:
        """Whether it is a two-port that gives out clearly more than it takes in, at some frequency."""
        return len(self.ports) == 2 and bool(self._is_active.any())

    @cached_property
    def _is_active(self) -> Mask:
        return np.asarray(np.linalg.svd(self.s, compute_uv=False)[:, 0] > _MOST_PASSIVE_GAIN)

    def turned(self) -> "Multiport":
        """Return a two-port with its ports exchanged. Its noise data does not hold that way round."""
        return Multiport(self.ports[::-1], self.freq_hz, self.s[:, ::-1, ::-1])

    def chain_matrix(self, freq_hz: Floats) -> Complexes:
        """Return a two-port's A, B, C and D, by frequencies; NaN beyond its data."""
        (s11, s12), (s21, s22) = self.s_at(freq_hz).transpose(1, 2, 0)
        both = s12 * s21
        entries = [
            (1 + s11) * (1 - s22) + both, 50 * ((1 + s11) * (1 + s22) - both),
            ((1 - s11) * (1 - s22) - both) / 50, (1 - s11) * (1 + s22) + both,
        ]  # fmt: skip
        return np.where(covers(self.freq_hz, freq_hz), np.array(entries) / (2 * np.where(s21 == 0, 1e-12, s21)), np.nan)

    def s_at(self, freq_hz: Floats) -> Complexes:
        """Interpolate the S matrices linearly, as a sweep is."""
        place = np.interp(freq_hz, self.freq_hz, np.arange(len(self.freq_hz)))
        below = place.astype(int)
        above, share = np.minimum(below + 1, len(self.freq_hz) - 1), (place - below)[:, None, None]
        return np.asarray(self.s[below] * (1 - share) + self.s[above] * share)

    def seen(self, freq_hz: Floats, loads: Complexes) -> Complexes:
        """Return Γ into each port with the others in these loads. Both are frequencies by ports."""
        s = self.s_at(freq_hz)
        # With every load in place, a port returns γ/(1 - γ·Γ) of a wave that is sent into it.
        returned = np.linalg.solve(np.eye(len(self.ports)) - s * loads[:, None, :], s).diagonal(axis1=1, axis2=2)
        return np.asarray(returned / (1 + returned * loads))

    def rollett_k(self) -> Floats:
        """Return a two-port's K at each of its frequencies.

        It is STABLE_K where the two-port has no gain and so cannot oscillate, and never more.
        """
        (s11, s12), (s21, s22) = self.s.transpose(1, 2, 0)
        determinant = np.abs(s11 * s22 - s12 * s21)
        k = (1 - np.abs(s11) ** 2 - np.abs(s22) ** 2 + determinant**2) / np.maximum(2 * np.abs(s12 * s21), 1e-30)
        return np.where(self._is_active, np.where(determinant < 1, k, -np.abs(k)), STABLE_K).clip(max=STABLE_K)
