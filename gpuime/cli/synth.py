"""gpuime synth"""

from pathlib import Path

from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.terminal import Terminal, say
from gpuime.core.printable import counted
from gpuime.engine.options import Running
from gpuime.modelling.survey import Synthetic
from gpuime.tasks.synth import write_survey


def command(words: list[str]) -> None:
    sections = [Section("Survey", Synthetic), Section("Output", Running, only=("overwrite",))]
    files = {"OUT": "SEG-Y, or SU if it ends in .su."}
    (target,), (survey, running) = parse(words, "synth", COMMANDS["synth"], files, sections)
    with Terminal() as terminal:
        primaries, picks = write_survey(Path(target), survey, running.overwrite, terminal)
    say(f"Wrote {target}: {counted(survey.lines * survey.gathers, 'gather')} of {survey.fold} x {survey.samples}.")
    say(f"Its exact primaries are in {primaries}, and its mean RMS velocities in {picks}.")
