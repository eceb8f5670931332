"""Designs the rows that name different ports of one file, where what each sees depends on the others' networks.

They are designed in turn, each against what it sees, until no network changes. A row is then judged in the circuit that
would be built: the networks that are ``ok`` are in place, and every other port ends in its reference impedance.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import combinations, compress, islice, pairwise, product
from typing import NamedTuple

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.blocks import seen_from_load, seen_from_source
from tbatch.circuit.figures import assess, rate
from tbatch.model import progress
from tbatch.model.arms import j_omega_of
from tbatch.model.arrays import Complexes, Floats, Mask
from tbatch.model.part import Networks, slot_counts
from tbatch.model.port import ENDS, is_in_band, is_nearest_in_band
from tbatch.model.problems import Severity
from tbatch.model.requirements import HARMONICS, highest_harmonic
from tbatch.model.termination import (
    MOST_COUPLED_PORTS,
    PINS_TO_MODES,
    STABLE_K,
    Measured,
    Multiport,
    Sweep,
    Termination,
    covers,
    measured_in,
    reflection,
    seen_from,
    with_sweep,
)
from tbatch.model.units import listed, quantity
from tbatch.solver.conversion import moved_levels
from tbatch.solver.rule import score
from tbatch.solver.solutions import Solutions, as_choices, as_solutions
from tbatch.solver.solve import solve
from tbatch.validator.spec.checked import Spec, batch_of
from tbatch.validator.spec.networks import check_networks

_BAND_POINTS, _PLOT_POINTS = 121, 192
_CELLS_AT_ONCE = 2_000_000
_ORDERS = np.array((1, *HARMONICS))
_MOST_PASSES, _FREE_PASSES = 12, 3
"""In the first passes a row takes any better set. Later it keeps one that works, so that the whole comes to rest."""
_MOST_TURNS = 8
"""A pass redesigns the networks in this many groups, one after another."""
_LEAST_GAIN = 0.005
"""What a new set must add to the rule's score."""
_MOST_STATES = 64
_QUIET_DB = 0.1
"""What mode conversion may take off a row's margin without a word."""


class Link(NamedTuple):
    """One end of a row, at one port of a file."""

    row: int
    end: str
    termination: Termination
    port: Measured

    @property
    def place(self) -> tuple[str, int]:
        """The file's name and the port's number."""
        return self.port.origin

    @property
    def pins(self) -> frozenset[int]:
        """The file's ports that it takes up: one, or the two of a pair."""
        return self.port.pair.pins if self.port.pair else frozenset(self.place[1:])


State = tuple[Link, ...]
"""For each port that has a network in place, the row whose other termination stands behind that network."""


