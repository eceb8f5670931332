"""Makes a two-port's noise parameters of the noise lines in its Touchstone file."""

from collections.abc import Sequence

import numpy as np

from tbatch.model.arrays import Floats, longest_run
from tbatch.model.termination import Noise, impedance_of, reflection
from tbatch.model.units import quantity
from tbatch.reader.sweeps.sweep_file import FormatError, from_polar

NOISE_NUMBERS = 5
_MOST_FIGURE_DB, _MOST_RN_OHM = 100.0, 1e9
_BOUND_SLACK, _ROUNDING = 2.0, 0.003
"""Every two-port has Fmin - 1 ≤ 4·Rn·Gopt. Measured data may pass that a little, and an Rn in the wrong unit by far."""


def noise_of(lines: Sequence[Floats], hz_per_unit: float, reference_ohm: float, rn_unit_ohm: float) -> Noise:
    """Return the longest stretch of physical points, or raise ``FormatError`` if there is none.

    Each line has a frequency, NFmin in dB, the size and the angle of Γopt against ``reference_ohm``, and Rn.
    """
    if any(len(line) != NOISE_NUMBERS for line in lines):
        raise FormatError("each noise line needs five numbers: the frequency, NFmin, Γopt's size and angle, and Rn")
    rows = np.unique(np.array(lines), axis=0)
    freq_hz, least_db, size, rn_ohm = rows[:, 0] * hz_per_unit, rows[:, 1], rows[:, 2], rows[:, 4] * rn_unit_ohm
    if not (np.isfinite(freq_hz).all() and freq_hz[0] >= 0 and (np.diff(freq_hz) > 0).all()):
        raise FormatError("each noise line needs a frequency of its own")
    least, gamma = 10 ** (least_db / 10), from_polar(size, rows[:, 3])
    z_opt = impedance_of(gamma, reference_ohm)
    rn_unit = "ohms" if rn_unit_ohm == 1 else f"units of {rn_unit_ohm:g} Ω"
    checks = {
        f"NFmin is not from 0 to {_MOST_FIGURE_DB:g} dB": (least_db >= 0) & (least_db <= _MOST_FIGURE_DB),
        "Γopt is not a size below 1 and an angle": (size >= 0) & (size < 1) & np.isfinite(gamma),
        "Rn is not a resistance": (rn_ohm >= 0) & (rn_ohm <= _MOST_RN_OHM),
        f"Rn, read in {rn_unit}, is too small for any two-port with that NFmin": (
            least - 1 <= _BOUND_SLACK * 4 * rn_ohm * (1 / z_opt).real + _ROUNDING
        ),
    }
    kept = longest_run(np.logical_and.reduce([*checks.values()]))
    if not kept.size:
        cause = next(words for words, holds in checks.items() if not holds[0])
        raise FormatError(f"at {quantity(freq_hz[0], 'Hz')} {cause}")
    return Noise(freq_hz[kept], least[kept], reflection(z_opt[kept]), rn_ohm[kept])
