"""Finds changes that would mend a miss. Each is tried with the real search before it is offered."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations, compress, cycle, islice
from typing import NamedTuple

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.limits import load_q
from tbatch.circuit.parasitics import planned
from tbatch.model import progress
from tbatch.model.arrays import Floats, Indices, Mask, Rows, distinct, groups
from tbatch.model.board import delay_s, has_layout, needs_balun, typical_layout
from tbatch.model.ladder import (
    ANY,
    AS_FEED,
    AT_LOAD,
    AT_SOURCE,
    AUTO,
    CHUNG_LADDERS,
    DC_BLOCK,
    FIRST,
    IN_SERIES,
    IN_SHUNT,
    MOST_FREE,
    MOST_SLOTS,
    P_LEG,
    PAIR,
    PI,
    TOPOLOGIES,
    TRAPS,
    USUAL_MOST_PARTS,
    Ladder,
    Slot,
    T,
    can_block_dc,
    free_count,
    freed,
    has_legs,
    ladder_text,
    shape_text,
    symmetric_form,
)
from tbatch.model.layout import Layout
from tbatch.model.part import is_kind, shapes_of
from tbatch.model.requirements import REJECTIONS, is_asked
from tbatch.model.units import LC_KINDS, LETTER, UNIT, at_least, quantity
from tbatch.parts.packages import NO_PACKAGE, PACKAGE_NAMES, PACKAGES, USUAL_PACKAGE, package_code, packages_of
from tbatch.parts.preference import DEFAULT_FAMILIES, family_bits
from tbatch.parts.sources import CATALOG, CELLS, EXACT, LIBRARY, MMIC, MMIC_STEP, SOURCES, value_range
from tbatch.solver.ladders.search import is_heuristic
from tbatch.solver.solutions import Solutions, unsolved
from tbatch.solver.solve import solve
from tbatch.solver.three_part.search import is_three_part
from tbatch.validator.spec.layouts import of_either_kind
from tbatch.validator.spec.port import DEFAULT_ER_BOARD
from tbatch.verdict.outcome import placed_text
from tbatch.verdict.shortfalls import as_tried

MOST_REMEDIES = 2
LIFTED_BAN = "ban"
_WORK = 200
"""Trying remedies takes a dozen searches a port. Once this is spent, a miss is told only how far to loosen the spec."""
_WORK_OF_A_LADDER, _WORK_OF_A_LONG_LADDER = 4, 50
_WORK_OF_A_ROW, _SHARE_OF_A_SEARCH = 12_000_000, 0.7
"""In sets, for each sort of advice: other parts, a narrower band or the rows in conflict, and another ladder."""
_KNOWN_BOARD_TOLERANCE = 0.1
_MOST_PAIRED_ROWS = 4
_BAND_BISECTIONS = 11
_BAND_SPAN = 1e-4
_MOST_TRIED, _MOST_TRIED_IN_A_LARGE_RUN, _LARGE_RUN = 24, 2, 500


class Remedy(NamedTuple):
    family: str
    """A port is offered one remedy of a family: the first that works."""
    applies: Mask
    batch: Batch
    text: Callable[[int, Solutions], str]
    """Gives the advice, from the port's index and the solution that was found."""


def can_be_met(batch: Batch) -> Mask:
    """Return the ports for which the search finds some set, with all the work that a design may take."""
    if not len(batch):
        return np.zeros(0, bool)
    return np.asarray(solve(batch, only_whether=True)["choice"]["found"])


class _Allowance:
    """Keeps the work that each port's advice of one sort takes within _WORK_OF_A_ROW. No one search gets all of it."""

    def __init__(self, ports: int) -> None:
        self._left = np.full(ports, float(_WORK_OF_A_ROW))

    def search(self, trial: Batch, ports: Rows) -> Solutions:
        """Search a changed batch of these ports for any set. A port whose work is spent finds none."""
        solutions, left = unsolved(trial), self._left[ports]
        if (some := np.flatnonzero(trial.whole_networks(left > 0))).size:
            most_work = np.minimum(left[some], _SHARE_OF_A_SEARCH * _WORK_OF_A_ROW)
            solutions[some] = solve(trial.take(some).changed(most_work=most_work, fitted=0), only_whether=True)
            self._left[ports] -= solutions["choice"]["work"]
        return solutions

    def has_work(self, ports: Rows) -> Mask:
        return np.asarray(self._left[ports] > 0)

    def finds(self, trial: Batch, ports: Rows) -> Mask:
        return np.asarray(self.search(trial, ports)["choice"]["found"])


