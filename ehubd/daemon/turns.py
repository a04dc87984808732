"""In a trial, give the plant to the PLC for its turn, without cutting a machine's run time short."""

from datetime import date

from ehubd.loop.controllers.base import Decision
from ehubd.loop.phases import Phases
from ehubd.model.signals import Tick
from ehubd.site import Site

PLCS_TURN = "the PLC's turn in the trial"


def plcs_turn_until(site: Site, tick: Tick) -> date | None:
    """During the PLC's turn, return the day on which ehubd's next one begins."""
    today = tick.time.astimezone(site.zone_info).date()
    if site.trial and site.mode == "active" and site.trial.is_plcs_turn(today):
        return site.trial.next_change(today)
    return None


def commands_in_plcs_turn(loop: Phases, tick: Tick) -> dict[str, float | None]:
    """Release all but the machines that ehubd still holds within a minimum on or off time."""
    waiting = set()
    for key, machine in loop.view.machines.items():
        switched_kw = 0.0 if machine.on else loop.view.outputs[key].most
        if loop.view.feedback[key].in_control and machine.allow(switched_kw, tick.now) != switched_kw:
            waiting.add(key)
    commands = loop.commands.decide(tick, "" if waiting else PLCS_TURN)
    for key in commands.keys() - waiting:
        commands[key], loop.commands.decisions[key] = None, Decision(None, PLCS_TURN)
    return commands
