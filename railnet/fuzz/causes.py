"""Make the telegrams of a failure as ordinary as possible, and name what is left as its cause."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from msgspec import structs

from railnet.errors import RailnetError
from railnet.fuzz.cases import FuzzMessage
from railnet.fuzz.cases.template import FuzzTemplate, TemplateField, template_of
from railnet.fuzz.learning.steps import NumberField
from railnet.fuzz.learning.sweeps import variable_parts, with_length, with_size
from railnet.fuzz.peer import fuzz_peer
from railnet.fuzz.session import MAX_STEPWISE, FuzzSession
from railnet.text import shorten
from railnet.wire import DAMAGE
from railnet.wire.fields.values import Integer

SEQUENCE = "this sequence of valid telegrams"
_Resize = Callable[[int], FuzzMessage | None]


class FailureCause(NamedTuple):
    """`trigger` is the same for failures that have the same cause."""

    text: str
    trigger: str


class CauseFinder:
    """Tries changes to a shrunk case, and keeps those with which it still fails."""

    def __init__(
        self,
        session: FuzzSession,
        messages: list[FuzzMessage],
        fails: Callable[[list[FuzzMessage]], bool],
    ) -> None:
        self.messages, self._fails, self._codec = messages, fails, session.peer.codec
        self._peer = fuzz_peer(self._codec)
        self._peer.address(session.peer.values)
        self._probe = session.generator.usual(session.probe_message).name
        templates = session.generator.templates()
        self._plain = {each.message: each for each in reversed(templates)}

    def _payload(self, message: FuzzMessage) -> bytes:
        return self._peer.render(structs.replace(message, takes=()), 0).payload

    def _keep(self, changes: dict[int, FuzzMessage]) -> bool:
        changed = [changes.get(index, each) for index, each in enumerate(self.messages)]
        if is_kept := changed == self.messages or self._fails(changed):
            self.messages = changed
        return is_kept

    def _differences(
        self, message: FuzzMessage
    ) -> list[tuple[TemplateField, TemplateField]] | None:
        """The fields that are not as in the usual telegram; None if it has another layout."""
        plain = self._plain.get(message.name)
        if not (plain and message.sealed and message.header == plain.header and not message.again):
            return None
        if (own := template_of(self._codec, plain.message, self._payload(message))) is None:
            return None
        places = {each.name: each for each in reversed(plain.content)}
        found = []
        for each in own.content:
            usual = places.pop(each.name, None)
            if (
                usual
                and usual.slot.bits == each.slot.bits
                and not getattr(each.leaf, "computed", 0)
            ) and usual.slot.read(plain.data) != each.slot.read(message.data):
                found.append((each, usual))
        return found

    def describe(self, message: FuzzMessage) -> FuzzMessage:
        """Learned telegrams get their description only when it is needed."""
        if message.what != message.name or message.is_probe:
            return message
        taken = {each.slot: each.field for each in message.takes}
        words = [
            f"{own.name} = {_shown(own, message.data)}"
            for own, _ in self._differences(message) or ()
            if own.slot not in taken
        ]
        words += (f"{name} from a reply" for name in taken.values())
        what = f"{message.name} with {', '.join(words)}" if words else message.what
        return structs.replace(message, what=shorten(what, 200))

    def known_defect(self, message: FuzzMessage) -> FailureCause | None:
        """What the definition says is wrong with the telegram."""
        if message.again or message.is_probe:
            return None
        if objection := self._peer.objection(self._codec.decode(self._payload(message))):
            rule, field, text = objection
            return FailureCause(text, f"{rule} {field}" if rule in DAMAGE else field)
        return None

    def find(self) -> FailureCause:
        telegrams = [each for each in self.messages if not each.is_probe]
        if len(telegrams) > MAX_STEPWISE:
            counts = Counter(each.name for each in telegrams).most_common(3)
            text = ", ".join(f"{count} {name}" for name, count in counts)
            return FailureCause(f"the number of telegrams ({text})", "many")
        odd = [i for i, each in enumerate(self.messages) if not self._make_plain(i, each)]
        for index in reversed(odd):
            if cause := self._size(index):
                return cause
        self._reset_fields(odd)
        for index in reversed(odd):
            if cause := self.known_defect(self.messages[index]):
                return cause
        names = [each.name for each in telegrams]
        earlier = sorted({*names[:-1]} - {self._probe})  # A probe may stand in for that message.
        trigger = f"{names[-1]} after {' '.join(earlier)}" if names else ""
        if found := next(filter(None, map(self._values, reversed(odd))), None):
            return FailureCause(found.text, f"{trigger}: {found.trigger}")
        special = [m.what for m in self.messages if m.shifts or m.again or m.pause or not m.sealed]
        text = SEQUENCE if names[1:] else "this valid telegram"
        return FailureCause(special[-1] if special else text, trigger)

    def _make_plain(self, index: int, message: FuzzMessage) -> bool:
        plain = self._plain.get(message.name)
        if message.is_probe or (plain is not None and self._keep({index: plain.plain})):
            return True
        if plain and not message.again and self.known_defect(message):
            # Its values may matter, and not its defect.
            with suppress(RailnetError):
                fields = self._codec.decode(self._payload(message)).fields
                data = self._codec.encode(plain.message, fields)
                if mended := template_of(self._codec, plain.message, data):
                    self._keep({index: mended.plain})
        return False

    def _size(self, index: int) -> FailureCause | None:
        """Whether any telegram of that size would do, and the least size that does."""
        message = self.messages[index]
        if (plain := self._plain.get(message.name)) is None or message.again:
            return None
        usual = len(self._payload(plain.plain))
        if (extra := len(self._payload(message)) - usual) <= 0:
            return None
        for subject, resize, low, high in self._ways_to_grow(plain, message, extra):
            if (sized := resize(high)) is None or not self._keep({index: sized}):
                continue
            while high - low > 1:
                middle = (low + high) // 2
                is_enough = (sized := resize(middle)) is not None and self._keep({index: sized})
                low, high = (low, middle) if is_enough else (middle, high)
            size = high if subject else usual + high
            unit = "" if subject else " bytes"
            text = f"the size of {subject or 'the telegram'}: {size}{unit} fails"
            text += f", and {size - 1} does not"
            return FailureCause(text, subject or "size")
        return None

    def _ways_to_grow(
        self, plain: FuzzTemplate, message: FuzzMessage, extra: int
    ) -> Iterator[tuple[str, _Resize, int, int]]:
        def behind(count: int) -> FuzzMessage:
            what = f"{plain.message}, with {count} bytes behind"
            mask = bytes(len(plain.payload)) + b"A" * count
            return structs.replace(plain.plain, what=what, mask=mask)

        yield "", partial(with_length, plain), 0, extra
        usual, own = (
            self._codec.decode(self._payload(each)).fields for each in (plain.plain, message)
        )
        for name, _ in variable_parts(self._codec, plain.message):
            low = len(usual.get(name, ()))
            high = len(own[name]) if isinstance(own.get(name), list) else low + extra
            if high > low:
                yield name, partial(with_size, self._codec, plain, name), low, high
        yield "", behind, 0, extra

    def _reset_fields(self, indexes: list[int]) -> None:
        """A field goes back in all telegrams at once, as they may have to name the same thing."""
        names: dict[str, None] = {}
        for index in indexes:
            message = self.messages[index]
            if differences := self._differences(message):
                names |= dict.fromkeys(own.name for own, _ in differences)
                self._keep({index: self._rebuilt(message, differences)})
        for name in names:
            changes = {}
            for index in indexes:
                differences = self._differences(self.messages[index]) or []
                rest = [each for each in differences if each[0].name != name]
                if len(rest) < len(differences):
                    changes[index] = self._rebuilt(self.messages[index], rest)
            self._keep(changes)

    def _rebuilt(
        self, message: FuzzMessage, differences: list[tuple[TemplateField, TemplateField]]
    ) -> FuzzMessage:
        plain = self._plain[message.name].plain
        data = bytearray(plain.data)
        for own, usual in differences:
            usual.slot.write(data, own.slot.read(message.data))
        takes = message.takes if len(message.data) == len(data) else ()
        what = message.what if message.shifts or message.pause else message.name
        return structs.replace(
            plain,
            what=what,
            data=bytes(data),
            takes=takes,
            shifts=message.shifts,
            pause=message.pause,
        )

    def _values(self, index: int) -> FailureCause | None:
        """Look for a relation between two fields, or for one special value."""
        message, plain = self.messages[index], self._plain.get(self.messages[index].name)
        if not plain or len(plain.data) != len(message.data):
            return None
        odd = {own.name for own, _ in self._differences(message) or ()}
        every = [NumberField(f, f.leaf) for f in plain.content if isinstance(f.leaf, Integer)]
        numbers = [f for f in every if not (f.is_choice or f.selects or f.leaf.computed)][:8]

        def fails_with(*values: tuple[NumberField, int]) -> bool:
            data = bytearray(message.data)
            for field, raw in values:
                field.write(data, field.fit(raw))
            changed = self.messages.copy()
            changed[index] = structs.replace(message, data=bytes(data))
            return self._fails(changed)

        for one in (each for each in numbers if each.name in odd):
            a = one.read(message.data)
            for other in numbers:
                b = other.read(message.data)
                if other is one or one.size <= 2 or not one.low <= b <= one.high:
                    continue
                step = 3 if max(a - one.high, b - other.high) < -3 else -3
                side, pair = (a > b) - (a < b), " ".join(sorted((one.name, other.name)))
                if (
                    abs(a - b) <= 1
                    and fails_with((one, a + step), (other, b + step))
                    and not any(fails_with((one, a + each)) for each in (2, -2))
                ):
                    more = f" {'+' if side > 0 else '-'} 1" * abs(side)
                    return FailureCause(f"{one.name} equals {other.name}{more}", f"{pair} near")
                if (
                    side
                    and fails_with((one, b + side))
                    and not fails_with((one, b - side))
                    and fails_with((one, b + step + side), (other, b + step))
                ):
                    word = "above" if side > 0 else "below"
                    return FailureCause(f"{one.name} is {word} {other.name}", f"{pair} order")
            is_alone = sum(one.name in each.what or each is message for each in self.messages) == 1
            if one.size > 256 and is_alone and not any(fails_with((one, a + n)) for n in (1, -1)):
                text = f"{one.name} is {one.leaf.value(a)} ({a:#x}), and not a value next to it"
                return FailureCause(text, one.name)
        return None


def _shown(field: TemplateField, data: bytes) -> str:
    if isinstance(field.leaf, Integer):
        return str(field.leaf.value(NumberField(field, field.leaf).read(data)))
    return shorten(field.slot.read(data).to_bytes(field.slot.size).hex(), 20)
