"""The PLC itself. One that is in STOP may go on serving its last values as good."""

from ehubd.config.points import NodeId
from ehubd.config.schema import Number, Positive, Section
from ehubd.devices.channels import Channel, Sensor, sensor

PLC = "plc"
"""What stands for an agent in its keys."""
LIFE_COUNTER = Channel("life_counter", "life counter", "state")
RUN_STATE = Channel("run_state", "run state", "state")


class PlcSigns(Section):
    """The site file's `plc` section: how to tell that the PLC's program runs."""

    life_counter: NodeId | None = None
    """A number or a bit that the program keeps changing."""
    life_seconds: Positive = 30
    """It has stopped if that has not changed for this long."""
    run_state: NodeId | None = None
    running_value: Number = 1
    """What `run_state` holds while the program runs. True is 1."""
    frozen_minutes: Positive = 20
    """Without a working life counter or run state, it has stopped if no reading changes for this long."""

    def sensors(self) -> list[Sensor]:
        return [sensor(PLC, LIFE_COUNTER, self.life_counter), sensor(PLC, RUN_STATE, self.run_state)]
