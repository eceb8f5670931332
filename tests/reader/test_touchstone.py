import pickle

import numpy as np
import pytest

from tests.helpers import faults, load_file, tbatch, text_file
from tests.reference import Port, values_of

SWEEP_HZ = np.linspace(0.5e9, 3.5e9, 301)


def designed(folder, cell, more="", freq="1 GHz"):
    return tbatch.design(text_file(folder, f"freq,z_load,h2_db,h3_db,bandwidth\n{freq},{cell},{more or ',,'}"))


@pytest.mark.parametrize(
    ("name", "text", "z"),
    [
        ("a.s1p", "# MHz S RI R 50\n900 0 0.4\n1100 0 0.6", 30 + 40j),
        ("a.s1p", "# MHz RI R 75\n1000 0 0.5", 45 + 60j),
        ("a.s1p", "# R 50 MA S GHz\n1 0.5 90", 30 + 40j),
        ("a.s1p", "#\n1 0.5 90", 30 + 40j),
        ("a.s1p", "# GHz S DB R 50\n1,0 -6,0206 90,0", 30 + 40j),
        ("a.s1p", "# MHz S RI R 50\n1100 0 0.6\n900 0 0.4", 30 + 40j),
        ("a.s1p", "# GHz Y RI R 50\n1 1 0", 50),
        ("a.s1p", "# GHz Z RI R 50\n1 0.6 0.8", 30 + 40j),
        ("a.ts", "[Version] 2.0\n# GHz Z RI R 50\n[Number of Ports] 1\n[Network Data]\n1 30 40\n[End]", 30 + 40j),
        ("a.s2p:2", "# GHz S RI R 50\n1 0 0 0.1 0 0.1 0 0 0.5", 30 + 40j),
        ("a.s3p:3", "# GHz S RI R 50\n1 0 0 0 0 0 0\n0 0 0 0 0 0\n0 0 0 0 0 0.5", 30 + 40j),
        ("a.s1p", "# GHz S RI\n1 0 0\n! Port Impedance 40 10", 40 + 10j),
    ],
)
def test_dialects(tmp_path, name, text, z):
    text_file(tmp_path, text, name.partition(":")[0])
    row = designed(tmp_path, name).ports.iloc[0]
    assert complex(row.r_load, row.x_load) == pytest.approx(z, rel=1e-5)


@pytest.mark.parametrize(
    ("cell", "text", "reason"),
    [("a.s1p", "# GHz S RI\n2 0 0\n3 0 0", "outside_sweep"), ("a.s1p", "# GHz S RI\n1 1.02 0", "not_passive"),
     ("a.s1p:2", "# GHz S RI\n1 0 0", "bad_touchstone"), ("a.s1p", "# GHz S RI\n1 0", "bad_touchstone"),
     ("a.s1p", "1 0 0", "bad_touchstone"), ("b.s1p", "", "bad_touchstone")],
)  # fmt: skip
def test_refusals(tmp_path, cell, text, reason):
    text_file(tmp_path, text, "a.s1p")
    assert faults(designed(tmp_path, cell)) == [("B2", reason)]


def test_a_file_is_never_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    (tmp_path / "a.s1p").write_bytes(pickle.dumps(Marker()))
    assert faults(designed(tmp_path, "a.s1p")) == [("B2", "bad_touchstone")]
    assert not (tmp_path / "ran").exists()


def test_harmonics_use_the_data_where_the_sweep_reaches(tmp_path):
    def antenna(freq_hz):
        return 30 * (freq_hz / 1e9) ** 2 + 90j * np.sin(freq_hz / 4e8)

    load_file(tmp_path / "wide.s1p", SWEEP_HZ, antenna(SWEEP_HZ))
    load_file(tmp_path / "narrow.s1p", SWEEP_HZ[:100], antenna(SWEEP_HZ[:100]))
    port = Port(1e9, 50 + 0j, complex(antenna(1e9)))
    for name, load in (("wide.s1p", antenna(np.array([1e9, 2e9, 3e9]))), ("narrow.s1p", None)):
        result = designed(tmp_path, name, "20,30,")
        row = result.ports.iloc[0]
        expected = port.figures(port.network(values_of(row)), load)
        assert {column: row[column] for column in expected} == pytest.approx(expected, abs=1e-3)
        assert ("beyond_sweep" in row.warnings) == (load is None)


def test_a_resonance_inside_the_band_is_not_stepped_over(tmp_path):
    load_file(tmp_path / "a.s1p", SWEEP_HZ, np.where(np.isclose(SWEEP_HZ, 1.01e9), 5.0, 50.0))
    assert designed(tmp_path, "a.s1p", ",,200 MHz").ports.reason[0] == "bandwidth_conflict"
