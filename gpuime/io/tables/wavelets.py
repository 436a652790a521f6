"""Wavelets from text tables."""

import os

import numpy as np

from gpuime.core.errors import require
from gpuime.core.wavelet import Wavelet
from gpuime.io.tables.columns import TIME
from gpuime.io.tables.text import SECONDS, read_table


def read_wavelet(path: str | os.PathLike[str]) -> Wavelet:
    table = read_table(path)
    time = table.find(TIME) or 0
    amplitude = table.find("a|amp|amplitude|value|wavelet")
    require(table.values.shape[1] == 2 or amplitude is not None, f"{path} needs two columns: time and amplitude.")
    times, has_unit = table.column(time, SECONDS)
    steps = np.diff(times)
    require(len(steps) > 1, f"{path} needs three or more samples.")
    require((steps > 0).all(), f"{path}, line {table.lines[(steps > 0).argmin() + 1]}: the times must increase.")
    milliseconds = not has_unit and np.median(steps) >= 0.1
    return Wavelet.sampled(
        times * (1e-3 if milliseconds else 1), table.column(1 - time if amplitude is None else amplitude)[0]
    )
