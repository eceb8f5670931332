"""One column of an export, with its frequencies."""

from typing import NamedTuple

from tbatch.model.arrays import Array
from tbatch.reader.sweeps.export_headers import Quantity

HOW_TO_NAME = (
    "Put a header such as 'Freq (Hz),S11 re,S11 im', 'Freq (MHz),S11 (dB),S11 (deg)' or 'Freq (MHz),R,X' above "
    "the numbers, or export a Touchstone file"
)
ONE_VARIATION = "Export only the one that you mean, or delete the others"


class Trace(NamedTuple):
    header: str
    quantity: Quantity | None
    """None if the header is not understood."""
    freq_hz: Array
    values: Array
    """Complex if the cells are."""
    variation: str = ""
    fault: str = ""
    """About a cell that is no number. It matters only if the column is used."""
