"""A network's S-parameters at all its pins, with no termination in them.

A balanced end has two ports. As *modes* they are the differential one against 100 Ω and the common one against 25 Ω.
As *pins* they are P and N, each against 50 Ω. The source's ports come first.
"""

from collections.abc import Sequence

import numpy as np

from tbatch.circuit.blocks import Block, chain_matrix, scattering, through, times
from tbatch.circuit.board import Circuit
from tbatch.circuit.pairs import Balun, BalunMatrices, each_conductor, turned
from tbatch.model.arms import j_omega_of
from tbatch.model.arrays import Complexes, Floats
from tbatch.model.ladder import AT_BOTH, AT_LOAD, AT_SOURCE
from tbatch.model.termination import COMMON_OHM, DIFFERENTIAL_OHM, PINS_TO_MODES, SYSTEM_OHM


def mode_scattering(circuit: Circuit, freq_hz: Floats) -> Complexes:
    """Return one network's S with its feeds, as frequencies by modes by modes."""
    blocks, j_omega, pair_ends = circuit.with_feeds(freq_hz), j_omega_of(freq_hz), circuit.board["pair_ends"].item()
    if pair_ends == AT_SOURCE:
        return _balun(blocks, j_omega)
    if pair_ends == AT_LOAD:
        return _balun(turned(blocks), j_omega)[:, [2, 0, 1]][:, :, [2, 0, 1]]
    if pair_ends != AT_BOTH:
        return _two_port(blocks, j_omega, SYSTEM_OHM)
    s = np.zeros((len(freq_hz), 4, 4), complex)
    s[:, ::2, ::2] = _two_port(blocks, j_omega, DIFFERENTIAL_OHM)
    s[:, 1::2, 1::2] = _two_port(each_conductor(blocks), j_omega, 2 * COMMON_OHM)
    return s


def pin_scattering(circuit: Circuit, freq_hz: Floats) -> Complexes:
    """Return one network's S with its feeds, as frequencies by pins by pins."""
    s, pair_ends = mode_scattering(circuit, freq_hz), circuit.board["pair_ends"].item()
    if not pair_ends:
        return s
    to_modes = np.eye(s.shape[1])
    for end, ports in ((AT_SOURCE, slice(2)), (AT_LOAD, slice(-2, None))):
        if pair_ends & end:
            to_modes[ports, ports] = PINS_TO_MODES
    return np.asarray(to_modes.T @ s @ to_modes)


def _two_port(blocks: Sequence[Block], j_omega: Complexes, z0_ohm: float) -> Complexes:
    s11, s21, s22 = scattering(blocks, j_omega, z0_ohm)
    return np.moveaxis(np.array([[s11, s21], [s21, s22]]), -1, 0)


def _balun(blocks: Sequence[Block], j_omega: Complexes) -> Complexes:
    """Return S of a cascade that starts at a balun's pins, from the waves of three independent states of its join."""
    at, balun = next((at, block) for at, block in enumerate(blocks) if isinstance(block, Balun))
    pair, tail = [*blocks[:at], *balun.pair], turned(blocks[at + 1 :])
    differential, conductor, p_leg, n_leg = (
        chain_matrix(each, j_omega) for each in (pair, each_conductor(pair), *balun.legs)
    )
    join = np.eye(3, dtype=complex)[:, :, None] * np.ones(len(j_omega))
    p_end, n_end = BalunMatrices(differential, conductor, p_leg, n_leg, balun.is_joined, balun.z_common).leg_ends(*join)
    (vp, ip), (vn, i_n) = times(p_leg, *p_end), times(n_leg, *n_end)
    common_volts, each_amps = times(conductor, (vp + vn) / 2, (ip + i_n) / 2)
    ports = (
        (*times(differential, vp - vn, (ip - i_n) / 2), DIFFERENTIAL_OHM),
        (common_volts, 2 * each_amps, COMMON_OHM),
        (*through(tail, j_omega, join[0], -join[1]), SYSTEM_OHM),
    )
    incident, reflected = (
        np.array([(volts + sign * ohm * amps) / ohm**0.5 for volts, amps, ohm in ports]).T for sign in (1, -1)
    )
    return np.linalg.solve(incident, reflected).transpose(0, 2, 1)
