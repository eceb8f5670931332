"""A two-terminal part's Touchstone file."""

from pathlib import Path

import numpy as np

from tbatch.model.errors import TbatchError
from tbatch.model.sweep import Sweep
from tbatch.reader.sweeps.touchstone import read_touchstone

_FIXTURE_SLACK = 0.1


def read_part(path: Path) -> Sweep:
    """The impedance of a part that was measured in series, in shunt or as a one-port."""
    file = read_touchstone(path)
    if file.ports == 1:
        return file.termination(1)
    freq_hz, s = file.at_50_ohm()
    s11, s21 = s[:, 0, 0], s[:, 1, 0]
    series, shunt = np.median(np.abs(s11 + s21 - 1)), np.median(np.abs(s21 - s11 - 1))
    if file.ports > 2 or min(series, shunt) > _FIXTURE_SLACK:
        raise TbatchError("it is neither a series (S11 + S21 = 1) nor a shunt (S21 - S11 = 1) part.")
    volts, amps = (2 * (1 - s21), s21) if series <= shunt else (s21, 2 * (1 - s21))
    with np.errstate(divide="ignore", invalid="ignore"):
        return Sweep(freq_hz, np.nan_to_num((volts - amps) / (volts + amps), nan=1.0))
