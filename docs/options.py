"""Writes options.md from the code: python -m docs.options"""

import math
import typing
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path

from gpuime.apply.options import Running
from gpuime.cli import COMMANDS
from gpuime.cli.benchmark import Benchmarking
from gpuime.cli.compare import Comparing
from gpuime.cli.fit import Starting
from gpuime.cli.view import Opening
from gpuime.core.options import Options, alternatives, flag
from gpuime.core.settings import Settings
from gpuime.fit.methods import METHODS
from gpuime.fit.transmission import Transmission
from gpuime.io.traces.hints import Hints
from gpuime.modelling.survey import Synthetic
from gpuime.tasks.view import Serving

PAGE = Path(__file__).with_suffix(".md")
OPENING = """# Commands and options

`python -m docs.options` writes this page from the code. `gpuime COMMAND --help` lists what one command takes.

Units are seconds, metres, m/s and Hz. A number must be above 0, unless a lower limit is given. The exit status is 0 for
success, 1 for a failed check, 2 for a mistake that the message says how to mend, 130 after Ctrl-C, and 141 after a
closed pipe.
"""
SECTIONS: dict[str, tuple[type[Options], ...]] = {
    "Every method": (Settings,),
    "Running": (Running, Starting),
    "Reading files": (Hints,),
    **{name: (method,) for name, method in METHODS.items()},
    "transmission": (Transmission,),
    "compare": (Comparing,),
    "view": (Serving, Opening),
    "benchmark": (Benchmarking,),
    "synth": (Synthetic,),
}


def rows(kind: type[Options]) -> Iterator[str]:
    for spec in fields(kind):
        hint, least, most = (
            alternatives(typing.get_type_hints(kind)[spec.name])[0],
            *map(spec.metadata.get, ("least", "most")),
        )
        values = " " + "\\|".join(typing.get_args(hint)) if typing.get_origin(hint) is typing.Literal else ""
        default = spec.default if isinstance(spec.default, str | int | float) and spec.default is not False else ""
        limits = [f"≥{least:.10g}"] if least not in (None, -math.inf) else []
        limits += [f"≤{most:.10g}"] if most < math.inf else []
        yield f"| `{flag(spec.name)}{values}` | {default} | {', '.join(limits)} | {spec.metadata['help']} |"


def page() -> str:
    lines = [OPENING, "| Command | What it does |", "|---|---|"]
    lines += [f"| `{name}` | {about} |" for name, about in COMMANDS.items()]
    for title, kinds in SECTIONS.items():
        lines += [f"\n## {title}\n", "| Option | Default | Range | Meaning |", "|---|---|---|---|"]
        lines += [row for kind in kinds for row in rows(kind)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
