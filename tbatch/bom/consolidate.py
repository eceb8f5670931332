"""Chooses all ports' parts together, for the fewest BOM lines."""

import numpy as np

from tbatch.bom.cover import Needs, cheapest_options
from tbatch.bom.options import NO_LINE, equal_options
from tbatch.circuit.batch import Batch
from tbatch.model import progress
from tbatch.model.arrays import Indices, Rows, distinct, taken
from tbatch.model.ladder import ANY, EITHER_OF, TWO_PARTS
from tbatch.solver.coupled import Coupling
from tbatch.solver.solutions import Solutions, is_as_fitted
from tbatch.validator.spec.checked import Spec, batch_of

TIME_LIMIT_S = 30.0
_OPEN_SHAPES = (*EITHER_OF, TWO_PARTS, ANY)
_MOST_OPTIONS = 300_000
_MOST_OPTIONS_EACH = 5_000


def consolidate(spec: Spec, solutions: Solutions) -> tuple[Solutions, str]:
    """Return solutions that need fewer lines, and a sentence on what was gained."""
    rows = np.flatnonzero(spec.is_sound & solutions["choice"]["found"] & ~batch_of(spec).is_on_chip)
    # A change to one coupled port would undo the match of the others.
    is_coupled = np.isin(rows, [*Coupling(spec).delicate_rows, *(row for chain in spec.chains for row in chain.rows)])
    if not rows.size:
        return solutions, "There is nothing to consolidate."
    progress.report("Consolidating the BOM")
    batch = batch_of(spec).changed(topology=solutions["topology"]).take(rows)
    # Nor are values changed that are on the board now and meet the spec.
    is_open = batch.whole_networks(~is_coupled & ~is_as_fitted(batch, solutions["choice"]["network"][rows]))
    first, inverse = _in_fixed_order(batch)
    most = int(np.clip(_MOST_OPTIONS // len(first), 4, _MOST_OPTIONS_EACH))
    options = equal_options(batch.take(first), solutions["choice"][rows[first]], most)
    needs = Needs(options.port, options.lines)
    is_present = np.isin(np.arange(len(needs.port)), needs.firsts())
    # A network's parts are counted at its first port.
    is_follower = is_open[first] & (batch.take(first).first_rows != np.arange(len(first)))
    weighed = np.flatnonzero(is_present | (is_open[first] & ~is_follower)[needs.port])
    needs = Needs(needs.port, np.where(is_follower[needs.port, None], NO_LINE, needs.lines)).take(weighed)
    picks, shortfall = cheapest_options(needs, TIME_LIMIT_S)
    choices = options.choices[options.choice[weighed[picks]]][inverse]
    choices["network"] = batch.shared(choices["network"])
    solutions = solutions.copy()
    solutions["choice"][rows] = choices
    before, after = len(needs.used_by(needs.firsts())), len(needs.used_by(picks))
    if shortfall:
        proof = f"not proven least: {shortfall}"
    elif not options.is_complete or not is_open.all() or np.isin(spec.ports["topology"][rows], _OPEN_SHAPES).any():
        proof = "not proven least: only each port's best sets, in its chosen topology, were weighed"
    else:
        proof = "proven least"
    return solutions, f"Consolidation took the BOM from {before} to {after} lines ({proof})."


def _in_fixed_order(batch: Batch) -> tuple[Rows, Indices]:
    """Return the distinct ports, sorted so that ties do not turn on the order of the rows.

    A network's first stays first.
    """
    first, inverse = distinct(batch.ports)
    leads = taken(batch.ports, batch.first_rows[first])
    order = np.argsort(leads.view(f"V{leads.itemsize}"), kind="stable")
    return first[order], np.argsort(order)[inverse]
