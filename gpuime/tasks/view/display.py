"""The pictures of the viewer: one for each version, on shared axes, drawn anew at the screen's resolution."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
from bokeh import models, plotting
from bokeh.palettes import Greys256

from gpuime.qc.panels import agc_of, clip_of, round_ticks
from gpuime.qc.resampling import resampler
from gpuime.tasks.view.bins import Axis
from gpuime.tasks.view.panels import Panel

PIXELS, MOST_PIXELS = (500, 700), 4000  # across and down, until the browser has told them; and the most it is sent


def label(axis: Any, along: Axis, first: float, last: float, most: int = 6) -> None:
    """Pictures count columns and rows from 0. Their ticks stand at round values of what those mean."""
    start = int(np.clip(np.ceil(first), 0, len(along.values) - 1))
    places, labels = round_ticks(along.values[start : max(int(last), start) + 1], most)
    places = [round(start + place, 3) for place in places]
    axis.update(axis_label=along.name, major_label_overrides=dict(zip(places, labels, strict=True)))
    axis.ticker.ticks = places


def with_fixed_ticks(figure: Any) -> Any:
    figure.xaxis.ticker, figure.yaxis.ticker = models.FixedTicker(), models.FixedTicker()
    figure.grid.visible, figure.toolbar.logo = False, None
    return figure


class Display:
    def __init__(self, versions: Sequence[str]) -> None:
        self.versions = versions
        self.panel: Panel | None = None
        self.across = models.Range1d(0, 1, name="across", min_interval=2)
        self.down = models.Range1d(1, 0, name="down", min_interval=4)
        self.sources = [models.ColumnDataSource(_nothing(), name=name) for name in versions]
        cursor = [models.Span(dimension=each, line_color="#ee7733", syncable=False) for each in ("width", "height")]
        self.figures = [self._figure(cursor) for _ in versions]
        # The first figure holds every version, so that a flick sends nothing but which one shows.
        self._flicked = [self._image(self.figures[0], source) for source in self.sources]
        for figure, source in zip(self.figures[1:], self.sources[1:], strict=True):
            self._image(figure, source)
        self._values = np.zeros((0, 0, 0), np.float32)
        self._drawn: tuple[Any, ...] = ()  # what was in sight, and in how many pixels

    def _figure(self, cursor: list[Any]) -> Any:
        figure = plotting.figure(
            x_range=self.across,
            y_range=self.down,
            tools="pan,wheel_zoom,box_zoom,reset,save",
            active_scroll="wheel_zoom",
            toolbar_location="above",
            title=" ",
            sizing_mode="stretch_both",
            min_width=200,
            background_fill_color="#dde3ea",
        )
        figure.add_tools(models.CrosshairTool(overlay=cursor))
        return with_fixed_ticks(figure)

    @staticmethod
    def _image(figure: Any, source: Any) -> Any:
        colours = models.LinearColorMapper(palette=Greys256[::-1], low=0, high=255)
        return figure.image("image", "x", "y", "dw", "dh", source=source, color_mapper=colours)

    def arrange(self, only: int | None) -> None:
        """All versions side by side, or one."""
        for number, (figure, image) in enumerate(zip(self.figures, self._flicked, strict=True)):
            figure.visible, image.visible = only is None or not number, number == (only or 0)
            figure.title.text = self.versions[number or only or 0]

    def show(self, panel: Panel, power: float, gain: float, agc: float = 0.0) -> None:
        """Times t^`power`, and `gain` dB over the usual clip of the first version. One scale serves all.

        So does one AGC, in windows of `agc` seconds, so that what was removed keeps its strength beside the input.
        An axis keeps its zoom as long as it keeps its meaning.
        """
        earlier, self.panel = self.panel, panel
        times = np.ones(1) if panel.time is not None else panel.down.values + panel.down.values[1:2].sum()
        values = panel.values * (times / times[-1]).clip(1e-9).astype(np.float32) ** power
        if agc and len(times) > 1:
            values = values * agc_of(values[0], round(agc / (times[1] - times[0])))
        self._values, self._drawn = values / np.float32(clip_of(values[0])) * np.float32(10 ** (gain / 20)), ()
        for name, count in zip(("across", "down"), values.shape[1:], strict=True):
            axis, same = getattr(self, name), earlier and getattr(earlier, name).name == getattr(panel, name).name
            ends = (-0.5, count - 0.5)[:: 1 if axis is self.across or panel.time is not None else -1]
            whole = (axis.start, axis.end) == (axis.reset_start, axis.reset_end)
            outside = min(axis.start, axis.end) > count - 1
            if whole or outside or not same:
                axis.update(start=ends[0], end=ends[1])
            axis.update(reset_start=ends[0], reset_end=ends[1])
        self.draw()

    def draw(self) -> None:
        """What is in sight, a value for each pixel."""
        if self.panel is None:
            return
        sight = [sorted((axis.start, axis.end)) for axis in (self.across, self.down)]
        told = self.figures[0].properties_with_values(include_undefined=True)
        sizes = [told.get(name) for name in ("inner_width", "inner_height")]
        pixels = [
            min(size, MOST_PIXELS) if isinstance(size, int) and size > 0 else usual
            for size, usual in zip(sizes, PIXELS, strict=True)
        ]
        if (sight, pixels) == self._drawn:
            return
        self._drawn, edges, resamplers = (sight, pixels), [], []
        for (first, last), size, count, smooth in zip(
            sight, pixels, self._values.shape[1:], (False, self.panel.time is None), strict=True
        ):
            start, end = np.clip((first, last), -0.5, count - 0.5)
            end = max(end, start + 1e-3)
            edges.append((start, end - start))
            resamplers.append(
                resampler(count, start, end, max(1, round(size * (end - start) / (last - first))), smooth)
            )
        (x, dw), (y, dh) = edges
        for source, values in zip(self.sources, self._values, strict=True):
            picture = resamplers[1] @ (resamplers[0] @ values).T
            grey = np.rint(127.5 * (1 + np.clip(picture, -1, 1))).astype(np.uint8)
            source.data = {"image": [grey], "x": [x], "y": [y], "dw": [dw], "dh": [dh]}
        for figure in self.figures:
            label(figure.xaxis[0], self.panel.across, *sight[0])
            label(figure.yaxis[0], self.panel.down, *sight[1])

    def cell(self, x: float, y: float) -> tuple[int, int] | None:
        """The column and row of the panel under the cursor."""
        column, row = round(x), round(y)
        inside = 0 <= column < self._values.shape[1] and 0 <= row < self._values.shape[2]
        return (column, row) if inside else None

    def read_out(self, x: float, y: float) -> str:
        """The amplitudes are those of the data, with no gain."""
        if self.panel is None or not (cell := self.cell(x, y)):
            return ""
        axes = zip((self.panel.across, self.panel.down), cell, strict=True)
        places = [f"{axis.name} {axis.values[place]:.7g}" for axis, place in axes]
        amplitudes = zip(self.versions, self.panel.values[:, cell[0], cell[1]], strict=True)
        return " | ".join([*places, *(f"{escape(name)} {value:.4g}" for name, value in amplitudes)])


def _nothing() -> dict[str, list[Any]]:
    return {name: [] for name in ("image", "x", "y", "dw", "dh")}
