"""A slot is bought once for each designator: twice on a pair, and again for each channel."""

import pytest

from tests.helpers import PLAIN, csv_rows, design, faults

PAIR = {"freq": "915 MHz", "z_source": 100, "z_load": 100, "balanced": "both", "package": "0402", "return_loss_db": 10}
TEE = PAIR | {"topology": "sL=4.7nH xC=1.5pF sL=3.9nH"}
CC1101 = {  # TI's SWRS061I, figure 11
    "freq": "868 MHz", "z_source_opt": "86.5+j43", "z_load": 50, "balanced": "source", "package": "0402",
    "return_loss_db": 8, "balance_db": 10,
    "topology": "sL=12nH xC=1pF [pC=1.5pF sL=18nH | p(L=18nH+C=100pF) sC=1.5pF] sL=12nH pC=3.3pF sL=12nH sC=12pF",
}  # fmt: skip


def lines(result, *columns):
    return sorted(map(tuple, result.bom[list(columns)].values.tolist()))


def channel(port, refs, **cells):
    return PLAIN | {"port": port, "network": "RX", "topology": "pC=2.2pF sL=2.2nH", "refs": refs} | cells


def test_a_symmetric_t_is_five_parts():
    result = design(TEE, boards=10)
    assert result.ports.refs[0] == "L1, L2, C1, L3, L4"
    assert lines(result, "value", "refs", "qty_total") == [
        ("1.5 pF", "C1", 10), ("3.9 nH", "L3, L4", 20), ("4.7 nH", "L1, L2", 20),
    ]  # fmt: skip
    assert result.networks[["position", "leg", "connection", "ref"]].values.tolist() == [
        [1, "P", "series", "L1"], [1, "N", "series", "L2"], [2, "", "across", "C1"],
        [3, "P", "series", "L3"], [3, "N", "series", "L4"],
    ]  # fmt: skip


def test_a_makers_balun_takes_its_designators_in_the_order_written():
    refs = "L121 L131 C121 C122 L122 L132 C124 C131 L123 C123 L124 C125"
    networks = design(CC1101 | {"refs": refs}).networks
    assert list(networks.ref) == refs.split()
    assert list(networks.leg) == ["P", "N", "", "P", "P", "N", "N", "N", "", "", "", ""]
    assert list(networks.arm) == [""] * 5 + ["L132+C124"] * 2 + [""] * 5
    assert list(networks.value[:4]) == ["12 nH", "12 nH", "1 pF", "1.5 pF"]


@pytest.mark.parametrize(
    ("cells", "refs"),
    [
        ({"topology": "T"}, "L9, L7, C3, L5, L6"),
        ({"topology": "Pi"}, "C4, L7, L6, C3"),
        ({"topology": "T", "dc_block": "yes"}, "C8, C9, L9, L7, C3, L5, L6"),
        ({"topology": "xC=0.5pF " + "sL=1nH " * 13}, ", ".join(["C1", *(f"L{n}" for n in range(31, 57))])),
    ],
)
def test_full_refs_go_in_order(cells, refs):
    is_named = len(cells["topology"]) < 3
    row = design(PAIR | cells | {"refs": refs} | ({"h2_db": 15} if is_named else {"freq": "50 MHz"})).ports.iloc[0]
    assert (row.status, row.refs) == ("ok", refs)


def test_the_refs_of_a_t_may_leave_out_its_dc_blocks():
    row = design(PAIR | {"topology": "T", "dc_block": "yes", "h2_db": 15, "refs": "X1 X2 X3 X4 X5"}).ports.iloc[0]
    assert row.refs == "C1, C2, X1, X2, X3, X4, X5"


@pytest.mark.parametrize("refs", ["L1 C1 L2 L3 L4", "L1 L2 C1 L3 L4 L5", "X1 X2 X3"])
@pytest.mark.parametrize("topology", ["T", TEE["topology"]])
def test_refs_that_do_not_fit_a_pair_are_refused(topology, refs):
    assert design(PAIR | {"topology": topology, "refs": refs}).ports.reason[0] == "bad_refs"


def test_one_designator_for_each_position_of_a_pair_is_warned_of():
    row = design(TEE | {"refs": "L7 C7 L8"}).ports.iloc[0]
    assert row.refs == "L7, L8, C7, L1, L2" and "the network is L, L, C, L, L." in row.warnings


def test_any_balun_takes_refs_by_letter_and_names_the_spare_ones():
    row = {"freq": "868 MHz", "z_source": 100, "z_load": 50, "balanced": "source", "refs": "L11-L15, C11-C15"}
    result = design(row)
    used = set(result.networks.ref)
    spare = {f"{letter}{n}" for letter in "LC" for n in range(11, 16)} - used
    assert len(used) + len(spare) == 10 and len(used) == result.bom.qty_per_board.sum()
    assert {text.split()[0] for text in result.problems.message[result.problems.reason == "unused_ref"]} == spare


