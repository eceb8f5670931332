"""Warnings on designs that meet their spec, but that an engineer should look at."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from tbatch.circuit.figures import GOOD_YIELD_PCT, assess, mending_tolerance, simulated
from tbatch.circuit.limits import STRESS, has_no_loss_limit, overloads, ratings, stresses
from tbatch.model.arrays import Mask, Rows, to_db
from tbatch.model.board import has_layout, needs_balun
from tbatch.model.ladder import ANY, FIRST, IN_SHUNT
from tbatch.model.part import NO_ITEM, PLACE_FIELDS, is_fitted, is_kind, is_line, unspecified
from tbatch.model.port import ALONE, ENDS, TYPED
from tbatch.model.problems import Fault
from tbatch.model.requirements import (
    GAIN,
    HARMONIC_LOADS,
    HARMONICS,
    PASS,
    REJECTIONS,
    RETURN_LOSS,
    is_asked,
    levels_db,
    rejections_asked_by,
)
from tbatch.model.termination import Sweep, measured_in
from tbatch.model.units import LC_KINDS, LETTER, UNIT, Kind, counted, listed, ohms, quantity
from tbatch.parts.fits import fits
from tbatch.parts.library import has_assumed_rating
from tbatch.parts.model import resonating, self_resonance_hz
from tbatch.parts.packages import NO_PACKAGE, PACKAGES, USUAL_PACKAGE, package_code
from tbatch.parts.sources import CATALOG, CELLS, EXACT, LIBRARY, value_range
from tbatch.solver.ideal import ideal_values, may_need_fewer_parts, rounded, three_parts
from tbatch.solver.solutions import as_choices
from tbatch.verdict.outcome import OK, Outcome, placed_text
from tbatch.verdict.yields import yield_text

MOST_QUIET_LOSS_DB = 2.0
_WASTEFUL_LOSS_DB = 3.0
_TIGHTEST_USUAL_TOLERANCE = 0.01
_SAVING_DB = 0.1
"""The loss that each part is expected to save."""
_NEAR_RESONANCE = 0.25
_FAR_BELOW = 10
_NEAR_RATING = 0.5
"""A share of the power that a part bears: 71 % of its current."""
_EXTREME_OHMS = {"open": 1e7, "shorted": 1e-3}
_MOST_QUIET_TYPED_BAND = 0.3
_MOST_QUIET_GAMMA_STEP = 0.3
"""A straight line between points this far apart misses an arc of radius 0.5 by about 0.02."""
_DIE_RANGE: dict[Kind, tuple[float, float]] = {"inductor": (20e-12, 30e-9), "capacitor": (5e-15, 50e-12)}
"""A smaller value is lost in the wiring's own, and a larger one takes more than about 0.05 mm²."""
_SPIRAL_OF_1_NH_F = 25e-15
"""A rough self-capacitance, which grows with √L: 1 nH resonates at 32 GHz, and 10 nH at 5.7 GHz."""
_USUAL_MIM_ESL_H = 20e-12


def cautions(outcome: Outcome) -> Iterator[Fault]:
    """Yield the warnings on each row."""
    ok = outcome.rows(OK)
    for index in ok[(outcome.networks["value"][ok] == 0).all(axis=1)]:
        yield outcome.warning(index, "", "no_parts_needed", "The port meets its spec with no parts.")
    yield from _high_losses(outcome, ok)
    yield from _low_yields(outcome)
    yield from _spare_parts(outcome)
    yield from _self_resonances(outcome)
    yield from _idealised_catalog_parts(outcome)
    yield from _beyond_models(outcome)
    yield from _beyond_die(outcome)
    yield from _assumed_inductances(outcome)
    yield from _assumed_ratings(outcome)
    yield from _doubtful_sweeps(outcome)
    yield from _wide_typed_bands(outcome)
    yield from _assumed_common_modes(outcome)


