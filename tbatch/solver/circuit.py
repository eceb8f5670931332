"""The exact response of a three-element ladder between complex terminations.

::

    T    source o--[first]--+--[last]--o load       impedances; ``middle`` is an admittance
                         [middle]
    Pi   the dual: admittances; ``middle`` is an impedance

Gain and power-wave reflection keep their values under duality, so one formula serves both.
"""

import numpy as np

from tbatch.model.arrays import Array


def squared(z: Array) -> Array:
    """|z|², without a square root."""
    return np.asarray(z.real**2 + z.imag**2)


def respond(source: Array, load: Array, first: Array, middle: Array, last: Array) -> tuple[Array, Array]:
    """Transducer power gain, and |Γ|² with Γ = (Zin - Zs*)/(Zin + Zs)."""
    load_arm = load + last
    shunted = 1 + load_arm * middle
    loop = (source + first) * shunted + load_arm
    scale = 1 / squared(loop)
    return 4 * source.real * load.real * scale, squared(loop - 2 * source.real * shunted) * scale


def loaded_q(source: Array, load: Array, first: Array, last: Array) -> Array:
    """(|Q1| + |Q2|)/2, each Q with its termination's reactance included."""
    return np.asarray((section_q(source, first) + section_q(load, last)) / 2)


def section_q(termination: Array, arm: Array) -> Array:
    return np.asarray(np.abs(termination.imag + arm.imag) / termination.real)


def scattering(first: Array, middle: Array, last: Array, *, is_pi: bool, z0_ohm: float = 50.0) -> Array:
    """S11, S21 and S22 of the network alone."""
    reference, sign = (1 / z0_ohm, -1) if is_pi else (z0_ohm, 1)
    near, far = reference + first, reference + last
    share = 2 * reference / (near + far + near * far * middle)
    return np.stack([sign * (1 - share * (1 + far * middle)), share, sign * (1 - share * (1 + near * middle))])
