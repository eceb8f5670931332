"""Warnings on a row's layout: what is wrong with its copper, and what had to be assumed of it."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from tbatch.model.layout import Layout
from tbatch.model.part import NO_ITEM
from tbatch.model.problems import Fault
from tbatch.model.units import listed
from tbatch.verdict.outcome import Outcome

_MOST_SENTENCES = 3


def layout_warnings(outcome: Outcome) -> Iterator[Fault]:
    """Yield one warning for each sort of finding, on the first row that is built on that copper."""
    numbers, built = outcome.batch.ports["board"]["layout"], outcome.built
    for index in np.sort(built[np.unique(numbers[built], return_index=True)[1]]).tolist():
        if layout := outcome.batch.layout_of(index):
            by_code = defaultdict(list)
            for finding in layout.findings:
                by_code[finding.code].append(finding)
            for code, findings in by_code.items():
                sentences = [each.message for each in findings[:_MOST_SENTENCES]]
                if more := [each.ref for each in findings[_MOST_SENTENCES:]]:
                    sentences.append(f"See also {listed(list(dict.fromkeys(more)))}.")
                yield outcome.warning(index, "board", code, " ".join(sentences))
            yield from _estimated_parts(outcome, index, layout)


def _estimated_parts(outcome: Outcome, index: int, layout: Layout) -> Iterator[Fault]:
    refs = [
        mount.ref
        for mount, part in zip(layout.slot_mounts, outcome.parts[index], strict=False)
        if part and part.item != NO_ITEM and outcome.batch.stock.entry(part.item).is_fitted
    ]
    if refs:
        message = (
            f"No list has what is fitted at {listed(refs)}, so it is simulated by its series or its package. "
            "A --catalog can give its own figures."
        )
        yield outcome.warning(index, "board", "estimated_part", message)
