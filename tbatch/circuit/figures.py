"""Simulates given networks: at nominal values, at the corners, and for the yield.

Every reported figure comes from here.

A *corner* is a build with every tolerance at one of its ends.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.blocks import respond, seen_from_source
from tbatch.circuit.board import MOST_LISTED_AXES, Builds, Circuit, corner_ends
from tbatch.circuit.goal import Goal, sampled_points
from tbatch.circuit.limits import keeps_limits, network_qs
from tbatch.circuit.scan import judged_points
from tbatch.circuit.yields import Losses, Tried, losses, sampled_yield_pct
from tbatch.model.arms import j_omega_of
from tbatch.model.arrays import Array, Entry, Floats, Mask, groups, taken, to_db
from tbatch.model.part import Networks, is_line, spread, wirings
from tbatch.model.port import ENDS
from tbatch.model.requirements import (
    HARMONIC_LOADS,
    INSERTION_LOSS,
    PASS,
    REQUIREMENTS,
    RETURN_LOSS,
    Points,
    Requirement,
    Response,
    StopBand,
    shown_for,
)
from tbatch.model.workers import in_turn, on_threads

RATING = np.dtype(
    [
        ("works", "?"),  # at nominal values, every requirement and every limit
        ("meets", "?"),  # that, and any yield_min
        ("yield_pct", "f8"),  # of one that works and has a yield_min; otherwise NaN
        ("headroom", "f8"),  # this and the gain at freq are the least at any corner
        ("gain", "f8"),
    ]
)
Ratings = Array
"""RATING records: all that the rule needs to know of a network."""

FIGURES = np.dtype(
    [
        *((each.column, "f8") for each in REQUIREMENTS),  # the worst in the band; NaN if it is not shown
        ("centre_return_loss_db", "f8"),
        ("stop_margin_db", "f8"),  # the least of any stop band; NaN if there is none
        ("z_in", "c16"),  # what the source sees at freq
        ("z_in_harmonics", "c16", len(HARMONIC_LOADS)),
        ("q0", "f8"),
        ("held_q", "f8"),  # what q0_max limits
        ("margin_db", "f8"),
        ("corner_margin_db", "f8"),
        ("corner_loss_db", "f8"),
        ("asked_yield_pct", "f8"),  # as in RATING
        ("meets", "?"),
    ]
)
Figures = Array
"""FIGURES records."""

GOOD_YIELD_PCT = 90.0
_MOST_CARRIERS, _FEW_PORTS = 12_000, 100
_CORNER_STARTS = 12
_TIGHTER_TOLERANCES = (0.05, 0.02, 0.01, 0.005, 0.002, 0.001)


def simulated(
    batch: Batch, networks: Networks, work: Callable[[Batch, Networks], Array], dtype: np.dtype[np.generic]
) -> Array:
    """Run ``work(chunk, networks)`` over any ports, one network each, and gather one record a port."""
    chunks = batch.chunks(
        lambda port: min(max(_MOST_CARRIERS // len(sampled_points(port).carriers_hz), 1), 4096), networks
    )
    return batch.map(
        lambda chunk, rows: work(chunk, taken(networks, rows)),
        dtype,
        chunks,
        runner=in_turn if len(batch) < _FEW_PORTS else on_threads,
    )


def response_at(batch: Batch, networks: Networks, freq_hz: Floats, builds: Builds | None = None) -> Response:
    """Return the response of networks that are wired alike. Ports run along the last axis of ``freq_hz``."""
    return respond(
        batch.circuit(networks).blocks(freq_hz, builds),
        j_omega_of(freq_hz),
        *batch.ends(freq_hz, past_lossy_feeds=True),
    )


def shown_db(requirement: Requirement, level: Floats) -> Floats:
    """Turn a level into dB, capped at the best that is reported."""
    cap = np.maximum if requirement.is_ceiling else np.minimum
    return np.asarray(cap(to_db(level), requirement.best_db))


def return_loss_db(response: Response) -> Floats:
    with np.errstate(divide="ignore"):
        return shown_db(RETURN_LOSS, RETURN_LOSS.level(response, response))


def rate_chunk(
    batch: Batch, networks: Networks, points: Points | None = None, *, only_passing: bool = False
) -> Ratings:
    """Rate a chunk's networks, which are wired alike: at these points, or else throughout the band.

    With ``only_passing``, no corners are tried of those that fail.
    """
    points = points or judged_points(batch, networks)
    goal, circuit = Goal.of(batch, points=points), batch.circuit(networks)
    rated = np.zeros(len(batch), RATING)
    rated["meets"] = goal.headroom(goal.respond(circuit.blocks(goal.freq_hz))) >= PASS
    if rated["meets"].any():
        rated["meets"] &= keeps_limits(batch, networks, points)
    rated["works"], rated["yield_pct"] = rated["meets"], np.nan
    asking = np.flatnonzero(rated["meets"] & (batch.ports["yield_min_pct"] > 0) & ~batch.ports["is_in_amplifier"])
    if asking.size:
        least_pct = batch.ports["yield_min_pct"][asking]
        rough_below_pct = least_pct.min() if only_passing else 0.0
        rated["yield_pct"][asking] = sampled_yield_pct(goal.take(asking), circuit.take(asking), rough_below_pct)
        rated["meets"][asking] = rated["yield_pct"][asking] >= least_pct
    tried = np.flatnonzero(rated["meets"]) if only_passing else np.arange(len(batch))
    for ports, headroom, loss in goal.take(tried).over_builds(circuit.take(tried), circuit.corners):
        rated["headroom"][tried[ports]], rated["gain"][tried[ports]] = headroom.min(axis=1), 1 / loss.max(axis=1)
    if len(circuit.axes) > MOST_LISTED_AXES:
        for port in tried.tolist():
            merits = partial(_merits, goal.take(np.array([port])), circuit.take(np.array([port])))
            rated["headroom"][port], rated["gain"][port] = least_at_corners(merits, len(circuit.axes))
    return rated


def _merits(goal: Goal, circuit: Circuit, places: Floats) -> Floats:
    ((_, headroom, loss),) = goal.over_builds(circuit, circuit.builds(places))
    return np.array([headroom[0], 1 / loss[0]])


def least_at_corners(merits: Callable[[Floats], Floats], axes: int) -> list[float]:
    """Return the least of each merit at any corner. ``merits`` takes axes by corners, and gives merits by corners.

    Where there are too many corners to list, it starts from the worst of a sample, and moves one tolerance at a time
    to its other end, for as long as that does more harm.
    """
    sample = 2.0 * corner_ends(axes) - 1
    if axes <= MOST_LISTED_AXES:
        return list(merits(sample).min(axis=1).tolist())
    flips, least = 1 - 2 * np.eye(len(sample)), []
    for which, sampled in enumerate(merits(sample)):
        starts = np.argsort(sampled)[:_CORNER_STARTS]
        places, reached = sample[:, starts], sampled[starts]
        while True:
            neighbours = places[:, :, None] * flips[:, None]
            tried = merits(neighbours.reshape(len(sample), -1))[which].reshape(len(starts), -1)
            if not (is_worse := tried.min(axis=1) < reached * PASS).any():
                break
            moved = neighbours[:, np.arange(len(starts)), tried.argmin(axis=1)]
            places, reached = np.where(is_worse, moved, places), np.where(is_worse, tried.min(axis=1), reached)
        least.append(float(reached.min()))
    return least


def rate(batch: Batch, networks: Networks, *, only_passing: bool = False) -> Ratings:
    """Rate any ports' networks, one for each."""
    return simulated(batch, networks, partial(rate_chunk, only_passing=only_passing), RATING)