class Coupling:
    """Which rows are joined through which files."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.batch = spec, batch_of(spec)
        self.multiports = spec.multiports | spec.de_embedded
        by_file: dict[str, list[Link]] = {}
        for end in ENDS:
            for termination, rows in self.batch.sharing(end):
                for port in (each for each in measured_in(termination) if each.origin[0]):
                    links = (Link(row, end, termination, port) for row in rows.tolist() if spec.solvable[row])
                    by_file.setdefault(port.origin[0], []).extend(links)
        self.named = {name: sorted(links, key=lambda link: link.row) for name, links in by_file.items() if links}
        """The links to each file, by its name. ``shared`` has the files of which several rows name several ports."""
        self.shared = {
            name: links
            for name, links in self.named.items()
            if len({link.row for link in links}) > 1 and len({link.place for link in links}) > 1
        }
        self.joined, self.loops = self._joined_files()
        self.files = {
            name: links for name, links in self.shared.items() if name in self.multiports and name not in self.loops
        }
        """The shared files whose coupling can be worked out."""
        self.rows = np.array(sorted({link.row for links in self.files.values() for link in links}), int)

    @property
    def pairs(self) -> list[Link]:
        return [link for links in self.named.values() for link in links if link.port.pair]

    @property
    def delicate_rows(self) -> list[int]:
        """The rows whose networks are checked only by ``settled``, and so must not change after it."""
        return [*self.rows.tolist(), *(link.row for link in self.pairs)]

    def _joined_files(self) -> tuple[dict[str, set[str]], set[str]]:
        """Return the files that rows join each file to, and the files that are joined in a ring.

        A wave could go round a ring, which one port's impedance cannot describe.
        """
        joined, by_row = {name: {name} for name in self.shared}, dict[int, list[tuple[str, int]]]()
        for link in (link for links in self.shared.values() for link in links):
            by_row.setdefault(link.row, []).append(link.place)
        ringed = set()
        for (one, _), (other, _) in dict.fromkeys(
            pair for places in by_row.values() for pair in pairwise(sorted(places))
        ):
            if other in joined[one]:
                ringed.add(one)
            both = joined[one] | joined[other]
            joined |= dict.fromkeys(both, both)
        return joined, {name for each in ringed for name in joined[each]}

    def view(self, networks: Networks, is_placed: Mask) -> tuple[Spec, set[int]]:
        """Return the spec with what each row sees as its termination, and the rows that see a negative resistance.

        Such a row keeps the termination that it has alone. Both arrays have an entry for every row of the spec.
        """
        spec, active = self.spec.copy() if self.files else self.spec, set()
        for name, links in self.files.items():
            rows, ports = np.array([link.row for link in links]), self.multiports[name].ports
            freq_hz = judged_grid_hz(self.batch.take(rows), self.multiports[name].freq_hz)
            seen_in = cache(partial(self._seen, name, freq_hz, networks, ()))
            for link in links:
                gammas = [seen_in(state)[:, ports.index(link.place[1])] for state in self.states(link, is_placed)]
                port = spec.ports[link.row]
                in_band = is_in_band(port, freq_hz)
                if not in_band.any() or not all((np.abs(gamma[in_band]) < 1 - 1e-9).all() for gamma in gammas):
                    active.add(link.row)
                    continue
                present = list(spec.numbering.terminations)[port[f"termination_{link.end}"]]
                seen = [with_sweep(present, link.port, Sweep(freq_hz, gamma)) for gamma in gammas]
                spec.set_termination(link.row, link.end, _hardest(spec, link, seen, networks))
        return spec, active

    def states(self, judged: Link, is_placed: Mask) -> list[State]:
        """Return the states of the other ports while this row is driven.

        Of several rows on one port, the one that counts is the one whose band is nearest to this row's. Where several
        are as near, as for a device's on and off states, each gives a state.
        """
        ports, by_place = self.batch.ports, dict[tuple[str, int], list[Link]]()
        for name in sorted(self.joined[judged.place[0]] & self.files.keys()):
            for link in (link for link in self.files[name] if is_placed[link.row]):
                by_place.setdefault(link.place, []).append(link)
        nearest = []
        for links in by_place.values():
            if len(links) > 1:
                is_nearest = is_nearest_in_band(ports[[link.row for link in links]], ports[judged.row])
                links = [link for link in links if link.row == judged.row] or list(compress(links, is_nearest))
            nearest.append(links)
        return list(islice(product(*nearest), _MOST_STATES + 1))

    def _seen(self, name: str, freq_hz: Floats, networks: Networks, path: tuple[str, ...], state: State) -> Complexes:
        """Return Γ into each of a file's ports, frequencies by ports.

        The files on the ``path`` here are not entered again.
        """
        multiport = self.multiports[name]
        loads = np.zeros((len(freq_hz), len(multiport.ports)), complex)
        for link in self.files[name]:
            loads[:, multiport.ports.index(link.place[1])] = reflection(np.array(link.port.sweep.reference_ohm))
        for link in (link for link in state if link.place[0] == name):
            row, column = self.batch.row(link.row), freq_hz[:, None]
            blocks = row.circuit(networks[[link.row]]).with_feeds(column)
            far = self._far_end(link, freq_hz, networks, (*path, name), state)
            outside = (seen_from_load if link.end == "load" else seen_from_source)(blocks, j_omega_of(column), far)
            z = seen_from(link.port, link.termination, outside, column, row.ports["freq_hz"])
            loads[:, multiport.ports.index(link.place[1])] = reflection(z[:, 0])
        pieces = np.array_split(np.arange(len(freq_hz)), loads.size * len(multiport.ports) // _CELLS_AT_ONCE + 1)
        return np.concatenate([multiport.seen(freq_hz[each], loads[each]) for each in pieces])

    def _far_end(
        self, link: Link, freq_hz: Floats, networks: Networks, path: tuple[str, ...], state: State
    ) -> Complexes:
        """Return the impedance at a row's other end, which between two stages is itself a coupled port."""
        row, end = self.batch.row(link.row), "source" if link.end == "load" else "load"
        for termination, _ in row.sharing(end):
            for port in measured_in(termination):
                if (name := port.origin[0]) in self.files and name not in path:
                    multiport = self.multiports[name]
                    gamma = self._seen(name, freq_hz, networks, path, state)[:, multiport.ports.index(port.origin[1])]
                    inside = covers(multiport.freq_hz, freq_hz)
                    if inside.any() and covers(freq_hz[inside], row.ports["freq_hz"]).all():
                        termination = with_sweep(termination, port, Sweep(freq_hz[inside], gamma[inside]))
            return termination.at(freq_hz[:, None], row.ports["freq_hz"])
        return row.impedance(end, freq_hz[:, None])


