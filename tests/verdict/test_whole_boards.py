"""Random boards that mix every feature. Each ok is held to a nodal simulation of the parts on the BOM."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pytest
import skrf

import tbatch
from tests.helpers import cell_of, editing, load_file
from tests.ladder_reference import library
from tests.nodal import GROUND, Copper, Netlist, in_si, part_model, return_loss_db

pytestmark = pytest.mark.usefixtures("no_longer_ladders")
PRESETS = {"4-layer": (Copper(0.25e-9, 0.087e-12, 1.0), 0.2), "2-layer": (Copper(0.71e-9, 0.045e-12, 1.0), 0.8)}
TOPOLOGIES = ["T", "Pi", "auto", "L", "highpass", "p? s? p?", "sC=47pF pC sL p?", "any"]
WITH_ARMS_OR_LINES = ["fL=68nH s(L//C) pC s?", "sC! p(L+C) s? p?", "s? pO sT", "pS=15mm@70Ω s? p? s?", "any"]
STOP_DB, STOP_RANGE = 8, (2.2, 2.7)
FILE_HZ = np.linspace(200e6, 8e9, 1561)


@dataclass
class Row:
    cells: dict
    low: float
    high: float
    z_source: complex


@dataclass
class Port:
    """One network, with its rows and the true load behind it: a function of frequency, or a port of a device."""

    rows: list
    copper: Copper
    depth_mm: float | None
    load: object
    device: "Device | None" = None


@dataclass
class Device:
    s: np.ndarray
    ports: list = field(default_factory=list)

    def at(self, freq):
        return np.moveaxis(
            [[np.interp(freq, FILE_HZ, each) for each in row] for row in self.s.transpose(1, 2, 0)], -1, 0
        )


def antenna(random, freq):
    """A series resonance, perhaps with a narrow spur in the band."""
    r, x = np.exp(random.uniform(2.7, 4.4)), random.uniform(20, 90)
    spur_hz, spur_ohm = freq * random.uniform(0.99, 1.01), random.choice([150.0, 400.0, 1e7])
    l_h, c_f = x / (2 * np.pi * freq), random.uniform(0.7, 1.4) / (2 * np.pi * freq * x)
    spur_h = 3000 * spur_ohm / (2 * np.pi * spur_hz)
    spur_f = 1 / ((2 * np.pi * spur_hz) ** 2 * spur_h)

    def z(hz):
        jw = 2j * np.pi * hz
        return 1 / (1 / (r + jw * l_h + 1 / (jw * c_f)) + 1 / (spur_ohm + jw * spur_h + 1 / (jw * spur_f)))

    text = f"({r:.17g} ohm + {l_h:.17g} H + {c_f:.17g} F) // ({spur_ohm:.17g} ohm + {spur_h:.17g} H + {spur_f:.17g} F)"
    return z, text


def random_port(random, name, freq, topologies):
    shared = {"topology": random.choice(topologies), "parts": random.choice(["library", "library", "E24"])}
    shared |= {"max_parts": 3} if shared["topology"] == "any" else {}
    shared |= {"allow": "both"} if shared["topology"] == "any" and topologies is WITH_ARMS_OR_LINES else {}
    copper, depth_mm = Copper(), None
    if board := random.choice(["", "4-layer", "4-layer", "2-layer"]):
        copper, depth_mm = PRESETS[board]
        copper = replace(copper, feeds_mm=tuple(random.choice([0.0, 4.0], 2)))
        shared |= {"board": board, "feed_source": f"{copper.feeds_mm[0]} mm", "feed_load": f"{copper.feeds_mm[1]} mm"}
    rows = []
    for at, centre in enumerate([freq, 1.12 * freq][: random.choice([1, 1, 2])]):
        width, z_source = centre * random.choice([0, 0.03]), complex(random.choice([50, 50, 30]))
        cells = {"port": f"{name}_{at}", "network": name, "freq": centre, "bandwidth": f"{width} Hz" if width else None}
        cells |= {"z_source": z_source, "return_loss_db": random.choice([6, 10, 14])}
        cells |= {"h2_db": random.choice([None, None, 12]), "h3_db": random.choice([None, None, 20, 33])}
        cells |= {"insertion_loss_db": random.choice([None, 1.5]), "power": random.choice([None, "0.1 W", "2 W"])}
        if topologies is WITH_ARMS_OR_LINES and random.random() < 0.5:
            cells["stop_bands"] = f"{STOP_DB} dB at {STOP_RANGE[0] * freq:.9g}-{STOP_RANGE[1] * freq:.9g} Hz"
        rows.append(Row(cells, centre - width / 2, centre + width / 2, z_source))
    rows[random.integers(len(rows))].cells |= shared  # one row gives it for all
    return Port(rows, copper, depth_mm, None)


def random_board(seed, folder, topologies):
    random, ports = np.random.default_rng(seed), []
    for number in range(4):
        freq = float(random.choice([434e6, 868e6, 2300e6]))
        port = random_port(random, f"N{number}", freq, topologies)
        port.load, cell = antenna(random, freq)
        if number >= 2:  # measured, perhaps through a ladder that is fitted already
            file_hz = np.union1d(FILE_HZ, freq * np.linspace(0.98, 1.02, 801))
            fitted = random.choice(["through", "pC=0 sL=0"])
            netlist = Netlist(file_hz)
            netlist.admittance(
                netlist.ladder(fitted, start := netlist.node(), port.copper, None), GROUND, 1 / port.load(file_hz)
            )
            z = netlist.volts(start)[start] if fitted != "through" else port.load(file_hz)
            cell = str(load_file(folder / f"N{number}.s1p", file_hz, z))
            port.load = interpolated(file_hz, port.load(file_hz))
            port.rows[0].cells["measured_through"] = None if fitted == "through" else fitted
        for row in port.rows:
            row.cells["z_load"] = cell
        ports.append(port)

    own = 25 + 20j * (FILE_HZ / 1e9 - 1 / (FILE_HZ / 1e9))
    mutual = 12 * np.exp(-1j * FILE_HZ / 1e9)
    device = Device(skrf.network.z2s(np.moveaxis([[own, mutual], [mutual, own + 10]], -1, 0), 50))
    skrf.Network(f=FILE_HZ, f_unit="Hz", s=device.s).write_touchstone(str(folder / "pair"))
    for number in (1, 2):
        port = replace(random_port(random, f"A{number}", 900e6, topologies), device=device)
        for row in port.rows:
            row.cells["z_load"] = f"{folder}/pair.s2p:{number}"
        device.ports.append(port)
    return ports + device.ports


def interpolated(file_hz, z):
    def at(freq):
        gamma = np.interp(freq, file_hz, (z - 50) / (z + 50))
        return 50 * (1 + gamma) / (1 - gamma)

    return at


def ordered_ladders(result):
    """Each ok network's ladder, after checking that the BOM orders those very parts under its designators."""
    lines = {ref: line for line in result.bom.itertuples() for ref in line.refs.split(", ")}
    ladders = {}
    for row in result.ports.query("status == 'ok'").itertuples():
        fitted = [term for term in re.findall(r'[LC]="?([\w.]+)', row.ladder) if term != "0"]
        for term, ref in zip(fitted, filter(None, row.refs.split(", ")), strict=True):
            assert lines[ref].mpn == term or in_si(lines[ref].value) == pytest.approx(in_si(term))
        ladders[row.network] = row.ladder
    return ladders


