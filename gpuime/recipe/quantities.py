"""The physical quantities that several methods share."""

from typing import Annotated, Any, Literal, Self

import numpy as np

from gpuime.core.depths import DepthTraces
from gpuime.core.layers import Layers
from gpuime.core.picks import Horizons, Locations
from gpuime.core.wavelet import Wavelet
from gpuime.recipe.part import (
    CHOSEN,
    DEFAULT,
    ESTIMATED,
    HEADERS,
    About,
    Count,
    NotNegative,
    Part,
    Positive,
    Share,
    Speed,
)

PLACES = "A row for each place: its CDP, or its inline and crossline."
GainOrigin = Literal["estimated", "given", "wells", "surface multiples", "scored", "not sought"]
ValueOrigin = Literal["given", "headers", "estimated"]
ORIGINS = {
    "estimated": ESTIMATED,
    "given": "Given.",
    "headers": HEADERS,
    "wells": "From the well ties.",
    "surface multiples": "From the surface multiples of an earlier stage.",
    "scored": CHOSEN,
    "not sought": "Taken as it is.",
    "image": "The top of the image stands for them.",
    "land": "A land survey has none.",
}


class Gridding(Part, frozen=True, kw_only=True):
    """How the traces reach the regular grid on which the prediction is made."""

    source: Annotated[
        Literal["point", "line"], About("Field data has a point source, 2D modelling a line source.", CHOSEN, "source")
    ] = "point"
    top_mute: Annotated[
        NotNegative | None,
        About("m/s: the input is muted down to a wave of this speed; 0 for none.", ESTIMATED, "top_mute"),
    ] = None
    smooth: Annotated[
        NotNegative, About("m of offset, each way, over which the input is averaged.", DEFAULT, "smooth")
    ] = 0.0
    dip_filter: Annotated[Positive | None, About("m/s: slower waves are kept out.", DEFAULT, "dip_filter")] = None


class StaticsShares(Part, frozen=True, kw_only=True):
    """Statics and trace scalars are measured in each gather, and these shares of them are believed."""

    delays: Annotated[Share, About("The share of the measured delays that is real.", ESTIMATED)]
    scalars: Annotated[Share, About("The share of the measured trace scalars that is real.", ESTIMATED)]
    rounds: Annotated[Count, About("How often the delays are measured.", ESTIMATED)]
    rms_delay: Annotated[NotNegative, About("s, for the report only.", ESTIMATED)]
    rms_scalar: Annotated[NotNegative, About("The RMS of their logarithm, for the report only.", ESTIMATED)]


class Amplitudes(Part, frozen=True, kw_only=True):
    """What is taken out of the data for the prediction, and put back on it."""

    gain: Annotated[float, About("The data carries the gain t^n, and this is n.")]
    gain_origin: GainOrigin = "given"
    denoise: Annotated[bool, About("Whether the gridded gathers are smoothed along the moveout.", ESTIMATED)] = False
    gain_factor: Annotated[
        np.ndarray | None,
        About("A further factor on that gain, at even steps over the record.", ESTIMATED, least=1e-30),
    ] = None
    statics: StaticsShares | None = None
    swell: Annotated[bool, About("Whether swell has moved each trace of a section up or down.", ESTIMATED)] = False

    def fault(self) -> str:
        return "" if -5 <= self.gain <= 10 else f"gain is {self.gain:g}, but must be a power of time from -5 to 10"

    def origins(self) -> dict[str, str]:
        return {"gain": ORIGINS[self.gain_origin]}


