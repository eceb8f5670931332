"""Opens a table in any format, or a DataFrame. A file is known by its content, since its name may be wrong."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tbatch.model.limits import MOST_TEXT_BYTES
from tbatch.model.problems import TbatchError
from tbatch.reader.tables.grid import Cell, Formatted, Grid, Sheet, check_extent, plain
from tbatch.reader.tables.text import Rank, text_grid

if TYPE_CHECKING:
    import pandas as pd

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
_SAVE_AGAIN = "Open it in a spreadsheet and save it as xlsx or CSV."


def on_disk(name: str) -> str:
    """Return a file name that this system can open.

    Where its locale cannot spell the name, as an ASCII one cannot, the file gets the name's UTF-8 bytes.
    """
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(name.encode("utf-8", "surrogateescape"))
    return name


def file_identity(path: Path) -> object:
    """Return a key that is the same for every name of one file, through links and case, or None if there is no file."""
    try:
        status = path.stat()
    except (OSError, ValueError):  # a spec may name a file with characters that no path can hold
        return None
    # Some disks do not number their files. The name as that disk spells it then serves.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def read_bytes(path: Path, most_bytes: int = MOST_TEXT_BYTES) -> bytes:
    """Return the whole file, or raise a ``TbatchError`` that says why it cannot be read."""
    try:
        if path.is_dir():
            raise TbatchError(f"{path} is a folder, not a file.")
        with path.open("rb") as stream:
            size = path.stat().st_size  # it is 0 for a pipe
            data = b"" if size > most_bytes else stream.read(size or most_bytes + 1)
        if max(size, len(data)) > most_bytes:
            raise TbatchError(f"{path.name} is larger than the limit of {most_bytes // 10**6} MB.")
    except FileNotFoundError:
        raise TbatchError(f"{path} does not exist.") from None
    except (OSError, ValueError) as error:
        raise TbatchError(f"{path} cannot be read: {getattr(error, 'strerror', error)}.") from None
    return data


def open_sheets(data: bytes, file_name: str, rank: Rank) -> list[Sheet]:
    """Return a file's sheets. Each is read once, when it is first asked for."""
    if not data or data.isspace():
        raise TbatchError(f"{file_name} is empty.")
    if data.startswith(_OLE) and _ENCRYPTED in data:
        raise TbatchError(f"{file_name} has a password. Save a copy without one.")
    if data.startswith((_OLE, _ZIP)):
        from tbatch.reader.tables.workbooks import xls_sheets, zipped_sheets

        with _as_refusal(file_name):
            sheets = xls_sheets(data) if data.startswith(_OLE) else zipped_sheets(data, file_name)
    elif data[:500].lstrip(b"\xef\xbb\xbf \r\n").lower().startswith((b"<?xml", b"<html", b"<!doc", b"%pdf")):
        raise TbatchError(f"{file_name} is a web page, XML or PDF, not a table. {_SAVE_AGAIN}")
    else:
        sheets = [Sheet("", partial(text_grid, data, file_name, rank))]
    if not sheets:
        raise TbatchError(f"{file_name} has no worksheet. {_SAVE_AGAIN}")
    return [Sheet(sheet.name, cache(_as_refusal(file_name)(sheet.read)), sheet.hidden) for sheet in sheets]


@contextmanager
def _as_refusal(file_name: str) -> Iterator[None]:
    """Turn whatever a parser raises into a ``TbatchError`` that names the file. It also decorates a function."""
    try:
        yield
    except (TbatchError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # parsers raise anything at a damaged file, and Rust's panics too
        detail = " ".join(str(error).split())[:100] or type(error).__name__
        raise TbatchError(f"{file_name} is damaged or is not a workbook ({detail}). {_SAVE_AGAIN}") from error


def frame_sheet(frame: "pd.DataFrame") -> Sheet:
    """Return a DataFrame as a sheet whose first row is the header. Named index levels become columns."""
    import pandas as pd  # it is slow to load, and files do not need it

    def cell(value: Any) -> Cell:
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return ""
        if isinstance(value, np.float32):
            return float(str(value))
        value = value.item() if isinstance(value, np.generic) else value
        return Formatted(f"{value.real!r}{value.imag:+}j") if isinstance(value, complex) else plain(value)

    named_levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named_levels:
        frame = frame.reset_index(level=named_levels)
    check_extent("The DataFrame", len(frame) + 1, len(frame.columns))
    header: list[Cell] = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    rows = [[cell(value) for value in row] for row in frame.itertuples(index=False, name=None)]
    return Sheet("", lambda: Grid([header, *rows]))
