"""Whatever goes wrong, the earlier outputs stay whole."""

import csv
import errno
import os
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from filelock import FileLock

from tbatch.writer.folder import Folder
from tests.helpers import PLAIN, design, editing, snapshot, tbatch, text_file

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and resource limits")
# Sends the process a signal at the nth time that it syncs, or renames, a file.
SIGNAL_AT = """
import itertools, os, signal
real, calls = os.{call}, itertools.count(1)
def spy(*arguments):
    if next(calls) == {nth}:
        os.kill(os.getpid(), signal.{name})
    return real(*arguments)
os.{call} = spy
"""


@pytest.fixture
def earlier(tmp_path):
    design(PLAIN | {"h2_db": 20}).write(tmp_path / "out", "xlsx,csv,spice")
    text_file(tmp_path, "port,freq,z_load,h2_db\nnew,433 MHz,20,25")
    return snapshot(tmp_path / "out")


def test_a_new_run_removes_the_last_run_s_files_and_no_others(tmp_path, earlier):
    text_file(tmp_path / "out" / "spice", "mine", "mine.cir")
    design(PLAIN).write(tmp_path / "out", "html")
    assert set(snapshot(tmp_path / "out")) == {"report.html", "spice/mine.cir"}


@pytest.mark.parametrize("name", ["design.xlsx", "bom.csv"])
def test_run_refuses_to_overwrite_edits(cli, tmp_path, earlier, name):
    if name == "bom.csv":
        (tmp_path / "out" / name).write_bytes(earlier[name] + b"a note")
    else:
        with editing(tmp_path / "out" / name) as book:
            book["BOM"]["Q2"] = "a note"
    edited, done = snapshot(tmp_path / "out"), cli("run", "spec.csv", "-o", "out")
    assert (done.returncode, snapshot(tmp_path / "out")) == (2, edited)
    assert "tbatch update" in done.stderr and "--force" in done.stderr
    assert cli("run", "spec.csv", "-o", "out", "--force").returncode == 0


def test_a_later_round_is_not_replaced_by_a_first(tmp_path, earlier):
    tbatch.update(tmp_path / "out" / "design.xlsx").write(tmp_path / "two")
    with pytest.raises(tbatch.TbatchError, match="round 2"):
        design(PLAIN).write(tmp_path / "two")


def test_an_input_is_never_replaced_even_by_force(tmp_path):
    spec = text_file(tmp_path, "freq,z_load\n1 GHz,20", "ports.csv")
    with pytest.raises(tbatch.TbatchError, match="is an input"):
        tbatch.design(spec).write(tmp_path, force=True)
    assert list(tmp_path.iterdir()) == [spec]


def test_an_input_with_an_impossible_name_does_not_stop_the_writing(tmp_path):
    Folder(tmp_path).replace({"a": lambda stream: stream.write(b"new")}, 1, [Path("a\0.s1p")], force=False)
    assert snapshot(tmp_path) == {"a": b"new"}


def test_a_file_that_tbatch_did_not_write_is_kept(tmp_path):
    text_file(tmp_path, "mine", "bom.csv")
    with pytest.raises(tbatch.TbatchError, match="not from an earlier run"):
        design(PLAIN).write(tmp_path)
    assert snapshot(tmp_path) == {"bom.csv": b"mine"}


def test_a_workbook_that_is_open_in_excel(tmp_path, earlier):
    (tmp_path / "out" / "~$design.xlsx").touch()
    with pytest.raises(tbatch.TbatchError, match="open in a spreadsheet"):
        design(PLAIN).write(tmp_path / "out", force=True)
    assert snapshot(tmp_path / "out") == earlier | {"~$design.xlsx": b""}


def test_two_runs_do_not_write_at_once(cli, tmp_path, earlier):
    with FileLock(tmp_path / "out" / ".tbatch" / "lock"):
        done = cli("run", "spec.csv", "-o", "out")
    assert "Another tbatch" in done.stderr and snapshot(tmp_path / "out") == earlier


@pytest.mark.parametrize("nth", range(1, 15))
def test_a_file_that_cannot_be_moved_undoes_the_swap(tmp_path, earlier, monkeypatch, nth):
    real, calls = os.replace, iter(range(1, 99))

    def locked(source, target):
        if next(calls) == nth:
            raise PermissionError(errno.EACCES, "in use")
        real(source, target)

    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(tbatch.TbatchError, match="open in another program"):
        design(PLAIN).write(tmp_path / "out")
    assert snapshot(tmp_path / "out") == earlier


def test_a_read_only_folder(tmp_path, earlier, monkeypatch):
    def refuse(*_, **__):  # permissions do not stop root, as which CI runs
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(Path, "mkdir", refuse)
    with pytest.raises(tbatch.TbatchError, match="read-only"):
        design(PLAIN).write(tmp_path / "out")
    assert snapshot(tmp_path / "out") == earlier


@posix_only
@pytest.mark.parametrize("folder", ["out", "fresh/folder"])
@pytest.mark.parametrize("most_bytes", [2000, 13000])
def test_a_full_disk(cli, tmp_path, earlier, folder, most_bytes):
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({most_bytes}, {most_bytes}))"
    done = cli("run", "spec.csv", "-o", folder, prelude=limit)
    assert (done.returncode, done.stderr.count("\n"), snapshot(tmp_path / "out")) == (2, 1, earlier)
    assert "disk is full" in done.stderr and not (tmp_path / "fresh").exists()


