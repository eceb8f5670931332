"""Designs each amplifier as a whole, and gives its rows the terminations that they then see."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tbatch.circuit.assemblies import BuiltTogether, ChainFigures, chain_figures, network_matrices, sampled_chain_points
from tbatch.circuit.batch import Batch
from tbatch.circuit.blocks import de_embedded
from tbatch.circuit.board import feed, split_feeds
from tbatch.circuit.chains import QUIET, Cascade, ChainGoal, ChainPoints
from tbatch.circuit.figures import rate
from tbatch.circuit.figures import yield_pct as own_yield_pct
from tbatch.model import progress
from tbatch.model.arms import j_omega_of
from tbatch.model.arrays import Floats
from tbatch.model.board import needs_balun
from tbatch.model.chains import Assembly, Chain, assemblies
from tbatch.model.ladder import EITHER_OF, TOPOLOGIES, Ladder, freed
from tbatch.model.part import NO_ITEM, Networks, Parts, no_networks, shape_of, slot_counts, widened
from tbatch.model.port import ENDS, is_in_band
from tbatch.model.requirements import STABILITY
from tbatch.model.termination import Measured, Sweep, Termination, reflection, with_port
from tbatch.solver.coupled import judged_grid_hz
from tbatch.solver.coupled import settled as settled_in_turns
from tbatch.solver.ideal import ideal_designs
from tbatch.solver.ladders.amplifier import AmplifierPlan, AmplifierSearch, Stages
from tbatch.solver.solutions import Solutions, unsolved
from tbatch.solver.solve import as_fitted, has_default_inductors, is_matched_by_rows, offering_last_resorts
from tbatch.validator.spec.checked import Spec, batch_of

_MOST_LEADERS, _MOST_SEARCHES, _CARRIERS = 5, 3, 3

Sent = Mapping[int, tuple[Ladder, Parts]]
"""The shape and the parts of each row that was built, and has lost a part."""


def amplifiers_of(spec: Spec) -> list[Assembly]:
    """Return the amplifiers whose rows have no error."""
    found = assemblies(spec.chains, batch_of(spec).first_rows) if spec.chains else []
    return [each for each in found if each.is_amplifier and spec.solvable[each.rows].all()]


def settled(
    spec: Spec, solutions: Solutions, kept: Collection[int] = (), sent: Sent | None = None
) -> tuple[Spec, Solutions]:
    """Return the spec as its rows see it, and the solutions with every amplifier and all coupled ports designed.

    ``kept`` rows change only if they fail. An amplifier with ``sent`` rows stays as close to those as it can.
    """
    if amplifiers := amplifiers_of(spec):
        solutions = _matched_in_turns(spec, solutions, amplifiers, kept)
        for number, amplifier in enumerate(amplifiers):
            progress.report("Designing the amplifiers", number, len(amplifiers))
            solutions = _designed(batch_of(spec), amplifier, solutions, kept, sent or {})
        spec = as_seen(spec, solutions["choice"]["network"])
        rows = np.array([row for each in amplifiers for row in each.rows])
        solutions["ideal"][rows] = ideal_designs(batch_of(spec).changed(topology=solutions["topology"]).take(rows))
    return settled_in_turns(spec, solutions, [*kept, *(row for each in amplifiers for row in each.rows)])


def _matched_in_turns(spec: Spec, solutions: Solutions, amplifiers: list[Assembly], kept: Collection[int]) -> Solutions:
    """Match each port to what it sees, where that is all that is asked. It is the rule's own choice for each row."""
    rows = [row for each in amplifiers if is_matched_by_rows(batch_of(spec), each) for row in each.rows]
    alone, solutions = replace(spec, solvable=np.isin(np.arange(len(spec)), rows)), solutions.copy()
    solutions[rows] = settled_in_turns(alone, solutions, kept)[1][rows]
    return solutions


class Verdict(NamedTuple):
    """What an amplifier's networks do."""

    chains: list[ChainFigures]
    meets: bool
    yield_pct: float
    """NaN unless it is asked, and the rest is met."""

    @property
    def is_quiet(self) -> bool:
        """Whether neither end reflects more than it receives, at any frequency of the files."""
        return all(worst.level_db >= 0 for each in self.chains if (worst := each.least(QUIET)))


