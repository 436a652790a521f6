"""gpuime benchmark"""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gpuime.apply.options import Running
from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.run import names_in
from gpuime.cli.terminal import Terminal, say
from gpuime.core.errors import GpuimeError, require
from gpuime.core.options import Options, option, several
from gpuime.tasks.benchmark import benchmark, report
from gpuime.tasks.benchmark.entrants import Entrant
from gpuime.tasks.benchmark.suite import KINDS

USUAL_SEEDS, QUICK_SEEDS = "0:6", "0:2"
QUICK_SURVEYS = ("land", "shallow-sea", "deep-sea", "sea-stack", "migrated", "quiet-sea")


@dataclass(frozen=True, kw_only=True)
class Benchmarking(Options):
    """What is entered, and on which surveys."""

    methods: Any = option(
        None, "Methods of gpuime to enter, such as auto,srme,srme:iss. Default, with no --command: auto."
    )
    command: Any = option(
        None,
        "Another program to enter. {in}, {out}, {velocity} and {image} are filled in. Repeat it for more.",
        many=True,
    )
    surveys: Any = option(None, f"Some of {', '.join(KINDS)}. Default: all.")
    seeds: Any = option(None, f"From FIRST up to, but without, END. Default: {USUAL_SEEDS}.")
    quick: bool = option(False, "Six kinds of survey and two seeds, which takes a few minutes.")
    timeout: float = option(900.0, "The most that an entrant may take on one survey, s.")
    out: Any = option("benchmark", "The folder for the page and the tables.")


def _seeds(text: str) -> range:
    found = re.fullmatch(r"(\d{1,9}):(\d{1,9})", text)
    if not found or int(found[1]) >= int(found[2]):
        raise GpuimeError(f"--seeds is {text!r}. Give FIRST:END, such as {USUAL_SEEDS} for the seeds 0 to 5.")
    return range(int(found[1]), int(found[2]))


def command(words: list[str]) -> None:
    sections = [Section("Benchmark", Benchmarking), Section("Benchmark", Running, only=("overwrite",))]
    _, (asked, running) = parse(words, "benchmark", COMMANDS["benchmark"], {}, sections)
    chains = asked.methods.split(",") if asked.methods else [] if asked.command else ["auto"]
    for chain in chains:
        names_in(chain.replace(":", ","))
    entrants = [*map(Entrant.of_methods, chains), *map(Entrant.of_a_command, several(asked.command))]
    names = [entrant.name for entrant in entrants]
    entrants = [
        replace(each, name=each.name + f" {n + 1}" * (names.count(each.name) > 1)) for n, each in enumerate(entrants)
    ]
    kinds = list(dict.fromkeys(asked.surveys.split(",") if asked.surveys else QUICK_SURVEYS if asked.quick else KINDS))
    for kind in kinds:
        require(kind in KINDS, f"There is no survey {kind!r}. Choose from {', '.join(KINDS)}.")
    seeds, folder = _seeds(asked.seeds or (QUICK_SEEDS if asked.quick else USUAL_SEEDS)), Path(asked.out)
    with Terminal(command=["benchmark", *words]) as terminal:
        runs = benchmark(entrants, kinds, seeds, folder, asked.timeout, running.overwrite, terminal)
    for row in report.summary_of(runs):
        figures = {
            "attenuation {} dB": "attenuation_db",
            "left alone {} dB": "left_alone_db",
            "primaries kept {}%": "primaries_kept",
        }
        known = ", ".join(form.format(value) for form, name in figures.items() if (value := report.in_words(row, name)))
        say(f"{row['survey']:12} {row['entrant']}: {known}{'. ' * bool(known)}{row['remark']}".rstrip())
    say(f"Open {folder / 'index.html'}")
    require(not all(run.problem for run in runs), "No entrant gave an output that could be scored.")
