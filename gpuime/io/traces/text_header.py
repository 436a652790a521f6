"""The 40 lines of a SEG-Y text header: read them, and add to them without losing a letter."""

import re
import textwrap
from collections.abc import Sequence

WIDTH, PREFIX = 80, 4  # characters of a line, and of its "C 1 "


def _codec(block: bytes) -> str:
    """ASCII or EBCDIC, by which of their two spaces is the commoner. A header of zeros takes the standard's EBCDIC."""
    return "cp500" if block.count(b"\x40") > block.count(b" ") or not any(block) else "latin-1"


def lines_of(block: bytes) -> list[str]:
    """Without the blanks at their ends."""
    text = block.decode(_codec(block)).replace("\0", " ")
    return [text[i : i + WIDTH].rstrip() for i in range(0, len(text), WIDTH)]


def with_notes(block: bytes, notes: Sequence[str], essential: int) -> bytes | None:
    """The header with the notes in its blank lines, or failing those in the blank ends of other lines.

    Only the first `essential` notes must find room. None if they do not.
    """
    lines, out = lines_of(block), bytearray(block)
    blank = [number for number, line in enumerate(lines) if re.fullmatch(r"\s*(C\s*\d*)?", line, re.IGNORECASE)]
    last_used = max((number for number in range(len(lines) - 2) if number not in blank), default=-1)
    blank.sort(key=lambda number: number < last_used)  # those after the last entry come first
    free = {number: max(PREFIX, len(lines[number]) + 1) for number in blank}
    free |= {number: len(line) + 2 for number, line in enumerate(lines) if number not in blank}
    for rank, note in enumerate(notes):
        for piece in textwrap.wrap(note, WIDTH - PREFIX):
            if (number := next((n for n, start in free.items() if start + len(piece) <= WIDTH), None)) is None:
                return None if rank < essential else bytes(out)
            text = (lines[number] or f"C{number + 1:2}").ljust(free.pop(number)) + piece
            out[number * WIDTH : (number + 1) * WIDTH] = text.ljust(WIDTH).encode(_codec(block), "replace")
    return bytes(out)
