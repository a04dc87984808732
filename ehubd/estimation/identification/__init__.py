"""Fit a building's RC model to recorded data, and judge it on data held back."""
