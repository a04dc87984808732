"""What a step of a scenario is, and the table of those that scenario files can name."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

from ehubd.config.schema import Section
from ehubd.site import Site
from ehubd_hil.scenarios.session import Session


class Action(Section):
    """One step of a scenario. `name: value` is short for `name: {first field: value}`."""

    needs_daemon: ClassVar[bool] = False
    """It makes no sense under `before`."""

    def site_changes(self, site: Site) -> dict[str, Any]:
        """Return what it changes in the site file, before the emulator is built from that."""
        return {}

    @abstractmethod
    async def run(self, session: Session) -> None:
        """Do it."""


A = TypeVar("A", bound=type[Action])
ACTIONS: dict[str, type[Action]] = {}


def action(name: str) -> Callable[[A], A]:
    """Register an Action under the name that scenario files use."""

    def register(cls: A) -> A:
        ACTIONS[name] = cls
        return cls

    return register
