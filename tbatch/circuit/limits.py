"""What a network must keep to besides its requirements: its Q, its parts' ranges and ratings, a DC block,
and a ceiling on the loss where the row sets none.

These limits hold at nominal values, and are not margins. Each function takes a chunk whose networks are wired alike.
"""

import math
from itertools import product

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.blocks import Part, part_currents, through
from tbatch.circuit.goal import Goal, q0_range
from tbatch.circuit.scan import judged_points
from tbatch.model.arms import in_series, j_omega_of
from tbatch.model.arrays import Array, Complexes, Floats, Mask, from_db
from tbatch.model.ladder import (
    AS_FEED,
    AT_SOURCE,
    CHUNG_LADDERS,
    FIRST,
    HIGH_T,
    IN_SERIES,
    T,
    link_slots,
    named_ladder,
    positions_of,
)
from tbatch.model.part import Networks, PartRecords, blocks_dc, has_shape, is_kind, is_line, shape_of
from tbatch.model.port import Ports
from tbatch.model.requirements import GAIN, INSERTION_LOSS, PASS, Points
from tbatch.parts.library import LINK_RATED_A
from tbatch.parts.packages import MOST_LOSS_W, NO_PACKAGE, PACKAGE_NAMES
from tbatch.parts.sources import CATALOG, LIBRARY
from tbatch.parts.stock import Stock

MOST_UNASKED_LOSS_DB = 10.0
"""With no ``insertion_loss_db``, a network that loses more is an attenuator, however well it matches."""

STRESS = np.dtype([("current_a", "f8"), ("voltage_v", "f8"), ("loss_w", "f8")])
"""A part's rms current, peak voltage and loss, each at the carrier where it is greatest."""
Stresses = Array
"""STRESS records."""


def section_q(termination: Complexes, arm: Complexes) -> Floats:
    """Return Chung's Q1 or Q2: an outer arm's reactance, its termination's included, over the termination's R."""
    return np.asarray(np.abs(termination.imag + arm.imag) / termination.real)


def loaded_q(source: Complexes, load: Complexes, first: Complexes, last: Complexes) -> Floats:
    """Return Chung's Q0 = (Q1 + Q2)/2, from a T's impedances or a Pi's admittances."""
    return np.asarray((section_q(source, first) + section_q(load, last)) / 2)


def built_q0(batch: Batch, networks: Networks) -> Floats:
    """Return Chung's Q0 of each network that is a T or a Pi, perhaps behind a DC block; NaN for any other."""
    freq_hz, circuit = batch.ports["freq_hz"], batch.circuit(networks)
    q0, wiring = np.full(len(batch), np.nan), [slot.connection for slot in circuit.ladder]
    is_pair = bool(batch.pair_ends[0])
    for topology, dc_block in product(CHUNG_LADDERS, dict.fromkeys((0, AT_SOURCE, int(batch.ports["dc_block"][0])))):
        shape = named_ladder(topology, dc_block, is_pair=is_pair)
        if [slot.connection for slot in shape] != wiring or not (
            is_such := has_shape(networks, shape) & np.isnan(q0)
        ).any():
            continue
        j_omega, (source, load) = j_omega_of(freq_hz), batch.ends(freq_hz)
        # A pair's differential mode passes through both of two equal parts.
        parts = [
            in_series(*[part] * shape[part.slot].copies) for part in circuit.parts(freq_hz) if isinstance(part, Part)
        ]
        start = 0 if shape[:3] == named_ladder(topology, 0, is_pair=is_pair) else 1
        # A DC block counts as part of the termination beside it.
        source = sum((part.z(j_omega) for part in parts[:start]), source)
        load = sum((part.z(j_omega) for part in parts[start + 3 :]), load)
        first, last = parts[start], parts[start + 2]
        if topology in (T, HIGH_T):
            own = loaded_q(source, load, first.z(j_omega), last.z(j_omega))
        else:
            own = loaded_q(1 / source, 1 / load, first.y(j_omega), last.y(j_omega))
        if is_such.all():
            return own
        q0 = np.where(is_such, own, q0)
    return q0


