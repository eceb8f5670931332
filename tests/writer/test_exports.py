"""The exported files, in real ngspice and in scikit-rf."""

import re
import subprocess

import numpy as np
import pytest
import skrf

from tests.helpers import PLAIN, design, load_file, part_file, text_file
from tests.ladder_reference import BOARD, Case
from tests.parts.test_cells import SKY130, cell_file
from tests.reference import Port

FIGURES = {"h2_db": "h2_built_db", "h3_db": "h3_built_db", "return_loss_db": "return_loss_built_db",
           "insertion_loss_db": "insertion_loss_built_db"}  # fmt: skip
each_kind = pytest.mark.parametrize("model", [{}, {"package": "0402"}, {"q_l": 30, "q_c": 100}], ids=str)
each_topology = pytest.mark.parametrize("topology", ["T", "Pi"])


def some_ports(**fixed):
    return [
        Port(915e6, 11.7 - 4.8j, 50 + 0j, {2: 20, 3: 30}, **fixed),
        Port(2441.75e6, 35 + 35j, 22 - 30j, {2: 18}, **fixed),
        Port(433.92e6, 50 + 0j, 20 + 60j, **fixed),
        Port(868e6, 50 + 0j, 49 + 1j, **fixed),
    ]


def assert_ngspice_agrees(ngspice, result, folder):
    result.write(folder, "spice")
    assert set(result.ports.status) == {"ok"}
    for _, row in result.ports.iterrows():
        done = subprocess.run(
            [ngspice, "-b", folder / "spice" / f"{row.port}.cir"], capture_output=True, text=True, check=True
        )
        printed = {name: float(value) for name, value in re.findall(r"(?m)^(\w+_db) = (\S+)$", done.stdout)}
        assert printed == pytest.approx({name: row[column] for name, column in FIGURES.items()}, abs=0.01)


@each_topology
@each_kind
def test_ngspice_reproduces_the_figures(ngspice, tmp_path, topology, model):
    assert_ngspice_agrees(ngspice, design(*(port.row() for port in some_ports(topology=topology, **model))), tmp_path)


def test_ngspice_reproduces_measured_ends_and_parts(ngspice, tmp_path):
    freq_hz, port = np.linspace(1e8, 4e9, 391), Port(1e9, 50 + 0j, 50 + 0j, package="0201")
    load = load_file(tmp_path / "a.s1p", freq_hz, 45 + freq_hz / 2e8 + 12j * np.sin(freq_hz / 4e8))
    part_file(tmp_path / "l.s2p", freq_hz, port.impedance("L", 15e-9, freq_hz), "series")
    part_file(tmp_path / "c.s2p", freq_hz, port.impedance("C", 2.7e-12, freq_hz), "shunt")
    catalog = text_file(tmp_path, "mpn,value,s2p\nL,15 nH,l.s2p\nC,2.7 pF,c.s2p")
    result = design({"freq": "1 GHz", "z_load": str(load), "h2_db": 12, "return_loss_db": 6}, catalog=catalog)
    assert_ngspice_agrees(ngspice, result, tmp_path / "out")


@each_topology
@each_kind
def test_scikit_rf_reproduces_the_figures(tmp_path, topology, model):
    ports = some_ports(topology=topology, **model)
    result = design(*(port.row() for port in ports))
    for port, path, (_, row) in zip(ports, result.write(tmp_path, "touchstone"), result.ports.iterrows(), strict=True):
        network = skrf.Network()
        network.read_touchstone(str(path))
        harmonics = np.flatnonzero(np.isin(network.f, port.freq * np.array([1, 2, 3])))
        expected = port.figures(network[list(harmonics)])
        assert {name: row[name] for name in expected} == pytest.approx(expected, abs=0.01)


def test_any_name_gives_a_safe_and_distinct_file(tmp_path):
    names = [
        "a/b",
        "a_b",
        "A_B",
        "../up",
        "..",
        "CON",
        "nul.x",
        "x" * 300,
        "x" * 301,
        "a\n.control",
        "天线",
        "-rf",
        "é",
        "e\u0301",
    ]
    paths = design(*(PLAIN | {"port": name} for name in names)).write(tmp_path, "spice")
    assert len({path.name.casefold() for path in paths}) == len(names)
    assert set(paths) == set((tmp_path / "spice").iterdir())
    assert paths[1].name == "a_b.cir"
    assert all(re.fullmatch(r"(?i)(?!(con|nul)\.)\w[\w.+~-]{0,70}", path.name) for path in paths)
    assert all(path.read_text().splitlines().count(".control") == 1 for path in paths)


LADDERS = ["T", "highpass-Pi", "sC=47pF p? s?=0 s? p?", "pC=0 sL pL=47nH pC", "through"]


def test_ngspice_reproduces_real_parts_on_a_board_over_a_band(ngspice, tmp_path):
    case = Case(1575e6, z_load=30 + 20j, return_loss_db=3, **BOARD)
    feeds = [
        {"feed_source": "5 mm"},
        {"feed_load": "-20°"},
        {"bandwidth": "6%", "z_trace": 70},
        {"z_load": "40Ω // 2pF"},
        {},
    ]
    rows = (case.row(topology=ladder, parts="library", **feed) for ladder, feed in zip(LADDERS, feeds, strict=True))
    assert_ngspice_agrees(ngspice, design(*rows), tmp_path)


def test_the_touchstone_file_holds_the_real_parts_and_the_board(tmp_path):
    case = Case(1575e6, z_load=30 + 20j, return_loss_db=3, feeds_mm=(5, 2), **BOARD)
    result = design(*(case.row(topology=ladder, parts="library") for ladder in LADDERS))
    for path, ladder in zip(result.write(tmp_path, "touchstone"), result.ports.ladder, strict=True):
        written = skrf.Network(str(path))
        expected = case.network(ladder.replace("through", "").split(), written.f)
        np.testing.assert_allclose(written.s, expected.s, atol=1e-6)


def test_both_exports_hold_cells_as_they_were_simulated(ngspice, tmp_path):
    catalog = cell_file(tmp_path, SKY130, np.linspace(1e8, 3e10, 300))
    case = Case(5.5e9, z_load=35 - 20j, return_loss_db=4, via=30e-12, cells={"S15": SKY130})
    result = design(case.row(topology="pL=S15 sC sL=S15 pC", parts="cells"), catalog=catalog)
    assert_ngspice_agrees(ngspice, result, tmp_path / "spice")
    written = skrf.Network(str(result.write(tmp_path / "s", "touchstone")[0]))["1-20ghz"]
    np.testing.assert_allclose(written.s, case.network(result.ports.ladder[0].split(), written.f).s, atol=2e-3)
