"""What a look at a sheet's own records adds to the values that calamine gives."""

from dataclasses import dataclass, field
from typing import IO
from xml.parsers import expat

from tbatch.reader.tables.formats import Format
from tbatch.reader.tables.grid import Broken, Cell, Span

ERROR_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}


@dataclass
class Findings:
    rows: int = 0
    columns: int = 0
    filled_rows: set[int] = field(default_factory=set)
    broken: dict[tuple[int, int], str] = field(default_factory=dict)
    formats: dict[tuple[int, int], Format] = field(default_factory=dict)
    merges: list[Span] = field(default_factory=list)

    def reach(self, row: int, column: int) -> None:
        self.filled_rows.add(row)
        if row >= self.rows:
            self.rows = row + 1
        if column >= self.columns:
            self.columns = column + 1

    def apply(self, rows: list[list[Cell]]) -> None:
        for (row, column), form in self.formats.items():
            if row < len(rows) and column < len(rows[row]) and not isinstance(value := rows[row][column], str):
                rows[row][column] = form.show(value)
        for (row, column), text in self.broken.items():
            rows.extend([] for _ in range(row + 1 - len(rows)))
            rows[row] = rows[row] + [""] * (column + 1 - len(rows[row]))  # empty rows may be one list
            rows[row][column] = Broken(text)


def xml_parser() -> expat.XMLParserType:
    """A streaming parser that refuses document types, and with them entity tricks."""

    def refuse(*_: object) -> None:
        raise ValueError("its XML declares a document type")

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    parser.buffer_text = True
    return parser


def feed(parser: expat.XMLParserType, stream: IO[bytes]) -> None:
    while block := stream.read(1 << 20):
        parser.Parse(block, False)
    parser.Parse(b"", True)
