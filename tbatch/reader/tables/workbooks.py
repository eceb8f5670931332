"""Reads the values of workbooks: xlsx, xlsb and ods with calamine, and xls with xlrd.

calamine holds every cell of a sheet's rectangle. So where a stray cell lies far below the table, it is given a copy
that is "closed up", without the empty rows, and the rows are put back in their places afterwards.
"""

import io
import re
import struct
from bisect import bisect_left
from collections.abc import Iterable
from functools import partial
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from tbatch.model.limits import MOST_UNPACKED_BYTES
from tbatch.model.problems import TbatchError
from tbatch.model.progress import interruptibly
from tbatch.reader.tables.grid import ERROR_CODES, Broken, Cell, Grid, Sheet, Span, check_extent, number_format, plain
from tbatch.reader.tables.scanners import (
    ODS_CONTENT,
    ROW_RECORD,
    Archive,
    OdsScanner,
    SheetScan,
    XlsbScanner,
    XlsxScanner,
    records,
)


def zipped_sheets(data: bytes, file_name: str) -> list[Sheet]:
    """Return the worksheets of an xlsx, xlsb or ods file, all of which are zip archives."""
    archive = Archive(data)
    if sum(entry.file_size for entry in archive.infolist()) > MOST_UNPACKED_BYTES:
        raise TbatchError(f"{file_name} unpacks to more than the limit of {MOST_UNPACKED_BYTES // 10**6:,} MB.")
    scanner: OdsScanner | XlsbScanner | XlsxScanner
    if ODS_CONTENT in archive.namelist():
        scanner = OdsScanner(archive, file_name)
    else:
        scanner = XlsbScanner(archive) if archive.book.endswith(".bin") else XlsxScanner(archive)
    if isinstance(scanner, OdsScanner) and any(map(is_sparse, scanner.sheets.values())):
        book = _opened(
            archive.repacked({ODS_CONTENT: closed_up_ods(archive.read(ODS_CONTENT), scanner.sheets.values())})
        )
    else:
        try:
            book = _opened(io.BytesIO(data))
        except CalamineError:
            # A workbook that was patched in place, as document servers do, has zip headers that calamine refuses.
            book = _opened(archive.repacked({}))

    def read(name: str) -> Grid:
        scan, source = scanner.scan(name), book
        check_extent(f"Sheet '{name}' of {file_name}", scan.rows, scan.columns)
        if is_sparse(scan) and not isinstance(scanner, OdsScanner):
            part = archive.spelling(scanner.sheet_part(name))
            close_up = closed_up_xlsb if isinstance(scanner, XlsbScanner) else closed_up_xlsx
            source = _opened(archive.repacked({part: close_up(archive.read(part), scan)}))
        rows = _calamine_rows(source, name) if scan.rows else []
        if is_sparse(scan):
            rows = _spread_out(rows, scan)
        return Grid(scan.applied_to(rows), scan.merges)

    return [
        Sheet(sheet.name, partial(read, sheet.name), sheet.visible != SheetVisibleEnum.Visible)
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]


def _opened(stream: io.BytesIO) -> CalamineWorkbook:
    return interruptibly(partial(CalamineWorkbook.from_filelike, stream))


def _calamine_rows(book: CalamineWorkbook, name: str) -> list[list[Cell]]:
    values = interruptibly(partial(book.get_sheet_by_name, name)).to_python(skip_empty_area=False)
    return [[cell if type(cell) in (str, float) else plain(cell) for cell in row] for row in values]  # type: ignore[misc]


_MOST_EMPTY_CELLS = 1_000_000
_XLSX_TAG = re.compile(rb"<!\[CDATA\[.*?\]\]>|(<(?:\w+:)?(row|c))(?=[\s/>])([^>]*>)", re.DOTALL)
_XLSX_ADDRESS = re.compile(rb"""(\sr\s*=\s*["'][$A-Za-z]*)(\d+)""")
_ODS_TABLE_OR_ROW = re.compile(rb"<table:table\s|<table:table-row(\s[^>]*?)?(?:/>|>.*?</table:table-row>)", re.DOTALL)
_ODS_REPEATS = re.compile(rb"""table:number-rows-repeated\s*=\s*["'](\d+)""")


