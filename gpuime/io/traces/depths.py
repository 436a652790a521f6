"""Velocity models and images as SEG-Y or SU: one trace a place, with millimetres where microseconds would be."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpuime.core.depths import DEPTH_PER_TIME, DepthTraces
from gpuime.core.errors import require
from gpuime.core.gathers import Gathers, to_host, trace_table
from gpuime.core.options import is_number
from gpuime.io.guard import Guard
from gpuime.io.traces import whole
from gpuime.io.traces.hints import Hints


def depths(value: Any) -> DepthTraces:
    """From a file, from `Gathers` as `read` gives them, or one value for everywhere."""
    if isinstance(value, DepthTraces):
        return value
    if is_number(value):
        return DepthTraces(np.zeros((1, 2)), 1.0, np.full((1, 1), float(value)))
    traces = whole.read(value, Hints()) if isinstance(value, str | os.PathLike) else value
    require(isinstance(traces, Gathers), "A model or an image must be a SEG-Y or SU file, or Gathers.")
    table, values = trace_table(traces), to_host(traces.data).reshape(-1, traces.data.shape[-1])
    sources, receivers = table["source_xy"], table["receiver_xy"]
    xy = (sources + receivers) / (1 + (sources.any() and receivers.any()))
    require(len(xy) == 1 or np.ptp(xy, axis=0).any(), "The traces of a model or an image need sx, sy or gx, gy.")
    require(np.isfinite(values).all(), "A model or an image holds NaN or infinite samples. Fill them first.")
    return DepthTraces(xy, traces.dt * DEPTH_PER_TIME, values)


def draft_images(guard: Guard, images: Mapping[Path, DepthTraces]) -> None:
    for path, image in images.items():
        places = {"source_xy": image.xy, "receiver_xy": image.xy, "cdp": np.arange(len(image.xy)) + 1}
        whole.draft_new(guard, path, Gathers(image.values, dt=image.dz / DEPTH_PER_TIME, **places))
