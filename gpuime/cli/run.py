"""gpuime run"""

import re
import sys
from collections.abc import Sequence
from pathlib import Path

from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.terminal import Terminal
from gpuime.core.errors import require
from gpuime.core.settings import Settings
from gpuime.engine.options import Running
from gpuime.io.traces.hints import Hints
from gpuime.methods import METHODS
from gpuime.methods.auto import Auto
from gpuime.methods.base import Method
from gpuime.methods.joint import Joint
from gpuime.tasks.run import run_file

SHARED = (Section("", Settings, split=True), Section("Input file", Hints), Section("", Running, split=True))
NAMED: dict[str, type[Method]] = {Auto.name: Auto} | METHODS
FILES = {
    "IN": "A SEG-Y or SU file, or a folder of them; or - for SU on standard input.",
    "OUT": "The same file or folder, less its multiples; or - for SU on standard output.",
}


def names_in(chain: str) -> list[str]:
    names = re.split("[,+]", chain)
    for name in names:
        require(name in NAMED, f"There is no method {name!r}. Choose from {', '.join(NAMED)}.")
    return names


def sections_for(names: Sequence[str]) -> list[Section]:
    return [Section(name, NAMED[name], prefix=name * (len(set(names)) > 1)) for name in dict.fromkeys(names)]


def assemble(chain: str, built: Sequence[Method]) -> list[Method]:
    """A comma runs methods one after another; a plus subtracts their predictions together."""
    by_name = {method.name: method for method in built}
    stages = [[by_name[name] for name in stage.split("+")] for stage in chain.split(",")]
    return [stage[0] if len(stage) == 1 else Joint(methods=tuple(stage)) for stage in stages]


def command(words: list[str]) -> None:
    if not words or words[0].startswith("-"):
        require(
            {"--help", "-h"} & set(words),
            f"Give the method first: gpuime run METHOD IN OUT, with one of {', '.join(NAMED)}.",
        )
        about = "\n\n".join(f"{name}: {kind.__doc__}" for name, kind in NAMED.items())
        method = "One of the above. srme,iss runs two in turn; mwd+wedecon subtracts two predictions together."
        about = f"{COMMANDS['run']} gpuime run METHOD --help adds that method's options.\n\n{about}"
        parse(words, "run", about, {"METHOD": method} | FILES, SHARED)
    chain, names = words[0], names_in(words[0])
    about = "\n\n".join(str(NAMED[name].__doc__) for name in dict.fromkeys(names))
    (source, target), built = parse(words[1:], f"run {chain}", about, FILES, [*sections_for(names), *SHARED])
    *methods, settings, hints, running = built
    with Terminal(sys.stderr if "-" in (source, target) else None) as terminal:
        record = run_file(
            Path(source), [], Path(target), assemble(chain, methods), (settings, hints, running), terminal
        )
        terminal.report(record)
