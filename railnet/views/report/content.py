"""What a telegram says, and whether that is news."""

from functools import lru_cache
from typing import Any

from railnet.validate import Record
from railnet.views.report.budget import label
from railnet.views.telegrams import MessageList, content_fields, format_value
from railnet.wire import Codec, Fields
from railnet.wire.layout import Repeat, naming_fields

STEADY = 4
"""A number that changes again within so many telegrams is running, like a position or a count."""


@lru_cache(maxsize=256)
def _content(codec: Codec) -> dict[str, MessageList | None]:
    lists = {f.name: f for f in codec.fields() if isinstance(f, Repeat) and naming_fields(f)}
    return {n: MessageList(lists[n]) if n in lists else None for n in content_fields(codec)}


def words(codec: Codec, fields: Fields, unlike: Fields | None = None) -> str:
    """The fields that say something; with `unlike`, only those that differ from it."""
    content, said = _content(codec), list[str]()
    for name, value in fields.items():
        if name not in content or value == (unlike.get(name) if unlike else []):
            continue
        if messages := content[name]:
            said += (word for item in value[:8] for word in messages.words(item))
        else:
            said.append(f"{name}={format_value(value)}")
    return label(" ".join(said))


def heading(record: Record) -> str:
    counter = record.codec.roles.get("sequence")
    number = counter and record.telegram.fields.get(counter.name)
    return label(record.telegram.message + ("" if number is None else f" #{number}"), 60)


def _without_measures(value: Any) -> Any:
    if isinstance(value, list):
        return [_without_measures(each) for each in value]
    if isinstance(value, dict):
        return [_without_measures(each) for each in value.values()]
    return None if isinstance(value, float) else value


class News:
    """Follows the sound telegrams of one direction of a link."""

    def __init__(self) -> None:
        self.message = ""
        self.fields: Fields = {}
        self._names: list[str] = []
        self._changed_at: dict[str, int] = {}
        self._count = 0

    def hear(self, record: Record) -> bool:
        """Whether it differs from the one before in more than running numbers."""
        telegram, before = record.telegram, self.fields
        self.fields = fields = telegram.fields
        self._count += 1
        is_news = telegram.message != self.message or len(fields) != len(before)
        if is_news:
            content = _content(record.codec)
            self.message, self._names = telegram.message, [n for n in fields if n in content]
        for name in self._names:
            if (value := fields.get(name)) == before.get(name):
                continue
            if type(value) in (int, float):
                is_news |= self._count - self._changed_at.get(name, -STEADY) >= STEADY
                self._changed_at[name] = self._count
            elif not is_news:
                is_news = _without_measures(value) != _without_measures(before.get(name))
        return is_news
