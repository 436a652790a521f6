"""Where a survey's sources and receivers lie: what all tiles of the shot domain share."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gpuime.core.errors import require
from gpuime.predict.areal.nearest import offsets_of
from gpuime.predict.survey import Survey
from gpuime.recipe.survey import Axes, StationGrid
from gpuime.signal.regularise import EXTENSION

SIDES = ("source_xy", "receiver_xy")
CROOKED = 0.05  # of the farthest offset: midpoints that stray less from a straight line form a 2D line
LOOKED_AT, LEAST_CHANNELS = 8, 8  # shots whose receivers show whether there are several cables, and of so many channels
STATION_STEP = 0.7  # shortest wavelengths: the coarsest grid of stations
# A spread of more nodes than this is long. Work goes as their cube, so its grid is then that of the stations, if they
# lie within LONG_STEP wavelengths of the peak frequency. Only the wide angles of the higher frequencies alias.
LONG_SPREAD, LONG_STEP = 200, 0.6

Box = np.ndarray  # (lowest and highest, along and across), in the survey's own frame


def station_codes(xy: np.ndarray, size: float = 1.0) -> np.ndarray:
    """Positions that round to the same multiple of `size` are one station."""
    x, y = np.moveaxis(np.rint(xy.clip(-1e9, 1e9) / size).astype(np.int64), -1, 0)
    return (x << 32) + y


def station_numbers(xy: np.ndarray, size: float = 1.0) -> np.ndarray:
    """Of each position, counted from 0. Those within one cell of `size` metres share one."""
    return np.unique(station_codes(xy, size), return_inverse=True)[1]


def surveyed_pairs(table: np.ndarray) -> np.ndarray:
    """(traces, source and receiver, x and y)"""
    return np.stack([table[side] for side in SIDES], axis=1)


def _has_cables(pairs: np.ndarray, axes: np.ndarray) -> bool:
    """Whether the receivers of the usual shot lie side by side: in their order along, they then step mostly across."""
    shots, ratios = station_numbers(pairs[:, 0]), []
    for shot in np.flatnonzero(np.bincount(shots) >= LEAST_CHANNELS):
        receivers = pairs[shots == shot, 1] @ axes.T
        along, across = np.abs(np.diff(receivers[np.argsort(receivers[:, 0], kind="stable")], axis=0)).sum(axis=0)
        ratios.append(across / (along + 1e-9))
    return bool(ratios) and bool(np.median(ratios) > 1)


@dataclass(frozen=True, eq=False)
class Frame:
    """The survey's own axes."""

    origin: np.ndarray  # at the receiver that has the least X, and then the least Y
    axes: np.ndarray  # along and across
    straight: bool
    farthest: float

    @classmethod
    def of(cls, tables: Iterable[np.ndarray]) -> "Frame | None":
        """In one pass over the headers. None if no trace is live."""
        origin, corners, farthest, moments = None, [], 0.0, np.zeros((2, 3, 3))
        sources, shots = np.zeros(0, np.int64), []
        for table in tables:
            if len(pairs := surveyed_pairs(table[table["live"]])):
                origin = pairs[0, 1].copy() if origin is None else origin
                codes = station_codes(pairs[:, 0])
                sources = sources if len(sources) else np.unique(codes)[:: len(np.unique(codes)) // LOOKED_AT + 1]
                shots.append(pairs[np.isin(codes, sources)])
                corners.append(tuple(pairs[np.lexsort(pairs[:, 1].T[::-1])[0], 1]))
                farthest = max(farthest, float(offsets_of(pairs).max()))
                for sums, points in zip(moments, (pairs.reshape(-1, 2), pairs.mean(axis=1)), strict=True):
                    terms = np.c_[points - origin, np.ones(len(points))]
                    sums += terms.T @ terms
        if origin is None:
            return None
        require(
            farthest > 0,
            "--domain shot needs source and receiver coordinates, but the headers have none. If they are elsewhere, "
            "give --headers sx=BYTE,sy=BYTE,gx=BYTE,gy=BYTE.",
        )
        moments /= moments[:, 2:, 2:]
        of_stations, of_midpoints = moments[:, :2, :2] - moments[:, :2, 2:] * moments[:, 2:, :2]
        along = np.linalg.eigh(of_stations)[1][:, 1]
        along *= np.sign(along[np.abs(along).argmax()])
        along = np.eye(2)[np.abs(along).argmax()] if np.abs(along).max() > 0.9999 else along
        across = np.array([-along[1], along[0]])
        straight = bool(across @ of_midpoints @ across < (CROOKED * farthest) ** 2)
        straight &= not _has_cables(np.concatenate(shots), np.array([along, across]))
        return cls(np.array(min(corners)), np.array([along, across]), straight, farthest)

    @classmethod
    def along(cls, axes: Axes) -> "Frame":
        """The frame that a recipe holds."""
        x, y = axes.along
        return cls(np.array(axes.origin), np.array([[x, y], [-y, x]]), axes.straight, axes.farthest)

    def tabled(self) -> Axes:
        """The frame as a recipe holds it."""
        origin, along = (tuple(each.tolist()) for each in (self.origin, self.axes[0]))
        return Axes(origin=origin, along=along, straight=self.straight, farthest=self.farthest)

    def holds(self, other: "Frame") -> bool:
        """Whether another straight line lies along this one."""
        beside = abs((other.origin - self.origin) @ self.axes[1])
        return bool(beside < CROOKED * self.farthest and abs(other.axes[0] @ self.axes[1]) < CROOKED)

    def surveyed(self, xy: np.ndarray) -> np.ndarray:
        """The map coordinates of places in this frame, m."""
        return xy @ self.axes + self.origin

    def pairs(self, table: np.ndarray) -> np.ndarray:
        """The sources and receivers in this frame, m. On a straight line, y is zero and every offset is kept."""
        pairs = (surveyed_pairs(table) - self.origin) @ self.axes.T
        if self.straight:
            half = np.copysign(offsets_of(pairs), pairs[:, 1, 0] - pairs[:, 0, 0]) / 2
            pairs[..., 0], pairs[..., 1] = pairs[..., 0].mean(axis=1, keepdims=True) + half[:, None] * [-1, 1], 0
        return pairs


@dataclass(frozen=True, eq=False)
class Layout:
    """The grid of stations on which the shot domain predicts. Lengths are in metres."""

    survey: Survey  # estimates from its CMP gathers
    frame: Frame
    stations: Box  # around all of them
    dx: float  # of the grid of stations
    near_gap: float
    spread: np.ndarray  # the longest offset, along and across
    density: float  # traces a square metre of midpoints, where a survey covers an area
    towed: bool  # whether most receivers stand only once in their place
    scale: float  # by which the traces of a tile are divided
    gain: np.ndarray | None = None  # taken out of the traces for a prediction, and put back on it

    @classmethod
    def of(cls, survey: Survey, frame: Frame, stations: Box, grid: StationGrid) -> "Layout":
        """On a recipe's grid."""
        return cls(
            survey,
            frame,
            stations,
            grid.step,
            grid.near_gap,
            np.array(grid.spread),
            grid.density,
            grid.towed,
            grid.reference_amplitude,
        )

    @property
    def is_line(self) -> bool:
        """Whether the survey is a straight 2D line."""
        return self.frame.straight

    @property
    def farthest(self) -> float:
        """The longest offset, m."""
        return self.frame.farthest

    @property
    def wavelength(self) -> float:
        """The wavelength at the peak frequency and the top velocity, m."""
        return self.survey.velocity.top * self.survey.band.period

    @property
    def extension(self) -> float:
        """How far past the recorded traces others are made up, so that tapers spare the recorded ones."""
        return min(EXTENSION * self.wavelength, 0.5 * self.farthest)

    @property
    def to_line(self) -> bool:
        """Whether a point source's traces must be turned into a line source's."""
        return self.is_line and self.survey.settings.source == "point"
