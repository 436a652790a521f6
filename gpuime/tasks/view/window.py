"""One browser tab of the viewer: the map, the controls, and what they do."""

from collections.abc import Callable
from dataclasses import replace
from html import escape
from typing import Any

import numpy as np
from bokeh import events, layouts, models, plotting

from gpuime.core.errors import GpuimeError
from gpuime.core.printable import printable
from gpuime.qc.panels import evening_power
from gpuime.tasks.view.display import Display, label, with_fixed_ticks
from gpuime.tasks.view.panels import Browser, Panel, Reduction

GATHER, STACK, INLINE, CROSSLINE, SLICE = "Gather", "Stack", "Inline", "Crossline", "Time slice"
SPELL = 0.5  # s of stacking between two pictures, and so the longest that a click waits
SIDE = 330  # pixels
HELP = (
    "Click the map, or type a key. Arrow keys: the next gather or line. F: flick. 1 to 9: a version. "
    "Wheel: zoom. Drag: pan. Double-click a stack for the gather there."
)
# Steps reach the server as the tags of a model. They carry the time, since an equal value would not be sent.
_KEYS = """
document.addEventListener("keydown", (event) => {
    if (event.composedPath()[0].tagName == "INPUT" || event.ctrlKey || event.metaKey || event.altKey) return
    if (event.composedPath()[0].role == "slider" && event.key.startsWith("Arrow")) return
    const step = {ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [-1, 1], ArrowUp: [1, 1]}[event.key]
    if (step) { steps.tags = [...step, performance.now()]; event.preventDefault() }
    if (versions.visible && event.key > 0 && event.key < versions.labels.length) versions.active = Number(event.key)
    if (versions.visible && event.key.toLowerCase() == "f") versions.active = versions.active == 1 ? 2 : 1
})
"""


