"""Writes design.xlsx: the sheet Summary, the tables, the sheets that people added, and the saved design."""

from collections.abc import Iterable
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from openpyxl.styles import Alignment, Font
from openpyxl.worksheet.worksheet import Worksheet

from tbatch.bom.lines import totals
from tbatch.model.limits import MOST_CELL_CHARACTERS, MOST_SHEET_ROWS
from tbatch.model.units import BOUGHT_KINDS, LINK
from tbatch.reader.tables.grid import Cell, cell_address, column_letters
from tbatch.rounds.design import Design
from tbatch.rounds.edits.added_sheets import OVERFLOW_SHEET, added_workbook
from tbatch.rounds.schema import FORMAT_VERSION, STATE_SHEET
from tbatch.rounds.state import to_pieces
from tbatch.writer import summary
from tbatch.writer.tables.fields import Field, OutputTable
from tbatch.writer.tables.lists import MONEY_FORMAT
from tbatch.writer.workbook.sheets import Book, fit_to_pages, put

_PIECE_CHARACTERS = 30_000
_SUMMARY_WIDTHS = (30, 80)
_FOR_PURCHASING: summary.Facts = [
    ("Your cells", "The yellow columns of BOM. Sort, filter, and add columns or sheets as you like."),
    (
        "A part cannot be had",
        "Set its availability to unavailable, or offer a substitute_value, substitute_tolerance or substitute_mpn.",
    ),
    ("A part is on order", "Set its availability to ordered, and a redesign keeps it if it can."),
    ("Then", "Send this file back. The engineer runs tbatch update on it, which checks every port again."),
]


def write_workbook(design: Design, tables: list[OutputTable], state: bytes, stream: BinaryIO) -> None:
    """Write the workbook. ``state`` is the saved design, which goes on a hidden sheet."""
    book = Book(added_workbook(design.additions) if design.additions else None)
    excel_names = design.additions.tables if design.additions else {}
    workbook = book.workbook
    added = list(workbook.sheetnames)
    # The formulas on added sheets have lost their stored results, and must be calculated on opening.
    workbook.calculation.fullCalcOnLoad = bool(added)
    _summary(book, design, next(table for table in tables if table.name == "BOM"))
    long_cells = []
    for table in tables:
        shortened, overflow = _within_limits(table)
        book.add_table(shortened, excel_names.get(table.name, ""))
        long_cells += overflow
    if long_cells:
        columns = zip(("sheet", "cell", "text"), zip(*long_cells, strict=True), strict=True)
        book.add_table(OutputTable(OVERFLOW_SHEET, [Field(name, cells, "", "@") for name, cells in columns]))
    for name in added:
        workbook.move_sheet(name, len(workbook.sheetnames) - 1 - workbook.sheetnames.index(name))
    for charts in workbook.chartsheets:
        for view in charts.sheetViews.sheetView:
            view.tabSelected = False
    saved = workbook.create_sheet(STATE_SHEET)
    saved.sheet_state = "hidden"
    saved.append(["The design as tbatch saved it. tbatch update needs this sheet; do not change it."])
    saved.append(["format_version", FORMAT_VERSION])
    for piece in to_pieces(state):
        saved.append([piece])
    workbook.active = 0
    for at, sheet in enumerate(workbook.worksheets):
        sheet.sheet_view.tabSelected = at == 0
    book.save(stream)


def _within_limits(table: OutputTable) -> tuple[OutputTable, list[tuple[str, str, str]]]:
    """Return the table cut down to what a sheet can hold, and each cut cell as (sheet, address, piece of text)."""
    fields, overflow = [], []
    for at, field in enumerate(table.fields):
        if len(table) >= MOST_SHEET_ROWS:  # only Problems can be so long, and Summary says so
            field = replace(field, cells=field.cells[: MOST_SHEET_ROWS - 1])
        if not isinstance(field.cells, np.ndarray) and field.longest > MOST_CELL_CHARACTERS:
            cells: list[Cell] = list(field.cells)
            for index, text in enumerate(field.texts):
                if len(text) > MOST_CELL_CHARACTERS:
                    overflow += [(table.name, cell_address(index + 1, at), piece) for piece in _pieces(text)]
                    cells[index] = f"{text[:200].rpartition(', ')[0]}, … (in full on the sheet {OVERFLOW_SHEET})"
            field = replace(field, cells=cells)
        fields.append(field)
    return replace(table, fields=fields), overflow


