"""Cases in which each feature is right alone, and together they could give an ok that is not true."""

import numpy as np
import pytest
import skrf

import tbatch
from tests.helpers import cell_of, design, editing, load_file, one
from tests.ladder_reference import BOARD, Case
from tests.nodal import GROUND, Copper, Netlist, part_model, return_loss_db

FILE_HZ = np.linspace(0.4e9, 2.4e9, 201)


@pytest.fixture
def pair(tmp_path):
    """Two coupled antennas, and their file."""
    own, mutual = 20 + 15j * (FILE_HZ / 1e9 - 1e9 / FILE_HZ), 14 * np.exp(-1j * FILE_HZ / 1e9)
    s = skrf.network.z2s(np.moveaxis([[own, mutual], [mutual, own + 8]], -1, 0), 50)
    device = skrf.Network(f=FILE_HZ, f_unit="Hz", s=s)
    device.write_touchstone(str(tmp_path / "pair"))
    return device, f"{tmp_path}/pair.s2p"


def match_of_first_db(device, freq, ladders, sources):
    netlist = Netlist(np.array([freq]))
    starts = [netlist.node(), netlist.node()]
    ends = [
        netlist.ladder(ladder, start, Copper(), part_model()) for ladder, start in zip(ladders, starts, strict=True)
    ]
    for start, z in zip(starts, sources, strict=True):
        netlist.admittance(start, GROUND, 1 / z)
    netlist.device(ends, device.s[device.f == freq])
    return return_loss_db(netlist.volts(starts[0])[starts[0]], sources[0])[0]


def test_a_pair_that_was_measured_through_fitted_ladders_stays_coupled(pair, tmp_path):
    device, path = pair
    fitted = ["pC=1.5pF sL=3.3nH", "sL=2.2nH pC=1pF"]
    first, second = (Case(1e9).network(ladder.split(), FILE_HZ) for ladder in fitted)
    (first**device ** second.flipped()).write_touchstone(str(tmp_path / "measured"))
    spec = {"freq": "900 MHz", "return_loss_db": 20}
    plain = design(*(spec | {"z_load": f"{path}:{port}"} for port in (1, 2))).ports
    result = design(
        *(spec | {"z_load": f"{tmp_path}/measured.s2p:{at + 1}", "measured_through": fitted[at]} for at in (0, 1))
    )
    assert list(result.ports.ladder) == list(plain.ladder) and set(plain.status) == {"ok"}
    assert result.ports.return_loss_built_db[0] == pytest.approx(
        match_of_first_db(device, 9e8, plain.ladder, (50, 50)), abs=1e-3
    )
    assert tbatch.update(result.write(tmp_path / "out", "xlsx")[0]).changes.empty


@pytest.mark.parametrize("step", [1, -1])
def test_each_band_of_a_pair_sees_the_other_port_s_source_of_that_band(pair, step):
    device, path = pair
    rows = [
        {"port": f"{name}{freq:g}", "network": name, "freq": freq, "z_source": ohm, "z_load": f"{path}:{port}"}
        for freq, ohm in ((9e8, 50), (1.8e9, 15))
        for port, name in enumerate("AB", 1)
    ]
    ports = design(*rows[::step], set={"topology": "any", "max_parts": 3, "parts": "E12", "return_loss_db": 10}).ports
    ladders, own = dict(zip(ports.network, ports.ladder, strict=True)), ports[ports.network == "A"]
    assert set(ports.status) == {"ok"}
    for row in own.itertuples():
        expected = match_of_first_db(device, row.freq_hz, [ladders["A"], ladders["B"]], [row.r_source] * 2)
        assert row.return_loss_built_db == pytest.approx(expected, abs=1e-4)


def test_a_port_must_hold_in_every_state_of_its_neighbour(pair):
    device, path = pair
    states = [
        {"port": f"B{ohm}", "network": "B", "z_source": ohm, "z_load": f"{path}:2", "return_loss_db": 3}
        for ohm in (50, 15)
    ]
    ports = design(
        {"z_source": 50, "z_load": f"{path}:1", "return_loss_db": 12}, *states, set={"freq": "900 MHz"}
    ).ports
    each = [match_of_first_db(device, 9e8, ports.ladder[:2], (50, ohm)) for ohm in (50, 15)]
    assert set(ports.status) == {"ok"} and np.ptp(each) > 0.5
    assert ports.return_loss_built_db[0] == pytest.approx(min(each), abs=1e-4)


