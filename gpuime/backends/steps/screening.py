"""The screen takes out swell, then bad traces, then reversed polarity."""

import numpy as np

from gpuime.backends.base import Backend
from gpuime.backends.rules import HAS_BIAS, HAS_SWELL, IS_NOISY, IS_REVERSED, IS_SPIKY, ScreenRule
from gpuime.backends.steps import polarity
from gpuime.backends.steps.erratic import erratic
from gpuime.backends.steps.neighbours import neighbours_of, standing_in
from gpuime.backends.steps.swell import low_cut


def screen(
    backend: Backend,
    traces: np.ndarray,
    order: np.ndarray,
    counts: np.ndarray,
    distances: np.ndarray,
    slowness: np.ndarray,
    rule: ScreenRule,
) -> tuple[np.ndarray, np.ndarray]:
    """See `Backend.screen`."""
    near = neighbours_of(order, counts, distances)
    traces, swell, bias = low_cut(backend, traces, rule.low_cut)
    noisy, spiky = erratic(traces, distances, near, rule)
    sound = ~(noisy | spiky)

    voting = traces * sound
    if rule.fan.before:
        voting *= (1 - polarity.within(backend, rule.fan, distances, traces.shape[2])).on(backend)
    flat, turned = polarity.flattened(backend, voting, distances, slowness), np.empty_like(sound)
    in_order = np.arange(len(order))[:, None], order
    turned[in_order] = polarity.outvoted(flat[in_order])[..., None]
    turned &= near.judged > 0

    if (turned | ~sound).any():
        normal = (sound & ~turned).astype(np.float32)
        traces = np.where(turned, -traces, backend.mute(standing_in(backend, near, traces, slowness, normal), traces))
    faults = noisy * IS_NOISY + spiky * IS_SPIKY + turned * IS_REVERSED + sound * (swell * HAS_SWELL + bias * HAS_BIAS)
    return traces, faults[..., 0].astype(np.int32)
