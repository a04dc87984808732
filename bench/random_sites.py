"""Random sites and snapshots, made from physical parameters, for benchmarks and tests.

Hubs stand in a chain, as in the paper's scale study: buildings are spread evenly over them, and each
hub shares one building with the next.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from scipy.linalg import expm

from ehubd.model.snapshot import Snapshot
from ehubd.site import Site

SEASONS = {"spring": (11.0, 10.0), "mild": (5.0, 20.0), "cold": (0.0, 34.0), "overload": (-10.0, 60.0)}
"""Mean ambient temperature in °C, and mean uncontrolled demand in kW on a hub of the paper's size."""


@dataclass(frozen=True)
class Recipe:
    """What kind of site to make. The seed decides the rest."""

    hubs: int = 3
    buildings: int = 5
    zones: tuple[int, ...] = (3,)
    """Each building has one of these numbers of zones."""
    season: str = "mild"
    steps: int = 24
    step_minutes: int = 30
    objective: str = "quadratic"
    hub_scale: float = 1
    """Multiplies the heat pumps, boilers and uncontrolled demand."""
    tank_scale: float = 1
    outside_k: float = 0
    """How far outside their bands temperatures may start."""
    run_times: bool = False
    """Minimum on and off times, a cost a start, a COP curve, tank losses and a margin."""
    min_heat: bool = False
    floors: bool = False
    """Heat goes into a hidden slab under each zone."""


def small_recipe(seed: int, min_heat: bool = False) -> Recipe:
    """Return a random kind of site that is small enough for SCIP to prove its optimum in moments."""
    random = np.random.default_rng([seed, 1])
    return Recipe(
        hubs=1 if min_heat else int(random.integers(1, 3)),
        buildings=1 if min_heat else int(random.integers(1, 3)),
        zones=(1, 2),
        season=str(random.choice(list(SEASONS), p=[0.4, 0.4, 0.15, 0.05])),
        steps=int(random.choice([5, 6, 8])),
        step_minutes=int(random.choice([15, 30, 60])),
        objective=str(random.choice(["quadratic", "cost"])),
        hub_scale=float(random.choice([0.3, 1, 2])),
        outside_k=float(random.choice([0, 0.3, 1])),
        run_times=bool(random.integers(2)),
        min_heat=min_heat,
        floors=bool(random.random() < 0.3),
    )


