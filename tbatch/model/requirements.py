"""What a row may ask of its network's response. Each requirement is one value in ``REQUIREMENTS``.

A requirement says at which frequencies it looks, which level it reads from the response there, and how to speak of it.
From that follow its column of the spec, its fields in the port's record and in the figures, its part in the judge, in
both searches, in the tuner and in the yield, and its lines in Ports, in the messages and in the report.

*Headroom* is a margin as a power ratio: 1 just passes, and 2 is a margin of 3 dB.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tbatch.model.arrays import Array, Complexes, Entry, Floats, Indices, Mask
from tbatch.model.board import needs_balun
from tbatch.model.units import at_least, at_most, ohms, quantity

PASS = 1 - 1e-10
"""The least headroom that meets a requirement: 1, less rounding noise."""
OPEN_OHM = 1e12
HARMONICS = tuple(range(2, 10))
_STOP_BAND_POINTS = 5
"""The scan adds the worst between them."""


class Response(NamedTuple):
    """What a network does between its terminations. Frequencies run along the first axis of each array."""

    loss: Floats
    """The power available from the source, for each watt that reaches the load: one over the transducer gain."""
    reflected: Floats
    """The power that goes back to the source, for each watt that reaches the load. It is given for the carriers."""
    imbalance: Floats | None = None
    """|(Vp + Vn)/(Vp - Vn)|² at a balun's pins, when it is driven from the single-ended side."""
    common_loss: Floats | None = None
    """The loss of a balun at a balanced source, for power that is available in common mode."""
    off_target: Floats | None = None
    """|Γ - Γ wanted|², of what the source sees."""
    noise: Floats | None = None
    mu: Floats | None = None
    """An amplifier's noise factor, and its stability factor μ."""

    def at(self, points: slice | Indices) -> "Response":
        return Response(*(None if each is None else each[points] for each in self))  # type: ignore[arg-type]


class Points(NamedTuple):
    """Where a chunk of ports is checked. Both arrays are points by ports."""

    carriers_hz: Floats
    """Frequencies of the band. The first is the row's ``freq``."""
    added_hz: Floats
    """Further frequencies, for whichever requirement has a range of its own that holds them."""

    @classmethod
    def of_carriers(cls, carriers_hz: Floats) -> "Points":
        return cls(carriers_hz, carriers_hz[:0])


class Screen(NamedTuple):
    """Power ratios that every passing network keeps to, at a requirement's frequencies.

    Each confines the load that part of a ladder may see to a disc, so the searches rule out most sets unseen.
    """

    most_reflection: Floats | None = None
    most_loss: Floats | None = None
    least_loss: Floats | None = None
    """Relative to the loss at the carrier."""


