"""A catalog row's part number fills its blanks, and outranks what the row says."""

import pytest

import tbatch
from tbatch.model.problems import TbatchError
from tbatch.model.units import Amount
from tbatch.parts.spellings import spelled
from tbatch.validator.catalog import read_catalogs
from tests.helpers import csv_rows, design, text_file

GOOD = "GRM1555C1H220JA01D"


@pytest.fixture
def read(tmp_path):
    return lambda text: read_catalogs([text_file(tmp_path, text, "catalog.csv")])


@pytest.mark.parametrize(
    ("mpn", "expected"),
    [
        ("GJM1555C1H3R3DB01D", ("capacitor", 3.3e-12, (0.5e-12, False), "0402", "Murata", 50)),
        ("GRM31MR71H474KA01K", ("capacitor", 470e-9, (0.1, True), "1206", "Murata", 50)),
        ("C0603C0G1E3R3C030BA", ("capacitor", 3.3e-12, (0.25e-12, False), "0201", "TDK", 25)),
        ("C0603C339C5GACTU", ("capacitor", 3.3e-12, (0.25e-12, False), "0603", "KEMET", None)),
        ("QSCP251Q1R8B1GV001T", ("capacitor", 1.8e-12, (0.1e-12, False), "0603", "Johanson", 250)),
        ("0402HQ8R2C500NT", ("capacitor", 8.2e-12, (0.25e-12, False), "0402", "", 50)),
        ("LRC0402CS5N6GV001T", ("inductor", 5.6e-9, (0.3e-9, False), "0402", "Johanson", None)),
        ("AISC-0603-R022G-T", ("inductor", 22e-9, (0.02, True), "0603", "Abracon", None)),
        ("AISC-0603-R0047J-T", ("inductor", 4.7e-9, (0.05, True), "0603", "Abracon", None)),
        ("AISC-0603F-R39J-T", ("inductor", 390e-9, (0.05, True), "0603", "Abracon", None)),
        ("AISC-0402HP-21NJ-T", ("inductor", 21e-9, (0.05, True), "0402", "Abracon", None)),
        ("0805HQ-2N5XJLC", ("inductor", 2.5e-9, (0.05, True), "0805", "Coilcraft", None)),
    ],
)
def test_a_number_alone_gives_the_part(read, mpn, expected):
    (part,), problems = read(f"mpn\n{mpn}\n")
    assert (part.kind, part.value, part.tolerance, part.package, part.manufacturer, part.rated_voltage) == expected
    assert problems == []


@pytest.mark.parametrize("number", ["0402HQ8R2", "0603CS-R022J", "CL21B104J", "XY-0402-10NF-T", "LC-1nH-10pF"])
def test_a_number_that_only_resembles_a_rule_says_nothing(read, number):
    assert spelled(number) is None
    assert read(f"mpn,value\n{number},68 nH\n")[1] == []


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ("GRM1555C1H471JA01D,47 pF,,,,", ("470 pF", "47 pF")),
        ("LQG15HS2N7S02D,2.7 pF,,,,", ("2.7 nH", "2.7 pF")),
        ("LQG15HS2N7S02D,2.7 nH,5%,,,", ("±0.3 nH", "±5%")),
        ("MLG0603P2N7BT000,2.7 nH,,0603,,", ("0201", "says 0603")),
        ("GRM0335C1E1R5BA01D,1.5 pF,,,50 V,", ("25 V", "50 V")),
        ("RC0402JR-070RL,1 nH,,,,", ("a resistor", "1 nH")),
        ("744765047A,4.7 nH,,0603,,", ("0402 in the library", "0603")),
        ("LQG15HS2N7S02D,2.7 nH,,,,81-LQG15HS27NJ02D", ("supplier_pn", "27 nH")),
    ],
)
def test_a_contradiction_is_named_and_its_row_left_out(read, cells, words):
    parts, (problem,) = read(f"mpn,value,tolerance,package,rated_voltage,supplier_pn\n{cells}\n{GOOD},,,,,\n")
    assert ([part.mpn for part in parts], problem.reason, problem.row) == ([GOOD], "bad_catalog_row", 2)
    assert all(word in problem.message for word in words)