def simulate(port, row, ladders, freq):
    """The return loss and the gain in dB, and the netlist with its voltages for one watt available."""
    netlist, name = Netlist(freq), row.cells["network"]
    start = netlist.node()
    netlist.admittance(start, GROUND, 1 / row.z_source)
    end = netlist.ladder(ladders[name], start, port.copper, part_model())
    own_parts, own_stamps = list(netlist.parts), len(netlist.stamps)
    if port.device:
        (other,) = (each for each in port.device.ports if each is not port)
        beside = min(other.rows, key=lambda each: abs(each.cells["freq"] - row.cells["freq"]))
        far = netlist.node()
        is_built = beside.cells["network"] in ladders
        netlist.admittance(far, GROUND, 1 / (beside.z_source if is_built else 50))
        if is_built:
            far = netlist.ladder(ladders[beside.cells["network"]], far, other.copper, part_model())
        netlist.device((end, far) if port is port.device.ports[0] else (far, end), port.device.at(freq))
    else:
        netlist.admittance(end, GROUND, 1 / port.load(freq))
    volts = netlist.volts(start)
    behind = replace(netlist, stamps=netlist.stamps[own_stamps:])
    load_w = np.abs(volts[end]) ** 2 * (1 / behind.volts(end)[end]).real
    available_w = row.z_source.real / 4
    currents = {term: np.abs((volts[one] - volts[other]) / z).max() for term, one, other, z in own_parts}
    per_root_watt = {term: amps / available_w**0.5 for term, amps in currents.items()}
    return return_loss_db(volts[start], row.z_source), 10 * np.log10(load_w / available_w), per_root_watt


