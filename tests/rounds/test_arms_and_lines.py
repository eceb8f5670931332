"""Purchasing rounds on ladders with arms, resistors, feeds and lines."""

import pandas as pd
import pytest

from tests.helpers import PLAIN, design, tbatch
from tests.rounds.trip import CsvTrip, Trip

TRANSMITTER = PLAIN | {
    "port": "TX", "z_source": 20, "z_load": 50, "h2_db": 25, "package": "0402", "power": "20 dBm",
    "topology": "f(L=47nH+C=47pF) sR=2.2 sL! p(L!+C!) sT=3mm sC=43pF pR=1k", "refs": "L1 C1 R1 L2 L3 C2 C3 R2",
}  # fmt: skip


@pytest.fixture(scope="module")
def sent():
    return design(TRANSMITTER)


@pytest.fixture
def trip(tmp_path, sent):
    return CsvTrip(tmp_path, sent)


def respecified(folder, row, **cells):
    paths = [folder / "sent.csv", folder / "new.csv"]
    for path, each in zip(paths, (row, row | cells), strict=True):
        pd.DataFrame([each]).to_csv(path, index=False)
    trip = CsvTrip(folder, tbatch.design(paths[0]))
    trip.back(spec=paths[1])
    return trip


def test_designators_go_in_the_order_written_and_lines_are_not_bought(sent):
    assert list(sent.networks.ref) == ["L1", "C1", "R1", "L2", "L3", "C2", "", "C3", "R2"]
    assert sent.bom.qty_per_board.sum() == 8
    assert {*sent.bom.mpn[sent.bom.kind == "resistor"]} == {"RC0402FR-072R2L", "RC0402FR-071KL"}


def test_every_word_is_saved_and_reopened(tmp_path):
    first = design(
        PLAIN | {"topology": "fS sC! pO=1mm@35Ω", "line_loss": "0.01 dB/mm", "dc_block": "load", "z_source": 50},
        PLAIN | {"z_source": "as fitted", "fitted_values": "fL=47nH s((L=3nH+R=1)//C=1pF) sT=20°@70 pS=80° pC=0"},
        TRANSMITTER | {"stop_bands": "20 dB at 1.8-1.85 GHz"},
    )
    again = Trip(tmp_path, first).back()
    assert {*first.ports.status} == {"ok"} and again.changes.empty
    pd.testing.assert_frame_equal(again.ports, first.ports)


def test_a_resistor_takes_a_substitute_value_with_its_own_number(trip):
    trip.type(trip.line("R1"), substitute_value="2R4")
    trip.back()
    assert trip.fitted()["R1"] == ("2.4 ohm", "RC0402FR-072R4L")


@pytest.mark.parametrize("number", ["ERJ-2RKF1001X", "0402WGF220JTCE", "RC0402FR-0722RL"])
def test_the_number_of_another_resistance_is_not_ordered(trip, number):
    trip.type(trip.line("R1"), mpn=number)
    trip.back()
    assert number in trip.message("mpn_wrong_part") and number not in trip.sent_out()


def test_a_feed_is_never_left_off(trip):
    trip.type(trip.line("C1"), availability="DNP")
    trip.back()
    assert "never leaves out" in trip.message("substitute_refused") and trip.fitted()["C1"][0] == "47 pF"


def test_a_trap_whose_part_is_banned_keeps_its_footprints(trip):
    before = trip.fitted()
    trip.type(trip.line("L3"), availability="unavailable")
    trip.back()
    assert trip.ports.status["TX"] == "ok" and trip.fitted().keys() == before.keys()
    assert trip.fitted()["L3"] != before["L3"]


def test_a_line_of_another_impedance_is_a_new_layout(tmp_path):
    trip = respecified(tmp_path, PLAIN | {"topology": "sT=2mm pC=1.5pF"}, topology="sT=2mm@70 pC=1.5pF")
    assert "the line goes from 2 mm to 2 mm of 70 Ω" in trip.message("layout_changed")


def test_lines_go_once_they_are_no_longer_allowed(tmp_path):
    trip = respecified(tmp_path, PLAIN | {"topology": "L", "allow": "lines", "q_l": 5, "q_c": 5}, allow="")
    assert "mm" in trip.before.ladder.iloc[0] and "mm" not in trip.ports.ladder.iloc[0]
    assert trip.ports.status.iloc[0] == "ok"
