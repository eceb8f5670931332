"""CSV and TSV files, in any common encoding and with any common delimiter."""

import codecs
import csv
import re
from collections.abc import Callable
from itertools import islice

from tbatch.model.limits import MOST_TEXT_BYTES
from tbatch.reader.tables.grid import Cell, Grid
from tbatch.reader.tables.symbols import code_page_by_signs
from tbatch.reader.tables.text_rows import split, text_rows

Rank = Callable[[list[list[Cell]]], int]
"""How much of the expected header some first rows hold. It settles the delimiter."""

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
    """Text that a spreadsheet will not run as a formula. Reading a CSV file undoes this."""
    return f"'{text}" if _FORMULA_LIKE.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text


def _restore(text: str) -> str:
    if text.startswith("'") and _FORMULA_LIKE.match(text):
        return text[1:]
    return text[2:-1] if re.fullmatch(r'="[^"]*"', text) else text  # how exporters protect leading zeros


def decode(data: bytes) -> tuple[str, str]:
    """The text, and the code page if it had to be inferred."""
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
        encoding = code_page_by_signs(data[:200_000]) or _code_page(data[:200_000])
        return data.decode(encoding, errors="replace"), encoding


def _code_page(data: bytes) -> str:
    # Western text has accents here and there; other scripts come in runs.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", data)]
    if sum(length for length in runs if length > 2) * 2 > sum(runs):
        from charset_normalizer import from_bytes

        if best := from_bytes(data, cp_isolation=_OTHER_CODE_PAGES).best():
            return "gb18030" if best.encoding == "cp949" and _is_rather_chinese(data) else best.encoding
    return "cp1252"


def _is_rather_chinese(data: bytes) -> bool:
    """Most GBK is valid Korean too, but comes out as syllables that Korean hardly uses, and as hanja."""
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
            marks = [mark for mark in _DELIMITERS if mark in head or mark == _DELIMITERS[0]]
            delimiter = max(marks, key=lambda mark: rank([*islice(split(head, mark, file_name), _SAMPLE_ROWS)]))
        rows = text_rows(text, delimiter, file_name)
    finally:
        csv.field_size_limit(previous_limit)
    if "'" in text or '="' in text:
        rows = [[_restore(str(cell)) for cell in row] for row in rows]
    return Grid(rows, delimiter=delimiter, guessed_encoding=guessed_encoding)
