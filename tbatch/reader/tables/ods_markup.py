"""Reads the markup of an ods file's sheets."""

import io
import re
from collections.abc import Iterator
from itertools import product
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from defusedxml.ElementTree import fromstring

from tbatch.reader.tables import markup as features
from tbatch.reader.tables.grid import column_letters
from tbatch.reader.tables.markup import Markup, Place, Style, Validation
from tbatch.reader.tables.xlsx import named

_MOST_REPEATS = 64
"""A look that fills the rest of a sheet is stored as one cell, repeated a million times."""
_DRAWN = {
    "object": features.CHARTS,
    "image": features.PICTURES,
    "custom-shape": features.SHAPES,
    "conditional-format": features.COLOUR_RULES,
}


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _repeats(attributes: dict[str, str], way: str) -> int:
    return int(attributes.get(f"number-{way}-repeated", 1))


def ods_markup(data: bytes) -> dict[str, Markup]:
    """By the sheet's name."""
    root = fromstring(ZipFile(io.BytesIO(data)).read("content.xml"))
    signs = {
        _attributes(style)["name"]: "".join(each.text or "" for each in named(style, "currency-symbol"))
        for style in named(root, "currency-style")
    }
    styles = {_attributes(style)["name"]: _style(style, signs) for style in named(root, "style")}
    rules = {each["name"]: each.get("condition", "") for each in map(_attributes, named(root, "content-validation"))}
    return {_attributes(table)["name"]: _markup(table, styles, rules) for table in named(root, "table")}


def _style(style: Element, signs: dict[str, str]) -> Style:
    facts = {name: value for element in style.iter() for name, value in _attributes(element).items()}
    colours = (facts.get(name, "") for name in ("background-color", "color"))
    return Style(
        facts.get("text-line-through-style", "none") != "none",
        tuple(colour[1:].upper() for colour in colours if colour.startswith("#")),
        signs.get(facts.get("data-style-name", ""), ""),
    )


def _cells(table: Element) -> Iterator[tuple[Place, Element, dict[str, str]]]:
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


def _markup(table: Element, styles: dict[str, Style], rules: dict[str, str]) -> Markup:
    markup = Markup(features={name for tag, name in _DRAWN.items() if named(table, tag)})
    columns = map(_attributes, named(table, "table-column"))
    usual = [each.get("default-cell-style-name", "") for each in columns for _ in range(_repeats(each, "columns"))]
    validated: dict[str, Place] = {}
    for place, cell, attributes in _cells(table):
        name = attributes.get("style-name") or "".join(usual[place[1] : place[1] + 1])
        if any(style := styles.get(name, Style())):
            markup.styles[place] = style
        if "formula" in attributes:
            markup.formulas[place] = _in_a1(attributes["formula"])
        if "content-validation-name" in attributes:
            validated.setdefault(attributes["content-validation-name"], place)
        for child in cell:
            if _local(child.tag) == "annotation":
                markup.comments[place] = "\n".join(map(_text, named(child, "p"))).strip()
            elif links := named(child, "a"):
                markup.links[place] = _attributes(links[0]).get("href", "")
    for name, (row, column) in validated.items():
        choices = ",".join(re.findall(r'"([^"]*)"', rules.get(name, "")))
        markup.validations.append(Validation(f"{column_letters(column)}{row + 1}", (f'"{choices}"',), {}))
    return markup


def _text(element: Element) -> str:
    own = {"s": " " * int(_attributes(element).get("c", 1)), "tab": "\t", "line-break": "\n"}.get(_local(element.tag))
    return own or (element.text or "") + "".join(_text(child) + (child.tail or "") for child in element)


def _in_a1(formula: str) -> str:
    """``of:=[.H2]*1.1`` as it was typed."""
    return "=" + re.sub(r"\[([^\]]*)\]", lambda found: re.sub(r"(^|:)\.", r"\1", found[1]), formula.partition("=")[2])
