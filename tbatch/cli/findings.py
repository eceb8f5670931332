"""What the terminal says about a design."""

from collections import Counter
from pathlib import Path

from tbatch.cli.screen import say
from tbatch.model.problems import Problem
from tbatch.model.units import counted, listed
from tbatch.rounds.design import Design
from tbatch.writer import summary

_FIRST_ERRORS, _FIRST_WARNINGS, _FIRST_CHANGES = 8, 4, 8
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
    table = design.outcome.spec.table
    say(f"Headers in row {table.header_row}" + (f" of sheet {table.sheet}:" if table.sheet else ":"))
    for line in summary.aligned((header, "->", meaning) for header, meaning in summary.headers(table)):
        say(f"  {line}")
    for name, text in summary.defaults_used(design):
        say(f"  default {name}: {text}")
    say()


def show_assumptions(design: Design) -> None:
    """A spec under a header that tbatch does not know would otherwise be dropped without a word."""
    table = design.outcome.spec.table
    if unread := [f"'{summary.clipped(text, 30)}'" for text in summary.unread_headers(table)]:
        say(f"Columns carried over but not read: {listed(unread, 12)}.")
    if summary.assumes_source(design):
        say("The spec has no source column, so every source is 50 Ω.")


def show_verdict(design: Design) -> None:
    say(summary.verdict(design), "green" if summary.is_all_ok(design) else "red")
    count = dict(summary.counts(design))
    say(
        f"{count['ok']:,} ok, {count['miss']:,} miss, {count['rejected']:,} rejected. BOM: "
        f"{counted(int(count['BOM lines']), 'line')}, {counted(int(count['Parts per board']), 'part')} a board."
    )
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


def _show(problem: Problem) -> None:
    says_where = (problem.cell and problem.cell in problem.message) or f"Row {problem.row} " in problem.message
    needs_row = problem.table == "spec" if problem.port else not (says_where or problem.message.startswith("BOM line"))
    place = [f"row {problem.row}"] if problem.row and needs_row else []
    place += [summary.clipped(problem.port, 40)] if problem.port else []
    where = f" {', '.join(place)}:" if place else ""
    say(f"{problem.severity}:{where} {problem.message}", "red" if problem.severity == "error" else None)


def _by_urgency(warnings: list[Problem]) -> list[Problem]:
    """Neither the common ones, nor many of one kind, may crowd out one that says that a request was dropped."""
    seen: Counter[str] = Counter()

    def rank(problem: Problem) -> tuple[bool, int, bool]:
        seen[problem.reason] += 1
        return problem.reason in _COMMON_WARNINGS, seen[problem.reason], problem.reason not in _URGENT_WARNINGS

    return sorted(warnings, key=rank)


def show_problems(design: Design, *, every: bool) -> None:
    shown = design.problems
    if not every:
        errors = [problem for problem in shown if problem.severity == "error"]
        warnings = [problem for problem in shown[len(errors) :] if problem.reason != _UNCONFIRMED]
        shown = errors[:_FIRST_ERRORS] + _by_urgency(warnings)[:_FIRST_WARNINGS]
    if design.problems:
        say()
    for problem in shown:
        _show(problem)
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
