"""gpuime tie"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpuime.apply.options import Running
from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.terminal import Terminal
from gpuime.core.options import Options, option
from gpuime.core.settings import MOVEOUT, Settings
from gpuime.io.traces.hints import Hints
from gpuime.io.traces.pipes import opened
from gpuime.tasks.tie import write_ties


@dataclass(frozen=True, kw_only=True)
class Folder(Options):
    out: Any = option("tie", "The folder for each well's picture, wavelet and times, and for tie.json.")


def command(words: list[str]) -> None:
    sections = [
        Section(
            "Wells",
            Settings,
            only=("well", "well_at", "checkshots", *MOVEOUT, "source"),
        ),
        Section("Input file", Hints),
        Section("Output", Folder),
        Section("Output", Running, only=("overwrite",)),
    ]
    (path,), (settings, hints, folder, running) = parse(
        words, "tie", COMMANDS["tie"], {"IN": "Gathers or a stack, as SEG-Y or SU."}, sections
    )
    with Terminal() as terminal, opened(Path(path), hints) as source:
        written = write_ties(source, settings, Path(folder.out), running.overwrite, terminal)
        terminal.say(f"Wrote {', '.join(each.name for each in written)} in {folder.out}")
