"""Random small sites with fuel, photovoltaics, batteries and grid limits, for tests and benchmarks."""

from dataclasses import replace
from typing import Any

import numpy as np

from bench.random_sites import random_case, small_recipe
from ehubd.model.snapshot import Snapshot
from ehubd.site import Site


def random_electric_case(seed: int, switched: bool = False) -> tuple[Site, Snapshot]:
    """Return a site and one snapshot of it. With `switched`, heat pumps are planned in whole steps."""
    site, snapshot = random_case(
        replace(small_recipe(seed, False), objective="cost", run_times=switched), seed
    )
    random, steps = np.random.default_rng([seed, 14]), site.control.horizon_steps
    document, hubs = snapshot.model_dump(), {}
    for name in (*site.hubs, "electric"):
        hubs[name] = hub = _devices(random, name in site.hubs)
        sun = np.maximum(np.sin(random.uniform(-1, 2) + 0.3 * np.arange(steps)), 0)
        document["hubs"][name] = document["hubs"].get(name, {}) | {
            "load_kw": random.uniform(1, 8, steps).tolist(),
            "pv_kw": (hub["pv"]["peak_kw"] * sun).tolist(),
            "charge_percent": random.uniform(0, 100),
            "month_peak_kw": random.uniform(0, 20),
        }
    prices = random.uniform(-0.15 if seed % 3 == 0 else 0.1, 0.4, steps)
    return site.changed({"hubs": hubs}), Snapshot.model_validate(
        document | {"price_per_kwh": prices.tolist()}
    )


def _devices(random: np.random.Generator, makes_heat: bool) -> dict[str, Any]:
    def sometimes(value: Any) -> Any:
        return value if random.random() < 0.6 else None

    limit = {"setpoint": {"node": "ns=2;s=Limit", "unit": "kW", "min": 0, "max": 40}}
    gas = {"fuel": "gas", "max_heat_kw": 50, "price_per_kwh": random.uniform(0.06, 0.15)}
    return {
        "fuel_boiler": sometimes(gas) if makes_heat else None,
        "load": {},
        "pv": {"peak_kw": random.uniform(5, 40), "actuator": sometimes(limit)},
        "battery": {
            "capacity_kwh": random.uniform(5, 40),
            "max_kw": random.uniform(3, 15),
            "round_trip_efficiency": random.uniform(0.75, 1),
            "reserve_percent": sometimes(15),
            "wear_cost_per_kwh": sometimes(0.03),
        },
        "grid": {
            "max_import_kw": sometimes(random.uniform(22, 35) if makes_heat else random.uniform(4, 10)),
            "max_export_kw": sometimes(random.uniform(0, 8)),
            "feed_in_per_kwh": sometimes(0.07),
            "peak_price_per_kw": sometimes(8),
        },
    }
