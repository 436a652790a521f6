"""Where each job's time goes: python -m bench.split [METHOD ...] [--lines]

A sampling profiler, since a deterministic one cannot see `@` and distorts short calls. The job runs on one thread,
and another notes the line that it is on.
"""

import linecache
import re
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from types import FrameType
from unittest import mock

from threadpoolctl import threadpool_limits

from bench.jobs import JOBS, clear
from gpuime.apply.job import Finished, Job, Lanes, Span
from gpuime.backends import Backend

KINDS = ("FFTs", "products", "primitives", "files", "other")


def _in_turn(job: Job, backend: Backend, spans: Iterable[Span]) -> Iterator[Finished]:
    with backend.lane():
        yield from (job.process(span, backend, Lanes(1)) for span in spans)


def _classify(frame: FrameType) -> tuple[str, str]:
    """The kind of work, and our own line that asked for it."""
    kind, line = "", ""
    while frame.f_back:
        path = frame.f_code.co_filename
        is_fft = "scipy/fft" in path
        kind = "FFTs" if is_fft else kind or ("primitives" if "backends/cpu" in path else "")
        if "/gpuime/" in path and "backends/cpu" not in path:
            text = linecache.getline(path, frame.f_lineno or 0).strip()
            line = f"{path.rpartition('/gpuime/')[2]}:{frame.f_lineno} {text[:90]}"
            product, files = re.search(r" @ |matmul|linalg", text), "/io/" in path
            return kind or ("products" if product else "files" if files else "other"), line
        frame = frame.f_back
    return "other", line


def profile(name: str) -> Counter[tuple[str, str]]:
    spent: Counter[tuple[str, str]] = Counter()

    finished, worker = threading.Event(), threading.get_ident()

    def watch() -> None:
        last = time.perf_counter()
        while not finished.wait(3e-4):
            place, now = _classify(sys._current_frames()[worker]), time.perf_counter()
            spent[place], last = spent[place] + now - last, now

    with threadpool_limits(1), mock.patch.object(Job, "on_threads", _in_turn), ThreadPoolExecutor(1) as pool:
        clear()
        JOBS[name]()
        clear()
        sys.setswitchinterval(1e-4)
        pool.submit(watch)
        try:
            JOBS[name]()
        finally:
            finished.set()
    return spent


if __name__ == "__main__":
    print(f"| Method | {' | '.join(KINDS)} | ms a gather |\n{'|---' * 7}|")
    for name in [word for word in sys.argv[1:] if word in JOBS] or JOBS:
        spent, each = profile(name), 1000 / JOBS[name].gathers
        shares = [sum(t for (its, _), t in spent.items() if its == kind) / spent.total() for kind in KINDS]
        print(f"| {name} | {' | '.join(f'{share:.0%}' for share in shares)} | {spent.total() * each:.1f} |")
        for (kind, line), total in spent.most_common(45 * ("--lines" in sys.argv)):
            print(f"    {total * each:6.2f} ms  {kind:11}{line}")
