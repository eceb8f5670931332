"""Scans the records of xlsx, xlsb and ods sheets for what calamine does not tell.

calamine gives errors and uncalculated formulas as blanks, drops number formats, and fills memory up to a stray cell. So
each sheet is scanned before calamine reads its values.
"""

import io
import posixpath
import re
import shutil
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import IO
from xml.etree.ElementTree import Element
from xml.parsers import expat
from zipfile import ZIP_DEFLATED, ZipFile

from defusedxml.ElementTree import fromstring

from tbatch.reader.tables.grid import (
    ERROR_CODES,
    PERCENT_FORMATS,
    Broken,
    Cell,
    Format,
    Place,
    Span,
    check_extent,
    column_index,
    number_format,
    position,
    span,
)

Links = dict[str, tuple[str, str]]
"""The kind and the target of each link from one part of an archive, by its id."""


@dataclass
class SheetScan:
    """What a scan found in one sheet."""

    rows: int = 0
    columns: int = 0
    """Both count from A1 to the furthest filled cell."""
    filled_rows: set[int] = field(default_factory=set)
    broken: dict[Place, str] = field(default_factory=dict)
    """The text of each error or uncalculated formula."""
    formats: dict[Place, Format] = field(default_factory=dict)
    merges: list[Span] = field(default_factory=list)

    def mark_filled(self, row: int, column: int) -> None:
        self.filled_rows.add(row)
        if row >= self.rows:
            self.rows = row + 1
        if column >= self.columns:
            self.columns = column + 1

    def applied_to(self, values: list[list[Cell]]) -> list[list[Cell]]:
        """Return calamine's rows with the formats and the errors put in."""
        changed_rows = {row for row, _ in (*self.formats, *self.broken)}
        rows = values + [[]] * (max(changed_rows, default=-1) + 1 - len(values))
        for row in changed_rows:
            rows[row] = rows[row].copy()
        for (row, column), form in self.formats.items():
            if column < len(rows[row]) and not isinstance(value := rows[row][column], str):
                rows[row][column] = form.show(value)
        for (row, column), text in self.broken.items():
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = Broken(text)
        return rows


def _xml_parser() -> expat.XMLParserType:
    """Return a streaming parser that refuses document types, whose entities could fill memory."""

    def refuse(*_: object) -> None:
        raise ValueError("its XML declares a document type")

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    parser.buffer_text = True
    return parser


def _feed(parser: expat.XMLParserType, stream: IO[bytes], left_out: re.Pattern[bytes] | None = None) -> None:
    while block := stream.read(1 << 20):  # ParseFile takes 2 kB at a time, and starts a long tag anew with each
        parser.Parse(left_out.sub(b"", block) if left_out else block, False)
    parser.Parse(b"", True)


def named(root: Element, name: str) -> list[Element]:
    """Return every element with this tag, in any namespace. Strict and transitional files differ only in those."""
    return [element for element in root.iter() if element.tag.rpartition("}")[2] == name]


def children(root: Element, name: str) -> list[Element]:
    return [child for element in named(root, name) for child in element]


class Archive(ZipFile):
    """An xlsx, xlsb or ods file. Each is a zip archive of parts, which in xlsx and xlsb link to one another."""

    def __init__(self, data: bytes) -> None:
        super().__init__(io.BytesIO(data))

    def spelling(self, part: str) -> str:
        """Return the archive's own spelling of a part's name, since case and slashes vary between writers."""
        return {entry.replace("\\", "/").lower(): entry for entry in self.namelist()}[part.lower()]

    def part(self, part: str) -> bytes:
        return self.read(self.spelling(part))

    def root(self, part: str) -> Element:
        root: Element = fromstring(self.part(part))
        return root

    def links(self, part: str) -> Links:
        folder, name = posixpath.split(part)
        links = {}
        for link in named(self.root(posixpath.join(folder, "_rels", f"{name}.rels")), "Relationship"):
            target = link.attrib["Target"]
            if link.get("TargetMode") != "External":
                target = posixpath.normpath(posixpath.join("/", folder, target)).lstrip("/")
            links[link.attrib["Id"]] = link.attrib["Type"].rpartition("/")[2], target
        return links

    @cached_property
    def book(self) -> str:
        """The name of the part that lists the sheets, usually ``xl/workbook.xml``."""
        return targets(self.links(""), "officeDocument")[0]

    def repacked(self, changed: Mapping[str, bytes]) -> io.BytesIO:
        """Return a fresh copy of the archive, in which the parts named in ``changed`` have new contents."""
        stream = io.BytesIO()
        with ZipFile(stream, "w", ZIP_DEFLATED, compresslevel=1) as copy:
            for name in dict.fromkeys(self.namelist()):
                source = io.BytesIO(changed[name]) if name in changed else self.open(name)
                with source, copy.open(name, "w") as target:
                    shutil.copyfileobj(source, target)
        stream.seek(0)
        return stream


