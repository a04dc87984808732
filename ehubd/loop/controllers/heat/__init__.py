"""The control of the machines that heat."""
