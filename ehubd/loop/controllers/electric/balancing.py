"""Between plans, let a hub's batteries follow the real surplus, and keep its grid limits.

Each pass decides the machines first, then the batteries, and then the limits on the photovoltaics. All go by
where the grid's flow will settle, and by what the batteries are known to do.
"""

import math
from collections.abc import Iterator, Mapping
from datetime import tzinfo

from ehubd.devices.base import HubDevice
from ehubd.devices.channels import Output
from ehubd.devices.hub import Hub
from ehubd.devices.values import DevicePlan
from ehubd.loop.controllers.base import Ahead, Controller, Decision, Pass
from ehubd.loop.controllers.electric.balance_watch import BalanceWatch
from ehubd.loop.controllers.electric.night import DARK_W_M2
from ehubd.loop.controllers.electric.splitting import split
from ehubd.loop.plant_view import PlantView
from ehubd.loop.sensing.lag import READING_SECONDS, Recent
from ehubd.loop.sensing.peaks import PeakWatch
from ehubd.model.assembly import Known
from ehubd.model.signals import Feedback, Sample, Tick

NO_FLOW_KW = 0.02
"""A planned flow that is smaller than this is none."""
DEADBAND_SHARE = 0.005
"""A setpoint on a PLC is left alone while it is within this share of full power of what is wanted."""
RESUME_SHARE = 0.04
"""A machine that is held back gets more only once there is room for this share of its power more."""
PROBE_SHARE = 0.1
"""Batteries that others give way to are asked for this much of their rating more than they do."""
SUN_SHARE = 0.01
"""Panels that give this share of their peak power are in the sun."""


