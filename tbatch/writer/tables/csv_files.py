"""Tables as CSV: UTF-8, with nothing in them that a spreadsheet would run."""

import csv
import io
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from tbatch.reader.tables.text import defuse
from tbatch.writer.tables.fields import Field, OutputTable


def _texts(field: Field) -> Sequence[str]:
    if isinstance(field.cells, np.ndarray):
        return field.texts
    safe = {text: defuse(text) for text in set(field.texts)}
    return [safe[text] for text in field.texts]


def write_csv(table: OutputTable, stream: BinaryIO) -> None:
    text = io.TextIOWrapper(stream, "utf-8", "backslashreplace", newline="")
    writer = csv.writer(text)
    writer.writerow(map(defuse, table.names))
    writer.writerows(zip(*map(_texts, table.fields), strict=True))
    text.detach()
