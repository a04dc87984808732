"""The devices that make, store and take heat."""
