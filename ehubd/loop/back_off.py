"""The rest that a device gets after it has failed."""

import math

RETRY_SECONDS = 3600
"""A device that has failed is tried anew after this long."""


class BackOff:
    """Why a device is left to the PLC, and until when."""

    def __init__(self) -> None:
        self.cause = ""
        self.until = -math.inf

    def begin(self, cause: str, now: float) -> None:
        self.cause, self.until = cause, now + RETRY_SECONDS

    def end(self) -> None:
        self.cause, self.until = "", -math.inf

    def problem(self, now: float) -> str:
        """Return the cause while the rest lasts."""
        return self.cause if now < self.until else ""
