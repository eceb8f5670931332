"""Finds the list of ports in a file or a DataFrame, and has it validated."""

from collections.abc import Mapping, Sequence
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from tbatch.model import progress
from tbatch.model.problems import TbatchError
from tbatch.model.settings import Settings
from tbatch.model.units import listed
from tbatch.parts.stock import Stock
from tbatch.reader.tables.files import frame_sheet
from tbatch.reader.tables.grid import Sheet
from tbatch.validator.spec.ambiguities import SpecVocabulary, settle_spec
from tbatch.validator.spec.checked import Spec
from tbatch.validator.spec.columns import SPEC_COLUMNS, forms
from tbatch.validator.spec.layouts import Layouts
from tbatch.validator.spec.terminations import Measurements
from tbatch.validator.spec.validation import parse_defaults, validate
from tbatch.validator.tables.finder import Finder, Header, check_cell_lengths
from tbatch.validator.tables.headers import Vocabulary, key
from tbatch.validator.tables.table import Table


def source_name(source: Any) -> str:
    """Return the name that messages give a spec, which is a path or a DataFrame."""
    if isinstance(source, str | PathLike):
        return Path(source).name
    if not hasattr(source, "itertuples"):
        raise TbatchError(f"A spec is a path or a pandas DataFrame, not a {type(source).__name__}.")
    return "DataFrame"


def load_spec(source: Any, settings: Settings, stock: Stock, *, is_first: bool = True) -> tuple[Spec, list[Path]]:
    """Return the validated spec, and the paths of the files that it came from.

    ``is_first`` is false in a later round, where the first round's ``--sheet`` and ``--column`` hold only if they
    still apply.
    """
    defaults = parse_defaults(settings.defaults)
    finder = spec_finder(settings.columns, set(defaults))
    if isinstance(source, str | PathLike):
        paths, folder, sheets = [Path(source)], Path(source).parent, finder.sheets(Path(source))
    else:
        paths, folder, sheets = [], Path(), [frame_sheet(source)]
    if settings.sheet is not None:
        wanted = [sheet for sheet in sheets if sheet.name.strip().casefold() == settings.sheet.strip().casefold()]
        if is_first and not wanted:
            names = [sheet.name for sheet in sheets]
            has = f"Its sheets are {listed(names, 20)}." if any(names) else "It has no sheets; leave out --sheet."
            raise TbatchError(f"{settings.spec_name} has no sheet '{settings.sheet}'. {has}")
        sheets = wanted or sheets
    table = spec_table(finder, sheets, settings.spec_name)
    if is_first:
        _check_overrides(settings.columns, table, settings.spec_name)
    progress.report("Checking the rows")
    measurements, layouts = Measurements(folder), Layouts(folder)
    spec = validate(table, settings, measurements, stock, layouts)
    return spec, [*paths, *measurements.paths, *layouts.boards]


def spec_finder(overrides: Mapping[str, str], defaulted: set[str]) -> Finder:
    """Return the finder of a spec. ``overrides`` is ``--column``, and ``defaulted`` the columns of ``--set``."""
    vocabulary = SpecVocabulary(SPEC_COLUMNS, {key(header): name for header, name in overrides.items()})
    for name in filter(None, overrides.values()):
        vocabulary.named(name, "--column")
    return Finder(vocabulary, "ports", partial(_lacks, defaulted), settle_spec)


def _lacks(defaulted: set[str], header: Header) -> str:
    """Return a sentence on the required column that a header lacks; empty if it lacks none."""
    columns = header.columns | defaulted
    if "z_source_opt" in columns and columns & {"z_source", "r_source"} and "zopt" in "".join(map(key, header.texts)):
        columns.add("z_load_opt")
    lacking = [name for name, names in (("freq", ["freq"]), ("z_load", forms("load"))) if not columns & {*names}]
    if not lacking:
        return ""
    if len(lacking) == 2:
        return "A spec needs the columns freq and z_load; `tbatch template` writes one."
    example = "freq=915MHz" if lacking == ["freq"] else "z_load=50"
    return f'It has no {lacking[0]} column: name one with --column "Your header={lacking[0]}", or --set {example}.'


def spec_table(finder: Finder, sheets: Sequence[Sheet], file_name: str) -> Table:
    """Return the table on the only one of these sheets that holds ports."""
    table, *others = finder.tables(sheets, file_name, "spec")
    if others:
        names = [f"'{each.sheet}'" for each in (table, *others)]
        raise TbatchError(f"Several sheets of {file_name} hold ports: {listed(names)}. Choose one with --sheet.")
    check_cell_lengths(table, file_name)
    return table


def _check_overrides(overrides: Mapping[str, str], table: Table, file_name: str) -> None:
    """Raise TbatchError if ``--column`` names a header that the table does not have."""
    for header, name in overrides.items():
        alone = Vocabulary(SPEC_COLUMNS, {key(header): name})
        if all(alone.override(heading.text) is None for heading in table.headings):
            headers = listed([f"'{heading.text}'" for heading in table.headings], 12)
            raise TbatchError(f"--column: {file_name} has no header '{header}'. Its headers are {headers}.")
