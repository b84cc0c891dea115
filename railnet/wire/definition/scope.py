"""The fields that a definition has declared so far, and the sizes that refer to them."""

from collections import ChainMap
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from railnet.documents import Place, look_up
from railnet.text import find, fold
from railnet.wire.definition.leaves import build_integer, name_of
from railnet.wire.definition.schema import FieldSpec
from railnet.wire.definition.source import MAX_NESTING, TOO_DEEP, DefinitionFile
from railnet.wire.fields.values import Blob, Integer, Size
from railnet.wire.layout import MAX_TELEGRAM, Field, Node


@dataclass(frozen=True)
class BuildScope:
    """Where in a definition the builder is, and which fields a field there can refer to."""

    sources: list[DefinitionFile]
    earlier: dict[str, Field] = field(default_factory=dict)
    depth: int = 0
    spellings: dict[str, set[str]] = field(default_factory=dict)
    """The spellings of each folded name in any scope, to find a clash without a search."""
    in_bits: bool = False
    is_padded: bool = False
    """In a bit stream and in nothing with a size, so the last 7 bits may be padding."""
    in_item: bool = False
    outer: tuple[dict[str, Field], ...] = ()
    """The earlier fields of each mapping around this list item or group, innermost first."""
    outer_uses: list[str] = field(default_factory=list)
    """The outer fields that any scope has referred to."""

    @property
    def source(self) -> DefinitionFile:
        return self.sources[0]

    def deeper(self, place: Place) -> "BuildScope":
        if self.depth > MAX_NESTING:
            raise place.error(TOO_DEEP)
        return replace(self, depth=self.depth + 1)

    def branch(self) -> "BuildScope":
        """A scope for fields that only some telegrams have."""
        return replace(self, earlier=dict(self.earlier))

    def item(self) -> "BuildScope":
        """A scope for the fields of a list item or group."""
        outer = (self.earlier, *self.outer)
        return replace(self, earlier={}, outer=outer, in_item=True, is_padded=False)

    def earlier_field(self, given: str, place: Place) -> tuple[str, Field, int]:
        """The nearest field of that name, and how many mappings further out it is."""
        mappings = (self.earlier, *self.outer)
        for up, fields in enumerate(mappings):
            if (name := given if given in fields else find(given, fields)) is not None:
                if up:
                    self.outer_uses.append(name)
                return name, fields[name], up
        return *look_up(given, dict(ChainMap(*mappings)), "earlier field", place), 0

    def declare(self, node: Field, place: Place) -> None:
        spellings = self.spellings.setdefault(fold(node.name), set())
        spellings.add(node.name)
        if any(name in self.earlier for name in spellings):
            raise (place / "name").error(f"there is already a field named {node.name!r}")
        self.earlier[node.name] = node

    def reserve(self, names: Iterable[str]) -> None:
        """The names are taken, but the fields may be absent, so nothing may refer to them."""
        self.earlier.update((name, Blob(name=name, size=None)) for name in names)

    def integer(self, spec: FieldSpec, place: Place) -> Integer:
        leaf = build_integer(spec, self.source, place, packed=self.in_bits)
        if self.in_bits:
            leaf.order, leaf.counts_bits = "big", fold(leaf.unit) in ("bit", "bits")
        return leaf

    def size(
        self, spec: FieldSpec, key: str, place: Place, prefixes: list[Node]
    ) -> int | Size | None:
        """Read `size` or `count`. A prefix becomes a field of its own, added to `prefixes`."""
        prefix_key, suffix = ("prefix", "length") if key == "size" else ("count_prefix", "count")
        given, prefix = getattr(spec, key), getattr(spec, prefix_key)
        if prefix is not None:
            if given is not None:
                raise place.error(f"give {key} or {prefix_key}, not both")
            given = f"{name_of(spec, place)}_{suffix}"
            entry = FieldSpec(type=prefix, name=given, byte_order=spec.byte_order)
            prefixes.append(made := self.integer(self.source.typed(entry), place))
            self.declare(made, place)
        if given is None:
            return None
        if isinstance(given, str) and given[:1].isalpha():
            return self._held_size(given, spec, key, place / key)
        number: int = self.source.resolve(given, int, place / key)
        if not 0 <= number <= MAX_TELEGRAM:
            raise (place / key).error(f"must be 0 to {MAX_TELEGRAM}")
        return number

    def _held_size(self, given: str, spec: FieldSpec, key: str, place: Place) -> Size:
        name, holder, up = self.earlier_field(given, place)
        if up:
            raise place.error(f"{name} is outside this item or group, so it cannot be its {key}")
        if not isinstance(holder, Integer) or holder.names or type(holder.value(1)) is not int:
            raise place.error(f"{name} must be a whole number that is always present")
        if holder.selects:
            raise place.error(f"{name} chooses between fields, so it cannot be worked out too")
        in_bits = key == "size" and holder.counts_bits
        if in_bits and (not self.in_bits or spec.type.lower() in ("bytes", "text")):
            raise place.error(f"{name} counts bits, but this field takes whole bytes")
        holder.derived = True
        return Size(name, spec.adjust or 0, in_bits)
