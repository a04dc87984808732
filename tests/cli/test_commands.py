import asyncio
import json
import subprocess
import sys

import pytest

from ehubd.cli.main import COMMANDS
from ehubd.clock import Clock
from ehubd_hil.rig.rig import free_port
from ehubd_hil.server import Emulator
from ehubd_hil.server.faults import SensorFault


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(ehubd, command):
    status, out, _ = ehubd(command, "--help")
    assert (status, out.startswith(f"usage: ehubd {command}")) == (0, True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["check", "absent.yaml"], "absent.yaml: cannot be read"),
        (["plan", "nest", "--snapshot", "absent.json"], "absent.json: cannot be read"),
        (["demo", "--hours", "nan"], "above 0"),
        (["demo", "--report", "absent/demo.html"], "folder does not exist"),
        (["demo", "--start", "2021-10-31T02:30"], "add a UTC offset"),
        (["export", "nest", "--state-dir", "absent"], "there is no journal"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(ehubd, words, cause):
    status, out, error = ehubd(*words)
    assert (status, out) == (2, "")
    assert cause in error


async def test_check_connect_reads_every_point(nest, tmp_path, ehubd):
    site = nest.changed({"opcua": {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}", "timeout_seconds": 20}})
    (path := tmp_path / "site.yaml").write_text(json.dumps(site.as_document()))

    async def check(*flags):
        return await asyncio.to_thread(ehubd, "check", path, *flags)

    assert (await check())[0] == 0
    status, _, error = await check("--connect")
    assert (status, "cannot connect" in error) == (1, True)
    async with Emulator(site, Clock()) as emulator:
        status, out, _ = await check("--connect")
        assert (status, "67 of 67 points are in order" in out) == (0, True)
        emulator.faults.sensors["hub-1/tank"] = SensorFault("nan")
        status, out, _ = await check("--connect", "--json")
    assert status == 1
    assert [(p["key"], p["value"]) for p in json.loads(out)["points"] if p["problem"]] == [
        ("hub-1/tank", None)
    ]


def test_the_plan_for_the_nest_case_passes_the_independent_judge(ehubd, shared):
    case = shared / "cases/nest"
    _, plan, _ = ehubd("plan", case / "site.yaml", "--snapshot", case / "snapshot.json", "--json")
    judge = subprocess.run(
        [sys.executable, shared / "check_plan.py", case], input=plan, text=True, capture_output=True
    )
    assert judge.returncode == 0, judge.stdout
