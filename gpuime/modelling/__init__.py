"""Synthetic data from flat layers, with its exact primaries."""
