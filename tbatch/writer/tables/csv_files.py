"""Tables as CSV: UTF-8, with nothing in them that a spreadsheet would run."""

import re
from typing import BinaryIO

import numpy as np

from tbatch.model.arrays import Array
from tbatch.reader.tables.text import defuse
from tbatch.writer.tables.fields import Field, OutputTable

_NEEDS_QUOTES = re.compile(r'[",\r\n]').search
_ARE_PLAIN = re.compile(r"[\w .]*").fullmatch
_BLOCK_ROWS = 20_000


def _quoted(text: str) -> str:
    text = defuse(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES(text) else text


def _texts(field: Field) -> Array:
    texts = field.coded[1]
    is_plain = isinstance(field.cells, np.ndarray) or _ARE_PLAIN(" ".join(texts))
    return field.spread(texts if is_plain else list(map(_quoted, texts)))


def write_csv(table: OutputTable, stream: BinaryIO) -> None:
    """As the csv module would, but each distinct cell is quoted once."""
    columns = list(map(_texts, table.fields))
    stream.write(f"{','.join(map(_quoted, table.names))}\r\n".encode(errors="backslashreplace"))
    for start in range(0, len(table), _BLOCK_ROWS):
        rows = zip(*(column[start : start + _BLOCK_ROWS].tolist() for column in columns), strict=True)
        stream.write("\r\n".join([*map(",".join, rows), ""]).encode(errors="backslashreplace"))
