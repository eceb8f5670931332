"""Finds where in its band a network does worst, so that no spur or resonance hides between the sampled carriers.

The scan looks at an even grid, at every point of the terminations' files, and closely around every resonance of a typed
circuit or of a trap. It then zooms in on each requirement's deepest dips. Each function takes a chunk whose networks
are wired alike.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.blocks import Branch, Series, Shunt
from tbatch.circuit.board import Circuit
from tbatch.circuit.goal import Goal, sampled_points
from tbatch.circuit.pairs import each_conductor
from tbatch.model.arms import Par, Ser, j_omega_of
from tbatch.model.arrays import Complexes, Floats, Rows, distinct, from_db, groups
from tbatch.model.ladder import can_have_notches
from tbatch.model.part import Networks, shape_of
from tbatch.model.port import ENDS, TYPED
from tbatch.model.requirements import INSERTION_LOSS, PASS, HarmonicLoad, Points, Rejection, Requirement, StopBand
from tbatch.model.termination import Combined, Measured, Termination

_GRID = np.union1d(np.linspace(0, 1, 65), [1e-5, 1 - 1e-5])[:, None]
"""Shares of a band. The two beside the edges show whether a dip there lies just inside."""
_DIPS, _ZOOM_ROUNDS = 3, 5
_ZOOM_STEPS = np.linspace(0, 1, 11)[:, None, None, None]
_RESONANCE_GRID_POINTS, _BISECTIONS = 257, 30
_MOST_RESONANCES = 100
"""A typed circuit has fewer. Noise in a file may turn the reactance more often, but its points are all scanned."""
_AROUND = np.outer([-1, 1], np.geomspace(1e-8, 0.1, 43)).ravel()
"""Shares of a resonance's frequency. The rest of the circuit may pull it by any of these."""
_CELLS_AT_ONCE = 200_000
_STOPPED = replace(INSERTION_LOSS, is_ceiling=False)
"""The loss as something to have, which it is in a stop band."""


class _Worst(NamedTuple):
    """Where one requirement is worst for each port, and its headroom there against a limit of 0 dB."""

    freq_hz: Floats
    merit: Floats


class Scan(NamedTuple):
    points: Points
    """The sampled points, and those where some network does worse."""
    failing_hz: Floats
    """Where each network falls furthest short of what is asked; NaN if it passes."""


def scanned(batch: Batch, networks: Networks, requirements: Sequence[Requirement] | None = None) -> Scan:
    """Scan the networks for these requirements: by default, the asked ones."""
    (carriers_hz, added_hz), asked = sampled_points(batch), batch.asked
    failing_hz, least = np.full(len(batch), np.nan), np.full(len(batch), PASS)
    found = _worst(batch, networks, asked if requirements is None else requirements)
    for requirement, (worst_hz, merit) in found.items():
        if isinstance(requirement, StopBand):
            added_hz = np.vstack([added_hz, worst_hz])
        elif (is_new := ~(np.abs(worst_hz / carriers_hz - 1) < 1e-12).any(axis=0)).any():
            carriers_hz = np.vstack([carriers_hz, np.where(is_new, worst_hz, carriers_hz[0])])
        if requirement in asked:
            headroom = merit * requirement.headroom(np.ones(1), from_db(requirement.limit_db(batch.ports)))
            failing_hz, least = np.where(headroom < least, worst_hz, failing_hz), np.minimum(headroom, least)
    return Scan(Points(carriers_hz, added_hz), failing_hz)


def judged_points(batch: Batch, networks: Networks, requirements: Sequence[Requirement] | None = None) -> Points:
    """Return the points at which these networks must be simulated to find their worst."""
    return scanned(batch, networks, requirements).points


