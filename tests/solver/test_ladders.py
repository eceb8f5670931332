"""The ladder search against trying every set, and its figures against scikit-rf."""

from dataclasses import replace

import numpy as np
import pytest

from tests.helpers import design, one
from tests.ladder_reference import BOARD, Case, best_of, library_words, random_cases, rating_of
from tests.reference import series

SMALL_E12 = {"parts": "E12", "l_min": "1 nH", "l_max": "39 nH", "c_min": "0.39 pF", "c_max": "15 pF", "q0_max": 1000}
VALUES = {
    "L": [f"{value * 1e9:g}nH" for value in series("E12", 1e-9, 39e-9)],
    "C": [f"{value * 1e12:g}pF" for value in series("E12", 0.39e-12, 15e-12)],
}
LOSSY = {"q_l": 50, "q_c": 200}


def words(position, *, may_be_out=True):
    if "=" in position:
        return [position]
    kinds = "LC" if position[1] == "?" else position[1]
    own = [f"{position[0]}{kind}={value}" for kind in kinds for value in VALUES[kind]]
    return [f"{position}=0"] * may_be_out + own


def assert_is_best(cases, row, best, penalty_db, slack_db=1e-6):
    assert (row.status == "ok") == (best is not None)
    if best is not None:
        margin_db, loss_db = rating_of(cases, row.ladder, penalty_db)
        assert margin_db == pytest.approx(best[0], abs=1e-4)
        assert best[0] < 0 or best[1] - 1e-6 <= loss_db <= best[1] + slack_db


def assert_agrees(case, row):
    expected = case.figures(row.ladder)
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("topology", "ladder"),
    [
        ("T", "sL pC sL"),
        ("Pi", "pC sL pC"),
        *((each, each) for each in ("p? s? p?", "sC=47pF pC s? pL=33nH p?", "s? p?")),
    ],
)
def test_up_to_three_free_positions_the_search_finds_what_trying_every_set_finds(topology, ladder):
    cases = list(random_cases(len(topology), 10, **BOARD, **LOSSY, feeds_mm=(3, -2)))
    cases[0].insertion_loss_db = 0.5
    rows = design(*(case.row(topology=topology, part_penalty_db=0.1, **SMALL_E12) for case in cases)).ports
    assert (rows.status == "ok").sum() >= 2
    for case, (_, row) in zip(cases, rows.iterrows(), strict=True):
        assert_is_best([case], row, best_of([case], [words(each) for each in ladder.split()], 0.1), 0.1)
        if row.status != "rejected":
            assert_agrees(case, row)


def test_a_t_from_the_library_on_a_board_is_ok_exactly_where_some_set_is():
    cases = [*random_cases(1, 8, **BOARD), Case(868e6, z_load=250 - 300j, rejection_db={2: 34}, **BOARD)]
    rows = design(*(case.row(family="LQP15MN, GQM15") for case in cases)).ports
    assert {"ok", "miss"} == set(rows.status) and set(rows.basis) == {"maker"}
    for case, (_, row) in zip(cases, rows.iterrows(), strict=True):
        coils = library_words("sL", "LQP15MN", case.freq)
        best = best_of([case], [coils, library_words("pC", "GQM15", case.freq), coils], 0.1)
        assert_is_best([case], row, best, 0.1, slack_db=0.07)  # a looser or a surer part may cost a little
        assert_agrees(case, row)


def test_rows_of_a_network_get_the_best_set_for_all_of_them():
    for seed in range(4):
        first = next(random_cases(seed, 1, rejection_db={}, return_loss_db=8, **BOARD, **LOSSY))
        cases = [first, replace(first, freq=first.freq * 1.08, z_load=first.z_load * 1.15)]
        result = design(*(case.row(network="ANT", topology="p? s? p?", **SMALL_E12) for case in cases))
        assert_is_best(
            cases, result.ports.iloc[0], best_of(cases, [words(each) for each in ("p?", "s?", "p?")], 0.1), 0.1
        )
        assert result.ports.ladder.nunique() == 1
        assert result.bom.qty_per_board.sum() == result.networks.value_si.count()
        for case, (_, row) in zip(cases, result.ports.iterrows(), strict=True):
            assert_agrees(case, row)


