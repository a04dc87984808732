"""What ends a person's override of a setpoint early: a limit, or the news that it was the PLC's doing."""

from collections.abc import Mapping

from ehubd.field.driver import Driver
from ehubd.field.image import ProcessImage
from ehubd.loop.plant_view import PlantView
from ehubd.model.signals import Tick
from ehubd.site import Site


def excuse_stopped_plc(image: ProcessImage, site: Site, tick: Tick) -> None:
    """Put changes down to a PLC that is known to have stopped, back to when it may have."""
    unnoticed_seconds = site.plc.life_seconds + 3 * tick.period
    for driver in image.drivers.values():
        driver.suspect_restart(tick.now - unnoticed_seconds, tick.now)


def overrule(
    image: ProcessImage, view: PlantView, commands: Mapping[str, float | None], tick: Tick
) -> dict[str, str]:
    """End each override whose setpoint breaks a limit that ehubd's would mend. Return the causes by key."""
    causes = {}
    for key, driver in image.drivers.items():
        if driver.overridden and (cause := _broken_limit(driver, view, commands[key], tick)):
            driver.end_override()
            causes[key] = cause
    return causes


def _broken_limit(driver: Driver, view: PlantView, command: float | None, tick: Tick) -> str:
    output, rise = driver.output, driver.rise_for(command)
    for sensor in view.thermometers.get(output.key, ()):
        if sensor in view.readings and (limits := view.limits[sensor]).problem:
            cools = sensor in view.tanks and view.tanks[sensor].COOLS
            warming = -rise if cools and not output.in_celsius else rise
            if warming > 0 if limits.too_cold else warming < 0:
                return f"{sensor} is {limits.problem}"
    held_kw = view.feedback[output.key].held
    if rise < 0 and held_kw and (power_limits := view.power_limits.get(output.key)):
        allowed_kw = power_limits.allowed_kw(view.readings, 0, tick.time, tick.period)
        if held_kw > allowed_kw:
            return f"it passes the power limit of {allowed_kw:g} kW"
    return ""
