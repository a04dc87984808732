"""What an installer can set on the PLC's own controller."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PlcSettings:
    """The defaults are `standard`. Shares are of a tank's band, from its lower edge."""

    above_min_k: float = 0.5
    """Thermostats aim this far above the band's lower edge: as low as the floor's lag allows."""
    preheat_k_per_hour: float = 0.2
    """Ahead of a warmer period the setpoint rises at this rate, as with an optimum-start controller."""
    pump_on_share: float = 0.1
    pump_off_share: float = 0.5
    """The heat pump's switching points. A cool tank has the better COP."""
    timer_from_hour: int = 0
    timer_hours: int = 0
    """A daily timer, in local time."""
    timer_tank_share: float = 0.0
    """While the timer runs, both switching points are this much higher."""
    timer_room_k: float = 0.0
    """While the timer runs, thermostats aim this much higher."""
    fuel_lead_share: float = 0.0
    """Outside the timer's hours, a fuel boiler's switching points are this much higher, so that it leads."""
    timer_battery_share: float = 0.0
    """While the timer runs, batteries are filled from the grid to this share of their usable charge."""
    surplus_tank_share: float = 0.0
    """While panels give more than the load takes, the heat pump's switching points are this much higher."""
    shaving_kw: float = 0.0
    """Under a peak charge, batteries keep half their charge for holding the import below this. 0 is off."""
    below_max_k: float = 0.5
    """While a hub cools, thermostats aim this far below the upper edge. Timers and surpluses lower them, and
    the cold tank, as they raise them for heating."""
    surplus_room_k: float = 0.0
    """While panels give more than the load takes, cooling thermostats aim this much lower."""

    def timer_runs(self, local_hour: int) -> bool:
        return (local_hour - self.timer_from_hour) % 24 < self.timer_hours

    def worded(self) -> str:
        text = (
            f"thermostats {self.above_min_k:g} K above the lower limit, preheating at "
            f"{self.preheat_k_per_hour:g} K/h, and heat pumps from {100 * self.pump_on_share:.0f} to "
            f"{100 * self.pump_off_share:.0f} % of the tank's band"
        )
        if self.fuel_lead_share:
            text += "; fuel boilers lead"
            if self.timer_hours:
                text += " outside the timer's hours"
        if self.timer_battery_share:
            text += f"; the timer fills batteries to {100 * self.timer_battery_share:.0f} %"
        if self.surplus_tank_share:
            text += f"; a solar surplus warms tanks by {100 * self.surplus_tank_share:.0f} % of their band"
        if self.below_max_k != STANDARD.below_max_k:
            text += f"; cooling thermostats {self.below_max_k:g} K below the upper limit"
        if self.surplus_room_k:
            text += f"; a solar surplus cools rooms by {self.surplus_room_k:g} K"
        if self.shaving_kw:
            text += f"; batteries shave peaks above {self.shaving_kw:.3g} kW"
        if not self.timer_hours:
            return text
        return (
            f"{text}; for {self.timer_hours} h from {self.timer_from_hour:02}:00, rooms are "
            f"{self.timer_room_k:g} K and tanks {100 * self.timer_tank_share:.0f} % of their band warmer"
        )


STANDARD = PlcSettings()