@dataclass(frozen=True)
class Requirement:
    column: str
    """Its name in the spec, in a PORT record, and among the figures."""
    title: str
    """How ``explain`` and the report name it."""
    words: str
    """What follows a level in a message: "12 dB *of return loss*"."""
    help: str
    built_help: str
    """The notes on its column, and on the column of Ports that gives the built network's level."""
    range_db: tuple[float, float] = (0.0, 300.0)
    """The limits that a row may give."""
    is_ceiling: bool = False
    """Whether the level must stay below the limit, rather than above it."""
    is_always_shown: bool = False
    """Whether the level is given even if no row asks for it."""
    is_limited_by_leakage: bool = False
    """Whether the level cannot exceed what the board leaks at the requirement's own frequencies."""
    looks_from_load: bool = False
    """Whether its own points have the load Z replaced by -Z*. Their ``loss`` is then the power that would go back to
    the load, if that were driven, for each watt that reached the source."""
    names_band: bool = False
    """Whether its words say so when the level is the worst of a band."""
    best_db: float = np.inf
    """The level at which a figure is capped."""
    least_useful_db: float = 0.0
    """A looser limit than this is never offered as a remedy."""

    def limit_db(self, ports: Array | Entry) -> Floats:
        """Return what each port asks; NaN where it does not."""
        return np.asarray(ports[self.column])

    def applies(self, ports: Array | Entry) -> bool:
        """Say whether some of these ports have such a level at all."""
        return True

    def frequencies(self, points: Points) -> Floats | None:
        """Return where it looks besides the carriers, points by ports; None if it looks at the carriers alone."""
        return None

    def wanted_ohm(self, ports: Array) -> Complexes | None:
        """Return the impedance that each source must see at its own frequencies, if it asks for one."""
        return None

    def level(self, carriers: Response, own: Response) -> Floats:
        """Return the level as a power ratio, from the response at the carriers and at its own frequencies."""
        raise NotImplementedError

    def screen(self, limit: Floats) -> Screen:
        """Return what follows from this limit for the searches' discs. Saying nothing is always safe."""
        return Screen()

    def headroom(self, level: Floats, limit: Floats) -> Floats:
        """Compare a level with its limit, both power ratios. This is the one place that knows pass from fail."""
        return limit / level if self.is_ceiling else level / limit

    def margin_db(self, level_db: Floats, limit_db: Floats) -> Floats:
        """Return the headroom in dB, from a level and a limit in dB."""
        return limit_db - level_db if self.is_ceiling else level_db - limit_db

    def strictest(self, limits: Floats) -> Floats:
        """Return the limit that is hardest to meet; NaN if all are NaN."""
        return np.asarray((np.fmin if self.is_ceiling else np.fmax).reduce(limits, initial=np.nan))

    def worst(self, levels: Floats) -> Floats:
        """Return the worst of the levels along the first axis."""
        return np.asarray(levels.max(axis=0) if self.is_ceiling else levels.min(axis=0))

    def met_limit(self, level_db: float) -> str:
        """Return the tightest limit of three digits that this level meets."""
        return at_least(level_db) if self.is_ceiling else at_most(level_db)

    def shortfall(self, level_db: float, limit_db: float, *, in_band: bool) -> str:
        """Describe a level that fails: "12.3 dB of return loss where 15 is asked"."""
        verb = "allowed" if self.is_ceiling else "asked"
        where = " in the band" if in_band and self.names_band else ""
        return f"{self.met_limit(level_db)} dB {self.words}{where} where {limit_db:.4g} is {verb}"

    def looser(self, level_db: float, port: Entry) -> str:
        """Return the cell with which a port would accept this level."""
        return f"{self.column} {self.met_limit(level_db)}"

    def heading(self, bandwidth_hz: float) -> str:
        """Return its title for a row with this bandwidth, which is NaN if the row has no band."""
        if self.names_band and not np.isnan(bandwidth_hz):
            return f"{self.title} over {quantity(bandwidth_hz, 'Hz', 4)}"
        return self.title

    @property
    def built_column(self) -> str:
        return self.column.removesuffix("_db") + "_built_db"


class ReturnLoss(Requirement):
    def level(self, carriers: Response, own: Response) -> Floats:
        return carriers.loss / carriers.reflected

    def screen(self, limit: Floats) -> Screen:
        return Screen(most_reflection=1 / limit)


class LoadReturnLoss(Requirement):
    def frequencies(self, points: Points) -> Floats:
        return points.carriers_hz

    def level(self, carriers: Response, own: Response) -> Floats:
        return carriers.loss / own.loss


class InsertionLoss(Requirement):
    def level(self, carriers: Response, own: Response) -> Floats:
        return carriers.loss

    def screen(self, limit: Floats) -> Screen:
        return Screen(most_loss=limit)


class Balance(Requirement):
    def applies(self, ports: Array | Entry) -> bool:
        return bool(needs_balun(ports["board"]).any())

    def level(self, carriers: Response, own: Response) -> Floats:
        return np.ones_like(carriers.loss) if carriers.imbalance is None else 1 / carriers.imbalance


@dataclass(frozen=True)
class Rejection(Requirement):
    """The gain at each carrier over the gain at one of its harmonics.

    A balanced source sends its even harmonics in common mode too, so the worse of the two modes counts.
    """

    order: int = 2

    def frequencies(self, points: Points) -> Floats:
        return self.order * points.carriers_hz

    def level(self, carriers: Response, own: Response) -> Floats:
        if own.common_loss is None or self.order % 2:
            return own.loss / carriers.loss
        return np.asarray(np.minimum(own.loss, own.common_loss) / carriers.loss)

    def screen(self, limit: Floats) -> Screen:
        return Screen(least_loss=limit)


