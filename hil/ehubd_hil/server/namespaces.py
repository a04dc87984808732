"""Place a site's node ids in the server's namespaces, at indices that can move."""

import re
from collections.abc import Iterable, Mapping

from asyncua import ua

from ehubd.errors import InputError

_PARTS = re.compile(r"(?:ns=(\d+);|nsu=([^;]+);)?(.)=(.+)", re.DOTALL)
_STANDARD_URI = "http://opcfoundation.org/UA/"
_LAST_INDEX = 65535


def _split(node: str) -> tuple[int | str, str, str]:
    """Return the namespace's index or URI, the letter for the identifier's type, and the identifier."""
    match = _PARTS.fullmatch(node)
    assert match, "the site file's schema admits no other node id"
    return match[2] or int(match[1] or 0), match[3], match[4]


def namespace_uris(nodes: Iterable[str], named: Mapping[str, str]) -> dict[int, str]:
    """Return the URI of each index that node ids use: the one that the site names, or one made up."""
    used = {space for space, _, _ in map(_split, nodes) if isinstance(space, int) and space}
    made_up = {index: f"urn:ehubd:emulator:{index}" for index in sorted(used)}
    return made_up | {int(index): uri for index, uri in named.items() if int(index)}


def place(
    nodes: Iterable[str], named: Mapping[str, str], server_uri: str, shift: int
) -> tuple[list[str], dict[str, ua.NodeId]]:
    """Return the NamespaceArray and each node's id in it, with the site's indices moved up by `shift`."""
    nodes = list(nodes)
    uris = {index + shift: uri for index, uri in namespace_uris(nodes, named).items()}
    if (last := max(uris, default=1)) > _LAST_INDEX:
        raise InputError(f"the namespace index {last} is beyond OPC-UA's limit of {_LAST_INDEX}")
    uris = {0: _STANDARD_URI, 1: server_uri} | uris
    array = [uris.get(index, f"urn:ehubd:emulator:unused:{index}") for index in range(max(uris) + 1)]
    ids = {}
    for node in nodes:
        space, kind, identifier = _split(node)
        if isinstance(space, str) and space not in array:
            array.append(space)
        index = array.index(space) if isinstance(space, str) else space and space + shift
        if kind == "s":  # asyncua's parser would cut a name at a semicolon
            ids[node] = ua.NodeId(ua.String(identifier), ua.Int16(index), ua.NodeIdType.String)
        else:
            ids[node] = ua.NodeId.from_string(f"ns={index};{kind}={identifier}")
    return array, ids
