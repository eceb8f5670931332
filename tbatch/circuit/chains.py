"""Simulates a chain as a whole: what each row sees, and an amplifier's gain, noise and stability.

A chain is a cascade of *elements*: its rows' networks, its devices, and whatever fixed feeds, bond wires and pads lie
between them. Every array has the frequencies along its first axis, and any builds or sets along the others.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import compress
from typing import NamedTuple

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.blocks import Block, ChainMatrix, Series, Shunt, TwoPort, cascaded, chain_matrix, scattering, times
from tbatch.circuit.board import feed, split_feeds
from tbatch.circuit.goal import Goal
from tbatch.circuit.limits import MOST_UNASKED_LOSS_DB, has_no_loss_limit
from tbatch.model.arms import Z, j_omega_of
from tbatch.model.arrays import Complexes, Floats, from_db, squared
from tbatch.model.chains import NO_ROW, Chain, DeviceEnd
from tbatch.model.port import ENDS
from tbatch.model.requirements import (
    AMPLIFIER_REQUIREMENTS,
    BALANCE,
    GAIN,
    INSERTION_LOSS,
    NOISE_FIGURE,
    PASS,
    STABILITY,
    Points,
    Requirement,
    Response,
)
from tbatch.model.termination import Multiport, around, extended, reflection

PASSIVE = Requirement("", "", "", "", "")
"""In its band, no device's port may reflect more than it receives. The level is one over that |Γ|², against 50 Ω."""
QUIET = Requirement("", "", "out of band", "", "")
"""Neither end of an amplifier may do so, at any frequency of its files. This is preferred, and never asked."""
DAMPED = Requirement("", "", "between stages", "", "")
"""With ``mu_min`` of 1 or more, the resistances that face each other between two devices must add up to more than
zero, since the μ of the whole cannot show that one stage oscillates."""
NOT_LOSSY = replace(INSERTION_LOSS, title="")
"""The ceiling on a row's loss, where neither the row nor its amplifier's ``gain_db`` sets one."""
LIMITS = (PASSIVE, QUIET, DAMPED, NOT_LOSSY)
"""The requirements that must only hold, and add nothing to a margin."""
NOMINAL_LIMITS = (QUIET, NOT_LOSSY)
"""The limits that are checked at nominal values alone, and so in no corner and no yield."""
_LEAST_OHM = 1e-4


class Level(NamedTuple):
    requirement: Requirement
    row: int
    """The row that the level is of, or NO_ROW if it is of the whole chain."""
    freq_hz: Floats
    level: Floats
    limit: Floats
    """It and the level are power ratios. The limit is NaN if nothing is asked."""

    def counts(self, *, is_nominal: bool) -> bool:
        return not np.isnan(self.limit).all() and (is_nominal or self.requirement not in NOMINAL_LIMITS)

    @property
    def least_headroom(self) -> Floats:
        """The least headroom at any of its frequencies. It is infinite for one of the LIMITS that holds."""
        least = self.headroom.min(axis=0)
        return np.where(least >= PASS, np.inf, least) if self.requirement in LIMITS else np.asarray(least)

    @property
    def headroom(self) -> Floats:
        return np.asarray(np.nan_to_num(self.requirement.headroom(self.level, self.limit), nan=0.0, posinf=np.inf))


class Planes(NamedTuple):
    """What a chain does between its terminations."""

    sources: list[Complexes]
    loads: list[Complexes]
    """What each network sees on either side."""
    response: Response
    """The response of the whole chain. Its ``noise`` is NaN where a device has no data."""
    load_reflection: Floats
    """|Γ|², seen from the load."""


class _Element(NamedTuple):
    matrix: ChainMatrix | None
    """It is None for a row's network, whose matrix is given with each call."""
    device: Multiport | None = None


