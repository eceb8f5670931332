"""Any ladder on a board, owing nothing to tbatch but the library's table: scikit-rf, and trying every set."""

import csv
from dataclasses import dataclass, field
from functools import cache, reduce
from itertools import product

import numpy as np
import skrf

from tests.helpers import ROOT

PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6}


def in_si(text):
    text = text.replace(" ", "")
    return float(text[:-2]) * PREFIXES[text[-2]]


@cache
def library():
    with (ROOT / "tbatch" / "parts" / "library.csv").open(encoding="utf-8") as stream:
        return {row["mpn"]: row for row in csv.DictReader(stream)}


def library_spread(row):
    tolerance = row["tolerance"]
    return float(tolerance[:-1]) / 100 * in_si(row["value"]) if "%" in tolerance else in_si(tolerance)


def library_impedance(mpn, freq, deviation=0.0):
    row = library()[mpn]
    doubt = 0.35e-9 if row["basis"] == "datasheet" and row["l_nh"] else 0.0
    f, change = np.asarray(freq) / 1e9, deviation * (library_spread(row) + doubt)
    w = 2 * np.pi * f

    def own(name):
        return float(row[name] or 0)

    if row["l_nh"]:
        zs = own("r0_ohm") + own("k_ohm") * np.sqrt(f) * (1 + 1j) + 1j * w * (own("l_nh") + change * 1e9)
        yc = 1j * w * own("cp_pf") / 1000
        return 1 / (1 / zs + own("gp_ms") / 1000 + yc / (1 + yc * own("rc_ohm")))
    z = 1000 / (1j * w * np.maximum(own("c_pf") + change * 1e12, 1e-9)) + 1j * w * own("esl_nh")
    z = z + own("r0_ohm") + own("k_ohm") * np.sqrt(f)
    for at in (at for at in "123" if own(f"r{at}_ohm")):
        z = z + own(f"r{at}_ohm") / (1 + 1j * own(f"q{at}") * (f / own(f"f{at}_ghz") - own(f"f{at}_ghz") / f))
    return z


@dataclass
class Case:
    """One row. A ladder is a list of words such as ``sL=4.7nH``, ``pC=0`` or ``sL=`` and a part number."""

    freq: float
    z_source: complex = 50 + 0j
    z_load: complex = 50 + 0j
    rejection_db: dict = field(default_factory=dict)
    return_loss_db: float = 15
    insertion_loss_db: float | None = None
    q_l: float | None = None
    q_c: float | None = None
    via: float = 0.0
    pad: float = 0.0
    trace_mm: float = 0.0
    feeds_mm: tuple = (0.0, 0.0)
    spread_c: float = 0.0
    cells: dict = field(default_factory=dict)
    """By name: a function from frequencies to a scikit-rf two-port."""

    def row(self, **more):
        names = ("freq", "z_source", "z_load", "return_loss_db", "insertion_loss_db", "q_l", "q_c", "via", "pad")
        lines = zip(("trace", "feed_source", "feed_load"), (self.trace_mm, *self.feeds_mm), strict=True)
        levels = {f"h{order}_db": level for order, level in self.rejection_db.items()}
        return {name: getattr(self, name) for name in names} | {name: f"{mm} mm" for name, mm in lines} | levels | more

    def end(self, z, freq):
        return z(freq) if callable(z) else z.real + 1j * z.imag * (freq / self.freq if z.imag > 0 else self.freq / freq)

    def impedance(self, word, freq, deviation=0.0, process=0.0):
        kind, part = word[1], word[3:].strip('"')
        if part in library():
            return library_impedance(part, freq, deviation)
        value, omega, omega0 = in_si(part), 2 * np.pi * freq, 2 * np.pi * self.freq
        if kind == "L":
            return omega0 * value / (self.q_l or np.inf) + 1j * omega * value * (1 + 0.02 * deviation)
        actual = value * (1 + 0.02 * deviation) * (1 + self.spread_c * process)
        return 1 / (omega0 * value * (self.q_c or np.inf)) + 1 / (1j * omega * actual)

    def network(self, ladder, freq):
        """The two-port, built by scikit-rf."""
        frequency = skrf.Frequency.from_f(freq, unit="Hz")
        media = skrf.media.DefinedGammaZ0(frequency, z0=50, gamma=2j * np.pi * frequency.f * 3**0.5 / 299_792_458)
        trace, pad = media.line(self.trace_mm / 1e3, "m"), media.shunt_capacitor(self.pad + 1e-30)
        stages = []
        for word in ladder:
            stages += [trace, pad] if stages else [pad]
            if word[3:] == "0":
                stages += [trace, pad] if word[0] == "s" else []
                continue
            cell = self.cells.get(word[3:])
            part = cell(frequency) if cell else media.resistor(self.impedance(word, frequency.f))
            stages += (
                [part, pad] if word[0] == "s" else [media.shunt(part ** media.inductor(self.via) ** media.short())]
            )
        first, last = (media.line(mm / 1e3, "m") for mm in self.feeds_mm)
        return reduce(lambda left, right: left**right, [first, *stages, last])

    def figures(self, ladder, network=None):
        freq = self.freq * np.arange(1.0, 4)
        network = network or self.network([] if ladder == "through" else ladder.split(), freq)
        network.renormalize(np.column_stack([self.end(z, freq) for z in (self.z_source, self.z_load)]), s_def="power")
        gain_db = 20 * np.log10(np.abs(network.s[:, 1, 0]))
        return {
            "return_loss_built_db": min(-20 * np.log10(abs(network.s[0, 0, 0]) + 1e-30), 100),
            "insertion_loss_built_db": -gain_db[0],
            "h2_built_db": gain_db[0] - gain_db[1],
            "h3_built_db": gain_db[0] - gain_db[2],
        }

    def meets(self, ladder):
        figures = self.figures(ladder)
        return (
            figures["return_loss_built_db"] >= self.return_loss_db - 1e-6
            and figures["insertion_loss_built_db"] <= (self.insertion_loss_db or np.inf) + 1e-6
            and all(figures[f"h{order}_built_db"] >= level - 1e-6 for order, level in self.rejection_db.items())
        )

    def walk(self, choices, picks, freq, deviations, board=0.0, process=0.0):
        """Gain and |Γ|² of many sets. Each position has its list of words, and an array that picks from it."""
        omega, scale = 2 * np.pi * freq, 1 + 0.25 * board
        source, load = self.end(self.z_source, freq), self.end(self.z_load, freq)

        def line(volts, amps, mm):
            angle = omega * mm / 1e3 * 3**0.5 / 299_792_458
            return volts * np.cos(angle) + 50j * amps * np.sin(angle), amps * np.cos(angle) + 0.02j * volts * np.sin(
                angle
            )

        volts, amps = line(load, 1, self.feeds_mm[1])
        for at in reversed(range(len(choices))):
            words, pad = choices[at], 1j * omega * self.pad * scale
            is_out = np.array([word[3:] == "0" for word in words])[picks[at]]
            each = [1 if word[3:] == "0" else self.impedance(word, freq, deviations[at], process) for word in words]
            z = np.array(each, complex)[picks[at]] if np.ndim(deviations[at]) == 0 else each[0]
            amps = amps + volts * pad
            if words[0][0] == "s":
                volts, amps = line(volts + amps * z * ~is_out, amps, self.trace_mm * scale * is_out)
                amps = amps + volts * pad
            else:
                amps = amps + volts * ~is_out / (z + 1j * omega * self.via * scale)
            volts, amps = line(volts, amps, self.trace_mm * scale if at else self.feeds_mm[0])
        drive = np.abs(volts + amps * source) ** 2
        return 4 * source.real * load.real / drive, np.abs(volts - amps * np.conj(source)) ** 2 / drive

    def margin_and_loss_db(self, choices, picks, deviations, *shared):
        gain, reflection = self.walk(choices, picks, self.freq, deviations, *shared)
        loss_db = -10 * np.log10(gain)
        margin_db = -10 * np.log10(reflection + 1e-30) - self.return_loss_db
        for order, level in self.rejection_db.items():
            harmonic = self.walk(choices, picks, order * self.freq, deviations, *shared)[0]
            margin_db = np.minimum(margin_db, 10 * np.log10(gain / harmonic) - level)
        return np.minimum(margin_db, (self.insertion_loss_db or np.inf) - loss_db), loss_db


