"""Agents and a coordinator in processes of their own, which exchange prices and flows over NATS."""
