"""The CPU time of the start of auto, beside that of another commit: python -m bench.choosing [--commit HASH]

The start is all that a run does before its gathers: the header pass, the choice and the fit. So each run is of the
whole line, with one gather selected. The commits take turns on one core, and the least of some rounds counts.
"""

import argparse
from pathlib import Path

import numpy as np

from bench import result
from bench.releases import LAST_RELEASE, Worker, checked_out, repeated

ROUNDS = 3  # the first compiles, or loads what is compiled

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--commit", default=LAST_RELEASE)
    workers = Worker(checked_out(parser.parse_args().commit)), Worker(Path(__file__).parents[1])
    result("release.sgy").unlink(missing_ok=True)
    print(f"| Line | Gathers | Then (s) | Now (s) | Share |\n{'|---' * 5}|")
    for marine in (False, True):
        for gathers in (100, 3000):
            files = repeated(gathers, marine, irregular=False)
            then, now = np.min([[run("Auto", *files, "cdp=50") for run in workers] for _ in range(ROUNDS)], axis=0)
            print(f"| {'Marine' if marine else 'Land'} | {gathers} | {then:.1f} | {now:.1f} | {now / then:.2f} |")
            files[0].unlink()
