import os
import re
import subprocess
import sys

import openpyxl
import pytest

from tests.helpers import SPECS, csv_rows, editing, snapshot, text_file, xlsx_file


def test_the_example_runs(cli, tmp_path):
    done = cli("run", SPECS / "example.xlsx")
    assert (done.returncode, done.stderr) == (0, "")
    assert "All 15 ports are ok" in done.stdout
    assert {"design.xlsx", "report.html", "ports.csv", "bom.csv", "problems.csv"} < {
        *snapshot(tmp_path / "outputs/example")
    }


def test_run_says_what_it_did_not_read_and_what_it_assumed(cli, tmp_path):
    said = cli("run", text_file(tmp_path, "freq,z_load,Anpassung\n1 GHz,20,30")).stdout
    assert "not read: 'Anpassung'" in said and "every source is 50" in said


def test_check_lists_every_problem_and_writes_nothing(cli, tmp_path):
    done = cli("check", SPECS / "mistakes.csv", env={"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stdout.count("error: row"), list(tmp_path.iterdir())) == (1, 14, [])
    assert re.search(r"D: z_load +-> +z_load", done.stdout) and "480 ohm to 50 ohm" in done.stdout


@pytest.mark.parametrize(
    "arguments",
    [("run", "absent.csv"), ("run", "."), ("run", "spec.csv", "--format", "pdf"), ("run", "spec.csv", "--set", "q0"),
     ("run", "spec.csv", "-o", "spec.csv"), ("update", "spec.csv"), ("explain", "spec.csv", "nobody"),
     ("template", "spec.csv"), ("template", "new.txt")],
    ids=" ".join,
)  # fmt: skip
def test_what_cannot_run_gets_one_line_and_changes_nothing(cli, tmp_path, arguments):
    spec = text_file(tmp_path, "freq,z_load\n1 GHz,20")
    done = cli(*arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert list(tmp_path.iterdir()) == [spec] and spec.read_text() == "freq,z_load\n1 GHz,20"


@pytest.mark.parametrize("name", ["new.xlsx", "new.csv"])
def test_the_template_runs_as_it_is(cli, tmp_path, name):
    assert cli("template", name).returncode == cli("run", name).returncode == 0
    if name.endswith("xlsx"):
        sheet = openpyxl.load_workbook(tmp_path / name)["Spec"]
        with_lists = {
            sheet.cell(1, rule.sqref.sorted()[0].min_col).value for rule in sheet.data_validations.dataValidation
        }
        assert with_lists == {"parts", "board", "topology", "package", "dc_block"}
        assert all(cell.comment for cell in sheet[1])


def test_explain_walks_through_the_method(cli, tmp_path):
    text_file(tmp_path, "port,freq,z_source,z_load,h2_db,q0\nA,100 MHz,50,50,10,\nB,100 MHz,480,50,,1.2\nC,?,50,50,,")
    good, low, unread = (cli("explain", "spec.csv", name) for name in "ABC")
    assert (good.returncode, low.returncode, unread.returncode) == (0, 1, 1)
    # k = 1 and Q0 = 1 give 10 dB, with every reactance 50 Ω.
    for text in (
        "k = R1/R2 = 1",
        "Eq. 17 estimates Q0 0.527",
        "needs Q0 1.",
        "79.58 nH  31.83 pF",
        "plain rounding",
        "next",
    ):
        assert text in good.stdout
    assert "q0_min = 1.466" in low.stdout and "stops here" in low.stdout and "ideal network" not in low.stdout
    assert "cannot start" in unread.stdout


def test_update_writes_beside_a_file_that_was_edited_in_place(cli, tmp_path):
    cli("run", text_file(tmp_path, "freq,z_load,h2_db\n1 GHz,20,20"))
    with editing(tmp_path / "outputs/spec/design.xlsx") as book:
        book["BOM"]["Q2"] = "ordered"
    sent = snapshot(tmp_path / "outputs/spec")
    assert cli("update", "outputs/spec/design.xlsx", "-o", "outputs/spec", "--force").returncode == 2
    assert cli("update", "outputs/spec/design.xlsx").returncode == 0
    assert snapshot(tmp_path / "outputs/spec") == sent
    assert csv_rows(tmp_path / "outputs/spec-round2/bom.csv")[0]["notes"] == "ordered"
    assert "spec-round2-2" in cli("update", "outputs/spec/bom.csv").stdout  # another person's copy


def test_help_imports_nothing_heavy(cli):
    done = cli("--help", prelude="import sys; sys.modules['numpy'] = sys.modules['pydantic'] = None")
    assert done.returncode == 0 and "update" in done.stdout


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress(cli):
    ours, theirs = os.openpty()
    cli(
        "check",
        SPECS / "example.xlsx",
        capture_output=False,
        stdout=subprocess.DEVNULL,
        stderr=theirs,
        env={"TERM": "xterm"},
    )
    os.close(theirs)
    assert b"Starting" in os.read(ours, 10_000)
    os.close(ours)


def stray_cell(folder):
    with editing(xlsx_file(folder, [["freq", "z_load"], ["1 GHz", 20]])) as book:
        book.active["XFD1048576"] = "x"
    return "spec.xlsx"


def zip_bomb(folder):
    import zipfile

    with zipfile.ZipFile(folder / "spec.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "")
        archive.filelist[0].file_size = 2_000_000_000
    return "spec.xlsx"


def huge_touchstone(folder):
    with (folder / "a.s1p").open("wb") as stream:
        stream.truncate(60_000_000)
    return text_file(folder, "freq,z_load\n1 GHz,a.s1p")


@pytest.mark.skipif(sys.platform != "linux", reason="needs resource limits")
@pytest.mark.parametrize(
    ("make", "words"),
    [
        (stray_cell, "XFD1048576"),
        (zip_bomb, "limit of 1,000 MB"),
        (huge_touchstone, "limit of 50 MB"),
        (lambda folder: text_file(folder, "freq,z_load\n" + "1e9,20\n" * 200_001), "limit is 200,000"),
        (lambda folder: text_file(folder, "freq,z_load" + ",x" * 600 + "\n1e9,20"), "500 columns"),
        (lambda folder: text_file(folder, "freq,z_load,n\n1e9,20," + "x" * 40_000), "limit is 32,767"),
        (lambda folder: text_file(folder, "freq,z_load,parts,l_step\n1e10,20,mmic,0.01 pH"), "limit is 1,000,000"),
    ],
)
def test_limits_are_refused_under_a_cap_on_memory_and_time(cli, tmp_path, make, words):
    caps = "import resource as r; r.setrlimit(r.RLIMIT_AS, (2**30, 2**30)); r.setrlimit(r.RLIMIT_CPU, (30, 30))"
    done = cli("check", make(tmp_path), prelude=caps)
    assert done.returncode in (1, 2) and words in done.stdout + done.stderr