def best_of(cases, choices, penalty_db=0.0):
    """Trying every set for rows that share it: the best min(corner margin, 0) and worst loss, or None."""
    picks = np.meshgrid(*(np.arange(len(words)) for words in choices), indexing="ij", sparse=True)
    nominal = [0] * len(choices)
    picks = np.nonzero(np.all([case.margin_and_loss_db(choices, picks, nominal)[0] >= 0 for case in cases], axis=0))
    if not picks[0].size:
        return None
    corners = product(*[(-1, 1)] * (len(choices) + 1), (-1, 1) if cases[0].spread_c else (0,))
    each = [case.margin_and_loss_db(choices, picks, ends[:-2], *ends[-2:]) for ends in corners for case in cases]
    margin_db, loss_db = np.minimum(np.min(each, axis=0)[0], 0), np.max(each, axis=0)[1]
    for words, pick in zip(choices, picks, strict=True):
        loss_db = loss_db + penalty_db * np.array([word[3:] != "0" for word in words])[pick]
    winner = np.lexsort((loss_db, -margin_db))[0]
    return margin_db[winner], loss_db[winner]


def rating_of(cases, ladder, penalty_db=0.0):
    return best_of(cases, [[word] for word in ladder.split()], penalty_db)


def library_words(position, family, freq):
    """Left out, and each of a family's parts that is below its self-resonance."""
    rows = (row for row in library().values() if row["family"] == family and float(row["srf_ghz"] or 99) * 1e9 > freq)
    return [f"{position}=0", *(f"{position}={row['mpn']}" for row in rows)]


def random_cases(seed, count, **fixed):
    random = np.random.default_rng(seed)
    for _ in range(count):
        ends = np.round(np.exp(random.uniform(2.3, 4.8, 2)) * (1 + 1j * random.uniform(-1.2, 1.2, 2)), 2)
        levels = {order: round(random.uniform(3, 9) * order + 4, 1) for order in (2, 3) if random.random() < 0.7}
        own = {"freq": float(random.choice([868e6, 1575e6, 2440e6])), "rejection_db": levels}
        yield Case(**own | {"z_source": complex(ends[0]), "z_load": complex(ends[1])} | fixed)


BOARD = {"via": 0.4e-9, "pad": 0.075e-12, "trace_mm": 1.0}
