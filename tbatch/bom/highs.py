"""Solves a 0-1 program in a process of its own, which is the only way to stop HiGHS in mid-step.

The process runs this file as a script, so it imports nothing from tbatch.
"""

import io
import json
import os
import signal
import subprocess
import sys
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

GRACE_S = 5.0
"""How long after its time limit the process is killed. HiGHS looks at the clock only between steps."""


class Program(NamedTuple):
    """Set the fewest counted variables to 1, with matrix · variables ≥ lower. The others may be fractions.

    The matrix is sparse: ``row``, ``column`` and ``weight`` list its entries.
    """

    is_counted: NDArray[np.bool]
    row: NDArray[np.intp]
    column: NDArray[np.intp]
    weight: NDArray[np.int8]
    lower: NDArray[np.float64]


def minimise(program: Program, time_limit_s: float) -> tuple[list[int] | None, str]:
    """Solve a program in a new process. A failure or a timeout raises nothing.

    Returns the counted variables that are 1 in the best solution found, if any, and why a better one may exist. That
    text is empty if the solution is proven best.
    """
    question = io.BytesIO()
    np.savez(question, *program)
    out_of_time = f"the search stopped after {time_limit_s:g} s"
    try:
        done = subprocess.run(
            [sys.executable, "-P", __file__, str(time_limit_s)],
            input=question.getvalue(),
            capture_output=True,
            timeout=time_limit_s + GRACE_S,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))},
        )
    except subprocess.TimeoutExpired:
        return None, out_of_time
    except OSError as error:
        return None, f"the solver could not start: {error.strerror}"
    if done.returncode:
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:100]
        return None, f"the solver failed: {last_words or f'exit status {done.returncode}'}"
    ones, status, message = json.loads(done.stdout)
    return ones, {0: "", 1: out_of_time}.get(status, f"the solver failed: {message}")


def _serve(time_limit_s: float) -> None:
    """Run as the child process: read the program from standard input, and write the answer as JSON."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    program = Program(*np.load(io.BytesIO(sys.stdin.buffer.read())).values())

    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import coo_array

    places = program.row.astype(np.int32), program.column.astype(np.int32)  # SciPy before 1.15 takes no other
    matrix = coo_array((program.weight.astype(float), places), shape=(len(program.lower), len(program.is_counted)))
    with os.fdopen(os.dup(1), "w") as reply:
        os.dup2(2, 1)  # HiGHS prints now and then, whatever it is told
        answer = milp(
            program.is_counted.astype(int),
            integrality=program.is_counted.astype(int),
            bounds=Bounds(0, 1),
            constraints=LinearConstraint(matrix.tocsr(), program.lower, np.inf),
            options={"time_limit": time_limit_s},
        )
        ones = None if answer.x is None else np.flatnonzero(program.is_counted & (answer.x > 0.5)).tolist()
        json.dump([ones, int(answer.status), answer.message], reply)


if __name__ == "__main__":
    _serve(float(sys.argv[1]))
