"""gpuime demo"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.terminal import Terminal, say
from gpuime.core.options import Options, option
from gpuime.core.settings import Settings
from gpuime.io.hints import Hints
from gpuime.io.output import make_folder
from gpuime.io.synthetic import write_survey
from gpuime.io.traces import TraceFile
from gpuime.methods.iss import Iss
from gpuime.modelling.survey import Synthetic
from gpuime.volume.inspection import score
from gpuime.volume.options import Running
from gpuime.volume.run import run_file


@dataclass(frozen=True, kw_only=True)
class Demo(Options):
    out: Any = option("gpuime-demo", "The folder for the files and pictures. Those of an earlier demo are replaced.")


def command(words: list[str]) -> None:
    sections = [Section("Output", Demo), Section("Running", Running, only=("backend",))]
    _, (demo, running) = parse(words, "demo", COMMANDS["demo"], {}, sections)
    folder = Path(demo.out)
    make_folder(folder)
    line, output = folder / "demo-line.sgy", folder / "demo-output.sgy"
    with Terminal() as terminal:
        primaries, _ = write_survey(line, Synthetic(gathers=8), True, partial(terminal.progress, "Modelling gathers"))
        terminal.say(f"Modelled {line}. Running: gpuime run iss {line} {output} --qc {folder}")
        options = (Settings(), Hints(), Running(backend=running.backend, overwrite=True, qc=folder))
        run_file(line, [], output, [Iss()], options, terminal)
    total = score(*map(TraceFile, (line, output, primaries)))
    say(f"Attenuation of the multiples: {total.attenuation:.1f} dB. Damage to the primaries: {total.damage:.1f} dB.")
    say(f"Open {folder / 'gathers.png'}")
