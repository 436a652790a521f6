"""The part of some flattened traces that a primary could have.

A primary is (a + b x^2) w(t - q x^2). A parabola in x^2 holds it while q x^2 is under a third of a period.
"""

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Term, term

DAMPING = 1e-3  # of the fold, for times at which few offsets are live
LEAST_MEAN = 1e-4  # of the squares: its fourth power must fit a float32


def fitted_by_a_parabola(backend: Backend, squares: Array, weights: Array, weighted: Array) -> Term:
    """The least-squares fit c0 + c1 u + c2 u^2 at each time.

    Args:
        backend: Where the arrays are.
        squares: u, the squared offset over that of the farthest trace, as (count, fold, 1).
        weights: From 0 to 1, as (count, fold, samples).
        weighted: The traces times those weights.

    Returns:
        The fit, in the shape and the units of the traces. It is not weighted.
    """
    powers = backend.xp.concatenate([squares**n for n in range(5)], axis=2).swapaxes(1, 2)
    moments, sums = powers @ weights, powers[:, :3] @ weighted

    def value(of: Term) -> Term:
        return term(of.on(backend))

    # With s = u over its mean, the polynomials 1, s - a and s^2 + p s + q are orthogonal under the weights.
    floor = value(term(moments[:, :1]) * DAMPING + 1e-6)
    unit = value(1 / (term(moments[:, 1:2]) / (floor + moments[:, :1]) + LEAST_MEAN))
    scales = [term(1.0), unit, unit * unit, unit * unit * unit, (unit * unit).energy()]
    m0, m1, m2, m3, m4 = (value(scale * moments[:, n : n + 1]) for n, scale in enumerate(scales))
    b0, b1, b2 = (scale * sums[:, n : n + 1] for n, scale in enumerate(scales[:3]))
    a, c = (value(each / (m0 + floor)) for each in (m1, m2 - m1 * m1 / (m0 + floor)))
    spread = value((m2 - 2 * a * m1 + a * a * m0).at_least(0) + floor)
    p = value(-1 * a - (m3 - 2 * a * m2 + a * a * m1 - c * (m1 - a * m0)) / spread)
    q = value(-1 * a * (p + a) - c)
    size = value((m4 + 2 * p * m3 + (p * p + 2 * q) * m2 + 2 * p * q * m1 + q * q * m0).at_least(0) + floor)

    slope, curvature = value((b1 - a * b0) / spread), value((b2 + p * b1 + q * b0) / size)
    constant, linear = value(b0 / (m0 + floor) - a * slope + q * curvature), value((slope + p * curvature) * unit)
    return constant + (linear + value(curvature * unit * unit) * squares) * squares
