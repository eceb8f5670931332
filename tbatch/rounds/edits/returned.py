"""Opens what came back from purchasing: a workbook, or ``bom.csv`` with its folder.

It names whatever people added that the next workbook does not keep, and refuses files of different rounds.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from zipfile import BadZipFile

from tbatch.bom.columns import BOM_COLUMNS
from tbatch.bom.lines import PURCHASING_CELLS
from tbatch.model.colours import COLOURS
from tbatch.model.limits import MOST_UNPACKED_BYTES
from tbatch.model.problems import Problem, TbatchError
from tbatch.model.units import listed
from tbatch.reader.tables.files import read_bytes
from tbatch.reader.tables.grid import Place, Sheet, as_text, cell_address
from tbatch.reader.tables.markup import (
    NEW_COLOUR_RULES,
    SHAPES,
    SPARKLINES,
    Markup,
    Validation,
    XlsxMarkup,
    ods_markup,
)
from tbatch.reader.tables.scanners import ODS_CONTENT, Archive
from tbatch.rounds.edits.added_sheets import OWN_SHEETS, Additions, is_added, values_as_xlsx
from tbatch.rounds.schema import STATE_FILE, STATE_SHEET
from tbatch.rounds.state import State, from_pieces, load
from tbatch.validator.spec.columns import SPEC_COLUMNS
from tbatch.validator.tables.finder import Finder, Header
from tbatch.validator.tables.headers import Meaning, Vocabulary, key
from tbatch.validator.tables.table import Table


class _OwnHeaders(Vocabulary):
    """Takes only the headers that tbatch writes. Any other, such as "Price (EUR)", is a column that someone added."""

    def meanings(self, text: str) -> list[Meaning]:
        own = re.sub("(?<=^unitprice)(usd|eur)$", "", key(text))
        return [Meaning(name) for name in self.columns if key(name) == own]


def _lacks(header: Header) -> str:
    return "" if "line_id" in header.columns else "It needs its line_id column, which ties each edit to its part."


_BOM_FINDER = Finder(_OwnHeaders(BOM_COLUMNS), "BOM lines", _lacks)


@dataclass(frozen=True)
class Returned:
    """A returned design: what tbatch saved in it, and its sheets as they are now."""

    state: State
    bom: Table
    retired: Table | None
    sheets: dict[str, Sheet] = field(default_factory=dict)
    """The workbook's sheets by lower-case name. Empty for a CSV file."""
    markup: dict[str, Markup] = field(default_factory=dict)
    """The comments, styles and formulas of BOM and Retired, where the file's format has any."""
    added: Additions | None = None
    paths: list[Path] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)


def open_returned(path: Path) -> Returned:
    """Open a returned file. Raises TbatchError if it is not a whole design."""
    if path.is_dir():
        raise TbatchError(f"{path} is a folder. Name the file that was edited: design.xlsx or bom.csv.")
    sheets = _BOM_FINDER.sheets(path)
    by_name = {sheet.name.strip().lower(): sheet for sheet in sheets}
    if STATE_SHEET in by_name:
        return _from_workbook(path, by_name)
    if len(sheets) > 1:
        raise TbatchError(
            f"{path.name} lacks the hidden sheet {STATE_SHEET}, so it is not a whole design.xlsx. Use the "
            "workbook that tbatch wrote; a spec goes to `tbatch run`."
        )
    bom = _BOM_FINDER.table(sheets[0], path.name, "BOM")
    saved, retired_path = path.with_name(STATE_FILE), path.with_name("retired.csv")
    if not saved.exists():
        raise TbatchError(f"{path.name} needs the rest of its folder: {STATE_FILE} is not beside it.")
    state = load(read_bytes(saved, MOST_UNPACKED_BYTES), STATE_FILE)
    if bom.place("retired_because") is not None:
        raise TbatchError(f"{path.name} holds retired lines. Name bom.csv; the retired.csv beside it is read too.")
    retired = None
    if retired_path.exists():
        retired = _BOM_FINDER.table(_BOM_FINDER.sheets(retired_path)[0], retired_path.name, "Retired")
    return Returned(state, bom, retired, paths=[path, saved, retired_path])


