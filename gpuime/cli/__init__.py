"""The `gpuime` command: parse, call the library, print."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from types import ModuleType

from gpuime.core.errors import GpuimeError
from gpuime.version import __version__

# Each has a module here with a `command(words)` function. It is imported only when it is called.
COMMANDS = {
    "fit": "Estimate and choose on a sample of a survey, and write what was decided as a recipe.",
    "apply": "Remove multiples from a SEG-Y or SU file, exactly as a recipe says.",
    "run": "Remove multiples from a SEG-Y or SU file: fit and apply in one step.",
    "subtract": "Match predictions made elsewhere to the data, and subtract them.",
    "transmission": "Give primaries back their transmission losses, measured from the multiples.",
    "info": "Show a file's format, geometry and sorting, and whatever is suspect.",
    "velocities": "Pick RMS velocities, and draw them on the velocity spectrum.",
    "tie": "Tie well logs to the traces: the time shifts, wavelet, gain and Q, and a picture.",
    "qc": "Show gathers, stacks, spectra and maps, before and after, on a page and in pictures.",
    "view": "Browse any gather, line or time slice, before and after, in a web browser.",
    "compare": "Show methods, recipes, values of an option and other programs' results side by side.",
    "benchmark": "Score methods, or any other program, on a suite of modelled surveys with a truth.",
    "synth": "Model a survey over flat layers, with its exact primaries.",
    "demo": "Model a small line, remove its multiples and draw the result.",
    "doctor": "Check each back end on this machine.",
}


def main(words: Sequence[str] | None = None) -> int:
    """0 for success, 1 for a failed check, 2 for a mistake that the user can mend, 130 after Ctrl-C."""
    words, imported = (list(words), import_module) if words is not None else (sys.argv[1:], _imported_for_good)
    if not words or words[0] in ("--help", "-h", "--version"):
        print(__version__ if words == ["--version"] else _overview())
        return 0
    complain = imported("gpuime.cli.terminal").complain

    try:
        if words[0] not in COMMANDS:
            raise GpuimeError(f"There is no command {words[0]!r}. Choose from {', '.join(COMMANDS)}.")
        return imported(f"gpuime.cli.{words[0]}").command(words[1:]) or 0
    except GpuimeError as error:
        complain(f"Error: {error}")
    except BrokenPipeError:
        with suppress(OSError, ValueError):  # or Python would complain of what is left in the buffer
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        from gpuime.io.targets import FULL, cause

        cure = "Free some space, or write elsewhere" if error.errno in FULL else "Check the name and permissions"
        complain(f"Error: {error.filename or 'cannot go on'}: {cause(error)}. {cure}.")
    except MemoryError:
        complain("Error: out of memory. Give a smaller --memory, or free some.")
    except KeyboardInterrupt:
        complain(
            "Interrupted."
            + " Give --resume to continue." * (words[0] in ("run", "apply", "subtract") and "-" not in words)
        )
        return 130
    return 2


def _imported_for_good(name: str) -> ModuleType:
    """For a process of our own. To search the libraries for garbage, again and again and at exit, takes 0.4 s."""
    gc.disable()
    try:
        return import_module(name)
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)


def _overview() -> str:
    commands = "\n".join(f"  {name:14}{text}" for name, text in COMMANDS.items())
    return (
        "Usage: gpuime COMMAND ...\n\nPredict seismic multiples and subtract them from prestack data.\n\n"
        f"Commands:\n{commands}\n\nFor example:\n  gpuime fit auto test.sgy recipe.toml --qc figures\n"
        "  gpuime apply recipe.toml survey.sgy out.sgy\n\n"
        "gpuime COMMAND --help lists a command's options; gpuime --version gives the version."
    )
