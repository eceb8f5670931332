"""What a port asks for, as the solver takes it: one record a row, in SI units."""

import numpy as np

from tbatch.model.arrays import Array, Entry, Floats, Mask
from tbatch.model.board import BOARD
from tbatch.model.requirements import AMPLIFIER_REQUIREMENTS, HARMONIC_LOADS, REQUIREMENTS
from tbatch.model.units import LC_KINDS, LINE_KINDS, Kind

ENDS = ("source", "load")
ALONE = -1
MOST_ADDED_POINTS = 8
LINE_STEP_M = 1e-6
TYPED = -1
"""In place of a termination's index: the port's own impedance says it all."""


PART_SPEC = np.dtype(
    [
        ("freq_hz", "f8"),
        ("q", "f8"),
        ("esl_h", "f8"),  # in series with a capacitor
        ("tolerance", "f8"),
        ("low", "f8"),
        ("high", "f8"),
        ("step", "f8"),  # of an on-chip grid
        ("families", "i8"),  # a bit for each of the library's; none is the default set
        ("relative", "i1"),
        ("package", "i1"),
        ("more_packages", "i1"),  # a bit for each further one that will do
        ("needs_data", "i1"),  # leaves out the catalog parts that would be simulated as ideal
        ("source", "i2"),
    ]
)
"""What a row asks of one kind of part. NaN is not asked."""


PORT = np.dtype(
    [
        ("freq_hz", "f8"),
        ("z_source", "c16"),
        ("z_load", "c16"),
        ("termination_source", "i4"),  # index among the spec's terminations, or TYPED
        ("termination_load", "i4"),
        ("z_common", "c16"),  # of a balun's pair; NaN is a quarter of its differential impedance
        ("termination_common", "i4"),
        *((each.column, "f8") for each in REQUIREMENTS),  # here and below, NaN is not asked
        *((each.column, "f8") for each in AMPLIFIER_REQUIREMENTS),
        *((f"{each.column}_ohm", "c16") for each in HARMONIC_LOADS),
        ("bandwidth_hz", "f8"),
        ("q0", "f8"),
        ("q0_max", "f8"),
        ("power_w", "f8"),
        ("yield_min_pct", "f8"),
        ("part_penalty_db", "f8"),
        ("network", "i4"),  # shared by the rows of one network; ALONE for any other
        ("topology", "i4"),
        ("max_parts", "i4"),
        ("dc_block", "i1"),  # AT_SOURCE, AT_LOAD or both
        ("allow", "i1"),  # TRAPS, LINES or both
        ("stop_bands", "i4"),  # index among the spec's lists of stop bands; 0 is the empty list
        ("fitted", "i4"),  # the ladder that is on the board now, numbered as a typed topology is; 0 is none
        ("is_source_as_fitted", "?"),
        ("holds_q0", "i2"),  # whether q0_max limits Chung's Q0, rather than every node's Q
        ("is_in_amplifier", "?"),  # then its yield is that of the whole
        ("has_own_match", "?"),  # whether the row gave its return loss
        ("has_own_q0_max", "?"),  # whether the row gave it
        ("is_retune", "?"),  # whether the load was measured on this very board, through a fitted ladder
        ("footprints", "u4"),  # a bit for each slot that has a designator, and so takes a link if it is left out
        ("added_hz", "f8", MOST_ADDED_POINTS),  # where an earlier search's set failed; 0 is none
        ("most_work", "f8"),  # what a search for advice may spend, in sets; 0 is no limit
        ("board", BOARD),
        ("inductor", PART_SPEC),
        ("capacitor", PART_SPEC),
    ]
)


Ports = Array
"""PORT records, one for each row."""
PartSpecs = Array
"""PART_SPEC records, one for each row."""


def half_band_hz(ports: Ports | Entry) -> Floats:
    """Return how far each port's band reaches to either side of its ``freq``. With no band it is 0."""
    return np.asarray(np.nan_to_num(ports["bandwidth_hz"]) / 2)


def is_in_band(port: Ports | Entry, freq_hz: Floats) -> Mask:
    """Return which of these frequencies lie in one port's band, with its edges."""
    return np.asarray(np.abs(freq_hz - port["freq_hz"]) <= half_band_hz(port) * (1 + 1e-9))


def is_nearest_in_band(others: Ports, port: Entry) -> Mask:
    """Return which of the other ports have bands that overlap this port's, or if none does, lie nearest to it."""
    apart_hz = np.abs(others["freq_hz"] - port["freq_hz"]) - half_band_hz(others)
    return np.asarray(~(apart_hz > max(np.fmin.reduce(apart_hz, initial=np.inf), half_band_hz(port))))


def part_specs(ports: Ports, kind: Kind) -> PartSpecs:
    """Return what each port asks of one kind of part.

    A row has no columns for resistors and lines. Its resistors have the size of its capacitors, and a line's tolerance
    is ``board_tol`` of a millimetre, which is left to ``complete`` to replace on a die.
    """
    if kind in LC_KINDS:
        return ports[kind]
    specs = ports["capacitor"].copy()
    for name in ("q", "esl_h", "low", "high", "step", "tolerance"):
        specs[name] = np.nan
    specs["families"], specs["needs_data"] = 0, 0
    if kind in LINE_KINDS:
        specs["tolerance"], specs["relative"] = ports["board"]["tolerance"] * 1e-3, False
        specs["package"], specs["more_packages"], specs["step"] = 0, 0, LINE_STEP_M
    return specs
