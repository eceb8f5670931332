"""The exact response of any ladder between any terminations.

::

    source o--[series]--+--[series]--+-- ... --o load
                     [shunt]      [shunt]

A ladder is a cascade of steps. One ampere is followed back from the load, and the volts and amperes
that arrive at the source give every figure.

On a board, a series position is pad, part, pad, and a shunt one is a pad beside (part + via). A trace joins
neighbours. A position that is left out keeps its pads; in series it is a link, which is one more trace.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from tbatch.model.arrays import Array, taken
from tbatch.model.board import has_layout
from tbatch.model.ladder import ABSENT, IN_SERIES, IN_SHUNT, MOST_POSITIONS
from tbatch.model.port import ENDS
from tbatch.model.units import KINDS
from tbatch.parts.model import Curve, immittance, shunt_arms


def squared(z: Array) -> Array:
    """|z|², without a square root."""
    return np.asarray(z.real**2 + z.imag**2)


LINE = 3
"""A step that is neither IN_SERIES nor IN_SHUNT."""
BOARD_AXIS, PROCESS_AXIS, AXES = MOST_POSITIONS, MOST_POSITIONS + 1, MOST_POSITIONS + 2
"""A build deviates along one axis for each position, one for the board, and one for all capacitors together."""
_TINY, _ONE_AMPERE = 1e-9, 1


class Step(NamedTuple):
    connection: int
    w: Array
    """An impedance in series, an admittance in shunt, or a lossless line's length in radians."""
    line_ohm: Any = None
    is_part: bool = False

    def scaled(self, share: Array) -> "Step":
        return self._replace(w=self.w * share)


def line(delay_s: Array, board: Array, freq_hz: Array) -> Step:
    return Step(LINE, 2 * np.pi * freq_hz * delay_s, np.asarray(board["z_trace_ohm"], freq_hz.dtype))


def through(steps: Sequence[Step], volts: Any, amps: Any) -> tuple[Array, Array]:
    """The volts and amperes at the source end of these steps, from those at their load end."""
    for connection, w, line_ohm, _ in reversed(steps):
        if connection == IN_SERIES:
            volts = volts + (w if amps is _ONE_AMPERE else amps * w)
        elif connection == IN_SHUNT:
            amps = amps + volts * w
        else:
            cos, j_sin = np.cos(w), 1j * np.sin(w)
            volts, amps = volts * cos + amps * (j_sin * line_ohm), amps * cos + volts * (j_sin / line_ohm)
    return volts, amps


def behind(steps: Sequence[Step], z: Array) -> Array:
    """The load that gives this impedance at the source end."""
    return np.divide(*through([step.scaled(np.array(-1.0)) for step in reversed(steps)], z, 1))


def driving(source: Array, load: Array, steps: Sequence[Step]) -> tuple[Array, Array]:
    """The source's volts and amperes that drive one ampere through the load."""
    # The source is one more series step, and joins a first one of that kind to save work.
    joins = bool(steps) and steps[0].connection == IN_SERIES
    volts, amps = through(steps[joins:], load, _ONE_AMPERE)
    return (source + steps[0].w if joins else source) * amps + volts, amps


def respond(source: Array, load: Array, steps: Sequence[Step], matched: int | None = None) -> tuple[Array, Array]:
    """Transducer power gain, and |Γ|² with Γ = (Zin - Zs*)/(Zin + Zs).

    With ``matched``, the reflection may be left out beyond that many frequencies.
    """
    drive, amps = driving(source, load, steps)
    scale = 1 / squared(drive)
    gain = 4 * source.real * load.real * scale
    if matched is not None and np.shape(amps) == drive.shape:
        source, amps, drive, scale = source[:matched], amps[:matched], drive[:matched], scale[:matched]
    return gain, squared(drive - 2 * source.real * amps) * scale


def scattering(steps: Sequence[Step], z0_ohm: float = 50.0) -> tuple[Array, Array, Array]:
    """S11, S21 and S22."""
    (volts, amps), (back_volts, back_amps) = (through(each, z0_ohm, 1) for each in (steps, steps[::-1]))
    drive = volts + amps * z0_ohm
    return (volts - amps * z0_ohm) / drive, 2 * z0_ohm / drive, (back_volts - back_amps * z0_ohm) / drive


