"""The Ports table: each row's verdict, its parts, and every figure beside what was asked."""

import re
from collections.abc import Sequence
from itertools import chain, compress

import numpy as np

from tbatch.bom.designators import refs_text
from tbatch.model.arrays import Floats, Indices, Rows, distinct
from tbatch.model.part import NO_ITEM
from tbatch.model.port import ENDS, TYPED
from tbatch.model.requirements import HARMONIC_LOADS, LOAD_RETURN_LOSS, REJECTIONS, Rejection, asked_by, shown_for
from tbatch.model.units import LC_KINDS, LETTER, UNIT, Amount
from tbatch.parts.packages import packages_of
from tbatch.parts.sources import SOURCES
from tbatch.parts.stock import BASES
from tbatch.reader.tables.grid import Cell
from tbatch.rounds.design import Design
from tbatch.rounds.edits.spec_sheet import as_numbers, carried_names
from tbatch.rounds.port_columns import PORT_HELP, built_values, by_slot, echoed_inputs, faulty_rows
from tbatch.verdict.outcome import REJECTED, STATUSES, Outcome
from tbatch.writer.summary import given_columns
from tbatch.writer.tables.fields import INPUT_DIGITS, Field, OutputTable

_LEFT_OUT_IF_BLANK = {
    "bandwidth_hz", "band_return_loss_built_db", "insertion_loss_db", "package", "q_l", "q_c", "tol_l", "tol_c", "q0",
    "network", "via_nh", "pad_pf", "trace_mm", "power_w", "fitted_margin_db", "stop_margin_db",
    "return_loss_load_db", "yield_min_pct",
}  # fmt: skip


def _results(outcome: Outcome, echoed: dict[str, Floats]) -> dict[str, Floats]:
    figures, ideal = outcome.figures, outcome.ideal
    has_ideal = outcome.status != REJECTED
    columns = {
        "margin_db": figures["margin_db"],
        "corner_margin_db": figures["corner_margin_db"],
        "yield_pct": outcome.yield_pct,
        "return_loss_built_db": figures["centre_return_loss_db"],
        "band_return_loss_built_db": np.where(np.isnan(echoed["bandwidth_hz"]), np.nan, figures["return_loss_db"]),
        "fitted_margin_db": outcome.fitted_margin_db,
        "stop_margin_db": figures["stop_margin_db"],
        "r_in": figures["z_in"].real,
        "x_in": np.where(np.isnan(figures["z_in"]), np.nan, figures["z_in"].imag),
        "q0_min": ideal["q0_min"],
        "q0_ideal": np.where(has_ideal, ideal["q0"], np.nan),
        "q0_built": figures["q0"],
        **dict(by_slot(outcome, ideal["values"], "ideal")),
    }
    for harmonic, z in zip(HARMONIC_LOADS, figures["z_in_harmonics"].T, strict=True):
        columns[f"r_in_h{harmonic.order}"], columns[f"x_in_h{harmonic.order}"] = (
            z.real,
            np.where(np.isnan(z), np.nan, z.imag),
        )
    for requirement in shown_for(outcome.batch.ports):
        built_db = figures[requirement.column]
        columns.setdefault(requirement.built_column, built_db)
        if isinstance(requirement, Rejection):
            columns[f"h{requirement.order}_margin_db"] = requirement.margin_db(built_db, echoed[requirement.column])
    return columns


