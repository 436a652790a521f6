"""Everything that reaches the terminal. File names and header text are shown as text, never obeyed."""

import sys
import threading
import time
from types import TracebackType
from typing import TYPE_CHECKING, Any, TextIO

from gpuime.core.printable import printable
from gpuime.engine.observer import Observer

if TYPE_CHECKING:
    from rich.progress import Progress

LOG_SECONDS = 30.0  # between lines of progress, where there is no terminal
PACE_SECONDS, LONG_SECONDS = 3.0, 45.0  # that it takes to know a stage's pace; and from which its time is foretold


def say(text: str = "", stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _roughly(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 1.5 * size:
            return f"about {seconds / size:.0f} {unit}"
    return "about a minute"


def complain(text: str) -> None:
    say(text, sys.stderr)


class Terminal(Observer):
    """A progress bar with rate and time left; in a log, a line now and then."""

    def __init__(self, stream: TextIO | None = None) -> None:
        self._stream = stream
        self._bar: Progress | None = None
        self._task: Any = None
        self._lock, self._foretold = threading.Lock(), set[str]()
        self._stage, self._began, self._first, self._logged = "", 0.0, 0, 0.0

    def say(self, text: str) -> None:
        with self._lock:
            self._close()
            say(text, self._stream)

    def progress(self, stage: str, done: int, total: int) -> None:
        with self._lock:
            self._advance(stage, done, total)

    def _advance(self, stage: str, done: int, total: int) -> None:
        now = time.monotonic()
        if stage != self._stage:
            self._close()
            self._stage, self._began, self._first, self._logged = stage, now, done, now
        rate = (done - self._first) / max(now - self._began, 1e-9)
        left = round((total - done) / rate) if rate else 0
        pace = f"{rate:,.1f}/s, {left // 3600}:{left // 60 % 60:02}:{left % 60:02} left" if rate else ""
        if now - self._began > PACE_SECONDS and left > LONG_SECONDS and stage not in self._foretold:
            self._foretold.add(stage)
            self._close()
            say(f"{stage}: expect this to take {_roughly(left)}.", self._stream)
        if sys.stderr.isatty():
            self._draw(done, total, pace)
        elif now - self._logged > LOG_SECONDS:
            self._logged = now
            say(f"{stage}: {done:,} of {total:,}, {pace}", self._stream)

    def _draw(self, done: int, total: int, pace: str) -> None:
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, MofNCompleteColumn, Progress

            columns = (self._stage, BarColumn(), MofNCompleteColumn(), "{task.fields[pace]}")
            self._bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._task = self._bar.add_task("", total=total, pace=pace)
            self._bar.start()
        self._bar.update(self._task, completed=done, pace=pace)

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None

    def __enter__(self) -> "Terminal":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._close()
