"""Reads a KiCad schematic with its sub-sheets, and finds the designators that each symbol has."""

import json
import os
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from tbatch.kicad.sexpr import Node, Span, corners, encloses, fields_of, parse
from tbatch.model.arrays import Floats
from tbatch.model.problems import TbatchError
from tbatch.reader.tables.files import on_disk, read_bytes

MOST_FILE_BYTES, MOST_PROJECT_BYTES = 20_000_000, 100_000_000
MOST_SHEET_USES, MOST_SHEET_DEPTH, MOST_SYMBOL_USES = 1000, 32, 100_000
KICAD_6, KICAD_7, KICAD_8, KICAD_10 = 20211123, 20230121, 20231120, 20260306
"""The format version that each release writes."""

_READ = frozenset((
    "version", "uuid", "lib_symbols", "symbol", "sheet", "lib_id", "lib_name", "at", "property", "pin", "dnp",
    "in_bom", "on_board", "instances", "project", "path", "reference", "variant", "field", "in_pos_files", "unit",
    "convert", "body_style", "mirror", "wire", "junction", "label", "global_label", "hierarchical_label",
    "rule_area", "symbol_instances", "value", "id",
))  # fmt: skip


@dataclass(eq=False)
class SheetFile:
    """One .kicad_sch file, which a project may use as several sheets."""

    path: Path
    text: str
    root: Node
    version: int
    links: dict[Span, "SheetFile"] = field(default_factory=dict)
    """Each sub-sheet, by the place where its file is named."""

    @cached_property
    def unfitted_areas(self) -> list[Floats]:
        """The rule areas that mark what is in them as not fitted, which KiCad has from version 10."""
        return [corners(self.text, area) for area in self.root.every("rule_area") if _is_off(area)]

    def is_in_unfitted_area(self, node: Node) -> bool:
        """Whether a symbol or a sheet is placed within such an area."""
        at = node.first("at")
        try:
            return bool(
                at and any(encloses(area, float(at.word(1)), float(at.word(2))) for area in self.unfitted_areas)
            )
        except ValueError:
            return False

    @cached_property
    def drawings(self) -> dict[str, Node]:
        """The file's copies of the library symbols that it uses, by name."""
        return {each.word(1): each for library in self.root.every("lib_symbols") for each in library.every("symbol")}


@dataclass(eq=False)
class Symbol:
    """A symbol as it is placed in a file."""

    sheet: SheetFile
    node: Node
    refs: dict[str, None] = field(default_factory=dict)
    """Its designators, in upper case and in order: one for each use of its sheet."""
    is_sheet_unfitted: bool = False
    """Whether a sheet above it is marked do-not-populate, or excluded from the BOM or the board."""
    listings: list[tuple[SheetFile, Node]] = field(default_factory=list)
    """Its entries in the top sheet, where KiCad 6 keeps each use's designator and value."""

    @cached_property
    def fields(self) -> dict[str, Span]:
        return fields_of(self.node)

    @cached_property
    def uses(self) -> dict[str, str]:
        """The designator at each path of sheet UUIDs, in every project that has used the file."""
        return {path.word(1): path.setting("reference") for path in self._instances()}

    def _instances(self) -> list[Node]:
        projects = (project for instances in self.node.every("instances") for project in instances.every("project"))
        return [path for project in projects for path in project.every("path")]

    @property
    def is_marked(self) -> bool:
        """Whether it is marked do-not-populate. KiCad 6 has no such mark, and can only keep it off the BOM."""
        return self.node.setting("dnp") == "yes" or (
            self.sheet.version < KICAD_7 and self.node.setting("in_bom") == "no"
        )

    @property
    def has_variant(self) -> bool:
        """Whether a design variant, which KiCad has from version 10, gives it fields or a mark of its own."""
        return any(variant.children for path in self._instances() for variant in path.every("variant"))

    @property
    def drawing(self) -> Node | None:
        """Its library symbol, if the file holds a copy."""
        return self.sheet.drawings.get(self.node.setting("lib_name") or self.node.setting("lib_id"))

    @property
    def library_name(self) -> str:
        """The name of its library symbol: ``C_Small`` for ``Device:C_Small``."""
        return self.node.setting("lib_id").rpartition(":")[2]

    @property
    def drawn_letter(self) -> str:
        """The designator prefix of its library symbol, which shows what it is drawn as: ``C`` for a capacitor."""
        reference = fields_of(self.drawing).get("Reference") if self.drawing else None
        return reference.text if reference and reference.text else self.library_name.partition("_")[0]

    def text(self, name: str) -> str:
        return self.fields[name].text if name in self.fields else ""


