"""The adaptive subtraction of a stage."""

from typing import Annotated

import numpy as np
from msgspec import Meta

from gpuime.recipe.part import CHOSEN, DEFAULT, DESIGNED, About, Count, Part, Positive, Share

Traces = Annotated[int, Meta(ge=1, le=1000), About("Between the centres of windows.", DESIGNED, "match_traces")]
Seconds = Annotated[Positive, About("s between the centres of windows.", DESIGNED, "match_window")]
Taps = Annotated[Count, About("An odd number; 1 is a scalar.", DESIGNED)]
Confirmed = Annotated[Share, About("The share of it that is applied.", "From cross-validation.")]


class Filtering(Part, frozen=True, kw_only=True):
    """A step whose filters are solved in each gather."""

    taps: Taps

    def fault(self) -> str:
        return "" if self.taps % 2 else f"taps is {self.taps}, but must be odd"


class LargeWindows(Filtering, frozen=True, kw_only=True):
    """Each large window is matched by itself."""

    traces: Traces
    window: Seconds


class FilterPerGather(Filtering, tag_field="kind", tag="gather", frozen=True, kw_only=True):
    """A correction by one filter for each gather."""

    share: Confirmed


class SmallWindows(Filtering, tag_field="kind", tag="windows", frozen=True, kw_only=True):
    """A correction by damped filters in small windows."""

    traces: Traces
    window: Seconds
    share: Confirmed
    stiffness: Annotated[
        Positive, About("The ratio of predicted to remaining energy at which half of it is made.", DESIGNED)
    ]
    usual_size: Annotated[
        Positive | None, About("A correction's energy over its model's. Far larger ones are refused.", DESIGNED)
    ] = None
    autocorrelations: Annotated[
        np.ndarray, About("Each model's, at the lags of the taps. They shape the damping.", DESIGNED, axes=2)
    ]

    def fault(self) -> str:
        enough = self.autocorrelations.shape[1] >= self.taps
        return super().fault() or ("" if enough else "each row of autocorrelations needs as many values as taps")


class DipMask(Part, frozen=True, kw_only=True):
    """A second subtraction, of what is left at the dips, frequencies and places of what the first has removed."""

    strength: Annotated[
        float, Meta(gt=0, le=100), About("Higher takes more of the multiples, and of primaries.", CHOSEN, "dip_mask")
    ]
    traces: Annotated[int, Meta(ge=4, le=1000), About("The width of a patch.", "From the band and the spacing.")]
    window: Annotated[Positive, About("s: the length of a patch.", "From the band.")]
    velocity_error: Annotated[Share, About("Primaries are spared if the velocities err by this share.", DEFAULT)]


class MatchingFilters(Part, frozen=True, kw_only=True):
    """multiples = strength * (large windows(profile * filters * models) + corrections)"""

    strength: Annotated[
        float, Meta(ge=0, le=2), About("The share of the matched multiples that is subtracted.", "From the verdict.")
    ]
    robust: Annotated[bool, About("False for least squares.", DEFAULT, "subtraction")]
    survey_filter: Annotated[str, About("The family of the filters below, for the report only.", DESIGNED)] = ""
    tap_spacing: Annotated[Count, About("Working samples between taps.", "From the band.")]
    filters: Annotated[np.ndarray, About("A row of taps for each model, centred on lag zero.", DESIGNED, axes=2)]
    profile: Annotated[
        np.ndarray | None, About("A factor on those filters, at even steps over the record.", DESIGNED)
    ] = None
    decay: Annotated[
        np.ndarray, About("The multiples' energy over its mean, at even steps over the record.", DESIGNED, least=1e-30)
    ]
    model_units: Annotated[
        np.ndarray | None, About("Each stored model's usual peak, over the data's.", DESIGNED, least=0)
    ] = None
    large_windows: LargeWindows | None = None
    corrections: tuple[FilterPerGather | SmallWindows, ...] = ()

    def fault(self) -> str:
        taps, models = self.filters.shape[1], 1 if self.large_windows else len(self.filters)
        if not taps % 2:
            return "each row of filters must have an odd number of taps"
        if any(len(each.autocorrelations) != models for each in self.corrections if isinstance(each, SmallWindows)):
            return f"autocorrelations must have one row for each model, which makes {models}"
        steps = [*filter(None, [self.large_windows]), *self.corrections]
        return f"no step may have more taps than the {taps} of filters" if any(s.taps > taps for s in steps) else ""
