"""Rules of the design that no import contract can state."""

import ast
import re

import pytest

from ehubd.devices.kinds import KINDS

MAY_NAME_KINDS = (
    "ehubd/devices/",
    "ehubd/loop/controllers/",
    "ehubd/cli/init/",
    "hil/ehubd_hil/plant/",
    "hil/ehubd_hil/scenarios/devices/",
)
QUANTITIES = {"tank", "demand", "load", "grid", "changeover"}
"""These are also plain words. For them only an import counts, and mypy refuses `hub.tank`."""
KIND_WORDS = re.compile(
    "|".join(f"(?:^|_){kind}s?(?:_|$)" for kind in [*KINDS.keys() - QUANTITIES, "batteries"])
)
KIND_MODULES = ("ehubd.devices.heat.", "ehubd.devices.cold.", "ehubd.devices.electric.")
MAY_ASK_FOR_THE_PAPER = {
    "ehubd/config/planning.py",
    "ehubd/devices/paper.py",
    "ehubd/site.py",
    "ehubd/estimation/estimator.py",
    "ehubd/planning/agents/statements.py",
    "ehubd/loop/phases.py",
    "hil/ehubd_hil/simulation/model_plant.py",
}
"""One file in each layer that the paper's objective changes."""


def sources(root):
    paths = [*root.glob("ehubd/**/*.py"), *root.glob("hil/**/*.py")]
    return {path.relative_to(root).as_posix(): path.read_text() for path in paths}


def names_in(text):
    """Yield each identifier, each string that is one word, and each module that is imported from."""
    for node in ast.walk(ast.parse(text)):
        for field in ("id", "attr", "name", "arg", "value"):
            if isinstance(word := getattr(node, field, None), str) and re.fullmatch(r"\w+", word):
                yield re.sub(r"(?<=[a-z])(?=[A-Z])", "_", word).lower()
        if isinstance(node, ast.ImportFrom):
            yield node.module


def kinds_named(text):
    return {name for name in names_in(text) if name.startswith(KIND_MODULES) or KIND_WORDS.search(name)}


@pytest.mark.parametrize(
    "line",
    [
        "kw = hub.heat_pump.cop",
        "from ehubd.devices.electric.grid import GRID",
        "key_of(name, 'battery')",
        "def plan(chiller_kw): ...",
        "isinstance(one, FuelBoiler)",
    ],
)
def test_the_search_finds_a_kind_however_it_is_named(line):
    assert kinds_named(line)


def test_only_devices_their_controllers_init_and_the_emulators_physics_name_a_kind(root):
    found = {
        path: kinds_named(text) for path, text in sources(root).items() if not path.startswith(MAY_NAME_KINDS)
    }
    assert len(found) > 200
    assert {path: names for path, names in found.items() if names} == {}


def test_few_files_know_that_there_are_two_objectives(root):
    asks = re.compile(r"\.as_published\b|objective (==|!=)")
    assert {path for path, text in sources(root).items() if asks.search(text)} == MAY_ASK_FOR_THE_PAPER
