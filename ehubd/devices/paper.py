"""What the paper's objective, its strategy and its model plant cover. They get no new device."""

from collections.abc import Mapping

from ehubd.config.planning import Control
from ehubd.devices.demand import Demand
from ehubd.devices.heat.boiler import Boiler
from ehubd.devices.heat.heat_pump import HeatPump
from ehubd.devices.hub import Hub
from ehubd.devices.kinds import KINDS
from ehubd.devices.machine import Machine
from ehubd.devices.tank import Tank
from ehubd.errors import InputError

_LATER_KEYS = {"serves", "supplies", "draws_on"}


def has_papers_shape(hub: Hub) -> bool:
    """Say whether a hub is one tank and one heat pump, with at most one electric boiler and one demand."""
    kinds = [type(device) for device in hub.devices.values()]
    return kinds in ([Tank, Demand, HeatPump], [Tank, Demand, HeatPump, Boiler])


def defaults_to_papers_objective(hub: Hub) -> bool:
    """Say whether a hub is written as the paper's was, with no key that came with named devices."""
    written = (getattr(hub, key) for key in KINDS if key in hub.model_fields_set)
    uses_later_keys = hub.named or any(device.model_fields_set & _LATER_KEYS for device in written)
    return has_papers_shape(hub) and not uses_later_keys


def cost_only_devices(hubs: Mapping[str, Hub]) -> list[str]:
    """Return where a site file has devices that only `objective: cost` can plan."""
    found = []
    for name, hub in hubs.items():
        for device in hub.devices.values():
            is_written = device.name in hub.named or device.name in hub.model_fields_set
            has_no_own_tank = isinstance(device, Machine) and len(hub.tanks_of(device)) != 1
            if is_written and (device.COST_ONLY or has_no_own_tank):
                found.append(".".join(("hubs", name, *hub.keys_of(device.name))))
    return found


def require_plannable(hubs: Mapping[str, Hub], objective: str | None, strategy: str | None) -> None:
    """Raise InputError if an objective or a strategy cannot plan some device. None is not checked."""
    if (objective == "quadratic" or strategy == "paper") and (devices := cost_only_devices(hubs)):
        if objective == "quadratic":
            raise InputError(f"{devices[0]}: the objective quadratic cannot plan it; set `objective: cost`")
        raise InputError(f"{devices[0]}: the strategy paper cannot plan it; use distributed")


def caveat(control: Control) -> str:
    """Return what the owner of a real plant should know of its objective, if anything."""
    if not control.as_published:
        return ""
    return (
        "`objective: quadratic` is the paper's, and can cost more than the PLC's own control. "
        "For a real plant, set `control: {objective: cost}`."
    )


def require_model_plant(hubs: Mapping[str, Hub]) -> None:
    """Raise InputError if the model plant lacks some device."""
    if devices := cost_only_devices(hubs):
        raise InputError(f"--plant model has no {devices[0]}; use the emulator")
    for name in (name for name, hub in hubs.items() if not has_papers_shape(hub)):
        raise InputError(f"hubs.{name}: --plant model has one tank and one heat pump; use the emulator")
