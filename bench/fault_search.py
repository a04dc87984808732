"""Break each channel in each way, alone and in pairs, with and without handshakes, and judge every run.

Each case is a scenario. Those that fail are written to a scenario file, for `ehubd hil test --file`.
"""

import argparse
import itertools
import random
import re
import sys
import tempfile
from pathlib import Path
from typing import Any, get_args

import yaml

from ehubd.devices.cold.changeover import CHANGEOVER
from ehubd.devices.kinds import COOLER_CHANNELS
from ehubd.site import Site, load_site
from ehubd.wiring import outputs, sensors
from ehubd_hil.scenarios.judge import Check, verdict
from ehubd_hil.scenarios.runner import Result, run_scenarios
from ehubd_hil.scenarios.script import Scenario, load_scenarios
from ehubd_hil.server.faults import OF_METERS, SensorFailure

Step = dict[str, Any] | str
TOOK_EFFECT = "took effect"
HOURS = {"zone": 8, "tank": 3}
"""How long a failed sensor lasts. A room takes hours to go cold; any other fault lasts two."""
BEYOND_CONTROL = "surge|STOP"
"""Under faults with these names, no controller can keep the grid's limits."""


def faults(site: Site, luck: random.Random) -> dict[str, tuple[Step, float]]:
    """Return every way to break one channel of each kind, by name, with the hours that it lasts."""

    def one_of_each(places: dict[str, Any]) -> dict[str, str]:
        return {place.role: key for key, place in luck.sample(list(places.items()), len(places))}

    found: dict[str, tuple[Step, float]] = {}
    for role, key in sorted(one_of_each(sensors(site)).items()):
        is_meter = sensors(site)[key].channel.unit == "kW"
        for how in (how for how in get_args(SensorFailure) if is_meter or how not in OF_METERS):
            found[f"{role} {how}"] = {"break_sensor": {"target": key, "how": how}}, HOURS.get(role, 2)
    for role, key in sorted(one_of_each(outputs(site)).items()):
        output = outputs(site)[key]
        steps: dict[str, Step] = {
            f"{purpose} refused": {"refuse_writes": {"target": key, "nodes": purpose}}
            for purpose in output.nodes().keys() & {"setpoint", "enable", "request", "watchdog"}
        }
        steps["dead device"] = {"slow_device": {"target": key, "how": "cached", "seconds": 0.5}}
        if output.actuator.handshake:
            steps["local control"] = {"local_control": key}
        if output.is_valve:
            steps |= {f"stuck {at}": {"stick_valve": {"target": key, "at": at}} for at in ("shut", "open")}
        elif role == "heat_pump":
            steps |= {
                name: {name: key} for name in ("trip_heat_pump", "block_heat_pump", "defrost", "overload")
            }
        elif role == "battery":
            steps |= {
                "tripped": {"trip_battery": key},
                "surge": {"surge_load": {"target": key, "share": 1.2}},
            }
            for name, weakness in (("cold", {"takes": 0, "gives": 0.3}), ("derated", {"obeys": 0.6})):
                steps[name] = {"weaken_battery": {"target": key, **weakness}}
        elif role == "changeover":
            steps["stuck"] = {"stick_changeover": key}
        elif role != "pv" and key in sensors(site):
            steps["tripped"] = {"trip_machine": key}
        found |= {f"{role} {name}": (step, 2) for name, step in sorted(steps.items())}
    whole: dict[str, Step] = {
        "late writes": {"change_plc": {"lag_seconds": 5}},
        "rounded setpoints": {"change_plc": {"setpoint_step": 0.5}},
        "copied setpoints": {"change_plc": {"copies_setpoints": True}},
        "no plan": {"break_solver": "nan"},
        "reload": {"reload": {"site": {"journal": {"retention_days": 399}}}},
    }
    return found | {name: (step, 3) for name, step in whole.items()} | {"PLC in STOP": ("stop_plc", 1)}


