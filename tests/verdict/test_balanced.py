"""Pairs and baluns, held to the nodal simulator, to published networks and to trying every set."""

import re
from itertools import product

import numpy as np
import pytest

import tbatch
from tests.helpers import design
from tests.nodal import Copper, Netlist, part_model, return_loss_db
from tests.reference import series
from tests.verdict.test_arms_and_lines import BOARD_CELLS, ON_A_BOARD

pytestmark = pytest.mark.usefixtures("no_longer_ladders")
LOSSY_BOARD = BOARD_CELLS | {"line_loss": "0.01 dB/mm"}
GIVEN = [
    ("source", "[pC=2.2pF sL=12nH | pL=12nH sC=2.2pF]"),
    ("source", "sL=3.3nH xC=1pF [pC=1.5pF sL=18nH | p(L=18nH+C=100pF) sC=1.5pF] sL=12nH pC=3.3pF"),
    ("source", "fL=47nH x(L=22nH//R=1000Ω) [sC=4.3pF | pC=2.7pF] pC=1pF"),
    ("source", "pC=0.5pF sT=3mm xC=0 [pL=9.1nH | sL=0 s(L=6.8nH//C=0.5pF)]"),
    ("load", "sC=22pF pC=1pF [sC=4.3pF | pC=2.7pF] xL=12nH"),
    ("load", "[sL=12nH pC=2.2pF | sC=2.2pF pL=12nH] sC=10pF pL=30nH"),
    ("both", "sL=4.7nH xC=1.2pF sL=2.2nH"),
    ("both", "pC=1pF s(L=3.3nH//C=1pF) pO=5mm x(L=27nH//C=0.5pF) fL=56nH"),
]


def one(**cells):
    return design(cells).ports.to_dict("records")[0]


def extended(z, ratio):
    return z.real + 1j * z.imag * np.where(z.imag > 0, ratio, 1 / ratio)


def simulated(ladder, balanced, carrier, z_source, z_load, z_common=None, copper=None, impedance=None, centre=None):
    """A ladder's figures in dB at one carrier, by their columns, and each part's current for a watt."""
    freq = carrier * np.arange(1.0, 4)
    source, load = (extended(complex(z), freq / (centre or carrier)) for z in (z_source, z_load))
    common = (load if balanced == "load" else source) / 4
    common = common if z_common is None else extended(complex(z_common), freq / (centre or carrier))
    netlist = Netlist(freq)
    starts, ends = netlist.pair_ladder(ladder, balanced, copper or Copper(), impedance or part_model())
    netlist.termination(starts, source, common)
    netlist.termination(ends, load, common)

    def across(volts, nodes):
        return volts[nodes[0]] - (volts[nodes[1]] if nodes[1:] else 0)

    def gain_db(volts, z):
        return 10 * np.log10(4 * np.abs(across(volts, ends)) ** 2 * np.real(1 / load) * np.real(1 / z))

    volts = netlist.volts(starts, [1, -1][: len(starts)])
    gain = gain_db(volts, source)
    harmonics = gain[1:].copy()
    figures = {
        "return_loss_built_db": return_loss_db(across(volts, starts), source)[0],
        "insertion_loss_built_db": -gain[0],
    }
    if balanced == "source":
        harmonics[0] = max(harmonics[0], gain_db(netlist.volts(starts, [0.5, 0.5]), common)[1])
    if balanced != "both":
        p, n = netlist.volts(ends)[starts, 0] if balanced == "source" else volts[ends, 0]
        figures["balance_built_db"] = 20 * np.log10(abs((p - n) / (p + n)))
    amps = [
        abs((volts[a, 0] - volts[b, 0]) / z[0]) * (4 * np.real(1 / source[0])) ** 0.5 for _, a, b, z in netlist.parts
    ]
    return figures | {"h2_built_db": gain[0] - harmonics[0], "h3_built_db": gain[0] - harmonics[1]}, amps


def assert_figures(row, expected):
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=0.011), row["ladder"]


@pytest.mark.parametrize("z_common", [None, 12 - 40j])
@pytest.mark.parametrize(("copper", "cells"), [(Copper(), {}), (ON_A_BOARD, LOSSY_BOARD)], ids=["bare", "board"])
def test_every_pair_word_is_the_circuit_that_it_names(copper, cells, z_common):
    common = {"z_common": "12-j40"} if z_common else {}
    rows = [
        {"freq": "1 GHz", "z_source": "80-j30", "z_load": "60+j10", "balanced": balanced, "topology": ladder}
        | cells
        | common
        for balanced, ladder in GIVEN
    ]
    for (balanced, ladder), row in zip(GIVEN, design(*rows).ports.to_dict("records"), strict=True):
        assert row["ladder"] == ladder
        assert_figures(row, simulated(ladder, balanced, 1e9, 80 - 30j, 60 + 10j, z_common, copper)[0])


