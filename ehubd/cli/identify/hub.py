"""`ehubd identify --hub`: fit a hub to the journal, and word the result as keys for the site file."""

import argparse

from ehubd.cli.common import print_json, print_table
from ehubd.cli.identify.input import is_journal, own_observations
from ehubd.config.schema import suggest
from ehubd.errors import InputError
from ehubd.estimation.identification.hub import Estimate, HubFit, fit_hub, fitted_devices
from ehubd.site import Site


def identify_hub(args: argparse.Namespace, site: Site | None) -> int:
    if site is None or not is_journal(args.file):
        raise InputError("--hub needs the daemon's journal as FILE, and --site")
    if args.output or args.report or args.zone or args.building:
        raise InputError("--hub only prints, and takes no --output, --report, --zone or --building")
    if args.hub not in site.hubs:
        raise InputError(f"has no hub {args.hub!r}; {suggest(args.hub, list(site.hubs))}", file=args.site)
    hub = site.hubs[args.hub]
    try:
        pumps, tank = fitted_devices(args.hub, hub)
    except InputError as error:
        raise InputError(error.cause, file=args.site) from None
    pump_at, tank_at = (".".join(hub.keys_of(device.name)) for device in (pumps[0], tank))
    observations = own_observations(args.file, site)
    try:
        fit = fit_hub(site, args.hub, observations)
    except InputError as error:
        raise InputError(error.cause, file=args.file) from None
    estimates = _by_key(fit, pump_at, tank_at)
    exact = {f"{pump_at}.cop_tank_c": fit.cop_tank_c, f"{pump_at}.cop_curve.reference_c": fit.reference_c}
    if args.json:
        keys = {key: one._asdict() | {"sure": one.is_sure} for key, one in estimates.items()}
        keys |= {key: {"value": value, "error": 0.0, "sure": True} for key, value in exact.items()}
        print_json({"hub": args.hub, "steps": fit.steps, "rmse_kw": fit.rmse_kw, "keys": keys})
        return 0
    rows = [
        (key, f"{one.value:.3g}", f"{one.error:.2g}", "" if one.is_sure else "too uncertain; keep the site's")
        for key, one in estimates.items()
    ]
    rows += [(key, f"{value:g}", "", "") for key, value in exact.items()]
    print_table([(f"hubs.{args.hub}", "fitted", "±", ""), *sorted(rows)], left=1)
    print(f"\nFrom {fit.steps:,} steps, whose heat balances to {fit.rmse_kw:.2g} kW (RMS).")
    return 0


def _by_key(fit: HubFit, pump_at: str, tank_at: str) -> dict[str, Estimate]:
    return {
        f"{pump_at}.cop": fit.cop,
        f"{pump_at}.cop_loss_per_tank_k": fit.cop_loss_per_tank_k,
        f"{pump_at}.cop_curve.per_k": fit.per_k,
        f"{tank_at}.capacity_kwh_per_k": fit.capacity_kwh_per_k,
        f"{tank_at}.loss_kw_per_k": fit.loss_kw_per_k,
    }
