"""What a recipe knows of the survey: how it was acquired, and how its gathers are prepared."""

from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta

from gpuime.recipe.part import DEFAULT, ESTIMATED, HEADERS, About, Count, NotNegative, Part, Positive, Share
from gpuime.recipe.quantities import ORIGINS, Picks

Peak = Annotated[Positive, About("Hz: the centre of the power spectrum.", ESTIMATED)]
Highest = Annotated[Positive, About("Hz: where the signal ends.", ESTIMATED)]
Moveouts = Literal["hyperbolic", "stacked", "angles", "corrected", "flat"]


class Axes(Part, frozen=True, kw_only=True):
    """The survey's own frame, in which the shot domain lays its grids."""

    origin: Annotated[tuple[float, float], About("m: X and Y of a receiver.", HEADERS)]
    along: Annotated[tuple[float, float], About("The unit vector along the lines.", HEADERS)]
    straight: Annotated[bool, About("Whether the survey is one straight 2D line.", HEADERS)]
    farthest: Annotated[Positive, About("m: the longest distance from source to receiver.", HEADERS)]

    def fault(self) -> str:
        return "" if abs(np.hypot(*self.along) - 1) < 1e-3 else "along must have a length of 1"


class Acquisition(Part, frozen=True, kw_only=True):
    """What a file must share with the one that was fitted."""

    dt: Annotated[Positive, About("s between samples.", HEADERS, "dt")]
    samples: Annotated[int, Meta(ge=1, le=10**6), About("Samples a trace, counted from time zero.", HEADERS)]
    gathered_by: Annotated[
        Literal["cmp", "shot", "merged cmps", "panel"],
        About("Thin CMPs are replaced by shots, or merged. A stack is taken in panels.", HEADERS),
    ]
    merged_cmps: Annotated[
        tuple[int, Count, Count] | None, About("The first CDP, the step between CDPs, and how many merge.", HEADERS)
    ] = None
    by_node: Annotated[bool, About("Whether updown takes the gathers of sea-floor nodes.", HEADERS)] = False
    stacked: Annotated[bool, About("Whether every gather has one offset.", HEADERS)]
    offsets: Annotated[tuple[NotNegative, NotNegative], About("m: the usual nearest and farthest.", HEADERS)]
    read_with: Annotated[dict[str, Any], About("The options with which the file was read.")] = {}  # noqa: RUF012
    frame: Axes | None = None

    @property
    def in_depth(self) -> bool:
        """Whether the gathers are migrated in depth. Kilometres then stand where seconds do."""
        return bool(self.read_with.get("dz"))

    def fault(self) -> str:
        merged = self.gathered_by == "merged cmps"
        return "" if merged == bool(self.merged_cmps) else 'merged_cmps goes with gathered_by = "merged cmps"'


class VelocityCube(Part, frozen=True, kw_only=True):
    """A cube that is too large for the recipe. It is sought at its path, and then beside the recipe."""

    path: str
    digest: Annotated[str, About("SHA-256 of its traces.")]
    headers: Annotated[str | None, About("Where its header words are.", "", "velocity_headers")] = None


class Velocities(Part, frozen=True, kw_only=True):
    """RMS velocities."""

    origin: Literal["given", "estimated"]
    picks: Annotated[
        np.ndarray | None, About("Rows of CDP (or inline and crossline), time (s) and velocity (m/s).", axes=2)
    ] = None
    cube: VelocityCube | None = None

    def fault(self) -> str:
        if self.picks is None:
            return "" if self.cube else "picks are missing"
        if self.picks.shape[1] not in (3, 4):
            return "each row of picks must hold a CDP, or an inline and a crossline, and then a time and a velocity"
        return "" if (self.picks[:, -1] >= 50).all() else "picks must have velocities in m/s, of 50 or more"

    def origins(self) -> dict[str, str]:
        return {"picks": ORIGINS[self.origin]}


class GroundRollFan(Part, frozen=True, kw_only=True):
    """Ground roll, which the prediction does not see."""

    speeds: Annotated[tuple[Positive, Positive], About("m/s: the slowest and the fastest.", ESTIMATED)]
    peak_frequency: Annotated[Positive, About("Hz, where it stands out most.", ESTIMATED)]
    highest_frequency: Annotated[Positive, About("Hz, where it ends.", ESTIMATED)]

    def fault(self) -> str:
        return "" if self.speeds[0] <= self.speeds[1] else "speeds must have the slowest first"


class Banded(Part, frozen=True, kw_only=True):
    """A table that has a `peak_frequency` and a `highest_frequency`."""

    peak_frequency: Peak
    highest_frequency: Highest

    def fault(self) -> str:
        return "" if self.peak_frequency <= 2 * self.highest_frequency else "peak_frequency is above highest_frequency"


