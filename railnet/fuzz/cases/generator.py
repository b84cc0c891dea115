"""Case N from the seed and N: a valid lead-in, then one way of going wrong."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import Any

from msgspec import structs

from railnet.errors import RailnetError
from railnet.fuzz.cases.message import FuzzMessage
from railnet.fuzz.cases.mutations import damage, misseal, mutate_bytes, mutate_field
from railnet.fuzz.cases.shapes import Shaper
from railnet.fuzz.cases.template import Template, locate
from railnet.fuzz.header import Header
from railnet.wire import Codec, Fields, Telegram
from railnet.wire.layout import Check, Layer, Repeat, fields_of

_SHAPES = 24
"""Valid forms of each message. They are kept, as encoding one takes as long as ten cases."""
_EXTREMES = 12
_RUNS = (1, 1, 1, 2, 3, 4)
"""Times that a telegram is sent running: receivers may want a word more than once."""


@dataclass(slots=True)
class Case:
    kind: str
    shots: list[FuzzMessage]
    message: str
    fields: Sequence[str] = field(default=())
    """The names of those that it mutates."""


def field_names(layout: Layer, prefix: str = "") -> Iterator[str]:
    """Every field that a case can mutate, as `Case.fields` names it."""
    for each in fields_of(layout, {}):
        if isinstance(each, Repeat):
            yield from field_names(each.item, prefix if each.scalar else f"{prefix}{each.name}.")
        elif not isinstance(each, Check):
            yield prefix + each.name


class Generator:
    def __init__(
        self,
        codec: Codec,
        header: Header,
        seed: int,
        samples: Sequence[Telegram] = (),
        pinned: Mapping[str, Any] = {},
    ) -> None:
        """`samples` are real telegrams, in order; `pinned` fields keep their values when valid."""
        self._codec, self._header, self._seed = codec, header, seed
        self._pinned = {**_carried_addresses(codec, samples), **pinned}
        self._messages = list(codec.messages)
        self._shapes: dict[tuple[str, int], Template | None] = {}
        self._usual: dict[str | None, FuzzMessage] = {}
        located = (self._locate(each.message, each.fields, each.payload) for each in samples)
        self._samples = [template for template in located if template]
        self._strategies = self._weighted_strategies()

    def _weighted_strategies(self) -> list[Callable[[Template, Random], Case]]:
        has = self._header.fields
        weights = {
            self._field: 34,
            self._bytes: 14,
            self._size: 4,
            self._wrong_state: 12,
            self._corruption: 9,
            self._masquerade: 3,
            self._repetition: 4,
            self._deletion: 2 * ("sequence" in has),
            self._silence: 1 * bool(self._header.timeout),
            self._resequencing: 4 * ("sequence" in has),
            self._insertion: 5 * ("source" in has or "destination" in has),
            self._delay: 3 * bool(self._header.timeout and "timestamp" in has),
            self._leap: 2 * ("sequence" in has or "timestamp" in has),
        }
        return [strategy for strategy, weight in weights.items() for _ in range(weight)]

    def usual(self, message: str | None = None) -> FuzzMessage:
        """A valid telegram with nothing special about it; by default, the commonest one."""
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
        rng = Random(self._seed << 48 | number)
        case = rng.choice(self._strategies)(self._template(rng), rng)
        if rng.random() < 0.15:
            case.shots[:0] = self._lead_in(rng)
        return case

    # Valid telegrams

    def _template(self, rng: Random) -> Template:
        if self._samples and rng.random() < 0.6:
            return rng.choice(self._samples)
        for _ in range(100):
            message = rng.choice(self._messages)
            if template := self._shape(message, rng.randrange(_SHAPES)) or self._shape(message, 0):
                return template
        raise RailnetError(f"cannot make valid telegrams of {self._codec.name}; give some: --from")

    def _shape(self, message: str, index: int) -> Template | None:
        if (message, index) not in self._shapes:
            self._shapes[message, index] = self._new_shape(message, index)
        return self._shapes[message, index]

    def _new_shape(self, message: str, index: int) -> Template | None:
        rng = Random(f"{self._seed}/{message}/{index}")
        for _ in range(4):
            shaper = Shaper(rng, self._pinned, plain=not index, extreme=index >= _SHAPES)
            options = self._codec.messages[message]
            try:
                values = shaper.mapping(self._codec.layout, options[index % len(options)])
                data = self._codec.encode(message, values, shaper.force)
            except (RailnetError, ValueError):
                continue  # Such as two lists that share a count.
            if template := self._locate(message, values, data):
                if shaper.note:
                    template.plain = structs.replace(
                        template.plain, what=f"{message} with {shaper.note}"
                    )
                return template
        return None

    def _locate(self, message: str, values: Fields, data: bytes) -> Template | None:
        names = {each.name: key for key, each in self._header.fields.items()}
        try:
            return locate(self._codec.layout, names, message, values, data)
        except ValueError:
            return None  # Text that does not encode as it was decoded.

    def _lead_in(self, rng: Random) -> list[FuzzMessage]:
        if self._samples and rng.random() < 0.5:
            start = rng.choice((0, rng.randrange(len(self._samples))))
            return [each.plain for each in self._samples[start : start + rng.randint(2, 6)]]
        return [self._template(rng).plain] * rng.choice((1, 3))

    # Fields and bytes

    def _field(self, template: Template, rng: Random) -> Case:
        sites = template.content
        if rng.random() < 0.1 or not sites:
            # The counters are left to `_leap`, which brings them back to where they were.
            counters = [template.header.get(key) for key in ("sequence", "timestamp")]
            sites = [site for site in template.sites if site.slot not in counters]
        if not sites:
            return self._bytes(template, rng)
        site = rng.choice(sites)
        kind, shot = mutate_field(template, site, rng)
        return Case(kind, [shot] * rng.choice((1, 1, 1, 3)), template.message, [site.name])

    def _bytes(self, template: Template, rng: Random) -> Case:
        kind, shot = mutate_bytes(template, rng)
        return Case(kind, [shot], template.message)

    def _size(self, template: Template, rng: Random) -> Case:
        extreme = self._shape(template.message, _SHAPES + rng.randrange(_EXTREMES))
        if extreme is None or extreme.plain.what == extreme.message:
            return self._field(template, rng)
        return Case("extreme size", [extreme.plain], template.message)

    def _wrong_state(self, template: Template, rng: Random) -> Case:
        shots = [template.plain] * rng.choice(_RUNS)
        for _ in range(rng.randint(0, 2)):
            shots += [self._template(rng).plain] * rng.choice(_RUNS)
        return Case("valid in any state", shots, template.message)

    # The seven threats of EN 50159

    def _corruption(self, template: Template, rng: Random) -> Case:
        return Case("corruption", [damage(template.plain, rng)], template.message)

    def _masquerade(self, template: Template, rng: Random) -> Case:
        return Case("masquerade", [misseal(template, rng)], template.message)

    def _repetition(self, template: Template, rng: Random) -> Case:
        back = rng.choice((1, 2, 3))
        again = FuzzMessage(
            "the last again" if back == 1 else f"the one {back} ago again", again=back
        )
        return Case("repetition", [*[template.plain] * back, again], template.message)

    def _deletion(self, template: Template, rng: Random) -> Case:
        gap = rng.choice((1, 2, 7))
        return self._shifted("deletion", template, f"after a gap of {gap}", sequence=gap)

    def _silence(self, template: Template, rng: Random) -> Case:
        pause = 2 * self._header.timeout - self._header.cycle // 2
        late = structs.replace(
            template.plain, what=f"{template.message} after silence", pause=pause
        )
        return Case("deletion", [*[template.plain] * 3, late], template.message)

    def _resequencing(self, template: Template, rng: Random) -> Case:
        span = self._header.span("sequence")
        back = min(rng.choice((1, 1, 2, 3, 100, span // 4)), span // 4 or 1)
        case = self._shifted("re-sequencing", template, f"numbered {back} back", sequence=-back)
        case.shots.insert(0, template.plain)
        return case

    def _insertion(self, template: Template, rng: Random) -> Case:
        key = rng.choice([key for key in ("source", "destination") if key in self._header.fields])
        by = rng.choice((1, -1, 2, self._header.span(key) // 2, 256))
        return self._shifted("insertion", template, f"with another {key}", **{key: by})

    def _delay(self, template: Template, rng: Random) -> Case:
        key = "echo" if "echo" in self._header.fields else "timestamp"
        times = rng.choice((2, 3, 10, 100))
        ticks = min(
            times * self._header.timeout // self._header.tick(key), self._header.span(key) // 4
        )
        return self._shifted("delay", template, f"{times} time-outs old", **{key: -ticks})

    def _leap(self, template: Template, rng: Random) -> Case:
        """Round the counter in thirds, so that even a receiver that follows ends up in step."""
        key = rng.choice([key for key in ("sequence", "timestamp") if key in self._header.fields])
        third = self._header.span(key) // 3
        case = self._shifted("counter leap", template, f"with {key} far ahead", **{key: third})
        case.shots += [structs.replace(case.shots[0], shifts={key: 2 * third}), template.plain]
        return case

    def _shifted(self, kind: str, template: Template, what: str, **shifts: int) -> Case:
        shot = structs.replace(template.plain, what=f"{template.message} {what}", shifts=shifts)
        names = [self._header.fields[key].name for key in shifts]
        return Case(kind, [shot], template.message, names)


def _carried_addresses(codec: Codec, samples: Sequence[Telegram]) -> dict[str, Any]:
    """Messages carried in a list have addresses of their own, which made-up ones must share."""
    found: dict[str, Any] = {}
    for items in codec.fields():
        if isinstance(items, Repeat) and not items.scalar:
            leaves = (f for f in fields_of(items.item) if not isinstance(f, Check | Repeat))
            names = [each.name for each in leaves if each.role in ("source", "destination")]
            for item in (item for each in samples for item in each.fields.get(items.name, ())):
                found |= {f"{items.name}.{name}": item[name] for name in names if name in item}
    return found