def test_both_legs_get_a_link_and_neither_is_fitted_in_shunt():
    result = design(PAIR | {"topology": "sL=0 pC=0 xC=0 sC=100pF", "refs": "L1 L2 C1-C5"})
    assert lines(result, "kind", "refs") == [("capacitor", "C4, C5"), ("link", "L1, L2")]
    assert list(result.networks.note) == ["", "", *["do not fit"] * 3, "", ""]


def test_the_stress_is_that_of_one_part():
    networks = design(PAIR | {"topology": "sC=1nF xC=0.1pF", "power": "1 W"}).networks
    assert list(networks.current_a[:2]) == pytest.approx([0.1, 0.1], rel=0.02)  # 1 W in 100 Ω
    assert networks.voltage_v[2] == pytest.approx(10 * 2**0.5, rel=0.02)


def test_elements_on_a_chip_are_listed_for_both_legs(tmp_path):
    row = PAIR | {"topology": "sL=1nH xC=0.2pF", "parts": "mmic", "package": None}
    design(row).write(tmp_path, "csv")
    elements = [(each["element"], each["leg"]) for each in csv_rows(tmp_path / "elements.csv")]
    assert elements == [("l1", "P"), ("l1", "N"), ("c1", "")]


def test_each_channel_is_bought_once_however_many_bands_it_has():
    low = {"freq": "868 MHz"}
    result = design(
        channel("A", "C1 L1"),
        channel("B", "C2 L2"),
        channel("A_low", "c1, l1", **low),
        channel("B_low", "C2 L2", **low),
    )
    assert list(result.ports.refs) == ["C1, L1", "C2, L2"] * 2 and not faults(result)
    assert lines(result, "refs", "qty_per_board", "ports") == [
        ("C1, C2", 2, "A, B, A_low, B_low"), ("L1, L2", 2, "A, B, A_low, B_low"),
    ]  # fmt: skip
    assert result.networks[["network", "channel", "ref"]].values.tolist() == [
        ["RX", "A", "C1"], ["RX", "A", "L1"], ["RX", "B", "C2"], ["RX", "B", "L2"],
    ]  # fmt: skip


def test_blank_or_repeated_refs_stay_one_channel():
    result = design(channel("A", None), channel("B", "C5 L5"), channel("C", "C5 L5"))
    assert lines(result, "refs") == [("C5",), ("L5",)] and "channel" not in result.networks
    assert "assumed_meaning" not in set(result.problems.reason)


def test_a_blank_among_channels_joins_the_row_above_with_a_warning():
    ports = design(channel("A", "C1 L1"), channel("B", "C2 L2"), channel("C", None)).ports
    assert list(ports.refs) == ["C1, L1", "C2, L2", "C2, L2"]
    assert list(ports.warnings.str.contains("adds none to the BOM")) == [False, False, True]


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (channel("C", "C2 L3"), "conflicting_values"),
        (channel("C", "C3 C3"), "bad_refs"),
        (channel("C", "C2 L2", network="TX"), "duplicate_ref"),
    ],
)
def test_no_designator_is_in_two_channels(other, reason):
    assert design(channel("A", "C1 L1"), channel("B", "C2 L2"), other).ports.reason[2] == reason


def test_suppliers_get_both_legs_of_every_channel(tmp_path):
    shared = PAIR | {"network": "RX", "topology": "sL=LQW15AN4N3B00D xC=1pF", "parts": "library"}
    result = design(shared | {"refs": "L1 L2 C1"}, shared | {"refs": "L3 L4 C2"}, boards=3)
    rows = csv_rows(result.write(tmp_path, "digikey")[0])
    assert {row["Customer Reference"]: row["Quantity"] for row in rows} == {"C1,C2": "6", "L1,L2,L3,L4": "12"}


def test_consolidation_keeps_pairs_and_baluns_whole():
    tee = PAIR | {"topology": "T", "h2_db": 15}
    balun = {"freq": "915 MHz", "z_load": 50, "balanced": "source", "topology": "[pC sL | pL sC]", "package": "0402"}
    rows = [tee, tee | {"z_load": 90}, balun | {"z_source": 100}, balun | {"z_source": 110}]
    plain, merged = design(*rows), design(*rows, consolidate=True)
    assert {*merged.ports.status} == {"ok"} and len(merged.bom) <= len(plain.bom)
    assert merged.bom.qty_per_board.sum() == (merged.networks.value != "").sum()
    pasted = [row | {"topology": ladder} for row, ladder in zip(rows, merged.ports.ladder, strict=True)]
    assert list(design(*pasted).ports.margin_db) == pytest.approx(list(merged.ports.margin_db))
