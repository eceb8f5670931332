import datetime

import openpyxl
import pandas as pd
import pytest

from tbatch.writer.workbook import design_file as workbook
from tests.benchmarks.ports import generated_ports
from tests.helpers import PLAIN, SPECS, cell_of, csv_rows, design, editing, sheet_rows, tbatch, xlsx_file

AWKWARD = [
    "=1+1",
    "+A1",
    "-x",
    "@SUM(A1)",
    "'=quoted",
    "a\x01b\x1bc",
    "_x0041_",
    "<b>&amp;",
    "two\nlines",
    "007",
    "天线",
]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    spec = pd.read_excel(SPECS / "example.xlsx", engine="openpyxl", dtype=str).drop(columns=["parts", "board"])
    result = tbatch.design(spec.assign(package="0402"), catalog=SPECS / "catalog.csv", boards=10)
    result.write(folder)
    return result, folder


def summary_of(path):
    return dict(openpyxl.load_workbook(path, data_only=True)["Summary"].values)


@pytest.mark.parametrize("name", ["Ports", "BOM", "Networks", "Problems"])
def test_the_workbook_the_csv_and_the_dataframe_hold_the_same_table(written, name):
    result, folder = written
    frame = getattr(result, name.lower())
    for rows in (sheet_rows(folder / "design.xlsx", name), csv_rows(folder / f"{name.lower()}.csv")):
        for row, expected in zip(rows, frame.to_dict("records"), strict=True):
            assert list(row) == list(expected)
            for cell, value in zip(row.values(), expected.values(), strict=True):
                if pd.isna(value) or value == "":
                    assert cell in (None, "")
                else:
                    assert cell == value if isinstance(value, str) else float(cell) == pytest.approx(value, rel=1e-6)


def test_it_is_ready_to_send_on(written):
    book = openpyxl.load_workbook(written[1] / "design.xlsx")
    assert [sheet.title for sheet in book if sheet.sheet_state == "visible"] == [
        "Summary",
        "Ports",
        "BOM",
        "Networks",
        "Problems",
        "Spec",
    ]
    for sheet in book.worksheets[1:6]:
        assert sheet.freeze_panes.endswith("2") and sheet.auto_filter.ref == sheet.dimensions
        assert all(cell.comment for cell in sheet[1])
    assert isinstance(cell_of(book["Ports"], "BLE", "h2_margin_db").value, float)
    assert cell_of(book["Ports"], "BLE", "status").fill.fgColor.rgb.endswith("D5EBD3")
    assert {cell_of(book["BOM"], "0402", name).number_format for name in ("mpn", "supplier_pn", "package")} == {"@"}
    assert cell_of(book["BOM"], "0402", "notes").fill.fgColor != cell_of(book["BOM"], "0402", "value").fill.fgColor
    assert [rule.formula1 for rule in book["BOM"].data_validations.dataValidation] == ['"ok,unavailable,ordered"']


def shown_widths(result, folder):
    sheet = openpyxl.load_workbook(result.write(folder, "xlsx")[0])["Ports"]
    columns = {cell.value: sheet.column_dimensions[cell.column_letter] for cell in sheet[1]}
    assert list(columns) == list(result.ports)
    return {name: column.width for name, column in columns.items() if not column.hidden}


def test_a_spec_of_three_columns_gives_a_sheet_that_fits_a_screen(tmp_path):
    result = design(PLAIN | {"port": "ANT", "z_load": "20-j30"})
    shown = shown_widths(result, tmp_path)
    assert list(shown)[:3] == ["row", "port", "status"] and {"ladder", "refs", "margin_db", "yield_pct"} < {*shown}
    pixels = {name: 7 * width for name, width in shown.items()}  # in 11-point Calibri
    assert sum(pixels.values()) < 1850 and sum(pixels.values()) - pixels["warnings"] < 1400
    assert tbatch.update(tmp_path / "design.xlsx").problems.reason.tolist() == list(result.problems.reason)


