"""A yield_min, held to a plain Monte Carlo and to trying every set."""

import re
from itertools import product

import numpy as np
import pytest

import tbatch
from tests.helpers import design, one
from tests.ladder_reference import library, library_impedance
from tests.nodal import in_si
from tests.reference import series

ON_A_BOARD = {"parts": "library", "via": "0.4 nH", "pad": "0.075 pF", "trace": "1 mm"}


def monte_carlo_pct(
    ladder, freq, z_source, z_load, rejections, board=(0.4e-9, 0.075e-12, 1e-3), match_db=15, builds=6000
):
    """The yield of a ladder of single parts, from random builds. Ideal parts are within 2 %, and the board 25 %."""
    random, hz = np.random.default_rng(1), freq * np.array([1.0, *rejections])[:, None]
    ratio, j_omega = hz / freq, 2j * np.pi * hz
    via, pad, trace = np.multiply.outer(board, 1 + 0.25 * random.uniform(-1, 1, builds))
    source, load = (
        z.real + 1j * z.imag * (ratio if z.imag > 0 else 1 / ratio) for z in map(complex, (z_source, z_load))
    )
    angle = 2 * np.pi * hz * trace * 3**0.5 / 299_792_458

    def line(volts, amps):
        return volts * np.cos(angle) + 50j * amps * np.sin(angle), amps * np.cos(angle) + 1j * volts * np.sin(
            angle
        ) / 50

    volts, amps = load, 1
    for at, word in enumerate(ladder.split()[::-1]):
        volts, amps = line(volts, amps) if at else (volts, amps)
        amps, place, text = amps + volts * j_omega * pad, random.uniform(-1, 1, builds), word[3:]
        if text in library():
            z = library_impedance(text, hz, place)
        elif text != "0":
            z = (j_omega * in_si(text) * (1 + 0.02 * place)) ** (1 if word[1] == "L" else -1)
        if word[0] == "s":
            volts, amps = line(volts, amps) if text == "0" else (volts + amps * z, amps)
            amps = amps + volts * j_omega * pad
        elif text != "0":
            amps = amps + volts / (z + j_omega * via)
    loss_db = 10 * np.log10(abs(volts + amps * source) ** 2 / (4 * source.real * load.real))
    passes = abs((volts - amps * source.conj()) / (volts + amps * source))[0] <= 10 ** (-match_db / 20)
    return 100 * (passes & (loss_db[1:] - loss_db[0] >= np.array([*rejections.values()])[:, None]).all(axis=0)).mean()


def count(ladder):
    return sum(not word.endswith("=0") for word in ladder.split())


def test_the_outside_ports_reach_their_yield_with_fewer_parts(outside_data):
    asked = tbatch.design(outside_data / "yield_30.csv").ports.query("status == 'ok'")
    assert len(asked) >= 27
    for row in asked.itertuples():
        ends, board = (
            (complex(row.r_source, row.x_source), complex(row.r_load, row.x_load)),
            (row.via_nh / 1e9, row.pad_pf / 1e12, 1e-3),
        )
        expected = monte_carlo_pct(row.ladder, row.freq_hz, *ends, {2: row.h2_db, 3: row.h3_db}, board)
        assert row.yield_pct >= 99 and row.yield_pct == pytest.approx(expected, abs=2)
    plain = tbatch.design(outside_data / "yield_30.csv", column={"yield_min": ""}).ports.loc[asked.index]
    assert sum(map(count, asked.ladder)) < sum(map(count, plain.ladder))


@pytest.mark.parametrize("z_load", [14 - 22j, 90 + 40j, 30 + 5j])
def test_any_ladder_of_real_parts_reaches_its_yield_with_no_more_parts(z_load):
    row = {"freq": "1575 MHz", "z_load": z_load, "h2_db": 24, "h3_db": 32, "topology": "any"} | ON_A_BOARD
    plain, asked = design(row, row | {"yield_min": "99 %"}).ports.itertuples()
    assert asked.status == "ok" and count(asked.ladder) <= count(plain.ladder)
    assert monte_carlo_pct(asked.ladder, 1575e6, 50, z_load, {2: 24, 3: 32}) >= 98


