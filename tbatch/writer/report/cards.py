"""The data of each port's card and each amplifier's, which cards.js draws when it is opened."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from typing import Any

from tbatch.bom.lines import NUMBER_CELLS
from tbatch.model.arrays import Rows, to_db
from tbatch.model.chains import NO_ROW
from tbatch.model.ladder import ANY, AT_SOURCE, positions_of, sections_of
from tbatch.model.port import ALONE, half_band_hz
from tbatch.model.requirements import (
    GAIN,
    HARMONIC_LOADS,
    INSERTION_LOSS,
    LOAD_RETURN_LOSS,
    NOISE_FIGURE,
    OPEN_OHM,
    REQUIREMENTS,
    RETURN_LOSS,
    STABILITY,
    Rejection,
    Requirement,
    StopBand,
)
from tbatch.model.units import ohms, quantity
from tbatch.parts.stock import BASES
from tbatch.reader.tables.grid import as_text
from tbatch.rounds.design import Design
from tbatch.verdict.outcome import OK, REJECTED, STATUSES, BuiltChain, Outcome
from tbatch.verdict.yields import yield_text
from tbatch.writer.figures import Figure, board_text, common_mode_text, spec_figures
from tbatch.writer.report.copper import copper
from tbatch.writer.report.curves import amplifier_curves, port_curves
from tbatch.writer.report.schematic import contents, labels, part_names, schematic, wiring
from tbatch.writer.tables.amplifiers import amplifier_figures

Card = dict[str, Any]
"""Plain data for JSON. A key that has nothing to say is left out."""

MOST_YIELDS_EXPLAINED = 100
"""Each takes a simulation of a thousand builds for every tolerance."""
_MOST_PROBLEMS = 12
_PLAIN_LIMITS = {RETURN_LOSS: "match", LOAD_RETURN_LOSS: "loadMatch", INSERTION_LOSS: "loss"}


def fixed(value: float, digits: int = 2) -> str:
    return f"{value:.{digits}f}" if math.isfinite(value) else ""


def frequency_text(outcome: Outcome, index: int) -> str:
    freq_hz = outcome.batch.ports["freq_hz"][index]
    return "" if math.isnan(freq_hz) else quantity(freq_hz, "Hz")


def topology_text(outcome: Outcome, index: int) -> str:
    return outcome.topologies[index] if outcome.batch.ports["topology"][index] <= ANY else "ladder"


def amplifier_id(number: int) -> str:
    return f"amplifier-{number + 1}"


def amplifier_title(outcome: Outcome, built: BuiltChain) -> str:
    return " → ".join(outcome.spec.names[row] for row in built.figures.chain.named_rows)


def _risk(corner_margin_db: float, yield_pct: float) -> list[str]:
    facts = (("corner margin {} dB", fixed(corner_margin_db)), ("yield {} %", fixed(yield_pct, 1)))
    return [words.format(figure) for words, figure in facts if figure]


def _band_hz(outcome: Outcome, rows: list[int]) -> list[float]:
    ports = outcome.batch.ports[rows]
    half_hz = half_band_hz(ports)
    return [float((ports["freq_hz"] - half_hz).min()), float((ports["freq_hz"] + half_hz).max())]


class PortCards:
    """The cards of some rows, which come riskiest first, and the drawings that they share."""

    def __init__(self, design: Design, rows: Rows) -> None:
        self._design, self._outcome = design, design.outcome
        outcome, built = design.outcome, rows[design.outcome.status[rows] != REJECTED]
        self.drawings: list[str] = []
        self._drawn: dict[Hashable, int] = {}
        self._curves = port_curves(outcome, built) if built.size else {}
        self._explained = set(built[outcome.yield_pct[built] < 100][:MOST_YIELDS_EXPLAINED].tolist())
        self._network_sizes = Counter(outcome.batch.ports["network"].tolist())
        self._lines = {ref: line for line in design.bom.active for ref in line.refs}
        self.cards = [self._card(index) for index in rows.tolist()]

    def _card(self, index: int) -> Card:
        outcome, problems = self._outcome, self._design.faults_by_row.get(index, [])
        row, network = outcome.spec.table.row_numbers[index], int(outcome.batch.ports["network"][index])
        refs = [ref for own in self._design.refs[index] for ref in own if ref]
        lines = [self._lines[ref] for ref in refs if ref in self._lines and outcome.status[index] == OK]
        numbers = (as_text(line.cells.get(name, "")) for line in lines for name in NUMBER_CELLS)
        card: Card = {
            "id": f"row-{row}",
            "name": outcome.spec.names[index],
            "status": STATUSES[outcome.status[index]],
            "frequency": frequency_text(outcome, index),
            "facts": [f"spec row {row}"],
            "problems": [[each.severity, each.message] for each in problems[:_MOST_PROBLEMS]],
            "refs": refs,
            "keywords": " ".join(dict.fromkeys([*(each.reason for each in problems), *filter(None, numbers)])),
        }
        if network != ALONE and self._network_sizes[network] > 1:
            card["network"] = {"name": outcome.spec.network_names[index], "size": self._network_sizes[network]}
        if outcome.status[index] != REJECTED:
            card |= self._built(index) | {"facts": [*self._facts(index), *card["facts"]]}
        return {key: value for key, value in card.items() if value not in ("", [], None)}

    def _facts(self, index: int) -> list[str]:
        outcome = self._outcome
        q_name, figures = "Q0" if outcome.batch.ports["holds_q0"][index] else "Q", outcome.figures[index]
        return [
            topology_text(outcome, index),
            f"{BASES[outcome.basis[index]]} models",
            f"{q_name} {fixed(figures['q0'])}",
            *_risk(figures["corner_margin_db"], outcome.yield_pct[index]),
            *([] if outcome.status[index] == OK else ["a near set, not on the BOM"]),
        ]

    def _built(self, index: int) -> Card:
        outcome = self._outcome
        port, figures = outcome.batch.ports[index], spec_figures(outcome, index)
        is_balanced, harmonics = bool(port["board"]["pair_ends"]), list(_harmonic_loads(outcome, index))
        return {
            "hz": float(port["freq_hz"]),
            "band": _band_hz(outcome, [index]),
            "schematic": self._drawing_number(wiring(outcome, index), lambda: schematic(outcome, index)),
            "labels": labels(self._design, index),
            "board": board_text(outcome, index),
            "copper": self._copper(index),
            "notes": [
                *filter(None, [self._yield_text(index), common_mode_text(outcome, index) if is_balanced else ""]),
                *(each.pop("words") for each in harmonics),
            ],
            "specs": [[each.name, *map(fixed, (each.asked_db, each.built_db, each.margin_db))] for each in figures],
            "limits": list(_limits(outcome, index, figures)),
            "curves": self._curves[index],
            "arcs": _arc_names(self._design, index),
            "harmonics": harmonics,
            "smithOhm": "50 Ω, differential" if is_balanced else "50 Ω",
        }

    def _yield_text(self, index: int) -> str:
        if index in self._explained:
            text = yield_text(self._outcome, index)
            return "" if any(text in each.message for each in self._design.faults_by_row.get(index, [])) else text
        if self._outcome.yield_pct[index] < 100:
            return "To see which spec fails first and which tolerance costs the most, run tbatch explain on this port."
        return ""

    def _copper(self, index: int) -> int | None:
        """Draw a row's layout with the parts that it is to hold, and return the drawing's number."""
        outcome = self._outcome
        if (layout := outcome.batch.layout_of(index)) is None:
            return None
        shape = outcome.shapes[index]
        refs = tuple((mount.ref,) for mount in layout.slot_mounts[: len(shape)])
        held = contents(shape, outcome.parts[index], refs, rated=False)
        texts = [text for slot, text in zip(shape, held, strict=True) for _ in range(slot.copies)]
        drawing = copper(layout, {mount.ref: text for mount, text in zip(layout.mounts, texts, strict=False)})
        return self._drawing_number(drawing, lambda: drawing)

    def _drawing_number(self, key: Hashable, draw: Callable[[], str]) -> int:
        """Return a drawing's index in ``drawings``. It is drawn only if none with this key was drawn before."""
        if key not in self._drawn:
            self._drawn[key] = len(self.drawings)
            self.drawings.append(draw())
        return self._drawn[key]


