from itertools import product

import numpy as np

from tests.helpers import PLAIN, design, faults
from tests.reference import Port, series, values_of

FILTERED = PLAIN | {"h2_db": 20}


def test_equal_parts_share_a_line_and_are_multiplied_by_boards():
    bom = design(*[FILTERED] * 6, FILTERED | {"tol_c": "1%"}, boards=25).bom
    assert list(bom.refs[bom.kind == "capacitor"].sort_values()) == ["C1, C2, C3, C4, C5, C6", "C7"]
    assert (bom.qty_per_board.sum(), bom.qty_total.sum()) == (21, 525)
    assert bom.line_id.is_unique


def test_typed_designators_are_used_and_numbered_around():
    result = design(FILTERED, FILTERED | {"refs": "L2, C1, L7"}, FILTERED | {"refs": "L9, C1, L8"})
    assert list(result.ports.refs) == ["L1, C2, L3", "L2, C1, L7", ""]
    assert faults(result) == [("D4", "duplicate_ref")]


def test_consolidation_finds_the_fewest_lines_and_costs_nothing():
    ports = [Port(915e6, 50 + 0j, load, {2: 14}, 12) for load in (22 + 7j, 26 - 17j, 35 + 2j)]
    rows = [port.row(parts="E12", l_max="33 nH", c_min="1 pF", c_max="10 pF") for port in ports]
    plain, few = design(*rows), design(*rows, consolidate=True)
    options = []
    for at, port in enumerate(ports):
        sets = port.passing_sets(series("E12", 1e-9, 33e-9), series("E12", 1e-12, 10e-12))
        (margin_db, loss_db), chosen = port.worst_corner(sets), values_of(plain.ports.loc[at])
        is_equal = (np.minimum(margin_db, 0) >= min(port.worst_corner(chosen)[0], 0)) & (
            loss_db <= port.worst_corner(chosen)[1] + 0.1
        )
        is_equal &= port.margin_and_loss_db(sets)[1] <= port.margin_and_loss_db(chosen)[1] + 0.1
        options.append([set(values) - {0} for values in np.array(sets).T[is_equal]])
    assert len(few.bom) == min(len(set().union(*picks)) for picks in product(*options)) < len(plain.bom)
    assert (few.ports.corner_margin_db.clip(upper=0) >= plain.ports.corner_margin_db.clip(upper=0) - 1e-9).all()
    assert (few.ports.insertion_loss_built_db <= plain.ports.insertion_loss_built_db + 0.1).all()