def notices(outcome: Outcome) -> Iterator[str]:
    """Yield what is said once, about the whole run."""
    ok, loss_db = outcome.rows(OK), outcome.figures["insertion_loss_db"]
    # Loss makes a match robust, so with no limit the rule can choose an attenuator.
    wasteful = ok[has_no_loss_limit(outcome.batch.ports)[ok] & (loss_db[ok] > _WASTEFUL_LOSS_DB)]
    if worst := wasteful[np.argsort(-loss_db[wasteful], kind="stable")].tolist():
        names = listed([f"{outcome.spec.names[index][:40]} ({loss_db[index]:.1f} dB)" for index in worst], 4)
        yield f"Most of the power is lost in the network of {names}. Limit it with insertion_loss_db."
    if low := sorted(_low_yield_rows(outcome).tolist(), key=lambda index: outcome.yield_pct[index]):
        names = listed([f"{outcome.spec.names[index][:40]} ({outcome.yield_pct[index]:g} %)" for index in low], 4)
        yield f"The yield is below {GOOD_YIELD_PCT:g} % in {names}. To design for a yield, give yield_min."
    if broken := _broken_by_real_parts(outcome):
        yield (
            f"Parts are treated as ideal, and {counted(broken, 'ok design')} would miss the spec with real "
            f"{USUAL_PACKAGE} parts. Before ordering, use --parts library, or add --set "
            f"package={USUAL_PACKAGE} (or your size) or a --catalog."
        )
    is_used = np.isin(outcome.batch.source_of_parts, (CATALOG, CELLS)) | (outcome.networks["item"] > NO_ITEM).any(
        axis=1
    )
    if outcome.batch.stock.has_catalog and outcome.spec.solvable.any() and not is_used.any():
        yield "The catalog is not used: every row names other parts. Clear their parts cells."
    if arrays := _arrays(outcome):
        yield (
            f"The figures of the coupled ports of {listed(arrays, 4)} are for one port driven at a time. With several "
            "driven together, as in a scanned array, each has another, active, return loss."
        )
    if outcome.amplifiers or is_asked(outcome.batch.ports, HARMONIC_LOADS).any():
        yield "Every figure is small-signal. h2_db and the like are a network's own rejection, not a PA's dBc."


def _arrays(outcome: Outcome) -> list[str]:
    """Return the passive files of which built rows name several ports, all at the same end."""
    files = [name for name, each in outcome.spec.multiports.items() if not each.has_gain]
    if not files:
        return []
    places: dict[str, set[tuple[str, int]]] = {name: set() for name in files}
    for end in ENDS:
        for termination, _ in outcome.batch.take(outcome.built).sharing(end):
            for name, port in (each.origin for each in measured_in(termination) if each.origin[0] in files):
                places[name].add((end, port))
    return [name for name, named in places.items() if len(named) > 1 and len({end for end, _ in named}) == 1]


def _high_losses(outcome: Outcome, ok: Rows) -> Iterator[Fault]:
    ports, loss_db = outcome.batch.ports, outcome.figures["insertion_loss_db"]
    is_unlimited = np.isnan(ports["insertion_loss_db"])
    for index in ok[(loss_db[ok] > MOST_QUIET_LOSS_DB) & np.isnan(ports[GAIN.column][ok])]:
        or_less = ", or less rejection," if rejections_asked_by(ports[index]) else ""
        message = f"The insertion loss is {loss_db[index]:.2f} dB. Parts of higher Q{or_less} would lower it."
        if (is_kind(outcome.networks[index], "resistor") & (outcome.networks["value"][index] > 0)).any():
            message = f"The insertion loss is {loss_db[index]:.2f} dB, with resistors in the network."
        elif is_unlimited[index] and loss_db[index] > _WASTEFUL_LOSS_DB:
            message += " So may a limit in insertion_loss_db, at some cost in yield."
        yield outcome.warning(index, "insertion_loss_db", "high_loss", message)


def _low_yield_rows(outcome: Outcome) -> Rows:
    """Return the ok rows whose yield is low, unless they say what yield will do."""
    is_unasked = np.isnan(outcome.batch.ports["yield_min_pct"])
    return np.flatnonzero((outcome.status == OK) & (outcome.yield_pct < GOOD_YIELD_PCT) & is_unasked)


