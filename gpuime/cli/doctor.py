"""gpuime doctor"""

import os
import platform
import time
from collections.abc import Callable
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
from gpuime.io.targets import cause
from gpuime.version import __version__

_PACKAGES = ("numpy", "scipy", "numba", "cupy", "cupy-cuda12x", "cupy-cuda13x", "distributed", "lasio")
LAST_START = 400  # s after the command began: no later method is begun, so that it ends within 8 minutes
Tell = Callable[[str], None]


@dataclass(frozen=True, kw_only=True)
class Checks(Options):
    bench: bool = option(
        False, "Also time every kernel and method, and write a report. On a GPU it takes 3 GB of this folder's disk."
    )


def command(words: list[str]) -> int:
    """Exits with 1 only if a back end starts and then gives a wrong answer."""
    _, (wanted,) = parse(words, "doctor", COMMANDS["doctor"], {}, [Section("Checks", Checks)])
    if not wanted.bench:
        return _examine(say, False)
    path = Path(time.strftime("gpuime-report-%Y%m%d-%H%M%S.txt")).absolute()
    try:
        path.touch(exist_ok=False)
    except OSError as error:
        raise GpuimeError(f"Cannot write {path}: {cause(error)}. Run this in a folder that you can write to.") from None

    def tell(line: str) -> None:  # line by line, so that the report shows how far a crash let it come
        say(line)
        with path.open("a", encoding="utf-8") as report:
            print(line, file=report)

    status = _examine(tell, True)
    say(f"All of this is in {path.name}.")
    return status


def _examine(tell: Tell, bench: bool) -> int:
    healthy, deadline = True, time.perf_counter() + LAST_START
    tell(f"gpuime {__version__}, Python {platform.python_version()}, {platform.platform()}, {os.cpu_count()} CPUs")
    tell(
        ", ".join(f"{found.name} {found.version}" for name in _PACKAGES for found in metadata.distributions(name=name))
    )
    for name in backends.NAMES:
        tell("")
        try:
            backend = backends.select(name)
        except GpuimeError as error:
            tell(f"{name}: not available. {error}")
            continue
        tell(f"{name}: starts. {backend.describe()}")
        passed = name == "numpy" or _compare(tell, backend)
        if passed:
            tell(f"  {'ISS kernel':20}{_rate(backend):,.0f} traces of 1500 samples a second")
        healthy &= passed
    tell("")
    tell(f"--backend auto takes {backends.select().name}.")
    if bench:
        _primitives(tell, backends.select())
        healthy &= _methods(tell, backends.select(), deadline)
    tell("No fault found." if healthy else "A back end is faulty. Choose another, and report all of this text.")
    return 0 if healthy else 1


def _compare(tell: Tell, backend: Backend) -> bool:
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
        tell(f"  {name:20}{verdict}")
        passed &= verdict.startswith("ok")
    return passed


def _primitives(tell: Tell, backend: Backend) -> None:
    from gpuime.tasks.rooflines import SHAPES, limits_of, shares_of

    limits = limits_of(backend)
    tell("")
    tell(f"A copy moves {limits.bandwidth / 1e9:,.0f} GB/s.")
    tell(f"A matrix product makes {limits.arithmetic / 1e9:,.0f} GFLOP/s.")
    tell("Each primitive's share of those, on {} gathers of {} x {}:".format(*SHAPES[backend.name]))
    tell(f"  {'Primitive':20}{'ms':>9}{'Bandwidth':>11}{'Arithmetic':>12}")
    for row in shares_of(backend, limits):
        arithmetic = f"{row.arithmetic:12.0%}" if row.arithmetic else ""
        tell(f"  {row.primitive:20}{1e3 * row.seconds:9.3f}{row.bandwidth:11.0%}{arithmetic}")


def _methods(tell: Tell, backend: Backend, deadline: float) -> bool:
    from gpuime.tasks.device_report import HIGHEST_BY_SHOT, LEAST_AGREEMENT, SHAPE, measure

    tell("")
    tell(
        f"Gathers and shots of {SHAPE['fold']} x {SHAPE['samples']} from file to file on {backend.name}, after the fit."
    )
    tell(f"By shot, the methods other than srme are limited to {HIGHEST_BY_SHOT:g} Hz.")
    tell("The shares are of their times one after another. In a run they overlap, and the largest sets the pace.")
    tell(f"  {'Method':17}{'Agrees with NumPy':>19}{'Traces/s':>11}{'Disk':>7}{'Host':>7}{'Device':>7}")
    passed = True
    for row in measure(backend, Path.cwd(), deadline):
        if isinstance(row, str):
            tell(f"  {row:17}left out, since time is up. A second run has less to compile.")
            continue
        agrees = row.agreement >= LEAST_AGREEMENT
        verdict = f"{'to' if agrees else 'FAILED:'} {min(row.agreement, 140):.0f} dB"
        shares = "".join(f"{seconds / sum(row.seconds.values()):7.0%}" for seconds in row.seconds.values())
        tell(f"  {row.method:17}{verdict:>19}{row.rate:11,.0f}{shares}")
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
