"""Purchasing rounds on pairs, baluns and identical channels."""

import pandas as pd
import pytest

from tests.helpers import PLAIN, design
from tests.rounds.trip import CsvTrip, Trip

TEE = {
    "port": "A", "freq": "915 MHz", "z_source": 100, "z_load": "70+j20", "balanced": "both", "topology": "T",
    "h2_db": 15, "return_loss_db": 12, "parts": "library",
}  # fmt: skip
NFC = {
    "port": "A", "freq": "13.56 MHz", "z_source": 20, "z_load": "3+j130", "balanced": "both", "return_loss_db": 6,
    "topology": "sL=470nH pC=220pF sC! pC!", "parts": "E96", "q0_max": 100,
}  # fmt: skip
BALUN = {
    "port": "A", "freq": "868 MHz", "z_source": "86-j43", "z_load": 50, "balanced": "source", "return_loss_db": 12,
    "topology": "sL! xC [pC sL | pL sC]", "parts": "library",
}  # fmt: skip
ANY_BALUN = BALUN | {"topology": "any", "h2_db": 15, "board": "4-layer"}
AT_LOAD = ANY_BALUN | {"z_source": 50, "z_load": "86-j43", "balanced": "load", "dc_block": "both"}
ANY_PAIR = TEE | {"topology": "any", "max_parts": 3}
ROWS = {"T": TEE, "NFC": NFC, "balun": BALUN, "any balun": ANY_BALUN, "at load": AT_LOAD, "any pair": ANY_PAIR}


def assert_true_ok(result, *rows):
    """The ladders meet the spec in a fresh design, and the BOM has every part of them once."""
    fresh = design(*(row | {"topology": ladder} for row, ladder in zip(rows, result.ports.ladder, strict=True)))
    assert {*result.ports.status, *fresh.ports.status} == {"ok"}
    assert list(fresh.ports.margin_db) == pytest.approx(list(result.ports.margin_db), abs=1e-4)
    bought = [(ref, line.value) for line in result.bom.itertuples() for ref in line.refs.split(", ")]
    assert sorted(bought) == sorted((part.ref, part.value) for part in result.networks.itertuples() if part.value)


def respecified(trip, *rows):
    return trip.back(spec=pd.DataFrame(rows))


def footprints(result):
    return result.networks[["position", "leg", "connection", "ref"]].values.tolist()


def channel(port, refs, row=TEE):
    return row | {"port": port, "network": "RX", "refs": refs}


def test_pairs_and_channels_are_saved_and_reopened(tmp_path):
    first = design(NFC, BALUN | {"port": "B"}, channel("C", "L21 L22 C21 L23 L24"), channel("D", "C31"))
    again = Trip(tmp_path, first).back()
    assert {*first.ports.status} == {"ok"} and again.changes.empty
    for table in ("ports", "networks", "bom"):
        pd.testing.assert_frame_equal(getattr(again, table), getattr(first, table))


@pytest.mark.parametrize("row", ROWS.values(), ids=ROWS)
def test_a_lost_part_is_replaced_on_the_same_footprints(tmp_path, row):
    trip = CsvTrip(tmp_path, first := design(row))
    lost = trip.line(first.networks.ref[first.networks.leg == "N"].iloc[-1])
    trip.type(lost, availability="unavailable")
    result = trip.back()
    assert lost not in set(result.bom.line_id) and footprints(result) == footprints(first)
    assert_true_ok(result, row)


def test_a_balun_that_fixes_a_lost_part_across_the_pair_is_a_miss(tmp_path):
    row = BALUN | {"topology": "xC=0.5pF [pC sL | pL sC]", "parts": "E24", "return_loss_db": 6}
    trip = CsvTrip(tmp_path, design(row))
    trip.type(trip.line("C1"), availability="unavailable")
    port = trip.back().ports.iloc[0]
    assert port.status == "miss" and "0.5" in port.message


def test_a_substitute_goes_to_both_legs_of_every_channel(tmp_path):
    fixed = TEE | {"topology": "sL=4.3nH xC=1.2pF sL=1.5nH", "h2_db": None, "parts": "E24", "return_loss_db": 10}
    rows = [channel("A", "L1 L2 C1 L3 L4", fixed), channel("B", "L5 L6 C2 L7 L8", fixed)]
    trip = CsvTrip(tmp_path, design(*rows))
    trip.type(trip.line("L6"), substitute_value="4.7 nH")
    result = trip.back()
    assert list(result.bom.refs[result.bom.value == "4.7 nH"]) == ["L1, L2, L5, L6"]
    changes = result.changes[result.changes.port != ""]
    assert list(changes.change) == ["substitute accepted"] * 2 and changes.after.str.startswith("2 × 4.7 nH").all()
    assert_true_ok(result, *rows)


