"""Two ports of a file as one pair, and mixed-mode Touchstone."""

import numpy as np
import pytest
import skrf

import tbatch
from tbatch.model.problems import TbatchError
from tbatch.reader.sweeps.opening import read_sweeps
from tbatch.solver.conversion import moved_levels
from tests.helpers import design, faults, text_file

FREQ_HZ = np.linspace(5e8, 3.5e9, 61)
GRID = skrf.Frequency.from_f(FREQ_HZ, unit="Hz")
J_OMEGA = 2j * np.pi * FREQ_HZ
AT = 10  # 1 GHz
LATTICE = "[pC=2.2pF sL=11nH | pL=11nH sC=2.2pF]"


def pi_y(across, on_p, on_n):
    across, on_p, on_n = (each * np.ones(len(FREQ_HZ), complex) for each in (across, on_p, on_n))
    return np.moveaxis(np.array([[across + on_p, -across], [-across, across + on_n]]), -1, 0)


def saved(folder, y, name="pair"):
    skrf.Network(frequency=GRID, s=skrf.network.y2s(y, 50), z0=50).write_touchstone(name, dir=folder)
    return f"{folder / name}.s{y.shape[1]}p"


def chip_y(skew_f=0.0):
    return pi_y(1 / 110, 1e-3 + J_OMEGA * (0.1e-12 + skew_f), 1e-3 + J_OMEGA * 0.1e-12)


def into_pair(cell, **more):
    return {"freq": "1 GHz", "z_load": cell, "topology": "[sL=11nH pC=2.2pF | sC=2.2pF pL=11nH]"} | more


def test_a_pair_is_its_two_modes_and_implies_balanced(tmp_path):
    path, pin = saved(tmp_path, chip_y()), "1k // 0.1pF"
    cells = {"freq": "1 GHz", "topology": LATTICE, "z_load": 50, "return_loss_db": 8, "balance_db": 1}
    typed = cells | {"balanced": "source", "z_source": "110 // 2k // 0.05pF", "z_common": f"{pin} // {pin}"}
    ports = design(
        typed, cells | {"z_source": f"{path}:1-2"}, cells | {"z_source": f"{path} : 2–1"},
        typed | {"z_common": 30}, cells | {"z_source": f"{path}:1-2", "z_common": 30},
        typed | {"z_source": "110 // 2k // 0.35pF"}, cells | {"z_source": f"{path}:1-2 // 0.3pF"},
    ).ports  # fmt: skip
    figures = ports[["return_loss_built_db", "balance_built_db", "h2_built_db", "h3_built_db"]].to_numpy(float)
    assert set(ports.status) == {"ok"}
    np.testing.assert_allclose(figures[[1, 2, 4, 6]], figures[[0, 0, 3, 5]], atol=1e-3)


def test_a_floating_pair_is_usable_and_is_saved_whole(tmp_path):
    path = saved(tmp_path, pi_y(0.01, 0, 0))
    spec = text_file(tmp_path, f"freq,z_load,topology,balance_db\n1 GHz,pair.s2p:1-2,{into_pair('')['topology']},0")
    first = tbatch.design(spec)
    first.write(tmp_path / "out")
    (tmp_path / path).unlink()
    again = tbatch.update(tmp_path / "out" / "design.xlsx")
    assert list(again.ports.status) == ["ok"] and not len(again.changes)
    assert again.ports.balance_built_db[0] == first.ports.balance_built_db[0]


def true_levels_db(file, y_pair):
    """Return loss and balance of a balun into a pair, from the nodal equations of its pins."""
    y = skrf.Network(str(file))["1ghz"].y[0]
    y[1:, 1:] += y_pair
    volts = np.linalg.solve(y, [1, 0, 0])
    return -20 * np.log10(np.abs([(volts[0] - 50) / (volts[0] + 50), (volts[1] + volts[2]) / (volts[1] - volts[2])]))


