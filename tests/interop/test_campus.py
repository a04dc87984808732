"""A real Prometheus scrapes the daemon of a site that has every device."""

import asyncio
import json
from datetime import UTC, datetime

import pytest

from ehubd.site import load_site
from ehubd_hil.rig.rig import Rig

RANGE = {"unit": "kW", "min": 0, "max": 20}
NETWORK = {
    "type": "district_heat",
    "max_heat_kw": 20,
    "price_per_kwh": 0.2,
    "peak_price_per_kw": 5,
    "meter": {"node": "ns=2;s=Network.Heat", **RANGE},
    "actuator": {"setpoint": {"node": "ns=2;s=Network.Setpoint", **RANGE}, "safe_value": 0},
}


@pytest.mark.slow
async def test_the_dashboards_for_electricity_and_cooling_get_data(prometheus, eventually, root):
    files = [root / f"monitoring/grafana/dashboards/{name}.json" for name in ("electricity", "cooling")]
    panels = [panel for file in files for panel in json.loads(file.read_text())["panels"]]
    queries = [target["expr"].replace("$site", "campus") for panel in panels for target in panel["targets"]]

    def empty_queries(log):
        entries = map(json.loads, log.read_text().split("\n")[:-1])
        ask = prometheus(*(entry["port"] for entry in entries if "port" in entry))
        eventually(lambda: ask("query", query="count_over_time(up[1m]) > 1")["result"])
        return [query for query in queries if not ask("query", query=query)["result"]]

    site = load_site("campus").changed({"hubs": {"centre": {"devices": {"network": NETWORK}}}})
    async with Rig(site, start=datetime(2021, 7, 15, 12, tzinfo=UTC)) as rig:
        await rig.emulator.listen()
        daemon = rig.spawn()
        await rig.run(2400)
        assert len(queries) > 15
        assert await asyncio.to_thread(empty_queries, daemon.log) == []
