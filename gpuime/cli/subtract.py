"""gpuime subtract"""

from dataclasses import asdict
from pathlib import Path

from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.run import SHARED
from gpuime.cli.terminal import Terminal
from gpuime.core.errors import require
from gpuime.core.settings import Matching, Settings
from gpuime.fit.methods.joint import Given
from gpuime.tasks.run import run_file


def command(words: list[str]) -> None:
    files = {"DATA": "A SEG-Y or SU file.", "FILES...": "One or more predictions, trace for trace; then the output."}
    sections = [Section("Subtraction", Matching), *SHARED[1:]]
    given, (matching, hints, running) = parse(words, "subtract", COMMANDS["subtract"], files, sections)
    require(len(given) >= 3, "Give the data, at least one model, and the output: gpuime subtract DATA MODEL... OUT.")
    require(not running.predict_only, "subtract predicts nothing, so drop --predict-only.")
    source, *models, target = map(Path, given)
    with Terminal(command=["subtract", *words]) as terminal:
        record = run_file(source, models, target, [Given()], (Settings(**asdict(matching)), hints, running), terminal)
        terminal.report(record)
