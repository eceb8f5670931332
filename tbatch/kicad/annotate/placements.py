"""Reads from a saved design what is to be fitted at each designator."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from tbatch.bom.lines import SUBSTITUTE_CELLS, Line
from tbatch.model.ladder import SINGLE, Ladder, Slot, bought_slots, link_slots
from tbatch.model.part import PartId
from tbatch.model.problems import TbatchError
from tbatch.model.units import LINK, Amount, listed
from tbatch.parts.stock import Stock
from tbatch.reader.tables.grid import as_text
from tbatch.rounds.edits.returned import Returned, open_returned
from tbatch.rounds.edits.spec_sheet import next_spec, saved_spec
from tbatch.validator.spec.checked import Spec
from tbatch.verdict.outcome import OK, value_text

_ORDER_CELLS = ("mpn", "manufacturer", "supplier", "supplier_pn")


class Placement(NamedTuple):
    """What one footprint takes, with the BOM's cells that order it."""

    part: PartId | None
    """None means that the footprint stays empty."""
    mpn: str = ""
    manufacturer: str = ""
    supplier: str = ""
    supplier_pn: str = ""


class Network(NamedTuple):
    """An ok network, as its designators."""

    name: str
    shape: Ladder
    refs: list[str]
    """The designator of each slot; empty for a line, and for a part that is left out and has no footprint."""
    typed: list[str]
    """The spec's ``refs``."""
    ends: tuple[str, str]
    """The spec's ``from`` and ``to``."""
    twins: tuple[str, ...] = ()
    """On a pair, the same as ``refs`` with N's designators in place of P's."""

    @property
    def sides(self) -> list[Sequence[str]]:
        """The designators as seen from P, and on a pair also from N."""
        return [self.refs, self.twins] if self.twins else [self.refs]

    @property
    def slots(self) -> dict[str, Slot]:
        """The slots that have a designator, source to load."""
        return {ref: slot for slot, *refs in zip(self.shape, *self.sides, strict=True) for ref in refs if ref}

    @property
    def unused(self) -> list[str]:
        """The typed designators for which the design has no position."""
        return [ref for ref in self.typed if ref not in self.slots]


@dataclass
class Placements:
    """What a design puts on the board. Designators are in upper case."""

    inputs: list[Path]
    """The files that the design was read from."""
    by_ref: dict[str, Placement] = field(default_factory=dict)
    networks: list[Network] = field(default_factory=list)
    numbered: set[str] = field(default_factory=set)
    """The designators that tbatch made up, since the spec gave none."""
    dropped: dict[str, str] = field(default_factory=dict)
    """The designators of an earlier round that no network has now, each with the network that had it."""
    earlier_parts: list[PartId | None] = field(default_factory=list)
    """What an earlier round may have put on a footprint: any line of the BOM, retired ones too, or nothing."""
    problems: list[str] = field(default_factory=list)


def read_placements(path: Path) -> Placements:
    """Read a workbook's saved design, which is what tbatch verified. Cells that were edited since are only reported."""
    try:
        returned = open_returned(path)
    except TbatchError as error:
        raise TbatchError(f"DESIGN must be a design.xlsx that tbatch run or update wrote. {error}") from None
    state = returned.state
    spec = saved_spec(returned, Stock(state.catalog))
    found = Placements(returned.paths)
    for line in state.bom.active:
        placement = Placement(line.part, *map(line.orderable, _ORDER_CELLS))
        found.by_ref |= dict.fromkeys(map(str.upper, line.refs), placement)
    failed = {name: None for name, port in zip(spec.channel_names, state.ports, strict=True) if port.status != OK}
    empty = {ref: each for ref, each in _empty_footprints(returned, spec) if ref not in found.by_ref}
    if links := [ref for ref, each in empty.items() if each.part]:  # a format 1 BOM has no line for a link
        found.problems.append(
            f"The BOM has no 0 Ω link for {listed(links)}. Run `tbatch update` on it, and annotate from the result."
        )
    found.by_ref |= empty
    found.networks = _networks(returned, spec, found.by_ref)
    if not found.networks:
        raise TbatchError(f"{path.name} has nothing to write: no ok port has a part on the BOM.")
    found.numbered = found.by_ref.keys() - {ref.upper() for refs in spec.refs for ref in refs}
    if state.round > 1:
        found.earlier_parts = [None, *(line.part for line in state.bom.lines.values())]
    current = {*found.by_ref, *(ref for network in found.networks for ref in network.typed)}
    for key, refs in state.designators.issued.items():
        if (name := key.partition(":")[2]) not in failed:
            found.dropped |= {ref.upper(): name for ref in refs if ref and ref.upper() not in current}
    if failed:
        found.problems.append(f"Not ok, so their symbols are left as they are: {listed(list(failed))}.")
    if edits := _unverified_edits(returned, spec):
        found.problems.append(
            f"{path.name} holds edits that are not verified, and they are not used: {listed(edits, 4)}. "
            "Run `tbatch update` on it, and annotate from the result."
        )
    return found


