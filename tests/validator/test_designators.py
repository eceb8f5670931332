"""Ranges in the column refs."""

import pytest

from tbatch.reader.numbers import CellError
from tbatch.validator.cells.quantities import Context
from tbatch.validator.spec.columns import SPEC_COLUMNS
from tests.helpers import PLAIN, design


def read(text):
    return " ".join(SPEC_COLUMNS["refs"].read(text, Context()))


@pytest.mark.parametrize("text", ["L1-L3", "L1..L3", "L1-3", "L1–L3", "L1 - L3", "L1…3", "L1~l3", "L1 to L3"])
def test_a_range(text):
    assert read(text) == "L1 L2 L3"


@pytest.mark.parametrize(
    ("text", "refs"),
    [("C7, L3-L1; C8-9", "C7 L3 L2 L1 C8 C9"), ("L08-L10", "L08 L09 L10"), ("L10-L8", "L10 L9 L8"),
     ("L1.1-L1.2, C1.1", "L1.1 L1.2 C1.1"), ("L2_RF1-2", "L2_RF1 L2_RF2")],
)  # fmt: skip
def test_ranges_among_other_designators(text, refs):
    assert read(text) == refs


@pytest.mark.parametrize(
    "text",
    ["L1-C3", "L1-C1-L2", "L1-A", "RF-L1", "L10-2", "L1-1", "L1-", "1-3", "L1-L100", "L1-L999999999", "L1-25, C1-24",
     "L1-L" + "9" * 300],
)  # fmt: skip
def test_what_is_no_sure_range_is_refused(text):
    with pytest.raises(CellError) as caught:
        read(text)
    assert caught.value.reason == "bad_refs"


def test_a_range_numbers_the_parts():
    row = PLAIN | {"topology": "sL=1nH pL=47nH sL=1nH", "refs": "L4-L6", "return_loss_db": 1}
    assert list(design(row).networks.ref) == ["L4", "L5", "L6"]
