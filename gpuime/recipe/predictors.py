"""The parameters of each form of each method. `fit/methods` estimates them, and `predict` builds operators from them.

A field that has the name of a method's option holds that option's value.
"""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from msgspec import Meta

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
from gpuime.recipe.quantities import (
    Amplitudes,
    DepthTable,
    Gridding,
    LayerTable,
    Picks,
    Pulse,
    Sea,
    SourceSignature,
    TrueScale,
    Water,
    WaveletSpectrum,
)

Gap = Annotated[Positive, About("s: multiples that lag their primary by less than this stay.", "From the band.", "gap")]
Steps = Annotated[int, Meta(ge=1, le=1000)]
Orders = Annotated[Steps, About("Each corrects one more order of multiples.", DEFAULT, "iterations")]
Generators = Annotated[Picks, About("The generators' zero-offset times, s.", "Tracked in the data.", "generators")]
Related = Annotated[
    Literal["boundary", "layer"], About("Whether a generator is one reflector or a whole layer.", DEFAULT, "related")
]
Side = Annotated[
    Literal["both", "source", "receiver"], About("Where the extra trip through the water is made.", DEFAULT, "side")
]
PlaneWaveOrTrace = Annotated[
    Literal["plane-wave", "trace"], About("Where events are combined.", "From the moveout.", "domain")
]


class Predictor(Part, tag_field="form", frozen=True, kw_only=True):
    """One prediction of multiples."""

    by_shot: ClassVar[bool] = False
    gridding: Gridding = Gridding()


class ResponseParameters(Predictor, frozen=True, kw_only=True):
    """Of a method that combines the events of the reflection response."""

    domain: Annotated[
        Literal["plane-wave", "pseudo-depth", "trace"],
        About("Where events are combined.", "From the moveout.", "domain"),
    ]
    gap: Gap
    amplitudes: Amplitudes
    response: TrueScale


class IssParameters(ResponseParameters, tag="iss", frozen=True, kw_only=True):
    """Internal multiples by the inverse scattering series."""

    eliminate: Annotated[bool, About("Whether the prediction is corrected for transmission.", DEFAULT, "eliminate")]


class MarchenkoParameters(ResponseParameters, tag="marchenko", frozen=True, kw_only=True):
    """Internal multiples by Marchenko elimination."""

    compensate: Annotated[bool, About("Whether primaries get back their transmission loss.", DEFAULT, "compensate")]


class FeedbackLayersParameters(ResponseParameters, tag="feedback by layers", frozen=True, kw_only=True):
    """Internal multiples by feedback, layer by layer from the top."""

    iterations: Orders


class FeedbackStackParameters(FeedbackLayersParameters, tag="feedback on a stack", frozen=True, kw_only=True):
    """Internal multiples of some generators, on traces that have no moveout."""

    related: Related
    generators: Generators


class InterbedPickedParameters(ResponseParameters, tag="interbed from picks", frozen=True, kw_only=True):
    """Internal multiples of the reflectivity that stands out of each gather."""

    passes: Annotated[Steps, About("How often it is picked.", DEFAULT, "passes")]
    threshold: Annotated[float, Meta(gt=0, le=1), About("The weakest pick, over the strongest.", DEFAULT, "threshold")]


class FeedbackParameters(Predictor, tag="feedback", frozen=True, kw_only=True):
    """Internal multiples of some generators, by feedback."""

    iterations: Orders
    related: Related
    taper: Annotated[Literal["fresnel", "constant", "none"], About("How far offsets fade.", DEFAULT, "taper")]
    shaping_length: Annotated[
        Positive | None, About("s: the filter that shapes the prediction between iterations.", DEFAULT, "match_length")
    ] = None
    robust_shaping: Annotated[bool, About("False for least squares in that filter.", DEFAULT, "subtraction")]
    generators: Generators
    amplitudes: Amplitudes
    wavelet: WaveletSpectrum


class FeedbackLineParameters(FeedbackParameters, tag="feedback by shot", frozen=True, kw_only=True):
    """Internal multiples of some generators, by feedback on the shots of a line."""

    by_shot: ClassVar[bool] = True
    focused: Annotated[bool, About("True focuses onto the generator from its times (CFP).", DEFAULT, "form")]


class IssLineParameters(Predictor, tag="iss by shot", frozen=True, kw_only=True):
    """Internal multiples by the inverse scattering series, on the shots of a line."""

    by_shot: ClassVar[bool] = True
    gap: Gap
    amplitudes: Amplitudes
    wavelet: WaveletSpectrum


class IssAreaParameters(IssParameters, tag="iss over an area", frozen=True, kw_only=True):
    """Internal multiples under 3D dips, in cells of midpoints."""

    by_shot: ClassVar[bool] = True
    cell: Annotated[Positive, About("m: the side of a cell.", "A wavelength.")]
    offset_spacing: Annotated[Positive, About("m between the offsets of a cell.", HEADERS)]
    cell_mute: Annotated[NotNegative | None, About("m/s: the top mute of the cells' gathers.", ESTIMATED)] = None


