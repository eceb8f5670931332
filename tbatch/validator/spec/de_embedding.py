"""Takes the ladder that was on the board off a load that was measured through it."""

from dataclasses import replace

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.blocks import de_embedded, scattering, seen_from_source
from tbatch.circuit.board import Circuit
from tbatch.model.arms import j_omega_of
from tbatch.model.arrays import Complexes, Floats
from tbatch.model.ladder import TOPOLOGIES, Ladder, has_legs
from tbatch.model.part import shape_of
from tbatch.model.port import ENDS, TYPED
from tbatch.model.termination import Measured, Multiport, Sweep, impedance_of, measured_in, reflection
from tbatch.model.units import ohms
from tbatch.validator.spec.chains import with_chains
from tbatch.validator.spec.checked import Spec, batch_of
from tbatch.validator.spec.networks import check_networks
from tbatch.validator.spec.port import OHM_RANGE

_MOST_TURNS = 200
_METER_ERROR = 0.01
"""In Γ: what a calibrated analyser and its cable leave."""
_ROOM_ABOVE_OWN_Q = 1.5
"""A match of 15 dB may leave a termination facing this many times its own Q."""
_MOST_QUIET_SHARE = 1 / 3
"""Of the reflection that the spec allows."""


def with_bare_loads(spec: Spec) -> Spec:
    """Return a spec whose terminations are those behind ``measured_through`` or ``as fitted``, and whose networks have
    all their rows.
    """
    spec, batch = replace(spec.copy(), de_embedded={}), batch_of(spec)
    _refuse_measured_pairs(spec, batch)
    fitted = {
        index: _fitted(batch.row(index), ladder)
        for index, ladder in spec.measured_through.items()
        if spec.solvable[index]
    }
    together = _measured_together(spec, batch) if fitted else {}
    for name, rows in together.items():
        if own := {index: fitted[index] for index in rows if index in fitted}:
            _take_off_multiport(spec, batch, name, rows, own)
    for index, circuit in fitted.items():
        if spec.solvable[index] and not any(index in rows for rows in together.values()):
            _take_off(spec, batch.row(index), index, circuit)
        if spec.solvable[index]:
            _check_bare_load(spec, batch.row(index), index, circuit)
    for index in np.flatnonzero(spec.ports["is_source_as_fitted"] & spec.solvable).tolist():
        _set_source_as_fitted(spec, index)
    _check_shortened_ends(spec)
    _yield_to_own_q(spec)
    check_networks(spec)
    return with_chains(spec)


def _refuse_measured_pairs(spec: Spec, batch: Batch) -> None:
    for index in spec.measured_through:
        if any(port.pair for own, _ in batch.row(index).sharing("load") for port in measured_in(own)):
            words = "cannot be taken off a pair of a file's ports. Export the measured reflection as a one-port."
            spec.add(index, "measured_through", "conflicting_values", words)
            spec.solvable[index] = False


def _set_source_as_fitted(spec: Spec, index: int) -> None:
    """Make a row's source the conjugate of what its fitted values present to it at ``freq``."""
    row = batch_of(spec).row(index)
    freq_hz, network = row.ports["freq_hz"], row.given(row.ladders[row.ports["fitted"][0] - len(TOPOLOGIES)])
    # A balun presents more or less with the pins' common mode, which by default follows the source itself.
    for _ in range(_MOST_TURNS):
        z = seen_from_source(row.circuit(network).with_feeds(freq_hz), j_omega_of(freq_hz), row.ports["z_load"])[0]
        step = z.conjugate() - row.ports["z_source"][0]
        if is_settled := not has_legs(shape_of(network[0])) or abs(step) < 1e-9 * abs(z):
            break
        row.ports["z_source"] += step / 2
    spec.ports["z_source"][index] = z.conjugate()
    if not _is_passive(z):
        spec.add(index, "fitted_values", "not_passive", f"present {ohms(z)}, which takes no power. Check the values.")
    elif not is_settled:
        spec.add(index, "z_common", "missing_value", "is needed: what the fitted values present depends on it.")
    spec.solvable[index] = _is_passive(z) and is_settled


def _yield_to_own_q(spec: Spec) -> None:
    """Raise the default ``q0_max`` where a termination's own Q is above it, since no ladder's node Q can be less."""
    ports = spec.ports
    rows = np.flatnonzero(spec.solvable & (ports["holds_q0"] == 0) & ~ports["has_own_q0_max"])
    ends = np.array(batch_of(spec).take(rows).ends(ports["freq_hz"][rows]))
    own_q = (np.abs(ends.imag) / ends.real).max(axis=0)
    is_high = own_q > ports["q0_max"][rows]
    ports["q0_max"][rows[is_high]] = np.ceil(_ROOM_ABOVE_OWN_Q * own_q[is_high])


def _check_shortened_ends(spec: Spec) -> None:
    """Refuse a row whose negative feed takes more loss off a termination than it has."""
    rows = np.flatnonzero(spec.solvable & (spec.ports["board"]["loss_np"] > 0))
    batch = batch_of(spec).take(rows)
    for end, z in zip(ENDS, batch.ends(batch.ports["freq_hz"]), strict=True):
        for index in rows[z.real < OHM_RANGE[0]].tolist():
            spec.add(
                index, f"feed_{end}", "not_passive", f"takes more loss off the {end} than it has. Check line_loss."
            )
            spec.solvable[index] = False


def _fitted(row: Batch, ladder: Ladder) -> Circuit:
    """Return the fitted ladder on its row's board."""
    # A negative feed belongs to a measurement of the source, and is no line on the board.
    row = row.changed(feed_source_s=np.maximum(row.ports["board"]["feed_source_s"], 0))
    return row.circuit(row.given(ladder))


