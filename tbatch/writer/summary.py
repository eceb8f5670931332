"""The run in a few lines. The terminal, the Summary sheet and the report all say the same."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from tbatch import __version__
from tbatch.bom.designators import natural_order
from tbatch.bom.lines import IN_CATALOG
from tbatch.model.board import has_layout
from tbatch.model.ladder import ACROSS, IN_SHUNT
from tbatch.model.part import is_line
from tbatch.model.units import counted, listed
from tbatch.parts.sources import DEFAULT_TOLERANCE, EXACT, LIBRARY, is_on_chip
from tbatch.parts.stock import BASES
from tbatch.reader.tables.grid import column_letters, is_blank
from tbatch.rounds.design import Design
from tbatch.validator.spec.columns import Q0_MEANING, SPEC_COLUMNS, forms
from tbatch.validator.spec.validation import parse_defaults
from tbatch.validator.tables.table import Table
from tbatch.verdict.outcome import OK, STATUSES, Outcome
from tbatch.writer.figures import amplifier_lines

Facts = list[tuple[str, str | int]]
"""Labels and their values, for a table of two columns."""

_DEFAULTS_SHOWN = ("return_loss_db", "q0_max", "topology", "parts", "package", "tol_l", "tol_c")
DEFINITIONS: Facts = [
    ("ok", "The parts on the BOM meet every spec at their nominal values."),
    ("miss", "No allowed set of parts was found that meets the spec."),
    ("rejected", "The row is unreadable, or no such network can meet it."),
    ("Q0", f"The {Q0_MEANING}. Other calculators may mean the larger Q, or the sum."),
    ("basis", "The weakest model among a network's parts: ideal, estimated (typical figures), datasheet or maker."),
    ("Not modelled", "Coupling between parts, and temperature. All is simulation: tune a first board on the bench."),
]


def clipped(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def one_line(text: str) -> str:
    """Return text for a comment in a simulator's file: printable ASCII, with nothing that could end the comment."""
    return ascii(text[:1000].replace("Ω", "ohm"))[1:-1].replace("\\", "/")


def is_all_ok(design: Design) -> bool:
    """Whether every port is ok, and nothing that came back from purchasing is in error."""
    return bool((design.outcome.status == OK).all()) and not _returned_errors(design)


def _returned_errors(design: Design) -> int:
    return sum(problem.severity == "error" and problem.table in ("BOM", "Retired") for problem in design.problems)


def verdict(design: Design) -> str:
    """Return the headline: how many ports are ok, what that assumes, and how many part numbers are unverified."""
    said = [_tally(design), *_assumptions(design.outcome)]
    if unverified := sum(line.shown_check not in ("", IN_CATALOG) for line in design.bom.active):
        said.append(f"The part number is not verified on {counted(unverified, 'BOM line')}.")
    return " ".join(said)


def _assumptions(outcome: Outcome) -> list[str]:
    """Return a sentence, if ports on the BOM were judged with ideal parts, or not on their own copper."""
    rows = outcome.bought
    has_parts = ((outcome.networks["value"][rows] > 0) & ~is_line(outcome.networks)[rows]).any(axis=1)
    is_ideal = has_parts & (outcome.basis[rows] == BASES.index("ideal"))
    boards = outcome.batch.ports["board"][rows]
    has_no_board, is_planned = ~has_layout(boards), (boards["plane_depth_m"] > 0) & (boards["layout"] == 0)
    said = []
    for words, holds in (
        ("ideal parts (use --parts library)", is_ideal),
        ("no board (use --set board=4-layer, or give via, pad and trace)", has_no_board),
        ("a layout as Networks gives it (once it is drawn, name its .kicad_pcb in board)", is_planned),
    ):
        if holds.any():
            said.append(words if holds.all() else f"{words} for {counted(np.count_nonzero(holds), 'port')}")
    return [f"That assumes {' and '.join(said)}."] if said else []


def do_not_fit(design: Design) -> list[str]:
    """Return the designators of the shunt footprints that stay empty."""
    outcome, rows = design.outcome, design.outcome.bought
    networks = outcome.networks[rows]
    empty = np.argwhere(np.isin(networks["connection"], (IN_SHUNT, ACROSS)) & (networks["value"] == 0)).tolist()
    return sorted({ref for row, at in empty for ref in design.refs[rows[row]][at] if ref}, key=natural_order)


def _tally(design: Design) -> str:
    outcome = design.outcome
    total, left_out = len(outcome.spec), np.flatnonzero(outcome.status != OK)
    if not left_out.size:
        return f"All {total:,} ports are ok." if total > 1 else "The port is ok."
    names = listed([clipped(outcome.spec.names[index], 40) for index in left_out], 6)
    where = "not ok" if outcome.batch.is_on_chip[left_out].all() else "missing from the BOM"
    return (
        f"{total - len(left_out):,} of {counted(total, 'port')} ok. {len(left_out):,} "
        f"{'is' if len(left_out) == 1 else 'are'} {where}: {names}."
    )