class InterbedLayersParameters(Predictor, tag="interbed from layers", frozen=True, kw_only=True):
    """Internal multiples modelled from a table of layers."""

    normal_incidence: Annotated[bool, About("Whether one trace is modelled, or a gather.", "From the moveout.")]
    own_velocities: Annotated[bool, About("Whether the layers give the velocities too.", DEFAULT)]
    amplitudes: Amplitudes
    layers: LayerTable
    wavelet: Pulse


class TiedWell(Part, frozen=True, kw_only=True):
    """A well's log at the times of the traces, and how its beds move away from it."""

    place: Annotated[np.ndarray, About("Its CDP, or its inline and crossline.", "Given.")]
    logged: Annotated[tuple[float, float], About("s: the top and the bottom of the log.", "From the tie.")]
    share: Annotated[float, About("The share of the log's multiples that the traces hold.", "From the tie.")]
    overburden: Annotated[float, About("The relative error of t v^2 at the top of the log.", ESTIMATED)]
    gain: Annotated[np.ndarray, About("The traces' gain, at even steps of time.", "From the tie.", least=0)]
    knots: Annotated[np.ndarray, About("s: the times at the well whose shifts follow.", ESTIMATED)]
    weights: Annotated[np.ndarray, About("How much the shift at each knot counts.", ESTIMATED, least=0)]
    pseudo_wells: Annotated[np.ndarray, About("s: the shifts for which the log is modelled.", ESTIMATED, axes=2)]
    shifts: Annotated[Picks, About("The shift of each knot over the survey, s.", ESTIMATED)]
    layers: LayerTable
    wavelet: Pulse

    def fault(self) -> str:
        sizes = {len(self.knots), len(self.weights), self.pseudo_wells.shape[1], self.shifts.values.shape[1]}
        return "" if len(sizes) == 1 else "weights, pseudo_wells and shifts must have one value for each of the knots"


class InterbedWellsParameters(Predictor, tag="interbed from wells", frozen=True, kw_only=True):
    """Internal multiples modelled from the tied logs."""

    amplitudes: Amplitudes
    wells: Annotated[tuple[TiedWell, ...], Meta(min_length=1)]


class SrmeParameters(Predictor, tag="srme", frozen=True, kw_only=True):
    """Surface multiples of all orders, by closed-loop SRME."""

    iterations: Annotated[Steps, About("Each refines the traces that were not recorded.", DEFAULT, "iterations")]
    amplitudes: Amplitudes
    sea: Sea


class PlainSrmeParameters(Predictor, tag="plain srme", frozen=True, kw_only=True):
    """Surface multiples by one convolution of the data with itself."""

    amplitudes: Amplitudes


class NearGapParameters(Part, frozen=True, kw_only=True):
    """The closed loop that solves for each CMP's near offsets."""

    amplitudes: Amplitudes
    sea: Sea


class SrmeLineParameters(Predictor, tag="srme by shot", frozen=True, kw_only=True):
    """Surface multiples of all orders, on the shots of a line."""

    by_shot: ClassVar[bool] = True
    aperture: Annotated[
        Positive | None, About("m outside source and receiver that a bounce may lie.", "From the record.", "aperture")
    ] = None
    amplitudes: Amplitudes
    signature: SourceSignature
    near_gap: NearGapParameters | None = None


class SrmeAreaParameters(Predictor, tag="srme over an area", frozen=True, kw_only=True):
    """Surface multiples as sums over a grid of bounce points."""

    by_shot: ClassVar[bool] = True
    iterations: Annotated[Steps, About("Sums, each for one more order.", DEFAULT, "iterations")]
    step: Annotated[Positive, About("m between bounce points.", "From the spectrum.")]
    highest_frequency: Annotated[Positive, About("Hz, at which the prediction has faded out.", "From the spectrum.")]
    aperture: Annotated[Positive, About("m from the line of source and receiver.", "From the dips.", "aperture")]
    found: Annotated[bool, About("Whether the signature explains any multiples. If not, one sum is made.", ESTIMATED)]
    amplitudes: Amplitudes
    signature: SourceSignature


class WaterParameters(Predictor, frozen=True, kw_only=True):
    """Of a method that sends the data once more through the water."""

    amplitudes: Amplitudes
    water: Water


class MwdParameters(WaterParameters, tag="mwd", frozen=True, kw_only=True):
    """Water-layer multiples, from the water's depth."""

    side: Side
    sea: Sea


