"""`ehubd check`."""
