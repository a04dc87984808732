"""The control of a building's valves."""
