"""Scapy packet classes for codecs and for the items of their lists.

Sizes and codes reach across fields in both directions, which Scapy's field-by-field building
cannot follow; so the bytes are read and written by railnet's own decoder and encoder.
"""

import keyword
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, ClassVar, Self, cast

from scapy.fields import ConditionalField
from scapy.packet import Packet

from railnet.export.scapy_layers.fields import (
    Conditions,
    ValueField,
    ValuesField,
    Variant,
    raw_value,
    scapy_value,
    usual_count,
    variants_of,
)
from railnet.text import printable
from railnet.wire import Codec, Span, Telegram
from railnet.wire.encode import encode
from railnet.wire.explain import explain
from railnet.wire.layout import Field, Layer, Repeat, Switch
from railnet.wire.values import Blob, Integer, Real


class ItemPacket(Packet):
    """One mapping of fields: a telegram's own, or a list item's."""

    _layout: ClassVar[Layer]
    _members: ClassVar[list[ValueField]]
    _variants: ClassVar[list[Variant]]
    _names: ClassVar[dict[Field, str]]
    _renamed: ClassVar[dict[str, str]]

    def __init__(self, /, *arguments: Any, **fields: Any) -> None:
        """A field may also be given by its name in the definition, where Scapy's differs."""
        super().__init__(*arguments, **{self._renamed.get(k, k): v for k, v in fields.items()})

    def meets(self, conditions: Conditions) -> bool:
        return all(self._choice(chooser) is wanted for chooser, wanted in conditions)

    def _choice(self, chooser: Switch | Blob) -> Layer | bool | None:
        if isinstance(chooser, Blob):
            return self.fields.get(self._names[chooser]) is not None
        selector = chooser.selector
        value = self.fields.get(self._names[selector])
        raw = raw_value(selector, value) if isinstance(value, int | str) else selector.default
        return chooser.case(selector.value(raw))

    def reseal(self) -> Self:
        """Forget lengths, counts and check codes, so that they are worked out again."""
        for field, variant in self._present():
            if variant.computed:
                self.delfieldval(field.name)
            elif field.holds_packets:
                for item in self.fields.get(field.name) or ():
                    item.reseal()
        return self

    def _present(self) -> Iterator[tuple[ValueField, Variant]]:
        return ((field, chosen) for field in self._members if (chosen := field.chosen(self)))

    def do_dissect(self, s: bytes) -> bytes:
        data = bytes(s)
        spans = explain("", self._layout, data)[1]
        # A layer may have the name of a field, and has no value.
        self._fill({each.path: each for each in spans if each.value is not None}, data, "")
        self.raw_packet_cache, self.raw_packet_cache_fields, self.explicit = data, {}, 1
        return b""

    def _fill(self, read: dict[str, Span], data: bytes, prefix: str) -> None:
        for variant in self._variants:
            if variant.is_fallback and prefix + variant.node.name in read:
                self.fields[self._names[variant.node]] = _read(variant, read, data, prefix)
        # In wire order, so that each selector is known before the fields that it chooses.
        for variant in self._variants:
            if self.meets(variant.conditions):
                self.fields[self._names[variant.node]] = _read(variant, read, data, prefix)

    def self_build(self) -> bytes:
        values = self._values()
        # An item or a flag can be changed in place, which Scapy's cache does not notice.
        cached = self.raw_packet_cache
        if cached and repr(values) == repr(type(self)(cached)._values()):
            return cached
        return encode(self._layout, *values)

    def _values(self) -> tuple[dict[str, Any], dict[str, Any]]:
        forced: dict[str, Any] = {}
        return self._collect("", forced), forced

    def _collect(self, prefix: str, forced: dict[str, Any]) -> dict[str, Any]:
        """What was set goes into `forced`, to be written unchecked; the selectors are returned."""
        selectors = {}
        for field, variant in self._present():
            node, value = variant.node, self.fields.get(field.name)
            path = prefix + node.name
            if value is None:
                continue
            if not isinstance(node, Repeat):
                forced[path] = _plain(variant, value)
                if isinstance(node, Integer) and node.selects:
                    selectors[node.name] = forced[path]
            elif node.scalar:
                forced[path] = [{}] * len(value)
                forced |= {f"{path}[{n}]": _plain(variant, each) for n, each in enumerate(value)}
            else:
                items = (next(iter(each)) for each in value)
                forced[path] = [
                    each._collect(f"{path}[{n}].", forced) for n, each in enumerate(items)
                ]
        return selectors


def _plain(variant: Variant, value: Any) -> Any:
    leaf = variant.leaf
    raw = raw_value(leaf, value)
    return leaf.value(raw) if isinstance(leaf, Integer) and leaf.scaled else raw


