"""Read YAML and JSON files into models, with errors that name the file, line, key and cause."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from ehubd.config.schema import Invalid
from ehubd.config.zone_defaults import DEFAULTS
from ehubd.errors import InputError
from ehubd.files import read_text

MAX_BYTES = 32 * 2**20
MAX_DEPTH = 32
MAX_VALUES = 3_000_000
"""With every alias counted in full. A site of 2,000 agents holds about 150,000."""
MAX_REPORTED = 10

M = TypeVar("M", bound=BaseModel)
Keys = tuple[str | int, ...]

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = {"", "~", "null", "Null", "NULL"}
_CAUSES = {
    "missing": "is required",
    "model_type": "expected keys and values",
    "model_attributes_type": "expected keys and values",
    "dict_type": "expected names, each with its settings",
    "mapping_type": "expected names, each with its settings",
    "tuple_type": "expected a list",
    "timezone_aware": "needs a UTC offset, such as +01:00 or Z",
}


class _Mapping(dict[str, Any]):
    lines: dict[Any, int]


class _Sequence(list[Any]):
    lines: dict[Any, int]


@dataclass
class _Builder:
    """Turn YAML events into containers whose scalars all stay text.

    YAML 1.1 would read `22:00` as 1320, `0371` as 249, `no` as false and `1e-3` as text. Here the
    schema, which knows what each key means, converts them instead.
    """

    file: Path
    events: Iterator[Any]
    values: int = 0
    anchors: dict[str, tuple[Any, int]] = field(default_factory=dict)

    def fail(self, cause: str, event: Any) -> InputError:
        return InputError(cause, file=self.file, line=event.start_mark.line + 1)

    def node(self, event: Any, depth: int) -> Any:
        before = self.values
        self.values += 1
        if depth > MAX_DEPTH:
            raise self.fail(f"is nested deeper than the limit of {MAX_DEPTH} levels", event)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.fail(f"alias *{event.anchor} has no finished anchor above it", event)
            value, size = self.anchors[event.anchor]
            self.values += size
        elif event.tag and not event.tag.endswith((":str", ":float", ":int", ":bool", ":map", ":seq")):
            raise self.fail(f"the tag {event.tag} is not supported", event)
        elif isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(depth + 1)
        else:
            value = self.mapping(depth + 1)
        if self.values > MAX_VALUES:
            raise self.fail(f"holds more than the limit of {MAX_VALUES:,} values", event)
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self.anchors[event.anchor] = value, self.values - before
        return value

    def sequence(self, depth: int) -> _Sequence:
        items = _Sequence()
        items.lines = {}
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.lines[len(items)] = event.start_mark.line + 1
            items.append(self.node(event, depth))
        return items

    def mapping(self, depth: int) -> _Mapping:
        items = _Mapping()
        items.lines = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            key = self.node(event, depth)
            if not isinstance(key, str):
                raise self.fail("a key must be a word or a number", event)
            if key in items:
                raise self.fail(f"duplicate key {key!r}, first given on line {items.lines[key]}", event)
            items.lines[key] = event.start_mark.line + 1
            items[key] = self.node(next(self.events), depth)
        merged = items.pop("<<", [])
        for source in merged if isinstance(merged, list) else [merged]:
            if not isinstance(source, _Mapping):
                raise InputError("<< merges only keys and values", file=self.file, line=items.lines["<<"])
            for key in (key for key in source if key not in items):
                items[key], items.lines[key] = source[key], source.lines[key]
        return items


def read_yaml(path: Path) -> Any:
    """Read one YAML document as dictionaries, lists, text and None."""
    text = read_text(path, MAX_BYTES).rstrip("\x1a")
    builder = _Builder(path, yaml.parse(text, _LOADER))
    document = None
    try:
        for event in builder.events:
            if isinstance(event, yaml.NodeEvent) and (found := builder.node(event, 0)) is not None:
                if document is not None:
                    raise builder.fail("a second YAML document starts here; keep one to a file", event)
                document = found
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(_syntax_cause(error, text, line), file=path, line=line) from None
    except yaml.reader.ReaderError as error:
        line = text.encode()[: error.position].count(b"\n") + 1
        raise InputError("holds a control character", file=path, line=line) from None
    if document is None:
        raise InputError("is empty", file=path)
    return document


def _syntax_cause(error: yaml.MarkedYAMLError, text: str, line: int) -> str:
    content = "".join(text.split("\n")[line - 1 : line])
    if set(content[: len(content) - len(content.lstrip())]) - {" "}:
        return "is indented with a tab or a non-breaking space; YAML needs plain spaces"
    start = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
    return f"is not valid YAML: {error.problem}{start}"


def read_json(path: Path) -> Any:
    """Read one JSON document, refusing duplicate keys."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        items: dict[str, Any] = {}
        for key, value in pairs:
            if key in items:
                raise InputError(f"duplicate key {key!r}", file=path)
            items[key] = value
        return items

    try:
        return json.loads(read_text(path, MAX_BYTES), object_pairs_hook=unique, parse_int=float)
    except json.JSONDecodeError as error:
        cause = f"is not valid JSON at column {error.colno}: {error.msg}"
        raise InputError(cause, file=path, line=error.lineno) from None
    except RecursionError:
        raise InputError("is nested far deeper than any valid file", file=path) from None