def node_q(batch: Batch, networks: Networks) -> Floats:
    """Return the greatest |X|/R at any node between positions, looking toward the load."""
    freq_hz = batch.ports["freq_hz"]
    volts, amps = batch.ends(freq_hz)[1], np.ones(len(batch))
    nodes = [volts]
    for blocks in reversed(batch.circuit(networks).stages(freq_hz)):
        volts, amps = through(blocks, j_omega_of(freq_hz), volts, amps)
        nodes.append(volts * amps.conj())
    return np.asarray((np.abs(np.imag(nodes)) / np.maximum(np.real(nodes), 1e-30)).max(axis=0))


def load_q(batch: Batch) -> Floats:
    """Return |X|/R of each load, as the network sees it. No ladder's greatest node Q is less."""
    load = batch.ends(batch.ports["freq_hz"])[1]
    return np.asarray(np.abs(load.imag) / load.real)


def network_qs(batch: Batch, networks: Networks) -> tuple[Floats, Floats]:
    """Return the Q that is reported, and the one that ``q0`` and ``q0_max`` limit. Only a T or a Pi has a Q0."""
    q0 = built_q0(batch, networks)
    holds_q0 = (batch.ports["holds_q0"] > 0) & ~np.isnan(q0)
    if holds_q0.all():
        return q0, q0
    at_nodes = node_q(batch, networks)
    return np.where(np.isnan(q0), at_nodes, q0), np.where(holds_q0, q0, np.fmax(at_nodes, q0))


def usable_up_to_hz(stock: Stock, networks: Networks) -> Floats:
    """Return the frequency below which each part may be used.

    Some parts do their job above their self-resonance too: a capacitor in series or in an arm, as a DC block or a
    bypass, and a feed's choke.
    """
    is_joined = networks["joint"] != FIRST
    is_in_arm = is_joined | np.roll(is_joined, -1, axis=-1)
    works_on = is_kind(networks, "capacitor") & ((networks["connection"] == IN_SERIES) | is_in_arm)
    resonance_hz = np.where(works_on | (networks["connection"] == AS_FEED), np.inf, networks["rated_hz"])
    return np.asarray(np.minimum(resonance_hz, stock.data_ends_hz(networks) * (1 + 2e-9)))


def stress_at(current_a: Floats, z: Complexes) -> Stresses:
    """Return the stress of parts of these impedances that carry these rms currents. The arrays broadcast."""
    stress = np.zeros(np.broadcast_shapes(current_a.shape, z.shape), STRESS)
    stress["current_a"], stress["voltage_v"] = current_a, current_a * np.abs(z) * math.sqrt(2)
    stress["loss_w"] = current_a**2 * np.maximum(z.real, 0)
    return stress


def stresses(batch: Batch, networks: Networks, points: Points | None = None) -> Stresses:
    """Return each part's greatest stress in the band, ports by slots. It is NaN where a row gives no power."""
    freq_hz = (points or judged_points(batch, networks)).carriers_hz
    circuit = batch.circuit(networks)
    j_omega, blocks, (source, load) = (
        j_omega_of(freq_hz),
        circuit.blocks(freq_hz),
        batch.ends(freq_hz, past_lossy_feeds=True),
    )
    volts, amps = through(blocks, j_omega, load, 1)
    load_a = np.sqrt(4 * source.real * batch.ports["power_w"]) / np.abs(volts + amps * source)
    currents, greatest = part_currents(blocks, j_omega, load * load_a, load_a), np.zeros(networks.shape, STRESS)
    for part in (part for part in circuit.parts(freq_hz) if isinstance(part, Part)):
        stress = stress_at(np.abs(currents[part.slot]), part.z(j_omega))
        for name in STRESS.names or ():
            greatest[name][:, part.slot] = stress[name].max(axis=0)
    return greatest


