"""Sort a target's replies into kinds, and read from them its state and whether it refused."""

import re
from typing import Any, NamedTuple

from railnet.text import fold
from railnet.wire import Codec, Telegram
from railnet.wire.fields.values import Integer

_MAX_KINDS = 1000


def _any_word(words: str) -> re.Pattern[str]:
    return re.compile(rf"(?:^|_)(?:{words.replace(' ', '|')})(?:_|$)")


_STATE_FIELD = _any_word("state mode phase status")
_RESULT_FIELD = _any_word("result outcome error err rc reason ack answer response reply return")
_SUCCESS = re.compile(
    "ok|okay|accept(ed)?|ack|acknowledged?|success(ful)?|done|granted|executed|confirmed|no_error"
)
_REFUSAL = _any_word(
    r"nac?k err(or)? reject\w* refus\w* denied exception negative bad invalid illegal unknown wrong"
)


class TargetAnswer(NamedTuple):
    """A kind of reply: its message and the values of its enums."""

    kind: str
    state: str
    """The values of its state fields, or else the kind."""
    result: str
    """The kind without the state."""
    success: bool | None
    """What the names in the definition say: True for `result: ok`, False for a `nak`."""


NO_ANSWER = TargetAnswer("", "", "no reply", None)
INVALID_ANSWER = TargetAnswer("an invalid reply", "", "an invalid reply", None)


class AnswerReader:
    """Gives the kind of each reply, from the names and enums of the definition."""

    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self._fields: dict[str, list[Integer]] = {}
        self._names: dict[str, list[str]] = {}
        self._kinds: dict[tuple[Any, ...], TargetAnswer] = {}

    def read(self, reply: Telegram) -> TargetAnswer:
        message = reply.message
        if (names := self._names.get(message)) is None:
            known = self._codec.fields(message if message in self._codec.messages else None)
            fields = {f.name: f for f in known if isinstance(f, Integer) and _is_telling(f)}
            for selectors in self._codec.messages.get(message, ()):
                fields = {name: each for name, each in fields.items() if name not in selectors}
            self._fields[message] = list(fields.values())
            names = self._names[message] = list(fields)
        key = (message, *map(reply.fields.get, names))
        if (answer := self._kinds.get(key)) is None:
            answer = self._new_kind(message, key[1:])
            if len(self._kinds) >= _MAX_KINDS:
                return TargetAnswer(message, message, message, answer.success)
            self._kinds[key] = answer
        return answer

    def _new_kind(self, message: str, values: tuple[Any, ...]) -> TargetAnswer:
        states, results = list[str](), [message]
        # A message named `ack` may still carry a result that refuses.
        success = True if _SUCCESS.fullmatch(fold(message)) else None
        verdicts = []
        for field, value in zip(self._fields[message], values, strict=True):
            if value is None:
                continue
            good = _successes(field)
            is_state = not good and _STATE_FIELD.search(fold(field.name))
            (states if is_state else results).append(f"{field.name}={value}")
            if good:
                verdicts.append(value in good)
            elif not is_state:
                success = None
        if verdicts:
            success = all(verdicts)
        elif _REFUSAL.search(fold(message)):
            success = False
        kind = " ".join(results + states)
        return TargetAnswer(kind, " ".join(states) or kind, " ".join(results), success)


def foreign_answer(payload: bytes) -> TargetAnswer:
    """The kind of a reply that the definition does not describe."""
    word = re.match(rb"[A-Za-z]{2,12}(?![\x21-\x7e])", payload)
    kind = word[0].decode() if word else payload.hex() if len(payload) == 1 else ""
    kind = kind or f"{len(payload)} bytes"
    return TargetAnswer(kind, kind, kind, None)


def _is_telling(field: Integer) -> bool:
    """Whether its values are few, and say something of the sender."""
    if field.role or field.const is not None or field.computed or field.flags:
        return False
    is_code = any(each.search(fold(field.name)) for each in (_STATE_FIELD, _RESULT_FIELD))
    return bool(field.enum) or field.boolean or (is_code and field.bits <= 8)


def _successes(field: Integer) -> set[str]:
    """The values that mean success, if the field is the result of a request."""
    name = fold(field.name)
    good = {word for word in field.enum if _SUCCESS.fullmatch(fold(word))}
    if name.startswith("err"):
        good |= {word for word in field.enum if fold(word) == "none"}
    # `power: ok` is no result, but an enum that also has `bad_value` is one.
    has_refusals = any(
        _REFUSAL.search(fold(word)) and fold(word) != "unknown" for word in field.enum
    )
    return good if _RESULT_FIELD.search(name) or (has_refusals and len(field.enum) > 2) else set()
