"""Finds a table in a file: its sheet, its header, what each header means, and the rows under it.

A sheet may have titles, comments, merged cells, a header of two rows and a row of units.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from pathlib import Path

from tbatch.model.limits import MOST_CELL_CHARACTERS, MOST_COLUMNS, MOST_ROWS
from tbatch.model.problems import Problem, TbatchError
from tbatch.model.units import listed
from tbatch.reader.numbers import detect_marks
from tbatch.reader.tables.files import open_sheets, read_bytes
from tbatch.reader.tables.grid import Cell, Grid, Sheet, as_text, cell_address, column_letters, is_blank, is_broken
from tbatch.validator.tables.headers import Meaning, Vocabulary, is_unit, key
from tbatch.validator.tables.polar import POLAR_COLUMNS
from tbatch.validator.tables.table import Heading, Table

Settled = tuple[list[Meaning | None], list[Problem]]
"""The meaning of each header, or None where it has none, and warnings about those choices."""

_ROWS_SEARCHED = 100
_UNREADABLE_SCORE = 1.5
"""A sheet that cannot be read is likelier to be the table than one that names a single column, but not two."""
_BARE_PAIR = re.compile(r"\(?\d+,\d+\)?")
_FENCE = re.compile(r"\s*(```+|~~~+)\s*[a-zA-Z]*\s*")


@dataclass(frozen=True)
class Header:
    """A row that may be a table's header: its texts, and the columns that each text may mean."""

    last_row: int
    """The index of its last row, since a header may take two or three."""
    texts: list[str]
    meanings: list[list[Meaning]]

    @property
    def columns(self) -> set[str]:
        return {meaning.column for found in self.meanings for meaning in found}

    @property
    def score(self) -> int:
        """The number of different columns that it names."""
        return len({found[0].column for found in self.meanings if found})


def _texts(row: Sequence[Cell]) -> list[str]:
    return [" ".join(as_text(cell).split()) for cell in row[:MOST_COLUMNS]]


def _header(last_row: int, texts: list[str], vocabulary: Vocabulary) -> Header:
    def meanings(text: str) -> list[Meaning]:
        if not text or (text[0] in "0123456789+-." and not re.search("[a-zA-Z]", text)):
            return []
        return vocabulary.meanings(text) or (vocabulary.meanings(text[1:]) if text[0] in "#!" else [])

    return Header(last_row, texts, [meanings(text) for text in texts])


def find_header(rows: list[list[Cell]], vocabulary: Vocabulary) -> Header:
    """Return the row, or pair of rows, that names the most columns, joined with a row of units below it."""
    best = Header(-1, [], [])
    above: list[str] = []
    for index in islice((index for index, row in enumerate(rows) if any(row)), _ROWS_SEARCHED):
        texts = _texts(rows[index])
        header = _header(index, texts, vocabulary)
        if index and any(rows[index - 1]) and all(isinstance(cell, str) for cell in rows[index]):
            joined = _under_groups(above, header, vocabulary)
            if joined and joined.score >= max(header.score, best.score):
                header = best = joined
        if header.score > best.score:
            best = header
        above = texts
    if best.score and best.last_row + 1 < len(rows) and _is_units_row(units := _texts(rows[best.last_row + 1])):
        units += [""] * len(best.texts)
        texts = [
            f"{text} ({unit.strip('()[]')})" if is_unit(unit) and not key(text).endswith(key(unit)) else text
            for text, unit in zip(best.texts, units, strict=False)
        ]
        return _header(best.last_row + 1, texts, vocabulary)
    return best


def _under_groups(above: list[str], header: Header, vocabulary: Vocabulary) -> Header | None:
    """Join a header to the group names in the row above, as in ``Source`` over ``R`` and ``X``.

    A group's name reaches right until the next one. The result is None if no pair names a column.
    """
    if any(re.fullmatch(r"[-+.,\d]+", text) for text in header.texts):
        return None
    texts, group, is_joined = [], "", False
    for upper, lower in zip_longest(above, header.texts, fillvalue=""):
        group = upper or group
        reaches = upper or not is_unit(lower)
        if lower and group and lower != group and reaches and vocabulary.meanings(f"{group} {lower}"):
            texts.append(f"{group} {lower}")
            is_joined = is_joined or not is_unit(lower)
        else:
            texts.append(upper if not lower or is_unit(lower) else lower)
    return _header(header.last_row, texts, vocabulary) if is_joined else None