def _networks(returned: Returned, spec: Spec, placed: Container[str]) -> list[Network]:
    """Return the ok networks that have a designator. One that is on a chip has none of its parts ``placed``."""
    networks: dict[str, Network] = {}
    table = returned.state.table
    cells = {heading.text.lower(): column for heading, column in zip(table.headings, table.cells, strict=True)}
    for row, (name, typed, port) in enumerate(zip(spec.channel_names, spec.refs, returned.state.ports, strict=True)):
        if port.status == OK and (typed or name not in networks):
            by_slot = returned.state.designators.of_channel(port.shape, name)
            refs, twins = ([own[side].upper() for own in by_slot] for side in (0, -1))
            if all(refs[at] in placed and twins[at] in placed for at in bought_slots(port.shape) if port.parts[at]):
                source, load = (as_text(cells[end][row]).strip() if end in cells else "" for end in ("from", "to"))
                is_balanced = any(slot.side != SINGLE for slot in port.shape)
                networks[name] = Network(
                    name,
                    port.shape,
                    refs,
                    [ref.upper() for ref in typed],
                    (source, load),
                    tuple(twins) if is_balanced else (),
                )
    return [network for network in networks.values() if network.slots or network.typed]


def _empty_footprints(returned: Returned, spec: Spec) -> Iterator[tuple[str, Placement]]:
    """Yield the ok networks' left-out parts that have a designator: a link where current must pass, or else nothing."""
    for name, port in zip(spec.channel_names, returned.state.ports, strict=True):
        if port.status != OK:
            continue
        by_slot = returned.state.designators.of_channel(port.shape, name)
        links = link_slots(port.shape, [bool(part) for part in port.parts])
        for refs, part, is_link in zip(by_slot, port.parts, links, strict=False):
            for ref in (ref for ref in refs if ref and not part):
                size = next((each.package for each in port.parts if each and each.package), "")
                yield ref.upper(), Placement(PartId(LINK, 0.0, Amount(0.0, False), size) if is_link else None)


def _unverified_edits(returned: Returned, spec: Spec) -> list[str]:
    """Name the edits to the workbook that bear on which part is fitted. A price or a note does not."""
    table, edits = returned.bom, []
    lines = {line.line_id.casefold(): line for line in returned.state.bom.active}
    for index in range(len(table)):
        if line := lines.get(as_text(table.cell(index, "line_id")).strip().casefold()):
            edits += [
                f"{column} in {table.address(index, column)} of BOM"
                for column, written in _as_written(line).items()
                if table.place(column) is not None and _plain(as_text(table.cell(index, column))) != _plain(written)
            ]
    try:
        is_edited = next_spec(returned, spec, None)[0] is not spec
    except TbatchError:
        is_edited = True
    return [*edits, "the sheet Spec"] if is_edited else edits


def _as_written(line: Line) -> dict[str, str]:
    theirs = {name: as_text(line.cells.get(name, "")) for name in (*_ORDER_CELLS, "availability", *SUBSTITUTE_CELLS)}
    return theirs | {"value": value_text(line.part)}


def _plain(text: str) -> str:
    """Return a cell as it is compared: without spaces, case, or the leading zeros that a spreadsheet drops."""
    return "".join(text.split()).casefold().lstrip("0")
