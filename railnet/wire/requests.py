"""Which telegrams of a definition must be answered, and which telegrams answer them."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from railnet.documents import Place, look_up
from railnet.units import Duration
from railnet.wire.definition.choices import condition_values, conditions_of
from railnet.wire.definition.schema import RequestSpec
from railnet.wire.definition.source import DefinitionFile
from railnet.wire.fields.values import DIRECTIONS, Direction, Integer, Value
from railnet.wire.layout import Layer, fields_of
from railnet.wire.telegram import Telegram


class FieldTest(NamedTuple):
    """Holds if the field has one of the values; if `negated`, if it has none of them."""

    name: str
    values: Collection[Any]
    negated: bool = False


@dataclass(frozen=True)
class RequestRule:
    """Messages that must be answered. A request and its answer have equal keys."""

    messages: frozenset[str]
    answers: frozenset[str]
    within: int | None
    """Nanoseconds, if the definition gives a limit."""
    request_fields: tuple[str, ...] = ()
    answer_fields: tuple[str, ...] = ()
    request_tests: tuple[FieldTest, ...] = ()
    answer_tests: tuple[FieldTest, ...] = ()

    def request_key(self, telegram: Telegram) -> tuple[Hashable, ...] | None:
        """None if the telegram is not such a request."""
        if telegram.message not in self.messages:
            return None
        return _key(telegram.fields, self.request_fields, self.request_tests)

    def answer_key(self, telegram: Telegram) -> tuple[Hashable, ...] | None:
        """None if the telegram is not such an answer."""
        if telegram.message not in self.answers:
            return None
        return _key(telegram.fields, self.answer_fields, self.answer_tests)


def _key(
    fields: Mapping[str, Any], names: tuple[str, ...], tests: tuple[FieldTest, ...]
) -> tuple[Hashable, ...] | None:
    for name, values, negated in tests:
        if name not in fields or (fields[name] in values) == negated:
            return None
    return tuple(map(fields.get, names))


def build_requests(
    sources: list[DefinitionFile], layout: Layer, messages: Collection[str]
) -> tuple[RequestRule, ...]:
    return tuple(
        _rule(spec, layout, messages, source, source.place / "requests" / index)
        for source in sources
        for index, spec in enumerate(source.definition.requests)
    )


def _rule(
    spec: RequestSpec, layout: Layer, known: Collection[str], source: DefinitionFile, place: Place
) -> RequestRule:
    values = (each for each in fields_of(layout) if isinstance(each, Value))
    fields = {each.name: each for each in values if not (isinstance(each, Integer) and each.flags)}
    direction = next((name for name in fields if isinstance(fields[name], Direction)), None)

    def messages(key: str) -> frozenset[str]:
        if not (given := getattr(spec, key)):
            if direction is None:
                raise place.error(f"needs the key {key!r}, as no field has the type direction")
            return frozenset((*known, "unknown"))
        words = [given] if isinstance(given, str) else given
        table = dict.fromkeys(known)
        return frozenset(look_up(word, table, "message", place / key)[0] for word in words)

    def names(words: Collection[str]) -> tuple[str, ...]:
        return tuple(look_up(word, fields, "field", place / "match")[0] for word in words)

    request, answer = ([FieldTest(direction, (way,))] if direction else [] for way in DIRECTIONS)
    for name, given, negated, where in conditions_of(spec.when, spec.unless, place):
        name, field = look_up(name, fields, "field", where)
        if not isinstance(field, Integer):
            raise where.error(f"{name} must be a whole number, an enum or a bool")
        request.append(FieldTest(name, condition_values(field, given, source, where), negated))
    match = [spec.match] if isinstance(spec.match, str) else spec.match or []
    within = spec.within or source.parameters.get("timeout")
    return RequestRule(
        messages("message"),
        messages("answer"),
        source.resolve(within, Duration, place / "within"),
        names(match),
        names(match.values() if isinstance(match, dict) else match),
        tuple(request),
        tuple(answer),
    )
