"""Which files each format makes."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

from tbatch.formats import SUPPLIERS
from tbatch.record import Record
from tbatch.rounds.state import STATE_FILE, dump
from tbatch.writer import tables
from tbatch.writer.csv_files import write_csv
from tbatch.writer.fields import OutputTable
from tbatch.writer.file_names import file_stems
from tbatch.writer.folder import Folder, Writer
from tbatch.writer.ports_table import ports_table
from tbatch.writer.spice import netlist
from tbatch.writer.suppliers import supplier_problems, supplier_table
from tbatch.writer.touchstone import touchstone_text


def as_written(record: Record, formats: list[str]) -> Record:
    """With the problems that only these formats have."""
    extra = supplier_problems(record, formats)
    return replace(record, other_problems=record.other_problems + extra) if extra else record


def write_outputs(record: Record, directory: Path, formats: list[str], *, force: bool) -> list[Path]:
    files = dict(_files(as_written(record, formats), formats))
    Folder(directory).replace(files, record.round, record.inputs, force=force)
    return [directory / name for name in files]


def _tables(record: Record) -> list[OutputTable]:
    elements = tables.elements_table(record)
    return [
        ports_table(record),
        tables.bom_table(record),
        *([elements] if len(elements) else []),
        tables.problems_table(record),
        *([tables.changes_table(record), tables.retired_table(record)] if record.round > 1 else []),
    ]


def _text(make: Callable[[], str]) -> Writer:
    return lambda stream: stream.write(make().encode(errors="replace"))


def _files(record: Record, formats: list[str]) -> Iterator[tuple[str, Writer]]:
    shown = _tables(record)
    state = dump(record) if {"xlsx", "csv"} & {*formats} else b""
    if "xlsx" in formats:
        yield "design.xlsx", partial(_workbook, record, shown, state)
    if "html" in formats:
        from tbatch.writer.report.page import report_html

        yield "report.html", _text(partial(report_html, record))
    if "csv" in formats:
        yield from ((f"{table.name.lower()}.csv", partial(write_csv, table)) for table in shown)
        yield STATE_FILE, lambda stream: stream.write(state)
    for supplier in (name for name in SUPPLIERS if name in formats):
        yield f"bom_{supplier}.csv", partial(write_csv, supplier_table(record, supplier))
    outcome = record.outcome
    rows = outcome.built.tolist() if {"spice", "touchstone"} & {*formats} else []
    for index, stem in zip(rows, file_stems([outcome.spec.names[index] for index in rows]), strict=True):
        if "spice" in formats:
            yield f"spice/{stem}.cir", _text(partial(netlist, outcome, record.refs[index], index))
        if "touchstone" in formats:
            yield f"touchstone/{stem}.s2p", _text(partial(touchstone_text, outcome, index))


def _workbook(record: Record, shown: list[OutputTable], state: bytes, stream: BinaryIO) -> None:
    from tbatch.writer.workbook import write_workbook

    write_workbook(record, [*shown, tables.spec_table(record)], state, stream)
