"""Gathers, lines of the stack and time slices, read from the survey when they are asked for."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from gpuime import backends
from gpuime.apply.observer import Observer
from gpuime.apply.packing import spans
from gpuime.apply.sources import Source, require_alike
from gpuime.apply.thin import gathered
from gpuime.core.settings import Settings
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.preparation import prepared
from gpuime.signal.batch import single
from gpuime.signal.moveout import corrected
from gpuime.tasks.view.bins import Axis, Bins

LINE = 2000  # bins of a line at a time: more than a screen has pixels
KEPT_BYTES = 1 << 30  # of stacked traces. That sets the area of a time slice: 300 bins square, at 1500 samples
VERSIONS = ("Before", "After", "Removed")


@dataclass(frozen=True)
class Reduction:
    """How a gather is muted, and how it becomes one trace of a line."""

    mute: float = 0.0  # m/s: what comes before |offset| / mute is blank, after any NMO. 0 for no mute
    offset: float | None = None  # m: the trace that is nearest to it, in place of the stack


PLAIN = Reduction()


@dataclass(frozen=True)
class Panel:
    title: str
    values: np.ndarray  # (versions, columns, rows)
    across: Axis
    down: Axis
    gathers: np.ndarray  # (columns, rows or 1): that each stands for, or -1
    time: float | None = None  # of a slice
    done: float = 1.0  # the share of its gathers that have been stacked so far


class Browser:
    def __init__(
        self, sources: Sequence[Source], settings: Settings, observer: Observer, names: Sequence[str] = ()
    ) -> None:
        """`sources` are the traces before, and any versions after. With several of those, each goes by its name.

        The files that `settings` name must have been loaded.
        """
        self.sources, self.settings, self.backend, before = sources, settings, backends.host(), sources[0]
        for after in sources[1:]:
            require_alike(before, after, getattr(after, "path", "after"))
        self.index = gathered(before, partial(observer.progress, "Indexing traces"))
        self.bins = Bins(before, self.index)
        self.versions = (VERSIONS[0], *names[1:]) if len(sources) > 2 else VERSIONS[: 2 * len(sources) - 1]
        self.times = Axis("Time (s)", np.arange(self.index.extent.samples) * before.dt)
        self._stacks: dict[int, np.ndarray] = {}
        self._reduction = PLAIN  # of those
        self._most_stacks = max(LINE, KEPT_BYTES // (4 * len(sources) * len(self.times.values)))

    @cached_property
    def _survey(self) -> Sample | None:
        return prepared(self.sources[0], self.index, self.settings).sample(self.backend)

    @cached_property
    def why_no_moveout(self) -> str:
        """Empty if NMO applies. Without --velocity this picks velocities, which takes some seconds."""
        if self.bins.is_stack or self.settings.nmo_applied:
            return "the traces are flat already"
        return self._survey.why_no_moveout if self._survey else "no trace is live"

    def _slowness(self, gather: int) -> np.ndarray:
        """In (samples per metre)^2."""
        if self.why_no_moveout or not self._survey:
            return np.zeros(len(self.times.values), np.float32)
        squared = self._survey.velocity.squared_slowness(self.index.keys[[gather]], self.times.values)[0]
        return single(squared / self.sources[0].dt ** 2)

    def _read(self, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(sources, traces, samples from time zero), and the TRACE records. Dead traces and NaN are blank."""
        read = [source.read(traces, self.backend) for source in self.sources]
        table, before = read[0][1], self.sources[0]
        values = np.zeros((len(read), len(traces), len(self.times.values)), np.float32)
        for rows, recorded, placed in spans(
            np.rint(table["delay"] / before.dt).astype(int), before.samples, values.shape[2]
        ):
            for version, (samples, *_) in zip(values, read, strict=True):
                version[rows, placed] = samples[rows, recorded]
        values[~np.isfinite(values) | ~table["live"][:, None]] = 0
        return values, table

    def gather(self, gather: int, nmo: bool, mute: float = 0.0) -> Panel:
        """By offset. `mute` is as in `Reduction`."""
        values, table = self._read(self.bins.traces(gather))
        order = np.argsort(table["offsets"], kind="stable")
        values, offsets = values[:, order], table["offsets"][order]
        if nmo := nmo and not self.why_no_moveout:
            slowness = self._slowness(gather)
            values = np.array(
                [corrected(self.backend, np.ascontiguousarray(each), offsets, slowness)[0] for each in values]
            )
        values = values * self._open(offsets, mute)
        title = self.bins.name(gather) + ", after NMO" * nmo
        return Panel(
            title, _with_removed(values), Axis("Offset (m)", offsets), self.times, np.full((len(order), 1), gather)
        )

    def _open(self, offsets: np.ndarray, mute: float) -> np.ndarray:
        """(traces, samples): False in the mute."""
        return self.times.values >= np.abs(offsets)[:, None] / (mute or np.inf)

    def line(self, gather: int, down: bool, seconds: float, how: Reduction = PLAIN) -> Panel:
        """The stack, or a common offset, along the inline through a gather, or `down` its crossline."""
        bins = self.bins
        row, column = bins.rows[[gather]], bins.columns[[gather]]
        axis, own = (bins.down, row) if down else (bins.across, column)
        places = _around(int(own[0]), len(axis.values), LINE)
        gathers = bins.at(places, column) if down else bins.at(row, places)
        done, blank = (
            self._stack(gathers, np.abs(places - own), seconds, how),
            np.zeros((len(self.sources), len(self.times.values)), np.float32),
        )
        values = np.stack([self._stacks.get(each, blank) for each in gathers.tolist()], axis=1)
        fixed, place = (bins.across, column) if down else (bins.down, row)
        title = _name(how) + f" of {fixed.name.lower()} {fixed.values[place[0]]}" * (len(fixed.values) > 1)
        return Panel(
            title, _with_removed(values), Axis(axis.name, axis.values[places]), self.times, gathers[:, None], done=done
        )

    def time_slice(self, gather: int, sample: int, seconds: float, how: Reduction = PLAIN) -> Panel:
        """Of the stack, over as large an area around a gather as can be kept."""
        bins, row, column = self.bins, self.bins.rows[gather], self.bins.columns[gather]
        side = max(int(self._most_stacks**0.5), self._most_stacks // len(bins.across.values))
        rows = _around(row, len(bins.down.values), side)
        columns = _around(column, len(bins.across.values), self._most_stacks // len(rows))
        gathers = bins.at(rows, columns[:, None])
        done = self._stack(
            gathers.ravel(), np.maximum(np.abs(rows - row), np.abs(columns - column)[:, None]).ravel(), seconds, how
        )
        blank = np.zeros((len(self.sources), len(self.times.values)), np.float32)
        values = np.array([self._stacks.get(each, blank)[:, sample] for each in gathers.ravel().tolist()])
        across, down = Axis(bins.across.name, bins.across.values[columns]), Axis(bins.down.name, bins.down.values[rows])
        when = float(self.times.values[sample])
        values = _with_removed(values.T.reshape(-1, *gathers.shape))
        return Panel(f"{_name(how)} at {when:.4g} s", values, across, down, gathers, when, done)

    def _stack(self, gathers: np.ndarray, distances: np.ndarray, seconds: float, how: Reduction) -> float:
        """Stacks those that are missing, the nearest first, for about so long. Returns the share that is done."""
        if how != self._reduction:
            self._stacks, self._reduction = {}, how
        wanted = gathers[np.argsort(distances, kind="stable")]
        wanted = wanted[wanted >= 0].tolist()
        missing = [each for each in wanted if each not in self._stacks]
        if len(self._stacks) + len(missing) > self._most_stacks:
            self._stacks = {each: self._stacks[each] for each in wanted if each in self._stacks}
        until, left = time.monotonic() + seconds, len(missing)
        for gather in missing:
            self._stacks[gather], left = self._stacked(gather), left - 1
            if time.monotonic() > until:
                break
        return 1 - left / len(wanted)

    def _stacked(self, gather: int) -> np.ndarray:
        values, table = self._read(self.bins.traces(gather))
        if self.bins.is_stack:
            return values[:, 0]
        live, how = values[0].any(axis=1), self._reduction
        if not live.any():
            return values[:, 0]
        values, offsets = values[:, live], table["offsets"][live]
        is_open = self._open(offsets, how.mute)
        if how.offset is not None:
            nearest = np.abs(np.abs(offsets) - how.offset).argmin()
            return values[:, nearest] * is_open[nearest]
        flat = [corrected(self.backend, np.ascontiguousarray(each), offsets, self._slowness(gather)) for each in values]
        return np.array(
            [(each * is_open).sum(axis=0) / np.maximum((fold * is_open).sum(axis=0), 1) for each, fold in flat]
        )


def _name(how: Reduction) -> str:
    return "Stack" if how.offset is None else f"Offset {how.offset:g} m"


def _around(middle: int, count: int, most: int) -> np.ndarray:
    first = max(0, min(middle - most // 2, count - most))
    return np.arange(first, min(first + most, count))


def _with_removed(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values, values[:1] - values[1:]]) if len(values) == 2 else values