def test_the_textbook_lattice_is_matched_and_balanced():
    # All four reactances are √(200·50) = 100 Ω.
    henry, farad = 100 / (2e9 * np.pi), 1 / (2e11 * np.pi)
    ladder = f"[pC={farad}F sL={henry}H | pL={henry}H sC={farad}F]"
    row = one(freq="1 GHz", z_source="200 ohm diff", z_load=50, topology=ladder)
    assert row["status"] == "ok"
    assert min(row["return_loss_built_db"], row["balance_built_db"]) > 90


def test_the_makers_networks_give_their_published_figures(outside_data):
    for row in tbatch.design(outside_data / "published_baluns.csv").ports.to_dict("records"):
        names = {"r_in": "r_in", "x_in": "x_in"} | {
            f"{each}_built_db": each for each in ("return_loss", "h2", "h3", "balance")
        }
        for column, name in names.items():
            assert row[column] == pytest.approx(float(row[f"expected_{name}"] or "nan"), abs=0.011, nan_ok=True)


@pytest.mark.parametrize("name", ["baluns_30.csv", "chips_balanced_30.csv"])
def test_baluns_are_found_for_the_outside_ports(outside_data, name):
    assert (tbatch.design(outside_data / name).ports["status"] == "ok").sum() >= 28


@pytest.mark.parametrize(
    "cells",
    [
        {"balanced": "source", "z_source": "86.5-j43", "z_load": 50, "h2_db": 25, "h3_db": 30, "dc_block": "yes"},
        {"balanced": "load", "z_source": 50, "z_load": "62-j112", "dc_block": "both", "balance_db": 20},
        {"balanced": "source", "z_source": "44-j15", "z_load": 50, "h2_db": 35, "allow": "traps", "z_common": "5+j20"},
        {
            "balanced": "source",
            "z_source": "116-j41",
            "z_load": 50,
            "topology": "x? [pC sL | pL sC] s? p?",
            "h3_db": 20,
        },
        {"balanced": "both", "z_source": 100, "z_load": "30-j60", "topology": "any", "h2_db": 25, "max_parts": 4},
    ],
    ids=["source", "load", "traps", "footprints", "both"],
)
def test_a_design_of_real_parts_holds_across_its_band_on_the_board(cells):
    row = one(freq="915 MHz", bandwidth="26 MHz", parts="library", insertion_loss_db=1.5, **BOARD_CELLS, **cells)
    assert row["status"] == "ok"
    ends = [
        complex(re.sub(r"j([\d.]+)", r"\1j", str(cells[name]))) if name in cells else None
        for name in ("z_source", "z_load", "z_common")
    ]
    copper = Copper(0.4e-9, 0.075e-12, 1.0, (3.0, 2.0))
    band = [
        simulated(row["ladder"], cells["balanced"], hz, *ends, copper, centre=915e6)[0]
        for hz in np.linspace(902e6, 928e6, 9)
    ]
    least = {
        "return_loss": 15,
        "balance": cells.get("balance_db", 18),
        "h2": cells.get("h2_db"),
        "h3": cells.get("h3_db"),
    }
    for name, limit in least.items():
        assert not limit or min(each.get(f"{name}_built_db", np.inf) for each in band) >= limit, name
    assert max(each["insertion_loss_built_db"] for each in band) <= 1.5
    if "dc_block" in cells:
        assert not has_dc_path(row["ladder"], cells["balanced"], "source")


def has_dc_path(ladder, balanced, end):
    """Whether a direct current can flow into a pin at one end, with the other end grounded."""
    netlist = Netlist(np.array([1.0]))
    sides = netlist.pair_ladder(ladder, balanced, Copper(), lambda term, _: np.array([1.0 if term[0] == "L" else 1e6]))
    near, far = sides if end == "source" else sides[::-1]
    for node in far:
        netlist.admittance(node, 0, 1.0)
    return any(abs(netlist.volts(node)[node, 0]) < 1e3 for node in near)


