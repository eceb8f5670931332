"""A part number must never order another part than the one that was verified."""

import unicodedata

import pytest

from tests.helpers import PLAIN, SPECS, design, editing, faults, tbatch, text_file
from tests.ladder_reference import Case
from tests.rounds.trip import SPEC, CsvTrip, Trip

FIXED = PLAIN | {"port": "A", "topology": "sL=6.2nH pC=1.2pF", "return_loss_db": 1, "package": "0402"}


@pytest.fixture
def fixed(tmp_path):
    return CsvTrip(tmp_path, design(FIXED))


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


def test_a_mistyped_catalog_number_does_not_ban_the_good_part(listed):
    line, sent = listed.line("C3"), listed.result.bom
    listed.type(line, mpn="HOUSE-C0402-1P", supplier_pn="X1")
    assert "substitute_refused" in set(listed.back().problems.reason)
    assert listed.result.bom.equals(sent)
    assert "HOUSE-C0402-1P" in listed.comment(line, "mpn") and "X1" in listed.comment(line, "supplier_pn")


@pytest.mark.parametrize(
    ("mpn", "words"),
    [("LQW15AN62NG00D", "62 nH"), ("MLG1005S62NJT000", "62 nH"), ("GJM1555C1H6R2WB01D", "6.2 pF"),
     ("LQW18AN6N2C00D", "0603"), ("PN-7.5nH", "7.5 nH")],
)  # fmt: skip
def test_another_part_s_number_is_named_and_goes_nowhere(fixed, mpn, words):
    fixed.type(fixed.line("L1"), mpn=mpn, supplier="LCSC", supplier_pn="C900001")
    for _ in range(2):  # and so in every round, until it is mended
        problems = fixed.back().problems
        assert words in problems.message[problems.reason == "mpn_wrong_part"].item()
        assert fixed.row(fixed.line("L1"))["mpn_check"] == "wrong part"
        assert mpn not in (sent := fixed.sent_out()) and "C900001" not in sent


def test_the_headline_counts_unverified_lines_and_an_error_exits_1(fixed, cli):
    fixed.type(fixed.line("L1"), mpn="LQW15AN62NG00D")
    fixed.type(fixed.line("C1"), mpn="HOUSE-17")
    done = cli("update", fixed.path)
    assert done.returncode == 1 and "not verified on 2 BOM lines" in done.stdout.splitlines()[0]


def test_another_part_s_order_number_is_flagged(tmp_path):
    trip = CsvTrip(tmp_path, design(FIXED | {"topology": "sL=LQW15AN6N2B00D pC=GQM1555C2D1R2BB01D"}, parts="library"))
    trip.type(trip.line("L1"), supplier="Digi-Key", supplier_pn="490-LQW15AN62NG00DCT-ND")
    assert [reason for _, reason in faults(trip.back())] == ["mpn_wrong_part"]
    assert trip.row(trip.line("L1"))["mpn_check"] == "wrong part"
    assert "AN62N" not in (sent := trip.sent_out()) and "LQW15AN6N2B00D" in sent


@pytest.mark.parametrize("typed", ["TBD", "PN1001 or PN1002", "PN1001,PN1002", "PN1001 (2 weeks)", "PN1001?"])
def test_a_remark_or_two_numbers_are_no_part_number(fixed, typed):
    fixed.type(fixed.line("L1"), mpn=typed)
    fixed.type(fixed.line("C1"), supplier="LCSC", supplier_pn="c900002")
    assert "not_a_part_number" in set(fixed.back().problems.reason)
    assert typed[:6] not in (sent := fixed.sent_out()) and "C900002" in sent


def test_an_unavailable_link_is_not_ordered(tmp_path):
    trip = CsvTrip(tmp_path, design(FIXED | {"topology": "sL=6.2nH pC=1.2pF sL=0", "refs": "L1, C1, R1"}))
    mpn = trip.row(trip.line("R1"))["mpn"]
    assert mpn in trip.sent_out()
    trip.type(trip.line("R1"), availability="EOL")
    assert len(faults(trip.back())) == 1 and mpn not in trip.sent_out()
    trip.type(trip.line("R1"), substitute_mpn="CRCW04020000Z0ED")
    assert faults(trip.back()) == [] and "CRCW04020000Z0ED" in trip.sent_out()


@pytest.mark.parametrize(
    ("mpn", "change"), [("LQW15AN6N2B00D", "substitute accepted"), ("LQW15AN47NG00D", "substitute refused")]
)
def test_substitute_mpn_is_simulated_as_that_part(tmp_path, mpn, change):
    case = Case(915e6, z_load=50 - 35j)
    trip = CsvTrip(tmp_path, design(case.row(port="A", topology="sL", parts="library", family="LQP15MN")))
    trip.type(trip.line("L1"), availability="EOL", substitute_mpn=mpn)
    assert trip.back().changes.change[0] == change
    assert (mpn in trip.sent_out()) == (change == "substitute accepted")
    assert trip.ports.return_loss_built_db["A"] == pytest.approx(
        case.figures(trip.ports.ladder["A"])["return_loss_built_db"]
    )


def test_a_substitute_value_on_a_catalog_line_is_the_catalog_s_part(tmp_path):
    catalog = text_file(tmp_path, "mpn,value,unit_price\nL,12 nH,1\nC33,3.3 pF,1\nC36,3.6 pF,1", "parts.csv")
    trip = CsvTrip(tmp_path, tbatch.design(text_file(tmp_path, "freq,z_load,h2_db\n915 MHz,50,11"), catalog=catalog))
    old = trip.result.bom.mpn[0]
    new, value = ("C36", "3.6 pF") if old == "C33" else ("C33", "3.3 pF")
    trip.type(old, substitute_value=value)
    assert trip.back().changes.change[0] == "substitute accepted"
    assert trip.result.bom.loc[0, ["value", "mpn", "mpn_check"]].tolist() == [value, new, "catalog"]