def ratings(stock: Stock, parts: PartRecords) -> Stresses:
    """Return the most stress that each part may bear. With no current rating, its loss is held to its package's."""
    most, items = np.zeros(parts.shape, STRESS), parts["item"]
    most["current_a"] = stock.of_items(items, lambda entry: entry.rated_current, np.inf)
    most["voltage_v"] = stock.of_items(items, lambda entry: entry.rated_voltage, np.inf)
    by_code = np.array([MOST_LOSS_W.get(name, np.inf) for name in (*PACKAGE_NAMES, "")])[parts["package"]]
    by_name = stock.of_items(items, lambda entry: MOST_LOSS_W.get(entry.package), np.inf)
    most["loss_w"] = np.where(np.isinf(most["current_a"]), np.minimum(by_code, by_name), np.inf)
    return most


def is_link(batch: Batch, networks: Networks) -> Mask:
    """Return which slots hold a 0 Ω link: those that have a footprint and no part, and must conduct. Ports by slots."""
    has_footprint = batch.ports["footprints"][:, None] >> np.arange(networks.shape[1]) & 1 > 0
    is_gap = np.zeros(networks.shape, bool)
    for at, gaps in enumerate(link_slots(shape_of(networks[0]), list(networks["value"].T > 0))):
        is_gap[:, at] = gaps
    return np.asarray(has_footprint & is_gap & ~batch.is_on_chip[:, None])


def network_ratings(batch: Batch, networks: Networks) -> Stresses:
    """Return the ratings of each port's parts and links. A link has the size of the network's first part."""
    most = ratings(batch.stock, networks)
    port, slot = np.nonzero(is_link(batch, networks))
    packages = networks["package"][port, ((networks["value"] > 0) & ~is_line(networks))[port].argmax(axis=1)]
    most["current_a"][port, slot] = np.array([LINK_RATED_A.get(name, np.inf) for name in (*PACKAGE_NAMES, "")])[
        packages
    ]
    return most


def overloads(stress: Stresses, most: Stresses) -> Floats:
    """Return the row's power over the most that a part bears, with the fields of STRESS along a new first axis."""
    current, voltage, loss = (stress[name] / most[name] for name in STRESS.names or ())
    return np.array([current**2, voltage**2, loss])


def has_no_loss_limit(ports: Ports) -> Mask:
    """Return which ports give no ``insertion_loss_db``, and are in no amplifier whose ``gain_db`` does that job."""
    return np.asarray(np.isnan(ports[INSERTION_LOSS.column]) & np.isnan(ports[GAIN.column]))


def is_misfit(batch: Batch, networks: Networks) -> Mask:
    """Return which parts have another size than their footprint on the row's layout, ports by slots."""
    if (mounts := batch.mounts(range(networks.shape[1]))) is None:
        return np.zeros(networks.shape, bool)
    is_known = (networks["value"] > 0) & (networks["package"] != NO_PACKAGE) & (mounts["package"] != NO_PACKAGE)
    is_bought = np.isin(batch.source_of_parts, (CATALOG, LIBRARY))[:, None]  # other parts take their footprint's size
    return np.asarray(is_bought & is_known & (networks["package"] != mounts["package"]))


def keeps_limits(batch: Batch, networks: Networks, points: Points | None = None) -> Mask:
    """Return which networks keep to every limit of their row: at these points, or else throughout the band."""
    points = points or judged_points(batch, networks)
    goal = Goal.of(batch, [], points)
    loss = goal.respond(batch.circuit(networks).blocks(goal.freq_hz)).loss.max(axis=0)
    ports, held_q = batch.ports, network_qs(batch, networks)[1]
    least_q, most_q = q0_range(ports)
    keeps = (held_q >= least_q) & (held_q <= most_q)
    keeps &= (loss * PASS <= from_db(MOST_UNASKED_LOSS_DB)) | ~has_no_loss_limit(ports)
    keeps &= (usable_up_to_hz(batch.stock, networks) > ports["freq_hz"][:, None]).all(axis=1)
    keeps &= ~is_misfit(batch, networks).any(axis=1)
    keeps &= ~((networks["connection"] == AS_FEED) & (networks["value"] == 0)).any(axis=1)
    keeps &= blocks_dc(positions_of(shape_of(networks[0])), list(networks.T), ports[0])
    if not np.isnan(ports["power_w"]).all():
        keeps &= ~(overloads(stresses(batch, networks, points), network_ratings(batch, networks)) > 1).any(axis=(0, 2))
    return np.asarray(keeps)
