"""The frozen values that pass along a cycle, and facts about devices that several layers need."""