def _from_workbook(path: Path, sheets: dict[str, Sheet]) -> Returned:
    pieces = [as_text(row[0]) for row in sheets[STATE_SHEET].read().rows[2:] if row]
    state = load(from_pieces(pieces, path.name), path.name)
    if "bom" not in sheets:
        raise TbatchError(f"{path.name} has no sheet BOM. If it was renamed, give it its name back.")
    bom = _BOM_FINDER.table(sheets["bom"], path.name, "BOM")
    added = [sheet for sheet in sheets.values() if is_added(sheet, state.round)]
    has_retired = "retired" in sheets and sheets["retired"] not in added
    retired = _BOM_FINDER.table(sheets["retired"], path.name, "Retired") if has_retired else None
    returned = Returned(state, bom, retired, sheets, paths=[path], problems=_typed_boards(sheets, state))
    try:
        return _with_markup(returned, read_bytes(path), added)
    except (KeyError, ValueError, SyntaxError) as error:
        raise TbatchError(f"{path.name} is damaged ({error}). Open it in a spreadsheet and save it again.") from error


def _with_markup(returned: Returned, data: bytes, added: list[Sheet]) -> Returned:
    """Add what a workbook holds besides values: comments, styles, formulas and the sheets that people added."""
    own = {name: returned.sheets[name.lower()] for name in OWN_SHEETS if name.lower() in returned.sheets}
    titles = {name: sheet.name for name, sheet in own.items() if sheet not in added and name != STATE_SHEET}
    lines = {table.name: table for table in (returned.bom, returned.retired) if table is not None}
    markup: dict[str, Markup] = {}
    problems = list(returned.problems)
    # openpyxl cannot open a strict xlsx file, whose namespaces are at purl.oclc.org.
    if (index := _zipped_part(data, "xl/workbook.xml")) and b"purl.oclc.org" not in index:
        book = XlsxMarkup(Archive(data))
        markup = {name: book.read(title, in_passing=name not in lines) for name, title in titles.items()}
        names = [name for name in book.sheet_names if name not in (*titles.values(), own[STATE_SHEET].name)]
        theirs = {name: book.read(name) for name in names}
        for name, each in theirs.items():
            problems += _lost_from_copied_sheet(name, each, book.defined_names)
        tables = {name: each.tables[0] for name, each in markup.items() if each.tables}
        rules = {name: [rule for rule in each.validations if rule.is_extension] for name, each in theirs.items()}
        additions = Additions(data, names, tables, rules) if names or tables else None
    else:
        if content := _zipped_part(data, ODS_CONTENT):
            by_title = ods_markup(content)
            markup = {name: by_title[title] for name, title in titles.items()}
            for sheet in added:
                problems += _lost_from_flattened_sheet(sheet.name, by_title[sheet.name])
        else:
            message = (
                f"Only the values in {returned.paths[0].name} are read: not new comments, formulas, colours or "
                "struck lines. Return it as xlsx to have those kept or reported."
            )
            problems.append(Problem("not_kept", message, "warning", table="BOM"))
        additions = Additions(values_as_xlsx(added), [sheet.name for sheet in added], {}, {}) if added else None
    for name, each in markup.items():
        problems += _lost_from_own_sheet(name, each, lines.get(name))
    of_lines = {name: markup[name] for name in lines if name in markup}
    return replace(returned, markup=of_lines, added=additions, problems=problems)


def _zipped_part(data: bytes, name: str) -> bytes:
    """Return one part of a workbook, or nothing if the file is no zip archive or lacks that part."""
    try:
        return Archive(data).read(name)
    except (BadZipFile, KeyError):
        return b""


