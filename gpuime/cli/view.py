"""gpuime view"""

import os
import sys
from contextlib import suppress
from dataclasses import dataclass

from gpuime.apply.options import Running
from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.terminal import Terminal, say
from gpuime.core.options import Options, option
from gpuime.core.settings import MOVEOUT, Settings
from gpuime.io.traces.hints import Hints
from gpuime.tasks.view import Serving, serve


@dataclass(frozen=True, kw_only=True)
class Opening(Options):
    no_browser: bool = option(False, "Only print the address.")


def command(words: list[str]) -> None:
    files = {
        "BEFORE": "A SEG-Y or SU file, or a folder of them.",
        "[AFTER]": "The same traces after processing, in any number of versions.",
    }
    sections = [Section("Viewer", Serving), Section("Viewer", Opening), Section("Viewer", Running, only=("select",))]
    sections += [Section("NMO and stacking", Settings, only=MOVEOUT), Section("Input files", Hints)]
    given, (serving, opening, running, settings, hints) = parse(words, "view", COMMANDS["view"], files, sections)
    with Terminal() as terminal:
        viewer = serve(given, running.select, settings, hints, serving, terminal)
    with viewer, suppress(KeyboardInterrupt):
        say(f"Open {viewer.url}", whole=True)
        say("Ctrl-C stops the viewer.")
        if not opening.no_browser and _has_a_desktop():
            viewer._open_in_a_browser()
        viewer.wait()


def _has_a_desktop() -> bool:
    """Without one, a text browser would take over the terminal."""
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
