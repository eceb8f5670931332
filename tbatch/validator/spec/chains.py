"""Finds the rows that are joined end to end through two-ports, and refuses what an amplifier's devices cannot give."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.chains import most_gain
from tbatch.model.arrays import Floats, to_db
from tbatch.model.chains import NO_ROW, Chain, Device, DeviceEnd, assemblies
from tbatch.model.port import ENDS, is_nearest_in_band
from tbatch.model.requirements import (
    AMPLIFIER_REQUIREMENTS,
    GAIN,
    NOISE_FIGURE,
    RETURN_LOSS,
    STABILITY,
    is_asked,
)
from tbatch.model.termination import Multiport, covers, measured_in
from tbatch.model.units import at_least, at_most, quantity
from tbatch.validator.spec.checked import Spec, batch_of
from tbatch.validator.spec.networks import check_networks

MOST_CHAINS_FROM_A_ROW, MOST_DEVICES = 64, 8
_BAND_POINTS = 33


def with_chains(spec: Spec) -> Spec:
    """Return the spec with its chains. An amplifier's rows take its specs, and stand or fall together."""
    if not (spec.multiports or is_asked(spec.ports, AMPLIFIER_REQUIREMENTS).any()):
        return spec
    spec = spec.copy()
    joints = _Joints(spec)
    spec.chains = list(joints.chains())
    for row in sorted(joints.beyond_limits):
        words = (
            f"is joined to more than {MOST_DEVICES} two-ports on one side, or in more than {MOST_CHAINS_FROM_A_ROW} "
            "mixes of bands and corners, so the whole cannot be checked. Split it into shorter cascades."
        )
        spec.add(row, "port", "network_incomplete", words)
    in_amplifiers = [row for chain in spec.chains if chain.is_amplifier for row in chain.named_rows]
    for row, at in np.argwhere(is_asked(spec.ports, AMPLIFIER_REQUIREMENTS)).tolist():
        if row not in in_amplifiers and spec.solvable[row]:
            words = "cannot be checked: this row does not end on a two-port with gain, such as fet.s2p:1."
            is_two_port = any(row in chain.rows for chain in spec.chains)
            if advice := joints.turning_advice(row):
                words, is_two_port = f"cannot be checked: {advice}", True
            spec.add(
                row, AMPLIFIER_REQUIREMENTS[at].column, "ignored_value", words, "error" if is_two_port else "warning"
            )
    spec.ports[GAIN.column][np.setdiff1d(np.arange(len(spec)), in_amplifiers)] = np.nan
    for assembly in assemblies(spec.chains, batch_of(spec).first_rows):
        if assembly.is_amplifier:
            amplifiers = [chain for chain in assembly.chains if chain.is_amplifier]
            for chain in amplifiers:
                _refuse_what_devices_lack(spec, chain)
            _share_specs(spec, amplifiers)
            _fall_together(spec, assembly.rows)
    check_networks(spec)
    return spec


class _Joints:
    """Which rows end on which ports of which two-ports."""

    def __init__(self, spec: Spec) -> None:
        self.spec, batch = spec, batch_of(spec)
        self.two_ports = {
            name: each for name, each in (spec.multiports | spec.de_embedded).items() if len(each.ports) == 2
        }
        self.beyond_limits: set[int] = set()
        """The rows from which ``chains`` could not follow every way."""
        self.cells: dict[str, dict[int, DeviceEnd]] = {end: {} for end in ENDS}
        for end in ENDS:
            for termination, rows in batch.sharing(end):
                ports = [port for port in measured_in(termination) if port.origin[0] in self.two_ports]
                if len(ports) == 1:
                    self.cells[end] |= dict.fromkeys(rows.tolist(), DeviceEnd(termination, ports[0]))

    def _facing(self, row: int, end: str) -> tuple[Multiport, list[int]] | None:
        """Return the two-port at one end of a row, and the rows beyond it whose bands are nearest to this one's."""
        if not (cell := self.cells[end].get(row)):
            return None
        (name, port), ports = cell.port.origin, self.spec.ports
        two_port, other_end = self.two_ports[name], ENDS[end == "source"]
        far = name, two_port.ports[port == two_port.ports[0]]
        if any(each.port.origin == far for each in self.cells[end].values()):
            return None  # both its ports face the same way, as those of two antennas do
        rows = np.array([other for other, each in self.cells[other_end].items() if each.port.origin == far], int)
        is_nearest = is_nearest_in_band(ports[rows], ports[row])
        is_forward = (port == two_port.ports[0]) == (end == "load")
        if not (rows.size or (two_port.has_gain and is_forward)):
            return None
        return two_port if is_forward else two_port.turned(), rows[is_nearest].tolist() or [NO_ROW]

    def turning_advice(self, row: int) -> str:
        """Say how to write a row that ends on a device with gain, but is in no amplifier; empty for any other row."""
        for name, _ in (cells[row].port.origin for cells in self.cells.values() if row in cells):
            if (two_port := self.two_ports[name]).has_gain:
                first, second = two_port.ports
                return (
                    f"an amplifier's rows run the way its signal does. Put {name}:{first} in the input row's z_load, "
                    f"and {name}:{second} in the output row's z_source. Where that turns a row round, reverse its "
                    "ladders and refs, and swap from and to."
                )
        return ""

    def _paths(self, row: int, end: str, passed: tuple[int, ...]) -> Iterator[tuple[list[int], list[Device]]]:
        """Yield each way on from a row toward one end: the further rows, and the devices before them."""
        if row == NO_ROW or not (facing := self._facing(row, end)):
            yield [], []
            return
        for other in facing[1]:
            if len(passed) > MOST_DEVICES:
                self.beyond_limits.add(passed[0])
            elif other not in passed:  # a ring is refused with the coupled ports
                before, after = (row, other) if end == "load" else (other, row)
                device = Device(facing[0], (self.cells["load"].get(before), self.cells["source"].get(after)))
                for rows, devices in self._paths(other, end, (*passed, other)):
                    yield [other, *rows], [device, *devices]

    def chains(self) -> Iterator[Chain]:
        seen = set()
        for row in sorted({row for cells in self.cells.values() for row in cells}):
            ways = (
                (back, on) for back in self._paths(row, "source", (row,)) for on in self._paths(row, "load", (row,))
            )
            for (earlier, earlier_devices), (later, later_devices) in islice(ways, MOST_CHAINS_FROM_A_ROW):
                rows = (*earlier[::-1], row, *later)
                if rows[1:] and rows not in seen:
                    seen.add(rows)
                    yield Chain(rows, (*earlier_devices[::-1], *later_devices))
            if next(ways, None):
                self.beyond_limits.add(row)


