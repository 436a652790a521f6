"""Text files as people and spreadsheets save them: any encoding, separator and decimal mark."""

import bisect
import csv
import os
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gpuime.core.errors import GpuimeError, require
from gpuime.core.reading import Reading
from gpuime.io import gzipped, other_formats
from gpuime.io.decoding import decoded

MAX_BYTES = 256 << 20
# A table is read cell by cell, at some 1 MB/s and in 50 times its size. Past its head, plain numbers are read in bulk.
HEAD, BULK, MAX_IRREGULAR = 1 << 16, 1 << 22, 16 << 20  # characters
_NUMBER = re.compile(r"[-+]?(\d[\d.,' _]*|[.,]\d+)([eEdD][-+]?\d+)?")
_MISSING = {"", "-", "na", "n/a", "nan", "null", "none", "inf"}
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)")  # these are cells, not comments
# A cell with line breaks, as spreadsheets quote it, and the rest of its row.
_QUOTED_BREAK = re.compile(r'(?<![^,;|\t\n])"(?:[^"\n]*\n){1,4}[^"\n]*"(?![^,;|\t\n])(?:"[^"]{0,200}"|[^\n])*')
_COLUMN = re.compile(r"cdp|cmp|line|time|twt|owt|vel|vrms|vnmo|vp|thick|dens|rho|depth|md|tvd|amp")


def read_text(path: str | os.PathLike[str]) -> str:
    try:
        with gzipped.reading(path) as file:
            raw = file.read(MAX_BYTES + 1)
    except gzipped.DAMAGE as error:
        raise gzipped.damaged(path, error) from None
    except OSError as error:
        raise GpuimeError(f"Cannot read {path}: {error.strerror}. Check the name.") from None
    require(len(raw) <= MAX_BYTES, f"{path} is over {MAX_BYTES >> 20} MB, too large for a table. Thin it out.")
    require(not (other := other_formats.of_bytes(raw)), f"{path} {other}")
    text = decoded(raw)
    del raw
    text = re.sub("[\ufeff\u200b\u200e\u200f\x1a]", "", unicodedata.normalize("NFKC", text)).rstrip("\0")
    require("\0" not in text, f"{path} is not a text file. Save it as CSV or plain text.")
    return re.sub(r"\r+\n?", "\n", text.translate({0x2212: "-", 0x2013: "-", 0x2019: "'"}))


def numbered_lines(text: str) -> list[tuple[int, str]]:
    return [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]


@dataclass(frozen=True)
class Table:
    path: str
    values: np.ndarray  # NaN where a cell is empty or holds text
    words: np.ndarray  # where a cell holds text that is not a way to write "empty"
    lines: np.ndarray
    names: tuple[str, ...]  # lower case; empty without a header
    reading: Reading
    quantities: np.ndarray  # whether each column has a number in it, alone or with a unit

    def find(self, spellings: str) -> int | None:
        """The column whose name, less any unit, matches a regular expression."""
        found = [i for i, name in enumerate(self.names) if re.fullmatch(spellings, _bare(name))]
        require(len(found) < 2, f"{self.path}: columns {[self.names[i] for i in found]} mean the same. Keep one.")
        return found[0] if found else None

    def column(self, index: int, units: Mapping[str, float] | None = None) -> tuple[np.ndarray, bool]:
        """A column with no gaps, converted if its name gives one of `units`, and whether it did."""
        values = self.values[:, index]
        self._refuse(index, ~np.isfinite(values))
        factor = self.factor(index, units or {})
        return values * (factor or 1), factor is not None

    def label(self, index: int) -> str:
        return self.names[index] if self.names else f"column {index + 1}"

    def sparse_column(self, index: int) -> np.ndarray:
        """A column whose cells may be empty."""
        self._refuse(index, self.words[:, index])
        return self.values[:, index]

    def _refuse(self, index: int, bad: np.ndarray) -> None:
        require(not bad.any(), f"{self.path}, line {self.lines[bad.argmax()]}: {self.label(index)} needs a number.")

    def factor(self, index: int, units: Mapping[str, float]) -> float | None:
        name = self.names[index] if self.names else ""
        return next((f for unit, f in units.items() if re.search(rf"[^a-z]({unit})([^a-z]|$)", name)), None)


