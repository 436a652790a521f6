"""gpuime run"""

import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gpuime.apply.options import Running
from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.terminal import Terminal
from gpuime.core.errors import require
from gpuime.core.settings import Settings
from gpuime.fit.methods import METHODS
from gpuime.fit.methods.auto import Auto
from gpuime.fit.methods.base import Method
from gpuime.fit.methods.joint import Joint
from gpuime.io.traces.hints import Hints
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


def with_methods(
    words: list[str], name: str, files: Mapping[str, str], shared: Sequence[Section]
) -> tuple[list[str], list[Method], list[Any]]:
    """Of a command whose first word is METHOD: its files, its chain, and the options of the `shared` sections."""
    if not words or words[0].startswith("-"):
        require(
            {"--help", "-h"} & set(words),
            f"Give the method first: gpuime {name} METHOD {' '.join(files)}, with one of {', '.join(NAMED)}.",
        )
        about = "\n\n".join(f"{method}: {kind.__doc__}" for method, kind in NAMED.items())
        method = "One of the above. srme,iss runs two in turn; mwd+wedecon subtracts two predictions together."
        about = f"{COMMANDS[name]} gpuime {name} METHOD --help adds that method's options.\n\n{about}"
        parse(words, name, about, {"METHOD": method, **files}, shared)
    chain, names = words[0], names_in(words[0])
    about = "\n\n".join(str(NAMED[method].__doc__) for method in dict.fromkeys(names))
    given, built = parse(words[1:], f"{name} {chain}", about, files, [*sections_for(names), *shared])
    return given, assemble(chain, built[: -len(shared)]), built[-len(shared) :]


def command(words: list[str]) -> None:
    (source, target), methods, (settings, hints, running) = with_methods(words, "run", FILES, SHARED)
    with Terminal(sys.stderr if "-" in (source, target) else None, ["run", *words]) as terminal:
        record = run_file(Path(source), [], Path(target), methods, (settings, hints, running), terminal)
        terminal.report(record)