def _behind(circuit: Circuit, freq_hz: Floats, measured: Complexes) -> Complexes:
    return de_embedded(circuit.with_feeds(freq_hz), j_omega_of(freq_hz), measured)


def _take_off(spec: Spec, row: Batch, index: int, circuit: Circuit) -> None:
    centre_hz = row.ports["freq_hz"]
    spec.ports["z_load"][index] = _behind(circuit, centre_hz, row.ports["z_load"])[0]
    spec.ports["termination_load"][index] = TYPED
    sweeps = [sweep for termination, _ in row.sharing("load") for sweep in termination.sweeps]
    if sweeps and _is_passive(spec.ports["z_load"][index]):
        freq_hz = np.union1d(sweeps[0].freq_hz[sweeps[0].freq_hz > 0], centre_hz)[:, None]
        bare = reflection(_behind(circuit, freq_hz, row.impedance("load", freq_hz)))
        is_measured = ~np.isnan(sweeps[0].impedance_at(freq_hz))
        spec.set_termination(index, "load", Measured(Sweep(freq_hz[:, 0], np.where(is_measured, bare, 1)[:, 0])))


def _measured_together(spec: Spec, batch: Batch) -> dict[str, dict[int, Measured]]:
    """Return the files of which rows name several ports, by name, each with the port that each row's load is."""
    named, loads = dict[str, set[int]](), dict[str, dict[int, Measured]]()
    for end in ENDS:
        for termination, rows in batch.sharing(end):
            for port in measured_in(termination):
                solvable = rows[spec.solvable[rows]].tolist()
                named.setdefault(port.origin[0], set()).update([port.origin[1]] if solvable else [])
                loads.setdefault(port.origin[0], {}).update(dict.fromkeys(solvable if end == "load" else [], port))
    return {name: rows for name, rows in loads.items() if len(named[name]) > 1}


def _take_off_multiport(
    spec: Spec, batch: Batch, name: str, rows: dict[int, Measured], fitted: dict[int, Circuit]
) -> None:
    """Take every port's fitted ladder off the whole S matrix, since each port was measured with the others'
    in place.
    """
    ladders: dict[int, set[Ladder | None]] = {}
    for index, port in rows.items():
        ladders.setdefault(port.origin[1], set()).add(spec.measured_through.get(index))
    is_plain = all(batch.terminations[batch.ports["termination_load"][index]] == rows[index] for index in fitted)
    if name not in spec.multiports or not is_plain or any(len(each) > 1 for each in ladders.values()):
        words = (
            "cannot be taken off ports that are coupled, unless the file has the whole S matrix, each z_load names "
            "only the file's port, and the rows of one port agree on its ladder."
        )
        for index in rows:
            spec.add(index, "measured_through", "coupling_unknown", words)
            spec.solvable[index] = False
        return
    measured = spec.multiports[name]
    freq_hz = np.union1d(measured.freq_hz[measured.freq_hz > 0], batch.ports["freq_hz"][list(rows)])
    s11, s22 = np.zeros((2, len(freq_hz), len(measured.ports)), complex)
    s21 = np.ones_like(s11)
    for index, circuit in fitted.items():
        at = measured.ports.index(rows[index].origin[1])
        s11[:, at], s21[:, at], s22[:, at] = scattering(circuit.with_feeds(freq_hz), j_omega_of(freq_hz))
    # With the ladders' S-parameters as diagonal matrices, measured = S11 + S21·bare·(1 - S22·bare)⁻¹·S21.
    unit = np.eye(len(measured.ports))
    inner = (measured.s_at(freq_hz) - s11[:, None] * unit) / (s21[:, None] * s21[:, :, None])
    bare = inner @ np.linalg.pinv(unit + s22[:, :, None] * inner)
    fault = "it was measured through a ladder, whose noise is not taken out" if measured.noise else measured.noise_fault
    spec.de_embedded[name] = Multiport(measured.ports, freq_hz, bare, noise_fault=fault)
    for index in fitted:
        at = measured.ports.index(rows[index].origin[1])
        spec.set_termination(index, "load", Measured(Sweep(freq_hz, bare[:, at, at]), rows[index].origin))


def _is_passive(z: complex) -> bool:
    return bool(np.isfinite(z) and OHM_RANGE[0] <= z.real <= OHM_RANGE[1])


def _check_bare_load(spec: Spec, row: Batch, index: int, circuit: Circuit) -> None:
    """Refuse a load that is not passive, and warn if the ladder magnifies the instrument's error."""
    gamma = reflection(row.ports["z_load"]) + _METER_ERROR * np.array([0, 1, -1, 1j, -1j])[:, None]
    z, *erring = _behind(circuit, row.ports["freq_hz"], impedance_of(gamma))[:, 0]
    if not _is_passive(spec.ports["z_load"][index]):
        words = f"leaves {ohms(z)} behind it, which is not passive. Check its values, the board and the calibration."
        spec.add(index, "measured_through", "not_passive", words)
        spec.solvable[index] = False
        return
    error = max(abs((each - z) / (each + z.conjugate())) for each in erring)
    if error > _MOST_QUIET_SHARE * 10 ** (-row.ports["return_loss_db"][0] / 20) and error > 3 * _METER_ERROR:
        words = (
            f"hides the load: an error of {_METER_ERROR:g} in the measured reflection is one of {error:.2g} behind it. "
            "Measure again with values nearer a match, or with only 0 Ω links fitted."
        )
        spec.add(index, "measured_through", "load_hidden", words, "warning")
