"""Real parts: the library, their ratings, and a BOM that builds the board."""

import numpy as np
import pytest

from tbatch.parts.library import library as shipped
from tests.helpers import PLAIN, csv_rows, design, one, part_file, text_file
from tests.ladder_reference import (
    BOARD,
    Case,
    in_si,
    library,
    library_impedance,
    library_spread,
    random_cases,
    rating_of,
)

REAL = {"parts": "library", "board": "4-layer"}


def test_the_bom_holds_only_what_is_sold():
    cases = [*random_cases(0, 3), Case(433e6, z_load=15 + 0j)]
    result = design(
        *(case.row(package=size) for size in ("0402", "0201", "0603", "01005") for case in cases), parts="library"
    )
    assert set(result.bom.package) == {"0402", "0201", "0603", "01005"}
    for line in result.bom.itertuples():
        sold = library()[line.mpn]
        assert (in_si(line.value), line.tolerance, line.package) == (
            pytest.approx(in_si(sold["value"])), sold["tolerance"], sold["package"])  # fmt: skip
    assert set(result.bom.manufacturer[result.bom.package == "0402"]) == {"Murata"}


def test_a_looser_twin_is_taken_where_it_serves_as_well():
    cases = list(random_cases(3, 12, rejection_db={}, return_loss_db=10, **BOARD))
    rows, twins = design(*(case.row(family="0402CS, GCM15") for case in cases)).ports, 0
    for case, row in zip(cases, rows.itertuples(), strict=True):
        own = rating_of([case], row.ladder)
        for part in (library()[word[3:]] for word in row.ladder.split() if word[3:] != "0"):
            for twin in library().values():
                is_twin = all(twin[name] == part[name] for name in ("family", "value", "mpn_seen"))
                is_twin &= bool(twin["lcsc"]) == bool(part["lcsc"])
                if is_twin and library_spread(twin) > library_spread(part):
                    other, twins = rating_of([case], row.ladder.replace(part["mpn"], twin["mpn"])), twins + 1
                    assert other is None or other[0] < own[0] or other[1] > own[1] + 0.009
    assert twins


def test_a_capacitor_keeps_its_parallel_resonance():
    """GQM15's 2.2 pF has one at 8.9587 GHz, where it is 11 Ω of resistance rather than a fraction of one."""
    case = Case(8.9587e9 / 3)
    row = one(case.row(topology="pC=GQM1555C2D2R2WB01D", return_loss_db=0.1))
    assert row.h3_built_db == pytest.approx(case.figures(row.ladder)["h3_built_db"], abs=1e-6)
    assert library_impedance("GQM1555C2D2R2WB01D", 8.9587e9).real > 11


def test_no_part_is_used_above_its_data_and_a_harmonic_there_is_warned_of(tmp_path):
    assert not any(one({"freq": "11 GHz", "parts": "library", "topology": "L"}).ladder.count(each) for each in "LC")
    assert "beyond_model" in one({"freq": "3.6 GHz", "h3_db": 20, "family": "LQP15MN, GQM15"}).warnings
    freq_hz = np.linspace(1e8, 2e9, 96)
    part_file(tmp_path / "l.s2p", freq_hz, 0.3 + 2j * np.pi * freq_hz * 10e-9, "series")
    catalog = text_file(tmp_path, "mpn,value,s2p\nCOIL,10 nH,l.s2p", "parts.csv")
    rows = design(
        *({"freq": hz, "z_load": complex(50, -2e-8 * np.pi * hz), "h3_db": 1} for hz in (5e8, 9e8, 2.4e9)),
        catalog=catalog,
    ).ports
    assert list(rows.status) == ["ok", "ok", "miss"]
    assert list(rows.warnings.str.contains("beyond_model")) == [False, True, False]


def test_a_catalog_part_takes_the_model_of_its_number(tmp_path):
    lines = "mpn,value,unit_price\nLQP15MN2N2B02J,2.2 nH,0.04\ngqm1555c2d2r2wb01d,2.2 pF,0.1\nLQP15MN33NG02D,3.3 nH,1"
    case = Case(2440e6, return_loss_db=1)
    result = design(case.row(topology="sL=2.2nH pC=2.2pF"), catalog=text_file(tmp_path, lines, "parts.csv"))
    expected = case.figures("sL=LQP15MN2N2B02D pC=GQM1555C2D2R2WB01D")
    assert {name: result.ports[name][0] for name in expected} == pytest.approx(expected, abs=1e-6)
    assert (result.ports.basis[0], list(result.bom.unit_price), list(result.bom.tolerance)) == (
        "maker", [0.1, 0.04], ["0.05 pF", "0.1 nH"])  # fmt: skip
    assert "is 33 nH in the library" in result.problems.message[0]


def test_a_part_with_real_data_is_preferred_to_one_that_its_blanks_flatter(tmp_path):
    lines = "mpn,value,q,srf\nBLANK,10 nH,,\nREAL,10 nH,30 @ 900 MHz,5 GHz"
    row = {"z_load": "50-j57", "topology": "T"}
    assert list(design(PLAIN | row, catalog=text_file(tmp_path, lines, "parts.csv")).bom.mpn) == ["REAL"]


