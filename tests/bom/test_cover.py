import sys
from itertools import product

import numpy as np
import pytest

from tbatch.bom import consolidate, cover, highs
from tbatch.bom.options import NO_LINE
from tests.helpers import PLAIN, design

ROWS = [PLAIN | {"z_load": f"{18 + 2 * n}-j{3 * n}", "h2_db": 20} for n in range(10)]


def needs_of(ports):
    rows = [(port, sorted(lines)) for port, options in enumerate(ports) for lines in options]
    lines = [each + [NO_LINE] * (4 - len(each)) for _, each in rows]
    return cover.Needs(np.array([port for port, _ in rows]), np.array(lines))


def test_the_cover_is_the_least_of_all_combinations():
    random, ports, least = np.random.default_rng(5), [], 0
    for first_line in range(0, 240, 12):  # twenty problems that share no line, solved as one
        drawn = [
            list({frozenset(first_line + random.integers(12, size=random.integers(2, 5))): 0 for _ in range(5)})
            for _ in range(4)
        ]
        least += min(len(frozenset().union(*picks)) for picks in product(*drawn))
        ports += [*drawn, drawn[0], [frozenset()]]
    needs = needs_of(ports)
    picks, shortfall = cover.cheapest_options(needs, 30)
    assert (needs.port[picks].tolist(), len(needs.used_by(picks)), shortfall) == ([*range(120)], least, "")


def consolidated():
    plain, few = design(*ROWS), design(*ROWS, consolidate=True)
    assert set(few.ports.status) == {"ok"} and len(few.bom) < len(plain.bom)
    (notice,) = (text for text in few._design.outcome.notices if "Consolidation" in text)
    assert f"from {len(plain.bom)} to {len(few.bom)} lines" in notice
    return notice


def test_at_the_time_limit_the_quick_answer_stands_and_is_not_called_least(monkeypatch):
    monkeypatch.setattr(consolidate, "TIME_LIMIT_S", 0.0)
    monkeypatch.setattr(highs, "GRACE_S", 100.0)
    assert "not proven least: the search stopped after 0 s" in consolidated()


def test_a_solver_that_overruns_its_limit_is_killed(monkeypatch, tmp_path):
    (tmp_path / "stuck.py").write_text("import time; time.sleep(100)")
    monkeypatch.setattr(highs, "__file__", str(tmp_path / "stuck.py"))
    monkeypatch.setattr(highs, "GRACE_S", 0.0)
    monkeypatch.setattr(consolidate, "TIME_LIMIT_S", 0.1)
    assert "not proven least: the search stopped after 0.1 s" in consolidated()


@pytest.mark.parametrize(
    ("owner", "name", "words"), [(sys, "executable", "could not start"), (highs, "__file__", "failed")]
)
def test_a_solver_that_fails_is_reported(monkeypatch, tmp_path, owner, name, words):
    monkeypatch.setattr(owner, name, str(tmp_path / "absent"))
    assert f"not proven least: the solver {words}" in consolidated()
