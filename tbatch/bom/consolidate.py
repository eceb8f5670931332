"""Chooses all ports' parts together, for the fewest BOM lines. This is a set-cover problem."""

from collections import Counter, defaultdict
from itertools import combinations, islice

import numpy as np

from tbatch.bom.options import equal_options
from tbatch.model import progress
from tbatch.model.arrays import Array, distinct
from tbatch.model.ladder import ANY, EITHER_OF, TWO_PARTS
from tbatch.model.part import PartId
from tbatch.validator.spec.validation import Spec
from tbatch.verdict.coupling import Coupling
from tbatch.verdict.outcome import batch_of

TIME_LIMIT_S = 30.0
_OPEN_SHAPES = (*EITHER_OF, TWO_PARTS, ANY)
_MOST_OPTIONS = 300_000
_MOST_OPTIONS_EACH = 5_000

Needs = list[list[frozenset[int]]]
"""For each port, the sets of lines of which it needs one. Its present one comes first."""


def consolidate(spec: Spec, solutions: Array) -> str:
    """Changes the solutions in place, and says what was gained."""
    rows = np.flatnonzero(spec.is_sound & solutions["choice"]["found"] & ~batch_of(spec).is_on_chip)
    # A change to one coupled port would undo the match of the others.
    is_coupled = np.isin(rows, Coupling(spec).rows)
    if not rows.size:
        return "There is nothing to consolidate."
    progress.report("Consolidating the BOM")
    batch = batch_of(spec).changed(topology=solutions["topology"]).take(rows)
    is_open = batch.whole_networks(~is_coupled)
    first, inverse = distinct(batch.ports)
    first, inverse = np.sort(first), np.argsort(np.argsort(first))[inverse]
    most = int(np.clip(_MOST_OPTIONS // len(first), 4, _MOST_OPTIONS_EACH))
    options = equal_options(batch.take(first), solutions["choice"][rows[first]], most)
    leads = batch.take(first).leads
    for port, sets in enumerate(options.by_port):
        if not is_open[first[port]]:
            options.by_port[port] = dict(islice(sets.items(), 1))
        elif leads[port] != port:
            options.by_port[port] = {frozenset(): port}
    # Numbered in a fixed order, so that the solver breaks ties the same way in every run.
    numbers: dict[PartId, int] = {
        part: at for at, part in enumerate(sorted({part for sets in options.by_port for s in sets for part in s}))
    }
    needs = [[frozenset(map(numbers.__getitem__, parts)) for parts in sets] for sets in options.by_port]
    before = len(frozenset().union(*(sets[0] for sets in needs)))
    lines, is_least = least_lines(needs, len(numbers))
    picks = [next(at for at, s in enumerate(sets) if s <= lines) for sets in needs]
    chosen = [list(sets.values())[pick] for sets, pick in zip(options.by_port, picks, strict=True)]
    choices = options.choices[chosen][inverse]
    choices["network"] = batch.shared(choices["network"])
    solutions["choice"][rows] = choices
    after = len(frozenset().union(*(sets[pick] for sets, pick in zip(needs, picks, strict=True))))
    if not is_least:
        proof = f"not proven least: the search stopped after {TIME_LIMIT_S:g} s"
    elif not options.is_complete or is_coupled.any() or np.isin(spec.ports["topology"][rows], _OPEN_SHAPES).any():
        proof = "not proven least: only each port's best sets, in its chosen topology, were weighed"
    else:
        proof = "proven least"
    return f"Consolidation took the BOM from {before} to {after} lines ({proof})."


def least_lines(needs: Needs, line_count: int) -> tuple[frozenset[int], bool]:
    """The lines to keep, and whether no fewer would do."""
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import coo_array

    quick = _pruned(needs)
    # Variables: one 0 or 1 for each line, then a weight for each option of each port.
    entries: list[tuple[int, int, float]] = []
    lower: list[float] = []
    variables = line_count
    for sets in dict.fromkeys(map(_minimal, needs)):
        users = defaultdict(list)
        for option, lines in enumerate(sets, variables):
            entries.append((len(lower), option, 1))
            for line in sorted(lines):
                users[line].append(option)
        variables += len(sets)
        lower.append(1)
        for line, options in users.items():
            entries += [(len(lower), line, 1), *((len(lower), option, -1) for option in options)]
            lower.append(0)
    row, column, weight = np.array(entries).T
    matrix = coo_array((weight, (row.astype(int), column.astype(int))), shape=(len(lower), variables))
    is_line = (np.arange(variables) < line_count).astype(int)
    answer = milp(
        is_line,
        integrality=is_line,
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(matrix.tocsr(), lower, np.inf),
        options={"time_limit": TIME_LIMIT_S},
    )
    if answer.x is None:
        return quick, False
    exact = frozenset(np.flatnonzero(answer.x[:line_count] > 0.5).tolist())
    return min(exact, quick, key=len), answer.status == 0


def _minimal(sets: list[frozenset[int]]) -> tuple[frozenset[int], ...]:
    """Without the sets that hold another."""
    known = set(sets)
    return tuple(
        lines
        for lines in sets
        if not any(frozenset(fewer) in known for size in range(len(lines)) for fewer in combinations(lines, size))
    )


def _pruned(needs: Needs) -> frozenset[int]:
    """A quick answer, in case the time runs out: drop each line in turn that every port can do without."""
    present = Counter(line for sets in needs for line in sets[0])
    left = [list(sets) for sets in needs]
    ports_of: dict[int, set[int]] = defaultdict(set)
    for port, sets in enumerate(needs):
        for line in frozenset().union(*sets):
            ports_of[line].add(port)
    for line in sorted(ports_of, key=lambda line: (present[line], line)):
        without = {port: [lines for lines in left[port] if line not in lines] for port in ports_of[line]}
        if all(without.values()):
            for port, sets in without.items():
                left[port] = sets
    return frozenset().union(*(sets[0] for sets in left))