def targets(links: Links, kind: str) -> list[str]:
    return [target for each, target in links.values() if each == kind]


_INNER_VALUE = re.compile(
    rb'<c r="[A-Z](\d+)"(?: s="\d+")?(?: t="[sn]")?><v>[-+.\dEe]*</v></c>(?=<c r="[A-Z]+\1"[^<>/]*><v>)'
)
"""A plain value with another to its right. Without a format it tells a scan nothing, and most cells are such."""


class XlsxScanner:
    def __init__(self, archive: Archive) -> None:
        self._archive, self._links, self._root = archive, archive.links(archive.book), archive.root(archive.book)

    @cached_property
    def _formats(self) -> dict[str, Format]:
        """The number formats that change a cell's meaning, by the number of the style that has them."""
        if not (parts := targets(self._links, "styles")):
            return {}
        root = self._archive.root(parts[0])
        own = {int(code.attrib["numFmtId"]): code.get("formatCode", "") for code in children(root, "numFmts")}
        codes = PERCENT_FORMATS | own
        forms = (number_format(codes.get(int(style.get("numFmtId", 0)), "")) for style in children(root, "cellXfs"))
        return {str(number): form for number, form in enumerate(forms) if form}

    def sheet_part(self, sheet_name: str) -> str:
        sheet = next(sheet for sheet in named(self._root, "sheet") if sheet.get("name") == sheet_name)
        link = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
        return self._links[link][1]

    def scan(self, sheet_name: str) -> SheetScan:
        # Libraries that cannot calculate store 0 for every formula, and ask for a recalculation.
        stale = any(calc.get("fullCalcOnLoad") in ("1", "true") for calc in named(self._root, "calcPr"))
        sheet = _XlsxSheetParser(self._formats, zero_is_uncalculated=stale)
        with self._archive.open(self._archive.spelling(self.sheet_part(sheet_name))) as stream:
            _feed(sheet.parser, stream, None if self._formats else _INNER_VALUE)
        return sheet.result


