"""Hand freed memory back to the system."""

import ctypes

_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None)
"""Only glibc has it, and only glibc needs it."""


def trim() -> None:
    """Release the pages that glibc keeps after large arrays are freed, as they are after each training."""
    if _TRIM is not None:
        _TRIM(0)
