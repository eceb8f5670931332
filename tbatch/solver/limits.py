"""What a network must keep to besides its margins: its Q, its parts' ranges and ratings, and a DC block.

These hold at nominal values.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.ladder import IN_SERIES
from tbatch.model.part import blocks_dc, is_fitted
from tbatch.model.units import KINDS
from tbatch.parts.model import immittance
from tbatch.parts.packages import MOST_LOSS_W, PACKAGE_NAMES
from tbatch.parts.stock import Stock
from tbatch.solver.batch import Batch
from tbatch.solver.circuit import Step, through
from tbatch.solver.goal import Goal, carriers_hz
from tbatch.solver.three_part.duality import built_q0

STRESS = np.dtype([("current_a", "f8"), ("voltage_v", "f8"), ("loss_w", "f8")])
"""A part's rms current, peak voltage and loss, each at the carrier where it is greatest."""


def node_q(batch: Batch, networks: Array) -> Array:
    """The greatest |X|/R at any node, looking toward the load."""
    freq_hz = batch.ports["freq_hz"]
    volts, amps = batch.ends(freq_hz)[1], np.ones(len(batch))
    nodes = [volts]
    for steps in reversed(batch.circuit(networks).positions(freq_hz)):
        volts, amps = through(steps, volts, amps)
        nodes.append(volts * amps.conj())
    return np.asarray((np.abs(np.imag(nodes)) / np.maximum(np.real(nodes), 1e-30)).max(axis=0))


def network_qs(batch: Batch, networks: Array) -> tuple[Array, Array]:
    """The Q that is reported, and the one that ``q0`` and ``q0_max`` hold. Only a T or a Pi has a Q0."""
    q0 = built_q0(batch, networks)
    holds_q0 = (batch.ports["holds_q0"] > 0) & ~np.isnan(q0)
    if holds_q0.all():
        return q0, q0
    at_nodes = node_q(batch, networks)
    return np.where(np.isnan(q0), at_nodes, q0), np.where(holds_q0, q0, np.fmax(at_nodes, q0))


def usable_up_to_hz(stock: Stock, networks: Array) -> Array:
    """For each part. A series capacitor works on above its self-resonance, as a DC block often does."""
    resonance_hz = np.where(is_fitted(networks, IN_SERIES, "capacitor"), np.inf, networks["rated_hz"])
    return np.asarray(np.minimum(resonance_hz, stock.data_ends_hz(networks) * (1 + 2e-9)))


def part_current(steps: Sequence[Step], parts: Array, volts: Any, amps: Any) -> Array:
    """Through a position's part, from the volts and amperes at the position's load end."""
    current: Any = 0
    for step in reversed(steps):
        if step.is_part:
            own = amps if step.connection == IN_SERIES else volts * step.w
            current = current + own * (parts["connection"] == step.connection)
        volts, amps = through([step], volts, amps)
    return np.asarray(current)


def stress_at(current_a: Array, parts: Array, freq_hz: Array, stock: Stock) -> Array:
    """STRESS records of parts that carry these rms currents."""
    w = np.where(parts["value"] > 0, immittance(parts, freq_hz, 0.0, stock.curves), 1)
    z = np.where(parts["kind"] == KINDS.index("capacitor"), 1 / w, w) * (parts["value"] > 0)
    stress = np.zeros(np.broadcast_shapes(current_a.shape, z.shape), STRESS)
    stress["current_a"], stress["voltage_v"] = current_a, current_a * np.abs(z) * math.sqrt(2)
    stress["loss_w"] = current_a**2 * np.maximum(z.real, 0)
    return stress


def stresses(batch: Batch, networks: Array) -> Array:
    """For a chunk: STRESS records, ports by positions. NaN where a row gives no power."""
    freq_hz = carriers_hz(batch)
    source, volts = batch.ends(freq_hz)
    amps, currents = np.ones_like(volts), np.zeros((networks.shape[1], *freq_hz.shape))
    for at, steps in reversed(list(enumerate(batch.circuit(networks).positions(freq_hz)))):
        currents[at] = np.abs(part_current(steps, networks[:, at], volts, amps))
        volts, amps = through(steps, volts, amps)
    currents *= np.sqrt(4 * source.real * batch.ports["power_w"]) / np.abs(volts + amps * source)
    each, greatest = stress_at(currents, networks.T[:, None], freq_hz, batch.stock), np.zeros(networks.shape, STRESS)
    for name in STRESS.names or ():
        greatest[name] = each[name].max(axis=1).T
    return greatest


def ratings(stock: Stock, networks: Array) -> Array:
    """The most STRESS that each part may bear. With no current rating, its loss is held to its package's."""
    most, items = np.zeros(networks.shape, STRESS), networks["item"]
    most["current_a"] = stock.of_items(items, lambda entry: entry.rated_current, np.inf)
    most["voltage_v"] = stock.of_items(items, lambda entry: entry.rated_voltage, np.inf)
    by_code = np.array([MOST_LOSS_W.get(name, np.inf) for name in (*PACKAGE_NAMES, "")])[networks["package"]]
    by_name = stock.of_items(items, lambda entry: MOST_LOSS_W.get(entry.package), np.inf)
    most["loss_w"] = np.where(np.isinf(most["current_a"]), np.minimum(by_code, by_name), np.inf)
    return most


def overloads(stress: Array, most: Array) -> Array:
    """The power over that which a part can bear, for each field of STRESS along the first axis."""
    current, voltage, loss = (stress[name] / most[name] for name in STRESS.names or ())
    return np.array([current**2, voltage**2, loss])


def keeps_limits(batch: Batch, goal: Goal, networks: Array) -> Array:
    """For a chunk."""
    ports = batch.ports
    keeps = goal.allows_q0(network_qs(batch, networks)[1])
    keeps &= (usable_up_to_hz(batch.stock, networks) > ports["freq_hz"][:, None]).all(axis=1)
    if ports["dc_block"].any():
        keeps &= blocks_dc(networks) | (ports["dc_block"] == 0)
    if not np.isnan(ports["power_w"]).all():
        keeps &= ~(overloads(stresses(batch, networks), ratings(batch.stock, networks)) > 1).any(axis=(0, 2))
    return keeps
