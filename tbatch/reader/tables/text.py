"""CSV and TSV files, in any common encoding and with any common delimiter."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, islice
from typing import cast

from tbatch.model.limits import (
    MOST_CELLS,
    MOST_COLUMNS,
    MOST_FILLED_LINES,
    MOST_LINE_CHARACTERS,
    MOST_ROWS,
    MOST_SHEET_ROWS,
    MOST_TEXT_BYTES,
)
from tbatch.model.problems import TbatchError
from tbatch.reader.tables.grid import Cell, Grid, check_extent

Rank = Callable[[list[list[Cell]]], int]
"""Scores a file's first rows by how much of the expected header they hold. The delimiter that scores best is used."""

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_CODE_PAGES = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]
_USUAL_HANGUL = frozenset(
    "가각간감값강같개거건것게격견결경계고공과관교구국권규그극근금급기긴나난날남납내너네년노높누는능니다단달담당대더"
    "데도독동되된됨두드득들등디라락량러레려력렬로록료루류르른를름리림립마만많말망매메면명모목무문물미및바박반받발방배"
    "백번버베변별보복본부분불블비사산삼상새생서선설성세센소속손송수순스시식신실심아안않알압야약양어업없에여역연열영예오"
    "온와완외요용우운울원월위유으은을음의이인일임입있자작잔장재저적전절점접정제조족종주준중즈증지직진집차참채처천청체초"
    "최추출취측치카커케코콘크클키타태터테토통트특파판패페편평포표품프플피필하한할함합항해행험현협형호화확환회후"
)
_DELIMITERS = ",;\t|"
_SAMPLE_ROWS = 200
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*(?:\r\n|\r|\n)', re.IGNORECASE)
_FORMULA_LIKE = re.compile(r"'*[=+\-@\t\r]")
_PLAIN_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")