def _worst(batch: Batch, networks: Networks, requirements: Sequence[Requirement]) -> dict[Requirement, _Worst]:
    """Scan the band and the stop bands. The loss is always scanned, since a limit and every stop band rest on it."""
    found: dict[Requirement, _Worst] = {}
    if batch.has_band[0]:
        in_band = list(
            dict.fromkeys([*(each for each in requirements if not isinstance(each, StopBand)), INSERTION_LOSS])
        )
        orders = [1, *(each.order for each in in_band if isinstance(each, Rejection | HarmonicLoad))]
        found = dict(zip(in_band, _scan(batch, networks, in_band, batch.band_edges_hz, orders), strict=True))
    for band in (each for each in requirements if isinstance(each, StopBand)):
        if batch.has_band[0] or band.high_hz > band.low_hz:
            edges_hz = np.outer([band.low_hz, band.high_hz], np.ones(len(batch)))
            (stop,) = _scan(batch, networks, [_STOPPED], edges_hz, [1])
            centre_hz = batch.ports["freq_hz"][None]
            gain = (
                found[INSERTION_LOSS].merit
                if found.get(INSERTION_LOSS)
                else _merits(batch, networks, [INSERTION_LOSS], centre_hz)[0, 0]
            )
            found[band] = _Worst(stop.freq_hz, stop.merit * gain)
    return found


def _scan(
    batch: Batch, networks: Networks, requirements: Sequence[Requirement], edges_hz: Floats, orders: list[int]
) -> list[_Worst]:
    """Find each requirement's worst carrier between these edges. It looks at these multiples of a carrier."""
    worst_hz, merits = np.zeros((2, len(requirements), len(batch)))
    for ports, points_hz in _points(batch, networks, edges_hz, orders):
        merit_at = partial(_merits, batch.take(ports), networks[ports], requirements)
        worst_hz[:, ports], merits[:, ports] = _deepest(merit_at, points_hz)
    return [_Worst(*each) for each in zip(worst_hz, merits, strict=True)]


def _merits(batch: Batch, networks: Networks, requirements: Sequence[Requirement], points_hz: Floats) -> Floats:
    """Return the headroom against a limit of 0 dB at these carriers: points by requirements by ports."""
    goal = Goal.of(batch, requirements, Points.of_carriers(points_hz))
    response = goal.respond(batch.circuit(networks).blocks(goal.freq_hz))
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        merits = [check._replace(limit=np.ones(1)).headroom(response, goal.carriers) for check in goal.checks]
    return np.asarray(np.nan_to_num(np.stack(merits, axis=1), nan=0.0, posinf=np.inf))


def _deepest(merit_at: Callable[[Floats], Floats], points_hz: Floats) -> tuple[Floats, Floats]:
    """Return where each merit is least, and that merit: requirements by ports. ``points_hz`` rise, points by ports."""
    merits = merit_at(points_hz)
    padded = np.pad(merits, ((1, 1), (0, 0), (0, 0)), constant_values=np.inf)
    is_dip = (merits <= padded[:-2]) & (merits <= padded[2:])
    at = np.argsort(np.where(is_dip, merits, np.inf), axis=0, kind="stable")[:_DIPS]
    # From here on the arrays are dips by requirements by ports, after an axis of points where they have one.
    grid_hz = np.broadcast_to(points_hz[:, None], merits.shape)
    low_hz, dips_hz, high_hz = (
        np.take_along_axis(grid_hz, (at + side).clip(0, len(merits) - 1), 0) for side in (-1, 0, 1)
    )
    least, own = np.take_along_axis(merits, at, axis=0), np.arange(merits.shape[1])
    is_inside = np.take_along_axis(is_dip, at, axis=0) & (at > 0) & (at < len(merits) - 1)
    for _ in range(_ZOOM_ROUNDS if is_inside.any() else 0):  # most dips are at an edge of the band
        trial_hz = low_hz + _ZOOM_STEPS * (high_hz - low_hz)
        trial = merit_at(trial_hz.reshape(-1, trial_hz.shape[-1])).reshape(*trial_hz.shape[:3], len(own), -1)[
            :, :, own, own
        ]
        best = trial.argmin(axis=0)[None]
        low_hz, best_hz, high_hz = (
            np.take_along_axis(trial_hz, (best + side).clip(0, len(trial) - 1), axis=0)[0] for side in (-1, 0, 1)
        )
        is_deeper = trial.min(axis=0) < least * PASS
        dips_hz, least = np.where(is_deeper, best_hz, dips_hz), np.where(is_deeper, trial.min(axis=0), least)
    return np.take_along_axis(dips_hz, least.argmin(axis=0)[None], axis=0)[0], least.min(axis=0)


