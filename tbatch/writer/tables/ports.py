"""The Ports table: each row's verdict, its parts, and every figure beside what was asked."""

from collections.abc import Iterator, Sequence

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.units import KINDS, LETTER, UNIT, Amount
from tbatch.parts.packages import PACKAGE_NAMES
from tbatch.parts.stock import SOURCES
from tbatch.reader.tables.grid import Cell
from tbatch.rounds.design import Design
from tbatch.rounds.edits.ports_sheet import carried_names
from tbatch.rounds.edits.spec_sheet import as_numbers
from tbatch.solver.batch import HARMONICS, PI, SLOTS, TOPOLOGIES, T
from tbatch.validator.spec.columns import ENDS, Q0_MEANING
from tbatch.verdict.outcome import REJECTED, STATUSES, Outcome
from tbatch.writer.tables.fields import INPUT_DIGITS, Field, OutputTable

_SLOTS = {
    "l1": ("nh", 1e9, "T: the series inductor at the source. Pi: the series inductor."),
    "c1": ("pf", 1e12, "T: the shunt capacitor. Pi: the shunt capacitor at the source."),
    "l2": ("nh", 1e9, "T: the series inductor at the load."),
    "c2": ("pf", 1e12, "Pi: the shunt capacitor at the load."),
}


def _harmonic_help() -> Iterator[tuple[str, str]]:
    for order in HARMONICS:
        yield f"h{order}_db", f"The least rejection asked at {order} × freq."
        yield f"h{order}_built_db", f"The built network's gain at freq over its gain at {order} × freq."
        yield f"h{order}_margin_db", f"h{order}_built_db minus h{order}_db."


PORT_HELP = {
    "row": "The row of the spec, as the spreadsheet numbers it.",
    "port": "The port's name.",
    "status": "ok: the parts on the BOM meet the spec. miss: no allowed set of parts does, and a near set is "
    "shown. rejected: the row is unreadable, or no such network can meet it.",
    "reason": "A stable code for the row's first error.",
    "message": "What is wrong, and what to change.",
    "freq_hz": "The match frequency.",
    "topology": "T or Pi. Source to load, a T is l1, c1, l2 and a Pi is c1, l1, c2.",
    "refs": "The designators of the fitted parts, source to load.",
    **{f"{slot}_built_{unit}": f"{text} 0 means left out." for slot, (unit, _, text) in _SLOTS.items()},
    "margin_db": "Achieved minus asked at nominal values: the least over the row's specs. Positive is good.",
    "corner_margin_db": "The least margin over the eight tolerance corners.",
    "yield_pct": "The share of builds that meet every spec, each part uniform within its tolerance.",
    **dict(_harmonic_help()),
    "return_loss_db": "The least return loss asked. A vswr is converted.",
    "return_loss_built_db": "Return loss at freq, seen from the source. Capped at 100 dB.",
    "bandwidth_hz": "The width of the band over which the match must hold.",
    "band_return_loss_built_db": "The least return loss across the band.",
    "insertion_loss_db": "The most insertion loss allowed.",
    "insertion_loss_built_db": "Transducer loss at freq: mismatch and dissipation together.",
    "warnings": "What deserves a look, each after its code.",
    **{
        f"{letter}_{end}": f"The {end}'s own series {noun} at freq, in ohms."
        for end in ENDS
        for letter, noun in (("r", "resistance"), ("x", "reactance"))
    },
    "parts": "Where the values come from.",
    "package": "The chip size whose loss and self-resonance are modelled.",
    "q_l": "The inductors' Q, where the row gives it.",
    "q_c": "The capacitors' Q, where the row gives it.",
    "tol_l": "The inductors' tolerance, where the row gives it.",
    "tol_c": "The capacitors' tolerance, where the row gives it.",
    "q0": f"The {Q0_MEANING} that the row fixes.",
    "q0_max": f"The ceiling on the {Q0_MEANING}.",
    "q0_min": f"The least {Q0_MEANING} at which these terminations can be matched.",
    "q0_ideal": f"The ideal design's {Q0_MEANING}: the fixed one, or the least that meets the rejections.",
    "q0_built": f"The built network's {Q0_MEANING}.",
    **{f"{slot}_ideal_{unit}": f"The lossless, unrounded value. {text}" for slot, (unit, _, text) in _SLOTS.items()},
}
"""Every column that Ports can have, in its order."""

