"""The options of up-down deconvolution, and its estimates. See `predict/surface/updown`."""

from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np
from msgspec.structs import replace

from gpuime.core.errors import require
from gpuime.core.estimate import Estimate, Findings
from gpuime.core.options import option
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.water import water_velocity
from gpuime.fit.methods.base import Method
from gpuime.predict.surface.updown.domains import from_the_node
from gpuime.predict.surface.updown.plan import MOST_DEPTH_ERROR, UpdownPlan
from gpuime.recipe.predictors import Predictor, ShotCarpet, UpdownParameters
from gpuime.signal.carpets import carpets

DEPTH_ERRORS = np.arange(-50, 51) / 50 * MOST_DEPTH_ERROR  # wavelengths, that are tried
WORSE_THAN_A_SCAN = 0.8  # of what the headers' depth leaves: dips alone move the best depth by 2 m, and gain 6 %
POORLY_SEPARATED = 0.3  # of the energy, left by the calibration: shuffled traces leave 0.8, and dips 0.2 at most


@dataclass(frozen=True, kw_only=True)
class Updown(Method):
    """Every surface multiple of sea-floor data, from the up-going field over the down-going one."""

    name: ClassVar[str] = "updown"
    _by_node: ClassVar[bool] = True
    down: Any = option(None, "The down-going field with its direct wave, trace for trace as the input.", file="traces")
    vertical: Any = option(
        None, "In place of --down: the vertical geophone, with the hydrophone as the input.", file="traces"
    )
    water_level: float = option(1e-4, "Added to the down-going power, as a fraction of its peak.", most=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            (self.down is None) != (self.vertical is None),
            "updown needs one more file. Give the down-going field with --down FILE, if the input is the up-going one; "
            "or the vertical geophone with --vertical FILE, if it is the hydrophone.",
        )

    @property
    def _companions(self) -> list[Any]:
        return [self.vertical if self.down is None else self.down]

    @property
    def _cure_for_dips(self) -> str:
        return "Run updown,wedecon with --domain shot --side source."

    def _estimate(self, survey: Sample) -> Estimate[Predictor]:
        found, survey = Findings(), survey.with_settings(top_mute=0)
        parameters = UpdownParameters(
            gridding=survey.gridding,
            components=self.down is None,
            water_level=self.water_level,
            water_velocity=water_velocity(survey),
            carpet=_carpet(survey.geometry.traces) if carpets(survey.geometry.traces).any() else None,
        )
        if parameters.components:
            parameters = replace(
                parameters, depth_error=found.adopt(_depth_error(UpdownPlan(parameters, survey), survey))
            )
        return found.estimate(parameters)


def _carpet(traces: np.ndarray) -> ShotCarpet:
    """From the TRACE records of some nodes' gathers. The grid follows the lines of the fullest one's shots."""
    from scipy.spatial import KDTree

    shots = from_the_node(traces[traces["live"].sum(axis=1).argmax()])[1]
    steps = shots[KDTree(np.c_[shots.real, shots.imag]).query(np.c_[shots.real, shots.imag], [2])[1][:, 0]] - shots
    azimuth = np.angle(np.mean((steps / (np.abs(steps) + 1e-9)) ** 4)) / 4
    turn = np.exp(-1j * azimuth)
    # The nearest neighbour is short by the jitter, but the whole carpet is not.
    across, trials = (shots * turn).real, np.median(np.abs(steps)) * np.linspace(0.97, 1.2, 1000)
    coherence = np.abs(np.exp(2j * np.pi * across[:: len(across) // 500 + 1] / trials[:, None]).sum(axis=1))
    sides = np.concatenate([from_the_node(each)[1] for each in traces]) * turn
    reach = max(np.abs(sides.real).max(), np.abs(sides.imag).max())
    return ShotCarpet(spacing=float(trials[coherence.argmax()]), azimuth=float(np.degrees(azimuth)), reach=float(reach))


def _depth_error(plan: UpdownPlan, survey: Sample) -> Estimate[float]:
    """The error of the depths (m) with which the geophone is calibrated best. That fixes it only to some metres."""
    batch, separation = survey.batch(plan.tables, most=1), plan.separation
    assert separation
    spectra, depths = plan.spectra(batch, batch.loaded, batch.companions[:, 0])
    steep, errors = separation.steep_part(batch.backend, spectra), DEPTH_ERRORS * plan.velocity * survey.band.period

    @cache
    def left(error: float) -> float:
        return float(separation.calibration(batch.backend, steep, depths + np.float32(error))[1][0])

    rough = min(errors[::5], key=left)
    error = float(min(rough + errors[46:55], key=left))
    if batch.tables["node depths"].all() and left(error) > WORSE_THAN_A_SCAN * left(0.0):
        error = 0.0
    doubt = (
        f"The geophone's calibration leaves {left(error):.0%} of the energy, so the two fields are poorly separated. "
        "The sea floor may dip. Check that --vertical is the vertical geophone, or separate them yourself "
        "and give --down."
    )
    described = {"node's depth (m)": round(float(depths.ravel()[0]) + error, 1)}
    return Estimate(error, doubts=(doubt,) * (left(error) > POORLY_SEPARATED), described=described)
