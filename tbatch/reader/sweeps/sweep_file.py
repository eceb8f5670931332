"""What the readers of sweeps share: the lines of a file, and the S-parameters that they all make of it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from tbatch.model.arrays import Complexes, Floats, Mask
from tbatch.model.limits import MOST_SWEEP_BYTES, MOST_SWEEP_LINE_CHARACTERS
from tbatch.model.problems import TbatchError
from tbatch.model.termination import COMMON_OHM, DIFFERENTIAL_OHM, PINS_TO_MODES, Multiport, Noise, Sweep, reflection
from tbatch.model.units import ohms, quantity
from tbatch.reader.tables.files import read_bytes
from tbatch.reader.tables.text import decode, line_blocks

Waves = Literal["travelling", "power", "pseudo"]
"""How S is defined. For a real reference all three agree."""

HZ_PER_UNIT = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_S_RANGE = (1e-9, 1e6)
"""Instruments write 0 or -200 dB for what they did not measure, and no device has a gain of over 120 dB."""
_REFERENCE_RANGE_OHM = (1e-6, 1e9)
_MOST_MATRIX_ENTRY = 1e30
"""The largest size of an entry of Z, Y, H or G. Arithmetic on larger ones may overflow."""
_MOST_HZ = 1e18
_MOST_DEGREES = 1e9
_MOST_JOIN_STEP = 0.02
"""Two readings at one frequency may differ by this much in S, and by this share of the reference."""
_LOSSLESS = (1 - 1e-6, 1.02)
"""A common-mode reflection of such a size is that of a floating pair, within a calibration's error."""


OPTIMUM_WORDS = re.compile(r"(?i)(?:(?<![a-z])(?:z[sl]?|g|gamma)|Γ)[ _]?opt(?![a-z])|optimum|(?:load|source)[ _-]?pull")


