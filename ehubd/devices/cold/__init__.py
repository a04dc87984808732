"""The devices of a hub that cools."""