def _typed_boards(sheets: dict[str, Sheet], state: State) -> list[Problem]:
    """Warn if Boards on Summary was typed over. It is the one cell there that looks like an input."""
    rows = sheets["summary"].read().rows if "summary" in sheets else []
    for number, row in enumerate(rows, 1):
        if len(row) > 1 and row[0] == "Boards" and (typed := as_text(row[1])) != str(state.settings.boards):
            message = f"Summary: Boards '{typed}' in B{number} was typed over, and is not read. Use --boards."
            return [Problem("typed_over", message, "warning", number, "", "", f"B{number}", typed, "Summary")]
    return []


_OWN_COLOURS = {"000000", "FFFFFF", *(colour for pair in COLOURS.values() for colour in pair)}
_NOT_COPIED = {NEW_COLOUR_RULES, SHAPES, SPARKLINES}
# Whole columns of the BOM are safe, since it keeps its order of columns.
_OWN_CELLS = re.compile(rf"(?i)\b(?!BOM'?!\$?[A-Z]+:)(?:{'|'.join(OWN_SHEETS)})'?!|\[#Totals\]")


def _addresses(places: Iterable[Place]) -> list[str]:
    return [cell_address(*place) for place in sorted(places)]


def _warning(reason: str, sheet: str, words: str, cells: Sequence[str] = ()) -> Problem:
    return Problem(reason, f"{sheet}: {words}", "warning", cell="".join(cells[:1]), table=sheet)


def _is_own(rule: Validation) -> bool:
    choices = {*"".join(rule.formulas[:1]).strip('"').split(",")}
    return any(choices <= {*column.choices} for column in (*BOM_COLUMNS.values(), *SPEC_COLUMNS.values()))


def _lost_from_own_sheet(name: str, markup: Markup, lines: Table | None) -> Iterator[Problem]:
    """Name what people added to one of tbatch's sheets that is not kept.

    ``lines`` is the sheet's table if it lists BOM lines, whose comments are kept.
    """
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
            where = f"{'rows' if len(numbers) > 1 else 'row'} {listed(list(map(str, numbers)), 8)}"
        else:
            where = listed(cells, 4)
        if cells:
            outcome = "are kept only as their values" if what == "formulas" else "are not kept"
            advice = " Mark lines in a column of your own." if what == "colours" and lines is not None else ""
            yield _warning("not_kept", name, f"the {what} in {where} {outcome}.{advice}", cells)
    if markup.features:
        words = f"its {' and '.join(sorted(markup.features))} are not kept. Put them on a sheet of your own."
        yield _warning("not_kept", name, words)


def _lost_from_copied_sheet(name: str, markup: Markup, defined_names: dict[str, str]) -> Iterator[Problem]:
    """Name what an added sheet of an xlsx file loses, and its formulas that may come to point at other rows."""
    moving = [re.escape(each) for each, cells in defined_names.items() if _OWN_CELLS.search(cells)]
    pointer = re.compile("|".join([_OWN_CELLS.pattern, *(rf"\b{each}\b" for each in moving)]))
    cells = _addresses(place for place, formula in markup.formulas.items() if pointer.search(formula))
    subjects = [f"the formulas in {listed(cells, 4)}"] if cells else []
    if any(map(pointer.search, markup.chart_ranges)):
        subjects.append("its charts")
    if subjects:
        words = (
            f"{' and '.join(subjects)} point into sheets that are written anew, so their rows may have moved. Look "
            "lines up by line_id, in whole columns of the BOM."
        )
        yield _warning("formula_may_shift", name, words, cells)
    if lost := sorted(markup.features & _NOT_COPIED):
        yield _warning("not_kept", name, f"its {' and '.join(lost)} are not kept.")


