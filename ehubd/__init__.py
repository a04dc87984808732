"""Distributed model predictive control of buildings and energy hubs."""
