"""Traps, resistors, feeds, lines and stubs, held to the nodal simulator, to ngspice and to trying every set."""

import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import skrf

import tbatch
from tests.helpers import SPECS, cell_of, design, editing, one
from tests.nodal import GROUND, Copper, Netlist, in_si, part_model, return_loss_db
from tests.reference import series
from tests.test_outside_data import read
from tests.writer.test_exports import assert_ngspice_agrees

pytestmark = pytest.mark.usefixtures("no_longer_ladders")
ON_A_BOARD = Copper(0.4e-9, 0.075e-12, 1.0, (3.0, 2.0), db_per_mm=0.01)
BOARD_CELLS = {"via": "0.4 nH", "pad": "0.075 pF", "trace": "1 mm", "feed_source": "3 mm", "feed_load": "2 mm"}
GIVEN = [
    "sR=10Ω pR=470Ω sL=2.2nH",
    "s(L=4.7nH//C=1.2pF) pC=1pF",
    "p(L=3.3nH+C=1pF) sL=2nH",
    "s(L=8.2nH+C=3.9pF) p(R=220Ω+L=22nH)",
    "f(L=47nH+C=47pF) sC=47pF p(L=18nH//C=1pF//R=2200Ω)",
    "s(R=4.7Ω+L=2nH//C=1pF) p(L=10nH//C=0.5pF+C=100pF)",
    "s(L=0//C=0) p(L=0+C=1pF) s(L=2nH+C=0) p(L=0+C=0)",
    "pO=6mm@35Ω sT=9mm pS=30mm@70Ω sC=22pF",
]


def simulated(ladder, freq, z_source=50, z_load=50, copper=None, impedance=None):
    """The return loss and the gain in dB, and the impedance that the source sees."""
    netlist = Netlist(np.atleast_1d(np.asarray(freq, float)))
    netlist.admittance(start := netlist.node(), GROUND, 1 / z_source)
    end = netlist.ladder(ladder, start, copper or Copper(), impedance or part_model())
    netlist.admittance(end, GROUND, 1 / z_load)
    volts = netlist.volts(start)
    gain = 4 * np.abs(volts[end]) ** 2 * np.real(1 / z_load) * np.real(1 / z_source)
    return return_loss_db(volts[start], z_source), 10 * np.log10(gain), 1 / (1 / volts[start] - 1 / z_source)


def given_rows(**cells):
    return [{"freq": "1 GHz", "z_load": 40, "return_loss_db": 1, "topology": ladder} | cells for ladder in GIVEN]


@pytest.mark.parametrize("copper", [Copper(), ON_A_BOARD], ids=["bare", "board"])
def test_every_word_is_the_circuit_that_it_names(copper):
    cells = BOARD_CELLS | {"line_loss": "0.01 dB/mm"} if copper.via else {}
    for ladder, row in zip(GIVEN, design(*given_rows(**cells)).ports.itertuples(), strict=True):
        match_db, gain_db, z_in = simulated(ladder, [1e9, 2e9, 3e9], z_load=40, copper=copper)
        built = row.return_loss_built_db, row.insertion_loss_built_db, row.h2_built_db, row.h3_built_db
        assert built == pytest.approx((match_db[0], -gain_db[0], *(gain_db[0] - gain_db[1:])), abs=0.01), ladder
        assert complex(row.r_in, row.x_in) == pytest.approx(z_in[0], rel=1e-3)


@pytest.mark.parametrize("cells", [{}, BOARD_CELLS | {"line_loss": "0.01 dB/mm", "package": "0402"}], ids=str)
def test_ngspice_reproduces_every_word(ngspice, tmp_path, cells):
    assert_ngspice_agrees(ngspice, design(*given_rows(**cells)), tmp_path)


def test_the_touchstone_file_holds_every_word(tmp_path):
    result = design(*given_rows(**BOARD_CELLS, line_loss="0.01 dB/mm"))
    for ladder, path in zip(GIVEN, result.write(tmp_path, "touchstone"), strict=True):
        written = skrf.Network(str(path))[::40]
        assert written.s_db[:, 1, 0] == pytest.approx(simulated(ladder, written.f, copper=ON_A_BOARD)[1], abs=0.01)