class Screening(Banded, frozen=True, kw_only=True):
    """Bad traces and noise are found in each gather, and kept out of the prediction. The band leaves out swell."""

    flat: Annotated[bool, About("Whether neighbouring traces are compared with no moveout.", ESTIMATED)]
    first_breaks: Annotated[
        tuple[NotNegative, NotNegative] | None, About("Where they end, in s and m, for the report only.", ESTIMATED)
    ] = None
    ground_roll: GroundRollFan | None = None


class FirstReflection(Part, frozen=True, kw_only=True):
    """The sea floor, or on land the first reflector. No multiple comes before it. For a node it is the direct wave."""

    origin: Literal["given", "estimated"]
    leeway: Annotated[
        Share,
        About(
            "A gather's own is sought from this share of the time earlier. With 0 the times hold as they are.", DEFAULT
        ),
    ]
    times: Annotated[Picks, About("The values are zero-offset times, s.")]

    def fault(self) -> str:
        sound = self.times.values.shape[1] == 1 and (self.times.values > 0).all()
        return "" if sound else "times.values must hold one time above 0 s in each row"

    def origins(self) -> dict[str, str]:
        return {"times": ORIGINS[self.origin]}


class StageWindow(Part, frozen=True, kw_only=True):
    """The stage changes nothing outside these horizons. Their values are zero-offset times, s."""

    below: Annotated[Picks | None, About("It acts below this one.", "Given.")] = None
    above: Annotated[Picks | None, About("It acts above this one.", "Given.")] = None

    def fault(self) -> str:
        sound = all(each.values.shape[1] == 1 for each in (self.below, self.above) if each)
        return "" if sound else "each row of values must hold one time"


class Preparation(Part, frozen=True, kw_only=True):
    """How the gathers are prepared for every stage."""

    working_samples: Annotated[
        int, Meta(ge=1), About("To which the record is resampled for the prediction.", "From the band.")
    ]
    nmo_applied: Annotated[bool, About("Whether the gathers are corrected for moveout.", DEFAULT, "nmo_applied")]
    supergather: Annotated[
        int, Meta(ge=1, le=31), About("Gathers each way that predict together.", "Chosen on a sample.", "supergather")
    ]
    lattice: Annotated[
        int, Meta(ge=1, le=9), About("Gathers each way that one prediction serves.", "Checked on a sample.", "lattice")
    ]
    max_frequency: Annotated[
        Positive | None, About("Hz. Higher ones are left as they are.", DEFAULT, "max_frequency")
    ] = None
    max_offset: Annotated[Positive | None, About("m. Traces with longer ones pass through.", DEFAULT, "max_offset")] = (
        None
    )
    screening: Screening
    velocities: Velocities
    first_reflection: FirstReflection | None = None


class Reflections(Banded, frozen=True, kw_only=True):
    """The gathers as this stage finds them."""

    moveout: Annotated[Moveouts, About("What the reflections do with offset.", ESTIMATED)]
    first_breaks_end: Annotated[NotNegative, About("s, as a zero-offset time; 0 if there are none.", ESTIMATED)]
    first_reflection: Annotated[NotNegative, About("s, in the sampled gathers. It sizes the operators.", ESTIMATED)]
    fold: Annotated[Count, About("Traces in a typical gather.", HEADERS)]
    offset_spacing: Annotated[NotNegative, About("m between the offsets of a gather.", HEADERS)]
    near_gap: Annotated[NotNegative, About("m: the usual nearest offset.", HEADERS)]
    farthest_offset: Annotated[NotNegative, About("m: the prediction reaches no further.", HEADERS)]
    velocities: Annotated[Velocities | None, About("They replace the preparation's in this stage.")] = None


class StationGrid(Part, frozen=True, kw_only=True):
    """The grid of the shot domain."""

    step: Annotated[Positive, About("m between its nodes.", "From the stations and the band.")]
    near_gap: Annotated[NotNegative, About("m: the shortest offset.", HEADERS)]
    spread: Annotated[tuple[NotNegative, NotNegative], About("m: the longest offset along and across.", HEADERS)]
    density: Annotated[Positive, About("Traces on a square metre of midpoints. It sizes the tiles.", HEADERS)]
    towed: Annotated[bool, About("Whether most receivers stand only once in their place.", HEADERS)]
    reference_amplitude: Annotated[Positive, About("In the file's units: traces are divided by it.", ESTIMATED)]
    matched_by: Annotated[Literal["shot", "receiver", "cmp"], About("The gathers of the matching.", HEADERS)]
    matched_fold: Annotated[Count, About("Traces in a typical one of those.", HEADERS)]