def _words(design: Design) -> dict[str, Sequence[Cell]]:
    outcome = design.outcome
    ports, faulty = outcome.batch.ports, faulty_rows(outcome)

    def named(names: Sequence[str], codes: Indices, blank_rows: Rows | None = None) -> list[Cell]:
        texts = np.array(names, object)[codes]
        if blank_rows is not None:
            texts[blank_rows] = ""
        return list(texts.tolist())

    first, inverse = distinct(np.column_stack([ports["inductor"][name] for name in ("package", "more_packages")]))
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
        "topology": named(outcome.topologies, np.arange(len(ports)), faulty["topology"]),
        "network": named([*outcome.spec.numbering.networks, ""], ports["network"]),
        "ladder": outcome.ladders,
        "basis": named(BASES, outcome.basis, outcome.rows(REJECTED)),
        "refs": [
            refs_text(chain.from_iterable(compress(refs, parts)))
            for refs, parts in zip(design.refs, outcome.parts, strict=True)
        ],
        "parts": named(SOURCES, outcome.batch.source_of_parts, faulty["parts"]),
        "package": named([", ".join(packages_of(each)) for each in ports["inductor"][first]], inverse),
    }
    for harmonic in (each for each in HARMONIC_LOADS if each.applies(ports)):
        columns[harmonic.column] = [harmonic.cell(port) if harmonic.applies(port) else "" for port in ports]
    for kind in LC_KINDS:
        tolerances = zip(ports[kind]["tolerance"].tolist(), ports[kind]["relative"].tolist(), strict=True)
        columns[f"tol_{LETTER[kind].lower()}"] = [
            Amount(size, relative).text(UNIT[kind]) if size == size else "" for size, relative in tolerances
        ]
    return columns


def _is_blank(field: Field) -> bool:
    return not np.isfinite(field.cells).any() if isinstance(field.cells, np.ndarray) else not any(field.cells)


def _unused(design: Design) -> set[str]:
    """Return the columns that answer nothing which this run asks. The sheet hides them, and the blank ones too."""
    outcome, given = design.outcome, given_columns(design)
    ports, built = outcome.batch.ports, outcome.built
    asked = asked_by(ports)
    is_q_at_issue = bool(given & {"q0", "q0_max"}) or any("q0" in problem.reason for _, problem in outcome.faults)
    is_used: dict[tuple[str, ...], object] = {
        ("topology",): "topology" in given,
        ("parts",): "parts" in given,
        ("basis",): (outcome.basis[built] != BASES.index("ideal")).any(),
        ("return_loss_db",): given & {"return_loss_db", "vswr"},
        # ladder gives the values, unless it gives part numbers.
        _columns_like(r"[lc]\d_built_.."): (outcome.networks["item"][built] != NO_ITEM).any(),
        _columns_like(r"q0_.*|[lc]\d_ideal_.."): is_q_at_issue,
        ("r_in", "x_in"): ports["is_source_as_fitted"].any() or any(each in asked for each in HARMONIC_LOADS),
        **{(f"r_in_h{each.order}", f"x_in_h{each.order}"): each in asked for each in HARMONIC_LOADS},
        **{(each.built_column,): each in asked for each in (*REJECTIONS, LOAD_RETURN_LOSS)},
        **{
            (f"r_{end}", f"x_{end}"): f"z_{end}_opt" in given or (ports[f"termination_{end}"] != TYPED).any()
            for end in ENDS
        },
    }
    return {name for names, used in is_used.items() if not used for name in names}


def _columns_like(pattern: str) -> tuple[str, ...]:
    return tuple(name for name in PORT_HELP if re.fullmatch(pattern, name))


def ports_table(design: Design) -> OutputTable:
    outcome, table = design.outcome, design.outcome.spec.table
    echoed = echoed_inputs(outcome)
    fields = [
        Field("row", np.array(table.row_numbers), number_format="0"),
        *(Field(name, cells, number_format="@") for name, cells in _words(design).items()),
        *(Field(name, cells, "", _echo_format(name), INPUT_DIGITS) for name, cells in echoed.items()),
        *(Field(name, cells, digits=9) for name, cells in built_values(outcome).items()),
        *(Field(name, cells, "", _result_format(name)) for name, cells in _results(outcome, echoed).items()),
    ]
    by_name = {each.name: each for each in fields if each.name not in _LEFT_OUT_IF_BLANK or not _is_blank(each)}
    fields, unused = [by_name[name] for name in PORT_HELP if name in by_name], _unused(design)
    for each in fields:
        each.help, each.is_hidden = PORT_HELP[each.name], each.name in unused or _is_blank(each)
    for name, (_, cells) in zip(carried_names(table), table.carried(), strict=True):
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