def test_dc_block_follows_every_path_through_a_balun():
    random, rows = np.random.default_rng(5), []
    for balanced, end in list(product(("source", "load"), repeat=2)) * 15:

        def words(pattern):
            return " ".join(each + random.choice(["L=10nH", "C=3pF"]) for each in pattern if random.random() < 0.7)

        pair, single, p_leg, n_leg = (
            words("sxp"),
            words("ps"),
            words("psp"),
            f"{words('sp')} s{random.choice(['L=10nH', 'C=3pF'])}",
        )
        near, far = (pair, single) if balanced == "source" else (single, pair)
        ladder = f"{near} [{p_leg} | {n_leg}] {far}"
        rows.append(
            {
                "freq": "1 GHz",
                "z_load": 50,
                "balanced": balanced,
                "topology": ladder,
                "dc_block": "yes" if end == "source" else end,
            }
        )
    problems = design(*rows).problems
    refused = set(problems[(problems["column"] == "dc_block") & (problems["severity"] == "error")]["row"] - 2)
    expected = {
        at
        for at, row in enumerate(rows)
        if has_dc_path(row["topology"], row["balanced"], row["dc_block"].replace("yes", "source"))
    }
    assert refused == expected and 10 < len(expected) < 50


def test_two_free_parts_of_a_balun_are_the_best_of_every_set():
    cells = {
        "parts": "E12",
        "l_min": "5 nH",
        "l_max": "30 nH",
        "c_min": "1 pF",
        "c_max": "6 pF",
        "tol_l": 0,
        "tol_c": 0,
    }
    row = one(
        freq="1 GHz",
        z_source=100,
        z_load=50,
        balanced="source",
        topology="[pC! sL=12nH | pL! sC=2.2pF]",
        q_l=40,
        **cells,
    )
    losses = {}
    for farad, henry in product(series("E12", 1e-12, 6e-12), series("E12", 5e-9, 30e-9)):
        ladder = f"[pC={farad * 1e12:g}pF sL=12nH | pL={henry * 1e9:g}nH sC=2.2pF]"
        figures = simulated(ladder, "source", 1e9, 100, 50, impedance=part_model(1e9, 40))[0]
        if figures["return_loss_built_db"] >= 15 and figures["balance_built_db"] >= 18:
            losses[ladder] = figures["insertion_loss_built_db"]
    assert len(losses) > 1 and row["ladder"] == min(losses, key=losses.get)


@pytest.mark.parametrize("topology", ["T", "Pi", "highpass-T", "highpass-Pi"])
def test_a_symmetric_form_is_chungs_design_with_each_series_reactance_halved(topology):
    cells = {"freq": "900 MHz", "z_source": 100, "z_load": "25-j10", "q0": 4, "topology": topology}
    single, pair = design(cells, cells | {"balanced": "both"}).ports.to_dict("records")
    for name, share in (("l1_ideal_nh", 0.5), ("c1_ideal_pf", 2)):
        is_in_series = (name[0] == "l") != topology.startswith("highpass")
        assert pair[name] == pytest.approx(single[name] * (share if is_in_series else 1), rel=1e-4)
    assert pair["status"] == "ok" and " x" in f" {pair['ladder']}" and abs(pair["q0_built"] - 4) < 0.6
    assert_figures(pair, simulated(pair["ladder"], "both", 9e8, 100, 25 - 10j)[0])


def test_an_even_harmonic_in_common_mode_fails_a_balun_that_stops_it_only_across_the_pair():
    ladder = "x(L=1nH//C=24pF) [pC=1.6pF sL=16nH | pL=16nH sC=1.6pF]"
    row = one(freq="1 GHz", z_source=200, z_load=50, balanced="source", topology=ladder, h2_db=20, return_loss_db=3)
    assert (row["status"], row["h3_built_db"] > 20, row["h2_built_db"] < 10) == ("miss", True, True)


def test_the_part_that_carries_more_sets_a_pairs_rating():
    for balanced, ladder in (GIVEN[1], GIVEN[5], GIVEN[6]):
        cells = {"return_loss_db": 0.1, "balance_db": 0, "insertion_loss_db": 30, "power": "1 W"}
        result = design(
            {"freq": "1 GHz", "z_source": 80, "z_load": 60, "balanced": balanced, "topology": ladder} | cells
        )
        amps = simulated(ladder, balanced, 1e9, 80, 60)[1]
        assert result.networks["current_a"].max() == pytest.approx(max(amps), rel=1e-3)
        assert all(np.abs(np.array(amps) / each - 1).min() < 1e-3 for each in result.networks["current_a"])


def test_an_nfc_coils_own_q_is_no_reason_to_refuse_it():
    coil = {"freq": "13.56 MHz", "z_load": "1.9Ω + 1.5uH", "parts": "E96", "tol_c": "0.1%"}
    reader = {"z_source": 50, "balanced": "both", "topology": "sL=470nH pC=247pF sC pC"}
    tag = {"z_source": "9kΩ // 27pF", "balanced": "both", "topology": "xC"}
    rows = design(coil | reader, coil | tag, coil | reader | {"q0_max": 50}).ports.to_dict("records")
    assert [row["status"] for row in rows] == ["ok", "ok", "miss"]
    assert simulated(rows[0]["ladder"], "both", 13.56e6, 50, 1.9 + 127.8j)[0]["return_loss_built_db"] > 15
    # The tag's coil resonates with 91.8 pF, of which its chip has 27.
    assert float(re.search(r"=([\d.]+)pF", rows[1]["ladder"])[1]) == pytest.approx(64.8, abs=0.6)


