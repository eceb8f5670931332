"""Looks through an ods file for errors, uncalculated formulas, merged cells and formats."""

import re
from itertools import product
from zipfile import ZipFile

from tbatch.reader.tables.findings import Findings, feed, xml_parser
from tbatch.reader.tables.formats import Format, meaningful
from tbatch.reader.tables.grid import Span, check_extent

_CELLS = ("table:table-cell", "table:covered-table-cell")


class OdsScanner:
    """Scans every sheet at once, because calamine loads them all as it opens the file."""

    def __init__(self, archive: ZipFile, file_name: str) -> None:
        self._file_name = file_name
        self._sheets: dict[str, Findings] = {}
        self._findings = Findings()
        self._row = self._column = 0
        self._row_repeats = 1
        self._cell: dict[str, str] = {}
        self._text = ""
        parser = xml_parser()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._characters
        with archive.open("content.xml") as stream:
            feed(parser, stream)

    def scan(self, sheet_name: str) -> Findings:
        return self._sheets[sheet_name]

    @property
    def sheets(self) -> list[Findings]:
        return list(self._sheets.values())

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self._findings = self._sheets[attributes["table:name"]] = Findings()
            self._row = 0
        elif tag == "table:table-row":
            self._row_repeats, self._column = int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag in _CELLS:
            self._cell, self._text = attributes, ""

    def _characters(self, text: str) -> None:
        self._text += text

    def _end(self, tag: str) -> None:
        if tag == "office:annotation":
            self._text = ""
        elif tag == "table:table-row":
            self._row += self._row_repeats
        elif tag in _CELLS:
            repeats = int(self._cell.get("table:number-columns-repeated", 1))
            if "office:value-type" in self._cell or "table:formula" in self._cell or self._text.strip():
                self._filled(range(self._row, self._row + self._row_repeats), repeats)
            self._column += repeats

    def _filled(self, rows: range, repeats: int) -> None:
        cell, findings, text = self._cell, self._findings, self._text.strip()
        columns = range(self._column, self._column + repeats)
        findings.reach(rows[-1], columns[-1])
        check_extent(self._file_name, findings.rows, findings.columns)
        findings.filled_rows.update(rows)
        down, across = (int(cell.get(f"table:number-{way}-spanned", 1)) - 1 for way in ("rows", "columns"))
        if down or across:
            findings.merges.append(Span(rows[0], columns[0], rows[0] + down, columns[0] + across))
        kind = cell.get("office:value-type")
        if cell.get("calcext:value-type") == "error":
            findings.broken.update(dict.fromkeys(product(rows, columns), text or "#VALUE!"))
        elif kind is None and "table:formula" in cell and "calcext:value-type" not in cell and not text:
            formula = "=" + cell["table:formula"].partition("=")[2]
            findings.broken.update(dict.fromkeys(product(rows, columns), formula))
        elif kind in ("float", "percentage") and (form := _shown_format(kind, cell, text)):
            findings.formats.update(dict.fromkeys(product(rows, columns), form))


def _shown_format(kind: str, cell: dict[str, str], text: str) -> Format | None:
    """The file stores each cell as it is shown, which is simpler to read than its styles."""
    if kind == "percentage":
        return meaningful("0%")
    if re.fullmatch(r"0\d+", text):
        return meaningful("0" * len(text))
    shown = re.fullmatch(r"-?([\d.,]+)\s*([^\d.,]+)", text)
    if not shown:
        return None
    # A format may also scale by thousands: hertz stored, megahertz shown.
    stored_digits = len(f"{abs(float(cell.get('office:value', 0))):.0f}")
    whole = re.sub(r"[.,](\d{3})(?=[.,])", r"\1", shown[1])
    thousands = round((stored_digits - len(re.split("[.,]", whole)[0])) / 3)
    return meaningful(f'0{"," * thousands}"{shown[2]}"') if thousands != 1 else None
