"""`ehubd compare`."""