class _XlsxSheetParser:
    """Fills ``result`` as the XML of one sheet streams through ``parser``."""

    def __init__(self, formats: dict[str, Format], *, zero_is_uncalculated: bool) -> None:
        self.result = SheetScan()
        self.parser = _xml_parser()
        self.parser.StartElementHandler = self._start
        self._formats, self._zero_is_uncalculated = formats, zero_is_uncalculated
        self._row = self._column = -1
        self._is_row_numbered = False
        self._cell: dict[str, str] = {}
        self._texts: dict[str, str] = {}
        self._inside = ""

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if ":" in tag:
            tag = tag.rpartition(":")[2]
        if tag == "c":
            self._cell, address = attributes, attributes.get("r")
            self._column = column_index(address.rstrip("0123456789")) if address else self._column + 1
            if address and not self._is_row_numbered:
                self._row = position(address)[0]
        elif tag in ("v", "is"):
            self.result.mark_filled(self._row, self._column)
            if form := self._formats.get(self._cell.get("s", "0")):
                self.result.formats[self._row, self._column] = form
            if self._inside or self._cell.get("t") == "e":
                self._collect_text("v")
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
            self._is_row_numbered = "r" in attributes
        elif tag == "f" and self._cell:
            self.result.mark_filled(self._row, self._column)
            self._collect_text("f")
        elif tag == "mergeCell":
            self.result.merges.append(span(attributes["ref"]))
        elif tag == "extLst":
            self._cell = {}  # rules in an extension have formulas too

    def _collect_text(self, tag: str) -> None:
        # Text is only wanted from formulas and errors; listening to every cell doubles the time.
        self._inside, self._texts[tag] = tag, ""
        self.parser.CharacterDataHandler, self.parser.EndElementHandler = self._text, self._end

    def _text(self, text: str) -> None:
        self._texts[self._inside] += text

    def _end(self, tag: str) -> None:
        if tag.rpartition(":")[2] != "c":
            return
        kind, value = self._cell.get("t"), self._texts.get("v", "").strip()
        is_text = kind in ("str", "inlineStr") and "v" in self._texts
        if kind == "e":
            self.result.broken[self._row, self._column] = value or "#VALUE!"
        elif not is_text and (not value or (value == "0" and self._zero_is_uncalculated)):
            self.result.broken[self._row, self._column] = "=" + self._texts["f"].strip()
        self._inside, self._texts = "", {}
        self.parser.CharacterDataHandler = self.parser.EndElementHandler = None


# The numbers of the records in [MS-XLSB].
ROW_RECORD, _FORMAT, _STYLE, _SHEET, _MERGE, _CELL_STYLES = 0, 44, 47, 156, 176, 617
_FILLED_CELLS, _ERROR_CELLS = range(2, 12), (3, 11)


def records(data: bytes | bytearray) -> Iterator[tuple[int, memoryview]]:
    """Yield the kind of each xlsb record, and a view of its data."""
    at, view = 0, memoryview(data)
    while at < len(data):
        kind, at = _seven_bit_number(view, at)
        size, at = _seven_bit_number(view, at)
        yield kind, view[at : at + size]
        at += size


def _seven_bit_number(data: memoryview, at: int) -> tuple[int, int]:
    """Return a number that is stored seven bits to a byte, and the offset after it."""
    number = 0
    for place in range(4):
        number |= (data[at + place] & 0x7F) << 7 * place
        if data[at + place] < 0x80:
            break
    return number, at + place + 1


def _string(record: memoryview, at: int) -> tuple[str, int]:
    """Return the UTF-16 string that follows its length at this offset, and the offset after it."""
    end = at + 4 + 2 * max(struct.unpack_from("<i", record, at)[0], 0)
    return str(record[at + 4 : end], "utf-16-le"), end


def scan_records(data: bytes, formats: list[Format | None]) -> SheetScan:
    """Scan an xlsb sheet. ``formats`` has an item for each cell style."""
    found, row = SheetScan(), 0
    for kind, record in records(data):
        if kind == ROW_RECORD:
            (row,) = struct.unpack_from("<I", record)
        elif kind in _FILLED_CELLS:
            column, style = struct.unpack_from("<IH", record)
            found.mark_filled(row, column)
            if kind in _ERROR_CELLS:
                found.broken[row, column] = ERROR_CODES.get(record[8], "#VALUE!")
            elif style < len(formats) and (form := formats[style]):
                found.formats[row, column] = form
        elif kind == _MERGE:
            top, bottom, left, right = struct.unpack_from("<4I", record)
            found.merges.append(Span(top, left, bottom, right))
    return found


class XlsbScanner:
    def __init__(self, archive: Archive) -> None:
        self._archive, links = archive, archive.links(archive.book)
        self._parts = {}
        for kind, record in records(archive.part(archive.book)):
            if kind == _SHEET:
                link, at = _string(record, 8)
                self._parts[_string(record, at)[0]] = links.get(link, ("", ""))[1]
        styles = b"".join(map(archive.part, targets(links, "styles")))
        codes, in_cell_styles = dict(PERCENT_FORMATS), False
        self._formats: list[Format | None] = []
        for kind, record in records(styles):
            if kind == _CELL_STYLES:
                in_cell_styles = True
            elif kind == _FORMAT:
                codes[struct.unpack_from("<H", record)[0]] = _string(record, 2)[0]
            elif kind == _STYLE and in_cell_styles:
                self._formats.append(number_format(codes.get(struct.unpack_from("<H", record, 2)[0], "")))

    def sheet_part(self, sheet_name: str) -> str:
        return self._parts[sheet_name]

    def scan(self, sheet_name: str) -> SheetScan:
        return scan_records(self._archive.part(self._parts[sheet_name]), self._formats)