def _pieces(text: str) -> Iterable[str]:
    """Cut a long list into pieces that each fit a cell, between its items where it can."""
    while len(text) > _PIECE_CHARACTERS:
        end = text.rfind(", ", 0, _PIECE_CHARACTERS) + 2
        end = end if end > 2 else _PIECE_CHARACTERS
        yield text[:end]
        text = text[end:]
    yield text


def _summary(book: Book, design: Design, bom: OutputTable) -> None:
    sheet: Worksheet = book.workbook.create_sheet("Summary", 0)
    sheet.sheet_view.showGridLines = False
    sheet.column_dimensions["A"].width, sheet.column_dimensions["B"].width = _SUMMARY_WIDTHS
    fit_to_pages(sheet, 1)
    put(sheet, 1, 1, f"Matching networks: {design.settings.spec_name}").font = Font(name="Calibri", size=16, bold=True)
    _banner(sheet, summary.verdict(design), "good" if summary.is_all_ok(design) else "bad")
    for notice in summary.notices(design):
        _banner(sheet, notice, "doubtful")
    if len(design.problems) >= MOST_SHEET_ROWS:
        _banner(sheet, "There are more problems than a sheet can hold. problems.csv has them all.", "doubtful")
    _section(sheet, "Amplifiers", list(summary.amplifiers(design)))
    _section(sheet, "Counts", summary.counts(design))
    _grand_total(book, sheet, design, bom)
    _section(sheet, "For purchasing", _FOR_PURCHASING if len(bom) else [])
    _section(sheet, "Settings", summary.settings(design))
    _section(sheet, "Defaults used", list(summary.defaults_used(design)))
    _section(sheet, "How the headers were read", list(summary.headers(design.outcome.spec.table)))
    _section(sheet, "Definitions", summary.DEFINITIONS)


def _banner(sheet: Worksheet, text: str, colours: str) -> None:
    row = sheet.max_row + 1
    put(sheet, row, 1, text, colours).alignment = Alignment(wrap_text=True, vertical="center")
    sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=2)
    lines = len(text) // (sum(_SUMMARY_WIDTHS) - 5) + 1
    sheet.row_dimensions[row].height = 10 + 15 * lines  # merged cells do not grow


def _section(sheet: Worksheet, title: str, facts: summary.Facts) -> None:
    if facts:
        row = sheet.max_row + 2
        put(sheet, row, 1, title, "header")
        put(sheet, row, 2, "", "header")
        for number, (label, value) in enumerate(facts, row + 1):
            for column, cell in enumerate((label, value), 1):
                put(sheet, number, column, cell).alignment = Alignment("left", "top", wrap_text=True)
            if (lines := len(str(value)) // (_SUMMARY_WIDTHS[1] - 5) + 1) > 1:  # not every viewer grows the row
                sheet.row_dimensions[number].height = 15 * lines


def _grand_total(book: Book, sheet: Worksheet, design: Design, bom: OutputTable) -> None:
    """Add formulas for the BOM's total price and its count of unpriced lines, each with its result."""
    letters = [column_letters(bom.names.index(name)) for name in ("kind", "line_total")]
    kinds, prices = (f"BOM!${each}:${each}" for each in letters)

    def over_lines(term: str) -> str:
        """Add up a formula's term over the kinds of line, so that a row with someone's own total does not count."""
        return "+".join(term.format(lines=f'{kinds},"{kind}"') for kind in (*BOUGHT_KINDS, LINK))

    sums, unpriced = totals(design.bom.active, design.settings.boards), list(bom["line_total"].cells).count("")
    figures = [
        ("Grand total", over_lines(f"SUMIF({{lines}},{prices})"), sum(sums.values()), MONEY_FORMAT),
        ("Lines with no price", over_lines(f'COUNTIF({{lines}})-COUNTIFS({{lines}},{prices},">=0")'), unpriced, "0"),
    ]
    if len(sums) > 1:
        del figures[0]
        put(sheet, sheet.max_row + 1, 1, "Grand total")
        put(sheet, sheet.max_row, 2, "None: the prices are in more than one currency. See Problems.")
    for label, formula, result, number_format in figures:
        row = sheet.max_row + 1
        put(sheet, row, 1, label)
        cell = sheet.cell(row, 2, f"={formula}")
        cell.number_format, cell.alignment = number_format, Alignment("left")
        book.results[formula] = result
