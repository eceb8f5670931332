"""The cells that describe a ladder, a board and a circuit."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tbatch.reader.numbers import CellError
from tbatch.validator.cells.circuits import with_files
from tbatch.validator.cells.quantities import Context
from tbatch.validator.spec.columns import SPEC_COLUMNS
from tests.helpers import PLAIN, design, faults, one


@pytest.mark.parametrize(
    ("typed", "means"),
    [("high-pass", "highpass-"), ("High pass T", "highpass-T"), ("low-pass Pi", "Pi"), ("L match", "L"),
     ("SC=47 pF, pc , S?=4n7H", "sC=47pF pC sL=4.7nH"), ("series L - shunt C", "sL pC"), ("p?=DNP s?", "p?=0 s?"),
     ("sL=lqp15mn2n2b02d pC", "sL=lqp15mn2n2b02d pC"), ("sC=4,7pF pL", "sC=4.7pF pL")],
)  # fmt: skip
def test_topologies_as_people_type_them(typed, means):
    assert one({"topology": typed}).topology.startswith(means)


@pytest.mark.parametrize(
    ("row", "reason", "words"),
    [
        ({"topology": "LCL"}, "ambiguous_value", "T (sL pC sL) or highpass-Pi (pL sC pL)"),
        ({"topology": "CLC"}, "ambiguous_value", "highpass-T (sC pL sC) or Pi (pC sL pC)"),
        ({"topology": "sL=4.7 pC"}, "ambiguous_value", "no unit"),
        ({"topology": "sL=4.7pF"}, "unreadable_value", "sL=4.7pF"),
        ({"topology": "sL pQ"}, "unreadable_value", "'pQ'"),
        ({"topology": "sL pC " * 4}, "out_of_range", "8 free"),
        ({"topology": "sL=1nH " * 25}, "out_of_range", "25 parts"),
        ({"topology": "sL=NOSUCH1"}, "unknown_part", "neither the library nor the catalog"),
        ({"topology": "sC=LQP15MN2N2B02D"}, "unknown_part", "an inductor"),
        ({"topology": "sL=4.55nH pC", "parts": "library"}, "unknown_part", "and 4.7 nH"),
        ({"topology": "pL=10nH sC", "dc_block": "yes"}, "conflicting_values", "Start the ladder with sC"),
        ({"topology": "any", "max_parts": 8}, "out_of_range", "from 1 to 7"),
        ({"trace": 1}, "ambiguous_value", "no unit"),
        ({"trace": "-1 mm"}, "out_of_range", "negative"),
        ({"power": 27}, "ambiguous_value", "27 dBm"),
        ({"board": "6-layer"}, "unreadable_value", "2-layer, 4-layer"),
        ({"parts": "library", "family": "LQP15NM"}, "unreadable_value", "Did you mean LQP15MN"),
        ({"family": "LQP02TQ"}, "conflicting_values", "Set package to 01005"),
        ({"package": "0402, 0603"}, "out_of_range", "parts library"),
        ({"measured_through": "pC sL=4.7nH"}, "missing_value", "each part's value"),
    ],
)
def test_refusals_say_what_to_write(row, reason, words):
    port = one(row)
    assert (port.status, port.reason) == ("rejected", reason) and words in port.message


def test_a_feed_is_the_same_as_a_length_a_delay_or_an_angle():
    delay_ps = 12e-3 * math.sqrt(3) / 299_792_458 * 1e12
    feeds = [{"feed_load": "12 mm"}, {"feed_load": f"{delay_ps} ps"}, {"feed_load": f"{delay_ps * 915e-6 * 360}°"},
             {"Feed load (mil)": 12 / 0.0254}]  # fmt: skip
    figures = [one({"topology": "sL=2nH"} | feed).return_loss_built_db for feed in feeds]
    assert figures == pytest.approx([figures[0]] * 4)
    assert figures[0] != pytest.approx(one({"topology": "sL=2nH"}).return_loss_built_db, abs=0.1)


@pytest.mark.parametrize(
    "cell", [{"power": "27 dBm"}, {"power_dbm": 27}, {"Power (mW)": 501.187}, {"power_w": 0.501187}]
)
def test_power_in_any_unit(cell):
    assert one(cell).power_w == pytest.approx(0.501187, rel=1e-5)


def test_a_preset_fills_only_what_the_row_leaves_blank():
    row = one({"board": "4-layer", "via": "0.1 nH"})
    assert (row.via_nh, row.pad_pf, row.trace_mm) == (0.1, 0.087, 1)


def test_a_column_that_only_shares_a_name_is_still_carried():
    result = design(PLAIN | {"h2_db": 20, "board": "rev B", "family": "nRF52"})
    assert list(result.ports.loc[0, ["status", "board", "family"]]) == ["ok", "rev B", "nRF52"]
    assert [reason for _, reason in faults(result, "warning")].count("unknown_header") == 2


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*'sp?LC= ,0.5()[]+-/|j"Ω', "nH", "pF", "//", "4", "a.s1p", ":2", "1e999", "∠"])).map(
        "".join
    )
)
def test_any_text_gives_a_value_or_a_clear_error(text):
    for read in (SPEC_COLUMNS["topology"].read, SPEC_COLUMNS["z_load"].read, SPEC_COLUMNS["trace"].read, with_files):
        try:
            read(text, Context())
        except CellError as error:
            assert error.message.endswith((".", "?"))