def is_sparse(scan: SheetScan) -> bool:
    """Whether the empty rows of a sheet would take much memory."""
    return (scan.rows - len(scan.filled_rows)) * scan.columns > _MOST_EMPTY_CELLS


def closed_up_xlsx(sheet: bytes, scan: SheetScan) -> bytes:
    """Return a sheet's XML with its filled rows numbered 1, 2, 3 and so on."""
    filled, row = sorted(scan.filled_rows), 0

    def renumbered(tag: re.Match[bytes]) -> bytes:
        nonlocal row
        if not tag[1]:
            return tag[0]
        if address := _XLSX_ADDRESS.search(rest := tag[3]):
            row = int(address[2])
            before, after = rest[: address.end(1)], rest[address.end() :]
            return b"%s%s%d%s" % (tag[1], before, bisect_left(filled, row - 1) + 1, after)
        if tag[2] == b"c":
            return tag[0]
        row += 1
        return b'%s r="%d"%s' % (tag[1], bisect_left(filled, row - 1) + 1, rest)

    return _XLSX_TAG.sub(renumbered, sheet)


def closed_up_xlsb(sheet: bytes, scan: SheetScan) -> bytes:
    """Return a sheet's records with its filled rows numbered 0, 1, 2 and so on."""
    filled, copy = sorted(scan.filled_rows), bytearray(sheet)
    for kind, record in records(copy):
        if kind == ROW_RECORD:
            struct.pack_into("<I", record, 0, bisect_left(filled, *struct.unpack_from("<I", record)))
    return bytes(copy)


def closed_up_ods(content: bytes, sheets: Iterable[SheetScan]) -> bytes:
    """Return the XML of all sheets, without the empty rows of those that are sparse."""
    remaining, scan, row, closes_up = iter(sheets), SheetScan(), 0, False

    def kept(element: re.Match[bytes]) -> bytes:
        nonlocal scan, row, closes_up
        if not element[0].startswith(b"<table:table-row"):
            scan, row = next(remaining), 0
            closes_up = is_sparse(scan)
            return element[0]
        repeats, is_empty = _ODS_REPEATS.search(element[1] or b""), row not in scan.filled_rows
        row += int(repeats[1]) if repeats else 1
        return b"" if is_empty and closes_up else element[0]

    return _ODS_TABLE_OR_ROW.sub(kept, content)


def _spread_out(rows: list[list[Cell]], scan: SheetScan) -> list[list[Cell]]:
    """Put the rows of a closed-up sheet in their places again. The empty ones between them are all one list."""
    if len(rows) > len(scan.filled_rows):
        raise ValueError("its rows are numbered in an unknown way")
    placed: list[list[Cell]] = [[]] * scan.rows
    for index, row in zip(sorted(scan.filled_rows), rows, strict=False):
        placed[index] = row
    return placed


def xls_sheets(data: bytes) -> list[Sheet]:
    """Return the sheets of an Excel 97 to 2003 file. xlrd sees their errors and formats, which calamine hides."""
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO())
    codes = (getattr(book.format_map.get(style.format_key), "format_str", "") for style in book.xf_list)
    formats = [number_format(code or "") for code in codes]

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

    def grid(sheet: Any) -> Grid:
        merges = [Span(top, left, bottom - 1, right - 1) for top, bottom, left, right in sheet.merged_cells]
        return Grid([[read(cell) for cell in row] for row in sheet.get_rows()], merges)

    return [Sheet(sheet.name, partial(grid, sheet), bool(sheet.visibility)) for sheet in book.sheets()]
