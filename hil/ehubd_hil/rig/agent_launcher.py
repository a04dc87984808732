"""Run `ehubd agent` on the rig's clock, with the arguments of `launcher`."""

import sys

from ehubd.daemon.agent import agent_daemon
from ehubd_hil.rig.launcher import launch

if __name__ == "__main__":
    sys.exit(launch(lambda path, clock: agent_daemon(path, clock=clock).run()))
