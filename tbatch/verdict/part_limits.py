"""Warns where a design leans on something that the part models do not know."""

import numpy as np

from tbatch.model.ladder import position_names
from tbatch.model.part import NO_ITEM, unspecified
from tbatch.model.port import HARMONICS
from tbatch.model.units import KINDS, counted, quantity
from tbatch.parts.model import self_resonance_hz
from tbatch.parts.packages import NO_PACKAGE, PACKAGES, package_code
from tbatch.parts.stock import EXACT, value_range
from tbatch.solver.assess import assess
from tbatch.verdict.outcome import OK, Outcome, value_text

_NEAR_RESONANCE = 0.25
_USUAL_PACKAGE = "0402"


def add_part_limits(outcome: Outcome) -> None:
    _self_resonances(outcome)
    _idealised_catalog_parts(outcome)
    _ideal_parts_notice(outcome)


def _self_resonances(outcome: Outcome) -> None:
    ok = outcome.rows(OK)
    ok = ok[outcome.networks["parasitic"][ok].any(axis=1)]
    ports, srf_hz = outcome.batch.ports[ok], self_resonance_hz(outcome.networks[ok])
    harmonics_hz = np.array(HARMONICS) * ports["freq_hz"][:, None]
    is_near = np.abs(srf_hz[:, :, None] / harmonics_hz[:, None] - 1) < _NEAR_RESONANCE
    port, position, harmonic = np.nonzero(is_near & ~np.isnan(ports["rejection_db"])[:, None])
    trial, networks = np.arange(len(port)), outcome.networks[ok[port]]
    networks["parasitic"][trial, position], networks["item"][trial, position] = 0, NO_ITEM
    without_db = assess(outcome.batch.take(ok[port]), networks)["rejection_db"][trial, harmonic]
    for at in np.flatnonzero(without_db < ports["rejection_db"][port, harmonic]):
        index, order = ok[port[at]], HARMONICS[harmonic[at]]
        slot = position_names(outcome.shapes[index])[position[at]]
        message = (
            f"The rejection at {order}f leans on {slot} ({value_text(outcome.parts[index][position[at]])}) "
            f"resonating near {quantity(srf_hz[port[at], position[at]], 'Hz', 3)}; without that it is "
            f"{without_db[at]:.1f} dB. Check it with the part's own S-parameters."
        )
        outcome.add(index, f"h{order}_db", "near_self_resonance", message, "warning")


def _idealised_catalog_parts(outcome: Outcome) -> None:
    """Such parts look better than they are, so the search favours them."""
    stock, networks = outcome.batch.stock, outcome.networks
    is_listed = (outcome.status == OK)[:, None] & (networks["item"] != NO_ITEM) & (networks["value"] > 0)
    is_listed &= ~np.isin(networks["item"], list(stock.curves))
    lacks = {
        "loss": is_listed & (networks["series_ohm"] + networks["skin_ohm"] + networks["esr_ohm"] == 0),
        "self-resonance": is_listed & (networks["parasitic"] == 0),
    }
    for index in np.flatnonzero(np.any([*lacks.values()], axis=(0, 2))).tolist():
        is_lacking = np.any([each[index] for each in lacks.values()], axis=0)
        names = dict.fromkeys(stock.catalog[item].mpn for item in networks["item"][index, is_lacking])
        message = (
            f"The catalog gives no {' or '.join(what for what, each in lacks.items() if each[index].any())} for "
            f"{', '.join(names)}, so the figures are too good. Give q or esr, and srf, or a package that has a model "
            f"({', '.join(PACKAGES)})."
        )
        outcome.add(index, "", "idealised_part", message, "warning")


def _ideal_parts_notice(outcome: Outcome) -> None:
    part_spec = outcome.batch.ports["inductor"]
    rows = np.flatnonzero(
        (outcome.status == OK) & (part_spec["package"] == NO_PACKAGE) & (part_spec["source"] <= EXACT)
    )
    chips = outcome.batch.take(rows).changed(package=package_code(_USUAL_PACKAGE))
    networks = unspecified(outcome.networks["value"][rows])
    networks[["kind", "connection"]] = outcome.networks[["kind", "connection"]][rows]
    # Values beyond the chip's range would be bought in a larger size, for which there is no model.
    largest = np.choose(networks["kind"], tuple(value_range(kind, chips.ports[kind])[1][:, None] for kind in KINDS))
    fitting = np.flatnonzero((networks["value"] <= largest).all(axis=1))
    chips = chips.take(fitting)
    if broken := np.count_nonzero(~assess(chips, chips.completed(networks[fitting]))["meets"]):
        outcome.notices.append(
            f"Parts are treated as ideal, and {counted(broken, 'ok design')} would miss the spec with real "
            f"{_USUAL_PACKAGE} parts. Before ordering, add --set package={_USUAL_PACKAGE} (or your size), or a "
            "--catalog."
        )