def _lost_from_flattened_sheet(name: str, markup: Markup) -> Iterator[Problem]:
    """Name what an added sheet of an ods file loses, which is all but its values."""
    held = {
        "formulas": markup.formulas,
        "comments": markup.comments,
        "dropdowns": markup.validations,
        "colours": [style for style in markup.styles.values() if style.colours],
    }
    if lost := [*(what for what, found in held.items() if found), *sorted(markup.features)]:
        yield _warning("not_kept", name, f"only its values are kept, not its {listed(lost)}. Return it as xlsx.")


def frozen_formulas(returned: Returned, *, boards_changed: bool) -> Iterator[Problem]:
    """Warn once for each of purchasing's columns that holds formulas, since only their values are kept.

    Formulas from an earlier round, which are now in comments, matter again when the number of boards changes.
    """
    if (markup := returned.markup.get("BOM")) is None:
        return
    earlier = [place for place, text in markup.comments.items() if boards_changed and "Formula: =" in text]
    places = {*markup.formulas, *earlier}
    for heading in returned.bom.headings:
        cells = _addresses(places & {(number - 1, heading.at) for number in returned.bom.row_numbers})
        if cells and (not heading.column or heading.column in PURCHASING_CELLS):
            words = (
                f"the formulas under {heading.text} in {listed(cells, 3)} are kept as their last values, and do not "
                "follow the quantities. Each is in its cell's comment. For spares, use --spares."
            )
            yield _warning("formula_frozen", "BOM", words, cells)._replace(column=heading.column or heading.text)


def refuse_other_round(returned: Returned) -> None:
    """Raise TbatchError if the BOM was written in another round than the design that is saved with it.

    Its lines would be taken for typed-over ones, and the saved round's parts would come back.
    """
    state, name = returned.state, returned.paths[0].name
    foreign, what = _foreign_lines(returned), "The BOM sheet" if returned.sheets else name
    if not foreign and returned.retired is not None and not returned.sheets:
        foreign, what = _retired_elsewhere(state, returned.retired), "retired.csv"
    if foreign:
        saved = f"the design saved in {name}" if returned.sheets else "design.json"
        remedy = "Type the edits into that round's workbook" if returned.sheets else "Use the files of one folder"
        raise TbatchError(
            f"{what} and {saved} are of different rounds: round "
            f"{state.round}, which is saved there, does not have {listed(foreign, 3)} as listed. {remedy}, as tbatch "
            "wrote them."
        )


def _text(table: Table, index: int, column: str) -> str:
    return as_text(table.cell(index, column)).strip()


def _names(table: Table, index: int, column: str) -> set[str]:
    return {name.strip().casefold() for name in _text(table, index, column).split(",")} - {""}


def _foreign_lines(returned: Returned) -> list[str]:
    """Return the ids of rows that differ from the saved lines, yet are too consistent to be edits by hand."""
    table, active = returned.bom, {line.line_id.casefold(): line for line in returned.state.bom.active}
    uses = Counter(ref for index in range(len(table)) for ref in _names(table, index, "refs"))
    foreign = []
    for index in range(len(table)):
        line_id, ports = _text(table, index, "line_id"), _text(table, index, "ports")
        refs = _names(table, index, "refs")
        is_as_written = (
            f"-{_text(table, index, 'value').replace(' ', '')}-".casefold() in f"{line_id}-".casefold()
            and _text(table, index, "qty_per_board") == str(len(refs))
            and all(uses[ref] == 1 for ref in refs)
        )
        if not (is_as_written and refs and ports):
            continue
        line = active.get(line_id.casefold())
        if line is None or (refs != {ref.casefold() for ref in line.refs} and ports != ", ".join(line.ports)):
            foreign.append(line_id)
    return foreign


def _retired_elsewhere(state: State, table: Table) -> list[str]:
    """Return the ids of rows in ``retired.csv`` that the saved design has not retired."""
    retired = {line.line_id.casefold() for line in state.bom.retired}
    rows = [index for index in range(len(table)) if _text(table, index, "retired_because")]
    return [line_id for index in rows if (line_id := _text(table, index, "line_id")).casefold() not in retired]
