"""A telegram of a learned case, with the places of the fields that can be changed in it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from msgspec import structs

from railnet.fuzz.cases import FuzzMessage
from railnet.fuzz.cases.message import ReplyValue
from railnet.fuzz.cases.template import FuzzTemplate, TemplateField
from railnet.wire.fields.values import Integer
from railnet.wire.telegram import Slot

_MAX_FIELDS = 32


class NumberField:
    """A field that holds a whole number, with the raw values that the definition allows."""

    def __init__(self, field: TemplateField, leaf: Integer) -> None:
        self.name, self.slot, self.leaf = field.name, field.slot, leaf
        self.low, self.high = leaf.raw_limits
        self.size = self.high - self.low + 1
        self.is_choice = bool(leaf.enum) or leaf.boolean
        self.selects = leaf.selects or leaf.role == "message"

    def read(self, data: bytes) -> int:
        return self.fit(self.leaf.unpacked(self.slot.read(data)))

    def write(self, data: bytearray, raw: int) -> None:
        self.slot.write(data, self.leaf.packed(raw))

    def fit(self, raw: int) -> int:
        """The number as the bits of the field would hold it."""
        whole = self.leaf.raw_range
        return whole.start + (raw - whole.start) % (whole.stop - whole.start)


class StepForm:
    """The fields of a template, but for those that the user has pinned."""

    def __init__(self, template: FuzzTemplate, pinned: Collection[str]) -> None:
        self.template = template
        self.fields = [
            NumberField(each, leaf)
            for each in template.content
            if isinstance(leaf := each.leaf, Integer) and leaf.const is None and not leaf.computed
            if each.name not in pinned and each.slot.bits
        ][:_MAX_FIELDS]
        self.choices = [each for each in self.fields if each.is_choice and not each.selects]
        self.numbers = [each for each in self.fields if not (each.is_choice or each.selects)]

    def symbol(self, data: bytes) -> str:
        values = (str(each.slot.read(data)) for each in self.choices[:3])
        return " ".join((self.template.message, *values))


@dataclass(slots=True, eq=False)
class FuzzStep:
    """One telegram. Its `symbol` is its message with the values of its enums."""

    form: StepForm
    message: FuzzMessage
    symbol: str
    wrong: str = ""
    """What makes it invalid, or may do so: a field, or a kind of damage."""
    tag: str = ""
    """The mutation that made it. One that brings the target down is then used less."""
    is_intact: bool = True
    """Its fields are still where its form has them."""

    @classmethod
    def of(cls, form: StepForm) -> "FuzzStep":
        return cls(form, form.template.plain, form.symbol(form.template.data))

    @property
    def name(self) -> str:
        return self.form.template.message

    def with_values(self, values: Iterable[tuple[NumberField, int]], tag: str = "") -> "FuzzStep":
        message, wrong, is_choice = self.message, self.wrong, False
        data, takes, is_intact = bytearray(message.data), message.takes, self.is_intact
        for field, raw in values:
            if not field.low <= raw <= field.high:
                raw = field.fit(raw)
            if field.selects or field.leaf.problem(raw):
                wrong = field.name
            field.write(data, raw)
            is_choice |= field.is_choice
            is_intact &= not field.selects
            takes = takes and tuple(each for each in takes if each.slot != field.slot)
        message = structs.replace(message, data=bytes(data), takes=takes)
        symbol = self.form.symbol(message.data) if is_choice and not wrong else self.symbol
        tag = f"{self.name} {wrong}" if wrong else tag
        return FuzzStep(self.form, message, symbol, wrong, tag, is_intact)

    def taking(self, slot: Slot, name: str, back: int = 0) -> "FuzzStep":
        """With a field filled from a reply, at the time that it is sent."""
        others = (each for each in self.message.takes if each.slot != slot)
        message = structs.replace(self.message, takes=(*others, ReplyValue(slot, name, back)))
        return FuzzStep(self.form, message, self.symbol, self.wrong, self.tag, self.is_intact)

    def damaged(self, message: FuzzMessage, how: str) -> "FuzzStep":
        """The same message after a mutation that may have moved its fields."""
        return FuzzStep(self.form, message, self.symbol, how, f"{self.name} {how}", is_intact=False)
