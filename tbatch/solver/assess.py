"""The figures of given networks. Everything that tbatch reports about built parts comes from here."""

import numpy as np

from tbatch.model.arrays import Array, from_db, to_db
from tbatch.model.port import HARMONICS
from tbatch.solver.batch import Batch
from tbatch.solver.choice import choice_dtype
from tbatch.solver.circuit import corners, respond
from tbatch.solver.goal import PASS, Goal
from tbatch.solver.three_part.duality import built_q0

MOST_RETURN_LOSS_DB = 100.0
"""A perfect match has infinite return loss, which no spreadsheet can hold."""

FIGURES = np.dtype(
    [
        ("q0", "f8"),
        ("return_loss_db", "f8"),
        ("band_return_loss_db", "f8"),  # the least across the band, the centre included
        ("insertion_loss_db", "f8"),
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


def rate(batch: Batch, networks: Array) -> Array:
    """A chunk's networks as CHOICE records. ``found`` says that they meet every spec."""
    goal, circuit = Goal.of(batch), batch.circuit(networks)
    choices = np.zeros(len(batch), choice_dtype(networks.shape[1]))
    choices["network"] = networks
    choices["found"] = (
        (goal.headroom(circuit.steps(goal.freq_hz))[0] >= PASS)
        & goal.allows_q0(built_q0(batch, networks))
        & (networks["rated_hz"] > batch.ports["freq_hz"][:, None]).all(axis=1)
    )
    for ports, headroom, gain in goal.over_builds(circuit, corners(circuit.networks)):
        choices["headroom"][ports], choices["gain"][ports] = headroom.min(axis=1), gain.min(axis=1)
    return choices


def _chunk_figures(batch: Batch, networks: Array) -> Array:
    ports, goal, rated = batch.ports, Goal.of(batch), rate(batch, networks)
    figures = np.zeros(len(batch), FIGURES)
    steps = batch.circuit(networks).steps(goal.freq_hz)
    gain, reflection = respond(goal.source, goal.load, steps)
    figures["q0"] = built_q0(batch, networks)
    figures["return_loss_db"] = return_loss_db(reflection[0])
    figures["band_return_loss_db"] = return_loss_db(reflection[: goal.in_band].max(axis=0))
    figures["insertion_loss_db"] = np.maximum(-to_db(gain[0]), 0)
    harmonic_gain = response(batch, networks, np.array(HARMONICS)[:, None] * ports["freq_hz"])[0]
    figures["rejection_db"] = to_db(gain[0] / harmonic_gain).T
    most_headroom = from_db(MOST_RETURN_LOSS_DB - ports["return_loss_db"])
    margin_db = to_db(np.minimum(goal.headroom(steps)[0], most_headroom))
    figures["margin_db"] = np.where(rated["found"], np.maximum(margin_db, 0), margin_db)
    figures["corner_margin_db"] = to_db(np.minimum(rated["headroom"], most_headroom))
    figures["corner_loss_db"] = np.maximum(-to_db(rated["gain"]), 0)
    figures["meets"] = rated["found"]
    return figures


def assess(batch: Batch, networks: Array) -> Array:
    """One FIGURES record a port."""
    return batch.map(lambda chunk, members: _chunk_figures(chunk, networks[members]), FIGURES)
