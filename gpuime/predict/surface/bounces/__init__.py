"""Surface multiples over an area, as sums over a grid of bounce points."""
