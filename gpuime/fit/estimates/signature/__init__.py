"""The source signature and its ghosts, fitted to the surface multiples."""