def defuse(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula. ``text_grid`` takes it off again."""
    return f"'{text}" if _FORMULA_LIKE.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text


def _undefused(text: str) -> str:
    if text.startswith("'") and _FORMULA_LIKE.match(text):
        return text[1:]
    return text[2:-1] if re.fullmatch(r'="[^"]*"', text) else text  # how exporters protect leading zeros


def decode(data: bytes) -> tuple[str, str]:
    """Return the text of a file, and the name of its code page if that had to be inferred."""
    for bom, encoding in _BOMS:
        if data.startswith(bom):
            return data.decode(encoding, errors="replace").lstrip("\ufeff"), ""
    head = data[:2000]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4:
            return data.decode(encoding, errors="replace"), ""
    try:
        return data.decode("utf-8"), ""
    except UnicodeDecodeError:
        text = data.decode("utf-8", errors="replace")
        if len(re.findall(r"[^\x00-\x7f\ufffd]", text)) > 2 * text.count("\ufffd"):
            return text, "UTF-8 with a few damaged characters"
        encoding = _code_page_by_signs(data[:200_000]) or _code_page_by_script(data[:200_000])
        return data.decode(encoding, errors="replace"), encoding


def _code_page_by_script(data: bytes) -> str:
    # Western text has accents here and there; other scripts come in runs.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", data)]
    if sum(length for length in runs if length > 2) * 2 > sum(runs):
        from charset_normalizer import from_bytes

        if best := from_bytes(data, cp_isolation=_OTHER_CODE_PAGES).best():
            return "gb18030" if best.encoding == "cp949" and _is_rather_chinese(data) else best.encoding
    return "cp1252"


def _is_rather_chinese(data: bytes) -> bool:
    """Whether text that passed for Korean is GBK, which comes out as hanja and syllables that Korean hardly uses."""
    letters = re.findall(r"[\u4e00-\u9fff\uac00-\ud7a3]", data.decode("cp949", errors="ignore"))
    usual = sum(letter in _USUAL_HANGUL for letter in letters)
    return usual * 2 < len(letters) and "\ufffd" not in data.decode("gb18030", errors="replace")[:-1]


def text_grid(data: bytes, file_name: str, rank: Rank) -> Grid:
    text, guessed_encoding = decode(data)
    text = text.rstrip("\x1a\0")
    if declared := _SEP_LINE.match(text):
        # Excel hides this line, so the rows are numbered without it.
        delimiter, text = declared[1], text[declared.end() :]
    previous_limit = csv.field_size_limit(MOST_TEXT_BYTES)
    try:
        if not declared:
            head = text[:1_000_000]
            marks = [mark for mark in _DELIMITERS if mark == "," or mark in head]
            delimiter = max(marks, key=lambda mark: rank([*islice(_split(head, mark, file_name), _SAMPLE_ROWS)]))
        rows = text_rows(text, delimiter, file_name)
    finally:
        csv.field_size_limit(previous_limit)
    if "'" in text or '="' in text:
        rows = [[_undefused(str(cell)) for cell in row] for row in rows]
    return Grid(rows, delimiter=delimiter, guessed_encoding=guessed_encoding)


_CODE_PAGES_BY_SIGNS = ("cp1252", "cp932", "gb18030", "cp949", "cp950")
_SIGN = re.compile(r"[±≤≥≦≧∠] ?-?[0-9]|[0-9] ?(?:[km]?[\u03a9\u2126]|[°℃]|[\u00b5\u03bc][HFAm])")


def _code_page_by_signs(data: bytes) -> str:
    """Tell an East Asian code page by signs such as Ω and ±, which may be a table's only non-ASCII text.

    The result is empty unless one code page finds more signs next to numbers than every other, and than Western text.
    """
    counts = {name: _count_signs(data, name) for name in _CODE_PAGES_BY_SIGNS}
    best, second = sorted(counts, key=counts.__getitem__, reverse=True)[:2]
    return best if counts[best] > counts[second] and best != "cp1252" else ""


def _count_signs(data: bytes, code_page: str) -> int:
    try:
        # The sample may end in the middle of a character.
        return len(_SIGN.findall(codecs.getincrementaldecoder(code_page)().decode(data)))
    except UnicodeDecodeError:
        return 0


_BLOCK_CHARACTERS = 100_000
_LINE_END = re.compile(r"\r\n?|\n")


def _split(text: str, delimiter: str, file_name: str, *, strict: bool = False) -> Iterator[list[Cell]]:
    refusal = TbatchError(f"{file_name} has a line of more than {MOST_LINE_CHARACTERS:,} characters: not a table.")
    # A StringIO takes four bytes a character, so one for the whole text is too large.
    blocks = (io.StringIO(block, newline="") for block in line_blocks(text, MOST_LINE_CHARACTERS, refusal))
    reader = csv.reader(chain.from_iterable(blocks), delimiter=delimiter, skipinitialspace=True, strict=strict)
    return cast(Iterator[list[Cell]], reader)


def line_blocks(text: str, longest_line: int, refusal: Exception) -> Iterator[str]:
    """Yield the text in blocks of whole lines. Raise ``refusal`` at a line that is too long to end a block."""
    start = 0
    while start < len(text):
        line_end = _LINE_END.search(text, start + _BLOCK_CHARACTERS)
        end = line_end.end() if line_end else len(text)
        if end - start > _BLOCK_CHARACTERS + longest_line:
            raise refusal
        yield text[start:end]
        start = end


def text_rows(text: str, delimiter: str, file_name: str) -> list[list[Cell]]:
    """Split text into rows of cells. A stray quotation mark is let pass, unless it swallows other rows."""
    try:
        return _rows_within_limits(text, delimiter, file_name, strict=True)
    except csv.Error:
        for number, row in enumerate(_split(text, delimiter, file_name), 1):
            if any(delimiter in cell and ("\n" in cell or "\r" in cell) for cell in map(str, row)):
                raise TbatchError(
                    f'{file_name}: a quotation mark (") in row {number} is never closed, and swallows the '
                    "rows after it. Close it or remove it."
                ) from None
            if number > MOST_SHEET_ROWS:
                break
        return _rows_within_limits(text, delimiter, file_name, strict=False)


def _rows_within_limits(text: str, delimiter: str, file_name: str, *, strict: bool) -> list[list[Cell]]:
    """Split the text. One that may be too large is measured first, without keeping its cells."""
    read = partial(_split, text, delimiter, file_name, strict=strict)
    most_lines = text.count("\n") + 1
    if "\r" in text:
        most_lines += text.count("\r") - text.count("\r\n")
    if most_lines > MOST_FILLED_LINES or (len(text) > MOST_CELLS and text.count(delimiter) + most_lines > MOST_CELLS):
        height, width = _filled_extent(read(), file_name)
        return [row[:width] for row in islice(read(), height)]
    rows = list(read())
    longest = max(map(len, rows), default=0)
    if longest > MOST_COLUMNS or longest * len(rows) > MOST_CELLS:
        height, width = _filled_extent(rows, file_name)
        return [row[:width] for row in rows[:height]]
    return rows


def _filled_extent(rows: Iterable[list[Cell]], file_name: str) -> tuple[int, int]:
    """Count rows and columns up to the last filled cell, and raise as soon as a limit is passed.

    Spreadsheets export empty cells too, which do not count.
    """
    height = width = filled = 0
    for number, row in enumerate(rows, 1):
        if number > MOST_SHEET_ROWS:
            raise TbatchError(f"{file_name} has more than {MOST_SHEET_ROWS:,} lines. Split it.")
        if not any(row):
            continue
        if any(row[width:]):
            width = next(at for at in range(len(row), 0, -1) if row[at - 1])
        height, filled = number, filled + 1
        check_extent(file_name, height, width)
        if filled > MOST_FILLED_LINES:
            raise TbatchError(f"{file_name} has over {MOST_FILLED_LINES:,} rows; the limit is {MOST_ROWS:,}. Split it.")
    return height, width