_LEFT_OUT_IF_BLANK = {
    "bandwidth_hz", "band_return_loss_built_db", "insertion_loss_db", "package", "q_l", "q_c", "tol_l", "tol_c", "q0",
}  # fmt: skip


def _faulty_rows(outcome: Outcome) -> dict[str, Array]:
    """By column, the rows whose cell could not be used. The default that stood in for it is not echoed."""
    unread = np.flatnonzero(np.isnan(outcome.batch.ports["freq_hz"])).tolist()
    rows = {name: list(unread) for name in ("return_loss_db", "q0_max", "topology", "parts")}
    for index, problem in outcome.spec.faults:
        name = "return_loss_db" if problem.column == "vswr" else problem.column
        if problem.severity == "error" and name in rows:
            rows[name].append(index)
    return {name: np.array(indices, int) for name, indices in rows.items()}


def _echoed(outcome: Outcome) -> dict[str, Array]:
    ports, faulty = outcome.batch.ports, _faulty_rows(outcome)
    names = ("freq_hz", "return_loss_db", "bandwidth_hz", "insertion_loss_db", "q0", "q0_max")
    columns = {name: ports[name].copy() for name in names}
    for name in ("return_loss_db", "q0_max"):
        columns[name][faulty[name]] = np.nan
    for end in ENDS:
        z = ports[f"z_{end}"]
        columns[f"r_{end}"], columns[f"x_{end}"] = z.real, np.where(np.isnan(z), np.nan, z.imag)
    for at, order in enumerate(HARMONICS):
        if order <= 3 or not np.isnan(ports["rejection_db"][:, at]).all():
            columns[f"h{order}_db"] = ports["rejection_db"][:, at]
    return columns | {f"q_{LETTER[kind].lower()}": ports[kind]["q"] for kind in KINDS}


def _by_slot(outcome: Outcome, values: Array, stage: str) -> Iterator[tuple[str, Array]]:
    topology = outcome.batch.ports["topology"]
    for slot, (unit, scale, _) in _SLOTS.items():
        column = np.full(len(values), np.nan)
        for code in (T, PI):
            if slot in SLOTS[code]:
                column[topology == code] = values[topology == code, SLOTS[code].index(slot)]
        # Scaling leaves a trace in the last digit, and 4.7 must equal 4.7.
        yield f"{slot}_{stage}_{unit}", np.round(column * scale, 9)


def _built_values(outcome: Outcome) -> dict[str, Array]:
    values = np.where(outcome.status[:, None] == REJECTED, np.nan, outcome.networks["value"])
    return dict(_by_slot(outcome, values, "built"))


def echoed_numbers(outcome: Outcome) -> dict[str, list[Cell]]:
    """The cells of Ports that someone might type over in the hope of changing the design."""
    columns = _echoed(outcome) | _built_values(outcome)
    names: dict[str, list[Cell]] = {"port": list(outcome.spec.names)}
    return names | {
        name: [value if value == value else "" for value in values.tolist()] for name, values in columns.items()
    }


def _results(outcome: Outcome, echoed: dict[str, Array]) -> dict[str, Array]:
    figures, ideal = outcome.figures, outcome.ideal
    has_ideal = outcome.status != REJECTED
    columns = {
        "margin_db": figures["margin_db"],
        "corner_margin_db": figures["corner_margin_db"],
        "yield_pct": outcome.yield_pct,
        "return_loss_built_db": figures["return_loss_db"],
        "band_return_loss_built_db": np.where(np.isnan(echoed["bandwidth_hz"]), np.nan, figures["band_return_loss_db"]),
        "insertion_loss_built_db": figures["insertion_loss_db"],
        "q0_min": ideal["q0_min"],
        "q0_ideal": np.where(has_ideal, ideal["q0"], np.nan),
        "q0_built": figures["q0"],
        **dict(_by_slot(outcome, np.where(has_ideal[:, None], ideal["values"], np.nan), "ideal")),
    }
    for at, order in enumerate(HARMONICS):
        if f"h{order}_db" in echoed:
            columns[f"h{order}_built_db"] = figures["rejection_db"][:, at]
            columns[f"h{order}_margin_db"] = figures["rejection_db"][:, at] - echoed[f"h{order}_db"]
    return columns


