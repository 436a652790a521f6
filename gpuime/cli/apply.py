"""gpuime apply"""

import sys
from pathlib import Path

from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.run import FILES, SHARED
from gpuime.cli.terminal import Terminal
from gpuime.tasks.orders import Applying
from gpuime.tasks.run import apply_file


def command(words: list[str]) -> None:
    files = {"RECIPE": "A recipe that gpuime fit wrote, or the record OUT.json of a run."} | FILES
    sections = [*SHARED[1:], Section("Files of some methods", Applying)]
    (recipe, source, target), (hints, running, applying) = parse(words, "apply", COMMANDS["apply"], files, sections)
    with Terminal(sys.stderr if "-" in (source, target) else None, ["apply", *words]) as terminal:
        terminal.report(apply_file(Path(recipe), Path(source), Path(target), applying, hints, running, terminal))
