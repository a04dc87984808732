"""Planning: a function of a site and a snapshot, with no I/O and no clock but its deadline."""

from ehubd.planning.strategies import plan

__all__ = ["plan"]
