"""The horizon exports of interpretation packages, rewritten line for line as plain tables."""

import re

from gpuime.core.errors import require


def as_a_table(path: str, text: str) -> tuple[str, list[str], str]:
    """The name of the form, those of its columns if it fixes them, and the table."""
    if re.search(charisma := r"(?im)^\s*INLINE\s*[-:]\s*(\S+?)\s*XLINE\s*[-:]", text):
        return "Charisma", ["inline", "crossline", "x", "y", "z"], re.sub(charisma, r"\1 ", _blanks_kept(text))
    if profiles := re.findall(r"(?m)^PROFILE\s+(\S+)", text):
        require(
            len(set(profiles)) == 1, f"{path} holds {len(set(profiles))} horizons. Export one to a file, or a table."
        )
        rows = (line.split() for line in text.split("\n"))
        return "IESX", ["x", "y", "z"], "\n".join(" ".join(r[:2] + r[4:5]) * _starts_with_a_number(r) for r in rows)
    if header := re.search(r"(?ms)^BEGIN HEADER\s*$(.*?)^END HEADER\s*$", text):
        names = [line.split(",")[-1].strip().lower() for line in header[1].strip().split("\n")]
        return "Petrel points", names, "\n" * text[: header.end()].count("\n") + text[header.end() :]
    if numbered := re.findall(r"(?m)^#\s*\d+:\s*(.+?)\s*$", text):
        return "OpendTect", [name.strip('"').lower() for name in numbered], re.sub(r"(?m)^#.*$", "", text)
    if quoted := re.search(r'(?m)^#\s*("[^"\n]+"\s*){3,}$', text):
        return "OpendTect", re.findall(r'"([^"]+)"', quoted[0].lower()), re.sub(r"(?m)^#.*$", "", text)
    return "table", [], text


def _blanks_kept(text: str) -> str:
    """Empty lines become comments, so that a pattern does not run over them."""
    return re.sub(r"(?m)^[ \t]*$", "#", text)


def _starts_with_a_number(words: list[str]) -> bool:
    return bool(words and re.match(r"[-+.\d]", words[0]))
