"""Which of the library's parts a row gets, and what becomes of a number that boards really fit."""

import json
import zlib
from collections import Counter

import numpy as np
import pytest

from tbatch.bom.part_numbers import is_same_number, order_mismatch
from tbatch.model.part import PartId
from tbatch.model.units import Amount
from tbatch.parts.library import FAMILIES, find_in_library
from tbatch.parts.library import library as shipped
from tbatch.parts.preference import default_set
from tbatch.parts.spellings import spelled
from tbatch.parts.stock import Stock
from tbatch.rounds.listings import library_digest
from tests.benchmarks.ports import generated_ports
from tests.helpers import SPECS, design, one, tbatch, text_file
from tests.ladder_reference import BOARD, Case, best_of, in_si, library, library_words, random_cases, rating_of
from tests.rounds.trip import CsvTrip

LOOSE = {"z_load": 50, "parts": "library", "return_loss_db": 0.1, "insertion_loss_db": 40}


def default_rows(package, banned=()):
    in_set = default_set(frozenset(find_in_library(mpn) + 1 for mpn in banned)).has_part[1:]
    return [row for row, is_in in zip(library().values(), in_set, strict=True) if is_in and row["package"] == package]


def test_a_default_bom_can_be_ordered():
    bom = tbatch.design(generated_ports(30), set={"parts": "library", "board": "4-layer"}).bom
    assert len(bom) > 30 and list(bom.supplier_pn) == [library()[mpn]["lcsc"] or None for mpn in bom.mpn]
    assert "mpn_unconfirmed" not in set(tbatch.design(SPECS / "example.xlsx").problems.reason)


@pytest.mark.parametrize("package", ["0201", "0402"])
def test_the_default_set_is_lean_and_has_no_last_resort(package):
    rows = default_rows(package)
    assert all(row["lcsc"] and row["manufacturer"] == "Murata" and row["family"] != "LQP15MN" for row in rows)
    assert max(Counter(row["value"] for row in rows).values()) <= 3
    assert len({(row["value"], row["tolerance"]) for row in rows}) == len(rows)


def test_a_last_resort_fills_only_a_gap():
    """No other 0603 inductor is within 10 % of 1.8 nH, or of anything from 560 nH up."""
    doubtful = [row for row in default_rows("0603") if row["mpn_seen"] == "no" or row["family"] == "WE-KI"]
    nanohenries = sorted(round(in_si(row["value"]) * 1e9, 1) for row in doubtful)
    assert nanohenries[0] == 1.8 and nanohenries[1] == 560 and nanohenries[-1] == 1000


def test_the_next_family_stands_in_for_a_banned_one():
    banned = [mpn for mpn, row in library().items() if (row["family"], row["value"]) == ("GJM15", "2.2 pF")]
    assert {row["family"] for row in default_rows("0402") if row["value"] == "2.2 pF"} == {"GJM15"}
    assert {row["family"] for row in default_rows("0402", banned) if row["value"] == "2.2 pF"} == {"GRM15", "GCM15"}


@pytest.mark.parametrize("family", FAMILIES)
def test_family_picks_any(family):
    row = next(row for row in library().values() if row["family"] == family and row["value"][:4] in ("6.8 ", "5.1 "))
    word = f"s{'L' if row['l_nh'] else 'C'}={row['value'].replace(' ', '')}"
    ladder = one(LOOSE | {"family": family, "package": row["package"], "topology": word}).ladder
    assert library()[ladder[3:].strip('"')]["family"] == family


