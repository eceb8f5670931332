"""A two-port's noise data, against scikit-rf and the Touchstone specification's own rules."""

import numpy as np
import pytest
import skrf

from tbatch.reader.sweeps.opening import read_sweeps
from tests.helpers import SPECS, design, text_file

NETWORK = "2 .95 -26 3.57 157 .04 76 .66 -14\n22 .60 -144 1.30 40 .14 40 .56 -85\n"
VERSION_2 = "[Version] 2.0\n# GHz S MA R 75\n[Number of Ports] 2\n[Reference] 20 25\n{}[Network Data]\n"
GOOD = "4 .7 .64 69 .38\n"


def two_port(folder, text):
    return read_sweeps(text_file(folder, text, "a.s2p")).multiport((1, 2))


@pytest.mark.parametrize("source", [50 + 0j, 20 + 35j, 140 - 60j])
def test_the_noise_factor_is_that_of_scikit_rf(source):
    network, noise = skrf.Network(SPECS / "fet.s2p"), read_sweeps(SPECS / "fet.s2p").multiport((1, 2)).noise
    assert noise.factor(network.f, np.array(source)) == pytest.approx(network.nf(source), rel=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        f"# GHz S RI R 75\n{NETWORK}4 1 .5 180 .2\n18 2 .5 0 .8\n",
        f"# GHz Z DB R 75\n{NETWORK}4 1 .5 180 .2\n18 2 .5 0 .8\n",
        f"{VERSION_2.format('')}{NETWORK}[Noise Data]\n4 1 .5 180 15\n18 2 .5 0 60\n[End]\n",
    ],
)
def test_noise_data_is_against_the_option_lines_reference(tmp_path, text):
    noise = two_port(tmp_path, text).noise
    assert noise.rn_ohm == pytest.approx([15, 60])
    # Against 75 Ω, -0.5 is 25 Ω and 0.5 is 225 Ω.
    assert noise.factor(np.array([4e9, 18e9]), np.array([25 + 0j, 225])) == pytest.approx([10**0.1, 10**0.2])
    assert np.isnan(noise.factor(np.array([3e9, 20e9]), np.array(50 + 0j))).all()


@pytest.mark.parametrize(
    ("keywords", "lines", "cause"),
    [
        ("", "4 .7 .64 69\n", "five numbers"),
        ("", "4 .7 .64 69 n/a\n", "five numbers"),
        ("", "4 .7 .64 69 19\n4 .9 .64 69 19\n", "frequency of its own"),
        ("", "4 -.7 .64 69 19\n", "NFmin"),
        ("", "4 .7 1.2 69 19\n", "Γopt"),
        ("", "4 .7 .64 69 nan\n", "Rn"),
        ("", GOOD, "Rn, read in ohms, is too small"),
        ("[Number of Noise Frequencies] 2\n", "4 .7 .64 69 19\n", "promises 2"),
    ],
)
def test_bad_noise_data_leaves_the_network_data_usable(tmp_path, keywords, lines, cause):
    head = VERSION_2.format(keywords) + NETWORK
    device = two_port(tmp_path, f"{head}[Noise Data]\n{lines}")
    assert device.noise is None and cause in device.noise_fault
    assert np.array_equal(device.s, two_port(tmp_path, head).s)


def test_nothing_is_interpolated_across_an_unphysical_point(tmp_path):
    lines = "2 .7 .64 69 .38\n3 0 1 0 0\n4 .7 .64 69 .38\n5 .8 .6 75 .38\n"
    assert two_port(tmp_path, f"# GHz S MA R 50\n{NETWORK}{lines}").noise.freq_hz.tolist() == [4e9, 5e9]


def test_a_row_that_asks_for_noise_is_told_why_the_data_is_unusable(tmp_path):
    path = text_file(tmp_path, f"# GHz S MA R 50\n{NETWORK}{GOOD}5 .8 .6\n", "a.s2p")
    problems = design({"freq": "4 GHz", "z_load": f"{path}:1", "nf_db": 2}).problems
    assert "five numbers" in problems.message[problems.reason == "beyond_device"].item()
