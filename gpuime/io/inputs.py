"""Turn the paths and plain values that options accept into the types that methods use."""

import os
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeVar

from gpuime.core.errors import GpuimeError, require
from gpuime.core.layers import Layers
from gpuime.core.options import Options, is_number
from gpuime.core.picks import Velocity
from gpuime.core.reading import Reading
from gpuime.core.wavelet import Wavelet
from gpuime.io.tables.horizons import read_horizons
from gpuime.io.tables.layers import read_layers
from gpuime.io.tables.velocity import read_velocity
from gpuime.io.tables.wavelets import read_wavelet
from gpuime.io.traces.depths import depths

SomeOptions = TypeVar("SomeOptions", bound=Options)


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _pair(value: Any, message: str) -> tuple[Any, Any]:
    try:
        first, second = value
    except (TypeError, ValueError):
        raise GpuimeError(message) from None
    return first, second


def velocity(value: Any) -> Velocity:
    if isinstance(value, Velocity):
        return value
    if is_number(value):
        return Velocity.everywhere(0, float(value))
    if _is_path(value):
        return read_velocity(value)
    return Velocity.everywhere(*_pair(value, "velocity must be a file, a value in m/s, or (times, velocities)."))


def wavelet(value: Any) -> Wavelet:
    if isinstance(value, Wavelet):
        return value
    if isinstance(value, str) and value.lower().partition(":")[0] == "ricker":
        peak = value.partition(":")[2]
        require(is_number(peak), f"--wavelet is {value!r}. Give the peak in Hz, as in ricker:25.")
        return Wavelet.ricker(float(peak))
    if _is_path(value):
        return read_wavelet(value)
    return Wavelet.sampled(*_pair(value, 'wavelet must be "ricker:HZ", a file, or (times, amplitudes).'))


def layers(value: Any) -> Layers:
    if isinstance(value, Layers):
        return value
    return read_layers(value) if _is_path(value) else Layers.from_rows(value)


def horizons(value: Any) -> Any:
    return read_horizons(value) if _is_path(value) else value


_READERS: dict[str, Callable[[Any], Any]] = {
    reader.__name__: reader for reader in (velocity, wavelet, layers, horizons, depths)
}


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
        elif _is_path(value) and (kind == "output") == written:
            found.append(Path(value))
    return found


def load(options: SomeOptions) -> SomeOptions:
    """Files of traces stay paths: they are streamed."""
    readers = _READERS | {"nested": lambda parts: tuple(map(load, parts))}
    given = {name: readers[kind] for name, kind in _file_fields(options).items() if kind in readers}
    values: dict[str, Any] = {name: reader(getattr(options, name)) for name, reader in given.items()}
    if "overburden" in values:
        require("layers" in values, "--overburden needs --layers.")
        values |= {"layers": values["layers"].under(values["overburden"]), "overburden": None}
    return replace(options, **values)


def readings(options: Options) -> list[Reading]:
    """Of the files that have been loaded for some options."""
    found = []
    for name, kind in _file_fields(options).items():
        value = getattr(options, name)
        if kind == "nested":
            found += [reading for part in value for reading in readings(part)]
        elif hasattr(value, "_reading") and value._reading.path:
            found.append(value._reading)
    return found
