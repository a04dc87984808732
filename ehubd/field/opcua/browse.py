"""List the variables of a server, with their values, types and access. Nothing is written."""

import fnmatch
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from asyncua import ua

from ehubd.config.opcua import OpcUa
from ehubd.errors import RunError
from ehubd.field.opcua.session import OpcUaSession, good_value

MAX_NODES = 100_000
MAX_TEXT = 200
"""Characters of a value that is neither a number nor a bit."""
BROWSE_BATCH = 10
"""Nodes in one call. Each may need a continuation point, of which small PLCs have few."""
OBJECTS = "i=85"

_ACCESS = ("none", "read", "write", "read/write")
_LISTED = ua.NodeClass.Object | ua.NodeClass.Variable


@dataclass(frozen=True)
class Variable:
    """One node that holds a value."""

    node: str
    """Its id, as a site file takes it."""
    path: str
    """The names that lead to it."""
    value: bool | float | str | None
    type: str
    access: str
    """What this user may do with it."""
    problem: str
    """The status of a value that is not good."""


@dataclass(frozen=True)
class _Found:
    id: ua.NodeId
    path: str
    is_variable: bool


async def browse(
    settings: OpcUa, root: str, patterns: Sequence[str], on_progress: Callable[[int], object]
) -> list[Variable]:
    """Return the variables below a node whose id or path holds every pattern, ordered by path.

    Raise ConnectionLost if the server is out of reach, and RunError if the root is unknown or holds too much.
    """
    browser = _Browser(settings, [root])
    try:
        await browser.connect()
        found = await browser.walk(root, on_progress)
        wanted = [one for one in found if one.is_variable and _matches(one, patterns)]
        return await browser.describe(sorted(wanted, key=lambda one: one.path))
    finally:
        await browser.close()


def _matches(found: _Found, patterns: Sequence[str]) -> bool:
    """Ignore case. `*` and `?` are wildcards, but the brackets of an array's element are plain text."""
    texts = (found.id.to_string().casefold(), found.path.casefold())
    globs = (f"*{pattern.casefold().replace('[', '[[]')}*" for pattern in patterns)
    return all(any(fnmatch.fnmatchcase(text, glob) for text in texts) for glob in globs)


class _Browser(OpcUaSession):
    async def walk(self, root: str, on_progress: Callable[[int], object]) -> list[_Found]:
        """Return the root and all below it, each node once, without OPC-UA's own diagnostics."""
        async with self._guard():
            [kind] = await self._read([self._ids[root]], ua.AttributeIds.NodeClass)
        if good_value(kind) is None:
            raise RunError(f"the server has no node {root}")
        found = [_Found(self._ids[root], "", good_value(kind) == ua.NodeClass.Variable)]
        seen, done = {found[0].id}, 0
        while parents := found[done : done + BROWSE_BATCH]:
            async with self._guard():
                children = await self._children([parent.id for parent in parents])
            for parent, references in zip(parents, children, strict=True):
                for reference in references:
                    child = _child(parent, reference)
                    if child and child.id not in seen:
                        seen.add(child.id)
                        found.append(child)
            if len(found) > MAX_NODES:
                raise RunError(
                    f"the server has more than the limit of {MAX_NODES:,} nodes; "
                    f"browse one part with --root, such as {found[1].id.to_string()!r}"
                )
            done += len(parents)
            on_progress(len(parents))
        return found

    async def describe(self, found: Sequence[_Found]) -> list[Variable]:
        ids = [one.id for one in found]
        async with self._guard():
            values = await self._read(ids)
            levels = map(good_value, await self._read(ids, ua.AttributeIds.UserAccessLevel))
            types = list(map(good_value, await self._read(ids, ua.AttributeIds.DataType)))
            distinct = [kind for kind in dict.fromkeys(types) if kind is not None]
            names = map(good_value, await self._read(distinct, ua.AttributeIds.BrowseName))
        type_names = {kind: _type_name(kind, name) for kind, name in zip(distinct, names, strict=True)}
        return [
            Variable(
                node=one.id.to_string(),
                path=one.path,
                value=_plain(good_value(value)),
                type=type_names.get(kind, "unknown") + ("[]" if isinstance(good_value(value), list) else ""),
                access="unknown" if level is None else _ACCESS[level & 0b11],
                problem=""
                if value.StatusCode is None or value.StatusCode.is_good()
                else value.StatusCode.name,
            )
            for one, value, level, kind in zip(found, values, levels, types, strict=True)
        ]

    async def _children(self, parents: Sequence[ua.NodeId]) -> list[list[ua.ReferenceDescription]]:
        children = []
        results = await self._in_batches("read", self._browse, parents)
        # Servers free their continuation points for a newer call, so those that are open come first.
        for result in results:
            children.append(await self._all_references(result))
        for index, result in enumerate(results):
            if result.StatusCode.value == ua.StatusCodes.BadNoContinuationPoints:
                [alone] = await self._browse([parents[index]])
                children[index] = await self._all_references(alone)
        return children

    async def _browse(self, parents: Sequence[ua.NodeId]) -> list[ua.BrowseResult]:
        wanted = [
            ua.BrowseDescription(
                NodeId=parent,
                BrowseDirection=ua.BrowseDirection.Forward,
                ReferenceTypeId=ua.NodeId(ua.Int32(ua.ObjectIds.HierarchicalReferences)),
                IncludeSubtypes=True,
                NodeClassMask=_LISTED,
                ResultMask=ua.BrowseResultMask.All,
            )
            for parent in parents
        ]
        request = ua.BrowseParameters(NodesToBrowse=wanted)
        request.View.Timestamp = ua.get_win_epoch()  # any other time asks for a past view
        return await self._session().uaclient.browse(request)

    async def _all_references(self, result: ua.BrowseResult) -> list[ua.ReferenceDescription]:
        references = list(result.References or ())
        while result.ContinuationPoint and len(references) <= MAX_NODES:
            request = ua.BrowseNextParameters(False, [result.ContinuationPoint])
            [result] = await self._session().uaclient.browse_next(request)
            if not result.References:
                break
            references += result.References
        return references


def _child(parent: _Found, reference: ua.ReferenceDescription) -> _Found | None:
    target = reference.NodeId
    elsewhere = isinstance(target, ua.ExpandedNodeId) and target.ServerIndex
    if elsewhere or not target.NamespaceIndex:
        return None
    name = reference.BrowseName.Name or ""
    return _Found(
        ua.NodeId(target.Identifier, target.NamespaceIndex),
        f"{parent.path}/{name}" if parent.path else name,
        reference.NodeClass == ua.NodeClass.Variable,
    )


def _type_name(kind: ua.NodeId, name: ua.QualifiedName | None) -> str:
    """Small servers leave the standard types out of their address space."""
    standard = ua.ObjectIdNames.get(kind.Identifier) if kind.NamespaceIndex == 0 else None  # type: ignore[arg-type]
    return standard or (name and name.Name) or kind.to_string()


def _plain(value: Any) -> bool | float | str | None:
    if isinstance(value, float):
        return float(f"{value:.7g}") if math.isfinite(value) else str(value)
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, datetime):
        return value.isoformat()
    text = str(value.Text or "" if isinstance(value, ua.LocalizedText) else value)
    return text if len(text) <= MAX_TEXT else text[: MAX_TEXT - 1] + "…"