@dataclass(frozen=True, eq=False)
class SweepFile:
    """The contents of a Touchstone file or an export."""

    name: str
    """The name of the file, for messages."""
    freq_hz: Floats
    """Strictly rising, with the shape (frequencies,)."""
    s: Complexes
    """The S matrix against ``z0``, shaped (frequencies, ports, ports). It is NaN where there is no usable value."""
    z0: Complexes
    """The reference impedances in Ω, shaped (frequencies, ports)."""
    waves: Waves = "travelling"
    zero_is_data: bool = False
    """Whether S was worked out, from Z or Y or by a field solver. An analyser fills what it did not measure with 0."""
    only_port: int | None = None
    """The number of the port, if an export has columns for just one."""
    noise: Noise | None = None
    noise_fault: str = ""
    """Why its noise data cannot be used, if it has some."""
    says_optimum: bool = False
    """Whether its headers or its notes say that it holds what a device wants to see."""
    unread_optima: tuple[str, ...] = ()
    """The headers of an export's columns that may hold an optimum, where other columns were read."""

    @property
    def ports(self) -> int:
        return int(self.s.shape[1])

    def termination(self, port: int) -> Sweep:
        """Return the reflection looking into a port, counted from 1, with the others in their reference impedances.

        A reference that is complex, or that changes with frequency, is renormalised to 50 Ω.
        """
        gamma, z0 = self.s[:, port - 1, port - 1], self.z0[:, port - 1]
        is_known = np.isfinite(gamma) & is_usable(z0)
        if not is_known.any():
            raise TbatchError(self._why_empty(port))
        if not self.zero_is_data and (np.abs(gamma[is_known]) <= _S_RANGE[0]).all():
            raise TbatchError(
                f"{self.name} gives port {port} a reflection of zero at every point, as an analyser "
                "does for a port that it did not measure. Measure that port, turning the device round if need "
                f"be. If it truly is an ideal match, type {ohms(complex(z0[is_known][0]))} in place of the file."
            )
        first_ohm = float(z0[is_known.argmax()].real)
        if ((z0 == first_ohm) | ~is_known).all():
            return Sweep(self.freq_hz, np.where(is_known, gamma, np.nan), first_ohm)
        with np.errstate(all="ignore"):
            volts, amps = (z0.conj() if self.waves == "power" else z0) + z0 * gamma, 1 - gamma
            gamma = _plausible(np.where(is_known, (volts - 50 * amps) / (volts + 50 * amps), np.nan))
        if np.isnan(gamma).all():
            raise TbatchError(f"{self.name} is not passive at port {port}: it would oscillate into 50 Ω.")
        return Sweep(self.freq_hz, gamma)

    def conjugate_of_optimum(self, port: int) -> Sweep:
        """Return the termination that a table of optimum impedances stands for, against its own usual resistance."""
        if self.ports > 1 and self.only_port is None:
            raise TbatchError(
                f"{self.name} has several ports, so it holds a device's own impedance and no optimum. Name it in "
                "z_source or z_load."
            )
        if self.unread_optima:
            raise TbatchError(
                f"{self.name} has {self.unread_optima[0][:40]!r} beside another impedance. Keep only the frequency and "
                "the optimum for this end."
            )
        z = replace(self, zero_is_data=True).termination(port).impedance_at(self.freq_hz).conj()
        is_passive = np.isfinite(z)
        if not is_passive.any():
            raise TbatchError(f"{self.name} has no optimum with a resistance above 0 Ω.")
        reference_ohm, gamma = float(np.median(z.real[is_passive])), np.full(z.shape, np.nan, complex)
        gamma[is_passive] = reflection(z[is_passive], reference_ohm)
        return Sweep(self.freq_hz, gamma, reference_ohm)

    def multiport(self, ports: tuple[int, ...]) -> Multiport:
        """Return S against 50 Ω between these ports, counted from 1, with the others in their reference impedances.

        No wave enters a port that is in its reference, so the others' rows and columns are simply left out. So is
        each frequency at which a number is unusable, or at which the ports would oscillate into 50 Ω.
        """
        kept = np.array(ports) - 1
        s, z0 = self.s[:, kept[:, None], kept], self.z0[:, kept]
        is_known = np.isfinite(s).all(axis=(1, 2)) & is_usable(z0).all(axis=1)
        if not is_known.any():
            raise TbatchError(
                f"{self.name} has no frequency with the whole S matrix and a usable reference impedance at every "
                "port. Export every S-parameter, renormalised to 50 Ω."
            )
        freq_hz, s = self.freq_hz[is_known], _against_50_ohm(s[is_known], z0[is_known], self.waves)
        is_known = np.isfinite(s).all(axis=(1, 2))
        if not is_known.any():
            raise TbatchError(f"{self.name} has no S matrix against 50 Ω: it would oscillate there.")
        noise = self.noise if ports == (1, 2) else None
        return Multiport(ports, freq_hz[is_known], s[is_known], noise, self.noise_fault)

    def pair(self, plus: int, minus: int) -> dict[str, Sweep]:
        """Return the mixed-mode S of two ports as P and N, by its entries' names: dd, dc, cd and cc."""
        for port in (plus, minus):
            self.termination(port)  # refuses a port that was not measured
        pins = self.multiport((plus, minus))
        s = np.full((len(self.freq_hz), 2, 2), np.nan, complex)
        s[np.isin(self.freq_hz, pins.freq_hz)] = PINS_TO_MODES @ pins.s @ PINS_TO_MODES.T
        size = np.abs(s[:, 1, 1])
        is_lossless = (size > _LOSSLESS[0]) & (size < _LOSSLESS[1])
        s[is_lossless, 1, 1] *= _LOSSLESS[0] / size[is_lossless]
        return {
            leaving + incident: Sweep(self.freq_hz, s[:, row, column].copy(), (DIFFERENTIAL_OHM, COMMON_OHM)[row])
            for row, leaving in enumerate("dc")
            for column, incident in enumerate("dc")
        }

    def _why_empty(self, port: int) -> str:
        if not is_usable(self.z0[:, port - 1]).any():
            return (
                f"{self.name} gives port {port} no reference impedance with a positive resistance. Export it "
                "renormalised to 50 Ω."
            )
        others = np.flatnonzero(np.isfinite(np.diagonal(self.s, axis1=1, axis2=2)).any(axis=0)) + 1
        advice = f"Name a port that it has, as in {self.name}:{others[0]}." if others.size else "Export it again."
        return f"{self.name} has no usable data for port {port}. {advice}"


