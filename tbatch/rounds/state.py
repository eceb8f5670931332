"""Saves a design in the format of ``schema.py`` and loads it again, so that ``update`` needs no other file."""

import base64
import json
import zlib
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tbatch import __version__
from tbatch.bom.designators import Designators
from tbatch.bom.lines import Bom, Line, describe
from tbatch.circuit.estimates import is_lossier_than_typical
from tbatch.model.ladder import Ladder, shape_from_text, shape_text
from tbatch.model.layout import Finding, Layout, Mount, Shape, Track
from tbatch.model.limits import MOST_UNPACKED_BYTES
from tbatch.model.part import NO_ITEM, PartId, Parts
from tbatch.model.problems import Problem, TbatchError
from tbatch.model.settings import Settings
from tbatch.model.termination import Multiport, Noise, Sweep
from tbatch.model.units import Amount
from tbatch.parts.datasheets import CatalogPart
from tbatch.parts.library import find_in_library, library, library_item
from tbatch.parts.stock import Stock
from tbatch.reader.tables.grid import Broken, Cell, Formatted, NotANumber
from tbatch.rounds import schema
from tbatch.rounds.design import Design
from tbatch.rounds.listings import Listings, library_digest
from tbatch.rounds.schema import FORMAT_VERSION, migrated
from tbatch.validator.cells.circuits import FilePort
from tbatch.validator.spec.layouts import LayoutName
from tbatch.validator.tables.table import Heading, Table
from tbatch.verdict.outcome import STATUSES

_CELL_KINDS: dict[str, type[str]] = {"formatted": Formatted, "not_a_number": NotANumber, "broken": Broken}
_KIND_NAMES: dict[type, str] = {kind: name for name, kind in _CELL_KINDS.items()}
_PIECE_CHARACTERS = 30_000


class SentPort(NamedTuple):
    """One row's result, as it was sent to purchasing."""

    status: int
    topology: str
    shape: Ladder
    parts: Parts


@dataclass
class State:
    """A saved design, in the working classes."""

    settings: Settings
    round: int
    table: Table
    sweeps: dict[FilePort, Sweep]
    multiports: dict[str, Multiport]
    layouts: dict[LayoutName, Layout]
    listings: Listings
    ports: list[SentPort]
    """One for each row of the table."""
    designators: Designators
    bom: Bom
    port_cells: dict[str, dict[str, Cell]]
    version: int
    """The format that it was saved in. An older tbatch may have read or judged its spec otherwise."""

    @property
    def catalog(self) -> tuple[CatalogPart, ...]:
        return tuple(self.listings.catalog)


def _declared(model: Any, source: object, **fields: object) -> dict[str, Any]:
    """A saved model's fields. Each is the working object's attribute of that name, unless it is given."""
    return {name: fields[name] if name in fields else getattr(source, name) for name in model.model_fields}


def _fields(saved: Any, **rebuilt: object) -> dict[str, Any]:
    """A saved model's fields by name, with the given ones replaced."""
    return dict(saved) | rebuilt


def dump(design: Design) -> bytes:
    """The design as JSON."""
    outcome, table = design.outcome, design.outcome.spec.table
    numbers: dict[PartId, int] = {}
    ports = _declared(
        schema.SavedPorts,
        None,
        statuses=[STATUSES[status] for status in outcome.status.tolist()],
        topologies=outcome.topologies,
        shapes=list(map(shape_text, outcome.shapes)),
        pair_ends=outcome.batch.pair_ends.tolist(),
        parts=[[part and numbers.setdefault(part, len(numbers)) for part in parts] for parts in outcome.parts],
    )
    lines = [
        _declared(schema.SavedLine, line, part=line.part and numbers.setdefault(line.part, len(numbers)),
                  cells=_dump_cells(line.cells))
        for line in design.bom.lines.values()
    ]  # fmt: skip
    document = _declared(
        schema.SavedDesign,
        design,
        format_version=FORMAT_VERSION,
        written_by=f"tbatch {__version__}",
        settings=_declared(schema.SavedSettings, design.settings),
        table=_declared(schema.SavedTable, table, cells=[list(map(_dump_cell, column)) for column in table.cells]),
        measurements=[
            _declared(schema.SavedMeasurement, named, sweep=_dump_sweep(sweep))
            for named, sweep in outcome.spec.sweeps.items()
        ],
        multiports={name: _dump_multiport(each) for name, each in outcome.spec.multiports.items()},
        layouts=[
            _declared(schema.SavedBoard, name, layout=asdict(layout)) for name, layout in outcome.spec.layouts.items()
        ],
        catalog=list(map(_dump_catalog_part, outcome.batch.stock.catalog)),
        parts=list(map(_dump_part, numbers)),
        library_digests=_library_digests(numbers, outcome.batch.stock),
        ports=ports,
        designators=_declared(schema.SavedDesignators, design.designators),
        lines=lines,
        bom_columns=design.bom.columns,
        substituted_refs=design.bom.substituted_refs,
        port_cells={header: _dump_cells(cells) for header, cells in design.port_cells.items()},
    )
    return json.dumps(document, separators=(",", ":")).encode()