def _low_yields(outcome: Outcome) -> Iterator[Fault]:
    rows = _low_yield_rows(outcome)
    is_joined = np.isin(rows, [row for each in outcome.chains for row in each.figures.chain.rows])
    for index in rows[is_joined].tolist():
        message = f"The yield is {outcome.yield_pct[index]:g} %, with the rows that are joined to it."
        yield outcome.warning(index, "", "low_yield", f"{message} {yield_text(outcome, index)}")
    rows = rows[~is_joined]
    batch = outcome.batch.take(rows)
    tolerances, mended = mending_tolerance(batch, outcome.networks[rows])
    has_more_axes = has_layout(batch.ports["board"]) | (batch.ports["board"]["spread_c"] > 0)
    is_library, free_counts = batch.source_of_parts == LIBRARY, batch.free_counts
    for at, (index, tolerance) in enumerate(zip(rows.tolist(), tolerances.tolist(), strict=True)):
        advice = f"With tol_l and tol_c of {100 * tolerance:g}%, the same values give {mended[at]:g} %."
        if is_line(outcome.networks[index]).any() and math.isnan(tolerance):
            advice = "A line's length is known to board_tol of 1 mm, or 2 % on a die. Lower board_tol if you can."
        elif is_library[at] or (has_more_axes[at] and math.isnan(tolerance)):
            topology = batch.ports["topology"][at]
            other = "topology any, or " if topology < ANY else "more free positions, or " if topology > ANY else ""
            cause = "No set was found that holds" if free_counts[at] else "The given ladder does not hold"
            advice = f"{cause} at every corner. Try {other}a looser spec."
        elif tolerance < _TIGHTEST_USUAL_TOLERANCE:
            advice += " Few parts are that tight; a looser spec is the other way."
        elif math.isnan(tolerance):
            advice = (
                f"These values pass by only {outcome.figures['margin_db'][index]:.2g} dB, so even 0.1% parts would not "
                "mend it. A finer choice of parts, or a looser spec, gives more room."
            )
        yield outcome.warning(index, "", "low_yield", f"The yield is {outcome.yield_pct[index]:g} %. {advice}")


def _spare_parts(outcome: Outcome) -> Iterator[Fault]:
    """Warn where a T or a Pi has parts that it could do without. With no part_penalty_db, the rule keeps them."""
    ports, ideal = outcome.batch.ports, outcome.ideal
    is_open = (outcome.status == OK) & outcome.batch.has_ideal & (ports["part_penalty_db"] == 0) & np.isnan(ports["q0"])
    is_open &= (
        (ports["fitted"] == 0)
        & (ports["network"] == ALONE)
        & (ports["dc_block"] == 0)
        & outcome.networks["value"].any(axis=1)
    )
    rows = np.flatnonzero(is_open & may_need_fewer_parts(ideal) & np.isnan(ports["yield_min_pct"]))
    if not rows.size:
        return
    batch, values, figures = outcome.batch.take(rows), outcome.networks["value"][rows, :3], outcome.figures[rows]
    at_floor = ideal_values(batch, ideal["q0_min"][rows])
    merged = values.sum(axis=1, where=np.array([True, False, True]))[:, None] * (1, 0, 0)
    guesses = [
        0 * values,
        merged,
        at_floor,
        *(values * np.array(kept) for kept in product((0, 1), repeat=3) if 0 < sum(kept) < 3),
    ]
    fewest, best = np.count_nonzero(values, axis=1), three_parts(batch, values)
    guess, port = np.concatenate(guesses), np.tile(np.arange(len(rows)), len(guesses))
    some = np.flatnonzero(np.count_nonzero(guess, axis=1) < fewest[port])
    port, trials = port[some], batch.take(port[some])
    trial = rounded(trials, three_parts(trials, guess[some]))
    rated, count = as_choices(trials, trial, only_passing=True), np.count_nonzero(trial["value"], axis=1)
    does = rated["found"] & (to_db(rated["headroom"] / PASS) >= np.minimum(figures["corner_margin_db"][port], 0))
    does &= -to_db(rated["gain"]) <= figures["corner_loss_db"][port] + _SAVING_DB * (fewest[port] - count)
    for at in np.flatnonzero(does).tolist():
        if count[at] < fewest[port[at]]:
            fewest[port[at]], best[port[at]] = count[at], trial[at]
    for at in np.flatnonzero(fewest < np.count_nonzero(values, axis=1)).tolist():
        message = (
            f"{placed_text(best[at]) or 'No parts'} would do as well. Set part_penalty_db to {_SAVING_DB:g}, or use "
            "topology any, to leave out parts that save less."
        )
        yield outcome.warning(rows[at], "topology", "fewer_parts_would_do", message)