@posix_only
@pytest.mark.parametrize(("name", "code"), [("SIGINT", 130), ("SIGTERM", 130), ("SIGKILL", -9)])
def test_a_signal_in_mid_write(cli, tmp_path, earlier, name, code):
    done = cli("run", "spec.csv", "-o", "out", prelude=SIGNAL_AT.format(call="fsync", nth=3, name=name))
    assert (done.returncode, snapshot(tmp_path / "out")) == (code, earlier)
    assert done.stderr.count("\n") == (name != "SIGKILL")


@posix_only
@pytest.mark.parametrize("nth", [4, 10])
def test_a_kill_in_the_swap_mixes_nothing_and_is_undone_by_the_next_run(cli, tmp_path, earlier, nth):
    cli("run", "spec.csv", "-o", "out", prelude=SIGNAL_AT.format(call="replace", nth=nth, name="SIGKILL"))
    left = snapshot(tmp_path / "out")
    assert len({earlier.get(name) == data for name, data in left.items() if name != "problems.csv"}) == 1
    text_file(tmp_path / "out", "", "~$design.xlsx")  # stops the next run just after it has tidied up
    assert cli("run", "spec.csv", "-o", "out").returncode == 2
    assert snapshot(tmp_path / "out") == earlier | {"~$design.xlsx": b""}


@pytest.fixture
def ignoring_case(monkeypatch, tmp_path):
    """Makes the disk find a file under any case of its name, as those of Windows and macOS do."""
    listdir = os.listdir

    def found(path):
        if not (isinstance(path, str | Path) and Path(path).is_relative_to(tmp_path)):
            return path
        path = Path(path)
        with suppress(OSError):
            return next((path.with_name(n) for n in listdir(path.parent) if n.lower() == path.name.lower()), path)
        return path

    def lenient(real):
        return lambda path, *rest, **options: real(found(path), *rest, **options)

    for owner, name in ((os, "stat"), (os, "lstat"), (os, "replace"), (Path, "open")):
        monkeypatch.setattr(owner, name, lenient(getattr(owner, name)))


@pytest.mark.parametrize("force", [False, True])
def test_a_port_renamed_in_case_alone(tmp_path, ignoring_case, force):
    for name in ("lora_tx", "LORA_TX"):
        design(PLAIN | {"port": name}).write(tmp_path, "spice", force=force)
    assert list(snapshot(tmp_path)) == ["spice/LORA_TX.cir"]
    (tmp_path / "spice/LORA_TX.cir").write_text("edited")
    with pytest.raises(tbatch.TbatchError, match="has been edited"):
        design(PLAIN | {"port": "lora_tx"}).write(tmp_path, "spice")


def test_two_links_to_one_file_are_both_replaced(tmp_path):
    folder = Folder(tmp_path)
    folder.replace(dict.fromkeys("ab", lambda stream: stream.write(b"same")), 1, [], force=False)
    (tmp_path / "b").unlink()
    os.link(tmp_path / "a", tmp_path / "b")
    folder.replace({"c": lambda stream: stream.write(b"new")}, 1, [], force=False)
    assert snapshot(tmp_path) == {"c": b"new"}


ASCII_LOCALE = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}


@posix_only
def test_names_that_the_locale_cannot_spell(cli, tmp_path):
    text_file(tmp_path, "port,freq,z_load\n天线,433 MHz,20\nAntenne_é,433 MHz,30", "Prüfung.csv")
    out, formats = tmp_path / "outputs" / "Prüfung", ("--format", "xlsx,csv,html,spice,touchstone")
    for env in (ASCII_LOCALE, {}, ASCII_LOCALE):
        assert cli("run", "Prüfung.csv", *formats, env=env).returncode == 0
        assert {"spice/天线.cir", "touchstone/Antenne_é.s2p"} <= snapshot(out).keys()
    cli("run", "Prüfung.csv", *formats)
    assert cli("update", out / "design.xlsx", *formats, env=ASCII_LOCALE).returncode == 0
    assert (tmp_path / "outputs" / "Prüfung-round2" / "spice" / "天线.cir").exists()
    assert cli("run", "Prüfung.csv", "--format", "html", env=ASCII_LOCALE).returncode == 0
    assert list(snapshot(out)) == ["report.html"]


@posix_only
def test_a_sweep_whose_name_the_locale_cannot_spell(cli, tmp_path):
    text_file(tmp_path, "# MHz S RI R 50\n400 0.2 0\n500 0.2 0\n", "é.s1p")
    text_file(tmp_path, "freq,z_load\n433 MHz,é.s1p", "spec.csv")
    assert cli("run", "spec.csv", "-o", "out", "--format", "csv", env=ASCII_LOCALE).returncode == 0
    (port,) = csv.DictReader((tmp_path / "out" / "ports.csv").read_text("utf-8").splitlines())
    assert (port["status"], float(port["r_load"])) == ("ok", pytest.approx(75))  # 50 Ω · (1 + 0.2) / (1 - 0.2)
