"""The site file's `network` section, for agents that run apart."""

from ehubd.config.schema import Name, Section


class Network(Section):
    """How this file's agents reach the others."""

    remote_hubs: tuple[Name, ...] = ()
    """Hubs in other owners' files that supply this file's buildings."""
