"""A sweep's text, a line at a time: a list of a million lines takes ten times the file's size."""

import re
from collections.abc import Iterator
from pathlib import Path

from tbatch.model.limits import MOST_SWEEP_BYTES, MOST_SWEEP_LINE_CHARACTERS
from tbatch.reader.tables.files import read_bytes
from tbatch.reader.tables.text import decode

_PIECE_CHARACTERS = 100_000
_LINE_END = re.compile(r"\r\n?|\n|\Z")


class FormatError(ValueError):
    """A fault that can be named. The message follows a colon, and has no full stop at its end."""


def read_text(path: Path) -> str:
    return decode(read_bytes(path, MOST_SWEEP_BYTES))[0].rstrip("\x1a\0").replace("−", "-")


def lines_of(text: str) -> Iterator[str]:
    """Every line, blank ones too, whichever way lines end."""
    start = 0
    while start < len(text):
        end = _LINE_END.search(text, start + _PIECE_CHARACTERS)
        assert end  # the text's end matches
        if end.end() - start > _PIECE_CHARACTERS + MOST_SWEEP_LINE_CHARACTERS:
            raise FormatError(f"it has a line of more than {MOST_SWEEP_LINE_CHARACTERS:,} characters")
        yield from text[start : end.end()].splitlines()
        start = end.end()