def _within_budget(batch: Batch, work: Floats, budget: float) -> Mask:
    """Return the first ports whose work adds up to the budget. A network counts once, and so do equal rows."""
    first, inverse = distinct(batch.ports)
    counted_at = first[inverse][batch.first_rows]
    return np.asarray(np.cumsum(work * (counted_at == np.arange(len(batch))))[counted_at] <= budget)


def affordable(batch: Batch) -> Mask:
    """Return the first ports, as many as can be advised in a bounded time."""
    is_long = is_heuristic(batch) | (batch.ports["topology"] == ANY)
    work = np.select([is_three_part(batch), is_long], [1, _WORK_OF_A_LONG_LADDER], _WORK_OF_A_LADDER)
    return _within_budget(batch, work, _WORK)


def conflicting_rows(batch: Batch) -> dict[int, Rows]:
    """Return one row that cannot be met, or two that cannot be together, for each shared network by its first row."""
    conflicts, allowance = {}, _Allowance(len(batch))
    for rows in (rows for rows in groups(batch.first_rows) if len(rows) > 1):
        sizes = (1, 2) if 2 < len(rows) <= _MOST_PAIRED_ROWS else (1,)
        for some in (np.array(each) for size in sizes for each in combinations(rows[: 2 * _MOST_PAIRED_ROWS], size)):
            if not allowance.has_work(rows[:1]).all():
                break
            choices = allowance.search(batch.take(some), np.full(len(some), rows[0]))["choice"]
            if not choices["found"].all() and choices["work"][0] < _SHARE_OF_A_SEARCH * _WORK_OF_A_ROW:
                conflicts[int(rows[0])] = some
                break
    return conflicts


def find_remedies(batch: Batch) -> list[dict[str, str]]:
    """Return up to MOST_REMEDIES changes that work for each port, by family."""
    found: list[dict[str, str]] = [{} for _ in range(len(batch))]
    allowance = _Allowance(len(batch))
    for remedy in _remedies(batch):
        wanted = [len(known) < MOST_REMEDIES and remedy.family not in known for known in found]
        if (ports := np.flatnonzero(batch.whole_networks(remedy.applies & np.array(wanted, bool)))).size:
            for port, solution in zip(ports, allowance.search(remedy.batch.take(ports), ports), strict=True):
                if solution["choice"]["found"] and (text := remedy.text(int(port), solution)):
                    found[port][remedy.family] = text
    return found


def copper_remedies(batch: Batch) -> list[list[str]]:
    """Return for each port the changes to its layout with which some set meets the spec."""
    found: list[list[str]] = [[] for _ in range(len(batch))]
    is_drawn = batch.ports["board"]["layout"] > 0
    drawn = np.flatnonzero(batch.whole_networks(is_drawn))
    if not drawn.size:
        return found
    drawn, allowance = drawn[affordable(batch.take(drawn))], _Allowance(len(batch))
    for rows in (drawn[members] for members in groups(batch.first_rows[drawn])):
        layouts = [layout for row in rows.tolist() if (layout := batch.layout_of(row))]
        findings = [each for layout in layouts for each in layout.findings if each.mended]
        for code in dict.fromkeys(each.code for each in findings):
            if (
                len(found[rows[0]]) < MOST_REMEDIES
                and allowance.finds(_mended(batch.take(rows), layouts, code), rows).all()
            ):
                steps = dict.fromkeys(
                    each.remedy[0].lower() + each.remedy[1:] for each in findings if each.code == code
                )
                for row in rows:
                    found[row].append(as_tried(" and ".join(steps)))
    return found


def _mended(batch: Batch, layouts: list[Layout], code: str) -> Batch:
    """Return the ports, which have these layouts, with every finding of one code put right."""
    mended = [next((each.mended for each in own.findings if each.code == code and each.mended), own) for own in layouts]
    return replace(batch, layouts=(None, *mended)).changed(
        layout=np.arange(1, len(mended) + 1),
        shared_h=np.array([each.shared_h for each in mended]),
        plane_depth_m=np.array([each.plane_depth_m for each in mended]),
    )


def _saying(text: str) -> Callable[[int, Solutions], str]:
    return lambda port, solution: text