def verdict_on(batch: Batch, amplifier: Assembly, networks: Networks, samples: Sequence[ChainPoints] = ()) -> Verdict:
    """Check an amplifier's chains, and each row's limits between the terminations that it sees."""
    chains = [
        chain_figures(batch, chain, networks, samples[at] if samples else None)
        for at, chain in enumerate(amplifier.chains)
    ]
    rows = np.array(amplifier.rows)
    meets = all(each.meets for each in chains) and not any(_lacks_network(batch, networks, row) for row in rows)
    if meets:
        seen = _seen(batch, amplifier.chains, networks).take(rows)
        meets = bool(rate(seen, networks[rows], only_passing=True)["works"].all())
    if not (meets and (least_pct := batch.ports["yield_min_pct"][rows[0]]) > 0):
        return Verdict(chains, meets, np.nan)
    goals = (ChainGoal(batch, each.chain, each.points) for each in chains)
    yield_pct = min(BuiltTogether(batch, amplifier, goal, networks).yield_pct() for goal in goals)
    if (baluns := np.flatnonzero(needs_balun(seen.ports["board"]))).size:  # a chain knows nothing of balance
        yield_pct = min(yield_pct, float(own_yield_pct(seen.take(baluns), networks[rows[baluns]]).min()))
    return Verdict(chains, yield_pct >= least_pct, yield_pct)


def _lacks_network(batch: Batch, networks: Networks, row: int) -> bool:
    return not slot_counts(networks[row]) and (
        any(batch.stated_ladders(row).values()) or bool(needs_balun(batch.ports["board"][row]))
    )


def _designed(batch: Batch, amplifier: Assembly, solutions: Solutions, kept: Collection[int], sent: Sent) -> Solutions:
    """Return the solutions with this amplifier's: those that it has if they will do, or else the best to be found."""
    rows, is_kept = amplifier.rows, np.isin(amplifier.rows, list(kept))
    if (as_fitted := _as_fitted(batch, amplifier, solutions)) is not None and not is_kept.any():
        return as_fitted
    has_parts = (slot_counts(solutions["choice"]["network"][rows]) > 0) | solutions["choice"]["found"][rows]
    now = verdict_on(batch, amplifier, solutions["choice"]["network"]) if has_parts.all() else None
    if now and now.meets and (now.is_quiet or is_kept.any()):
        return _marked(solutions, rows, found=True)
    if needs_balun(batch.ports["board"][rows]).any():  # its search knows no neighbours
        return _marked(solutions, rows, found=bool(now and now.meets))
    wider = _least_changes(batch, amplifier, solutions, kept) if is_kept.any() else ()
    few = list(_few_changes(batch, amplifier, solutions, kept, sent))
    for trial in itertools.chain(few, wider, _with_last_resorts(few[0], rows) if few else ()):
        if (found := searched(trial, amplifier, solutions))["choice"]["found"][rows].all():
            found["topology"][rows] = solutions["topology"][rows]
            return found
    # Unless mu_min sees to it, a set with no gain in reflection anywhere is sought first.
    if not (batch.ports[STABILITY.column][rows] >= 1).any():
        if (found := searched(batch, amplifier, solutions, wants_quiet=True))["choice"]["found"][rows].all():
            return found
        if now and now.meets:
            return _marked(solutions, rows, found=True)
    best = searched(batch, amplifier, solutions)
    for trial in () if best["choice"]["found"][rows].all() else _with_last_resorts(batch, rows):
        if (found := searched(trial, amplifier, solutions))["choice"]["found"][rows].all():
            return found
    return best


def _marked(solutions: Solutions, rows: list[int], *, found: bool) -> Solutions:
    solutions = solutions.copy()
    solutions["choice"]["found"][rows] = found
    return solutions


def _as_fitted(batch: Batch, amplifier: Assembly, solutions: Solutions) -> Solutions | None:
    """Return the solutions with the values that are on the board, if the amplifier meets its spec with them."""
    rows = np.array(amplifier.rows)
    if not batch.ports["fitted"][rows].all():
        return None
    solutions = solutions.copy()
    solutions[rows] = as_fitted(batch.take(rows), judges=False)
    choices = solutions["choice"]
    if choices["found"][rows].all() and verdict_on(batch, amplifier, choices["network"]).meets:
        return solutions
    return None


def _with_parts_fixed(batch: Batch, shape: Ladder, parts: Parts) -> Ladder:
    """Return the shape with each slot fixed to its part's number, or else to its value. An empty slot is 0."""
    fixed = (
        0.0 if part is None else (part.item != NO_ITEM and batch.stock.entry(part.item).mpn) or part.value
        for part in parts
    )
    return tuple(slot._replace(fixed=each) for slot, each in zip(shape, fixed, strict=True))


