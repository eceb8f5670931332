"""What explain and the report say of feeds and lines."""

import pytest

from tests.helpers import PLAIN, design, text_file


@pytest.mark.parametrize(
    ("ladder", "sentence"),
    [
        ("fL=100nH sC=100pF pC=1.5pF", "the source sees the feed through L1; the load sees an open circuit"),
        ("s(L=1nH//C=1pF) p(L=1nH+C=1.5pF)", "the source sees the load; the load sees the source"),
        ("pO=2mm sC=100pF pS=80°", "the source sees an open circuit; the load sees ground"),
    ],
)
def test_explain_says_what_each_end_sees_at_dc(cli, tmp_path, ladder, sentence):
    text_file(tmp_path, f"port,freq,z_load,return_loss_db,topology\nA,915 MHz,35+j12,6,{ladder}\n")
    assert f"At DC {sentence}." in cli("explain", "spec.csv", "A").stdout


def test_the_drawing_names_the_feed_and_gives_line_loss_as_typed(tmp_path):
    row = PLAIN | {"freq": "2.4 GHz", "topology": "fL=100nH sT=10°@70", "line_loss": "0.05 dB/mm", "return_loss_db": 6}
    page = design(row).write(tmp_path, "html")[0].read_text(encoding="utf-8")
    # 10° at 2.4 GHz is 3.4698 mm in air, and the default permittivity is 3.
    assert all(text in page for text in ("L1, feed", "2.0033 mm, 70 Ω", 'line loss 0.05 dB/mm"'))
