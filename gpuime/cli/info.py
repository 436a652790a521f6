"""gpuime info"""

from dataclasses import dataclass
from functools import partial

from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.terminal import Terminal, say
from gpuime.core.options import Options, option
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.hints import Hints
from gpuime.tasks.describe import describe_file


@dataclass(frozen=True, kw_only=True)
class Shown(Options):
    text: bool = option(False, "Also show the text header.")


def command(words: list[str]) -> None:
    sections = [Section("Output", Shown), Section("Input file", Hints)]
    (path,), (shown, hints) = parse(words, "info", COMMANDS["info"], {"FILE": "A SEG-Y or SU file."}, sections)
    file = TraceFile(path, hints)
    with Terminal() as terminal:
        facts, suspect = describe_file(file, partial(terminal.progress, "Reading traces"))
    for name, value in ({"File": path} | facts).items():
        say(f"{name:14}{value}")
    for remark in suspect or ["nothing"]:
        say(f"{'Suspect':14}{remark}")
    for line in file.text() if shown.text else ():
        say(line)
