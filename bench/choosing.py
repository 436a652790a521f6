"""The time that auto takes to choose, on one core, for a small survey and a large one: python -m bench.choosing"""

import os
from functools import partial

from bench.jobs import seconds
from bench.releases import repeated
from gpuime import Auto
from gpuime.core.settings import Settings
from gpuime.engine.observer import Observer
from gpuime.engine.thin import gathered
from gpuime.io.traces.file import TraceFile
from gpuime.tasks.auto import settle

if __name__ == "__main__":
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-1:])
    print(f"| Survey | Gathers | Header pass (s) | Choosing (s) |\n{'|---' * 4}|")
    for marine in (False, True):
        for gathers in (100, 3000):
            source = TraceFile(repeated(gathers, marine, irregular=False)[0])
            indexing = seconds(partial(gathered, source))
            choosing = seconds(partial(settle, source, [Auto()], Settings(), False, Observer()))
            print(f"| {'Marine' if marine else 'Land'} | {gathers} | {indexing:.1f} | {choosing:.0f} |", flush=True)
            source.path.unlink()
