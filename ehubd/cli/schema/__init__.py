"""`ehubd schema`."""
