"""Moves each value of a network, on its own, to the nearest part that its row allows."""

import numpy as np

from tbatch.model.arrays import Array, distinct, groups, taken
from tbatch.model.part import unspecified
from tbatch.model.units import KINDS
from tbatch.parts.sources import complete, is_tuned, snapped
from tbatch.solver.batch import Batch


def rounded(batch: Batch, networks: Array) -> Array:
    networks = taken(networks, np.arange(len(networks)))
    for code, kind in enumerate(KINDS):
        for ports in groups(distinct(batch.ports[kind])[1]):
            part_spec, own = batch.ports[kind][ports[:1]], taken(networks, ports)
            is_own = (own["kind"] == code) & (own["value"] > 0)
            values = own["value"][is_own]
            if is_tuned(part_spec)[0]:
                parts = complete(kind, unspecified(snapped(values, part_spec["step"])), part_spec)
            else:
                listed = np.concatenate(
                    [complete(kind, unspecified(np.zeros(1)), part_spec), batch.stock.allowed(kind, part_spec)]
                )
                parts = taken(listed, _nearest(listed["value"], values))
            parts["connection"] = own["connection"][is_own]
            own[is_own] = parts
            networks[ports] = own
    return networks


def _nearest(rising: Array, values: Array) -> Array:
    """Of two that are equally near, the first."""
    above = rising.searchsorted(values).clip(max=len(rising) - 1)
    below = np.maximum(above - 1, 0)
    is_below = np.abs(rising[below] - values) <= np.abs(rising[above] - values)
    return np.asarray(rising.searchsorted(rising[np.where(is_below, below, above)]))
