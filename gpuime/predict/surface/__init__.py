"""Methods for multiples of the free surface."""
