"""gpuime info"""

import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.terminal import Terminal, say
from gpuime.core.options import Options, option
from gpuime.io.traces.folders import is_text
from gpuime.io.traces.hints import Hints
from gpuime.io.traces.pipes import opened
from gpuime.tasks.describe import describe_file
from gpuime.tasks.describe_table import describe_table


@dataclass(frozen=True, kw_only=True)
class Showing(Options):
    text: bool = option(False, "Also show the text header.")
    kind: Literal["traces", "velocity", "horizons", "wavelet", "layers", "checkshots"] | None = option(
        None, "What the file holds. Default: judged from its content."
    )


def command(words: list[str]) -> None:
    sections = [Section("Output", Showing), Section("Input file", Hints)]
    (path,), (shown, hints) = parse(
        words,
        "info",
        COMMANDS["info"],
        {"FILE": "SEG-Y or SU, or a folder of it; or picks, horizons, a wavelet, layers, checkshots or a log."},
        sections,
    )
    is_table = Path(path).is_file() and Path(path).stat().st_size and is_text(path)
    if shown.kind == "traces" or not (shown.kind or is_table):
        with Terminal(sys.stderr) as terminal, opened(Path(path), hints) as file:
            facts, suspect = describe_file(file, partial(terminal.progress, "Reading traces"))
            text = file.parts[0].text() if shown.text else []
    else:
        (facts, suspect), text = describe_table(Path(path), shown.kind, hints.headers), []
    for name, value in ({"File": path} | facts).items():
        say(f"{name:14}{value}")
    for remark in suspect or ["nothing"]:
        say(f"{'Suspect':14}{remark}")
    for line in text:
        say(line, whole=True)
