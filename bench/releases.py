"""Today's speed beside that of another commit: python -m bench.releases [--commit HASH] [JOB ...]

The two take turns on one core, each in its own process, from file to file with default options. A job's time is split
into a start and a time a gather, by also running it on half of the gathers, which is enough for a lattice.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np

from bench import result
from bench.jobs import survey

LAST_RELEASE = "954b638"
ROUNDS = 2
# Name: the method, whether the survey is marine, whether its offsets are irregular, and its gathers.
JOBS = {
    "iss": ("Iss", False, False, 400),
    "marchenko": ("Marchenko", False, False, 400),
    "feedback": ("Feedback", False, False, 400),
    "pef": ("Pef", True, False, 200),
    "decon": ("Decon", True, False, 400),
    "radon": ("Radon", True, False, 400),
    "srme": ("Srme", True, False, 400),
    "radon-irregular": ("Radon", True, True, 400),
}
WORKER = """
import os, sys, time
import gpuime
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-1:])
for line in sys.stdin:
    method, path, picks, target, select = line.rstrip("\\n").split("\\t")
    began = time.process_time() if select else time.perf_counter()
    gpuime.run(path, target, getattr(gpuime, method)(), velocity=picks, backend="numba", select=select or None)
    seconds = (time.process_time() if select else time.perf_counter()) - began
    os.remove(target)
    os.remove(target + ".json")
    print(seconds, flush=True)
"""


def checked_out(commit: str) -> Path:
    folder = result(f"commit-{commit}")
    if not folder.exists():
        archive = subprocess.run(["git", "archive", commit, "gpuime"], capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def repeated(gathers: int, marine: bool, irregular: bool) -> tuple[Path, Path]:
    """A survey of so many gathers, made of a hundred, and its picks."""
    seed, path = survey(100, marine), result(f"repeated-{gathers}-{marine}-{irregular}.sgy")
    raw, random = np.fromfile(seed, np.uint8), np.random.default_rng(0)
    traces = raw[3600:].reshape(100, 120, -1)[np.arange(gathers) % 100]
    traces[..., 20:24].view(">i4")[...] = np.arange(1, gathers + 1)[:, None, None]
    traces[..., 36:40].view(">i4")[...] += irregular * random.integers(0, 12, (gathers, 120, 1))
    path.write_bytes(raw[:3600].tobytes() + traces.tobytes())
    return path, seed.with_suffix(".par")


class Worker:
    def __init__(self, folder: Path) -> None:
        threads = dict.fromkeys(("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        command, pipe = [sys.executable, "-W", "ignore", "-c", WORKER], subprocess.PIPE
        self.process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, text=True, cwd=folder, env=os.environ | threads
        )

    def __call__(self, method: str, path: Path, picks: Path, select: str = "") -> float:
        """The seconds that a run takes. With a `select` they are the CPU's, and otherwise the clock's."""
        assert self.process.stdin and self.process.stdout
        print(method, path, picks, result("release.sgy"), select, sep="\t", file=self.process.stdin, flush=True)
        return float(self.process.stdout.readline())


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("jobs", nargs="*", default=JOBS)
    parser.add_argument("--commit", default=LAST_RELEASE)
    arguments = parser.parse_args()
    workers = Worker(checked_out(arguments.commit)), Worker(Path(__file__).parents[1])
    result("release.sgy").unlink(missing_ok=True)
    print("| Job | Gathers | Then: start (s) | ms a gather | Now: start (s) | ms a gather | Times as fast | A gather |")
    print("|---" * 8 + "|")
    for name in arguments.jobs:
        method, marine, irregular, gathers = JOBS[name]
        files = [repeated(count, marine, irregular) for count in (gathers // 2, gathers)]
        rounds = [[[run(method, *paths) for run in workers] for paths in files] for _ in range(ROUNDS)]
        few, many = np.min(rounds, axis=0)
        each = (many - few) / (gathers - gathers // 2)
        cells = [
            f"{max(total - gathers * one, 0):.1f} | {1000 * one:.1f}" for total, one in zip(many, each, strict=True)
        ]
        gains = f"{many[0] / many[1]:.2f} | {each[0] / each[1]:.2f}"
        print(f"| `{name}` | {gathers} | {' | '.join(cells)} | {gains} |", flush=True)
        for path, _ in files:
            path.unlink()
