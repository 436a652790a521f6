"""Versions of the data, scaled for display. The first sets the scale of all."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import uniform_filter1d

from gpuime.qc.marks import Lines
from gpuime.qc.views import RESIDUALS, STACK, VELOCITIES, Axes, Marks, Views, is_section
from gpuime.signal.spectrum import smooth

Versions = Mapping[str, Views]
CLIP_PERCENTILE = 97
OFFSET = "Offset (m)"
NEIGHBOURS = 6  # either side, that share a gain in a gather. In a section all traces do
LEVEL_PARTS = 40  # of the record, in the standard deviation of the smoothing: the gain follows no single event
FIRST_EVENT, FAINTEST_LEVEL = 0.2, 1e-4  # of the highest level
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
    lines: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)  # the columns and times of each


def gathers(axes: Axes, versions: Versions, marks: Marks) -> Panels:
    """The first, as it was recorded."""
    values = {name: views.gather for name, views in versions.items()}
    return seismic(axes, values, axes.offsets, OFFSET, f"Gather, {axes.gather}", marks.gather)


def flattened(axes: Axes, versions: Versions, marks: Marks, number: int = 0) -> Panels:
    """One of the gathers after NMO, with a mute of its stretch."""
    values, (gather, offsets) = {name: each.flattened[number] for name, each in versions.items()}, axes.gathers[number]
    title = f"Gather, {gather}" + ", after NMO and a mute" * (not axes.nmo_applied)
    return seismic(axes, values, offsets, OFFSET, title, marks.flattened[number] if marks.flattened else {})


def stacks(axes: Axes, versions: Versions, marks: Marks, kind: str = STACK) -> Panels:
    """One of the sections."""
    values = {name: views.sections[kind] for name, views in versions.items()}
    return seismic(axes, values, axes.places, axes.place_name, kind, marks.section)


def spectra(axes: Axes, versions: Versions, marks: Marks) -> Panels:
    """The velocity spectrum of the first gather."""
    level = spectrum_level(next(iter(versions.values())).spectrum)
    values = {name: views.spectrum / level for name, views in versions.items()}
    across = (RESIDUALS * 1e6, "Residual 1/v² (s²/km²)") if axes.nmo_applied else (VELOCITIES, "Velocity (m/s)")
    lines = {}
    if marks.velocities is not None:
        lines["Velocities"] = np.interp(marks.velocities, VELOCITIES, np.arange(len(VELOCITIES))), axes.band.times
    title = f"Velocity spectrum, {axes.gather}"
    return Panels(title, values, *across, axes.band.dt, colours="magma_r", least=0, lines=lines)


def spectrum_level(spectrum: np.ndarray) -> np.ndarray:
    """Against time: twice the smoothed peak, so that late events show."""
    return 2 * (smooth(spectrum.max(axis=0), spectrum.shape[1] / 12) + 1e-2 * spectrum.max() + 1e-30)


def autocorrelations(axes: Axes, versions: Versions, marks: Marks) -> Panels:
    """In which periodic multiples show as side lobes."""
    clip = LOBES * next(iter(versions.values())).autocorrelation[:, :1] + 1e-30
    values = {name: views.autocorrelation / clip for name, views in versions.items()}
    across = (axes.places, axes.place_name) if is_section(axes) else (axes.offsets, OFFSET)
    title = "Autocorrelation of " + ("the stack" if is_section(axes) else axes.gather)
    return Panels(title, values, *across, axes.band.dt, "Lag (s)", "RdBu_r")


KINDS: dict[str, Callable[[Axes, Versions, Marks], Panels]] = {
    "gathers": gathers,
    "velocity-spectra": spectra,
    "stacks": stacks,
    "autocorrelations": autocorrelations,
}


def seismic(
    axes: Axes, values: Mapping[str, np.ndarray], places: np.ndarray, across: str, title: str, lines: Lines
) -> Panels:
    """Traces, with the one gain that evens out the first version."""
    gain = evening_gain(first := next(iter(values.values())), NEIGHBOURS if across == OFFSET else len(places))
    gain /= clip_of(first * gain)
    drawn = {name: (np.arange(len(places)), times) for name, times in lines.items()}
    return Panels(
        title, {name: each * gain for name, each in values.items()}, places, across, axes.band.dt, lines=drawn
    )


def evening_gain(traces: np.ndarray, neighbours: int) -> np.ndarray:
    """One over the level, smoothed in time and over so many traces. The noise above the first event is not raised."""
    if not traces.any():
        return np.ones(traces.shape)

    def smoothed(values: np.ndarray) -> np.ndarray:
        values = uniform_filter1d(values.astype(np.float32), 2 * neighbours + 1, axis=0)
        for _ in range(3):  # which is nearly a Gaussian
            values = uniform_filter1d(values, 2 * (traces.shape[1] // LEVEL_PARTS) + 1)
        return np.maximum(values, 0).astype(float)

    # The mean of the roots gives a strong event little reach into the weak ones beside it.
    level = (smoothed(np.sqrt(np.abs(traces))) / (smoothed(traces != 0) + 0.01)) ** 2
    highest, times = level.max(axis=1, keepdims=True), np.arange(traces.shape[1])
    first_peak = np.argmax((level >= FIRST_EVENT * highest) & (np.diff(level, append=0) < 0), axis=1)[:, None]
    level = np.take_along_axis(level, np.maximum(times, first_peak), axis=1)
    return 1 / (level + FAINTEST_LEVEL * level.max() + 1e-30)


def agc_of(traces: np.ndarray, window: int) -> np.ndarray:
    """One over the RMS of each trace's live samples, in windows of so many."""
    energy, live = (uniform_filter1d(each.astype(float), window | 1) for each in (traces * traces, traces != 0))
    level = np.sqrt(np.maximum(energy, 0) / np.maximum(live, 0.5 / (window | 1)))
    return (1 / (level + FAINTEST_LEVEL * level.max(axis=1, keepdims=True) + 1e-30)).astype(np.float32)


def evening_power(traces: np.ndarray, times: np.ndarray) -> float:
    """The power of time, in halves from 0 to 2, that best evens them out."""
    envelope = np.sqrt(smooth((traces.astype(float) ** 2).sum(axis=0), len(times) / 30))
    strong = envelope > 0.01 * envelope.max()
    strong[: envelope.argmax()] = False
    slope = np.polyfit(np.log(times[strong]), np.log(envelope[strong]), 1)[0] if strong.sum() > 8 else 0
    return round(float(np.clip(-slope, 0, 2)) * 2) / 2


def clip_of(traces: np.ndarray) -> float:
    sizes = np.abs(traces[traces != 0])
    return float(max(np.percentile(sizes, CLIP_PERCENTILE), 0.002 * sizes.max())) if len(sizes) else 1.0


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
