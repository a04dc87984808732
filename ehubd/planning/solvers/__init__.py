"""Numerical methods. None of them knows what a tank or a room is."""
