"""Text from files and file names, made safe to show."""


def printable(text: object) -> str:
    """Control characters, which a terminal would obey, become escapes such as \\x1b."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))
