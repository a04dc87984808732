"""The plant as a whole: it takes commands, advances in time, and is measured."""

from datetime import UTC, datetime

import numpy as np

from ehubd.config.actuators import ChangeoverBit, PercentValve, PowerSetpoint
from ehubd.devices.base import HubDevice
from ehubd.devices.channels import Output, key_of
from ehubd.site import Site
from ehubd_hil.plant.arrays import Floats, floats, generator
from ehubd_hil.plant.balances import Balances
from ehubd_hil.plant.cooling import Cooling
from ehubd_hil.plant.gauges import Gauges
from ehubd_hil.plant.groups import Group
from ehubd_hil.plant.hubs import Hubs
from ehubd_hil.plant.layout import Layout
from ehubd_hil.plant.machines import Surroundings
from ehubd_hil.plant.recording import Recorder, Recording
from ehubd_hil.plant.rooms import Rooms
from ehubd_hil.plant.settings import STANDARD, PlcSettings
from ehubd_hil.plant.standard import StandardControl
from ehubd_hil.plant.thermostats import thermostat_for
from ehubd_hil.plant.world import DAY, MINUTES, Price, Weather, World, default_start

TRAVEL_SECONDS = (40.0, 60.0)
"""A valve's full stroke. Its feedback flips halfway, so within the 30 s that NEST's clients allow."""
THROTTLING_OPENING = 0.2
"""A building gets less heat once its supply valves' openings sum to less than this."""
LEAST_DRIVE_K = 2.0
REMOTE_SUPPLY_C = 1000.0
"""A hub in another owner's file is never empty."""