@dataclass(frozen=True)
class Circuit:
    networks: Array
    """Positions run along the last axis. The other axes broadcast with the boards and the frequencies."""
    board: Array
    curves: Mapping[int, Curve]

    def take(self, ports: Array) -> "Circuit":
        return Circuit(taken(self.networks, ports), taken(self.board, ports), self.curves)

    @property
    def axes(self) -> list[int]:
        """Those along which some of these networks can deviate."""
        shared = {
            BOARD_AXIS: (has_layout(self.board) & (self.board["tolerance"] > 0)).any(),
            PROCESS_AXIS: self.board["spread_c"].any(),
        }
        return [*range(self.networks.shape[-1]), *(axis for axis, moves in shared.items() if moves)]

    @property
    def corners(self) -> Array:
        """Every mix of the ends of the tolerances: deviations, AXES by corners."""
        corners = np.zeros((AXES, 2 ** len(self.axes)))
        corners[self.axes] = np.array(list(product((-1.0, 1.0), repeat=len(self.axes)))).T
        return corners

    def steps(self, freq_hz: Array, deviation: Array | None = None) -> list[Step]:
        """``deviation`` runs from -1 to 1, and has AXES first."""
        return [step for position in self.positions(freq_hz, deviation) for step in position]

    def with_feeds(self, freq_hz: Array) -> list[Step]:
        """The steps of the whole path from the source to the load."""
        first, last = (line(self.board[f"feed_{end}_s"], self.board, freq_hz) for end in ENDS)
        return [first, *self.steps(freq_hz), last]

    def positions(self, freq_hz: Array, deviation: Array | None = None) -> list[list[Step]]:
        """Each position's steps, with the trace to the next."""
        positions = []
        for at in range(self.networks.shape[-1]):
            has_next = (self.networks["connection"][..., at + 1 : at + 2] != ABSENT).any(axis=-1)
            positions.append(self.position(at, freq_hz, deviation, has_next))
        return positions

    def position(self, at: int, freq_hz: Array, deviation: Array | None, has_next: Array | bool) -> list[Step]:
        parts = self.networks[..., at]
        is_series, is_shunt = parts["connection"] == IN_SERIES, parts["connection"] == IN_SHUNT
        is_fitted = parts["value"] > 0
        process: Any = 1.0
        if deviation is not None and self.board["spread_c"].any():
            process = 1 + deviation[PROCESS_AXIS] * self._field("spread_c", freq_hz)
        w = immittance(parts, freq_hz, 0.0 if deviation is None else deviation[at], self.curves, process)
        # W is an inductor's impedance and a capacitor's admittance, which suits a low-pass position as it is.
        if (is_turned := is_fitted & (is_series == (parts["kind"] == KINDS.index("capacitor")))).any():
            w = np.where(is_turned, 1 / np.where(w == 0, _TINY, w), w)
        via_h, pad_f, trace_s = (self._layout(name, freq_hz, deviation) for name in ("via_h", "pad_f", "trace_s"))
        j_omega, arms = 2j * np.pi * freq_hz, shunt_arms(parts, freq_hz, self.curves)

        near: Any = None if pad_f is None else j_omega * pad_f * (is_series | is_shunt)
        far: Any = None if near is None or not is_series.any() else near * is_series
        if arms:
            near = arms[0] + (0 if near is None else near)
            far = arms[1] * is_series + (0 if far is None else far)
        steps = [] if near is None else [Step(IN_SHUNT, near)]
        if is_series.any():
            steps.append(Step(IN_SERIES, w if is_series.all() else w * is_series, is_part=True))
            if trace_s is not None and (is_link := is_series & ~is_fitted).any():
                steps.append(line(trace_s * is_link, self.board, freq_hz))
        if not is_series.all():
            if via_h is not None:
                to_ground = j_omega * via_h
                w = w / (1 + w * (to_ground / (1 + to_ground * arms[1]) if arms else to_ground))
            steps.append(Step(IN_SHUNT, w * ~is_series if is_series.any() else w, is_part=True))
        steps += [] if far is None else [Step(IN_SHUNT, far)]
        if trace_s is not None and np.any(has_next):
            steps.append(line(trace_s * has_next, self.board, freq_hz))
        return steps

    def _field(self, name: str, freq_hz: Array) -> Array:
        return np.asarray(self.board[name], freq_hz.dtype)

    def _layout(self, name: str, freq_hz: Array, deviation: Array | None) -> Array | None:
        if not self.board[name].any():
            return None
        scale = 1 if deviation is None else 1 + deviation[BOARD_AXIS] * self._field("tolerance", freq_hz)
        return np.asarray(self._field(name, freq_hz) * scale)