class WaveletSpectrum(Part, frozen=True, kw_only=True):
    """The amplitude spectrum of the wavelet."""

    highest_frequency: Annotated[Positive, About("Hz, of the last value.", ESTIMATED)]
    amplitudes: Annotated[np.ndarray, About("At even steps from 0 Hz, peaking at 1.", ESTIMATED, "wavelet", least=0)]

    @classmethod
    def of(cls, frequencies: np.ndarray, amplitudes: np.ndarray) -> Self:
        """From values at evenly spaced frequencies that start at 0 Hz."""
        return cls(highest_frequency=float(frequencies[-1]), amplitudes=amplitudes)

    def at(self, frequencies: np.ndarray) -> np.ndarray:
        """|W| at some frequencies, Hz."""
        return np.interp(frequencies, np.linspace(0, self.highest_frequency, len(self.amplitudes)), self.amplitudes)

    def fault(self) -> str:
        return "" if self.amplitudes.any() else "amplitudes are all zero"


class Pulse(Part, frozen=True, kw_only=True):
    """The wavelet in time."""

    times: Annotated[np.ndarray, About("s.", ESTIMATED, "wavelet")]
    amplitudes: Annotated[np.ndarray, About("At those times, peaking at 1.", ESTIMATED, "wavelet")]

    @classmethod
    def of(cls, wavelet: Wavelet) -> Self:
        """From the type that methods use."""
        return cls(times=wavelet.times, amplitudes=wavelet.amplitudes)

    @property
    def wavelet(self) -> Wavelet:
        """As methods use it."""
        return Wavelet(self.times, self.amplitudes)

    def fault(self) -> str:
        sound = len(self.times) == len(self.amplitudes) >= 3 and (np.diff(self.times) > 0).all()
        return "" if sound and self.amplitudes.any() else "times must increase, with one of the amplitudes for each"


class Picks(Part, frozen=True, kw_only=True):
    """Values at some places. They are linear between the places, and constant outside."""

    places: Annotated[np.ndarray, About(PLACES, axes=2)]
    values: Annotated[np.ndarray, About("A row for each of those places.", axes=2)]

    @classmethod
    def of(cls, horizons: Horizons) -> Self:
        """From the type that methods use."""
        return cls(places=horizons.locations.points, values=horizons.times)

    @property
    def horizons(self) -> Horizons:
        """As methods use them."""
        return Horizons(self.values, Locations(self.places))

    def fault(self) -> str:
        if self.places.shape[1] not in (1, 2):
            return "each row of places must hold a CDP, or an inline and a crossline"
        return "" if len(self.places) == len(self.values) else "values must have one row for each row of places"


class TrueScale(Part, frozen=True, kw_only=True):
    """What takes the data to the earth's reflection response, at its true scale and with no absorption."""

    scale: Annotated[Positive, About("The RMS of the reflection response over the band.", ESTIMATED)]
    q: Annotated[Positive | None, About("The quality factor. Without it, nothing is absorbed.", ESTIMATED)] = None
    onset: Annotated[NotNegative, About("s: the time from which absorption counts.", ESTIMATED)]
    strength: Annotated[Positive, About("The scalar that the prediction still needs.", ESTIMATED)]
    wavelet: WaveletSpectrum
    wells: Annotated[Picks | None, About("The scale at each well, over the survey's.", ORIGINS["wells"])] = None

    def fault(self) -> str:
        return "" if self.scale <= 2 else f"scale is {self.scale:g}, but no earth reflects that much"


class SourceSignature(Part, frozen=True, kw_only=True):
    """The source with its ghosts, as fitted to the surface multiples."""

    velocity: Annotated[Speed, About("m/s, just under the surface.", ESTIMATED)]
    tow_depths: Annotated[tuple[NotNegative, NotNegative], About("m, of source and receivers; 0 for no ghost.")]
    tow_depths_origin: ValueOrigin | Literal["land"] = "given"
    highest_frequency: Annotated[Positive, About("Hz, of the last value.", ESTIMATED)]
    amplitudes: Annotated[np.ndarray, About("At vertical incidence, at even steps from 0 Hz.", ESTIMATED, least=0)]
    phases: Annotated[np.ndarray, About("Degrees, at the same frequencies.", ESTIMATED)]

    def fault(self) -> str:
        sound = len(self.amplitudes) == len(self.phases) >= 8 and self.amplitudes.any()
        return "" if sound else "amplitudes and phases must be as many, at least 8, and not all zero"

    def origins(self) -> dict[str, str]:
        return {"tow_depths": ORIGINS[self.tow_depths_origin]}


