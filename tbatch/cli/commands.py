"""The commands and their flags. Heavy imports wait inside them, so that ``--help`` answers at once."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand

import tbatch
from tbatch.cli.terminal import say, showing_progress
from tbatch.model.problems import TbatchError, WouldLoseWork
from tbatch.model.settings import DEFAULT_FORMATS, FORMATS, parse_formats
from tbatch.model.units import counted

if TYPE_CHECKING:
    from tbatch.result import Result

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

SpecFile = Annotated[Path, typer.Argument(metavar="SPEC", help="The list of ports: a workbook or a CSV file.")]
Output = Annotated[
    Path | None, typer.Option("-o", "--output", metavar="DIR", help="Where to write. [default: outputs/<spec's name>]")
]
PartSource = Annotated[
    str | None, typer.Option(metavar="P", help="library, catalog, E6 to E192, exact, cells or mmic. [default: E24]")
]
Defaults = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="COLUMN=VALUE", help="A default for an absent column or a blank cell."),
]
Columns = Annotated[
    list[str] | None, typer.Option("--column", metavar="HEADER=COLUMN", help="What one of your headers means.")
]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet that holds the ports.")]
Catalogs = Annotated[list[Path] | None, typer.Option("--catalog", metavar="FILE", help="Choose from these parts.")]
Boards = Annotated[int, typer.Option(metavar="N", help="How many boards to buy for.")]
Spares = Annotated[str | None, typer.Option(metavar="SHARE", help="Order this many more, such as 10%.")]
Consolidate = Annotated[bool, typer.Option("--consolidate", help="Choose the parts for the fewest BOM lines.")]
Formats = Annotated[str, typer.Option("--format", metavar="LIST", help=f"Any of {', '.join(FORMATS)}.")]
Force = Annotated[bool, typer.Option("--force", help="Replace outputs even if they have been edited.")]


def _version(asked: bool) -> None:
    if asked:
        say(f"tbatch {tbatch.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Design matching networks for a sheet of RF ports, and write a verified BOM.

    \b
      tbatch template ports.xlsx
      tbatch import radio.kicad_pcb -o ports.xlsx
      tbatch run ports.xlsx --parts library --set board=4-layer
      tbatch update returned.xlsx

    Exit status: 0 every port is ok; 1 some port is not, or a returned sheet has an error;
    2 could not run, and wrote nothing.
    """


def _pairs(flag: str, typed: list[str] | None) -> dict[str, str]:
    """Return the NAME=VALUE arguments of --set or --column, by name."""
    pairs: dict[str, str] = {}
    for text in typed or ():
        # A header may hold an equals sign, and so may a default's value. A column's name never does.
        name, equals, value = text.rpartition("=") if flag == "--column" else text.partition("=")
        name, value = name.strip(), value.strip()
        if not (name and equals):
            example = "package=0402" if flag == "--set" else '"Antenna Z=z_load"'
            raise TbatchError(f"{flag} '{text}' needs a name, = and a value, as in {flag} {example}.")
        if pairs.setdefault(name, value) != value:
            raise TbatchError(f"{flag} gives {name} twice. Keep one.")
    return pairs


def _design(
    spec: Path, parts: PartSource, defaults: Defaults, columns: Columns, sheet: Sheet, catalogs: Catalogs, boards: int,
    consolidate: bool, spares: Spares = None,
) -> "Result":  # fmt: skip
    return tbatch.design(
        spec, parts=parts, set=_pairs("--set", defaults), column=_pairs("--column", columns), sheet=sheet,
        catalog=catalogs, boards=boards, consolidate=consolidate, spares=spares,
    )  # fmt: skip


def _default_folder(result: "Result") -> Path:
    from tbatch.reader.tables.files import on_disk

    stem = Path(on_disk(result._design.settings.spec_name)).stem
    return Path("outputs", stem if stem.strip(".") else "design")


def _finish(result: "Result", formats: list[str], directory: Path, paths: list[Path]) -> NoReturn:
    """Print what a run or an update found and wrote, and exit with its status."""
    from tbatch.cli import printout
    from tbatch.writer.outputs import as_written
    from tbatch.writer.summary import is_all_ok

    design = as_written(result._design, formats)
    printout.show_verdict(design)
    if design.round > 1:
        printout.show_changes(design)
    else:
        printout.show_assumptions(design)
    printout.show_first_problems(design)
    printout.show_files(directory, paths)
    raise typer.Exit(0 if is_all_ok(design) else 1)