SECONDS = {"ms|msec|millis|milliseconds": 1e-3, "s|sec|seconds": 1.0}
SPEEDS = {"km[/_]?s|kmps|km/sec": 1e3, "(ft|f|feet)[/_]?s|fps|(ft|feet)/sec": 0.3048, "m[/_]?s|mps|m/sec": 1.0}
LENGTHS = {"km": 1e3, "ft|feet": 0.3048, "m": 1.0}
_UNITS = "|".join([*SPEEDS, *SECONDS, *LENGTHS, "k?g[/_]?(c?m3|cc)"])
_MEASURE = re.compile(rf"({_NUMBER.pattern}) ?({_UNITS})?")


def _bare(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", re.sub(rf"[(\[].*|[ _/]({_UNITS})$", "", name))


def read_table(path: str | os.PathLike[str], text: str | None = None) -> Table:
    """Rows of numbers, under an optional title, header and row of units."""
    text = read_text(path) if text is None else text
    if len(text) > 2 * HEAD:
        try:
            return _in_bulk(path, text)
        except GpuimeError as error:
            require(
                len(text) <= MAX_IRREGULAR,
                f"{error} A table of over {MAX_IRREGULAR >> 20} MB must hold only full rows of plain numbers.",
            )
    return _by_cell(path, text)[0]


def _in_bulk(path: str | os.PathLike[str], text: str) -> Table:
    """The head gives the names, the separator and the decimal mark. All later rows must be like its last."""
    start = text.rfind("\n", 0, HEAD) + 1
    head, separator, mark = _by_cell(path, text[:start])
    number, width, values, lines = text.count("\n", 0, start) + 1, head.values.shape[1], [head.values], [head.lines]
    while start < len(text):
        end = text.find("\n", start + BULK) + 1 or len(text)
        piece = text[start:end].removesuffix("\n").split("\n")
        filled = [i for i, line in enumerate(piece) if line.lstrip()[:1] not in "#"]
        rows, lines = [piece[i] for i in filled], [*lines, number + np.array(filled, int)]
        if (block := _plain(rows, separator, mark, width)) is None:
            bad = bisect.bisect(
                range(len(rows)), False, key=lambda i: _plain(rows[: i + 1], separator, mark, width) is None
            )
            raise GpuimeError(f"{path}, line {lines[-1][bad]}: expected {width} numbers.")
        values.append(block)
        start, number = end, number + len(piece)
    words = np.zeros((sum(map(len, values)), width), bool)
    words[: len(head.words)] = head.words
    return replace(head, values=np.concatenate(values), words=words, lines=np.concatenate(lines))


def _plain(rows: list[str], separator: str, mark: str, width: int) -> np.ndarray | None:
    """None unless every row holds so many finite numbers, with no other mark and no grouping of thousands."""
    if mark == ",":
        rows = [row.replace(".", "?").replace(",", ".") for row in rows]
    with suppress(ValueError):
        delimiter = separator.strip(" ") or None
        block = np.loadtxt(rows, delimiter=delimiter, comments=None, ndmin=2) if rows else np.zeros((0, width))
        return block if block.shape == (len(rows), width) and np.isfinite(block).all() else None
    return None


def _by_cell(path: str | os.PathLike[str], text: str) -> tuple[Table, str, str]:
    """The table, its separator and its decimal mark."""
    lines = numbered_lines(_SPREADSHEET_ERROR.sub("error", _QUOTED_BREAK.sub(_on_one_line, text)))
    reading, body = Reading(str(path), "table"), [(n, _uncommented(line)) for n, line in lines if not _is_comment(line)]
    separator = _separator(line for _, line in body)
    rows = _rows(sorted(body + _named_like_comments(lines, body, separator, reading)), separator)
    first = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise GpuimeError(f"{path} holds no rows of two or more numbers.")
    while first and _is_damaged_data(rows[first - 1][1], separator):
        first -= 1
    above = {number: _cells(line.lstrip("#!% "), separator) for number, line in lines if number < rows[first][0]}
    if header := _header_line(above, dict(rows[:first]), max(len(cells) for _, cells in rows[first:]), separator):
        header = next((n for n in above if n > header and _are_units(above[n])), header)
        first -= sum(number > header for number, _ in rows[:first])  # damaged, and refused by their lines below
        above = {number: cells for number, cells in above.items() if number <= header}
    rows = [(number, cells) for number, cells in rows[first:] if cells not in above.values() and not _is_rule(cells)]
    width = max(len(cells) for _, cells in rows)
    names = _names(list(above.values()), width)
    width = max(width, len(names))
    for number, cells in rows:
        require(
            any(map(_NUMBER.fullmatch, cells)),
            f"{path}, line {number}: expected numbers. Remove it or start it with #.",
        )
        require(
            not names or len(cells) <= len(names), f"{path}, line {number} has more values than the header has names."
        )
    mark = _decimal_mark(str(path), rows, separator)
    grid = [cells + [""] * (width - len(cells)) for _, cells in rows]
    values = np.array([[_number(cell, mark) for cell in cells] for cells in grid])
    words = np.isnan(values) & np.array([[cell.lower() not in _MISSING for cell in cells] for cells in grid])
    kept = np.full(width, bool(names))
    numbers = np.array([number for number, _ in rows])
    quantities = np.array(
        [any(_MEASURE.fullmatch(cell.lower()) for cell in cells) for cells in zip(*grid, strict=True)]
    )
    kept |= quantities
    return Table(str(path), values[:, kept], words[:, kept], numbers, names, reading, quantities[kept]), separator, mark


def _on_one_line(row: re.Match[str]) -> str:
    """Blank lines after it keep the numbers of the later ones."""
    return row[0].replace("\n", " ") + "\n" * row[0].count("\n")


def _header_line(above: dict[int, list[str]], plain: Collection[int], width: int, separator: str) -> int | None:
    """The number of a line above the first sound row that is surely the header, whatever stands between the two.

    It names every column and holds no number. Among comments, or between spaces, it must also use the field's words.
    `plain` are the lines that are no comments. They go first.
    """
    for number in sorted(above, key=lambda number: (number in plain, number), reverse=True):
        cells = [cell.lower() for cell in above[number]]
        names = [cell for cell in cells if cell not in _MISSING | {"error"}]
        if len(names) < 2 or _are_units(cells) or any(_MEASURE.fullmatch(cell) or "=" in cell for cell in cells):
            continue
        known = sum(bool(_COLUMN.search(cell)) for cell in cells)
        delimited = number in plain and separator != " "
        if (len(cells) >= width and (known or len(plain) == 1)) if delimited else (len(cells) == width and known > 1):
            return number
    return None


def _are_units(cells: list[str]) -> bool:
    return any(map(str.isalpha, "".join(cells))) and all(
        re.fullmatch(rf"[(\[]?({_UNITS}|-|)[)\]]?", cell.lower()) for cell in cells
    )


def _is_rule(cells: list[str]) -> bool:
    """Such as a row of dashes under the header."""
    return not "".join(cells).strip("-=_:+ ")


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(("#", "!", "%", "//", "*", "```", "sep="))


def _uncommented(line: str) -> str:
    """A # before the numbers of a row is part of its name."""
    found = re.search(r"\s#", line)
    named = found and not re.search(r"\d", line[: found.start()]) and re.match(r"#\d", line[found.end() - 1 :])
    return line[: found.start()] if found and not named else line


def _named_like_comments(
    lines: list[tuple[int, str]], body: list[tuple[int, str]], separator: str, reading: Reading
) -> list[tuple[int, str]]:
    """Where rows begin with a name, "#2 Sand" and "*Shale" are names. "# Sand" is a row that was struck out."""
    data = [cells for _, line in body[-20:] if _is_data(cells := _cells(line, separator))]
    if not data or any(_NUMBER.fullmatch(cells[0]) for cells in data):
        return []
    kept = []
    for number, line in lines:
        if _is_comment(line) and _is_data(cells := _cells(line, separator)) and len(cells) >= min(map(len, data)):
            is_row = bool(re.match(r"#\d|[*%!]+\w", cells[0]))
            reading.guess(f"line {number} is {'a row, and no comment' if is_row else 'a comment, and no row'}")
            kept += [(number, line)] * is_row
    return kept


def _rows(body: list[tuple[int, str]], separator: str) -> list[tuple[int, list[str]]]:
    """In aligned columns, a short row that starts past the first of them lacks its first cells."""
    rows, full, first_ends = [], 0, 0
    for number, line in body:
        cells, indent = _cells(line, separator), len(line) - len(line.lstrip())
        if separator == " " and len(cells) < full and indent >= first_ends:
            cells = [""] * (full - len(cells)) + cells
        elif separator == " " and _is_data(cells):
            full, first_ends = len(cells), indent + len(cells[0])
        rows.append((number, cells))
    return rows


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.lower() not in _MISSING]
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in filled)
    return numbers >= 2 and (numbers > len(filled) / 2 or all(map(_NUMBER.fullmatch, filled[:2])))


def _is_damaged_data(cells: list[str], separator: str) -> bool:
    """Whether the row above the first sound one is data too, and must not pass for a title or a header."""
    spaced = separator == " "
    if not cells or (spaced and len(cells) > 2):
        return False
    if _NUMBER.fullmatch(cells[0]) or sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= 2:
        return True
    if not spaced and any(map(_NUMBER.fullmatch, cells)) and all(cell.lower() in _MISSING for cell in cells[:-1]):
        return True
    could_be_a_title = spaced and cells[0].lower() not in _MISSING | {"error"}  # such as "Line 12"
    return len(cells) == 2 and bool(_NUMBER.fullmatch(cells[1])) and not could_be_a_title


def _separator(lines: Iterable[str]) -> str:
    with_digits = [line.strip() for line in lines if re.search(r"\d", line)][-50:]
    numeric = [line for line in with_digits if re.match(r"[^a-zA-Z]*\d", line)] or with_digits
    for separator in ";|\t":
        if any(separator in line for line in numeric) and not any(f",{separator}" in line for line in numeric):
            own, *others = (sum(_is_data(_cells(line, each)) for line in with_digits) for each in (separator, ",", " "))
            if own >= max(others) or own > len(with_digits) / 2:  # or else it stands only in a remark
                return separator
    spaced = all(re.fullmatch(r"[-+\d,eE]*\d( +[-+]?\d[-+\d,eE]*)+", line) for line in numeric)  # 0,5 1500
    return "," if any("," in line for line in numeric) and not spaced else " "


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = re.sub(r"\s+(?=[(\[])", "", line.strip().replace("\t", " "))
    cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
    cells = [re.sub(r'^="?|^\'|["\']$', "", cell.strip()).strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _names(above: list[list[str]], width: int) -> tuple[str, ...]:
    wide = [[cell.lower() for cell in cells] for cells in above if any(re.search("[a-zA-Z]", cell) for cell in cells)]
    wide = [cells for cells in wide if not any("=" in cell for cell in cells)]  # settings, and no names
    units = [""] * width
    if len(wide) > 1 and _are_units(wide[-1]):
        units = wide.pop()
    if not wide or len(wide[-1]) < 2:
        return ()
    return tuple(
        f"{name} ({unit})" if unit else name for name, unit in zip(wide[-1], units + [""] * len(wide[-1]), strict=False)
    )


def _decimal_mark(path: str, rows: list[tuple[int, list[str]]], separator: str) -> str:
    """A mark is decimal if some number shows that it cannot be grouping thousands."""
    numbers = [(line, cell) for line, cells in rows for cell in cells if _NUMBER.fullmatch(cell)]
    for mark in ",.":
        grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([^\d{mark}]\d*)?")
        if any(mark in cell and not grouped.fullmatch(cell) for _, cell in numbers):
            return mark
    for line, cell in numbers:
        require(
            "," not in cell or separator == ",",
            f"{path}, line {line}: {cell} could be a decimal or thousands. Write it with no comma.",
        )
    return "."


def _number(cell: str, mark: str) -> float:
    if not _NUMBER.fullmatch(cell):
        return np.nan
    grouping = rf"(?<=\d)[{',' if mark == '.' else '.'}' _](?=\d{{3}}(\D|$))"
    try:
        return float(re.sub(grouping, "", cell).replace(mark, ".").lower().replace("d", "e"))
    except ValueError:
        return np.nan
