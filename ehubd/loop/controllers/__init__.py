"""One controller for each part of a plant."""
