"""The plant emulator and the rig that runs the daemon against it. Not public API."""