def load(data: bytes, file_name: str) -> State:
    """Read a design from JSON of any format. Raises TbatchError if it is damaged, or from a newer tbatch."""
    try:
        document = json.loads(data)
        if document["format_version"] > FORMAT_VERSION:
            raise TbatchError(
                f"{file_name} has format version {document['format_version']}, and this tbatch reads up to "
                f"{FORMAT_VERSION}. Upgrade tbatch."
            )
        state = _state(schema.SavedDesign.model_validate(migrated(document)), document["format_version"])
        return state if document["format_version"] >= 3 else _with_substitutes_found(state)
    except (ValueError, KeyError, IndexError, TypeError, AttributeError) as error:
        raise damaged(file_name) from error


def damaged(file_name: str) -> TbatchError:
    return TbatchError(f"The design saved in {file_name} is damaged. Copy the edits into the file as tbatch wrote it.")


def _state(saved: schema.SavedDesign, version: int) -> State:
    listings = Listings()
    for entry in saved.catalog:
        listings.add_entry(_load_catalog_part(entry), saved.library_digests)
    parts: dict[int | None, PartId | None] = {None: None}
    for index, each in enumerate(saved.parts):
        item = NO_ITEM if each.catalog_index is None else each.catalog_index
        part = PartId(each.kind, each.value, Amount(*each.tolerance), each.package, item)
        parts[index] = (
            listings.library_part(part, each.library_mpn, saved.library_digests) if each.library_mpn else part
        )
    table = Table(**dict(saved.table))
    table.headings = [Heading(*heading) for heading in saved.table.headings]
    table.cells = [list(map(_load_cell, column)) for column in saved.table.cells]
    table.problems = [Problem(*problem) for problem in saved.table.problems]
    stock = Stock(tuple(listings.catalog))
    lines = [
        Line(**_fields(line, part=parts[line.part], cells=_load_cells(line.cells), stock=stock)) for line in saved.lines
    ]
    ports = saved.ports
    shapes = [
        shape_from_text(*each) for each in zip(ports.shapes, ports.pair_ends or [0] * len(ports.shapes), strict=True)
    ]
    rows = zip(table.row_numbers, ports.statuses, ports.topologies, shapes, ports.parts, strict=True)
    return State(
        Settings(**dict(saved.settings)),
        saved.round,
        table,
        {
            FilePort(each.path, each.port, each.same_as, each.minus, each.mode, each.device): _load_sweep(each.sweep)
            for each in saved.measurements
        },
        {name: _load_multiport(each) for name, each in saved.multiports.items()},
        {
            LayoutName(each.path, each.refs, each.ends, each.overrides): _load_layout(each.layout)
            for each in saved.layouts
        },
        listings,
        [
            SentPort(STATUSES.index(status), topology, shape, tuple(parts[at] for at in network))
            for _, status, topology, shape, network in rows
        ],
        Designators(**dict(saved.designators)),
        Bom({line.line_id: line for line in lines}, saved.bom_columns, saved.substituted_refs),
        {header: _load_cells(cells) for header, cells in saved.port_cells.items()},
        version,
    )


def _with_substitutes_found(state: State) -> State:
    """Before format 3, only Retired showed which parts are substitutes, and an unlisted one had no estimate."""
    listings, stock = state.listings.copy(), Stock(state.catalog)
    replaced = [line for line in state.bom.retired if line.retired_because.startswith("Replaced by ")]
    refs, estimates = set[str](), dict[PartId | None, PartId | None]()
    for line in state.bom.active:
        assert line.part
        earlier = [each for each in replaced if not set(each.refs).isdisjoint(line.refs)]
        originals = [each for each in earlier if describe(line.part) in each.retired_because]
        refs.update(ref for each in originals for ref in each.refs if ref in line.refs)
        likes = [stock.entry(each.part.item) for each in earlier if each.part and each.part.item != NO_ITEM]
        mpn = line.orderable("mpn")
        if line.part.item == NO_ITEM and ((originals and likes) or is_lossier_than_typical(line.part, mpn)):
            estimates[line.part] = listings.unlisted_part(line.part, mpn, likes if originals else [])
    bom = state.bom.copy(Stock(tuple(listings.catalog)))
    bom.substituted_refs = sorted(refs)
    for line in bom.lines.values():
        line.part = estimates.get(line.part, line.part)
    ports = [port._replace(parts=tuple(estimates.get(part, part) for part in port.parts)) for port in state.ports]
    return replace(state, listings=listings, bom=bom, ports=ports)


def _dump_part(part: PartId) -> dict[str, Any]:
    mpn = library()[library_item(part.item)].entry.mpn if part.item < NO_ITEM else ""
    return _declared(schema.SavedPart, part, catalog_index=part.item if part.item > NO_ITEM else None, library_mpn=mpn)