def other_values(batch: Batch) -> Iterator[Remedy]:
    """Yield the remedies that offer more values of the same sort of part: those that are banned, and finer series."""
    if batch.stock.bans:
        free = replace(batch, stock=replace(batch.stock, bans=frozenset()))
        yield Remedy(LIFTED_BAN, ~batch.is_on_chip, free, _saying("lift a ban on the Retired sheet"))
    for finer in range(1, EXACT):
        is_coarser = batch.source_of_parts < finer
        yield Remedy("series", is_coarser, batch.changed(source=finer), _saying(f"use parts {SOURCES[finer]}"))


def _remedies(batch: Batch) -> Iterator[Remedy]:
    """Yield every remedy, from the least change to the greatest."""
    ports, source, part_spec = batch.ports, batch.source_of_parts, batch.ports["inductor"]
    more_values = list(other_values(batch))
    yield from (each for each in more_values if each.family == LIFTED_BAN)
    if batch.ladders:
        shapes = tuple(map(freed, batch.ladders))
        can_free = [0] * len(TOPOLOGIES) + [free_count(each) < len(each) <= MOST_FREE for each in batch.ladders]
        # With the library, a footprint of a size that it lacks keeps its part, whatever the ladder says.
        sizes = [{mount.package for mount in each.mounts} if each else set() for each in batch.layouts]
        has_other_size = np.array([not own <= {*PACKAGE_NAMES} for own in sizes])[ports["board"]["layout"]]
        is_stuck = has_other_size & (source == LIBRARY)
        yield Remedy(
            "retune",
            np.array(can_free, bool)[ports["topology"]] & ~is_stuck,
            replace(batch, ladders=shapes),
            lambda port, found: (
                f"free its values, with topology {shape_text(shapes[found['topology'] - len(TOPOLOGIES)])}"
            ),
        )
    has_family = np.any([ports[kind]["families"] > 0 for kind in LC_KINDS], axis=0)
    yield Remedy("family", has_family, batch.changed(families=0), _saying("leave family blank"))
    yield from (each for each in more_values if each.family != LIFTED_BAN)
    has_limits = np.any([~np.isnan(ports[kind][limit]) for kind in LC_KINDS for limit in ("low", "high")], axis=0)
    wide = batch.changed(high=np.nan)
    wide.ports["inductor"]["low"], wide.ports["capacitor"]["low"] = 0.1e-9, 0.01e-12
    is_generic = (source < EXACT) & (part_spec["package"] == NO_PACKAGE)
    yield Remedy("range", has_limits | is_generic, wide, lambda port, found: _wider_limits(batch, port, found))
    yield Remedy(
        "topology",
        ports["topology"] < AUTO,
        batch.changed(topology=np.where(ports["topology"] == T, PI, T)),
        lambda _, found: f"use topology {TOPOLOGIES[found['topology']]}",
    )
    can_trap = (
        (ports["topology"] == ANY)
        & (ports["allow"] & TRAPS == 0)
        & (is_asked(ports, REJECTIONS).any(axis=1) | (ports["stop_bands"] > 0))
    )
    yield Remedy("traps", can_trap, batch.changed(allow=ports["allow"] | TRAPS), _saying("add traps to allow"))
    yield from _tighter(batch)
    yield Remedy("q0", ~np.isnan(ports["q0"]), batch.changed(q0=np.nan), _saying("leave q0 blank"))
    q0_max = np.maximum(2 * ports["q0_max"], np.where(ports["holds_q0"], 0, np.ceil(1.2 * load_q(batch))).clip(max=1e4))
    yield Remedy(
        "q0",
        np.isnan(ports["q0"]) & (ports["q0_max"] <= 5000),
        batch.changed(q0_max=q0_max),
        lambda port, _: f"raise q0_max to {q0_max[port]:g}",
    )
    has_package = (part_spec["package"] != NO_PACKAGE) & ~ports["is_retune"] & (ports["board"]["layout"] == 0)
    for name in reversed(PACKAGES):
        other = has_package & (part_spec["package"] != package_code(name)) & ~has_family
        yield Remedy("package", other, _in_package(batch, name), _saying(f"use package {name}"))
    yield from _better_parts(batch)