def assert_every_ok_holds(ports, result):
    ladders, told = ordered_ladders(result), result.ports.set_index("port")
    for port in (port for port in ports if port.rows[0].cells["network"] in ladders):
        for row in port.rows:
            cells, freq = row.cells, np.linspace(row.low, row.high, 1501 if row.high > row.low else 1)
            match_db, gain_db, currents = simulate(port, row, ladders, freq)
            assert match_db.min() >= cells["return_loss_db"] - 0.02, cells
            assert told.return_loss_db[cells["port"]] + told.margin_db[cells["port"]] <= match_db.min() + 0.05
            assert -gain_db.min() <= (cells["insertion_loss_db"] or 10) + 0.02
            for order in (order for order in (2, 3) if cells[f"h{order}_db"]):
                rejection_db = (gain_db - simulate(port, row, ladders, order * freq)[1]).min()
                if port.depth_mm:
                    leakage_db = 60 - 40 * np.log10(order * row.high / 1e9) - 30 * np.log10(port.depth_mm)
                    rejection_db = min(rejection_db, leakage_db)
                assert rejection_db >= cells[f"h{order}_db"] - 0.02
                assert told[f"h{order}_built_db"][cells["port"]] == pytest.approx(rejection_db, abs=0.05)
            if stop_band := cells.get("stop_bands"):
                stop_hz = np.linspace(*map(float, re.findall(r"[\d.e+]{4,}", stop_band)), 801)
                assert gain_db.min() - simulate(port, row, ladders, stop_hz)[1].max() >= STOP_DB - 0.02
            for term, amps in currents.items():
                if cells["power"] and (rated_ma := library().get(term[2:].strip('"'), {}).get("rated_ma")):
                    assert 1000 * amps * float(cells["power"][:-1]) ** 0.5 <= float(rated_ma) * 1.001
    return len(ladders)


@pytest.mark.parametrize("topologies", [TOPOLOGIES, WITH_ARMS_OR_LINES], ids=["plain", "arms"])
@pytest.mark.parametrize("seed", range(4))
def test_every_ok_holds_as_built_and_after_a_purchasing_round(seed, topologies, tmp_path):
    ports = random_board(seed, tmp_path, topologies)
    spec = pd.DataFrame([row.cells for port in ports for row in port.rows])
    result = tbatch.design(spec.sample(frac=1, random_state=seed), consolidate=seed % 2 == 1)
    assert not {"conflicting_values", "unreadable_value"} & set(result.ports.reason)
    assert assert_every_ok_holds(ports, result) >= 2

    (path,) = result.write(tmp_path / "out", "xlsx")
    with editing(path) as book:
        for line_id in result.bom.query("kind != 'link'").line_id[::3]:
            cell_of(book["BOM"], line_id, "availability").value = "unavailable"
    again = tbatch.update(path)
    assert assert_every_ok_holds(ports, again) >= 2 and "typed_over" not in set(again.problems.reason)