def notices(design: Design) -> list[str]:
    """Return the sentences that belong under the headline."""
    outcome = design.outcome
    sources, said = outcome.batch.source_of_parts[outcome.status == OK], list(outcome.notices)
    if unheeded := _returned_errors(design):
        said.append(f"Nothing was done about {counted(unheeded, 'edit')} from purchasing. See the errors.")
    if on_chip := np.count_nonzero(is_on_chip(sources)):
        said.append(f"On-chip elements ({counted(on_chip, 'port')}) are not bought. They are listed under Elements.")
    if empty := do_not_fit(design):
        said.append(f"Do not fit {listed(empty, 12)}. Networks lists every footprint.")
    if exact := np.count_nonzero(sources == EXACT):
        said.append(f"The BOM holds exact values, which no one stocks, for {counted(exact, 'port')}.")
    return said


def amplifiers(design: Design) -> Iterator[tuple[str, str]]:
    """Yield each amplifier's name, and a line with its status and its figures."""
    outcome = design.outcome
    for built in outcome.amplifiers:
        row = built.figures.chain.named_rows[0]
        said = (f"{name} {level}" + (f" ({asked})" if asked else "") for name, level, asked in amplifier_lines(built))
        yield clipped(outcome.spec.names[row], 40), f"{STATUSES[outcome.status[row]]}, {', '.join(said)}"


def counts(design: Design) -> Facts:
    outcome, lines = design.outcome, design.bom.active
    errors = sum(problem.severity == "error" for problem in design.problems)
    return [
        ("Ports", len(outcome.spec)),
        *((status, len(outcome.rows(code))) for code, status in enumerate(STATUSES)),
        ("Errors", errors),
        ("Warnings", len(design.problems) - errors),
        ("BOM lines", len(lines)),
        ("Parts per board", sum(len(line.refs) for line in lines)),
        ("Boards", design.settings.boards),
    ]


def settings(design: Design) -> Facts:
    """Return the inputs and flags that the design was made with."""
    given, sheet = design.settings, design.outcome.spec.table.sheet
    facts: Facts = [
        ("Spec", given.spec_name + (f", sheet {sheet}" if sheet else "")),
        ("Round", design.round),
        *(("Catalog", name) for name in given.catalog_names),
        *(("--set", f"{name}={value}") for name, value in given.defaults.items()),
        *(("--column", f"{header}={name}") for header, name in given.columns.items()),
    ]
    if given.spares is not None:
        facts.append(("--spares", f"{100 * given.spares:g}%"))
    if given.consolidate:
        facts.append(("--consolidate", "yes"))
    return [*facts, ("tbatch", __version__)]


def given_columns(design: Design) -> set[str]:
    """Return the columns that the spec has, or that --set gives."""
    return {*parse_defaults(design.settings.defaults), *(each.column for each in design.outcome.spec.table.headings)}


def assumes_source(design: Design) -> bool:
    """Whether neither a column nor --set gives the source, so that every source is 50 Ω."""
    return given_columns(design).isdisjoint((*forms("source"), "x_source"))


def defaults_used(design: Design) -> Iterator[tuple[str, str]]:
    """Yield each column in which some row fell back on the built-in default, with that default and how many did."""
    batch, table = design.outcome.batch, design.outcome.spec.table
    given = parse_defaults(design.settings.defaults).keys()
    if assumes_source(design):
        yield "z_source", "50 Ω, for every port: the spec has no source column"
    for name in _DEFAULTS_SHOWN:
        names = (name, "vswr") if name == "return_loss_db" else (name,)
        is_default = np.full(len(table), given.isdisjoint(names))
        for place in (place for each in names if (place := table.place(each)) is not None):
            is_default &= [is_blank(cell) for cell in table.cells[place]]
        if name == "package":  # only E-series and exact values take their model from the package
            is_default &= batch.source_of_parts <= EXACT
        elif name.startswith("tol_") or (name == "parts" and not batch.stock.has_catalog):
            is_default &= batch.source_of_parts != LIBRARY
        if count := np.count_nonzero(is_default):
            default = _default_text(name, has_catalog=bool(batch.stock.has_catalog))
            yield name, f"{default}, for {'every port' if count == len(table) else counted(count, 'port')}"


def _default_text(column: str, *, has_catalog: bool) -> str:
    if column == "parts":
        return "catalog" if has_catalog else "E24"
    if column in ("tol_l", "tol_c") and not has_catalog:
        return DEFAULT_TOLERANCE.text("")
    return SPEC_COLUMNS[column].default.partition(";")[0]  # the exceptions follow the semicolon


def headers(table: Table) -> Iterator[tuple[str, str]]:
    """Yield each header of the spec, and how it was understood."""
    for heading in table.headings:
        meaning = heading.column + (f", in {heading.unit}" if heading.unit else "")
        yield f"{column_letters(heading.at)}: {clipped(heading.text, 60)}", meaning or "not read; carried over to Ports"


def aligned(rows: Iterable[Sequence[str]]) -> list[str]:
    """Return rows of cells as lines of text, in columns."""
    table = list(rows)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