class Project:
    """A schematic and all its sub-sheets. Raises TbatchError if one cannot be read, or they pass a limit."""

    def __init__(self, path: Path) -> None:
        self.sheets: dict[Path, SheetFile] = {}
        self.symbols: dict[Node, Symbol] = {}
        self._uses = self._symbol_uses = self._bytes = 0
        self.top = self._sheet(path)
        lists = self.top.root.every("symbol_instances")
        self._listed = {each.word(1): each for listing in lists for each in listing.every("path")}
        self.tops = list(dict.fromkeys([self.top, *map(self._sheet, _top_sheets(path))]))
        """From KiCad 10 a project may have several top sheets."""
        for top in self.tops:
            self._walk([top], "", is_unfitted=False)

    def _sheet(self, path: Path) -> SheetFile:
        real = Path(os.path.realpath(path))
        if real not in self.sheets:
            data = read_bytes(path, MOST_FILE_BYTES)
            self._bytes += len(data)
            if self._bytes > MOST_PROJECT_BYTES:
                raise TbatchError(f"The sheets are larger than the limit of {MOST_PROJECT_BYTES // 10**6} MB in all.")
            self.sheets[real] = _sheet_file(path, data)
        return self.sheets[real]

    def _walk(self, trail: list[SheetFile], place: str, *, is_unfitted: bool) -> None:
        """Collect the symbols of the last sheet in ``trail``, and of its sub-sheets.

        ``place`` is the path of sheet UUIDs below the top, as KiCad spells it.
        """
        sheet, top_id = trail[-1], trail[0].root.setting("uuid")
        self._uses += 1
        if self._uses > MOST_SHEET_USES or len(trail) > MOST_SHEET_DEPTH:
            raise TbatchError(
                f"{self.top.path.name} is beyond the limit of {MOST_SHEET_USES:,} sheets, {MOST_SHEET_DEPTH} deep."
            )
        nodes = sheet.root.every("symbol")
        self._symbol_uses += len(nodes)
        if self._symbol_uses > MOST_SYMBOL_USES:
            raise TbatchError(f"{self.top.path.name} is beyond the limit of {MOST_SYMBOL_USES:,} symbols.")
        for node in nodes:
            symbol = self.symbols.setdefault(node, Symbol(sheet, node))
            refs = _refs(symbol, top_id, place)
            if listing := self._listed.get(f"{place}/{node.setting('uuid')}"):
                symbol.listings.append((self.top, listing))
                refs = [listing.setting("reference")]
            symbol.refs |= dict.fromkeys(map(str.upper, refs))
            symbol.is_sheet_unfitted |= is_unfitted
        for node in sheet.root.every("sheet"):
            child = self._child(sheet, node)
            if child in trail:
                raise TbatchError(f"{child.path.name} is a sub-sheet of itself. Mend that in KiCad.")
            is_off = _is_off(node) or sheet.is_in_unfitted_area(node)
            self._walk([*trail, child], f"{place}/{node.setting('uuid')}", is_unfitted=is_unfitted or is_off)

    def _child(self, sheet: SheetFile, node: Node) -> SheetFile:
        fields = fields_of(node)
        named = fields.get("Sheetfile") or fields.get("Sheet file")
        if not named or not named.text or not named.text.isprintable():
            raise TbatchError(f"{sheet.path.name} has a sub-sheet with no usable file name. Give it one in KiCad.")
        name = on_disk(named.text).replace("\\", "/").replace("${KIPRJMOD}", str(self.top.path.parent.absolute()))
        try:
            sheet.links[named] = self._sheet(sheet.path.parent / name)
        except TbatchError as error:
            raise TbatchError(f"A sub-sheet of {sheet.path.name}: {error}") from None
        return sheet.links[named]


def _is_off(node: Node) -> bool:
    return node.setting("dnp") == "yes" or "no" in (node.setting("in_bom"), node.setting("on_board"))


def _top_sheets(path: Path) -> list[Path]:
    """Return the top sheets that the project file beside a schematic lists, if that schematic is one of them."""
    for project in sorted(path.parent.glob("*.kicad_pro"), key=lambda each: each.stem != path.stem):
        try:
            listed = json.loads(read_bytes(project, MOST_FILE_BYTES))["schematic"]["top_level_sheets"]
            tops = [path.parent / on_disk(each["filename"]) for each in listed]
        except (TbatchError, ValueError, LookupError, TypeError, RecursionError):  # earlier versions list none
            continue
        if path in tops:
            return tops
    return []


def _sheet_file(path: Path, data: bytes) -> SheetFile:
    text = data.decode("utf-8", "surrogateescape")  # so that a stray byte is written back as it was
    is_older = text.startswith("EESchema")
    if not is_older:
        if not re.match(r"\ufeff?\s*\(\s*kicad_sch\s", text):
            raise TbatchError(
                f"{path.name} is not a KiCad schematic (.kicad_sch). For another editor, use the sheet Networks."
            )
        root = parse(text, path.name, _READ)
        if not re.fullmatch("[0-9]{8}", version := root.setting("version")):
            raise TbatchError(f"{path.name} does not say which version of KiCad wrote it. Save it again in KiCad.")
        if int(version) >= KICAD_6:
            return SheetFile(path, text, root, int(version))
    raise TbatchError(f"{path.name} is from before KiCad 6. Open it in KiCad 6 or later, and save it.")


def _refs(symbol: Symbol, top_id: str, place: str) -> list[str]:
    """Return a symbol's designators in the use of its sheet at ``place``.

    The Reference field cannot serve: it shows only one use of the sheet, which may be another project's.
    """
    if exact := symbol.uses.get(f"/{top_id}{place}"):
        return [exact]
    # The file that was named is itself a sub-sheet: take every use in the project that the field shows.
    shown = symbol.text("Reference")
    uses = [(path.lstrip("/").partition("/")[0], ref) for path, ref in symbol.uses.items() if path.endswith(place)]
    project = next((root for root, ref in uses if ref == shown), uses[0][0] if place and uses else None)
    return [ref for root, ref in uses if root == project] or [shown]
