"""Opens a measured or simulated file: as the ports that a spec names, or as a catalog's part."""

import re
import warnings
from pathlib import Path

import numpy as np

from tbatch.model.arrays import Complexes, Floats, longest_run
from tbatch.model.problems import TbatchError
from tbatch.model.termination import Sweep
from tbatch.reader.sweeps.exports import assemble
from tbatch.reader.sweeps.sweep_file import FormatError, SweepFile, read_text
from tbatch.reader.sweeps.touchstone import TOUCHSTONE_SUFFIX, parse_touchstone, read_touchstone
from tbatch.reader.sweeps.traces import citi_traces, table_traces

SWEEP_SUFFIX = rf"(?:{TOUCHSTONE_SUFFIX}|\.(?:csv|tsv|txt|dat|tab|prn|asc|nwl|cti|citi|xlsx?))"
"""A pattern for the ends of such files' names, in lower case. A workbook is here to be told what to do."""

_HEAD_CHARACTERS = 20_000
_OPTION_LINE = re.compile(r"(?im)^ *#\s*[kmg]?hz\s+[szy]\s+(?:ri|ma|db)\b")


def read_sweeps(path: Path) -> SweepFile:
    """Read a Touchstone file, a CITIfile or a table that an instrument or a solver exported."""
    text = read_text(path)
    head = text[:_HEAD_CHARACTERS].replace("\r", "\n")
    if re.fullmatch(TOUCHSTONE_SUFFIX, path.suffix.lower()) or _OPTION_LINE.search(head):
        return parse_touchstone(text, path)
    try:
        if "\0" in head or path.suffix.lower().startswith(".xls"):
            raise FormatError("it is not text. Save it as CSV, or export a Touchstone file")
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            read = citi_traces if re.search(r"(?im)^ *CITIFILE\b", head) else table_traces
            return assemble(path.name, *read(text))
    except FormatError as error:
        raise TbatchError(f"{path.name} is not a usable sweep: {error}.") from None


_FIXTURE_SLACK = 0.1
"""How far S21 - S11 may stray from 1 in a part in shunt, and S12 from S21 in any part."""
_SERIES_SLACK = 0.004
"""How far S11 + S21 may stray from 1, once noise is averaged out, in a part that has no arms to ground."""
_MOST_PASSIVE_GAIN = 1.01
"""The largest singular value of S that still counts as passive. A calibration leaves about this much error."""


def read_part(path: Path) -> tuple[Sweep, tuple[Sweep, Sweep] | None]:
    """Return a part's impedance from its Touchstone file, and its two arms to ground if it has any.

    A chip part may be measured as a one-port, in series or in shunt. An on-chip cell is a pi of three arms.
    """
    file = read_touchstone(path)
    if file.ports == 1:
        sweep = file.termination(1)
        is_known = np.isfinite(sweep.gamma)
        return Sweep(sweep.freq_hz[is_known], sweep.gamma[is_known], sweep.reference_ohm), None
    if file.ports > 2:
        raise TbatchError(f"it has {file.ports} ports, and a part has one or two.")
    two_port = file.multiport((1, 2))
    freq_hz, s = two_port.freq_hz, two_port.s
    s11, s21 = s[:, 0, 0], s[:, 1, 0]
    off_series, off_shunt = np.abs(s11 + s21 - 1), np.abs(s21 - s11 - 1)
    if np.median(off_shunt) <= min(_FIXTURE_SLACK, np.median(off_series)):
        return _impedance_sweep(freq_hz, s21, 2 * (1 - s21)), None
    if max(abs(stretch.mean()) for stretch in np.array_split(s11 + s21 - 1, len(s) // 25 + 1)) <= _SERIES_SLACK:
        return _impedance_sweep(freq_hz, 2 * (1 - s21), s21), None
    return _pi_of_two_port(freq_hz, s)


def _pi_of_two_port(freq_hz: Floats, s: Complexes) -> tuple[Sweep, tuple[Sweep, Sweep]]:
    """Return the series arm and the two shunt arms of S against 50 Ω, over its longest passive stretch."""
    # Only the whole matrix can be judged: a passive spiral's series arm may have a negative resistance.
    is_passive = (np.linalg.svd(s, compute_uv=False)[:, 0] <= _MOST_PASSIVE_GAIN) & (freq_hz > 0)
    usable = longest_run(is_passive)
    if 2 * len(usable) < len(s) or np.abs(s[usable, 0, 1] - s[usable, 1, 0]).max() > _FIXTURE_SLACK:
        raise TbatchError("it has gain, or differs from one direction to the other, so it is no passive part.")
    freq_hz, s, unit = freq_hz[usable], s[usable], np.eye(2)
    y = (unit - s) @ np.linalg.pinv(unit + s)
    mutual = -(y[:, 0, 1] + y[:, 1, 0]) / 2
    if (np.abs(mutual) < 1e-12).any():
        raise TbatchError("nothing passes between its ports, so it is no part.")
    return _impedance_sweep(freq_hz, 1, mutual), (
        _impedance_sweep(freq_hz, 1, y[:, 0, 0] - mutual),
        _impedance_sweep(freq_hz, 1, y[:, 1, 1] - mutual),
    )


def _impedance_sweep(freq_hz: Floats, volts: Complexes | float, amps: Complexes) -> Sweep:
    """Return the sweep of the impedance 50 Ω · volts / amps. Either of the two may be zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return Sweep(freq_hz, np.nan_to_num((volts - amps) / (volts + amps), nan=1.0))
