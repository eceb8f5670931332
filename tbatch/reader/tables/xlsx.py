"""Looks through an xlsx sheet for what calamine hides: errors, uncalculated formulas, formats."""

import posixpath
from functools import cached_property, lru_cache
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from defusedxml.ElementTree import fromstring

from tbatch.reader.tables.findings import Findings, feed, xml_parser
from tbatch.reader.tables.formats import BUILT_IN, Format, meaningful
from tbatch.reader.tables.grid import Span, column_index, position

_column_index = lru_cache(maxsize=None)(column_index)


def named(root: Element, name: str) -> list[Element]:
    # Strict and transitional files differ in their namespaces alone.
    return [element for element in root.iter() if element.tag.rpartition("}")[2] == name]


def part_name(archive: ZipFile, name: str) -> str:
    """The archive's own spelling of a part's name: case and slashes vary between writers."""
    return {entry.replace("\\", "/").lower(): entry for entry in archive.namelist()}[name.lower()]


def relationships(archive: ZipFile, part: str) -> dict[str, tuple[str, str]]:
    """Each relationship's kind and target part, by id."""
    folder, name = posixpath.split(part)
    root = fromstring(archive.read(part_name(archive, posixpath.join(folder, "_rels", f"{name}.rels"))))
    return {
        link.attrib["Id"]: (
            link.attrib["Type"].rpartition("/")[2],
            link.attrib["Target"]
            if link.get("TargetMode") == "External"
            else posixpath.normpath(posixpath.join("/", folder, link.attrib["Target"])).lstrip("/"),
        )
        for link in named(root, "Relationship")
    }


def main_part(archive: ZipFile) -> str:
    return next(target for kind, target in relationships(archive, "").values() if kind == "officeDocument")


class XlsxScanner:
    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        book = main_part(archive)
        self._links = relationships(archive, book)
        self._root = fromstring(archive.read(part_name(archive, book)))

    @cached_property
    def _formats(self) -> dict[str, Format]:
        """By style number."""
        parts = [target for kind, target in self._links.values() if kind == "styles"]
        if not parts:
            return {}
        root = fromstring(self._archive.read(part_name(self._archive, parts[0])))
        codes = BUILT_IN | {
            int(code.attrib["numFmtId"]): code.get("formatCode", "")
            for listed in named(root, "numFmts")
            for code in listed
        }
        styles = [style for listed in named(root, "cellXfs") for style in listed]
        forms = (meaningful(codes.get(int(style.get("numFmtId", 0)), "")) for style in styles)
        return {str(number): form for number, form in enumerate(forms) if form}

    def sheet_part(self, sheet_name: str) -> str:
        sheet = next(sheet for sheet in named(self._root, "sheet") if sheet.get("name") == sheet_name)
        link = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
        return self._links[link][1]

    def scan(self, sheet_name: str) -> Findings:
        # Libraries that cannot calculate store 0 for every formula, and ask for a recalculation.
        stale = any(calc.get("fullCalcOnLoad") in ("1", "true") for calc in named(self._root, "calcPr"))
        scan = _SheetScan(self._formats, zero_is_uncalculated=stale)
        with self._archive.open(part_name(self._archive, self.sheet_part(sheet_name))) as stream:
            feed(scan.parser, stream)
        return scan.findings


class _SheetScan:
    def __init__(self, formats: dict[str, Format], *, zero_is_uncalculated: bool) -> None:
        self.findings = Findings()
        self.parser = xml_parser()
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
            self._column = _column_index(address.rstrip("0123456789")) if address else self._column + 1
            if address and not self._is_row_numbered:
                self._row = position(address)[0]
        elif tag in ("v", "is"):
            self.findings.reach(self._row, self._column)
            if form := self._formats.get(self._cell.get("s", "0")):
                self.findings.formats[self._row, self._column] = form
            if self._inside or self._cell.get("t") == "e":
                self._listen("v")
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
            self._is_row_numbered = "r" in attributes
        elif tag == "f" and self._cell:
            self.findings.reach(self._row, self._column)
            self._listen("f")
        elif tag == "mergeCell":
            first, _, last = attributes["ref"].partition(":")
            self.findings.merges.append(Span(*position(first), *position(last or first)))
        elif tag == "extLst":
            self._cell = {}  # rules in an extension have formulas too

    def _listen(self, tag: str) -> None:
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
            self.findings.broken[self._row, self._column] = value or "#VALUE!"
        elif not is_text and (not value or (value == "0" and self._zero_is_uncalculated)):
            self.findings.broken[self._row, self._column] = "=" + self._texts["f"].strip()
        self._inside, self._texts = "", {}
        self.parser.CharacterDataHandler = self.parser.EndElementHandler = None
