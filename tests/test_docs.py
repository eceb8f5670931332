"""The docs' commands run, and nothing that a user can meet is undocumented."""

import csv
import inspect
import math
import re
import shlex
import shutil
import subprocess
import sys

import pytest
import typer

import tbatch
from tbatch.bom.columns import BOM_COLUMNS
from tbatch.cli.commands import app
from tbatch.model.board import BOARD
from tbatch.model.problems import REASONS
from tbatch.model.settings import FORMATS
from tbatch.rounds.port_columns import PORT_HELP
from tbatch.validator.catalog import CATALOG_COLUMNS
from tbatch.validator.spec.columns import SPEC_COLUMNS
from tbatch.writer.tables.amplifiers import AMPLIFIER_HELP
from tbatch.writer.tables.lists import CHANGE_HELP, ELEMENT_HELP, PROBLEM_HELP
from tbatch.writer.tables.networks import NETWORK_HELP
from tests.helpers import ROOT, SPECS

PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", text_of(page))


def run_commands(page, cli, folder, request):
    shutil.copytree(SPECS, folder / "specs")
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line.rpartition("&& .venv/bin/")[2], comments=True)
        if program == "tbatch":
            assert cli(*arguments).returncode == line.endswith("# exits 1"), line
        elif program == "ngspice":
            assert b"h2_db = " in subprocess.check_output([request.getfixturevalue(program), *arguments], cwd=folder)
        else:  # These tests themselves, and the benchmark, take minutes. They are only started.
            assert (program, *arguments[:2]) in {("python", "-m", "pytest"), ("python", "-m", "tests.benchmarks")}
            assert b"usage:" in subprocess.check_output([sys.executable, *arguments, "--help"], cwd=ROOT)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh") and page != "README"])
def test_the_commands_run(page, cli, tmp_path, request):
    run_commands(page, cli, tmp_path, request)


def test_the_readme_runs_and_gives_the_bom_that_it_shows(cli, tmp_path, request):
    run_commands("README", cli, tmp_path, request)
    with (tmp_path / "outputs/example/bom.csv").open(encoding="utf-8-sig") as file:
        lines = [line for line in csv.DictReader(file) if "LORA_TX" in line["ports"]]
    shown = ("refs", "value", "tolerance", "package", "manufacturer", "mpn")
    assert {f"| {' | '.join(line[name] for name in shown)} |" for line in lines} == set(
        re.findall(r"(?m)^\| [LC]\d.*", text_of("README"))
    )


@pytest.mark.parametrize("page", PAGES)
def test_no_command_stands_where_no_test_runs_it(page):
    text = text_of(page)
    assert set(re.findall(r"(?m)^ *(?:```|~~~).*", text)[::2]) <= {"```sh", "```python", "```text"}
    assert len(blocks(page, "python")) == {"commands": 1, "architecture": 2}.get(page, 0)  # run by the tests below
    rest = re.sub(r"(?s)```(?:sh|python)\n.*?```", "", text)
    assert re.findall(r"(?m)^(?: {4,}|\$ )(?:tbatch|python|ngspice) .*", rest) == []
    assert re.findall(r"(?m)^\W*(?:tbatch|python|ngspice) .*", "".join(blocks(page, "text"))) == []
    commands = typer.main.get_command(app).commands
    for name, words in re.findall(r"`tbatch (\w+)([^`]*)`", rest):
        assert name in commands and not re.search("[a-z]", words), f"tbatch {name}{words} belongs in a block"


def test_the_python_example_runs(tmp_path):
    prelude = f"import sys; sys.path.insert(0, {str(ROOT)!r})\n"
    assert b"TX" in subprocess.check_output(
        [sys.executable, "-c", prelude + blocks("commands", "python")[0]], cwd=tmp_path
    )


def test_the_example_of_a_new_requirement_needs_no_other_change(tmp_path):
    shutil.copytree(ROOT / "tbatch", tmp_path / "tbatch")
    with (tmp_path / "tbatch/model/requirements.py").open("a", encoding="utf-8") as source:
        source.write(blocks("architecture", "python")[0])
    (tmp_path / "spec.csv").write_text("freq,z_load,half_db,return_loss_db,topology\n1 GHz,50,1,3,sC=2pF\n")
    script = "import tbatch; print(tbatch.design('spec.csv').ports.half_built_db[0])"
    built_db = float(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path))
    # A series reactance X between 50 Ω ends loses 1 + (X/100)², and at f/2 a capacitor has twice the X.
    share = (1 / (2 * math.pi * 1e9 * 2e-12) / 100) ** 2
    assert built_db == pytest.approx(10 * math.log10((1 + 4 * share) / (1 + share)))


