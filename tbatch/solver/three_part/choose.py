"""Chooses a chunk's parts, from a list (a series, a catalog) or by tuning (``mmic``, ``exact``)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tbatch.model.arrays import Array, from_db, groups, round_significant
from tbatch.model.ladder import CHUNG_LADDERS
from tbatch.model.part import spread, unspecified
from tbatch.model.units import Kind
from tbatch.parts.packages import NO_PACKAGE
from tbatch.parts.sources import EXACT, MMIC, is_tuned, snapped, value_range
from tbatch.solver.assess import rate
from tbatch.solver.batch import Batch
from tbatch.solver.choice import Threshold, choice_dtype, no_threshold
from tbatch.solver.goal import Goal
from tbatch.solver.rounding import rounded
from tbatch.solver.three_part.candidates import Candidates
from tbatch.solver.three_part.duality import as_t, three_parts
from tbatch.solver.three_part.ideal import ideal_values
from tbatch.solver.three_part.search import Search

_COARSE_PER_DECADE = 16
_WIDE_POINTS = 160
_ZOOM_SPANS = (0.12, 0.03, 0.006)
_ZOOM_STEPS = np.arange(-10, 11)
_IDEAL_DIGITS = 6
_SHORTFALLS_DB = (1.0, 4.0, 9.0, 20.0, 60.0)
_LEAST_NEAR_RETURN_LOSS_DB = 3.0


def chunk_size(batch: Batch) -> int:
    """How many ports like this one to search at once, so that memory stays bounded."""
    if batch.source_of_parts[0] in (EXACT, MMIC):
        width = 3 * _WIDE_POINTS
    else:
        width = sum(len(batch.stock.offered(kind, batch.ports[kind])) for kind in _kinds(batch)[:2])
    return int(np.clip(2_500_000 // (width * max(len(Goal.of(batch).freq_hz), 3)), 1, 2500))


def _kinds(batch: Batch) -> list[Kind]:
    """For a batch of one topology."""
    return [position.usual_kind for position in CHUNG_LADDERS[batch.ports["topology"][0]]]


def choose(batch: Batch, ideal: Array) -> Array:
    """The best CHOICE for each port of a chunk."""
    chooser = Chooser(batch, ideal["values"])
    if not chooser.is_tuned:
        return chooser.best(no_threshold(len(batch)))
    choices = as_designed(batch, ideal)
    if (rest := np.flatnonzero(~choices["found"])).size:
        choices[rest] = chooser.take(rest).best(no_threshold(len(rest)))
    if (rest := np.flatnonzero(~choices["found"])).size:
        # The wide grid can step over a small region that works; the nearest miss points at it.
        near = nearest(batch.take(rest), ideal[rest])
        choices[rest] = chooser.take(rest).zoomed(near["value"], no_threshold(len(rest)))
    return choices


def nearest(batch: Batch, ideal: Array) -> Array:
    """For ports that no set satisfies: the network that falls least short at nominal values."""
    chooser = Chooser(batch, ideal["values"], with_tolerance=False)
    networks = rounded(batch, three_parts(batch, ideal["values"]))
    waiting = np.arange(len(batch))
    for shortfall_db in _SHORTFALLS_DB:
        # A network that reflects nearly everything is not near, and there are too many to list.
        rest = chooser.take(waiting)
        least_db = _LEAST_NEAR_RETURN_LOSS_DB + shortfall_db
        asked_db = np.maximum(rest.batch.ports["return_loss_db"], least_db)
        rest = replace(rest, batch=rest.batch.changed(return_loss_db=asked_db))
        choices = rest.best(no_threshold(len(waiting), float(from_db(-shortfall_db))))
        networks[waiting[choices["found"]]] = choices["network"][choices["found"]]
        waiting = waiting[~choices["found"]]
        if not waiting.size:
            break
    return networks


@dataclass(frozen=True)
class Chooser:
    batch: Batch
    guess: Array
    """Values near which good sets are likely, ports by positions."""
    with_tolerance: bool = True

    @cached_property
    def goal(self) -> Goal:
        goal = Goal.of(self.batch)
        source, load = as_t(self.batch, (goal.source, goal.load))
        return replace(goal, source=source, load=load)

    @property
    def is_tuned(self) -> bool:
        return bool(is_tuned(self.batch.ports["inductor"])[0])

    def take(self, ports: Array) -> "Chooser":
        return Chooser(self.batch.take(ports), self.guess[ports], self.with_tolerance)

    def best(self, threshold: Threshold) -> Array:
        on_offer = self._on_offer()
        search = self._search(on_offer, threshold)
        search.seed(self._reactive_guess())
        # On dense series, the best of a sparse sample sets a threshold that rules out nearly everything.
        sparse = {kind: _thinned(offered) for kind, offered in on_offer.items()}
        if sum(offered.shape[-1] for offered in on_offer.values()) > 2 * sum(s.shape[-1] for s in sparse.values()):
            self._search(sparse, threshold).best()
        choices = search.best()
        if self.is_tuned and (found := np.flatnonzero(choices["found"])).size:
            choices[found] = self.take(found).zoomed(choices["network"]["value"][found], threshold.take(found))
        return choices

    def all(self, threshold: Threshold, most: int) -> tuple[Array, Array]:
        """The best sets that reach the threshold, as ``Search.all`` gives them. Tuned parts stay near the guess."""
        if self.is_tuned:
            return Search(self.goal, self._candidates_around(self.guess, _ZOOM_SPANS[0]), threshold).all(most)
        return self._search(self._on_offer(), threshold).all(most)

    def zoomed(self, values: Array, threshold: Threshold) -> Array:
        """Search ever finer grids around the best values so far."""
        for span in _ZOOM_SPANS:
            choices = Search(self.goal, self._candidates_around(values, span), threshold).best()
            values = np.where(choices["found"][:, None], choices["network"]["value"], values)
        return choices

    def _reactive_guess(self) -> Array:
        return np.asarray(2 * np.pi * self.batch.ports["freq_hz"][:, None] * self.guess)

    def _search(self, on_offer: dict[Kind, Array], threshold: Threshold) -> Search:
        arm, middle = (self._candidates(kind, on_offer[kind]) for kind in _kinds(self.batch)[:2])
        return Search(self.goal, (arm, middle, arm), threshold)

    def _candidates(self, kind: Kind, offered: Array) -> Candidates:
        batch = self.batch
        return Candidates.of(
            kind, offered, batch.ports[kind], self.goal.freq_hz, batch.stock, with_tolerance=self.with_tolerance
        )

    def _on_offer(self) -> dict[Kind, Array]:
        arm, middle, _ = _kinds(self.batch)
        if not self.is_tuned:
            return {kind: self.batch.stock.offered(kind, self.batch.ports[kind]) for kind in (arm, middle)}
        ends = np.array([self.goal.source[0], self.goal.load[0]])
        least, most = ends.real.min(axis=0), ends.real.max(axis=0)
        largest_arm = np.abs(ends.imag).max(axis=0) + 2 * self.goal.q0_high * np.sqrt(least * most) + most
        return {
            arm: self._grid(arm, least / 50, largest_arm),
            middle: self._grid(middle, 0.01 / most, 2 / least),
        }

    def _grid(self, kind: Kind, least_reactive: Array, most_reactive: Array) -> Array:
        part_spec = self.batch.ports[kind]
        span = np.array([least_reactive, most_reactive]) / (2 * np.pi * part_spec["freq_hz"])
        low, high = np.clip(span, *value_range(kind, part_spec))
        return self._snapped(kind, np.geomspace(low, high, _WIDE_POINTS, axis=1))

    def _candidates_around(self, values: Array, span: float) -> tuple[Candidates, Candidates, Candidates]:
        positions = []
        for at, kind in enumerate(_kinds(self.batch)):
            stride = np.fmax(values[:, at] * span / _ZOOM_STEPS[-1], self.batch.ports[kind]["step"])
            positions.append(
                self._candidates(kind, self._snapped(kind, values[:, at, None] + stride[:, None] * _ZOOM_STEPS))
            )
        return positions[0], positions[1], positions[2]

    def _snapped(self, kind: Kind, values: Array) -> Array:
        """A list for each port: "left out", then these rising values on the row's grid."""
        return unspecified(np.pad(snapped(values, self.batch.ports[kind]["step"][:, None]), ((0, 0), (1, 0))))


