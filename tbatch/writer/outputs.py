"""Decides which files each format makes and what they are called, and writes them into the output folder."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

from tbatch.model.settings import SUPPLIERS
from tbatch.reader.tables.files import on_disk
from tbatch.rounds.design import Design
from tbatch.rounds.schema import STATE_FILE
from tbatch.rounds.state import dump
from tbatch.writer.exports.spice import netlist
from tbatch.writer.exports.suppliers import supplier_problems, supplier_table
from tbatch.writer.exports.touchstone import amplifier_text, port_count, touchstone_text
from tbatch.writer.folder import Folder, Writer
from tbatch.writer.tables import lists as tables
from tbatch.writer.tables.amplifiers import amplifiers_table
from tbatch.writer.tables.fields import OutputTable, write_csv
from tbatch.writer.tables.networks import networks_table
from tbatch.writer.tables.ports import ports_table

_MOST_CHARACTERS = 56  # of up to four bytes each, within a limit of 255
_MANY_PORTS = 500
_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?")
"""The names that Windows reserves."""


def as_written(design: Design, formats: list[str]) -> Design:
    """Return the design with the problems added that only these formats have."""
    extra = supplier_problems(design, formats)
    return replace(design, other_problems=design.other_problems + extra) if extra else design


def write_outputs(design: Design, directory: Path, formats: list[str], *, force: bool) -> list[Path]:
    """Write all the files of these formats or none, and return their paths."""
    files = {on_disk(name): writer for name, writer in _files(as_written(design, formats), formats)}
    Folder(directory).replace(
        files, design.round, design.inputs, force=force, is_large=len(design.outcome.spec) >= _MANY_PORTS
    )
    return [directory / name for name in files]


def _tables(design: Design) -> list[OutputTable]:
    shown = [ports_table(design), tables.bom_table(design), networks_table(design)]
    if design.outcome.amplifiers:
        shown.append(amplifiers_table(design))
    if len(elements := tables.elements_table(design)):
        shown.append(elements)
    shown.append(tables.problems_table(design))
    if design.round > 1:
        shown += [tables.changes_table(design), tables.retired_table(design)]
    return shown


def _text(make: Callable[[], str]) -> Writer:
    return lambda stream: stream.write(make().encode(errors="replace"))


def _files(design: Design, formats: list[str]) -> Iterator[tuple[str, Writer]]:
    """Yield each file's name within the folder, and the function that writes it."""
    shown = _tables(design)
    state = dump(design) if "xlsx" in formats or "csv" in formats else b""
    if "xlsx" in formats:
        yield "design.xlsx", partial(_workbook, design, shown, state)
    if "html" in formats:
        from tbatch.writer.report.page import report_html

        yield "report.html", _text(partial(report_html, design))
    if "csv" in formats:
        yield from ((f"{table.name.lower()}.csv", partial(write_csv, table)) for table in shown)
        yield STATE_FILE, lambda stream: stream.write(state)
    for supplier in (name for name in SUPPLIERS if name in formats):
        yield f"bom_{supplier}.csv", partial(write_csv, supplier_table(design, supplier))
    if "spice" in formats or "touchstone" in formats:
        yield from _simulator_files(design, formats)


def _simulator_files(design: Design, formats: list[str]) -> Iterator[tuple[str, Writer]]:
    outcome = design.outcome
    rows = outcome.built.tolist()
    chains = [each.figures.chain for each in outcome.amplifiers if "touchstone" in formats]
    names = outcome.spec.names
    stems = file_stems(
        [*(names[index] for index in rows), *(f"amplifier_{names[each.named_rows[0]]}" for each in chains)]
    )
    for index, stem in zip(rows, stems, strict=False):
        if "spice" in formats:
            yield f"spice/{stem}.cir", _text(partial(netlist, design, index))
        if "touchstone" in formats:
            yield f"touchstone/{stem}.s{port_count(outcome, index)}p", _text(partial(touchstone_text, outcome, index))
    for chain, stem in zip(chains, stems[len(rows) :], strict=True):
        yield f"touchstone/{stem}.s2p", _text(partial(amplifier_text, outcome, chain))


def _workbook(design: Design, shown: list[OutputTable], state: bytes, stream: BinaryIO) -> None:
    from tbatch.writer.workbook.design_file import write_workbook

    write_workbook(design, [*shown, tables.spec_table(design)], state, stream)


def _safe(name: str) -> str:
    """Return a port's name as a file's stem that Windows, macOS and Linux all accept."""
    stem = re.sub(r"[^\w.+-]+|\.{2,}", "_", unicodedata.normalize("NFKC", name))[:_MOST_CHARACTERS].strip(".-")
    return f"_{stem}" if not stem or _DEVICE.fullmatch(stem) else stem


def file_stems(names: Sequence[str]) -> list[str]:
    """Return a safe and distinct file stem for each port name.

    A name that is safe as it stands is kept. Stems that would clash, even in case alone, get ``~2``, ``~3`` and so on.
    """
    stems, taken, tries = [_safe(name) for name in names], set(), dict[str, int]()
    for index in sorted(range(len(names)), key=lambda index: stems[index] != names[index]):
        wanted = stems[index]
        while stems[index].casefold() in taken:
            tries[wanted] = tries.get(wanted, 1) + 1
            stems[index] = f"{wanted}~{tries[wanted]}"
        taken.add(stems[index].casefold())
    return stems
