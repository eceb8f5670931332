"""The library's models against published figures that they were not fitted to."""

import math

import numpy as np
import pytest

from tbatch.parts.datasheets import as_parts
from tbatch.parts.library import FAMILIES, find_in_library, library
from tbatch.parts.model import immittance
from tests.helpers import design

# The band within which a model's Q must lie, as multiples of the published figure. None is as wide as 5 to 1.
TYPICAL = (0.7, 1.4)
LEAST = (0.9, 1.8)  # a typical part exceeds its guaranteed Q
LEAST_EXTRAPOLATED = (0.65, 1.8)  # at a third of the lowest fitted frequency, the model overstates the loss
SIMILAR = (0.55, 1.7)  # the figure is another series', of the same construction
LOSSIER = (0.3, 1.1)  # Würth models a capacitor by one fixed resistance, above Murata's at 900 MHz

Q_FIGURES = [
    # Coilcraft's Documents 198, 195 and 485, and its page on 0402DC
    ("0402CS-2N2XJLW", 900, 59, TYPICAL), ("0402CS-4N7XJLW", 900, 48, TYPICAL),
    ("0402CS-10NXJLW", 900, 50, TYPICAL), ("0402CS-18NXJLW", 900, 57, TYPICAL),
    ("0603CS-1N8XJRW", 900, 35, TYPICAL), ("0603CS-3N3XJRW", 900, 75, TYPICAL),
    ("0603CS-3N9XJRW", 900, 49, TYPICAL), ("0603CS-4N3XJRW", 900, 50, TYPICAL),
    ("0603CT-2N2XJRW", 900, 50, TYPICAL), ("0603CT-3N3XJRW", 900, 60, TYPICAL), ("0603CT-4N7XJRW", 900, 50, TYPICAL),
    ("0402DC-N80XJRW", 2400, 110, TYPICAL), ("0402DC-3N0XGRW", 2400, 142, TYPICAL),
    # Murata's limits, as DigiKey and JLCPCB list them
    ("LQP02TQ2N2B02D", 500, 10, LEAST), ("LQP02TQ4N7H02D", 500, 10, LEAST), ("LQP02TQ9N1H02D", 500, 10, LEAST),
    ("LQP15MN3N0W02D", 500, 13, LEAST), ("LQP15MN8N2B02D", 500, 13, LEAST), ("LQP15MN27NG02D", 500, 13, LEAST),
    ("LQW15AN2N2C10D", 250, 25, LEAST), ("LQW15AN4N7B00D", 250, 25, LEAST),
    ("LQW15AN10NG00D", 250, 25, LEAST), ("LQW15AN33NG00D", 250, 25, LEAST),
    # Würth's datasheets of WE-MK, and DigiKey's listing of WE-KI
    ("7447840133G", 100, 8, LEAST_EXTRAPOLATED), ("7447820043", 100, 4, LEAST_EXTRAPOLATED),
    ("744765047A", 250, 15, LEAST), ("744765110A", 250, 23, LEAST),
    # WE-KI_HC against Coilcraft's 0603HC (Document 218), and WE-TCI against LQP15MN
    ("744917110", 900, 73, SIMILAR), ("744917122", 900, 61, SIMILAR),
    ("744901047", 500, 13, SIMILAR), ("744901082", 500, 13, SIMILAR),
    # The high-Q capacitors against Murata's data for GJM15's 5.3 pF, and the rest against that for GRM03
    ("GQM1555C2D5R1BB01D", 900, 272, SIMILAR), ("GJM0225C1E5R3BB01L", 900, 272, SIMILAR),
    ("GCM1555C1H3R3BA16D", 900, 198, SIMILAR), ("GCM1555C1H100JA16D", 900, 72, SIMILAR),
    ("GCM1555C1H150JA16D", 900, 50, SIMILAR),
    ("885392004007", 900, 198, LOSSIER), ("885392005110", 900, 50, LOSSIER),
    ("885012004011", 900, 72, LOSSIER), ("885012005056", 900, 50, LOSSIER),
    # A third party's reading of Murata's S-parameters for LQG15HS's 3.9 nH, and the other 0402 multilayers against it
    ("LQG15HS3N9B02D", 2440, 43, TYPICAL), ("LQG15HN3N9B02D", 2440, 43, SIMILAR),
    ("MLG1005S3N9BT000", 2440, 43, SIMILAR), ("SDCL1005C3N9BTDF", 2440, 43, SIMILAR),
    ("LRC0402CS3N9GV001T", 2440, 43, SIMILAR),
    # The 0201 film and high-Q multilayer parts against the same reading for LQP15MN's 3.9 nH
    ("LQP03TN3N9B02D", 2440, 37, SIMILAR), ("LQP03TG3N9B02D", 2440, 37, SIMILAR), ("LQP03HQ3N9B02D", 2440, 37, SIMILAR),
    ("MLG0603P3N9BT000", 2440, 37, SIMILAR), ("MHQ0603P5N1HT000", 2440, 37, SIMILAR),
    # L-05B against the typical Q of CL01, another maker's 0201 multilayer series
    ("LRC0201BS1N0GV001T", 800, 19, SIMILAR), ("LRC0201BS1N2GV001T", 500, 15, SIMILAR),
    # The high-Q MHQ1005P against the wire-wound 0402CS, and both kinds of LQW18AN model against 0603HC
    ("MHQ1005P10NGT000", 900, 50, SIMILAR), ("LQW18AN10NG00D", 900, 73, SIMILAR), ("LQW18AN22NG80D", 900, 61, SIMILAR),
    # Murata's data for GJM03's 27 pF and GJM15's 5.3 pF, each for the families that were not scaled to it
    ("GJM1555C1H270FB01D", 900, 49, SIMILAR), ("GJM0335C1E5R1BB01D", 900, 272, SIMILAR),
    ("GQM1875C2E5R1BB12D", 900, 272, SIMILAR), ("QSCF201Q5R1B1GV001T", 900, 272, SIMILAR),
    ("250R05L5R1BV4T", 900, 272, SIMILAR), ("QSCP251Q5R1B1GV001T", 900, 272, SIMILAR),
    ("GRM0335C1E270FA01D", 900, 49, LOSSIER),  # a general-purpose part is below the high-Q one of its size
    # GRM15 and GRM18, which are scaled from GCM15, against Murata's data for GRM03
    ("GRM1555C1H3R3CA01D", 900, 198, SIMILAR), ("GRM1555C1E100JA01D", 900, 72, SIMILAR),
    ("GRM1885C1H3R3BA01D", 900, 198, SIMILAR), ("GRM1885C1H100FA01D", 900, 72, SIMILAR),
]  # fmt: skip
"""The part, the frequency in MHz, the published Q, and the band."""


