"""Pictures: versions of the data side by side, and picks on their velocity spectra."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.figure import Figure

from gpuime.core.printable import printable
from gpuime.io.targets import SIGNATURE
from gpuime.qc import panels
from gpuime.qc.panels import Panels, Versions
from gpuime.qc.views import VELOCITIES, Axes, Marks
from gpuime.signal.spectrum import Band


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, format="png", metadata={"Software": SIGNATURE})


def lettered(text: str) -> str:
    """What the font cannot draw becomes an escape, so that no name is a row of boxes."""
    letters = font_manager.get_font(font_manager.findfont(font_manager.FontProperties())).get_charmap()
    return "".join(c if ord(c) in letters else c.encode("unicode_escape").decode() for c in printable(text))


def of_versions(axes: Axes, versions: Versions, marks: Marks) -> Iterator[tuple[str, Figure]]:
    return ((name, _side_by_side(kind(axes, versions, marks))[0]) for name, kind in panels.KINDS.items())


def picks(band: Band, spectra: Mapping[str, np.ndarray], functions: Sequence[np.ndarray]) -> Figure:
    """Each function is rows of time and velocity."""
    values = {name: spectrum / panels.spectrum_level(spectrum) for name, spectrum in spectra.items()}
    shown = Panels(
        "Picks on the velocity spectrum", values, VELOCITIES, "Velocity (m/s)", band.dt, colours="magma_r", least=0
    )
    figure, plots = _side_by_side(shown)
    for plot, function in zip(plots, functions, strict=True):
        columns = np.interp(function[:, 1], VELOCITIES, np.arange(len(VELOCITIES)))
        plot.plot(columns, function[:, 0], "o-", color="#0077bb", fillstyle="none", scalex=False, scaley=False)
    return figure


def _side_by_side(shown: Panels) -> tuple[Figure, Any]:
    figure = Figure((1.8 + 3.3 * len(shown.values), 6), 100)
    inch = 1 / figure.get_figwidth()
    figure.subplots_adjust(left=0.7 * inch, right=1 - 1.1 * inch, top=0.89, bottom=0.09, wspace=0.1)
    plots = figure.subplots(1, len(shown.values), sharey=True, squeeze=False)[0]
    style = {"cmap": shown.colours, "vmin": shown.least, "vmax": 1, "interpolation_stage": "data"}
    for plot, (name, panel) in zip(plots, shown.values.items(), strict=True):
        panel = panel if len(panel) else np.zeros((1, panel.shape[1]))
        extent = (-0.5, len(panel) - 0.5, (panel.shape[1] - 0.5) * shown.dt, -0.5 * shown.dt)
        image = plot.imshow(panel.T, aspect="auto", extent=extent, **style)
        plot.set_xticks(*panels.round_ticks(shown.places, 5))
        plot.set_xlabel(shown.across)
        plot.set_title(name, parse_math=False)
    for name, line in shown.lines.items():
        plots[0].plot(*line, "--", linewidth=1, label=name, scalex=False, scaley=False)
    if shown.lines:
        plots[0].legend(loc="lower left", fontsize=8)
    plots[0].set_ylabel(shown.down)
    figure.colorbar(image, figure.add_axes((1 - 0.95 * inch, 0.25, 0.15 * inch, 0.5)), label="Amplitude over the clip")
    figure.suptitle(shown.title, parse_math=False)
    return figure, plots
