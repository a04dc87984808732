"""Run `ehubd coordinator` on the rig's clock, with the arguments of `launcher`."""

import sys

from ehubd.daemon.coordinator_service import CoordinatorService
from ehubd_hil.rig.launcher import launch

if __name__ == "__main__":
    sys.exit(launch(lambda path, clock: CoordinatorService(path, clock).run()))
