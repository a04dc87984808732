"""The devices of an electricity balance."""
