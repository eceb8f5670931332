"""A redesign changes as little as it can, on the footprints that the board has."""

import pytest

from tests.helpers import design, faults, text_file
from tests.ladder_reference import BOARD, Case
from tests.reference import Port, series, values_of
from tests.rounds.trip import Trip
from tests.verdict.test_loads import array_of_four, whole_circuit_return_loss_db

CASE = Case(915e6, z_load=22 - 17j, rejection_db={2: 15}, return_loss_db=12, **BOARD)
TWO_PARTS = Case(915e6, z_load=20 + 0j, return_loss_db=20).row(port="A")


def ban(trip, ref, **options):
    """The designators whose parts change."""
    sent = trip.fitted()
    trip.type(trip.line(ref), availability="unavailable")
    trip.back(**options)
    return {each for each in {*sent, *trip.fitted()} if sent.get(each) != trip.fitted().get(each)}


def connections(trip):
    return list(trip.result.networks.connection)


def test_a_part_of_the_same_value_drops_in(tmp_path):
    catalog = "mpn,value,unit_price\nL,12 nH,1\nL2,13 nH,1\nC-A,3.3 pF,1\nC-B,3.3 pF,2\nC-C,3 pF,3"
    row = {"port": "A", "freq": "915 MHz", "z_load": 50, "h2_db": 11.5}
    trip = Trip(tmp_path, design(row, catalog=text_file(tmp_path, catalog)))
    assert trip.fitted()["C1"] == ("3.3 pF", "C-A")
    assert ban(trip, "C1") == {"C1"} and trip.fitted()["C1"] == ("3.3 pF", "C-B")
    change = trip.result.changes.iloc[0]
    assert "3.3 pF ±2% (C-A)" in change.why and "(C-A)" in change.before and "(C-B)" in change.after
    assert list(trip.result.bom.round_change) == ["new"] + [""] * (len(trip.result.bom) - 1)


@pytest.mark.parametrize(("at", "ref"), [(0, "L1"), (1, "C1"), (2, "L2")])
def test_one_value_changes_where_one_holds_the_corners(tmp_path, at, ref):
    port = Port(915e6, 50 + 0j, 30 - 9j, {2: 16}, 10)
    trip = Trip(tmp_path, design(port.row(port="A")))
    values = values_of(trip.ports.loc["A"])
    others = series("E24", *((1e-9, 1e-7) if ref[0] == "L" else (1e-12, 1e-10)))
    others = others[abs(others / values[at] - 1) > 0.01]
    assert port.worst_corner([*values[:at], others, *values[at + 1 :]])[0].max() >= 0
    assert ban(trip, ref) == {ref} and port.worst_corner(values_of(trip.ports.loc["A"]))[0] >= 0


def test_an_ordered_part_is_spared(tmp_path):
    port = Port(915e6, 50 + 0j, 30 - 9j, {2: 16}, 10)
    kept = []
    for word in ("ok", "ordered"):
        trip = Trip(tmp_path / word, design(port.row(port="A")))
        sent = trip.fitted()["L1"]
        trip.type(trip.line("L1"), availability=word)
        trip.type("A", "Spec", h2_db=21)
        trip.back()
        kept.append(sent in trip.fitted().values())
        assert Port(915e6, 50 + 0j, 30 - 9j, {2: 21}, 10).margin_and_loss_db(values_of(trip.ports.loc["A"]))[0] >= 0
    assert kept == [False, True]


def test_an_ordered_part_that_no_set_keeps_is_warned_of(tmp_path):
    trip = Trip(tmp_path, design(TWO_PARTS | {"topology": "pC sL"}))
    trip.type(trip.line("L1"), availability="ordered")
    trip.type("A", "Spec", freq="100 MHz")
    assert trip.back().ports.status[0] == "ok" and "is ordered" in trip.message("ordered_part_dropped")


def test_a_footprint_that_is_added_or_emptied_is_warned_of(tmp_path):
    trip = Trip(tmp_path, design(TWO_PARTS | {"topology": "sL pC sL", "h2_db": None}))
    assert list(trip.result.networks.kind) == ["link", "capacitor", "inductor"]
    trip.type("A", "Spec", h2_db=25)
    trip.back()
    assert "needs a new series footprint" in trip.message("layout_changed")
    trip.type("A", "Spec", h2_db=None)
    trip.back()
    assert "is emptied" in trip.message("layout_changed") and "link" in set(trip.result.bom.kind)


