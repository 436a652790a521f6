"""Parameters in, a model of the multiples out. `build.py` lists the plans."""
