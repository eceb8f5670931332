"""A part has one name, wherever someone is told of it."""

import re

from tbatch.writer.summary import verdict
from tests.helpers import PLAIN, design, one, text_file

SLOT_NAME = re.compile(r"\b[lcr]\d\b")
LEANING = {
    "freq": "2400-2483.5 MHz", "z_source": "23-j11.5", "z_load": "50", "h2_db": 20, "h3_db": 30, "return_loss_db": 12,
    "topology": "T", "parts": "library", "board": "4-layer",
}  # fmt: skip
TOO_HOT = {"z_load": "50", "topology": "sL=10nH sC=3pF sL=1nH", "parts": "library", "power": "200 W"}


def test_a_warning_names_the_part_as_networks_does():
    result = design(LEANING | {"port": "A"}, LEANING | {"port": "B"}, LEANING | {"port": "C", "refs": "L7 C40 L9"})
    values = dict(zip(result.networks.ref, result.networks.value, strict=True))
    for port in result.ports.itertuples():
        named = re.findall(r"leans on (\w+) \((.*?)\)", port.warnings)
        assert named and all(ref in port.refs.split(", ") and values[ref] == value for ref, value in named)


def test_a_part_with_no_designator_is_counted_in_words(no_longer_ladders):
    miss = one(TOO_HOT)
    assert miss.status == "miss" and re.search(r"the (1st inductor|2nd inductor|capacitor), above", miss.message)
    die = one({"freq": "100 MHz", "z_load": "50", "topology": "sC=90pF sC=45pF sL=56nH", "parts": "mmic"})
    assert "The 1st capacitor (90 pF) is above" in die.warnings


def test_explain_and_the_netlist_tell_a_link_from_an_empty_footprint(cli, tmp_path):
    row = '915 MHz,50,fL=220nH sL=0 pC=0 sC=100pF,"L8 L5 C2 C1",A'
    spec = text_file(tmp_path, f"freq,z_load,topology,refs,port\n{row}")
    said = cli("explain", spec, "A").stdout
    assert "(row 2 of the spec)" in said and "the feed through L8" in said
    assert re.search(r"L5 +0 Ω link\n +C2 +do not fit\n +C1 +100 pF", said)
    printed = cli("run", spec, "--format", "spice", "-o", "out").stdout
    assert "row 2 of the spec, A: L5 is not needed. It takes a 0 Ω link." in printed
    circuit = (tmp_path / "out/spice/A.cir").read_text().partition(".ends")[0]
    assert "* L5 0 ohm link" in circuit and "* C2 do not fit" in circuit and "\nC_C1 " in circuit
    assert not any(SLOT_NAME.search(text) or "left out" in text for text in (said, printed, circuit))


def test_each_leg_of_a_pair_has_its_own_arm():
    cells = {"z_load": "50", "balanced": "both", "topology": "s(L=1nH//C=1pF)", "return_loss_db": 6}
    networks = design(PLAIN | {"h2_db": 20}, PLAIN | cells).networks.query("arm != ''")
    assert len(networks) == 4 and networks.arm.nunique() == 2
    assert all(row.ref in row.arm.split("//") for row in networks.itertuples())


def test_lines_are_not_ideal_parts():
    line = {"freq": "1 GHz", "z_load": "100", "topology": "sT@70.7Ω"}
    assert "ideal parts" not in verdict(design(line)._design)
    assert "ideal parts (use --parts library) for 1 port" in verdict(design(line, PLAIN)._design)
