"""The columns of Ports, declared once for the writer and for the reader of a returned workbook."""

from collections.abc import Iterator

import numpy as np

from tbatch.model.arrays import Floats, Rows
from tbatch.model.board import LIGHT_M_PER_S, has_layout
from tbatch.model.ladder import AT_BOTH, CHUNG_LADDERS, named_ladder, slot_names
from tbatch.model.part import has_shape
from tbatch.model.port import ENDS
from tbatch.model.requirements import (
    HARMONIC_LOADS,
    REJECTIONS,
    REQUIREMENTS,
    RETURN_LOSS,
    HarmonicLoad,
    Rejection,
    shown_for,
)
from tbatch.model.units import LC_KINDS, LETTER
from tbatch.reader.tables.grid import Cell
from tbatch.validator.spec.columns import Q0_MEANING
from tbatch.verdict.outcome import REJECTED, Outcome

_SLOTS = {
    "l1": ("nh", 1e9, "The first inductor from the source, in a T or a Pi."),
    "c1": ("pf", 1e12, "The first capacitor from the source, in a T or a Pi."),
    "l2": ("nh", 1e9, "The second inductor."),
    "c2": ("pf", 1e12, "The second capacitor."),
}


def _requirement_help() -> Iterator[tuple[str, str]]:
    """Yield the columns of every requirement: its limit, and the built network's level."""
    others = [each for each in REQUIREMENTS if each not in REJECTIONS]
    for requirement in (*REJECTIONS, *others):
        if isinstance(requirement, HarmonicLoad):
            yield requirement.column, f"What the row asks the source to see at {requirement.order}f."
        else:
            yield requirement.column, f"{requirement.title}: the limit that the row asks."
        yield requirement.built_column, requirement.built_help
        if isinstance(requirement, Rejection):
            yield f"h{requirement.order}_margin_db", f"{requirement.built_column} minus {requirement.column}."
        if requirement is RETURN_LOSS:
            yield "bandwidth_hz", "The width of the band over which the match must hold."
            yield "band_return_loss_built_db", "The least return loss across the band."


PORT_HELP = {
    "row": "The row of the spec, as the spreadsheet numbers it.",
    "port": "The port's name.",
    "status": "ok: the parts on the BOM meet the spec. miss: no allowed set of parts does, and a near set is "
    "shown. rejected: the row is unreadable, or no such network can meet it.",
    "reason": "A stable code for the row's first error.",
    "message": "What is wrong, and what to change.",
    "freq_hz": "The match frequency.",
    "topology": "The row's, with auto settled. Source to load, a T is l1, c1, l2 and a Pi is c1, l1, c2.",
    "network": "The name under which rows share their parts.",
    "ladder": "The built network, source to load. Pasted into topology, it gives the row's figures again.",
    "basis": "The weakest model among its parts: ideal, estimated, datasheet or maker.",
    "refs": "The designators of the fitted parts, source to load.",
    **{
        f"{slot}_built_{unit}": f"{text} 0 is no part: a link in series, an open in shunt."
        for slot, (unit, _, text) in _SLOTS.items()
    },
    "margin_db": "Achieved minus asked at nominal values: the least over the row's specs. Positive is good.",
    "corner_margin_db": "The least margin over the corners of the parts, the board and the process.",
    "yield_pct": "The share of builds that meet every spec, each part, the board and the process uniform in its range.",
    "yield_min_pct": "The yield that the row asks.",
    "fitted_margin_db": "With fitted_values: their own margin_db.",
    **dict(_requirement_help()),
    "stop_margin_db": "With stop_bands: achieved minus asked, the least of them.",
    "r_in": "The resistance that the source sees at freq, in ohms.",
    "x_in": "The reactance that it sees.",
    **{
        f"{letter}_in_h{each.order}": f"The {noun} that it sees at {each.order}f."
        for each in HARMONIC_LOADS
        for letter, noun in (("r", "resistance"), ("x", "reactance"))
    },
    "warnings": "What deserves a look, each after its code.",
    **{
        f"{letter}_{end}": f"The {end}'s own series {noun} at freq, in ohms."
        for end in ENDS
        for letter, noun in (("r", "resistance"), ("x", "reactance"))
    },
    "parts": "Where the values come from.",
    "package": "The chip size whose loss and self-resonance are modelled.",
    "via_nh": "The board as it was simulated: the via.",
    "pad_pf": "Each pad.",
    "trace_mm": "The trace between positions.",
    "power_w": "The power available from the source.",
    "q_l": "The inductors' Q, where the row gives it.",
    "q_c": "The capacitors' Q, where the row gives it.",
    "tol_l": "The inductors' tolerance, where the row gives it.",
    "tol_c": "The capacitors' tolerance, where the row gives it.",
    "q0": f"The {Q0_MEANING} that the row fixes.",
    "q0_max": f"The ceiling on the {Q0_MEANING}.",
    "q0_min": f"The least {Q0_MEANING} at which these terminations can be matched.",
    "q0_ideal": f"The ideal design's {Q0_MEANING}: the fixed one, or the least that meets the rejections.",
    "q0_built": f"The built network's {Q0_MEANING}; for another ladder than a T or Pi, its greatest X/R.",
    **{f"{slot}_ideal_{unit}": f"The lossless, unrounded value. {text}" for slot, (unit, _, text) in _SLOTS.items()},
}
"""Every column that Ports can have, in its order."""


