"""One file a device: its site keys, its channels, its statement for the planner and its limits."""
