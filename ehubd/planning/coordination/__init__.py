"""The coordinator's side of a negotiation. It sees prices and flows, and never a temperature or a model."""
