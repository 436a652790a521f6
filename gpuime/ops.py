"""Bare numerical operations, for those who build their own processing."""

import numbers
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.core.errors import require
from gpuime.core.gathers import like, on_device, to_host

__all__ = ["iss"]


def iss(traces: Any, gap: int, *, backend: str = "auto") -> Any:
    """The sum of b[i] b[j] b[k] over i - j + k = t, with i and k at least `gap` samples after j.

    `traces` is a NumPy or CuPy array with time last. The result is float32, of the same shape and kind. The
    internal multiples of a reflection response are minus this sum.
    """
    traces = traces if on_device(traces) else np.asarray(traces)
    require(traces.ndim and traces.dtype.kind in "fiu", "traces must be an array of real numbers, with time last.")
    require(isinstance(gap, numbers.Integral) and gap >= 1, f"gap is {gap!r}, but must be 1 or more whole samples.")
    chosen, gap = backends.select(backend), int(min(gap, traces.shape[-1]))
    if not traces.size:
        return traces.astype(np.float32)
    rows = traces.reshape(-1, traces.shape[-1]).astype(np.float32)
    onset = np.zeros(gap, np.float32)
    if on_device(rows) and chosen.name == "cuda":
        return chosen.iss(rows, rows, chosen.constant(onset)).reshape(traces.shape)
    rows, onset = chosen.upload({"rows": to_host(rows), "onset": onset}).values()
    return like(traces, chosen.download(chosen.iss(rows, rows, onset)).reshape(traces.shape))
