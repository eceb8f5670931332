"""Takes a value that a row fixes to mean the very part that its layout has fitted there, listed or not."""

import math
from dataclasses import replace

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.estimates import fitted_estimate
from tbatch.model.ladder import Ladder, Slot
from tbatch.model.layout import Layout, Mount
from tbatch.model.units import LC_KINDS
from tbatch.parts.spellings import spelled
from tbatch.validator.spec.checked import Spec, batch_of
from tbatch.validator.spec.port import Port


def with_boards_parts(spec: Spec, index: int, port: Port, layout: Layout) -> Port:
    """Return the row with the board's own numbers in its ladders. The spec's stock gains what it lacks of those."""
    ladders: dict[str, Ladder] = {}
    for column in ("topology", "fitted_values", "measured_through"):
        if (ladder := getattr(port, column)) and not isinstance(ladder, str):
            slots = enumerate(zip(ladder, layout.slot_mounts, strict=True))
            ladders[column] = tuple(_as_fitted(spec, index, at, slot, mount, column) for at, (slot, mount) in slots)
    settled: Port = port.model_copy(update=ladders)
    return settled


def _as_fitted(spec: Spec, index: int, at: int, slot: Slot, mount: Mount, column: str) -> Slot:
    if not slot.fixed or slot.kind not in (*LC_KINDS, None):
        return slot
    kind = slot.usual_kind
    if isinstance(slot.fixed, str):
        is_mounted = mount.kind == kind and slot.fixed.casefold() == mount.mpn.casefold()
        if not (is_mounted and mount.value):
            return slot
        value = mount.value
    else:
        value = slot.fixed
        is_mounted = mount.kind == kind and math.isclose(value, mount.value or 0, rel_tol=1e-6)
    mpn = _own_number(spec, index, mount) if is_mounted else ""
    if mpn:
        slot, is_known = slot._replace(fixed=mpn), spec.stock.find(mpn) is not None
    else:
        is_known = bool(len(spec.stock.fixed_part(slot, batch_of(spec).row(index).slot_specs(kind, at))))
    # What is on the board exists. Any other value in topology is one to buy, and must be listed.
    if not is_known and (is_mounted or column != "topology"):
        entry = fitted_estimate(kind, value, mount.package, mpn, _rows_with(spec, index, mount))
        spec.stock = replace(spec.stock, catalog=(*spec.stock.catalog, entry))
    return slot


def _own_number(spec: Spec, index: int, mount: Mount) -> str:
    """Return a part's number on the board, unless it is one for another value or size."""
    item = spec.stock.find(mount.mpn) if mount.mpn else None
    said = spelled(mount.mpn) if item is None else spec.stock.entry(item)
    if said is None:
        return mount.mpn
    is_same_size = said.package == mount.package or not (said.package and mount.package)
    if said.kind == mount.kind and math.isclose(said.value, mount.value or 0, rel_tol=1e-6) and is_same_size:
        return mount.mpn
    words = f"gives {mount.ref} the number {mount.mpn}, which is for another value or size, and is not used."
    if not any(row == index and problem.message.endswith(words) for row, problem in spec.faults):
        spec.add(index, "board", "values_differ", words, "warning")
    return ""


def _rows_with(spec: Spec, index: int, mount: Mount) -> Batch:
    """Return this row and the others whose layouts have an equal part, since one estimate serves them all."""
    batch = batch_of(spec)
    has_equal = [
        layout is not None and any((each.kind, each.value) == (mount.kind, mount.value) for each in layout.mounts)
        for layout in batch.layouts
    ]
    uses = np.array(has_equal)[batch.ports["board"]["layout"]] & spec.solvable
    return batch.take(np.union1d(np.flatnonzero(uses), [index]))
