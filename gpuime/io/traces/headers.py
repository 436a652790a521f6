"""The trace header words that processing reads. Headers are otherwise carried as opaque bytes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuime.core.errors import require
from gpuime.core.gathers import TRACE

FOOT = 0.3048
# Name: first byte, counted from 1, and type. The names are those of Seismic Unix where it has one.
WORDS = {
    "tracl": (1, "i4"), "tracr": (5, "i4"), "fldr": (9, "i4"), "tracf": (13, "i4"), "ep": (17, "i4"),
    "cdp": (21, "i4"), "cdpt": (25, "i4"), "trid": (29, "i2"), "offset": (37, "i4"), "gelev": (41, "i4"),
    "selev": (45, "i4"), "sdepth": (49, "i4"), "gdel": (53, "i4"), "sdel": (57, "i4"), "swdep": (61, "i4"),
    "gwdep": (65, "i4"), "scalel": (69, "i2"), "scalco": (71, "i2"), "sx": (73, "i4"), "sy": (77, "i4"),
    "gx": (81, "i4"), "gy": (85, "i4"), "counit": (89, "i2"), "delrt": (109, "i2"), "ns": (115, "u2"),
    "dt": (117, "u2"), "cdpx": (181, "i4"), "cdpy": (185, "i4"), "inline": (189, "i4"), "crossline": (193, "i4"),
    "sp": (197, "i4"), "scalt": (215, "i2"),
}  # fmt: skip
_SYNONYMS = {"iline": "inline", "xline": "crossline", "cmp": "cdp", "delay": "delrt", "offsets": "offset"}
_NOT_SEISMIC = (-1, *range(2, 11), *range(18, 23))  # dead, dummy, time break, sweep and other auxiliary traces


def overrides(given: Any) -> dict[str, tuple[int, str]]:
    """From {"cdp": 25, "inline": "ep"} or "cdp=25,offset=181:i2"."""
    if isinstance(given, str):
        given = dict(item.partition("=")[::2] for item in given.split(","))
    require(given is None or isinstance(given, Mapping), "--headers takes pairs such as cdp=25,offset=181:i2.")
    moved = {}
    for word, place in (given or {}).items():
        word = _canonical(word)
        require(word in WORDS, f"--headers names {word!r}, which is not one of {', '.join(WORDS)}.")
        byte, _, kind = _canonical(place).partition(":")
        first, usual = WORDS.get(byte) or (int(byte) if byte.isdecimal() else 0, WORDS[word][1])
        kind = kind or usual
        require(
            kind in ("i2", "u2", "i4", "u4", "f4") and 1 <= first <= 241 - int(kind[1]),
            f"--headers puts {word} at {place!r}. Give an SU name, or a byte from 1 to 239 and :i2, :i4 or :f4.",
        )
        moved[word] = (first, kind)
    return moved


def _canonical(name: Any) -> str:
    text = str(name).strip().lower()
    return _SYNONYMS.get(text, text)


def record_type(order: str, moved: Mapping[str, tuple[int, str]] | None = None) -> np.dtype:
    words = WORDS | dict(moved or {})
    formats, offsets = [order + kind for _, kind in words.values()], [byte - 1 for byte, _ in words.values()]
    return np.dtype({"names": list(words), "formats": formats, "offsets": offsets, "itemsize": 240})


@dataclass(frozen=True)
class HeaderReader:
    record: np.dtype
    unit: float  # metres in the file's unit of length
    has_grid: bool  # SU keeps floats where SEG-Y keeps inline and crossline
    has_time_scalar: bool  # it is junk before revision 1
    offsets_from_coordinates: bool = False

    def words(self, records: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(records[:, :240]).view(self.record)[:, 0]

    def __call__(self, records: np.ndarray) -> np.ndarray:
        """TRACE records from bytes (traces, 240 or more)."""
        words = self.words(records)
        table = np.zeros(len(words), TRACE)

        def word(name: str) -> np.ndarray:
            return (
                np.clip(np.nan_to_num(words[name]), -(2**31), 2**32) if self.record[name].kind == "f" else words[name]
            )

        for name in ("cdp", "inline", "crossline")[: 3 if self.has_grid else 1]:
            table[name] = word(name)
        table["live"] = ~np.isin(word("trid"), _NOT_SEISMIC, kind="sort")
        table["delay"] = word("delrt") * 1e-3
        if self.has_time_scalar:
            table["delay"] *= _scalar(word("scalt") * np.isin(np.abs(word("scalt")), (10, 100, 1000, 10000)))
        heights = _scalar(word("scalel")) * self.unit
        table["water_depth"] = np.abs(word("swdep") * heights)
        table["source_depth"] = np.abs(np.where(word("sdepth"), word("sdepth"), word("selev")) * heights)
        table["receiver_depth"] = np.abs(word("gelev") * heights)
        scale = _scalar(word("scalco")) * self.unit * ((word("counit") < 2) | (word("counit") > 4))  # 2 to 4 are angles
        for field, x, y in (("source_xy", "sx", "sy"), ("receiver_xy", "gx", "gy")):
            table[field][:, 0], table[field][:, 1] = word(x) * scale, word(y) * scale
        if self.offsets_from_coordinates:
            table["offsets"] = np.hypot(*(table["receiver_xy"] - table["source_xy"]).T)
        else:
            table["offsets"] = word("offset") * self.unit
        return table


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
    } | dict(zip(("sx", "sy", "gx", "gy"), coordinates.T * scale, strict=True))  # fmt: skip
    if has_grid:
        values |= {"inline": table["inline"], "crossline": table["crossline"]}
    for name, value in values.items():
        limits, rounded = np.iinfo(WORDS[name][1]), np.rint(value)
        require(np.all((limits.min <= rounded) & (rounded <= limits.max)), f"{name} does not fit its header word.")
        words[name] = rounded
    return words.view(np.uint8).reshape(-1, 240)