class Plant:
    """A site's rooms and hubs under the PLC's control, until an outside controller takes actuators.

    `price` maps a time to a price a kilowatt-hour; by default it is the site's tariff.
    """

    def __init__(
        self,
        site: Site,
        *,
        seed: int = 0,
        start: datetime | None = None,
        weather: Weather | None = None,
        price: Price | None = None,
        record_seconds: float = 60,
        settings: PlcSettings = STANDARD,
    ) -> None:
        self.site = site
        self.hubs = Hubs(site, seed)
        self.layout = layout = Layout(site, self.hubs.named)
        self.balances = Balances(site, seed, layout, settings) if layout.balances else None
        self.world = World(site, seed, weather, price)
        self.rooms = Rooms(site, layout, seed)
        self.seconds = (start or default_start(site)).timestamp()
        """Since 1970."""
        self._standard = StandardControl(site, layout, self.hubs, settings)
        self._recorder = Recorder(site, layout, self.hubs, record_seconds)
        self.gauges = Gauges(seed)
        self._day_number: int | None = None
        minute = self._minute()
        self.cooling: Cooling | None = None
        if self.hubs.coolers:
            self.cooling = Cooling(site, seed, layout, self.hubs, self.rooms, settings, self._day, minute)

        valves = layout.actuators[layout.valve_part]
        self._travel_seconds = floats(
            generator(seed, "valve", key).uniform(*TRAVEL_SECONDS) for key in valves
        )
        self._zone_count = layout.per_building(np.ones(len(layout.zones)))
        warmest_c = (
            layout.per_building(floats(zone.max_c for zone in layout.zone_settings)) / self._zone_count
        )
        tanks = self.hubs.tanks
        self.tank_of_link = np.array(
            [
                tanks.index[hub, site.hubs[hub].supply_of(name).name] if hub in site.hubs else len(tanks)
                for name, hub in layout.links
            ],
            int,
        )
        """One past the last tank for a hub in another owner's file."""
        design_c = np.append(tanks.min_c, 0)[self.tank_of_link]
        self._drive_k = np.maximum(design_c - warmest_c[layout.building_of_link], LEAST_DRIVE_K)
        self._most_share = np.ones_like(self._drive_k)
        for index, building in enumerate(site.buildings.values()):
            if rated_c := site.emulator.rated_tank_c or building.rated_tank_c:
                unmixed = (layout.building_of_link == index) & (self.tank_of_link < len(tanks))
                self._drive_k[unmixed] = max(rated_c - building.room_c, LEAST_DRIVE_K)
                self._most_share[unmixed] = np.inf

        self._external = np.zeros(len(layout.actuators), bool)
        self._direct = np.zeros(len(layout.actuators), bool)
        self._were_disturbed = self.hubs.disturbed
        self._resuming_until = -np.inf
        self.halted = False
        """The PLC's program has stopped, so every valve shuts and every machine stops."""
        self.tank_sensor_rise_k = site.emulator.tank_sensor_rise_k
        self._values = np.zeros(len(layout.actuators))
        self._override_c = np.full(len(layout.zones), np.nan)
        self.stuck = np.zeros(len(valves), bool)
        """Valves that stay where they are."""
        self.strain_seconds = np.zeros(len(valves))
        """How long each valve has been stuck while it was told to be elsewhere."""

        low_c, high_c = self._day.min_c[minute], self._day.max_c[minute]
        place = floats(generator(seed, "start", *zone).uniform(0.2, 0.6) for zone in layout.zones)
        inside_k = place * np.minimum(high_c - low_c, 2)
        cooled = self.cooling.zones_cooling if self.cooling else False
        self.rooms.settle(np.where(cooled, high_c - inside_k, low_c + inside_k), self.ambient_c)
        self.rooms.floor_c = np.where(cooled, self.rooms.air_c, self.rooms.floor_c)
        self._target = self._targets(minute)
        self.opening = self._target[layout.valve_part]
        """Of each zone's valve and then each supply valve, from 0 to 1."""
        self.room_heat_kw = self._flows_kw(self.opening)[0] - self._cold_kw(self.opening)
        self.hubs.consumers.serve(self._day.demand_kw[minute])
        self._first_stored_kwh = self._stored_kwh()
        self._first_battery_kwh = self._battery_kwh()
        self._settle_balances(minute)
        self._places = self._find_places()

    @property
    def now(self) -> datetime:
        return datetime.fromtimestamp(self.seconds, UTC)

    @property
    def ambient_c(self) -> float:
        minute = self._minute()
        return float(self._day.ambient_c[minute])

    def command(self, key: str, value: float | None) -> None:
        """Set an actuator, by its key in `channels`: an opening from 0 to 1 or electric kW. None releases."""
        index = self.layout.index[key]
        self._external[index] = self._direct[index] = value is not None
        self._values[index] = value or 0.0
        if index < len(self._override_c):
            self._override_c[index] = np.nan
        elif (first := self.layout.machine_part.start) <= index < self.layout.machine_part.stop:
            self.hubs.set_thermostat(index - first, None)
        elif (
            self.balances
            and (first := self.layout.balance_part.start) <= index < self.layout.balance_part.stop
        ):
            self.balances.order(index - first, value, self.seconds)

    def override_thermostat(self, key: str, setpoint_c: float) -> None:
        """Let a zone's thermostat follow another setpoint, until the next `command`."""
        index = self.layout.index[key]
        self._external[index], self._direct[index], self._override_c[index] = True, False, setpoint_c

    def follow_setpoint(self, output: Output, setpoint: float) -> None:
        """Let an actuator follow a setpoint in °C, percent or kW, or a bit or a mode."""
        if isinstance(output.actuator, PercentValve | PowerSetpoint | ChangeoverBit):
            self.command(output.key, setpoint / 100 if output.is_valve else setpoint)
        elif output.role == "pv":  # with no handshake, the inverter's own limiter acts at the released value
            at_rest = (
                not output.actuator.handshake and setpoint >= output.actuator.released_value >= output.most
            )
            self.command(output.key, None if at_rest else setpoint)
        elif output.is_valve:
            self.override_thermostat(output.key, setpoint)
        else:
            index, hub = self.layout.index[output.key], self.site.hubs[output.agent]
            tanks = next(hub.tanks_of(one) for one in hub.machines if one.name == output.part)
            self._external[index], self._direct[index] = True, False
            machine = index - self.layout.machine_part.start
            self.hubs.set_thermostat(machine, thermostat_for(output, tanks[0] if tanks else None, setpoint))

    def own_setpoint(self, output: Output) -> float:
        """Return the setpoint that the PLC's own controller has for an actuator, in °C, percent or kW."""
        index = self.layout.index[output.key]
        if isinstance(output.actuator, PercentValve | PowerSetpoint):
            return float(self._target[index] * (100 if output.is_valve else 1))
        minute = self._minute()
        return float(self._setpoints_c[minute, index]) if output.is_valve else output.actuator.released_value

    def advance(self, seconds: float) -> None:
        """Let time pass."""
        self.advance_to(self.seconds + seconds)

    def advance_to(self, seconds: float) -> None:
        """Let time pass until an instant, in seconds since 1970."""
        while self.seconds < seconds:
            end = min(seconds, (self.seconds // 60 + 1) * 60)
            if self.balances and self.balances.due > self.seconds:
                end = min(end, self.balances.due)
            self._step(end - self.seconds)
            self.seconds = end

    def decide(self) -> Floats:
        """Let the controllers act on the present state, and return every actuator's target."""
        machines, hubs = self.layout.machine_part, self.hubs
        self._target = self._targets(self._minute())
        self._target[: self.layout.changeover_part.start] *= not self.halted
        switches = hubs.switch(self._target[machines], self.seconds)
        self._settle_balances(self._minute())
        if self.halted and not (self.site.plc.life_counter or self.site.plc.run_state):
            # No client can see a brief STOP here, so the PLC's return to a standing setpoint is its own act.
            self._resuming_until = self.seconds + 60 + self.site.emulator.plc_acknowledge_seconds
        disturbed = hubs.disturbed | self.halted | (self.seconds <= self._resuming_until)
        for machine, on, after_seconds in switches:
            commanded = self._external[machines][machine] & ~(disturbed | self._were_disturbed)[machine]
            self._recorder.add_switch(self.seconds, machine, on, after_seconds, bool(commanded))
        self._were_disturbed = disturbed
        return self._target

    def readings(self) -> dict[str, Floats]:
        """Return what the sensors show, by role, in the layout's order, with their noise and steps."""
        minute, hubs, gauges = self._minute(), self.hubs, self.gauges
        pumps, tanks = hubs.heat_pumps, hubs.tanks
        is_compressed = np.bincount(pumps.tank, pumps.electric_kw, len(tanks)) > 0
        readings = {
            "zone": gauges.room_thermometer(self.rooms.air_c),
            "heat": gauges.meter(self.layout.per_building(self.room_heat_kw)),
            "tank": gauges.thermometer(
                (tanks.water_c + self.tank_sensor_rise_k * is_compressed)[tanks.real], tanks.group
            ),
            "demand": gauges.meter(hubs.consumers.served_kw, hubs.consumers.group),
            "source": gauges.thermometer(np.full(len(pumps.group), self._day.source_c[minute]), pumps.group),
            **{kind.role: gauges.meter(kind.working_kw, kind.group) for kind in hubs.kinds},
            **{role: on.astype(float) for kind in hubs.kinds for role, on in kind.states().items()},
            **{role: values for limits in hubs.limits for role, values in limits.readings().items()},
            "ambient": gauges.thermometer(self._day.ambient_c[minute : minute + 1]),
            "irradiance": gauges.meter(self._day.irradiance_w_m2[minute : minute + 1]),
        }
        if self.balances:
            readings |= self.balances.readings(self.seconds, gauges)
        return readings | self.cooling.readings(gauges) if self.cooling else readings

    def places(self, role: str) -> list[str]:
        """Return the keys of a role's readings, in order."""
        return self._places.get(role, [])

    def _find_places(self) -> dict[str, list[str]]:
        layout, hubs = self.layout, self.hubs
        places = {"zone": list(layout.actuators[layout.zone_part])}
        for agents, roles in (
            (["weather"], ("ambient", "irradiance")),
            (layout.buildings, ("heat", "dew_point", "humidity", "cooling")),
            (layout.hubs, ("power_limit", "power_limit_signal")),
        ):
            places |= {role: [key_of(name, role) for name in agents] for role in roles}
        groups: list[Group[HubDevice]] = [
            hubs.tanks.group,
            hubs.cold_tanks.group,
            hubs.consumers.group,
            layout.changeovers,
        ]
        groups += (kind.group for kind in hubs.kinds)
        groups += (meters.group for meters in self.balances.meters.values()) if self.balances else ()
        for group in groups:
            places |= group.places()
        return places

    def measure(self) -> dict[str, float]:
        """Return a reading for every sensor that the site could have, by its key in `channels`."""
        return {
            key: value
            for role, values in self.readings().items()
            for key, value in zip(self.places(role), values.tolist(), strict=True)
        }

    def recording(self) -> Recording:
        """Return the true values so far."""
        rooms_kwh, tanks_kwh, cold_kwh = (
            now - first for now, first in zip(self._stored_kwh(), self._first_stored_kwh, strict=True)
        )
        electric_kwh = self._battery_kwh() - self._first_battery_kwh
        if self.cooling:
            electric_kwh += self.cooling.stored_electric_kwh(rooms_kwh, cold_kwh)
            rooms_kwh = rooms_kwh * ~self.cooling.zones_cooling
        return self._recorder.recording(float(rooms_kwh.sum() + tanks_kwh.sum()), electric_kwh)

    def _battery_kwh(self) -> float:
        return self.balances.batteries.stored_kwh if self.balances else 0.0

    def _settle_balances(self, minute: int) -> None:
        if self.balances:
            part = self.layout.balance_part
            machines_kw = self.hubs.hubs_electric_kw
            local_hour = self._day.local_hour[minute]
            self._target[part] = self.balances.settle(machines_kw, self.seconds, local_hour, self.halted)

    def _stored_kwh(self) -> tuple[Floats, Floats, Floats]:
        """Return the heat in each zone and each tank, and the cold in each cold tank."""
        cold_kwh = self.cooling.tanks.stored_kwh if self.cooling else np.zeros(0)
        return self.rooms.stored_kwh, self.hubs.tanks.stored_kwh, cold_kwh

    def _cold_kw(self, opening: Floats) -> Floats | float:
        return self.cooling.cold_kw(opening[self.layout.zone_part]) if self.cooling else 0.0

    def _minute(self) -> int:
        """Have today's world at hand, and return the present minute's row in it."""
        if (number := int(self.seconds // DAY)) != self._day_number:
            self._day_number, self._day = number, self.world.day(number)
            self._setpoints_c = self._standard.setpoints_c(self._day)
        return int(self.seconds // 60) % MINUTES

    def _targets(self, minute: int) -> Floats:
        setpoint_c = np.where(np.isnan(self._override_c), self._setpoints_c[minute], self._override_c)
        if balances := self.balances:
            balances.see(self._day.load_kw[minute], self._day.pv_kw[minute])
            self.hubs.grid_limit_kw = balances.left_for_machines_kw()
            self.hubs.has_surplus = balances.has_surplus()
        if self.cooling:
            self.cooling.see(self._day, minute)
        own = self._standard.commands(
            self.rooms.air_c, setpoint_c, self.seconds, self._day.local_hour[minute]
        )
        if balances:  # Their targets follow once the machines have switched.
            own = np.append(own, balances.working_kw)
        if self.cooling:
            zones = self.layout.zone_part
            own[zones], changeovers = self.cooling.standard(own[zones], self._day, minute)
            own = np.append(own, changeovers)
        return np.where(self._direct, self._values, own)

    def _move_valves(self, target: Floats, seconds: float) -> Floats:
        """Move the valves at their own speed, and return their mean openings over the step."""
        reach = seconds / self._travel_seconds
        stroke = np.minimum(np.maximum(target, 0), 1) - self.opening
        if self.stuck.any():
            self.strain_seconds += seconds * (self.stuck & (stroke != 0))
            stroke[self.stuck] = 0
        stroke = np.minimum(np.maximum(stroke, -reach), reach)
        self.opening = self.opening + stroke
        return self.opening - stroke * np.abs(stroke) / (2 * reach)

    def _flows_kw(self, opening: Floats) -> tuple[Floats, Floats]:
        """Return the heat into each zone and along each link.

        A mixing valve holds the flow temperature while a tank is inside its band. Below that the
        heat fades, to none from a tank that is no warmer than the rooms. With no mixing valve, the heat
        follows the difference between tank and rooms throughout.
        """
        layout, building = self.layout, self.layout.building_of_link
        supply = opening[layout.link_part]
        total = np.bincount(building, supply, len(layout.buildings))
        air_c = layout.per_building(self.rooms.air_c) / self._zone_count
        excess_k = np.append(self.hubs.tanks.water_c, REMOTE_SUPPLY_C)[self.tank_of_link] - air_c[building]
        share = supply / np.maximum(total, THROTTLING_OPENING)[building]
        share *= np.minimum(np.maximum(excess_k / self._drive_k, 0), self._most_share)
        wanted_kw = opening[layout.zone_part] * self.rooms.full_heat_kw
        if self.cooling:
            wanted_kw *= self.cooling.zones_heating
        served = np.bincount(building, share, len(layout.buildings))
        return wanted_kw * served[layout.building_of_zone], layout.per_building(wanted_kw)[building] * share

    def _step(self, seconds: float) -> None:
        minute = self._minute()
        layout, rooms, hubs, day, recorder = self.layout, self.rooms, self.hubs, self._day, self._recorder
        ambient_c, price = float(day.ambient_c[minute]), day.price_per_kwh[minute]
        target = self.decide()
        opening = self._move_valves(target[layout.valve_part], seconds)
        (heat_kw, draws_kw), cold_kw = self._flows_kw(opening), self._cold_kw(opening)
        self.room_heat_kw = heat_kw = heat_kw - cold_kw
        recorder.add_valves(target[layout.zone_part])
        hubs.consumers.serve(day.demand_kw[minute])
        drawn_kw = np.bincount(self.tank_of_link, draws_kw, len(hubs.tanks) + 1)[:-1].astype(float)
        hubs.step(seconds, drawn_kw, Surroundings(ambient_c, day.source_c[minute]))
        max_c = day.max_c[minute]
        rooms.step(seconds / 3600, heat_kw, ambient_c, day.facade_w_m2[minute], day.occupancy[minute], max_c)

        machines_kw = hubs.electric_kw
        electric_kw, totals = float(machines_kw.sum()), hubs.totals(self.seconds, seconds)
        if self.balances:
            for name, value in self.balances.step(self.seconds, seconds, electric_kw).items():
                totals[name] = totals.get(name, 0.0) + value
            electric_kw = totals["bought_kw"]
        if self.cooling:
            totals |= self.cooling.step(seconds, np.asarray(cold_kw), target, self._external)
        recorder.peak_electric_kw = max(recorder.peak_electric_kw, electric_kw)
        scalars = (ambient_c, day.irradiance_w_m2[minute], price, price * electric_kw)
        by_zone = (rooms.air_c, day.min_c[minute], max_c, heat_kw)
        by_tank = (
            values[hubs.tanks.real] for values in (hubs.tanks.water_c, hubs.tanks.min_c, hubs.tanks.max_c)
        )
        row = np.concatenate(
            [scalars, *by_zone, *by_tank, hubs.consumers.served_kw, machines_kw, draws_kw, self._external]
        )
        recorder.add(self.seconds, seconds, row, totals)