def _dump_catalog_part(part: CatalogPart) -> dict[str, Any]:
    arms = part.s2p_shunt and list(map(_dump_sweep, part.s2p_shunt))
    return _declared(schema.SavedCatalogPart, part, s2p=part.s2p and _dump_sweep(part.s2p), s2p_shunt=arms)


def _dump_multiport(multiport: Multiport) -> dict[str, Any]:
    numbers = {"freq_hz": multiport.freq_hz, "s_real": multiport.s.real, "s_imag": multiport.s.imag}
    lists = {name: each.ravel().tolist() for name, each in numbers.items()}
    return _declared(schema.SavedMultiport, multiport, noise=multiport.noise and _dump_noise(multiport.noise), **lists)


def _dump_noise(noise: Noise) -> dict[str, Any]:
    arrays = _declared(schema.SavedNoise, noise, gamma_real=noise.gamma_opt.real, gamma_imag=noise.gamma_opt.imag)
    return {name: each.tolist() for name, each in arrays.items()}


def _load_noise(saved: schema.SavedNoise) -> Noise:
    freq_hz, least_factor, gamma_real, gamma_imag, rn_ohm = np.array([*dict(saved).values()])
    return Noise(freq_hz, least_factor, gamma_real + 1j * gamma_imag, rn_ohm)


def _load_multiport(saved: schema.SavedMultiport) -> Multiport:
    s = (np.array(saved.s_real) + 1j * np.array(saved.s_imag)).reshape(len(saved.freq_hz), len(saved.ports), -1)
    noise = _load_noise(saved.noise) if saved.noise else None
    return Multiport(saved.ports, np.array(saved.freq_hz), s, noise, saved.noise_fault)


def _load_layout(saved: schema.SavedLayout) -> Layout:
    def track(each: schema.SavedTrack) -> Track:
        return Track(**dict(each))

    mounts = tuple(Mount(**_fields(each, line=track(each.line), stub=track(each.stub))) for each in saved.mounts)
    findings = tuple(
        Finding(**_fields(each, mended=each.mended and _load_layout(each.mended))) for each in saved.findings
    )
    shapes = tuple(Shape(**dict(each)) for each in saved.shapes)
    return Layout(**_fields(saved, mounts=mounts, last=tuple(map(track, saved.last)), findings=findings, shapes=shapes))


def _library_digests(parts: Iterable[PartId], stock: Stock) -> dict[str, int]:
    numbers = (stock.entry(part.item).library_mpn for part in parts if part.item != NO_ITEM)
    return {mpn: library_digest(index) for mpn in numbers if mpn and (index := find_in_library(mpn)) is not None}


def _load_catalog_part(saved: schema.SavedCatalogPart) -> CatalogPart:
    tolerance, sweep = saved.tolerance and Amount(*saved.tolerance), saved.s2p and _load_sweep(saved.s2p)
    arms = saved.s2p_shunt and tuple(map(_load_sweep, saved.s2p_shunt))
    return CatalogPart(**_fields(saved, tolerance=tolerance, s2p=sweep, s2p_shunt=arms))


def _dump_cell(cell: Cell) -> Any:
    return [_KIND_NAMES[type(cell)], cell] if type(cell) in _KIND_NAMES else cell


def _load_cell(saved: schema.SavedCell) -> Cell:
    return _CELL_KINDS[saved[0]](saved[1]) if isinstance(saved, tuple) else saved


def _dump_cells(cells: dict[str, Cell]) -> dict[str, Any]:
    return {name: _dump_cell(cell) for name, cell in cells.items()}


def _load_cells(saved: dict[str, schema.SavedCell]) -> dict[str, Cell]:
    return {name: _load_cell(cell) for name, cell in saved.items()}


def _dump_sweep(sweep: Sweep) -> dict[str, Any]:
    numbers = {"freq_hz": sweep.freq_hz, "gamma_real": sweep.gamma.real, "gamma_imag": sweep.gamma.imag}
    return _declared(schema.SavedSweep, sweep, **{name: array.tolist() for name, array in numbers.items()})


def _load_sweep(saved: schema.SavedSweep) -> Sweep:
    gamma = np.array(saved.gamma_real, float) + 1j * np.array(saved.gamma_imag, float)
    return Sweep(np.array(saved.freq_hz, float), gamma, saved.reference_ohm)


def to_pieces(data: bytes) -> list[str]:
    """Pack data into texts that fit a workbook's cells, and that no spreadsheet takes for numbers or formulas."""
    text = base64.b64encode(zlib.compress(data, 1)).decode()
    return [f"z{text[start : start + _PIECE_CHARACTERS]}" for start in range(0, len(text), _PIECE_CHARACTERS)]


def from_pieces(pieces: list[str], file_name: str) -> bytes:
    """Unpack what ``to_pieces`` packed. Raises TbatchError if it is damaged."""
    try:
        unpacker = zlib.decompressobj()
        data = unpacker.decompress(base64.b64decode("".join(piece[1:] for piece in pieces)), MOST_UNPACKED_BYTES)
    except (ValueError, zlib.error) as error:
        raise damaged(file_name) from error
    if not unpacker.eof:
        raise damaged(file_name)
    return data