def _tighter(batch: Batch) -> Iterator[Remedy]:
    """Yield the remedies that narrow the spread of the builds, which helps only a ``yield_min``."""
    board, has_yield = batch.ports["board"], batch.ports["yield_min_pct"] > 0
    known = batch.changed()
    known.ports["board"]["tolerance"] = _KNOWN_BOARD_TOLERANCE
    is_loose = has_layout(board) & (board["tolerance"] > _KNOWN_BOARD_TOLERANCE)
    advice = (
        f"measure a first board, or copy a known layout, so that board_tol can be {100 * _KNOWN_BOARD_TOLERANCE:g} %"
    )
    yield Remedy("board", has_yield & is_loose, known, _saying(advice))
    tight = batch.changed()
    for kind in LC_KINDS:
        tight.ports[kind]["tolerance"], tight.ports[kind]["relative"] = 0.01, True
    yield Remedy(
        "tolerance", has_yield & (batch.source_of_parts < CATALOG), tight, _saying("set tol_l and tol_c to 1 %")
    )


def _in_package(batch: Batch, package: str) -> Batch:
    """Return the ports with parts of this size. A preset's pads and traces grow and shrink with them."""
    other = batch.changed(package=package_code(package), more_packages=0)
    for board in other.ports["board"]:
        if board["from_preset"].any():
            via_h, pad_f, trace_m = typical_layout(round(board["plane_depth_m"] * 1e3, 9), package)
            preset = {"via_h": via_h, "pad_f": pad_f, "trace_s": delay_s(trace_m, board["er_eff"])}
            for name in compress(preset, board["from_preset"]):
                board[name] = preset[name]
    return other


def _better_parts(batch: Batch) -> Iterator[Remedy]:
    ports, source = batch.ports, batch.source_of_parts
    better = batch.changed()
    better.ports["inductor"]["q"] *= 2
    q_l = better.ports["inductor"]["q"]
    yield Remedy("q", ~np.isnan(q_l), better, lambda port, _: f"use inductors with q_l {at_least(q_l[port])}")
    finer = batch.changed()
    for kind in LC_KINDS:
        finer.ports[kind]["step"] /= 5
    on_grid = batch.changed(source=MMIC)
    for kind in LC_KINDS:
        on_grid.ports[kind]["step"] = np.nan_to_num(ports[kind]["step"], nan=MMIC_STEP[kind])
    yield Remedy(
        "cells",
        source == CELLS,
        on_grid,
        lambda _, found: f"draw cells near {placed_text(found['choice']['network'], 3)}",
    )
    yield Remedy("grid", source == MMIC, finer, _saying("make l_step and c_step five times finer"))
    has_ceiling = ~np.isnan(ports["inductor"]["tolerance"]) | ~np.isnan(ports["capacitor"]["tolerance"])
    any_tolerance = batch.changed(tolerance=np.nan)
    yield Remedy("tolerance", (source >= CATALOG) & has_ceiling, any_tolerance, _saying("leave tol_l and tol_c blank"))
    # The default set leaves out some parts that are tighter or rated higher, but are harder to buy.
    may_gain = (source == LIBRARY) & (has_ceiling | ~np.isnan(ports["power_w"]))
    may_gain &= (ports["inductor"]["families"] | ports["capacitor"]["families"]) == 0
    for package, names in DEFAULT_FAMILIES.items():
        is_own = may_gain & (ports["inductor"]["package"] == package_code(package))
        whole = batch.changed(families=family_bits(names))
        yield Remedy("family", is_own, whole, _saying(f"set family to {', '.join(names)}"))
    yield Remedy(
        "package",
        ((source == CATALOG) | (ports["inductor"]["package"] != NO_PACKAGE))
        & np.isnan(ports["power_w"])
        & (batch.free_counts > 0),
        batch.changed(source=np.where(source >= CATALOG, SOURCES.index("E24"), source), package=NO_PACKAGE, families=0),
        _parts_to_find,
    )


def _parts_to_find(port: int, solution: Solutions) -> str:
    values = placed_text(solution["choice"]["network"])
    return f"find low-loss parts near {values} and list them in a --catalog"


def _wider_limits(batch: Batch, port: int, solution: Solutions) -> str:
    changes = []
    network = solution["choice"]["network"]
    for kind in LC_KINDS:
        own = network["value"][is_kind(network, kind) & (network["value"] > 0)]
        low, high = value_range(kind, batch.ports[kind][port])
        if own.size and own.min() < low * (1 - 1e-9):
            changes.append(f"{LETTER[kind].lower()}_min to {quantity(own.min(), UNIT[kind])}")
        if own.size and own.max() > high * (1 + 1e-9):
            changes.append(f"{LETTER[kind].lower()}_max to {quantity(own.max(), UNIT[kind])}")
    return f"set {' and '.join(changes)}" if changes else ""