@pytest.mark.parametrize(
    ("cells", "columns"),
    [
        ({"h2_db": 20}, "h2_db h2_built_db h2_margin_db"),
        ({"z_h3": "open within 1.9"}, "z_h3 r_in_h3 x_in_h3 r_in"),
        ({"return_loss_load_db": 10}, "return_loss_load_db return_loss_load_built_db"),
        ({"parts": "library"}, "parts basis l1_built_nh"),
        ({"h2_db": 150}, "reason message q0_max q0_min"),
        ({"z_load": "40Ω // 2pF"}, "r_load x_load"),
    ],
    ids=str,
)
def test_a_column_is_shown_once_the_run_uses_it(tmp_path, cells, columns):
    plain, more = (shown_widths(design(PLAIN | each), tmp_path) for each in ({}, cells))
    assert {*columns.split()} <= {*more} - {*plain}


def test_totals_are_stored_and_follow_an_edited_price(written, resave, tmp_path):
    result, folder = written
    total = (result.bom.unit_price * result.bom.qty_per_board * 10).sum()
    assert summary_of(folder / "design.xlsx")["Grand total"] == pytest.approx(total)
    line, path = result.bom.iloc[0], result.write(tmp_path, "xlsx")[0]
    with editing(path) as book:
        cell_of(book["BOM"], line.line_id, "unit_price").value = line.unit_price + 1
    assert summary_of(resave(path))["Grand total"] == pytest.approx(total + line.qty_total)


def test_summary_says_what_is_missing_and_what_was_assumed(tmp_path):
    design(PLAIN | {"port": "A", "freq": "2440 MHz", "h2_db": 35}, {"port": "B"}).write(tmp_path)
    summary = summary_of(tmp_path / "design.xlsx")
    text = " ".join(map(str, summary))
    assert "1 is missing from the BOM: B" in text
    assert text.count("--set package=0402") == 1
    assert summary["z_source"].startswith("50 Ω") and summary["B: z_load"] == "z_load"


def test_text_stays_text(tmp_path):
    result = design(*(PLAIN | {"port": text, "notes": text} for text in AWKWARD))
    result.write(tmp_path)
    book = openpyxl.load_workbook(tmp_path / "design.xlsx")
    assert not [cell for name in ("Ports", "Spec") for row in book[name] for cell in row if cell.data_type == "f"]
    assert not [row for row in csv_rows(tmp_path / "ports.csv") if row["port"][0] in "=+-@"]
    for again in (tbatch.design(tmp_path / "design.xlsx", sheet="Spec"), tbatch.design(tmp_path / "ports.csv")):
        assert list(again.ports.port) == list(again.ports.notes) == AWKWARD
    assert tbatch.update(tmp_path / "design.xlsx").problems.equals(result.problems)


def test_carried_cells_keep_their_types(tmp_path):
    spec = xlsx_file(
        tmp_path, [[*PLAIN, "due", "done", "count"], [*PLAIN.values(), datetime.date(2027, 1, 5), True, 3]]
    )
    row = sheet_rows(tbatch.design(spec).write(tmp_path / "out", "xlsx")[0], "Ports")[0]
    assert (row["due"], row["done"], row["count"]) == (datetime.datetime(2027, 1, 5), True, 3)


def test_a_designator_list_too_long_for_a_cell_is_given_in_full(tmp_path):
    result = design(*[PLAIN | {"h2_db": 20}] * 5200)
    result.write(tmp_path, "xlsx,csv")
    refs = result.bom.refs[0]
    assert len(refs) > workbook.MOST_CELL_CHARACTERS
    assert csv_rows(tmp_path / "bom.csv")[0]["refs"] == refs
    assert (
        "".join(row["text"] for row in sheet_rows(tmp_path / "design.xlsx", "Long cells") if row["cell"] == "B2")
        == refs
    )
    assert "typed_over" not in set(tbatch.update(tmp_path / "design.xlsx").problems.reason)


def test_on_chip_elements_have_their_own_sheet(tmp_path):
    result = tbatch.design(SPECS / "mmic.csv")
    rows = sheet_rows(result.write(tmp_path)[0], "Elements")
    built = result.ports.filter(regex=r"_built_(nh|pf)$").to_numpy()
    assert set(result.ports.status) == {"ok"} and result.bom.empty
    assert sorted(row["value"] for row in rows) == sorted(built[built > 0])


def test_the_same_input_gives_the_same_bytes_in_another_process(cli, tmp_path):
    generated_ports(40).to_csv(tmp_path / "spec.csv", index=False)
    for seed in "12":
        cli("run", "spec.csv", "-o", seed, "--consolidate", "--parts", "E12", env={"PYTHONHASHSEED": seed})
    for name in ("ports.csv", "bom.csv", "problems.csv", "report.html"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()
