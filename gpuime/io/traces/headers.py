"""The trace header words that processing reads. Headers are otherwise carried as opaque bytes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpuime.backends.reference import NumpyBackend
from gpuime.core.errors import require
from gpuime.core.gathers import TRACE

TIME_SCALARS = (10, 100, 1000, 10000)
# Name: first byte, counted from 1, and type. The names are those of Seismic Unix where it has one.
WORDS = {
    "tracl": (1, "i4"), "tracr": (5, "i4"), "fldr": (9, "i4"), "tracf": (13, "i4"), "ep": (17, "i4"),
    "cdp": (21, "i4"), "cdpt": (25, "i4"), "trid": (29, "i2"), "offset": (37, "i4"), "gelev": (41, "i4"),
    "selev": (45, "i4"), "sdepth": (49, "i4"), "gdel": (53, "i4"), "sdel": (57, "i4"), "swdep": (61, "i4"),
    "gwdep": (65, "i4"), "scalel": (69, "i2"), "scalco": (71, "i2"), "sx": (73, "i4"), "sy": (77, "i4"),
    "gx": (81, "i4"), "gy": (85, "i4"), "counit": (89, "i2"), "sstat": (99, "i2"), "gstat": (101, "i2"),
    "delrt": (109, "i2"), "ns": (115, "u2"),
    "dt": (117, "u2"), "cdpx": (181, "i4"), "cdpy": (185, "i4"), "inline": (189, "i4"), "crossline": (193, "i4"),
    "sp": (197, "i4"), "scalt": (215, "i2"),
}  # fmt: skip
# Revision 2's first extra header: where a word is not zero there, it overrides. Lengths take no scalar.
_EXTENSION = {"cdp": (25, "i8"), "gelev": (33, "f8"), "gdepth": (41, "f8"), "selev": (49, "f8"), "sdepth": (57, "f8"),
              "swdep": (81, "f8"), "gwdep": (89, "f8"), "sx": (97, "f8"), "sy": (105, "f8"), "gx": (113, "f8"),
              "gy": (121, "f8"), "offset": (129, "f8")}  # fmt: skip
# The depths that those give. Of two words, the later overrides the earlier.
_DEPTHS = {"gelev": "receiver_depth", "gdepth": "receiver_depth", "selev": "source_depth", "sdepth": "source_depth",
           "swdep": "water_depth", "gwdep": "receiver_water_depth"}  # fmt: skip
_COORDINATES = ("sx", "sy", "gx", "gy")
# The widths of the words of a trace header, for a change of byte order.
_WIDTHS = [4] * 7 + [2] * 4 + [4] * 8 + [2] * 2 + [4] * 4 + [2] * 46 + [4] * 7 + [2] * 16
_EXTENSION_NAMES = [b"SEG00001", "SEG00001".encode("cp500")]
COORDINATES = "coordinates"  # as a place for the offset
EARTH_RADIUS, ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669438  # of WGS 84
_SYNONYMS = {"iline": "inline", "xline": "crossline", "cmp": "cdp", "delay": "delrt", "offsets": "offset"}
OTHER_SENSORS = range(26, 42)  # trace codes of revision 2: gravity, electric, magnetic and rotational
_NOT_SEISMIC = (-1, *range(2, 11), *range(18, 23), *OTHER_SENSORS)  # dead, dummy, time break, sweep and the like


def overrides(given: Any) -> dict[str, tuple[int, str]]:
    """From {"cdp": 25, "inline": "ep"} or "cdp=25,offset=181:i2"."""
    if isinstance(given, str):
        given = dict(item.partition("=")[::2] for item in given.split(","))
    require(given is None or isinstance(given, Mapping), "--headers takes pairs such as cdp=25,offset=181:i2.")
    moved = {}
    for word, place in (given or {}).items():
        word = _canonical(word)
        require(word in WORDS, f"--headers names {word!r}, which is not one of {', '.join(WORDS)}.")
        if (word, _canonical(place)) == ("offset", COORDINATES):
            moved[COORDINATES] = WORDS[word]
            continue
        byte, _, kind = _canonical(place).partition(":")
        first, usual = WORDS.get(byte) or (int(byte) if byte.isdecimal() else 0, WORDS[word][1])
        kind = kind or usual
        require(
            kind in ("i2", "u2", "i4", "u4", "f4", "ibm") and 1 <= first <= 241 - (2 if "2" in kind else 4),
            f"--headers puts {word} at {place!r}. Give an SU name, or a byte from 1 to 239 and :i2, :i4, :f4 or :ibm.",
        )
        moved[word] = (first, kind)
    return moved


def _canonical(name: Any) -> str:
    text = str(name).strip().lower()
    return _SYNONYMS.get(text, text)


def record_type(order: str, moved: Mapping[str, tuple[int, str]] | None = None) -> np.dtype:
    words = {name: (byte, kind.replace("ibm", "u4")) for name, (byte, kind) in (WORDS | dict(moved or {})).items()}
    formats, offsets = [order + kind for _, kind in words.values()], [byte - 1 for byte, _ in words.values()]
    return np.dtype({"names": list(words), "formats": formats, "offsets": offsets, "itemsize": 240})


@dataclass(frozen=True)
class HeaderReader:
    record: np.dtype
    unit: float  # metres in the file's unit of length
    has_grid: bool  # SU keeps floats where SEG-Y keeps inline and crossline
    has_time_scalar: bool  # it is junk before revision 1
    offsets_from_coordinates: bool = False
    ibm: tuple[str, ...] = ()  # the words that are IBM floats
    moved: tuple[str, ...] = ()  # those that the user has placed, which no extra header overrides
    extended: bool = False  # whether the traces have extra headers
    latitude: float | None = None  # degrees: coordinates that are angles are projected about it
    always_lengths: bool = False  # whatever the coordinates' unit is said to be
    component: int | None = None

    def words(self, records: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(records[:, :240]).view(self.record)[:, 0]

    def word(self, words: np.ndarray, name: str) -> np.ndarray:
        values = NumpyBackend().ibm_decode(words[name].astype(np.uint32)) if name in self.ibm else words[name]
        return np.clip(np.nan_to_num(values), -(2**31), 2**32) if values.dtype.kind == "f" else values

    def seconds(self, words: np.ndarray, name: str) -> np.ndarray:
        """A word that holds milliseconds, with the scalar for times."""
        scalars = self.word(words, "scalt") * self.has_time_scalar
        return self.word(words, name) * 1e-3 * _scalar(scalars * np.isin(np.abs(scalars), TIME_SCALARS))

    def __call__(self, records: np.ndarray) -> np.ndarray:
        """TRACE records from bytes (traces, 240 or more)."""
        words = self.words(records)
        table, word = np.zeros(len(words), TRACE), partial(self.word, words)
        for name in ("cdp", "inline", "crossline")[: 3 if self.has_grid else 1]:
            table[name] = word(name)
        table["live"] = ~np.isin(word("trid"), _NOT_SEISMIC, kind="sort")
        if self.component is not None:
            table["live"] = word("trid") == self.component
        table["delay"] = self.seconds(words, "delrt")
        heights = _scalar(word("scalel")) * self.unit
        table["water_depth"] = np.abs(word("swdep") * heights)
        table["receiver_water_depth"] = np.abs(word("gwdep") * heights)
        table["source_depth"] = np.abs(np.where(word("sdepth"), word("sdepth"), word("selev")) * heights)
        table["receiver_depth"] = np.abs(word("gelev") * heights)
        table["offsets"] = word("offset") * self.unit
        table["source_xy"], table["receiver_xy"] = np.split(self.in_metres(self.coordinates(records), words), 2, 1)
        if self.extended:
            self._override(table, records)
        if self.offsets_from_coordinates:
            table["offsets"] = np.hypot(*(table["receiver_xy"] - table["source_xy"]).T)
        return table

    def coordinates(self, records: np.ndarray) -> np.ndarray:
        """(traces, 4) in the file's unit. A trace that has only its CDP's has them for both source and receiver."""
        words = self.words(records)
        values = np.stack([self.word(words, name) for name in _COORDINATES], axis=1).astype(float)
        if self.has_grid and not (placed := values.any(axis=1)).all():
            values[~placed] = np.stack([self.word(words, name) for name in ("cdpx", "cdpy") * 2], axis=1)[~placed]
        values *= _scalar(self.word(words, "scalco"))[:, None]
        for name, exact, given in self._extension(records, _COORDINATES):
            values[given, _COORDINATES.index(name)] = exact[given]
        return values

    def in_metres(self, values: np.ndarray, words: np.ndarray) -> np.ndarray:
        """Coordinates, in place. They are lengths or angles, as bytes 89-90 say."""
        kinds = self.word(words, "counit")
        angles = is_angle(kinds) & (not self.always_lengths)
        values[~angles] *= self.unit
        if angles.any():
            values[angles] = (
                0 if self.latitude is None else degrees(values, kinds)[angles] * _metres_a_degree(self.latitude)
            )
        return values

    def _extension(self, records: np.ndarray, names: Iterable[str]) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """Those words of the first extra header, each with the traces for which it overrides the standard one."""
        if not self.extended:
            return
        extra = np.ascontiguousarray(records[:, 240:480])
        named = np.isin(extra[:, 232:].copy().view("S8")[:, 0], _EXTENSION_NAMES)
        for name in (name for name in names if name not in self.moved):
            byte, kind = _EXTENSION[name]
            values = extra[:, byte - 1 : byte + 7].copy().view(self.record["tracl"].str[0] + kind)[:, 0]
            yield name, values, named & (values != 0) & (values > -(2.0**31)) & (values < 2.0**31)

    def _override(self, table: np.ndarray, records: np.ndarray) -> None:
        fields = {"cdp": "cdp", "offset": "offsets"} | _DEPTHS
        for name, values, given in self._extension(records, fields):
            if name == "selev":  # as in the first header, it stands in for a depth that is not given
                given &= self.words(records)["sdepth"] == 0
            values = np.abs(values[given]) if name in _DEPTHS else values[given]
            table[fields[name]][given] = values * (1 if name == "cdp" else self.unit)


def swapped(head: np.ndarray, widths: Sequence[int] = _WIDTHS) -> np.ndarray:
    """Headers (traces, 240) in the other byte order."""
    reversed_words = [np.arange(end - size, end)[::-1] for end, size in zip(np.cumsum(widths), widths, strict=True)]
    return np.array(head[:, np.concatenate(reversed_words)], order="C")


def swapped_extension(head: np.ndarray) -> np.ndarray:
    """The first extra header, likewise, as far as its words are read."""
    return swapped(head, [8] * 17 + [1] * 104)


def is_angle(units: np.ndarray) -> np.ndarray:
    """Of the word `counit`: seconds of arc, degrees, or degrees, minutes and seconds."""
    return (units >= 2) & (units <= 4)


def degrees(values: np.ndarray, units: np.ndarray) -> np.ndarray:
    size = np.abs(values)
    packed = np.sign(values) * (size // 10000 + size // 100 % 100 / 60 + size % 100 / 3600)
    return np.select([units[:, None] == 2, units[:, None] == 4], [values / 3600, packed], values)


def _metres_a_degree(latitude: float) -> np.ndarray:
    """East and north, twice."""
    bulge = 1 - ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2
    east, north = np.cos(np.radians(latitude)) / bulge**0.5, (1 - ECCENTRICITY_SQUARED) / bulge**1.5
    return np.radians(EARTH_RADIUS) * np.array([east, north] * 2)


def weights(records: np.ndarray, order: str) -> np.ndarray:
    """(traces, 1): 2^-N, from the weighting factor N at bytes 169 and 170."""
    return np.ldexp(np.float32(1), -records[:, 168:170].copy().view(order + "i2").clip(-60, 60))


def _scalar(values: np.ndarray) -> np.ndarray:
    """Positive multiplies, negative divides, zero means one."""
    size = np.maximum(np.abs(values.astype(float)), 1)
    return np.where(values < 0, 1 / size, size)


def build(table: np.ndarray, samples: int, microseconds: int, order: str, has_grid: bool) -> np.ndarray:
    """New headers, as bytes (traces, 240), for TRACE records."""
    words = np.zeros(len(table), record_type(order))
    coordinates = np.c_[table["source_xy"], table["receiver_xy"]]
    scale = 100 if np.abs(coordinates).max() < 2e7 else 1
    values = {
        "cdp": table["cdp"], "offset": table["offsets"], "trid": np.where(table["live"], 1, 2), "ns": samples,
        "dt": microseconds, "delrt": table["delay"] * 1000, "swdep": table["water_depth"] * 100, "scalel": -100,
        "scalco": -scale, "counit": 1, "sdepth": table["source_depth"] * 100, "gelev": table["receiver_depth"] * -100,
        "gwdep": table["receiver_water_depth"] * 100,
    } | dict(zip(("sx", "sy", "gx", "gy"), coordinates.T * scale, strict=True))  # fmt: skip
    if has_grid:
        values |= {"inline": table["inline"], "crossline": table["crossline"]}
    for name, value in values.items():
        limits, rounded = np.iinfo(WORDS[name][1]), np.rint(value)
        require(np.all((limits.min <= rounded) & (rounded <= limits.max)), f"{name} does not fit its header word.")
        words[name] = rounded
    return words.view(np.uint8).reshape(-1, 240)
