"""The schedule, the cycle and the supervisor that falls back to the PLC."""