class MwdStackParameters(WaterParameters, tag="mwd on a stack", frozen=True, kw_only=True):
    """Water-layer multiples of a stack."""

    side: Side
    coefficient: Annotated[Share, About("The reflection coefficient of the sea floor.", ESTIMATED)]
    wavelet_delay: Annotated[float, About("s by which the wavelet makes the sea floor late.", ESTIMATED)]


class MwdNodeParameters(WaterParameters, tag="mwd for a node", frozen=True, kw_only=True):
    """Water-layer multiples of one component on the sea floor, with the echo of its direct wave."""


class MwdShotParameters(WaterParameters, tag="mwd by shot", frozen=True, kw_only=True):
    """Water-layer multiples, by extrapolation of shot or receiver gathers."""

    by_shot: ClassVar[bool] = True
    side: Side


class ImageParameters(WaterParameters, frozen=True, kw_only=True):
    """Of wave-equation deconvolution in either domain."""

    min_depth: Annotated[Positive | None, About("m: the top of the image.", DEFAULT, "min_depth")] = None
    max_depth: Annotated[Positive | None, About("m: the bottom of the image.", DEFAULT, "max_depth")] = None
    iterations: Annotated[Steps, About("Steps of conjugate gradients.", DEFAULT, "iterations")]
    sparse: Annotated[bool, About("Whether few, sharp reflectors are favoured.", DEFAULT, "sparse")]


class WedeconParameters(ImageParameters, tag="wedecon", frozen=True, kw_only=True):
    """Multiples of the shallow earth, from the image that predicts each gather best."""

    sea: Sea


class WedeconShotParameters(ImageParameters, tag="wedecon by shot", frozen=True, kw_only=True):
    """Multiples of the shallow earth, from an image of each tile."""

    by_shot: ClassVar[bool] = True
    side: Annotated[Literal["receiver", "source"], About("Where the extra bounce is made.", DEFAULT, "side")]
    design_gathers: Annotated[Count | None, About("That the image is solved from.", DEFAULT, "design_gathers")] = None
    wavelet: WaveletSpectrum
    shallow_velocity: Annotated[DepthTable | None, About("The values are interval velocities, m/s.")] = None
    image: Annotated[DepthTable | None, About("The values are reflectivities.")] = None
    horizon: Annotated[Picks | None, About("The values are vertical two-way times, s.", "Given.")] = None


class StationOperators(Part, frozen=True, kw_only=True):
    """A prediction filter for each station."""

    places: Annotated[np.ndarray, About("m: rows of X and Y.", HEADERS, axes=2)]
    filters: Annotated[np.ndarray, About("A row of taps for each, from the gap on.", ESTIMATED, axes=2)]

    def fault(self) -> str:
        return "" if self.places.shape == (len(self.filters), 2) else "places must have X and Y for each filter"


class DeconParameters(Predictor, tag="decon", frozen=True, kw_only=True):
    """Gapped deconvolution."""

    domain: PlaneWaveOrTrace
    gap: Annotated[Positive, About("s: the prediction distance.", "From the autocorrelation.", "gap")]
    length: Annotated[Positive, About("s: the operator's length.", "From the autocorrelation.", "length")]
    window: Annotated[
        tuple[NotNegative, NotNegative] | None, About("s: the design window, in zero-offset time.", DEFAULT, "window")
    ] = None
    prewhitening: Annotated[
        float, Meta(gt=0, le=1), About("Added to the zero lag, as a share.", DEFAULT, "prewhitening")
    ]
    balance: Annotated[
        np.ndarray, About("The gain that makes the data stationary, at even steps.", ESTIMATED, least=1e-30)
    ]
    amplitudes: Amplitudes | None = None
    sources: StationOperators | None = None
    receivers: StationOperators | None = None

    def fault(self) -> str:
        if (self.sources is None) != (self.receivers is None):
            return "sources and receivers must both have operators, or neither"
        return "window must have its earlier time first" if self.window and self.window[0] >= self.window[1] else ""


class MoveoutParameters(Predictor, frozen=True, kw_only=True):
    """Of a method that works on flattened gathers."""

    stretch: Annotated[float, Meta(gt=1), About("What NMO stretches by more is left alone.", DEFAULT, "stretch")]
    start: Annotated[NotNegative | None, About("s: all above is left alone.", DEFAULT, "start")] = None
    surface_only: Annotated[
        bool, About("Whether, with no start, all above the first surface multiple is left alone.", "True at sea.")
    ] = False
    leak: Annotated[Share, About("The share of a primary's energy that passes for curved.", ESTIMATED)] = 0.0
    spare_avo: Annotated[
        Share, About("The share that is given back of what has the shape of AVO in all that goes.", CHOSEN, "spare_avo")
    ] = 0.0
    least_flatness: Annotated[
        Share, About("A gather whose semblance along its velocities is lower passes through.", ESTIMATED)
    ] = 0.0
    slowing: Annotated[
        np.ndarray | None, About("Rows of time (s) and of a factor on the velocities.", ESTIMATED, axes=2, least=0)
    ] = None

    def fault(self) -> str:
        sound = self.slowing is None or (self.slowing.shape[1] == 2 and self.slowing[:, 1].all())
        return "" if sound else "each row of slowing must hold a time and a factor above 0"


