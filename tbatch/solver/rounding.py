"""Moves each value of a network, on its own, to the nearest part that its row allows."""

import numpy as np

from tbatch.model.arrays import Array, distinct, groups
from tbatch.model.part import unspecified
from tbatch.model.units import KINDS
from tbatch.parts.sources import complete, is_tuned, snapped
from tbatch.solver.batch import Batch


def rounded(batch: Batch, networks: Array) -> Array:
    networks = networks.copy()
    for code, kind in enumerate(KINDS):
        for ports in groups(distinct(batch.ports[kind])[1]):
            part_spec, own = batch.ports[kind][ports[:1]], networks[ports]
            is_own = (own["kind"] == code) & (own["value"] > 0)
            values = own["value"][is_own]
            if is_tuned(part_spec)[0]:
                parts = complete(kind, unspecified(snapped(values, part_spec["step"])), part_spec)
            else:
                listed = np.concatenate(
                    [complete(kind, unspecified(np.zeros(1)), part_spec), batch.stock.allowed(kind, part_spec)]
                )
                parts = listed[np.abs(listed["value"] - values[:, None]).argmin(axis=1)]
            parts["connection"] = own["connection"][is_own]
            own[is_own] = parts
            networks[ports] = own
    return networks
