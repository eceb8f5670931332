"""What a buyer adds to the workbook is kept, or named in Problems."""

import csv

import openpyxl
import pytest
from openpyxl.chart import BarChart, Reference
from openpyxl.comments import Comment
from openpyxl.styles import Font, PatternFill
from openpyxl.worksheet.datavalidation import DataValidation
from openpyxl.worksheet.table import Table

from tests.helpers import cell_of, csv_rows, editing, tbatch


def add_column(sheet, header):
    return sheet.cell(1, sheet.max_column + 1, header).column_letter


def summary(path):
    return dict(openpyxl.load_workbook(path, data_only=True)["Summary"].values)


def test_formulas_tables_totals_and_comments_through_libreoffice(trip, resave):
    first = trip.result.bom.line_id[0]
    with editing(trip.path) as book:
        sheet = book["BOM"]
        letter = add_column(sheet, "order qty")
        for row in range(2, sheet.max_row + 1):
            sheet[f"{letter}{row}"], sheet[f"M{row}"] = f"=H{row}*1.1", 0.5
        sheet.auto_filter.ref = None
        sheet.add_table(Table(displayName="Table1", ref=sheet.dimensions))
        cell_of(sheet, first, "notes").comment = Comment("Quote 8841\nto 31 Jan", "buyer")
        book.create_sheet("Cost")["A1"] = "=SUM(Table1[line_total])"
    trip.back(resave(trip.path), boards=1000)
    assert "order qty" in trip.message("formula_frozen") and trip.comment(first, "order qty") == "Formula: =H2*1.1"

    with editing(trip.path) as book:
        sheet = book["BOM"]
        sheet.cell(sheet.max_row + 2, 18, f"=SUM(R2:R{sheet.max_row})")
    shown = resave(trip.path)
    total = 12 * 1000 * 0.5
    assert openpyxl.load_workbook(shown, data_only=True)["Cost"]["A1"].value == summary(shown)["Grand total"] == total

    trip.back(resave(trip.path, "ods"))
    assert trip.comment(first, "notes") == "Quote 8841\nto 31 Jan"
    assert "formulas" in " ".join(trip.result.problems.query("reason == 'not_kept' and table == 'Cost'").message)


def test_a_chart_sheet_and_a_dropdown_of_one_s_own_are_kept(trip):
    with editing(trip.path) as book:
        quotes, chart, rule = book.create_sheet("Quotes"), BarChart(), DataValidation("list", '"won,lost"')
        quotes.append([1, 2])
        rule.add("C1")
        quotes.add_data_validation(rule)
        chart.add_data(Reference(quotes, 1, 1, 2, 1))
        book.create_chartsheet("Spend").add_chart(chart)
    assert trip.back().problems.empty
    book = openpyxl.load_workbook(trip.path)
    assert (
        len(book["Spend"]._charts) == 1 and book["Quotes"].data_validations.dataValidation[0].formula1 == '"won,lost"'
    )


def test_colours_and_dropdowns_on_the_bom_are_named(trip):
    with editing(trip.path) as book:
        sheet, rule = book["BOM"], DataValidation("list", '"won,lost"')
        for cell in sheet[3]:
            cell.fill = PatternFill("solid", fgColor="FF9900")
        rule.add(f"{(letter := add_column(sheet, 'quote'))}2")
        sheet.add_data_validation(rule)
    colours, dropdown = trip.back().problems.query("reason == 'not_kept'").message
    assert "colours in row 3" in colours and f"dropdowns or input rules in {letter}2" in dropdown


def test_a_struck_line_is_warned_of(trip):
    with editing(trip.path) as book:
        for cell in book["BOM"][4]:
            cell.font = Font(strike=True)
    assert trip.back().changes.empty and "A4" in trip.message("struck_out")


def test_a_carriage_return_in_a_comment_does_not_grow(trip):
    line = trip.line("C1")
    with editing(trip.path) as book:
        cell_of(book["BOM"], line, "notes").comment = Comment("one_x000D_\ntwo", "buyer")
    for _ in range(2):
        trip.back()
        assert trip.comment(line, "notes") == "one\ntwo"


@pytest.mark.parametrize(("encoding", "note"), [("gbk", "交期八周，请确认"), ("cp949", "납기 확인 바랍니다")])
def test_notes_in_an_asian_code_page(csv_trip, encoding, note):
    path = csv_trip.path.with_name("bom.csv")
    rows = [row | {"notes": note} for row in csv_rows(path)]
    with path.open("w", newline="", encoding=encoding) as stream:
        csv.writer(stream).writerows([rows[0], *(row.values() for row in rows)])
    assert set(csv_trip.back(path).bom.notes) == {note}


def test_prices_in_several_currencies_have_no_total(trip):
    for ref, price in (("C1", "¥0.5"), ("L1", "$0.25"), ("C3", "0.10 €")):
        trip.type(trip.line(ref), unit_price=price)
    for _ in range(2):
        trip.back()
        assert all(each in trip.message("mixed_currencies") for each in ("5.00 ¥", "2.50 USD", "0.50 EUR"))
        assert "more than one currency" in summary(trip.path)["Grand total"]


def test_a_bare_price_beside_one_with_a_currency_has_no_total(trip):
    trip.type(trip.line("C1"), unit_price="¥15")
    trip.type(trip.line("L1"), unit_price=0.1)
    trip.back()
    assert "more than one currency" in summary(trip.path)["Grand total"]


def test_spares_are_rounded_up_ordered_and_remembered(csv_trip):
    csv_trip.back(spares="10%")
    bom = csv_trip.back().bom
    assert dict(bom[["qty_total", "qty_order"]].to_numpy()) == {5: 6, 10: 11}
    (path,) = csv_trip.result.write(csv_trip.folder / "order", "digikey")
    assert [float(row["Quantity"]) for row in csv_rows(path)] == list(bom.qty_order)
    with pytest.raises(tbatch.TbatchError, match="such as 10%"):
        csv_trip.back(spares=10)


def test_a_bom_and_a_saved_design_of_different_rounds_are_refused(csv_trip):
    old = csv_trip.path.with_name("design.json").read_bytes()
    csv_trip.type(csv_trip.line("C1"), availability="unavailable")
    csv_trip.back()
    csv_trip.path.with_name("design.json").write_bytes(old)
    with pytest.raises(tbatch.TbatchError, match="different rounds"):
        csv_trip.back(csv_trip.path.with_name("bom.csv"))


@pytest.mark.parametrize(("typed", "reasons"), [("1.000", []), ("1,000", []), ("1 000", []), ("10.00", ["typed_over"])])
def test_a_quantity_may_come_back_with_its_thousands_marked(csv_trip, typed, reasons):
    csv_trip.back(boards=500)
    csv_trip.type(csv_trip.line("C1"), qty_total=typed)
    assert list(csv_trip.back().problems.reason) == reasons