def _is_units_row(texts: list[str]) -> bool:
    return any(map(is_unit, texts)) and not any(re.search(r"\d", text) for text in texts)


def _unmerged(grid: Grid) -> Grid:
    """Return the grid with a merged cell's value in every cell that it covers."""
    if not grid.merges:
        return grid
    rows = list(grid.rows)
    for top, left, bottom, right in grid.merges:
        if top < len(rows) and left < len(rows[top]):
            value = rows[top][left]
            for index in range(top, min(bottom + 1, len(rows))):
                row = rows[index] = list(rows[index])
                end = min(right + 1, max(len(row), len(rows[top])))
                row.extend([""] * (end - len(row)))
                row[left:end] = [value] * (end - left)
    return replace(grid, rows=rows)


@dataclass(frozen=True)
class Layout:
    """A sheet whose header has been found. It reads the rows under that header."""

    grid: Grid
    header: Header
    vocabulary: Vocabulary
    name: str
    file_name: str
    sheet_name: str

    @property
    def where(self) -> str:
        return f"Sheet '{self.sheet_name}' of {self.file_name}" if self.sheet_name else self.file_name

    def table(self, settle: Callable[["Layout"], Settled]) -> Table:
        """Return the table. ``settle`` decides what each header means."""
        meanings, problems = settle(self)
        known = [at for at, meaning in enumerate(meanings) if meaning]
        numeric = [at for at in known if (m := meanings[at]) and self.vocabulary.columns[m.column].parse]
        numbered, row_problems = self._rows(known, numeric)
        if len(numbered) > MOST_ROWS:
            raise TbatchError(f"{self.where} has {len(numbered):,} rows; the limit is {MOST_ROWS:,}. Split it.")
        width = max((len(row) for _, row in numbered), default=0)
        headings, cells = [], []
        for at in range(max(width, len(meanings))):
            column = [row[at] if at < len(row) else "" for _, row in numbered]
            text, meaning = (self.header.texts[at], meanings[at]) if at < len(meanings) else ("", None)
            if text or (column.count("") < len(column) and not all(map(is_blank, column))):
                text = text or f"column_{column_letters(at)}"
                headings.append(Heading(at, text, meaning.column, meaning.unit) if meaning else Heading(at, text))
                cells.append(column)
        numbers = [number for number, _ in numbered]
        marks = detect_marks(self._typed_numbers(headings, cells, numeric), self.grid.delimiter)
        problems += row_problems
        if encoding := self.grid.guessed_encoding:
            message = f"{self.file_name} was read as {encoding}. If names look wrong, save it again as CSV UTF-8."
            problems.append(Problem("assumed_encoding", message, "warning", table=self.name))
        return Table(self.name, self.sheet_name, self.header.last_row + 1, headings, numbers, cells, marks, problems)

    def warning(self, reason: str, message: str, at: int) -> Problem:
        """Return a warning about the header in the sheet's column ``at``."""
        row, text = self.header.last_row, self.header.texts[at]
        return Problem(reason, message, "warning", row + 1, "", "", cell_address(row, at), text, self.name)

    def _typed_numbers(self, headings: list[Heading], cells: list[list[Cell]], numeric: list[int]) -> Iterator[Cell]:
        """Yield the cells from which the file's decimal mark can be told."""
        for heading, column in zip(headings, cells, strict=True):
            if heading.at in numeric and heading.column not in ("refs", "package", "family"):
                # In a column of impedances, "50,25" may be a pair and so proves nothing.
                may_pair = heading.column.startswith(POLAR_COLUMNS) and self.grid.delimiter != ";"
                yield from (cell for cell in set(column) if not (may_pair and _BARE_PAIR.fullmatch(str(cell))))

    def _rows(self, known: list[int], numeric: list[int]) -> tuple[list[tuple[int, list[Cell]]], list[Problem]]:
        """Return the rows of data with their numbers on the sheet, and the problems of skipped or uneven rows.

        ``known`` and ``numeric`` are the indices of the columns that are read, and of those that hold numbers.
        """
        numbered: list[tuple[int, list[Cell]]] = []
        problems: list[Problem] = []
        width = len(self.header.texts)
        banners = {span.top for span in self.grid.merges if span.right - span.left >= 2}
        sample_at = (numeric or known)[0]
        is_past_fence = False
        for index in range(self.header.last_row + 1, len(self.grid.rows)):
            row, number = self.grid.rows[index], index + 1
            first = next((cell for cell in row if cell != "" and not is_blank(cell)), None) if row else None
            if first is None:
                continue
            # Most rows have a number here, which spares them the slower tests.
            sample = row[sample_at] if sample_at < len(row) else ""
            if isinstance(sample, str) and not sample[:1].isdigit():
                if _FENCE.fullmatch(str(first)) and all(cell is first or is_blank(cell) for cell in row):
                    is_past_fence = not is_past_fence
                    continue
                if self._repeats_header(row, number) or _is_rule(row):
                    continue
                # Prose after a Markdown block has no mark of its own. A line that may be a port is never skipped.
                is_prose = is_past_fence and len(row) != width and not _has_numbers(row, numeric, first)
                is_marked = str(first)[0] in "#!" and not is_broken(first)
                is_comment = is_prose or (is_marked and not _has_numbers(row, numeric, first))
                if is_comment or (index in banners and all(cell in ("", first) for cell in row)):
                    message = f"Row {number} is a heading or a comment, and is skipped."
                    problems.append(
                        Problem("skipped_row", message, "warning", number, value=str(first), table=self.name)
                    )
                    continue
            if self.grid.delimiter and len(row) != width:
                problems += self._uneven(row, number, known)
            numbered.append((number, row))
        return numbered, problems

    def _repeats_header(self, row: list[Cell], number: int) -> bool:
        """Whether a row is the header again, as after a page break. A different header is an error."""
        again = _header(number - 1, _texts(row), self.vocabulary)
        if again.score < 2 or again.score * 2 <= self.header.score:
            return _is_units_row(again.texts) and again.texts == _texts(self.grid.rows[self.header.last_row])
        earlier = self.grid.rows[max(self.header.last_row - 2, 0) : self.header.last_row + 1]
        if again.meanings == self.header.meanings or again.texts in map(_texts, earlier):
            return True
        raise TbatchError(f"{self.where} has a second, different header in row {number}. Keep one table on a sheet.")

    def _uneven(self, row: list[Cell], number: int, known: list[int]) -> list[Problem]:
        """Return the problem of a text file's row that is longer or shorter than its header."""
        width = len(self.header.texts)
        if extra := [at for at in range(width, len(row)) if not is_blank(row[at])]:
            cell = f"{column_letters(extra[0])}{number}"
            message = (
                f"Row {number} has {len(row)} cells and the header has {width}, so its columns may have "
                f"shifted. Put quotes round any value that holds a '{self.grid.delimiter}'."
            )
            return [Problem("extra_cells", message, "error", number, "", "", cell, str(row[extra[0]]), self.name)]
        if lacking := [self.header.texts[at] for at in known if at >= len(row)]:
            message = f"Row {number} ends before {lacking[0]}; the rest of it is read as blank."
            return [Problem("short_row", message, "warning", number, table=self.name)]
        return []


