import re

import numpy as np
import pytest

from tests.helpers import PLAIN, SPECS, design, faults, load_file, one, tbatch, text_file, touchstone_file
from tests.reference import Port, series, values_of


def test_every_mistake_has_its_cell_and_reason():
    result = tbatch.design(SPECS / "mistakes.csv")
    assert list(result.ports.row) == list(range(2, 16))
    assert list(result.ports.status) == ["ok", *["rejected"] * 12, "miss"]
    assert faults(result) == [
        ("B3", "ambiguous_value"), ("D4", "missing_value"), ("D5", "not_passive"), ("B6", "unreadable_value"),
        ("D6", "unreadable_value"), ("E7", "error_cell"), ("E8", "unreadable_value"), ("A9", "duplicate_name"),
        ("G10", "q0_below_floor"), ("G11", "q0_below_floor"), ("E12", "rejection_needs_higher_q0"),
        ("E13", "q0_too_low_for_rejection"), ("B14", "bandwidth_conflict"), ("", "no_parts_fit"),
    ]  # fmt: skip
    assert result.problems.value[2] == "-5+j20"
    assert set(result.bom.ports) == {"fine"}


def test_rejections_give_the_way_out_in_numbers():
    assert (
        "Q0 1.2 is below the 1.47 that 480 Ω to 50 Ω needs" in one({"z_source": 480, "z_load": 50, "q0": 1.2}).message
    )
    assert re.search(
        r"75 dB at 2f needs Q0 937.*at q0_max 50 the most is 49\.5 dB", one({"z_load": 50, "h2_db": 75}).message
    )


def test_an_unreadable_cell_does_not_hide_an_infeasible_one():
    assert faults(design(PLAIN | {"h2_db": 90, "h3_db": "TBD"})) == [
        ("D2", "unreadable_value"),
        ("C2", "rejection_needs_higher_q0"),
    ]


def test_a_default_is_not_echoed_for_a_cell_that_could_not_be_read():
    assert one({"return_loss_db": "good"})[["return_loss_db"]].isna().all()


@pytest.mark.parametrize(
    ("row", "pattern"),
    [
        ({"z_source": 480, "q0": 1.2}, r"Raise (q0) to ([\d.]+\d)"),
        ({"h2_db": 55}, r"raise (q0_max) to ([\d.]*\d)"),
        ({"z_load": "1+j130"}, r"Raise (q0_max) to ([\d.]*\d)"),
        ({"h2_db": 30, "q0": 2}, r"set (q0) to ([\d.]*\d)"),
        ({"z_load": "12-j40", "h2_db": 36, "parts": "E6"}, r"use (parts) (E\d+)"),
        ({"h2_db": 30, "q_l": 30, "insertion_loss_db": 0.5, "parts": "E24"}, r"(insertion_loss_db) ([\d.]*\d)"),
        ({"h2_db": 35, "bandwidth": "10%", "parts": "E24"}, r"narrow (bandwidth) to ([\d.]+ MHz)"),
    ],
)
def test_advice_works_when_it_is_typed_back(row, pattern, no_longer_ladders):
    row = {"parts": "exact"} | row
    before = one(row)
    assert before.status != "ok"
    advice = dict(re.findall(pattern, before.message))
    loosened = re.findall(r"(\w+_db) ([\d.]*\d)", before.message.partition("accept")[2]) if "loss" in pattern else []
    assert advice and one(row | advice | dict(loosened)).status == "ok"


def test_the_widest_band_is_the_widest():
    width_hz = 1e6 * float(re.search(r"is ([\d.]+) MHz", one({"h2_db": 30, "bandwidth": "20%"}).message)[1])
    shelves = series("E24", 1e-9, 150e-9), series("E24", 0.1e-12, 10e-12)
    fits = [
        Port(915e6, 50 + 0j, 35 + 12j, {2: 30}, bandwidth=width_hz * k).best(*shelves) is not None for k in (1, 1.02)
    ]
    assert fits == [True, False]


def test_a_low_yield_names_a_tolerance_that_mends_it():
    port = Port(315e6, 50 + 0j, 294.64 - 524.53j, {2: 31, 3: 43})
    row = one(port.row())
    port.tolerance = float(re.search(r"low_yield: .* of ([\d.]+)%", row.warnings)[1]) / 100
    builds = np.random.default_rng(0).uniform(-1, 1, (3, 10_000))
    assert row.yield_pct < 90 <= 100 * (port.margin_and_loss_db(values_of(row), builds)[0] >= 0).mean()


def test_high_loss_and_leaning_on_a_resonance_are_warned_of():
    assert "high_loss" in one({"h2_db": 25, "q_l": 10}).warnings
    assert (
        "near_self_resonance"
        in one(
            {"freq": "2440 MHz", "z_source": "9.5+j3.6", "z_load": 50, "h2_db": 20, "topology": "Pi", "package": "0402"}
        ).warnings
    )


def warning(row, reason):
    return next((text for text in row.warnings.split(f"{reason}: ")[1:]), "")


def test_a_catalog_part_with_no_model_is_warned_of(tmp_path):
    catalog = text_file(tmp_path, "mpn,value,package\nBIG,12 nH,0805\nSMALL,3.3 pF,0402", "parts.csv")
    said = warning(one({"z_load": 50, "h2_db": 11}, catalog=catalog), "idealised_part")
    assert "no loss or self-resonance for BIG," in said and "SMALL" not in said


def test_likely_slips_in_a_termination_are_warned_of(tmp_path):
    freq_hz, flat = np.array([0.5e9, 1.5e9, 3e9]), np.full(3, 0.2)
    coarse = load_file(tmp_path / "coarse.s1p", freq_hz, np.array([30 - 200j, 30 + 100j, 30 + 400j]))
    two_port = touchstone_file(tmp_path / "pa.s2p", freq_hz, flat, flat, flat, flat)
    assert "500 MHz and 1.5 GHz" in warning(one({"z_load": str(coarse)}), "coarse_sweep")
    assert not warning(one({"z_load": str(coarse), "freq": "1.5 GHz"}), "coarse_sweep")
    assert "port 1 is used" in warning(one({"z_load": str(two_port)}), "assumed_meaning")
    assert not warning(one({"z_load": f"{two_port}:1"}), "assumed_meaning")
    assert "gamma_load" in warning(one({"z_load": "0.587∠12.7°"}), "assumed_meaning")


def test_a_miss_names_the_range_that_stops_it():
    row = one({"freq": "7.1 MHz", "z_load": 1500, "h2_db": 40, "h3_db": 50, "topology": "Pi", "package": "0402"})
    assert row.status == "miss" and "0402 capacitors stop at 1 nF" in row.message


def test_advice_on_a_range_in_freq_works():
    row = {"freq": "865-965 MHz", "h2_db": 35}
    freq, bandwidth = re.search(r"write (.+?) in freq and narrow bandwidth to ([\d.]+ MHz)", one(row).message).groups()
    assert one(row | {"freq": freq, "bandwidth": bandwidth}).status == "ok"


def test_a_warning_on_a_whole_port_points_at_no_cell():
    assert faults(design(PLAIN | {"z_load": 50, "owner": "RF"}), "warning") == [("", "no_parts_needed")]
