"""What physics knows of a prediction before it is matched."""

from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class Nature:
    """What is known of a prediction beforehand."""

    true_phase: bool = False  # it has the polarity and the phase of the multiples, and about their strength
    present: bool = False  # they are known to be there, whatever its verdict
    head_start: float = 0.0  # standard deviations that its verdict owes to what was fitted for it
    delayed_data: bool = False  # it is the data, delayed: a control that is early would match the primaries
    bounces: Literal["surface", "any"] | None = None  # which multiples it holds, and so how early they can be
    early: float = 1.0  # the factor by which dips can make them earlier than that
    fitted: bool = False  # its operator is fitted to each gather, so it can take primaries with no filter's help
    signature: bool = False  # it has been through a fitted signature, which is as free as the survey's longest filter
    longest_filter: float | None = None  # s, where less than the default is safe
    gain: np.ndarray | None = None  # against time: what the data carries, where a stored prediction has found that
    own_error: float = 0.1  # of its energy: a residual that is smaller is taken for its error, and not for primaries