def test_a_description_is_held_to_its_number_and_need_not_be_readable_beside_it(read):
    parts, (problem,) = read(
        "LCSC Part,MFR.Part,Description\nC1,GRM188R71H104KA93D,50V 0.1pF X7R ±10% 0603 Capacitors\n"
        f"C2,{GOOD},Ceramic Capacitors\nC3,LQG15HS2N7S02D,2.7nH 0.3nH Inductor\n"
    )
    assert [part.value for part in parts] == [22e-12, 2.7e-9] and "100 nF" in problem.message


def test_a_row_may_be_more_cautious_than_its_number(read):
    (part,), problems = read(f"mpn,tolerance,rated_voltage,package\n{GOOD},10%,25 V,SMD\n")
    assert (part.tolerance, part.rated_voltage, part.package, problems) == (Amount(0.1, True), 25, "0402", [])


@pytest.mark.parametrize(
    ("cells", "tolerance", "words"),
    [("744765110A,10 nH,1%", Amount(0.05, True), "The library's is used"),
     ("CL05C5R0FB5NNNC,5 pF,", None, "no sure tolerance"), ("IND-47nH,4.7 nH,", None, "another value")],
)  # fmt: skip
def test_a_doubt_costs_no_part_but_is_reported(read, cells, tolerance, words):
    (part,), (problem,) = read(f"mpn,value,tolerance\n{cells}\n")
    assert part.tolerance == tolerance and words in problem.message


def test_a_cell_s_rounded_name_and_a_footprint_s_name_are_understood(read):
    (part,), problems = read("cell,value,footprint\nind_1nH,1.08 nH,Inductor_SMD:L_0201_0603Metric\n")
    assert (part.value, part.package, problems) == (1.08e-9, "0201", [])


def test_a_list_of_unknown_numbers_is_refused(read):
    with pytest.raises(TbatchError, match="value in row 2 is missing"):
        read("mpn,size\nEX-1,0402\n")


def test_a_multilayer_inductor_with_no_q_has_twice_the_loss_of_a_wire_wound_one(tmp_path):
    # 6.2 nH is 35.6 Ω at 915 MHz. With the 0402 model's Q of 52.6 it puts 0.68 Ω in series with 100 Ω.
    catalog = text_file(tmp_path, "mpn\nLQW15AN6N2C10D\nMLK1005S6N2ST000\n", "parts.csv")
    rows = [{"freq": "915 MHz", "z_load": "50-j35.9", "topology": f"sL={row['mpn']}"} for row in csv_rows(catalog)]
    losses_db = design(*rows, catalog=catalog).ports.insertion_loss_built_db
    assert list(losses_db) == pytest.approx([0.059, 0.118], rel=0.03)


def test_mouser_s_order(read):
    (part,), problems = read(
        "Sales Order #:,Mouser #:,Mfr. #:,Desc.:,Customer #,Order Qty.,Ext. (USD),Price (USD)\n"
        "7,99-EX-1,EX-1,RF Inductors - SMD 0603 12nH +/-5%,,25,$5.00,$0.20\n"
    )
    assert (part.mpn, part.value, part.tolerance, part.package) == ("EX-1", 12e-9, Amount(0.05, True), "0603")
    assert (part.supplier, part.supplier_pn, part.unit_price, problems) == ("Mouser", "99-EX-1", 0.2, [])


def test_digikey_s_capitals_give_the_current(read):
    (part,), _ = read("DigiKey Part #,Mfr Part #,Description\n9-ND,EX-1,FIXED IND 3NH 800MA 125 MOHM SMD\n")
    assert (part.value, part.rated_current) == (3e-9, 0.8)


def test_reported_catalogs(outside_data):
    folder = outside_data / "faults" / "catalogs"
    ports = tbatch.design(folder / "no_tolerance_spec.csv", catalog=folder / "no_tolerance.csv").ports
    assert ports.yield_pct[0] == pytest.approx(75, abs=2)
    with pytest.raises(TbatchError, match="470 nF"):
        read_catalogs([folder / "jlc_rows.csv"])
    for name in ("dk_order.csv", "mouser_order.csv"):
        result = tbatch.design(folder / "catalog_spec.csv", catalog=folder / name)
        assert (result.ports.basis[0], result.bom.package[0], result.bom.tolerance[0]) == (
            "datasheet",
            "0402",
            "0.3 nH",
        )


def test_no_row_of_a_real_listing_is_contradicted(outside_data):
    path = outside_data / "catalog_0402.csv"
    assert len(read_catalogs([path])[0]) == len(csv_rows(path))
