"""A program in the benchmark. gpuime's own methods enter as any other does, by a command line."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from gpuime.core.errors import GpuimeError, require

LOOK_SECONDS = 0.02  # between two looks at its memory


@dataclass(frozen=True)
class Entrant:
    """No shell reads its `words`, so a path that is put into one stays one argument."""

    name: str
    words: tuple[str, ...]
    is_ours: bool = False

    @classmethod
    def of_methods(cls, chain: str) -> "Entrant":
        """Such as auto, or srme:iss."""
        run = (sys.executable, "-P", "-m", "gpuime", "run", chain.replace(":", ","))
        return cls(chain, (*run, "{in}", "{out}", "--velocity", "{velocity}"), is_ours=True)

    @classmethod
    def of_a_command(cls, line: str) -> "Entrant":
        """It is named by its words other than the files."""
        try:
            words = (
                [word.strip('"') for word in shlex.split(line, posix=False)] if os.name == "nt" else shlex.split(line)
            )
        except ValueError as error:
            raise GpuimeError(f"--command {line!r} cannot be split into words: {error}.") from None
        require(
            "{in}" in line and "{out}" in line,
            f"--command {line!r} needs {{in}} and {{out}}, which stand for its input and its output.",
        )
        require(shutil.which(words[0]), f"--command names the program {words[0]}, which is not found.")
        return cls(
            " ".join(Path(word).name for word in words if not re.search(r"\{(in|out|velocity|image)\}", word)),
            (*words,),
        )

    def __call__(self, source: Path, target: Path, image: str, limit: float) -> tuple[float, float]:
        """Runs it for at most `limit` seconds. Returns its seconds, and the peak memory of all its processes in MB."""
        files = {"in": source, "out": target, "velocity": source.with_suffix(".par"), "image": image}
        words = [re.sub(r"\{(in|out|velocity|image)\}", lambda name: str(files[name[1]]), word) for word in self.words]
        words += ["--nmo-applied"] * (self.is_ours and image == "migrated")
        log, began, peak = target.with_suffix(".log"), time.perf_counter(), 0
        with (
            open(log, "wb") as said,
            psutil.Popen(words, stdin=subprocess.DEVNULL, stdout=said, stderr=said) as process,
        ):
            try:
                while process.poll() is None:
                    require(time.perf_counter() - began < limit, f"It took over {limit:g} s. See --timeout.")
                    with suppress(psutil.Error):  # a process may end at any moment
                        peak = max(peak, sum(each.memory_info().rss for each in _family(process)))
                    time.sleep(LOOK_SECONDS)
            finally:
                for each in _family(process) if process.poll() is None else ():
                    with suppress(psutil.Error):
                        each.kill()
        last_words = log.read_text("utf-8", "replace").strip().rpartition("\n")[2][:300]
        require(not process.returncode, f"It exited with {process.returncode}. {last_words}")
        require(target.exists(), "It wrote no output.")
        return time.perf_counter() - began, peak / 2**20


def _family(process: psutil.Process) -> list[psutil.Process]:
    return [*process.children(recursive=True), process]