@pytest.mark.parametrize(
    ("cells", "family", "tolerance"),
    [({"topology": "sC=1nF"}, "GRM15", "5%"),  # a DC block
     ({"topology": "sC=1nF", "tol_c": "1%"}, "GRM15", "1%"),
     ({"topology": "sC=1nF", "freq": "13.56 MHz"}, "GRM15", "2%"),  # 12 Ω, which tunes
     ({"topology": "pC=2.2pF"}, "GJM15", "0.1 pF"),
     ({"topology": "pC=12pF"}, "GJM15", "2%"),
     ({"topology": "sL=9.1nH"}, "LQW15AN", "2%"),
     ({"topology": "sL=2nH"}, "LQG15HS", "0.1 nH"),
     ({"topology": "sL=2.9nH"}, "LQP15MN", "0.05 nH")],  # which no other family has
)  # fmt: skip
def test_a_fixed_value_takes_a_sensible_part(cells, family, tolerance):
    row = library()[one(LOOSE | cells).ladder[3:]]
    assert (row["family"], row["tolerance"]) == (family, tolerance)


def test_a_fixed_value_takes_a_sensible_part_of_a_catalog(tmp_path):
    lines = [f"C{share},1 nF,{share}%,0.1,300 MHz" for share in (1, 5, 20)]
    catalog = text_file(tmp_path, "\n".join(["mpn,value,tolerance,esr,srf", *lines]), "parts.csv")
    assert one(LOOSE | {"parts": "catalog", "topology": "sC=1nF"}, catalog=catalog).ladder == "sC=C5"


def test_a_free_dc_block_is_not_bought_tight_for_a_hair_of_margin():
    row = {"parts": "library", "z_load": 50, "topology": "sC", "dc_block": "yes", "return_loss_db": 40}
    loose, tight = (library()[one(row | more).ladder[3:]] for more in ({}, {"tol_c": "1%"}))
    assert in_si(loose["value"]) > 50e-12 and (loose["tolerance"], tight["tolerance"]) == ("5%", "1%")


def test_a_part_that_is_rated_higher_is_offered_as_a_remedy():
    """40 W is 63 V peak across 50 Ω. GJM15 is rated for 50 V, and GQM15 for 200 V."""
    row = {"freq": "400 MHz", "z_load": "49.2+j6.2", "parts": "library", "topology": "pC", "power": "40 W"}
    missed = one(row | {"return_loss_db": 35})
    assert missed.status == "miss" and "set family to " in missed.message
    family = missed.message.partition("set family to ")[2].split(";")[0].rstrip(".")
    mended = one(row | {"return_loss_db": 35, "family": family})
    assert mended.status == "ok" and float(library()[mended.ladder[3:]]["rated_v"]) > 63


def test_a_datasheet_inductor_s_doubt_is_in_its_corners_and_its_yield():
    """4.7 nH ±0.1 nH is ±0.45 nH with its doubt, over which the return loss is met for only a share."""
    case, word = Case(2440e6, z_load=50 - 78j, return_loss_db=26), "sL=LQG15HS4N7B02D"
    row = one(case.row(topology=word))
    builds = [case.margin_and_loss_db([[word]], [0], [at])[0] >= 0 for at in np.linspace(-1, 1, 401)]
    assert (row.status, row.basis) == ("ok", "datasheet")
    assert row.corner_margin_db == pytest.approx(rating_of([case], word)[0], abs=1e-6)
    assert row.yield_pct == pytest.approx(100 * np.mean(builds), abs=2) and 40 < row.yield_pct < 80


def test_the_search_counts_the_doubt_as_trying_every_set_does():
    cases = list(random_cases(5, 6, rejection_db={}, return_loss_db=16, **BOARD))
    rows, compared = design(*(case.row(family="LQG15HS, GRM15", topology="sL pC") for case in cases)).ports, 0
    for case, row in zip(cases, rows.itertuples(), strict=True):
        best = best_of([case], [library_words("sL", "LQG15HS", case.freq), library_words("pC", "GRM15", case.freq)])
        assert (row.status == "ok") == (best is not None)
        if best:
            compared += best[0] < 0
            assert rating_of([case], row.ladder)[0] == pytest.approx(best[0], abs=1e-6)
    assert compared


