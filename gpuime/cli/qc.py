"""gpuime qc"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpuime.apply.options import Running
from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.terminal import Terminal
from gpuime.core.options import Options, option
from gpuime.core.settings import MOVEOUT, Settings
from gpuime.io import inputs
from gpuime.io.guard import Guard
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.hints import Hints
from gpuime.qc.metrics import removed_in_words
from gpuime.tasks.inspection import claim_qc, record_of, score, selected, write_qc
from gpuime.tasks.orders import announced


@dataclass(frozen=True, kw_only=True)
class Pictures(Options):
    out: Any = option("qc", "The folder for the page and the pictures.")
    primaries: Any = option(None, "The true primaries, for synthetic data: adds attenuation and damage.")


def command(words: list[str]) -> None:
    files = {"BEFORE": "A SEG-Y or SU file.", "AFTER": "The same traces after processing."}
    moveout = Section("Stacking", Settings, only=MOVEOUT)
    sections = [
        Section("Output", Pictures),
        Section("Output", Running, only=("select", "overwrite")),
        moveout,
        Section("Input files", Hints),
    ]
    given, (pictures, running, settings, hints) = parse(words, "qc", COMMANDS["qc"], files, sections)
    with Guard(overwrite=running.overwrite) as guard, Terminal() as terminal:
        claim_qc(guard, Path(pictures.out), "--out")
        whole = TraceFile(given[0], hints)
        traces, settings = whole.selected(running.select), inputs.load(settings)
        before, after = whole.only(traces), selected(TraceFile(given[1], hints), traces, whole)
        truth = selected(TraceFile(pictures.primaries, hints), traces, whole) if pictures.primaries else None
        doubts, record = [*before.format.suspect, *announced(terminal, settings)], record_of(after, whole)
        terminal.found({"warnings": doubts})
        terminal.doing("Drawing")
        total = score(before, after, truth)
        record |= {
            "warnings": list(dict.fromkeys([*record.get("warnings", ()), *doubts])),
            "energy_removed": total.energy_removed,
        }
        write_qc(before, after, settings, guard, Path(pictures.out), record)
        terminal.say(f"{removed_in_words(record)} Its leakage is {total.leakage:.2f}: 0 at best, 1 for a dimming.")
        if total.attenuation is not None and total.damage is not None:
            terminal.say(f"Attenuation {total.attenuation:.1f} dB; damage to the primaries {total.damage:.1f} dB.")
        terminal.found({"page": Path(pictures.out, "index.html")})
