"""The watches that turn readings into what the loop believes. None of them decides anything."""
