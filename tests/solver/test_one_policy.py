"""A row's design depends on the row: not on which search ran, on limits that do not bind, or on other rows."""

from dataclasses import replace

import numpy as np
import pytest

from tbatch.solver import solve
from tbatch.solver.ladders import discs
from tbatch.solver.ladders.options import NOMINAL_VARIANT, Conditions
from tbatch.solver.ladders.ranking import Ranking
from tbatch.solver.ladders.search import LadderSearch
from tbatch.solver.rule import Threshold
from tests.helpers import design, one
from tests.ladder_reference import BOARD, random_cases
from tests.reference import Port, values_of
from tests.solver.test_ladders import LOSSY, SMALL_E12, words
from tests.solver.test_search import LIMITS, SHELVES, random_ports

pytestmark = pytest.mark.usefixtures("no_longer_ladders")
VERDICT = ["status", "reason", "margin_db", "corner_margin_db", "insertion_loss_built_db"]


def tight_ports(seed, topology):
    """Many of these need a higher Q0 than they allow, by Chung's equations."""
    ports = random_ports(seed, 40, package="0402")
    return [
        replace(port, q0_max=1.5 + at % 4).row(parts="E12", **LIMITS) | {"topology": topology}
        for at, port in enumerate(ports)
    ]


@pytest.mark.parametrize("topology", ["T", "Pi", "auto"])
def test_the_three_part_search_finds_what_the_general_search_finds(topology, monkeypatch):
    rows = tight_ports(len(topology), topology)
    quick = design(*rows).ports
    monkeypatch.setattr(solve, "is_three_part", lambda batch: np.zeros(len(batch), bool))
    general, is_ok = design(*rows).ports, quick.status == "ok"
    assert is_ok.sum() > 5 and not is_ok.all() and list(general.status == "ok") == list(is_ok)
    # Mirror images tie, so the figures are compared rather than the parts.
    assert general[is_ok][VERDICT[2:]].to_numpy() == pytest.approx(quick[is_ok][VERDICT[2:]].to_numpy(), abs=1e-6)


@pytest.mark.parametrize("topology", ["T", "Pi"])
def test_the_two_searches_agree_around_fixed_parts(topology, monkeypatch):
    monkeypatch.setattr("tbatch.verdict.remedies._WORK", 0)
    rows = tight_ports(len(topology), topology)[:14]
    built, typed = design(*rows).ports, []
    for number, (row, port) in enumerate(zip(rows, built.itertuples(), strict=True)):
        words = port.ladder.split() if port.status == "ok" else []
        for free in ({0}, {1}, {2}, {0, 1}, {0, 2}, {1, 2}) if len(words) == 3 else ():
            ladder = [word[:2] if at in free else word for at, word in enumerate(words)]
            harder = {"return_loss_db": 15 + 3 * (number % 3)}
            typed.append(row | harder | {"topology": " ".join(ladder)})
    # E12 has neither of these values.
    typed += [typed[0] | {"topology": each} for each in ("sL pC=2.05pF sL", "pC sL=3.14nH pC")]
    quick = design(*typed).ports
    monkeypatch.setattr(solve, "is_three_part", lambda batch: np.zeros(len(batch), bool))
    general, is_ok = design(*typed).ports, quick.status == "ok"
    assert is_ok.sum() > 10 and not is_ok.all() and list(general.status) == list(quick.status)
    assert list(general.ladder.fillna("")) == list(quick.ladder.fillna(""))


def test_a_power_that_does_not_bind_changes_nothing():
    rows = tight_ports(7, "auto")
    plain, powered = design(*rows).ports, design(*(row | {"power": "1 uW"} for row in rows)).ports
    assert {"ok", "miss", "rejected"} == set(plain.status)
    assert powered[[*VERDICT, "ladder"]].equals(plain[[*VERDICT, "ladder"]])


def test_a_row_is_ok_if_a_set_exists_though_no_exact_match_does():
    port = Port(3.5e9, 50 + 0j, 92.02 - 13.37j, {2: 30, 3: 35}, q0_max=4, package="0402")
    row = one(port.row())
    assert row.status == "ok" and row.q0_ideal > 4 >= port.loaded_q(values_of(row))
    assert port.margin_and_loss_db(values_of(row))[0] >= 0


def test_a_status_does_not_depend_on_the_budget_for_advice(monkeypatch):
    wide = {"freq": "915 MHz", "z_source": 50, "z_load": "35+j12", "h2_db": 35, "bandwidth": "20%"}
    copies = design(*[wide] * 205).ports
    assert set(copies.status) == {"rejected"} and copies.message.nunique() == 1
    rows = [row | {"bandwidth": "12%"} for row in tight_ports(3, "T")[:20]] + [wide, wide | {"parts": "exact"}]
    advised = design(*rows).ports
    monkeypatch.setattr("tbatch.verdict.remedies._WORK", 0)
    assert list(design(*rows).ports.status) == list(advised.status)
    assert {"rejected", "miss"} <= set(advised.status[advised.reason == "bandwidth_conflict"])


@pytest.mark.parametrize("ladder", ["p? s? p?", "sL pC s? pC"])
@pytest.mark.parametrize("most_loss_db", [None, 0.6])
def test_the_discs_never_drop_a_set_that_passes(ladder, most_loss_db):
    passing_count = 0
    for case in random_cases(len(ladder), 4, **BOARD, **LOSSY, rejection_db={}, return_loss_db=12):
        case.insertion_loss_db = most_loss_db
        batch = design(case.row(topology=ladder, **SMALL_E12))._design.outcome.batch
        search = LadderSearch(Ranking(Conditions(batch), is_strict=False), {})
        (plan,) = search.plans()
        demand = search.ranking.demand(plan)
        assert demand.variant == NOMINAL_VARIANT
        kept = np.hstack([np.zeros((len(plan.everything), 0), int), *discs.screened(plan, plan.everything, demand)])
        screened = {tuple(values) for values in plan.networks(kept)["value"].round(15).tolist()}

        choices = [words(each) for each in ladder.split()]
        picks = np.meshgrid(*(np.arange(len(each)) for each in choices), indexing="ij", sparse=True)
        passing = np.argwhere(case.margin_and_loss_db(choices, picks, [0] * len(choices))[0] >= 0)
        expected = {tuple(value_of(own[at]) for own, at in zip(choices, each, strict=True)) for each in passing}
        assert expected <= screened and len(screened) < np.prod([len(each) for each in choices]) / 2
        passing_count += len(expected)
    assert passing_count > 200


def value_of(word):
    return round({"nH": 1e-9, "pF": 1e-12}[word[-2:]] * float(word[3:-2]), 15) if word[3:] != "0" else 0.0


@pytest.mark.parametrize("topology", ["T", "Pi"])
def test_the_three_part_screens_never_drop_a_set_that_passes(topology):
    passing_count = 0
    for port in random_ports(2, 10, topology=topology, package="0402"):
        port = replace(port, q0=None, q0_max=1000)
        outcome = design(port.row(parts="E12", **LIMITS))._design.outcome
        found = solve.alternatives(outcome.batch, outcome.networks, Threshold.of_any_set(1), 10**5)[1]
        shelves = [np.append(0, SHELVES[kind == "C"]) for kind in port.kinds]
        expected = port.margin_and_loss_db(np.meshgrid(*shelves, indexing="ij"))[0] >= 0
        assert len(found) == expected.sum()
        passing_count += len(found)
    assert passing_count > 200