def without_handshakes(site: Site) -> list[Step]:
    """Return the edits that remove every handshake, with the safe values that an engineer might choose."""
    edits: list[Step] = []
    for key, output in outputs(site).items():
        if output.channel in (CHANGEOVER, *COOLER_CHANNELS) or output.most_cold:
            continue  # no safe value suits both seasons
        usual = output.actuator.released_value if output.role in ("zone", "battery", "pv") else output.least
        bare = {"handshake": None, "safe_value": 50 if output.role == "supply" else usual}
        keys = {"zone": {"valve": bare}, "supply": bare}.get(output.role, {"actuator": bare})
        edits.append({"edit_site": {"target": key, "keys": keys}})
    return edits


def cases(site: Site, pairs: int, singles: bool, luck: random.Random) -> dict[str, dict[str, Any]]:
    found, cools = {}, any(hub.cold_tank for hub in site.hubs.values())
    has_grid = any(hub.connection for hub in site.hubs.values())
    for edits, wiring in (([], "handshakes"), (without_handshakes(site), "no handshakes")):
        plain = Scenario.model_validate({"before": edits, "steps": ["mend"]})
        known = faults(plain.edited(site), luck)
        chosen = [(name,) for name in known if singles]
        chosen += luck.sample(list(itertools.combinations(known, 2)), pairs // 2)
        for names in chosen:
            steps: list[Step] = [{"expect": {"plc": "nothing", "within": "2 steps"}}]
            for name in names:
                steps += [{"wait": f"{luck.randint(0, 40)} min"}, known[name][0]]
            steps.append({"wait": f"{max(known[name][1] for name in names)} h"})
            if has_grid and not any(re.search(BEYOND_CONTROL, name) for name in names):
                steps.append({"expect": {"within_grid_limits": True, "within": "5 passes"}})
            steps.append("mend")
            steps.append({"expect": {"plc": "nothing", "source": "plan", "within": "6 h"}})
            month = luck.randint(1, 9 if cools else 3)
            found[f"{' + '.join(names)}, {wiring}"] = {
                "start": f"2021-0{month}-{luck.randint(10, 28)}T{luck.randint(10, 23)}:00",
                "pass_seconds": 180,
                "may_exceed": ["every zone", "every tank"],
                "before": edits,
                "steps": steps,
            }
    return found


def wrongly_blamed(result: Result, case: dict[str, Any]) -> list[Check]:
    """Fail a run in which a sensor's fault names none that was broken. A STOP freezes them all."""
    steps, blamed = str(case["steps"]), []
    for event in result.events:
        if event.kind != "sensor" or event.cleared:
            continue
        is_overload = event.message.startswith("reads ") and "times" not in event.message
        named = [event.subject, *event.message.split()]
        if not is_overload and not any("/" in key and repr(key) in steps for key in named):
            blamed.append(f"{event.subject} {event.message}")
    return [verdict("no healthy sensor blamed", blamed)] if blamed and "stop_plc" not in steps else []


def load(site: Site, scenarios: dict[str, Any], file: Path) -> dict[str, Scenario]:
    file.write_text(yaml.safe_dump({"version": 1, "scenarios": scenarios}, sort_keys=False))
    return load_scenarios(site, [file])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--site", default="nest")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--pairs", type=int, default=100, help="how many pairs of faults to draw")
    parser.add_argument("--no-singles", action="store_true")
    parser.add_argument("--only", default="", metavar="PATTERN", help="run the cases whose names match it")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--failures", type=Path, default=Path("failures.yaml"))
    args = parser.parse_args()
    site = load_site(args.site)
    wanted, failed = cases(site, args.pairs, not args.no_singles, random.Random(args.seed)), {}
    wanted = {name: case for name, case in wanted.items() if re.search(args.only, name)}
    with tempfile.TemporaryDirectory() as folder:
        scenarios = load(site, wanted, Path(folder, "all.yaml"))
    for result in run_scenarios(site, scenarios, args.seed, (), args.jobs):
        # A fault that nothing happened to meet, such as a refusal with nothing to write, is no failure.
        failures = [check for check in result.failures if not check.name.startswith(TOOK_EFFECT)]
        for check in failures + wrongly_blamed(result, wanted[result.name]):
            print(f"FAIL  {result.name}: {check.name}: {check.detail}", flush=True)
            failed[result.name] = wanted[result.name]
    print(f"{len(wanted) - len(failed)} of {len(wanted)} cases passed, with seed {args.seed}")
    if failed:
        load(site, failed, args.failures)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
