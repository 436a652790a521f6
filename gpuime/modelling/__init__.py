"""Synthetic data from flat layers or dipping planes, with its exact primaries."""
