"""Finds changes that would mend a miss. Each is tried with the real search before it is offered."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tbatch.model.arrays import Array, groups
from tbatch.model.ladder import (
    ANY,
    AUTO,
    MOST_FREE,
    TOPOLOGIES,
    Position,
    free_count,
    shape_text,
)
from tbatch.model.units import KINDS, LETTER, UNIT, at_least, quantity
from tbatch.parts.packages import NO_PACKAGE, PACKAGES, package_code
from tbatch.parts.sources import CATALOG, CELLS, EXACT, MMIC, MMIC_STEP, SOURCES, value_range
from tbatch.solver.batch import Batch
from tbatch.solver.ladders.solving import free_positions_of, is_heuristic
from tbatch.solver.solve import solve
from tbatch.solver.three_part.solving import is_three_part
from tbatch.verdict.outcome import placed_text

MOST_REMEDIES = 2
FINER_SERIES = "series"
_WORK = 200
"""Trying remedies takes a dozen searches a port. Once this is spent, a miss is told only how far to loosen the spec."""
_WORK_OF_A_LADDER, _WORK_OF_A_LONG_LADDER = 4, 50
_MOST_PAIRED_ROWS = 4
_BAND_BISECTIONS = 11
_BAND_SPAN = 1e-4


class Remedy(NamedTuple):
    family: str
    """A port is offered one remedy of a family: the first that works."""
    applies: Array
    batch: Batch
    text: Callable[[int, Array], str]
    """From the port's index and its SOLUTION."""


def affordable(batch: Batch) -> Array:
    """The first ports, as many as can be advised in a bounded time. A network counts once."""
    is_long = is_heuristic(batch) | (batch.ports["topology"] == ANY)
    work = np.select([is_three_part(batch), is_long], [1, _WORK_OF_A_LONG_LADDER], _WORK_OF_A_LADDER)
    leads = batch.leads
    return np.asarray(np.cumsum(work * (leads == np.arange(len(batch))))[leads] <= _WORK)


def conflicting_rows(batch: Batch) -> dict[int, Array]:
    """For each network of several rows, by its first: one row that cannot be met, or two that cannot be together."""
    conflicts = {}
    for rows in (rows for rows in groups(batch.leads) if len(rows) > 1):
        sizes = (1, 2) if 2 < len(rows) <= _MOST_PAIRED_ROWS else (1,)
        for some in (np.array(each) for size in sizes for each in combinations(rows[: 2 * _MOST_PAIRED_ROWS], size)):
            if not solve(batch.take(some), only_whether=True)["choice"]["found"].all():
                conflicts[int(rows[0])] = some
                break
    return conflicts


def find_remedies(batch: Batch) -> list[dict[str, str]]:
    """For each port, up to MOST_REMEDIES changes, by family."""
    found: list[dict[str, str]] = [{} for _ in range(len(batch))]
    for remedy in _remedies(batch):
        wanted = [len(known) < MOST_REMEDIES and remedy.family not in known for known in found]
        if (ports := np.flatnonzero(batch.whole_networks(remedy.applies & np.array(wanted, bool)))).size:
            for port, solution in zip(ports, solve(remedy.batch.take(ports), only_whether=True), strict=True):
                if solution["choice"]["found"] and (text := remedy.text(int(port), solution)):
                    found[port][remedy.family] = text
    return found


def _saying(text: str) -> Callable[[int, Array], str]:
    return lambda port, solution: text


