"""Carries out a recipe on any traces of its survey. It makes no survey-wide estimate, and no choice."""
