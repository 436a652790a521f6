"""gpuime qc"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.terminal import Terminal, say
from gpuime.core.options import Options, option
from gpuime.core.settings import Settings
from gpuime.engine.preparation import announced
from gpuime.io import inputs
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.hints import Hints
from gpuime.tasks.inspection import draw_pair, score


@dataclass(frozen=True, kw_only=True)
class Pictures(Options):
    out: Any = option("qc", "The folder for the pictures.")
    primaries: Any = option(None, "The true primaries, for synthetic data: adds attenuation and damage.")


def command(words: list[str]) -> None:
    files = {"BEFORE": "A SEG-Y or SU file.", "AFTER": "The same traces after processing."}
    moveout = Section("Stacking", Settings, only=("velocity", "nmo_applied"))
    sections = [Section("Output", Pictures), moveout, Section("Input files", Hints)]
    given, (pictures, settings, hints) = parse(words, "qc", COMMANDS["qc"], files, sections)
    before, after = (TraceFile(path, hints) for path in given)
    settings = inputs.load(settings)
    for doubt in (*before.format.suspect, *announced(Terminal(), settings)):
        say(f"Warning: {doubt}")
    total = score(before, after, TraceFile(pictures.primaries, hints) if pictures.primaries else None)
    draw_pair(before, after, settings, Path(pictures.out))
    say(f"Removed {total.energy_removed:.2%} of the energy, with a leakage of {total.leakage:.2f}.")
    if total.attenuation is not None and total.damage is not None:
        say(f"Attenuation {total.attenuation:.1f} dB; damage to the primaries {total.damage:.1f} dB.")
    say(f"Pictures are in {pictures.out}")
