"""Gives a row the layout that its ``board`` names, and settles the row's cells against what is drawn there."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from tbatch.model.ladder import (
    AS_FEED,
    AT_LOAD,
    AT_SOURCE,
    CHUNG_LADDERS,
    EITHER_OF,
    PAIR,
    PREFIXES,
    SINGLE,
    TOPOLOGIES,
    Ladder,
    Slot,
    named_ladder,
    positions_of,
    same_positions,
)
from tbatch.model.layout import SIDE_OF_LEG, Finding, Layout
from tbatch.model.problems import TbatchError
from tbatch.model.units import LC_KINDS, listed
from tbatch.parts.packages import PACKAGE_NAMES, PACKAGES
from tbatch.reader.numbers import CellError
from tbatch.validator.cells import ladders
from tbatch.validator.cells.quantities import Context
from tbatch.validator.spec.cross_checks import Row
from tbatch.validator.spec.port import Port
from tbatch.validator.spec.terminations import beside

if TYPE_CHECKING:
    from tbatch.kicad.opening import OpenBoard

_PRESET_COLUMNS = ("via", "pad", "trace", "z_trace", "er_eff")


class LayoutName(NamedTuple):
    """All that a row says about which copper it means."""

    path: str
    refs: tuple[str, ...]
    ends: tuple[str, str]
    overrides: tuple[float | None, float | None, float | None]
    """Its ``plane_depth`` in m, ``er_board``, and ``trace_width`` in m."""


@dataclass
class Layouts:
    """The boards that a spec names. Each is read once, for all its rows."""

    folder: Path
    saved: dict[LayoutName, Layout] = field(default_factory=dict)
    """A returned workbook brings its own, and needs no files."""
    reads_files: bool = True
    used: dict[LayoutName, Layout] = field(default_factory=dict)
    boards: dict[Path, "OpenBoard | TbatchError"] = field(default_factory=dict)

    def layout(self, name: LayoutName) -> Layout:
        """Return a network's layout, or raise CellError."""
        if name not in self.used:
            self.used[name] = self.saved.get(name) or self._read(name)
        return self.used[name]

    def _read(self, name: LayoutName) -> Layout:
        # These are imported here so that a run with no layout starts sooner.
        from tbatch.kicad.layout import NoStackUp, Overrides, layout_of
        from tbatch.kicad.networks import NoLadder
        from tbatch.kicad.opening import open_board

        if not self.reads_files:
            raise CellError("could not be read when the design was made. Give the spec again with --spec.", "bad_board")
        path = beside(self.folder, name.path)
        if path not in self.boards:
            try:
                self.boards[path] = open_board(path)
            except TbatchError as error:
                self.boards[path] = error
        if isinstance(board := self.boards[path], TbatchError):
            raise CellError(f"cannot be used: {str(board).replace(str(path), name.path)}", "bad_board")
        try:
            layout = layout_of(board.nets, name.refs, Overrides(*name.overrides), name.ends)
        except NoLadder as error:
            raise CellError(
                f"does not have refs as a ladder in that order: {str(error).rstrip('.')}.", "wiring_differs"
            ) from None
        except NoStackUp:
            raise CellError("has no stack-up. Give plane_depth and er_board.", "missing_value") from None
        except TbatchError as error:
            raise CellError(f"cannot be used: {error}", "wiring_differs") from None
        refs = (mount.ref for mount in layout.mounts if mount.ref in board.differences)
        differences = (Finding("values_differ", ref, board.differences[ref]) for ref in refs)
        return replace(layout, findings=(*layout.findings, *differences))


def on_layout(row: Row, port: Port, path: str, ends: tuple[str, str], layouts: Layouts) -> Port:
    """Return the row with its layout, and with the cells that follow from that."""
    if port.is_on_chip or not port.refs:
        words = "is a PCB, but the row's parts are on chip." if port.is_on_chip else "needs refs to find the network."
        row.fault(
            "board",
            f"{words} tbatch import writes such a row.",
            "conflicting_values" if port.is_on_chip else "missing_value",
        )
        return port
    depth, width = (each and each.size for each in (port.plane_depth, port.trace_width))
    try:
        layout = layouts.layout(LayoutName(path, port.refs, ends, (depth, port.er_board, width)))
        cells = _drawn_cells(row, port, layout)
    except CellError as error:
        row.faults.append(("board", error, "error"))
        return port
    for column in _PRESET_COLUMNS:
        if row.values.pop(column, None) is not None:
            row.fault(column, "has no effect, since the layout gives it.", "ignored_value", "warning")
    row.values |= cells
    return Port(**row.values, drawn=layout)


