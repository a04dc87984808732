"""Fit a building's thermal network to recorded data, and judge it on data held back."""
