"""The Amplifiers table: each amplifier's figures as a whole, in each of its bands and device corners."""

import numpy as np

from tbatch.model.requirements import AMPLIFIER_REQUIREMENTS, GAIN, NOISE_FIGURE, STABILITY
from tbatch.rounds.design import Design
from tbatch.verdict.outcome import STATUSES, BuiltChain
from tbatch.writer.tables.fields import Field, OutputTable

AMPLIFIER_HELP = {
    "amplifier": "The port of its first row.",
    "ports": "Its rows, from source to load.",
    "status": "That of all its rows.",
    GAIN.column: "The least gain that its rows ask.",
    GAIN.built_column: GAIN.built_help,
    NOISE_FIGURE.column: "The most noise figure that they allow.",
    NOISE_FIGURE.built_column: NOISE_FIGURE.built_help,
    "s11_db": "The reflection at its input, against its source: the most in the band. Below 0 is a match.",
    "s22_db": "The same at its output.",
    STABILITY.column: "The least μ that they ask.",
    "mu_built": STABILITY.built_help,
    "mu_freq_hz": "Where that is.",
    "corner_margin_db": "The least margin of any of its specs, over the corners of all its networks together.",
    "yield_pct": "The share of builds that meet every spec of all its rows.",
}
_LIMITS = [each.column for each in AMPLIFIER_REQUIREMENTS]
"""These columns are there only if some amplifier asks."""
_NUMBER_FORMATS = dict.fromkeys(_LIMITS, "General") | {"mu_built": "0.000", "mu_freq_hz": "#,##0", "yield_pct": "0.0"}


def amplifier_figures(built: BuiltChain) -> dict[str, float]:
    """Return one amplifier's numbers, by their columns. A limit that is not asked is NaN."""
    figures, ports = built.figures, built.together.batch.ports[built.figures.chain.named_rows]
    limits = {each.column: float(each.strictest(ports[each.column])) for each in AMPLIFIER_REQUIREMENTS}
    levels = {each.built_column: worst.level_db for each in (GAIN, NOISE_FIGURE) if (worst := figures.least(each))}
    return (
        limits
        | levels
        | {
            "s11_db": figures.s11_db,
            "s22_db": figures.s22_db,
            "mu_built": figures.mu,
            "mu_freq_hz": figures.mu_freq_hz,
            "corner_margin_db": built.corner_margin_db if np.isfinite(built.corner_margin_db) else np.nan,
            "yield_pct": built.yield_pct,
        }
    )


def amplifiers_table(design: Design) -> OutputTable:
    outcome = design.outcome
    rows = [each.figures.chain.named_rows for each in outcome.amplifiers]
    words = {
        "amplifier": [outcome.spec.names[own[0]] for own in rows],
        "ports": [", ".join(outcome.spec.names[row] for row in own) for own in rows],
        "status": [STATUSES[outcome.status[own[0]]] for own in rows],
    }
    numbers = list(map(amplifier_figures, outcome.amplifiers))
    fields = [
        Field(name, words[name], help, "@")
        if name in words
        else Field(name, np.array([each[name] for each in numbers], float), help, _NUMBER_FORMATS.get(name, "0.00"))
        for name, help in AMPLIFIER_HELP.items()
    ]
    fields = [each for each in fields if each.name not in _LIMITS or any(each.coded.texts)]
    return OutputTable("Amplifiers", fields, frozen_columns=1)