@dataclass(frozen=True)
class HarmonicLoad(Requirement):
    """How near the source's load at a harmonic is to the one that it wants.

    The two reflections are taken against the source's resistance at ``freq``. The level is one over the square of
    their difference, so a difference of 0.35 is 9.1 dB.
    """

    order: int = 2

    def frequencies(self, points: Points) -> Floats:
        return self.order * points.carriers_hz

    def applies(self, ports: Array | Entry) -> bool:
        return not np.isnan(ports[self.column]).all()

    def wanted_ohm(self, ports: Array) -> Complexes:
        return np.asarray(ports[f"{self.column}_ohm"])

    def level(self, carriers: Response, own: Response) -> Floats:
        assert own.off_target is not None
        return 1 / own.off_target

    @staticmethod
    def distance(level_db: float) -> float:
        """Return the difference between the two reflections that a level stands for."""
        return 10 ** (-level_db / 20)

    def shortfall(self, level_db: float, limit_db: float, *, in_band: bool) -> str:
        away, allowed = at_least(self.distance(level_db)), self.distance(limit_db)
        return (
            f"a reflection at {self.order}f that is {away} from that of {self.column}, where {allowed:.3g} is allowed"
        )

    def looser(self, level_db: float, port: Entry) -> str:
        return f"{self.column} {self._target(port)} within {at_least(self.distance(level_db))}"

    def cell(self, port: Entry) -> str:
        """Return what a port asks, as the spec takes it: ``short within 0.35``."""
        return f"{self._target(port)} within {self.distance(port[self.column]):.6g}"

    def _target(self, port: Entry) -> str:
        z = complex(port[f"{self.column}_ohm"])
        return "open" if z == OPEN_OHM else ohms(z) if z else "short"


class Gain(Requirement):
    def level(self, carriers: Response, own: Response) -> Floats:
        return 1 / carriers.loss


class NoiseFigure(Requirement):
    def level(self, carriers: Response, own: Response) -> Floats:
        assert carriers.noise is not None
        return carriers.noise


class Stability(Requirement):
    """Its own frequencies are those of the devices' files. Its level is μ², so that it counts as a wave does."""

    def limit_db(self, ports: Array | Entry) -> Floats:
        return np.asarray(20 * np.log10(ports[self.column]))

    def level(self, carriers: Response, own: Response) -> Floats:
        assert own.mu is not None
        return np.asarray(np.maximum(own.mu, 1e-6) ** 2)

    def met_limit(self, level_db: float) -> str:
        return at_most(10 ** (level_db / 20))

    def shortfall(self, level_db: float, limit_db: float, *, in_band: bool) -> str:
        return f"a μ of {self.met_limit(level_db)} where {10 ** (limit_db / 20):.4g} is asked"


@dataclass(frozen=True)
class StopBand(Requirement):
    """The least gain at a carrier over the gain anywhere in a range. Each entry of a row's ``stop_bands`` is one."""

    least_db: float = 0.0
    low_hz: float = 0.0
    high_hz: float = 0.0

    @classmethod
    def of(cls, least_db: float, low_hz: float, high_hz: float) -> "StopBand":
        span = quantity(low_hz, "Hz", 6) + (f" to {quantity(high_hz, 'Hz', 6)}" if high_hz > low_hz else "")
        words = f"from {span}" if high_hz > low_hz else f"at {span}"
        return cls(
            "stop_bands", f"Rejection {words}", words, "", "", is_limited_by_leakage=True, least_useful_db=np.inf,
            least_db=least_db, low_hz=low_hz, high_hz=high_hz,
        )  # fmt: skip

    def limit_db(self, ports: Array | Entry) -> Floats:
        return np.full(np.shape(ports), self.least_db)

    def frequencies(self, points: Points) -> Floats:
        grid_hz = np.unique(np.linspace(self.low_hz, self.high_hz, _STOP_BAND_POINTS))
        is_inside = (points.added_hz > self.low_hz) & (points.added_hz < self.high_hz)
        added_hz = np.where(is_inside, points.added_hz, self.low_hz)[is_inside.any(axis=1)]
        return np.vstack([np.repeat(grid_hz[:, None], added_hz.shape[1], axis=1), added_hz])

    def level(self, carriers: Response, own: Response) -> Floats:
        return np.asarray(own.loss / carriers.loss.max(axis=0))

    def screen(self, limit: Floats) -> Screen:
        return Screen(least_loss=limit)


