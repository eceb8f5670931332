"""Names what people added to a workbook that the next one does not keep, or that may no longer be right."""

import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from tbatch.bom.columns import BOM_COLUMNS
from tbatch.bom.lines import PURCHASING_CELLS
from tbatch.model.colours import COLOURS
from tbatch.model.problems import Problem
from tbatch.model.units import listed
from tbatch.reader.tables.grid import column_letters
from tbatch.reader.tables.markup import NEW_COLOUR_RULES, SHAPES, SPARKLINES, Markup, Place, Validation
from tbatch.rounds.edits.added_sheets import OWN_SHEETS
from tbatch.validator.spec.columns import SPEC_COLUMNS
from tbatch.validator.tables.table import Table

if TYPE_CHECKING:
    from tbatch.rounds.edits.returned import Returned

_OWN_COLOURS = {"000000", "FFFFFF", *(colour for pair in COLOURS.values() for colour in pair)}
_NOT_COPIED = {NEW_COLOUR_RULES, SHAPES, SPARKLINES}
# Whole columns of the BOM are safe, since it keeps its order of columns.
_OWN_CELLS = re.compile(rf"(?i)\b(?!BOM'?!\$?[A-Z]+:)(?:{'|'.join(OWN_SHEETS)})'?!|\[#Totals\]")


def _addresses(places: Iterable[Place]) -> list[str]:
    return [f"{column_letters(column)}{row + 1}" for row, column in sorted(places)]


def _warning(reason: str, sheet: str, words: str, cells: list[str]) -> Problem:
    return Problem(reason, f"{sheet}: {words}", "warning", cell="".join(cells[:1]), table=sheet)


def _is_own(rule: Validation) -> bool:
    choices = {*"".join(rule.formulas[:1]).strip('"').split(",")}
    return any(choices <= {*column.choices} for column in (*BOM_COLUMNS.values(), *SPEC_COLUMNS.values()))


def of_own_sheet(name: str, markup: Markup, lines: Table | None) -> Iterator[Problem]:
    """``lines`` is the sheet's table, if its comments follow their lines."""
    rows = {number - 1 for number in lines.row_numbers} if lines is not None else set()
    # A header's comment is tbatch's help, unless the column is someone's own.
    header_row = lines.header_row - 1 if lines is not None else 0
    added = {heading.at for heading in lines.headings if not heading.column} if lines is not None else set()
    comments = [
        (row, column)
        for (row, column), text in markup.comments.items()
        if row not in rows and (row != header_row or (column in added and not text.startswith("Purchasing's.")))
    ]
    coloured = [place for place, style in markup.styles.items() if not {*style.colours} <= _OWN_COLOURS]
    lost = {
        "colours": _addresses(coloured),
        "comments": _addresses(comments),
        "dropdowns or input rules": [rule.cells for rule in markup.validations if not _is_own(rule)],
        "formulas": _addresses(markup.formulas) if name in ("Ports", "Spec") else [],
    }
    for what, cells in lost.items():
        if what == "colours" and len(numbers := sorted({row + 1 for row, _ in coloured})) < len(cells):
            where = f"row{'s' * (len(numbers) > 1)} {listed(list(map(str, numbers)), 8)}"
        else:
            where = listed(cells, 4)
        if cells:
            outcome = "are kept only as their values" if what == "formulas" else "are not kept"
            advice = " Mark lines in a column of your own." if what == "colours" and lines is not None else ""
            yield _warning("not_kept", name, f"the {what} in {where} {outcome}.{advice}", cells)
    if markup.features:
        words = f"its {' and '.join(sorted(markup.features))} are not kept. Put them on a sheet of your own."
        yield _warning("not_kept", name, words, [])


def of_copied_sheet(name: str, markup: Markup, defined_names: dict[str, str]) -> Iterator[Problem]:
    """An added sheet of an xlsx file."""
    moving = [re.escape(each) for each, cells in defined_names.items() if _OWN_CELLS.search(cells)]
    pointer = re.compile("|".join([_OWN_CELLS.pattern, *(rf"\b{each}\b" for each in moving)]))
    cells = _addresses(place for place, formula in markup.formulas.items() if pointer.search(formula))
    subjects = [f"the formulas in {listed(cells, 4)}"] * bool(cells)
    subjects += ["its charts"] * any(map(pointer.search, markup.chart_ranges))
    if subjects:
        words = (
            f"{' and '.join(subjects)} point into sheets that are written anew, so their rows may have moved. Look "
            "lines up by line_id, in whole columns of the BOM."
        )
        yield _warning("formula_may_shift", name, words, cells)
    if lost := sorted(markup.features & _NOT_COPIED):
        yield _warning("not_kept", name, f"its {' and '.join(lost)} are not kept.", [])


def of_flattened_sheet(name: str, markup: Markup) -> Iterator[Problem]:
    """An added sheet of an ods file."""
    held = {
        "formulas": markup.formulas,
        "comments": markup.comments,
        "dropdowns": markup.validations,
        "colours": [style for style in markup.styles.values() if style.colours],
    }
    if lost := [*(what for what, found in held.items() if found), *sorted(markup.features)]:
        yield _warning("not_kept", name, f"only its values are kept, not its {listed(lost)}. Return it as xlsx.", [])


def frozen_formulas(returned: "Returned", *, boards_changed: bool) -> Iterator[Problem]:
    """One for each of purchasing's columns that holds any. An earlier round's matter again when the boards change."""
    if (markup := returned.markup.get("BOM")) is None:
        return
    earlier = [place for place, text in markup.comments.items() if boards_changed and "Formula: =" in text]
    rows = {number - 1 for number in returned.bom.row_numbers}
    for heading in returned.bom.headings:
        places = sorted(
            {place for place in (*markup.formulas, *earlier) if place[1] == heading.at and place[0] in rows}
        )
        if places and (not heading.column or heading.column in PURCHASING_CELLS):
            cells = _addresses(places)
            words = (
                f"the formulas under {heading.text} in {listed(cells, 3)} are kept as their last values, and do not "
                "follow the quantities. Each is in its cell's comment. For spares, use --spares."
            )
            yield _warning("formula_frozen", "BOM", words, cells)._replace(column=heading.column or heading.text)
