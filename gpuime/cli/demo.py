"""gpuime demo"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpuime.apply.options import Running
from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.terminal import Terminal
from gpuime.core.options import Options, option
from gpuime.core.settings import Settings
from gpuime.fit.methods.iss import Iss
from gpuime.io.guard import Guard
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.hints import Hints
from gpuime.modelling.survey import Synthetic
from gpuime.tasks.inspection import claim_qc, score
from gpuime.tasks.run import run_file
from gpuime.tasks.synth import write_survey


@dataclass(frozen=True, kw_only=True)
class Demo(Options):
    out: Any = option("gpuime-demo", "The folder for the files and pictures. Those of an earlier demo are replaced.")


def command(words: list[str]) -> None:
    sections = [Section("Output", Demo), Section("Running", Running, only=("backend", "overwrite"))]
    _, (demo, running) = parse(words, "demo", COMMANDS["demo"], {}, sections)
    folder = Path(demo.out)
    with Guard(overwrite=running.overwrite) as guard:  # the run below may overwrite, but no pictures of the user's
        claim_qc(guard, folder, "--out")
    folder.mkdir(parents=True, exist_ok=True)
    line, output = folder / "demo-line.sgy", folder / "demo-output.sgy"
    with Terminal() as terminal:
        primaries = write_survey(line, Synthetic(gathers=8), True, terminal).primaries
        terminal.say(f"Modelled {line}. Running: gpuime run iss {line} {output} --qc {folder}")
        options = (Settings(), Hints(), Running(backend=running.backend, overwrite=True, qc=folder))
        run_file(line, [], output, [Iss()], options, terminal)
        total = score(*map(TraceFile, (line, output, primaries)))
        terminal.say(
            f"Attenuation of the multiples: {total.attenuation:.1f} dB. Damage to the primaries: {total.damage:.1f} dB."
        )