ODS_CONTENT = "content.xml"
_ODS_CELLS = ("table:table-cell", "table:covered-table-cell")


class OdsScanner:
    """Scans every sheet at once, because calamine loads them all as it opens the file."""

    def __init__(self, archive: ZipFile, file_name: str) -> None:
        self._file_name = file_name
        self.sheets: dict[str, SheetScan] = {}
        self._current = SheetScan()
        self._row = self._column = 0
        self._row_repeats = 1
        self._cell: dict[str, str] = {}
        self._text = ""
        parser = _xml_parser()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._characters
        with archive.open(ODS_CONTENT) as stream:
            _feed(parser, stream)

    def scan(self, sheet_name: str) -> SheetScan:
        return self.sheets[sheet_name]

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self._current = self.sheets[attributes["table:name"]] = SheetScan()
            self._row = 0
        elif tag == "table:table-row":
            self._row_repeats, self._column = int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag in _ODS_CELLS:
            self._cell, self._text = attributes, ""

    def _characters(self, text: str) -> None:
        self._text += text

    def _end(self, tag: str) -> None:
        if tag == "office:annotation":
            self._text = ""
        elif tag == "table:table-row":
            self._row += self._row_repeats
        elif tag in _ODS_CELLS:
            repeats = int(self._cell.get("table:number-columns-repeated", 1))
            if "office:value-type" in self._cell or "table:formula" in self._cell or self._text.strip():
                self._filled(range(self._row, self._row + self._row_repeats), repeats)
            self._column += repeats

    def _filled(self, rows: range, repeats: int) -> None:
        cell, found, text = self._cell, self._current, self._text.strip()
        columns = range(self._column, self._column + repeats)
        found.mark_filled(rows[-1], columns[-1])
        check_extent(self._file_name, found.rows, found.columns)
        found.filled_rows.update(rows)
        down, across = (int(cell.get(f"table:number-{way}-spanned", 1)) - 1 for way in ("rows", "columns"))
        if down or across:
            found.merges.append(Span(rows[0], columns[0], rows[0] + down, columns[0] + across))
        kind = cell.get("office:value-type")
        if cell.get("calcext:value-type") == "error":
            found.broken.update(dict.fromkeys(product(rows, columns), text or "#VALUE!"))
        elif kind is None and "table:formula" in cell and "calcext:value-type" not in cell and not text:
            formula = "=" + cell["table:formula"].partition("=")[2]
            found.broken.update(dict.fromkeys(product(rows, columns), formula))
        elif kind in ("float", "percentage") and (form := _shown_format(kind, cell, text)):
            found.formats.update(dict.fromkeys(product(rows, columns), form))


def _shown_format(kind: str, cell: dict[str, str], text: str) -> Format | None:
    """Infer an ods cell's format from the text that it shows, which is simpler than reading its styles."""
    if kind == "percentage":
        return number_format("0%")
    if re.fullmatch(r"0\d+", text):
        return number_format("0" * len(text))
    shown = re.fullmatch(r"-?([\d.,]+)\s*([^\d.,]+)", text)
    if not shown:
        return None
    # A format may also scale by thousands: hertz stored, megahertz shown.
    stored_digits = len(f"{abs(float(cell.get('office:value', 0))):.0f}")
    whole = re.sub(r"[.,](\d{3})(?=[.,])", r"\1", shown[1])
    thousands = round((stored_digits - len(re.split("[.,]", whole)[0])) / 3)
    return number_format(f'0{"," * thousands}"{shown[2]}"') if thousands != 1 else None
