"""The order of the stages: read, validate, solve, judge, list the parts. Each hands a value to the next."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tbatch.bom.consolidate import consolidate as consolidate_parts
from tbatch.bom.designators import Designators
from tbatch.bom.lines import Bom
from tbatch.model import progress
from tbatch.model.problems import TbatchError
from tbatch.model.settings import Settings, spares_share
from tbatch.parts.stock import Stock
from tbatch.result import Result
from tbatch.rounds.design import Design
from tbatch.solver.amplifiers import settled
from tbatch.solver.solve import solve_rows
from tbatch.validator.catalog import read_catalogs
from tbatch.validator.spec.de_embedding import with_bare_loads
from tbatch.validator.spec.loading import load_spec, source_name
from tbatch.verdict.judge import judge, with_warnings

if TYPE_CHECKING:
    import pandas as pd

FilePath = str | PathLike[str]


def _paths(given: FilePath | Sequence[FilePath] | None) -> list[Path]:
    return [Path(path) for path in ([given] if isinstance(given, str | PathLike) else given or ())]


def design(
    spec: "FilePath | pd.DataFrame",
    *,
    parts: str | None = None,
    set: Mapping[str, object] | None = None,
    column: Mapping[str, str] | None = None,
    sheet: str | None = None,
    catalog: FilePath | Sequence[FilePath] | None = None,
    boards: int = 1,
    consolidate: bool = False,
    spares: str | float | None = None,
) -> Result:
    """Design every port of a spec. The options are those of ``tbatch run``; nothing is written.

    Raises TbatchError if the spec cannot be used at all. A bad row raises nothing: it is ``rejected``.
    """
    catalogs = _paths(catalog)
    defaults = {name: str(value) for name, value in (set or {}).items() if value is not None}
    if parts is not None and defaults.setdefault("parts", parts) != parts:
        raise TbatchError(f"--parts {parts} contradicts --set parts={defaults['parts']}. Keep one.")
    catalog_names = tuple(path.name for path in catalogs)
    settings = Settings(
        source_name(spec), sheet, defaults, dict(column or {}), catalog_names, boards, consolidate, spares_share(spares)
    )

    progress.report("Reading")
    entries, catalog_problems = read_catalogs(catalogs)
    checked, inputs = load_spec(spec, settings, Stock(entries))
    checked = with_bare_loads(checked)
    solutions = solve_rows(checked, np.flatnonzero(checked.solvable))
    checked, solutions = settled(checked, solutions)
    notices = []
    if consolidate:
        solutions, gained = consolidate_parts(checked, solutions)
        notices.append(gained)
    outcome = judge(checked, solutions)

    progress.report("Listing the parts")
    designators, refs, ref_faults = Designators().assign(outcome)
    bom = Bom().regrouped(outcome, refs)
    outcome, problems = with_warnings(outcome, refs, ref_faults, notices), checked.file_problems + catalog_problems
    return Result(Design(settings, outcome, designators, bom, problems, inputs + catalogs))


def update(
    edited: FilePath,
    *,
    spec: "FilePath | pd.DataFrame | None" = None,
    boards: int | None = None,
    catalog: FilePath | Sequence[FilePath] | None = None,
    spares: str | float | None = None,
) -> Result:
    """Take an edited design.xlsx or bom.csv back in, and verify the next round. Nothing is written.

    ``spec`` replaces the workbook's Spec sheet, and the other options replace its settings of those names.
    """
    # These are imported here so that a plain run starts sooner.
    from tbatch.rounds.changes import board_warnings, port_changes
    from tbatch.rounds.decision import decide
    from tbatch.rounds.edits.reading import read_edits
    from tbatch.rounds.next_bom import settle_lines
    from tbatch.rounds.redesign import redesign

    progress.report("Reading")
    edits = read_edits(Path(edited), spec, _paths(catalog), boards=boards, spares=spares_share(spares))
    decision = decide(edits)
    checked, solutions = redesign(decision)
    outcome = judge(checked, solutions)

    progress.report("Listing the parts")
    designators, refs, ref_faults = edits.designators.assign(outcome)
    bom, line_changes, line_problems = settle_lines(decision, outcome, refs)
    changes = port_changes(decision, outcome) + line_changes
    outcome = with_warnings(outcome, refs, ref_faults + board_warnings(edits, outcome, refs))
    problems = edits.spec.file_problems + edits.requests.problems + decision.problems + line_problems + edits.problems
    return Result(
        Design(edits.settings, outcome, designators, bom, problems, edits.inputs,
               edits.returned.state.round + 1, changes, edits.port_cells, edits.returned.added)
    )  # fmt: skip
