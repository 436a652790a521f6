"""gpuime compare"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpuime.apply.options import Running
from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.run import NAMED, SHARED, assemble, names_in
from gpuime.cli.terminal import Terminal, say
from gpuime.core.errors import GpuimeError, require
from gpuime.core.options import Options, option
from gpuime.fit.methods import METHODS
from gpuime.fit.methods.base import Method
from gpuime.tasks.compare import compare


@dataclass(frozen=True, kw_only=True)
class Comparing(Options):
    methods: Any = option(
        None, "Such as iss,feedback. srme:iss is a chain, mwd+wedecon a joint. Default: all but auto."
    )
    out: Any = option("comparison", "The folder for the report and each method's output.")
    primaries: Any = option(None, "The true primaries, for synthetic data: adds attenuation and damage.")


def command(words: list[str]) -> None:
    about = f"{COMMANDS['compare']} Methods take their options as in gpuime run: --gap for all, --iss-gap for one."
    sections = [Section("Comparison", Comparing), *SHARED[:2]]
    sections.append(Section("Running", Running, only=("select", "backend", "memory", "overwrite")))
    sections += [Section(name, kind, prefix=name, optional=True) for name, kind in NAMED.items()]
    (path,), (wanted, settings, hints, running, *built) = parse(
        words, "compare", about, {"IN": "A SEG-Y or SU file."}, sections
    )
    by_name, entries = dict(zip(NAMED, built, strict=True)), dict[str, list[Method] | GpuimeError]()
    for entry in map(str.strip, wanted.methods.split(",") if wanted.methods else METHODS):
        parts = [by_name[name] for name in names_in(entry.replace(":", ","))]
        failed = [part for part in parts if isinstance(part, GpuimeError)]
        entries[entry] = failed[0] if failed else assemble(entry.replace(":", ","), parts)
    folder, primaries = Path(wanted.out), Path(wanted.primaries) if wanted.primaries else None
    with Terminal() as terminal:
        rows = compare(Path(path), entries, folder, primaries, (settings, hints, running), terminal)
    require(not all(row.problem for row in rows), f"No method could run. {folder / 'index.html'} lists the reasons.")
    say(f"Open {folder / 'index.html'}")
