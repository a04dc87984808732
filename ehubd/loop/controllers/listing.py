"""The one list of the controllers that a site has."""

from ehubd.loop.controllers.base import Controller
from ehubd.loop.controllers.cold.changeover import ChangingOver
from ehubd.loop.controllers.cold.cooling import Cooling
from ehubd.loop.controllers.electric.balancing import Balancing
from ehubd.loop.controllers.heat.heating import Heating
from ehubd.loop.controllers.rooms.valves import Valves
from ehubd.site import Site


def controllers_of(site: Site, corrects: bool) -> dict[str, Controller]:
    """Return them under names that stay the same across a reload.

    With `corrects`, tanks track their planned temperatures and valves dose their planned heat.
    """
    found: list[Controller] = []
    for name, hub in site.hubs.items():
        if hub.connection:
            found.append(Balancing(name, hub, site.zone_info))
        if hub.changeover_rule:
            found += [ChangingOver(name, site), Cooling(name, site)]
        if hub.makes_heat:
            found.append(Heating(name, site, corrects))
    found += (Valves(name, site, corrects) for name in site.buildings)
    return {f"{type(one).__name__} {one.agent}": one for one in found}