def validate(model: type[M], document: Any, path: Path, **context: Any) -> M:
    """Build a model from what `read_yaml` or `read_json` returned for `path`."""
    try:
        return model.model_validate(document, context={"folder": path.absolute().parent, **context})
    except ValidationError as error:
        problems = [_explain(problem, document, path) for problem in error.errors(include_url=False)]
    if len(problems) == 1:
        raise problems[0]
    lines = list(dict.fromkeys(map(str, problems)))
    more = [f"and {len(lines) - MAX_REPORTED} more"] if len(lines) > MAX_REPORTED else []
    raise InputError("\n".join(lines[:MAX_REPORTED] + more))


def load_yaml(model: type[M], path: Path) -> M:
    """Read a YAML file into a model."""
    return validate(model, read_yaml(path), path)


def _explain(problem: Mapping[str, Any], document: Any, path: Path) -> InputError:
    keys: Keys = problem["loc"]
    context = problem.get("ctx", {})
    error = context.get("error")
    if isinstance(error, Invalid):
        keys += error.at
    if isinstance(error, Exception):
        cause = str(error)
    elif problem["type"].startswith("union_tag"):
        keys += (context["discriminator"].strip("'"),)
        cause = f"expected one of {context['expected_tags']}" if "expected_tags" in context else "is required"
    else:
        cause = _CAUSES.get(problem["type"]) or problem["msg"].replace("Input should be", "expected")
        if isinstance(problem["input"], str | float):
            cause += f", not {str(problem['input'])[:40]!r}"
    _, line, shown = min((_locate(document, one) for one in _sources(keys)), key=lambda found: found[0])
    return InputError(f"{shown}: {cause}" if shown else cause, file=path, line=line)


def _sources(keys: Keys) -> Iterator[Keys]:
    """Yield the places from which a value may have come: a zone's may be one of its building's defaults."""
    yield keys
    if len(keys) > 4 and (keys[0], keys[2]) == ("buildings", "zones"):
        yield (*keys[:2], DEFAULTS, *keys[4:])


def _locate(document: Any, keys: Keys) -> tuple[int, int | None, str]:
    """Follow keys as far as the document goes.

    Return the number of keys that it lacks, the line reached, and the keys as text.
    """
    line, shown = 1 if hasattr(document, "lines") else None, ""
    tagged, lacking = None, 0
    for key in keys:
        is_tag = (
            isinstance(document, dict) and key == document.get("type", "power") and document is not tagged
        )
        if is_tag and ("type" in document or key not in document):
            tagged = document
            continue  # the tag that pydantic adds for a union
        shown += f"[{key}]" if isinstance(key, int) else f".{key[:80]}"
        line = getattr(document, "lines", {}).get(key, line)
        try:
            document = (document if isinstance(document, dict | list) else {})[key]  # type: ignore[index]
        except (LookupError, TypeError):
            document, lacking = None, lacking + 1
    return lacking, line, shown.lstrip(".")