def _few_changes(
    batch: Batch, amplifier: Assembly, solutions: Solutions, kept: Collection[int], sent: Sent
) -> Iterator[Batch]:
    """Yield the ports as they were built: first with only the lost parts free, and then with each other one too."""
    if sent.keys().isdisjoint(amplifier.rows) or not all(row in sent or row in kept for row in amplifier.rows):
        return
    ladders, lost, others = {}, set(), []
    for rows in amplifier.networks:
        network = solutions["choice"]["network"][[rows[0]]]
        shape, parts = sent.get(rows[0]) or (shape_of(network[0]), batch.stock.identify(network)[0])
        stated = batch.stated_ladders(rows[0]).get(int(solutions["topology"][rows[0]])) or freed(shape)
        ladders[rows] = _with_parts_fixed(batch, shape, parts)
        for at, (slot, part) in enumerate(zip(stated, parts, strict=False)):
            if part and part in batch.stock.bans:
                lost.add((rows, at))
                ladders[rows] = (*ladders[rows][:at], shape[at]._replace(fixed=slot.fixed), *ladders[rows][at + 1 :])
            elif part and slot.fixed is None and not slot.is_line:
                others.append((rows, at))
    for other in (None, *others) if lost else ():
        yield with_typed_ladders(
            batch,
            {
                row: tuple(
                    slot._replace(fixed=None if (rows, at) == other else slot.fixed, is_kept=True)
                    if (rows, at) in {*lost, other}
                    else slot
                    for at, slot in enumerate(ladder)
                )
                for rows, ladder in ladders.items()
                for row in rows
            },
        )


def _with_last_resorts(batch: Batch, rows: list[int]) -> Iterator[Batch]:
    """Yield the ports with the inductors that are hard to buy, if any of these rows has the library's default set."""
    if (default := np.array(rows)[has_default_inductors(batch)[rows]]).size:
        yield offering_last_resorts(batch, default)


def _least_changes(batch: Batch, amplifier: Assembly, solutions: Solutions, kept: Collection[int]) -> Iterator[Batch]:
    """Yield the ports on the footprints that they have: first with the kept networks' parts fixed, and then free."""
    networks = solutions["choice"]["network"]
    for fixes_kept in (True, False):
        ladders = {}
        for row in (row for row in amplifier.rows if slot_counts(networks[row])):
            stated = batch.stated_ladders(row).get(int(solutions["topology"][row])) or shape_of(networks[row])
            (parts,) = batch.stock.identify(networks[[row]])
            as_built = _with_parts_fixed(batch, shape_of(networks[row]), parts)
            ladders[row] = as_built if fixes_kept and row in kept else stated
        if not fixes_kept or not {*amplifier.rows} <= {*kept}:
            yield with_typed_ladders(batch, ladders)


def with_typed_ladders(batch: Batch, ladders: dict[int, Ladder]) -> Batch:
    """Return the ports with these ladders typed in these rows."""
    topology = batch.ports["topology"].copy()
    topology[list(ladders)] = len(TOPOLOGIES) + len(batch.ladders) + np.arange(len(ladders))
    width = max([batch.width, *map(len, ladders.values())])
    return replace(batch.changed(topology=topology), ladders=(*batch.ladders, *ladders.values()), width=width)


def searched(
    batch: Batch, amplifier: Assembly, solutions: Solutions, *, wants_quiet: bool = False, effort: float = 1.0
) -> Solutions:
    """Return the solutions with the best set that the search finds for an amplifier, or else with its near set.

    The search sees a sample of the band and of the files. It is repeated with the points at which its best set failed.
    """
    samples = [sampled_chain_points(batch, chain, _CARRIERS) for chain in amplifier.chains]
    best = bare = _placed(batch, amplifier, solutions, [no_networks(1, 0)[0]] * len(amplifier.networks), [])

    def will_do(verdict: Verdict) -> bool:
        return verdict.meets and (verdict.is_quiet or not wants_quiet)

    for _ in range(_MOST_SEARCHES):
        goals = [
            ChainGoal(batch, *each, wants_quiet=wants_quiet) for each in zip(amplifier.chains, samples, strict=True)
        ]
        search, verdicts = AmplifierSearch(Stages(batch, amplifier, goals), _MOST_LEADERS, effort), []
        sets = [(leader.plan, leader.network) for leader in search.find()]
        near = [(search.near.plan, search.near.plan.networks(search.near.picks))] if search.near and not sets else []
        for plan, network in sets or near:
            assert isinstance(plan, AmplifierPlan)
            trial = _placed(batch, amplifier, solutions, plan.by_network(network), plan.topologies)
            verdicts.append(verdict_on(batch, amplifier, trial["choice"]["network"], samples))
            if will_do(verdicts[-1]):
                return _marked(trial, amplifier.rows, found=True)
            best = best if verdicts[1:] else trial
        if not sets or (all(each.meets for each in verdicts[0].chains) and (verdicts[0].is_quiet or not wants_quiet)):
            break
        samples = [each.points for each in verdicts[0].chains]
    if will_do(verdict_on(batch, amplifier, bare["choice"]["network"])):
        return _marked(bare, amplifier.rows, found=True)
    return best


