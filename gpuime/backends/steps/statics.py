"""Residual statics and trace scalars: how each trace differs from those at neighbouring offsets.

The next trace is moved to a trace's own offset, which stretches nothing, so the sea floor counts at any angle. With m
their mean, their difference gives the delay between them,

    next - own = -delay dm/dt,   weighted by one over that difference's local energy,

so that events that follow the moveout count most. Delays and log amplitudes are summed along the gather. What is smooth
in those sums is moveout or AVO and no static, so a local straight line is taken out, twice for the curvature.
"""

import numpy as np

from gpuime.backends.base import Backend
from gpuime.backends.rules import StaticsRule
from gpuime.backends.steps.means import running_mean

MISFIT_TRACES = 1.5  # the standard deviation of the window in which the misfit is averaged across traces
MISFIT_REACH = 6  # traces either side, at which that window has fallen to 3e-4 and ends
LINE_REACH = 5.0  # standard deviations, at which the window of the straight line has fallen to 4e-6 and ends
BEST_MATCH = 0.01  # of the local energy: no two traces are taken to match better
QUIET = 1e-3  # of a trace's mean energy: weaker times count less
TINY = 1e-20
LEAST_SINE, MOST_SINE = 1e-3, 0.95  # the limits of sin(omega dt) at the dominant frequency
SPREAD, LEAST_SPREAD = 1.0001, 1e-6  # times the second moment of the offsets, and added: equal ones get their mean


def measure_statics(
    backend: Backend,
    traces: np.ndarray,
    order: np.ndarray,
    counts: np.ndarray,
    distances: np.ndarray,
    slowness: np.ndarray,
    times: np.ndarray,
    rule: StaticsRule,
) -> np.ndarray:
    """See `Backend.measure_statics`."""
    out = np.zeros((*order.shape, 2), np.float32)
    for g in np.flatnonzero(counts):
        live = order[g, : counts[g]]
        own, offsets = traces[g, live], distances[g, live]
        steps = _steps(own, _following(backend, own, offsets * (not rule.flat), slowness[g]), times, rule.half)
        sums, smoother = np.cumsum(steps, axis=0) - steps, _local_line(offsets, rule.smooth)
        for _ in range(2):
            sums = sums - smoother @ sums
        out[g, live] = sums
    return out


def _following(backend: Backend, traces: np.ndarray, offsets: np.ndarray, slowness: np.ndarray) -> np.ndarray:
    """At each trace's offset, the next one. After the last comes a dead trace."""
    rows = np.minimum(np.arange(len(traces)) + 1, len(traces) - 1)
    shifts, weights = (offsets[rows] - offsets) * (offsets[rows] + offsets), rows > np.arange(len(traces))
    along = backend.moveout_slowness(slowness[None], offsets[None] ** 2)
    return backend.moveout_stack(traces, rows[None, :, None], weights[None, :, None], shifts[None, :, None], along)[0]


def _window(count: int, deviation: float, reach: float) -> np.ndarray:
    """(count, count): a Gaussian around each trace."""
    apart = np.abs(np.arange(count, dtype=np.float32) - np.arange(count, dtype=np.float32)[:, None])
    return np.exp(-0.5 * (apart / deviation) ** 2) * (apart <= reach)


def _steps(own: np.ndarray, following: np.ndarray, times: np.ndarray, half: int) -> np.ndarray:
    """(traces, 2): the delay and the log amplitude of the next trace, against each one's own."""
    both = (own != 0) & (following != 0)
    mean, difference, slope = (own + following) / 2, (following - own) * both, np.zeros_like(own)
    slope[:, 1:-1] = (mean[:, 2:] - mean[:, :-2]) / 2
    misfit = _window(len(own), MISFIT_TRACES, MISFIT_REACH) @ (difference**2 + BEST_MATCH * mean**2)
    floor = BEST_MATCH * QUIET * (mean**2).mean(axis=1, keepdims=True) + TINY
    weights = both * times / (running_mean(misfit, half) + floor)
    shared = (weights * difference * slope).sum(axis=1)
    slopes, means, before, after = ((weights * each**2).sum(axis=1) + TINY for each in (slope, mean, own, following))
    # For a narrow band the slope is sin(omega) times the trace in quadrature, and the ratio 2 tan(phase / 2).
    sine = np.clip(np.sqrt(slopes / means), LEAST_SINE, MOST_SINE)
    return np.c_[-2 * np.arctan2(shared * sine, 2 * slopes) / np.arcsin(sine), np.log(after / before) / 2]


def _local_line(offsets: np.ndarray, deviation: float) -> np.ndarray:
    """(X, X): takes values to the straight line through those in each trace's window, read at that trace."""
    window, apart = _window(len(offsets), deviation, LINE_REACH * deviation), offsets - offsets[:, None]
    count, first, second = ((window * each).sum(axis=1, keepdims=True) for each in (1, apart, apart * apart))
    second = second * SPREAD + LEAST_SPREAD
    return window * (second - first * apart) / (count * second - first * first + TINY)