def _self_resonances(outcome: Outcome) -> Iterator[Fault]:
    ok = outcome.rows(OK)
    # A maker's model knows its resonances, so those matter only where some corner fails.
    is_doubtful = outcome.networks["fit"][ok].any(axis=1) & (outcome.figures["corner_margin_db"][ok] < 0)
    ok = ok[outcome.networks["parasitic"][ok].any(axis=1) | is_doubtful]
    ports, srf_hz = outcome.batch.ports[ok], self_resonance_hz(outcome.networks[ok])
    is_in_trap = (outcome.networks["joint"][ok] != FIRST) | np.roll(outcome.networks["joint"][ok] != FIRST, -1, axis=1)
    srf_hz[is_in_trap] = np.inf  # a trap resonates on purpose, and its yield shows the risk
    via_h = ports["board"]["via_h"][:, None] * (is_fitted(outcome.networks[ok], IN_SHUNT, "capacitor") & ~is_in_trap)
    with np.errstate(divide="ignore"):
        srf_hz = np.where(
            via_h > 0, (srf_hz**-2 + (2 * np.pi) ** 2 * via_h * outcome.networks["value"][ok]) ** -0.5, srf_hz
        )
    harmonics_hz = np.array(HARMONICS) * ports["freq_hz"][:, None]
    is_near = np.abs(srf_hz[:, :, None] / harmonics_hz[:, None] - 1) < _NEAR_RESONANCE
    port, position, harmonic = np.nonzero(is_near & is_asked(ports, REJECTIONS)[:, None])
    trial, networks = np.arange(len(port)), outcome.networks[ok[port]]
    networks["parasitic"][trial, position], networks["item"][trial, position] = 0, NO_ITEM
    networks["fit"][trial, position] = 0
    without = outcome.batch.take(ok[port]).changed(via_h=ports["board"]["via_h"][port] - via_h[port, position])
    without_db = levels_db(assess(without, networks), REJECTIONS)[trial, harmonic]
    for at in np.flatnonzero(without_db < levels_db(ports, REJECTIONS)[port, harmonic]):
        index, order = ok[port[at]], HARMONICS[harmonic[at]]
        message = (
            f"The rejection at {order}f leans on {outcome.part_text(index, position[at])} "
            f"resonating near {quantity(srf_hz[port[at], position[at]], 'Hz', 3)}; without that it is "
            f"{without_db[at]:.1f} dB. Check it "
            + (
                "on the bench: its via sets the resonance too."
                if via_h[port[at], position[at]]
                else "with the part's own S-parameters."
            )
        )
        yield outcome.warning(index, f"h{order}_db", "near_self_resonance", message)


def _idealised_catalog_parts(outcome: Outcome) -> Iterator[Fault]:
    """Warn of parts with missing data.

    They look better than they are, and are chosen only where no others are as safe.
    """
    stock, networks = outcome.batch.stock, outcome.networks
    is_listed = (outcome.status == OK)[:, None] & (networks["item"] != NO_ITEM)
    lacks = {what: is_listed & each for what, each in stock.lacks(networks).items()}
    for index in np.flatnonzero(np.any([*lacks.values()], axis=(0, 2))).tolist():
        is_lacking = np.any([each[index] for each in lacks.values()], axis=0)
        names = dict.fromkeys(stock.entry(item).mpn or "a substitute" for item in networks["item"][index, is_lacking])
        message = (
            f"The catalog gives no {' or '.join(what for what, each in lacks.items() if each[index].any())} for "
            f"{', '.join(names)}, so the figures are too good. Give q or esr, and srf, or a package that has a model "
            f"({', '.join(PACKAGES)})."
        )
        yield outcome.warning(index, "", "idealised_part", message)


def _part_names(outcome: Outcome, index: int, is_meant: Mask) -> str:
    return ", ".join(outcome.part_text(index, at) for at in np.flatnonzero(is_meant).tolist())


