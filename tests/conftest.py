import asyncio
import inspect
import os
import shutil
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from ehubd.cli.main import main
from ehubd.model.snapshot import Snapshot
from ehubd.planning import plan
from ehubd.site import load_site

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def root():
    """The top of the checkout."""
    return ROOT


@pytest.fixture(scope="session")
def shared():
    """The folder beside the checkout that holds third-party data and the planning cases."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the measurements in ../shared, which are not part of the project")
    return folder


@pytest.fixture(scope="session")
def program():
    """Find an outside program. A missing one skips the test, but fails it in CI."""

    def find(*names):
        path = next(filter(None, map(shutil.which, names)), None)
        if path is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {names[0]} on the PATH")
        return path

    return find


@pytest.fixture
def ehubd(capsys):
    """Run a command in this process; return its exit status, standard output and standard error."""

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def nest():
    """The bundled site, with the paper's objective."""
    control = {"objective": "quadratic", "horizon_steps": 24, "cost": {"comfort_margin_k": 0.5}}
    return load_site("nest").changed({"control": control, "hubs": {"hub-1": {"tank": {"margin_k": 1.5}}}})


@pytest.fixture(scope="session")
def district():
    return load_site("district")


@pytest.fixture(scope="session")
def nest_snapshot(nest):
    """A cold night at NEST."""
    return Snapshot(
        time="2021-01-25T00:00:00Z",
        ambient_c=[0] * 24,
        irradiance_w_m2=[0] * 24,
        price_per_kwh=[0.2] * 24,
        hubs={"hub-1": {"tank_c": 31, "demand_kw": [28] * 24}},
        buildings={"dfab": {"zones_c": dict.fromkeys(nest.buildings["dfab"].zones, 22.5)}},
    )


@pytest.fixture(scope="session")
def nest_plan(nest, nest_snapshot):
    return plan(nest, nest_snapshot)


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call(pyfuncitem):
    """Run an `async def` test in an event loop of its own."""
    if inspect.iscoroutinefunction(test := pyfuncitem.obj):
        pyfuncitem.obj = lambda **fixtures: asyncio.run(test(**fixtures))
    return (yield)
