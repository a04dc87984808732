"""NATS subjects. An owner may publish on one and listen on one, and on no other."""

import hashlib
import re

BUCKET = "ehubd"
"""The key-value bucket that holds the lease and the last agreements."""


def token(name: str) -> str:
    """Return a word for any name that is safe in a subject and as a file name, and unique to that name."""
    plain = "-".join(re.findall(r"[a-z0-9]+", name.lower()))[:40].rstrip("-")
    return name if plain == name else f"{plain or 'owner'}_{hashlib.sha256(name.encode()).hexdigest()[:12]}"


def up(word: str) -> str:
    """Return the subject from the owner with this token to the coordinators."""
    return f"ehubd.up.{word}"


def down(word: str) -> str:
    """Return the subject from the coordinators to the owner with this token."""
    return f"ehubd.down.{word}"


def gone(word: str) -> str:
    """Return the subject on which the broker tells a coordinator that this owner is not connected."""
    return f"ehubd.gone.{word}"
