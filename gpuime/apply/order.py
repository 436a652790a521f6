"""What a run is asked to do, whether its recipe is given or is still to be fitted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpuime.apply.program import Decided
from gpuime.apply.shots.work import Work
from gpuime.apply.sources import Source


@dataclass(frozen=True)
class Order:
    decide: Callable[[Source, Work], Decided]  # gives the recipe for those traces
    parameters: dict[str, Any]  # for the run record. A run resumes only with the same
    companions: Sequence[Source] = ()  # read beside the data, trace for trace
    watched: Sequence[Path] = ()  # files besides the data that must not change before a run resumes
    tables: Sequence[Path] = ()  # every file that its options name for reading
    images: Sequence[Path] = ()  # for the depth images of its stages