@pytest.mark.parametrize("fault", [{"h2_db": "TBD"}, {"topology": "sL", "h2_db": 60}])
def test_a_neighbour_that_is_not_built_ends_in_its_reference(pair, fault):
    device, path = pair
    ports = design(
        {"z_load": f"{path}:1"}, {"z_load": f"{path}:2"} | fault, set={"freq": "900 MHz", "return_loss_db": 20}
    ).ports
    assert ports.status[0] == "ok" != ports.status[1] and "reference impedance" in ports.warnings[0]
    expected = match_of_first_db(device, 9e8, [ports.ladder[0], "through"], (50, 50))
    assert ports.return_loss_built_db[0] == pytest.approx(expected, abs=1e-4)


def test_one_row_gives_a_network_its_board():
    cases = [Case(freq, z_load=22 + 12j, return_loss_db=10, feeds_mm=(0, 6), **BOARD) for freq in (2.4e9, 2.48e9)]
    second = {"network": "N", "freq": 2.48e9, "z_source": 50, "z_load": 22 + 12j, "return_loss_db": 10}
    ports = design(cases[0].row(network="N", topology="Pi"), second).ports
    assert ports.return_loss_built_db[1] == pytest.approx(
        cases[1].figures(ports.ladder[1])["return_loss_built_db"], abs=1e-3
    )
    assert design(cases[0].row(network="N"), second | {"via": "1 nH"}).ports.reason[1] == "conflicting_values"


def test_a_feed_in_degrees_is_one_line_for_all_the_rows_of_a_network():
    rows = [
        {"network": "N", "freq": freq, "z_load": 30, "topology": "through", "return_loss_db": 1} for freq in (1e9, 2e9)
    ]
    ports = design(rows[0] | {"feed_load": "45°", "z_trace": 80}, rows[1]).ports
    assert ports.return_loss_built_db[1] == pytest.approx(-20 * np.log10((80**2 / 30 - 50) / (80**2 / 30 + 50)))


def test_the_judge_sees_every_point_of_a_file_and_the_search_learns_from_it(tmp_path):
    freq_hz = np.linspace(2.3e9, 2.6e9, 3001)
    z = np.where(np.arange(3001) == 1403, 18, 50) + 0j
    row = {"freq": "2400-2483.5 MHz", "z_load": str(load_file(tmp_path / "spur.s1p", freq_hz, z)), "return_loss_db": 10}
    bare = one(row | {"topology": "through"})
    assert bare.status == "miss" and bare.band_return_loss_built_db == pytest.approx(-20 * np.log10(32 / 68))
    for topology in ("T", "L"):
        matched = one(row | {"topology": topology})
        figures = [
            Case(hz, z_load=ohm).figures(matched.ladder) for hz, ohm in ((freq_hz[1403], 18 + 0j), (2.4e9, 50 + 0j))
        ]
        assert matched.status == "ok" and min(each["return_loss_built_db"] for each in figures) >= 10


@pytest.mark.parametrize("henry", [3e-6, 3e-3])
def test_the_judge_finds_a_typed_circuit_s_resonance(henry):
    farad = 1 / ((2 * np.pi * 928.123e6) ** 2 * henry)
    cell = f"50 ohm // (5 ohm + {henry} H + {farad:.17g} F)"
    row = one({"freq": "800-1000 MHz", "z_load": cell, "return_loss_db": 10, "topology": "through"})
    assert row.status == "miss" and row.band_return_loss_built_db == pytest.approx(-20 * np.log10(50 / 60), abs=1e-3)


@pytest.mark.parametrize(("board", "depth_mm"), [("4-layer", 0.2), ("2-layer", 0.8)])
def test_no_rejection_exceeds_the_board_s_leakage(board, depth_mm):
    spec = {"freq": "915 MHz", "z_load": 50, "topology": "pC=6.2pF sL=4.3nH pC=13pF sL=4.3nH pC=6.2pF", "board": board}
    spec |= {"return_loss_db": 1, "h3_db": 30}
    most_db = 60 - 40 * np.log10(2.745) - 30 * np.log10(depth_mm)
    assert (
        one(spec | {"leakage_db": "none"}).h3_built_db > one(spec | {"leakage_db": 40}).h3_built_db == pytest.approx(40)
    )
    assert one(spec).h3_built_db == pytest.approx(min(most_db, one(spec | {"leakage_db": "none"}).h3_built_db))
    for topology in ("T", "pC sL pC sL pC"):
        row = one(spec | {"topology": topology, "h3_db": most_db + 0.1})
        assert (row.status, row.reason) == (
            "miss",
            "beyond_leakage",
        ) and f"{np.floor(most_db * 10) / 10} dB" in row.message