class Cascade:
    """One chain at some frequencies, ready for any networks."""

    def __init__(self, batch: Batch, chain: Chain, freq_hz: Floats) -> None:
        """``batch`` has every row of the spec."""
        self.freq_hz, self._elements = freq_hz, list[_Element]()
        for at, row in enumerate(chain.rows):
            if at:
                device = chain.devices[at - 1]
                self._add(self._cell_blocks(batch, chain.rows[at - 1], device.ends[0]))
                self._elements.append(_Element(device.two_port.chain_matrix(freq_hz), device.two_port))
                self._add(self._cell_blocks(batch, row, device.ends[1])[::-1])
            outer = split_feeds(batch.ports["board"][[row] if row != NO_ROW else []])[0]
            self._add(feed(outer, "source"))
            self._elements.append(_Element(None))
            self._add(feed(outer, "load"))
        self.source, self.load = (
            batch.row(chain.rows[at]).impedance(end, freq_hz[:, None])[:, 0]
            if chain.rows[at] != NO_ROW
            else np.full(len(freq_hz), chain.devices[at].named_port.sweep.reference_ohm, complex)
            for at, end in zip((0, -1), ENDS, strict=True)
        )

    def _cell_blocks(self, batch: Batch, row: int, cell: DeviceEnd | None) -> list[Block]:
        rests = around(cell.port, cell.termination) if cell else ()
        centre_hz = batch.ports["freq_hz"][row]
        return [(Shunt if rest.in_parallel else Series)(Z(rest.at(self.freq_hz, centre_hz))) for rest in rests]

    def _add(self, blocks: Sequence[Block]) -> None:
        if blocks:
            entries = np.broadcast_arrays(*chain_matrix(blocks, j_omega_of(self.freq_hz)), self.freq_hz)
            self._elements.append(_Element(np.array(entries[:4], complex)))

    def matrices(self, networks: Sequence[ChainMatrix]) -> list[ChainMatrix]:
        """Return every element's matrix, with these for the networks."""
        own, axes = iter(networks), _axes(networks)
        return [next(own) if each.matrix is None else each.matrix[:, :, *axes] for each in self._elements]

    def planes(self, networks: Sequence[ChainMatrix]) -> Planes:
        """Return the response. The noise is Friis's sum: a passive element's factor is one over its available gain."""
        matrices, axes = self.matrices(networks), _axes(networks)
        first, last, freq_hz = self.source[:, *axes], self.load[:, *axes], self.freq_hz[:, *axes]
        volts, amps, loads = last, np.ones(()), []
        for element, matrix in zip(self._elements[::-1], matrices[::-1], strict=True):
            loads += [volts / amps] if element.matrix is None else []
            volts, amps = times(matrix, volts, amps)

        z, sources, available_loss, noise = first, [], np.ones(()), np.ones(())
        for element, (a, b, c, d) in zip(self._elements, matrices, strict=True):
            sources += [z] if element.matrix is None else []
            z_before, divider = z, a + c * z
            z = (b + d * z) / divider
            own_loss = squared(divider) * z.real / z_before.real
            factor = own_loss
            if element.device and element.device.has_gain:
                factor = element.device.noise.factor(freq_hz, z_before) if element.device.noise else np.full((), np.nan)
            noise, available_loss = noise + (factor - 1) * available_loss, available_loss * own_loss
        scale = 0.25 / (first.real * last.real)
        waves = volts + amps * first, volts - amps * first.conj()
        response = Response(squared(waves[0]) * scale, squared(waves[1]) * scale, noise=noise + 0 * scale)
        return Planes(sources, loads[::-1], response, squared((z - last.conj()) / (z + last)))

    def whole(self, networks: Sequence[ChainMatrix]) -> ChainMatrix:
        return reduce(cascaded, self.matrices(networks))

    def reverse_gain(self, networks: Sequence[ChainMatrix]) -> Complexes:
        """Return S12/S21 of the whole, which is that of its devices. Taking AD - BC of the whole would lose digits."""
        devices = (each.matrix for each in self._elements if each.device and each.matrix is not None)
        return np.asarray(np.prod([a * d - b * c for a, b, c, d in devices], axis=0)[:, *_axes(networks)])

    def scattering(self, networks: Sequence[ChainMatrix]) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """Return S11, S21, S12 and S22 of the whole, against 50 Ω."""
        s11, s21, s22 = scattering([TwoPort(self.whole(networks))], np.zeros(()))
        return s11, s21, s21 * self.reverse_gain(networks), s22


def _axes(networks: Sequence[ChainMatrix]) -> tuple[None, ...]:
    return (None,) * (max(1, *(np.ndim(entry) for matrix in networks for entry in matrix)) - 1)


