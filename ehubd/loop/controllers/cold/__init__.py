"""The control of a hub that cools."""
