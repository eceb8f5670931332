"""Smaller lists of options to search: sparser ones, and those near a given set."""

import math
from collections.abc import Sequence

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.units import KINDS
from tbatch.parts.sources import is_tuned
from tbatch.solver.ladders.options import Run, options_of, tuned_parts
from tbatch.solver.ladders.plan import Plan

_SAMPLES_FOR_EACH = 240
_WINDOW_OPTIONS = {1: 201, 2: 101, 3: 31, 4: 19, 5: 13}


def free_positions(plan: Plan) -> list[int]:
    return [at for at, options in enumerate(plan.positions) if len(options) > 1]


def thinned(plan: Plan, choices: Sequence[Array], most: int) -> list[Array]:
    """Fewer of these options, evenly spread and the least lossy, so that there are at most this many sets."""
    fewer, per_decade = list(choices), 48.0
    while math.prod(map(len, fewer)) > most and per_decade > 0.01:
        fewer = [
            each if len(each) == 1 else np.intersect1d(each, options.thinned(per_decade))
            for each, options in zip(choices, plan.positions, strict=True)
        ]
        per_decade *= min((most / max(math.prod(map(len, fewer)), 1)) ** (1 / 3), 0.9)
    return fewer


def windows(plan: Plan, picks: Array, most: int | None = None) -> list[Array]:
    """For each position, the options on either side of its pick."""
    half = (most or _WINDOW_OPTIONS.get(len(free_positions(plan)), 1)) // 2
    return [
        np.arange(*np.add(options.within(pick, 0.0, half), (0, 1)))
        for options, pick in zip(plan.positions, picks, strict=True)
    ]


def samples_around(plan: Plan, places: Array) -> Array:
    """Sets near each tuned result: every way to round it, and a sample from a little further."""
    random, sets = np.random.default_rng(0), []
    free = free_positions(plan)
    for at, (options, place) in enumerate(zip(plan.positions, places, strict=True)):
        low, high = (each[:, None] for each in options.within(np.round(place).astype(int), 0.12, 1))
        is_up = np.arange(1 << len(free)) >> (free.index(at) if at in free else 0) & 1
        rounded = np.where(is_up, np.ceil(place)[:, None], np.floor(place)[:, None])
        sampled = low + np.floor(random.random((len(place), _SAMPLES_FOR_EACH)) * (high - low + 1))
        sets.append(np.hstack([rounded, sampled]).astype(int).ravel())
    return np.array(sets)


def finer_plan(plan: Plan, picks: Array, span: float, values: Array | None = None) -> Plan:
    """Of one shape, with tuned parts on a grid within a share of these values, or of the picks' own."""
    conditions, positions = plan.conditions, []
    half = _WINDOW_OPTIONS.get(len(free_positions(plan)), 1) // 2
    for at, (options, pick) in enumerate(zip(plan.positions, picks, strict=True)):
        part = options.parts[pick]
        kind = KINDS[part["kind"]]
        part_spec = conditions.batch.ports[kind]
        if len(options) > 1 and part["value"] and is_tuned(part_spec)[0]:
            centre = part["value"] if values is None else values[at]
            stride = np.fmax(centre * span / half, part_spec["step"][0])
            own = tuned_parts(centre + stride * np.arange(-half, half + 1), part_spec)
            has_next = at < len(picks) - 1
            positions.append(options_of(conditions, [Run(part["connection"], kind, own)], has_next=has_next))
        else:
            positions.append(options.only(windows(plan, picks)[at]))
    return Plan(conditions, positions, plan.topology)
