"""Find the command, run it, and turn its failures into messages and exit statuses."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version

from ehubd.errors import InputError, RunError

COMMANDS = {
    "demo": "run the daemon against the emulator on an accelerated clock",
    "browse": "list the nodes of an OPC-UA server, writing nothing",
    "init": "write a first site file from a spreadsheet of rooms",
    "schema": "print the site file's JSON Schema, for editors",
    "check": "validate a site file and, with --connect, every point in it",
    "run": "run the daemon",
    "status": "say who controls each actuator, and why",
    "release": "hand every actuator back to the PLC",
    "plan": "plan one step from a snapshot",
    "replay": "plan a recorded cycle again",
    "report": "write a page on what a period cost and saved",
    "export": "write the journal as CSV",
    "simulate": "run one strategy in closed loop, without OPC-UA",
    "compare": "run several strategies on the same inputs",
    "hil": "serve the emulator, or run the commissioning scenarios",
    "identify": "fit a building model to trend logs or to the journal",
    "backtest": "test the demand forecast on a history",
    "certificate": "make the OPC-UA client certificate",
    "split": "write one site file for each owner, for networked operation",
    "agent": "run the daemon for one owner's part of a networked site",
    "coordinator": "update prices for a networked site",
}


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ehubd", description="Distributed model predictive control of buildings and energy hubs."
    )
    parser.add_argument("--version", action="version", version=f"ehubd {version('ehubd')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if name in words[:1]:  # import only the command that runs: some take a second to load
            module = importlib.import_module(f"ehubd.cli.{name}")
            if hasattr(module, "__path__"):  # a command of several files has a folder
                module = importlib.import_module(f"ehubd.cli.{name}.command")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 on success, 1 if a check or a run failed, and 2 for bad input."""
    # The matrices are small: BLAS threads only slow them down. This must precede numpy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a unit or a name must not crash an ASCII terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if argv is None else argv
    args = _parser(words).parse_args(words)
    try:
        status: int = args.run(args)
        sys.stdout.flush()
    except (InputError, RunError) as error:
        print(f"ehubd: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return status