def test_mode_conversion_is_judged(tmp_path):
    y = chip_y(1.2e-12)
    cell = f"{saved(tmp_path, y)}:1-2"
    loose = design(into_pair(cell, return_loss_db=3, balance_db=0))
    true_db = true_levels_db(loose.write(tmp_path / "out", "touchstone")[0], y[AT])
    for at, name in enumerate(("return_loss", "balance")):
        designed_db = loose.ports[f"{name}_built_db"][0]
        assert abs(designed_db - true_db[at]) > 0.2
        for limit_db in (true_db[at] - 0.05, true_db[at] + 0.05):
            result = design(into_pair(cell, **{"return_loss_db": 0.1, "balance_db": 0, f"{name}_db": limit_db}))
            assert (result.ports.status[0] == "ok") == (min(true_db[at], designed_db) > limit_db)
            if true_db[at] < designed_db:
                (message,) = result.problems.query("reason == 'mode_conversion'").message
                assert f"is {true_db[at]:.2f} dB" in message
    assert (true_db < loose.ports[["return_loss_built_db", "balance_built_db"]].to_numpy(float)[0]).any()


@pytest.mark.parametrize("balanced", ["source", "load", "both"])
def test_the_check_of_conversion_against_the_nodal_equations(tmp_path, balanced):
    y = chip_y(0.3e-12)
    cell, asked = f"{saved(tmp_path, y)}:1-2", {"return_loss_db": 0.1, "h2_db": 0.01, "insertion_loss_db": 30}
    row = {
        "source": {"z_source": cell, "z_load": 50, "topology": f"{LATTICE} sL=8.2nH pC=2.2pF", "balance_db": 0.1},
        "load": into_pair(cell, balance_db=0.1, feed_load="4 mm"),
        "both": {"z_source": "100 diff", "z_load": cell, "topology": "sL=4.7nH pC=2.2pF sL=3.3nH"},
    }[balanced]
    result = design({"freq": "1 GHz"} | asked | row)
    outcome = result._design.outcome
    levels = {each.requirement.built_column: each for each in moved_levels(outcome.batch, outcome.networks)}
    assert {name: each.designed_db for name, each in levels.items()} == pytest.approx(
        {name: result.ports[name][0] for name in levels}, abs=1e-6
    )
    whole = skrf.Network(str(result.write(tmp_path / "out", "touchstone")[0]))["1ghz"].y[0]
    pair, other = (slice(2), slice(2, None)) if balanced == "source" else (slice(-2, None), slice(-2))
    whole[pair, pair] += y[AT]
    whole[other, other] += np.eye(len(whole) - 2) / 50
    drive = np.zeros(len(whole))
    drive[other] = [1, -1][: len(whole) - 2]
    volts = np.linalg.solve(whole, drive)
    if balanced == "both":
        name, ratio = "return_loss_built_db", volts @ drive / 50 - 1
    else:
        name, ratio = "balance_built_db", volts[pair].sum() / np.diff(volts[pair])[0]
    assert levels[name].true_db == pytest.approx(-20 * np.log10(abs(ratio)), abs=1e-4)


def test_conversion_behind_a_part_across_the_pair(tmp_path):
    y = chip_y(1.2e-12)
    cells = f"{saved(tmp_path, y)}:1-2 // 1pF", f"{saved(tmp_path, y + pi_y(J_OMEGA * 1e-12, 0, 0), 'whole')}:1-2"
    result = design(*(into_pair(cell, return_loss_db=0.1, balance_db=8) for cell in cells))
    one, other = (
        text.partition("of balance is")[2] for text in result.problems.query("reason == 'mode_conversion'").message
    )
    assert one and one == other


def test_a_pair_and_other_ports_of_its_file_are_refused(tmp_path):
    y = np.zeros((len(FREQ_HZ), 4, 4), complex)
    y[:, :2, :2], y[:, 2:, 2:] = chip_y(), 2 * chip_y()
    path, plain = saved(tmp_path, y), {"freq": "1 GHz", "balanced": "both", "z_source": 100}
    assert design(plain | {"z_load": f"{path}:3-4"}).ports.r_load[0] == pytest.approx(52.1, abs=0.1)
    for rows in (
        [plain | {"z_load": f"{path}:1-2"}, plain | {"z_load": f"{path}:3-4"}],
        [plain | {"z_load": f"{path}:1-2"}, {"freq": "1 GHz", "z_source": 50, "z_load": f"{path}:1"}],
        [plain | {"z_source": f"{path}:1-2", "z_load": f"{path}:3-4"}],
    ):
        assert set(design(*rows).ports.reason) == {"coupling_unknown"}


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"z_load": "{}:1-1"}, "as in :1-2"),
        ({"z_load": "{}:1-3"}, "asks for port 3"),
        ({"z_load": "{}:0-1"}, "asks for port 0"),
        ({"z_load": "{}:1-2 + 1nH"}, "in series with a pair"),
        ({"z_load": "{0}:1-2 // {0}:2-1"}, "more than one pair"),
        ({"z_load": "{}:1-2", "balanced": "source"}, "leaves out the load"),
        ({"z_load": "100 diff", "z_common": "{}:1-2"}, "names a pair"),
        ({"z_load": "{}:1-2", "measured_through": "[sL=1nH | sC=1pF]"}, "cannot be taken off a pair"),
    ],
)
def test_misused_pairs(tmp_path, cells, words):
    path = saved(tmp_path, chip_y())
    result = design(into_pair("") | {name: text.format(path) for name, text in cells.items()})
    assert result.ports.status[0] == "rejected" and any(words in each for each in result.problems.message)


