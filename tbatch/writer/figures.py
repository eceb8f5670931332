"""A port's figures beside what was asked. ``explain`` and the report are two views of them."""

import math
from typing import NamedTuple

import numpy as np

from tbatch.circuit.figures import built_levels_db
from tbatch.model.board import delay_s, length_text
from tbatch.model.ladder import ABSENT, AS_FEED, AT_LOAD, AT_SOURCE, BALUN_ENDS, dc_path, positions_of
from tbatch.model.part import Networks, dc_traits, shape_of
from tbatch.model.port import ENDS, TYPED
from tbatch.model.units import ohms, quantity
from tbatch.rounds.design import Design
from tbatch.verdict.outcome import BuiltChain, Outcome, Refs, the_part
from tbatch.writer.tables.amplifiers import amplifier_figures

_AMPLIFIER_LINES = (
    ("gain", "gain_built_db", "{:.2f} dB", "gain_db"),
    ("noise figure", "nf_built_db", "{:.2f} dB", "nf_db"),
    ("S11", "s11_db", "{:.1f} dB", ""),
    ("S22", "s22_db", "{:.1f} dB", ""),
    ("μ", "mu_built", "{:.3f}", "mu_min"),
    ("yield", "yield_pct", "{:g} %", "yield_min"),
)
"""Each figure's name, its column, how it is written, and the spec's column for its limit."""


class Figure(NamedTuple):
    name: str
    asked_db: float
    """NaN if nothing is asked."""
    built_db: float
    margin_db: float


def spec_figures(outcome: Outcome, index: int) -> list[Figure]:
    """Return a line for each requirement that is shown for one row."""
    port, lines = outcome.batch.ports[index], []
    for each, built_db in built_levels_db(
        outcome.batch.row(index), outcome.networks[index], outcome.figures[index]
    ).items():
        asked_db = float(each.limit_db(port))
        if not math.isnan(built_db):
            margin_db = float(each.margin_db(np.array(built_db), np.array(asked_db)))
            lines.append(Figure(each.heading(port["bandwidth_hz"]), asked_db, built_db, margin_db))
    return lines


def amplifier_lines(built: BuiltChain) -> list[tuple[str, str, str]]:
    """Return an amplifier's figures in words: each one's name, its level, and what is asked of it or empty text."""
    numbers = amplifier_figures(built)
    numbers["yield_min"] = np.fmax.reduce(built.together.batch.ports["yield_min_pct"][built.figures.chain.named_rows])
    return [
        (
            name,
            _level_text(pattern, numbers[column], numbers.get(limit, math.nan)),
            asked_text(numbers.get(limit, math.nan)),
        )
        for name, column, pattern, limit in _AMPLIFIER_LINES
        if not math.isnan(numbers[column])
    ]


def _level_text(pattern: str, level: float, limit: float) -> str:
    """Write a level, with more digits where it would read as its limit and is not, as a μ of 0.9997 would."""
    if level != limit and pattern.format(level) == pattern.format(limit):
        return f"{level:.6g}{pattern.partition('}')[2]}"
    return pattern.format(level)


def asked_text(limit: float) -> str:
    return "" if math.isnan(limit) else f"asked {limit:.4g}"


def designators(design: Design, index: int) -> list[tuple[str, ...]]:
    """Return the designators of each of a row's slots, P's first. A slot that has no footprint has none."""
    return [tuple(filter(None, refs)) for refs in design.refs[index]]


def common_mode_text(outcome: Outcome, index: int) -> str:
    """State a balun's common-mode impedance, and where it comes from. It is empty for any other row."""
    row = outcome.batch.row(index)
    if row.pair_ends[0] not in BALUN_ENDS:
        return ""
    z = row.common_ohm_at_pins(row.ports["freq_hz"])
    end = BALUN_ENDS[row.pair_ends[0]]
    origin = "as z_common gives it"
    if np.isnan(row.ports["z_common"][0]):
        origin = "assumed: a quarter of the differential one. Give z_common if you know it"
    elif (number := row.ports["termination_common"][0]) != TYPED and row.terminations[number].sweeps:
        origin = "from its file"
    return f"The {end}'s common-mode impedance is {ohms(complex(z[0]))}, {origin}."


def dc_text(network: Networks, pair_ends: int, refs: Refs = ()) -> str:
    """Say what each end of a network sees at DC, and which end each feed reaches."""
    shape, traits, sentences = shape_of(network), dc_traits(list(network)), []
    positions = positions_of(shape)
    for end, name, other in ((AT_SOURCE, "source", "load"), (AT_LOAD, "load", "source")):
        is_grounded, passes = dc_path(positions, traits, end, pair_ends)
        seen = (["ground"] if is_grounded else []) + ([f"the {other}"] if passes else [])
        for slots in (position.slots for position in positions if position.connection == AS_FEED):
            # To find out whether DC gets to this feed, it alone is taken for one, and as a plain conductor.
            alone = traits._replace(
                connection=[
                    ABSENT if own == AS_FEED and at not in slots else own for at, own in enumerate(traits.connection)
                ],
                is_capacitor=[own and at not in slots for at, own in enumerate(traits.is_capacitor)],
            )
            if dc_path(positions, alone, end, pair_ends, AS_FEED)[0]:
                seen.append(f"the feed through {the_part(shape, slots[0], refs)}")
        sentences.append(f"the {name} sees {' and '.join(seen) or 'an open circuit'}")
    return f"At DC {'; '.join(sentences)}."


def board_text(outcome: Outcome, index: int) -> str:
    """Describe a row's board in one line; empty if there is none."""
    port = outcome.batch.ports[index]
    board = port["board"].copy()
    said = [
        f"{name} {quantity(board[key], unit, 3)}"
        for name, key, unit in (("via", "via_h", "H"), ("pad", "pad_f", "F"))
        if board[key]
    ]
    said += [f"trace {length_text(board['trace_s'], board['er_eff'])}"] if board["trace_s"] else []
    said = [f"{', '.join(said)} (±{100 * board['tolerance']:g} %)"] if said else []
    if layout := outcome.batch.layout_of(index):
        said.append(
            f"as drawn from {layout.source} to {layout.load}, with the plane {layout.plane_depth_m * 1e3:.3g} mm down "
            f"(lands and vias ±{100 * board['tolerance']:g} %)"
        )
        board["feed_load_s"] -= layout.beyond_legs.delay_s if layout.beyond_legs else 0  # that is the layout's own
    said += [
        f"{end} feed {length_text(board[f'feed_{end}_s'], board['er_eff'])}" for end in ENDS if board[f"feed_{end}_s"]
    ]
    if board["loss_np"]:
        db_per_mm = board["loss_np"] * delay_s(1e-3, board["er_eff"]) * 20 / math.log(10)
        said.append(f"line loss {db_per_mm * math.sqrt(port['freq_hz'] / 1e9):.3g} dB/mm")
    said += [f"all capacitors ±{100 * board['spread_c']:g} %"] if board["spread_c"] else []
    return "; ".join(said)
