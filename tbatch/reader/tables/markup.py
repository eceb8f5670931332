"""Reads what xlsx and ods sheets hold besides values: comments, formulas, links, styles, dropdowns and drawings."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, product
from typing import NamedTuple
from xml.etree.ElementTree import Element

from defusedxml.ElementTree import fromstring

from tbatch.model.limits import MOST_COLUMNS
from tbatch.reader.tables.grid import Place, cell_address, position, span
from tbatch.reader.tables.scanners import Links, XlsxScanner, children, named, targets


class Style(NamedTuple):
    is_struck: bool = False
    colours: tuple[str, ...] = ()
    """The colours of the fill and the font as RRGGBB. Any other text stands for a colour of the theme."""
    number_format: str = ""


class Validation(NamedTuple):
    """A dropdown or an input rule. ``cells`` is its range, and ``settings`` are its XML attributes."""

    cells: str
    formulas: tuple[str, ...]
    """A list of choices is ``"a,b,c"``."""
    settings: dict[str, str]
    is_extension: bool = False
    """Whether it is in the sheet's extension list, where Excel puts a rule that looks at another sheet."""


@dataclass
class Markup:
    """All that one sheet holds besides values."""

    comments: dict[Place, str] = field(default_factory=dict)
    formulas: dict[Place, str] = field(default_factory=dict)
    links: dict[Place, str] = field(default_factory=dict)
    styles: dict[Place, Style] = field(default_factory=dict)
    validations: list[Validation] = field(default_factory=list)
    features: set[str] = field(default_factory=set)
    """What else the sheet has, as the words ``CHARTS``, ``PICTURES`` and so on."""
    chart_ranges: list[str] = field(default_factory=list)
    tables: list[str] = field(default_factory=list)
    """The names of Excel's tables."""

    def style(self, place: Place) -> Style:
        return self.styles.get(place, Style())

    @cached_property
    def notes(self) -> dict[Place, str]:
        """Each cell's comment with its formula and link added, since the next workbook keeps only a comment."""
        notes = dict(self.comments)
        for opening, texts in (("Formula", self.formulas), ("Link", self.links)):
            for place, text in texts.items():
                if f"{opening}: {text}" not in notes.get(place, ""):
                    notes[place] = f"{notes.get(place, '')}\n{opening}: {text}".strip()
        return notes


CHARTS, PICTURES, SHAPES = "charts", "pictures", "shapes or text boxes"
COLOUR_RULES, NEW_COLOUR_RULES, SPARKLINES = "conditional formats", "newer conditional formats", "sparklines"


_MOST_BYTES_WITH_CELLS = 8_000_000
"""The cells of a larger sheet take seconds to parse, so ``in_passing`` leaves them out."""
_XLSX_FEATURES = {"chart": CHARTS, "pic": PICTURES, "sp": SHAPES}
_CURRENCY_FORMATS = {"5": "$", "6": "$", "7": "$", "8": "$"}


