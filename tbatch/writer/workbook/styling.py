"""A workbook of tables, styled for reading: frozen headers with notes, filters, widths and colours."""

import io
import re
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import IO, BinaryIO
from xml.sax.saxutils import escape
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
from openpyxl import Workbook
from openpyxl.cell.cell import Cell as SheetCell
from openpyxl.comments import Comment
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.styles.borders import Border, Side
from openpyxl.worksheet.datavalidation import DataValidation
from openpyxl.worksheet.filters import AutoFilter
from openpyxl.worksheet.properties import PageSetupProperties
from openpyxl.worksheet.table import Table, TableColumn
from openpyxl.worksheet.worksheet import Worksheet

from tbatch.model.colours import COLOURS
from tbatch.model.limits import MOST_SHEET_ROWS
from tbatch.reader.tables.grid import column_letters
from tbatch.writer.tables.fields import Field, OutputTable
from tbatch.writer.workbook.sheet_xml import Body, Look, storable

_LEAST_WIDTH, _MOST_WIDTH, _MOST_PROSE_WIDTH = 7, 34, 70
_PROSE = ("message", "warnings", "why", "help", "ladder")
_MOST_WIDTH_ON_A_PAGE = 250
_LINE = Side("thin", color="D9D9D9")


def put(sheet: Worksheet, row: int, column: int, value: str | float, colours: str = "") -> SheetCell:
    """Text stays text, whatever it starts with."""
    cell = sheet.cell(row, column, storable(value) if isinstance(value, str) else value)
    assert isinstance(cell, SheetCell)
    if isinstance(value, str):
        cell.data_type = "s"
    if colours:
        cell.fill = PatternFill("solid", fgColor=COLOURS[colours][0])
        cell.font = Font(name="Calibri", size=11, bold=True, color=COLOURS[colours][1])
    return cell


def fit_to_pages(sheet: Worksheet, pages_wide: int) -> None:
    sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
    sheet.page_setup.fitToWidth, sheet.page_setup.fitToHeight = pages_wide, 0
    sheet.page_setup.paperSize = sheet.PAPERSIZE_A4
    sheet.page_margins.top = sheet.page_margins.bottom = 0.5
    sheet.page_margins.left = sheet.page_margins.right = 0.4


