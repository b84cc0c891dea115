"""JSON Schemas of the files that users write, for editors and linters.

They are made from msgspec's view of the loader's own types. `msgspec.json.schema` will not do: it
fails on a default that is a quantity, and does not know that here the key decides a value's type.
"""

import json
import re
from typing import Any, Literal

from msgspec import inspect as types

from railnet.units import Duration, Quantity, format_duration

Kind = Literal["definition", "scenario"]
Schema = dict[str, Any]

# Whole numbers that railnet reads and YAML 1.2 takes for text.
_INTEGER_TEXT = r"^[-+]?(0[bB][01_]+|0[oO][0-7_]+|0[xX][0-9a-fA-F_]+|[1-9][0-9]*_[0-9_]+)$"
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_BOUNDS["max_length"] = "maxLength"


def json_schema(kind: Kind) -> Schema:
    spec, version = _spec(kind)
    shared: dict[str, Schema] = {}
    _schema(types.type_info(spec), shared)
    top = shared.pop(spec.__name__)
    top["properties"]["format"] = {"enum": list(range(1, version + 1))}
    if kind == "definition":
        _describe_fields(top, shared)
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"railnet {kind}, format {version}",
        **top,
        "$defs": dict(sorted(shared.items())),
    }


def schema_text(kind: Kind) -> str:
    return json.dumps(json_schema(kind), indent=2) + "\n"


def _spec(kind: Kind) -> tuple[type, int]:
    if kind == "definition":
        from railnet.wire.definition import schema as definitions

        return definitions.Definition, definitions.FORMAT
    from railnet.emulator import scenario, schema

    return scenario.scenario_type(), schema.FORMAT


def _schema(info: types.Type, shared: dict[str, Schema]) -> Schema:
    match info:
        case types.StructType() | types.CustomType():
            name = info.cls.__name__
            if name not in shared:
                shared[name] = {}  # First, since a structure may hold itself.
                if isinstance(info, types.StructType):
                    shared[name] = _structure(info, shared)
                else:
                    shared[name] = _quantity(info.cls)
            return {"$ref": f"#/$defs/{name}"}
        case types.UnionType():
            return _union(info.types, shared)
        case types.ListType():
            return {"type": ["array", "null"], "items": _schema(info.item_type, shared)}
        case types.DictType():
            values = _schema(info.value_type, shared)
            return {"type": ["object", "null"], "additionalProperties": values}
        case types.Metadata():
            return _schema(info.type, shared) | (info.extra_json_schema or {})
    return _scalar(info)


def _scalar(info: types.Type) -> Schema:
    bounds = {key: getattr(info, name, None) for name, key in _BOUNDS.items()}
    bounds = {key: bound for key, bound in bounds.items() if bound is not None}
    match info:
        case types.StrType(pattern=str(pattern)):
            # JSON Schema has no \Z; and YAML 1.1 makes a boolean of a name such as `off`.
            return {"type": ["string", "boolean"], "pattern": pattern.replace(r"\Z", "$"), **bounds}
        case types.StrType():
            return {"type": ["string", "number", "boolean"]}
        case types.IntType():
            return {"type": ["integer", "string"], "pattern": _INTEGER_TEXT, **bounds}
        case types.FloatType():
            return {"type": "number", **bounds}
        case types.BoolType():
            return {"enum": [True, False, "yes", "no", "on", "off"]}
        case types.LiteralType():
            return {"enum": list(info.values)}
        case types.NoneType():
            return {"type": "null"}
    raise TypeError(f"the loader reads nothing like {info}")


def _union(members: tuple[types.Type, ...], shared: dict[str, Schema]) -> Schema:
    tagged = [each for each in members if isinstance(each, types.StructType) and each.tag_field]
    if [type(each) for each in members] == [types.StructType, types.StrType]:
        mapping, word = (_schema(each, shared) for each in members)
        return {"if": {"type": "object"}, "then": mapping, "else": word}
    if len(tagged) < len(members):
        return {"anyOf": [_schema(each, shared) for each in members]}
    # By `if` rather than `anyOf`, so that an error speaks of the type that the user named.
    key = tagged[0].tag_field
    return {
        "type": "object",
        "required": [key],
        "properties": {key: {"enum": [each.tag for each in tagged]}},
        "allOf": [
            {
                "if": {"required": [key], "properties": {key: {"const": each.tag}}},
                "then": _schema(each, shared),
            }
            for each in tagged
        ],
    }


def _structure(info: types.StructType, shared: dict[str, Schema]) -> Schema:
    properties: Schema = {info.tag_field: {"const": info.tag}} if info.tag_field else {}
    for field in info.fields:
        properties[field.encode_name] = _schema(field.type, shared)
        if isinstance(field.default, int | float | str):
            properties[field.encode_name]["default"] = _as_typed(field.default)
    doc = " ".join((info.cls.__doc__ or "").split())
    return ({"description": doc} if doc else {}) | {
        "type": "object",
        "properties": properties,
        "required": [field.encode_name for field in info.fields if field.required],
        "additionalProperties": False,
    }


def _as_typed(value: Any) -> Any:
    if isinstance(value, Duration):
        return format_duration(value)
    if isinstance(value, Quantity) and isinstance(value, float):
        return min((f"{value / size:g}{unit}" for unit, size in value.UNITS.items()), key=len)
    return value


def _quantity(kind: type[Quantity]) -> Schema:
    def in_any_case(unit: str) -> str:
        return re.sub("[a-z]", lambda c: f"[{c[0]}{c[0].upper()}]", unit.replace("^", r"\^"))

    units = "|".join(map(in_any_case, kind.UNITS))
    pattern = rf"^((\d+\.?\d*|\.\d+)([eE][-+]?\d)? *({units})|0)$"
    return {
        "description": f"{kind.__name__} with its unit, such as {kind.EXAMPLE}",
        "anyOf": [{"type": "string", "pattern": pattern}, {"const": 0}],
    }


def _describe_fields(top: Schema, shared: dict[str, Schema]) -> None:
    from railnet.wire.definition.keys import FIELD_KEYS
    from railnet.wire.definition.leaves import INTEGER_TYPE, REAL_TYPE

    numbers = f"^({INTEGER_TYPE.pattern}|{REAL_TYPE.pattern})$"
    named = [kind for kind in FIELD_KEYS if kind not in ("integer", "real")]
    field = shared["FieldSpec"]
    field["properties"]["type"] = {
        "type": "string",
        "examples": ["u8", "u16", "u32", "i16", "u16le", "f32", "bcd4", *named],
    }
    # With no `types` of its own, a file can use only the built-in ones.
    fields = {"items": {"$ref": "#/$defs/BuiltInType"}}
    known = {"anyOf": [{"enum": named}, {"type": "string", "pattern": numbers}]}
    inner = {"fields": fields, "otherwise": fields, "cases": {"additionalProperties": fields}}
    shared["BuiltInType"] = {"properties": {"type": known, **inner}}
    top["if"] = {"not": {"required": ["types"]}}
    top["then"] = {"properties": {"fields": fields, "layouts": {"additionalProperties": fields}}}
    # A YAML 1.1 parser, such as PyYAML, makes `true` of the key `on`.
    del field["additionalProperties"]
    field["propertyNames"] = {"enum": [*field["properties"], True, "true"]}
