"""The model of one row: what a port asks for, in SI units."""

import math
from typing import Annotated, Any

from pydantic import AfterValidator, ConfigDict, InstanceOf, create_model

from tbatch.circuit.parasitics import planned
from tbatch.model.board import (
    DEFAULT_BOARD_TOLERANCE,
    DEFAULT_ER_EFF,
    DEFAULT_Z_TRACE_OHM,
    GROUND_DEPTH_MM,
    delay_s,
    typical_layout,
)
from tbatch.model.ladder import AT_LOAD, AT_SOURCE, BALUN_ENDS, MOST_FREE, USUAL_MOST_PARTS, Slot, on_pair, tunable
from tbatch.model.layout import Layout
from tbatch.model.requirements import GAIN, NOISE_FIGURE, REQUIREMENTS, Requirement, StopBand
from tbatch.model.units import Amount
from tbatch.parts.packages import USUAL_PACKAGE
from tbatch.validator.cells.impedance import HarmonicLoadCell
from tbatch.validator.cells.ladders import with_lengths
from tbatch.validator.cells.quantities import LONGEST_LINE, Length, LineLoss

DEFAULT_RETURN_LOSS_DB = 15.0
DEFAULT_BALANCE_DB = 18.0
DEFAULT_ER_BOARD = 4.3
DEFAULT_Q0_MAX = 50.0
DEFAULT_SOURCE_OHM = 50.0
DEFAULT_PART_PENALTY_DB = 0.1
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


def _plausible(line: Length) -> Length:
    if abs(line.size) > LONGEST_LINE[line.measure]:
        raise ValueError("is longer than any line on a board. Check its unit.")
    return line


def _size(low_m: float, high_m: float, words: str) -> AfterValidator:
    def check(size: Length) -> Length:
        if size.measure != Length(0).measure or not low_m <= size.size <= high_m:
            raise ValueError(f"must be {words}.")
        return size

    return AfterValidator(check)


def _plausible_loss(loss: LineLoss) -> LineLoss:
    if loss.db_per_m > 20_000:
        raise ValueError("must be at most 20 dB/mm.")
    return loss


def _not_negative(line: Length) -> Length:
    if line.size < 0:
        raise ValueError("must not be negative.")
    return line


Line = Annotated[InstanceOf[Length], AfterValidator(_plausible)]
LoadedQ = Annotated[float, _within(0, 1e4, "from 0 to 10000")]
PartQ = Annotated[float, _within(0.1, 1e9, "a number from 0.1 up")]
Tolerance = Annotated[InstanceOf[Amount], AfterValidator(_usable_tolerance)]
Henries = Annotated[float, _within(1e-15, 1e3, "above zero, and at most 1000 H")]
Farads = Annotated[float, _within(1e-18, 1, "above zero, and at most 1 F")]


def _limit(requirement: Requirement) -> Any:
    low, high = requirement.range_db
    words = f"from {low:g} to {high:g} dB" if abs(low) >= 0.01 else f"above 0, and at most {high:g} dB"
    return Annotated[float, _within(low, high, words if low else f"at most {high:g} dB")] | None, None


_Limits: Any = create_model(
    "_Limits",
    __config__=ConfigDict(defer_build=True),
    **{each.column: _limit(each) for each in (*REQUIREMENTS, GAIN, NOISE_FIGURE)},
)


