"""The request to choose the methods from the data. `fit/auto` answers it."""

from dataclasses import dataclass
from typing import ClassVar

from gpuime.fit.methods.base import Method
from gpuime.signal.rate import FINE_CYCLES


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Tries the methods that suit the data on a sample, and runs those that find real multiples and do no harm."""

    name: ClassVar[str] = "auto"
    _cycles: ClassVar[float] = FINE_CYCLES