def _beyond_models(outcome: Outcome) -> Iterator[Fault]:
    rows = np.flatnonzero((outcome.status == OK) & (outcome.networks["item"] != NO_ITEM).any(axis=1))
    batch, networks = outcome.batch.take(rows), outcome.networks[rows]
    freq_hz, ends_hz = batch.ports["freq_hz"][:, None], batch.stock.data_ends_hz(networks) * (1 + 1e-9)
    orders = np.where(is_asked(batch.ports, REJECTIONS), HARMONICS, 1).max(axis=1, initial=1)[:, None]
    top_hz = orders * np.fmax(freq_hz, batch.band_edges_hz[1][:, None])
    highest_hz = np.array([max((band.high_hz for band in bands), default=0) for bands in batch.stop_bands])
    top_hz = np.maximum(top_hz, highest_hz[batch.ports["stop_bands"], None])
    for at in np.flatnonzero((top_hz > ends_hz).any(axis=1)).tolist():
        message = (
            f"The data of {_part_names(outcome, rows[at], top_hz[at] > ends_hz[at])} ends at "
            f"{quantity(ends_hz[at].min(), 'Hz', 3)}, and the spec reaches {quantity(top_hz[at, 0], 'Hz', 3)}. "
            "Up there the model is an extension, so measure that figure."
        )
        yield outcome.warning(rows[at], "", "beyond_model", message)
    if networks["fit"].any():
        is_far_below = (freq_hz < fits()["f_min_ghz"][networks["fit"]] * 1e9 / _FAR_BELOW) & is_kind(
            networks, "inductor"
        )
        for at in np.flatnonzero(is_far_below.any(axis=1)).tolist():
            names = _part_names(outcome, rows[at], is_far_below[at])
            message = f"freq is far below the data of {names}. The value holds there, but the loss may be higher."
            yield outcome.warning(rows[at], "freq", "beyond_model", message)
    for at in np.flatnonzero(batch.source_of_parts == CELLS).tolist():
        q_hz = batch.stock.of_items(networks["item"][at], lambda entry: None if entry.s2p else entry.q_freq, np.nan)
        if (is_far := np.abs(np.log2(q_hz / freq_hz[at])) > 1).any():
            names = _part_names(outcome, rows[at], is_far)
            message = f"The Q of {names} is given over an octave from freq. Give it nearer, or give the cell's s2p."
            yield outcome.warning(rows[at], "freq", "beyond_model", message)


def _from_grid(outcome: Outcome, kind: Kind) -> Mask:
    """Return which parts of the ok designs are of this kind, and have no data but a value on the on-chip grid."""
    networks, has_grid = outcome.networks, ~np.isnan(outcome.batch.ports[kind]["step"]) & (outcome.status == OK)
    return np.asarray(
        has_grid[:, None] & is_kind(networks, kind) & (networks["value"] > 0) & (networks["item"] == NO_ITEM)
    )


def _beyond_die(outcome: Outcome) -> Iterator[Fault]:
    top_hz = np.fmax(outcome.batch.ports["freq_hz"], outcome.batch.band_edges_hz[1])
    for kind, (low, high) in _DIE_RANGE.items():
        rows, slots = np.nonzero(_from_grid(outcome, kind))
        value, own = (outcome.networks[name][rows, slots] for name in ("value", "parasitic"))
        if kind == "inductor":
            parasitic = _SPIRAL_OF_1_NH_F * np.sqrt(value / 1e-9)
        else:
            parasitic = np.where(np.isnan(outcome.batch.ports[kind]["esl_h"][rows]), _USUAL_MIM_ESL_H, own)
        is_resonant = parasitic > resonating(value, 2 * top_hz[rows])
        for at in np.flatnonzero((value < low) | (value > high) | is_resonant).tolist():
            limit = "min" if value[at] < low else "max"
            if value[at] < low:
                cause = f"is below {quantity(low, UNIT[kind])}, so a die's wiring adds as much"
            elif is_resonant[at]:
                srf_hz = 1 / (2 * math.pi * math.sqrt(value[at] * parasitic[at]))
                cause = f"would resonate near {quantity(srf_hz, 'Hz', 2)} on a die, and so not act as that value"
            else:
                cause = f"is above {quantity(high, UNIT[kind])}, which is more than a die usually holds"
            column = f"{LETTER[kind].lower()}_{limit}"
            name = outcome.part_text(rows[at], slots[at]).replace("the ", "The ", 1)
            message = f"{name} {cause}. Set {column} to what your process can draw, or use its cells."
            yield outcome.warning(rows[at], column, "beyond_die", message)


def _assumed_inductances(outcome: Outcome) -> Iterator[Fault]:
    """Warn where a design holds only because its grid capacitors have no series inductance."""
    is_bare = _from_grid(outcome, "capacitor") & np.isnan(outcome.batch.ports["capacitor"]["esl_h"])[:, None]
    if not (rows := np.flatnonzero(is_bare.any(axis=1))).size:
        return
    networks = outcome.networks[rows]
    networks["parasitic"][is_bare[rows]] = _USUAL_MIM_ESL_H
    figures = assess(outcome.batch.take(rows), networks)
    for at in np.flatnonzero(~figures["meets"]).tolist():
        message = (
            f"The capacitors have no series inductance. With {quantity(_USUAL_MIM_ESL_H, 'H')} in each, the design "
            f"misses its spec by {-figures['margin_db'][at]:.2g} dB. Give your process's figure in esl_c."
        )
        yield outcome.warning(rows[at], "esl_c", "beyond_die", message)