RETURN_LOSS = ReturnLoss(
    "return_loss_db",
    "Return loss",
    "of return loss",
    "Least return loss, seen from the source.",
    "Return loss at freq, seen from the source. Capped at 100 dB.",
    range_db=(0.1, 80.0),
    is_always_shown=True,
    names_band=True,
    best_db=100.0,  # a perfect match has infinite return loss, which no spreadsheet can hold
    least_useful_db=3.0,
)
REJECTIONS = tuple(
    Rejection(
        f"h{order}_db",
        f"Rejection at {order}f",
        f"at {order}f",
        f"Least rejection at {order} × freq, relative to the carrier: 30, -30 and -30 dBc are the same.",
        f"The built network's gain at a carrier over that at {order} times it: the least in the band.",
        is_always_shown=order <= 3,
        is_limited_by_leakage=True,
        order=order,
    )
    for order in HARMONICS
)
INSERTION_LOSS = InsertionLoss(
    "insertion_loss_db",
    "Insertion loss",
    "of insertion loss",
    "Most insertion loss, for any carrier in the band.",
    "Transducer loss, mismatch and dissipation together: the most in the band.",
    range_db=(1e-6, 100.0),
    is_ceiling=True,
    is_always_shown=True,
    best_db=0.0,
)
BALANCE = Balance(
    "balance_db",
    "Balance",
    "of balance",
    "For a balun: the least ratio of Vp - Vn to Vp + Vn at the pins. 0 waives it.",
    "The ratio of Vp - Vn to Vp + Vn at the pins, driven from the single-ended side: the least in the band.",
    range_db=(0.0, 80.0),
    is_always_shown=True,
    best_db=100.0,
)
LOAD_RETURN_LOSS = LoadReturnLoss(
    "return_loss_load_db",
    "Return loss from the load",
    "of return loss from the load",
    "Least return loss, seen from the load. With it, return_loss_db has no default.",
    "Return loss seen from the load: the least in the band.",
    range_db=(0.1, 80.0),
    is_always_shown=True,
    looks_from_load=True,
    best_db=100.0,
    least_useful_db=3.0,
)
HARMONIC_LOADS = tuple(
    HarmonicLoad(
        f"z_h{order}",
        f"Nearness to z_h{order}",
        f"at {order}f",
        f"What the source must see at {order} × freq: short, open or an impedance. The two reflections may differ by "
        "0.35, or as in short within 0.2.",
        f"-20·log10 of how far the reflection at {order}f is from that of z_h{order}: the least in the band.",
        best_db=100.0,
        order=order,
    )
    for order in (2, 3)
)
REQUIREMENTS: tuple[Requirement, ...] = (
    RETURN_LOSS,
    *REJECTIONS,
    INSERTION_LOSS,
    BALANCE,
    LOAD_RETURN_LOSS,
    *HARMONIC_LOADS,
)
"""Those of one row's network that have a column each. A row's stop bands come on top of them."""

GAIN = Gain(
    "gain_db",
    "Gain",
    "of gain",
    "An amplifier's least transducer gain in the band, on any of its rows.",
    "The transducer gain: the least in the band.",
    range_db=(-100.0, 200.0),
)
NOISE_FIGURE = NoiseFigure(
    "nf_db",
    "Noise figure",
    "of noise figure",
    "Its most noise figure in the band, from the files' noise data and the networks' loss at 290 K.",
    "The noise figure: the most in the band. It is blank if a file has no noise data there.",
    range_db=(1e-6, 100.0),
    is_ceiling=True,
)
STABILITY = Stability(
    "mu_min",
    "Stability, 20·log μ",
    "",
    "Its least stability factor μ against 50 Ω, at every frequency of its files. 1 is unconditional stability.",
    "The stability factor μ against 50 Ω: the least at any frequency of the files.",
    least_useful_db=-np.inf,
)
AMPLIFIER_REQUIREMENTS = (GAIN, NOISE_FIGURE, STABILITY)
"""The requirements that are asked of a whole amplifier, and not of one row."""


def levels_db(records: Array | Entry, requirements: Sequence[Requirement]) -> Floats:
    """Return these requirements' fields of PORT or FIGURES records, with the requirements along a new last axis."""
    return np.stack([records[each.column] for each in requirements], axis=-1)


def is_asked(ports: Array, requirements: Sequence[Requirement]) -> Mask:
    """Return which of these requirements each port asks, with the requirements along a new last axis."""
    return np.asarray(~np.isnan(levels_db(ports, requirements)))


def asked_by(ports: Array | Entry) -> list[Requirement]:
    """Return the requirements that at least one of these ports asks."""
    return [each for each in REQUIREMENTS if not np.isnan(ports[each.column]).all()]


def shown_for(ports: Array | Entry) -> list[Requirement]:
    """Return the requirements whose levels are reported for these ports."""
    return [
        each
        for each in REQUIREMENTS
        if (each.is_always_shown and each.applies(ports)) or not np.isnan(ports[each.column]).all()
    ]


def rejections_asked_by(ports: Array | Entry) -> list[Rejection]:
    """Return the harmonic rejections that at least one of these ports asks."""
    return [each for each in REJECTIONS if not np.isnan(ports[each.column]).all()]


def highest_harmonic(ports: Array | Entry) -> int:
    """Return the highest harmonic that one of these ports asks, and at least the third."""
    return max([3, *(each.order for each in rejections_asked_by(ports))])
