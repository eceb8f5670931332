"""What is asked of an amplifier as a whole, and a yield_min, hold through purchasing's changes."""

import numpy as np
import pytest

from tests.helpers import design
from tests.rounds.trip import Trip
from tests.verdict.test_amplifiers import FET, GIVEN, LNA, LOSSY, assert_agrees, real_parts, stage_rows
from tests.verdict.test_yield_min import ON_A_BOARD, monte_carlo_pct

pytestmark = pytest.mark.usefixtures("no_longer_ladders")


def line_of(trip, port, kind):
    return trip.line(
        next(
            row.ref for row in trip.result.networks.itertuples() if (row.network, row.kind) == (port, kind) and row.ref
        )
    )


def test_an_amplifier_comes_back_unchanged_without_its_files(tmp_path):
    copy = tmp_path / "copy.s2p"
    copy.write_bytes(FET.read_bytes())
    trip = Trip(tmp_path, design(*stage_rows(*LNA, file=copy, **LOSSY)))
    before, _ = trip.result.amplifiers, trip.path
    copy.unlink()
    after = trip.back()
    assert after.changes.empty and after.amplifiers.equals(before)
    assert "Amplifiers" not in " ".join(after.problems.message)


def test_a_ban_in_one_network_keeps_the_amplifiers_specs(tmp_path):
    trip = Trip(tmp_path, design(*stage_rows(*LNA, parts="library")))
    for port, kind in (("N0", "inductor"), ("N1", "inductor"), ("N0", "capacitor")):
        trip.type(line_of(trip, port, kind), availability="unavailable")
        result = trip.back()
        assert set(result.ports.status) == {"ok"} and not result.changes.empty
        gain_db, nf_db, mu = assert_agrees(result, [FET], impedance=real_parts)
        assert gain_db >= 14 and nf_db <= 0.8 and mu >= 1


def test_a_substitute_that_costs_the_amplifier_its_stability_is_refused(tmp_path):
    rows = stage_rows({"topology": "sC pL sL", "gain_db": 10, "mu_min": 1}, {"topology": "sR! pL sC"}, **LOSSY)
    trip = Trip(tmp_path, design(*rows))
    assert set(trip.ports.status) == {"ok"}
    trip.type(line_of(trip, "N1", "resistor"), substitute_value="1 ohm")
    result = trip.back()
    assert "the amplifier gives a μ of" in trip.message("substitute_refused")
    assert set(result.ports.status) == {"ok"} and assert_agrees(result, [FET])[2] >= 1


def test_a_substitute_that_costs_the_yield_is_refused(tmp_path):
    trip = Trip(
        tmp_path, design({"port": "A", "freq": "915 MHz", "z_load": "12-j20", "h2_db": 15, "yield_min": "99 %"})
    )
    line = line_of(trip, "A", "capacitor")
    trip.type(line, substitute_value=trip.row(line)["value"], substitute_tolerance="20%")
    assert trip.back().ports.yield_pct[0] >= 99 and "a yield of" in trip.message("substitute_refused")


def test_a_ban_and_consolidation_keep_the_yield(tmp_path):
    loads = [20 - 10j, 24 - 14j, 28 - 8j, 17 - 16j]
    rows = [
        {"port": f"P{at}", "freq": "915 MHz", "z_load": z, "h2_db": 18, "yield_min": "98 %"} | ON_A_BOARD
        for at, z in enumerate(loads)
    ]
    plain, trip = design(*rows), Trip(tmp_path, design(*rows, consolidate=True))
    assert len(trip.result.bom) < len(plain.bom)
    trip.type(line_of(trip, "P0", "capacitor"), availability="unavailable")
    for ports in (trip.result.ports, trip.back().ports):
        assert set(ports.status) == {"ok"} and np.min(ports.yield_pct) >= 98
        assert (
            min(
                monte_carlo_pct(row.ladder, 915e6, 50, z, {2: 18})
                for row, z in zip(ports.itertuples(), loads, strict=True)
            )
            >= 96.5
        )


def test_a_changed_spec_is_given_as_the_cause_in_the_amplifiers_other_rows(tmp_path):
    trip = Trip(tmp_path, design(*stage_rows(GIVEN[0] | {"gain_db": 5}, GIVEN[1], **LOSSY)))
    trip.type("N0", "Spec", gain_db=40)
    changes = trip.back().changes
    assert changes.why[changes.port == "N1"].item().startswith("It is joined to N0, whose spec changed.")


@pytest.mark.parametrize("kind", ["resistor", "inductor"])
def test_an_amplifier_that_loses_a_part_changes_few_others(tmp_path, kind):
    trip = Trip(tmp_path, design(*stage_rows(*LNA, **LOSSY)))
    before = trip.fitted()
    trip.type(line_of(trip, "N1", kind), availability="unavailable")
    gain_db, nf_db, mu = assert_agrees(trip.back(), [FET])
    assert gain_db >= 14 and nf_db <= 0.8 and mu >= 1
    assert 1 <= len(trip.fitted().items() - before.items()) <= 2


def test_an_amplifier_takes_a_last_resort_before_it_misses(tmp_path):
    """Its yield needs about 2.4 nH of a close tolerance, and of the other series only the film one has that."""
    rows = stage_rows(
        {"topology": "sC=GJM1555C1H120JB01D fL pC=0 sL=LQW15AN2N2C10D", "return_loss_db": 8, "nf_db": 1},
        {"topology": "sR=51 pR=680 fL=LQW15AN2N7B00D sC=GJM1555C1H1R4WB01D pC=0", "return_loss_load_db": 10},
        freq="2400-2483.5 MHz", parts="library", board="4-layer", yield_min="95 %",
    )  # fmt: skip
    trip = Trip(tmp_path, design(*rows))
    trip.type(line_of(trip, "N0", "inductor"), availability="unavailable")
    ports = trip.back().ports
    assert set(ports.status) == {"ok"} and "fL=LQP15MN" in ports.ladder[0]


def test_a_baluns_balance_counts_in_its_amplifiers_yield(tmp_path):
    output = "sR=51 pR=330 fL=2.7nH sC=1.5pF [sL=2.2nH pC=0 | sC=1.6pF pL=1.5nH]"
    rows = stage_rows(
        {"topology": "sC=12pF fL=2.4nH sL=2.2nH", "gain_db": 10, "return_loss_db": 5, "yield_min": "60 %"},
        {"topology": output, "z_load": 100, "balanced": "load", "return_loss_load_db": 8},
        freq="2440 MHz",
    )
    trip = Trip(tmp_path, design(*rows))
    assert set(trip.ports.status) == {"ok"} and set(trip.ports.yield_pct) == set(trip.result.amplifiers.yield_pct)
    trip.type(trip.line("L4"), substitute_tolerance="30%")
    result = trip.back()
    assert "substitute_refused" in set(result.problems.reason) and "substitute accepted" not in set(
        result.changes.change
    )