def _assumed_ratings(outcome: Outcome) -> Iterator[Fault]:
    """Warn where a part comes near a rating that its maker does not give, or has none at all."""
    rows = np.flatnonzero((outcome.status == OK) & ~np.isnan(outcome.batch.ports["power_w"]))
    batch, networks = outcome.batch.take(rows), outcome.networks[rows]
    stress = simulated(batch, networks, stresses, np.dtype((STRESS, networks.shape[1:])))
    most, is_placed = ratings(batch.stock, networks), (networks["value"] > 0) & ~is_line(networks)
    is_near = is_placed & (overloads(stress, most) > _NEAR_RATING)
    is_assumed = is_near[:2].any(axis=0) & (batch.stock.of_items(networks["item"], has_assumed_rating, 0) > 0)
    is_near[2] &= ~is_kind(networks, "resistor")  # the package's limit is a resistor's own rating
    is_open = is_placed & np.isinf(most["current_a"]) & np.isinf(most["loss_w"])
    for at in np.flatnonzero((is_assumed | is_near[2] | is_open).any(axis=1)).tolist():
        sentences = []
        if is_assumed[at].any():
            names = _part_names(outcome, rows[at], is_assumed[at])
            sentences.append(f"The stress on {names} is near a rating that is assumed from its family's other values.")
        if (is_held := is_near[2, at]).any():
            limits = " or ".join(quantity(each, "W") for each in np.unique(most["loss_w"][at, is_held]))
            names = _part_names(outcome, rows[at], is_held)
            sentences.append(f"No current rating is known for {names}, whose loss is near the package's {limits}.")
        if is_open[at].any():
            names = _part_names(outcome, rows[at], is_open[at])
            sentences.append(f"With no rating or package, {names} must bear what Networks lists.")
        yield outcome.warning(rows[at], "power", "assumed_rating", " ".join(sentences))


def _wide_typed_bands(outcome: Outcome) -> Iterator[Fault]:
    """Warn where one typed impedance stands for a whole wide band. A plain 50 or 75 Ω is taken at its word."""
    ports = outcome.batch.ports
    share = ports["bandwidth_hz"] / ports["freq_hz"]
    for end in ENDS:
        is_typed = (ports[f"termination_{end}"] == TYPED) & ~np.isin(ports[f"z_{end}"], (50, 75))
        for index in np.flatnonzero(outcome.spec.solvable & is_typed & (share > _MOST_QUIET_TYPED_BAND)).tolist():
            message = (
                f"The {end} is one impedance, {ohms(ports[f'z_{end}'][index])}, over a band of "
                f"{100 * share[index]:.0f} %. Few real ports keep their resistance so far. Give a sweep or a circuit."
            )
            yield outcome.warning(index, outcome.spec.column_of(index, end), "wide_typed_band", message)


def _assumed_common_modes(outcome: Outcome) -> Iterator[Fault]:
    """Warn where a balun's match rests on a common-mode impedance that had to be assumed."""
    ports = outcome.batch.ports
    rows = np.flatnonzero((outcome.status == OK) & needs_balun(ports["board"]) & np.isnan(ports["z_common"]))
    if not rows.size:
        return
    batch, limit_db = outcome.batch.take(rows), ports[RETURN_LOSS.column][rows]
    assumed = batch.common_mode()
    extremes_db = np.array(
        [
            assess(batch.changed(z_common=ohm), outcome.networks[rows])[RETURN_LOSS.column]
            for ohm in _EXTREME_OHMS.values()
        ]
    )
    for at in np.flatnonzero(extremes_db.min(axis=0) < limit_db).tolist():
        z, worst = assumed.ports["z"][at] * assumed.ports["share"][at], extremes_db[:, at].argmin()
        message = (
            f"The pins' common-mode impedance is assumed to be {ohms(z)}. If it is {list(_EXTREME_OHMS)[worst]}, the "
            f"return loss is {extremes_db[worst, at]:.1f} dB. Give z_common, or ask for more balance_db."
        )
        yield outcome.warning(rows[at], "z_common", "common_mode_assumed", message)


