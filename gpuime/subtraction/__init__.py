"""Adaptive subtraction: its filters, windows and weights, and the tests that decide how free they may be."""
