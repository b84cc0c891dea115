"""Makes fuzz case N from the seed and N: valid telegrams first, then one kind of fault."""

import _random
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import Any, TypeVar

from msgspec import structs

from railnet.errors import RailnetError
from railnet.fuzz.cases.message import FuzzMessage
from railnet.fuzz.cases.mutations import (
    damage,
    mutate_bytes,
    mutate_field,
    wrong_code,
    wrong_stuffing,
)
from railnet.fuzz.cases.shapes import RandomValues
from railnet.fuzz.cases.template import FuzzTemplate, template_of
from railnet.units import MILLISECOND
from railnet.wire import Codec, Telegram
from railnet.wire.fields.values import Blob, Implied, Integer
from railnet.wire.header import HeaderFields
from railnet.wire.layout import Check, Layer, Repeat, fields_of, items_of

_Item = TypeVar("_Item")
_SHAPES = 24
"""The number of valid forms of each message. They are cached, because encoding is slow."""
_EXTREMES = 12
_RUNS = (1, 1, 1, 2, 3, 4)
"""How often a telegram is sent in a row. Some receivers act only on a repeated word."""


@dataclass(slots=True)
class Case:
    """One fuzz case: the telegrams to send, its kind, and the message that it is based on."""

    kind: str
    shots: list[FuzzMessage]
    """The telegrams to send, in order."""
    message: str
    fields: Sequence[str] = field(default=())
    """The names of the fields that it mutates."""


def field_names(layout: Layer, prefix: str = "", *, implied: bool = False) -> Iterator[str]:
    """Every field that a case can mutate, as `Case.fields` names it.

    With `implied`, also those that have no bytes, and so can only be pinned.
    """
    for each in fields_of(layout, {}):
        if isinstance(each, Repeat):
            inner = prefix if each.scalar else f"{prefix}{each.name}."
            yield from field_names(each.item, inner, implied=implied)
        elif not isinstance(each, Check) and (implied or not isinstance(each, Implied)):
            yield prefix + each.name


class _CaseRandom(Random):
    """Draws what `Random` draws, with fewer calls: a third of a case's time went on them."""

    reseed = _random.Random.seed

    def choice(self, seq: Sequence[_Item]) -> _Item:  # type: ignore[override]
        size = len(seq)
        bits = size.bit_length()
        while (index := self.getrandbits(bits)) >= size > 0:
            pass
        return seq[index]


