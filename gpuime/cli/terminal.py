"""Everything that reaches the terminal. File names and header text are shown as text, never obeyed."""

import math
import os
import re
import shlex
import sys
import textwrap
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from types import TracebackType
from typing import TYPE_CHECKING, Any, TextIO

from gpuime import backends
from gpuime.apply.observer import Observer
from gpuime.cli import summary
from gpuime.core.printable import counted, printable

if TYPE_CHECKING:
    from rich.progress import Progress

SILENT_SECONDS, WATCH_SECONDS = 1.5, 0.1  # at most; and between two looks at the clock
LOG_SECONDS = 30.0  # between lines of progress, where there is no terminal
PACE_SECONDS, LONG_SECONDS = 3.0, 45.0  # that it takes to know a stage's pace; and from which its time is foretold
NARROWEST, LOG_WIDTH = 40, 120  # characters


def screen(stream: TextIO) -> int | None:
    """Its width, or None in a log."""
    if os.environ.get("COLUMNS", "").isdecimal() and int(os.environ["COLUMNS"]):
        return max(int(os.environ["COLUMNS"]), NARROWEST)
    with suppress(OSError, ValueError):
        return max(os.get_terminal_size(stream.fileno()).columns or 80, NARROWEST)
    return None


def fitted(text: str, width: int) -> list[str]:
    """Later lines hang under the second column of a table, or else a little deeper than the first. No word is cut."""
    if len(text) <= width:
        return [text]
    label, indent = re.match(r" *\S+( \S+)*  +", text[: width // 2]), len(text) - len(text.lstrip())
    hang = " " * (label.end() if label else indent + 2)
    return textwrap.wrap(text, width, subsequent_indent=hang, break_long_words=False, break_on_hyphens=False)


def say(text: str = "", stream: TextIO | None = None, whole: bool = False) -> None:
    """In a log, a warning or an error stays on one line, for grep."""
    stream = stream or sys.stdout
    encoding, width = stream.encoding or "utf-8", screen(stream)
    text = printable(text).encode(encoding, "backslashreplace").decode(encoding)
    whole |= width is None and text.startswith(("Warning:", "Error:"))
    print("\n".join([text] if whole else fitted(text, width or LOG_WIDTH)), file=stream, flush=True)


def complain(text: str) -> None:
    say(text, sys.stderr)


class Terminal(Observer):
    """A progress bar with rate and time left; in a log, a line now and then. While it is open, it is never silent.

    Findings wait for the end, to follow the result. Before a long wait they are told at once. None is told twice.
    """

    def __init__(self, stream: TextIO | None = None, command: Sequence[str] = ()) -> None:
        self.command = printable(shlex.join(["gpuime", *command])) if command else ""
        self._stream, self._closing = stream, threading.Event()
        self._bar: Progress | None = None
        self._task: Any = None
        self._compiled: float = backends.compiled()
        self._lock, self._foretold, self._dots = threading.Lock(), set[str](), False
        self._began = self._heard = self._logged = time.monotonic()
        self._findings, self._told, self._logged_stage = dict[str, Any](), set[str](), ""
        self._stage, self._first, self._pace = "Working", 0, ""
        self._count: tuple[int, int] | None = None  # done, and in all

    def say(self, text: str) -> None:
        with self._lock:
            self._line(text)

    def found(self, findings: Mapping[str, Any]) -> None:
        with self._lock:
            warnings = [*self._findings.get("warnings", ()), *findings.get("warnings", ())]
            self._findings |= {**findings, "warnings": warnings}

    def report(self, record: Mapping[str, Any]) -> None:
        """The result of a run, and what has not been told yet."""
        if record.get("dry_run"):  # what its fit has found in the shot domain rests on a trial, and means nothing
            for line in summary.foretold(record):
                self.say(line)
            self._findings = {}
            return
        self.found(record)
        with self._lock:
            for line in summary.result(record):
                self._line(line)
            if self._told:
                warnings = sum(each.startswith("Warning:") for each in self._told)
                self._line(f"What was found before the wait stands above, with {counted(warnings, 'warning')}.")
            self._tell()
            if command := record.get("auto", {}).get("command"):
                self._line("To fit these methods afresh, without choosing:")
                for line in summary.as_typed(command, screen(self._stream or sys.stdout) or LOG_WIDTH):
                    say(line, self._stream, whole=True)

    def _tell(self) -> None:
        for lines in summary.findings(self._findings):
            if lines and (text := "\n".join(lines)) not in self._told:
                self._told.add(text)
                for line in lines:
                    self._line(line)

    def doing(self, stage: str) -> None:
        with self._lock:
            self._begin(stage, 0)

    def progress(self, stage: str, done: int, total: int) -> None:
        with self._lock:
            if stage != self._stage:
                self._begin(stage, done)
            taken = time.monotonic() - self._began
            rate = (done - self._first) / max(taken, 1e-9)
            left = round((total - done) / rate) if rate else 0
            self._count = done, total
            self._pace = f"{rate:,.1f}/s, {left // 3600}:{left // 60 % 60:02}:{left % 60:02} left" if rate else ""
            if taken > PACE_SECONDS and left > LONG_SECONDS and stage not in self._foretold:
                self._foretold.add(stage)
                self._tell()
                self._line(f"{stage}: expect this to take {summary.roughly(left)}.")
            if sys.stderr.isatty():
                self._draw()
            if done == total:
                self._begin("Working", 0)

    def _begin(self, stage: str, done: int) -> None:
        self._close()
        self._stage, self._began, self._first, self._count = stage, time.monotonic(), done, None

    def _end_line(self) -> None:
        self._close()
        if self._dots:
            say("", self._stream)
        self._dots = False

    def _line(self, text: str) -> None:
        self._end_line()
        say(text, self._stream)
        self._heard = time.monotonic()

    def look(self) -> None:
        """Break a silence, and tell once that kernels are being compiled."""
        with self._lock, suppress(OSError):  # the work itself finds a closed pipe
            if backends.compiled() > self._compiled:
                self._compiled = math.inf
                self._line("Compiling kernels. Later runs will find them ready.")
            if time.monotonic() - self._heard > SILENT_SECONDS:
                self._draw() if sys.stderr.isatty() else self._log()

    def _watch(self) -> None:
        while not self._closing.wait(WATCH_SECONDS):
            self.look()

    def _log(self) -> None:
        """A line for each stage and for each half minute of it, and dots between."""
        now, news = time.monotonic(), "."
        if not self._dots or self._stage != self._logged_stage or now - self._logged > LOG_SECONDS:
            count = "{:,} of {:,}".format(*self._count) if self._count else f"{now - self._began:.0f} s"
            news = f"{self._stage}: {count}" + f", {self._pace}" * bool(self._count and self._pace) + " "
            self._end_line()
            self._logged, self._logged_stage = now, self._stage
        print(news, end="", file=self._stream or sys.stdout, flush=True)
        self._dots, self._heard = True, now

    def _draw(self) -> None:
        done, total = self._count or (0, None)
        pace = f"{done:,}/{total:,} {self._pace}" if total else f"{time.monotonic() - self._began:.0f} s"
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress

            columns = (self._stage, BarColumn(), "{task.fields[pace]}")
            self._bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._task = self._bar.add_task("", total=total, pace=pace)
            self._bar.start()
        self._bar.update(self._task, completed=done, pace=pace)

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None

    def __enter__(self) -> "Terminal":
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._closing.set()
        self._watcher.join()
        self._end_line()
        self._tell()
