"""Bytes to text."""

# Tables are numbers, so they give a detector little to go on. Other code pages differ only in names and comments.
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def decoded(raw: bytes) -> str:
    import chardet

    found = chardet.detect(raw, max_bytes=len(raw) + 1, include_encodings=ENCODINGS)
    return raw.decode(found["encoding"] or "utf-8", "replace")