class Generator:
    """Makes the fuzz cases of one codec and seed. Each depends only on its number."""

    def __init__(
        self,
        codec: Codec,
        header: HeaderFields,
        seed: int,
        samples: Sequence[Telegram] = (),
        pinned: Mapping[str, Any] = {},
    ) -> None:
        """`samples` are real telegrams, in order; `pinned` fields keep their values when valid."""
        self._codec, self._header, self._seed = codec, header, seed
        self._timeout = codec.duration("timeout") or 0
        self._pinned = {**_item_addresses(codec, samples), **pinned}
        # The fuzzer has one counter, so generated telegrams keep to one value of what chooses it.
        for name in codec.counter_keys:
            field = next(each for each in codec.fields() if each.name == name)
            if isinstance(field, Integer | Blob) and field.role != "message":
                sample = samples[0].fields if samples else {}
                self._pinned.setdefault(name, sample.get(name, field.value(field.default)))
        self._selectors = selectors_of(codec, pinned)
        self._messages = list(self._selectors)
        self._shapes: dict[tuple[str, int], FuzzTemplate | None] = {}
        self._usual: dict[str | None, FuzzMessage] = {}
        located = (template_of(codec, each.message, each.payload) for each in samples)
        self._samples = [template for template in located if template]
        self._rng = _CaseRandom()
        self._strategies = self._weighted_strategies()

    def _weighted_strategies(self) -> list[Callable[[FuzzTemplate, Random], Case]]:
        has = self._header
        weights = {
            self._field: 34,
            self._bytes: 14,
            self._size: 4,
            self._wrong_state: 12,
            self._corruption: 9,
            self._masquerade: 3,
            self._repetition: 4,
            self._deletion: 2 * ("sequence" in has),
            self._silence: 1 * bool(self._timeout),
            self._resequencing: 4 * ("sequence" in has),
            self._insertion: 5 * ("source" in has or "destination" in has),
            self._delay: 3 * bool(self._timeout and "timestamp" in has),
            self._leap: 2 * ("sequence" in has or "timestamp" in has),
            self._stuffing: 8 * bool(self._codec.layout.stuffing),
        }
        return [strategy for strategy, weight in weights.items() for _ in range(weight)]

    def usual(self, message: str | None = None) -> FuzzMessage:
        """An ordinary valid telegram of this message, or else of the commonest message."""
        if message not in self._usual:
            self._usual[message] = self._find_usual(message)
        return self._usual[message]

    def _find_usual(self, message: str | None) -> FuzzMessage:
        samples = [each for each in self._samples if message in (None, each.message)]
        if samples:
            names = [each.message for each in samples]
            return samples[names.index(max(names, key=names.count))].plain
        message = message or self._messages[0]
        if (template := self._shape(message, 0)) is None:
            self._codec.encode(message, self._pinned)  # Raises the reason.
            raise RailnetError(f"cannot make a valid {message} of {self._codec.name}")
        return template.plain

    def case(self, number: int) -> Case:
        rng = self._rng
        rng.reseed(self._seed << 48 | number)
        case = rng.choice(self._strategies)(self._template(rng), rng)
        if rng.random() < 0.15:
            case.shots[:0] = self._lead_in(rng)
        return case

    # Valid telegrams

    def templates(self) -> list[FuzzTemplate]:
        """The samples, and then each message with its default values."""
        return [*self._samples, *filter(None, (self._shape(each, 0) for each in self._messages))]

    def random_template(self, message: str, rng: Random) -> FuzzTemplate | None:
        """The message with random valid values."""
        return self._shape(message, rng.randrange(_SHAPES))

    def _template(self, rng: Random) -> FuzzTemplate:
        if self._samples and rng.random() < 0.6:
            return rng.choice(self._samples)
        for _ in range(100):
            message = rng.choice(self._messages)
            if template := self._shape(message, rng.randrange(_SHAPES)) or self._shape(message, 0):
                return template
        raise RailnetError(f"cannot make valid telegrams of {self._codec.name}; give some: --from")

    def _shape(self, message: str, index: int) -> FuzzTemplate | None:
        if (message, index) not in self._shapes:
            self._shapes[message, index] = self._new_shape(message, index)
        return self._shapes[message, index]

    def _new_shape(self, message: str, index: int) -> FuzzTemplate | None:
        rng = Random(f"{self._seed}/{message}/{index}")
        for _ in range(4):
            drawn = RandomValues(rng, self._pinned, plain=not index, extreme=index >= _SHAPES)
            options = self._selectors.get(message) or self._codec.messages[message]
            try:
                values = drawn.mapping(self._codec.layout, options[index % len(options)])
                data = self._codec.encode(message, values, drawn.force)
            except (RailnetError, ValueError):
                continue  # Such as two lists that share a count.
            if template := template_of(self._codec, message, data):
                if drawn.note:
                    template.plain = structs.replace(
                        template.plain, what=f"{message} with {drawn.note}"
                    )
                return template
        return None

    def _lead_in(self, rng: Random) -> list[FuzzMessage]:
        if self._samples and rng.random() < 0.5:
            start = rng.choice((0, rng.randrange(len(self._samples))))
            return [each.plain for each in self._samples[start : start + rng.randint(2, 6)]]
        return [self._template(rng).plain] * rng.choice((1, 3))

    # Fields and bytes

    def _field(self, template: FuzzTemplate, rng: Random) -> Case:
        fields = template.content
        if rng.random() < 0.1 or not fields:
            # The counters are left to `_leap`, which brings them back to where they were.
            counters = [template.header.get(key) for key in ("sequence", "timestamp")]
            fields = [each for each in template.fields if each.slot not in counters]
        if not fields:
            return self._bytes(template, rng)
        chosen = rng.choice(fields)
        kind, mutated = mutate_field(template, chosen, rng)
        return Case(kind, [mutated] * rng.choice((1, 1, 1, 3)), template.message, [chosen.name])

    def _bytes(self, template: FuzzTemplate, rng: Random) -> Case:
        kind, mutated = mutate_bytes(template, rng)
        return Case(kind, [mutated], template.message)

    def _stuffing(self, template: FuzzTemplate, rng: Random) -> Case:
        assert self._codec.layout.stuffing
        mutated = wrong_stuffing(template, self._codec.layout.stuffing, rng)
        return Case("wrong stuffing", [mutated], template.message)

    def _size(self, template: FuzzTemplate, rng: Random) -> Case:
        extreme = self._shape(template.message, _SHAPES + rng.randrange(_EXTREMES))
        if extreme is None or extreme.plain.what == extreme.message:
            return self._field(template, rng)
        return Case("extreme size", [extreme.plain], template.message)

    def _wrong_state(self, template: FuzzTemplate, rng: Random) -> Case:
        sent = [template.plain] * rng.choice(_RUNS)
        for _ in range(rng.randint(0, 2)):
            sent += [self._template(rng).plain] * rng.choice(_RUNS)
        return Case("valid in any state", sent, template.message)

    # The seven threats of EN 50159

    def _corruption(self, template: FuzzTemplate, rng: Random) -> Case:
        return Case("corruption", [damage(template.plain, rng)], template.message)

    def _masquerade(self, template: FuzzTemplate, rng: Random) -> Case:
        return Case("masquerade", [wrong_code(template, rng)], template.message)

    def _repetition(self, template: FuzzTemplate, rng: Random) -> Case:
        back = rng.choice((1, 2, 3))
        again = FuzzMessage(
            "the last again" if back == 1 else f"the one {back} ago again", again=back
        )
        return Case("repetition", [*[template.plain] * back, again], template.message)

    def _deletion(self, template: FuzzTemplate, rng: Random) -> Case:
        gap = rng.choice((1, 2, 7))
        return self._shifted("deletion", template, f"after a gap of {gap}", sequence=gap)

    def _silence(self, template: FuzzTemplate, rng: Random) -> Case:
        pause = 2 * self._timeout - (self._codec.duration("cycle") or 100 * MILLISECOND) // 2
        late = structs.replace(
            template.plain, what=f"{template.message} after silence", pause=pause
        )
        return Case("deletion", [*[template.plain] * 3, late], template.message)

    def _resequencing(self, template: FuzzTemplate, rng: Random) -> Case:
        span = self._header["sequence"].span
        back = min(rng.choice((1, 1, 2, 3, 100, span // 4)), span // 4 or 1)
        case = self._shifted("re-sequencing", template, f"numbered {back} back", sequence=-back)
        case.shots.insert(0, template.plain)
        return case

    def _insertion(self, template: FuzzTemplate, rng: Random) -> Case:
        key = rng.choice([key for key in ("source", "destination") if key in self._header])
        by = rng.choice((1, -1, 2, self._header[key].span // 2, 256))
        return self._shifted("insertion", template, f"with another {key}", **{key: by})

    def _delay(self, template: FuzzTemplate, rng: Random) -> Case:
        key = "echo" if "echo" in self._header else "timestamp"
        times = rng.choice((2, 3, 10, 100))
        ticks = min(times * self._timeout // self._header[key].tick, self._header[key].span // 4)
        return self._shifted("delay", template, f"{times} time-outs old", **{key: -ticks})

    def _leap(self, template: FuzzTemplate, rng: Random) -> Case:
        """Jump a third of the range three times, so a receiver that follows ends in step."""
        key = rng.choice([key for key in ("sequence", "timestamp") if key in self._header])
        third = self._header[key].span // 3
        case = self._shifted("counter leap", template, f"with {key} far ahead", **{key: third})
        case.shots += [structs.replace(case.shots[0], shifts={key: 2 * third}), template.plain]
        return case

    def _shifted(self, kind: str, template: FuzzTemplate, what: str, **shifts: int) -> Case:
        mutated = structs.replace(template.plain, what=f"{template.message} {what}", shifts=shifts)
        names = [self._header[key].name for key in shifts]
        return Case(kind, [mutated], template.message, names)


def selectors_of(codec: Codec, pinned: Mapping[str, Any]) -> dict[str, list[dict[str, Any]]]:
    """`Codec.messages`, without the forms that another value of a pinned field would select."""
    own = (each for each in codec.fields() if not isinstance(each, Implied))  # As a direction is.
    naming = {f.name for f in own if getattr(f, "role", None) == "message"}
    fixed = {name: value for name, value in pinned.items() if name not in naming}
    found = {
        message: [each for each in forms if all(each.get(k, v) == v for k, v in fixed.items())]
        for message, forms in codec.messages.items()
    }
    return {message: forms for message, forms in found.items() if forms} or codec.messages


def _item_addresses(codec: Codec, samples: Sequence[Telegram]) -> dict[str, Any]:
    """The addresses of the messages in the samples' lists, for generated ones to use."""
    found: dict[str, Any] = {}
    for items in codec.fields():
        if isinstance(items, Repeat) and not items.scalar:
            leaves = (f for f in fields_of(items.item) if not isinstance(f, Check | Repeat))
            names = [each.name for each in leaves if each.role in ("source", "destination")]
            for item in (
                item for each in samples for item in items_of(each.fields.get(items.name))
            ):
                found |= {f"{items.name}.{name}": item[name] for name in names if name in item}
    return found
