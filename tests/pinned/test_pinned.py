"""The bundled sites' plans and commands are as they were, so that a redesign can show that it changes none.

After a change that is meant to alter them, `python tests/pinned/test_pinned.py` writes them anew.
"""

import json
from datetime import UTC, datetime
from pathlib import Path

import pytest

import ehubd
from ehubd_hil.simulation.emulated_plant import EmulatedPlant
from ehubd_hil.simulation.scenario import Scenario

FOLDER = Path(__file__).parent
DAYS = {
    "nest": ("nest", datetime(2021, 1, 12, tzinfo=UTC)),
    "district": ("district", datetime(2021, 3, 2, tzinfo=UTC)),
    "campus-winter": ("campus", datetime(2021, 1, 12, tzinfo=UTC)),
    "campus-summer": ("campus", datetime(2021, 7, 20, tzinfo=UTC)),
}
STEPS = 48


def day_of(name):
    """Return the first plan's series, each plan's cost, and each actuator's mean command in each step."""
    site_name, start = DAYS[name]
    emulated = EmulatedPlant(ehubd.load_site(site_name), Scenario(1, start, seed=3))
    loop, found = emulated.loop(3600), {"cost": []}
    first = json.loads(loop.unchecked.model_dump_json())
    for hub, fields in first["hubs"].items():
        found |= {f"plan {hub} {key}": kw for key, kw in fields.items() if isinstance(kw, list) and kw}
    for building, fields in first["buildings"].items():
        found |= {f"plan {building} {zone}": kw for zone, kw in fields["zones_kw"].items()}
    decide = loop.step

    def noting(*arguments):
        commands = decide(*arguments)
        for key, command in commands.items():
            found.setdefault(key, [0.0] * STEPS)[len(found["cost"]) - 1] += command / 30
        return commands

    loop.step = noting
    for _ in range(STEPS):
        found["cost"].append(loop.unchecked.cost)
        emulated.run_step(loop)
    return found


@pytest.mark.parametrize("name", ["nest", *(pytest.param(n, marks=pytest.mark.slow) for n in list(DAYS)[1:])])
def test_a_day_is_planned_and_commanded_as_pinned(name):
    pinned, found = json.loads((FOLDER / f"{name}.json").read_text()), day_of(name)
    assert found.keys() == pinned.keys()
    for key, values in pinned.items():
        assert found[key] == pytest.approx(values, rel=1e-4, abs=5e-3), key


if __name__ == "__main__":
    for day in DAYS:
        rows = (f"{json.dumps(k)}: {json.dumps([round(v, 3) for v in kw])}" for k, kw in day_of(day).items())
        (FOLDER / f"{day}.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
