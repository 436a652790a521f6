"""The output for a survey: a file for a file, and for a folder a folder with files of the same names."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from gpuime.backends import Backend
from gpuime.core.errors import require
from gpuime.core.printable import named
from gpuime.io.guard import Guard
from gpuime.io.targets import require_folders
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.folders import is_named_as_traces, listed
from gpuime.io.traces.output import OutputFile, as_written, drafted, encoded
from gpuime.io.traces.parts import by_part, recoded


class SurveyOutput:
    """It takes traces by their numbers in `like`, and gives each file the format of its input."""

    def __init__(self, path: str | os.PathLike[str], like: TraceFile, only: np.ndarray | None = None) -> None:
        """With `only`, it takes just those traces, in ascending order. A file that has none of them is not written."""
        self.path = Path(os.path.abspath(path) if like.is_folder else path).absolute()
        self.is_folder, self._like, self._firsts = like.is_folder, like.format, like.firsts
        self.traces, self._numbers = like.count if only is None else len(only), like.numbers
        if like.numbers is not None:  # it is a view of some traces, in ascending order
            only = like.numbers if only is None else like.numbers[only]
        own = (
            dict.fromkeys(range(len(like.parts))) if only is None else {n: o for n, _, o in by_part(like.firsts, only)}
        )
        self._files: dict[int, OutputFile] = {}
        for number, traces in own.items():
            part = like.parts[number]
            name = self.path / part.path.name if like.is_folder else self.path
            self._files[number] = OutputFile(name, part.format, part.surroundings, traces)

    @property
    def files(self) -> list[OutputFile]:
        return list(self._files.values())

    @property
    def paths(self) -> list[Path]:
        return [file.path for file in self.files]

    def claim(self, guard: Guard) -> None:
        require_folders([self.path])
        if self.is_folder:
            require(
                self.path.is_dir() or not is_named_as_traces(self.path),
                f"IN is a folder, so the output is one too, but {self.path.name} is the name of a file. Name a folder.",
            )
            guard.make_folder(self.path, "The output")
        guard.claim(self.paths, folder=self.path if self.is_folder else None)

    def doubts(self) -> list[str]:
        """About other traces in its folder."""
        own = set(self.paths)
        stale = [path.name for path in listed(self.path) if path not in own] if self.is_folder else []
        if not stale:
            return []
        return [
            f"{self.path} also holds {named(stale)}, which this run does not write. A command that reads the folder "
            "will take all for one survey, so move what does not belong to it."
        ]

    def make_folder(self) -> None:
        if self.is_folder:
            self.path.mkdir(exist_ok=True)

    def flush(self) -> None:
        for file in self.files:
            file.flush()

    def discard(self) -> None:
        """What is unfinished, and a folder that holds nothing else."""
        for file in self.files:
            file.discard()
        if self.is_folder:
            with suppress(OSError):
                self.path.rmdir()

    @contextmanager
    def whole(self, guard: Guard) -> Iterator["SurveyOutput"]:
        """Claim and create the files, and hand them to the guard when they have been written."""
        self.claim(guard)
        with drafted(self.files, guard):
            yield self

    def write(
        self,
        indices: np.ndarray,
        records: np.ndarray,
        samples: np.ndarray,
        backend: Backend,
        kept: np.ndarray | None = None,
    ) -> int:
        """As `encoded` takes them. Returns a checksum."""
        return self.write_records(indices, encoded(self._like, records, samples, backend, kept))

    def write_records(self, indices: np.ndarray, records: np.ndarray) -> int:
        """Whole traces as bytes of the survey's format. Returns a checksum."""
        form = as_written(self._like)
        return sum(
            file.write_records(own, recoded(records[rows], form, file.format))
            for file, rows, own in self._by_file(indices)
        )

    def checksum(self, indices: np.ndarray) -> int:
        return sum(file.checksum(own) for file, _, own in self._by_file(indices))

    def _by_file(self, indices: np.ndarray) -> Iterator[tuple[OutputFile, np.ndarray | slice, np.ndarray]]:
        indices = indices if self._numbers is None else self._numbers[indices]
        return ((self._files[n], rows, own) for n, rows, own in by_part(self._firsts, indices) if n in self._files)
