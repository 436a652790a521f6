"""Velocity picks that come function by function: SU par, Western VELF, HANDVEL and VFUNC."""

import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from gpuime.core.errors import GpuimeError, require

_CARD = r"[^\w\n]*(HANDVEL|VFUNC)(?![a-z])"
_MARKS = {"SU par": r"^[^#\n]*\bvnmo\s*=", "VELF": "^VELF", "HANDVEL or VFUNC": rf"^(?![ \t]*#){_CARD}"}
Lines = Iterable[tuple[int, str]]


@dataclass(frozen=True)
class ListedPicks:
    """As a file gives them, function after function."""

    locations: np.ndarray  # (functions, 1 or 2)
    starts: np.ndarray  # of each function among the picks
    times: np.ndarray
    velocities: np.ndarray
    lines: np.ndarray  # of each pick in the file


class _Functions:
    """Collects picks in 24 bytes each."""

    def __init__(self) -> None:
        self.locations: list[tuple[float, ...]] = []
        self._starts, self._lines, self._pairs = array("q"), array("q"), array("d")

    def begin(self, location: Iterable[float]) -> None:
        self.locations.append(tuple(location))
        self._starts.append(len(self._lines))

    def add(self, line: int, pairs: list[float]) -> None:
        require(len(pairs) % 2 == 0, f"line {line}: a time has no velocity.")
        while len(pairs) > 2 * (self._starts[-1] == len(self._lines)) and pairs[-2:] == [0, 0]:  # a card's padding
            pairs = pairs[:-2]
        self._pairs.extend(pairs)
        self._lines.extend([line] * (len(pairs) // 2))

    def picks(self) -> ListedPicks:
        starts, lines = np.array(self._starts), np.array(self._lines)
        require(len(lines), "line 1: there are no picks.")
        filled = np.flatnonzero(np.diff(starts, append=len(lines)))
        locations = [self.locations[i] for i in filled]
        alike = np.array([len(each) == len(locations[0]) for each in locations])
        require(alike.all(), f"line {lines[starts[filled[alike.argmin()]]]}: locations are of two kinds.")
        times, velocities = np.array(self._pairs).reshape(-1, 2).T
        return ListedPicks(np.array(locations), starts[filled], times, velocities, lines)


def form_of(text: str) -> str:
    """Empty for a plain table."""
    if not any(word in text.lower() for word in ("vnmo", "velf", "handvel", "vfunc")):  # quick, in a long table
        return ""
    return next((form for form, mark in _MARKS.items() if re.search(mark, text, re.IGNORECASE | re.MULTILINE)), "")


def read_cards(text: str, form: str) -> ListedPicks:
    functions = _Functions()
    {"SU par": _par, "VELF": _velf}.get(form, _cards)(_uncommented(text), functions)
    return functions.picks()


def _uncommented(text: str) -> Iterator[tuple[int, str]]:
    lines = enumerate((found[1] for found in re.finditer(r"([^#\n]*).*\n?", text)), 1)
    return ((number, line) for number, line in lines if line.strip(' \t,;|"'))


def _floats(line: int, words: list[str]) -> list[float]:
    try:
        return [float(word) for word in words]
    except ValueError:
        raise GpuimeError(f"line {line}: expected numbers, found {' '.join(words)[:60]!r}.") from None


def _par(lines: Lines, functions: _Functions) -> None:
    lists: dict[str, list[tuple[int, list[float]]]] = {
        name: [] for name in ("cdp", "inline", "crossline", "tnmo", "vnmo")
    }
    current: list[float] | None = None
    for number, line in lines:
        for word in re.split(r"[\s,\\\"']+", re.sub(r"\s*=", "= ", line.lower())):
            if word.endswith("="):
                current = [] if word[:-1] in lists else None
                if current is not None:
                    lists[word[:-1]].append((number, current))
            elif word and current is not None:
                current += _floats(number, [word])
    keys = ("inline", "crossline") if lists["inline"] and lists["crossline"] else ("cdp",)
    numbers = [[number for _, values in lists[key] for number in values] or [0.0] for key in keys]
    require(
        len(numbers[0]) == len(numbers[-1]),
        f"line {lists[keys[-1]][0][0] if keys[1:] else 1}: give a crossline for each inline.",
    )
    cdps = list(zip(*numbers, strict=True))
    speeds = lists["vnmo"]
    times = lists["tnmo"] or [(number, [0.0]) for number, _ in speeds]
    require(
        len(cdps) == len(times) == len(speeds),
        f"line {speeds[-1][0] if speeds else 1}: there are {len(cdps)} CDPs, {len(times)} tnmo= and {len(speeds)} "
        "vnmo= lists. Give one of each list for every number in cdp=.",
    )
    for cdp, (time_line, t), (speed_line, v) in zip(cdps, times, speeds, strict=True):
        require(len(t) == len(v) > 0, f"line {speed_line}: vnmo= has {len(v)} values but tnmo= has {len(t)}.")
        functions.begin(cdp)
        functions.add(time_line, [value for pair in zip(t, v, strict=True) for value in pair])


def _velf(lines: Lines, functions: _Functions) -> None:
    pending: list[float] = []  # the location on an SPNT card, for a VELF card that has none
    for number, line in lines:
        card = line[:4].upper()
        if card == "SPNT":
            pending = _floats(number, line[4:].split()[:1])
        elif card == "VELF":
            location = _floats(number, line[5:15].split()) or pending
            if location and functions.locations[-1:] != [tuple(location)]:
                functions.begin(location)
            require(functions.locations, f"line {number}: the first VELF card needs a CDP number in columns 6 to 15.")
            cells = [line[i : i + 5] for i in range(20, 70, 5)]
            pairs = _floats(number, [cell for cell in cells if cell.strip()])
            functions.add(number, pairs + _sixth_pair(line, pairs))
            pending = []


def _sixth_pair(line: str, pairs: list[float]) -> list[float]:
    """Columns 71 to 80 hold a card's label, unless they go on with a full card's function."""
    if len(pairs) < 10 or not re.fullmatch(r" *\d+", line[70:75]) or not re.fullmatch(r" *\d+", line[75:80]):
        return []
    time, velocity = float(line[70:75]), float(line[75:80])
    return [time, velocity] if time > pairs[-2] and 0.7 < velocity / max(pairs[-1], 1) < 2 else []


def _cards(lines: Lines, functions: _Functions) -> None:
    for number, line in lines:
        words = line.replace(",", " ").split()
        if card := re.match(_CARD, line, re.IGNORECASE):
            given = line[card.end() :].replace(",", " ").split()[:2]
            location = _floats(number, given[:1] + [word for word in given[1:] if re.fullmatch(r"[-\d.]+", word)])
            require(location, f"line {number}: {card[1]} needs its location.")
            functions.begin(location)
        elif words and functions.locations and not words[0].upper().startswith(("*", "END")):
            functions.add(number, _floats(number, words))
