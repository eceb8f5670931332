"""A plain cascade of a layout's values, and a field solver's file with the same parts in it."""

import numpy as np
import skrf


def _matrix(a, b, c, d):
    return np.moveaxis(np.array(np.broadcast_arrays(a, b, c, d)), 0, -1).reshape(-1, 2, 2)


def _line(track, w):
    angle = w * track.delay_s
    return _matrix(np.cos(angle), 1j * track.z_ohm * np.sin(angle), 1j * np.sin(angle) / track.z_ohm, np.cos(angle))


def cascade(layout, freq_hz, impedances):
    """S against 50 Ω, for a ladder with one part in each position."""
    w = 2 * np.pi * freq_hz
    chain = np.eye(2)
    for mount, z in zip(layout.mounts, impedances, strict=True):
        chain = chain @ _line(mount.line, w)
        z, (near, far) = z + 1j * w * mount.series_h, (1j * w * each for each in mount.land_f)
        if mount.connection == "s":
            z = 1 / (1 / z + 1j * w * mount.bridge_f)
            chain = chain @ _matrix(1, 0, near, 1) @ _matrix(1, z, 0, 1) @ _matrix(1, 0, far, 1)
        else:
            z = z + 1j * w * mount.ground_h / (1 - w**2 * mount.ground_h * mount.ground_f)
            (a, b), (c, d) = np.moveaxis(_line(mount.stub, w), 0, -1)
            y = near + 1 / z
            chain = chain @ _matrix(1, 0, (c + d * y) / (a + b * y), 1)
    return skrf.network.a2s(chain @ _line(layout.last[0], w))


def solved(s, impedances):
    """The solver's S between its first two ports, with a part on each of the others."""
    gammas = np.array([(z - 50) / (z + 50) for z in impedances]).T[:, :, None] * np.eye(len(impedances))
    inner = gammas @ np.linalg.inv(np.eye(len(impedances)) - s[:, 2:, 2:] @ gammas)
    return s[:, :2, :2] + s[:, :2, 2:] @ inner @ s[:, 2:, :2]


def low_pass(refs, freq_hz, corner_hz):
    """The impedances of 0402 parts, with their parasitics, that make a 50 Ω low-pass ladder."""
    s, w = 2j * np.pi * freq_hz, 2 * np.pi * corner_hz
    inductor = 1 / (1 / (s * 50 / w + 0.3) + s * 0.04e-12)
    return [inductor if ref[0] == "L" else w * 50 / (0.8 * s) + 0.2 + s * 0.3e-9 for ref in refs]
