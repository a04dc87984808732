"""Array types, and random numbers by subject."""

import zlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


def floats(values: Iterable[float]) -> Floats:
    """Collect numbers in an array, which may be empty."""
    return np.fromiter(values, float)


def generator(seed: int, *subject: str | int) -> np.random.Generator:
    """Return random numbers for one subject, so that adding an agent changes no other agent."""
    return np.random.default_rng([seed, *(zlib.crc32(str(word).encode()) for word in subject)])
