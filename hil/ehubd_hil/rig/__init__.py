"""The rig: the emulator in this process, the real daemon in another, and one accelerated clock."""
