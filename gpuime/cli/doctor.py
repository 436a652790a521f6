"""gpuime doctor"""

import os
import platform
import time
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from pathlib import Path

import numpy as np

from gpuime import backends
from gpuime.backends import Backend, checks
from gpuime.cli import COMMANDS
from gpuime.cli.parsing import Section, parse
from gpuime.cli.terminal import say
from gpuime.core.errors import GpuimeError
from gpuime.core.options import Options, option
from gpuime.version import __version__

_PACKAGES = ("numpy", "scipy", "numba", "cupy", "cupy-cuda12x", "cupy-cuda13x", "distributed", "lasio")


@dataclass(frozen=True, kw_only=True)
class Checks(Options):
    bench: bool = option(False, "Also check and time every method. On a GPU it takes 1.1 GB of this folder's disk.")


def command(words: list[str]) -> int:
    """Exits with 1 only if a back end starts and then gives a wrong answer."""
    _, (wanted,) = parse(words, "doctor", COMMANDS["doctor"], {}, [Section("Checks", Checks)])
    say(f"gpuime {__version__}, Python {platform.python_version()}, {platform.platform()}, {os.cpu_count()} CPUs")
    say(", ".join(f"{found.name} {found.version}" for name in _PACKAGES for found in metadata.distributions(name=name)))
    healthy = True
    for name in backends.NAMES:
        say()
        try:
            backend = backends.select(name)
        except GpuimeError as error:
            say(f"{name}: not available. {error}")
            continue
        say(f"{name}: starts. {backend.describe()}")
        passed = name == "numpy" or _compare(backend)
        if passed:
            say(f"  {'ISS kernel':20}{_rate(backend):,.0f} traces of 1500 samples a second")
        healthy &= passed
    say()
    say(f"--backend auto takes {backends.select().name}.")
    if wanted.bench:
        healthy &= _bench(backends.select())
    say("No fault found." if healthy else "A back end is faulty. Choose another, and report all of this text.")
    return 0 if healthy else 1


def _compare(backend: Backend) -> bool:
    passed = True
    trials = {name: partial(checks.error, backend, name, *arguments) for name, arguments in checks.examples().items()}
    if backend.name == "cuda":
        trials["cuSOLVER"] = partial(checks.solving_error, backend)
    for name, trial in trials.items():
        try:
            error = trial()
            verdict = f"{'ok' if error <= checks.TOLERANCE else 'FAILED'}: differs from NumPy by {error:.0e}"
        except Exception as problem:  # whatever it is, it belongs in the report
            verdict = f"FAILED: {type(problem).__name__}: {problem}"
        say(f"  {name:20}{verdict}")
        passed &= verdict.startswith("ok")
    return passed


def _bench(backend: Backend) -> bool:
    from gpuime.tasks.benchmark import LEAST_AGREEMENT, SHAPE, measure

    say(f"Gathers of {SHAPE['fold']} x {SHAPE['samples']} from file to file on {backend.name}, once a run has started.")
    say("The shares are of their times one after another. In a run they overlap, and the largest sets the pace.")
    say(f"  {'Method':11}{'Agrees with NumPy':>19}{'Gathers/s':>11}{'Disk':>7}{'Host':>7}{'Device':>8}")
    passed = True
    for row in measure(backend, Path.cwd()):
        agrees = row.agreement >= LEAST_AGREEMENT
        verdict = f"{'to' if agrees else 'FAILED:'} {min(row.agreement, 140):.0f} dB"
        disk, host, device = (seconds / sum(row.seconds.values()) for seconds in row.seconds.values())
        say(f"  {row.method:11}{verdict:>19}{row.rate:11,.1f}{disk:7.0%}{host:7.0%}{device:8.0%}")
        passed &= agrees
    return passed


def _rate(backend: Backend) -> float:
    """With transfers. The batch grows until it takes a tenth of a second."""
    count, seconds = 1, 0.0
    while seconds < 0.1 and count < 1 << 14:
        count *= 4
        traces = np.random.default_rng(0).standard_normal((count, 1500), np.float32)
        began = time.perf_counter()
        checks.call(backend, "iss", traces, traces, np.zeros(10, np.float32))
        seconds = time.perf_counter() - began
    return count / seconds
