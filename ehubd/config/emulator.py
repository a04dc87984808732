"""The site file's `emulator` section, which only the emulator reads."""

from ehubd.config.schema import Positive, Section


class EmulatorSettings(Section):
    """What the emulator cannot derive from the rest of the site file."""

    plc_timeout_seconds: Positive = 30
