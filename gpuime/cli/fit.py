"""gpuime fit"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpuime.apply.options import Running
from gpuime.cli.parsing import Section
from gpuime.cli.run import FILES, SHARED, with_methods
from gpuime.cli.terminal import Terminal
from gpuime.core.options import Options, option
from gpuime.fit.request import Request
from gpuime.recipe.recipe import Recipe
from gpuime.tasks.fitting import FITTING, fit_file


@dataclass(frozen=True, kw_only=True)
class Starting(Options):
    from_: Any = option(None, "Keep this recipe, or this run record's, but for what the options that you give touch.")


def command(words: list[str]) -> None:
    files = {"IN": FILES["IN"], "RECIPE": "The TOML file to write."}
    shared = [Section("Starting from a recipe", Starting), *SHARED[:2], Section("", Running, FITTING, split=True)]
    (source, target), methods, (starting, settings, hints, running) = with_methods(words, "fit", files, shared)
    old = Recipe.read(starting.from_) if starting.from_ else None
    with Terminal(command=["fit", *words]) as terminal:
        decided = fit_file(Path(source), Path(target), Request(methods, settings), old, hints, running, terminal)
        terminal.found(decided.findings)
        applied = [stage.method for stage in decided.recipe.stages if stage.applied]
        terminal.say(f"Wrote {target}, which applies {', then '.join(applied) or 'nothing'}.")
