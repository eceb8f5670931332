"""Published designs, real instruments' files and exhaustive results. The data is not part of the project."""

import numpy as np
import pandas as pd
import pytest

import tbatch
from tests.helpers import PLAIN, design
from tests.reference import Port, values_of


def read(folder, name):
    return pd.read_csv(folder / name, keep_default_na=False, na_values=[""])


@pytest.mark.parametrize(("name", "ok"), [("mixed_1000", 999), ("published_ports", 31)])
def test_exhaustive_results(outside_data, name, ok):
    ports, expected = tbatch.design(outside_data / f"{name}.csv").ports, read(outside_data, f"{name}.expected.csv")
    assert list(ports.status) == list(expected.status)
    assert (ports.status == "ok").sum() == ok
    for column in ("r_source", "x_source", "r_load", "x_load", "q0_min", "q0_ideal", "corner_margin_db"):
        rows = ports.status == "ok" if column in ("q0_ideal", "corner_margin_db") else expected[column].notna()
        np.testing.assert_allclose(ports[column][rows], expected[column][rows], rtol=1e-4, atol=1e-4, err_msg=column)


def test_e12_meets_907(outside_data):
    assert (tbatch.design(outside_data / "mixed_1000.csv", parts="E12").ports.status == "ok").sum() == 907


def test_0402_meets_every_port_from_868_to_2440_mhz(outside_data):
    ports = tbatch.design(outside_data / "mixed_1000.csv", set={"package": "0402"}).ports
    assert list(ports.status[ports.freq_hz.between(868e6, 2440e6)]) == ["ok"] * 560


def test_consolidating_the_array(outside_data):
    plain, few = (tbatch.design(outside_data / "array_64.csv", consolidate=each) for each in (False, True))
    assert (len(plain.bom), len(few.bom)) == (19, 12)
    turned = tbatch.design(read(outside_data, "array_64.csv")[::-1], consolidate=True)
    assert list(turned.ports.ladder[::-1]) == list(few.ports.ladder)


def test_a_real_catalog(outside_data):
    result = tbatch.design(outside_data / "array_64.csv", catalog=outside_data / "catalog_0402.csv")
    assert set(result.ports.status) == {"ok"}
    assert "bad_catalog_row" not in set(result.problems.reason)
    assert set(result.bom.mpn) <= set(read(outside_data, "catalog_0402.csv").mpn)


def test_worked_examples(outside_data):
    for each in read(outside_data, "worked_examples.csv").itertuples():
        ends = complex(each.r_source, each.x_source), complex(each.r_load, each.x_load)
        port = Port(each.freq_hz, *ends, q0=each.q0, topology=each.topology)
        values = values_of(design(port.row(parts="exact")).ports.iloc[0], "ideal")
        ohms = [abs(port.impedance(kind, value, port.freq)) for kind, value in zip(port.kinds, values, strict=True)]
        assert ohms == pytest.approx([each.x1_ohm, each.x2_ohm, each.x3_ohm], rel=0.01), each.port


def test_instruments_files(outside_data):
    for each in read(outside_data, "touchstone.expected.csv").itertuples():
        row = design({"freq": each.f0_hz, "z_load": str(outside_data / "touchstone" / each.file)}).ports.iloc[0]
        if each.r_ohm > 0:
            assert (row.r_load, row.x_load) == pytest.approx((each.r_ohm, each.x_ohm), rel=0.002, abs=0.011), each.file
        else:
            assert row.status == "rejected", each.file


def test_spellings_are_read_or_refused(outside_data):
    for each in pd.read_csv(outside_data / "spellings.csv", dtype=str, keep_default_na=False).itertuples():
        base = {"freq": "315 MHz"} if each.column == "gamma_load" else PLAIN | {"freq": "315 MHz"}
        row = design(base | {each.column: each.typed}).ports.iloc[0]
        is_refused = row.status == "rejected" and row.reason != "bandwidth_conflict"
        assert is_refused == (each.means == "refuse"), each.typed
        if not is_refused and each.column.endswith("_load"):
            assert complex(row.r_load, row.x_load) == pytest.approx(complex(each.means), rel=1e-4)
        elif not is_refused and each.column in ("freq", "h2_db"):
            read_as = row.freq_hz if each.column == "freq" else row.h2_db
            assert read_as == pytest.approx(float(each.means or "nan"), nan_ok=True)


def test_files_that_are_not_port_lists_are_refused_in_a_line(outside_data):
    paths = [*(outside_data / "sheets").iterdir(), *(outside_data / "formats").iterdir()]
    assert paths
    for path in paths:
        with pytest.raises(tbatch.TbatchError, match=r"\A[^\n]+\Z") as refusal:
            tbatch.design(path)
        assert path.name in str(refusal.value) and "damaged" not in str(refusal.value)