@app.command()
def run(
    spec: SpecFile, output: Output = None, parts: PartSource = None, defaults: Defaults = None, columns: Columns = None,
    sheet: Sheet = None, catalogs: Catalogs = None, boards: Boards = 1, consolidate: Consolidate = False,
    spares: Spares = None, formats: Formats = DEFAULT_FORMATS, force: Force = False,
) -> None:  # fmt: skip
    """Design every port, and write the BOM workbook and the report.

    \b
      tbatch run ports.xlsx --parts library --set board=4-layer --boards 50
      tbatch run ports.csv --catalog approved.csv --consolidate --format xlsx,spice
    """
    names = parse_formats(formats)
    with showing_progress():
        result = _design(spec, parts, defaults, columns, sheet, catalogs, boards, consolidate, spares)
        directory = output or _default_folder(result)
        paths = result.write(directory, names, force=force)
    _finish(result, names, directory, paths)


@app.command()
def check(
    spec: SpecFile, parts: PartSource = None, defaults: Defaults = None, columns: Columns = None, sheet: Sheet = None,
    catalogs: Catalogs = None, boards: Boards = 1, consolidate: Consolidate = False,
) -> None:  # fmt: skip
    """Show how a spec is read, and list every problem. Writes nothing.

    \b
      tbatch check ports.xlsx --column "Antenna Z=z_load"
    """
    from tbatch.cli import printout
    from tbatch.writer.summary import is_all_ok

    with showing_progress():
        design = _design(spec, parts, defaults, columns, sheet, catalogs, boards, consolidate)._design
    printout.show_headers(design)
    printout.show_verdict(design)
    printout.show_problems(design.problems)
    raise typer.Exit(0 if is_all_ok(design) else 1)


@app.command()
def template(file: Annotated[Path, typer.Argument(metavar="FILE", help="A new .xlsx or .csv file.")]) -> None:
    """Write a spec to fill in, with example rows."""
    from tbatch.writer.templates import write_template

    write_template(file)
    say(f"Wrote {file}. Replace its example rows with your ports, then: tbatch run {file}")


class _ImportCommand(TyperCommand):
    """Reads ``--between A B`` as ``--between A --between B``, since Typer cannot repeat an option of two values."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = []
        for at, word in enumerate(args):
            if word.startswith("--between"):
                ends = args[at + 1 : at + 3]
                if word != "--between" or len(ends) < 2 or any(end.startswith("-") for end in ends):
                    raise TbatchError("--between takes two ends, as in --between U1.2 J1.1.")
            words += ["--between", word] if at >= 2 and args[at - 2] == "--between" else [word]
        return super().parse_args(ctx, words)


@app.command("import", cls=_ImportCommand)
def import_board(
    board: Annotated[Path, typer.Argument(metavar="BOARD", help="A .kicad_pcb file.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="A new .xlsx or .csv file.")],
    between: Annotated[
        list[str] | None,
        typer.Option(metavar="A B", help="A network's source and load, each as U1.2 or U3.21+U3.22."),
    ] = None,
) -> None:
    """Write a spec with a row for each RF network of a KiCad board.

    \b
      tbatch import radio.kicad_pcb -o ports.xlsx
      tbatch import radio.kicad_pcb -o ports.csv --between U1.2 J1.1
    """
    from tbatch.kicad.importing import import_board

    ends = between or []
    rows, notes = import_board(board, output, list(zip(ends[::2], ends[1::2], strict=True)))
    for row in rows:
        say(f"  {row['port']}: {row['refs']}: {row['topology'] or row['notes']}", None if row["topology"] else "yellow")
    for note in notes:
        say(f"Note: {note}", "yellow")
    say(f"Wrote {output} with {counted(len(rows), 'network')}. Fill in freq and each ?, then: tbatch run {output}")


@app.command()
def parts(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="A new .xlsx or .csv file.")] = None,
) -> None:
    """List the library's families, or write its parts as a catalog to prune and price."""
    from tbatch.writer.templates import family_lines, write_library

    if file is None:
        for line in family_lines():
            say(line)
    else:
        write_library(file)
        say(f"Wrote {file}. Delete what you do not buy, add prices and stock, then: tbatch run SPEC --catalog {file}")


@app.command()
def explain(
    spec: SpecFile, port: Annotated[str, typer.Argument(metavar="PORT", help="The port's name.")],
    parts: PartSource = None, defaults: Defaults = None, columns: Columns = None, sheet: Sheet = None,
    catalogs: Catalogs = None, boards: Boards = 1, consolidate: Consolidate = False,
) -> None:  # fmt: skip
    """Walk one port through the method, with its numbers.

    \b
      tbatch explain ports.xlsx LORA_TX --set package=0402
    """
    from tbatch.verdict.outcome import OK
    from tbatch.writer.explanation import explanation, find_port

    with showing_progress():
        design = _design(spec, parts, defaults, columns, sheet, catalogs, boards, consolidate)._design
        index = find_port(design.outcome.spec.names, port)
        lines = list(explanation(design, index))
    for line in lines:
        say(line)
    raise typer.Exit(0 if design.outcome.status[index] == OK else 1)


