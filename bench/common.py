"""Scores and pictures that the scripts share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import gpuime
from bench import result
from gpuime.qc.metrics import Comparison


def scored(gathers: gpuime.Gathers, truth: np.ndarray, output: np.ndarray, chosen: Any = slice(None)) -> float:
    """The attenuation in dB over the chosen traces."""
    score = Comparison()
    score.add(*(traces.reshape(-1, traces.shape[-1])[chosen] for traces in (gathers.data, output, truth)))
    return score.attenuation or 0.0


def draw(name: str, panels: Mapping[str, np.ndarray], across: np.ndarray, label: str, dt: float, clip: float) -> None:
    figure = Figure((1 + 3.4 * len(panels), 5), 100, layout="constrained")
    plots = figure.subplots(1, len(panels), sharey=True)
    for plot, (title, panel) in zip(plots, panels.items(), strict=True):
        extent = (across[0], across[-1], panel.shape[1] * dt, 0)
        plot.imshow(panel.T, "gray_r", vmin=-clip, vmax=clip, aspect="auto", extent=extent)
        plot.set(title=title, xlabel=label)
    plots[0].set_ylabel("Time (s)")
    figure.savefig(result(f"{name}.png"))
    print(f"Drew {result(name)}.png")
