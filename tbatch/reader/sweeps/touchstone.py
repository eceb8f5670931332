"""Touchstone files. scikit-rf parses a tidied copy; what it gets wrong is done here.

``skrf.Network`` is never used: it tries to unpickle whatever file it is given.
"""

import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.errors import TbatchError
from tbatch.model.limits import MOST_TOUCHSTONE_BYTES
from tbatch.model.sweep import Sweep
from tbatch.model.units import quantity
from tbatch.reader.tables.files import read_bytes
from tbatch.reader.tables.text import decode

_OPTIONS = {"unit": ("hz", "khz", "mhz", "ghz"), "parameter": tuple("syzhg"), "format": ("ma", "db", "ri")}
_DEFAULTS = {"unit": "ghz", "parameter": "s", "format": "ma", "r": "50"}
_NOISE_NUMBERS = 5


@dataclass(frozen=True)
class Touchstone:
    freq_hz: Array
    s: Array
    """Frequencies by ports by ports."""
    z0: Array
    power_waves: bool

    @property
    def ports(self) -> int:
        return int(self.s.shape[1])

    def termination(self, port: int) -> Sweep:
        """Looking into this port, counted from 1, with the others in their reference impedance."""
        gamma, z0 = self.s[:, port - 1, port - 1], self.z0[:, port - 1]
        if (z0 == z0[0].real).all():
            return Sweep(self.freq_hz, gamma.copy(), float(z0[0].real))
        return self._sweep_of((z0.conj() if self.power_waves else z0) + z0 * gamma, 1 - gamma)

    def at_50_ohm(self) -> tuple[Array, Array]:
        """The frequencies, and the whole S matrix against 50 Ω at every port."""
        if (self.z0 == 50).all():
            return self.freq_hz, self.s
        z0, unit = self.z0[:, :, None], np.eye(self.ports)
        volts = (z0.conj() if self.power_waves else z0) * unit + z0 * self.s
        scale = 1 / np.sqrt(z0.real if self.power_waves else z0)
        volts, amps = scale * volts, scale * (unit - self.s)
        return self.freq_hz, (volts - 50 * amps) @ np.linalg.inv(volts + 50 * amps)

    def _sweep_of(self, volts: Array, amps: Array) -> Sweep:
        with np.errstate(divide="ignore", invalid="ignore"):
            return Sweep(self.freq_hz, np.nan_to_num((volts - 50 * amps) / (volts + 50 * amps), nan=1.0))


def read_touchstone(path: Path) -> Touchstone:
    text = decode(read_bytes(path, MOST_TOUCHSTONE_BYTES))[0]
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return _parse(text, path.suffix.lower())
    except (ValueError, IndexError, TypeError, AttributeError, ArithmeticError) as error:
        detail = str(error) if isinstance(error, _FormatError) else "its numbers do not fit its header"
        raise TbatchError(f"{path.name} is not a usable Touchstone file: {detail}.") from error


class _FormatError(ValueError):
    """A fault that can be named."""


def _parse(text: str, suffix: str) -> Touchstone:
    from skrf import network
    from skrf.io import Touchstone as Parser

    lines = [line.partition("!")[0].strip() for line in text.splitlines()]
    options = _options(next((line for line in lines if line.startswith("#")), None))
    keywords, data = _sections(lines)
    named = re.fullmatch(r"\.[sygzh](\d+)p", suffix)
    if not named and "number of ports" not in keywords:
        raise _FormatError("neither its name (.s1p, .s2p) nor a [Number of Ports] line gives its ports")
    ports = int(named[1] if named and "number of ports" not in keywords else keywords["number of ports"])
    shape = keywords.get("matrix format", "full").lower()
    records = _records(data, ports, 1 + (2 * ports**2 if shape == "full" else ports * (ports + 1)))
    if int(keywords.get("number of frequencies", len(records))) != len(records):
        raise _FormatError(f"it promises {keywords['number of frequencies']} frequencies and has {len(records)}")
    if "mixed-mode order" in keywords:
        raise _FormatError("it holds mixed-mode data; export the wanted mode as a one-port")

    # Every parameter is passed as S, so that scikit-rf only decodes the matrices.
    order = keywords.get("two-port data order", "21_12") if shape == "full" else "12_21"
    stream: Any = io.StringIO(
        f"[Version] 2.0\n# {options['unit']} s {options['format']} r 50\n[Number of Ports] {ports}\n"
        f"[Two-Port Data Order] {order}\n[Matrix Format] {shape}\n[Network Data]\n" + "\n".join(records)
    )
    stream.name = "tidied.ts"
    parsed = Parser(stream)
    z0 = _reference(text, keywords.get("reference") or options["r"], len(records), ports)
    s = parsed.s
    if options["parameter"] != "s":
        # Version 1 normalises Z, Y, H and G to the reference; version 2 does not.
        s = getattr(network, f"{options['parameter']}2s")(s, z0.copy() if "version" in keywords else 1)
    if not (np.isfinite(s).all() and np.isfinite(parsed.f).all() and (z0.real > 0).all()):
        raise _FormatError("it holds a number that is not finite, or a reference that is not positive")
    rising = _rising(parsed.f, s)
    # Field solvers use travelling waves unless the file says otherwise. For a real reference both agree.
    power_waves = bool(re.search(r"!.*power[ -]?(wave|definition)", text[:20_000], re.IGNORECASE))
    return Touchstone(parsed.f[rising], s[rising], z0[rising], power_waves)


