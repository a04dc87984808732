"""`ehubd identify`."""