def _placed(
    batch: Batch, amplifier: Assembly, solutions: Solutions, networks: Sequence[Networks], topologies: Sequence[int]
) -> Solutions:
    """Return solutions in which each of the amplifier's networks has these parts, which are not yet judged."""
    placed, rows = unsolved(batch), np.array(amplifier.rows)
    if batch.width == solutions["choice"]["network"].shape[1]:
        others = np.setdiff1d(np.arange(len(batch)), rows)
        placed[others] = solutions[others]
    for number, own in enumerate(amplifier.networks):
        placed["choice"]["network"][list(own)] = widened(networks[number], batch.width)
        topology = topologies[number] if topologies else placed["topology"][own[0]]
        placed["topology"][list(own)] = EITHER_OF.get(topology, (topology,))[0]
    placed["choice"]["network"][rows] = batch.take(rows).shared(placed["choice"]["network"][rows])
    placed["choice"]["gave_up"][rows] = batch.free_counts[rows].sum() > 0
    return placed


def _seen_ends(batch: Batch, chains: Sequence[Chain], networks: Networks) -> Iterator[tuple[int, str, Termination]]:
    """Yield what each row sees at each of its devices.

    Where that is not passive in its band, it is the device alone.
    """
    for chain in reversed(chains):  # a row in several chains shows its first
        freq_hz = _grid_hz(batch, chain)
        with np.errstate(all="ignore"):
            planes = Cascade(batch, chain, freq_hz).planes(network_matrices(batch, chain, networks, freq_hz))
        for at, device in enumerate(chain.devices):
            seen_ohm = planes.loads[at], planes.sources[at + 1]
            for row, end, named, z in zip(chain.rows[at : at + 2], ENDS[::-1], device.ends, seen_ohm, strict=True):
                if named is None:
                    continue
                own = batch.row(row)
                # The planes lie inside the row's own feed, and a termination outside it.
                z = de_embedded(feed(split_feeds(own.ports["board"])[0], end), j_omega_of(freq_hz[:, None]), z)[:, 0]
                in_band = is_in_band(own.ports, freq_hz)
                if (z.real[in_band] > 0).all() and len(chain.named_rows) > 1:
                    yield row, end, Measured(Sweep(freq_hz, reflection(z)))
                else:
                    yield row, end, with_port(named.termination, named.port, Measured(named.port.sweep))


def _grid_hz(batch: Batch, chain: Chain) -> Floats:
    return chain.covered(judged_grid_hz(batch.take(np.array(chain.named_rows)), chain.files_hz))


def _seen(batch: Batch, chains: Sequence[Chain], networks: Networks) -> Batch:
    seen = batch.changed()
    for row, end, termination in _seen_ends(batch, [each for each in chains if each.devices], networks):
        freq_hz = seen.ports["freq_hz"][row, ...]
        seen.ports[f"z_{end}"][row] = termination.at(freq_hz, freq_hz)
        seen.ports[f"termination_{end}"][row] = len(seen.terminations)
        seen = replace(seen, terminations=(*seen.terminations, termination))
    return seen


def as_seen(spec: Spec, networks: Networks) -> Spec:
    """Return the spec with each amplifier's rows between what they see. Those are no longer ports of a file."""
    if not (amplifiers := amplifiers_of(spec)):
        return spec
    seen, chains = spec.copy(), [chain for each in amplifiers for chain in each.chains if chain.devices]
    for row, end, termination in _seen_ends(batch_of(spec), chains, networks):
        seen.set_termination(row, end, termination)
    return seen