def _options(line: str | None) -> dict[str, str]:
    if line is None:
        raise _FormatError("it has no option line, such as '# MHz S RI R 50'")
    options, words = dict(_DEFAULTS), re.sub(r"\br(?=\d)", "r ", line[1:].lower().replace(",", ".")).split()
    references = []
    for word in words:
        if key := next((key for key, choices in _OPTIONS.items() if word in choices), None):
            options[key] = word
        elif re.fullmatch(r"\(?[\d.][\d.e+\-j]*\)?", word):
            references.append(word)
        elif word not in ("r", "ohm", "ohms"):
            raise _FormatError(f"'{word}' in its option line is not a unit, a parameter or a format")
    return options | ({"r": " ".join(references)} if references else {})


def _sections(lines: list[str]) -> tuple[dict[str, str], list[list[str]]]:
    """Version 2's keywords, and the words of each line of network data."""
    keywords: dict[str, str] = {}
    data, section = [], "network data"
    for line in lines:
        if line.startswith("["):
            name, _, rest = line[1:].partition("]")
            section = " ".join(name.lower().split())
            keywords[section] = rest.strip()
        elif section == "reference" and not line.startswith("#"):
            keywords[section] += f" {line}"
        elif line and not line.startswith("#") and section == "network data":
            # A comma between digits is a decimal mark, unless the line has decimal points.
            data.append(line.replace(",", " " if "." in line else ".").split())
    return keywords, data


def _records(data: list[list[str]], ports: int, numbers: int) -> list[str]:
    """One line for each frequency."""
    records: list[str] = []
    words: list[str] = []
    for line in data:
        may_be_noise = ports == 2 and not words and records and len(line) == _NOISE_NUMBERS
        if may_be_noise and float(line[0]) <= float(records[-1].split(maxsplit=1)[0]):
            break
        words += line
        if len(words) == numbers:
            records.append(" ".join(words))
            words = []
        elif len(words) > numbers:
            break
    if words or not records:
        raise _FormatError(f"each frequency of a {ports}-port needs {numbers} numbers; is it cut short?")
    return records


def _reference(text: str, stated: str, frequencies: int, ports: int) -> Array:
    """Frequencies by ports. A field solver gives each frequency's own in a comment."""
    pattern = r"^[ \t]*![ \t]*Port Impedance([-+\d.eE \t]*(?:\r?\n![ \t]*[-+\d.][-+\d.eE \t]*(?=\r?$))*)\r?$"
    blocks = re.findall(pattern, text, re.MULTILINE | re.IGNORECASE)
    numbers = np.array(" ".join(blocks).replace("!", " ").split(), float)
    if len(blocks) == frequencies and numbers.size == 2 * frequencies * ports:
        return numbers.view(complex).reshape(frequencies, ports)
    if len(blocks) == frequencies and numbers.size == 2 * frequencies * ports**2:
        return np.diagonal(numbers.view(complex).reshape(frequencies, ports, ports), axis1=1, axis2=2)
    return np.broadcast_to([complex(word) for word in stated.replace(",", ".").split()], (frequencies, ports))


def _rising(freq_hz: Array, s: Array) -> Array:
    """Indices in order of frequency. Segmented sweeps repeat their joins, which must agree."""
    order = np.argsort(freq_hz, kind="stable")
    repeated = np.flatnonzero(np.diff(freq_hz[order]) == 0)
    differing = repeated[np.abs(s[order[repeated]] - s[order[repeated + 1]]).max(axis=(1, 2), initial=0) > 0.02]
    if differing.size:
        raise _FormatError(f"it has two different readings at {quantity(freq_hz[order[differing[0]]], 'Hz')}")
    return np.delete(order, repeated + 1)