class Port(_Limits):  # type: ignore[misc]
    """One row, with a limit for each requirement.

    The terminations stand apart, in ``terminations.py``: they may be files.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    freq: Annotated[float, _within(1, 1e12, "from 1 Hz to 1000 GHz. Check its unit, and the header's")]
    yield_min: Annotated[float, _within(0.1, 100, "from 0.1 to 100 %")] | None = None
    balanced: int = 0
    z_h2: InstanceOf[HarmonicLoadCell] | None = None
    z_h3: InstanceOf[HarmonicLoadCell] | None = None
    mu_min: Annotated[float, _within(0.01, 100, "from 0.01 to 100")] | None = None
    q0: LoadedQ | None = None
    q0_max: LoadedQ = DEFAULT_Q0_MAX
    vswr: Annotated[float, _within(1.0002, 170, "above 1, and at most 170")] | None = None
    bandwidth: Annotated[InstanceOf[Amount], AfterValidator(_positive)] | None = None
    topology: str | InstanceOf[tuple[Slot, ...]] = "T"
    max_parts: Annotated[int, _within(1, MOST_FREE, f"from 1 to {MOST_FREE}")] = USUAL_MOST_PARTS
    allow: int = 0
    stop_bands: InstanceOf[tuple[StopBand, ...]] = ()
    fitted_values: InstanceOf[tuple[Slot, ...]] = ()
    line_loss: Annotated[InstanceOf[LineLoss], AfterValidator(_plausible_loss)] | None = None
    dc_block: str = "no"
    network: str = ""
    part_penalty_db: Annotated[float, _within(0, 10, "from 0 to 10 dB")] | None = None
    parts: str
    family: tuple[str, ...] = ()
    package: tuple[str, ...] = ()
    board: str = ""
    drawn: InstanceOf[Layout] | None = None
    """What was read from the file that ``board`` names."""
    plane_depth: Annotated[InstanceOf[Length], _size(1e-5, 1e-2, "from 0.01 to 10 mm")] | None = None
    er_board: Annotated[float, _within(1, 100, "from 1 to 100")] | None = None
    trace_width: Annotated[InstanceOf[Length], _size(1e-5, 2e-2, "from 0.01 to 20 mm")] | None = None
    via: Annotated[float, _within(0, 1e-7, "from 0 to 100 nH")] | None = None
    pad: Annotated[float, _within(0, 1e-10, "from 0 to 100 pF")] | None = None
    trace: Annotated[Line, AfterValidator(_not_negative)] | None = None
    z_trace: Annotated[float, _within(1, 1000, "from 1 to 1000 Ω")] = DEFAULT_Z_TRACE_OHM
    er_eff: Annotated[float, _within(1, 100, "from 1 to 100")] = DEFAULT_ER_EFF
    feed_source: Line | None = None
    feed_load: Line | None = None
    board_tol: Annotated[float, _within(0, 1, "from 0 to 100 %")] = DEFAULT_BOARD_TOLERANCE
    leakage_db: Annotated[float, _within(1, math.inf, "at least 1 dB, or none")] | None = None
    power: Annotated[float, _within(1e-15, 1e6, "above 0 W, and at most 1 MW")] | None = None
    spread_c: Annotated[float, _within(0, 0.5, "from 0 to 50 %")] | None = None
    measured_through: InstanceOf[tuple[Slot, ...]] = ()
    q_l: PartQ | None = None
    q_c: PartQ | None = None
    esl_c: Annotated[float, _within(0, 1e-7, "from 0 to 100 nH")] | None = None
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
            return float(self.return_loss_db or (math.nan if self.return_loss_load_db else DEFAULT_RETURN_LOSS_DB))
        return max(20 * math.log10((self.vswr + 1) / (self.vswr - 1)), float(self.return_loss_db or 0))

    @property
    def is_balun(self) -> bool:
        return self.balanced in BALUN_ENDS

    @property
    def least_balance_db(self) -> float | None:
        if not self.is_balun:
            return None
        return DEFAULT_BALANCE_DB if self.balance_db is None else self.balance_db or None

    @property
    def bandwidth_hz(self) -> float | None:
        return self.bandwidth.of(self.freq) if self.bandwidth else None

    @property
    def is_on_chip(self) -> bool:
        return self.parts in ("mmic", "cells")

    @property
    def packages(self) -> tuple[str, ...]:
        if self.is_on_chip:
            return ()
        return self.package or ((USUAL_PACKAGE,) if self.parts == "library" else ())

    @property
    def penalty_db(self) -> float:
        if self.part_penalty_db is not None:
            return self.part_penalty_db
        is_plain = self.topology in ("T", "Pi", "auto") and self.parts not in ("library", "cells") and not self.network
        return 0.0 if is_plain else DEFAULT_PART_PENALTY_DB

    @property
    def dc_block_bits(self) -> int:
        return {"no": 0, "yes": AT_SOURCE, "load": AT_LOAD, "both": AT_SOURCE | AT_LOAD}[self.dc_block]

    @property
    def _loss_np(self) -> float:
        """The lines' loss in nepers for each second of delay at 1 GHz."""
        if self.line_loss is None:
            return 0.0
        per_m = self.line_loss.db_per_m * math.log(10) / 20 / math.sqrt((self.line_loss.freq_hz or self.freq) / 1e9)
        return per_m / delay_s(1.0, self.er_eff)

    def with_ladders_settled(self) -> "Port":
        """Return the row with each line's length in metres, and each slot on its side of a balun.

        A blank topology takes the positions of ``fitted_values``, or with one balanced end is ``any``.
        """

        def in_metres(line: Length) -> float:
            return float(f"{line.delay_s(self.freq, self.er_eff) / delay_s(1.0, self.er_eff):.9g}")

        ladders: dict[str, Any] = {
            name: on_pair(with_lengths(value, in_metres), self.balanced)
            for name in ("topology", "fitted_values", "measured_through")
            if not isinstance(value := getattr(self, name), str) and value
        }
        if self.fitted_values and "topology" not in self.model_fields_set:
            ladders["topology"] = tunable(ladders["fitted_values"])
        elif self.is_balun and (self.topology == "balun" or "topology" not in self.model_fields_set):
            ladders["topology"] = "any"
        if self.is_balun and "max_parts" not in self.model_fields_set:
            ladders["max_parts"] = MOST_FREE
        return self.model_copy(update=ladders) if ladders else self

    def with_planned_board(self) -> "Port":
        """Return the row with the via, the pad and the track that follow from its stack-up, where it gives none."""
        if (
            self.drawn
            or self.is_on_chip
            or not (self.plane_depth or (self.board and (self.er_board or self.trace_width)))
        ):
            return self
        depth_m, package = self._plane_depth_m, self._largest_package
        own = planned(depth_m, self.er_board or DEFAULT_ER_BOARD, self.trace_width and self.trace_width.size, package)
        cells = {"via": own.via_h, "pad": own.pad_f, "z_trace": own.z_trace_ohm, "er_eff": own.er_eff}
        cells = {name: float(f"{value:.4g}") for name, value in cells.items() if name not in self.model_fields_set}
        planned_port: Port = self.model_copy(update=cells)
        return planned_port

    @property
    def _plane_depth_m(self) -> float:
        if self.is_on_chip:
            return 0.0
        if self.drawn:
            return self.drawn.plane_depth_m
        return self.plane_depth.size if self.plane_depth else GROUND_DEPTH_MM.get(self.board, 0.0) * 1e-3

    @property
    def _largest_package(self) -> str:
        return max(self.packages, key=lambda name: name.ljust(5, "0"), default=USUAL_PACKAGE)

    @property
    def layout(self) -> tuple[Any, ...]:
        """The fields of a BOARD record, with no number for its layout yet."""
        via_h, pad_f, trace_m = 0.0, 0.0, 0.0
        if is_assumed := self._plane_depth_m > 0 and not self.drawn:
            via_h, pad_f, trace_m = typical_layout(round(self._plane_depth_m * 1e3, 9), self._largest_package)
        lines = (self.trace or Length(trace_m), self.feed_source or Length(0), self.feed_load or Length(0))
        delays_s, z_ohm = [line.delay_s(self.freq, self.er_eff) for line in lines], self.z_trace
        if self.drawn and (track := self.drawn.beyond_legs):  # no position takes it in, so it is a feed
            delays_s[-1], z_ohm = delays_s[-1] + track.delay_s, track.z_ohm
        return (
            via_h if self.via is None else self.via,
            pad_f if self.pad is None else self.pad,
            *delays_s,
            z_ohm,
            self.er_eff,
            self.board_tol,
            (self.spread_c or 0.0) if self.is_on_chip else 0.0,
            self._loss_np,
            self._plane_depth_m,
            math.nan if self.leakage_db is None else self.leakage_db,
            self.drawn.shared_h if self.drawn else 0.0,
            0,
            bool(self.z_h2 or self.z_h3),
            self.balanced,
            [is_assumed and each is None for each in (self.via, self.pad, self.trace)],
        )
