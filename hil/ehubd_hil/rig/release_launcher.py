"""Do what `ehubd release` does, on the rig's clock and with the arguments of `launcher`."""

import sys
from pathlib import Path

from ehubd.clock import Clock
from ehubd.daemon.instance import state_folder
from ehubd.daemon.release import release_site
from ehubd.site import load_site
from ehubd_hil.rig.launcher import launch


async def _release(path: Path, clock: Clock) -> None:
    site = load_site(path)
    await release_site(site, state_folder(site), clock)


if __name__ == "__main__":
    sys.exit(launch(_release))
