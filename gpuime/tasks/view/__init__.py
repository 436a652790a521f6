"""Look at a survey of any size in a browser, before and after."""

import os
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpuime.apply.observer import Observer
from gpuime.apply.sources import InMemory, Source
from gpuime.core.errors import require
from gpuime.core.options import Options, option
from gpuime.core.printable import printable
from gpuime.core.selection import Selection
from gpuime.core.settings import Settings
from gpuime.io import inputs
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.hints import Hints
from gpuime.tasks.inspection import selected
from gpuime.tasks.orders import announced
from gpuime.tasks.view.panels import Browser

if TYPE_CHECKING:
    from gpuime.tasks.view.server import Viewer


@dataclass(frozen=True, kw_only=True)
class Serving(Options):
    port: int | None = option(None, "Listen on this port of 127.0.0.1. Default: a free one.", most=65535)


def serve(
    given: list[Any], select: Selection | None, settings: Settings, hints: Hints, serving: Serving, observer: Observer
) -> "Viewer":
    """`given` are the traces before, and any versions after: paths or Gathers."""
    require(find_spec("bokeh"), 'The viewer needs Bokeh. Run: pip install "gpuime[view]".')
    from gpuime.tasks.view.server import Viewer
    from gpuime.tasks.view.window import Window

    observer.doing("Opening")
    sources: list[Source] = [TraceFile(each, hints) if inputs.is_path(each) else InMemory.of(each) for each in given]
    files = [source for source in sources if isinstance(source, TraceFile)]
    if select:
        require(len(files) == len(sources), "select takes gathers from files. Of Gathers, give just those to be shown.")
        traces = files[0].selected(select)
        sources = [selected(file, traces, files[0]) for file in files]
    settings = inputs.load(settings)
    observer.found({"warnings": [*(files[0].format.suspect if files else ()), *announced(observer, settings)]})
    names = [printable(Path(os.path.abspath(each)).name) if inputs.is_path(each) else "gathers" for each in given]
    distinct = [f"{name} {number}" if names.count(name) > 1 else name for number, name in enumerate(names)]
    panels = Browser(sources, settings, observer, distinct)
    panels.gather(0, nmo=settings.velocity is not None)  # finds a mistake here, and loads the kernels
    title = " to ".join(filter(None, [names[0], ", ".join(names[1:])]))
    return Viewer(partial(Window, panels, title), serving.port)