class XlsxMarkup(XlsxScanner):
    """An xlsx file, opened to read the markup of its sheets."""

    @property
    def sheet_names(self) -> list[str]:
        """The names of all sheets, chart sheets included."""
        return [sheet.attrib["name"] for sheet in named(self._root, "sheet")]

    @property
    def defined_names(self) -> dict[str, str]:
        """The range of each name that a person defined, without Excel's own such as the print area."""
        names = named(self._root, "definedName")
        return {each.attrib["name"]: each.text or "" for each in names if not each.attrib["name"].startswith("_xl")}

    @cached_property
    def _styles(self) -> list[Style]:
        styles = []
        for root in map(self._archive.root, targets(self._links, "styles")):
            fonts, fills, looks = (children(root, tag) for tag in ("fonts", "fills", "cellXfs"))
            codes = {code.attrib["numFmtId"]: code.get("formatCode", "") for code in named(root, "numFmt")}
            for look in looks:
                font, fill = _numbered(fonts, look.get("fontId")), _numbered(fills, look.get("fillId"))
                solid = [each for each in named(fill, "patternFill") if each.get("patternType") == "solid"]
                colours = [each.get("rgb", "theme")[-6:] for pattern in solid for each in named(pattern, "fgColor")]
                colours += [each.attrib["rgb"][-6:] for each in named(font, "color") if "rgb" in each.attrib]
                code = codes.get(number := look.get("numFmtId", "0"), _CURRENCY_FORMATS.get(number, ""))
                is_struck = any(each.get("val", "1") in ("1", "true") for each in named(font, "strike"))
                styles.append(Style(is_struck, tuple(map(str.upper, colours)), code))
        return styles

    def read(self, sheet_name: str, *, in_passing: bool = False) -> Markup:
        """Read one sheet. With ``in_passing``, a very large sheet's formulas and styles are left out."""
        part, markup = self.sheet_part(sheet_name), Markup()
        data = self._archive.part(part)
        if in_passing and len(data) > _MOST_BYTES_WITH_CELLS and b"</sheetData>" in data:
            data = data[: data.index(b"<sheetData")] + data[data.rindex(b"</sheetData>") + len(b"</sheetData>") :]
        sheet, links = fromstring(data), self._own_links(part)
        self._read_cells(sheet, markup)
        for target in targets(links, "comments"):
            for comment in named(self._archive.root(target), "comment"):
                text = "".join(run.text or "" for run in named(comment, "t"))
                markup.comments[span(comment.attrib["ref"]).corner] = _unescaped(text)
        for link in named(sheet, "hyperlink"):
            for target in (links[value][1] for name, value in link.attrib.items() if name.endswith("}id")):
                markup.links[span(link.attrib["ref"]).corner] = target
        markup.validations = list(map(_validation, named(sheet, "dataValidation")))
        for rule in named(sheet, "conditionalFormatting"):
            markup.features.add(COLOUR_RULES if "sqref" in rule.attrib else NEW_COLOUR_RULES)
        if named(sheet, "sparklineGroup"):
            markup.features.add(SPARKLINES)
        markup.tables = [self._archive.root(target).attrib["displayName"] for target in targets(links, "table")]
        for drawing in targets(links, "drawing"):
            markup.features |= {name for tag, name in _XLSX_FEATURES.items() if named(self._archive.root(drawing), tag)}
            charts = map(self._archive.root, targets(self._own_links(drawing), "chart"))
            markup.chart_ranges += [each.text or "" for chart in charts for each in named(chart, "f")]
        return markup

    def _own_links(self, part: str) -> Links:
        try:
            return self._archive.links(part)
        except KeyError:  # a part that links to nothing has no list of links
            return {}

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
                    markup.formulas[place] = _filled_down(*shared[formula.attrib["si"]], place)


def _numbered(elements: list[Element], number: str | None) -> Element:
    return elements[int(number or 0)] if int(number or 0) < len(elements) else Element("none")


def _unescaped(text: str) -> str:
    """Undo the escapes in a comment's text. A return is _x000D_, which older workbooks escaped again in each round."""
    text = re.sub(r"(?:_x005F)*_x000D_", "\r", text)
    text = re.sub(r"_x([0-9A-Fa-f]{4})_", lambda found: chr(int(found[1], 16)), text)
    return re.sub(r"\r+\n?", "\n", text).strip()


def _filled_down(formula: str, origin: Place, place: Place) -> str:
    """Return the formula of ``origin`` as it reads at ``place``. Excel stores a filled-down formula only once."""
    from openpyxl.formula.translate import Translator

    return str(Translator(formula, cell_address(*origin)).translate_formula(cell_address(*place)))


def _validation(rule: Element) -> Validation:
    cells = rule.get("sqref") or "".join(each.text or "" for each in named(rule, "sqref"))
    formulas = tuple("".join(each.itertext()).strip() for tag in ("formula1", "formula2") for each in named(rule, tag))
    return Validation(cells, formulas, dict(rule.attrib), "sqref" not in rule.attrib)


