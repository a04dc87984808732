"""A real Prometheus scrapes a coordinator and the agents of a networked site."""

import asyncio
import json
import re
import signal
import sys
from pathlib import Path

import yaml

from ehubd.daemon.coordinator_service import METRICS
from ehubd_hil.rig.networked import Deployment
from ehubd_hil.rig.rig import Rig


def logged(process):
    return [json.loads(line) for line in process.log.read_text().split("\n")[:-1]]


def test_the_network_dashboard_and_alerts_get_data(program, prometheus, eventually, nest, root):
    program("nats-server", str(Path(sys.executable).with_name("nats-server")))
    board = json.loads((root / "monitoring/grafana/dashboards/network.json").read_text())
    queries = [t["expr"].replace("$site", nest.name) for panel in board["panels"] for t in panel["targets"]]
    [group] = yaml.safe_load((root / "monitoring/alerts/network.yml").read_text())["groups"]
    queries += [name for rule in group["rules"] for name in re.findall(r"ehubd_\w+", rule["expr"])]

    def check(processes):
        ask = prometheus(
            *(entry["port"] for process in processes for entry in logged(process) if "port" in entry)
        )
        eventually(lambda: len(ask("query", query="count_over_time(up[1m]) > 1")["result"]) == len(processes))
        assert not [query for query in queries if not ask("query", query=query)["result"]]
        for name in ("plan_negotiated", "coordinator_owner_present"):
            assert [series["value"][1] for series in ask("query", query=f"ehubd_{name}")["result"]] == [
                "1",
                "1",
            ]

    def reload(coordinator, file, text, event):
        file.write_text(text)
        coordinator.signal(signal.SIGHUP)
        eventually(lambda: logged(coordinator)[-1]["event"] == event)

    async def main():
        async with Rig(nest) as rig:
            site = Deployment(rig)
            await site.start_brokers()
            await rig.emulator.listen()
            processes = [site.spawn_coordinator("leader"), *map(site.spawn_owner, site.owners)]
            await rig.run(600)
            await asyncio.to_thread(check, processes)
            text = site.coordinator_file.read_text()
            reload(processes[0], site.coordinator_file, text + "links: 1\n", "the old file stays in force")
            reload(processes[0], site.coordinator_file, text, "reloaded the file")

    asyncio.run(main())


def test_the_coordinators_metrics_are_documented(root):
    assert set(re.findall(r"`ehubd_coordinator_(\w+)`", (root / "docs/network.md").read_text())) == set(
        METRICS
    )
