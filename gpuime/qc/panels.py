"""Versions of the data, scaled for display. The first sets the scale of all."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpuime.qc.views import RESIDUALS, VELOCITIES, Axes, Views, is_section
from gpuime.signal.spectrum import smooth

Versions = Mapping[str, Views]
CLIP_PERCENTILE = 97
LOBES = 0.25  # of the zero lag, at which an autocorrelation is clipped


@dataclass(frozen=True)
class Panels:
    title: str
    values: dict[str, np.ndarray]  # (places, times) of each version, in units of the clip
    places: np.ndarray
    across: str
    dt: float
    down: str = "Time (s)"
    colours: str = "gray_r"  # a colour map of Matplotlib
    least: float = -1.0


def gathers(axes: Axes, versions: Versions) -> Panels:
    values = {name: views.gather for name, views in versions.items()}
    return seismic(axes, values, axes.offsets, "Offset (m)", f"Gather, {axes.gather}")


def stacks(axes: Axes, versions: Versions) -> Panels:
    return seismic(axes, {name: views.stack for name, views in versions.items()}, axes.places, axes.place_name, "Stack")


def spectra(axes: Axes, versions: Versions) -> Panels:
    level = spectrum_level(next(iter(versions.values())).spectrum)
    values = {name: views.spectrum / level for name, views in versions.items()}
    across = (RESIDUALS * 1e6, "Residual 1/v² (s²/km²)") if axes.nmo_applied else (VELOCITIES, "Velocity (m/s)")
    return Panels(f"Velocity spectrum, {axes.gather}", values, *across, axes.band.dt, colours="magma_r", least=0)


def spectrum_level(spectrum: np.ndarray) -> np.ndarray:
    """Against time: twice the smoothed peak, so that late events show."""
    return 2 * (smooth(spectrum.max(axis=0), spectrum.shape[1] / 12) + 1e-2 * spectrum.max() + 1e-30)


def autocorrelations(axes: Axes, versions: Versions) -> Panels:
    clip = LOBES * next(iter(versions.values())).autocorrelation[:, :1] + 1e-30
    values = {name: views.autocorrelation / clip for name, views in versions.items()}
    across = (axes.places, axes.place_name) if is_section(axes) else (axes.offsets, "Offset (m)")
    title = "Autocorrelation of " + ("the stack" if is_section(axes) else axes.gather)
    return Panels(title, values, *across, axes.band.dt, "Lag (s)", "RdBu_r")


KINDS = {"gathers": gathers, "velocity-spectra": spectra, "stacks": stacks, "autocorrelations": autocorrelations}


def seismic(axes: Axes, values: Mapping[str, np.ndarray], places: np.ndarray, across: str, title: str) -> Panels:
    times = axes.band.times + axes.band.dt
    power = evening_power(first := next(iter(values.values())), times)
    clip = clip_of(first * times**power)
    title += f", gained by time to the power {power:g}" * (power > 0)
    return Panels(
        title, {name: each * times**power / clip for name, each in values.items()}, places, across, axes.band.dt
    )


def evening_power(traces: np.ndarray, times: np.ndarray) -> float:
    """The power of time, in halves from 0 to 2, that best evens them out."""
    envelope = np.sqrt(smooth((traces.astype(float) ** 2).sum(axis=0), len(times) / 30))
    strong = envelope > 0.01 * envelope.max()
    strong[: envelope.argmax()] = False
    slope = np.polyfit(np.log(times[strong]), np.log(envelope[strong]), 1)[0] if strong.sum() > 8 else 0
    return round(float(np.clip(-slope, 0, 2)) * 2) / 2


def clip_of(traces: np.ndarray) -> float:
    sizes = np.abs(traces[traces != 0])
    return float(max(np.percentile(sizes, CLIP_PERCENTILE), 0.02 * sizes.max())) if len(sizes) else 1.0


def round_ticks(places: np.ndarray, most: int) -> tuple[list[float], list[str]]:
    """Round values among the places of some columns, and the columns at which they fall."""
    from matplotlib.ticker import MaxNLocator

    steps, columns = np.diff(places), np.arange(len(places))
    if not len(places) or not steps.any() or (steps.min() < 0 < steps.max()):
        shown = columns[len(places) // (2 * most) :: -(-len(places) // most) or 1]
        return shown.tolist(), [f"{places[i]:.7g}" for i in shown]
    order = np.argsort(places, kind="stable")
    whole = bool((places == np.rint(places)).all())
    values = MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole).tick_values(places.min(), places.max())
    values = values[(places.min() <= values) & (values <= places.max())]
    return np.interp(values, places[order], columns[order]).tolist(), [f"{value + 0:.7g}" for value in values]