def faulty_rows(outcome: Outcome) -> dict[str, Rows]:
    """Return, by column, the rows whose cell could not be used. The default that stood in for it is not echoed."""
    unread = np.flatnonzero(np.isnan(outcome.batch.ports["freq_hz"])).tolist()
    rows = {name: list(unread) for name in ("return_loss_db", "q0_max", "topology", "parts")}
    for index, problem in outcome.spec.faults:
        name = "return_loss_db" if problem.column == "vswr" else problem.column
        if problem.severity == "error" and name in rows:
            rows[name].append(index)
    return {name: np.array(indices, int) for name, indices in rows.items()}


def echoed_inputs(outcome: Outcome) -> dict[str, Floats]:
    ports, faulty = outcome.batch.ports, faulty_rows(outcome)
    names = (
        "freq_hz",
        "bandwidth_hz",
        "q0",
        "q0_max",
        "power_w",
        "yield_min_pct",
        *(each.column for each in shown_for(ports) if each not in HARMONIC_LOADS),
    )
    columns = {name: ports[name].copy() for name in names}
    for name in ("return_loss_db", "q0_max"):
        columns[name][faulty[name]] = np.nan
    for end in ENDS:
        z = ports[f"z_{end}"]
        columns[f"r_{end}"], columns[f"x_{end}"] = z.real, np.where(np.isnan(z), np.nan, z.imag)
    board, mm_s = ports["board"], np.sqrt(ports["board"]["er_eff"]) * 1e-3 / LIGHT_M_PER_S
    layout = {"via_nh": board["via_h"] * 1e9, "pad_pf": board["pad_f"] * 1e12, "trace_mm": board["trace_s"] / mm_s}
    is_uniform = has_layout(board) & (board["layout"] == 0)  # a drawn layout has its figures on Networks
    columns |= {name: np.where(is_uniform, np.round(each, 9), np.nan) for name, each in layout.items()}
    return columns | {f"q_{LETTER[kind].lower()}": ports[kind]["q"] for kind in LC_KINDS}


def by_slot(outcome: Outcome, values: Floats, stage: str) -> Iterator[tuple[str, Floats]]:
    """Yield the columns of l1, c1, l2 and c2 for these values, rows by slots.

    They are blank where the network is no T or Pi.
    """
    is_built = outcome.status != REJECTED
    forms = np.unique(outcome.batch.pair_ends == AT_BOTH).tolist()
    shapes = [named_ladder(topology, 0, is_pair=is_pair) for topology in CHUNG_LADDERS for is_pair in forms]
    rows = {shape: is_built & has_shape(outcome.networks, shape) for shape in shapes}
    for slot, (unit, scale, _) in _SLOTS.items():
        column = np.full(len(values), np.nan)
        for shape, members in rows.items():
            if slot in slot_names(shape):
                column[members] = values[members, slot_names(shape).index(slot)]
        # Scaling leaves a trace in the last digit, and 4.7 must equal 4.7.
        yield f"{slot}_{stage}_{unit}", np.round(column * scale, 9)


def built_values(outcome: Outcome) -> dict[str, Floats]:
    return dict(by_slot(outcome, outcome.networks["value"], "built"))


def echoed_numbers(outcome: Outcome) -> dict[str, list[Cell]]:
    """Return the cells of Ports that someone might type over in the hope of changing the design."""
    columns = echoed_inputs(outcome) | built_values(outcome)
    names: dict[str, list[Cell]] = {"port": list(outcome.spec.names)}
    return names | {
        name: [value if value == value else "" for value in values.tolist()] for name, values in columns.items()
    }