def test_a_fitted_part_and_a_catalog_row_take_the_model_of_their_number(tmp_path):
    case = Case(2440e6, return_loss_db=1)
    expected = case.figures("sL=LQG15HS2N2B02D pC=500R07S1R2BV4T")
    catalog = text_file(tmp_path, "mpn\nLQG15HS2N2B02J\nQSCF500Q1R2B1GV001T", "parts.csv")
    for row in (
        one(case.row(topology="sL=LQG15HS2N2B02# pC=QSCF500Q1R2B1GV001T")),
        one(case.row(topology="sL pC", fitted_values="sL=LQG15HS2N2B02D pC=500R07S1R2BV4T", parts="library")),
        one(case.row(topology="sL=2.2nH pC=1.2pF"), catalog=catalog),
    ):
        assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-6)
        assert row.basis == "datasheet"


def test_a_substitute_takes_the_model_of_its_number(tmp_path):
    case = Case(915e6, return_loss_db=1)
    trip = CsvTrip(tmp_path, design(case.row(port="A", parts="library", topology="sL=10nH pC=2.2pF")))
    trip.type(trip.line("L1"), substitute_mpn="L-07C10NJV6T")
    trip.type(trip.line("C1"), substitute_mpn="GRM1555C1H2R2CA01D")
    trip.back()
    expected = case.figures("sL=L-07C10NJV6T pC=GRM1555C1H2R2CA01D")
    assert {name: trip.ports[name]["A"] for name in expected} == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("old", "new"),
    [("500R07S100JV4T", "QSCF500Q100J1GV001T"), ("251R14S1R8BV4T", "QSCP251Q1R8B1GV001T"),
     ("250R05L470GV4T", "QLCD250Q470G1GV001T"), ("L-07C2N7SV6T", "LRC0402CS2N7GV001T"),
     ("L-05B10NJV6T", "LRC0201BJ10NGV001T")],
)  # fmt: skip
def test_johanson_s_old_and_new_numbers_are_one_part(old, new):
    said = spelled(new)
    assert is_same_number(old, new)
    assert all(is_same_number(shipped()[find_in_library(each.lower())].entry.mpn, new) for each in (old, new))
    assert said._replace(stem="") == spelled(old)._replace(stem="")
    part = PartId(said.kind, said.value, Amount(0.05, True), said.package)
    assert order_mismatch(f"712-{new}CT-ND", old, part, Stock()) is None


def test_every_number_of_the_library_spells_its_own_row():
    for part in shipped():
        if said := spelled(part.entry.mpn):
            assert said[:3] == (part.entry.kind, pytest.approx(part.entry.value, abs=0), part.entry.package)
        assert said or part.entry.manufacturer == "Würth Elektronik"


def test_the_first_release_s_rows_keep_their_checksums():
    """Saved designs hold these. The figure is from before the table had a basis."""
    assert zlib.crc32(repr([library_digest(index) for index in range(1242)]).encode()) == 3818184958


def test_an_older_design_keeps_the_parts_that_its_load_was_measured_through(tmp_path):
    row = {"freq": "2440 MHz", "z_load": "35+j12", "parts": "library", "topology": "sL pC sL", "return_loss_db": 10}
    then = one(row | {"measured_through": "sL=LQP15MN2N0W02D pC=GQM1555C2D2R2WB01D"})
    trip = CsvTrip(tmp_path, design(row | {"measured_through": "sL=2nH pC=2.2pF"}))
    assert abs(trip.ports.x_load.item() - then.x_load) > 1
    path = trip.path.with_name("design.json")
    document = json.loads(path.read_text(encoding="utf-8"))
    del document["settings"]["has_old_fitted_parts"]
    path.write_text(json.dumps(document), encoding="utf-8")
    for _ in range(2):
        trip.back()
        assert (trip.ports.r_load.item(), trip.ports.x_load.item()) == pytest.approx((then.r_load, then.x_load))
