"""The site file's JSON Schema, made from the models that read the file.

It serves an editor's completion and hints. `ehubd check` knows more, such as which limits must be in order.
"""

import ast
import inspect
import json
import textwrap
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from ehubd.config.schema import Section
from ehubd.config.windows import Window
from ehubd.config.zone_defaults import DEFAULTS, IDS
from ehubd.devices.kinds import Shorthands
from ehubd.site import Site

TITLE = "ehubd site file"

_TEXT: JsonSchemaValue = {"type": ["string", "number"]}
"""A name or a time needs no quotes, so an editor may take it for a number."""
_TEXTS = {"anyOf": [_TEXT, {"type": "array", "items": _TEXT}]}
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}


@cache
def _field_docstrings(kind: type) -> dict[str, str]:
    if kind is Shorthands:  # it is made from the list of kinds, and has no source
        return {}
    body = ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0].body  # type: ignore[attr-defined]
    found = {}
    for pair in pairwise(body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                found[name] = inspect.cleandoc(text)
    return found


class _AsWritten(GenerateJsonSchema):
    """Describe what a file may hold, rather than what its values become."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def str_schema(self, schema: core_schema.StringSchema) -> JsonSchemaValue:
        return dict(_TEXT)

    def tuple_schema(self, schema: core_schema.TupleSchema) -> JsonSchemaValue:
        listed = super().tuple_schema(schema)
        return {"anyOf": [listed, _TEXT]} if listed.get("items") == _TEXT else listed

    def tagged_union_schema(self, schema: core_schema.TaggedUnionSchema) -> JsonSchemaValue:
        return {"anyOf": super().tagged_union_schema(schema)["oneOf"]}

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        inner, default = self.generate_inner(schema["schema"]), schema.get("default")
        return inner | {"default": default} if isinstance(default, str | int | float) else inner

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        described, kind = super().model_schema(schema), schema["cls"]
        keys = described["properties"]
        if issubclass(kind, Window):
            keys.update({"days": _TEXTS, "from": _TEXT, "to": _TEXT})
        for base in (base for base in reversed(kind.__mro__) if issubclass(base, Section)):
            for name, text in _field_docstrings(base).items():
                if (field := kind.model_fields.get(name)) and (key := field.alias or name) in keys:
                    keys[key] = keys[key] | {"description": text}
        return described


def site_schema() -> dict[str, Any]:
    """Return the schema, in draft 7, which every editor knows."""
    schema = Site.model_json_schema(ref_template="#/definitions/{model}", schema_generator=_AsWritten)
    kinds = schema["definitions"] = schema.pop("$defs")
    for part in _parts(schema):
        part.update(
            {_BOUNDS[key]: part.pop(key) for key in _BOUNDS if isinstance(part.get(key), int | float)}
        )
    ids = {"type": "object", "additionalProperties": _TEXTS, "description": "What each {name} stands for."}
    zone = kinds["Zone"] = _optional(kinds["Zone"], kinds)
    building = kinds["Building"]["properties"]
    building[DEFAULTS] = zone | {
        "description": "Keys for every zone. {zone} and any {name} of ids are filled in."
    }
    building[IDS], zone["properties"] = ids, zone["properties"] | {IDS: ids}
    zone["type"] = ["object", "null"]
    path = {
        "type": "object",
        "properties": {"file": _TEXT},
        "required": ["file"],
        "additionalProperties": False,
    }
    building["model"]["anyOf"] = [{"$ref": building["model"].pop("$ref")}, _TEXT, path]
    return {"$schema": "http://json-schema.org/draft-07/schema#", **schema, "title": TITLE}


def _parts(value: Any) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict):
        yield value
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _parts(item)


def _optional(value: Any, kinds: dict[str, Any]) -> Any:
    """Return a copy in which no key is required, since a zone inherits key by key."""
    if isinstance(value, list):
        return [_optional(item, kinds) for item in value]
    if not isinstance(value, dict):
        return value
    if "$ref" in value:
        rest = {key: item for key, item in value.items() if key != "$ref"}
        return _optional(kinds[value["$ref"].rpartition("/")[2]] | rest, kinds)
    return {key: _optional(item, kinds) for key, item in value.items() if key != "required"}


def schema_text() -> str:
    return json.dumps(site_schema(), indent=1) + "\n"
