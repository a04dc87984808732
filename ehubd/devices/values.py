"""What snapshots and plans hold for a hub: values by device and channel. Series hold one value a step."""

from typing import Annotated

from pydantic import ConfigDict, Field

from ehubd.config.schema import Celsius, NonNegative, Number, Section

Series = tuple[float, ...]
"""Powers are means over the step; temperatures are predictions for its end."""
Percent = Annotated[Number, Field(ge=0, le=100)]


class PlanPart(Section):
    """Some fields of a plan."""

    # A solver's NaN has to reach the check that reports it.
    model_config = ConfigDict(allow_inf_nan=True)


class DeviceSnapshot(Section):
    """One device's state and forecasts. Each kind reads only its own fields."""

    tank_c: Celsius | None = None
    tank_min_c: Celsius | None = None
    """A lower limit above the site file's, for rooms that have stayed cold."""
    expected_tank_c: tuple[Celsius, ...] = ()
    """At the end of each step, by the last plan. Empty: a cool tank."""

    on: bool = False
    minutes: NonNegative | None = None
    """How long a machine has been on, or off, at `time`. None: long enough to switch."""
    running_hours: NonNegative = 0
    """In all. Of equal machines, the one with fewer goes first."""
    available: bool = True
    """False while it has tripped; it is then planned off throughout, whatever its minimum on time."""
    limit_kw: NonNegative | None = None
    """The limit on its power that the PLC sets at `time`."""
    expected_kw: tuple[NonNegative, ...] = ()
    """Its power by the last plan. Empty: what meets the demand."""
    source_c: tuple[Celsius, ...] = ()
    """For a COP curve. Empty: the ambient temperature."""
    borehole_c: Celsius | None = None
    """None: as the site file says."""

    demand_kw: tuple[Number, ...] = ()
    load_kw: tuple[NonNegative, ...] = ()
    pv_kw: tuple[NonNegative, ...] = ()
    """What an array could give."""
    charge_percent: Percent | None = None
    max_charge_kw: NonNegative | None = None
    max_discharge_kw: NonNegative | None = None
    """The most that a battery is seen to do at present, where that is less than its rating."""
    month_peak_kw: NonNegative = 0
    """The highest quarter-hour mean so far in this month, where that is billed."""


class DevicePlan(PlanPart):
    """What one device does. What it has no channel for is empty."""

    electric_kw: Series = ()
    """As its meter counts it: taken by a machine, a battery or the hub, or given by an array."""
    heat_kw: Series = ()
    cold_kw: Series = ()
    tank_c: Series = ()
    charge_percent: Series = ()
    curtailed_kw: Series = ()
    parts_kw: tuple[Series, ...] = ()
    """For a machine that serves several tanks, its power for each, in the order of `serves`."""


NO_STATE, NO_PLAN = DeviceSnapshot(), DevicePlan()
