"""The filters of small overlapping windows. These steps run on any back end, and serve what its fused pass does not.

The robust weights are inverse variances, so damping is a prior on how far a filter may stray. In each window,

    (A' W A + damping) f = A' W residual,

and a window gets a correction only where the prediction stands out from what remains.
"""

import numpy as np

from gpuime.backends.base import Array, Backend
from gpuime.backends.rules import WindowRule
from gpuime.backends.steps.means import running_mean
from gpuime.backends.terms import Term, term

TRIAL_DAMPING = 0.1  # of the prior, in the trial fit that shows how much a window could explain
LEAST_UNEXPLAINED = 0.15  # of the residual: five taps explain the rest of a short window by chance
TINY = 1e-16  # an energy, for gathers that peak near 1
MOST_TAPS = 5  # of the fused pass, whose normal equations stay in a GPU's registers


def window_filters(
    backend: Backend,
    model: np.ndarray,
    data: np.ndarray,
    usable: np.ndarray | None,
    floor: np.ndarray,
    rule: WindowRule,
) -> np.ndarray:
    """See `Backend.window_filters`."""
    residual = data - model
    variance = floor[:, None] + (running_mean(residual**2, rule.half) if rule.half >= 0 else 0)
    weights = (data != 0 if usable is None else usable) / variance
    cells = backend.normal_equations(model[:, None], residual, weights, rule.lags, rule.cell)
    return damped_filters(backend, across_traces(backend, along_time(backend, cells)), rule)


def _tent(before: Array, own: Array, after: Array) -> Term:
    """The taper of a window over its three cells."""
    return (term(before) + after) * 0.25 + term(own) * 0.5


def along_time(backend: Backend, cells: Array) -> Array:
    """Normal equations (G, across, down, n + 1, n + 1), tapered in time, after one band of zeros and before two."""
    gathers, across, down, columns, _ = cells.shape
    size = columns**2
    padded = backend.xp.zeros((gathers, across + 3, (down + 2) * size), np.float32)
    padded[:, 1:-2, size:-size] = cells.reshape(gathers, across, -1)
    tapered = _tent(padded[..., : -2 * size], padded[..., size:-size], padded[..., 2 * size :])
    return tapered.on(backend).reshape(gathers, -1, *cells.shape[2:])


def across_traces(backend: Backend, bands: Array) -> Array:
    """Those of each window. One band lies past the last trace, so that padding a gather changes nothing."""
    rows = bands.reshape(*bands.shape[:2], -1)
    return _tent(rows[:, :-2], rows[:, 1:-1], rows[:, 2:]).on(backend).reshape(len(bands), -1, *bands.shape[2:])


def solved(backend: Backend, matrices: Array, sides: Array) -> Array:
    """The filters (G, across, down, n) of normal equations."""
    unknowns = sides.shape[-1]
    return backend.solve(matrices.reshape(-1, unknowns, unknowns), sides.reshape(-1, unknowns)).reshape(sides.shape)


def _damped(backend: Backend, products: Array, rule: WindowRule, share: Array) -> Array:
    """The filters, with that share of the damping."""
    matrices = backend.xp.ascontiguousarray(products[..., :-1, :-1]).reshape(-1, rule.damping.size)
    damped = term(matrices) + term(backend.constant(rule.damping).ravel()) * share
    return solved(backend, damped.on(backend), backend.xp.ascontiguousarray(products[..., :-1, -1]))


def explained_by(backend: Backend, products: Array, rule: WindowRule) -> Array:
    """The weighted energy that a lightly damped filter takes from each window."""
    return backend.xp.abs((_damped(backend, products, rule, TRIAL_DAMPING) * products[..., :-1, -1]).sum(axis=3))


def predicted_in(backend: Backend, products: Array, rule: WindowRule) -> Array:
    """The weighted energy of the sum of the models in each window."""
    centres = slice(rule.taps // 2, -1, rule.taps)
    return backend.xp.abs(products[..., centres, centres].sum(axis=(3, 4))) + TINY


def damped_filters(backend: Backend, products: Array, rule: WindowRule) -> Array:
    """Where a filter can explain what remains, that is mostly multiple, not noise, and the prior gives way."""
    explained = explained_by(backend, products, rule)
    unexplained = backend.xp.maximum(1 - explained / (products[..., -1, -1] + TINY), LEAST_UNEXPLAINED)
    filters = _damped(backend, products, rule, (unexplained**2).reshape(-1, 1))
    if rule.outlier:
        filters /= (1 + (explained / predicted_in(backend, products, rule) / rule.outlier) ** 2)[..., None]
    return filters
