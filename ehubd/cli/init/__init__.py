"""`ehubd init`."""