def two_rows(path):
    return design(*({"freq": "1 GHz", "z_load": f"{path}:{port}", "return_loss_db": 10} for port in (1, 2)))


def test_two_pins_of_one_port_are_told_what_to_write(tmp_path):
    result = two_rows(saved(tmp_path, pi_y(1 / (80 + J_OMEGA * 5e-9), J_OMEGA * 2e-13, J_OMEGA * 2e-13)))
    assert [reason for _, reason in faults(result)] == ["pins_of_one_pair"] * 2
    assert ":1-2" in result.problems.message[0]


@pytest.mark.parametrize(
    "y",
    [
        pi_y(J_OMEGA * 1e-12, 1 / 40, 1 / 40),
        pi_y(1 / (15 + J_OMEGA * 100e-9 + 1 / (J_OMEGA * 0.2533e-12)), 0, 0),
        skrf.media.DefinedGammaZ0(GRID, z0=60, z0_port=50, gamma=1 + J_OMEGA / 2e8).line(0.33, "m").y,
    ],
    ids=["antennas", "filter", "cable"],
)
def test_other_two_ports_are_not_taken_for_a_pair(tmp_path, y):
    assert set(two_rows(saved(tmp_path, y)).ports.status) == {"ok"}


def test_the_outside_pair(outside_data):
    assert set(tbatch.design(outside_data / "amplifiers" / "diff.csv").ports.reason) == {"pins_of_one_pair"}


def mixed_file(folder, order, matrices, parameter="S", more=""):
    rows = (f"{hz} " + " ".join(map(str, each.ravel().view(float))) for hz, each in zip(FREQ_HZ, matrices, strict=True))
    head = f"[Version] 2.0\n# Hz {parameter} RI R 50\n[Number of Ports] 3\n{more}"
    head += f"[Mixed-Mode Order] {order}\n[Network Data]\n"
    return text_file(folder, head + "\n".join(rows) + "\n[End]\n", "mixed.ts")


@pytest.fixture
def three_port():
    single = skrf.Network(frequency=GRID, s=np.random.default_rng(1).normal(0, 0.2, (len(FREQ_HZ), 3, 6)).view(complex))
    mixed = single.copy()
    mixed.se2gmm(p=1)
    return single, mixed


@pytest.mark.parametrize("parameter", "SYZ")
def test_mixed_mode_files(tmp_path, three_port, parameter):
    single, mixed = three_port
    matrices = getattr(mixed, parameter.lower())
    for order, rows, pins in (("D1,2 C1,2 S3", [0, 1, 2], [0, 1, 2]), ("s1\nc2, 3\n d3,2", [2, 1, 0], [2, 1, 0])):
        file = read_sweeps(mixed_file(tmp_path, order, matrices[:, rows][:, :, rows], parameter))
        np.testing.assert_allclose(file.s, single.s[:, pins][:, :, pins], atol=1e-6)


@pytest.mark.parametrize(
    "order", ["", "D1,2 S3", "D1,2 C1,3 S3", "D1,1 C1,1 S3", "D1,2 C1,2 S4", "D1,2 D1,2 S3", "a b c"]
)
def test_bad_mixed_mode_orders(tmp_path, three_port, order):
    with pytest.raises(TbatchError, match="must name each of its 3 ports"):
        read_sweeps(mixed_file(tmp_path, order, three_port[1].s))


def test_a_mixed_mode_pair_has_one_reference(tmp_path, three_port):
    with pytest.raises(TbatchError, match="one reference"):
        read_sweeps(mixed_file(tmp_path, "D1,2 C1,2 S3", three_port[1].s, more="[Reference] 100 25 50\n"))