def test_the_example_of_a_new_block_needs_only_to_be_placed(ngspice, tmp_path):
    circuit = shutil.copytree(ROOT / "tbatch", tmp_path / "tbatch") / "circuit"
    board = (circuit / "board.py").read_text(encoding="utf-8")
    placed = board.replace("return [track.line]", "return [track.line, Transformer(2.0)]")
    imports = "from tbatch.model.arrays import Complexes\n"
    (circuit / "board.py").write_text(placed + imports + blocks("architecture", "python")[1], encoding="utf-8")
    (tmp_path / "spec.csv").write_text("port,freq,z_load,topology\nA,1 GHz,15,sT=1um\n")
    subprocess.check_call(
        [sys.executable, "-m", "tbatch", "run", "spec.csv", "-o", "out", "--format", "html,spice"], cwd=tmp_path
    )
    printed = subprocess.check_output([ngspice, "-b", "out/spice/A.cir"], cwd=tmp_path, text=True)
    # Two turns to one make 60 Ω of 15.
    assert float(re.search(r"return_loss_db = (\S+)", printed)[1]) == pytest.approx(20 * math.log10(11), abs=0.01)


def test_every_command_flag_format_and_option_is_documented():
    root = typer.main.get_command(app)
    flags = {flag for command in (root, *root.commands.values()) for each in command.params for flag in each.opts}
    names = [*(f"tbatch {name}" for name in root.commands), *(flag for flag in flags if flag[0] == "-"), *FORMATS]
    assert [name for name in names if not re.search(rf"[` ]{name}[` ]", text_of("commands"))] == []
    options = {
        name
        for each in (tbatch.design, tbatch.update, tbatch.Result.write)
        for name in inspect.signature(each).parameters
    }
    assert [name for name in options - {"self"} if not re.search(rf"[`( ]{name}[`=,)]", text_of("commands"))] == []


@pytest.mark.parametrize(
    ("page", "heading", "meanings"),
    [
        ("columns", "## The spec", {name: f"{each.help} | {each.default}" for name, each in SPEC_COLUMNS.items()}),
        ("columns", "## A catalog", {name: f"{each.help} | {each.default}" for name, each in CATALOG_COLUMNS.items()}),
        ("columns", "## Ports", PORT_HELP),
        ("columns", "## BOM and Retired", {name: each.help for name, each in BOM_COLUMNS.items()}),
        ("columns", "## Networks", NETWORK_HELP),
        ("columns", "## Amplifiers", AMPLIFIER_HELP),
        ("columns", "## Problems", PROBLEM_HELP),
        ("columns", "## Changes", CHANGE_HELP),
        ("columns", "## Elements", ELEMENT_HELP),
        ("reasons", "# Reason codes", REASONS),
    ],
)
def test_every_column_and_reason_is_documented_as_it_is_declared(page, heading, meanings):
    section = text_of(page).partition(f"{heading}\n")[2].partition(f"\n{heading.split()[0]} ")[0]
    rows = [
        f"`{name.rpartition('_')[0]}`" if name.endswith(("_before", "_after")) else f"| `{name}` | {meaning} |"
        for name, meaning in meanings.items()
        if not re.match(r"h[3-9]_", name)
    ]
    assert [row for row in rows if row not in section] == []


def test_every_reason_in_the_code_is_declared():
    source = "".join(
        path.read_text(encoding="utf-8") for path in (ROOT / "tbatch").rglob("*.py") if path.stem != "problems"
    )
    code = r'"([a-z]+_\w+)"'
    places = (
        rf"(?:Problem|\.warning)\(\s*{code}",
        rf"{code},\s+(?:message|f?\"[A-Z{{])",
        rf'(?:message|[.?]"),\s+{code}',
    )
    used = {name for place in places for name in re.findall(place, source)}
    columns = {*SPEC_COLUMNS, *CATALOG_COLUMNS, *BOM_COLUMNS, *PORT_HELP, *NETWORK_HELP, *ELEMENT_HELP, *BOARD.names}
    assert used - columns - AMPLIFIER_HELP.keys() - REASONS.keys() == set()
    assert [reason for reason in REASONS if f'"{reason}"' not in source] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text_of(page)):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in path.read_text(encoding="utf-8").lower(), anchor
    assert [name for name in re.findall(r"specs/\w+\.\w+", text_of(page)) if not (ROOT / name).exists()] == []
    assert page == "README" or f"(docs/{page}.md)" in text_of("README")


def test_the_pages_that_the_source_cites_exist():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tbatch").rglob("*.py"))
    assert set(re.findall(r"docs/(\w+)\.md", source)) <= PAGES.keys()
