"""Jobs in separate processes: the same results, a way on where there are none, and Ctrl-C."""

import os
import subprocess
import sys
import textwrap

import pytest

from tbatch.model import workers
from tests.helpers import SPECS

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="processes are forked only on Linux")
PRELUDE = "import os, signal, time\nfrom tbatch.model import workers\nworkers.cores = lambda: 2\nparent = os.getpid()\n"


def printed(code, *arguments):
    """Runs in an interpreter of its own, since the test runner's has threads and so never forks."""
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(code), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, cwd=SPECS.parent)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


def test_processes_and_threads_give_the_same_design():
    code = """
        import sys, tbatch
        forks, fork = [], os.fork
        os.fork = lambda: forks.append(1) or fork()
        forked = tbatch.design(sys.argv[1])
        print(len(forks) > 0)
        workers._can_fork = lambda: False
        threaded = tbatch.design(sys.argv[1])
        print(forked.ports.equals(threaded.ports), forked.bom.equals(threaded.bom))
    """
    assert printed(code, SPECS / "ladders.csv") == ["True"] * 3


@pytest.mark.parametrize(
    "fault",
    [
        "def fork(): raise BlockingIOError\nos.fork = fork",
        "job = lambda n: os.kill(os.getpid(), signal.SIGKILL) if n == 2 and os.getpid() != parent else n",
    ],
    ids=["no process to spare", "one is killed"],
)
def test_the_jobs_are_finished_on_threads(fault):
    code = f"job = lambda n: n\n{fault}\nprint(*workers.in_processes([lambda n=n: job(n) for n in range(5)]))"
    assert printed(code) == list("01234")


def test_a_job_s_error_reaches_the_caller():
    code = """
        try:
            list(workers.in_processes([int, lambda: 1 / 0]))
        except ZeroDivisionError:
            print("raised")
    """
    assert printed(code) == ["raised"]


def test_ctrl_c_leaves_no_process_behind():
    code = """
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background inherits none
        def stuck():
            print(os.getpid(), flush=True)
            time.sleep(0.3)
            os.kill(parent, signal.SIGINT)
            time.sleep(1000)
        try:
            list(workers.in_processes([stuck, lambda: time.sleep(1000)]))
        except KeyboardInterrupt:
            print("interrupted")
    """
    worker, word = printed(code)
    assert word == "interrupted"
    with pytest.raises(ProcessLookupError):
        os.kill(int(worker), 0)


@pytest.mark.parametrize("platform", ["win32", "darwin"])
def test_other_systems_stay_in_one_process(platform, monkeypatch):
    monkeypatch.setattr(workers.threading, "active_count", lambda: 1)
    monkeypatch.setattr(workers.sys, "platform", platform)
    assert set(workers.in_processes([os.getpid] * 3)) == {os.getpid()}
