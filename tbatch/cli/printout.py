"""What the commands print about a design: its verdict, its changes, its problems and its files."""

import re
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from tbatch.cli.terminal import say
from tbatch.model.problems import Problem
from tbatch.model.units import counted, listed
from tbatch.rounds.design import Design
from tbatch.validator.tables.polar import POLAR_COLUMNS, angle_place
from tbatch.validator.tables.table import Table
from tbatch.writer import summary

if TYPE_CHECKING:  # only annotate should pay for loading it
    from tbatch.kicad.annotate.comparison import Comparison

_FIRST_ERRORS, _FIRST_WARNINGS, _FIRST_CHANGES, _FIRST_AMPLIFIERS = 8, 4, 8, 8
_URGENT_WARNINGS = (
    "substitute_refused",
    "ordered_part_dropped",
    "layout_changed",
    "struck_out",
    "substitute_not_used",
    "not_a_part_number",
)
_COMMON_WARNINGS = (
    "low_yield",
    "high_loss",
    "near_self_resonance",
    "no_parts_needed",
    "beyond_sweep",
    "beyond_model",
    "assumed_rating",
    "fewer_parts_would_do",
)
_UNCONFIRMED = "mpn_unconfirmed"


def show_headers(design: Design) -> None:
    """Print how each header of the spec was read, and the defaults that were used."""
    table = design.outcome.spec.table
    say(f"Headers in row {table.header_row}" + (f" of sheet {table.sheet}:" if table.sheet else ":"))
    for line in summary.aligned((header, "->", meaning) for header, meaning in summary.headers(table)):
        say(f"  {line}")
    for name, text in summary.defaults_used(design):
        say(f"  default {name}: {text}")
    say()


def show_assumptions(design: Design) -> None:
    """Name the columns that were not read, since a requirement under an unknown header would be lost in silence."""
    table = design.outcome.spec.table
    if unread := [f"'{summary.clipped(text, 30)}'" for text in _unread_headers(table)]:
        say(f"Columns carried over but not read: {listed(unread, 12)}.")
    if summary.assumes_source(design):
        say("The spec has no source column, so every source is 50 Ω.")


def _unread_headers(table: Table) -> list[str]:
    """Return the headers of the columns that are only carried over. An angle beside its magnitude counts as read."""
    texts = [heading.text for heading in table.headings]
    angles = {angle_place(texts, at) for at, each in enumerate(table.headings) if each.column.startswith(POLAR_COLUMNS)}
    return [heading.text for at, heading in enumerate(table.headings) if not heading.column and at not in angles]


def show_verdict(design: Design) -> None:
    say(summary.verdict(design), "green" if summary.is_all_ok(design) else "red")
    count = dict(summary.counts(design))
    say(
        f"{count['ok']:,} ok, {count['miss']:,} miss, {count['rejected']:,} rejected. BOM: "
        f"{counted(int(count['BOM lines']), 'line')}, {counted(int(count['Parts per board']), 'part')} a board."
    )
    amplifiers = list(summary.amplifiers(design))
    for name, figures in amplifiers[:_FIRST_AMPLIFIERS]:
        say(f"Amplifier {name}: {figures}.")
    if len(amplifiers) > _FIRST_AMPLIFIERS:
        say(f"... and {len(amplifiers) - _FIRST_AMPLIFIERS:,} more under Amplifiers.")
    for notice in summary.notices(design):
        say(f"Note: {notice}", "yellow")


def show_changes(design: Design) -> None:
    ports = [change for change in design.changes if change.port]
    of_lines = counted(len(design.changes) - len(ports), "change")
    say(f"Round {design.round}: {counted(len(ports), 'port')} changed; {of_lines} to BOM lines.")
    for change in ports[:_FIRST_CHANGES]:
        say(f"  {summary.clipped(change.port, 40)}: {change.change}. {change.why}")
    if len(ports) > _FIRST_CHANGES:
        say(f"  ... and {len(ports) - _FIRST_CHANGES:,} more under Changes.")


def _place(problem: Problem) -> list[str]:
    """Return the table, the row and the port to print before a problem, less what its message says already."""
    table = "the spec" if problem.table == "spec" else problem.table
    row = [f"row {problem.row} of {table}"] if problem.row else []
    if problem.port:
        return [*(row if problem.table == "spec" else []), summary.clipped(problem.port, 40)]
    if re.search(rf"\b[Rr]ow {problem.row}\b", problem.message):
        return [] if table in problem.message else [f"in {table}"]
    names_cell = problem.cell and problem.cell in problem.message
    return [] if names_cell or problem.message.startswith("BOM line") else row


def show_problems(problems: list[Problem]) -> None:
    if problems:
        say()
    for problem in problems:
        where = f" {', '.join(place)}:" if (place := _place(problem)) else ""
        say(f"{problem.severity}:{where} {problem.message}", "red" if problem.severity == "error" else None)


def _by_urgency(warnings: list[Problem]) -> list[Problem]:
    """Sort warnings so that the few which are printed differ in kind, and include any about a dropped request."""
    seen: Counter[str] = Counter()

    def rank(problem: Problem) -> tuple[bool, int, bool]:
        seen[problem.reason] += 1
        return problem.reason in _COMMON_WARNINGS, seen[problem.reason], problem.reason not in _URGENT_WARNINGS

    return sorted(warnings, key=rank)


def show_first_problems(design: Design) -> None:
    """Print the first errors and the most urgent warnings, and count the rest by reason."""
    errors = [problem for problem in design.problems if problem.severity == "error"]
    warnings = [
        problem for problem in design.problems if problem.severity != "error" and problem.reason != _UNCONFIRMED
    ]
    shown = errors[:_FIRST_ERRORS] + _by_urgency(warnings)[:_FIRST_WARNINGS]
    show_problems(shown)
    if design.problems and not shown:
        say()
    rest = Counter(problem.reason for problem in design.problems) - Counter(problem.reason for problem in shown)
    if unconfirmed := rest.pop(_UNCONFIRMED, 0):
        say(
            f"warning: On {counted(unconfirmed, 'BOM line')}, the part number follows its maker's rule but was "
            f"not seen in a listing. Problems lists them as {_UNCONFIRMED}."
        )
    if rest:
        kinds = ", ".join(f"{count:,} {reason}" for reason, count in rest.most_common())
        say(f"... and {rest.total():,} more under Problems: {kinds}.")


def show_files(directory: Path, paths: list[Path]) -> None:
    tops = Counter(path.relative_to(directory).parts[0] for path in paths)
    names = [f"{name}/ ({counted(count, 'file')})" if "." not in name else name for name, count in tops.items()]
    say()
    say(f"Wrote to {directory}: {', '.join(names)}")


def show_comparison(found: "Comparison", *, agrees: bool, is_check: bool) -> None:
    """Print whether a schematic agrees with the design, what changes in it, and what is left to do in KiCad."""
    problems = found.conflicts + found.problems
    verdict = "The schematic agrees with the design" if agrees else "The schematic needs attention"
    changed = f"{len(found.changes):,} {'to change' if is_check else 'changed'}"
    counts = f"{counted(found.designators, 'designator')}, {changed}, {counted(len(problems), 'problem')}"
    say(f"{verdict}: {counts}.", "green" if agrees else "red")
    for ref, changes in found.changes.items():
        say(f"  {ref}: {'; '.join(changes)}")
    for problem in problems:
        say(f"error: {problem}", "red")
    for note in found.notes:
        say(f"Note: {note}", "yellow")
