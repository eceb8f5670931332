"""Amplifiers, held to scikit-rf's cascade, to noise by correlation matrices, and to a plain Monte Carlo."""

import re
from functools import reduce

import numpy as np
import pytest
import skrf

import tbatch
from tests.helpers import SPECS, design, touchstone_file
from tests.nodal import GROUND, Copper, Netlist, part_model
from tests.verdict.test_arms_and_lines import BOARD_CELLS, simulated

pytestmark = pytest.mark.usefixtures("no_longer_ladders")
FET = SPECS / "fet.s2p"
BOARD = Copper(0.4e-9, 0.075e-12, 1.0, (3.0, 2.0))
LOSSY = {"q_l": 60, "q_c": 200}


def ladder_s(ladder, freq, copper, impedance):
    """A ladder's S against 50 Ω, from the nodal simulator."""
    s = np.zeros((len(freq), 2, 2), complex)
    for driven in range(2):
        netlist = Netlist(freq)
        nodes = [start := netlist.node(), netlist.ladder(ladder, start, copper, impedance)]
        for node in nodes:
            netlist.admittance(node, GROUND, 1 / 50)
        s[:, :, driven] = 2 * netlist.volts(nodes[driven])[nodes].T / 50 - np.eye(2)[driven]
    return s


def cascade(ladders, devices, freq=None, copper=None, impedance=None):
    """The whole as a scikit-rf network, and its noise figure in dB from 50 Ω."""
    devices = [skrf.Network(str(each)) for each in devices]
    frequency = skrf.Frequency.from_f(devices[0].f if freq is None else freq, unit="Hz")
    stages, whole_noise, ahead = [], 0, np.eye(2)
    for at, ladder in enumerate(ladders):
        s = ladder_s(ladder, frequency.f, copper or Copper(), impedance or part_model(2.4e9, 60, 200))
        stages += [
            skrf.Network(frequency=frequency, s=s),
            *(each.interpolate(frequency) for each in devices[at : at + 1]),
        ]
    for at, stage in enumerate(stages):
        if at % 2 and not devices[at // 2].noisy:
            return reduce(skrf.Network.__pow__, stages), np.nan
        # Correlation matrices in chain form, over 4kT (Hillbrand and Russer).
        a, b, c, d = stage.a.reshape(-1, 4).T
        if at % 2:
            own = devices[at // 2].copy()
            own.frequency = frequency
            noise = own.n / (4 * 1.380649e-23 * 290)
        else:
            loss = (a * d.conj() + b * c.conj() - 1) / 2
            noise = np.array([[(a * b.conj()).real, loss], [loss.conj(), (c * d.conj()).real]]).transpose(2, 0, 1)
        whole_noise, ahead = whole_noise + ahead @ noise @ ahead.conj().swapaxes(-1, -2), ahead @ stage.a
    z = np.array([1, 50])
    return reduce(skrf.Network.__pow__, stages), 10 * np.log10(1 + (z @ whole_noise @ z).real / 50)


def real_parts(term, freq):
    """The library's parts, and 0402 resistors with 0.33 nH in series and 0.05 pF across."""
    z, j_omega = part_model()(term, freq), 2j * np.pi * freq
    return 1 / (1 / (z + j_omega * 0.33e-9) + j_omega * 0.05e-12) if term[0] == "R" else z


def mu_of(network):
    (s11, s12), (s21, s22) = network.s.transpose(1, 2, 0)
    return (1 - abs(s11) ** 2) / (abs(s22 - (s11 * s22 - s12 * s21) * s11.conj()) + abs(s12 * s21))


def stage_rows(*cells, file=FET, **shared):
    """One row for each network around one or more copies of a device."""
    names = [f"{file}#{number}" for number in range(1, len(cells))]
    ends = zip(["50", *(f"{name}:2" for name in names)], [*(f"{name}:1" for name in names), "50"], strict=True)
    return [
        {"port": f"N{at}", "freq": "2.4 GHz", "z_source": source, "z_load": load} | shared | own
        for at, ((source, load), own) in enumerate(zip(ends, cells, strict=True))
    ]


def assert_agrees(result, devices, band=(2.4e9,), **options):
    """Returns the reference's gain, noise figure and μ, after holding the Amplifiers table to them."""
    ladders, (built,) = list(result.ports.ladder), result.amplifiers.to_dict("records")
    in_band, nf_db = cascade(ladders, devices, np.array(band), **options)
    mu = mu_of(cascade(ladders, devices, **options)[0])
    expected = {
        "gain_built_db": in_band.s_db[:, 1, 0].min(), "nf_built_db": np.max(nf_db), "mu_built": mu.min(),
        "s11_db": in_band.s_db[:, 0, 0].max(), "s22_db": in_band.s_db[:, 1, 1].max(),
    }  # fmt: skip
    assert {name: built[name] for name in expected} == pytest.approx(expected, abs=0.006, nan_ok=True)
    assert result.ports.return_loss_load_built_db.iloc[-1] == pytest.approx(-expected["s22_db"], abs=0.02)
    return expected["gain_built_db"], expected["nf_built_db"], expected["mu_built"]


LNA = (
    {"topology": "sC pL sL", "return_loss_db": 8, "gain_db": 14, "nf_db": 0.8, "mu_min": 1},
    {"topology": "sR pR pL sC", "return_loss_load_db": 12},
)


def test_an_lna_meets_gain_noise_and_stability_together():
    result = design(*stage_rows(*LNA, **LOSSY))
    assert list(result.ports.status) == ["ok", "ok"] and np.isnan(result.ports.return_loss_db[1])
    gain_db, nf_db, mu = assert_agrees(result, [FET])
    assert gain_db >= 14 and nf_db <= 0.8 and mu >= 1


def test_the_outside_lna_agrees_with_scikit_rf(outside_data):
    result = tbatch.design(outside_data / "amplifiers" / "fet_lna.csv")
    assert list(result.ports.status) == ["ok", "ok"]
    gain_db, nf_db, mu = assert_agrees(result, [outside_data / "amplifiers" / "fet.s2p"])
    assert gain_db >= 15.5 and nf_db <= 0.75 and mu >= 1


@pytest.mark.parametrize(
    ("name", "status"), [("b915_6", "ok"), ("one_row", "miss"), ("osc2", "ok"), ("lna1", "ok"), ("hbt28", "ok")]
)
def test_no_outside_amplifier_is_ok_while_an_end_reflects_more_than_it_receives(outside_data, name, status):
    result = tbatch.design(outside_data / "amplifiers" / f"{name}.csv")
    assert set(result.ports.status) == {status}
    assert result.amplifiers[["s11_db", "s22_db"]].max(axis=None) < 0 and "reflection_gain" not in set(
        result.problems.reason
    )


def test_two_stages_of_real_parts_hold_across_a_band_on_a_board():
    cells = {"freq": "2300-2500 MHz", "parts": "library"} | BOARD_CELLS
    rows = stage_rows(
        {"topology": "sC! fL s?", "gain_db": 24, "nf_db": 1.2, "mu_min": 1},
        {"topology": "sR pR fL sC! p?"},
        {"topology": "sR pR fL sC!", "return_loss_load_db": 10},
        **cells,
    )
    result = design(*rows)
    assert set(result.ports.status) == {"ok"}
    gain_db, nf_db, mu = assert_agrees(
        result, [FET] * 2, np.linspace(2.3e9, 2.5e9, 129), copper=BOARD, impedance=real_parts
    )
    assert gain_db >= 24 and nf_db <= 1.2 and mu >= 1


GIVEN = ({"topology": "sC=3.3pF pL=4.7nH sL=2.2nH"}, {"topology": "sR=27Ω pR=330Ω pL=4.7nH sC=1.5pF"})


def test_a_bond_wire_and_a_pad_in_a_cell_are_part_of_the_amplifier():
    rows = stage_rows(GIVEN[0] | {"gain_db": 0}, GIVEN[1], **LOSSY)
    rows[0]["z_load"], rows[1]["z_source"] = f"({FET}:1 + 0.5nH + 2Ω) // 0.1pF", f"{FET}:2 + 0.4nH"
    ladders = [f"{GIVEN[0]['topology']} pC=100e-15F sL=500e-12H sR=2Ω", f"sL=400e-12H {GIVEN[1]['topology']}"]

    def impedance(term, freq):
        return (part_model() if "e-" in term else part_model(2.4e9, 60, 200))(term, freq)

    (built,) = design(*rows).amplifiers.to_dict("records")
    whole, nf_db = cascade(ladders, [FET], np.array([2.4e9]), impedance=impedance)
    assert (built["gain_built_db"], built["nf_built_db"]) == pytest.approx((whole.s_db[0, 1, 0], nf_db[0]), abs=0.006)


def test_joined_rows_share_their_corners_and_their_yield():
    cells = {"parts": "mmic", "spread_c": "10%", "tol_l": "3%", "tol_c": "1%"} | LOSSY
    ladders = ["sC=3.3pF pL=4.7nH sL=2.2nH", "pL=4.7nH sC=1.5pF"]
    nominal_db = cascade(ladders, [FET], np.array([2.4e9]))[0].s_db[0, 1, 0]
    least_db = round(nominal_db - 0.04, 2)
    result = design(*stage_rows({"topology": ladders[0], "gain_db": least_db}, {"topology": ladders[1]}, **cells))
    device, random, model = skrf.Network(str(FET))["2.4GHz"], np.random.default_rng(3), part_model(2.4e9, 60, 200)

    def gain_db(places):
        """The parts' places in their tolerances, and last the die's, by builds."""
        z = []
        for word, place in zip(" ".join(ladders).split(), places, strict=False):
            nominal = model(word[1:], 2.4e9)
            scale = 1 + 0.03 * place if word[1] == "L" else 1 / ((1 + 0.01 * place) * (1 + 0.1 * places[-1]))
            z.append(nominal.real + 1j * nominal.imag * scale)
        volts, amps = 50 + z[4], 1
        volts, amps = device.a[0] @ np.array([volts, amps + volts / z[3]])
        volts = volts + amps * z[2]
        amps = amps + volts / z[1]
        return 20 * np.log10(100 / np.abs(volts + amps * (z[0] + 50)))

    corners = 2.0 * (np.arange(64) >> np.arange(6)[:, None] & 1) - 1
    yield_pct = 100 * (gain_db(random.uniform(-1, 1, (6, 20_000))) >= least_db).mean()
    assert 30 < yield_pct < 95
    for table in (result.ports, result.amplifiers):
        assert list(table.yield_pct) == pytest.approx([yield_pct] * len(table), abs=2)
        assert list(table.corner_margin_db) == pytest.approx([gain_db(corners).min() - least_db] * len(table), abs=0.02)


def test_a_miss_says_which_resistors_stabilise_it_and_they_do():
    rows = stage_rows({"topology": "sC pL sL", "mu_min": 1, "gain_db": 12}, {"topology": "pL sC"}, q_l=1e4)
    ports = design(*rows).ports
    assert list(ports.status) == ["miss", "miss"] and list(ports.reason) == ["unstable", "unstable"]
    advice = {
        name: ladder for ladder, name in re.findall(r"(?:topology|and) ((?:[sp][LCR?] ?)+) in (N\d)", ports.message[0])
    }
    assert "R" in advice["N1"]
    mended = design(*(row | {"topology": advice.get(row["port"], row["topology"])} for row in rows))
    assert set(mended.ports.status) == {"ok"}
    assert mu_of(cascade(list(mended.ports.ladder), [FET], impedance=part_model(2.4e9, 1e4))[0]).min() >= 1


def test_a_lone_row_is_not_ok_if_the_other_port_reflects_more_than_it_receives():
    row = {"freq": "1 GHz", "z_source": f"{FET}:2", "z_load": 50, "return_loss_db": 0.1}
    ladder = next(
        each
        for each in (f"sL={value}nH" for value in range(5, 60, 5))
        if cascade(["through", each], [FET], np.array([1e9]), impedance=part_model())[0].s_db[0, 0, 0] > 0.05
    )
    port = design(row | {"topology": ladder}).ports.iloc[0]
    assert (port.status, port.reason) == ("miss", "unstable") and "add a row" in port.message


def test_gain_in_reflection_outside_the_band_is_named_with_its_frequency():
    ladders = ["sL=2.2nH", "sL=15nH pC=1.5pF"]
    rows = stage_rows({"topology": ladders[0], "gain_db": -40}, {"topology": ladders[1]}, freq="10 GHz", q0_max=1e4)
    whole = cascade(ladders, [FET], impedance=part_model())[0]
    worst_db = np.maximum(whole.s_db[:, 0, 0], whole.s_db[:, 1, 1])
    port = design(*rows).ports.iloc[0]
    assert port.status == "ok" and worst_db.max() > 0.5
    assert f"reflects {worst_db.max():+.1f} dB at {whole.f[worst_db.argmax()] / 1e9:g} GHz" in port.warnings


def test_device_corners_share_their_networks_and_each_holds(tmp_path):
    device = skrf.Network(str(FET))
    s = device.s.copy()
    s[:, 1, 0] *= 0.9
    s[:, 0, 0] *= np.exp(-0.08j)
    slow = touchstone_file(tmp_path / "slow.s2p", device.f, *s.transpose(2, 1, 0).reshape(4, -1))
    cells = {"topology": "sC pL sL", "network": "IN", "return_loss_db": 8}, LNA[1] | {"network": "OUT"}
    typical = stage_rows(cells[0] | {"gain_db": 13, "mu_min": 1}, cells[1], **LOSSY)
    result = design(
        *typical, *(row | {"port": f"{row['port']} slow"} for row in stage_rows(*cells, file=slow, **LOSSY))
    )
    assert set(result.ports.status) == {"ok"} and list(result.amplifiers.amplifier) == ["N0", "N0 slow"]
    for file in (FET, slow):
        ladders = list(result.ports.ladder[:2])
        in_band = cascade(ladders, [file], np.array([2.4e9]))[0].s_db[0]
        assert in_band[1, 0] >= 13 and in_band[0, 0] <= -8 and in_band[1, 1] <= -12
        assert mu_of(cascade(ladders, [file])[0]).min() >= 1


def test_what_the_device_cannot_give_is_refused_with_what_it_can(tmp_path):
    device = skrf.Network(str(FET))
    at = device.f.searchsorted(2.4e9)
    quiet = touchstone_file(tmp_path / "quiet.s2p", device.f, *device.s.transpose(2, 1, 0).reshape(4, -1))
    for cells, file, reason, figure in [
        ({"gain_db": 30, "mu_min": 1}, FET, "beyond_device", 10 * np.log10(device.max_stable_gain[at])),
        ({"nf_db": 0.2}, FET, "beyond_device", device.nfmin_db[at]),
        ({"nf_db": 1}, quiet, "beyond_device", None),
        ({"gain_db": 3, "freq": "11-12.5 GHz"}, FET, "outside_sweep", None),
    ]:
        ports = design(*stage_rows(cells, {}, file=file)).ports
        assert list(ports.status) == ["rejected"] * 2 and list(ports.reason) == [reason, "network_incomplete"]
        assert not figure or float(re.search(r"([\d.]+) dB", ports.message[0].split(" is ")[1])[1]) == pytest.approx(
            figure, rel=0.01
        )


def test_an_antennas_own_gain_column_is_only_carried():
    result = design({"freq": "915 MHz", "z_load": "35+j12", "gain_db": 2.1})
    assert (result.ports.status[0], result.ports.gain_db[0]) == ("ok", 2.1)
    assert list(result.problems.reason).count("unknown_header") == 1 and result.amplifiers.empty


def test_values_that_are_on_the_board_are_kept_if_the_amplifier_meets_its_spec():
    fitted = [{"fitted_values": each["topology"]} for each in GIVEN]
    gain_db = cascade([each["topology"] for each in GIVEN], [FET], np.array([2.4e9]))[0].s_db[0, 1, 0]
    kept, retuned = (
        design(*stage_rows(fitted[0] | {"gain_db": gain_db + more}, fitted[1], **LOSSY)) for more in (-0.1, 0.3)
    )
    assert list(kept.ports.ladder) == [each["topology"] for each in GIVEN]
    assert set(retuned.ports.status) == {"ok"} and assert_agrees(retuned, [FET])[0] >= gain_db + 0.3


@pytest.mark.parametrize(
    "cells", [{"z_h2": "short", "z_h3": "open"}, {"z_h2": "open", "z_h3": "short"}, {"z_h2": "3-j20 within 0.1"}]
)
def test_a_source_sees_its_harmonic_loads_through_its_feed(cells):
    row = {"freq": "915 MHz", "z_source": 12, "z_load": 50, "topology": "any", "allow": "traps", "feed_source": "2 mm"}
    port = design(row | cells).ports.iloc[0]
    match_db, _, z_in = simulated(port.ladder, 915e6 * np.arange(1, 4), 12, 50, Copper(feeds_mm=(2, 0)))
    assert port.status == "ok" and match_db[0] >= 15
    assert [complex(port.r_in_h2, port.x_in_h2), complex(port.r_in_h3, port.x_in_h3)] == pytest.approx(
        list(z_in[1:]), rel=1e-3
    )
    for name, cell in cells.items():
        wanted, z = {"short": -1, "open": 1}.get(cell, (3 - 20j - 12) / (3 - 20j + 12)), z_in[int(name[-1]) - 1]
        assert abs((z - 12) / (z + 12) - wanted) <= (0.1 if "within" in cell else 0.35)


@pytest.mark.parametrize("topology", ["T", "any"])
def test_the_return_loss_from_the_load_is_reported_and_can_be_asked(topology):
    row = {"freq": "2400-2484 MHz", "z_source": "8Ω // 4pF", "z_load": 50, "q_l": 14, "h2_db": 20, "topology": topology}
    plain, asked = design(row, row | {"return_loss_load_db": 18}).ports.itertuples()
    freq = np.linspace(2400e6, 2484e6, 65)
    for port in (plain, asked):
        backwards = " ".join(port.ladder.split()[::-1])
        source = 1 / (1 / 8 + 2j * np.pi * freq * 4e-12)
        expected = simulated(backwards, freq, 50, source, impedance=part_model(2442e6, 14))[0].min()
        assert port.return_loss_load_built_db == pytest.approx(expected, abs=0.01)
    assert asked.status == "ok" and asked.return_loss_load_built_db >= 18
    assert topology == "any" or plain.return_loss_load_built_db < 18
    assert np.isnan(asked.return_loss_db)


def test_three_stages_agree_with_the_cascade():
    ladders = ["sC pL sL", "sR! pL sC", "sR! pL sC", "sR! pL sC"]
    cells = [{"topology": ladder} for ladder in ladders]
    result = design(*stage_rows(cells[0] | {"gain_db": 30, "nf_db": 1.5, "mu_min": 1}, *cells[1:], **LOSSY))
    assert set(result.ports.status) == {"ok"}
    gain_db, nf_db, mu = assert_agrees(result, [FET] * 3)
    assert gain_db >= 30 and nf_db <= 1.5 and mu >= 1


def test_a_cascade_too_long_to_follow_is_refused_whole():
    ports = design(*stage_rows(*[{"topology": "sC=10pF"}] * 10)).ports
    assert set(ports.status) == {"rejected"} and "Split it into shorter cascades" in ports.message[0]


@pytest.mark.parametrize(
    "ends", [("z_source:1", "z_source:2"), ("z_load:1", "z_load:2"), ("z_source:1",), ("z_load:2",)]
)
def test_a_spec_on_a_device_that_faces_the_wrong_way_is_never_passed_over(ends):
    """An imported board has the chip as the source of both its networks."""
    base = {"freq": "2.4 GHz", "z_source": 50, "z_load": 50, "topology": "L", "return_loss_db": 3, "gain_db": 40}
    ports = design(*(base | {end[:-2]: f"{FET}{end[-2:]}"} for end in ends)).ports
    assert set(ports.status) == {"rejected"}
    assert "fet.s2p:1 in the input row's z_load" in ports.message[0]


@pytest.mark.parametrize(("allow", "count"), [("traps", 1), ("", 0)])
def test_traps_that_an_amplifier_does_not_try_are_warned_of(allow, count):
    rows = stage_rows(GIVEN[0] | {"gain_db": 5}, {"topology": "L", "allow": allow}, **LOSSY)
    problems = design(*rows).problems.query("reason == 'ignored_value'")
    assert (
        list(zip(problems.port, problems.column, problems.severity, strict=True))
        == [("N1", "allow", "warning")] * count
    )
    assert all("Write the trap in topology" in each for each in problems.message)


def test_the_margin_of_fitted_values_is_the_whole_amplifiers():
    ladders = [each["topology"] for each in GIVEN]
    whole = cascade(ladders, [FET], np.array([2.4e9]))[0]
    gain_db, match_db = whole.s_db[0, 1, 0], -whole.s_db[0, 0, 0]
    for cells, short_db in (({"gain_db": gain_db + 0.3}, 0.3), ({"gain_db": 0, "return_loss_db": match_db + 2}, 2)):
        rows = stage_rows({"fitted_values": ladders[0]} | cells, {"fitted_values": ladders[1]}, max_parts=4, **LOSSY)
        assert list(design(*rows).ports.fitted_margin_db) == pytest.approx([-short_db] * 2, abs=0.01)


def test_a_miss_with_a_balun_says_to_part_them():
    rows = stage_rows(GIVEN[0] | {"gain_db": 10, "mu_min": 1}, {}, **LOSSY)
    rows[1] |= {"z_load": 100, "balanced": "load", "topology": "[sL=3.3nH pC=1pF | sC=1pF pL=3.3nH]"}
    ports = design(*rows).ports
    assert set(ports.status) == {"miss"} and "give the balun a row of its own" in ports.message[0]


def test_a_miss_by_q0_names_that_cell():
    rows = stage_rows({"topology": "T", "q0": 45, "gain_db": 3}, GIVEN[1], **LOSSY)
    assert "leave q0 blank" in design(*rows).ports.message[0]


def test_a_noise_figure_through_a_measuring_ladder_is_refused_for_that_reason():
    rows = stage_rows(GIVEN[0] | {"nf_db": 0.6, "measured_through": "sC=12pF pL=2.4nH"}, GIVEN[1], **LOSSY)
    ports = design(*rows).ports
    assert set(ports.status) == {"rejected"} and "measured through a ladder" in ports.message[0]
