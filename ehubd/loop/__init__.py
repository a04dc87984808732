"""The control loop: all that is decided between readings and commands, with no I/O and no clock."""