@pytest.mark.parametrize("name", ["transmitter.csv", "stub_match_28ghz.csv"])
def test_the_example_specs_are_met(ngspice, tmp_path, name):
    assert_ngspice_agrees(ngspice, tbatch.design(SPECS / name), tmp_path)


@pytest.mark.parametrize("seed", range(6))
def test_a_typed_trap_is_ok_exactly_if_some_set_meets_the_spec(seed):
    random, omega = np.random.default_rng(seed), 2 * np.pi * np.array([1e9, 2e9])[:, None, None, None]
    r_source, h2_db = random.uniform(12, 30), random.uniform(25, 45)
    coil, tank, shunt = np.ix_(series("E12", 1e-9, 1e-7), series("E12", 1e-13, 1e-10), series("E12", 1e-13, 1e-10))
    z_shunt = 1 / (1 / 50 + 1j * omega * shunt)
    z_in = z_shunt + 1 / (1 / (1j * omega * coil) + 1j * omega * tank)
    gain = 4 * r_source * z_shunt.real / np.abs(z_in + r_source) ** 2
    exists = ((1 - gain[0] <= 10**-1.5) & (gain[0] / gain[1] >= 10 ** (h2_db / 10))).any()
    row = one({"freq": "1 GHz", "z_source": r_source, "z_load": 50, "h2_db": h2_db, "return_loss_db": 15}
              | {"topology": "s(L//C) pC", "parts": "E12"})  # fmt: skip
    assert (row.status == "ok") == exists


def test_any_uses_a_trap_only_where_it_is_allowed():
    row = {"freq": "434 MHz", "z_source": 15, "z_load": 50, "h2_db": 45, "insertion_loss_db": 0.6, "q_l": 50}
    plain, trapped = design(
        *(row | {"topology": "any", "max_parts": 4, "allow": each} for each in ("", "traps"))
    ).ports.itertuples()
    assert (plain.status, trapped.status) == ("miss", "ok")
    gain_db = simulated(trapped.ladder, [434e6, 868e6], 15, impedance=part_model(434e6, q_l=50))[1]
    assert "(" in trapped.ladder and gain_db[0] >= -0.6 and gain_db[0] - gain_db[1] >= 45


def test_any_uses_lines_where_no_part_is_small_enough():
    row = one({"freq": "60 GHz", "z_load": 12, "topology": "L", "allow": "lines", "board_tol": "1%"})
    assert row.status == "ok" and re.search("[TOS]=", row.ladder)
    assert simulated(row.ladder, 60e9, z_load=12)[0] >= 15


def test_a_free_resistor_is_the_e24_value_that_loses_least():
    row = one({"freq": "100 MHz", "z_load": 25, "return_loss_db": 20, "topology": "sR"})
    # 16 Ω gives 20.08 dB, but at -1 % only 19.9.
    assert (row.status, row.ladder) == ("ok", "sR=18Ω")


@pytest.mark.parametrize(("power", "status"), [("50 mW", "ok"), ("500 mW", "miss")])
def test_a_resistor_bears_only_its_rated_power(power, status):
    # It takes half of the power, and an 0402 bears 62.5 mW.
    row = one(
        {"freq": "100 MHz", "z_load": 25, "topology": "sR=24", "parts": "library", "package": "0402", "power": power}
    )
    assert row.status == status


@pytest.mark.parametrize(
    ("ladder", "blocked"),
    [
        ("sC=1nF pL=1uH", {"yes"}),
        ("pL=1uH sC=1nF", {"load"}),
        ("fL=1uH sC=1nF fL=1uH", {"yes", "load", "both"}),
        ("s(L=1nH//C=1pF)", set()),
        ("p(L=1uH+C=1nF) s(L=1nH+C=1nF) pR=10k", {"yes"}),
        ("pO=1mm sC=1nF pS=47mm", {"yes"}),
    ],
)
def test_what_each_end_sees_at_dc(ladder, blocked):
    ends = ["yes", "load", "both"]
    ports = design(*({"freq": "915 MHz", "z_load": 50, "topology": ladder, "dc_block": end} for end in ends)).ports
    assert {end for end, status in zip(ends, ports.status, strict=True) if status == "ok"} == blocked


