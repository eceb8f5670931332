"""The search against trying every set, and the figures against scikit-rf."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tbatch.solver.three_part import search
from tests.benchmarks.ports import generated_ports
from tests.helpers import design, one, tbatch
from tests.reference import Port, series, values_of

MODELS = {"ideal": {}, "q": {"q_l": 40, "q_c": 200}, **{size: {"package": size} for size in ("0201", "0402", "0603")}}
LIMITS = {"l_min": "1 nH", "l_max": "68 nH", "c_min": "0.3 pF", "c_max": "22 pF"}
SHELVES = series("E12", 1e-9, 68e-9), series("E12", 0.3e-12, 22e-12)
each_topology = pytest.mark.parametrize("topology", ["T", "Pi"])
pytestmark = pytest.mark.usefixtures("no_longer_ladders")


def random_ports(seed, count, **fixed):
    random = np.random.default_rng(seed)

    def sometimes(share, value):
        return float(value) if random.random() < share else None

    def end():
        return complex(np.round(np.exp(random.uniform(2, 5.3)) * (1 + 1j * random.uniform(-1.5, 1.5)), 2))

    for _ in range(count):
        freq = float(random.choice([433e6, 915e6, 2440e6]))
        levels = {order: round(random.uniform(3, 9) * order + 4, 1) for order in (2, 3, 5) if random.random() < 0.6}
        yield Port(
            freq, end(), end(), levels, float(random.choice([8, 12, 15])), sometimes(0.3, 0.9),
            sometimes(0.3, 0.03 * freq), sometimes(0.15, 4), sometimes(0.3, 6) or 50,
            tolerance=float(random.choice([0.01, 0.02, 0.05])), **fixed,
        )  # fmt: skip


def assert_is_best(port, row, shelves):
    best = port.best(*shelves)
    assert (row.status == "ok") == (best is not None)
    if best is not None:
        margin_db, loss_db = port.worst_corner(values_of(row))
        assert (row.corner_margin_db, min(margin_db, 0)) == pytest.approx((margin_db, best[0]), abs=1e-6)
        assert row.margin_db == pytest.approx(port.margin_and_loss_db(values_of(row))[0], abs=1e-6)
        assert best[0] < 0 or loss_db == pytest.approx(best[1], abs=1e-6)


def assert_agrees_with_scikit_rf(port, row):
    each = [port.figures(port.network(values_of(row), np.array([1, 2, 3]) * hz / port.freq)) for hz in port.carriers]
    expected = each[0] | {name: min(one[name] for one in each) for name in ("h2_built_db", "h3_built_db")}
    expected["insertion_loss_built_db"] = max(one["insertion_loss_built_db"] for one in each)
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-3)
    assert row.q0_built == pytest.approx(port.loaded_q(values_of(row)))


@each_topology
@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6))
def test_the_search_finds_what_trying_every_set_finds(topology, model, seed):
    ports = list(random_ports(seed, 12, topology=topology, **MODELS[model]))
    rows = design(*(port.row(parts="E12", **LIMITS) for port in ports)).ports
    assert (rows.status == "ok").any()
    for port, (_, row) in zip(ports, rows.iterrows(), strict=True):
        if row.status != "rejected" or port.q0 is None:  # a fixed q0 stands or falls with Chung's design
            assert_is_best(port, row, SHELVES)
        if row.status != "rejected":
            assert_agrees_with_scikit_rf(port, row)


@each_topology
def test_the_search_is_complete_on_a_catalog(topology, tmp_path):
    lines = [f"X{v:g},{v:g} {unit},2%,0402" for shelf, unit in zip(SHELVES, "HF", strict=True) for v in shelf]
    (tmp_path / "parts.csv").write_text("\n".join(["mpn,value,tolerance,package", *lines]))
    ports = [
        Port(**vars(port) | {"tolerance": 0.02}) for port in random_ports(5, 15, topology=topology, package="0402")
    ]
    rows = design(*(port.row() for port in ports), catalog=tmp_path / "parts.csv").ports
    assert (rows.status == "ok").sum() > 5
    for at in rows.index[rows.status != "rejected"]:
        assert_is_best(ports[at], rows.loc[at], SHELVES)
        assert_agrees_with_scikit_rf(ports[at], rows.loc[at])


@each_topology
@pytest.mark.parametrize("parts", ["mmic", "exact"])
@pytest.mark.parametrize("load", [28 - 45j, 12 + 9j, 110 - 30j])
def test_tuning_for_loss_does_as_well_as_trying_a_whole_grid(topology, parts, load):
    port = Port(10e9, 50 + 0j, load, {2: 15}, topology=topology, q_l=15, q_c=60)
    grid = {"l_step": "0.04 nH", "l_max": "2 nH", "c_step": "0.025 pF", "c_max": "1.5 pF"}
    result = design(port.row(parts=parts, **grid))
    row = result.ports.iloc[0]
    margin_db, loss_db = port.best(np.arange(1, 51) * 0.04e-9, np.arange(1, 61) * 0.025e-12)
    assert row.status == "ok"
    assert row.corner_margin_db >= margin_db - 1e-9
    assert margin_db < 0 or port.worst_corner(values_of(row))[1] <= loss_db + 0.01
    assert_agrees_with_scikit_rf(port, row)
    if parts == "mmic":
        steps = [value / {"L": 0.04e-9, "C": 0.025e-12}[k] for value, k in zip(values_of(row), port.kinds, strict=True)]
        assert steps == pytest.approx(np.round(steps))
        assert result.bom.empty


def test_auto_takes_the_better_topology():
    ports = [port for port in random_ports(3, 30, package="0402") if not port.q0 and port.q0_max == 50]
    rows = design(*(port.row(parts="E12", topology="auto", **LIMITS) for port in ports)).ports
    assert {"T", "Pi"} <= set(rows.topology[rows.status == "ok"])
    for at in rows.index[rows.status == "ok"]:
        both = {name: Port(**vars(ports[at]) | {"topology": name}).best(*SHELVES) for name in ("T", "Pi")}
        assert rows.topology[at] == min(filter(both.get, both), key=lambda name: (-both[name][0], both[name][1]))


@pytest.mark.parametrize("model", ["ideal", "0402"])
def test_yield_is_within_two_points_of_100_000_builds(model):
    ports = [Port(**vars(port) | {"bandwidth": None}) for port in random_ports(11, 70, **MODELS[model])]
    rows = design(*(port.row(parts="E12") for port in ports)).ports
    builds = np.random.default_rng(0).uniform(-1, 1, (3, 100_000))
    assert (rows.yield_pct < 95).sum() >= 5
    for at in [*rows.index[rows.yield_pct < 100], *rows.index[rows.yield_pct == 100][:5]]:
        passing = ports[at].margin_and_loss_db(values_of(rows.loc[at]), builds)[0] >= 0
        assert rows.yield_pct[at] == pytest.approx(100 * passing.mean(), abs=2)


def test_a_port_gets_the_same_design_in_any_order_and_company():
    spec = generated_ports(300)
    forward, backward = (
        tbatch.design(each).ports.drop(columns=["row", "refs"]).set_index("port") for each in (spec, spec[::-2])
    )
    assert forward.loc[backward.index].equals(backward)


def test_no_part_is_used_above_its_self_resonance():
    row = one({"freq": "5.8 GHz", "z_load": "300-j400", "package": "0201"})
    assert max(row.l1_built_nh, row.l2_built_nh) < (10.8 / 5.8) ** (1 / 0.54)


def test_a_lower_limit_of_zero_is_no_limit():
    row = one({"freq": "28 GHz", "h2_db": 20, "l_min": 0, "c_min": 0})
    assert row.status == "ok" and 0 < row.l1_built_nh < 1


@each_topology
def test_the_search_stays_complete_with_very_lossy_parts(topology):
    """Their windows are wide, and are screened again in halves."""
    ports = [
        replace(port, return_loss_db=6, insertion_loss_db=60)
        for port in random_ports(3, 12, topology=topology, q_l=3, q_c=1.5)
    ]
    rows = design(*(port.row(parts="E24", **LIMITS) for port in ports)).ports
    assert (rows.status == "ok").any()
    for port, (_, row) in zip(ports, rows.iterrows(), strict=True):
        assert_is_best(port, row, (series("E24", 1e-9, 68e-9), series("E24", 0.3e-12, 22e-12)))


def test_a_search_that_runs_out_of_work_says_so(monkeypatch):
    hopeless = {"freq": "100 kHz", "q_c": 1, "q_l": 1, "h2_db": 10}
    assert one(hopeless).message.startswith("No set of E24 parts")
    monkeypatch.setattr(search, "MOST_SETS", 100)
    assert "not complete" in one(hopeless).message
