"""The figures of rows that are built together: each chain at nominal values, and all at their corners and in yield.

The networks share one board and one die, so the copper moves as one, and so does the process.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.blocks import ChainMatrix, chain_matrix
from tbatch.circuit.board import Builds
from tbatch.circuit.chains import (
    DAMPED,
    QUIET,
    Cascade,
    ChainGoal,
    ChainPoints,
    Level,
    mu_factor,
    sweep_hz,
)
from tbatch.circuit.figures import least_at_corners
from tbatch.circuit.goal import sampled_points
from tbatch.circuit.yields import Tried, yield_builds
from tbatch.model.arms import j_omega_of
from tbatch.model.arrays import Floats, to_db
from tbatch.model.chains import NO_ROW, Assembly, Chain
from tbatch.model.part import Networks
from tbatch.model.port import ENDS
from tbatch.model.requirements import GAIN, PASS, STABILITY, Points, Requirement, StopBand

_BAND_POINTS, _SWEEP_SAMPLE, _BUILDS_AT_ONCE = 129, 16, 256


class Worst(NamedTuple):
    """One level where it is worst."""

    requirement: Requirement
    row: int
    freq_hz: float
    level_db: float
    limit_db: float

    @property
    def margin_db(self) -> float:
        return float(self.requirement.margin_db(np.array(self.level_db), np.array(self.limit_db)))

    @property
    def fails(self) -> bool:
        return not (np.isnan(self.limit_db) or self.margin_db >= to_db(np.array(PASS)))


class ChainFigures(NamedTuple):
    chain: Chain
    worst: list[Worst]
    """Every level, at nominal values."""
    s11_db: float
    s22_db: float
    """S11 and S22 are each the greatest in the band, against the chain's own terminations."""
    mu: float
    mu_freq_hz: float
    """The least μ, which may be below zero, and where it lies. Both are NaN for a passive chain."""
    points: ChainPoints
    """A sample that holds the worst points."""

    @property
    def meets(self) -> bool:
        return not any(each.fails for each in self.worst)

    def least(self, requirement: Requirement) -> Worst | None:
        return min(
            (each for each in self.worst if each.requirement is requirement),
            key=lambda each: each.level_db,
            default=None,
        )


def network_matrices(
    batch: Batch, chain: Chain, networks: Networks, freq_hz: Floats, builds: Sequence[Builds | None] = ()
) -> list[ChainMatrix]:
    """Return the matrix of each of a chain's networks, frequencies by builds.

    ``networks`` has every row of the spec.
    """
    matrices, column = [], freq_hz[:, None]
    for at, row in enumerate(chain.rows):
        blocks = (
            []
            if row == NO_ROW
            else batch.row(row).circuit(networks[[row]]).blocks(column, builds[at] if builds else None)
        )
        matrices.append(np.broadcast_arrays(*chain_matrix(blocks, j_omega_of(column)), column)[:4])
    return matrices


