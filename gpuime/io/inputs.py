"""Turn the paths and plain values that options accept into the types that methods use."""

import os
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any, TypeVar, cast

from gpuime.core.errors import GpuimeError, require
from gpuime.core.layers import Layers
from gpuime.core.options import Options, is_number, several
from gpuime.core.picks import Velocity
from gpuime.core.reading import Reading
from gpuime.core.settings import Settings
from gpuime.core.wavelet import Wavelet
from gpuime.core.wells import Checkshots, Well, position
from gpuime.io.tables.checkshots import read_checkshots
from gpuime.io.tables.horizons import read_horizons
from gpuime.io.tables.layers import read_layers
from gpuime.io.tables.velocity import read_velocity
from gpuime.io.tables.velocity_cubes import read_cube
from gpuime.io.tables.wavelets import read_wavelet
from gpuime.io.traces.depths import depths
from gpuime.io.traces.folders import is_text

SomeOptions = TypeVar("SomeOptions", bound=Options)


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _pair(value: Any, message: str) -> tuple[Any, Any]:
    try:
        first, second = value
    except (TypeError, ValueError):
        raise GpuimeError(message) from None
    return first, second


def velocity(value: Any, headers: Any = None) -> Velocity:
    if isinstance(value, Velocity):
        return value
    if is_number(value):
        return Velocity.everywhere(0, float(value))
    if is_path(value):
        return read_velocity(value) if is_text(value) and not Path(value).is_dir() else read_cube(value, headers)
    return Velocity.everywhere(*_pair(value, "velocity must be a file, a value in m/s, or (times, velocities)."))


def wavelet(value: Any) -> Wavelet:
    if isinstance(value, Wavelet):
        return value
    if isinstance(value, str) and value.lower().partition(":")[0] == "ricker":
        peak = value.partition(":")[2]
        require(is_number(peak), f"--wavelet is {value!r}. Give the peak in Hz, as in ricker:25.")
        return Wavelet.ricker(float(peak))
    if isinstance(value, str) and value.lower().partition(":")[0] == "band":
        cuts = value.partition(":")[2].split(",")
        require(len(cuts) == 2 and all(map(is_number, cuts)), f"--wavelet is {value!r}. Give Hz, as in band:3,100.")
        return Wavelet.band(*map(float, cuts))
    if is_path(value):
        return read_wavelet(value)
    return Wavelet.sampled(*_pair(value, 'wavelet must be "ricker:HZ", a file, or (times, amplitudes).'))


def layers(value: Any) -> Layers:
    if isinstance(value, Layers):
        return value
    return read_layers(value) if is_path(value) else Layers.from_rows(value)


def horizons(value: Any) -> Any:
    return read_horizons(value) if is_path(value) else value


def checkshots(value: Any) -> Checkshots | None:
    if value is None or isinstance(value, Checkshots):
        return value
    if is_path(value):
        return None if str(value).lower() == "none" else read_checkshots(value)
    return Checkshots.of(*_pair(value, "checkshots must be a file, or (depths, times)."))


def _with_wells(settings: Settings) -> Settings:
    """Each log takes its place and its checkshots."""
    logs, places, shots = (several(each) for each in (settings.well, settings.well_at, settings.checkshots))
    if all(isinstance(log, Well) for log in logs) and (logs or not (places or shots)):
        return settings
    require(logs, "--well-at and --checkshots need --well.")
    require(len(places) == len(logs), "Give one --well-at for each --well, such as cdp=31, in the same order.")
    require(len(shots) in (0, len(logs)), "Give one --checkshots for each --well, or none for a well that has none.")
    wells, shots = [], list(map(checkshots, shots))
    for number, (log, place, own) in enumerate(zip_longest(logs, places, shots), 1):
        well = Well(layers(log), position(place), _name=Path(log).name if is_path(log) else f"well {number}")
        wells.append(well.with_checkshots(own) if own else well)
    return replace(settings, well=tuple(wells), well_at=[well.at for well in wells], checkshots=shots or None)


_READERS: dict[str, Callable[[Any], Any]] = {
    reader.__name__: reader for reader in (velocity, wavelet, layers, horizons, depths)
}
_OF_WELLS = ("wells", "checkshots")  # these are lists, and are loaded together


def _file_fields(options: Options) -> dict[str, str]:
    given = (spec for spec in fields(options) if getattr(options, spec.name) is not None)
    return {spec.name: spec.metadata["file"] for spec in given if spec.metadata["file"]}


def paths(options: Options, written: bool = False) -> list[Path]:
    """The files that the options read, or write."""
    found = []
    for name, kind in _file_fields(options).items():
        value = getattr(options, name)
        if kind == "nested":
            found += [path for part in value for path in paths(part, written)]
        elif (kind == "output") == written:
            found += [Path(each) for each in (several(value) if kind in _OF_WELLS else [value]) if is_path(each)]
    return found


def load(options: SomeOptions) -> SomeOptions:
    """Files of traces stay paths: they are streamed."""
    readers = _READERS | {"nested": lambda parts: tuple(map(load, parts))}
    if isinstance(options, Settings):
        readers["velocity"] = partial(velocity, headers=options.velocity_headers)
    given = {name: readers[kind] for name, kind in _file_fields(options).items() if kind in readers}
    values: dict[str, Any] = {name: reader(getattr(options, name)) for name, reader in given.items()}
    if "overburden" in values:
        require("layers" in values, "--overburden needs --layers.")
        values |= {"layers": values["layers"].under(values["overburden"]), "overburden": None}
    options = replace(options, **values)
    return cast(SomeOptions, _with_wells(options)) if isinstance(options, Settings) else options


def readings(options: Options) -> list[Reading]:
    """Of the files that have been loaded for some options."""
    found = []
    for name, kind in _file_fields(options).items():
        value = getattr(options, name)
        if kind == "nested":
            found += [reading for part in value for reading in readings(part)]
        else:
            tables = (
                [each.layers if isinstance(each, Well) else each for each in value] if kind in _OF_WELLS else [value]
            )
            found += [each._reading for each in tables if hasattr(each, "_reading") and each._reading.path]
    return found