def _share_specs(spec: Spec, amplifiers: list[Chain]) -> None:
    """Give a chain that lacks an amplifier's spec the one that its other device corners ask in the same band."""
    ports, asked = spec.ports, spec.ports.copy()
    rows = np.array([row for chain in amplifiers for row in chain.named_rows])
    for chain in amplifiers:
        own = chain.named_rows
        for each in AMPLIFIER_REQUIREMENTS:
            if np.isnan(asked[each.column][own]).all():
                alike = rows if each is STABILITY else rows[np.isin(ports["freq_hz"][rows], ports["freq_hz"][own])]
                ports[each.column][own[0]] = each.strictest(asked[each.column][alike])
    ports["is_in_amplifier"][rows] = True
    ports["yield_min_pct"][rows] = np.fmax.reduce(ports["yield_min_pct"][rows])
    for own in (chain.named_rows for chain in amplifiers):
        ports[GAIN.column][own] = np.nan_to_num(ports[GAIN.column][own], nan=np.fmin.reduce(ports[GAIN.column][own]))
        if is_asked(ports[own], (GAIN, NOISE_FIGURE)).any():  # a match for noise or gain is no match for return loss
            ports[RETURN_LOSS.column][[row for row in own if not ports["has_own_match"][row]]] = np.nan


def _refuse_what_devices_lack(spec: Spec, chain: Chain) -> None:
    """Add each of an amplifier's refusals to the first of its rows that fills that column."""
    rows = np.array(chain.named_rows)
    if spec.solvable[rows].all():
        for column, reason, words in _refusals(batch_of(spec).take(rows), chain):
            row = int(rows[np.argmax(~np.isnan(spec.ports[column][rows]))])
            spec.add(row, column.removesuffix("_hz"), reason, words)


def _refusals(batch: Batch, chain: Chain) -> Iterator[tuple[str, str, str]]:
    """Yield what an amplifier's rows ask beyond its devices: the field, the reason and the words."""
    low_hz, high_hz = np.where(batch.has_band, batch.band_edges_hz, batch.ports["freq_hz"])
    band_hz = np.unique(np.linspace(low_hz, high_hz, _BAND_POINTS))
    asks_noise = is_asked(batch.ports, [NOISE_FIGURE]).any()
    for device in chain.devices:
        name, file_hz, noise = device.named_port.origin[0], device.two_port.freq_hz, device.two_port.noise
        if not covers(file_hz, band_hz).all():
            yield "freq_hz", "outside_sweep", f"has a band beyond {name}, which covers {_span(file_hz)}. Narrow it."
            return
        if asks_noise and device.two_port.has_gain and not noise:
            words = "Give a file that has it, or the source that the device wants for noise, in z_load_opt."
            lack = f"none that can be used: {fault}" if (fault := device.two_port.noise_fault) else "none"
            yield NOISE_FIGURE.column, "beyond_device", f"needs noise data, and {name} has {lack}. {words}"
        elif asks_noise and noise and not covers(noise.freq_hz, band_hz).all():
            words = f"needs noise data in the band, and {name} has it from {_span(noise.freq_hz)}."
            yield NOISE_FIGURE.column, "outside_sweep", words

    is_stable = bool((batch.ports[STABILITY.column] >= 1).any()) and not chain.devices[1:]
    gain_db = to_db(
        np.prod([most_gain(each.two_port, band_hz, is_stable=is_stable) for each in chain.devices], axis=0)
    ).min()
    if (batch.ports[GAIN.column] > gain_db).any():
        who = f"the {'devices' if chain.devices[1:] else 'device'} can give{' when stable' if is_stable else ''}"
        words = f"is above the {at_most(gain_db)} dB that {who}, with lossless networks. Ask for less, or add a stage."
        yield GAIN.column, "beyond_device", words
    noise = next(each.two_port for each in chain.devices if each.two_port.has_gain).noise
    if noise and covers(noise.freq_hz, band_hz).all():
        least_db = to_db(np.interp(band_hz, noise.freq_hz, noise.least_factor)).max()
        if (batch.ports[NOISE_FIGURE.column] < least_db).any():
            words = f"is below the device's own least, {at_least(least_db)} dB. Allow that, and the input's loss."
            yield NOISE_FIGURE.column, "beyond_device", words


def _span(freq_hz: Floats) -> str:
    return " to ".join(quantity(each, "Hz", 4) for each in freq_hz[[0, -1]])


def _fall_together(spec: Spec, rows: list[int]) -> None:
    is_sound = spec.is_sound
    if faulty := [row for row in rows if not is_sound[row]]:
        spec.solvable[rows] = False
        for row in (row for row in rows if is_sound[row]):
            words = f"is one amplifier with row {spec.table.row_numbers[faulty[0]]}, which has an error. Mend that row."
            spec.add(row, "port", "network_incomplete", words)
