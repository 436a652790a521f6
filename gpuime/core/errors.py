"""The one exception that users see."""


class GpuimeError(ValueError):
    """A mistake that the user can mend. The message names the cause and the cure."""


def require(condition: object, message: str) -> None:
    """Raise `GpuimeError(message)` unless the condition holds."""
    if not condition:
        raise GpuimeError(message)
