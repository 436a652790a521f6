"""Text for people to read."""

import re
from collections.abc import Sequence


def printable(text: object) -> str:
    """Control characters, which a terminal would obey, become escapes such as \\x1b. So do a name's stray bytes."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in encodable(str(text)))


def encodable(text: str, backslash: str = "\\") -> str:
    """The bytes of a file name that are no UTF-8 become escapes such as \\xe7."""
    return re.sub("[\udc80-\udcff]", lambda stray: f"{backslash}x{ord(stray[0]) & 0xFF:02x}", text)


def restored(name: str) -> str:
    """The file name that `encodable` was given."""
    return re.sub(r"\\x([89a-f][0-9a-f])", lambda escape: chr(0xDC00 + int(escape[1], 16)), name)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def named(names: Sequence[str], most: int = 8) -> str:
    """Such as "a, b and c". Of a long list, the first few and the number of the rest."""
    shown = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most + 1 else list(names)
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