def test_a_balun_serves_two_bands():
    shared = {"network": "RF", "z_load": 50, "return_loss_db": 12, "balance_db": 15}
    rows = design(
        shared | {"freq": "868 MHz", "z_source": "86-j43", "balanced": "source"},
        shared | {"freq": "915 MHz", "z_source": "80-j40"},
    ).ports.to_dict("records")
    assert [row["status"] for row in rows] == ["ok", "ok"] and rows[0]["ladder"] == rows[1]["ladder"]
    for row, hz, z in zip(rows, (868e6, 915e6), (86 - 43j, 80 - 40j), strict=True):
        assert_figures(row, simulated(row["ladder"], "source", hz, z, 50)[0])


def test_a_source_as_fitted_is_matched_by_its_balun():
    row = one(freq="1 GHz", z_source="as fitted", z_load=50, balanced="source", fitted_values=GIVEN[1][1], balance_db=0)
    z = complex(row["r_source"], row["x_source"])
    assert row["ladder"] == GIVEN[1][1]
    assert simulated(GIVEN[1][1], "source", 1e9, z, 50)[0]["return_loss_built_db"] > 60


def test_a_match_that_leans_on_the_assumed_common_mode_says_so():
    cells = {"freq": "915 MHz", "z_source_opt": "62+j112", "z_load": 50, "balanced": "source", "balance_db": 0}
    ladder = "xL=11.86nH [sC=4.322pF | pC=2.7pF]"
    assumed, given = design(cells | {"topology": ladder}, cells | {"topology": ladder, "z_common": "15.5-j28"}).ports[
        "warnings"
    ]
    worst = min(simulated(ladder, "source", 915e6, 62 - 112j, 50, z)[0]["return_loss_built_db"] for z in (1e-3, 1e7))
    assert "common_mode_assumed" in assumed and "15.5 - j28 Ω" in assumed and f"{worst:.1f} dB" in assumed
    assert "common_mode" not in given


@pytest.mark.parametrize(
    ("cells", "advice"),
    [
        ({"topology": "sL xC sL"}, "Set balanced to both"),
        ({"topology": "balun"}, "Set balanced to source or load"),
        ({"topology": "[pC sL | pL sC]", "balanced": "both"}, "symmetric ladder"),
        ({"topology": "T", "balanced": "source"}, "Write any"),
        ({"topology": "sL xC", "balanced": "load"}, "no legs"),
        ({"topology": "[sC | pC] xL", "balanced": "source"}, "single-ended side"),
        ({"topology": "[xC sL | sC]", "balanced": "source"}, "outside the brackets"),
        ({"topology": "[pC | pL]", "balanced": "source"}, "no series part"),
        ({"topology": "[ | ]", "balanced": "source"}, "no series part"),
        ({"topology": "[pC sL | pL sC", "balanced": "source"}, "one pair of legs"),
        ({"topology": "[sC | sL] [sC | sL]", "balanced": "source"}, "one pair of legs"),
        ({"fitted_values": "sL=1nH pC=1pF", "balanced": "source"}, "no legs"),
        ({"z_load": "100 diff", "balanced": "source"}, "Make them agree"),
        ({"balanced": "source", "z_common": "j20"}, "takes no power"),
        ({"balanced": "source and maybe load"}, "Write source, load or both"),
        ({"balanced": "load", "measured_through": "[sC=2pF | pC=1pF]"}, "Give z_common"),
    ],
)
def test_a_ladder_that_does_not_suit_the_rows_ends_says_what_to_write(cells, advice):
    row = one(**{"freq": "1 GHz", "z_load": 100} | cells)
    assert row["status"] == "rejected" and advice in row["message"]


def test_rows_of_one_network_agree_on_their_pairs():
    shared = {"network": "N", "freq": "1 GHz", "topology": "L"}
    ports = design(
        shared | {"z_source": "100 diff", "z_load": "60 diff"}, shared | {"z_source": 100, "z_load": 60}
    ).ports
    assert list(ports["reason"]) == ["network_incomplete", "conflicting_values"]


def test_a_sheets_own_column_named_balanced_is_only_carried():
    result = design({"freq": "1 GHz", "z_load": 20, "balanced": "yes"})
    assert result.ports["status"][0] == "ok" and "unknown_header" in set(result.problems["reason"])