def mu_factor(s11: Complexes, s21: Complexes, s12: Complexes, s22: Complexes) -> Floats:
    """Return Edwards and Sinsky's μ, which is above 1 where no passive source or load can make a two-port oscillate."""
    both = s12 * s21
    return np.asarray((1 - squared(s11)) / (np.abs(s22 - (s11 * s22 - both) * s11.conj()) + np.abs(both)))


def _k_times_reverse_gain(matrix: ChainMatrix) -> Floats:
    """Return Rollett's K times |S12/S21|, which stays finite for a two-port that passes nothing backwards."""
    a, b, c, d = matrix
    return np.asarray((a * d.conj() + b * c.conj()).real)


def most_gain(device: Multiport, freq_hz: Floats, *, is_stable: bool) -> Floats:
    """Return the most gain that passive networks can get from a device.

    That is its maximum available gain where K > 1. Elsewhere it is its maximum stable gain if it must be
    unconditionally stable, and 2·(K + 1) times that if only its ports must not reflect more than they receive.
    """
    a, b, c, d = matrix = device.chain_matrix(freq_hz)
    reverse, loss = np.abs(a * d - b * c), _k_times_reverse_gain(matrix)
    with np.errstate(divide="ignore", invalid="ignore"):
        unstable = 1 / reverse if is_stable else 2 * (np.abs(loss) / reverse + 1) / reverse
        return np.asarray(np.where(loss > reverse, 1 / (loss + np.sqrt(loss**2 - reverse**2)), unstable))


class ChainPoints(NamedTuple):
    """Where a chain is checked."""

    rows: dict[int, Points]
    sweep_hz: Floats
    """Frequencies of its files, for the stability."""


def sweep_hz(chain: Chain) -> Floats:
    """Return every frequency of an amplifier's files that all of them cover."""
    if not chain.is_amplifier:
        return np.zeros(0)
    freq_hz = chain.covered(chain.files_hz)
    return np.asarray(freq_hz[freq_hz > 0])


