"""The whole site as one programme, for outside solvers."""
