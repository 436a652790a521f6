"""Speed and quality measurements. docs/benchmarks.md gives the commands and the current figures."""

from pathlib import Path

RESULTS = Path(__file__).parent / "results"


def result(name: str) -> Path:
    """A place for an output. Git ignores the folder."""
    RESULTS.mkdir(exist_ok=True)
    return RESULTS / name