@app.command()
def update(
    edited: Annotated[
        Path, typer.Argument(metavar="EDITED", help="The returned design.xlsx, or bom.csv in its folder.")
    ],
    output: Output = None,
    spec: Annotated[
        Path | None, typer.Option("--spec", metavar="SPEC", help="A new spec, in place of the Spec sheet.")
    ] = None,
    boards: Annotated[int | None, typer.Option(metavar="N", help="A new number of boards.")] = None,
    catalogs: Annotated[
        list[Path] | None,
        typer.Option("--catalog", metavar="FILE", help="A new catalog. Ports that are ok keep their parts."),
    ] = None,
    spares: Spares = None,
    formats: Formats = DEFAULT_FORMATS,
    force: Force = False,
) -> None:
    """Take purchasing's edits back in, and verify the next round.

    \b
      tbatch update returned.xlsx -o outputs/round2
    """
    names = parse_formats(formats)
    with showing_progress():
        result = tbatch.update(edited, spec=spec, boards=boards, catalog=catalogs, spares=spares)
        if output:
            directory, paths = output, result.write(output, names, force=force)
        else:
            directory, paths = _write_to_free_folder(result, names, force)
    _finish(result, names, directory, paths)


def _write_to_free_folder(result: "Result", formats: list[str], force: bool) -> tuple[Path, list[Path]]:
    """Write a later round where it replaces no work, and return that folder and the files.

    The default folder often holds the very file that was edited. The round then gets a folder of its own.
    """
    from tbatch.writer.folder import Folder

    usual = directory = _default_folder(result)
    round, attempt = result._design.round, 0
    while True:
        if force or Folder(directory).round < round:  # otherwise it may hold another person's copy of this round
            with suppress(WouldLoseWork):
                return directory, result.write(directory, formats, force=force)
        attempt += 1
        suffix = f"-{attempt}" if attempt > 1 else ""
        directory = usual.with_name(f"{usual.name}-round{round}{suffix}")


@app.command()
def annotate(
    design: Annotated[Path, typer.Argument(metavar="DESIGN", help="A design.xlsx that tbatch wrote.")],
    schematic: Annotated[Path, typer.Argument(metavar="SCHEMATIC", help="The top .kicad_sch file.")],
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="Write a copy, with its sub-sheets.")
    ] = None,
    in_place: Annotated[bool, typer.Option("--in-place", help="Change the schematic, and keep a backup.")] = False,
    check: Annotated[bool, typer.Option("--check", help="Write nothing, and exit 1 if the two disagree.")] = False,
) -> None:
    """Write values, part numbers and do-not-fit marks into a KiCad schematic.

    \b
      tbatch annotate design.xlsx board.kicad_sch -o annotated/board.kicad_sch
      tbatch annotate design.xlsx board.kicad_sch --check
    """
    if (output is not None and in_place) or not (output or in_place or check):
        raise TbatchError("Give one of -o FILE, --in-place and --check.")
    if design.suffix == ".kicad_sch":
        raise TbatchError("The design comes first: tbatch annotate design.xlsx board.kicad_sch.")

    from tbatch.cli import printout
    from tbatch.kicad.annotate import saving
    from tbatch.kicad.annotate.comparison import compare
    from tbatch.kicad.annotate.placements import read_placements
    from tbatch.kicad.project import Project

    project, placements = Project(schematic), read_placements(design)
    found = compare(placements, project)
    if check:
        backups = {}
    elif found.conflicts:
        raise TbatchError(found.conflicts[0])
    elif output:
        backups = saving.write_all(saving.as_copy(project, found.edits, output, placements.inputs))
    else:
        backups = saving.write_all(saving.in_place(found.edits))
    agrees = not (found.conflicts or found.problems or (check and found.changes))
    printout.show_comparison(found, agrees=agrees, is_check=check)
    for path, backup in backups.items():
        say(f"Wrote {path}" + (f"; the earlier file is {backup.name}" if backup else ""))
    # KiCad locks only the top sheet, which need not be among those that changed.
    opened = [schematic, *backups] if in_place else list(backups)
    if backups and any(map(saving.is_open_in_kicad, opened)):
        say("Note: KiCad has the schematic open. Close it without saving, and open it again.", "yellow")
    raise typer.Exit(0 if agrees else 1)