def _remedies(batch: Batch) -> Iterator[Remedy]:
    ports, source, part_spec = batch.ports, batch.source_of_parts, batch.ports["inductor"]
    if batch.stock.bans:
        free = replace(batch, stock=replace(batch.stock, bans=frozenset()))
        yield Remedy("ban", ~batch.is_on_chip, free, _saying("lift a ban on the Retired sheet"))
    if batch.ladders:
        freed = tuple(tuple(Position(*each[:2]) for each in ladder) for ladder in batch.ladders)
        can_free = [0] * len(TOPOLOGIES) + [free_count(each) < len(each) <= MOST_FREE for each in batch.ladders]
        yield Remedy(
            "retune",
            np.array(can_free, bool)[ports["topology"]],
            replace(batch, ladders=freed),
            lambda port, found: (
                f"free its values, with topology {shape_text(freed[found['topology'] - len(TOPOLOGIES)])}"
            ),
        )
    has_family = np.any([ports[kind]["families"] > 0 for kind in KINDS], axis=0)
    yield Remedy("family", has_family, batch.changed(families=0), _saying("leave family blank"))
    for finer in range(1, EXACT):
        yield Remedy(FINER_SERIES, source < finer, batch.changed(source=finer), _saying(f"use parts {SOURCES[finer]}"))
    has_limits = np.any([~np.isnan(ports[kind][limit]) for kind in KINDS for limit in ("low", "high")], axis=0)
    wide = batch.changed(high=np.nan)
    wide.ports["inductor"]["low"], wide.ports["capacitor"]["low"] = 0.1e-9, 0.01e-12
    is_generic = (source < EXACT) & (part_spec["package"] == NO_PACKAGE)
    yield Remedy("range", has_limits | is_generic, wide, lambda port, found: _wider_limits(batch, port, found))
    yield Remedy(
        "topology",
        ports["topology"] < AUTO,
        batch.changed(topology=1 - np.minimum(ports["topology"], 1)),
        lambda _, found: f"use topology {TOPOLOGIES[found['topology']]}",
    )
    yield Remedy("q0", ~np.isnan(ports["q0"]), batch.changed(q0=np.nan), _saying("leave q0 blank"))
    yield Remedy(
        "q0",
        np.isnan(ports["q0"]) & (ports["q0_max"] <= 5000),
        batch.changed(q0_max=2 * ports["q0_max"]),
        lambda port, _: f"raise q0_max to {2 * ports['q0_max'][port]:g}",
    )
    has_package = part_spec["package"] != NO_PACKAGE
    for name in reversed(PACKAGES):
        other = has_package & (part_spec["package"] != package_code(name)) & ~has_family
        yield Remedy("package", other, batch.changed(package=package_code(name)), _saying(f"use package {name}"))
    yield from _better_parts(batch)


def _better_parts(batch: Batch) -> Iterator[Remedy]:
    ports, source = batch.ports, batch.source_of_parts
    better = batch.changed()
    better.ports["inductor"]["q"] *= 2
    q_l = better.ports["inductor"]["q"]
    yield Remedy("q", ~np.isnan(q_l), better, lambda port, _: f"use inductors with q_l {at_least(q_l[port])}")
    finer = batch.changed()
    for kind in KINDS:
        finer.ports[kind]["step"] /= 5
    on_grid = batch.changed(source=MMIC)
    for kind in KINDS:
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
    yield Remedy(
        "package",
        ((source == CATALOG) | (ports["inductor"]["package"] != NO_PACKAGE))
        & np.isnan(ports["power_w"])
        & (free_positions_of(batch) > 0),
        batch.changed(source=np.where(source >= CATALOG, SOURCES.index("E24"), source), package=NO_PACKAGE, families=0),
        _parts_to_find,
    )


def _parts_to_find(port: int, solution: Array) -> str:
    values = placed_text(solution["choice"]["network"])
    return f"find low-loss parts near {values} and list them in a --catalog"


def _wider_limits(batch: Batch, port: int, solution: Array) -> str:
    changes = []
    network = solution["choice"]["network"]
    for code, kind in enumerate(KINDS):
        own = network["value"][(network["kind"] == code) & (network["value"] > 0)]
        low, high = value_range(kind, batch.ports[kind][port])
        if own.size and own.min() < low * (1 - 1e-9):
            changes.append(f"{LETTER[kind].lower()}_min to {quantity(own.min(), UNIT[kind])}")
        if own.size and own.max() > high * (1 + 1e-9):
            changes.append(f"{LETTER[kind].lower()}_max to {quantity(own.max(), UNIT[kind])}")
    return f"set {' and '.join(changes)}" if changes else ""


def widest_band_hz(batch: Batch) -> Array:
    """The widest band over which some allowed set meets the rest of the spec; NaN if none does at all."""

    def works(ports: Array, width_hz: Array) -> Array:
        trial = batch.take(ports).changed(bandwidth_hz=width_hz)
        return np.asarray(solve(trial, only_whether=True)["choice"]["found"])

    widest_hz = np.full(len(batch), np.nan)
    high_hz = batch.ports["bandwidth_hz"]
    ports = np.flatnonzero(works(np.arange(len(batch)), high_hz * _BAND_SPAN))
    low_hz, high_hz = high_hz[ports] * _BAND_SPAN, high_hz[ports]
    for _ in range(_BAND_BISECTIONS if ports.size else 0):
        middle_hz = np.sqrt(low_hz * high_hz)
        met = works(ports, middle_hz)
        low_hz, high_hz = np.where(met, middle_hz, low_hz), np.where(met, high_hz, middle_hz)
    widest_hz[ports] = low_hz
    return widest_hz
