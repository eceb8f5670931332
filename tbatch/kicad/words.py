"""Writes a board's network as a ladder: its footprints, what a design may change, and what is fitted."""

from collections.abc import Callable

from tbatch.kicad.networks import Network, Step
from tbatch.model.ladder import FIRST, MOST_FREE, PARALLEL, Slot, ladder_text

_LEAST_BLOCK_F, _BLOCK_RATIO = 10e-12, 4


def _arms(network: Network) -> list[list[Step]]:
    """Return the positions. A pair's are given by their P side."""
    arms: list[list[Step]] = []
    for step in network.slot_steps:
        if step.joint == FIRST:
            arms.append([])
        arms[-1].append(step)
    return arms


def fitted_values(network: Network) -> dict[Step, float | None]:
    """Return each part's value as a ladder fixes it, where 0 is left out. None is not known, or has no words.

    What is left out is a link in series, and open in shunt or beside another part. So there are no words for an
    empty footprint in series, nor for a link to ground.
    """
    values: dict[Step, float | None] = {}
    for arm in _arms(network):
        is_bare = all(step.part.fitted.is_empty for step in arm)
        for at, step in enumerate(arm):
            is_beside = PARALLEL in (each.joint for each in arm[at : at + 2])
            is_open = is_beside or (len(arm) == 1 and step.connection != "s")
            value = step.part.fitted
            if value.is_empty:
                values[step] = 0.0 if (step.connection != "s" if is_bare else is_open) else None
            else:
                values[step] = None if value.size == 0 and is_open else value.size
    for p, n in network.twins.items():
        is_same = p.part.fitted[:3] == n.part.fitted[:3] or (p.part.fitted.is_empty and n.part.fitted.is_empty)
        values[p] = values[n] = values[p] if is_same else None
    return values


def _written(network: Network, slot_of: Callable[[Step], Slot]) -> str:
    return ladder_text(tuple(map(slot_of, network.slot_steps)))


def _known_values(network: Network) -> dict[Step, float]:
    """Return the values that a ladder can fix. One whose unit is not known is left out."""
    values = fitted_values(network).items()
    return {step: value for step, value in values if value is not None and (step.part.kind or not value)}


def _slot(network: Network, step: Step) -> Slot:
    """Return a part's slot. A resistor's footprint with a link or nothing on it may be a place to tune, for L or C."""
    if step.part.kind == "resistor" and (step.part.is_spare or step.part.fitted.size is None):
        beside = [each for each in network.steps if each.connection == "p" and each.near in (step.near, step.far)]
        is_by_reactance = step.connection == "s" and any(each.part.kind != "resistor" for each in beside)
        if is_by_reactance or all(each.part.is_spare for each in network.steps):
            return step.slot._replace(kind=None)
    return step.slot


def wiring_text(network: Network) -> str:
    return _written(network, lambda step: _slot(network, step))


def fitted_text(network: Network) -> str:
    """Return the ladder with what is fitted, or empty text if some value is not known."""
    values = _known_values(network)
    if len(values) < len(network.steps):
        return ""
    return _written(network, lambda step: _slot(network, step)._replace(fixed=values[step]))


def kept_as_fitted(network: Network) -> dict[Step, str]:
    """Return the parts that a design leaves alone, each with what it is taken for."""
    values, arms = _known_values(network), _arms(network)
    # With no frequency to go by, a DC block is known by being far larger than the capacitors that tune.
    tuning_f = [arm[0].part.size("F") for arm in arms if arm[0].connection in "px" and values.get(arm[0])]
    least_block_f = max(_LEAST_BLOCK_F, _BLOCK_RATIO * max(tuning_f, default=0.0))
    kept = {}
    for arm in arms:
        for step in (step for step in arm if step in values):
            if step.connection == "f":
                kept[step] = "a feed" if values[step] else "an empty feed"
            elif any(each.part.is_tap for each in arm):
                kept[step] = "a tap"
            elif _slot(network, step).kind == "resistor":
                kept[step] = "a resistor"
            elif step.connection == "s" and len(arm) == 1 and values[step] and step.part.size("F") >= least_block_f:
                kept[step] = "a DC block"
    free = [step for arm in arms for step in arm if step not in kept]
    # The parts nearest the source are the ones that match it. Empty footprints are given up first.
    spare = sorted((step for step in reversed(free) if step in values), key=lambda step: values[step] != 0)
    return kept | dict.fromkeys(spare[: max(len(free) - MOST_FREE, 0)], "beyond the limit of free parts")


def topology_text(network: Network) -> str:
    """Return the ladder to design: DC blocks, feeds and resistors as they are fitted, and the other parts free."""
    values, kept = fitted_values(network), kept_as_fitted(network)
    # A free series part may become a link, so where a feed brings DC, the capacitor that blocks it must stay.
    in_series = [arm[0] for arm in _arms(network) if len(arm) == 1 and arm[0].connection == "s"]
    blocks = [step for step in in_series if step.part.fitted.unit == "F" and values[step] != 0]
    has_dc = any(step.connection == "f" for step in network.steps) and not any(step in kept for step in blocks)

    def slot_of(step: Step) -> Slot:
        if step in kept:
            return _slot(network, step)._replace(fixed=values[step])
        return _slot(network, step)._replace(is_kept=has_dc and step in blocks)

    return _written(network, slot_of)