def _comment(text: str) -> Comment:
    return Comment(storable(text), "tbatch", height=min(40 + 20 * (len(text) // 40), 400), width=340)


def _excel_table(name: str, table: OutputTable) -> Table:
    cells = f"A1:{column_letters(len(table.fields) - 1)}{max(len(table), 1) + 1}"
    columns = [TableColumn(id=number, name=header) for number, header in enumerate(table.names, 1)]
    return Table(displayName=name, ref=cells, tableColumns=columns, autoFilter=AutoFilter(cells))


def _content_width(field: Field) -> int:
    if field.number_format in ("@", "General") or not isinstance(field.cells, np.ndarray):
        numbers_are_rounded = field.number_format.startswith("0.")
        return 8 if numbers_are_rounded else max(map(len, field.coded[1]), default=0)
    largest = np.abs(field.cells[np.isfinite(field.cells)]).max(initial=0)
    return len(f"-{largest:,.{len(field.number_format.partition('.')[2])}f}")


def _write_ahead(blocks: Iterable[bytes], entry: IO[bytes]) -> None:
    """Another core compresses each block while this one makes the next."""
    with ThreadPoolExecutor(1) as pool:
        written = pool.submit(entry.write, b"")
        for block in blocks:
            written.result()
            written = pool.submit(entry.write, block)
        written.result()


class Book:
    def __init__(self, workbook: Workbook | None = None) -> None:
        if workbook is None:
            workbook = Workbook()
            workbook.remove(workbook.worksheets[0])
        self.workbook = workbook
        self.results: dict[str, float] = {}
        """For formulas outside the tables: the result to store with each."""
        self._bodies: list[tuple[Worksheet, Body]] = []
        self._style = cache(self._new_style)

    def _new_style(self, look: Look) -> int:
        cell = SheetCell(self.workbook.worksheets[0], 1, 1)
        cell.number_format = look.number_format
        cell.alignment = Alignment(
            "left" if look.is_text or look.number_format == "@" else "right", "top", wrap_text=look.wraps, indent=1
        )
        if look.fill:
            fill, ink = COLOURS[look.fill]
            cell.fill, cell.font = PatternFill("solid", fgColor=fill), Font(name="Calibri", size=11, color=ink)
            cell.border = Border(_LINE, _LINE, _LINE, _LINE)
        return int(cell.style_id)

    def add_table(self, table: OutputTable, excel_name: str = "") -> Worksheet:
        """With ``excel_name`` it is an Excel table, to which formulas may refer by that name."""
        sheet: Worksheet = self.workbook.create_sheet(table.name)
        is_all_editable = all(field.is_editable for field in table.fields)
        looks, widths = [], []
        for at, field in enumerate(table.fields):
            stands_out = field.is_editable and not is_all_editable
            header = put(sheet, 1, at + 1, field.name, "editable header" if stands_out else "header")
            header.alignment = Alignment("left", "center", indent=1)
            header.comment = _comment(field.help) if field.help else None
            most, needed = _MOST_PROSE_WIDTH if field.name in _PROSE else _MOST_WIDTH, _content_width(field) * 1.1 + 3
            # The filter's button takes three characters of the header.
            widths.append(max(min(needed, most), min(len(field.name) + 5.5, most), 14 if stands_out else _LEAST_WIDTH))
            looks.append(Look(field.number_format, "editable" if stands_out else "", needed > most))
            self._dress_column(sheet, at, field, widths[-1])
        body = Body(table, looks, widths, self._style)
        self._bodies.append((sheet, body))
        sheet.row_dimensions[1].height = 21
        sheet.freeze_panes = f"{column_letters(table.frozen_columns)}2"
        if excel_name:
            sheet.add_table(_excel_table(excel_name, table))
        else:
            sheet.auto_filter.ref = f"A1:{body.last_cell}"
        sheet.page_setup.orientation, sheet.print_title_rows = "landscape", "1:1"
        sheet.print_options.gridLines = True
        if (pages_wide := int(sum(widths) // _MOST_WIDTH_ON_A_PAGE) + 1) > 1 and table.frozen_columns:
            sheet.print_title_cols = f"A:{column_letters(table.frozen_columns - 1)}"
        fit_to_pages(sheet, pages_wide)
        return sheet

    def _dress_column(self, sheet: Worksheet, at: int, field: Field, width: float) -> None:
        letters = column_letters(at)
        sheet.column_dimensions[letters].width = width
        if field.is_editable:
            sheet.column_dimensions[letters].number_format = field.number_format
        if field.choices:
            choices = DataValidation("list", f'"{",".join(field.choices)}"', allow_blank=True)
            choices.add(f"{letters}2:{letters}{MOST_SHEET_ROWS}")
            sheet.add_data_validation(choices)
        for index, text in field.comments.items():
            sheet[f"{letters}{index + 2}"].comment = _comment(text)

    def save(self, stream: BinaryIO) -> None:
        """Saves the frame with openpyxl, then copies it with each table's rows put in."""
        self.workbook.properties.creator = "tbatch"
        frame = io.BytesIO()
        self.workbook.save(frame)
        bodies = {sheet.path.lstrip("/"): body for sheet, body in self._bodies}
        with ZipFile(frame) as source, ZipFile(stream, "w", ZIP_DEFLATED, compresslevel=1) as target:
            for name in source.namelist():
                data = source.read(name)
                with target.open(name, "w") as entry:
                    if body := bodies.get(name):
                        head = data[: data.index(b"</row>") + len(b"</row>")]
                        entry.write(re.sub(rb'(?<=<dimension ref=")[^"]*', f"A1:{body.last_cell}".encode(), head))
                        _write_ahead(body.blocks(), entry)
                        entry.write(data[data.index(b"</sheetData>") :])
                    else:
                        entry.write(self._with_results(data) if name.startswith("xl/worksheets/") else data)

    def _with_results(self, data: bytes) -> bytes:
        for formula, result in self.results.items():
            written = f"<f>{escape(formula)}</f>".encode()
            data = re.sub(re.escape(written) + rb"<v ?(/>|></v>)", written + f"<v>{result:.15g}</v>".encode(), data)
        return data