def test_l_is_the_best_network_of_two_parts_or_fewer():
    cases = list(random_cases(2, 6, rejection_db={}, return_loss_db=18, **BOARD, **LOSSY))
    rows = design(*(case.row(topology="L", **SMALL_E12) for case in cases)).ports
    shapes = ["s?", "p?", "s? s?", "s? p?", "p? s?", "p? p?"]
    for case, (_, row) in zip(cases, rows.iterrows(), strict=True):
        each = (best_of([case], [words(at, may_be_out=False) for at in shape.split()], 0.1) for shape in shapes)
        assert_is_best([case], row, min(filter(None, each), key=lambda best: (-best[0], best[1])), 0.1)


def test_more_parts_never_give_a_worse_network():
    cases = list(random_cases(4, 2, rejection_db={2: 24, 3: 30}, **BOARD, **LOSSY))
    for case in cases:
        rows = design(*(case.row(topology="any", max_parts=count, parts="E12") for count in (3, 4, 5))).ports
        ratings = [rating_of([case], row.ladder, 0.1) if row.status == "ok" else (-99, 99) for row in rows.itertuples()]
        ranks = [(round(-margin_db, 6), round(loss_db, 6) * (margin_db == 0)) for margin_db, loss_db in ratings]
        assert rows.status.iloc[-1] == "ok" and ranks == sorted(ranks, reverse=True)


def planted(seed, shape, freqs):
    """Rows that a random ladder of this shape just meets."""
    random = np.random.default_rng(seed)
    ohms, omega = np.exp(random.uniform(np.log(18), np.log(140), len(shape))), 2 * np.pi * np.mean(freqs)
    ladder = []
    for word, x in zip(shape, ohms, strict=True):
        wanted, (scale, unit) = (x / omega, (1e9, "nH")) if word[1] == "L" else (1 / (x * omega), (1e12, "pF"))
        values = series("E24", 1e-9, 1e-6) if word[1] == "L" else series("E24", 1e-13, 1e-9)
        ladder.append(f"{word}={values[np.abs(values - wanted).argmin()] * scale:g}{unit}")
    for freq in freqs:
        case = Case(freq, **LOSSY)
        gamma = case.network(ladder, [freq]).s[0, 1, 1]
        case.z_load = complex(np.round(np.conj(50 * (1 + gamma) / (1 - gamma)), 3))
        figures = case.figures(" ".join(ladder))
        case.return_loss_db = min(15, np.floor(figures["return_loss_built_db"]))
        if len(freqs) == 1:
            case.insertion_loss_db = round(figures["insertion_loss_built_db"] + 0.03, 2)
            levels = {order: np.floor(figures[f"h{order}_built_db"]) for order in (2, 3)}
            case.rejection_db = {order: level for order, level in levels.items() if level > 3}
        yield case


@pytest.mark.parametrize(
    ("shape", "topology", "freqs"),
    [
        ("pC sL pC sL pC", "pC sL pC sL pC", [868e6]),
        ("sC pC sL pC", "any", [2440e6]),
        ("pL sC pC sL", "any", [868e6, 2440e6]),
        ("sL pL sC pC sL", "any", [868e6, 1575e6, 2440e6]),
    ],
)
def test_a_planted_long_ladder_is_matched(shape, topology, freqs):
    for seed in range(2):
        cases = list(planted(seed, shape.split(), freqs))
        more = {"topology": topology, "network": "N"} | ({"max_parts": len(shape.split())} if topology == "any" else {})
        rows = design(*(case.row(**more) for case in cases)).ports
        assert set(rows.status) == {"ok"}
        assert all(case.meets(ladder) for case, ladder in zip(cases, rows.ladder, strict=True))