def test_a_substitute_that_spoils_the_balance_is_refused(tmp_path):
    trip = CsvTrip(tmp_path, first := design(row := BALUN | {"parts": "E24", "return_loss_db": 3}))
    trip.type(trip.line(first.networks.ref.iloc[-1]), substitute_value="0.5 pF")
    result = trip.back()
    assert "of balance" in trip.message("substitute_refused")
    assert_true_ok(result, row)


def test_stock_and_prices_count_every_leg_and_channel(tmp_path):
    fixed = TEE | {"topology": "sL=4.3nH xC=1.2pF", "h2_db": None, "parts": "E24", "return_loss_db": 6}
    trip = CsvTrip(tmp_path, design(channel("A", "L1 L2 C1", fixed), channel("B", "L3 L4 C2", fixed), boards=10))
    trip.type(line := trip.line("L1"), availability="39 pcs", unit_price="0.05")
    trip.back()
    assert "needs 40, and 39 can be had" in trip.message("short_stock") and trip.row(line)["line_total"] == "2"


def test_a_part_left_off_a_pair_becomes_two_links(tmp_path):
    row = TEE | {"topology": "sL=1nH xC=0.5pF", "h2_db": None, "parts": "E24", "return_loss_db": 6}
    trip = CsvTrip(tmp_path, design(row))
    trip.type(trip.line("L2"), availability="DNP")
    result = trip.back()
    assert list(result.bom.refs[result.bom.kind == "link"]) == ["L1, L2"]
    assert "L1 is emptied" in trip.message("layout_changed") and "L2 is emptied" in trip.message("layout_changed")
    assert_true_ok(result, row)


def test_a_new_channel_takes_the_parts_that_the_first_has_by_now(tmp_path):
    alone = PLAIN | {"port": "A", "h2_db": 20, "return_loss_db": 12, "refs": "L1 C1 L2"}
    trip = CsvTrip(tmp_path, design(alone))
    trip.type(trip.line("L1"), availability="unavailable")
    before = trip.back().ports.ladder[0]
    rows = [channel("B", "L3 C2 L4", alone), channel("A", "L1 C1 L2", alone)]
    result = respecified(trip, *rows)
    assert list(result.ports.ladder) == [before] * 2 and result.bom.qty_per_board.sum() == 6
    assert {*result.bom.round_change} == {"changed"}
    assert_true_ok(result, *rows)
    assert list(respecified(trip, rows[1], channel("C", "L5 C3 L6", alone)).ports.ladder) == [before] * 2


def test_a_dropped_channel_takes_its_designators_with_it(tmp_path):
    a, b, c = channel("A", "C11"), channel("B", "C12"), channel("C", "C13")
    trip = CsvTrip(tmp_path, first := design(a, b))
    assert list(first.ports.refs) == ["L1, L2, C11, L3, L4", "L5, L6, C12, L7, L8"]
    assert list(respecified(trip, b).ports.refs) == ["L5, L6, C12, L7, L8"]
    result = respecified(trip, c, b)
    assert list(result.ports.refs) == ["L9, L10, C13, L11, L12", "L5, L6, C12, L7, L8"]
    assert {*result.ports.ladder} == {first.ports.ladder[0]}
    assert_true_ok(result, c, b)


@pytest.mark.parametrize(
    ("topology", "then", "now"),
    [("T", None, "both"), ("T", "both", None), ("any", None, "source"), ("any", "source", "load"),
     ("any", "load", "both"), ("any", "both", None)],
)  # fmt: skip
def test_a_port_whose_balanced_ends_change_is_laid_out_anew(tmp_path, topology, then, now):
    row = TEE | {"topology": topology, "balanced": then, "h2_db": 10, "parts": "E12"}
    trip = CsvTrip(tmp_path, design(row))
    trip.type(trip.result.bom.line_id[0], availability="ordered")
    result = respecified(trip, row := row | {"balanced": now})
    assert result.ports.ladder[0] == design(row).ports.ladder[0]
    assert trip.message("layout_changed").endswith("balanced.")
    assert_true_ok(result, row)


def test_another_common_mode_is_a_change_of_spec(tmp_path):
    row = BALUN | {"z_common": "20 ohm // 1pF"}
    trip = CsvTrip(tmp_path, design(row))
    result = respecified(trip, PLAIN | {"port": "B", "z_load": "30 ohm // 2pF"}, row)
    assert "A" not in set(result.changes.port)
    result = respecified(trip, row | {"z_common": "200 ohm // 1pF"})
    assert "z_common from" in result.changes.why[result.changes.port == "A"].item()
