"""Wavelets: tables, the exports of Petrel, Hampson-Russell and Landmark, signatures in rows, and SEG-Y or SU."""

import os
import re
from dataclasses import replace

import numpy as np

from gpuime import backends
from gpuime.core.errors import GpuimeError, require
from gpuime.core.reading import Reading
from gpuime.core.wavelet import Wavelet
from gpuime.io.tables.columns import TIME
from gpuime.io.tables.text import SECONDS, Table, numbered_lines, read_table, read_text
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.folders import is_text

AMPLITUDE = "a|amp|amplitude|value|wavelet|pressure"
COUNTER = "sample|samples|sampleno|index|n|no|i|unnamed0|"
_VALUE = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_INTERVAL = rf"(?i)sampl\w*[ _-]*(?:interval|rate)([^\d\n]*)({_VALUE})[ \t]*(\w*)"
# The count, the sample at time zero and the interval: on one line, or each on its own after a title. A title that
# speaks of sampling is a signature's.
_TITLE = r"\A(?:(?:(?!.*(?i:sampl))(?=.*[a-zA-Z]{2}).*|[ \t]*)\n)*+"
_LANDMARK = rf"(?m)(?:^(?=[ \t]*\d+[ \t]+\d+[ \t]+\S)|{_TITLE})[ \t]*(\d+)\s+(\d+)\s+({_VALUE})[ \t]*$"
_MARKS = {
    "Petrel": r"(?m)^WAVELET-",
    "Hampson-Russell": r"(?m)^~SR\b",
    "Landmark": rf"{_LANDMARK}\n(?:\s*{_VALUE}[ \t]*(?:\n|\Z)){{3}}",
    "signature in rows": _INTERVAL,
}
LEAST_MILLISECONDS = 0.1  # a step with no unit that is so large is in milliseconds


def form_of(text: str) -> str:
    """Empty for a plain table."""
    return next((form for form, mark in _MARKS.items() if re.search(mark, text[:5000])), "")


def read_wavelet(path: str | os.PathLike[str]) -> Wavelet:
    if not is_text(path):
        return _from_traces(TraceFile(path))
    text = read_text(path)
    reading = Reading(str(path), form_of(text))
    if reading.form == "Petrel":
        table = read_table(path, re.sub(r"(?s)\A.*?\bEOH\b|\bEOD\b.*", lambda cut: "\n" * cut[0].count("\n"), text))
        times, amplitudes = (table.column(index)[0] for index in (0, table.values.shape[1] - 1))
        times = (times - times[0] + _stated(path, text, "WAVELET-TFS")) / 1000
    elif reading.form == "Hampson-Russell":
        amplitudes = _values(path, text, text.rindex("~"), _stated(path, text, "~NS"))
        times = (np.arange(len(amplitudes)) + 1 - _stated(path, text, "~TZ")) * _stated(path, text, "~SR") / 1000
    elif reading.form == "Landmark":
        head = re.search(_LANDMARK, text)
        assert head is not None
        amplitudes = _values(path, text, head.end(), float(head[1]))
        times = (np.arange(len(amplitudes)) + 1 - int(head[2])) * float(head[3]) / 1000
    elif reading.form and not _has_times(path, text):
        times, amplitudes = _in_rows(path, text, reading)
    else:
        table = read_table(path, text)
        reading, (times, amplitudes) = table.reading, _from_table(table)
    return _wavelet(times, amplitudes, reading)


def _wavelet(times: np.ndarray, amplitudes: np.ndarray, reading: Reading) -> Wavelet:
    try:
        return replace(Wavelet.sampled(times, amplitudes), _reading=reading)
    except GpuimeError as error:
        raise GpuimeError(f"{reading.path}: {error}") from None


def _stated(path: str | os.PathLike[str], text: str, key: str) -> float:
    found = re.search(rf"(?m)^{key}[ \t=:]+({_VALUE})\s*$", text)
    if not found:
        raise GpuimeError(f"{path} needs a line that gives {key}, as a number.")
    return float(found[1])