@pytest.mark.parametrize("ladder", ["sL=3.3nH pC=2.2pF sL=2.2nH", "sC=22pF pC=1.8pF sL=3.3nH pC=2.2pF sL=2nH pL=47nH"])
def test_yield_counts_the_board_and_every_part(ladder):
    case = Case(2440e6, z_load=38 - 12j, return_loss_db=1, **BOARD, **LOSSY)
    figures = case.figures(ladder)
    case.return_loss_db, case.rejection_db = figures["return_loss_built_db"] - 1.0, {2: figures["h2_built_db"] - 0.5}
    row, choices = one(case.row(topology=ladder)), [[word] for word in ladder.split()]
    *builds, board = np.random.default_rng(0).uniform(-1, 1, (len(choices) + 1, 100_000))
    passing = case.margin_and_loss_db(choices, [0] * len(choices), builds, board)[0] >= 0
    assert 20 < row.yield_pct < 90 and row.yield_pct == pytest.approx(100 * passing.mean(), abs=2)
    assert row.corner_margin_db == pytest.approx(rating_of([case], ladder)[0], abs=1e-6)


@pytest.mark.parametrize(("topology", "ladder"), [("highpass-T", "sC pL sC"), ("highpass-Pi", "pL sC pL")])
def test_the_high_pass_ideal_design_matches_at_its_q0(topology, ladder):
    case = Case(915e6, 20 + 8j, 70 - 30j)
    row = one(case.row(topology=topology, q0=3, parts="exact"))
    counts, parts = {"L": 0, "C": 0}, []
    for word in ladder.split():
        counts[word[1]] += 1
        unit = {"L": "nH", "C": "pF"}[word[1]]
        parts.append(f"{word}={row[f'{word[1]}{counts[word[1]]}_ideal_{unit}'.lower()]}{unit}")
    assert case.figures(" ".join(parts))["return_loss_built_db"] > 90
    assert (row.status, row.q0_built) == ("ok", pytest.approx(3, abs=0.001))
    assert_agrees(case, row)


def test_an_nfc_coil_takes_two_capacitors():
    row = one(
        {
            "freq": "13.56 MHz",
            "z_source": 25,
            "z_load": "2.5Ω + 1.2uH",
            "topology": "sC pC",
            "parts": "exact",
            "tol_c": "0.1%",
        }
    )
    series_pf, shunt_pf = (float(word[3:-2]) for word in row.ladder.split())
    assert (series_pf, shunt_pf) == pytest.approx((36.4, 78.5), rel=0.005)


@pytest.mark.parametrize("topology", ["T", "Pi", "highpass-Pi", "L", "any", "p? s? p?"])
def test_a_dc_block_stands_before_any_path_to_ground(topology):
    row = one({"topology": topology, "dc_block": "yes", "z_load": "20-j45", "package": "0402", "parts": "E12"})
    fitted = [word[:2] for word in row.ladder.split() if word[3:] != "0"]
    assert row.status == "ok" and "pL" not in fitted[: fitted.index("sC")]


def test_other_ladders_hold_q0_max_at_every_node():
    case = Case(868e6, z_load=30 + 10j, rejection_db={2: 22})
    for q0_max in (50, 1.3):
        row, z, qs = one(case.row(topology="pC sL pC sL pC", q0_max=q0_max)), case.z_load, []
        for word in (word for word in reversed(row.ladder.split()) if word[3:] != "0"):
            part = case.impedance(word, case.freq)
            z = z + part if word[0] == "s" else 1 / (1 / z + 1 / part)
            qs.append(abs(z.imag) / z.real)
        assert row.status == "ok" and row.q0_built == pytest.approx(max(qs)) and max(qs) <= q0_max
    assert one(case.row(topology="sL pC sL pC", q0=3)).reason == "conflicting_values"


def test_rejection_and_loss_hold_for_every_carrier_in_the_band():
    for more in ({}, {"topology": "sL pC sL pC"}):
        row = one({"freq": "700-900 MHz", "z_load": 35, "h2_db": 9, "return_loss_db": 10} | more)
        each = [Case(freq, z_load=35 + 0j).figures(row.ladder) for freq in np.linspace(700e6, 900e6, 21)]
        assert row.h2_built_db == pytest.approx(min(one["h2_built_db"] for one in each), abs=0.01)
        assert row.insertion_loss_built_db == pytest.approx(
            max(one["insertion_loss_built_db"] for one in each), abs=0.01
        )
        assert (row.status == "ok") == (row.h2_built_db >= 9 and row.band_return_loss_built_db >= 10)
    assert row.status == "ok"