class Sea(Part, frozen=True, kw_only=True):
    """What the surface multiples show of the source."""

    found: Annotated[bool, About("Whether the signature explains any surface multiples.", ESTIMATED)]
    solve_near_offsets: Annotated[bool, About("Whether the near gap is solved for from the multiples.", CHOSEN)]
    reference_amplitude: Annotated[
        Positive, About("In the file's units: the usual peak of the gathers that had this signature.", ESTIMATED)
    ]
    signature: SourceSignature
    starting_signature: Annotated[SourceSignature, About("Its wavelet makes up the near gap.")]


class Water(Part, frozen=True, kw_only=True):
    """The water layer."""

    velocity: Annotated[Speed, About("m/s.", "From the top of the velocities, or else 1500.", "water_velocity")]
    depths_origin: Annotated[
        ValueOrigin | Literal["image"],
        About('With "headers", the depths below serve only traces that state none. "image" is the top of an image.'),
    ]
    sure: Annotated[bool, About("Whether the first reflection bears out the depths.", ESTIMATED)] = True
    header_range: Annotated[
        tuple[Positive, Positive] | None, About("m: the least and the greatest depth in the sample.", HEADERS)
    ] = None
    echoes: Annotated[
        np.ndarray | None, About("m: rows of X, Y and depth, which the shot domain goes by.", ESTIMATED, axes=2)
    ] = None
    depths: Annotated[Picks, About("The depths are in metres.")]

    def fault(self) -> str:
        if self.echoes is not None and self.echoes.shape[1] != 3:
            return "each row of echoes must hold X, Y and a depth"
        sound = self.depths.values.shape[1] == 1 and (self.depths.values > 0).all()
        return "" if sound else "depths.values must hold one depth above 0 m in each row"

    def origins(self) -> dict[str, str]:
        return {"depths": ORIGINS[self.depths_origin]}


class LayerTable(Part, frozen=True, kw_only=True):
    """Flat layers, of which the last is a half-space."""

    rows: Annotated[
        np.ndarray,
        About("Thickness (m), velocity (m/s), density, and Q or 0.", "From the log.", "layers", axes=2, least=0),
    ]

    @classmethod
    def of(cls, layers: Layers) -> Self:
        """From the type that methods use."""
        return cls(rows=np.c_[layers.thickness, layers.velocity, layers.density, np.nan_to_num(layers.q, posinf=0)])

    @property
    def layers(self) -> Layers:
        """As methods use them."""
        thickness, velocity, density, q = self.rows.astype(float).T
        return Layers(thickness, velocity, density, np.where(q > 0, q, np.inf))

    def fault(self) -> str:
        sound = self.rows.shape[1] == 4 and len(self.rows) >= 2 and (self.rows[:, 1:3] > 0).all()
        return "" if sound else "rows must be two or more, each of thickness, a positive velocity and density, and Q"


class DepthTable(Part, frozen=True, kw_only=True):
    """A quantity against depth at some places."""

    depth_step: Annotated[Positive, About("m.", "Given.")]
    places: Annotated[np.ndarray, About("m: rows of X and Y.", "Given.", axes=2)]
    values: Annotated[np.ndarray, About("A row for each place, from depth zero.", "Given.", axes=2)]

    @classmethod
    def of(cls, traces: Any) -> Self | None:
        """From `DepthTraces`, if there are any."""
        return traces and cls(depth_step=float(traces.dz), places=traces.xy, values=traces.values)

    @property
    def traces(self) -> DepthTraces:
        """As methods use it."""
        return DepthTraces(self.places, self.depth_step, self.values)

    def fault(self) -> str:
        return "" if self.places.shape == (len(self.values), 2) else "places must have X and Y for each row of values"