def judged_grid_hz(rows: Batch, file_hz: Floats) -> Floats:
    """Return every carrier and harmonic at which these rows are judged, and enough of a file's points for the plots."""
    judged_hz = [
        np.outer(_ORDERS, rows.ports["freq_hz"]).ravel(),
        file_hz[:: len(file_hz) // _PLOT_POINTS + 1],
        file_hz[-1:],
    ]
    for low_hz, high_hz in {*map(tuple, rows.band_edges_hz.T[rows.has_band])}:
        for order in _ORDERS[: highest_harmonic(rows.ports)]:
            inside_hz = file_hz[(file_hz > order * low_hz) & (file_hz < order * high_hz)]
            judged_hz += [order * np.linspace(low_hz, high_hz, _BAND_POINTS), inside_hz]
    for band in {band for number in rows.ports["stop_bands"] for band in rows.stop_bands[number]}:
        inside_hz = file_hz[(file_hz > band.low_hz) & (file_hz < band.high_hz)]
        judged_hz += [np.linspace(band.low_hz, band.high_hz, _BAND_POINTS), inside_hz]
    freq_hz = np.unique(np.concatenate(judged_hz))
    return np.asarray(freq_hz[(freq_hz > 0) & covers(file_hz, freq_hz)])


def _hardest(spec: Spec, link: Link, terminations: list[Termination], networks: Networks) -> Termination:
    """Return the termination with which a row's network has the least margin. If it passes that, it passes them all."""
    if len(terminations) == 1:
        return terminations[0]
    batch, count = batch_of(spec), len(terminations)
    trials = replace(batch.take(np.full(count, link.row)), terminations=(*batch.terminations, *terminations))
    trials.ports[f"termination_{link.end}"] = len(batch.terminations) + np.arange(count)
    figures = assess(trials, networks[np.full(count, link.row)])
    return terminations[int(np.lexsort((figures["margin_db"], figures["meets"]))[0])]


def settled(spec: Spec, solutions: Solutions, kept: Collection[int] = ()) -> tuple[Spec, Solutions]:
    """Return the spec as its rows see it, and their new solutions. ``kept`` rows change only if they fail."""
    coupling = Coupling(spec)
    if not coupling.named:
        return spec, solutions
    if refusals := list(_misnamed_pairs(coupling)):
        spec = spec.copy()
        for link, reason, words in refusals:
            _add(spec, link, reason, words, "error")
        check_networks(spec)
        coupling = Coupling(spec)
    first_rows = coupling.batch.first_rows
    is_joined = np.isin(first_rows, first_rows[coupling.rows])
    is_kept = np.isin(np.arange(len(spec)), list(kept))
    is_placed = is_joined & spec.is_sound
    solutions = _in_turns(coupling, solutions, is_placed, is_kept)
    _, active, passes = _judged(coupling, solutions, is_placed)
    faulty = _with_errors(coupling, active, is_joined & ~passes, is_kept)

    # A network that fails is not built, which changes what its neighbours see.
    is_sound = is_joined & faulty.is_sound
    while (is_placed & ~(passes & is_sound)).any():
        is_placed &= passes & is_sound
        solutions = _in_turns(coupling, solutions, is_placed, is_kept)
        passes = _judged(coupling, solutions, is_placed)[2]
    for first in np.unique(first_rows[is_sound & ~is_placed]).tolist():
        rows = np.flatnonzero(first_rows == first)
        solutions = solutions.copy()
        solutions[rows] = solve(batch_of(coupling.view(solutions["choice"]["network"], is_placed)[0]).take(rows))
        with_it = is_placed | (first_rows == first)
        if solutions["choice"]["found"][rows].all() and _judged(coupling, solutions, with_it)[2][with_it].all():
            is_placed = with_it

    seen, _, passes = _judged(coupling, solutions, is_placed)
    seen = replace(seen.copy(), faults=list(faulty.faults), solvable=faulty.solvable.copy())
    for link in (link for links in coupling.files.values() for link in links):
        if is_sound[link.row] and passes[link.row] and not is_placed[link.row]:
            words = "is coupled to ports that fail once this row's network is in place. Ask less of one of them."
            _add(seen, link, "network_conflict", words, "error")
    for link, reason, words in _warnings(coupling, is_placed):
        if seen.solvable[link.row]:
            _add(seen, link, reason, words, "warning")
    _check_conversion(seen, coupling, solutions)
    check_networks(seen)
    rows = np.flatnonzero(is_joined & _has_network(solutions))
    solutions, gave_up = solutions.copy(), solutions["choice"]["gave_up"]
    batch = batch_of(seen).changed(topology=solutions["topology"]).take(rows)
    solutions[rows] = as_solutions(batch, solutions["choice"]["network"][rows])
    solutions["choice"]["gave_up"] = gave_up
    return seen, solutions


def _misnamed_pairs(coupling: Coupling) -> Iterator[tuple[Link, str, str]]:
    """Yield each link to a file that has a pair and something else named, or a pair named as two single ports."""
    for name, links in coupling.named.items():
        if any(link.port.pair for link in links):
            words = (
                "shares its file with other ports, and a pair's coupling to those cannot be judged. If they are not "
                "coupled, number each as its own device, as in chip.s4p#2:3-4; a device's other ports are then in "
                "their reference impedance."
            )
            if len({link.pins for link in links}) > 1:
                yield from ((link, "coupling_unknown", words) for link in links)
        elif name in coupling.files:
            by_band: dict[tuple[str, float], dict[int, list[Link]]] = {}
            for link in links:
                band = link.end, float(coupling.spec.ports["freq_hz"][link.row])
                by_band.setdefault(band, {}).setdefault(link.place[1], []).append(link)
            for (_, freq_hz), by_port in by_band.items():
                for one, other in combinations(sorted(by_port), 2):
                    if _is_one_port(coupling.multiports[name], one, other, freq_hz):
                        words = (
                            f"is one pin of a differential port: the file takes power between its ports {one} and "
                            f"{other}, and next to none from them to ground. Write one row for both, with "
                            f":{one}-{other} after the file's name."
                        )
                        yield from ((link, "pins_of_one_pair", words) for link in by_port[one] + by_port[other])


def _is_one_port(multiport: Multiport, one: int, other: int, freq_hz: float) -> bool:
    """Say whether two ports are the pins of one floating load.

    Such a load takes power in differential mode alone, all along its sweep. Antennas radiate in common mode too, a
    cable loses as much in either mode, a filter passes most of the power, and an amplifier is not reciprocal.
    """
    kept = np.array([multiport.ports.index(one), multiport.ports.index(other)])

    def floats(s: Complexes) -> Mask:
        s = s[:, kept[:, None], kept]
        differential, common = (1 - (np.abs(PINS_TO_MODES @ s @ PINS_TO_MODES.T) ** 2).sum(axis=1)).T
        is_passive = (np.abs(s[:, 0, 1] - s[:, 1, 0]) < 0.05) & (common > -0.05)
        return np.asarray(is_passive & (differential > np.maximum(0.1, 10 * common)) & (np.abs(s[:, 1, 0]) ** 2 < 0.5))

    return bool(floats(multiport.s_at(np.array([freq_hz])))[0] and floats(multiport.s).mean() > 0.5)


def _check_conversion(spec: Spec, coupling: Coupling, solutions: Solutions) -> None:
    """Refuse each network that passes only without its file's mode conversion, and warn if that costs margin."""
    batch = batch_of(spec).changed(topology=solutions["topology"])
    for link in {link.row: link for link in coupling.pairs}.values():
        if not (spec.solvable[link.row] and _has_network(solutions[[link.row]])[0]):
            continue
        row = batch.row(link.row)
        levels = moved_levels(row, solutions["choice"]["network"][[link.row]])
        limits_db = [float(each.requirement.limit_db(row.ports)[0]) for each in levels]
        designed_margins_db, true_margins_db = np.transpose(
            [
                each.requirement.margin_db(np.array([each.designed_db, each.true_db]), np.array(db))
                for each, db in zip(levels, limits_db, strict=True)
            ]
        )
        worst = int(true_margins_db.argmin())
        if designed_margins_db.min() < -1e-6:  # it fails anyway, and is told why
            continue
        requirement, designed_db, true_db = levels[worst]
        words = f"converts between the pair's modes, which the design leaves out. With that, the {designed_db:.2f} dB "
        words += f"{requirement.words} is {true_db:.2f} dB, against a limit of {limits_db[worst]:.4g}."
        if true_margins_db[worst] < -1e-6:
            remedy = " Make the device symmetric, or relax that limit."
            _add(spec, link, "mode_conversion", words + remedy, "error")
        elif designed_margins_db.min() - true_margins_db[worst] > _QUIET_DB:
            _add(spec, link, "mode_conversion", f"{words} The figures and the yield are without it.", "warning")


def _has_network(solutions: Solutions) -> Mask:
    return np.asarray((slot_counts(solutions["choice"]["network"]) > 0) | solutions["choice"]["found"])


def _judged(coupling: Coupling, solutions: Solutions, is_placed: Mask) -> tuple[Spec, set[int], Mask]:
    """Return the view with these networks in place, and which of the joined rows belong to a network that passes."""
    seen, active = coupling.view(solutions["choice"]["network"], is_placed)
    batch = batch_of(seen).changed(topology=solutions["topology"])
    rows = np.flatnonzero(np.isin(batch.first_rows, batch.first_rows[coupling.rows]) & _has_network(solutions))
    passes = np.zeros(len(batch), bool)
    passes[rows] = rate(batch.take(rows), solutions["choice"]["network"][rows], only_passing=True)["meets"]
    passes[list(active)] = False
    return seen, active, batch.whole_networks(passes)


def _in_turns(coupling: Coupling, solutions: Solutions, is_placed: Mask, is_kept: Mask) -> Solutions:
    """Redesign the placed networks in turn, until none changes."""
    solutions, first_rows = solutions.copy(), coupling.batch.first_rows
    if not (firsts := np.unique(first_rows[is_placed])).size:
        return solutions
    turns = [
        np.flatnonzero(np.isin(first_rows, each)) for each in np.array_split(firsts, min(len(firsts), _MOST_TURNS))
    ]
    for number in range(_MOST_PASSES):
        progress.report("Settling the coupled ports", number, _MOST_PASSES)
        before = solutions["choice"]["network"][["value", "item"]].copy()
        for rows in turns:
            seen, active = coupling.view(solutions["choice"]["network"], is_placed)
            is_free = ~is_kept[rows] & (number < _FREE_PASSES)
            solutions[rows] = _improved(
                batch_of(seen).take(rows), solutions[rows], is_free, np.isin(rows, list(active))
            )
        if (solutions["choice"]["network"][["value", "item"]] == before).all():
            break
    return solutions


def _improved(batch: Batch, solutions: Solutions, is_free: Mask, is_active: Mask) -> Solutions:
    """Return a better solution for each network that is free to change or that fails, if there is one."""
    now = as_choices(batch.changed(topology=solutions["topology"]), solutions["choice"]["network"])
    rows = np.flatnonzero(~batch.whole_networks(now["found"] & ~is_free) & batch.whole_networks(~is_active))
    if not rows.size:
        return solutions
    batch, again = batch.take(rows), solve(batch.take(rows))
    rated = as_choices(batch.changed(topology=again["topology"]), again["choice"]["network"])
    least = np.full(len(batch), np.inf)
    np.minimum.at(least, batch.first_rows, np.where(now["found"], score(now["headroom"], now["gain"]), -1)[rows])
    is_better = batch.whole_networks(score(rated["headroom"], rated["gain"]) > least[batch.first_rows] + _LEAST_GAIN)
    is_better &= again["choice"]["found"] | (least[batch.first_rows] < 0)
    solutions = solutions.copy()
    solutions[rows[is_better]] = again[is_better]
    return solutions


def _add(spec: Spec, link: Link, reason: str, words: str, severity: Severity) -> None:
    spec.add(link.row, spec.column_of(link.row, link.end), reason, words, severity)
    if severity == "error":
        spec.solvable[link.row] = False


def _rollett_k(coupling: Coupling, name: str) -> tuple[Floats, Floats]:
    """Return a file's frequencies and its K at each. K is large for anything but a two-port with gain."""
    multiport = coupling.multiports.get(name)
    if multiport is None or len(multiport.ports) != 2:
        return np.zeros(1), np.full(1, STABLE_K)
    return multiport.freq_hz, multiport.rollett_k()


def _with_errors(coupling: Coupling, active: set[int], fails: Mask, is_kept: Mask) -> Spec:
    """Return the spec with an error on each row whose coupling cannot be judged, or whose device is unstable."""
    spec = coupling.spec.copy()
    for name, links in coupling.shared.items():
        for link in links:
            freq_hz = spec.ports["freq_hz"][link.row]
            k = float(np.interp(freq_hz, *_rollett_k(coupling, name)))
            if name in coupling.loops:
                words = "is in a ring of files and rows, which tbatch cannot judge. Give each device its own file."
                _add(spec, link, "coupled_loop", words, "error")
            elif name not in coupling.files:
                if not is_kept[link.row]:
                    _add(spec, link, "coupling_unknown", _why_unknown(links), "error")
            elif len(coupling.states(link, coupling.spec.solvable)) > _MOST_STATES:
                words = (
                    f"is coupled to ports that have over {_MOST_STATES} mixes of rows in its band. Run fewer at a time."
                )
                _add(spec, link, "coupling_unknown", words, "error")
            elif link.row in active or (k < 1 and any(fails[each.row] for each in links)):
                _add(spec, link, "unstable", _instability(k, freq_hz), "error")
    check_networks(spec)
    return spec


def _why_unknown(links: list[Link]) -> str:
    if (count := len({link.place for link in links})) > MOST_COUPLED_PORTS:
        return f"is one of {count} coupled ports; the limit is {MOST_COUPLED_PORTS}. Export the array in parts."
    return (
        "shares its file with other rows, but the whole S matrix is not at hand, so their coupling cannot be judged. "
        "Give a file with every S-parameter; or, if the ports are not coupled, a file for each."
    )


def _instability(k: float, freq_hz: float) -> str:
    if k >= 1:
        return (
            "has a negative resistance with the other rows' networks in place, and may oscillate. Stabilise the device."
        )
    return (
        f"is not unconditionally stable (K = {k:.2f} at {quantity(freq_hz, 'Hz', 4)}), so its two ports cannot both be "
        "matched: the networks would make it reflect more than it receives. Stabilise it with loss or feedback and "
        "export it again, or give the impedances to present in z_source_opt and z_load_opt."
    )


def _warnings(coupling: Coupling, is_placed: Mask) -> Iterator[tuple[Link, str, str]]:
    """Yield what had to be assumed for each link, with its reason."""
    spec = coupling.spec
    for name, links in coupling.named.items():
        freq_hz, k = _rollett_k(coupling, name)
        for link in links:
            if k.min() < 1:
                words = (
                    f"is not unconditionally stable: K is {k.min():.2g} at {quantity(freq_hz[k.argmin()], 'Hz', 4)}. "
                    "Check the built stage for oscillation."
                )
                yield link, "conditionally_stable", words
            if name in coupling.shared and name not in coupling.files:  # format 1 saved each port alone
                words = (
                    "is matched as if the file's other ports saw their reference impedance, because its coupling is "
                    "not at hand. Give the spec again with --spec."
                )
                yield link, "coupling_assumed", words
            if name not in coupling.files:
                continue
            first = next(each.row for each in links if each.place == link.place)
            if spec.network_names[first] != spec.network_names[link.row]:
                words = (
                    f"names the same port as {spec.names[first]}, and the other ports are judged with each of the two. "
                    "If it is another device, number it, as in fet.s2p#2:1; if another band, "
                    "give both rows one network."
                )
                yield link, "coupling_assumed", words
            built = {each.place for each in links if is_placed[each.row]} | {link.place}
            if unbuilt := [spec.names[each.row] for each in links if each.place not in built]:
                words = (
                    f"is judged with the port of {listed(unbuilt, 3)} in its reference impedance, since that has no "
                    "network on the BOM. Its figures will change when that row is mended."
                )
                yield link, "coupling_assumed", words
