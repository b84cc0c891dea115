"""The hint for message types that are sent in the other byte order."""

from functools import lru_cache

from railnet.wire.codec import Codec
from railnet.wire.fields.values import Integer
from railnet.wire.layout import Layer, fields_of, items_of, message_lists
from railnet.wire.telegram import Fields


def byte_order_hint(codec: Codec, fields: Fields) -> str | None:
    """The setting to try, if a type has no name but would have one with its bytes swapped."""
    for holder, layout, name in _settable_types(codec):
        items = items_of(fields.get(holder)) if holder else [fields]
        for item in items:
            if isinstance(raw := item.get(name), int) and (hint := _hint(layout, item, name, raw)):
                return hint
    return None


@lru_cache(maxsize=256)
def _settable_types(codec: Codec) -> list[tuple[str, Layer, str]]:
    """Each message type whose byte order is a parameter, with its list, if any, and its layout."""
    layouts = {"": codec.layout} | {each.name: each.item for each in message_lists(codec.layout)}
    found = (
        (holder, layout, field.name)
        for holder, layout in layouts.items()
        for field in fields_of(layout)
        if isinstance(field, Integer) and field.role == "message" and field.order_setting
    )
    return list(dict.fromkeys(found))


def _hint(layout: Layer, item: Fields, name: str, raw: int) -> str | None:
    field = next((each for each in fields_of(layout, item) if each.name == name), None)
    if not isinstance(field, Integer) or not field.order_setting:
        return None
    swapped = field.unpacked(int.from_bytes(field.to_bytes(raw)[::-1], field.order))
    if swapped not in field.names:
        return None
    other = "big" if field.order == "little" else "little"
    return (
        f"{name} {field.hex(raw)} is not known, but read {other}-endian it is "
        f"{field.names[swapped]}; try --set {field.order_setting}={other}"
    )
