"""Runs the examples of a page of the manual."""

import re
from pathlib import Path

BLOCK = re.compile(r"^```(sh|python|csv)\b *(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_examples(cli, page):
    """Write its tables, and run its Python and its commands, which must succeed. Returns what the commands said."""
    names, said = {"__name__": __name__}, []
    for language, name, text in BLOCK.findall(page):
        if language == "csv":
            Path(name).write_text(text)
        elif language == "python":
            exec(compile(text, "example", "exec"), names)
        else:
            for line in text.splitlines():
                assert line.startswith("gpuime ")
                said.append(cli(line.split("#")[0].removeprefix("gpuime ")).out)
    return said