def _limits(outcome: Outcome, index: int, figures: list[Figure]) -> Iterator[Card]:
    """Yield each limit of a row that its plots can show, and whether it is met."""
    port = outcome.batch.ports[index]
    every: tuple[Requirement, ...] = (*REQUIREMENTS, *outcome.batch.stop_bands[port["stop_bands"]])
    by_heading = {each.heading(port["bandwidth_hz"]): each for each in every}
    for figure in (each for each in figures if not math.isnan(each.asked_db)):
        requirement = by_heading[figure.name]
        limit = {"level": round(figure.asked_db, 3), "met": _is_met(figure.margin_db)}
        if isinstance(requirement, Rejection):
            yield limit | {"on": "harmonic", "order": requirement.order}
        elif isinstance(requirement, StopBand):
            yield limit | {"on": "stop", "span": [requirement.low_hz, requirement.high_hz]}
        elif requirement in _PLAIN_LIMITS:
            yield limit | {"on": _PLAIN_LIMITS[requirement]}


def _is_met(margin: float) -> bool:
    return round(margin, 6) >= 0


def _harmonic_loads(outcome: Outcome, index: int) -> Iterator[Card]:
    """Yield what the source wants and what it sees at each harmonic, as reflections against its own resistance."""
    port, figures = outcome.batch.ports[index], outcome.figures[index]
    reference_ohm = float(port["z_source"].real)

    def gamma(z: complex) -> list[float]:
        own = (z - reference_ohm) / (z + reference_ohm)
        return [round(own.real, 3), round(own.imag, 3)] if math.isfinite(own.real) else []

    for each, seen in zip(HARMONIC_LOADS, figures["z_in_harmonics"].tolist(), strict=True):
        if math.isnan(port[each.column]):
            continue
        wanted = complex(port[f"{each.column}_ohm"])
        allowed, away = (each.distance(float(own[each.column])) for own in (port, figures))
        name = "an open" if wanted == OPEN_OHM else ohms(wanted) if wanted else "a short"
        sees = f" and sees {ohms(complex(round(seen.real, 2), round(seen.imag, 2)))}" if gamma(seen) else ""
        yield {
            "name": f"{each.order}f",
            "wanted": gamma(wanted),
            "seen": gamma(seen),
            "allowed": round(allowed, 3),
            "met": _is_met(allowed - away),
            "ohm": ohms(complex(reference_ohm)),
            "words": f"At {each.order}f the source wants {name}{sees}. The two reflections differ by at most "
            f"{away:.2f}, where {allowed:.3g} is allowed.",
        }


