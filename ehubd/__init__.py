"""Distributed model predictive control of buildings and energy hubs.

The names in `__all__` are the whole public Python API. Every submodule is private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ehubd.errors import InputError

if TYPE_CHECKING:
    from ehubd.loop.stepping import Loop
    from ehubd.model.snapshot import load_snapshot
    from ehubd.planning import plan
    from ehubd.site import load_site

__all__ = ["InputError", "Loop", "load_site", "load_snapshot", "plan"]

_HOMES = {
    "Loop": "loop.stepping",
    "load_site": "site",
    "load_snapshot": "model.snapshot",
    "plan": "planning",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line can limit BLAS's threads before numpy loads."""
    if name not in _HOMES:
        raise AttributeError(f"module 'ehubd' has no attribute {name!r}")
    return getattr(import_module(f"ehubd.{_HOMES[name]}"), name)