def test_a_new_mpn_does_not_keep_the_old_order_number(csv_trip):
    line = csv_trip.line("C1")
    csv_trip.type(line, mpn="OLD", supplier="DigiKey", supplier_pn="OLD-ND")
    csv_trip.back()
    csv_trip.type(line, mpn="NEW")
    (path,) = csv_trip.back().write(csv_trip.folder / "order", "digikey")
    assert "NEW" in path.read_text() and "OLD" not in path.read_text()
    assert "OLD-ND" in set(csv_trip.result.changes.before) and "mpn_not_carried" in set(csv_trip.result.problems.reason)


def test_numbers_that_were_sorted_on_their_own_are_reported(csv_trip):
    first, second = csv_trip.line("C1"), csv_trip.line("L1")
    for numbers in (("CAP", "COIL"), ("COIL", "CAP")):
        csv_trip.type(first, mpn=numbers[0])
        csv_trip.type(second, mpn=numbers[1])
        csv_trip.back()
    assert [reason for _, reason in faults(csv_trip.result, "warning")] == ["mpn_elsewhere"] * 2


def test_a_change_of_case_or_of_unicode_form_is_no_edit(tmp_path):
    trip = Trip(tmp_path, tbatch.design(text_file(tmp_path, SPEC.replace("A,", "Süd,"))))
    with editing(trip.path) as book:
        for row in book["BOM"].iter_rows(min_row=2):
            for cell in row:
                if cell.data_type == "s" and cell.value:
                    cell.value = unicodedata.normalize("NFD", cell.value.upper())
    assert trip.back().problems.empty and trip.result.changes.empty


@pytest.mark.parametrize("column", ["mpn", "substitute_mpn"])
@pytest.mark.parametrize(("most_loss_db", "change"), [(1, "substitute accepted"), (0.08, "")])
def test_an_unlisted_number_of_another_series_is_simulated(tmp_path, column, most_loss_db, change):
    row = {"port": "A", "freq": "915 MHz", "z_load": "50-j35", "topology": "sL=LQW15AN6N2B00D", "parts": "library"}
    trip = CsvTrip(tmp_path, design(row | {"insertion_loss_db": most_loss_db}))
    trip.type(trip.line("L1"), **{column: "MLK1005S6N2ST000"})
    result = trip.back()
    assert result.ports.status[0] == "ok" and ("MLK1005S6N2ST000" in trip.sent_out()) == bool(change)
    if change:
        assert result.changes.change[0] == change and result.ports.basis[0] == "estimated"
        assert result.bom.loc[0, ["tolerance", "manufacturer"]].tolist() == ["0.3 nH", ""]
    else:
        assert "substitute_refused" in set(result.problems.reason) and result.bom.mpn[0] == "LQW15AN6N2B00D"


@pytest.mark.parametrize("column", ["mpn", "substitute_mpn"])
@pytest.mark.parametrize(("mpn", "tolerance"), [("LQG15HS6N2J02D", "5%"), ("LQG15HS6N2B02D", "2%")])
def test_a_line_is_never_tighter_than_its_number(fixed, column, mpn, tolerance):
    fixed.type(fixed.line("L1"), **{column: mpn})
    fixed.back()
    assert [fixed.row(fixed.line("L1"))[name] for name in ("mpn", "tolerance")] == [mpn, tolerance]


@pytest.mark.parametrize(("mpn", "is_ordered"), [("LQW15AN6N2C10D", True), ("LQG15HS6N2B02D", False)])
def test_a_multilayer_number_must_bear_its_own_loss(tmp_path, mpn, is_ordered):
    # 35 Ω of reactance between 50 Ω ends loses 0.06 dB at a Q of 53, and 0.12 dB at half of that.
    row = {"port": "A", "freq": "915 MHz", "z_load": "50-j35", "topology": "sL=6.2nH", "insertion_loss_db": 0.08}
    trip = CsvTrip(tmp_path, design(row | {"package": "0402", "tol_l": "5%"}))
    trip.type(trip.line("L1"), mpn=mpn)
    assert [reason for _, reason in faults(trip.back())] == ([] if is_ordered else ["substitute_refused"])
    assert (mpn in trip.sent_out()) == is_ordered


@pytest.mark.parametrize(
    ("ref", "mpn", "check"),
    [("L1", "AISC-0402-R0062G-T", "not verified"), ("L1", "AISC-0402-R062G-T", "wrong part"),
     ("C1", "0402HQ1R2G500NT", "not verified"), ("C1", "0402HQ8R2C500NT", "wrong part"),
     ("C1", "0402HQ1R2", "not verified"), ("L1", "XY0402-6N2F", "not verified")],
)  # fmt: skip
def test_only_a_rule_that_is_sure_of_the_maker_calls_a_number_wrong(fixed, ref, mpn, check):
    fixed.type(fixed.line(ref), mpn=mpn)
    fixed.back()
    assert fixed.row(fixed.line(ref))["mpn_check"] == check
    assert (mpn in fixed.sent_out()) == (check == "not verified")


def test_the_reported_numbers_of_abracon_and_fenghua_are_ordered(tmp_path, outside_data):
    folder = outside_data / "faults" / "catalogs"
    tbatch.design(folder / "abracon_spec.csv").write(tmp_path, "csv")
    (tmp_path / "bom.csv").write_bytes((folder / "abracon_bom_edited.csv").read_bytes())
    result = tbatch.update(tmp_path / "bom.csv")
    assert list(result.bom.mpn_check) == ["not verified"] * 3 and faults(result) == []