def test_the_library_as_a_catalog_gives_the_same_physics(cli, tmp_path):
    assert "LQP15MN" in cli("parts").stdout and cli("parts", "all.csv").returncode == 0
    ladder = one({"h2_db": 20} | REAL).ladder
    own, listed = (design(PLAIN | {"topology": ladder}, **each) for each in ({}, {"catalog": tmp_path / "all.csv"}))
    assert listed.ports.h2_built_db[0] == own.ports.h2_built_db[0] and "bad_catalog_row" not in set(
        listed.problems.reason
    )


def test_current_voltage_and_loss_by_hand():
    """1 W into a matched 10 Ω draws 316 mA; the shunt capacitor stands across 50 Ω, at 10 V peak."""
    omega = 2 * np.pi * 1e8
    ladder = f"pC={1 / (25 * omega) * 1e12:.6f}pF sL={20 / omega * 1e9:.6f}nH"
    parts = design({"freq": 1e8, "z_load": 9.6, "q_l": 50, "power": "1 W", "topology": ladder}).networks
    assert list(parts.current_a) == pytest.approx([50**0.5 / 25, 0.1**0.5], rel=1e-5)
    assert list(parts.voltage_v) == pytest.approx([10, 0.2**0.5 * abs(0.4 + 20j)], rel=1e-5)
    assert list(parts.loss_w) == pytest.approx([0, 0.04], abs=1e-6)


@pytest.mark.parametrize("parts", ["E24", "library"])
def test_no_part_is_used_beyond_its_rating(parts):
    row = {"freq": "145 MHz", "z_source": "4+j1", "z_load": 50, "package": "0402", "parts": parts}
    assert one(row).status == "ok"
    hot = one(row | {"power": "50 W"})
    assert hot.status == "miss" and "accept power" in hot.message
    result = design(row | {"power": hot.message.rpartition("accept power ")[2].rstrip(".")})
    assert result.ports.status[0] == "ok"
    is_near_package = result.networks.loss_w.max() > 0.063 / 2 and parts != "library"
    assert ("63 mW" in result.ports.warnings[0]) == is_near_package
    for part in result.networks.dropna(subset="current_a").itertuples():
        rated_ma = library()[part.mpn]["rated_ma"] if part.mpn else ""
        assert part.current_a <= float(rated_ma) / 1000 if rated_ma else part.loss_w <= 0.063


def test_an_assumed_rating_is_warned_of_only_near_it():
    part = next(each for each in shipped() if each.is_rating_assumed and each.entry.value < 5e-9)
    row = {"freq": "100 MHz", "z_load": 50, "topology": f"sL={part.entry.mpn}", "package": part.entry.package}
    rated_w = part.entry.rated_current**2 * 50
    rows = [one(row | {"power": f"{share * rated_w} W"}) for share in (0.1, 0.9, 1.2)]
    assert [(row.status, "assumed_rating" in row.warnings) for row in rows] == [
        ("ok", False),
        ("ok", True),
        ("miss", False),
    ]


def test_a_hot_part_gives_way_to_one_that_is_rated_for_it(tmp_path):
    lines = "mpn,value,esr,srf,rated_current\nFINE,10 nH,0.2,5 GHz,100 mA\nSTOUT,10 nH,0.5,5 GHz,1 A"
    catalog = text_file(tmp_path, lines, "parts.csv")
    chosen = [
        design(PLAIN | {"z_load": "50-j57", "power": power}, catalog=catalog).bom.mpn[0] for power in ("0.1 W", "2 W")
    ]
    assert chosen == ["FINE", "STOUT"]


def test_a_left_out_footprint_gets_a_link_or_is_not_fitted(tmp_path):
    result = design({"freq": "915 MHz", "z_load": 50, "package": "0402", "refs": "L30,C30,L31"})
    assert result.bom[["kind", "refs", "mpn", "qty_total"]].to_numpy().tolist() == [
        ["link", "L30, L31", "RC0402JR-070RL", 2]
    ]
    assert result.networks[["position", "kind", "ref", "note"]].to_numpy().tolist() == [
        [1, "link", "L30", ""], [2, "open", "C30", "do not fit"], [3, "link", "L31", ""]]  # fmt: skip
    for path in result.write(tmp_path, "jlcpcb,pcbway,digikey,mouser"):
        (line,) = csv_rows(path)
        assert "L30,L31" in line.values() and {"C60485", "RC0402JR-070RL"} & {*line.values()}


@pytest.mark.parametrize(
    ("flags", "basis", "ideal", "bare"),
    [([], "ideal", True, True), (["--set", "package=0402"], "estimated", False, True),
     (["--parts", "library", "--set", "board=4-layer"], "datasheet", False, False),
     (["--set", "family=LQW15AN, GQM15", "--set", "board=4-layer"], "maker", False, False)],
)  # fmt: skip
def test_the_headline_says_what_ok_rests_on(cli, tmp_path, flags, basis, ideal, bare):
    spec = text_file(tmp_path, "freq,z_load,h2_db\n915 MHz,35+j12,15")
    headline = cli("run", spec, "-o", "out", *flags).stdout.splitlines()[0]
    assert ("--parts library" in headline, "--set board=" in headline) == (ideal, bare)
    assert headline in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert csv_rows(tmp_path / "out" / "ports.csv")[0]["basis"] == basis
