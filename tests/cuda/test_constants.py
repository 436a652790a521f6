"""A kernel file stands alone, so it repeats the constants of its definition. The two must agree."""

import re
from importlib import import_module
from pathlib import Path

import pytest

KERNELS = Path(__file__).parents[2] / "kernels"
SOURCES = {
    "carry.cu": ("steps.carrying",),
    "faults.cuh": ("rules",),
    "polarity.cu": ("steps.polarity", "steps.neighbours", "gpu.fused"),
    "radon.cu": ("base", "gpu.primitives"),
    "rates.cu": ("gpu.fused",),
    "screen.cu": ("steps.swell", "steps.erratic", "steps.neighbours"),
    "statics.cu": ("steps.statics",),
    "windows.cu": ("steps.windows", "base"),
    "evaluate.cu": ("formula", "gpu.primitives"),
}


@pytest.mark.parametrize("file", SOURCES)
def test_they_are_those_of_the_definition(file):
    known = {
        name: value for each in SOURCES[file] for name, value in vars(import_module(f"gpuime.backends.{each}")).items()
    }
    lines = re.findall(r"^constexpr \w+ (.*?);", (KERNELS / file).read_text(), re.MULTILINE)
    found = {name: float(value) for name, value in re.findall(r"(\w+) = ([-\d.e]+)f?(?:,|$)", ",".join(lines))}
    found.pop("PI", None)
    assert found and found == {name: known[name] for name in found}
