"""Says where a design's yield goes, and which looser spec would give the yield that its row asks."""

from collections.abc import Iterator

from tbatch.circuit.chains import LIMITS
from tbatch.circuit.figures import yield_losses
from tbatch.circuit.yields import Losses, losses
from tbatch.model.arrays import to_db
from tbatch.model.chains import NO_ROW
from tbatch.model.requirements import AMPLIFIER_REQUIREMENTS
from tbatch.verdict.outcome import BuiltChain, Outcome


def _built_chain(outcome: Outcome, index: int) -> BuiltChain | None:
    """Return the chain with the least yield, among those that a row is in."""
    return min(
        (each for each in outcome.chains if index in each.figures.chain.rows),
        key=lambda each: each.yield_pct,
        default=None,
    )


def losses_of(outcome: Outcome, index: int) -> Losses:
    """Find where a row's yield goes: in its chain if it is in one, and otherwise by itself."""
    if built := _built_chain(outcome, index):
        return losses(built.together.tried_in, built.together.slots)
    return yield_losses(outcome.batch, index, outcome.networks[index])


def _costliest(outcome: Outcome, index: int, axis: int) -> tuple[int, int] | str:
    """Return the row and the slot of the part that an axis stands for; or the words for a shared tolerance."""
    built = _built_chain(outcome, index)
    for row in built.together.first_rows if built else [index]:
        if axis < len(outcome.shapes[row]):
            return row, axis
        axis -= len(outcome.shapes[row])
    return ("the board's vias, pads and traces (board_tol)", "the capacitors' spread from die to die (spread_c)")[axis]


def yield_text(outcome: Outcome, index: int, found: Losses | None = None) -> str:
    """Say which spec fails first, and which tolerance costs the most yield; empty if every build passes."""
    if not outcome.yield_pct[index] < 100 or not (found := found or losses_of(outcome, index)).failing:
        return ""
    (first, share_pct), cause = found.failing[0], _costliest(outcome, index, found.axis)
    if not isinstance(cause, str):
        row, slot = cause
        cause = outcome.part_text(row, slot) + _of_other_row(outcome, index, row)
    spec = (first.requirement.column or "stability") + _of_other_row(outcome, index, first.row)
    return (
        f"The first to fail is {spec}, in {share_pct:.1f} % of builds. The most is lost to {cause}: if that were "
        f"exact, the yield would be {found.without_pct:g} %."
    )


def _of_other_row(outcome: Outcome, index: int, row: int) -> str:
    return "" if row in (index, NO_ROW) else f" of {outcome.spec.names[row]}"


def looser_spec(outcome: Outcome, index: int, found: Losses) -> Iterator[str]:
    """Yield the advice to loosen the spec so far that the near set reaches the row's yield, if that is of any use."""
    built, cells = _built_chain(outcome, index), []
    for tried, spare_db in found.spare_db(outcome.batch.ports["yield_min_pct"][index]):
        requirement, ports = tried.requirement, outcome.batch.ports
        port = ports[index if tried.row == NO_ROW else tried.row]
        limit_db = (
            to_db(built.together.goal.limits[requirement])
            if built and requirement in AMPLIFIER_REQUIREMENTS
            else requirement.limit_db(port)
        )
        level_db = float(limit_db + (spare_db if requirement.is_ceiling else -spare_db))
        if requirement in LIMITS or not level_db > requirement.least_useful_db:
            return
        cells.append(requirement.looser(level_db, port) + _of_other_row(outcome, index, tried.row))
    if cells:
        yield f"keep these parts, and ask for {' and '.join(cells)}"
