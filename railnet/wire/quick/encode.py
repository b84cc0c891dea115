"""The quick encoder: one `struct` call for a message of plain integers and a closing check code."""

import struct
from collections.abc import Callable, Mapping
from typing import Any

from railnet.wire.fields.values import ORDER_MARKS, Integer
from railnet.wire.layout import Check, Layer, Node, Switch
from railnet.wire.quick.shapes import is_known, struct_letter

Encoder = Callable[[Mapping[str, Any]], bytes | None]
"""Gives None for anything unusual, which the general encoder then writes or refuses."""


def plan_encoder(layout: Layer, selectors: Mapping[str, Any], sample: bytes) -> Encoder | None:
    """`sample` is the message with every field left out; it supplies defaults and lengths."""
    nodes = layout.nodes
    if layout.stuffing or not all(map(is_known, [layout, *nodes])):
        return None
    check = nodes[-1] if nodes and isinstance(nodes[-1], Check) else None
    if check is not None and (check.over.first, check.over.last) != (0, len(nodes) - 2):
        return None
    integers = _integers(Layer("", nodes[:-1]) if check else layout, selectors)
    if integers is None:
        return None
    order = next((each.order for each in integers if each.fixed_size > 1), "big")
    letters = [struct_letter(each, order) or "" for each in integers]
    if not all(letters):
        return None
    plan = struct.Struct(ORDER_MARKS[order] + "".join(letters))
    defaults, pack, seal = list(plan.unpack_from(sample)), plan.pack, check and check.seal
    slots = {
        each.name: (index, _converter(each))
        for index, each in enumerate(integers)
        if each.const is None and not each.computed and each.name not in selectors
    }

    def encode(fields: Mapping[str, Any]) -> bytes | None:
        raws = defaults.copy()
        try:
            for name, value in fields.items():
                index, convert = slots[name]
                raws[index] = value if convert is None else convert(value)
            data = pack(*raws)
        except (KeyError, TypeError, ValueError, struct.error):
            return None
        return data + seal(data) if seal else data

    return encode


def _integers(layer: Layer, selectors: Mapping[str, Any]) -> list[Integer] | None:
    integers = []
    for node in layer.nodes:
        inner: Node | None = node
        if isinstance(node, Switch) and node.on in selectors:
            inner = node.case(selectors[node.on])
        if inner is None or not (is_known(node) and is_known(inner)):
            return None
        if isinstance(inner, Integer):
            integers.append(inner)
        elif isinstance(inner, Layer) and (more := _integers(inner, selectors)) is not None:
            integers += more
        else:
            return None
    return integers


def _converter(field: Integer) -> Callable[[Any], int] | None:
    if field.enum:
        return field.enum.__getitem__
    ranged = field.minimum is not None or field.maximum is not None
    if not (field.flags or field.boolean or field.scaled or field.reserved or ranged):
        return None

    def checked(value: Any) -> int:
        if field.flags and value == ():
            return 0
        if field.problem(raw := field.raw(value)):
            raise ValueError
        return raw

    return checked
