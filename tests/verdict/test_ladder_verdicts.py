"""What tbatch says of ladders, shared networks and needless parts."""

import re

import pytest

from tests.helpers import PLAIN, design, one

FIGURES = ["margin_db", "corner_margin_db", "yield_pct", "h2_built_db", "h3_built_db", "q0_built", "ladder", "basis"]


@pytest.mark.parametrize(
    "more",
    [{}, {"parts": "library", "board": "2-layer", "topology": "any", "max_parts": 3}, {"dc_block": "yes"},
     {"parts": "mmic", "q_l": 15, "spread_c": "10%"},
     {"z_load": 50, "h2_db": None, "topology": "L", "board": "4-layer"}],
    ids=str,
)  # fmt: skip
def test_a_pasted_ladder_gives_the_same_figures(more):
    row = PLAIN | {"h2_db": 14} | more
    designed = one(row)
    pasted = one(row | {"topology": designed.ladder, "max_parts": None})
    assert designed.status == pasted.status == "ok"
    assert list(pasted[FIGURES]) == pytest.approx(list(designed[FIGURES]))


def test_a_given_ladder_that_fails_is_a_miss_with_its_figures_and_a_way_out():
    row = one({"topology": "pC=8.2pF sL=2.7nH pC=1.8pF"})
    assert (row.status, row.l1_built_nh) == ("miss", 2.7) and row.return_loss_built_db < 15
    assert row.message.startswith("The given ladder does not meet the spec")
    assert one({"topology": re.search(r"with topology ([^;]+);", row.message)[1]}).status == "ok"


def test_needless_parts_are_left_out_or_warned_of():
    rows = [{"freq": "868 MHz", "z_load": "52+j3", "topology": "Pi"}, {"freq": "2440 MHz", "z_load": "50-j60"}]
    kept = design(*rows, set={"package": "0402"}).ports
    assert list(kept.refs.str.count(",")) == [1, 1] and kept.warnings.str.contains("fewer_parts_would_do").all()
    least = design(*(row | {"topology": "any"} for row in rows), set={"package": "0402"}).ports
    assert list(least.ladder) == ["through", "sL=3.6nH"] and least.l1_built_nh.isna().all()


@pytest.mark.parametrize(("h2_db", "status"), [(40, "miss"), (51, "rejected")])
def test_a_t_that_fails_names_a_longer_ladder_that_works(h2_db, status):
    row = {"h2_db": h2_db, "q_l": 50, "q_c": 200, "insertion_loss_db": 2}
    said = one(row)
    assert said.status == status and "use topology any (" in said.message
    assert one(row | {"topology": "any"}).status == "ok"


def test_a_miss_of_a_long_ladder_says_that_the_search_was_not_complete():
    hopeless = {"h2_db": 70, "q_l": 20, "insertion_loss_db": 0.5, "parts": "E6"}
    assert "not complete" in one(hopeless | {"topology": "sL pC sL pC"}).message
    assert "not complete" not in one(hopeless | {"topology": "pC sL pC"}).message


def test_a_network_that_fails_names_the_rows_that_conflict():
    loads = {"FREE": "35+j12", "HAND": "36+j10", "METAL": "5-j60"}
    rows = design(
        *(PLAIN | {"port": name, "z_load": z, "network": "ANT", "topology": "L"} for name, z in loads.items())
    )
    assert list(rows.ports.status) == ["miss"] * 3 and rows.bom.empty
    assert rows.ports.message.str.contains("FREE and METAL conflict").all()


def test_one_row_gives_the_topology_for_its_network_and_two_must_agree():
    first, second = (
        PLAIN | {"network": "N", "topology": "L", "refs": "C5, L5"},
        PLAIN | {"network": "N", "freq": "868 MHz"},
    )
    ports = design(first, second).ports
    assert list(ports.topology) == ["L", "L"] and ports.refs.nunique() == 1 and set(ports.status) == {"ok"}
    assert list(design(first, second | {"topology": "T"}).ports.reason) == ["network_incomplete", "conflicting_values"]
    assert list(design(first, second | {"z_load": "x"}).ports.reason) == ["network_incomplete", "unreadable_value"]


def test_consolidation_takes_any_ladder_and_shared_networks():
    rows = [
        PLAIN | {"z_load": f"{30 + at}-j{20 + at}", "network": f"N{at // 2}", "topology": "p? s? p?"} for at in range(8)
    ]
    options = {"parts": "library", "set": {"board": "4-layer"}}
    plain, few = design(*rows, **options), design(*rows, consolidate=True, **options)
    assert set(few.ports.status) == {"ok"} and len(few.bom) < len(plain.bom)
    assert (few.ports.groupby("network").ladder.nunique() == 1).all()
    assert (few.ports.insertion_loss_built_db.iloc[::2] <= plain.ports.insertion_loss_built_db.iloc[::2] + 0.1).all()


def test_a_dc_block_says_that_it_leaves_out_a_bias_feed():
    row = one({"topology": "pL sC pC sL", "dc_block": "yes"})
    assert row.ladder.startswith("pL=0 sC=") and "bias feed" in row.warnings
    assert "bias feed" not in one({"topology": "sC pL sC", "dc_block": "yes"}).warnings


def test_advice_keeps_a_typed_ladder_s_bias_feed_and_dc_block():
    row = {"z_source": "12+j3", "h2_db": 30, "package": "0402", "topology": "pL=47nH sC=47pF sL pC"}
    advised = re.search(r"use topology ([^;(]+) \(", one(row).message)[1]
    mended = one(row | {"topology": advised})
    assert mended.status == "ok" and mended.ladder.startswith("pL=47nH sC=47pF ")


@pytest.mark.parametrize(
    ("typed", "words"),
    [("sC=1pF pC=1pF", "use topology any with dc_block yes ("), ("pL=1nH sC=1pF", "bias feed and DC block can go")],
)
def test_advice_to_drop_a_typed_ladder_minds_its_duties(typed, words):
    assert words in one({"topology": typed}).message


def test_a_looser_tolerance_is_advised_on_a_board_too():
    row = {"parts": "library", "board": "4-layer", "family": "LQW15AN, GQM15", "tol_l": "0.1%", "h2_db": 15}
    assert "leave tol_l and tol_c blank" in one(row).message


def test_a_match_that_burns_most_of_the_power_is_named_under_the_headline(cli, tmp_path):
    rows = "port,freq,z_load,q_l,insertion_loss_db\nOPEN,100 MHz,1-j40,20,\nLIMITED,100 MHz,1-j40,20,20\n"
    (tmp_path / "ports.csv").write_text(rows)
    (note,) = [line for line in cli("check", "ports.csv").stdout.splitlines() if "Most of the power" in line]
    assert "OPEN" in note and "LIMITED" not in note
