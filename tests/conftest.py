import compileall
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

from tbatch.cli import tune_interpreter
from tests.forked import CAN_FORK, run_forked
from tests.helpers import ROOT

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")


def pytest_configure(config):
    # Many tests start the command, which would compile itself each time where Python writes no bytecode.
    if not hasattr(config, "workerinput"):
        compileall.compile_dir(ROOT / "tbatch", quiet=2)
    tune_interpreter()


def _program(*names):
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        (pytest.fail if os.environ.get("TBATCH_REQUIRE_TOOLS") else pytest.skip)(f"{names[0]} is not installed")
    return path


@pytest.fixture(scope="session")
def ngspice():
    return _program("ngspice")


@pytest.fixture(scope="session")
def chromium():
    return _program("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="module")
def report(chromium, tmp_path_factory):
    """Opens a result's report in a browser, at a port if one is named, and gives the page."""
    from tests.browser import reports

    with reports(chromium, tmp_path_factory) as opened:
        yield opened


@pytest.fixture(scope="session")
def resave(tmp_path_factory):
    """Opens a file in LibreOffice, and saves it again in the given format. More files land beside it."""
    office, profile = _program("soffice", "libreoffice"), tmp_path_factory.mktemp("office")

    def convert(path, suffix="xlsx", *more):
        folder = tmp_path_factory.mktemp("resaved")
        line = [office, f"-env:UserInstallation={profile.as_uri()}", "--headless", "--convert-to", suffix]
        subprocess.run([*line, "--outdir", folder, path, *more], check=True, capture_output=True, timeout=180)
        return folder / f"{Path(path).stem}.{suffix}"

    return convert


@pytest.fixture(scope="session")
def outside_data():
    folder = Path(os.environ.get("TBATCH_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "mixed_1000.csv").exists():
        pytest.skip("the outside data is absent; TBATCH_DATA names its folder")
    return folder


@pytest.fixture
def no_longer_ladders(monkeypatch):
    """For tests of other things: that advice is a search of its own, and would take most of their time."""
    monkeypatch.setattr("tbatch.verdict.misses.longer_ladders", lambda *_: {})


@pytest.fixture
def cli(tmp_path):
    """Runs the real command in a scratch folder. With any option, it is started from nothing."""

    def started(arguments, prelude="", env=None, **options):
        line = [sys.executable, "-c", f"{prelude}\nfrom tbatch.cli import main; main()", *arguments]
        env = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONIOENCODING": "utf-8"} | (env or {})
        options = {"capture_output": True, "encoding": "utf-8", "timeout": 120} | options
        return subprocess.run(line, cwd=tmp_path, env=env, **options)

    def run(*arguments, **options):
        words = list(map(str, arguments))
        done = run_forked(words, tmp_path) if CAN_FORK and not options else started(words, **options)
        assert "Traceback" not in (done.stderr or "") and "Internal error" not in (done.stderr or "")
        return done

    return run
