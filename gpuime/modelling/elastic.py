"""The P-SV response of flat elastic layers, by Kennett's recursion.

A wave is a pair (P, S) of displacements, with the signs of Aki and Richards. Layers are added from the top. With

    D   the waves that go down at the current depth, for a unit P wave at the surface,
    V   the P wave that reaches the surface, for unit waves that go up there,
    U   the reflection from below of all the layers above,

an interface with the coefficients r, t from above and r', t' from below gives

    R += V r (I - U r)^-1 D,     D = t (I - U r)^-1 D,     V = V (I - r U)^-1 t',     U = r' + t (I - U r)^-1 U t'.

Without U, only the primaries are left. They include the converted ones, which are no multiples.
"""

from typing import NamedTuple

import numpy as np

from gpuime.core.layers import Layers
from gpuime.modelling.waves import complex_velocity, lag_window

FLUID = 0.1  # m/s, for a fluid's shear waves: the coefficients then differ from a true fluid's by 1 part in 10,000
WATER = 1550.0  # m/s: a top layer that is slower is water
MUDROCK = (0.862, -1172.0)  # vs = a vp + b, in m/s, after Castagna and others
SOFTEST = 5  # vp / vs, as in young mud, where the mudrock line would go below zero


class Medium(NamedTuple):
    """One layer, for some plane waves. Slownesses are vertical, in s/m."""

    vp: np.ndarray
    vs: np.ndarray
    density: float
    p_slowness: np.ndarray
    s_slowness: np.ndarray

    @classmethod
    def of(cls, vp: np.ndarray, vs: np.ndarray, density: float, k: np.ndarray, omega: np.ndarray) -> "Medium":
        """On the branch where exp(-i omega slowness z) decays."""
        return cls(vp, vs, density, *(-1j * np.sqrt(k**2 - (omega / v) ** 2) / omega for v in (vp, vs)))


def shear_velocities(layers: Layers, table: Layers) -> np.ndarray:
    """Of `layers`, which may be blocks of the user's `table`: by its vp / vs, or else by the mudrock line. m/s."""
    if table._shear is not None:
        middles = np.cumsum(layers.thickness) - layers.thickness / 2 + 1e-6
        rows = np.searchsorted(np.cumsum(table.thickness[:-1]), middles)
        return np.maximum(layers.velocity * (table._shear / table.velocity)[rows], FLUID)
    shear = np.maximum(np.polyval(MUDROCK, layers.velocity), layers.velocity / SOFTEST)
    return np.r_[FLUID if layers.velocity[0] < WATER else shear[0], shear[1:]]


def coefficients(above: Medium, below: Medium, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zoeppritz's reflection and transmission for waves from above, at the horizontal slowness `p` (s/m).

    Each is (2, 2, ...), with a row for each wave that leaves and a column for each that arrives. By symmetry, those
    for waves from below come from swapping the media.
    """
    (vp1, vs1, rho1, xi1, eta1), (vp2, vs2, rho2, xi2, eta2) = above, below
    d = 2 * (rho2 * vs2**2 - rho1 * vs1**2)
    p2 = p * p
    a, b, c = rho2 - rho1 - d * p2, rho2 - d * p2, rho1 + d * p2
    e, f, g, h = b * xi1 + c * xi2, b * eta1 + c * eta2, a - d * xi1 * eta2, a - d * xi2 * eta1
    conversion = -2 * p * (a * b + c * d * xi2 * eta2)
    reflection = [
        [(b * xi1 - c * xi2) * f - (a + d * xi1 * eta2) * h * p2, conversion * eta1 * (vs1 / vp1)],
        [conversion * xi1 * (vp1 / vs1), (a + d * xi2 * eta1) * g * p2 - (b * eta1 - c * eta2) * e],
    ]
    from_p, from_s = 2 * rho1 * vp1 * xi1, 2 * rho1 * vs1 * eta1
    transmission = [[from_p * f / vp2, -from_s * g * p / vp2], [from_p * h * p / vs2, from_s * e / vs2]]
    inverse = 1 / (e * f + g * h * p2)
    return np.array(reflection) * inverse, np.array(transmission) * inverse


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Of small matrices whose rows and columns are the first two axes."""
    return left[:, :1] * right[0] + left[:, 1:] * right[1]


def _reverberation(loop: np.ndarray) -> np.ndarray:
    """(I - loop)^-1"""
    (a, b), (c, d) = loop
    return np.array([[1 - d, b], [c, 1 - a]]) / ((1 - a) * (1 - d) - b * c)


def reflection_response(
    layers: Layers, shear: np.ndarray, k: np.ndarray, omega: np.ndarray, kept_lag: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The up-going P wave over the down-going one at the surface: with all internal multiples, and the truth.

    `shear` is each layer's shear velocity, m/s. The rest is as for the acoustic `reflection_response`. Shear waves
    have the same Q as P waves, and the lag of a multiple is counted as if all its legs were P.
    """
    rates, shares = lag_window(kept_lag)
    p = k / omega

    def medium(i: int) -> Medium:
        vp, vs = (complex_velocity(each[i], layers.q[i], omega) for each in (layers.velocity, shear))
        return Medium.of(vp, vs, layers.density[i] / layers.density[0], k, omega)

    above, shape = medium(0), (1 + len(rates), *p.shape)
    reflected, underside = np.zeros(shape, complex), np.zeros((2, 2, *shape), complex)
    down = np.zeros((2, 1, *shape), complex)
    down[0] = 1
    up = down.swapaxes(0, 1).copy()
    for i, thickness in enumerate(layers.thickness[:-1].tolist()):
        below = medium(i + 1)
        delays = np.exp(-1j * omega * thickness * np.array([above.p_slowness, above.s_slowness]))[:, None, None]
        damping = np.exp(-np.r_[0, rates] * 2 * thickness / layers.velocity[i]).reshape(-1, *[1] * p.ndim)
        down, up = down * delays, up * delays.swapaxes(0, 1)
        underside *= delays * delays.swapaxes(0, 1) * damping
        r, t, r_up, t_up = (
            each[:, :, None] for pair in ((above, below), (below, above)) for each in coefficients(*pair, p)
        )

        ringing = _reverberation(_product(underside, r))
        down = _product(ringing, down)
        reflected += _product(up, _product(r, down))[0, 0]
        down = _product(t, down)
        up = _product(_product(up, _reverberation(_product(r, underside))), t_up)
        underside = r_up + _product(_product(t, ringing), _product(underside, t_up))
        above = below
    return reflected[0], np.tensordot(shares, reflected[1:], 1)
