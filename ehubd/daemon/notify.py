"""Tell systemd how the daemon is doing, by the sd_notify protocol."""

import os
import socket
from contextlib import suppress


def notify(message: str) -> None:
    """Send lines such as `READY=1` to $NOTIFY_SOCKET, if it is set. Never raise and never wait."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        # systemd drops a longer message, or one with a zero byte, as a whole.
        data = message.replace("\0", " ").encode(errors="replace")[:4000]
        channel.sendto(data.decode(errors="ignore").encode(), address)
