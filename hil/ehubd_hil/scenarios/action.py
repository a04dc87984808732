"""What a step of a scenario is, and the table of those that scenario files can name."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeVar

from ehubd.config.schema import Section
from ehubd.site import Site
from ehubd_hil.scenarios.session import Session
from ehubd_hil.scenarios.terms import Duration


def worded(value: Any) -> str:
    """Return a step's setting much as a scenario file has it."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {worded(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, tuple | list):
        return ", ".join(map(worded, value))
    if isinstance(value, Duration):
        return value.text
    return f"{value:g}" if isinstance(value, float) else str(value)


class Action(Section):
    """One step of a scenario. `name: value` is short for `name: {first field: value}`."""

    needs_daemon: ClassVar[bool] = False
    """It makes no sense under `before`."""

    def site_changes(self, site: Site) -> dict[str, Any]:
        """Return what it changes in the site file, before the emulator is built from that."""
        return {}

    def meaning(self) -> str:
        """Say in plain words what it does."""
        return (self.__doc__ or "").replace("`", "")

    def explained(self) -> tuple[str, str]:
        """Return it as a scenario file has it, and its meaning."""
        name = next(name for name, kind in ACTIONS.items() if kind is type(self))
        fields = type(self).model_fields
        settings = "; ".join(
            f"{fields[key].alias or key}: {worded(value)}"
            for key, value in self
            if key in self.model_fields_set
        )
        return f"{name} ({settings})" if settings else name, self.meaning()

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
