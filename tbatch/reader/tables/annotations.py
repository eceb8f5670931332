"""Reads an xlsx sheet's markup: comments, formulas, links, looks, dropdowns and what is drawn on it."""

import io
import re
from functools import cached_property
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from defusedxml.ElementTree import fromstring

from tbatch.reader.tables import markup as features
from tbatch.reader.tables.grid import column_letters, position
from tbatch.reader.tables.markup import Markup, Place, Style, Validation
from tbatch.reader.tables.xlsx import XlsxScanner, main_part, named, part_name, relationships

_MOST_BYTES_WITH_CELLS = 8_000_000
"""Of a sheet whose cells are looked at only in passing. A longer one would take seconds."""
_DRAWN = {"chart": features.CHARTS, "pic": features.PICTURES, "sp": features.SHAPES}
_BUILT_IN_FORMATS = {"5": "$", "6": "$", "7": "$", "8": "$"}


class XlsxMarkup:
    def __init__(self, data: bytes) -> None:
        self._archive = ZipFile(io.BytesIO(data))
        self._scanner, self._book = XlsxScanner(self._archive), main_part(self._archive)

    def _root(self, part: str) -> Element:
        root: Element = fromstring(self._archive.read(part_name(self._archive, part)))
        return root

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        try:
            return relationships(self._archive, part)
        except KeyError:
            return {}

    def _linked(self, part: str, kind: str) -> list[str]:
        return [target for each, target in self._links(part).values() if each == kind]

    @property
    def sheet_names(self) -> list[str]:
        """Chart sheets too."""
        return [sheet.attrib["name"] for sheet in named(self._root(self._book), "sheet")]

    @property
    def defined_names(self) -> dict[str, str]:
        names = named(self._root(self._book), "definedName")
        return {each.attrib["name"]: each.text or "" for each in names if not each.attrib["name"].startswith("_xl")}

    @cached_property
    def _styles(self) -> list[Style]:
        styles = []
        for root in map(self._root, self._linked(self._book, "styles")):
            fonts, fills, looks = ([*next(iter(named(root, tag)), ())] for tag in ("fonts", "fills", "cellXfs"))
            codes = {code.attrib["numFmtId"]: code.get("formatCode", "") for code in named(root, "numFmt")}
            for look in looks:
                font, fill = _at(fonts, look.get("fontId")), _at(fills, look.get("fillId"))
                solid = [each for each in named(fill, "patternFill") if each.get("patternType") == "solid"]
                colours = [each.get("rgb", "theme")[-6:] for pattern in solid for each in named(pattern, "fgColor")]
                colours += [each.attrib["rgb"][-6:] for each in named(font, "color") if "rgb" in each.attrib]
                code = codes.get(number := look.get("numFmtId", "0"), _BUILT_IN_FORMATS.get(number, ""))
                styles.append(Style(_is_struck(font), tuple(map(str.upper, colours)), code))
        return styles

    def read(self, sheet_name: str, *, in_passing: bool = False) -> Markup:
        part, markup = self._scanner.sheet_part(sheet_name), Markup()
        data = self._archive.read(part_name(self._archive, part))
        if in_passing and len(data) > _MOST_BYTES_WITH_CELLS and b"</sheetData>" in data:
            data = data[: data.index(b"<sheetData")] + data[data.rindex(b"</sheetData>") + len(b"</sheetData>") :]
        sheet, links = fromstring(data), self._links(part)
        self._read_cells(sheet, markup)
        for comment in (
            each for target in self._linked(part, "comments") for each in named(self._root(target), "comment")
        ):
            markup.comments[_first(comment.attrib["ref"])] = _unescaped(
                "".join(run.text or "" for run in named(comment, "t"))
            )
        for link in named(sheet, "hyperlink"):
            for target in (links[value][1] for name, value in link.attrib.items() if name.endswith("}id")):
                markup.links[_first(link.attrib["ref"])] = target
        markup.validations = list(map(_validation, named(sheet, "dataValidation")))
        for rule in named(sheet, "conditionalFormatting"):
            markup.features.add(features.COLOUR_RULES if "sqref" in rule.attrib else features.NEW_COLOUR_RULES)
        markup.features |= {features.SPARKLINES for _ in named(sheet, "sparklineGroup")}
        markup.tables = [self._root(target).attrib["displayName"] for target in self._linked(part, "table")]
        for drawing in self._linked(part, "drawing"):
            markup.features |= {name for tag, name in _DRAWN.items() if named(self._root(drawing), tag)}
            charts = map(self._root, self._linked(drawing, "chart"))
            markup.chart_ranges += [each.text or "" for chart in charts for each in named(chart, "f")]
        return markup

    def _read_cells(self, sheet: Element, markup: Markup) -> None:
        shared: dict[str, tuple[str, Place]] = {}
        for cell in named(sheet, "c"):
            place, number = position(cell.get("r", "A1")), int(cell.get("s", 0))
            if number < len(self._styles) and any(style := self._styles[number]):
                markup.styles[place] = style
            for formula in (child for child in cell if child.tag.endswith("}f")):
                if formula.text:
                    markup.formulas[place] = f"={formula.text}"
                    shared[formula.get("si", "")] = f"={formula.text}", place
                elif formula.get("si") in shared:
                    markup.formulas[place] = _filled(*shared[formula.attrib["si"]], place)


def _at(elements: list[Element], number: str | None) -> Element:
    return elements[int(number or 0)] if int(number or 0) < len(elements) else Element("none")


def _is_struck(font: Element) -> bool:
    return any(strike.get("val", "1") in ("1", "true") for strike in named(font, "strike"))


def _first(cells: str) -> Place:
    return position(cells.partition(":")[0])


def _unescaped(text: str) -> str:
    """A carriage return is stored as _x000D_, and earlier releases escaped that again in every round."""
    text = re.sub(r"(?:_x005F)*_x000D_", "\r", text)
    text = re.sub(r"_x([0-9A-Fa-f]{4})_", lambda found: chr(int(found[1], 16)), text)
    return re.sub(r"\r+\n?", "\n", text).strip()


def _filled(formula: str, origin: Place, place: Place) -> str:
    """Excel stores a formula that was filled down only in its first cell."""
    from openpyxl.formula.translate import Translator

    first, own = (f"{column_letters(column)}{row + 1}" for row, column in (origin, place))
    return str(Translator(formula, first).translate_formula(own))


def _validation(rule: Element) -> Validation:
    cells = rule.get("sqref") or "".join(each.text or "" for each in named(rule, "sqref"))
    formulas = tuple("".join(each.itertext()).strip() for tag in ("formula1", "formula2") for each in named(rule, tag))
    return Validation(cells, formulas, dict(rule.attrib), "sqref" not in rule.attrib)