def with_narrow_band(batch: Batch) -> Batch:
    """Return the ports with a band of next to nothing."""
    return batch.changed(bandwidth_hz=batch.ports["bandwidth_hz"] * _BAND_SPAN)


def widest_band_hz(batch: Batch) -> Floats:
    """Return the widest band over which some set was found to meet the rest of the spec; NaN if none does at all."""
    widest_hz, allowance = np.full(len(batch), np.nan), _Allowance(len(batch))
    ports = np.flatnonzero(allowance.finds(with_narrow_band(batch), np.arange(len(batch))))
    high_hz = batch.ports["bandwidth_hz"][ports]
    low_hz, is_sure = high_hz * _BAND_SPAN, np.ones(len(ports), bool)
    for _ in range(_BAND_BISECTIONS):
        middle_hz, is_sure = np.sqrt(low_hz * high_hz), allowance.has_work(ports)
        met = allowance.finds(batch.take(ports).changed(bandwidth_hz=middle_hz), ports)
        low_hz, high_hz = np.where(met, middle_hz, low_hz), np.where(met, high_hz, middle_hz)
    widest_hz[ports] = np.where(is_sure, low_hz, np.nan)
    return widest_hz


def longer_ladders(batch: Batch, rows: Rows) -> dict[int, str]:
    """Return the advice to use a longer or another ladder, by row, for the first of these rows that one meets."""
    most = _MOST_TRIED if len(batch) < _LARGE_RUN else _MOST_TRIED_IN_A_LARGE_RUN
    rows = np.flatnonzero(np.isin(batch.first_rows, batch.first_rows[rows]))
    rows = rows[_within_budget(batch.take(rows), np.ones(len(rows)), most)]
    if not rows.size:
        return {}
    progress.report("Trying longer ladders")
    allowance, is_drawn = _Allowance(len(batch)), batch.ports["board"]["layout"][rows] > 0
    drawn, rows = rows[is_drawn].tolist(), rows[~is_drawn]
    advice = _either_kind(batch, drawn, allowance)
    advice |= _new_layout(batch, [row for row in drawn if row not in advice])
    for added in range(1, USUAL_MOST_PARTS):
        advice |= _lengthened(batch, [row for row in rows.tolist() if row not in advice], added, allowance)
    return advice | _any_ladder(batch, [row for row in rows.tolist() if row not in advice])


def _either_kind(batch: Batch, rows: list[int], allowance: _Allowance) -> dict[int, str]:
    """Try each layout's own footprints, with an L or a C in each."""
    opened = {row: ladder for row in rows if (ladder := of_either_kind(_typed(batch, row))) != _typed(batch, row)}
    if not opened:
        return {}
    trial = batch.take(np.array(list(opened))).with_ladders(list(opened.values())).changed(holds_q0=False)
    found = allowance.finds(trial, np.array(list(opened)))
    return {
        row: as_tried(f"allow either kind in each footprint, with topology {ladder_text(ladder)}")
        for (row, ladder), works in zip(opened.items(), found, strict=True)
        if works
    }


def _new_layout(batch: Batch, rows: list[int]) -> dict[int, str]:
    """Try any ladder in place of each layout, on the copper that a row with only its ``plane_depth`` would have."""
    if not rows:
        return {}
    trial, cells = batch.changed(layout=0, shared_h=0), {}
    for row in rows:
        port, layout = trial.ports[row], batch.layout_of(row)
        package = next((each for each in packages_of(port["inductor"]) if each in PACKAGES), USUAL_PACKAGE)
        board, depth_mm = port["board"], float(f"{port['board']['plane_depth_m'] * 1e3:.3g}")
        own = planned(depth_mm * 1e-3, DEFAULT_ER_BOARD, None, package)
        board["via_h"], board["pad_f"], board["z_trace_ohm"], board["er_eff"] = own[:4]
        board["trace_s"] = delay_s(typical_layout(depth_mm, package)[2], own.er_eff)
        if layout and layout.beyond_legs:
            board["feed_load_s"] -= layout.beyond_legs.delay_s
        for kind in LC_KINDS:
            port[kind]["package"], port[kind]["more_packages"] = package_code(package), 0
        cells[row] = f"package {package} and plane_depth {depth_mm:g} mm in place of board"
    return {row: f"plan a new layout: give {cells[row]}, and {text}" for row, text in _any_ladder(trial, rows).items()}