def _broken_by_real_parts(outcome: Outcome) -> int:
    """Count the ok designs of ideal parts that would fail with typical chip parts."""
    part_spec = outcome.batch.ports["inductor"]
    rows = np.flatnonzero(
        (outcome.status == OK) & (part_spec["package"] == NO_PACKAGE) & (part_spec["source"] <= EXACT)
    )
    chips = outcome.batch.take(rows).changed(package=package_code(USUAL_PACKAGE))
    networks = unspecified(outcome.networks["value"][rows])
    for name in (*PLACE_FIELDS, "kind", "z_ohm"):
        networks[name] = outcome.networks[name][rows]
    # Values beyond the chip's range would be bought in a larger size, for which there is no model.
    is_such = [is_kind(networks, kind) for kind in LC_KINDS]
    largest = np.select(is_such, [value_range(kind, chips.ports[kind])[1][:, None] for kind in LC_KINDS], np.inf)
    fitting = np.flatnonzero((networks["value"] <= largest).all(axis=1))
    chips = chips.take(fitting)
    return int(np.count_nonzero(~assess(chips, chips.completed(networks[fitting]))["meets"]))


def _doubtful_sweeps(outcome: Outcome) -> Iterator[Fault]:
    rows = np.flatnonzero(outcome.spec.solvable)
    batch = outcome.batch.take(rows)
    for end in ENDS:
        for warn in (_gaps_in_sweep, _coarse_sweep):
            for termination, members in batch.sharing(end):
                for sweep in termination.sweeps:
                    yield from warn(outcome, rows[members], end, sweep)


def _gaps_in_sweep(outcome: Outcome, rows: Rows, end: str, sweep: Sweep) -> Iterator[Fault]:
    batch = outcome.batch.take(rows)
    ports = batch.ports
    harmonics_hz = np.where(is_asked(ports, REJECTIONS), np.array(HARMONICS) * ports["freq_hz"][:, None], np.nan)
    asked_hz = np.vstack([batch.band_edges_hz, harmonics_hz.T])
    is_gap = ~np.isnan(asked_hz) & np.isnan(sweep.impedance_at(asked_hz))
    holes_hz = sweep.freq_hz[np.isnan(sweep.impedance_at(sweep.freq_hz))]
    low, high = holes_hz.searchsorted(batch.band_edges_hz)
    is_gap = np.vstack([(high > low) & ~is_gap[:2].any(axis=0), is_gap])
    names = np.array(
        ["part of the band", "the lower band edge", "the upper band edge", *(f"{order}f" for order in HARMONICS)]
    )
    stopped = [
        any(np.isnan(sweep.impedance_at(np.array([band.low_hz, band.high_hz]))).any() for band in bands)
        for bands in batch.stop_bands
    ]
    is_gap, names = np.vstack([is_gap, np.array(stopped)[ports["stop_bands"]]]), np.append(names, "a stop band")
    for at in np.flatnonzero(is_gap.any(axis=0)):
        sweep_hz = sweep.freq_hz
        message = (
            f"The {end}'s sweep ({quantity(sweep_hz[0], 'Hz', 4)} to {quantity(sweep_hz[-1], 'Hz', 4)}) has no "
            f"passive data at {', '.join(names[is_gap[:, at]])}. There it is modelled from its impedance at freq."
        )
        yield outcome.warning(rows[at], outcome.spec.column_of(rows[at], end), "beyond_sweep", message)


def _coarse_sweep(outcome: Outcome, rows: Rows, end: str, sweep: Sweep) -> Iterator[Fault]:
    for index, freq_hz in zip(rows.tolist(), outcome.batch.ports["freq_hz"][rows].tolist(), strict=True):
        above = int(sweep.freq_hz.searchsorted(freq_hz))
        around_hz = sweep.freq_hz[max(above - 1, 0) : above + 1]
        if len(around_hz) < 2 or np.abs(around_hz - freq_hz).min() < 0.01 * np.ptp(around_hz):
            continue
        if (step := abs(sweep.gamma[above] - sweep.gamma[above - 1])) > _MOST_QUIET_GAMMA_STEP:
            message = (
                f"The {end} is interpolated between {' and '.join(quantity(hz, 'Hz', 4) for hz in around_hz)}, where "
                f"its reflection coefficient moves by {step:.2f}. Sweep more finely around freq."
            )
            yield outcome.warning(index, outcome.spec.column_of(index, end), "coarse_sweep", message)
