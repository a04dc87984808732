"""`ehubd schema`: print the site file's JSON Schema."""

import argparse

from ehubd.cli.schema.document import schema_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def run(args: argparse.Namespace) -> int:
    print(schema_text(), end="")
    return 0