def _against_50_ohm(s: Complexes, z0: Complexes, waves: Waves) -> Complexes:
    """Renormalise S, shaped (frequencies, ports, ports), from ``z0`` in Ω. It is NaN where there is no such matrix."""
    if (z0 == 50).all():
        return s
    z0, unit = z0[:, :, None], np.eye(s.shape[1])
    scale = 1 / np.sqrt(z0 if waves == "travelling" else z0.real)
    if waves == "pseudo":
        scale = scale * np.abs(z0) / z0
    volts, amps = scale * ((z0.conj() if waves == "power" else z0) * unit + z0 * s), scale * (unit - s)
    incident, reflected = volts + 50 * amps, volts - 50 * amps
    renormalised = np.full(s.shape, np.nan, complex)
    with np.errstate(all="ignore"):
        has_inverse = np.isfinite(np.linalg.slogdet(incident).logabsdet)
        renormalised[has_inverse] = reflected[has_inverse] @ np.linalg.inv(incident[has_inverse])
        return _plausible(renormalised)


def _plausible(s: Complexes) -> Complexes:
    """Return S with NaN in place of each value that is infinite or absurdly large."""
    return np.where(np.abs(s) <= _S_RANGE[1], s, np.nan)


def is_usable(z0: Complexes) -> Mask:
    """Whether each reference has a positive resistance. Solvers write NaN at DC, and a reactance below cut-off."""
    least, most = _REFERENCE_RANGE_OHM
    return np.asarray((z0.real >= least) & (z0.real <= most) & (np.abs(z0.imag) <= most))


def from_polar(size: Floats, angle_deg: Floats) -> Complexes:
    """Return the complex values. An absurdly large angle is a fault in the file, and gives NaN."""
    return np.where(np.abs(angle_deg) <= _MOST_DEGREES, size * np.exp(1j * angle_deg * np.pi / 180), np.nan)


def to_s(parameter: str, matrices: Complexes, z0: Complexes) -> Complexes:
    """Convert Z, Y, H or G matrices, shaped (frequencies, ports, ports), to power-wave S against ``z0`` in Ω.

    ``parameter`` is the letter in lower case. A frequency at which a number is unusable is all NaN.
    """
    from skrf import network

    is_known = (np.abs(matrices) <= _MOST_MATRIX_ENTRY).all(axis=(1, 2)) & is_usable(z0).all(axis=1)
    s = np.full(matrices.shape, np.nan, complex)
    if is_known.any():
        s[is_known] = getattr(network, f"{parameter}2s")(matrices[is_known], z0[is_known].astype(complex))
    return s


def checked(file: SweepFile) -> SweepFile:
    """Return the data by rising frequency, with NaN for each absurd value of S. Every reader ends with this.

    A segmented sweep repeats its joins, and the two readings must agree.
    """
    freq_hz, s, z0 = file.freq_hz, _plausible(file.s), file.z0
    if not (np.abs(freq_hz) <= _MOST_HZ).all():
        raise FormatError("one of its frequencies is not a finite number, or is absurdly large")
    if (np.diff(freq_hz) > 0).all():
        return replace(file, s=s)
    # Of two readings at one frequency the first is kept, unless only the second is whole.
    order = np.lexsort((~(np.isfinite(s).all(axis=(1, 2)) & is_usable(z0).all(axis=1)), freq_hz))
    repeated = np.flatnonzero(np.diff(freq_hz[order]) == 0)
    first, second = order[repeated], order[repeated + 1]
    differs = (np.abs(s[first] - s[second]) > _MOST_JOIN_STEP).any(axis=(1, 2))
    differs |= (is_usable(z0[second]) & (np.abs(z0[first] / z0[second] - 1) > _MOST_JOIN_STEP)).any(axis=1)
    if differs.any():
        at = quantity(freq_hz[first[differs.argmax()]], "Hz")
        raise FormatError(f"it has two different readings at {at}. Export one sweep of one variation")
    kept = np.delete(order, repeated + 1)
    return replace(file, freq_hz=freq_hz[kept], s=s[kept], z0=z0[kept])


class FormatError(ValueError):
    """A fault in a file's text. The message follows a colon, and has no full stop at its end."""


def read_text(path: Path) -> str:
    return decode(read_bytes(path, MOST_SWEEP_BYTES))[0].rstrip("\x1a\0").replace("−", "-")


def lines_of(text: str) -> Iterator[str]:
    """Yield every line, blank ones too. A list of them all would take ten times the size of the file."""
    refusal = FormatError(f"it has a line of more than {MOST_SWEEP_LINE_CHARACTERS:,} characters")
    for block in line_blocks(text, MOST_SWEEP_LINE_CHARACTERS, refusal):
        yield from block.splitlines()
