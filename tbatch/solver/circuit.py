"""The exact response of any ladder between any terminations.

::

    source o--[series]--+--[series]--+-- ... --o load
                     [shunt]      [shunt]

A ladder is a cascade of steps. One ampere is followed back from the load, and the volts and amperes
that arrive at the source give every figure.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.ladder import IN_SERIES, IN_SHUNT
from tbatch.parts.model import Curve, immittance


def squared(z: Array) -> Array:
    """|z|², without a square root."""
    return np.asarray(z.real**2 + z.imag**2)


class Step(NamedTuple):
    connection: int
    w: Array
    """An impedance in series, or an admittance in shunt."""

    def scaled(self, share: Array) -> "Step":
        return Step(self.connection, self.w * share)


def through(steps: Sequence[Step], volts: Any, amps: Any) -> tuple[Array, Array]:
    """The volts and amperes at the source end of these steps, from those at their load end."""
    for connection, w in reversed(steps):
        if connection == IN_SERIES:
            volts = volts + amps * w
        else:
            amps = amps + volts * w
    return volts, amps


def respond(source: Array, load: Array, steps: Sequence[Step]) -> tuple[Array, Array]:
    """Transducer power gain, and |Γ|² with Γ = (Zin - Zs*)/(Zin + Zs)."""
    # The source is one more series step, and joins a first one of that kind to save work.
    joins = bool(steps) and steps[0].connection == IN_SERIES
    volts, amps = through(steps[joins:], load, 1)
    drive = (source + steps[0].w if joins else source) * amps + volts
    scale = 1 / squared(drive)
    return 4 * source.real * load.real * scale, squared(drive - 2 * source.real * amps) * scale


def scattering(steps: Sequence[Step], z0_ohm: float = 50.0) -> tuple[Array, Array, Array]:
    """S11, S21 and S22."""
    (volts, amps), (back_volts, back_amps) = (through(each, z0_ohm, 1) for each in (steps, steps[::-1]))
    drive = volts + amps * z0_ohm
    return (volts - amps * z0_ohm) / drive, 2 * z0_ohm / drive, (back_volts - back_amps * z0_ohm) / drive


def corners(networks: Array) -> Array:
    """Every mix of the ends of the tolerances: deviations, axes by corners."""
    return np.array(list(product((-1.0, 1.0), repeat=networks.shape[-1]))).T


@dataclass(frozen=True)
class Circuit:
    networks: Array
    """Positions run along the last axis. The other axes broadcast with the frequencies."""
    curves: Mapping[int, Curve]

    def take(self, ports: Array) -> "Circuit":
        return replace(self, networks=self.networks[ports])

    def positions(self, freq_hz: Array, deviation: Array | None = None) -> list[list[Step]]:
        """Each position's steps. ``deviation`` runs from -1 to 1, and has the axes of ``corners`` first."""
        return [
            self._position(self.networks[..., at], freq_hz, 0.0 if deviation is None else deviation[at])
            for at in range(self.networks.shape[-1])
        ]

    def steps(self, freq_hz: Array, deviation: Array | None = None) -> list[Step]:
        return [step for position in self.positions(freq_hz, deviation) for step in position]

    def _position(self, parts: Array, freq_hz: Array, deviation: Array | float) -> list[Step]:
        w, is_series = immittance(parts, freq_hz, deviation, self.curves), parts["connection"] == IN_SERIES
        if is_series.all() or not is_series.any():
            return [Step(IN_SERIES if is_series.all() else IN_SHUNT, w)]
        return [Step(IN_SERIES, w * is_series), Step(IN_SHUNT, w * ~is_series)]
