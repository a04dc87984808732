"""A building and its parts."""
