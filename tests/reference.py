"""Answers that owe nothing to tbatch: scikit-rf for a circuit's figures, and a search that tries every set."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np

E24 = (10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91)
# Q at 1 GHz, self-resonance of 1 nH in GHz, its exponent, and ESL in nH.
CHIPS = {"0201": (20, 10.8, -0.54, 0.25), "0402": (55, 28, -0.52, 0.33), "0603": (64, 21.6, -0.42, 0.45)}


def series(name, low, high):
    values = [float(f"{digits}e{power}") for power in range(-15, 0) for digits in E24[:: 24 // int(name[1:])]]
    return np.array([value for value in values if low * 0.999 <= value <= high * 1.001])


def chip_srf_hz(kind, value, package):
    _, srf_ghz, exponent, esl_nh = CHIPS[package]
    if kind == "L":
        return 1e9 * srf_ghz * (value / 1e-9) ** exponent
    return 1 / (2 * np.pi * np.sqrt(value * esl_nh * 1e-9))


@dataclass
class Port:
    freq: float
    z_source: complex
    z_load: complex
    rejection_db: dict = field(default_factory=dict)
    return_loss_db: float = 15
    insertion_loss_db: float | None = None
    bandwidth: float | None = None
    q0: float | None = None
    q0_max: float = 50
    topology: str = "T"
    package: str | None = None
    q_l: float | None = None
    q_c: float | None = None
    tolerance: float = 0.02

    def row(self, **more):
        """The same port, as a row of a spec."""
        own = {name: value for name, value in vars(self).items() if name not in ("rejection_db", "tolerance")}
        levels = {f"h{order}_db": level for order, level in self.rejection_db.items()}
        return own | levels | dict.fromkeys(("tol_l", "tol_c"), f"{self.tolerance * 100:g}%") | more

    @property
    def kinds(self):
        return "LCL" if self.topology == "T" else "CLC"

    def end(self, z, freq):
        return z.real + 1j * z.imag * (freq / self.freq if z.imag > 0 else self.freq / freq)

    def impedance(self, kind, value, freq, deviation=0.0):
        """Of a part that is fitted. A deviation moves its value, and not its parasitics."""
        omega, omega0, actual = 2 * np.pi * freq, 2 * np.pi * self.freq, value * (1 + deviation * self.tolerance)
        if kind == "C":
            esr = 0.25 * (value / 1e-12) ** -0.3 if self.package else 0
            esr = 1 / (omega0 * value * self.q_c) if self.q_c else esr
            return esr + 1 / (1j * omega * actual) + (1j * omega * CHIPS[self.package][3] * 1e-9 if self.package else 0)
        r = omega * value / (CHIPS[self.package][0] * np.sqrt(freq / 1e9)) if self.package else 0
        z = (omega0 * value / self.q_l if self.q_l else r) + 1j * omega * actual
        if not self.package:
            return z
        return 1 / (1 / z + 1j * omega / ((2 * np.pi * chip_srf_hz("L", value, self.package)) ** 2 * value))

    def branch(self, kind, value, freq, deviation=0.0):
        """A series impedance or a shunt admittance; 0 where the part is left out."""
        z = self.impedance(kind, np.where(value > 0, value, 1e-9), freq, deviation)
        return np.where(value > 0, z if kind == "L" else 1 / z, 0)

    def walk(self, values, freq, deviations=(0, 0, 0)):
        """Gain and |Γ|², by following one ampere back from the load."""
        source, load = self.end(self.z_source, freq), self.end(self.z_load, freq)
        volts, amps = load, 1
        for kind, value, deviation in reversed(list(zip(self.kinds, values, deviations, strict=True))):
            branch = self.branch(kind, value, freq, deviation)
            volts, amps = (volts + amps * branch, amps) if kind == "L" else (volts, amps + volts * branch)
        drive = np.abs(volts + amps * source) ** 2
        return 4 * source.real * load.real / drive, np.abs(volts - amps * np.conj(source)) ** 2 / drive

    @property
    def carriers(self):
        return [self.freq, *(self.freq + np.linspace(-0.5, 0.5, 11) * self.bandwidth if self.bandwidth else ())]

    def margin_and_loss_db(self, values, deviations=(0, 0, 0)):
        """The least margin of any carrier, and the loss at the centre."""
        margin_db, losses_db = np.inf, []
        for freq in self.carriers:
            gain, reflection = self.walk(values, freq, deviations)
            losses_db.append(-10 * np.log10(gain))
            margin_db = np.minimum(margin_db, -10 * np.log10(reflection + 1e-30) - self.return_loss_db)
            margin_db = np.minimum(margin_db, (self.insertion_loss_db or np.inf) - losses_db[-1])
            for order, level in self.rejection_db.items():
                harmonic = self.walk(values, order * freq, deviations)[0]
                margin_db = np.minimum(margin_db, 10 * np.log10(gain / harmonic) - level)
        return margin_db, losses_db[0]

    def worst_corner(self, values):
        margins, losses = zip(
            *(self.margin_and_loss_db(values, each) for each in product((-1, 1), repeat=3)), strict=True
        )
        return np.min(margins, axis=0), np.max(losses, axis=0)

    def loaded_q(self, values):
        ends = [z if self.topology == "T" else 1 / z for z in (self.z_source, self.z_load)]
        arms = [self.branch(self.kinds[0], value, self.freq) for value in (values[0], values[2])]
        return sum(np.abs((end + arm).imag) / end.real for end, arm in zip(ends, arms, strict=True)) / 2

    def passing_sets(self, inductors, capacitors):
        shelves = {"L": np.asarray(inductors), "C": np.asarray(capacitors)}
        if self.package:
            shelves = {kind: each[chip_srf_hz(kind, each, self.package) > self.freq] for kind, each in shelves.items()}
        grid = np.meshgrid(*(np.append(0, shelves[kind]) for kind in self.kinds), indexing="ij", sparse=True)
        q0 = self.loaded_q(grid)
        passes = (self.margin_and_loss_db(grid)[0] >= 0) & (q0 <= self.q0_max)
        if self.q0:
            passes &= np.abs(q0 / self.q0 - 1) <= 0.15
        return [np.broadcast_to(values, passes.shape)[passes] for values in grid]

    def best(self, inductors, capacitors):
        """The best set's min(corner margin, 0) and worst-corner loss; None if no set passes."""
        sets = self.passing_sets(inductors, capacitors)
        if not sets[0].size:
            return None
        margin_db, loss_db = self.worst_corner(sets)
        winner = np.lexsort((loss_db, -np.minimum(margin_db, 0)))[0]
        return min(margin_db[winner], 0), loss_db[winner]

    def network(self, values, orders=(1, 2, 3), impedance=None):
        """The two-port alone, built by scikit-rf."""
        import skrf

        freq = self.freq * np.array(orders, float)
        media = skrf.media.DefinedGammaZ0(skrf.Frequency.from_f(freq, unit="Hz"), z0=50)
        network = media.thru()
        for kind, value in zip(self.kinds, values, strict=True):
            if value:
                part = media.resistor((impedance or self.impedance)(kind, value, freq))
                network = network ** (part if kind == "L" else media.shunt(part ** media.short()))
        return network

    def figures(self, network, load=None):
        """By scikit-rf, from a two-port whose frequencies are freq, 2f and 3f."""
        network = network.copy()
        loads = self.end(self.z_load, network.f) if load is None else load
        network.renormalize(np.column_stack([self.end(self.z_source, network.f), loads]), s_def="power")
        gain_db = 20 * np.log10(np.abs(network.s[:, 1, 0]))
        return {
            "return_loss_built_db": min(-20 * np.log10(abs(network.s[0, 0, 0]) + 1e-30), 100),
            "insertion_loss_built_db": -gain_db[0],
            "h2_built_db": gain_db[0] - gain_db[1],
            "h3_built_db": gain_db[0] - gain_db[2],
        }


def values_of(row, stage="built"):
    """In H and F, source to load, from a row of Ports."""
    slots = ("l1", "c1", "l2") if row["topology"] == "T" else ("c1", "l1", "c2")
    return [row[f"{s}_{stage}_nh"] * 1e-9 if s[0] == "l" else row[f"{s}_{stage}_pf"] * 1e-12 for s in slots]
