"""A well tie in words and as a picture, from its entry in the run record."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPEATS = 5  # of each trace, side by side, as interpreters draw a synthetic
MARGIN = 0.15  # of the log's time, shown above and below it
PRIMARY, MULTIPLE = "#222222", "#cc3311"


def name_of(tie: Mapping[str, Any]) -> str:
    return f"{tie['well']} at {','.join(f'{word}={value}' for word, value in tie['at'].items())}"


def warnings(ties: Iterable[Mapping[str, Any]]) -> list[str]:
    """For those that are rejected."""
    cure = "Check --well-at and the log's datum, or give --checkshots."
    return [f"{name_of(t)} does not tie, and changes nothing: {t['reason']}. {cure}" for t in ties if not t["accepted"]]


def in_words(tie: Mapping[str, Any]) -> list[str]:
    """For one that is accepted, a line for each finding."""
    search, to_primaries = tie["search"], tie["correlation_to_primaries"]
    after = f" before, and {to_primaries['after']:.2f} after" if "after" in to_primaries else ""
    return [
        f"{name_of(tie)} ties from {tie['times'][0]:.2f} to {tie['times'][-1]:.2f} s.",
        f"Correlation to its primaries: {to_primaries['before']:.2f}{after}; with its multiples too, "
        f"{tie['correlation_with_multiples']:.2f}.",
        f"The search found {search['correlation']:.2f}, wrong wells {search['wrong_wells']:.2f} and the log shifted "
        f"{search['shifted_log']:.2f}: {search['significance']:.1f} standard deviations.",
        f"Bulk shift {1e3 * tie['bulk_shift']:+.0f} ms, drift {1e3 * tie['drift']:+.0f} ms.",
        f"Phase {tie['phase']:+d} degrees, gain t^{tie['gain_power']:g}, "
        f"Q {tie['q'] or 'infinite'}, scale {tie['scale']:.2f}.",
        f"The traces hold {tie['share_of_multiples']:.2f} +- {tie['share_error']:.2f} of its internal multiples.",
    ]


def picture(tie: Mapping[str, Any]) -> "Figure":
    """Logs, drift, synthetics, data and the section around the well against time and depth, and the wavelet."""
    from matplotlib.figure import Figure

    from gpuime.qc.figures import lettered
    from gpuime.qc.panels import round_ticks

    curves, to_primaries = tie["curves"], tie["correlation_to_primaries"]
    times = np.arange(len(curves["before"])) * curves["dt"]
    titles = {"primaries": "Synthetic\nprimaries", "multiples": "Synthetic\nmultiples"}
    titles |= {name: f"{name.capitalize()}\ncorrelation {value:.2f}" for name, value in to_primaries.items()}
    traces = {name: np.array(curves[name]) for name in titles}
    if "after" in traces:
        titles["removed"], traces["removed"] = "Removed", traces["before"] - traces["after"]
    names = ["velocity", "density", "drift", *titles, *["section"] * ("section" in tie)]  # 0.3.0 stored no section
    figure = Figure((3.4 + 1.35 * len(names), 8), 100, layout="constrained")
    widths = [2.2 if name == "section" else 1 for name in (*names, "wavelet")]
    plots = figure.subplot_mosaic([[*names, "wavelet"], [*names, "."], [*names, "."]], width_ratios=widths)

    for name, label in (("velocity", "Velocity (m/s)"), ("density", "Density")):
        plots[name].plot(np.where(curves[name], curves[name], np.nan), times, color="#0077bb", linewidth=0.7)
        plots[name].set_title(label, fontsize=10)
    plots["drift"].plot(1000 * np.subtract(tie["times"], tie["log_times"]), tie["times"], ".-", color="#0077bb")
    plots["drift"].set_title("Shift (ms)", fontsize=10)
    top, bottom = tie["times"][0], tie["times"][-1]
    clip = np.percentile(np.abs(traces["before"][(top <= times) & (times <= bottom)]), 99) + 1e-9
    for name, title in titles.items():
        _wiggles(plots[name], times, traces[name] / clip, MULTIPLE if name in ("multiples", "removed") else PRIMARY)
        plots[name].set_title(title, fontsize=10)
    if section := tie.get("section"):
        _section(plots["section"], section, times)
    for name in names:
        plots[name].set_ylim(min(bottom + MARGIN * (bottom - top), times[-1]), max(top - MARGIN * (bottom - top), 0))
        plots[name].tick_params(labelleft=name == names[0], labelsize=8)
        plots[name].grid(axis="y", linewidth=0.4)
    plots[names[0]].set_ylabel("Two-way time (s)")
    depths, labels = (np.array(each, float) for each in round_ticks(np.array(tie["depths"]), 10))
    axis = plots[names[-1]].secondary_yaxis("right")
    axis.set_yticks(np.interp(depths, np.arange(len(tie["times"])), tie["times"]), [f"{each:g}" for each in labels])
    axis.set_ylabel("Measured depth (m)")
    axis.tick_params(labelsize=8)

    wavelet = np.array(curves["wavelet"])
    plots["wavelet"].plot(1000 * curves["dt"] * (np.arange(len(wavelet)) - len(wavelet) // 2), wavelet, color=PRIMARY)
    plots["wavelet"].set_title(f"Wavelet\n{tie['phase']:+d} degrees", fontsize=10)
    plots["wavelet"].set(xlabel="ms", yticks=[])
    verdict = "ties" if tie["accepted"] else "does not tie: this is its best match"
    figure.suptitle(f"{lettered(name_of(tie))} {verdict}. All traces have one scale.", parse_math=False)
    return figure


def _section(plot: Any, section: Mapping[str, Any], times: np.ndarray) -> None:
    places = section["places"]
    extent = (-0.5, len(places) - 0.5, times[-1], 0)
    plot.imshow(np.transpose(section["traces"]), "gray_r", vmin=-0.7, vmax=0.7, aspect="auto", extent=extent)
    plot.axvline(places.index(section["well"]), color=MULTIPLE, linewidth=1)
    plot.set_xticks(range(0, len(places), 4), places[::4])
    plot.set_title(f"Input around the well\nby {section['key']}", fontsize=10)


def _wiggles(plot: Any, times: np.ndarray, trace: np.ndarray, colour: str) -> None:
    for place in range(REPEATS):
        swing = place + np.clip(trace, -1.5, 1.5)
        plot.plot(swing, times, color=colour, linewidth=0.5)
        plot.fill_betweenx(times, place, swing, where=swing > place, interpolate=True, color=colour, linewidth=0)
    plot.set(xlim=(-1.5, REPEATS + 0.5), xticks=[])
