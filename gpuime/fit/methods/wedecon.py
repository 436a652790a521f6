"""The options of wave-equation deconvolution, and the estimates of its forms. See `predict/surface/wedecon`."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from msgspec.structs import replace

from gpuime.core.errors import require
from gpuime.core.estimate import Estimate, Findings
from gpuime.core.options import flag, option
from gpuime.core.picks import Horizons
from gpuime.fit.estimates.first_breaks import unmuted
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.shots import ShotSample
from gpuime.fit.estimates.signature.cmp import sea_surface
from gpuime.fit.estimates.signature.line import with_the_source
from gpuime.fit.estimates.water import level_water, on_land, surface_velocity, water_layer
from gpuime.fit.methods.base import SHOT_HELP, Method
from gpuime.fit.methods.mwd import DEPTH_HELP, VELOCITY_HELP
from gpuime.recipe.predictors import (
    Predictor,
    WedeconParameters,
    WedeconShotParameters,
)
from gpuime.recipe.quantities import DepthTable, Picks, Water
from gpuime.signal.rate import FINE_CYCLES


@dataclass(frozen=True, kw_only=True)
class Wedecon(Method):
    """Multiples of the water bottom and of shallow reflectors, from the image that predicts them best."""

    name: ClassVar[str] = "wedecon"
    _cycles: ClassVar[float] = FINE_CYCLES
    water_depth: float | None = option(None, DEPTH_HELP)
    water_velocity: float | None = option(None, VELOCITY_HELP, least=300)
    min_depth: float | None = option(None, "The image is zero above this, m. Default: just above the water bottom.")
    max_depth: float | None = option(None, "Bottom of the image, m. Default: twice the water depth, and a little.")
    iterations: int = option(30, "Steps of conjugate gradients.", most=1000)
    sparse: bool = option(False, "Favour an image of few, sharp reflectors.")
    domain: Literal["cmp", "shot"] = option("cmp", SHOT_HELP)
    side: Literal["receiver", "source"] = option("receiver", "Shot domain: where the extra bounce is made.")
    shallow_velocity: Any = option(
        None, "Shot domain: interval velocities in depth, as SEG-Y or SU, or one value. Default: water.", file="depths"
    )
    design_gathers: int | None = option(None, "Shot domain: gathers to solve the image from. Default: 12 a spread.")
    write_image: Any = option(None, "Shot domain: write the image to this SEG-Y file.", file="output")
    image: Any = option(None, "Shot domain: predict from this depth image, and solve for none.", file="depths")
    horizon: Any = option(None, "Shot domain: predict from this table of vertical two-way times.", file="horizons")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("shallow_velocity", "design_gathers", "write_image", "image", "horizon"):
            require(getattr(self, name) is None or self.domain == "shot", f"{flag(name)} needs --domain shot.")
        require(self.image is None or self.horizon is None, "Give --image or --horizon, not both.")

    def _estimate(self, survey: Sample) -> Estimate[Predictor]:
        found, gridded = Findings(), unmuted(survey)
        water = replace(found.adopt(self._water(survey)), echoes=None)
        _ = survey.grid  # refuses gathers that have no moveout
        amplitudes, sea = found.adopt(sea_surface(gridded))
        return found.estimate(
            WedeconParameters(
                gridding=gridded.gridding, amplitudes=amplitudes, water=water, sea=sea, **self._of_the_image
            )
        )

    def _estimate_by_shot(self, shots: ShotSample) -> Estimate[Predictor]:
        require(
            self.horizon is None or isinstance(self.horizon, Horizons), "--horizon must be a file: a table of times."
        )
        found = Findings()
        horizon = self.horizon and Picks.of(found.adopt(shots.sample.located(self.horizon, "horizons")))
        source = found.adopt(with_the_source(shots))
        survey = source.shots.sample
        parameters = WedeconShotParameters(
            gridding=survey.gridding,
            amplitudes=source.amplitudes,
            water=found.adopt(self._water(survey)),
            side=self.side,
            design_gathers=self.design_gathers,
            wavelet=survey.wavelet_spectrum(),
            shallow_velocity=DepthTable.of(self.shallow_velocity),
            image=DepthTable.of(self.image),
            horizon=horizon,
            **self._of_the_image,
        )
        return found.estimate(parameters)

    @property
    def _of_the_image(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("min_depth", "max_depth", "iterations", "sparse")}

    def _water(self, survey: Sample) -> Estimate[Water]:
        """With an image's top, or a whole image, the depth is not needed, and is neither checked nor reported."""
        top = self.min_depth or (1 if self.image is not None or self.horizon is not None else None)
        velocity = self.water_velocity or surface_velocity(survey)
        if on_land(survey) and not top:  # the first reflector stands for the sea floor
            top = velocity * max(survey.first_reflection - survey.band.period, survey.band.period) / 2
        if top and not self.water_depth:
            return Estimate(level_water(top, velocity, "image"))
        return water_layer(survey, self.water_depth, self.water_velocity)
