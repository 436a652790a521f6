"""Versions of the data side by side. The first sets the scale of all."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gpuime.qc.views import RESIDUALS, VELOCITIES, Axes, Views, is_section
from gpuime.signal.spectrum import smooth

Versions = Mapping[str, Views]


def gathers(axes: Axes, versions: Versions) -> Figure:
    panels = {name: views.gather for name, views in versions.items()}
    return _seismic(axes, panels, axes.offsets, "Offset (m)", f"Gather, {axes.gather}")


def stacks(axes: Axes, versions: Versions) -> Figure:
    return _seismic(
        axes, {name: views.stack for name, views in versions.items()}, axes.places, axes.place_name, "Stack"
    )


def spectra(axes: Axes, versions: Versions) -> Figure:
    first = next(iter(versions.values())).spectrum
    level = smooth(first.max(axis=0), axes.band.samples / 12) + 1e-2 * first.max() + 1e-30
    panels = {name: views.spectrum / level for name, views in versions.items()}
    across = (RESIDUALS * 1e6, "Residual 1/v² (s²/km²)") if axes.nmo_applied else (VELOCITIES, "Velocity (m/s)")
    title = f"Velocity spectrum, {axes.gather}"
    return _panels(panels, *across, axes.band.dt, "Time (s)", title, cmap="magma_r", vmin=0, vmax=2)


def autocorrelations(axes: Axes, versions: Versions) -> Figure:
    zero_lag = next(iter(versions.values())).autocorrelation[:, :1] + 1e-30
    panels = {name: views.autocorrelation / zero_lag for name, views in versions.items()}
    across = (axes.places, axes.place_name) if is_section(axes) else (axes.offsets, "Offset (m)")
    title = "Autocorrelation of " + ("the stack" if is_section(axes) else axes.gather)
    return _panels(panels, *across, axes.band.dt, "Lag (s)", title, cmap="RdBu_r", vmin=-0.25, vmax=0.25)


KINDS: dict[str, Callable[[Axes, Versions], Figure]] = {
    "gathers": gathers,
    "velocity-spectra": spectra,
    "stacks": stacks,
    "autocorrelations": autocorrelations,
}


def save(folder: Path, axes: Axes, versions: Versions, kinds: tuple[str, ...] = tuple(KINDS)) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for kind in kinds:
        KINDS[kind](axes, versions).savefig(folder / f"{kind}.png")


def _seismic(axes: Axes, panels: Mapping[str, np.ndarray], places: np.ndarray, label: str, title: str) -> Figure:
    """With the power of time, from 0 to 2, that best evens out the first panel."""
    first, times = next(iter(panels.values())), axes.band.times + axes.band.dt
    envelope = np.sqrt(smooth((first.astype(float) ** 2).sum(axis=0), len(times) / 30))
    strong = envelope > 0.01 * envelope.max()
    strong[: envelope.argmax()] = False
    slope = np.polyfit(np.log(times[strong]), np.log(envelope[strong]), 1)[0] if strong.sum() > 8 else 0
    power = round(float(np.clip(-slope, 0, 2)) * 2) / 2
    gained = {name: panel * times**power for name, panel in panels.items()}
    sizes = np.abs(next(iter(gained.values())))
    clip = np.percentile(sizes[sizes > 0], 97) if sizes.any() else 1
    clip = max(clip, 0.02 * sizes.max(initial=0))
    title += f", gained by time to the power {power:g}" * (power > 0)
    scaled = {name: panel / clip for name, panel in gained.items()}
    return _panels(scaled, places, label, axes.band.dt, "Time (s)", title, cmap="gray_r", vmin=-1, vmax=1)


def _panels(
    panels: Mapping[str, np.ndarray], places: np.ndarray, label: str, dt: float, down: str, title: str, **style: Any
) -> Figure:
    figure = Figure((1.8 + 3.3 * len(panels), 6), 100)
    inch = 1 / figure.get_figwidth()
    figure.subplots_adjust(left=0.7 * inch, right=1 - 1.1 * inch, top=0.89, bottom=0.09, wspace=0.04)
    plots = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    ticks = np.unique(np.linspace(0, max(len(places) - 1, 0), 7)[1:-1:2].round().astype(int))[: len(places)]
    for plot, (name, panel) in zip(plots, panels.items(), strict=True):
        panel = panel if len(panel) else np.zeros((1, panel.shape[1]))
        extent = (-0.5, len(panel) - 0.5, (panel.shape[1] - 0.5) * dt, -0.5 * dt)
        image = plot.imshow(panel.T, aspect="auto", extent=extent, interpolation_stage="data", **style)
        plot.set_xticks(ticks, [f"{places[i]:.{0 if abs(places).max() > 5 else 2}f}" for i in ticks])
        plot.set_xlabel(label)
        plot.set_title(name, parse_math=False)
    plots[0].set_ylabel(down)
    figure.colorbar(image, figure.add_axes((1 - 0.95 * inch, 0.25, 0.15 * inch, 0.5)), label="Common scale")
    figure.suptitle(title, parse_math=False)
    return figure