class Balancing(Controller):
    """One hub. It is told each command that a pass gives, so that later ones allow for it."""

    def __init__(self, name: str, hub: Hub, time_zone: tzinfo) -> None:
        self.watch = watch = BalanceWatch(name, hub, time_zone)
        self._meters, self._grid = watch.meters, watch.grid
        outputs = tuple(output.key for output in hub.outputs(name) if output.channel.on_balance)
        super().__init__(name, (hub, time_zone), outputs)
        self.back_offs = {key: one.back_off for key, one in (watch.abilities | watch.arrays).items()}
        self._peak = PeakWatch(time_zone, self._grid.peak_price())
        self.peaks = {self._grid.subject(name): self._peak}
        self._updated_at = -math.inf
        self._held_back: dict[str, float] = {}
        """The machines that get less than they want, each with what it gets."""
        self._was_holding_back = False
        self._others_kw: dict[str, Recent] = {}
        self._batteries_kw: dict[str, float] = {}
        """What this pass asks of each battery, once the first has been decided."""

    def screened(
        self, samples: Mapping[str, Sample], feedback: Mapping[str, Feedback], tick: Tick
    ) -> Mapping[str, Sample]:
        return self.watch.screened(samples, feedback, self._was_holding_back, tick)

    def stand_ins(self, readings: Mapping[str, float], tick: Tick) -> Mapping[str, float]:
        self.watch.update(readings, tick)
        self._updated_at = tick.now
        if self._grid.peak_price():
            # A peak stands for a month, so a meter that is about to be found false must not raise it.
            self._peak.take(min(self.watch.grid_kw or 0.0, self.watch.screening.most_grid_kw), tick)
        return self.watch.derived

    def observe(self, now: Pass) -> None:
        self._was_holding_back, self._batteries_kw = bool(self._held_back), {}
        self._held_back = {key: kw for key, kw in self._held_back.items() if now.view.feedback[key].requested}

    def hindrance(self, output: Output, view: PlantView, moment: float) -> str:
        key, is_limited = (
            output.key,
            output.key in self._meters.machines and self._grid.max_import_kw is not None,
        )
        if (is_limited or key in self.outputs) and self.watch.flow_kw is None:
            return f"no reading of {self._meters.grid}, nor of both load and photovoltaics"
        if (charge := self.watch.screening.charges.get(key)) and charge not in view.readings:
            return f"sensor {charge}: no reading"
        return self.back_offs[key].problem(self._updated_at) if key in self.back_offs else ""

    def problems(self) -> Mapping[str, str]:
        return {key: self.back_offs[key].problem(self._updated_at) for key in self.outputs}

    def wish(self, output: Output, now: Pass) -> Decision:
        if output.key in self.watch.arrays:
            return Decision(self._limit_kw(output, now), now.reason)
        self._batteries_kw = self._batteries_kw or self._decide_batteries(now)
        least_kw, most_kw = self._allowed_kw(output.key, now)
        if self._test_kw is not None:
            kw = (
                self._test_kw if output.key == self._meters.tested else self.watch.devices[output.key].command
            )
            return Decision(min(max(kw or 0.0, least_kw), most_kw), now.reason)
        ability = self.watch.abilities[output.key]
        kw = ability.command_kw(self._batteries_kw.get(output.key, 0.0))
        others_kw = sum(one for key, one in self._batteries_kw.items() if key != output.key)
        if others_kw < -NO_FLOW_KW:
            kw = ability.on_trial_kw(kw, now.view.readings[self.watch.screening.charges[output.key]])
        return Decision(_steady(output, kw, least_kw, most_kw, now), now.reason)

    def note(self, output: Output, command: float | None, now: Pass) -> None:
        is_followed = output.key in self.watch.devices and now.view.feedback[output.key].in_control
        if is_followed and command is not None and (kw := output.effect(command)) is not None:
            self.watch.tell(output.key, kw, now.tick.now)

    def left_kw(self, output: Output, wanted_kw: float, now: Pass) -> float:
        """Cut a machine's power to what the import limit leaves, with all the help that batteries can give.

        For the month's peak, only a correction beyond the plan is cut, and only with its tanks in band.
        """
        key, view = output.key, now.view
        if key not in self._meters.machines or self.watch.flow_kw is None:
            return wanted_kw
        others_kw = self._beside_kw(key, now)
        left_kw = self._grid.range_kw[1] - others_kw
        tanks = [(view.tanks[one], view.readings.get(one)) for one in view.thermometers[key]]
        if (
            now.plan
            and tanks
            and all(c is not None and tank.SIGN * c > tank.as_heated.min_c for tank, c in tanks)
        ):
            left_kw = min(left_kw, max(self._peak_kw(now) - others_kw, now.step.commands[key], output.least))
        before_kw = self._held_back.pop(key, None)
        if before_kw is not None and left_kw < max(before_kw, output.least) + RESUME_SHARE * output.most:
            left_kw = min(left_kw, before_kw)
        if wanted_kw <= max(left_kw, 0):
            return wanted_kw
        self._held_back[key] = round(left_kw, 6) if left_kw >= output.least and left_kw > 0 else 0.0
        return self._held_back[key]

    def known(self, ahead: Ahead) -> Iterator[Known]:
        """A battery of unknown charge counts as empty."""
        yield Known(self.agent, self._grid.name, {"month_peak_kw": self._peak.peak_kw(ahead.time)})
        readings = ahead.view.readings
        for key, battery in self._meters.batteries.items():
            percent = readings.get(self.watch.screening.charges[key], 0)
            percent += battery.gain_percent(readings.get(key, 0), ahead.hours)
            fields, ability = {"charge_percent": min(max(percent, 0), 100)}, self.watch.abilities[key]
            for name, direction in (
                ("max_charge_kw", ability.charging),
                ("max_discharge_kw", ability.discharging),
            ):
                if direction.most_kw < battery.max_kw:
                    fields[name] = round(direction.most_kw, 3)
            yield Known(self.agent, battery.name, fields)

    @property
    def _flow_kw(self) -> float:
        return self.watch.flow_kw or 0.0

    @property
    def _test_kw(self) -> float | None:
        """What a step test in progress asks of its battery. All other devices then hold still."""
        return self.watch.screening.test.command if self.watch.screening.test else None

    def _planned(self, device: HubDevice, now: Pass) -> DevicePlan:
        return now.hub_plan(self.agent).of(device)

    def _ours(self, now: Pass) -> list[str]:
        """Return the batteries that follow the plan."""
        view = now.view
        keys = (
            key
            for key in self._meters.batteries
            if key not in now.excluded and not view.feedback[key].resting
        )
        return [key for key in keys if not self.hindrance(view.outputs[key], view, now.tick.now)]

    def _decide_batteries(self, now: Pass) -> dict[str, float]:
        """Keep the planned power for as long as the grid's flow has the planned direction, and its limits.

        So where the plan has no flow, the batteries take up every error of the forecasts.
        """
        watch, index, keys = self.watch, now.step.index, self._ours(now)
        if self._test_kw is not None:
            return {}
        planned_kw = {key: self._planned(self._meters.batteries[key], now).electric_kw[index] for key in keys}
        taken_kw = sum(watch.devices[key].kw for key in keys)
        used_kw, grid_kw = self._flow_kw - taken_kw, self._planned(self._grid, now).electric_kw[index]
        highest_kw = min(self._grid.range_kw[1], self._peak_kw(now))
        low_kw = min(self._lowest_kw(now), 0.0) if grid_kw < -NO_FLOW_KW else 0.0
        high_kw = highest_kw if grid_kw > NO_FLOW_KW else 0.0
        kw = min(max(sum(planned_kw.values()), low_kw - used_kw), high_kw - used_kw)
        kw = max(kw, min(self._for_the_sun_kw(taken_kw, used_kw, now), highest_kw - used_kw))

        allowed_kw = {key: self._allowed_kw(key, now) for key in keys}
        giving = [key for key in keys if watch.abilities[key].discharging.most_kw < -allowed_kw[key][0]]
        taking = [key for key in keys if watch.abilities[key].charging.most_kw < allowed_kw[key][1]]
        able_kw = {key: self._able_kw(key, now) for key in keys}
        probe_kw = PROBE_SHARE * sum(self._meters.batteries[key].max_kw for key in keys)
        if self._held_back and giving:
            kw = min(kw, highest_kw - used_kw - probe_kw)
        elif taking and kw > -NO_FLOW_KW and any(panels.is_held_back for panels in watch.arrays.values()):
            kw = max(kw, min(sum(high for _, high in able_kw.values()) + probe_kw, highest_kw - used_kw))
        return split(kw, planned_kw, able_kw)

    def _limit_kw(self, output: Output, now: Pass) -> float:
        """Return what the hub can use, store and export of one array."""
        watch, panels = self.watch, self.watch.arrays[output.key]
        if self._test_kw is not None and panels.command is not None:
            return panels.command  # so that the battery's step reaches the grid's meter
        blind = not panels.is_known and panels.doubt_kw(now.tick.now) > 2 * SUN_SHARE * panels.peak_kw
        if blind and panels.command is not None:
            return panels.command  # only the grid's meter can tell what the last change did
        lowest_kw = self._lowest_kw(now)
        room_kw = self._flow_kw - lowest_kw
        if lowest_kw <= 0:
            room_kw += self._reach_kw(now)[1]
        if not panels.is_known and room_kw < -2 * SUN_SHARE * panels.peak_kw:
            # The limit may lie far above the sun. This much the panels surely give, so a cut from here bites.
            others = (key for key in watch.devices if key != output.key)
            panels.kw = max(
                sum(self._meters.terms[key].sign * watch.devices[key].kw for key in others) - self._flow_kw,
                0.0,
            )
        return _steady(output, panels.kw + room_kw, 0.0, panels.peak_kw, now)

    def _beside_kw(self, key: str, now: Pass) -> float:
        """Return the least flow that there can be beside a machine. Those not yet decided can give way."""
        machine = self.watch.devices[key]
        kw = self._flow_kw - machine.kw + self._reach_kw(now)[0]
        for other in self._meters.machines:
            if other != key and other not in now.decided and now.view.feedback[other].in_control:
                kw -= self.watch.devices[other].kw
        recent = self._others_kw.setdefault(key, Recent(READING_SECONDS, kw))
        recent.set(kw, now.tick.now)
        if machine.command and machine.kw < machine.command / 2:
            # It pauses. If it has just resumed, the grid's meter may show that before its own does.
            return recent.span(now.tick.now)[0]
        return kw

    def _allowed_kw(self, key: str, now: Pass) -> tuple[float, float]:
        """Return the lowest and highest power that a battery's charge allows until the next pass."""
        percent = now.view.readings[self.watch.screening.charges[key]]
        return self._meters.batteries[key].range_kw(percent, now.tick.period / 3600)

    def _able_kw(self, key: str, now: Pass) -> tuple[float, float]:
        """Return what it is known to do of that."""
        least_kw, most_kw = self._allowed_kw(key, now)
        return self.watch.abilities[key].expected_kw(least_kw), self.watch.abilities[key].expected_kw(most_kw)

    def _reach_kw(self, now: Pass) -> tuple[float, float]:
        """Return how far down and up the batteries can be counted on to move."""
        down_kw = up_kw = 0.0
        for key in self._ours(now) if self._test_kw is None else ():
            if not now.view.feedback[key].problem:
                (low_kw, high_kw), kw = self._able_kw(key, now), self.watch.devices[key].kw
                down_kw, up_kw = down_kw + low_kw - kw, up_kw + high_kw - kw
        return down_kw, up_kw

    def _for_the_sun_kw(self, taken_kw: float, used_kw: float, now: Pass) -> float:
        """Return the least that the batteries are to take, for sun that the grid's flow does not show."""
        watch, arrays = self.watch, self.watch.arrays.values()
        if not arrays or self._lowest_kw(now) > 0:
            return -math.inf
        shining = [panels for panels in arrays if panels.kw > SUN_SHARE * panels.peak_kw]
        if any(one.is_held_back and one.kw < one.peak_kw * (1 - 3 * SUN_SHARE) for one in shining):
            return taken_kw  # a higher limit on the panels serves a higher load
        if not watch.hidden:
            return -math.inf
        sunny = bool(shining) or (watch.screening.irradiance_w_m2 or 0) > DARK_W_M2
        if not all(panels.is_known for panels in arrays):
            planned = (self._planned(one, now) for one in self._meters.arrays.values())
            sunny = sum(one.electric_kw[now.step.index] for one in planned) > NO_FLOW_KW
        return watch.hidden.least_kw(taken_kw, used_kw, sunny, now.tick)

    def _lowest_kw(self, now: Pass) -> float:
        """Return the lowest flow: the export limit, or more where the plan curtails for a price."""
        index, lowest_kw = now.step.index, self._grid.range_kw[0]
        if (
            sum(self._planned(one, now).curtailed_kw[index] for one in self._meters.arrays.values())
            > NO_FLOW_KW
        ):
            return max(lowest_kw, round(self._planned(self._grid, now).electric_kw[index], 2))
        return lowest_kw

    def _peak_kw(self, now: Pass) -> float:
        """Return the import that raises the month's peak no further than the plan does."""
        if not self._grid.peak_price():
            return math.inf
        ceiling_kw = max(self._peak.peak_kw(now.tick.time), *self._planned(self._grid, now).electric_kw)
        return self._peak.allowed_kw(ceiling_kw, now.tick.time, now.tick.period)


def _steady(output: Output, kw: float, low_kw: float, high_kw: float, now: Pass) -> float:
    """Bring a power into its range, and spare a PLC the writes that only follow a meter's noise."""
    kw, held = min(max(round(kw, 3), low_kw), high_kw), now.view.feedback[output.key].in_force
    if output.wired and held is not None and kw not in (0, high_kw) and low_kw <= held <= high_kw:
        return held if abs(kw - held) < DEADBAND_SHARE * output.most else kw
    return kw + 0.0