def _values(path: str | os.PathLike[str], text: str, after: int, count: float | None) -> np.ndarray:
    """All that stand on the lines after that position."""
    values, skipped = [], text[:after].count("\n") + 1
    for number, line in numbered_lines(text):
        words = re.split(r"[\s;]+|,\s", line.strip(" \t;,")) if number > skipped and line.lstrip()[0] != "#" else []
        words = [word for each in words for word in (each.split(",") if "." in each else [each.replace(",", ".")])]
        require(all(re.fullmatch(_VALUE, word) for word in words), f"{path}, line {number}: expected amplitudes.")
        values += words
    require(count in (None, len(values)), f"{path} holds {len(values)} amplitudes, but its header says {count or 0:g}.")
    return np.array(values, float)


def _has_times(path: str | os.PathLike[str], text: str) -> bool:
    """Whether the first column rises evenly."""
    try:
        steps = np.diff(read_table(path, text).values[:, 0])
    except GpuimeError:
        return False
    return len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.01)


def _in_rows(path: str | os.PathLike[str], text: str, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
    stated, first = re.search(_INTERVAL, text), re.search(rf"(?m)^(?:[ \t,;]*{_VALUE}(?=[\s,;]|$))+[ \t,;]*$", text)
    if not (stated and first):
        raise GpuimeError(f"{path} gives a sample interval, but no rows of amplitudes.")
    units = [f for unit, f in SECONDS.items() if re.search(rf"\b({unit})\b", f"{stated[1]} {stated[3]}".lower())]
    amplitudes, step = _values(path, text, first.start() - 1, None), float(stated[2])
    reading.guess("the first sample is at time zero")
    return np.arange(len(amplitudes)) * step * (units[0] if units else _unit(step, reading)), amplitudes


def _unit(step: float, reading: Reading) -> float:
    reading.guess(f"times are in {'milliseconds' if step >= LEAST_MILLISECONDS else 'seconds'}")
    return 1e-3 if step >= LEAST_MILLISECONDS else 1.0


def _from_table(table: Table) -> tuple[np.ndarray, np.ndarray]:
    time, amplitude, counter = (table.find(names) for names in (f"{TIME}|lag|delay|tau", AMPLITUDE, COUNTER))
    rest = [i for i in range(table.values.shape[1]) if i not in (time, amplitude, counter)]
    needs = f"{table.path} needs two columns, time and amplitude, or a header that names them."
    if time is None or amplitude is None:
        require(len(rest) == (time is None) + (amplitude is None), needs)
        time, amplitude = rest[0] if time is None else time, rest[-1] if amplitude is None else amplitude
        table.reading.guess(f"{table.label(time)} is the time, and {table.label(amplitude)} the amplitude")
    times, has_unit = table.column(time, SECONDS)
    steps = np.diff(times)
    require(len(steps) > 1, f"{table.path} needs three or more samples.")
    require((steps > 0).all(), f"{table.path}, line {table.lines[(steps > 0).argmin() + 1]}: the times must increase.")
    if not table.names and times[0] == 1 and (steps == 1).all():
        table.reading.doubt("the first column may count samples, but is taken for milliseconds. If so, add a header.")
    return times * (1 if has_unit else _unit(float(np.median(steps)), table.reading)), table.column(amplitude)[0]


def _from_traces(file: TraceFile) -> Wavelet:
    samples, table, _ = file.read(np.zeros(1, int), backends.select("numpy"))
    reading = Reading(str(file.path), file.format.container)
    reading.guess(f"the first sample is at {1000 * table['delay'][0]:g} ms, by its recording delay")
    if file.count > 1:
        reading.doubt(f"it has {file.count:,} traces, and only the first is taken for the wavelet.")
    return _wavelet(table["delay"][0] + np.arange(file.samples) * file.dt, samples[0], reading)