def rate_together(rows: Batch, networks: Networks) -> Ratings:
    """Rate several sets for one network, whose rows these are. Each figure is the least in any row.

    The sets are in the first row's model. No more is worked out of one that fails.
    """
    rated = np.ones(len(networks), RATING)
    rated["headroom"] = rated["gain"] = rated["yield_pct"] = np.inf
    for alive in groups(wirings(networks)):
        for row in range(len(rows)):
            if (alive := alive[rated["works"][alive]]).size:
                batch = rows.take(np.full(len(alive), row))
                own = rate_chunk(batch, batch.refitted(networks[alive]) if row else networks[alive], only_passing=True)
                for name in RATING.names or ():
                    rated[name][alive] = np.minimum(rated[name][alive], own[name])
    return rated


def assess(batch: Batch, networks: Networks, shown: Sequence[Requirement] | None = None) -> Figures:
    """Return each port's figures, with the levels of the ``shown`` requirements: by default, those that
    some port asks.
    """
    return simulated(batch, networks, partial(_chunk_figures, shown=shown or shown_for(batch.ports)), FIGURES)


def _chunk_figures(batch: Batch, networks: Networks, shown: Sequence[Requirement]) -> Figures:
    requirements = [each for each in dict.fromkeys([*shown, *batch.asked]) if each.applies(batch.ports)]
    points = judged_points(batch, networks, requirements)
    goal, rated = Goal.of(batch, requirements, points), rate_chunk(batch, networks, points)
    circuit, centre_hz = batch.circuit(networks), batch.ports["freq_hz"]
    response = goal.respond(circuit.blocks(goal.freq_hz))
    figures, margins_db = np.full(len(batch), np.nan, FIGURES), []
    for check, level_db in zip(goal.checks, _worst_levels_db(goal, response), strict=True):
        requirement = check.requirement
        margins_db.append(requirement.margin_db(level_db, requirement.limit_db(batch.ports)))
        if isinstance(requirement, StopBand):
            figures["stop_margin_db"] = np.fmin(figures["stop_margin_db"], margins_db[-1])
        else:
            # A level that is not asked is left blank where it would rest on a guess at a measured termination.
            is_guess = np.isnan(check.limit) & _lacks_data(batch, goal.freq_hz[check.points]) & (check.points.start > 0)
            is_guess &= not requirement.looks_from_load
            figures[requirement.column] = np.where(is_guess, np.nan, level_db)
    figures["centre_return_loss_db"] = return_loss_db(response.at(slice(1)))[0]
    seen_hz = np.outer([1, *(each.order for each in HARMONIC_LOADS)], centre_hz)
    z_in = seen_from_source(circuit.with_feeds(seen_hz), j_omega_of(seen_hz), batch.impedance("load", seen_hz))
    is_guess = np.array([_lacks_data(batch, hz[None], ENDS[1:]) for hz in seen_hz[1:]])
    figures["z_in"], figures["z_in_harmonics"] = z_in[0], np.where(is_guess, np.nan, z_in[1:]).T
    figures["q0"], figures["held_q"] = network_qs(batch, networks)
    # A network that passes by rounding noise alone has a margin of 0, not a negative one.
    figures["margin_db"] = np.maximum(np.fmin.reduce(margins_db, axis=0), np.where(rated["works"], 0, -np.inf))
    best_margin_db = RETURN_LOSS.best_db - batch.ports[RETURN_LOSS.column]
    figures["corner_margin_db"] = np.fmin(to_db(rated["headroom"]), best_margin_db)
    figures["corner_loss_db"] = np.maximum(-to_db(rated["gain"]), 0)
    figures["meets"], figures["asked_yield_pct"] = rated["meets"], rated["yield_pct"]
    return figures


