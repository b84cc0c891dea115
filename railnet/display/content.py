"""What a telegram says, apart from its envelope and bookkeeping."""

from functools import lru_cache
from typing import Any

from railnet.display.telegrams import format_value
from railnet.text import printable
from railnet.wire import Codec, Fields, Telegram
from railnet.wire.layout import Layer, Repeat, fields_of, message_lists
from railnet.wire.values import Integer, Value


@lru_cache(maxsize=256)
def content_fields(codec: Codec) -> frozenset[str]:
    """The fields that say something: not the envelope's, nor constants, lengths and codes."""
    return frozenset(
        field.name
        for field in fields_of(_layer_named(codec.name, codec.layout) or codec.layout)
        if isinstance(field, Repeat)
        or (isinstance(field, Value) and not field.role and field.const is None)
        if not (isinstance(field, Integer) and field.computed)
    )


def content_words(codec: Codec, telegram: Telegram) -> list[str]:
    content, lists = content_fields(codec), _message_lists(codec)
    fields = telegram.fields.items()
    return field_words(codec, {k: v for k, v in fields if (k in content or k in lists) and v != []})


def field_words(codec: Codec, fields: Fields, most_messages: int | None = None) -> list[str]:
    """`name=value` for each field; a list of messages gives the words of those."""
    lists = _message_lists(codec)
    words: list[str] = []
    for name, value in fields.items():
        if name in lists:
            words += (word for item in value[:most_messages] for word in lists[name].words(item))
        else:
            words.append(f"{name}={format_value(value)}")
    return words


class _MessageList:
    """A list whose items are messages; each reads like `[occupancy TDS01>IXL01 status=vacant]`."""

    def __init__(self, items: Repeat) -> None:
        values = [field for field in fields_of(items.item) if isinstance(field, Value)]
        self._roles = {field.role: field.name for field in values if field.role}
        self._hidden = {*self._roles.values()} | {
            field.name
            for field in values
            if field.const is not None or (isinstance(field, Integer) and field.computed)
        }

    def words(self, item: dict[str, Any]) -> list[str]:
        name, source, destination = (
            item.get(self._roles.get(role, "")) for role in ("message", "source", "destination")
        )
        words = [] if name is None else [name if isinstance(name, str) else f"type={name:#x}"]
        if source is not None and destination is not None:
            words.append(f"{format_value(source)}>{format_value(destination)}")
        words += (f"{k}={format_value(v)}" for k, v in item.items() if k not in self._hidden)
        words = [printable(word) for word in words] or [""]
        words[0] = "[" + words[0]
        words[-1] += "]"
        return words


@lru_cache(maxsize=256)
def _message_lists(codec: Codec) -> dict[str, _MessageList]:
    return {each.name: _MessageList(each) for each in message_lists(codec.layout)}


def _layer_named(name: str, layer: Layer) -> Layer | None:
    inner = (_layer_named(name, node) for node in layer.nodes if isinstance(node, Layer))
    return layer if layer.name == name else next(filter(None, inner), None)
