"""python -m gpuime"""

import sys

from gpuime.cli import main

if __name__ == "__main__":
    sys.exit(main())