def _is_rule(row: list[Cell]) -> bool:
    """Whether a row is all dashes: an underline, the rule of a text table, or a row of units that names none."""
    return all(isinstance(cell, str) and not cell.strip(" -–—=_:+|") for cell in row)


def _has_numbers(row: list[Cell], numeric: list[int], first: Cell) -> bool:
    """Whether any numeric column of a row holds a digit, apart from the row's first filled cell."""
    return any(re.search(r"\d", str(row[at])) for at in numeric if at < len(row) and row[at] is not first)


def check_cell_lengths(table: Table, where: str) -> None:
    """Raise TbatchError if a cell is longer than a workbook can hold."""
    for heading, column in zip(table.headings, table.cells, strict=True):
        for number, cell in zip([table.header_row, *table.row_numbers], [heading.text, *column], strict=True):
            if isinstance(cell, str) and len(cell) > MOST_CELL_CHARACTERS:
                raise TbatchError(
                    f"{where}: cell {column_letters(heading.at)}{number} has {len(cell):,} characters; "
                    f"the limit is {MOST_CELL_CHARACTERS:,}."
                )


def settle(layout: Layout, candidates: list[list[Meaning]] | None = None) -> Settled:
    """Choose one meaning, or none, for each header. ``candidates`` replaces the header's own meanings.

    A weak alias gives way to any other name of its column. Two headers with an equal right to a column are an error.
    """
    header = layout.header
    meanings = [found[0] if found else None for found in candidates or header.meanings]
    problems = []
    for column in dict.fromkeys(meaning.column for meaning in meanings if meaning):
        naming = {at: meaning for at, meaning in enumerate(meanings) if meaning and meaning.column == column}
        is_text = layout.vocabulary.columns[column].parse is None
        rivals = [at for at, meaning in naming.items() if not meaning.is_weak]
        if not rivals:  # of several weak names for a text column, the first is taken
            rivals = [min(naming)] if is_text else list(naming)
        if len(rivals) > 1:
            names = [f"'{header.texts[at]}' (column {column_letters(at)})" for at in rivals]
            raise TbatchError(f"{layout.where}: {' and '.join(names)} both mean {column}. Rename or remove one.")
        for at in naming:
            if at != rivals[0]:
                meanings[at] = None
                if not is_text:
                    message = f"Column '{header.texts[at]}' is not used: '{header.texts[rivals[0]]}' gives {column}."
                    problems.append(layout.warning("unknown_header", message, at))
    return meanings, problems