def _arc_names(design: Design, index: int) -> list[str]:
    """Name the stages of the path on the Smith chart, from load to source, by the parts that are fitted there."""
    outcome, own_names = design.outcome, part_names(design, index)
    positions, parts = positions_of(outcome.shapes[index]), outcome.parts[index]
    names = [
        "/".join(dict.fromkeys(name for at in position.slots if parts[at] for name in own_names[at]))
        for position in positions
    ]
    if (sections := sections_of(positions)).has_legs:
        is_first = outcome.batch.pair_ends[index] == AT_SOURCE
        names = ["balun", *names[sections.after.start :]] if is_first else [*names[: sections.before.stop], "balun"]
    return names[::-1]


def amplifier_card(outcome: Outcome, number: int, built: BuiltChain) -> Card:
    chain, ports, figures = built.figures.chain, outcome.batch.ports, amplifier_figures(built)
    rows, limits = chain.named_rows, built.together.goal.limits

    def reflection_limit_db(row: int, requirement: Requirement) -> float:
        return math.nan if row == NO_ROW else -float(requirement.limit_db(ports[row]))

    plotted = [  # each curve with its title, what is asked, what is built, and whether the limit is a ceiling
        ("gain", "Gain, dB", float(to_db(limits[GAIN])), figures[GAIN.built_column], False),
        ("noise", "Noise figure, dB", float(to_db(limits[NOISE_FIGURE])), figures[NOISE_FIGURE.built_column], True),
        ("s11", "S11, dB", reflection_limit_db(chain.rows[0], RETURN_LOSS), figures["s11_db"], True),
        ("s22", "S22, dB", reflection_limit_db(chain.rows[-1], LOAD_RETURN_LOSS), figures["s22_db"], True),
        ("mu", "Stability μ", math.sqrt(limits[STABILITY]), figures["mu_built"], False),
    ]
    specs, plots = [], []
    for curve, title, asked, level, is_ceiling in plotted:
        margin = asked - level if is_ceiling else level - asked
        specs.append([title, *(fixed(each, 3 if curve == "mu" else 2) for each in (asked, level, margin))])
        limit = None if math.isnan(asked) else {"level": round(asked, 4), "met": _is_met(margin)}
        plots.append({"curve": curve, "title": title, "limit": limit, "isCeiling": is_ceiling})
    notes = [yield_text(outcome, rows[0])] if number < MOST_YIELDS_EXPLAINED else []
    if not math.isnan(figures["mu_freq_hz"]):
        notes.append(
            f"μ is least at {quantity(figures['mu_freq_hz'], 'Hz', 4)}. Each other figure is the worst in the band."
        )
    return {
        "id": amplifier_id(number),
        "name": f"Amplifier {amplifier_title(outcome, built)}",
        "status": STATUSES[outcome.status[rows[0]]],
        "frequency": frequency_text(outcome, rows[0]),
        "facts": _risk(figures["corner_margin_db"], built.yield_pct),
        "rows": [f"row-{outcome.spec.table.row_numbers[row]}" for row in rows],
        "hz": float(ports["freq_hz"][rows[0]]),
        "band": _band_hz(outcome, rows),
        "notes": list(filter(None, notes)),
        "specs": specs,
        "plots": plots,
        "curves": amplifier_curves(outcome, built),
    }
