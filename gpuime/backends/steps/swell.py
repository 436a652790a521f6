"""Swell and bias: noise under the signal's band.

A signal's spectrum rises from zero frequency, and that of such noise falls. So a trace has swell if it has more power a
frequency under the band than at the band's foot, and a bias if its mean stands out in the same way. Only those traces
are cut. The cosine transform does it, since it holds a constant exactly and has no jump at the ends of the record.
"""

import numpy as np

from gpuime.backends.base import Backend
from gpuime.backends.rules import LowCut

SWELL = 4.0  # the ratio of the two powers: on ten cosines each, a white spectrum passes it once in 50 traces
BIAS = 100.0  # the mean's power over that of the cosines under the band
HARMLESS = 1e-3  # of a trace's energy
MOST_ORDERS, MOST_COARSE = 512, 648  # of the cosines, and the samples that they need


def low_cut(backend: Backend, traces: np.ndarray, rule: LowCut) -> tuple[np.ndarray, ...]:
    """The traces without either, and (G, X, 1) each: which had swell, and which had a bias."""
    if not len(rule.cut):
        nothing = np.zeros_like(traces[..., :1], bool)
        return traces, nothing, nothing
    coarse = backend.banded(traces.reshape(-1, traces.shape[2]), rule.coarse)
    power = (coarse @ rule.tapered).reshape(*traces.shape[:2], -1) ** 2
    least = HARMLESS * (traces**2).sum(axis=2, keepdims=True)
    under, foot = (each.mean(axis=2, keepdims=True) for each in (power[..., 1 : rule.under], power[..., rule.under :]))
    swell = (under > SWELL * foot) & (under * rule.under > least)
    bias = (power[..., :1] > BIAS * under) & (power[..., :1] > least)
    if (swell | bias).any():
        shares = np.maximum(swell * rule.cut, bias & (np.arange(len(rule.cut)) == 0))
        traces = backend.mute(traces - (traces @ rule.cosines * shares) @ rule.cosines.T, traces)
    return traces, swell, bias