_MOST_REPEATS = 64
"""A look that fills the rest of a sheet is stored as one cell, repeated a million times."""
_ODS_FEATURES = {"object": CHARTS, "image": PICTURES, "custom-shape": SHAPES, "conditional-format": COLOUR_RULES}


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _repeats(attributes: dict[str, str], way: str) -> int:
    return int(attributes.get(f"number-{way}-repeated", 1))


def ods_markup(content: bytes) -> dict[str, Markup]:
    """Return the markup of each sheet in the content.xml of an ods file, by its name."""
    root = fromstring(content)
    signs = {
        _attributes(style)["name"]: "".join(each.text or "" for each in named(style, "currency-symbol"))
        for style in named(root, "currency-style")
    }
    styles = {_attributes(style)["name"]: _ods_style(style, signs) for style in named(root, "style")}
    rules = {each["name"]: each.get("condition", "") for each in map(_attributes, named(root, "content-validation"))}
    return {_attributes(table)["name"]: _ods_sheet_markup(table, styles, rules) for table in named(root, "table")}


def _ods_style(style: Element, signs: dict[str, str]) -> Style:
    facts = {name: value for element in style.iter() for name, value in _attributes(element).items()}
    colours = (facts.get(name, "") for name in ("background-color", "color"))
    return Style(
        facts.get("text-line-through-style", "none") != "none",
        tuple(colour[1:].upper() for colour in colours if colour.startswith("#")),
        signs.get(facts.get("data-style-name", ""), ""),
    )


def _ods_cells(table: Element) -> Iterator[tuple[Place, Element, dict[str, str]]]:
    top = 0
    for row in named(table, "table-row"):
        left, down = 0, _repeats(_attributes(row), "rows")
        for cell in row:
            attributes = _attributes(cell)
            across = _repeats(attributes, "columns")
            rows, columns = range(top, top + min(down, _MOST_REPEATS)), range(left, left + min(across, _MOST_REPEATS))
            yield from ((place, cell, attributes) for place in product(rows, columns))
            left += across
        top += down


def _ods_sheet_markup(table: Element, styles: dict[str, Style], rules: dict[str, str]) -> Markup:
    markup = Markup(features={name for tag, name in _ODS_FEATURES.items() if named(table, tag)})
    columns = map(_attributes, named(table, "table-column"))
    looks = (each.get("default-cell-style-name", "") for each in columns for _ in range(_repeats(each, "columns")))
    column_styles = dict(enumerate(islice(looks, MOST_COLUMNS)))
    validated: dict[str, Place] = {}
    for place, cell, attributes in _ods_cells(table):
        name = attributes.get("style-name") or column_styles.get(place[1], "")
        if any(style := styles.get(name, Style())):
            markup.styles[place] = style
        if "formula" in attributes:
            markup.formulas[place] = _in_a1(attributes["formula"])
        if "content-validation-name" in attributes:
            validated.setdefault(attributes["content-validation-name"], place)
        for child in cell:
            if _local(child.tag) == "annotation":
                markup.comments[place] = "\n".join(map(_ods_text, named(child, "p"))).strip()
            elif links := named(child, "a"):
                markup.links[place] = _attributes(links[0]).get("href", "")
    for name, place in validated.items():
        choices = ",".join(re.findall(r'"([^"]*)"', rules.get(name, "")))
        markup.validations.append(Validation(cell_address(*place), (f'"{choices}"',), {}))
    return markup


def _ods_text(element: Element) -> str:
    spaces = " " * min(int(_attributes(element).get("c", 1)), _MOST_REPEATS)
    own = {"s": spaces, "tab": "\t", "line-break": "\n"}.get(_local(element.tag))
    return own or (element.text or "") + "".join(_ods_text(child) + (child.tail or "") for child in element)


def _in_a1(formula: str) -> str:
    """Return an ods formula as it was typed: ``=H2*1.1`` for ``of:=[.H2]*1.1``."""
    return "=" + re.sub(r"\[([^\]]*)\]", lambda found: re.sub(r"(^|:)\.", r"\1", found[1]), formula.partition("=")[2])
