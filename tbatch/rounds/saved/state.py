"""What a design saves of itself, so that ``update`` needs no other file.

This is a released file format. A change to it takes a new FORMAT_VERSION, and a step in ``load`` that
brings older data up to date.
"""

import base64
import json
import zlib
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from tbatch import __version__
from tbatch.bom.designators import Designators
from tbatch.bom.lines import Bom, Line
from tbatch.model.errors import TbatchError
from tbatch.model.limits import MOST_UNPACKED_BYTES
from tbatch.model.problems import Problem
from tbatch.model.settings import Settings
from tbatch.model.sweep import Sweep
from tbatch.model.units import Amount
from tbatch.parts.catalog import CatalogPart
from tbatch.parts.model import PartId
from tbatch.reader.tables.grid import Broken, Cell, Formatted, NotANumber
from tbatch.rounds.design import Design
from tbatch.solver.batch import TOPOLOGIES
from tbatch.validator.cells.impedance import FilePort
from tbatch.validator.tables.table import Heading, Table
from tbatch.verdict.outcome import STATUSES, Parts

FORMAT_VERSION = 1
STATE_SHEET, STATE_FILE = "_tbatch", "design.json"

_CELL_KINDS: dict[str, type[str]] = {"formatted": Formatted, "not_a_number": NotANumber, "broken": Broken}
_KIND_NAMES: dict[type, str] = {kind: name for name, kind in _CELL_KINDS.items()}
_PIECE_CHARACTERS = 30_000


@dataclass
class State:
    settings: Settings
    round: int
    table: Table
    sweeps: dict[FilePort, Sweep]
    catalog: tuple[CatalogPart, ...]
    designs: list[tuple[int, int, Parts]]
    """Status, topology and parts, for each row of the table."""
    designators: Designators
    bom: Bom
    port_cells: dict[str, dict[str, Cell]]


def dump(design: Design) -> bytes:
    outcome, table = design.outcome, design.outcome.spec.table
    numbers: dict[PartId | None, int] = {None: 0}
    networks = [[numbers.setdefault(part, len(numbers)) for part in parts] for parts in outcome.parts]
    lines = [
        vars(line) | {"part": numbers.setdefault(line.part, len(numbers)), "cells": _dump_cells(line.cells)}
        for line in design.bom.lines.values()
    ]
    document = {
        "format_version": FORMAT_VERSION,
        "written_by": f"tbatch {__version__}",
        "round": design.round,
        "settings": asdict(design.settings),
        "table": vars(table) | {"cells": [[_dump_cell(cell) for cell in column] for column in table.cells]},
        "sweeps": [[*named, _dump_sweep(sweep)] for named, sweep in outcome.spec.sweeps.items()],
        "catalog": [vars(part) | {"s2p": part.s2p and _dump_sweep(part.s2p)} for part in outcome.batch.stock.catalog],
        "parts": list(numbers),
        "statuses": [STATUSES[status] for status in outcome.status.tolist()],
        "topologies": [TOPOLOGIES[topology] for topology in outcome.batch.ports["topology"].tolist()],
        "networks": networks,
        "designators": vars(design.designators),
        "lines": lines,
        "bom_columns": design.bom.columns,
        "port_cells": {header: _dump_cells(cells) for header, cells in design.port_cells.items()},
    }
    return json.dumps(document, separators=(",", ":")).encode()


def load(data: bytes, file_name: str) -> State:
    try:
        document = json.loads(data)
        if document["format_version"] > FORMAT_VERSION:
            raise TbatchError(
                f"{file_name} has format version {document['format_version']}, and this tbatch reads up to "
                f"{FORMAT_VERSION}. Upgrade tbatch."
            )
        return _state(document)
    except (ValueError, KeyError, IndexError, TypeError, AttributeError) as error:
        raise damaged(file_name) from error


def damaged(file_name: str) -> TbatchError:
    return TbatchError(f"The design saved in {file_name} is damaged. Copy the edits into the file as tbatch wrote it.")


def _state(document: dict[str, Any]) -> State:
    parts = [part and PartId(part[0], part[1], Amount(*part[2]), *part[3:]) for part in document["parts"]]
    table = Table(**document["table"])
    table.headings = [Heading(*heading) for heading in table.headings]
    table.cells = [[_load_cell(cell) for cell in column] for column in table.cells]
    table.problems = [Problem(*problem) for problem in table.problems]
    lines = [
        Line(**line | {"part": parts[line["part"]], "cells": _load_cells(line["cells"])}) for line in document["lines"]
    ]
    rows = zip(table.row_numbers, document["statuses"], document["topologies"], document["networks"], strict=True)
    return State(
        Settings(**document["settings"] | {"catalog_names": tuple(document["settings"]["catalog_names"])}),
        int(document["round"]),
        table,
        {FilePort(path, port): _load_sweep(sweep) for path, port, sweep in document["sweeps"]},
        tuple(map(_load_catalog_part, document["catalog"])),
        [
            (STATUSES.index(status), TOPOLOGIES.index(topology), tuple(parts[number] for number in network))
            for _, status, topology, network in rows
        ],
        Designators(**document["designators"]),
        Bom({line.line_id: line for line in lines}, document["bom_columns"]),
        {header: _load_cells(cells) for header, cells in document["port_cells"].items()},
    )


def _load_catalog_part(saved: dict[str, Any]) -> CatalogPart:
    tolerance, sweep = saved["tolerance"], saved["s2p"]
    rebuilt: dict[str, Any] = {"tolerance": tolerance and Amount(*tolerance), "s2p": sweep and _load_sweep(sweep)}
    return CatalogPart(**saved | rebuilt)


def _dump_cell(cell: Cell) -> Any:
    return [_KIND_NAMES[type(cell)], cell] if type(cell) in _KIND_NAMES else cell


def _load_cell(saved: Any) -> Cell:
    if isinstance(saved, list):
        return _CELL_KINDS[saved[0]](saved[1])
    return saved if isinstance(saved, str) else float(saved)


def _dump_cells(cells: dict[str, Cell]) -> dict[str, Any]:
    return {name: _dump_cell(cell) for name, cell in cells.items()}


def _load_cells(saved: dict[str, Any]) -> dict[str, Cell]:
    return {name: _load_cell(cell) for name, cell in saved.items()}


def _dump_sweep(sweep: Sweep) -> list[Any]:
    return [sweep.reference_ohm, sweep.freq_hz.tolist(), sweep.gamma.real.tolist(), sweep.gamma.imag.tolist()]


def _load_sweep(saved: list[Any]) -> Sweep:
    reference_ohm, freq_hz, real, imaginary = saved
    return Sweep(np.array(freq_hz, float), np.array(real, float) + 1j * np.array(imaginary, float), reference_ohm)


def to_pieces(data: bytes) -> list[str]:
    """Text that fits a workbook's cells, and that no spreadsheet will take for anything else."""
    text = base64.b64encode(zlib.compress(data, 1)).decode()
    return [f"z{text[start : start + _PIECE_CHARACTERS]}" for start in range(0, len(text), _PIECE_CHARACTERS)]


def from_pieces(pieces: list[str], file_name: str) -> bytes:
    try:
        unpacker = zlib.decompressobj()
        data = unpacker.decompress(base64.b64decode("".join(piece[1:] for piece in pieces)), MOST_UNPACKED_BYTES)
    except (ValueError, zlib.error) as error:
        raise damaged(file_name) from error
    if not unpacker.eof:
        raise damaged(file_name)
    return data
