"""Streamer, land and node surveys over dipping planes, with the coordinates of a map."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from gpuime.core.errors import require
from gpuime.core.gathers import TRACE
from gpuime.modelling.mirrors import Planes, Recorder, Way
from gpuime.modelling.survey import Synthetic, as_recorded

BEARING, ORIGIN = np.exp(1j * np.radians(25)), 500_000 + 6_000_000j  # of the inlines, and of the survey's centre
CABLE_SPACING, FEATHER = 100.0, np.radians(2)
NODE_SPACING, NODE_HEIGHT = 400.0, 1.0  # m; the latter above the sea floor
OFF_THE_PEG = 0.1  # of the bin: the scatter of stations on land
MOST_PLANES = 12  # the paths grow as a power of their number
PIECE = 1000  # traces


class Area:
    """Traces in the order of their gathers. Places are complex, from the centre, and real along an inline."""

    def __init__(self, survey: Synthetic) -> None:
        self.survey, layers = survey, survey.earth
        require(len(survey.dips) % 2 == 0, "--dips takes pairs: DEGREES,AZIMUTH for each interface in turn.")
        require(max(map(abs, survey.dips[::2])) < 45, "--dips must be under 45 degrees.")
        require(
            len(layers.q) <= MOST_PLANES + 1
            and np.isinf(layers.q).all()
            and survey.source == "point"
            and not survey.kept_lag,
            f"--geometry {survey.geometry} takes up to {MOST_PLANES} interfaces, and no Q, line source or --kept-lag.",
        )
        self.planes = Planes.of(layers, np.reshape(survey.dips, (-1, 2)))
        require(survey.geometry == "streamer" or not survey.width, "--width needs --geometry streamer.")
        self.reach = float(np.abs(survey.offsets).max() + survey.spacing / 2)
        sources, receivers, keys = {"streamer": self._streamer, "land": self._land, "node": self._nodes}[
            survey.geometry
        ]()
        keys = (keys - keys.min(axis=0) + 1).astype(int)
        order = np.lexsort((np.abs(receivers - sources), keys[:, 1], keys[:, 0]))
        self.sources, self.receivers, self.keys = sources[order], receivers[order], keys[order]
        self.gathers = len(np.unique(self.keys, axis=0))
        require(
            (np.diff(self.planes.under(_xy(np.r_[sources, receivers])), axis=1) > 0).all(),
            "With these --dips the interfaces cross under the survey. Give smaller ones, or a smaller --size.",
        )

    def _steps(self, length: float, step: float) -> np.ndarray:
        count = max(round(length / step), 1)
        return (np.arange(count) - (count - 1) / 2) * step

    def _binned(
        self, sources: np.ndarray, receivers: np.ndarray, along: float, across: float
    ) -> tuple[np.ndarray, ...]:
        """Those whose midpoints lie within the survey, with their inline and crossline."""
        midpoints = _xy((sources + receivers) / 2)
        kept = (np.abs(midpoints) < np.array([self.survey.size, self.survey.width or self.survey.size]) / 2).all(axis=1)
        return sources[kept], receivers[kept], np.floor(midpoints[kept] / [along, across] + 1e-6)[:, ::-1]

    def _streamer(self) -> tuple[np.ndarray, ...]:
        """One source, and cables that drift with the current. A single cable follows one straight line."""
        survey, lane, several = self.survey, self.survey.cables * CABLE_SPACING / 2, self.survey.cables > 1
        lines = self._steps((survey.width or survey.size) + lane, lane) if several else np.zeros(1)
        shots = self._steps(survey.size + 2 * self.reach, survey.shot_spacing or survey.spacing)
        sources = (shots + survey.spacing / 4 + 1j * lines[:, None])[..., None, None]
        feather = np.exp(1j * FEATHER * several * np.sin(sources.real / 1000 + sources.imag / lane * 2))
        receivers = sources + 1j * self._steps(2 * lane, CABLE_SPACING)[:, None] - survey.offsets * feather
        return self._binned(
            np.broadcast_to(sources, receivers.shape).ravel(), receivers.ravel(), survey.spacing / 2, CABLE_SPACING / 2
        )

    def _land(self) -> tuple[np.ndarray, ...]:
        """Lines of sources across lines of receivers, as far apart as gives the fold."""
        survey, station = self.survey, 2 * self.survey.spacing
        apart, side = (
            station * max(round(self.reach * np.sqrt(np.pi / survey.fold) / 2 / station), 1),
            survey.size + self.reach,
        )
        lines, pegs = np.meshgrid(
            np.arange(-(side // apart // 2), side // apart // 2 + 1) * apart,
            self._steps(2 * station * (side // station // 2 + 1), station),
        )
        errors = np.random.default_rng(survey.seed).normal(0, OFF_THE_PEG * survey.spacing, (2, lines.size, 2)) @ [
            1,
            1j,
        ]
        sources, receivers = (lines + 1j * pegs).ravel() + errors[0], (pegs + 1j * lines).ravel() + errors[1]
        patches = [receivers[np.abs(receivers - source) < self.reach] for source in sources]
        return self._binned(
            np.repeat(sources, list(map(len, patches))), np.concatenate(patches), survey.spacing, survey.spacing
        )

    def _nodes(self) -> tuple[np.ndarray, ...]:
        """Each under a square carpet of shots."""
        places, shots = self._steps(self.survey.size, NODE_SPACING), self._steps(2 * self.reach, self.survey.spacing)
        nodes, carpet = (places + 1j * places[:, None]).ravel(), (shots + 1j * shots[:, None]).ravel()
        receivers = np.repeat(nodes, len(carpet))
        return (
            receivers + np.tile(carpet, len(nodes)),
            receivers,
            np.rint(_xy(receivers - nodes[0]) / NODE_SPACING)[:, ::-1],
        )

    def __iter__(self) -> Iterator[tuple[np.ndarray, ...]]:
        """In pieces: TRACE records, the data and its primaries; and of nodes the vertical geophone.

        At sea the primaries keep the internal multiples. Those of nodes are of the up-going field.
        """
        survey, planes, on_the_floor = self.survey, self.planes, self.survey.geometry == "node"
        longest, surface = 1.5 * planes.velocity * survey.dt * survey.samples, survey.free_surface or on_the_floor
        every, primaries = planes.paths(longest, surface, True), planes.paths(longest, False, surface)
        require(primaries["up"], "The record ends before the first reflection. Give more --samples.")
        ways: tuple[Way, ...] = ("up", "down") if on_the_floor else ("up",)
        recorded = [path for way in ways for path in every[way]]
        for first in range(0, len(self.keys), PIECE):
            table = self._table(slice(first, first + PIECE))
            sources, receivers = (_xy(each[first : first + PIECE]) for each in (self.sources, self.receivers))
            pair = np.stack([self._traces(paths, table, sources, receivers) for paths in (recorded, primaries["up"])])
            geophone = [self._traces(recorded, table, sources, receivers, vertical=True)] if on_the_floor else []
            yield table, *as_recorded(survey, pair, np.random.default_rng([survey.seed, first])), *geophone

    def _table(self, part: slice) -> np.ndarray:
        survey, keys, sources, receivers = self.survey, self.keys[part], self.sources[part], self.receivers[part]
        table = np.zeros(len(keys), TRACE)
        table["inline"], table["crossline"], table["live"] = keys[:, 0], keys[:, 1], True
        table["cdp"], table["offsets"] = (
            (keys[:, 0] - 1) * self.keys[:, 1].max() + keys[:, 1],
            np.abs(receivers - sources),
        )
        if survey.geometry == "streamer" and survey.cables == 1:  # a line has CDP numbers alone
            table["inline"] = table["crossline"] = 0
        table["source_xy"], table["receiver_xy"] = (_xy(each * BEARING + ORIGIN) for each in (sources, receivers))
        table["source_depth"], table["receiver_depth"] = survey.ghosts or (0, 0)
        if survey.free_surface or survey.geometry == "node":
            table["water_depth"], table["receiver_water_depth"] = (
                self.planes.under(_xy(each))[:, 1] for each in (sources, receivers)
            )
        if survey.geometry == "node":
            table["receiver_depth"] = table["receiver_water_depth"] - NODE_HEIGHT
        return table

    def _traces(
        self,
        paths: list[tuple[np.ndarray, float]],
        table: np.ndarray,
        sources: np.ndarray,
        receivers: np.ndarray,
        vertical: bool = False,
    ) -> np.ndarray:
        """A ghost is the negative of a station above the surface. That of a node is among its paths."""
        survey = self.survey
        record = Recorder(self.planes.velocity, survey.wavelet, survey.dt, survey.samples)
        ghosted = (survey.ghosts is not None, survey.ghosts is not None and survey.geometry != "node")
        return sum(  # type: ignore[return-value]
            s
            * g
            * record(
                paths,
                np.c_[sources, s * table["source_depth"]],
                np.c_[receivers, g * table["receiver_depth"]],
                vertical,
            )
            for s, g in product(*((1, -1)[: 1 + each] for each in ghosted))
        )


def _xy(places: np.ndarray) -> np.ndarray:
    return np.c_[places.real, places.imag]
