"""What a chunk of ports asks, ready to be checked: each requirement with its limit, at its frequencies.

A *carrier* is a frequency of the band at which the row is checked. The first is always the row's ``freq``.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.blocks import Block, respond
from tbatch.circuit.board import Builds, Circuit
from tbatch.model.arms import j_omega_of
from tbatch.model.arrays import Array, Complexes, Floats, Mask, Rows, from_db, groups
from tbatch.model.board import has_leakage, leakage_limit_db
from tbatch.model.port import ENDS, Ports
from tbatch.model.requirements import PASS, Points, Requirement, Response, Screen, asked_by, rejections_asked_by

Q0_LEEWAY = 0.15
"""How far the built Q0 may stray from a fixed ``q0``."""

# Edges first: they are nearly always the worst, and the search screens on them.
_BAND_OFFSETS = np.array([-1, 1, -0.8, 0.8, -0.6, 0.6, -0.4, 0.4, -0.2, 0.2]) / 2
_MEASURED_POINTS, _MEASURED_HARMONICS = 48, 24
_CELLS_AT_ONCE = 100_000


class Check(NamedTuple):
    requirement: Requirement
    limit: Floats
    """As a power ratio, for each port."""
    points: slice
    """Where its own frequencies stand among the goal's."""
    most: Floats | None = None
    """The greatest level that the board's leakage allows, points by ports; None if it sets no limit."""

    def level(self, response: Response, carriers: int) -> Floats:
        level = self.requirement.level(response.at(slice(carriers)), response.at(self.points))
        return level if self.most is None else np.minimum(level, self.most)

    def headroom(self, response: Response, carriers: int) -> Floats:
        """Return the headroom at each of its frequencies, which run along the first axis."""
        return self.requirement.headroom(self.level(response, carriers), self.limit)


