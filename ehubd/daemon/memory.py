"""Hand freed memory back to the system."""

import ctypes
import gc

_LIBC = ctypes.CDLL(None)
_GLIBC = hasattr(_LIBC, "malloc_trim")
"""Only glibc has these calls, and only glibc needs them."""
_M_ARENA_MAX = -8


def prepare() -> None:
    """Make `trim` thorough and cheap. Call it once the program is imported, and before threads start."""
    if _GLIBC:
        # Each thread would get a heap of its own, whose free end no trim reaches. That end grows with the
        # largest array that was ever freed, and so with the history that is trained on.
        _LIBC.mallopt(_M_ARENA_MAX, 1)
    gc.freeze()  # so that a collection need not walk through the modules


def trim() -> None:
    """Free what only refers to itself, such as an old site's loop, and release the pages that glibc keeps."""
    gc.collect()
    if _GLIBC:
        _LIBC.malloc_trim(0)
