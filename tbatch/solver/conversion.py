"""What the mode conversion in a pair's file does to a designed network.

The design knows a pair's differential and common modes, but not Sdc and Scd between them. Here the network is solved
once more between the whole matrices.
"""

from typing import NamedTuple

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.figures import shown_db
from tbatch.circuit.pins import mode_scattering
from tbatch.circuit.scan import judged_points
from tbatch.model.arrays import Complexes, Floats, squared
from tbatch.model.ladder import AT_BOTH, AT_SOURCE, BALUN_ENDS, END_BITS
from tbatch.model.part import Networks
from tbatch.model.port import ENDS
from tbatch.model.requirements import Requirement, Response
from tbatch.model.termination import COMMON_OHM, DIFFERENTIAL_OHM, measured_in, reflection


class Moved(NamedTuple):
    """A requirement's worst level in dB as it was designed, and with the conversion."""

    requirement: Requirement
    designed_db: float
    true_db: float


def moved_levels(row: Batch, network: Networks) -> list[Moved]:
    """Return the levels that one row asks. ``network`` is an array of one."""
    points, levels = judged_points(row, network), []
    for requirement in row.asked:
        own_hz, worst_db = requirement.frequencies(points), []
        for converts in (False, True):
            carriers = _response(row, network, points.carriers_hz[:, 0], converts=converts)
            own = carriers if own_hz is None else _response(row, network, own_hz[:, 0], converts=converts)
            with np.errstate(divide="ignore"):
                worst_db.append(float(shown_db(requirement, requirement.worst(requirement.level(carriers, own)))))
        levels.append(Moved(requirement, *worst_db))
    return levels


def _termination(row: Batch, end: str, freq_hz: Floats, *, converts: bool) -> Complexes:
    """Return one end's S, as frequencies by its modes by its modes."""
    z, pair_ends = row.impedance(end, freq_hz[:, None])[:, 0], row.pair_ends[0]
    if not pair_ends & END_BITS[end]:
        return reflection(z)[:, None, None]
    z_common, centre_hz = z / 4, row.ports["freq_hz"]
    port = next((each for own, _ in row.sharing(end) for each in measured_in(own) if each.pair), None)
    if pair_ends != AT_BOTH:
        z_common = row.common_ohm_at_pins(freq_hz)
    s = np.zeros((len(freq_hz), 2, 2), complex)
    s[:, 0, 0], s[:, 1, 1] = reflection(z, DIFFERENTIAL_OHM), reflection(z_common, COMMON_OHM)
    if port and port.pair:
        if pair_ends == AT_BOTH:
            s[:, 1, 1] = np.nan_to_num(port.pair.common.gamma_at(freq_hz))
        if converts:
            # What the cell puts across the pair scales the conversion as it does the differential voltage.
            own = reflection(port.at(freq_hz, centre_hz), DIFFERENTIAL_OHM)
            share = (1 + s[:, 0, 0]) / (1 + own)
            s_dc, s_cd = (np.nan_to_num(each.gamma_at(freq_hz)) for each in port.pair.conversion)
            s[:, 0, 1], s[:, 1, 0] = share * s_dc, share * s_cd
            s[:, 1, 1] += s_dc * s_cd * (share - 1) / (1 + own)
    return s


def _response(row: Batch, network: Networks, freq_hz: Floats, *, converts: bool) -> Response:
    s, pair_ends = mode_scattering(row.circuit(network), freq_hz), row.pair_ends[0]
    source, load = (_termination(row, end, freq_hz, converts=converts) for end in ENDS)
    ends, out = np.zeros_like(s), source.shape[1]
    ends[:, :out, :out], ends[:, out:, out:] = source, load
    # Each column holds the waves at the network's ports, when one termination sends out a unit wave.
    incident = np.linalg.inv(np.eye(s.shape[1]) - ends @ s)
    leaving = s @ incident

    def loss(driven: int) -> Floats:
        delivered = squared(leaving[:, out, driven]) - squared(incident[:, out, driven])
        return np.asarray(1 / ((1 - squared(ends[:, driven, driven])) * np.maximum(delivered, 1e-300)))

    gamma_in, gamma_source = leaving[:, 0, 0] / incident[:, 0, 0], ends[:, 0, 0]
    response = Response(loss(0), loss(0) * squared((gamma_in - gamma_source.conj()) / (1 - gamma_in * gamma_source)))
    if pair_ends not in BALUN_ENDS:
        return response
    pins, driven = (0, out) if pair_ends == AT_SOURCE else (out, 0)
    volts = (incident + leaving)[:, pins : pins + 2, driven]  # Vp - Vn and Vp + Vn, on one scale
    return response._replace(
        imbalance=squared(volts[:, 1] / volts[:, 0]), common_loss=loss(1) if pair_ends == AT_SOURCE else None
    )