def usual_most_parts(batch: Batch) -> Indices:
    """Return each port's default of ``max_parts``."""
    return np.where(needs_balun(batch.ports["board"]), MOST_FREE, USUAL_MOST_PARTS)


def _typed(batch: Batch, row: int) -> Ladder:
    """Return the ladder that a row typed; an empty one if it names a topology."""
    number = batch.ports["topology"][row] - len(TOPOLOGIES)
    return batch.ladders[number] if number >= 0 else ()


def _lengthened(batch: Batch, rows: list[int], added: int, allowance: _Allowance) -> dict[int, str]:
    """Try each typed ladder with more positions at the load, or in a balun at its single-ended end.

    That keeps its fixed parts, its DC block and its bias feed.
    """
    longer = {}
    for row in rows:
        typed = _typed(batch, row)
        if 0 < free_count(typed) <= usual_most_parts(batch)[row] - added and len(typed) + added <= MOST_SLOTS:
            at_source = batch.pair_ends[row] == AT_LOAD
            end = typed[0 if at_source else -1]
            turns = cycle(
                (IN_SERIES, IN_SHUNT) if end.connection != IN_SERIES and end.side < P_LEG else (IN_SHUNT, IN_SERIES)
            )
            more = tuple(Slot(connection, None) for connection in islice(turns, added))
            more = symmetric_form(more) if end.side == PAIR else more
            longer[row] = more[::-1] + typed if at_source else typed + more
    if not longer:
        return {}
    trial = batch.take(np.array(list(longer))).with_ladders(list(longer.values()))
    found = allowance.finds(replace(trial, width=max(map(len, trial.ladders))), np.array(list(longer)))
    return {
        row: as_tried(f"use topology {ladder_text(ladder)}")
        for (row, ladder), works in zip(longer.items(), found, strict=True)
        if works
    }


def _any_ladder(batch: Batch, rows: list[int]) -> dict[int, str]:
    if not rows:
        return {}
    typed = [_typed(batch, row) for row in rows]
    trial = batch.take(np.array(rows))
    has_block = np.array(
        [
            can_block_dc(each, AT_SOURCE, pair_ends) and DC_BLOCK[:2] in [at[:2] for at in each]
            for each, pair_ends in zip(typed, trial.pair_ends.tolist(), strict=True)
        ]
    )
    needs_block = has_block & (trial.ports["dc_block"] == 0)
    trial = trial.changed(
        topology=ANY,
        max_parts=usual_most_parts(trial),
        holds_q0=False,
        dc_block=np.where(needs_block, AT_SOURCE, trial.ports["dc_block"]),
    )
    choices = _Allowance(len(rows)).search(
        replace(trial, width=max(batch.width, trial.ports["max_parts"].max())), np.arange(len(rows))
    )["choice"]
    advice = {}
    for at, shape in zip(
        np.flatnonzero(choices["found"]).tolist(), shapes_of(choices["network"][choices["found"]]), strict=True
    ):
        change = f"raise max_parts to {len(shape)}" if batch.ports["topology"][rows[at]] == ANY else "use topology any"
        sort = next(
            (f"a {TOPOLOGIES[code]}" for code, each in CHUNG_LADDERS.items() if shape in (each, symmetric_form(each))),
            "",
        )
        change += " with dc_block yes" if needs_block[at] else ""
        change += f" ({sort or ladder_text(shape)} was tried, and works)"
        advice[rows[at]] = change + _what_is_lost(typed[at], keeps_block=bool(trial.ports["dc_block"][at]))
    return advice


def _what_is_lost(typed: Ladder, *, keeps_block: bool) -> str:
    sorts = {position[:2] for position in typed if position.fixed != 0 and position.joint == FIRST}
    # A balun's shunt inductor is part of its core.
    has_choke = (IN_SHUNT, "inductor") in sorts and not has_legs(typed)
    duties = ["bias feed"] if has_choke or any(slot.connection == AS_FEED for slot in typed) else []
    if DC_BLOCK[:2] in sorts and not keeps_block:
        duties.append("DC block")
    return f", if the typed ladder's {' and '.join(duties)} can go" if duties else ""
