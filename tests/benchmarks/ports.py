"""Seeded, unrelated ports: no two rows are equal, so none is solved for free."""

import numpy as np
import pandas as pd

from tests.reference import series

_FREQS_MHZ = (169, 315, 433.92, 868, 915, 1575.42, 1900, 2440, 3500)


def generated_ports(count, seed=1):
    random = np.random.default_rng(seed)
    is_plain = random.random(count) < 0.7
    r_source = np.where(is_plain, 50, np.exp(random.uniform(np.log(5), np.log(100), count)))
    r_load = np.exp(random.uniform(np.log(5), np.log(300), count))
    h2_db = random.integers(15, 36, count)
    return pd.DataFrame(
        {
            "port": [f"P{number:06}" for number in range(1, count + 1)],
            "freq_mhz": random.choice(_FREQS_MHZ, count),
            "r_source": r_source.round(2),
            "x_source": np.where(is_plain, 0, r_source * random.uniform(-1, 1, count)).round(2),
            "r_load": r_load.round(2),
            "x_load": (r_load * random.uniform(-2, 2, count)).round(2),
            "h2_db": h2_db,
            "h3_db": h2_db + random.integers(5, 14, count),
        }
    )


def generated_transmitters(count, seed=1):
    """Low-impedance sources with deep harmonics and little loss to spare, which is where traps pay."""
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "freq_mhz": random.choice((169.4, 433.92, 868, 915, 2440), count),
            "r_source": random.uniform(8, 30, count).round(1),
            "x_source": random.uniform(-8, 8, count).round(1),
            "z_load": 50,
            "h2_db": random.integers(35, 50, count),
            "h3_db": random.integers(28, 40, count),
            "insertion_loss_db": 1.0,
            "return_loss_db": 15,
            "leakage_db": "none",
        }
    )


def generated_balanced_chips(count):
    """Differential transmitters of 20 to 150 Ω, each with a band, two harmonics and a limit on loss."""
    random = np.random.default_rng(22)
    ohms = np.exp(random.uniform(np.log(20), np.log(150), count))
    return pd.DataFrame(
        {
            "freq_mhz": random.choice([315, 433.92, 868, 915, 2441.75], count),
            "r_source": ohms.round(1),
            "x_source": (ohms * random.uniform(-1.2, 0.5, count)).round(1),
        }
    ).assign(z_load=50, balanced="source", bandwidth="2%", h2_db=25, h3_db=30, insertion_loss_db=1.5)


def generated_amplifier(device, stages):
    """An LNA of library parts on a board, with a band, whose networks each have four or five free parts."""
    names = [f"{device}#{number}" for number in range(1, stages + 1)]
    return pd.DataFrame(
        {
            "z_source": ["50", *(f"{name}:2" for name in names)],
            "z_load": [*(f"{name}:1" for name in names), "50"],
            "topology": ["sC! fL p? s?", *["sR pR fL sC! p?"] * stages],
            "return_loss_db": [8, *[None] * stages],
            "return_loss_load_db": [*[None] * stages, 10],
        }
    ).assign(freq="2400-2483.5 MHz", gain_db=12 * stages, nf_db=1, mu_min=1, parts="library", board="4-layer")


def generated_catalog(count):
    """Parts of E24 values as a distributor lists them: many of each value, which differ in tolerance and in loss."""
    random, half = np.random.default_rng(5), count // 2
    inductors = random.choice(series("E24", 1e-9, 120e-9), half)
    capacitors = random.choice(series("E24", 0.2e-12, 220e-12), half)
    return pd.DataFrame(
        {
            "mpn": [f"X{number}" for number in range(2 * half)],
            "value": [
                *(f"{each * 1e9:.3g} nH" for each in inductors),
                *(f"{each * 1e12:.3g} pF" for each in capacitors),
            ],
            "tolerance": random.choice(["1%", "2%", "5%", "10%"], 2 * half),
            "q": np.concatenate([random.uniform(15, 80, half), random.uniform(100, 600, half)]).round(),
        }
    ).assign(q_freq="900 MHz", package="0402")
