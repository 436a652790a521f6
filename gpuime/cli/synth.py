"""gpuime synth"""

from pathlib import Path

from gpuime.apply.options import Running
from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.terminal import Terminal, say
from gpuime.core.printable import counted
from gpuime.modelling.survey import Synthetic
from gpuime.tasks.synth import write_survey


def command(words: list[str]) -> None:
    sections = [Section("Survey", Synthetic), Section("Output", Running, only=("overwrite",))]
    files = {"OUT": "SEG-Y, or SU if it ends in .su."}
    (target,), (survey, running) = parse(words, "synth", COMMANDS["synth"], files, sections)
    with Terminal() as terminal:
        written = write_survey(Path(target), survey, running.overwrite, terminal)
    fold = round(written.traces / written.gathers)
    say(f"Wrote {target}: {counted(written.gathers, 'gather')} of {fold} x {survey.samples}.")
    say(f"Its exact primaries are in {written.primaries}, and its mean RMS velocities in {written.picks}.")
    if written.vertical:
        say(f"It is the hydrophone, and {written.vertical} the vertical geophone.")
