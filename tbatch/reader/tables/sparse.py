"""Sheets that are nearly all empty rows, as a stray cell far below the table makes them.

calamine holds every cell of a sheet's rectangle, so it is given a copy without the empty rows.
"""

import re
import struct
from bisect import bisect_left
from collections.abc import Iterable

from tbatch.reader.tables.findings import Findings
from tbatch.reader.tables.grid import Cell
from tbatch.reader.tables.xlsb import row_number_offsets

_MOST_EMPTY_CELLS = 1_000_000
_XLSX_TAG = re.compile(rb"<!\[CDATA\[.*?\]\]>|(<(?:\w+:)?(row|c))(?=[\s/>])([^>]*>)", re.DOTALL)
_XLSX_ADDRESS = re.compile(rb"""(\sr\s*=\s*["'][$A-Za-z]*)(\d+)""")
_ODS_TABLE_OR_ROW = re.compile(rb"<table:table\s|<table:table-row(\s[^>]*?)?(?:/>|>.*?</table:table-row>)", re.DOTALL)
_ODS_REPEATS = re.compile(rb"""table:number-rows-repeated\s*=\s*["'](\d+)""")


def is_sparse(findings: Findings) -> bool:
    return (findings.rows - len(findings.filled_rows)) * findings.columns > _MOST_EMPTY_CELLS


def closed_up_xlsx(sheet: bytes, findings: Findings) -> bytes:
    filled, row = sorted(findings.filled_rows), 0

    def renumbered(tag: re.Match[bytes]) -> bytes:
        nonlocal row
        if not tag[1]:
            return tag[0]
        if address := _XLSX_ADDRESS.search(rest := tag[3]):
            row = int(address[2])
            return b"%s%s%d%s" % (
                tag[1],
                rest[: address.end(1)],
                bisect_left(filled, row - 1) + 1,
                rest[address.end() :],
            )
        if tag[2] == b"c":
            return tag[0]
        row += 1
        return b'%s r="%d"%s' % (tag[1], bisect_left(filled, row - 1) + 1, rest)

    return _XLSX_TAG.sub(renumbered, sheet)


def closed_up_xlsb(sheet: bytes, findings: Findings) -> bytes:
    filled, copy = sorted(findings.filled_rows), bytearray(sheet)
    for offset in row_number_offsets(sheet):
        struct.pack_into("<I", copy, offset, bisect_left(filled, *struct.unpack_from("<I", sheet, offset)))
    return bytes(copy)


def closed_up_ods(content: bytes, sheets: Iterable[Findings]) -> bytes:
    """All sheets are in the one part, and those that are not sparse stay as they are."""
    remaining, findings, row, closes_up = iter(sheets), Findings(), 0, False

    def kept(element: re.Match[bytes]) -> bytes:
        nonlocal findings, row, closes_up
        if not element[0].startswith(b"<table:table-row"):
            findings, row = next(remaining), 0
            closes_up = is_sparse(findings)
            return element[0]
        repeats, is_empty = _ODS_REPEATS.search(element[1] or b""), row not in findings.filled_rows
        row += int(repeats[1]) if repeats else 1
        return b"" if is_empty and closes_up else element[0]

    return _ODS_TABLE_OR_ROW.sub(kept, content)


def spread_out(rows: list[list[Cell]], findings: Findings) -> list[list[Cell]]:
    """The rows of a closed-up sheet in their places again. The empty ones between them are all one list."""
    if len(rows) > len(findings.filled_rows):
        raise ValueError("its rows are numbered in an unknown way")
    placed: list[list[Cell]] = [[]] * findings.rows
    for index, row in zip(sorted(findings.filled_rows), rows, strict=False):
        placed[index] = row
    return placed