class ChainGoal:
    """All that is asked of one chain. Its ``freq_hz`` are those of its rows' goals, and then those of its sweep."""

    def __init__(self, batch: Batch, chain: Chain, points: ChainPoints, *, wants_quiet: bool = False) -> None:
        self.chain, self.wants_quiet, self.goals = chain, wants_quiet, {}
        for row in chain.named_rows:
            # A balun's balance does not depend on its neighbours, and is left to the row's own check.
            asked = [each for each in batch.row(row).asked if each is not BALANCE]
            self.goals[row] = Goal.of(batch.row(row), asked, points.rows[row])
        own_hz = np.unique(np.concatenate([goal.freq_hz[:, 0] for goal in self.goals.values()]))
        self._places = {row: own_hz.searchsorted(goal.freq_hz[:, 0]) for row, goal in self.goals.items()}
        self._carriers = np.unique(
            np.concatenate([self._places[row][: goal.carriers] for row, goal in self.goals.items()])
        )
        self.spec, self.sweep = Cascade(batch, chain, own_hz), Cascade(batch, chain, points.sweep_hz)
        self.freq_hz = np.concatenate([own_hz, points.sweep_hz])
        ports = batch.ports[chain.named_rows]
        self._unlimited = list(compress(chain.named_rows, has_no_loss_limit(ports)))
        self.limits = {
            each: from_db(each.strictest(each.limit_db(ports)))
            for each in (AMPLIFIER_REQUIREMENTS if chain.is_amplifier else ())
        }

    def _split(self, networks: Sequence[ChainMatrix]) -> tuple[list[ChainMatrix], list[ChainMatrix]]:
        count = len(self.spec.freq_hz)
        spec, sweep = (
            [[entry[own] if np.ndim(entry) else entry for entry in matrix] for matrix in networks]
            for own in (slice(count), slice(count, None))
        )
        return spec, sweep

    @np.errstate(all="ignore")  # beyond a file's range the figures are NaN, and are replaced
    def levels(self, networks: Sequence[ChainMatrix], *, only_asked: bool = False) -> list[Level]:
        """Return every level, with one matrix at ``freq_hz`` for each of the chain's rows. An amplifier's own are
        given whether or not they are asked, unless ``only_asked``.
        """
        in_spec, in_sweep = self._split(networks)
        planes = self.spec.planes(in_spec)
        levels = [
            each
            for at, row in enumerate(self.chain.rows)
            if row != NO_ROW
            for each in self._of_row(at, in_spec[at], planes)
        ]
        carriers_hz, whole = self.spec.freq_hz[self._carriers], planes.response.at(self._carriers)
        levels.append(
            Level(GAIN, NO_ROW, carriers_hz, GAIN.level(whole, whole), self.limits.get(GAIN, np.array(np.nan)))
        )
        if not self.chain.is_amplifier:
            return levels
        levels.append(
            Level(
                NOISE_FIGURE, NO_ROW, carriers_hz, np.abs(NOISE_FIGURE.level(whole, whole)), self.limits[NOISE_FIGURE]
            )
        )
        for at in range(len(self.chain.devices)):
            for row, z in zip(self.chain.rows[at : at + 2], (planes.loads[at], planes.sources[at + 1]), strict=True):
                levels.append(Level(PASSIVE, row, carriers_hz, 1 / squared(reflection(z[self._carriers])), np.ones(())))
        is_wanted = self.wants_quiet or not (only_asked and np.isnan(self.limits[STABILITY]))
        return levels + list(self._of_sweep(in_sweep)) if len(self.sweep.freq_hz) and is_wanted else levels

    def rollett_k(self, networks: Sequence[ChainMatrix]) -> Floats:
        """Return the K of the whole at each frequency of the sweep."""
        in_sweep = self._split(networks)[1]
        reverse = np.maximum(np.abs(self.sweep.reverse_gain(in_sweep)), 1e-30)
        return np.asarray(_k_times_reverse_gain(self.sweep.whole(in_sweep)) / reverse)

    def _of_row(self, at: int, network: ChainMatrix, planes: Planes) -> Iterator[Level]:
        row = self.chain.rows[at]
        goal, places = self.goals[row], self._places[row]
        if not (goal.checks or row in self._unlimited):
            return
        seen = [z[places] for z in np.broadcast_arrays(planes.sources[at], planes.loads[at])]
        goal = goal.take(np.zeros([1] * (seen[0].ndim - 1), int))
        # As for any sweep, where there is no passive data the impedance at freq is extended.
        seen = [
            np.where(
                z.real > 0,
                z,
                extended(np.maximum(np.abs(z[0].real), _LEAST_OHM) + 1j * z[0].imag, goal.freq_hz / goal.freq_hz[0]),
            )
            for z in seen
        ]
        response = goal.between(*seen).respond(
            [TwoPort([entry[places] if np.ndim(entry) else entry for entry in network])]
        )
        if row in self._unlimited:
            carriers = slice(goal.carriers)
            yield Level(
                NOT_LOSSY, row, goal.freq_hz[carriers].ravel(), response.loss[carriers], from_db(MOST_UNASKED_LOSS_DB)
            )
        for check in goal.checks:
            yield Level(
                check.requirement,
                row,
                goal.freq_hz[check.points].ravel(),
                check.level(response, goal.carriers),
                check.limit,
            )

    def _of_sweep(self, networks: Sequence[ChainMatrix]) -> Iterator[Level]:
        freq_hz, s = self.sweep.freq_hz, self.sweep.scattering(networks)
        response = Response(np.ones(()), np.ones(()), mu=mu_factor(*s))
        yield Level(STABILITY, NO_ROW, freq_hz, STABILITY.level(response, response), self.limits[STABILITY])
        for row, wave in ((self.chain.rows[0], s[0]), (self.chain.rows[-1], s[3])):
            yield Level(QUIET, row, freq_hz, 1 / squared(wave), np.array(1 if self.wants_quiet else np.nan))
        if self.limits[STABILITY] >= 1 and self.chain.devices[1:]:
            planes = self.sweep.planes(networks)
            for at, row in enumerate(self.chain.rows[1:-1], 1):
                z_source, z_load = planes.sources[at], np.divide(*times(networks[at], planes.loads[at], np.ones(())))
                yield Level(
                    DAMPED,
                    row,
                    freq_hz,
                    np.exp((z_source + z_load).real / (np.abs(z_source) + np.abs(z_load))),
                    np.ones(()),
                )
