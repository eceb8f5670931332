"""One network's copper as electrical values, in SI units. A saved design holds these, so it needs no KiCad file.

Each part has a ``Mount``. From source to load, each gives its ``line`` and then one of these::

    series   o--+--+--Z--series_h--+--+--o        shunt   o--+--o
                |  +---bridge_f----+  |                     stub
           land_f[0]             land_f[1]                   +--land_f[0]--⏚
                ⏚                     ⏚                   Z, series_h
                                                             +--ground_f--⏚
                                                          ground_h
                                                             ⏚

Z is the part itself: zero for a link, and infinite for an empty footprint. ``Layout.last`` then leads to the load.

Within an arm, only the first part has a ``line``, and a part after ``+`` has the track from the one before as its
``stub``. A part that ends on ground is drawn as the shunt part is, and any other as the series part is. Parts in
parallel share the first one's stub, and their lands add.
"""

from dataclasses import dataclass, replace
from typing import Literal

from tbatch.model.ladder import N_LEG, P_LEG, PAIR, SINGLE
from tbatch.model.termination import SYSTEM_OHM

Connection = Literal["s", "p", "f", "x"]
"""As a ladder writes it: in series, in shunt, a feed, or across a pair."""
Leg = Literal["", "P", "N", "[P", "[N"]
"""The side of a pair that a part is on. A bracket marks a balun's leg. A part across the pair is on P."""
SIDE_OF_LEG = {"": SINGLE, "P": PAIR, "N": PAIR, "[P": P_LEG, "[N": N_LEG}
"""Each leg as the ``side`` of a ladder's slot."""
XY = tuple[float, float]


@dataclass(frozen=True)
class Track:
    """A length of line. Where its width or its plane changes, it has the sums of the L and the C along it."""

    length_m: float = 0.0
    z_ohm: float = SYSTEM_OHM
    delay_s: float = 0.0


@dataclass(frozen=True)
class Mount:
    """One part's place: how it is wired, the copper around it, and what is fitted."""

    ref: str
    connection: Connection
    joint: int
    """How it joins the part before it, as ``Slot.joint`` says."""
    leg: Leg
    line: Track
    """The line that leads to the part from the source's side."""
    stub: Track
    land_f: tuple[float, float]
    """The capacitance to ground of the land on the source's side, and of the other land."""
    series_h: float
    """It may be below zero, since a maker's model holds some of the path."""
    bridge_f: float
    ground_h: float
    ground_f: float
    via_h: float
    """The whole way from a shunt part to the plane, for display."""
    kind: str
    """``inductor``, ``capacitor``, ``resistor``, or empty where the board does not say."""
    value: float | None
    """What is fitted, in H, F or Ω. 0 is a link in series and nothing in shunt, and None is not known."""
    mpn: str
    package: str


@dataclass(frozen=True)
class Shape:
    """Something to draw, as seen from the top of the board, with y downwards."""

    role: Literal["track", "land", "via", "part"]
    points: tuple[XY, ...]
    """A land's or a part's corners, a track's ends, or a via's centre."""
    width_m: float = 0.0
    """The width of a track, or the diameter of a via."""
    ref: str = ""


@dataclass(frozen=True)
class Finding:
    """Something about the copper that its designer should know."""

    code: str
    ref: str
    message: str
    remedy: str = ""
    """What to change, as the start of a sentence, such as ``Give C2 a via of its own``."""
    mended: "Layout | None" = None
    """The layout with every finding of this code put right, and no other. It has no findings and no shapes."""


@dataclass(frozen=True)
class Layout:
    """A network on its board."""

    source: str
    """The pad at that end, such as ``U1.2``, or a pair's two, P first: ``U3.21+U3.22``."""
    load: str
    mounts: tuple[Mount, ...]
    """One mount for each part, in the order of the designators."""
    last: tuple[Track, ...]
    """The line to the load. A pair has P's and then N's."""
    plane_depth_m: float
    """The greatest depth of the plane under any part. With ``shared_h``, it limits the rejection."""
    shared_h: float
    """The way to ground that shunt parts on either side of a series part have in common."""
    wiring: str
    """The footprints as a ladder with nothing fixed, such as ``fL s(L//C) pC sC``."""
    topology: str
    """The ladder to design, in which DC blocks, feeds and resistors are fixed as they are fitted."""
    fitted_values: str
    """The ladder with every fitted value. It is empty if one is not known."""
    findings: tuple[Finding, ...] = ()
    shapes: tuple[Shape, ...] = ()

    @property
    def slot_mounts(self) -> list[Mount]:
        """One mount for each of the ladder's slots. On a pair it is P's."""
        return [mount for mount in self.mounts if mount.leg != "N"]

    @property
    def copper(self) -> "Layout":
        """The layout without its parts, its words and its picture. It is equal for boards that behave alike."""
        mounts = tuple(replace(mount, kind="", value=None, mpn="") for mount in self.mounts)
        return Layout("", "", mounts, self.last, self.plane_depth_m, self.shared_h, "", "", "")

    @property
    def beyond_legs(self) -> Track | None:
        """The track from a balun's join to the load, if no position follows its legs."""
        return self.last[0] if self.mounts[-1].leg.startswith("[") and not self.last[1:] else None
