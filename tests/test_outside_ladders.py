"""Ladders, real parts and cells on the outside data, each result simulated again by scikit-rf."""

import numpy as np
import pytest
import skrf

import tbatch
from tests.helpers import design, text_file
from tests.ladder_reference import BOARD, Case, best_of, library_words, rating_of
from tests.test_outside_data import read

TWO_FAMILIES = {"parts": "library", "family": "LQP15MN, GQM15"}


def case_of(row, **fixed):
    given = row.dropna()
    levels = {order: given[f"h{order}_db"] for order in (2, 3) if f"h{order}_db" in given}
    names = ("return_loss_db", "insertion_loss_db", "q_l", "q_c")
    source = complex(given.get("r_source", 50), given.get("x_source", 0))
    freq = given.get("freq_hz") or given.freq_mhz * 1e6
    own = {name: given[name] for name in names if name in given}
    return Case(freq, source, complex(given.r_load, given.x_load), levels, **own | fixed)


@pytest.mark.parametrize("name", ["ladders_90.csv", "bands_30.csv"])
def test_planted_ladders_are_all_met(outside_data, name):
    spec = read(outside_data, name).drop(columns="witness")
    ports = tbatch.design(spec).ports
    assert set(ports.status) == {"ok"}
    assert all(case_of(row).meets(ladder) for (_, row), ladder in zip(spec.iterrows(), ports.ladder, strict=True))
    assert "network" not in spec or set(ports.groupby("network").ladder.nunique()) == {1}


def test_a_t_of_real_parts_on_a_board_against_every_set(outside_data):
    spec = read(outside_data, "mixed_1000.csv").query("868 <= freq_mhz <= 2440")[::20]
    cases = [case_of(row, **BOARD) for _, row in spec.iterrows()]
    ports = design(*(case.row(**TWO_FAMILIES) for case in cases)).ports
    for case, (_, row) in zip(cases, ports.iterrows(), strict=True):
        coils, capacitors = library_words("sL", "LQP15MN", case.freq), library_words("pC", "GQM15", case.freq)
        best = best_of([case], [coils, capacitors, coils])
        assert (row.status == "ok") == (best is not None)
        if best:
            assert rating_of([case], row.ladder)[0] == pytest.approx(best[0], abs=1e-6)
            expected = case.figures(row.ladder)
            assert {name: row[name] for name in expected} == pytest.approx(expected, abs=0.01)


def test_left_out_footprints_are_linked(outside_data):
    bom = tbatch.design(outside_data / "faults" / "left_out.csv").bom
    links = bom[bom.kind == "link"]
    assert {"L30", "L31", "L41"} <= set(", ".join(links.refs).split(", ")) and set(links.mpn) == {"RC0402JR-070RL"}


def test_needless_parts_are_left_out(outside_data):
    spec = read(outside_data, "faults/extra_parts.csv").assign(topology="any", package="0402")
    assert list(tbatch.design(spec).ports.ladder) == ["through", "sL=3.6nH"]


def test_two_parts_match_both_bands_of_one_antenna(outside_data):
    path = outside_data / "faults" / "dual_ant.s1p"
    antenna, rows = skrf.Network(path), []
    for freq in (868e6, 2440e6):
        rows.append({"freq": freq, "z_load": str(path), "network": "A", "topology": "L", "return_loss_db": 14.5})
    for _, row in design(*rows).ports.iterrows():
        z = antenna.interpolate(skrf.Frequency.from_f([row.freq_hz], unit="Hz")).z[0, 0, 0]
        assert row.status == "ok" and Case(row.freq_hz, z_load=z, return_loss_db=14.5).meets(row.ladder)


def test_an_unstable_amplifier_and_a_magnitude(outside_data):
    assert set(tbatch.design(outside_data / "faults" / "amplifier.csv").ports.reason) == {"unstable"}
    for name, z in (("magnitude_as_load", 18 - 40j), ("hfss_header", 40 + 19j), ("hfss_reference", 30 - 20j)):
        ports = tbatch.design(outside_data / "faults" / f"{name}.csv").ports
        np.testing.assert_allclose(ports.r_load + 1j * ports.x_load, z, atol=0.01)


def measured_spiral(outside_data, die):
    spiral = skrf.Network(outside_data / "onchip" / f"ihp_L2n0_meas_{die}.s2p")
    return lambda frequency: spiral.interpolate(frequency, kind="cubic")


@pytest.fixture
def spiral_catalog(outside_data, tmp_path):
    return text_file(tmp_path, f"cell,value,s2p\nS,1.67 nH,{outside_data / 'onchip' / 'ihp_L2n0_meas_a.s2p'}")


def test_a_measured_spiral_keeps_its_three_arms(spiral_catalog):
    curve = design({"freq": 5e9, "z_load": 50}, catalog=spiral_catalog)._design.outcome.batch.stock.curves[0]
    freq_hz = np.array([2.455, 5.506, 9.937, 27.706]) * 1e9
    series_ohm = [1.88 + 25.62j, 2.28 + 57.85j, 2.51 + 109.04j, -23.0 + 570.8j]
    near_ms, far_ms = [0.181 + 0.479j, 0.243 + 0.939j, 0.293 + 1.593j], [0.188 + 0.492j, 0.253 + 0.96j, 0.306 + 1.629j]
    np.testing.assert_allclose(curve.at(freq_hz), series_ohm, rtol=1e-3)
    np.testing.assert_allclose([1e3 * curve.arm(end, freq_hz[:3]) for end in (0, 1)], [near_ms, far_ms], rtol=3e-3)


def spiral_designs(catalog, spiral, **spec):
    """Ports designed with the catalog's spiral, and the cases that simulate them again with `spiral`."""
    loads = [(freq, z) for freq in (2.45e9, 3.5e9, 5.5e9) for z in (20 - 30j, 90 + 20j, 35 + 0j)]
    cases = [Case(freq, z_load=z, q_c=60, cells={"S": spiral}, **spec) for freq, z in loads]
    rows = (case.row(topology="pC sL=S pC sC", parts="cells") for case in cases)
    return cases, design(*rows, catalog=catalog).ports


def test_designs_with_a_measured_spiral_agree_with_a_cascade(outside_data, spiral_catalog):
    cases, ports = spiral_designs(spiral_catalog, measured_spiral(outside_data, "a"))
    for case, (_, row) in zip(cases, ports.iterrows(), strict=True):
        expected = case.figures(row.ladder)
        del expected["return_loss_built_db"]  # in a deep null, two interpolations differ by more
        assert {name: row[name] for name in expected} == pytest.approx(expected, abs=0.05)
        assert (row.status == "ok") == case.meets(row.ladder)


def test_designs_with_a_measured_spiral_hold_on_another_die(outside_data, spiral_catalog):
    cases, ports = spiral_designs(spiral_catalog, measured_spiral(outside_data, "b"), rejection_db={2: 10})
    assert set(ports.status) == {"ok"}
    assert all(case.meets(ladder) for case, ladder in zip(cases, ports.ladder, strict=True))
