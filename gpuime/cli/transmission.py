"""gpuime transmission"""

from pathlib import Path

from gpuime.apply.options import Running
from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.terminal import Terminal
from gpuime.core.settings import MOVEOUT, Settings
from gpuime.fit.transmission import Transmission
from gpuime.fit.transmission.reflectors import SMOOTH, TRUSTED
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.hints import Hints
from gpuime.tasks.transmission import correct_file


def command(words: list[str]) -> None:
    files = {"IN": "A SEG-Y or SU file that still has its internal multiples.", "OUT": "With the primaries corrected."}
    known = (
        *MOVEOUT,
        "source",
        "wavelet",
        "gain",
        "well",
        "well_at",
        "checkshots",
        "supergather",
    )
    preparing = Section("Preparation", Settings, only=known)
    sections = [Section("Correction", Transmission), preparing, Section("Input file", Hints)]
    sections.append(Section("Output", Running, only=("overwrite",)))
    (source, target), (options, settings, hints, running) = parse(
        words, "transmission", COMMANDS["transmission"], files, sections
    )
    with Terminal() as terminal:
        counts = correct_file(TraceFile(source, hints), Path(target), options, settings, running.overwrite, terminal)
        terminal.say(f"Wrote {target}, and each reflector's figures to {target}.csv")
        for status, count in counts.most_common():
            terminal.say(f"  {status}: {count:,}")
        if not counts[TRUSTED] + counts[SMOOTH]:
            terminal.say("Warning: no multiple could be trusted, so no primary was changed.")
