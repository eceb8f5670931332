"""Checked rows as the PORT records that the solver takes."""

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.ladder import TOPOLOGIES
from tbatch.model.port import ENDS, HARMONICS, TYPED
from tbatch.model.termination import Termination
from tbatch.model.units import KINDS, LETTER
from tbatch.parts.packages import NO_PACKAGE, package_code
from tbatch.parts.stock import MMIC, MMIC_STEP, SOURCES
from tbatch.validator.spec.port import Port
from tbatch.validator.spec.row import Row

_NO_END = (complex("nan+nanj"), None)


_BLANK_PORT = Port.model_construct(freq=np.nan, parts="E24")


def fill_records(records: Array, rows: list[Row], terminations: dict[Termination, int]) -> None:
    ports = [row.port or _BLANK_PORT for row in rows]

    given = {name for row in rows for name in row.values}

    def each(name: str) -> Array:
        if name in Port.model_fields and name not in given:
            return np.full(len(ports), getattr(ports[0], name), float)
        return np.array([getattr(port, name) for port in ports], float)

    for end in ENDS:
        records[f"z_{end}"], resolved = zip(*(row.ends.get(end, _NO_END) for row in rows), strict=True)
        records[f"termination_{end}"] = [
            terminations.setdefault(one, len(terminations)) if one else TYPED for one in resolved
        ]
    records["freq_hz"], records["return_loss_db"] = each("freq"), each("least_return_loss_db")
    for name in ("insertion_loss_db", "bandwidth_hz", "q0", "q0_max"):
        records[name] = each(name)
    for at, order in enumerate(HARMONICS):
        records["rejection_db"][:, at] = each(f"h{order}_db")
    records["topology"] = [TOPOLOGIES.index(port.topology) for port in ports]
    source = np.array([SOURCES.index(port.parts) for port in ports])
    package = np.where(source == MMIC, NO_PACKAGE, [package_code(port.package) for port in ports])
    for kind in KINDS:
        part_spec, letter = records[kind], LETTER[kind].lower()
        part_spec["freq_hz"], part_spec["source"], part_spec["package"] = records["freq_hz"], source, package
        part_spec["q"], part_spec["low"], part_spec["high"] = (
            each(f"q_{letter}"),
            each(f"{letter}_min"),
            each(f"{letter}_max"),
        )
        part_spec["step"] = np.where(source == MMIC, np.nan_to_num(each(f"{letter}_step"), nan=MMIC_STEP[kind]), np.nan)
        tolerances = (getattr(port, f"tol_{letter}") or (np.nan, False) for port in ports)
        part_spec["tolerance"], part_spec["relative"] = zip(*tolerances, strict=True)