@dataclass(frozen=True)
class Goal:
    """The arrays are frequencies by ports. The carriers come first, and then each requirement's own frequencies."""

    freq_hz: Floats
    source: Complexes
    load: Complexes
    carriers: int
    checks: tuple[Check, ...]
    wanted: Complexes | None = None
    """The impedance that the source wants to see, where a requirement says so."""

    @classmethod
    def of(
        cls, batch: Batch, requirements: Sequence[Requirement] | None = None, points: Points | None = None
    ) -> "Goal":
        """Return a chunk's goal: by default, of the requirements that it asks, at its sampled points."""
        points, board = points or sampled_points(batch), batch.ports["board"]
        rows_hz, checks, count = [points.carriers_hz], [], len(points.carriers_hz)
        for requirement in batch.asked if requirements is None else requirements:
            own, most = slice(0, len(points.carriers_hz)), None
            if (own_hz := requirement.frequencies(points)) is not None:
                own, count = slice(count, count + len(own_hz)), count + len(own_hz)
                rows_hz.append(own_hz)
                if requirement.is_limited_by_leakage and has_leakage(board).any():
                    most = from_db(leakage_limit_db(board, own_hz))
            checks.append(Check(requirement, from_db(requirement.limit_db(batch.ports)), own, most))
        freq_hz = np.vstack(rows_hz)
        (source, load), wanted = batch.ends(freq_hz, past_lossy_feeds=True), None
        for check in checks:
            if (ohm := check.requirement.wanted_ohm(batch.ports)) is not None:
                wanted = np.zeros_like(load) if wanted is None else wanted
                wanted[check.points] = ohm
        goal = cls(freq_hz, source, load, len(points.carriers_hz), tuple(checks), wanted)
        return goal.between(source, load)

    def between(self, source: Complexes, load: Complexes) -> "Goal":
        """Return the same goal between these terminations."""
        for check in (each for each in self.checks if each.requirement.looks_from_load):
            load = load.copy()
            load[check.points] = -load[check.points].conj()
        return replace(self, source=source, load=load)

    @property
    def port_count(self) -> int:
        return int(self.freq_hz.shape[1])

    def take(self, ports: Rows) -> "Goal":
        return self._mapped(lambda array: array.take(ports, axis=-1))

    def in_single_precision(self) -> "Goal":
        return self._mapped(lambda array: array.astype(np.complex64 if np.iscomplexobj(array) else np.float32))

    def _mapped(self, change: Callable[[Array], Array]) -> "Goal":
        checks = tuple(
            Check(requirement, change(limit), points, None if most is None else change(most))
            for requirement, limit, points, most in self.checks
        )
        wanted = None if self.wanted is None else change(self.wanted)
        return Goal(change(self.freq_hz), change(self.source), change(self.load), self.carriers, checks, wanted)

    def respond(self, blocks: Sequence[Block]) -> Response:
        with np.errstate(over="ignore", invalid="ignore"):
            return respond(blocks, j_omega_of(self.freq_hz), self.source, self.load, self.carriers, self.wanted)

    def headrooms(self, response: Response) -> list[Floats]:
        """Return each requirement's least headroom at any of its frequencies."""
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            each = (check.headroom(response, self.carriers) for check in self.checks)
            return [own[0] if len(own) == 1 else own.min(axis=0) for own in each]

    def headroom(self, response: Response) -> Floats:
        """Return the least of those."""
        each = self.headrooms(response)
        return np.asarray(reduce(np.minimum, each)) if each else np.full(response.loss.shape[1:], np.inf)

    def over_builds(self, circuit: Circuit, builds: Builds) -> Iterator[tuple[Rows, Floats, Floats]]:
        """Yield some ports at a time, with the headroom and the loss at ``freq`` of each build, ports by builds.

        There are as many ports at a time as fit the processor's cache.
        """
        stride = max(_CELLS_AT_ONCE // (len(self.freq_hz) * builds.size), 1)
        for start in range(0, self.port_count, stride):
            ports = np.arange(start, min(start + stride, self.port_count))
            goal = self.take(ports[:, None])
            response = goal.respond(circuit.take(ports[:, None]).blocks(goal.freq_hz, builds))
            yield ports, goal.headroom(response), response.loss[0]

    @property
    def most_reflection(self) -> Floats:
        """The most |Γ|² that a passing network has at a carrier, for each port."""
        return np.asarray(np.minimum(self._tightest([screen.most_reflection for _, screen in self._screens()]), 1))

    @property
    def most_loss(self) -> Floats:
        """The most 1/G that a passing network has at a carrier, for each port; infinite if there is no limit."""
        return self._tightest([screen.most_loss for _, screen in self._screens()])

    @property
    def stops(self) -> list[tuple[int, Floats]]:
        """The frequencies that must be stopped, by number, each with its least loss over that at ``freq``."""
        return [(point, screen.least_loss) for point, screen in self._screens() if screen.least_loss is not None]

    def _screens(self) -> list[tuple[int, Screen]]:
        return [(check.points.start, check.requirement.screen(check.limit)) for check in self.checks]

    def _tightest(self, ceilings: list[Floats | None]) -> Floats:
        return reduce(np.minimum, (each for each in ceilings if each is not None), np.full(self.port_count, np.inf))


def q0_range(ports: Ports) -> tuple[Floats, Floats]:
    """Return the least and the most Q that each port allows its built network."""
    low = np.nan_to_num(ports["q0"] * (1 - Q0_LEEWAY))
    return low * PASS, np.fmin(ports["q0"] * (1 + Q0_LEEWAY), ports["q0_max"]) / PASS


def leakage_limits_db(batch: Batch, requirement: Requirement) -> Floats:
    """Return the most that each port may ask of a requirement, anywhere in its band, given its board's leakage."""
    edges_hz = np.where(batch.has_band, batch.band_edges_hz, batch.ports["freq_hz"])
    if (
        not requirement.is_limited_by_leakage
        or (own_hz := requirement.frequencies(Points.of_carriers(edges_hz))) is None
    ):
        return np.full(len(batch), np.inf)
    return np.asarray(leakage_limit_db(batch.ports["board"], own_hz).min(axis=0))


def is_beyond_leakage(batch: Batch) -> Mask:
    """Return which ports ask for more than their board's leakage allows."""
    is_beyond = np.zeros(len(batch), bool)
    if has_leakage(batch.ports["board"]).any():
        for rows in groups(batch.ports["stop_bands"]):
            own = batch.take(rows)
            for requirement in (*asked_by(own.ports), *own.stop_bands[own.ports["stop_bands"][0]]):
                is_beyond[rows] |= requirement.limit_db(own.ports) > leakage_limits_db(own, requirement) + 1e-10
    return is_beyond


def sampled_points(batch: Batch) -> Points:
    """Return the sample at which the searches check a chunk. ``scan.py`` finds what it misses.

    The carriers are ``freq``, an even grid over the band, some of the places where a carrier or a harmonic meets a
    measured point, and last those of the port's added points that lie in the band.
    """
    ports, added_hz = batch.ports, batch.ports["added_hz"].T
    if np.isnan(ports["bandwidth_hz"][0]):
        return Points(ports["freq_hz"][None], added_hz)
    carriers = [ports["freq_hz"], ports["freq_hz"] + _BAND_OFFSETS[:, None] * ports["bandwidth_hz"]]
    orders = [each.order for each in rejections_asked_by(ports[:1])]
    for end in ENDS:
        if any(termination.sweeps for termination, _ in batch.sharing(end)):
            for order, count in [(1, _MEASURED_POINTS), *((order, _MEASURED_HARMONICS) for order in orders)]:
                carriers.append(_measured_points_hz(batch, end, order * batch.band_edges_hz, count) / order)
    return Points(np.vstack([*carriers, added_carriers_hz(batch)]), added_hz)


def added_carriers_hz(batch: Batch) -> Floats:
    """Return those of the ports' added points that lie in their bands, points by ports. ``freq`` fills any gap."""
    ports, added_hz = batch.ports, batch.ports["added_hz"].T
    in_band = np.abs(added_hz - ports["freq_hz"]) <= ports["bandwidth_hz"] / 2 * (1 + 1e-9)
    return np.asarray(np.where(in_band, added_hz, ports["freq_hz"])[in_band.any(axis=1)])


def _measured_points_hz(batch: Batch, end: str, edges_hz: Floats, count: int) -> Floats:
    low_hz, high_hz = edges_hz
    points_hz = np.tile(low_hz, (count, 1))
    for termination, members in batch.sharing(end):
        if termination.sweeps:
            sweep_hz = np.unique(np.concatenate([sweep.freq_hz for sweep in termination.sweeps]))
            start, stop = np.searchsorted(sweep_hz, [low_hz[members], high_hz[members]])
            picks = np.linspace(start, stop - 1, count).round().astype(int)
            inside_hz = sweep_hz[picks.clip(0, len(sweep_hz) - 1)]
            points_hz[:, members] = inside_hz.clip(low_hz[members], high_hz[members])
    return points_hz
