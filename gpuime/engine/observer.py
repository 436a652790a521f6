"""How a run tells of its progress. The library itself prints nothing."""


class Observer:
    """Hears everything and does nothing. The command line overrides it."""

    def say(self, text: str) -> None:
        """A line of news: the back end, a choice made, something suspect."""

    def doing(self, stage: str) -> None:
        """Work begins that cannot be counted."""

    def progress(self, stage: str, done: int, total: int) -> None:
        """`stage` names the work and its unit."""
