"""Chooses a chunk's parts, from a list (a series, a catalog) or by tuning (``mmic``, ``exact``)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tbatch.arrays import Array, from_db, groups, round_significant
from tbatch.parts.model import spread, unspecified
from tbatch.parts.packages import NO_PACKAGE
from tbatch.parts.stock import EXACT, MMIC, value_range
from tbatch.solver.assess import rate
from tbatch.solver.goal import Goal
from tbatch.solver.ideal import ideal_values
from tbatch.solver.job import Job
from tbatch.solver.rack import Rack
from tbatch.solver.screens import Bar
from tbatch.solver.search import CHOICE, Search, open_bar
from tbatch.units import Kind

_COARSE_PER_DECADE = 16
_WIDE_POINTS = 160
_ZOOM_SPANS = (0.12, 0.03, 0.006)
_ZOOM_STEPS = np.arange(-10, 11)
_TUNED_DIGITS, _IDEAL_DIGITS = 4, 6
_SHORTFALLS_DB = (1.0, 4.0, 9.0, 20.0, 60.0)
_LEAST_NEAR_RETURN_LOSS_DB = 3.0


def chunk_size(job: Job) -> int:
    """How many ports like this one to search at once, so that memory stays bounded."""
    if job.source_of_parts[0] in (EXACT, MMIC):
        width = 3 * _WIDE_POINTS
    else:
        width = sum(len(job.stock.shelf(kind, job.ports[kind])) for kind in job.kinds[:2])
    return int(np.clip(1_000_000 // (width * max(len(Goal.of(job).freq_hz), 3)), 1, 1024))


def choose(job: Job, ideal: Array) -> Array:
    """The best CHOICE for each port of a chunk."""
    chooser = Chooser(job, ideal["values"])
    if not chooser.is_tuned:
        return chooser.best(open_bar(len(job)))
    choices = _as_designed(job, ideal)
    if (rest := np.flatnonzero(~choices["found"])).size:
        choices[rest] = chooser.take(rest).best(open_bar(len(rest)))
    if (rest := np.flatnonzero(~choices["found"])).size:
        # The wide grid can step over a small region that works; the nearest miss points at it.
        near = nearest(job.take(rest), ideal[rest])
        choices[rest] = chooser.take(rest).zoomed(near["value"], open_bar(len(rest)))
    return choices


def nearest(job: Job, ideal: Array) -> Array:
    """For ports that no set satisfies: the network that falls least short at nominal values."""
    chooser = Chooser(job, ideal["values"], with_tolerance=False)
    networks = chooser.rounded()
    waiting = np.arange(len(job))
    for shortfall_db in _SHORTFALLS_DB:
        # A network that reflects nearly everything is not near, and there are too many to list.
        rest = chooser.take(waiting)
        least_db = _LEAST_NEAR_RETURN_LOSS_DB + shortfall_db
        asked_db = np.maximum(rest.job.ports["return_loss_db"], least_db)
        rest = replace(rest, job=rest.job.changed(return_loss_db=asked_db))
        choices = rest.best(open_bar(len(waiting), float(from_db(-shortfall_db))))
        networks[waiting[choices["found"]]] = choices["network"][choices["found"]]
        waiting = waiting[~choices["found"]]
        if not waiting.size:
            break
    return networks


@dataclass(frozen=True)
class Chooser:
    job: Job
    guess: Array
    """Values near which good sets are likely, ports by positions."""
    with_tolerance: bool = True

    @cached_property
    def goal(self) -> Goal:
        return Goal.of(self.job)

    @property
    def is_tuned(self) -> bool:
        return self.job.source_of_parts[0] in (EXACT, MMIC)

    def take(self, ports: Array) -> "Chooser":
        return Chooser(self.job.take(ports), self.guess[ports], self.with_tolerance)

    def best(self, bar: Bar) -> Array:
        shelves = self._shelves()
        search = self._search(shelves, bar)
        search.seed(self._reactive_guess())
        # On dense shelves, the best of a sparse sample sets a bar that rules out nearly everything.
        sparse = {kind: _thinned(shelf) for kind, shelf in shelves.items()}
        if sum(shelf.shape[-1] for shelf in shelves.values()) > 2 * sum(s.shape[-1] for s in sparse.values()):
            self._search(sparse, bar).best()
        choices = search.best()
        if self.is_tuned and (found := np.flatnonzero(choices["found"])).size:
            reached = Bar(bar.nominal[found], bar.corner[found], bar.gain[found])
            choices[found] = self.take(found).zoomed(choices["network"]["value"][found], reached)
        return choices

    def all(self, bar: Bar, most: int) -> tuple[Array, Array]:
        """The best sets that reach the bar, as ``Search.all`` gives them. Tuned parts stay near the guess."""
        if self.is_tuned:
            return Search(self.goal, self._racks_around(self.guess, _ZOOM_SPANS[0]), bar).all(most)
        return self._search(self._shelves(), bar).all(most)

    def rounded(self) -> Array:
        """Each value of the guess on its own, moved to the nearest allowed part."""
        columns = []
        for at, rack in enumerate(self._search(self._shelves(), open_bar(0)).racks):
            distance = np.abs(rack.parts["value"].reshape(rack.allowed.shape)[rack.table] - self.guess[:, at, None])
            columns.append(rack.parts[rack.begin + np.where(rack.allowed[rack.table], distance, np.inf).argmin(1)])
        return np.stack(columns, axis=1)

    def zoomed(self, values: Array, bar: Bar) -> Array:
        """Search ever finer grids around the best values so far."""
        for span in _ZOOM_SPANS:
            choices = Search(self.goal, self._racks_around(values, span), bar).best()
            values = np.where(choices["found"][:, None], choices["network"]["value"], values)
        return choices

    def _reactive_guess(self) -> Array:
        return np.asarray(2 * np.pi * self.job.ports["freq_hz"][:, None] * self.guess)

    def _search(self, shelves: dict[Kind, Array], bar: Bar) -> Search:
        arm, middle = (self._rack(kind, shelves[kind]) for kind in self.job.kinds[:2])
        return Search(self.goal, (arm, middle, arm), bar)

    def _rack(self, kind: Kind, shelf: Array) -> Rack:
        job = self.job
        return Rack.of(kind, shelf, job.ports[kind], self.goal.freq_hz, job.stock, with_tolerance=self.with_tolerance)

    def _shelves(self) -> dict[Kind, Array]:
        arm, middle, _ = self.job.kinds
        if not self.is_tuned:
            return {kind: self.job.stock.shelf(kind, self.job.ports[kind]) for kind in (arm, middle)}
        ends = np.array([self.goal.source[0], self.goal.load[0]])
        least, most = ends.real.min(axis=0), ends.real.max(axis=0)
        largest_arm = np.abs(ends.imag).max(axis=0) + 2 * self.goal.q0_high * np.sqrt(least * most) + most
        return {
            arm: self._grid(arm, least / 50, largest_arm),
            middle: self._grid(middle, 0.01 / most, 2 / least),
        }

    def _grid(self, kind: Kind, least_reactive: Array, most_reactive: Array) -> Array:
        wish = self.job.ports[kind]
        span = np.array([least_reactive, most_reactive]) / (2 * np.pi * wish["freq_hz"])
        low, high = np.clip(span, *value_range(kind, wish))
        return self._snapped(kind, np.geomspace(low, high, _WIDE_POINTS, axis=1))

    def _racks_around(self, values: Array, span: float) -> tuple[Rack, Rack, Rack]:
        racks = []
        for at, kind in enumerate(self.job.kinds):
            stride = np.fmax(values[:, at] * span / _ZOOM_STEPS[-1], self.job.ports[kind]["step"])
            racks.append(self._rack(kind, self._snapped(kind, values[:, at, None] + stride[:, None] * _ZOOM_STEPS)))
        return racks[0], racks[1], racks[2]

    def _snapped(self, kind: Kind, values: Array) -> Array:
        """A shelf for each port: "left out", then these rising values on the row's grid."""
        step, values = self.job.ports[kind]["step"][:, None], np.maximum(values, 0)
        on_grid = np.where(np.isnan(step), round_significant(values, _TUNED_DIGITS), np.round(values / step) * step)
        return unspecified(np.pad(round_significant(on_grid, 9), ((0, 0), (1, 0))))