class RadonParameters(MoveoutParameters, tag="radon", frozen=True, kw_only=True):
    """Multiples by their residual moveout."""

    moveout: Annotated[tuple[float, float], About("s: the range at the far offset.", ESTIMATED, "moveout")]
    cut: Annotated[float, About("s: events with more residual moveout are removed.", ESTIMATED, "cut")]
    cuts: Annotated[
        tuple[float, ...] | None, About("Pairs of a time and a cut, s, in place of the one cut.", DEFAULT, "cuts")
    ] = None
    sparse: Annotated[bool, About("Whether the model has few events.", DEFAULT, "sparse")]
    iterations: Annotated[Steps, About("Steps of a sparse model or a velocity stack.", DEFAULT, "iterations")]
    damping: Annotated[Positive, About("Noise over signal, in energy.", DEFAULT, "damping")]
    squared_slownesses: Annotated[
        tuple[float, float] | None,
        About("s^2/m^2: the range of a velocity stack, which replaces parabolas.", ESTIMATED),
    ] = None

    def fault(self) -> str:
        times, cuts = (self.cuts[::2], self.cuts[1::2]) if self.cuts else ((0,), (self.cut,))
        if len(times) != len(cuts) or (np.diff(times) <= 0).any():
            return "cuts must hold pairs of a time and a cut, and the times must increase"
        within = all(self.moveout[0] < cut < self.moveout[1] for cut in (self.cut, *cuts))
        return super().fault() or ("" if within else "cut must lie within moveout")


class PefParameters(MoveoutParameters, tag="pef", frozen=True, kw_only=True):
    """Whatever is not flat, by prediction-error filters on shuffled offsets."""

    orders: Annotated[int, Meta(ge=3, le=200), About("Random orders of the offsets.", DEFAULT, "orders")]
    window: Annotated[Positive, About("s: the length of a subcube.", "Two periods.", "window")]
    span: Annotated[Count | None, About("Traces within which they are shuffled.", DEFAULT, "span")] = None
    steps: Annotated[Steps, About("Steps of the solver in each subcube.", DEFAULT, "steps")]
    flatten_avo: Annotated[bool, About("Whether the AVO trend is shuffled too, and lost.", DEFAULT, "flatten_avo")]
    seed: Annotated[int, Meta(ge=0), About("The seed of the random orders.", DEFAULT, "seed")]


class ShotCarpet(Part, frozen=True, kw_only=True):
    """The grid of the shots over each node."""

    spacing: Annotated[Positive, About("m between shots.", HEADERS)]
    azimuth: Annotated[float, About("Degrees from the X axis to the shot lines, anticlockwise.", HEADERS)]
    reach: Annotated[Positive, About("m from a node to its farthest shots, along those lines.", HEADERS)]


class UpdownParameters(Predictor, tag="updown", frozen=True, kw_only=True):
    """Surface multiples of sea-floor data, by up-down deconvolution."""

    components: Annotated[
        bool, About("True if apply takes the geophone with --vertical, and false if it takes --down.", "Given.")
    ]
    water_level: Annotated[Share, About("Added to the down-going power, over its peak.", DEFAULT, "water_level")]
    water_velocity: Annotated[Speed, About("m/s.", "From the top of the velocities, or else 1500.")]
    depth_error: Annotated[float, About("m, added to each node's depth to calibrate its geophone.", ESTIMATED)] = 0.0
    carpet: ShotCarpet | None = None


class GivenParameters(Predictor, tag="given", frozen=True, kw_only=True):
    """Predictions that were made elsewhere."""


class CustomParameters(Predictor, tag="custom", frozen=True, kw_only=True):
    """A method of the user's own. Its plan is no plain data, so it lasts only as long as the program that fitted it."""

    plan: Any = None


AnyPredictor = (
    IssParameters
    | IssLineParameters
    | IssAreaParameters
    | MarchenkoParameters
    | FeedbackLayersParameters
    | FeedbackStackParameters
    | FeedbackParameters
    | FeedbackLineParameters
    | InterbedPickedParameters
    | InterbedLayersParameters
    | InterbedWellsParameters
    | SrmeParameters
    | PlainSrmeParameters
    | SrmeLineParameters
    | SrmeAreaParameters
    | MwdParameters
    | MwdStackParameters
    | MwdNodeParameters
    | MwdShotParameters
    | WedeconParameters
    | WedeconShotParameters
    | DeconParameters
    | RadonParameters
    | PefParameters
    | UpdownParameters
    | GivenParameters
    | CustomParameters
)
