import numpy as np
import pytest

from tbatch.parts.eseries import SERIES
from tests.helpers import PLAIN, SPECS, design, faults, part_file, text_file
from tests.reference import Port, series, values_of

FILTERED = PLAIN | {"z_load": 50, "h2_db": 11}  # met by 12 nH, 3.3 pF, 12 nH


def with_catalog(folder, text, *rows):
    return design(*rows or [FILTERED], catalog=text_file(folder, text, "parts.csv"))


def test_the_series_are_the_standard_s_tables():
    assert SERIES["E6"] == (100, 150, 220, 330, 470, 680)
    assert {270, 300, 330, 360, 390, 430, 470, 820} <= set(SERIES["E24"])
    assert SERIES["E96"][:5] == (100, 102, 105, 107, 110)
    assert 920 in SERIES["E192"] and 919 not in SERIES["E192"]


def test_a_distributor_s_export(tmp_path):
    result = with_catalog(
        tmp_path,
        "DK Part #,Mfr Part #,Mfr,Price,Inductance,Capacitance,Tolerance,"
        "Q @ Freq,Frequency - Self Resonant,Package / Case\n"
        "1-ND,0012E5,Example Co,0.11,12 nH,-,±2%,30 @ 250MHz,5.5GHz,0402 (1005 Metric)\n"
        "2-ND,007,Example Co,0.02,-,3.3 pF,±0.1pF,-,-,0402 (1005 Metric)\n",
    )
    columns = ["mpn", "value", "tolerance", "package", "unit_price", "supplier_pn", "mpn_check"]
    assert result.bom[columns].to_numpy().tolist() == [
        ["007", "3.3 pF", "0.1 pF", "0402", 0.02, "2-ND", "catalog"],
        ["0012E5", "12 nH", "2%", "0402", 0.11, "1-ND", "catalog"],
    ]
    port = Port(915e6, 50 + 0j, 50 + 0j, package="0402")

    def listed(kind, value, freq):
        if kind == "C":
            return port.impedance(kind, value, freq)
        coil = 2 * np.pi * freq * value * (1j + 1 / (30 * np.sqrt(freq / 250e6)))
        return 1 / (1 / coil + 1j * freq / (2 * np.pi * (1.3 * 5.5e9) ** 2 * value))

    row = result.ports.iloc[0]
    expected = port.figures(port.network(values_of(row), impedance=listed))
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("order", [1, -1])
def test_of_equal_parts_the_cheaper_then_the_first_is_taken(tmp_path, order):
    lines = ["A,12 nH,0.3", "C,12 nH,0.1", "B,12 nH,0.1", "D,12 nH,", "E,3.3 pF,0.1"][::order]
    assert list(with_catalog(tmp_path, "\n".join(["mpn,value,unit_price", *lines])).bom.mpn) == ["E", "B"]


def test_bad_rows_are_reported_and_skipped(tmp_path):
    result = with_catalog(tmp_path, "mpn,value,q\nA,12 nH,\nB,12,\n,10 nH,\nD,10 nH,high\nE,3.3 pF,")
    assert [cell for cell, reason in faults(result, "warning") if reason == "bad_catalog_row"] == ["B3", "A4", "C5"]
    assert list(result.bom.mpn) == ["E", "A"]


def test_a_row_s_package_narrows_the_catalog():
    for package in ("0402", "0603"):
        assert set(design(FILTERED | {"package": package}, catalog=SPECS / "catalog.csv").bom.package) == {package}


def test_a_part_listed_as_resonating_below_freq_is_not_used(tmp_path):
    assert with_catalog(tmp_path, "mpn,value,srf\nA,12 nH,900 MHz\nE,3.3 pF,").ports.status[0] == "miss"


@pytest.mark.parametrize("fixture", ["series", "shunt"])
@pytest.mark.parametrize("topology", ["T", "Pi"])
def test_parts_with_their_own_s_parameters(tmp_path, fixture, topology):
    port = Port(915e6, 50 + 0j, 22 - 14j, {2: 14}, 10, topology=topology, package="0201", tolerance=0)
    shelves, freq_hz = (series("E6", 2e-9, 22e-9), series("E6", 1e-12, 15e-12)), np.linspace(1e8, 3e9, 581)
    lines = ["mpn,value,tolerance,s2p"]
    for kind, unit, shelf in zip("LC", "HF", shelves, strict=True):
        for value in shelf:
            part_file(tmp_path / f"{value:g}{kind}.s2p", freq_hz, port.impedance(kind, value, freq_hz), fixture)
            lines.append(f"{kind}{value:g},{value:g} {unit},0%,{value:g}{kind}.s2p")
    row = with_catalog(tmp_path, "\n".join(lines), port.row(package=None)).ports.iloc[0]
    expected = port.figures(port.network(values_of(row)))
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-3)
    assert (row.status, row.insertion_loss_built_db) == ("ok", pytest.approx(port.best(*shelves)[1], abs=1e-4))
