"""Looks through an xlsb sheet's records ([MS-XLSB]) for errors, merged cells and formats."""

import struct
from collections.abc import Iterator
from zipfile import ZipFile

from tbatch.reader.tables.findings import ERROR_CODES, Findings
from tbatch.reader.tables.formats import BUILT_IN, Format, meaningful
from tbatch.reader.tables.grid import Span
from tbatch.reader.tables.xlsx import main_part, part_name, relationships

_ROW, _FORMAT, _STYLE, _SHEET, _MERGE, _CELL_STYLES = 0, 44, 47, 156, 176, 617
_FILLED_CELLS, _ERROR_CELLS = range(2, 12), (3, 11)


def _spans(data: bytes) -> Iterator[tuple[int, int, int]]:
    at = 0
    while at < len(data):
        kind, at = _seven_bit_number(data, at)
        size, at = _seven_bit_number(data, at)
        yield kind, at, at + size
        at += size


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    return ((kind, data[start:end]) for kind, start, end in _spans(data))


def row_number_offsets(data: bytes) -> Iterator[int]:
    return (start for kind, start, _ in _spans(data) if kind == _ROW)


def _seven_bit_number(data: bytes, at: int) -> tuple[int, int]:
    number = 0
    for place in range(4):
        number |= (data[at + place] & 0x7F) << 7 * place
        if data[at + place] < 0x80:
            break
    return number, at + place + 1


def _string(record: bytes, at: int) -> tuple[str, int]:
    end = at + 4 + 2 * max(struct.unpack_from("<i", record, at)[0], 0)
    return record[at + 4 : end].decode("utf-16-le"), end


def scan_records(data: bytes, formats: list[Format | None]) -> Findings:
    findings, row = Findings(), 0
    for kind, record in _records(data):
        if kind == _ROW:
            (row,) = struct.unpack_from("<I", record)
        elif kind in _FILLED_CELLS:
            column, style = struct.unpack_from("<IH", record)
            findings.reach(row, column)
            if kind in _ERROR_CELLS:
                findings.broken[row, column] = ERROR_CODES.get(record[8], "#VALUE!")
            elif style < len(formats) and (form := formats[style]):
                findings.formats[row, column] = form
        elif kind == _MERGE:
            top, bottom, left, right = struct.unpack_from("<4I", record)
            findings.merges.append(Span(top, left, bottom, right))
    return findings


class XlsbScanner:
    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        book = main_part(archive)
        links = relationships(archive, book)
        self._parts = {}
        for kind, record in _records(self._read(book)):
            if kind == _SHEET:
                link, at = _string(record, 8)
                self._parts[_string(record, at)[0]] = links.get(link, ("", ""))[1]
        styles = b"".join(self._read(target) for kind, target in links.values() if kind == "styles")
        codes, in_cell_styles = dict(BUILT_IN), False
        self._formats: list[Format | None] = []
        for kind, record in _records(styles):
            in_cell_styles |= kind == _CELL_STYLES
            if kind == _FORMAT:
                codes[struct.unpack_from("<H", record)[0]] = _string(record, 2)[0]
            elif kind == _STYLE and in_cell_styles:
                self._formats.append(meaningful(codes.get(struct.unpack_from("<H", record, 2)[0], "")))

    def _read(self, part: str) -> bytes:
        return self._archive.read(part_name(self._archive, part))

    def sheet_part(self, sheet_name: str) -> str:
        return self._parts[sheet_name]

    def scan(self, sheet_name: str) -> Findings:
        return scan_records(self._read(self._parts[sheet_name]), self._formats)
