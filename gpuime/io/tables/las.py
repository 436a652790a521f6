"""LAS 1.2 to 3, through lasio."""

import io
import logging
import re
from typing import Any

from gpuime.core.errors import GpuimeError

_DATA = r"(?im)^\s*~(A(?![a-z]*_)|ASCII|Log_Data|Log\b)"


def is_log(text: str) -> bool:
    return bool(re.search(_DATA, text) or re.search(r"(?im)^\s*~V", text))


def read(path: str, text: str) -> Any:
    try:
        import lasio
    except ImportError:
        raise GpuimeError('Reading a LAS file needs lasio. Run: pip install "gpuime[wells]".') from None
    logging.getLogger("lasio").setLevel(logging.ERROR)
    if not re.search(_DATA, text):
        raise GpuimeError(f"{path} is a LAS file with no section of log data.")
    try:
        # Never a string, which lasio might take for an address.
        return lasio.read(io.StringIO(_as_version_2(text) if re.search(r"(?im)^\s*VERS\s*\.\s*3", text) else text))
    except Exception as error:
        raise GpuimeError(f"{path} is not a readable LAS file ({str(error)[:80]}). Save it again as LAS 2.0.") from None


def _as_version_2(text: str) -> str:
    """lasio misreads the delimiters and the further sections of version 3, so it gets the first log alone."""
    titles = {"~Well": r"w(ell\w*)?", "~Parameter": r"p|param\w*|log_param\w*", "~Curve": r"c(urve\w*)?|log_def\w*"}
    titles["~ASCII"] = r"a|ascii\w*|log(_data)?"
    sections = [
        (re.split(r"[\s|\[]", part.lower(), maxsplit=1)[0], part.partition("\n")[2])
        for part in re.split(r"(?m)^\s*~", text)[1:]
    ]
    bodies = {
        title: next((body for name, body in sections if re.fullmatch(names, name)), "")
        for title, names in titles.items()
    }
    stated, null = (re.search(rf"(?im)^\s*{key}\s*\.\s*([^\s:]+)", text) for key in ("DLM", "NULL"))
    delimiter = {"comma": ",", "tab": "\t"}.get(stated[1].lower() if stated else "")
    rows = [
        re.sub(r'"[^"]*"', "text", line) for line in bodies["~ASCII"].split("\n") if line.strip() and line[0] != "#"
    ]
    blank = null[1] if null else "nan"
    bodies["~ASCII"] = "\n".join(
        " ".join("_".join(cell.split()) or blank for cell in row.split(delimiter)) for row in rows
    )
    return "~Version\nVERS. 2.0 :\nWRAP. NO :\n" + "\n".join(
        f"{title}\n{body.rstrip()}" for title, body in bodies.items()
    )
