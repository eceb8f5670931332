"""A part in its slot, as arrays hold it and as the BOM names it. A network is a row of PART records."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from tbatch.model.arrays import Array, Entry, Floats, Indices, Mask, distinct
from tbatch.model.ladder import ABSENT, ACROSS, AT_LOAD, AT_SOURCE, PAIR, DcTraits, Ladder, Position, Slot, dc_path
from tbatch.model.units import KINDS, LINE_KINDS, Amount, Kind

PART = np.dtype(
    [
        ("value", "f8"),  # H, F, Ω or a line's length in m; 0 is left out
        ("tolerance", "f8"),  # a share of the value, or in its unit
        ("series_ohm", "f8"),
        ("skin_ohm", "f8"),
        ("esr_ohm", "f8"),
        ("parasitic", "f8"),  # F across an inductor, H in series with a capacitor
        ("rated_hz", "f8"),  # the self-resonance that can be relied on
        ("price", "f8"),
        ("z_ohm", "f8"),  # a line's impedance; 0 is the row's z_trace
        ("item", "i4"),  # index in the catalog, NO_ITEM, or below that a part of the library
        ("fit", "i4"),  # the library's model of it, counted from 1; 0 is none
        ("shunt_f", "f4"),  # a cell's capacitance to ground at each end
        ("package", "i1"),
        ("relative", "i1"),  # whether the tolerance is a share
        ("kind", "i1"),  # index in KINDS
        ("connection", "i1"),  # this, the joint and the side are those of its slot
        ("joint", "i1"),
        ("side", "i1"),
    ]
)


PartRecords = Array
"""PART records, in an array of any shape."""
Networks = Array
"""PART records whose last axis runs over a ladder's slots, source to load."""

NO_ITEM = -1
PLACE_FIELDS = ("connection", "joint", "side")
"""The fields that say where a part stands."""


class PartId(NamedTuple):
    """What makes a part a line of its own on the BOM."""

    kind: Kind | Literal["link"]
    value: float
    tolerance: Amount
    package: str
    item: int = NO_ITEM


Parts = tuple[PartId | None, ...]
"""Source to load; None is left out."""


def unspecified(values: Floats) -> PartRecords:
    """Return parts of which only the value is known. Their other figures are NaN, until a row completes them."""
    parts = np.zeros(values.shape, PART)
    for field in ("tolerance", "series_ohm", "skin_ohm", "esr_ohm", "parasitic", "rated_hz"):
        parts[field] = np.nan
    parts["value"] = values
    parts["item"] = NO_ITEM
    return parts


def spread(parts: PartRecords) -> Floats:
    """Return each part's tolerance in the unit of its value."""
    absolute = np.where(parts["value"] > 0, parts["tolerance"], 0.0)
    return np.asarray(np.where(parts["relative"], parts["value"], 1.0) * absolute)


def is_kind(parts: PartRecords, kind: Kind) -> Mask:
    return np.asarray(parts["kind"] == KINDS.index(kind))


def is_line(parts: PartRecords) -> Mask:
    return np.asarray(parts["kind"] >= KINDS.index(LINE_KINDS[0]))


def is_fitted(parts: PartRecords, connection: int, kind: Kind) -> Mask:
    """Return which parts are of this kind and connection, and are not left out."""
    return np.asarray((parts["connection"] == connection) & is_kind(parts, kind) & (parts["value"] > 0))


def copies(parts: PartRecords) -> Indices:
    """Return how many equal parts each record stands for."""
    return np.where((parts["side"] == PAIR) & (parts["connection"] != ACROSS), 2, 1)


def networks_from(shape: Ladder, parts: PartRecords) -> Networks:
    """Put these parts, whose last axis runs over the slots, into a ladder."""
    networks = parts.copy()
    for name in (*PLACE_FIELDS, "z_ohm"):
        networks[name] = [getattr(slot, name) for slot in shape]
    networks["kind"] = [KINDS.index(slot.usual_kind) for slot in shape]
    return networks


def widened(networks: Networks, width: int) -> Networks:
    """Add ABSENT slots after each ladder, so that it fits a row of this width."""
    wide = np.zeros((*networks.shape[:-1], width), PART)
    wide["item"], wide["rated_hz"] = NO_ITEM, np.inf
    wide[..., : networks.shape[-1]] = networks[..., :width]
    return wide


def no_networks(count: int, width: int) -> Networks:
    return widened(np.zeros((count, 0), PART), width)


def slot_counts(networks: Networks) -> Indices:
    """Return the length of each ladder, its empty slots included."""
    return np.asarray((networks["connection"] != ABSENT).sum(axis=-1))


def shape_of(network: Networks) -> Ladder:
    slots = network[["connection", "kind", "joint", "z_ohm", "side"]].tolist()
    return tuple(
        Slot(connection, KINDS[kind], None, joint, z_ohm, side=side)
        for connection, kind, joint, z_ohm, side in slots
        if connection != ABSENT
    )


def shapes_of(networks: Networks) -> list[Ladder]:
    names = [*PLACE_FIELDS, "kind", *(["z_ohm"] if networks["z_ohm"].any() else [])]
    first, inverse = distinct(np.stack([networks[name] for name in names], axis=-1))
    shapes = [shape_of(networks[at]) for at in first.tolist()]
    return [shapes[at] for at in inverse.tolist()]


def wiring_traits(networks: Networks) -> Indices:
    """Return small numbers for each network that are equal where the same blocks make it up, whatever parts
    they hold.
    """
    return np.hstack([*(networks[name] for name in PLACE_FIELDS), np.where(is_line(networks), networks["kind"], 0)])


def wirings(networks: Networks) -> Indices:
    """Number the networks so that those which are wired alike have one number."""
    traits = wiring_traits(networks)
    return np.zeros(len(networks), int) if (traits == traits[:1]).all() else distinct(traits)[1]


def has_shape(networks: Networks, shape: Ladder) -> Mask:
    if networks.shape[-1] < len(shape):
        return np.zeros(networks.shape[:-1], bool)
    own, wanted = networks[..., : len(shape)], networks_from(shape, np.zeros(len(shape), PART))
    is_alike = np.all([own[name] == wanted[name] for name in (*PLACE_FIELDS, "kind")], axis=(0, -1))
    return np.asarray(is_alike & (slot_counts(networks) == len(shape)))


def dc_traits(parts: Sequence[PartRecords]) -> DcTraits:
    """Return what decides where DC goes, from the records of each slot. They need a connection, a kind and a value."""
    return DcTraits(
        [each["connection"] for each in parts],
        [each["value"] > 0 for each in parts],
        [is_kind(each, "capacitor") | is_kind(each, "open stub") for each in parts],
    )


def blocks_dc(positions: Sequence[Position], parts: Sequence[PartRecords], port: Entry) -> Mask:
    """Return whether each end that a port's ``dc_block`` names has no DC path, to ground or to the other end."""
    ends = [end for end in (AT_SOURCE, AT_LOAD) if port["dc_block"] & end]
    paths = [path for end in ends for path in dc_path(positions, dc_traits(parts), end, port["board"]["pair_ends"])]
    return np.asarray(~np.any(np.broadcast_arrays(False, *paths), axis=0))