def _read(variant: Variant, read: dict[str, Span], data: bytes, prefix: str) -> Any:
    node, path = variant.node, prefix + variant.node.name
    if not isinstance(node, Repeat):
        return _value(variant, read[path], data) if path in read else None
    items: list[Any] = []
    while True:
        here = f"{path}[{len(items)}]"
        if node.scalar and here in read:
            items.append(_value(variant, read[here], data))
        elif not node.scalar and (item := _item(node, read, data, f"{here}.")):
            items.append(item)
        else:
            return items


def _item(node: Repeat, read: dict[str, Span], data: bytes, prefix: str) -> ItemPacket | None:
    item = item_class(node)()
    if not any(prefix + each.node.name in read for each in item._variants):
        return None
    item._fill(read, data, prefix)
    return item


def _value(variant: Variant, span: Span, data: bytes) -> Any:
    leaf = variant.leaf
    if isinstance(leaf, Real):
        return span.value
    raw = span.raw if isinstance(leaf, Integer) else data[span.offset : span.offset + span.size]
    return scapy_value(leaf, raw)


class ItemsField(ValuesField):
    """A list of items with fields, given as packets or as dictionaries."""

    __slots__ = ()
    holds_packets = 1

    def default_of(self, variant: Variant) -> Any:
        return [item_class(variant.node)() for _ in range(usual_count(variant))]

    def any2i(self, pkt: Packet | None, x: Any) -> Any:
        kind = item_class(self.variant(pkt).node)
        items = super().any2i(pkt, x) or []
        return [kind(**each) if isinstance(each, Mapping) else each for each in items]


class TelegramLayer(ItemPacket):
    _codec: ClassVar[Codec]
    match_subclass = True

    def telegram(self) -> Telegram:
        """These bytes as railnet decodes them, with its findings."""
        return self._codec.decode(next(iter(self)).self_build())

    def mysummary(self) -> str:
        telegram = self.telegram()
        faults = dict.fromkeys(f"[{each.rule}]" for each in telegram.findings)
        return printable(" ".join([telegram.codec, telegram.message, *faults]))


@cache
def layer_of(codec: Codec, usual: type[TelegramLayer] = TelegramLayer) -> type[TelegramLayer]:
    """Bytes that show other values of the codec's open parameters get a subclass for those."""

    def dispatch_hook(cls: type[TelegramLayer], _pkt: bytes = b"", *_: Any, **__: Any) -> type:
        fitted = codec.fit(bytes(_pkt)) if _pkt and not codec.decode_sound(bytes(_pkt)) else codec
        return cls if fitted is codec else layer_of(fitted, cls)

    members = {"name": f"railnet {codec.name}", "_codec": codec} | _class_body(codec.layout)
    if codec.variants:
        members["dispatch_hook"] = classmethod(dispatch_hook)
    name = f"Railnet{_camel(codec.name)}"
    return cast("type[TelegramLayer]", _METACLASS(name, (usual,), members))


@cache
def item_class(node: Repeat) -> type[ItemPacket]:
    members = {"name": node.name} | _class_body(node.item)
    return cast("type[ItemPacket]", _METACLASS(f"{_camel(node.name)}Item", (ItemPacket,), members))


_METACLASS: Any = type(Packet)


def _camel(name: str) -> str:
    return name.replace("-", "_").title().replace("_", "")


def _class_body(layout: Layer) -> dict[str, Any]:
    members = _fields(layout)
    names = {each.node: field.name for field in members for each in field.variants}
    return {
        "__module__": __name__,
        "_layout": layout,
        "_members": members,
        "_renamed": {n.name: name for n, name in names.items() if n.name not in names.values()},
        "_variants": list(variants_of(layout)),
        "_names": names,
        "fields_desc": [
            ConditionalField(field, field.chosen) if field.variants[0].conditions else field  # type: ignore[arg-type]
            for field in members
        ],
    }


def _fields(layout: Layer) -> list[ValueField]:
    groups: dict[tuple[str, type[ValueField]], list[Variant]] = {}
    for variant in variants_of(layout):
        node, kind = variant.node, ValueField
        if isinstance(node, Repeat):
            kind = ValuesField if node.scalar else ItemsField
        groups.setdefault((node.name.replace("-", "_"), kind), []).append(variant)
    taken = {*dir(TelegramLayer), *keyword.kwlist, "self", "post_transform"}
    fields = []
    for (name, kind), variants in groups.items():
        while name in taken:
            name += "_"
        taken.add(name)
        fields.append(kind(name, variants))
    return fields
