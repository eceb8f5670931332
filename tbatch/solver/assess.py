"""The figures of given networks. Everything that tbatch reports about built parts comes from here."""

import numpy as np

from tbatch.model.arrays import Array, from_db, to_db
from tbatch.model.port import HARMONICS
from tbatch.solver.batch import Batch
from tbatch.solver.choice import choice_dtype
from tbatch.solver.circuit import respond
from tbatch.solver.goal import PASS, Goal, carriers_hz
from tbatch.solver.limits import keeps_limits, network_qs

MOST_RETURN_LOSS_DB = 100.0
"""A perfect match has infinite return loss, which no spreadsheet can hold."""
_MOST_CARRIERS = 12_000

FIGURES = np.dtype(
    [
        ("q0", "f8"),
        ("held_q", "f8"),  # what q0_max limits
        ("return_loss_db", "f8"),
        ("band_return_loss_db", "f8"),  # the least across the band, the centre included
        ("insertion_loss_db", "f8"),  # this and the rejection are the worst of any carrier in the band
        ("rejection_db", "f8", len(HARMONICS)),
        ("margin_db", "f8"),
        ("corner_margin_db", "f8"),
        ("corner_loss_db", "f8"),
        ("meets", "?"),
    ]
)


def return_loss_db(reflection: Array) -> Array:
    return np.asarray(np.minimum(-to_db(reflection), MOST_RETURN_LOSS_DB))


def response(batch: Batch, networks: Array, freq_hz: Array, deviation: Array | None = None) -> tuple[Array, Array]:
    """Gain and |Γ|² at these frequencies. Ports run along the last axis."""
    return respond(*batch.ends(freq_hz), batch.circuit(networks).steps(freq_hz, deviation))


def rate(batch: Batch, networks: Array, *, only_found: bool = False) -> Array:
    """A chunk's networks as CHOICE records. ``found`` says that they meet every spec.

    With ``only_found``, the others' corners are not tried.
    """
    goal, circuit = Goal.of(batch), batch.circuit(networks)
    choices = np.zeros(len(batch), choice_dtype(networks.shape[1]))
    choices["network"] = networks
    choices["found"] = goal.headroom(circuit.steps(goal.freq_hz))[0] >= PASS
    if choices["found"].any():
        choices["found"] &= keeps_limits(batch, goal, networks)
    tried = np.flatnonzero(choices["found"] | (not only_found))
    for ports, headroom, gain in goal.take(tried).over_builds(circuit.take(tried), circuit.corners):
        choices["headroom"][tried[ports]], choices["gain"][tried[ports]] = headroom.min(axis=1), gain.min(axis=1)
    return choices


def rate_all(batch: Batch, networks: Array, *, only_found: bool = False) -> Array:
    """``rate``, for any ports."""
    dtype = choice_dtype(networks.shape[1])
    return batch.map(lambda chunk, members: rate(chunk, networks[members], only_found=only_found), dtype, rated_at_once)


def _chunk_figures(batch: Batch, networks: Array) -> Array:
    ports, goal, rated = batch.ports, Goal.of(batch), rate(batch, networks)
    figures = np.zeros(len(batch), FIGURES)
    steps = batch.circuit(networks).steps(goal.freq_hz)
    gain, reflection = respond(goal.source, goal.load, steps)
    figures["q0"], figures["held_q"] = network_qs(batch, networks)
    figures["return_loss_db"] = return_loss_db(reflection[0])
    figures["band_return_loss_db"] = return_loss_db(reflection[: goal.in_band].max(axis=0))
    figures["insertion_loss_db"] = np.maximum(-to_db(gain[: goal.in_band].min(axis=0)), 0)
    harmonic_gain = response(batch, networks, np.array(HARMONICS)[:, None, None] * goal.freq_hz[: goal.in_band])[0]
    figures["rejection_db"] = to_db(gain[: goal.in_band] / harmonic_gain).min(axis=1).T
    most_headroom = from_db(MOST_RETURN_LOSS_DB - ports["return_loss_db"])
    margin_db = to_db(np.minimum(goal.headroom(steps)[0], most_headroom))
    figures["margin_db"] = np.where(rated["found"], np.maximum(margin_db, 0), margin_db)
    figures["corner_margin_db"] = to_db(np.minimum(rated["headroom"], most_headroom))
    figures["corner_loss_db"] = np.maximum(-to_db(rated["gain"]), 0)
    figures["meets"] = rated["found"]
    return figures


def rated_at_once(batch: Batch) -> int:
    return min(_MOST_CARRIERS // len(carriers_hz(batch)), 4096)


def assess(batch: Batch, networks: Array) -> Array:
    """One FIGURES record a port."""
    return batch.map(lambda chunk, members: _chunk_figures(chunk, networks[members]), FIGURES, rated_at_once)
