"""Several ports of one file, with the coupling between them."""

from dataclasses import dataclass

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.termination import reflection

MOST_COUPLED_PORTS = 64


@dataclass(frozen=True, eq=False)
class Multiport:
    ports: tuple[int, ...]
    """The file's numbers of those that are kept. Its others are in their reference impedance."""
    freq_hz: Array
    s: Array
    """Against 50 Ω: frequencies by ports by ports."""

    def s_at(self, freq_hz: Array) -> Array:
        """Linear in the real and imaginary parts, as a sweep is."""
        place = np.interp(freq_hz, self.freq_hz, np.arange(len(self.freq_hz)))
        below = place.astype(int)
        above, share = np.minimum(below + 1, len(self.freq_hz) - 1), (place - below)[:, None, None]
        return np.asarray(self.s[below] * (1 - share) + self.s[above] * share)

    def seen(self, freq_hz: Array, loads: Array) -> Array:
        """Γ into each port with the others in these loads. Both are frequencies by ports."""
        s = self.s_at(freq_hz)
        # With every load in place, a port returns γ/(1 - γ·Γ) of a wave that is sent into it.
        returned = np.linalg.solve(np.eye(len(self.ports)) - s * loads[:, None, :], s).diagonal(axis1=1, axis2=2)
        return np.asarray(returned / (1 + returned * loads))

    def rollett_k(self) -> Array:
        """Of a two-port, at each of its frequencies; infinite where it has no gain and so cannot oscillate."""
        (s11, s12), (s21, s22) = self.s.transpose(1, 2, 0)
        determinant = np.abs(s11 * s22 - s12 * s21)
        k = (1 - np.abs(s11) ** 2 - np.abs(s22) ** 2 + determinant**2) / np.maximum(2 * np.abs(s12 * s21), 1e-30)
        has_gain = np.linalg.svd(self.s, compute_uv=False)[:, 0] > 1.05
        return np.where(has_gain, np.where(determinant < 1, k, -np.abs(k)), np.inf)


def reduced(freq_hz: Array, s: Array, references_ohm: Array, ports: tuple[int, ...]) -> Multiport:
    """These ports of a file, with its others in their references."""
    kept = np.array(ports) - 1
    rest = np.setdiff1d(np.arange(s.shape[1]), kept)
    own = s[:, kept][:, :, kept]
    if rest.size and (loads := reflection(references_ohm[:, rest])[:, None, :]).any():
        inner = np.linalg.solve(np.eye(rest.size) - s[:, rest][:, :, rest] * loads, s[:, rest][:, :, kept])
        own = own + (s[:, kept][:, :, rest] * loads) @ inner
    return Multiport(ports, freq_hz, own)