def sampled_chain_points(batch: Batch, chain: Chain, carriers: int) -> ChainPoints:
    """Return the first few sampled carriers of each row, and a spread of the files' frequencies."""
    rows = {row: sampled_points(batch.row(row)) for row in chain.named_rows}
    all_hz = sweep_hz(chain)
    # Spread evenly and in ratio, since a device's gain is greatest at the bottom of its range.
    spreads = [
        np.linspace(0, len(all_hz) - 1, _SWEEP_SAMPLE * 2 // 3),
        np.geomspace(1, max(len(all_hz), 1), _SWEEP_SAMPLE // 2) - 1,
    ]
    near_band = all_hz.searchsorted(batch.ports["freq_hz"][chain.named_rows[0]] * np.array([0.8, 1, 1.2]))
    some_hz = (
        all_hz[np.unique(np.concatenate([*spreads, near_band]).astype(int).clip(0, len(all_hz) - 1))]
        if all_hz.size
        else all_hz
    )
    return ChainPoints(
        {row: each._replace(carriers_hz=each.carriers_hz[:carriers]) for row, each in rows.items()}, some_hz
    )


def _dense_points(batch: Batch, chain: Chain) -> ChainPoints:
    """Return an even grid over each band and stop band, with every point that the files have there."""
    ends = (batch.row(chain.named_rows[at]).sharing(end) for at, end in zip((0, -1), ENDS, strict=True))
    sweeps = (sweep for own in ends for termination, _ in own for sweep in termination.sweeps)
    files_hz = np.concatenate([chain.files_hz, *(sweep.freq_hz for sweep in sweeps)])

    def across(low_hz: float, high_hz: float) -> Floats:
        return np.union1d(
            np.linspace(low_hz, high_hz, _BAND_POINTS), files_hz[(files_hz > low_hz) & (files_hz < high_hz)]
        )

    rows = {}
    for row in chain.named_rows:
        own = batch.row(row)
        carriers_hz = np.concatenate(
            [own.ports["freq_hz"], across(*own.band_edges_hz[:, 0]) if own.has_band[0] else []]
        )
        stops_hz = [across(band.low_hz, band.high_hz) for band in own.stop_bands[own.ports["stop_bands"][0]]]
        rows[row] = Points(carriers_hz[:, None], np.concatenate([np.zeros(0), *stops_hz])[:, None])
    return ChainPoints(rows, sweep_hz(chain))


def chain_figures(batch: Batch, chain: Chain, networks: Networks, sample: ChainPoints | None = None) -> ChainFigures:
    """Simulate a chain throughout its band and its files. Its worst points are added to ``sample``."""
    goal = ChainGoal(batch, chain, _dense_points(batch, chain))
    levels = goal.levels(network_matrices(batch, chain, networks, goal.freq_hz))
    worst, gain = [_worst(each) for each in levels], next(each for each in levels if each.requirement is GAIN)
    with np.errstate(all="ignore"):
        planes = Cascade(batch, chain, gain.freq_hz).planes(network_matrices(batch, chain, networks, gain.freq_hz))
    s11_db, s22_db = (
        float(to_db(each.max())) for each in (planes.response.reflected / planes.response.loss, planes.load_reflection)
    )
    mu, freq_hz = np.full(1, np.nan), goal.sweep.freq_hz
    if freq_hz.size:
        mu = mu_factor(*goal.sweep.scattering(network_matrices(batch, chain, networks, freq_hz)))[:, 0]
    points = sample or sampled_chain_points(batch, chain, 3)
    rows, more_hz = dict(points.rows), points.sweep_hz
    for each in worst:
        if each.requirement in (STABILITY, QUIET, DAMPED):
            more_hz = np.union1d(more_hz, [each.freq_hz])
            continue
        row = chain.named_rows[0] if each.row == NO_ROW else each.row
        carriers_hz, added_hz = rows[row]
        carrier_hz = each.freq_hz / getattr(each.requirement, "order", 1)
        if isinstance(each.requirement, StopBand):
            added_hz = np.vstack([added_hz, [each.freq_hz]])
        elif not np.isclose(carriers_hz, carrier_hz, rtol=1e-12).any():
            carriers_hz = np.vstack([carriers_hz, [carrier_hz]])
        rows[row] = Points(carriers_hz, added_hz)
    return ChainFigures(
        chain,
        worst,
        s11_db,
        s22_db,
        float(mu.min()),
        float([*freq_hz, np.nan][mu.argmin()]),
        ChainPoints(rows, more_hz),
    )


def _worst(each: Level) -> Worst:
    level = each.level.reshape(len(each.level), -1)[:, 0]
    at = int(np.argmax(level) if each.requirement.is_ceiling else np.argmin(level))  # a NaN comes first
    with np.errstate(invalid="ignore"):
        return Worst(
            each.requirement,
            each.row,
            float(each.freq_hz[at]),
            float(to_db(level[at])),
            float(to_db(each.limit).item()),
        )


class BuiltTogether:
    """One chain with its networks in place, in any builds. Its slots are those of each network in turn."""

    def __init__(self, batch: Batch, assembly: Assembly, goal: ChainGoal, networks: Networks) -> None:
        self.batch, self.goal, self.networks = batch, goal, networks
        self.first_rows = list(dict.fromkeys(assembly.first_row_of(row) for row in goal.chain.named_rows))
        """One row of each of its networks."""
        self._numbers = [
            0 if row == NO_ROW else self.first_rows.index(assembly.first_row_of(row)) for row in goal.chain.rows
        ]
        circuits = [batch.row(row).circuit(networks[[row]]) for row in self.first_rows]
        self.starts = np.cumsum([0, *(len(circuit.ladder) for circuit in circuits)])
        shared = {int(axis) - len(each.ladder) for each in circuits for axis in each.axes[len(each.ladder) :]}
        self.slots = int(self.starts[-1])
        self._axes = [*range(self.slots), *(self.slots + each for each in sorted(shared))]

    def tried_in(self, builds: Builds) -> list[Tried]:
        """Return all that is asked, in these builds."""
        pieces = []
        for some in np.array_split(np.arange(builds.size), builds.size // _BUILDS_AT_ONCE + 1):
            own = [
                builds._replace(slots=builds.slots[self.starts[at] : self.starts[at + 1]]).take(some)
                for at in self._numbers
            ]
            levels = self.goal.levels(
                network_matrices(self.batch, self.goal.chain, self.networks, self.goal.freq_hz, own), only_asked=True
            )
            asked = [each for each in levels if each.counts(is_nominal=False)]
            pieces.append([np.broadcast_to(each.least_headroom, some.shape) for each in asked])
        return [
            Tried(each.requirement, each.row, np.concatenate(own))
            for each, own in zip(asked, zip(*pieces, strict=True), strict=True)
        ]

    def _headroom(self, builds: Builds) -> Floats:
        return np.asarray(
            np.min([np.full(builds.size, np.inf), *(each.headroom for each in self.tried_in(builds))], axis=0)
        )

    def yield_pct(self) -> float:
        return round(100 * float((self._headroom(yield_builds(self.slots)) >= PASS).mean()), 1)

    def corner_headroom(self) -> float:
        def at_corners(places: Floats) -> Floats:
            every = np.zeros((self.slots + 2, places.shape[1]))
            every[self._axes] = places
            return self._headroom(Builds.stacked(every))[None]

        return least_at_corners(at_corners, len(self._axes))[0]