def _words(design: Design) -> dict[str, Sequence[Cell]]:
    outcome = design.outcome
    ports, faulty = outcome.batch.ports, _faulty_rows(outcome)

    def named(names: Sequence[str], codes: Array, blank_rows: Array | None = None) -> list[Cell]:
        texts = np.array(names, object)[codes]
        if blank_rows is not None:
            texts[blank_rows] = ""
        return list(texts.tolist())

    reasons, messages, warnings = ([""] * len(ports) for _ in range(3))
    for index, problems in design.faults_by_row.items():
        if errors := [problem for problem in problems if problem.severity == "error"]:
            reasons[index], messages[index] = errors[0].reason, " ".join(error.message for error in errors)
        warnings[index] = " ".join(f"{each.reason}: {each.message}" for each in problems[len(errors) :])
    columns: dict[str, Sequence[Cell]] = {
        "port": outcome.spec.names,
        "status": named(STATUSES, outcome.status),
        "reason": reasons,
        "message": messages,
        "warnings": warnings,
        "topology": named(TOPOLOGIES, ports["topology"], faulty["topology"]),
        "refs": [", ".join(filter(None, refs)) for refs in design.refs],
        "parts": named(SOURCES, outcome.batch.source_of_parts, faulty["parts"]),
        "package": named(PACKAGE_NAMES, ports["inductor"]["package"]),
    }
    for kind in KINDS:
        tolerances = zip(ports[kind]["tolerance"].tolist(), ports[kind]["relative"].tolist(), strict=True)
        columns[f"tol_{LETTER[kind].lower()}"] = [
            Amount(size, relative).text(UNIT[kind]) if size == size else "" for size, relative in tolerances
        ]
    return columns


def ports_table(design: Design) -> OutputTable:
    outcome, table = design.outcome, design.outcome.spec.table
    echoed = _echoed(outcome)
    fields = [
        Field("row", np.array(table.row_numbers), number_format="0"),
        *(Field(name, cells, number_format="@") for name, cells in _words(design).items()),
        *(Field(name, cells, "", _echo_format(name), INPUT_DIGITS) for name, cells in echoed.items()),
        *(Field(name, cells, digits=9) for name, cells in _built_values(outcome).items()),
        *(Field(name, cells, "", _result_format(name)) for name, cells in _results(outcome, echoed).items()),
    ]
    by_name = {each.name: each for each in fields if each.name not in _LEFT_OUT_IF_BLANK or any(each.texts)}
    fields = [by_name[name] for name in PORT_HELP if name in by_name]
    for each in fields:
        each.help = PORT_HELP[each.name]
    for name, (_, cells) in zip(carried_names(table, PORT_HELP), table.carried(), strict=True):
        fields.append(Field(name, as_numbers(cells, table.marks, only_exact=True), "Carried over from the spec."))
    for name, by_port in design.port_cells.items():
        while name in (each.name for each in fields):
            name += "_added"
        fields.append(Field(name, [by_port.get(port, "") for port in outcome.spec.names], "Added on this sheet."))
    return OutputTable("Ports", fields, frozen_columns=3)


def _echo_format(name: str) -> str:
    return "#,##0" if name.endswith("_hz") else "0.00" if name[:2] in ("r_", "x_") else "General"


def _result_format(name: str) -> str:
    return "0.0" if name == "yield_pct" else "0.000" if "_ideal_" in name else "0.00"
