"""A source or a load: an impedance at any frequency, whether it was typed or measured."""

from dataclasses import dataclass
from typing import Any, Protocol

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


def reflection(z: Array) -> Array:
    """Against 50 Ω."""
    return np.asarray((z - 50) / (z + 50))


@dataclass(frozen=True)
class Measured:
    """Where the sweep has no passive data, its impedance at the row's frequency is extended."""

    sweep: Sweep
    origin: tuple[str, int] = ("", 1)
    """The file, and which of its ports. Other rows may name its others."""

    @property
    def sweeps(self) -> tuple[Sweep, ...]:
        return (self.sweep,)

    def at(self, freq_hz: Array, centre_hz: Array) -> Array:
        z = self.sweep.impedance_at(freq_hz)
        return np.where(np.isnan(z), extended(self.sweep.impedance_at(centre_hz), freq_hz / centre_hz), z)


@dataclass(frozen=True)
class Element:
    """An inductor in H, a capacitor in F, or an impedance in Ω at the row's frequency."""

    unit: str
    size: complex
    sweeps: tuple[Sweep, ...] = ()

    def at(self, freq_hz: Array, centre_hz: Array) -> Array:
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

    def at(self, freq_hz: Array, centre_hz: Array) -> Array:
        each = [term.at(freq_hz, centre_hz) for term in self.terms]
        return _inverse(sum(map(_inverse, each))) if self.in_parallel else np.asarray(sum(each))


def _inverse(w: Any) -> Array:
    """An exact resonance is taken as a very close one."""
    return np.asarray(1 / np.where(w == 0, 1e-30, w))


def measured_in(termination: Termination) -> list[Measured]:
    if isinstance(termination, Combined):
        return [each for term in termination.terms for each in measured_in(term)]
    return [termination] if isinstance(termination, Measured) else []


def with_sweep(termination: Termination, old: Measured, sweep: Sweep) -> Termination:
    if isinstance(termination, Combined):
        return Combined(termination.in_parallel, tuple(with_sweep(term, old, sweep) for term in termination.terms))
    return Measured(sweep, old.origin) if termination == old else termination


def seen_from(inner: Measured, termination: Termination, outside: Array, freq_hz: Array, centre_hz: Array) -> Array:
    """What a file's port sees, through the rest of its cell's circuit, when this impedance is outside."""
    while isinstance(termination, Combined):
        at = next(at for at, term in enumerate(termination.terms) if inner in measured_in(term))
        rest = Combined(termination.in_parallel, termination.terms[:at] + termination.terms[at + 1 :])
        z = rest.at(freq_hz, centre_hz)
        outside = _inverse(_inverse(outside) + _inverse(z)) if termination.in_parallel else outside + z
        termination = termination.terms[at]
    return outside