@dataclass(frozen=True)
class Finder:
    """Finds one kind of table, such as a spec or a catalog, among a file's sheets."""

    vocabulary: Vocabulary
    holds: str
    """What messages call the rows, such as "ports"."""
    lacks: Callable[[Header], str]
    """Returns a sentence on what a header still needs and how to supply it; empty if it needs nothing."""
    settle: Callable[[Layout], Settled] = settle

    def sheets(self, path: Path) -> list[Sheet]:
        return open_sheets(read_bytes(path), path.name, lambda rows: find_header(rows, self.vocabulary).score)

    def _layout(self, sheet: Sheet, file_name: str, name: str) -> Layout:
        grid = _unmerged(sheet.read())
        return Layout(grid, find_header(grid.rows, self.vocabulary), self.vocabulary, name, file_name, sheet.name)

    def table(self, sheet: Sheet, file_name: str, name: str) -> Table:
        """Return this sheet's table, which may have no rows. ``name`` is what its problems are listed under."""
        layout = self._layout(sheet, file_name, name)
        if refusal := self._refusal(layout):
            raise TbatchError(refusal)
        return layout.table(self.settle)

    def tables(self, sheets: Sequence[Sheet], file_name: str, name: str) -> list[Table]:
        """Return every visible sheet's table that has rows. Hidden sheets count only if there is no other.

        If no sheet has one, the TbatchError gives the fault of the sheet that came closest.
        """
        tables: list[Table] = []
        refusals: list[tuple[float, str]] = []
        unread = []
        for sheet in sorted(sheets, key=lambda sheet: sheet.hidden):
            if sheet.hidden and tables:
                break
            try:
                layout = self._layout(sheet, file_name, name)
            except TbatchError as error:
                refusals.append((_UNREADABLE_SCORE, str(error)))
                unread.append(Problem("skipped_sheet", str(error), "warning", table=name))
                continue
            if refusal := self._refusal(layout):
                refusals.append((layout.header.score, refusal))
            elif table := layout.table(self.settle):
                tables.append(table)
            else:
                refusals.append((layout.header.score, f"{layout.where} has a header but no {self.holds}."))
        if not tables:
            score, refusal = max(refusals, key=lambda pair: pair[0], default=(0, ""))
            if len(sheets) != 1 and score <= 1:
                refusal = f"No sheet of {file_name} lists {self.holds}. {self.lacks(Header(-1, [], []))}"
            raise TbatchError(refusal)
        tables[0].problems += unread
        return tables

    def _refusal(self, layout: Layout) -> str:
        """Return why a sheet does not hold this kind of table; empty if it does."""
        header = layout.header
        lack = self.lacks(header)
        if not header.score:
            return f"{layout.where} does not list {self.holds}: no row is a header that tbatch knows. {lack}"
        if not lack:
            return ""
        unused = [f"'{text[:30]}'" for at, text in enumerate(header.texts) if text and not header.meanings[at]]
        others = f" Headers not understood in row {header.last_row + 1}: {listed(unused, 6)}." if unused else ""
        return f"{layout.where} cannot be read as {self.holds}. {lack}{others}"