def test_a_link_has_a_rating_and_a_trace_has_none():
    spec = {"freq": "433 MHz", "z_load": 50, "topology": "sL=0", "parts": "library", "package": "0201"}
    rows = [
        one(spec | more)
        for more in ({"refs": "L1", "power": "200 W"}, {"refs": "L1", "power": "12 W"}, {"power": "200 W"})
    ]
    assert [row.status for row in rows] == ["miss", "ok", "ok"] and "2 A through the 0 Ω link" in rows[0].message


def test_a_footprint_that_a_later_round_empties_takes_a_link_with_its_rating(tmp_path):
    spec = {"port": "A", "freq": "433 MHz", "z_load": "50-j5", "topology": "sL", "package": "0201", "power": "50 W"}
    result = design(spec | {"return_loss_db": 30, "q_l": 1e5})
    (path,) = result.write(tmp_path, "xlsx")
    with editing(path) as book:
        cell_of(book["Spec"], "A", "topology").value, cell_of(book["Spec"], "A", "return_loss_db").value = "sL=0", 10
    assert result.ports.status[0] == "ok" and "0 Ω link" in tbatch.update(path).ports.message[0]


def test_a_set_that_loses_over_10_db_is_a_miss_unless_the_row_allows_it():
    spec = {"freq": "1 GHz", "z_load": 1, "topology": "sL=10nH sC=2.53pF", "q_l": 1.28}
    loss_db = Case(1e9, z_load=1 + 0j, q_l=1.28).figures(spec["topology"])["insertion_loss_built_db"]
    row = one(spec | {"q0_max": 100})
    assert (
        loss_db > 10 and row.status == "miss" and f"{np.ceil(loss_db * 10) / 10:g} dB of insertion loss" in row.message
    )
    assert one(spec | {"q0_max": 100, "insertion_loss_db": 20}).status == "ok"


@pytest.mark.parametrize("topology", ["T", "sC pC"])
def test_a_load_whose_own_q_is_too_high_is_named(topology):
    row = one({"freq": "13.56 MHz", "z_load": "1+j58.4", "topology": topology, "q0_max": 20})
    assert row.status != "ok" and "the load's own Q is 58.4" in row.message


def test_an_offered_package_works_on_the_board_that_comes_with_it():
    offered = 0
    for h2_db in (28, 32):
        spec = {"freq": "5.5 GHz", "z_load": 90 - 30j, "h2_db": h2_db, "h5_db": 18, "return_loss_db": 6}
        spec |= {"insertion_loss_db": 1, "q_l": 30, "q_c": 150, "parts": "E12"}
        spec |= {"package": "0201", "board": "4-layer", "topology": "auto"}
        for package in (name for name in ("0402", "0603") if f"use package {name}" in one(spec).message):
            assert one(spec | {"package": package}).status == "ok"
            offered += 1
    assert offered


def test_a_figure_from_beyond_a_sweep_is_blank_unless_it_is_asked_and_warned_of(tmp_path):
    path = str(load_file(tmp_path / "narrow.s1p", np.array([0.8e9, 2e9]), np.array([30 + 0j, 35])))
    plain, asked = one({"z_load": path}), one({"z_load": path, "h3_db": 10})
    assert plain.h2_built_db > 0 and np.isnan(plain.h3_built_db)
    assert asked.h3_built_db >= 10 and "beyond_sweep" in asked.warnings


def test_one_typed_impedance_over_a_wide_band_is_warned_of():
    cells = [
        ("700-2700 MHz", "40+j5"),
        ("850-950 MHz", "40+j5"),
        ("700-2700 MHz", 50),
        ("700-2700 MHz", "40 ohm + 1 nH"),
    ]
    rows = [one({"freq": freq, "z_load": load, "topology": "through", "return_loss_db": 6}) for freq, load in cells]
    assert ["wide_typed_band" in row.warnings for row in rows] == [True, False, False, False]