def test_a_last_capacitor_is_a_dc_block_beside_a_t_only_if_one_is_asked():
    cells = {"freq": "1 GHz", "z_load": 50, "return_loss_db": 3, "topology": "sL=8.2nH pC=3.3pF sL=8.2nH sC=10pF"}
    x_l, x_c = 2e9 * np.pi * 8.2e-9, 1 / (2e9 * np.pi * 10e-12)
    plain, blocked = design(cells, cells | {"dc_block": "load"}).ports.q0_built
    assert blocked == pytest.approx((2 * x_l - x_c) / 100) and plain != pytest.approx(blocked)


def test_a_feed_and_a_kept_part_are_never_left_out():
    loose, kept = design(
        *({"freq": "915 MHz", "z_load": 50, "topology": each} for each in ("pL sC", "fL sC!"))
    ).ports.ladder
    assert loose == "pL=0 sC=0" and not re.search(r"=0\b(?!\.)", kept)


def test_an_ideal_choke_and_dc_block_are_no_larger_than_they_need_be():
    ladder = one({"freq": "915 MHz", "z_load": 50, "topology": "fL sC!"}).ladder
    choke, block = (in_si(word[3:]) for word in ladder.split())
    assert choke < 300e-9 and block < 150e-12 and simulated(ladder, 915e6)[0] > 30


def test_a_rows_choke_does_not_depend_on_the_row_before():
    low, high = ({"freq": "915 MHz", "z_source": z, "z_load": z, "topology": "fL"} for z in (1, 500))
    assert design(low, high).ports.ladder[1] == design(high).ports.ladder[0]


def test_an_attenuator_is_told_to_state_its_loss():
    pad = {"z_load": 50, "topology": "pR=62 sR=240 pR=62"}
    assert "accept insertion_loss_db 19.7" in one(pad).message
    stated = one(pad | {"insertion_loss_db": 21})
    assert stated.status == "ok" and "higher Q" not in stated.warnings


def test_an_emptied_footprint_of_a_fitted_board_takes_a_link():
    result = design({"freq": "915 MHz", "z_load": 50, "fitted_values": "sL=47nH pC=0"})
    assert list(result.ports.ladder) == ["sL=0 pC=0"] and list(result.bom.kind) == ["link"]


def test_a_fixed_part_that_is_unavailable_is_named(tmp_path):
    result = design({"freq": "915 MHz", "z_load": 50, "topology": "fL=220nH sC=47pF"})
    (path,) = result.write(tmp_path, "xlsx")
    with editing(path) as book:
        cell_of(book["BOM"], "220 nH", "availability").value = "unavailable"
    row = tbatch.update(path).ports.iloc[0]
    assert (row.status, row.ladder) == ("miss", "") and "fL=220nH" in row.message and "sC" not in row.message


def test_a_stop_band_holds_between_its_sampled_points():
    cells = {"freq": "900 MHz", "z_load": 50, "return_loss_db": 10, "stop_bands": "20 dB at 1700-2500 MHz"}
    # Two notches at the band's edges and one in its middle, with two gaps between them.
    notches = "p(L=22nH+C=0.4pF) p(L=19nH+C=0.3pF) p(L=20nH+C=0.2pF) pL=33nH"
    gapped, found = design(
        cells | {"topology": notches}, cells | {"topology": "any", "allow": "traps"}
    ).ports.itertuples()
    assert (gapped.status, found.status) == ("miss", "ok")
    for ladder, row in ((notches, gapped), (found.ladder, found)):
        gain_db = simulated(ladder, [900e6, *np.linspace(1.7e9, 2.5e9, 2001)])[1]
        assert row.stop_margin_db == pytest.approx(gain_db[0] - gain_db[1:].max() - 20, abs=0.01)


def test_the_yield_of_a_notch_is_that_of_random_builds():
    row = one({"freq": "1 GHz", "z_load": 50, "return_loss_db": 6, "h2_db": 30, "tol_l": "5%", "tol_c": "5%"}
              | {"topology": "p(L=4.7nH+C=1.35pF)"})  # fmt: skip
    coil, cap = np.random.default_rng(0).uniform(0.95, 1.05, (2, 200_000)) * [[4.7e-9], [1.35e-12]]
    gain = [np.abs(1 + 25 / (1j * w * coil + 1 / (1j * w * cap))) ** -2 for w in (2e9 * np.pi, 4e9 * np.pi)]
    assert row.yield_pct == pytest.approx(100 * np.mean(gain[0] / gain[1] >= 1000), abs=1.5)


