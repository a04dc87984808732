"""Release a site from a process of its own, after a daemon that could not."""

from pathlib import Path

from ehubd.clock import Clock
from ehubd.daemon import last_active
from ehubd.daemon.bookkeeper import restore_drivers
from ehubd.daemon.ledger import Ledger, LedgerFile
from ehubd.field.image import ProcessImage
from ehubd.model.signals import Tick
from ehubd.site import Site


async def release_site(site: Site, folder: Path, clock: Clock) -> tuple[list[str], list[str]]:
    """Return the actuators that were released, and those that were left to somebody else."""
    image, file, tick = ProcessImage(site), LedgerFile(folder), Tick(clock.monotonic(), clock.now(), period=1)
    ledger, after_crash = file.read(), last_active.is_kept(folder)
    if ledger.behind and after_crash:
        file.mark_behind()  # for the next start, which will see no other trace of the crash
    restore_drivers(ledger, image, site.safety, tick)
    for key, driver in image.drivers.items():
        if after_crash and ledger.may_be_writing(key, tick.time):
            driver.distrust()
    try:
        await image.release(list(image.drivers), tick)
    finally:
        await image.connection.close(patient=True)
    if ledger.accounts and not ledger.behind:
        # Should this fail, the next start finds the writes on the server.
        await file.write(_charged(ledger, image))
        await file.flush()
    last_active.forget(folder)
    overridden = [key for key, driver in image.drivers.items() if driver.overridden]
    return [key for key in image.drivers if key not in overridden], overridden


def _charged(ledger: Ledger, image: ProcessImage) -> Ledger:
    """Return the ledger with the writes of a release."""
    accounts = dict(ledger.accounts)
    for key, account in ledger.accounts.items():
        driver = image.drivers.get(key)
        if driver and not driver.overridden and driver.written() != account.written:
            paid = {"setpoint": None, "written": driver.written(), "saved_writes": account.saved_writes - 1}
            accounts[key] = account.model_copy(update=paid)
    return ledger.model_copy(update={"accounts": accounts})
