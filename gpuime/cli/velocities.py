"""gpuime velocities"""

from pathlib import Path

from gpuime.apply.options import Running
from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.terminal import Terminal
from gpuime.core.printable import counted
from gpuime.io.traces.hints import Hints
from gpuime.io.traces.pipes import opened
from gpuime.tasks.velocities import write_velocities


def command(words: list[str]) -> None:
    files = {"IN": "Raw gathers, as SEG-Y or SU.", "OUT": "An SU par file. The picture gets its name, with .png."}
    sections = [Section("Input file", Hints), Section("Output", Running, only=("overwrite",))]
    (path, target), (hints, running) = parse(words, "velocities", COMMANDS["velocities"], files, sections)
    with Terminal() as terminal, opened(Path(path), hints) as source:
        locations, picture = write_velocities(source, Path(target), running.overwrite, terminal)
        terminal.say(f"Wrote {target}: picks at {counted(locations, 'location')}.")
        terminal.say(f"Check them in {picture}, edit them, and give --velocity {target}")