class Window:
    def __init__(self, panels: Browser, title: str, document: Any) -> None:
        self.panels, self.bins, self.document, self.display = panels, panels.bins, document, Display(panels.versions)
        bins, times, self._wanted = self.bins, panels.times.values, 0
        self.gather = bins.middle
        self._views = [GATHER] * (not bins.is_stack) + ([INLINE, CROSSLINE, SLICE] if bins.is_3d else [STACK])
        wide: dict[str, Any] = {"sizing_mode": "stretch_width"}
        self.view = models.RadioButtonGroup(labels=self._views, active=0, **wide)
        self.version = models.RadioButtonGroup(labels=["Side by side", *panels.versions], active=0, **wide)
        self.version.visible = len(panels.versions) > 1
        self.key = models.TextInput(title="Go to", placeholder=bins.name(self.gather), **wide)
        self.nmo = models.Checkbox(label="NMO")
        self.removed = models.Checkbox(label="Show what each version removes", visible=len(panels.sources) > 2)
        self.common = models.Checkbox(label="One offset, in place of the stack")
        farthest = max(panels.index.extent.farthest, 1)
        self.offset = models.Slider(title="Offset (m)", start=0, end=farthest, step=1, value=0, **wide)
        self.mute = models.Slider(title="Mute (m/s; 0 for none)", start=0, end=5000, step=50, value=0, **wide)
        self.agc = models.Slider(title="AGC (s; 0 for none)", start=0, end=max(times[-1] / 3, 1e-3), value=0, **wide)
        self.agc.update(step=self.agc.end / 20, format="0[.]000")
        self.gain = models.Slider(title="Gain (dB)", start=-20, end=40, step=1, value=0, **wide)
        self.power = models.Slider(title="Power of time", start=0, end=3, step=0.25, value=0, **wide)
        self.time = models.Slider(
            title="Time (s)", start=0, end=max(times[-1], 1e-3), value=times[len(times) // 2], **wide
        )
        self.time.update(step=panels.sources[0].dt, format="0[.]0000")
        self.status, self.cursor = (_text(name, height=20) for name in ("status", "cursor"))
        self.marker = models.ColumnDataSource({"x": [0], "y": [0]})

        document.title = f"gpuime: {printable(title)}"
        try:
            first = self._panel()
        except (GpuimeError, OSError) as error:  # as when a file has been moved
            self._tell(f"Error: {error}")
            document.add_root(self.status)
            return
        self.power.value = evening_power(first.values[0], times + panels.sources[0].dt)
        self._show(first)
        self.display.arrange(None)
        steps = layouts.row([self._button("Previous", -1), self._button("Next", 1)], **wide)
        heading = _text("title", text=f"<b>{escape(printable(title))}</b>")
        controls = [
            heading,
            self._map(),
            self.key,
            steps,
            self.view,
            self.version,
            self.removed,
            self.nmo,
            self.common,
            self.offset,
            self.mute,
            self.time,
            self.agc,
            self.gain,
            self.power,
        ]
        pictures = layouts.row(self.display.figures, sizing_mode="stretch_both")
        side = layouts.column([*controls, _text("help", text=HELP)], width=SIDE, sizing_mode="stretch_height")
        main = layouts.column([self.status, pictures, self.cursor], sizing_mode="stretch_both")
        self._listen()  # a model that is in the document already subscribes to no more events
        document.add_root(layouts.row([side, main], sizing_mode="stretch_both"))

    def _map(self) -> Any:
        bins, folds = self.bins, self.bins.fold_map()
        columns, rows = len(bins.across.values), len(bins.down.values)
        figure = plotting.figure(
            x_range=(-0.5, columns - 0.5),
            y_range=(-0.5, rows - 0.5),
            width=SIDE,
            height=250 if rows > 1 else 110,
            tools="pan,wheel_zoom",
            active_scroll="wheel_zoom",
            toolbar_location=None,
            title="Traces" if bins.is_stack else f"Fold, up to {bins.folds.max()}",
            name="map",
        )
        colours = models.LinearColorMapper(palette="Viridis256", low=0, high=np.nanmax(folds), nan_color="white")
        figure.image([folds.astype(np.float32)], -0.5, -0.5, columns, rows, color_mapper=colours)
        figure.scatter("x", "y", source=self.marker, size=11, fill_color=None, line_color="#cc3311", line_width=2)
        with_fixed_ticks(figure).yaxis.visible = rows > 1

        def relabel() -> None:
            label(figure.xaxis[0], bins.across, figure.x_range.start, figure.x_range.end, most=3)
            label(figure.yaxis[0], bins.down, figure.y_range.start, figure.y_range.end)

        relabel()
        figure.on_event(events.RangesUpdate, lambda event: relabel())
        figure.on_event(events.Tap, lambda event: self.go_to(bins.nearest(event.y, event.x)))
        return figure

    def _button(self, name: str, steps: int) -> Any:
        button = models.Button(label=name, sizing_mode="stretch_width")
        button.on_event(events.ButtonClick, lambda event: self.step(steps, down=self._chosen == INLINE))
        return button

    def _listen(self) -> None:
        def on(widget: Any, name: str, action: Callable[[], None]) -> None:
            widget.on_change(name, lambda attr, old, new: action())

        on(self.view, "active", self.refresh)
        on(
            self.version,
            "active",
            lambda: self.display.arrange(self.version.active - 1 if self.version.active else None),
        )
        on(self.key, "value", self._find)
        for box in (self.nmo, self.removed, self.common):
            on(box, "active", self.refresh)
        on(self.marker, "tags", lambda: self.step(self.marker.tags[0], bool(self.marker.tags[1])))
        for slider in (self.gain, self.power, self.time, self.agc, self.mute, self.offset):
            on(slider, "value_throttled", self.refresh)
        for name in ("inner_width", "inner_height"):
            on(self.display.figures[0], name, self.display.draw)
        for figure in self.display.figures:
            figure.on_event(events.RangesUpdate, lambda event: self.display.draw())
            figure.on_event(events.MouseMove, lambda e: self.cursor.update(text=self.display.read_out(e.x, e.y)))
            figure.on_event(events.DoubleTap, lambda event: self._open_at(event.x, event.y))
        keys = models.CustomJS(args={"steps": self.marker, "versions": self.version}, code=_KEYS)
        self.document.js_on_event(events.DocumentReady, keys)

    @property
    def _chosen(self) -> str:
        return self._views[self.view.active]

    def go_to(self, gather: int) -> None:
        self.gather = gather
        self.refresh()

    def step(self, steps: int, down: bool) -> None:
        self.go_to(self.bins.beside(self.gather, steps, down))

    def _find(self) -> None:
        if text := self.key.value:
            self.key.value = ""  # so that the same key can be given again
            try:
                self.go_to(self.bins.find(text))
            except GpuimeError as error:
                self._tell(str(error))

    def _open_at(self, x: float, y: float) -> None:
        panel, cell = self.display.panel, self.display.cell(x, y)
        if panel and cell and (gather := np.broadcast_to(panel.gathers, panel.values.shape[1:])[cell]) >= 0:
            self.gather, self.view.active = int(gather), 0

    def refresh(self) -> None:
        """It returns at once, so that the tab hears of the work first. Only the latest request is served."""
        self._wanted = wanted = self._wanted + 1
        self._tell("Reading")

        def serve() -> None:
            try:
                if wanted == self._wanted:
                    self._show(panel := self._panel())
                    if panel.done < 1:
                        self.document.add_timeout_callback(serve, 20)
            except (GpuimeError, OSError) as error:  # as when a file has been moved
                self._tell(f"Error: {error}")

        self.document.add_timeout_callback(serve, 1)

    def _panel(self) -> Panel:
        how = Reduction(self.mute.value, self.offset.value if self.common.active else None)
        if self._chosen == GATHER:
            panel = self.panels.gather(self.gather, self.nmo.active, how.mute)
        elif self._chosen == SLICE:
            sample = int(np.abs(self.panels.times.values - self.time.value).argmin())
            panel = self.panels.time_slice(self.gather, sample, SPELL, how)
        else:
            panel = self.panels.line(self.gather, self._chosen == CROSSLINE, SPELL, how)
        if not self.removed.active:
            return panel
        before, after = panel.values[:1], panel.values[1:]
        return replace(panel, title=f"{panel.title}, what is removed", values=np.concatenate([before, before - after]))

    def _show(self, panel: Panel) -> None:
        self.display.show(panel, self.power.value, self.gain.value, self.agc.value)
        self.marker.data = {"x": [self.bins.columns[self.gather]], "y": [self.bins.rows[self.gather]]}
        self.nmo.visible, self.time.visible = self._chosen == GATHER, self._chosen == SLICE
        self.power.visible = self.agc.visible = self._chosen != SLICE
        self.mute.visible = not self.bins.is_stack
        self.common.visible = self._chosen != GATHER and not self.bins.is_stack
        self.offset.visible = self.common.visible and self.common.active
        self.key.placeholder, remarks = self.bins.name(self.gather), [panel.title]
        if (self.nmo.active or self._chosen != GATHER) and not (self.bins.is_stack or self.offset.visible):
            picked = "Velocities are picked automatically" * (self.panels.settings.velocity is None)
            remarks.append(f"No NMO: {self.panels.why_no_moveout}" if self.panels.why_no_moveout else picked)
        self._tell(". ".join(filter(None, [*remarks, f"Reading: {int(100 * panel.done)}%" * (panel.done < 1)])))

    def _tell(self, text: str) -> None:
        self.status.text = escape(printable(text))


def _text(name: str, **style: Any) -> Any:
    return models.Div(css_classes=[name], disable_math=True, sizing_mode="stretch_width", **style)
