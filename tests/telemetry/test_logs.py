import json
import os
import pty
import subprocess
import sys
from pathlib import Path

START = """
import logging, sys, warnings, structlog
from ehubd.telemetry import logs
logs.configure_logging(sys.argv[1])
log = structlog.get_logger()
"""
FLOOD = "for n in range(6000): log.info('cycle', n=n, text='x' * 200)\nprint('done', flush=True)\n"


def command(code, level="info"):
    return [sys.executable, "-c", START + code, level]


def events(code, level="info"):
    result = subprocess.run(command(code, level), capture_output=True, text=True, check=True)
    assert result.stdout == ""
    return [json.loads(line) for line in result.stderr.splitlines()]


def test_each_event_is_one_line_of_json():
    first, second = events(
        "log.debug('hidden'); log.info('two\\nlines', room='Küche', odd={1}, solve=float('nan'))\n"
        "try: 1 / 0\nexcept Exception: log.exception('failed')"
    )
    assert first.pop("timestamp").endswith("Z")
    assert first == {"event": "two\nlines", "level": "info", "room": "Küche", "odd": "{1}", "solve": "nan"}
    assert "ZeroDivisionError" in second["exception"]


def test_libraries_and_warnings_pass_through_without_flooding():
    logged = events(
        "def complain(n): logging.getLogger('asyncua.client').error(f'attempt {n}: 100%')\n"
        "logging.getLogger('asyncua').setLevel('DEBUG'); logging.getLogger('asyncua').debug('password')\n"
        "for n in range(500): complain(n); warnings.warn(f'old {n}')\n"
        "import time; later = time.monotonic() + 601; time.monotonic = lambda: later; complain(500)",
        level="debug",
    )
    assert [(event["library"], event["event"], event.get("repeats")) for event in logged] == [
        ("asyncua.client", "attempt 0: 100%", None),
        ("warnings", "UserWarning: old 0", None),
        ("asyncua.client", "attempt 500: 100%", 499),
    ]


def test_a_terminal_gets_plain_lines():
    screen, terminal = pty.openpty()
    subprocess.run(
        command("log.info('planned', steps=24)"), stderr=terminal, env=os.environ | {"NO_COLOR": "1"}
    )
    line = os.read(screen, 999).decode()
    os.close(screen)
    os.close(terminal)
    assert line.split()[-2:] == ["planned", "steps=24"]


def test_a_full_disk_stops_nothing():
    with Path("/dev/full").open("w") as full:
        result = subprocess.run(command(FLOOD), stderr=full, stdout=subprocess.PIPE)
    assert (result.returncode, result.stdout) == (0, b"done\n")


def test_a_reader_that_is_stuck_stops_neither_the_work_nor_the_exit():
    with subprocess.Popen(command(FLOOD), stderr=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.wait(60) == 0
        assert process.stdout.read() == b"done\n"


def test_every_lost_line_is_counted():
    code = FLOOD + "logs.FLUSH_SECONDS = 60; logs._writer(2).flush(); log.info('again')"
    with subprocess.Popen(command(code), stderr=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        logged = [json.loads(line) for line in process.stderr]
    lost = sum(event.get("lost_lines", 0) for event in logged)
    assert lost > 0
    assert lost + len(logged) == 6001