def _drawn_cells(row: Row, port: Port, layout: Layout) -> dict[str, Any]:
    """Return the cells that a layout fills in. Raises CellError where the row disagrees with it."""
    # A typed ladder is not yet marked as lying on a pair, so only a balun's legs count here.
    sides = {leg: side for leg, side in SIDE_OF_LEG.items() if side != PAIR}
    wiring = tuple(
        Slot(PREFIXES.index(each.connection), None, joint=each.joint, side=sides.get(each.leg, SINGLE))
        for each in layout.slot_mounts
    )
    pair_ends = AT_SOURCE * ("+" in layout.source) + AT_LOAD * ("+" in layout.load)
    where = f"has {layout.wiring} from {layout.source} to {layout.load}"
    if row.values.get("balanced", pair_ends) != pair_ends:
        raise CellError(
            f"{where}, so balanced must be {('blank', 'source', 'load', 'both')[pair_ends]}.", "wiring_differs"
        )
    cells: dict[str, Any] = {"balanced": pair_ends}
    if "topology" not in row.values:
        cells["topology"] = _read(layout.topology)
    else:
        fitting = [each for each in _stated(port, layout, pair_ends) if same_positions(each, wiring)]
        if not fitting:
            raise CellError(f"{where}, which is not this row's topology. Leave topology blank.", "wiring_differs")
        cells["topology"] = fitting[0]
    for column in ("fitted_values", "measured_through"):
        if column in row.values and not same_positions(row.values[column], wiring):
            raise CellError(f"{where}, which is not the ladder in {column}. Give every position.", "wiring_differs")

    sizes = Counter(mount.package for mount in layout.mounts if mount.package)
    known = [
        size
        for size, _ in sizes.most_common()
        if size in (PACKAGE_NAMES if port.parts in ("library", "catalog") else PACKAGES)
    ]
    if port.package and (others := [size for size in known if size not in port.package]) and len(known) == 1:
        raise CellError(
            f"has {others[0]} footprints, which is not this row's package. Leave that blank.", "wiring_differs"
        )
    if port.parts == "library":
        cells["topology"] = _within_library(row, cells["topology"], layout)
    if known or port.parts == "library":
        cells["package"] = tuple(known if port.parts in ("library", "catalog") else known[:1])
    if layout.fitted_values and "fitted_values" not in row.values:
        cells["fitted_values"] = _read(layout.fitted_values)
    elif "fitted_values" in row.values and (others := _other_values(row.values["fitted_values"], layout)):
        words = f"differs from the board at {listed(others)}, and is used. Leave it blank to take the board's values."
        row.fault("fitted_values", words, "values_differ", "warning")
    return cells


def _other_values(fitted: Ladder, layout: Layout) -> list[str]:
    return [
        mount.ref
        for slot, mount in zip(fitted, layout.slot_mounts, strict=True)
        if isinstance(slot.fixed, float) and mount.value is not None
        if not math.isclose(slot.fixed, mount.value, rel_tol=1e-6)
    ]


def _within_library(row: Row, ladder: Ladder, layout: Layout) -> Ladder:
    """Return the ladder with what is fitted in each free slot whose size the library lacks."""
    slots, kept = list(ladder), []
    for at, (slot, mount) in enumerate(zip(ladder, layout.slot_mounts, strict=True)):
        if slot.fixed is None and mount.package not in PACKAGE_NAMES and slot.kind != "resistor":
            kind = next((each for each in slot.kinds if each == mount.kind), None)
            if mount.value is None or (mount.value and not kind):
                words = f"has {mount.ref} on a {mount.package} footprint, a size that the library lacks."
                raise CellError(f"{words} Give a --catalog of such parts, and set parts to catalog.", "unknown_part")
            slots[at] = slot._replace(kind=kind or slot.kind, fixed=mount.value, is_kept=False)
            kept.append(f"{mount.ref} ({mount.package})")
    if kept:
        words = f"has nothing to fit {listed(kept)}, so what is fitted there stays. To tune those, give a --catalog."
        row.fault("parts", words, "assumed_meaning", "warning")
    return tuple(slots)


def _read(text: str) -> Ladder:
    return ladders.ladder(text, Context("", "point"))


def of_either_kind(ladder: Ladder) -> Ladder:
    """Return the ladder with each free L or C open to both. Traps, feeds and parts that must stay keep their kind."""
    lone = {each.slots[0] for each in positions_of(ladder) if len(each.slots) == 1 and each.connection != AS_FEED}
    return tuple(
        slot._replace(kind=None)
        if at in lone and slot.kind in LC_KINDS and slot.fixed is None and not slot.is_kept
        else slot
        for at, slot in enumerate(ladder)
    )


def _stated(port: Port, layout: Layout, pair_ends: int) -> list[Ladder]:
    """Return the ladders that a row's topology may mean on these footprints. ``any`` takes either kind in each."""
    if not isinstance(port.topology, str):
        return [port.topology]
    if port.topology in ("any", "balun") or (port.topology == "L" and len(layout.slot_mounts) <= 2):
        return [of_either_kind(_read(layout.topology))]
    code = TOPOLOGIES.index(port.topology)
    named = (each for each in EITHER_OF.get(code, (code,)) if each in CHUNG_LADDERS)
    shapes = (named_ladder(each, port.dc_block_bits, is_pair=bool(pair_ends)) for each in named)
    return [tuple(slot._replace(side=SINGLE) for slot in shape) for shape in shapes]