def random_case(recipe: Recipe, seed: int) -> tuple[Site, Snapshot]:
    """Return a site and one snapshot of it."""
    random = np.random.default_rng(seed)
    hubs = {f"hub-{number + 1}": _hub(recipe, random) for number in range(recipe.hubs)}
    names, buildings = list(hubs), {}
    for number in range(recipe.buildings):
        own, following = (index * recipe.hubs // recipe.buildings for index in (number, number + 1))
        buildings[f"building-{number + 1}"] = _building(recipe, random) | {
            "supplied_by": names[own : following + 1]
        }
    control = {
        "step_minutes": recipe.step_minutes,
        "horizon_steps": recipe.steps,
        "objective": recipe.objective,
    }
    document = {"version": 1, "name": "random", "control": control, "hubs": hubs, "buildings": buildings}
    site = Site.model_validate(document)
    return site, _snapshot(site, recipe, random)


def random_cascade(seed: int) -> tuple[Site, Snapshot]:
    """Return a hub with two to four switched heat pumps and a boiler, and a snapshot of 24 steps.

    The pumps may be alike or not. Some cannot modulate at all, and a small tank makes them switch often.
    """
    random = np.random.default_rng([seed, 2])
    recipe = Recipe(
        hubs=1,
        buildings=int(random.integers(3)),
        season=str(random.choice(["spring", "mild", "cold"])),
        objective=str(random.choice(["cost", "cost", "quadratic"])),
        tank_scale=float(random.choice([0.3, 0.6, 1, 2])),
        run_times=True,
    )
    site, snapshot = random_case(recipe, seed)
    count, are_alike = int(random.integers(2, 5)), random.random() < 0.4
    pumps = {f"pump-{number + 1}": _stage(recipe, count, random) for number in range(count)}
    if are_alike:
        pumps = dict.fromkeys(pumps, pumps["pump-1"])
    states = {name: {"on": bool(random.integers(2)), "minutes": random.uniform(0, 120)} for name in pumps}
    document, before = site.model_dump(mode="json", by_alias=True, exclude_unset=True), snapshot.hubs["hub-1"]
    del document["hubs"]["hub-1"]["heat_pump"]
    document["hubs"]["hub-1"]["devices"] = pumps
    hub = {"tank_c": before.devices["tank"].tank_c, "demand_kw": before.devices["demand"].demand_kw}
    now = snapshot.model_dump(mode="json") | {"hubs": {"hub-1": hub | {"devices": states}}}
    return Site.model_validate(document), Snapshot.model_validate(now)


def _stage(recipe: Recipe, count: int, random: np.random.Generator) -> dict[str, Any]:
    max_kw = random.uniform(9, 18) / count
    return {
        "type": "heat_pump",
        "cop": random.uniform(2.8, 4.2),
        "cop_curve": {"reference_c": 5, "per_k": random.uniform(0, 0.1)},
        "max_electric_kw": max_kw,
        "min_electric_kw": max_kw * float(random.choice([0.3, 0.5, 0.7, 1])),
        "min_on_minutes": 30 * int(random.integers(1, 4)),
        "min_off_minutes": 30 * int(random.integers(1, 4)),
        "start_cost": random.uniform(0.01, 0.3 if recipe.objective == "cost" else 5),
    }


def _hub(recipe: Recipe, random: np.random.Generator) -> dict[str, Any]:
    scale = recipe.hub_scale
    tank = {"capacity_kwh_per_k": 2.56 * recipe.tank_scale, "min_c": 28, "max_c": 38}
    pump: dict[str, Any] = {"cop": random.uniform(3.5, 3.75), "min_electric_kw": 8.2 * scale}
    if recipe.run_times:
        tank |= {"loss_kw_per_k": random.uniform(0, 0.05), "margin_k": random.uniform(0, 0.5)}
        pump |= {key: 30 * int(random.integers(1, 4)) for key in ("min_on_minutes", "min_off_minutes")}
        pump["start_cost"] = random.uniform(0, 0.3 if recipe.objective == "cost" else 5)
        pump["cop_curve"] = {"reference_c": 5, "per_k": 0.06}
    pump["max_electric_kw"] = 12.8 * scale
    return {"tank": tank, "heat_pump": pump, "boiler": {"max_electric_kw": 20 * scale}}


def _building(recipe: Recipe, random: np.random.Generator) -> dict[str, Any]:
    """Rooms in a row, each with a heat capacity, a loss to the outside and a window."""
    count = int(random.choice(recipe.zones))
    max_kw = random.uniform(0.55, 1.8, count)
    capacity_kwh_per_k = max_kw * random.uniform(1.2, 2.4, count)
    size = count * (2 if recipe.floors else 1)
    flows, rooms = np.zeros((size, size + count + 2)), np.arange(count)
    walls = [(room, room + 1, random.uniform(0.008, 0.02)) for room in range(count - 1)]
    if recipe.floors:
        walls += [(room, count + room, 0.4 * max_kw[room]) for room in range(count)]
        capacity_kwh_per_k = np.concatenate([0.4 * capacity_kwh_per_k, 0.6 * capacity_kwh_per_k])
    for one, other, kw_per_k in walls:
        flows[np.ix_([one, other], [one, other])] += kw_per_k * np.array([[-1, 1], [1, -1]])
    flows[rooms, -2] = max_kw / random.uniform(27, 36, count)
    flows[rooms, rooms] -= flows[rooms, -2]
    flows[rooms, -1] = max_kw * random.uniform(4e-4, 1.6e-3, count)
    flows[size - count + rooms, size + rooms] = 1
    rates = np.vstack([flows / capacity_kwh_per_k[:, None], np.zeros((count + 2, flows.shape[1]))])
    a, b, e = np.split(expm(rates * recipe.step_minutes / 60)[:size], [size, size + count], axis=1)
    model = {"step_minutes": recipe.step_minutes, "A": a.tolist(), "B": b.tolist(), "E": e.tolist()}
    zones = {
        f"room-{room + 1}": {
            "max_heat_kw": kw,
            "min_heat_kw": 0.4 * kw * recipe.min_heat,
            "min_c": 23,
            "max_c": 25,
        }
        for room, kw in enumerate(max_kw.tolist())
    }
    return {
        "zones": zones,
        "model": model | {"hidden": [f"floor-{room + 1}" for room in range(size - count)]},
    }


def _snapshot(site: Site, recipe: Recipe, random: np.random.Generator) -> Snapshot:
    ambient_c, demand_kw = SEASONS[recipe.season]
    first_hour, outside = int(random.integers(24)), recipe.outside_k
    hours = (first_hour + np.arange(recipe.steps) * recipe.step_minutes / 60) % 24
    hubs: dict[str, dict[str, Any]] = {}
    for name in site.hubs:
        shape = 1 + 0.2 * np.sin(np.pi * hours / 6 + random.uniform(0, 2 * np.pi))
        demand = recipe.hub_scale * demand_kw * shape * random.normal(1, 0.06, recipe.steps)
        hubs[name] = {
            "tank_c": random.uniform(28 - outside, 35 + 2.5 * outside),
            "demand_kw": demand.tolist(),
        }
        if recipe.run_times:
            hubs[name] |= {
                "heat_pump_on": bool(random.integers(2)),
                "heat_pump_minutes": random.uniform(0, 90),
            }
    buildings = {
        name: {"zones_c": {zone: random.uniform(23 - outside, 24.4 + outside) for zone in building.zones}}
        for name, building in site.buildings.items()
    }
    document = {
        "time": datetime(2021, 1, 25, tzinfo=UTC) + timedelta(hours=first_hour),
        "ambient_c": (ambient_c + 3 * np.cos(np.pi * (hours - 15) / 12)).tolist(),
        "irradiance_w_m2": np.maximum(
            320 * np.cos(np.pi * (hours - 12.5) / 8.3) * (abs(hours - 12.5) < 5), 0
        ).tolist(),
        "price_per_kwh": np.where((hours >= 6) & (hours < 22), 0.2806, 0.1707).tolist(),
        "hubs": hubs,
        "buildings": buildings,
    }
    return Snapshot.model_validate(document)
