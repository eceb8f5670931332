"""Judges rows that are built together: their shared corners and yield, and what an amplifier falls short of."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from tbatch.circuit.assemblies import ChainFigures
from tbatch.circuit.chains import DAMPED, NOT_LOSSY, PASSIVE, QUIET
from tbatch.model import progress
from tbatch.model.board import needs_balun
from tbatch.model.chains import NO_ROW, Assembly
from tbatch.model.ladder import (
    IN_SERIES,
    IN_SHUNT,
    MOST_FREE,
    TRAPS,
    Ladder,
    Slot,
    free_count,
    freed,
    ladder_text,
    shape_from_text,
)
from tbatch.model.problems import Fault
from tbatch.model.requirements import STABILITY
from tbatch.model.units import at_least, listed, quantity
from tbatch.solver.amplifiers import amplifiers_of, searched, with_typed_ladders
from tbatch.solver.solutions import unsolved
from tbatch.solver.solve import is_matched_by_rows
from tbatch.validator.spec.checked import Spec
from tbatch.verdict.outcome import MISS, OK, Outcome, network_text
from tbatch.verdict.shortfalls import Shortfall, accepting, as_tried, joined, row_shortfalls, to_mend
from tbatch.verdict.yields import looser_spec, losses_of

_EFFORT_OF_ADVICE, _MOST_ADVISED = 0.6, 6
_RESISTORS = shape_from_text("sR pR")
_LEAST_MATCH = (Slot(IN_SHUNT, None), Slot(IN_SERIES, None))
_Ladders = dict[tuple[int, ...], Ladder]
"""A ladder for each of an amplifier's networks, by the network's rows."""


def amplifier_errors(outcome: Outcome) -> Iterator[Fault]:
    """Yield one error on each row of an amplifier that is a miss."""
    missing = [each for each in amplifiers_of(outcome.spec) if outcome.status[each.rows[0]] == MISS]
    for number, amplifier in enumerate(missing):
        chains = [each.figures for each in outcome.chains if each.figures.chain in amplifier.chains]
        short, ways = _shortfalls(outcome, amplifier, chains), []
        if number < _MOST_ADVISED and not any(map(outcome.lacks_a_part, amplifier.rows)):
            progress.report("Looking for remedies")
            ways = list(islice(_remedies(outcome, amplifier), 1))
        if not np.isnan(outcome.yield_pct[row := min(amplifier.rows, key=lambda row: outcome.yield_pct[row])]):
            ways += looser_spec(outcome, row, losses_of(outcome, row))
        if any(NO_ROW in chain.rows for chain in amplifier.chains):
            ways.append("add a row for the device's other port, so that both are designed together")
        if needs_balun(outcome.batch.ports["board"][amplifier.rows]).any():
            ways.append(
                "end the amplifier in 50 Ω and give the balun a row of its own from there, since with a balun in it "
                "each row is only matched by itself"
            )
        if any(each.column == "q0" for each in short):
            ways.append("leave q0 blank, since an amplifier's search does not aim for it")
        ways += accepting(short)
        verdict = "The given networks do not meet the amplifier's spec. They give"
        if outcome.gave_up[amplifier.rows[0]]:
            near = "; ".join(
                f"{outcome.spec.names[rows[0]]}: {network_text(outcome.shapes[rows[0]], outcome.parts[rows[0]])}"
                for rows in amplifier.networks
            )
            verdict = f"The search, which was not complete, found no parts for the amplifier. A near set ({near}) gives"
        message = f"{verdict} {joined(short)}. {to_mend(ways, 'ask for less, or give it more parts')}"
        if lacking := [outcome.spec.names[row] for row in amplifier.rows if outcome.lacks_a_part(row)]:
            message = f"The ladder of {listed(lacking)} needs a part that cannot be had. Fix another, or leave it free."
        is_unstable = any(
            each.fails and each.requirement in (PASSIVE, DAMPED, STABILITY) for own in chains for each in own.worst
        )
        for row in amplifier.rows:
            yield outcome.error(
                row, short[0].column if short else "topology", "unstable" if is_unstable else "no_parts_fit", message
            )


def chain_shortfalls(spec: Spec, figures: ChainFigures) -> list[Shortfall]:
    """Return each level of a chain that fails."""
    short = []
    for each in (each for each in figures.worst if each.fails):
        requirement, at = each.requirement, quantity(each.freq_hz, "Hz", 4)
        name = "the port that no row names" if each.row == NO_ROW else spec.names[each.row]
        if requirement is PASSIVE:
            text = f"{-each.level_db:+.1f} dB of reflection from the device at {name} at {at}, more than it receives"
            short.append(Shortfall("topology", text, ""))
        elif requirement is NOT_LOSSY:
            allowed = f"a blank insertion_loss_db allows {each.limit_db:g}"
            text = f"{at_least(each.level_db)} dB of loss in {name}, where {allowed}"
            short.append(Shortfall(requirement.column, text, ""))
        elif requirement is DAMPED:
            short.append(Shortfall(STABILITY.column, f"a negative resistance between the stages at {name} at {at}", ""))
        else:
            port = spec.ports[figures.chain.named_rows[0] if each.row == NO_ROW else each.row]
            column, text, looser = Shortfall.of(requirement, each.level_db, each.limit_db, port)
            where = "" if each.row == NO_ROW else f" in {name}"
            text += f" at {at}" if requirement is STABILITY else where
            short.append(Shortfall(column, text, looser + where if looser else ""))
    return short


def _shortfalls(outcome: Outcome, amplifier: Assembly, chains: list[ChainFigures]) -> list[Shortfall]:
    """Return what its chains fall short of; or if that is nothing, the limits that its rows break."""
    short = list(dict.fromkeys(each for figures in chains for each in chain_shortfalls(outcome.spec, figures)))
    lacking = [row for row in amplifier.rows if outcome.yield_pct[row] < outcome.batch.ports["yield_min_pct"][row]]
    if lacking and not short:
        row = min(lacking, key=lambda row: outcome.yield_pct[row])
        return row_shortfalls(outcome, row)
    return short or [
        each._replace(text=f"{each.text} in {outcome.spec.names[row]}")
        for row in amplifier.rows
        if not outcome.lacks_a_part(row)
        for each in row_shortfalls(outcome, row)
    ]


def _remedies(outcome: Outcome, amplifier: Assembly) -> Iterator[str]:
    """Yield other ladders that were tried and work: with free values, with resistors by the devices, or longer."""
    batch, spec = outcome.batch, outcome.spec
    if needs_balun(batch.ports["board"][amplifier.rows]).any():
        return
    now = {rows: _open_ladder(outcome, rows[0]) for rows in amplifier.networks}
    is_open = {rows: not batch.ports["board"]["layout"][rows[0]] for rows in now}
    after = {row for chain in amplifier.chains for row in chain.rows[1:]}
    before = {row for chain in amplifier.chains for row in chain.rows[:-1]}

    def lengthened(sides: set[int], more: Ladder, *, at_load: bool, ladders: _Ladders) -> _Ladders:
        """Add slots at one end of each network that has a row in ``sides``, has room for them, and lacks them."""
        changed = dict(ladders)
        for rows, ladder in ladders.items():
            has_room = is_open[rows] and free_count(ladder) + len(more) <= MOST_FREE
            if has_room and not sides.isdisjoint(rows) and not {*more} <= {*ladder}:
                changed[rows] = (*ladder, *more[::-1]) if at_load else (*more, *ladder)
        return changed

    trials = []
    if not outcome.gave_up[amplifier.rows[0]]:
        trials.append({rows: freed(ladder) if len(ladder) <= MOST_FREE else ladder for rows, ladder in now.items()})
    if any(device.two_port.rollett_k().min() < 1 for chain in amplifier.chains for device in chain.devices):
        trials.append(lengthened(after, _RESISTORS, at_load=False, ladders=trials[0] if trials else now))
        trials.append(lengthened(before - after, _RESISTORS, at_load=True, ladders=trials[-1]))
    trials.append(lengthened(after | before, _LEAST_MATCH, at_load=False, ladders=now))
    for ladders in (each for at, each in enumerate(trials) if each != now and each not in trials[:at]):
        trial = with_typed_ladders(batch, {row: ladder for rows, ladder in ladders.items() for row in rows})
        solutions = searched(trial, amplifier, unsolved(trial), effort=_EFFORT_OF_ADVICE)
        if solutions["choice"]["found"][amplifier.rows].all():
            typed = (
                f"{ladder_text(ladder)} in {spec.names[rows[0]]}"
                for rows, ladder in ladders.items()
                if ladder not in batch.stated_ladders(rows[0]).values()
            )
            yield as_tried(f"use topology {' and '.join(typed)}")


def _open_ladder(outcome: Outcome, row: int) -> Ladder:
    """Return the ladder that a row states; for ``any``, the positions of its near set, or enough for a match."""
    if stated := outcome.batch.stated_ladders(row):
        return next(iter(stated.values()))
    shape = tuple(slot if slot.is_line else slot._replace(kind=None) for slot in outcome.shapes[row])
    return shape if len(shape) > 2 else (Slot(IN_SERIES, None), *_LEAST_MATCH)


def amplifier_warnings(outcome: Outcome) -> Iterator[Fault]:
    """Warn of traps that an amplifier's search does not try, and of each ok amplifier that could oscillate."""
    for amplifier in (each for each in amplifiers_of(outcome.spec) if not is_matched_by_rows(outcome.batch, each)):
        for row in (rows[0] for rows in amplifier.networks if outcome.batch.ports["allow"][rows[0]] & TRAPS):
            words = "gives no traps in an amplifier. Write the trap in topology, as s(L//C) or p(L+C)."
            yield outcome.warning(row, "allow", "ignored_value", f"{outcome.spec.table.subject(row, 'allow')} {words}")
    for figures in (each.figures for each in outcome.amplifiers):
        row, mu, quiet = figures.chain.named_rows[0], figures.least(STABILITY), figures.least(QUIET)
        if outcome.status[row] != OK or not mu or not quiet:
            continue
        advice = "To rule that out, ask for mu_min 1, with resistors in a ladder."
        if quiet.level_db < 0:
            end = "input" if quiet.row == figures.chain.rows[0] else "output"
            at = quantity(quiet.freq_hz, "Hz", 4)
            message = f"The amplifier's {end} reflects {-quiet.level_db:+.1f} dB at {at}, so it may oscillate."
            yield outcome.warning(row, STABILITY.column, "reflection_gain", f"{message} {advice}")
        elif mu.level_db < 0 and np.isnan(mu.limit_db):
            level, at = STABILITY.met_limit(mu.level_db), quantity(mu.freq_hz, "Hz", 4)
            message = f"The amplifier's μ is {level} at {at}, so some sources or loads could make it oscillate."
            yield outcome.warning(row, STABILITY.column, "conditionally_stable", f"{message} {advice}")