@pytest.mark.parametrize(
    "cells",
    [{"parts": "library"}, {"topology": "any", "max_parts": 3, "parts": "library"}, {"topology": "L"},
     {"topology": "sC=47pF pC sL pC", "q_l": 60}, {"topology": "p? s? p?", "refs": "C1, L1, C2"}],
)  # fmt: skip
def test_any_ladder_keeps_its_footprints(tmp_path, cells):
    case = Case(**vars(CASE) | {"q_l": cells.get("q_l"), "rejection_db": {2: 6 if "L" in cells.values() else 15}})
    trip = Trip(tmp_path, design(case.row(port="A") | cells))
    sent, refs = connections(trip), trip.ports.refs["A"]
    for _ in range(2):
        ref = next(row.ref for row in trip.result.networks.itertuples() if row.kind == "inductor")
        assert ref in ban(trip, ref)
        assert (trip.ports.status["A"], connections(trip), trip.ports.refs["A"]) == ("ok", sent, refs)
        assert case.meets(trip.ports.ladder["A"])


def test_a_fixed_part_that_cannot_be_had_is_a_miss(tmp_path):
    trip = Trip(tmp_path, design(TWO_PARTS | {"topology": "pC=4.3pF sL"}))
    ban(trip, "C1")
    assert trip.ports.status["A"] == "miss" and "fixes" in trip.ports.message["A"]


def test_the_rows_of_a_network_change_together(tmp_path):
    cases = [Case(freq, z_load=z, return_loss_db=10) for freq, z in ((868e6, 20 - 12j), (915e6, 24 - 4j))]
    rows = [case.row(port=name, network="ANT", topology="pC sL") for name, case in zip("AB", cases, strict=True)]
    trip = Trip(tmp_path, design(*rows))
    assert ban(trip, "L1") == {"L1"} and trip.result.bom.qty_per_board.sum() == 2
    assert trip.ports.ladder["A"] == trip.ports.ladder["B"] and all(
        each.meets(trip.ports.ladder["A"]) for each in cases
    )


@pytest.mark.parametrize("cells", [{"availability": "unavailable"}, {"substitute_value": "1.3 pF"}])
def test_coupled_ports_are_judged_together_again(tmp_path, cells):
    device, cases = array_of_four(tmp_path), [Case(2.4e9, return_loss_db=15, q_l=60, q_c=200)] * 4
    rows = [
        case.row(port=f"E{at}", z_load=f"{tmp_path / 'array.s4p'}:{at}", topology="p? s? p?")
        for at, case in enumerate(cases, 1)
    ]
    trip = Trip(tmp_path, design(*rows))
    (tmp_path / "array.s4p").unlink()
    line, sent = trip.result.bom.line_id[0], connections(trip)
    trip.type(line, **cells)
    assert line not in set(trip.back().bom.line_id) and faults(trip.result) == [] and connections(trip) == sent
    real_db = whole_circuit_return_loss_db(device, cases, trip.ports.ladder)
    assert real_db.min() >= 15 and list(trip.ports.return_loss_built_db) == pytest.approx(real_db, abs=1e-6)


def test_a_new_catalog_serves_only_the_ports_that_need_it(tmp_path):
    old = text_file(tmp_path, "mpn,value,unit_price\nL,12 nH,1\nC,3.3 pF,1", "old.csv")
    new = text_file(tmp_path, "mpn,value,unit_price\nC-NEW,3.3 pF,0.1\nC,3.3 pF,2\nL,12 nH,3", "new.csv")
    trip = Trip(tmp_path, design({"port": "A", "freq": "915 MHz", "z_load": 50, "h2_db": 11}, catalog=old))
    assert dict(trip.back(catalog=new).bom[["mpn", "unit_price"]].to_numpy()) == {"C": 2, "L": 3}
    assert ban(trip, "C1") == {"C1"} and trip.fitted()["C1"] == ("3.3 pF", "C-NEW")
