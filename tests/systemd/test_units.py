import re
import subprocess
import sys
from pathlib import Path

import pytest

from ehubd.cli.main import COMMANDS

UNITS = sorted((Path(__file__).parents[2] / "systemd").glob("*.service"))
each_unit = pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)


@pytest.fixture
def analyze(program, tmp_path):
    def run(unit, text, *words):
        # systemd-analyze wants the programs to exist, and a template to have an instance.
        copy = tmp_path / unit.name.replace("@.", "@one.")
        copy.write_text(re.sub(r"(?m)^(Exec\w+=-?)/\S+", rf"\g<1>{sys.executable}", text))
        return subprocess.run([program("systemd-analyze"), *words, copy], capture_output=True, text=True)

    return run


@each_unit
def test_systemd_understands_every_line(analyze, unit):
    result = analyze(unit, unit.read_text(), "verify", "--recursive-errors=no")
    assert result.returncode == 0, result.stderr
    misspelt = unit.read_text().replace("\nRestart=", "\nRestard=")
    assert analyze(unit, misspelt, "verify", "--recursive-errors=no").returncode != 0


@each_unit
def test_exposure_is_at_most_two(analyze, unit):
    result = analyze(unit, unit.read_text(), "security", "--offline=true", "--threshold=20")
    assert result.returncode == 0, result.stdout


@each_unit
def test_units_run_real_commands_without_privileges(unit):
    text = unit.read_text()
    assert set(re.findall(r"bin/ehubd (\w+)", text)) <= set(COMMANDS)
    assert re.search(r"(?m)^(User=(?!root)\w|DynamicUser=yes)", text)


def test_the_plant_is_released_for_the_site_that_ran(root):
    keys = dict(re.findall(r"(?m)^(\w+)=(.*)", (root / "systemd/ehubd.service").read_text()))
    assert keys["ExecStopPost"] == "-" + keys["ExecStart"].replace(" run ", " release ")
    assert (keys["Type"], keys["KillMode"], keys["Restart"]) == ("notify", "mixed", "always")
    assert int(keys["WatchdogSec"]) > 0


def test_the_user_can_be_made(program, root, tmp_path):
    (tmp_path / "etc").mkdir()
    command = [program("systemd-sysusers"), "--dry-run", "--root", tmp_path, root / "systemd/ehubd.sysusers"]
    assert "Creating user 'ehubd'" in subprocess.run(command, capture_output=True, text=True).stderr