def test_of_the_sets_that_reach_it_one_with_the_fewest_parts_wins():
    limits = {"l_max": "12 nH", "c_min": "2 pF", "c_max": "8 pF"}
    cells = {"z_load": 20, "topology": "T", "return_loss_db": 16, "l_min": "1 nH"} | limits
    reaching = [
        ladder
        for henry, farad in product(series("E24", 3e-9, 12e-9), series("E24", 2e-12, 8e-12))
        for ladder in [f"sL=0 pC={farad * 1e12:g}pF sL={henry * 1e9:g}nH"]
        if monte_carlo_pct(ladder, 915e6, 50, 20, {}, (0, 0, 0), 16, 1000) >= 99
    ]
    assert one(cells | {"yield_min": 0.99}).ladder in reaching and count(one(cells).ladder) == 3


def test_a_miss_gives_the_best_yield_and_remedies_that_work():
    row = {"freq": "2440 MHz", "z_load": "7-j17", "h2_db": 26, "h3_db": 36, "yield_min": "99 %"} | ON_A_BOARD
    port = design(row).ports.iloc[0]
    expected = monte_carlo_pct(port.ladder, 2440e6, 50, 7 - 17j, {2: 26, 3: 36})
    assert (port.status, port.reason) == ("miss", "yield_too_low") and port.yield_pct == pytest.approx(expected, abs=3)
    assert port.yield_pct >= design(row | {"yield_min": None}).ports.yield_pct[0]
    assert f"is {port.yield_pct:g} %, where 99 is asked" in port.message and "use topology any" in port.message
    looser = dict(re.findall(r"(\w+_db) ([\d.]+)", re.search(r"ask for ([^;]*);", port.message)[1]))
    for mended in (
        row | looser | {"topology": port.ladder},
        row | {"topology": "any"},
        row | {"yield_min": f"{port.yield_pct} %"},
    ):
        assert design(mended).ports.status[0] == "ok"


def test_it_names_the_spec_and_the_part_that_cost_most():
    # The coil's 10 % moves 6 Ω of its 57, and the small capacitor hardly matters.
    cells = {"z_load": "50-j57.5", "topology": "pC=0.1pF sL=10nH", "tol_l": "10%", "return_loss_db": 26, "h2_db": 0.5}
    message = one(cells | {"yield_min": 99}).message
    assert "first to fail is return_loss_db" in message and re.search(r"lost to the \w* ?inductor \(10 nH\)", message)
    assert "the yield would be 100 %" in message


@pytest.mark.usefixtures("no_longer_ladders")
@pytest.mark.parametrize(
    "rows",
    [
        [{"freq": "902-928 MHz", "z_source": "86-j43", "balanced": "source", "z_load": 50, "h2_db": 20}],
        [
            {"freq": freq, "z_load": z, "network": "N", "topology": "any", "return_loss_db": 10}
            for freq, z in (("868 MHz", 20), ("1575 MHz", "70-j20"))
        ],
        [{"freq": "434 MHz", "z_load": 50, "z_source": 12, "topology": "sL pC s(L//C) pC", "h2_db": 45}],
    ],
    ids=["balun", "shared", "trap"],
)
def test_every_sort_of_network_takes_a_yield(rows):
    ports = design(*(row | ON_A_BOARD for row in rows[:-1]), rows[-1] | ON_A_BOARD | {"yield_min": "97 %"}).ports
    assert set(ports.status) == {"ok"} and ports.yield_pct.min() >= 97
    again = design(*(row | ON_A_BOARD | {"topology": ports.ladder[0]} for row in rows)).ports
    assert list(again.yield_pct) == list(ports.yield_pct)


def test_fitted_values_that_lack_the_yield_are_not_kept():
    cells = {"z_load": 20, "fitted_values": "pC=3.3pF sL=3.6nH", "tol_l": "5%", "tol_c": "5%"}
    kept, redesigned = one(cells), one(cells | {"yield_min": "99.5 %"})
    assert kept.ladder == cells["fitted_values"] and kept.yield_pct < 99.5
    assert redesigned.status == "ok" and redesigned.yield_pct == 100


@pytest.mark.parametrize(("cell", "pct"), [("99 %", 99), (0.95, 95), (99.5, 99.5), (">= 90%", 90), (1, 100)])
def test_a_yield_is_read_as_people_write_it(cell, pct):
    assert one({"yield_min": cell}).yield_min_pct == pct


def test_the_headline_names_the_ok_ports_whose_yield_is_low():
    low = {"port": "LOW", "freq": "915 MHz", "z_load": 20, "topology": "pC=3.3pF sL=3.6nH", "tol_c": "30%"}
    notices = design(low, low | {"port": "ACCEPTED", "yield_min": "20 %"})._design.outcome.notices
    assert any(re.match(r"The yield is below 90 % in LOW \([\d.]+ %\)\. ", each) for each in notices)
