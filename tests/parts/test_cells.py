"""On-chip cells, as two-ports."""

import numpy as np
import pytest
import skrf

from tests.helpers import design, one, text_file, touchstone_file
from tests.ladder_reference import Case, best_of, rating_of

ON_CHIP = {"parts": "cells", "spread_c": "10%", "q_c": 60}


def spiral(l_h, r_ohm, bridge_f, shunt_f, substrate_ohm=0.0, lopsided=1.0):
    def two_port(frequency):
        jw = 2j * np.pi * frequency.f
        series, arm = 1 / (r_ohm + jw * l_h) + jw * bridge_f, 1 / (substrate_ohm + 1 / (jw * shunt_f))
        y = np.array([[series + arm, -series], [-series, series + lopsided * arm]]).transpose(2, 0, 1)
        return skrf.Network(frequency=frequency, s=skrf.network.y2s(y, 50), z0=50)

    return two_port


SKY130 = spiral(1.521e-9, 2.04, 8.3e-15, 53.8e-15, 21.6, lopsided=1.3)


def cell_file(folder, two_port, freq_hz):
    s = two_port(skrf.Frequency.from_f(freq_hz, unit="Hz")).s
    touchstone_file(folder / "spiral.s2p", freq_hz, s[:, 0, 0], s[:, 1, 0], s[:, 0, 1], s[:, 1, 1])
    return text_file(folder, "mpn,value,s2p,area\nS15,1.5 nH,spiral.s2p,22500 um2", "cells.csv")


@pytest.mark.parametrize("grid", [np.linspace(1e8, 3e10, 300), np.geomspace(1e8, 3e10, 300)], ids=["linear", "log"])
@pytest.mark.parametrize("topology", ["pC sL=S15 pC", "pL=S15 sC pC"])
def test_a_cell_s_file_stays_a_two_port(tmp_path, grid, topology):
    case = Case(5.5e9, z_load=35 - 20j, return_loss_db=8, q_c=60, via=30e-12, cells={"S15": SKY130})
    result = design(case.row(topology=topology, **ON_CHIP), catalog=cell_file(tmp_path, SKY130, grid))
    row = result.ports.iloc[0]
    assert row.status == "ok" and result.bom.empty
    expected = case.figures(row.ladder)
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=0.02)


def test_a_file_with_gain_is_no_cell(tmp_path):
    freq_hz = np.linspace(1e9, 9e9, 9)
    touchstone_file(tmp_path / "amp.s2p", freq_hz, *(np.full(9, s) for s in (0.5, 1.2, 1.2, 0.5)))
    catalog = text_file(tmp_path, "mpn,value,s2p\nA,1 nH,amp.s2p\nB,1 nH,", "cells.csv")
    assert "no passive part" in design({"freq": "5 GHz", "z_load": 50}, catalog=catalog).problems.message[0]


def test_a_row_of_figures_gives_the_cell_that_has_them(tmp_path):
    two_port = spiral(1.521e-9, 2.04, 8.3e-15, 53.8e-15)
    y11 = two_port(skrf.Frequency.from_f([5e9], unit="Hz")).y[0, 0, 0]
    srf_hz = 1 / (2 * np.pi * np.sqrt(1.521e-9 * (8.3e-15 + 53.8e-15)))
    lines = f"cell,value,q,q_freq,srf,c_shunt\nS,1.521 nH,{-y11.imag / y11.real},5 GHz,{srf_hz},53.8 fF"
    case = Case(5e9, return_loss_db=1, cells={"S": two_port})
    row = design(case.row(topology="sL=S", parts="cells"), catalog=text_file(tmp_path, lines, "cells.csv")).ports.iloc[
        0
    ]
    expected = case.figures(row.ladder)
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-4)


def test_of_two_cells_that_serve_equally_the_smaller_is_taken_and_named(tmp_path):
    lines = "cell,value,q,q_freq,c_shunt,area\nWIDE,1 nH,20.2,5 GHz,20 fF,0.04 mm2\nSMALL,1 nH,20,5 GHz,20 fF,10000 um2"
    result = design({"freq": "5 GHz", "z_load": "50-j31"} | ON_CHIP, catalog=text_file(tmp_path, lines, "cells.csv"))
    result.write(tmp_path / "out", "csv")
    assert (tmp_path / "out" / "elements.csv").read_text().splitlines()[1].endswith(",20,5000000000,SMALL,10000,10000")


def test_the_process_moves_all_capacitors_together_in_the_search_and_the_corners():
    case = Case(5e9, z_load=20 + 5j, rejection_db={2: 8}, return_loss_db=12, q_l=15, q_c=60, spread_c=0.1)
    grid = {"l_step": "0.1 nH", "l_max": "2 nH", "c_step": "0.05 pF", "c_max": "1.5 pF"}
    row = one(case.row(parts="mmic", topology="Pi", spread_c="10%", **grid))
    capacitors = ["pC=0", *(f"pC={0.05 * step:g}pF" for step in range(1, 31))]
    best = best_of([case], [capacitors, ["sL=0", *(f"sL={0.1 * step:g}nH" for step in range(1, 21))], capacitors])
    assert rating_of([case], row.ladder) == pytest.approx(best, abs=1e-6)
    assert "no_process_spread" not in row.warnings
    assert "no_process_spread" in one(case.row(parts="mmic", topology="Pi", **grid)).warnings