def _thinned(offered: Array) -> Array:
    if offered.ndim == 2:
        return offered[:, ::3]
    parts = offered[1:]
    bins = np.round(np.log10(parts["value"]) * _COARSE_PER_DECADE)
    flaws = np.nan_to_num(spread(parts) / parts["value"]) + np.nan_to_num(parts["skin_ohm"] / parts["value"]) / 6e9
    return np.concatenate([offered[:1], parts[[members[flaws[members].argmin()] for members in groups(bins)]]])


def as_designed(batch: Batch, ideal: Array) -> Array:
    """Lossless ``exact`` parts are the ideal design itself, to six digits, where that meets the spec."""
    choices = np.zeros(len(batch), choice_dtype(3))
    plain = batch.source_of_parts == EXACT
    for kind in _kinds(batch)[:2]:
        plain &= np.isnan(batch.ports[kind]["q"]) & (batch.ports[kind]["package"] == NO_PACKAGE)
    # The ideal design has no margin at all, so a hair more Q0 may be needed to survive the rounding.
    for q0 in (ideal["q0"] * 1.00002, ideal["q0"]) if plain.any() else ():
        values = round_significant(ideal_values(batch, np.maximum(q0, ideal["q0_min"])), _IDEAL_DIGITS)
        trial = rate(batch, three_parts(batch, values))
        usable = plain & trial["found"]
        for at, kind in enumerate(_kinds(batch)):
            usable &= batch.stock.allows(kind, trial["network"][:, at], batch.ports[kind])
        choices[usable] = trial[usable]
    return choices
