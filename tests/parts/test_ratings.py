"""Published and assumed ratings of the library's parts."""

from collections import defaultdict

import pytest

from tbatch.parts.library import (
    LINK_RATED_A,
    LINKS,
    assumed_rating,
    find_in_library,
    has_assumed_rating,
    library,
)
from tbatch.validator.catalog import read_catalogs
from tbatch.writer.templates import write_library
from tests.helpers import csv_rows, design, one, text_file
from tests.ladder_reference import in_si
from tests.ladder_reference import library as library_file


@pytest.mark.parametrize(("value", "rating"), [(1, 8), (2, 8), (3, 5), (4, 5), (5, 5), (6, 6), (12, 3)])
def test_a_rating_is_the_least_of_its_neighbours_and_falls_beyond_the_last(value, rating):
    assert assumed_rating(value, [(2, 8), (2, 9), (4, 5), (6, 6)]) == rating


def test_only_blank_ratings_are_assumed_and_none_above_a_neighbour():
    rows, by_family = library_file(), defaultdict(list)
    for row in (row for row in rows.values() if row["rated_ma"]):
        by_family[row["family"], row["package"]].append((in_si(row["value"]), float(row["rated_ma"]) / 1000))
    for part in library():
        entry = part.entry
        rated = sorted(by_family[part.family, entry.package])
        assert part.is_rating_assumed == (bool(rated) and not rows[entry.mpn]["rated_ma"])
        if part.is_rating_assumed:
            below, above = [a for value, a in rated if value < entry.value], [a for v, a in rated if v > entry.value]
            assert 0 < entry.rated_current <= min(below[-1:] + above[:1])


@pytest.mark.parametrize(("mpn", "rated_a"), [("LQP15MN1N5B02D", 0.28), ("LQP15MN2N8W02D", 0.19)])
def test_a_part_is_held_to_its_published_or_assumed_current(mpn, rated_a):
    """Murata rates 1.5 nH for 280 mA. 2.8 nH lies between 220 and 190 mA. In series, about I²·50 Ω is delivered."""
    row = {"freq": "400 MHz", "z_load": 50, "topology": f"sL={mpn}", "return_loss_db": 10}
    cool, hot = (one(row | {"power": f"{(share * rated_a) ** 2 * 50:.4f} W"}).status for share in (0.95, 1.05))
    assert cool == "ok" and hot != "ok"


def test_a_catalog_row_takes_the_library_s_rating_unless_it_has_its_own(tmp_path):
    text = "mpn,rated_current\nLQP15MN1N5B02D,\nLQP15MN2N8W02D,\nLQP15MN2N9W02D,200 mA\nGQM1555C2D2R2WB01D,\n"
    parts, _ = read_catalogs([text_file(tmp_path, text)])
    assert [(part.rated_current, part.rated_voltage, has_assumed_rating(part)) for part in parts] == [
        (0.28, None, False), (0.19, None, True), (0.2, None, False), (None, 200, False)]  # fmt: skip


def test_an_assumed_rating_is_not_written_out_as_a_fact(tmp_path):
    write_library(tmp_path / "all.csv")
    written = {row["mpn"]: row["rated_current"] for row in csv_rows(tmp_path / "all.csv")}
    assert (written["LQP15MN1N5B02D"], written["LQP15MN2N8W02D"]) == ("280 mA", "")


def test_every_link_has_a_rating():
    assert {package: LINK_RATED_A[package] for package in LINKS} == {"01005": 0.5, "0201": 0.5, "0402": 1, "0603": 1}


def test_the_reported_amplifiers_keep_their_inductors_within_rating(outside_data):
    parts = design(*csv_rows(outside_data / "faults" / "verdicts" / "over_current.csv")).networks
    coils = parts[parts.kind == "inductor"]
    assert len(coils) and "LQP15MN1N5B02D" not in set(coils.mpn)
    assert all(
        part.current_a <= library()[find_in_library(part.mpn)].entry.rated_current for part in coils.itertuples()
    )