def _thinned(shelf: Array) -> Array:
    if shelf.ndim == 2:
        return shelf[:, ::3]
    parts = shelf[1:]
    bins = np.round(np.log10(parts["value"]) * _COARSE_PER_DECADE)
    flaws = np.nan_to_num(spread(parts) / parts["value"]) + np.nan_to_num(parts["skin_ohm"] / parts["value"]) / 6e9
    return np.concatenate([shelf[:1], parts[[members[flaws[members].argmin()] for members in groups(bins)]]])


def _as_designed(job: Job, ideal: Array) -> Array:
    """Lossless ``exact`` parts are the ideal design itself, to six digits, where that meets the spec."""
    choices = np.zeros(len(job), CHOICE)
    plain = job.source_of_parts == EXACT
    for kind in job.kinds[:2]:
        plain &= np.isnan(job.ports[kind]["q"]) & (job.ports[kind]["package"] == NO_PACKAGE)
    # The ideal design has no margin at all, so a hair more Q0 may be needed to survive the rounding.
    for q0 in (ideal["q0"] * 1.00002, ideal["q0"]) if plain.any() else ():
        values = round_significant(ideal_values(job, np.maximum(q0, ideal["q0_min"])), _IDEAL_DIGITS)
        trial = rate(job, job.completed(unspecified(values)))
        usable = plain & trial["found"]
        for at, kind in enumerate(job.kinds):
            usable &= job.stock.allows(kind, trial["network"][:, at], job.ports[kind])
        choices[usable] = trial[usable]
    return choices