def _worst_levels_db(goal: Goal, response: Response) -> list[Floats]:
    with np.errstate(divide="ignore"):
        return [
            shown_db(check.requirement, check.requirement.worst(check.level(response, goal.carriers)))
            for check in goal.checks
        ]


def built_levels_db(row: Batch, network: Networks, figures: Entry) -> dict[Requirement, float]:
    """Return one port's level for each requirement that is shown: those among its figures, and each stop band's."""
    levels = {each: float(figures[each.column]) for each in shown_for(row.ports)}
    if bands := row.stop_bands[row.ports["stop_bands"][0]]:
        goal = Goal.of(row, bands, judged_points(row, network[None], bands))
        worst_db = _worst_levels_db(goal, goal.respond(row.circuit(network[None]).blocks(goal.freq_hz)))
        levels |= {band: float(level_db[0]) for band, level_db in zip(bands, worst_db, strict=True)}
    return levels


def _lacks_data(batch: Batch, freq_hz: Floats, ends: Sequence[str] = ENDS) -> Mask:
    """Return which ports have a file that ends short of some of these frequencies, points by ports."""
    lacks = np.zeros(len(batch), bool)
    for termination, members in (each for end in ends for each in batch.sharing(end)):
        for sweep in termination.sweeps:
            lacks[members] |= np.isnan(sweep.impedance_at(freq_hz[:, members])).any(axis=0)
    return lacks


