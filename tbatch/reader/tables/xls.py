"""Excel 97 to 2003 workbooks. xlrd sees their errors and formats, which calamine hides."""

import io
from functools import partial
from typing import Any

import xlrd

from tbatch.reader.tables.findings import ERROR_CODES
from tbatch.reader.tables.formats import meaningful
from tbatch.reader.tables.grid import Broken, Cell, Grid, Sheet, Span, plain


def xls_sheets(data: bytes) -> list[Sheet]:
    book = xlrd.open_workbook(file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO())
    return [Sheet(sheet.name, partial(_grid, book, sheet), bool(sheet.visibility)) for sheet in book.sheets()]


def _grid(book: Any, sheet: Any) -> Grid:
    codes = (getattr(book.format_map.get(style.format_key), "format_str", "") for style in book.xf_list)
    formats = [meaningful(code or "") for code in codes]

    def read(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return Broken(ERROR_CODES.get(cell.value, "#VALUE!"))
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return plain(bool(cell.value))
        if cell.ctype == xlrd.XL_CELL_DATE:
            return plain(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            form = formats[cell.xf_index]
            return form.show(cell.value) if form else float(cell.value)
        return str(cell.value)

    merges = [Span(top, left, bottom - 1, right - 1) for top, bottom, left, right in sheet.merged_cells]
    return Grid([[read(cell) for cell in row] for row in sheet.get_rows()], merges)