def test_the_worst_corner_of_a_long_ladder_is_found():
    values = np.array([3.3, 12, 4.7, 12, 4.7, 12, 4.7, 12, 4.7, 12, 4.7, 12, 4.7, 8.2])
    ladder = " ".join(f"sL={each}nH" if at % 2 else f"pC={each}pF" for at, each in enumerate(values))
    row = one({"freq": "700 MHz", "z_load": 50, "return_loss_db": 6, "topology": ladder, "tol_l": "5%", "tol_c": "5%"})
    z, j_omega = 50, 2j * np.pi * 700e6
    for at, built in reversed(list(enumerate((values * list(product((0.95, 1.05), repeat=len(values)))).T))):
        z = z + j_omega * built * 1e-9 if at % 2 else 1 / (1 / z + j_omega * built * 1e-12)
    assert row.corner_margin_db == pytest.approx(-20 * np.log10(np.abs((z - 50) / (z + 50)).max()) - 6, abs=0.01)


def test_fitted_values_stay_only_while_they_meet_the_spec():
    cells = {"freq": "915 MHz", "z_load": 20, "topology": "p? s? p?", "fitted_values": "pC=3.9pF sL=4.7nH pC=0"}
    match_db = simulated(cells["fitted_values"], 915e6, z_load=20)[0][0]
    rows = [cells | {"return_loss_db": each} for each in (match_db - 1, match_db + 1)]
    for consolidate in (False, True):
        ports = design(*rows, consolidate=consolidate).ports
        assert list(ports.status) == ["ok", "ok"] and list(ports.ladder == cells["fitted_values"]) == [True, False]
        assert list(ports.fitted_margin_db) == pytest.approx([1, -1], abs=0.01)


def test_a_source_as_fitted_wants_what_the_fitted_values_present():
    fitted = "fL=47nH s(L=2.7nH//C=3pF) pC=5.6pF sC=39pF"
    row = one({"freq": "915 MHz", "z_source": "as fitted", "z_load": 50, "fitted_values": fitted} | BOARD_CELLS)
    z_in = simulated(fitted, 915e6, copper=replace(ON_A_BOARD, db_per_mm=0))[2][0]
    assert complex(row.r_source, -row.x_source) == pytest.approx(z_in, rel=1e-3)
    assert (row.status, row.ladder) == ("ok", fitted)


@pytest.mark.parametrize(("name", "least_ok"), [("traps_40.csv", 38), ("stubs_30.csv", 30)])
def test_planted_traps_and_stubs_are_met(outside_data, ngspice, tmp_path, name, least_ok):
    spec = read(outside_data, name).drop(columns="witness")
    result = tbatch.design(spec)
    assert (result.ports.status == "ok").sum() >= least_ok
    assert_ngspice_agrees(ngspice, result, tmp_path)


def test_transmitters_reach_their_yield_with_traps(outside_data):
    ports = tbatch.design(outside_data / "transmitters_30.csv").ports
    assert set(ports.status) == {"ok"} and (ports.yield_pct >= 99).sum() >= 27


def test_a_base_is_not_shorted_to_ground(outside_data):
    ports = tbatch.design(read(outside_data, "faults/verdicts/dc_at_load.csv").assign(dc_block="both")).ports
    for ladder in ports.ladder[ports.status == "ok"]:
        fitted = [word[:2] for word in ladder.split() if word[2:] != "=0"]
        assert next(word for word in reversed(fitted) if word in ("sC", "pL")) == "sC"


def test_a_line_loses_what_a_measured_one_does(outside_data):
    measured = skrf.Network(str(outside_data / "amplifiers" / "line880.s2p"))["60ghz"]
    row = one({"freq": "60 GHz", "z_load": 50, "topology": "sT=880um", "line_loss": "0.75 dB/mm"})
    assert row.insertion_loss_built_db == pytest.approx(-measured.s_db[0, 1, 0], abs=0.02)
    assert in_si(row.ladder[3:]) == pytest.approx(880e-6)