def insertion_loss_db(batch: Batch, networks: Networks) -> Floats:
    """Return the insertion loss that ``assess`` gives, without the work of the other figures."""

    def work(chunk: Batch, own: Networks) -> Floats:
        goal = Goal.of(chunk, [], judged_points(chunk, own, []))
        return shown_db(INSERTION_LOSS, goal.respond(chunk.circuit(own).blocks(goal.freq_hz)).loss.max(axis=0))

    return simulated(batch, networks, work, np.dtype(float))


def yield_pct(batch: Batch, networks: Networks) -> Floats:
    """Return each network's yield in per cent, to one decimal."""
    return simulated(batch, networks, _chunk_yield_pct, np.dtype(float))


def _chunk_yield_pct(batch: Batch, networks: Networks, *, only_good: bool = False) -> Floats:
    goal = Goal.of(batch, points=judged_points(batch, networks))
    return sampled_yield_pct(goal, batch.circuit(networks), GOOD_YIELD_PCT if only_good else 0.0)


def yield_losses(batch: Batch, index: int, network: Networks) -> Losses:
    """Return where one port's yield goes."""
    row = batch.row(index)
    goal, circuit = Goal.of(row, points=judged_points(row, network[None])), row.circuit(network[None])

    def tried_in(builds: Builds) -> list[Tried]:
        response = goal.respond(circuit.blocks(goal.freq_hz, builds))
        with np.errstate(divide="ignore"):
            each = [(check.requirement, check.headroom(response, goal.carriers).min(axis=0)) for check in goal.checks]
        return [Tried(requirement, index, np.broadcast_to(headroom, builds.size)) for requirement, headroom in each]

    return losses(tried_in, len(circuit.ladder))


def mending_tolerance(batch: Batch, networks: Networks) -> tuple[Floats, Floats]:
    """Return the loosest usual tolerance that gives the same values a good yield, and that yield; NaN if none does."""
    tolerance, mended_pct = np.full((2, len(batch)), np.nan)
    share = spread(networks) / np.where(networks["value"] > 0, networks["value"], 1.0)
    for tighter in _TIGHTER_TOLERANCES:
        ports = np.flatnonzero(
            np.isnan(tolerance) & (np.where(is_line(networks), 0, share).max(axis=1, initial=0) > tighter * 1.001)
        )
        better = networks[ports]
        better["tolerance"], better["relative"] = (
            np.where(is_line(better), share[ports], np.minimum(share[ports], tighter)),
            True,
        )
        trial_pct = simulated(batch.take(ports), better, partial(_chunk_yield_pct, only_good=True), np.dtype(float))
        good = trial_pct >= GOOD_YIELD_PCT
        tolerance[ports[good]], mended_pct[ports[good]] = tighter, trial_pct[good]
    return tolerance, mended_pct
