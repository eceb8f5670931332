"""A part number must never order another part than the one that was verified."""

import unicodedata

import pytest

from tests.helpers import SPECS, editing, faults, tbatch, text_file
from tests.rounds.trip import SPEC, Trip


@pytest.fixture
def listed(tmp_path):
    return Trip(tmp_path, tbatch.design(text_file(tmp_path, SPEC), catalog=SPECS / "catalog.csv"))


def test_a_substitute_s_number_does_not_come_back_with_the_original(trip):
    line = trip.line("C1")
    trip.type(line, substitute_value="100 pF", mpn="PN-100PF")
    trip.back()
    assert trip.row(line, "Retired")["mpn"] == "PN-100PF"
    trip.type(line, "Retired", availability=None)
    trip.back(spec=text_file(trip.folder, SPEC + "E,915 MHz,35+j12,20,12,0402"))
    assert not trip.row(line)["mpn"] and "PN-100PF" in trip.row(line)["notes"]


def test_a_refused_catalog_number_is_retired_as_typed(listed):
    line = listed.line("C3")
    typed = {"mpn": "HOUSE-C0402-1P", "manufacturer": "Example Co", "supplier_pn": "X1", "unit_price": 0.77}
    listed.type(line, **typed)
    assert "substitute_refused" in set(listed.back().problems.reason)
    assert typed.items() <= listed.row(line, "Retired").items()


def test_a_substitute_value_on_a_catalog_line_is_the_catalog_s_part(tmp_path):
    catalog = text_file(tmp_path, "mpn,value,unit_price\nL,12 nH,1\nC33,3.3 pF,1\nC36,3.6 pF,1", "parts.csv")
    trip = Trip(tmp_path, tbatch.design(text_file(tmp_path, "freq,z_load,h2_db\n915 MHz,50,11"), catalog=catalog))
    old = trip.result.bom.mpn[0]
    new, value = ("C36", "3.6 pF") if old == "C33" else ("C33", "3.3 pF")
    trip.type(old, substitute_value=value)
    assert trip.back().changes.change[0] == "substitute accepted"
    assert trip.result.bom.loc[0, ["value", "mpn", "mpn_check"]].tolist() == [value, new, "catalog"]


def test_a_new_mpn_does_not_keep_the_old_order_number(trip):
    line = trip.line("C1")
    trip.type(line, mpn="OLD", supplier="DigiKey", supplier_pn="OLD-ND")
    trip.back()
    trip.type(line, mpn="NEW")
    (path,) = trip.back().write(trip.folder / "order", "digikey")
    assert "NEW" in path.read_text() and "OLD" not in path.read_text()
    assert "OLD-ND" in set(trip.result.changes.before) and "mpn_not_carried" in set(trip.result.problems.reason)


def test_numbers_that_were_sorted_on_their_own_are_reported(trip):
    first, second = trip.line("C1"), trip.line("L1")
    for numbers in (("CAP", "COIL"), ("COIL", "CAP")):
        trip.type(first, mpn=numbers[0])
        trip.type(second, mpn=numbers[1])
        trip.back()
    assert [reason for _, reason in faults(trip.result, "warning")] == ["mpn_elsewhere"] * 2


def test_a_change_of_case_or_of_unicode_form_is_no_edit(tmp_path):
    trip = Trip(tmp_path, tbatch.design(text_file(tmp_path, SPEC.replace("A,", "Süd,"))))
    with editing(trip.path) as book:
        for row in book["BOM"].iter_rows(min_row=2):
            for cell in row:
                if cell.data_type == "s" and cell.value:
                    cell.value = unicodedata.normalize("NFD", cell.value.upper())
    assert trip.back().problems.empty and trip.result.changes.empty
