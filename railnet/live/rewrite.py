"""Changes fields of passing telegrams, and seals them again."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any

from railnet.errors import RailnetError, suggest
from railnet.text import find
from railnet.validate import CapturedTelegram
from railnet.wire import Codec, Fields, Telegram
from railnet.wire.assignments import parse_assignments
from railnet.wire.layout import Check, Field, Repeat, fields_of
from railnet.wire.reseal import reseal

_ONE_VALUE = "name one value, like speed or items[0].speed"


def missing_key(telegram: Telegram) -> str | None:
    """The warning for a telegram that would be resealed without its key, if it is one."""
    if not any(each.rule == "not-verified" for each in telegram.findings):
        return None
    return (
        f"{telegram.codec} telegrams are resealed without their key, so a receiver will reject "
        "them; give the key with --set"
    )


class Rewriter:
    """Sets fields and recomputes lengths and codes. A value only has to fit, not to be valid."""

    def __init__(
        self, words: Iterable[str], codecs: Iterable[Codec], warn: Callable[[str], None]
    ) -> None:
        self._values = parse_assignments(words)
        self._warn = cache(warn)
        fields = [field for codec in codecs for field in codec.fields()]
        for path, value in self._values.items():
            _check(path, value, fields)

    def rewrite(self, record: CapturedTelegram) -> tuple[bytes, str] | None:
        """The new payload and a note; None if the telegram is damaged or has no such field."""
        codec, telegram = record.codec, record.telegram
        changes, added = self._new_message(codec, telegram)
        fields = {**dict.fromkeys(added, 0), **telegram.fields, **changes}
        force = {path: value for path, value in self._values.items() if _has(fields, path)}
        if not force or (payload := reseal(codec, telegram, changes, force)) is None:
            return None
        if warning := missing_key(telegram):
            self._warn(warning)
        return payload, "rewritten: " + " ".join(f"{path}={v}" for path, v in force.items())

    def _new_message(self, codec: Codec, telegram: Telegram) -> tuple[Fields, set[str]]:
        """If the rewrite changes the message type: the changes needed, and the new fields."""
        for message, options in codec.messages.items():
            if message == telegram.message:
                continue
            for selectors in options:
                if self._selects(selectors, telegram.fields):
                    own = {each.name for each in codec.fields(message)}
                    return dict.fromkeys(telegram.fields.keys() - own) | selectors, own
        return {}, set()

    def _selects(self, selectors: Fields, fields: Fields) -> bool:
        typed = {name: self._values[key] for name in selectors if (key := find(name, self._values))}
        return bool(typed) and all(
            name in fields
            and (find(typed[name], [str(value)]) if name in typed else fields[name] == value)
            for name, value in selectors.items()
        )


def _steps(path: str) -> Iterator[tuple[str, int | None]]:
    for part in path.split("."):
        name, _, index = part.rstrip("]").partition("[")
        yield name, int(index) if index else None


def _has(value: Any, path: str) -> bool:
    for name, index in _steps(path):
        if not isinstance(value, dict) or (key := find(name, value)) is None:
            return False
        value = value[key]
        if index is not None:
            value = value[index] if isinstance(value, list) and index < len(value) else None
    return value is not None


def _check(path: str, value: str, fields: list[Field]) -> None:
    """Some codec must have the field, with room for the value."""
    problem = _ONE_VALUE
    for field in _fields_at(path, fields):
        if isinstance(field, Repeat) and not field.scalar:
            continue
        try:
            if isinstance(field, Check):
                int(value, 16)
            elif not isinstance(field, Repeat):
                field.raw(value)
            return
        except ValueError as error:
            problem = f"{value!r} is not a code" if isinstance(field, Check) else str(error)
    raise RailnetError(f"--rewrite {path}: {problem}")


def _fields_at(path: str, fields: list[Field]) -> list[Field]:
    """The fields that a path like `items[0].speed` may mean."""
    named: list[Field] = []
    for name, index in _steps(path):
        named = [each for each in fields if find(name, [each.name])]
        if not fields:
            raise RailnetError(f"--rewrite {path}: {_ONE_VALUE}")
        if not named:
            hint = suggest(name, [each.name for each in fields])
            raise RailnetError(f"--rewrite {path}: unknown field {name!r}; {hint}")
        lists = [
            each for each in named if isinstance(each, Repeat) and each.single == (index is None)
        ]
        fields = [field for each in lists for field in fields_of(each.item)]
        if index is not None:
            named = [field for each in lists if each.scalar for field in fields_of(each.item)]
    return named
