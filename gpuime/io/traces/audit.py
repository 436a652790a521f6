"""Header words against each other, and against what a survey can be.

`Audit` mends what some traces from all over a file show for certain, and notes the rest. `require_one_kind` sees every
trace that is to be processed.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from gpuime.core.errors import GpuimeError, require
from gpuime.core.gathers import FOOT
from gpuime.io.traces import headers
from gpuime.io.traces.detect import Format, is_lettering, joined
from gpuime.io.traces.header_statics import unapplied
from gpuime.io.traces.headers import HeaderReader
from gpuime.io.traces.hints import Hints

LONGEST_OFFSET = 1e6  # m: no survey has one, and every float but zero reads as a larger integer
FARTHEST_SOURCE = 5e4  # m: a receiver that is further from (0, 0) has no source there
AGREEMENT = (0.1, 10.0)  # a share, and metres: feathering and rounding stay within their sum
LEAST_INTERVAL = 2e-5  # s: no seismic survey is sampled so finely
LEAST_SHOT = 4  # traces
COMPONENTS = {1: "seismic", 11: "pressure", 12: "vertical", 13: "crossline", 14: "inline", 15: "rotated vertical",
              16: "transverse", 17: "radial"}  # fmt: skip
NOT_IN_TIME = {23: "time-velocity pairs", 24: "time-depth pairs", 25: "in depth", 110: "in frequency", 130: "in depth",
               201: "in depth"} | dict.fromkeys(range(111, 124), "in frequency or wavenumber")  # fmt: skip
_IN_DEPTH = re.compile(
    r"SAMPL\w* (INTERVAL|RATE|INCREMENT|STEP)\W{0,4}[\d.]+ ?(M|FT|MET(ER|RE)S?|FEET)\b(?!\W?S)"
    r"|\b(GATHERS|STACK|VOLUME|DATA) IN DEPTH\b|\bDOMAIN\W{1,4}DEPTH\b"
)
_TO_TIME = (
    "For radon or pef on migrated gathers, give the depth step with --dz. For any other method, convert it to time. "
    "If it is in time, give its sample interval with --dt."
)
_BACK_IN_TIME = re.compile(r"\b(TO|IN) TIME\b|\bDOMAIN\W{1,4}TIME\b|SAMPL\w* (INTERVAL|RATE)\W{0,4}[\d.]+ ?MS")


class Audit:
    """`form` and `reader` are the result."""

    def __init__(
        self, form: Format, hints: Hints, records: np.ndarray, decode: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        """`records` begin with a run of consecutive traces."""
        self.form, self.records, self.moved = form, records, headers.overrides(hints.headers)
        self.reader = self._reader(self.moved, hints)
        self.words = self.reader.words(records)
        live = self.reader(records)["live"]
        if others := sorted(set(self.words["trid"][~live].tolist()) & set(headers.OTHER_SENSORS)):
            self._note(
                f"Traces with trid {', '.join(map(str, others))} are of gravity, electromagnetic or rotational "
                f"sensors, and pass through. If that code is wrong, give --component {others[0]}."
            )
        if live.any():
            self.records, self.words = records[live], self.words[live]
            self._float_offsets(hints)
            self._angles()
            self._offsets_against_coordinates()
            self._shots_under_one_cdp(hints)
            self._times(hints)
            self._weights(samples := decode(self.records))
            self._statics(samples)

    def _reader(self, moved: Mapping[str, tuple[int, str]], hints: Hints) -> HeaderReader:
        form = self.form
        return HeaderReader(
            headers.record_type(form.order, moved),
            unit=FOOT if form.feet or hints.feet else 1.0,
            has_grid=form.container == "SEG-Y" or "inline" in moved or "crossline" in moved,
            has_time_scalar=form.revision > 0 or "scalt" in moved,
            offsets_from_coordinates=headers.COORDINATES in moved,
            ibm=tuple(name for name, (_, kind) in moved.items() if kind == "ibm"),
            moved=tuple(moved),
            extended=form.header_bytes > 240,
            component=hints.component,
        )

    def _note(self, remark: str) -> None:
        self.form = self.form.noting(remark)

    def _lengths(self, reader: HeaderReader) -> tuple[np.ndarray, np.ndarray]:
        """The absolute offsets, and the distances between the coordinates."""
        table = reader(self.records)
        return np.abs(table["offsets"]), np.hypot(*(table["receiver_xy"] - table["source_xy"]).T)

    def _agree(self, reader: HeaderReader) -> bool:
        offsets, distances = self._lengths(reader)
        return bool(np.mean(np.abs(offsets - distances) <= AGREEMENT[0] * distances + AGREEMENT[1]) > 0.7)

    def _float_offsets(self, hints: Hints) -> None:
        """The coordinates tell IEEE from IBM. So do the steps, since a wrong reading bends them."""
        offsets = self._lengths(self.reader)[0]
        if "offset" in self.moved or not offsets.any() or offsets[offsets > 0].min() < LONGEST_OFFSET:
            return

        def doubt(kind: str) -> tuple[bool, bool, float]:
            reader = self._reader(self.moved | {"offset": (37, kind)}, hints)
            values = np.unique(self._lengths(reader)[0])
            steps = np.diff(values) if len(values) > 2 else np.ones(1)
            return not 1 < values[-1] < LONGEST_OFFSET, not self._agree(reader), float(steps.std() / steps.mean())

        kind = min(("f4", "ibm"), key=doubt)
        if not doubt(kind)[0]:
            self.moved["offset"] = (37, kind)
            self.reader = self._reader(self.moved, hints)
            other = "ibm" if kind == "f4" else "f4"
            self._note(f"The offsets are floats, and are read as by --headers offset=37:{kind}, not :{other}.")

    def _angles(self) -> None:
        """The word that calls coordinates angles is often wrong, so the offsets decide."""
        units, lengths = self.reader.word(self.words, "counit"), replace(self.reader, always_lengths=True)
        values = self.reader.coordinates(self.records)[:, 2:]
        if not (headers.is_angle(units).any() and self._lengths(lengths)[1].any()):
            return
        latitude, known = float(np.median(headers.degrees(values, units)[:, 1])), self._lengths(lengths)[0].any()
        angles = replace(self.reader, latitude=latitude)
        if abs(latitude) < 90 and (not known or self._agree(angles)):
            self.reader = angles
        elif self._agree(lengths):
            self.reader = lengths
        else:
            self._note(
                "The coordinates are said to be angles, but do not give the offsets, so they are not used. "
                "Check them and their scalar."
            )

    def _offsets_against_coordinates(self) -> None:
        table, (offsets, distances) = self.reader(self.records), self._lengths(self.reader)
        sources, receivers = table["source_xy"].any(), table["receiver_xy"].any()
        at_the_origin = receivers and distances.max() < FARTHEST_SOURCE and (np.diff(table["cdp"]) == 0).any()
        if self.reader.offsets_from_coordinates or not (distances.any() and ((sources and receivers) or at_the_origin)):
            return
        if not offsets.any():
            self.reader = replace(self.reader, offsets_from_coordinates=True)
            self._note("The offsets are all zero, so they are taken from the coordinates.")
        elif sources and not self._agree(self.reader):
            self._note(
                f"The offsets run from {offsets.min():.6g} to {offsets.max():.6g} m, but the coordinates give "
                f"{distances.min():.6g} to {distances.max():.6g} m. The offsets are used. If the coordinates are "
                "right, give --headers offset=coordinates."
            )

    def _shots_under_one_cdp(self, hints: Hints) -> None:
        table = self.reader(self.records)
        if "cdp" in self.moved or any(np.ptp(table[name]) for name in ("cdp", "inline", "crossline")):
            return
        for name in ("fldr", "ep"):
            shots, first = self.words[name], self.words[name] == self.words[name][0]
            if np.ptp(shots) and first[:LEAST_SHOT].all() and np.ptp(table["offsets"][first]):
                self.reader = replace(
                    self.reader, record=headers.record_type(self.form.order, self.moved | {"cdp": headers.WORDS[name]})
                )
                self._note(
                    f"Every trace has CDP {table['cdp'][0]}, so each shot ({name}) is taken for a gather. That is "
                    "right only over flat layers, or with --domain shot. --headers cdp=BYTE names another key."
                )
                return

    def _times(self, hints: Hints) -> None:
        if self.form.dt < LEAST_INTERVAL and not hints._interval:
            self._note(
                f"The sample interval is {self.form.dt * 1e3:g} ms. If the headers give milliseconds where "
                f"microseconds belong, give --dt {self.form.dt * 1e3:g}."
            )
        scalars, delays = self.words["scalt"], self.words["delrt"]
        unused = self.form.container == "SEG-Y" and not self.reader.has_time_scalar
        if unused and delays.any() and np.isin(np.abs(scalars), headers.TIME_SCALARS).all():
            self._note(
                f"The recording delay is read as {delays.max() / 1000:g} s. Its scalar of {scalars[0]} is ignored, "
                "since revision 0 has none. If it is meant, give --headers scalt=215."
            )

    def _weights(self, samples: np.ndarray) -> None:
        """Those bytes often hold something else, so the factors count only if they even out the traces."""
        weights = headers.weights(self.records, self.form.order)[:, 0]
        with np.errstate(all="ignore"):
            levels = np.log(np.abs(samples).mean(axis=1, dtype=float))
        known = np.isfinite(levels)
        if known.sum() > 2 and np.ptp(weights[known]):
            before, after = (np.abs(np.diff(each[known])).mean() for each in (levels, levels + np.log(weights)))
            self.form = replace(self.form, weighted=bool(after < 0.7 * before))

    def _statics(self, samples: np.ndarray) -> None:
        statics = self.reader.seconds(self.words, "sstat") + self.reader.seconds(self.words, "gstat")
        if np.ptp(statics) and unapplied(samples, self.reader(self.records), statics, self.form.dt):
            self._note(
                f"The headers hold statics of up to {1000 * np.abs(statics).max():.0f} ms (sstat and gstat), and the "
                "traces line up better with them. Apply them first: a prediction mends only small ones."
            )


def require_time(path: object, text: list[str], hints: Hints, cure: str = _TO_TIME) -> None:
    """By its text header, since the format has no other sure place to say so."""
    whole = " ".join(" ".join(text).upper().split())
    found = None if hints._interval or _BACK_IN_TIME.search(whole) else _IN_DEPTH.search(whole)
    require(
        not found,
        f"{path} is in depth, by its text header ({found and found[0]!r}), and multiples are predicted in time. {cure}",
    )


def require_one_file(path: object, records: np.ndarray, numbers: np.ndarray, form: Format) -> None:
    """The headers of a second SEG-Y file may fill a whole number of traces by chance, and pass for them."""
    for row in np.flatnonzero(records[:, 114:116].copy().view(form.order + "u2")[:, 0] != form.samples):
        if records[row, 114:118].all() and is_lettering(records[row].tobytes()):
            raise GpuimeError(f"{path} {joined(int(numbers[row]))}")


def require_one_kind(path: object, words: np.ndarray, first: np.ndarray, hints: Hints) -> None:
    """Of the words of some live traces, against those of the file's first."""
    for code in set(np.unique(words["trid"]).tolist()) & set(NOT_IN_TIME):
        require(
            code == hints.component or (hints.dz and NOT_IN_TIME[code] == "in depth"),
            f"{path} holds traces that are {NOT_IN_TIME[code]} (trid {code}), and multiples are predicted in time. "
            f"If that code is wrong, give --component {code}.",
        )
    kinds = sorted(set(np.unique(np.r_[first["trid"], words["trid"]]).tolist()) & set(COMPONENTS))
    named = " and ".join(f"{COMPONENTS[code]} (trid {code})" for code in kinds)
    require(
        len(kinds) < 2,
        f"{path} mixes {named} traces. Process one kind a run, as with --component {max(kinds, default=0)}.",
    )
    intervals = np.setdiff1d(np.r_[first["dt"], words["dt"]], [0])
    require(
        hints._interval or len(intervals) < 2,
        f"{path} has traces at {' and '.join(f'{dt / 1000:g}' for dt in intervals[:2])} ms. Resample them to one "
        "interval; or, if the headers are wrong, give --dt.",
    )
