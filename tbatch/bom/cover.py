"""Finds the fewest BOM lines that leave every port one of its sets of parts. This is a set-cover problem."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from tbatch.bom.highs import Program, minimise
from tbatch.bom.options import NO_LINE
from tbatch.model.arrays import Indices, Mask, groups


class Needs(NamedTuple):
    """The options of ports 0, 1, 2 and so on, in that order. An option is a set of lines that would serve its port.

    Each port's first option is the one that it has now.
    """

    port: Indices
    """Each option's port, shape (options,)."""
    lines: Indices
    """Each option's line numbers, rising and then padded with NO_LINE, shape (options, positions)."""

    def take(self, which: Indices | Mask) -> "Needs":
        return Needs(self.port[which], self.lines[which])

    def firsts(self, among: Mask | None = None) -> Indices:
        """Return the index of each port's first option, of all options or of those marked in ``among``."""
        options = np.arange(len(self.port)) if among is None else np.flatnonzero(among)
        return options[np.diff(self.port[options], prepend=-1) > 0]

    def used_by(self, options: Indices) -> Indices:
        """Return the numbers of the lines that these options use, in rising order."""
        return np.setdiff1d(self.lines[options], [NO_LINE])

    def uses(self) -> tuple[Indices, Indices]:
        """Every pair of an option and one of its lines, as two arrays in the order of the options."""
        option, at = np.nonzero(self.lines != NO_LINE)
        return option, self.lines[option, at]


def cheapest_options(needs: Needs, time_limit_s: float) -> tuple[Indices, str]:
    """Choose an option for each port so that the fewest lines are used.

    Returns the options' indices, and why fewer lines might do; that text is empty if the answer is proven least.
    """
    lines, shortfall = _pruned(needs), ""
    if len(needs.port) > needs.port[-1] + 1 and lines.size:
        numbered = needs.used_by(np.arange(len(needs.port)))
        ones, shortfall = minimise(_program(_unlike_ports(_minimal(needs)), numbered), time_limit_s)
        if ones is not None and len(ones) <= len(lines):
            lines = numbered[ones]
    return needs.firsts(np.asarray(np.isin(needs.lines, [*lines, NO_LINE]).all(axis=1))), shortfall


def _program(needs: Needs, numbered: Indices) -> Program:
    """State the cover as a 0-1 program, whose variables are a 0 or 1 for each line, then a weight for each option.

    Each port has a row that makes its weights add up to 1, then a row for each line that it may use: the line is
    kept if an option with it has weight.
    """
    option, line = needs.uses()
    line = numbered.searchsorted(line)
    pairs = needs.port[option] * len(numbered) + line
    _, first, pair = np.unique(pairs, return_index=True, return_inverse=True)
    owner, ports = needs.port[option[first]], np.arange(needs.port[-1] + 1)
    pair_row = np.argsort(np.argsort(first)) + owner + 1
    port_row = owner.searchsorted(ports) + ports
    lower = np.zeros(len(ports) + len(first))
    lower[port_row] = 1
    weights = len(numbered) + np.arange(len(needs.port))
    return Program(
        is_counted=np.arange(len(numbered) + len(weights)) < len(numbered),
        row=np.concatenate([port_row[needs.port], pair_row, pair_row[pair]]),
        column=np.concatenate([weights, line[first], weights[option]]),
        weight=np.repeat(np.array([1, 1, -1], np.int8), [len(weights), len(first), len(option)]),
        lower=lower,
    )


def _minimal(needs: Needs) -> Needs:
    """Drop each option whose lines include all those of another option of the same port."""

    def keys(options: Indices, places: tuple[int, ...]) -> list[bytes]:
        rows = np.ascontiguousarray(np.column_stack([needs.port[options], needs.lines[options][:, list(places)]]))
        return list(np.frombuffer(rows.tobytes(), f"V{rows.itemsize * rows.shape[1]}").tolist())

    sizes, is_minimal = (needs.lines != NO_LINE).sum(axis=1), np.ones(len(needs.port), bool)
    for fewer, more in combinations(np.unique(sizes).tolist(), 2):
        small = np.flatnonzero(sizes == fewer)
        large = np.flatnonzero((sizes == more) & is_minimal & np.isin(needs.port, needs.port[small]))
        known = set(keys(small, tuple(range(fewer))))
        for places in combinations(range(more), fewer):
            is_minimal[large] &= ~np.fromiter(map(known.__contains__, keys(large, places)), bool, len(large))
    return needs.take(is_minimal)


def _unlike_ports(needs: Needs) -> Needs:
    """Of ports that have the same options, keep only the first."""
    kinds: dict[bytes, int] = {}
    for port, lines in enumerate(np.split(needs.lines, needs.firsts()[1:])):
        kinds.setdefault(lines.tobytes(), port)
    kept = np.array([*kinds.values()])
    needs = needs.take(np.isin(needs.port, kept))
    return Needs(kept.searchsorted(needs.port), needs.lines)


def _pruned(needs: Needs) -> Indices:
    """Return the lines of a quick answer, in case the time runs out: drop each line that every port can do without."""
    option, line = needs.uses()
    present = np.bincount(line[np.isin(option, needs.firsts())], minlength=line.max(initial=0) + 1)
    is_left, left_of_port = np.ones(len(needs.port), bool), np.bincount(needs.port)
    for uses in sorted(groups(line), key=lambda uses: present[line[uses[0]]]):
        lost = option[uses][is_left[option[uses]]]
        ports, counts = np.unique(needs.port[lost], return_counts=True)
        if (counts < left_of_port[ports]).all():
            is_left[lost] = False
            left_of_port[ports] -= counts
    return needs.used_by(needs.firsts(is_left))