def known(mpn):
    return library()[find_in_library(mpn)]


def resistance_and_reactance(mpn, freq_mhz):
    """Both in ohms, from the current, voltage and loss that a design reports for the part alone in series."""
    letter = "L" if known(mpn).entry.kind == "inductor" else "C"
    row = {"freq": f"{freq_mhz} MHz", "z_load": 50, "topology": f"s{letter}={mpn}", "return_loss_db": 0.1}
    (part,) = design(row | {"power": "1 mW", "insertion_loss_db": 40}).networks.itertuples()
    r_ohm, z_ohm = part.loss_w / part.current_a**2, part.voltage_v / math.sqrt(2) / part.current_a
    return r_ohm, math.sqrt(z_ohm**2 - r_ohm**2)


def test_every_family_has_a_figure():
    assert {known(mpn).family for mpn, *_ in Q_FIGURES} == set(FAMILIES)


@pytest.mark.parametrize(("mpn", "freq_mhz", "q", "band"), Q_FIGURES)
def test_q(mpn, freq_mhz, q, band):
    r_ohm, x_ohm = resistance_and_reactance(mpn, freq_mhz)
    assert band[0] <= x_ohm / r_ohm / q <= band[1]


@pytest.mark.parametrize(
    ("mpn", "l_nh"),
    [("0402CS-2N2XJLW", 2.19), ("0402CS-4N7XJLW", 4.55), ("0402CS-10NXJLW", 9.8), ("0402CS-18NXJLW", 18.3),
     ("0603CS-1N8XJRW", 1.83), ("0603CS-4N3XJRW", 4.32), ("0603CT-10NXJRW", 10.0), ("0603CT-56NXJRW", 59.4)],
)  # fmt: skip
def test_coilcraft_s_typical_inductance_at_900_mhz(mpn, l_nh):
    assert resistance_and_reactance(mpn, 900)[1] / (2 * math.pi * 0.9) == pytest.approx(l_nh, rel=0.05)


@pytest.mark.parametrize(("mpn", "l_nh"), [("LQG15HS3N9B02D", 4.29), ("LQG15HS4N7B02D", 5.29)])
def test_murata_s_inductance_at_2440_mhz_is_within_the_doubt_of_a_datasheet_model(mpn, l_nh):
    assert resistance_and_reactance(mpn, 2440)[1] / (2 * math.pi * 2.44) == pytest.approx(l_nh, abs=0.35)


@pytest.mark.parametrize(
    ("mpn", "least_ghz"),
    [("0402CS-18NXJLW", 3.1), ("0603CS-3N9XJRW", 6.9), ("LQP02TQ9N1H02D", 5.9), ("LQP15MN27NG02D", 2.5),
     ("LQW15AN33NG00D", 3.2), ("7447840133G", 1.5)],
)  # fmt: skip
def test_an_inductor_resonates_above_its_guaranteed_frequency_but_not_far_above(mpn, least_ghz):
    below, above = immittance(as_parts([known(mpn).entry]), np.array([1, 2.5]) * least_ghz * 1e9, 0.0, {})
    assert below.imag > 0 > above.imag