def _points(batch: Batch, networks: Networks, edges_hz: Floats, orders: list[int]) -> Iterator[tuple[Rows, Floats]]:
    """Yield some ports at a time, with the carriers at which to scan them: rising points by ports."""
    numbers = np.column_stack([batch.ports[f"termination_{end}"] for end in (*ENDS, "common")])
    alike = np.where((numbers == TYPED).all(axis=1)[:, None], TYPED, np.column_stack([numbers, *edges_hz]))
    has_notches = can_have_notches(shape_of(networks[0]))
    for members in groups(np.arange(len(batch)) if has_notches else distinct(alike)[1]):
        points_hz, first = edges_hz[0, members] * (1 - _GRID) + edges_hz[1, members] * _GRID, members[0]
        own_hz = []
        for order in orders:
            low_hz, high_hz = order * edges_hz[:, first]
            for number in numbers[first][numbers[first] != TYPED]:
                own_hz.append(
                    features_hz(batch.terminations[number], low_hz, high_hz, batch.ports["freq_hz"][first]) / order
                )
            if has_notches:
                own_hz.append(_notches_hz(batch.row(first).circuit(networks[members]), low_hz, high_hz) / order)
        if own_hz:
            points_hz = np.unique(np.concatenate([points_hz[:, 0], *own_hz]))[:, None]
        stride = max(_CELLS_AT_ONCE // (len(orders) * max(len(points_hz), 400)), 1)
        points_hz = np.broadcast_to(points_hz, (len(points_hz), len(members)))
        for start in range(0, len(members), stride):
            yield members[start : start + stride], points_hz[:, start : start + stride]


def _notches_hz(circuit: Circuit, low_hz: float, high_hz: float) -> Floats:
    """Return points around each notch of one network in a range.

    At a notch, some arm's susceptance changes its sign.
    """

    def turning(freq_hz: Floats) -> Complexes:
        blocks = [block for position in circuit.positions(freq_hz) for block in position]
        blocks += each_conductor(blocks)
        arms = [
            block.arm
            for block in blocks
            if isinstance(block, Series | Shunt) and isinstance(block.arm, Ser | Par | Branch)
        ]
        signs = [np.where(arm.y(j_omega_of(freq_hz)).imag > 0, 1, -1) for arm in arms]
        return np.asarray(1j * np.prod(np.broadcast_arrays(np.ones(len(freq_hz)), *signs), axis=0))

    return around_resonances(turning, low_hz, high_hz, np.zeros(0))


@lru_cache(maxsize=256)
def features_hz(termination: Termination, low_hz: float, high_hz: float, centre_hz: float) -> Floats:
    """Return the frequencies in a range at which a termination may change fast: its files' points, and its
    resonances.
    """
    if isinstance(termination, Combined):
        inner_hz = np.concatenate([features_hz(term, low_hz, high_hz, centre_hz) for term in termination.terms])
        if all(isinstance(term, Measured) for term in termination.terms):
            return inner_hz
        return around_resonances(lambda hz: termination.at(hz, np.array(centre_hz)), low_hz, high_hz, inner_hz)
    points_hz = np.concatenate([np.zeros(0), *(sweep.freq_hz for sweep in termination.sweeps)])
    return np.asarray(points_hz[(points_hz > low_hz) & (points_hz < high_hz)])


def around_resonances(z_at: Callable[[Floats], Complexes], low_hz: float, high_hz: float, known_hz: Floats) -> Floats:
    """Return ``known_hz``, and points around each frequency in the range at which an impedance's reactance turns."""
    grid_hz = np.union1d(np.linspace(low_hz, high_hz, _RESONANCE_GRID_POINTS), known_hz)
    is_inductive = z_at(grid_hz).imag > 0
    turns = np.flatnonzero(np.diff(is_inductive))[:_MOST_RESONANCES]
    below_hz, above_hz = grid_hz[turns], grid_hz[turns + 1]
    for _ in range(_BISECTIONS if turns.size else 0):
        middle_hz = (below_hz + above_hz) / 2
        is_below = (z_at(middle_hz).imag > 0) == is_inductive[turns]
        below_hz, above_hz = np.where(is_below, middle_hz, below_hz), np.where(is_below, above_hz, middle_hz)
    points_hz = np.concatenate([known_hz, below_hz, np.outer(below_hz, 1 + _AROUND).ravel()])
    return np.asarray(points_hz[(points_hz > low_hz) & (points_hz < high_hz)])
