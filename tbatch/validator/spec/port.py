"""The model of one row: what a port asks for, in SI units."""

import math
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, InstanceOf

from tbatch.model.units import Amount

DEFAULT_RETURN_LOSS_DB = 15.0
DEFAULT_Q0_MAX = 50.0
DEFAULT_SOURCE_OHM = 50.0
OHM_RANGE = (1e-6, 1e9)


def _within(low: float, high: float, words: str) -> AfterValidator:
    def check(value: float) -> float:
        if not low <= value <= high:
            raise ValueError(f"must be {words}.")
        return value

    return AfterValidator(check)


def _usable_tolerance(tolerance: Amount) -> Amount:
    if not 0 <= tolerance.size <= 0.5:
        raise ValueError("must be from 0 to 50 %.")
    return tolerance


def _positive(amount: Amount) -> Amount:
    if not amount.size > 0:
        raise ValueError("must be above zero; leave it blank to match at one frequency.")
    return amount


Rejection = Annotated[float, _within(0, 300, "at most 300 dB")]
LoadedQ = Annotated[float, _within(0, 1e4, "from 0 to 10000")]
PartQ = Annotated[float, _within(0.1, 1e9, "a number from 0.1 up")]
Tolerance = Annotated[InstanceOf[Amount], AfterValidator(_usable_tolerance)]
Henries = Annotated[float, _within(1e-15, 1e3, "above zero, and at most 1000 H")]
Farads = Annotated[float, _within(1e-18, 1, "above zero, and at most 1 F")]


class Port(BaseModel):
    """The terminations stand apart, in ``terminations.py``: they may be files."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    freq: Annotated[float, _within(1, 1e12, "from 1 Hz to 1000 GHz. Check its unit, and the header's")]
    h2_db: Rejection | None = None
    h3_db: Rejection | None = None
    h4_db: Rejection | None = None
    h5_db: Rejection | None = None
    h6_db: Rejection | None = None
    h7_db: Rejection | None = None
    h8_db: Rejection | None = None
    h9_db: Rejection | None = None
    q0: LoadedQ | None = None
    q0_max: LoadedQ = DEFAULT_Q0_MAX
    return_loss_db: Annotated[float, _within(0.1, 80, "from 0.1 to 80 dB")] | None = None
    vswr: Annotated[float, _within(1.0002, 170, "above 1, and at most 170")] | None = None
    bandwidth: Annotated[InstanceOf[Amount], AfterValidator(_positive)] | None = None
    insertion_loss_db: Annotated[float, _within(1e-6, 100, "above 0, and at most 100 dB")] | None = None
    topology: str = "T"
    parts: str
    package: str = ""
    q_l: PartQ | None = None
    q_c: PartQ | None = None
    tol_l: Tolerance | None = None
    tol_c: Tolerance | None = None
    l_min: Annotated[float, _within(0, 1e3, "from 0 to 1000 H")] | None = None
    l_max: Henries | None = None
    l_step: Henries | None = None
    c_min: Annotated[float, _within(0, 1, "from 0 to 1 F")] | None = None
    c_max: Farads | None = None
    c_step: Farads | None = None
    refs: tuple[str, ...] = ()

    @property
    def least_return_loss_db(self) -> float:
        if self.vswr is None:
            return self.return_loss_db or DEFAULT_RETURN_LOSS_DB
        return max(20 * math.log10((self.vswr + 1) / (self.vswr - 1)), self.return_loss_db or 0)

    @property
    def bandwidth_hz(self) -> float | None:
        return self.bandwidth.of(self.freq) if self.bandwidth else None
