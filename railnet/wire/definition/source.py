"""One definition file with its parameters: looks up what a field refers to by name."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

from msgspec.structs import asdict, replace

from railnet.documents import Place, look_up, parse_scalar
from railnet.errors import RailnetError, suggest
from railnet.text import find
from railnet.wire.definition.schema import (
    CodeSpec,
    Definition,
    FieldList,
    FieldSpec,
    Parameter,
    Polynomial,
)
from railnet.wire.fields.codes import (
    CODES,
    Code,
    Crc,
    Mac,
    Md4,
    PluginCode,
    Sum,
    catalogue_crc,
    digest_size,
    parse_key,
    parse_words,
)
from railnet.wire.fields.md4 import DIGEST_SIZE
from railnet.wire.fields.values import ByteOrder

MAX_NESTING = 12
MAX_FIELDS = 10_000
TOO_DEEP = f"nested deeper than the limit of {MAX_NESTING}; does it contain itself?"
TOO_MANY = f"more than the limit of {MAX_FIELDS} fields"


@contextmanager
def blame(place: Place) -> Iterator[None]:
    """Give a ValueError the place in the file that caused it."""
    try:
        yield
    except ValueError as error:
        raise place.error(str(error)) from None


def merge_parameters(definitions: list[Definition]) -> dict[str, Parameter]:
    """Join the parameters of envelopes and a definition. A bare value sets the default."""
    merged: dict[str, Parameter] = {}
    for definition in definitions:
        for name, parameter in definition.parameters.items():
            name = find(name, merged) or name
            if isinstance(parameter, str):
                parameter = replace(merged.get(name, Parameter()), default=parameter)
            merged[name] = parameter
    return merged


@dataclass(frozen=True)
class Parameters:
    """The parameters that a codec declares, and the values that the user gave."""

    codec: str
    declared: dict[str, Parameter]
    given: dict[str, str]

    def __post_init__(self) -> None:
        for name, value in self.given.items():
            choices = self.declared[name].choices
            if choices and find(value, choices) is None:
                raise RailnetError(f"{self.codec}.{name}={value}: {suggest(value, choices)}")

    def get(self, name: str) -> str | None:
        """The value that was set, or else the default; None if there is neither."""
        if name not in self.declared:
            return None
        return self.given.get(name, self.declared[name].default)

    @property
    def public(self) -> dict[str, str]:
        """The parameters that were set and are not secret."""
        return {n: value for n, value in self.given.items() if not self.declared[n].secret}

    @property
    def open(self) -> list[str]:
        """The `detect` parameters that were not set, and so are worked out from telegrams."""
        return [n for n, each in self.declared.items() if each.detect and n not in self.given]


@dataclass(frozen=True)
class DefinitionFile:
    """A loaded definition. It resolves `$parameters` and named layouts, types, enums and codes."""

    definition: Definition
    place: Place
    parameters: Parameters

    def resolve(self, value: Any, annotation: Any, place: Place) -> Any:
        """Put a parameter's value for `$name`, and read text as the wanted type."""
        if not isinstance(value, str):
            return value
        origin = ""
        if value.startswith("$") and len(value) > 1:
            name, _ = look_up(value[1:], self.parameters.declared, "parameter", place)
            origin = f"{self.parameters.codec}.{name}"
            if (value := self.parameters.get(name)) is None:
                raise place.error(f"the parameter has no default; give --set {origin}=VALUE")
        try:
            return parse_scalar(value, annotation)
        except ValueError as error:
            raise place.error(f"{origin}: {error}" if origin else str(error)) from None

    def order(self, spec: FieldSpec, place: Place) -> ByteOrder:
        where = (place if spec.byte_order else self.place) / "byte_order"
        order: ByteOrder = self.resolve(
            spec.byte_order or self.definition.byte_order, Literal["big", "little"], where
        )
        return order

    def entries(self, given: FieldList | str, place: Place) -> list[tuple[FieldSpec, Place]]:
        """The fields of a list or named layout, with named types and layouts put in place."""
        entries: list[tuple[FieldSpec, Place]] = []
        types, layouts = self.definition.types, self.definition.layouts
        words = 0

        def add(given: FieldList | str, place: Place, depth: int) -> None:
            nonlocal words
            if isinstance(given, str):
                name, given = look_up(given, layouts, "layout", place)
                place = self.place / "layouts" / name
            words += len(given)
            if depth > MAX_NESTING or words > MAX_FIELDS:
                raise place.error(TOO_DEEP if depth > MAX_NESTING else TOO_MANY)
            for index, entry in enumerate(given):
                if isinstance(entry, FieldSpec):
                    entries.append((self.typed(entry), place / index))
                elif key := find(entry, types):
                    entries.append((self.typed(FieldSpec(type=key)), self.place / "types" / key))
                else:
                    look_up(entry, {**types, **layouts}, "type or layout", place / index)
                    add(entry, place / index, depth + 1)

        add(given, place, 0)
        return entries

    def typed(self, spec: FieldSpec) -> FieldSpec:
        """The field with the keys of its named type filled in. Its own keys come first."""
        used: set[str] = set()
        types = self.definition.types
        while types and (key := find(spec.type, types)) and key not in used:
            used.add(key)
            own = {k: v for k, v in asdict(spec).items() if v is not None and k != "type"}
            spec = replace(types[key], **{"name": types[key].name or key, **own})
        return spec

    def enum(self, given: dict[str, int] | list[str] | str, place: Place) -> dict[str, int]:
        if isinstance(given, dict):
            return given
        if isinstance(given, list):
            parts = [self.enum(name, place / index) for index, name in enumerate(given)]
            joined = {name: number for part in parts for name, number in part.items()}
            if len(joined) < sum(map(len, parts)):
                raise place.error("these enums have a name in common")
            return joined
        return look_up(given, self.definition.enums, "enum", place)[1]

    def code(self, given: str, place: Place) -> Code | None:
        """A code from this file, a CRC of the catalogue, or None for `none`."""
        name: str = self.resolve(given, str, place)
        codes = self.definition.codes
        if key := find(name, codes):
            with blame(self.place / "codes" / key):
                return self._code(codes[key], self.place / "codes" / key)
        if name.lower() == "none":
            return None
        if codes and not name.lower().startswith("crc"):
            raise place.error(f"unknown code {name!r}; {suggest(name, [*codes, 'none'])}")
        with blame(place):
            return catalogue_crc(name)

    def _code(self, spec: CodeSpec, place: Place) -> Code | None:
        kinds = spec.crc, spec.sum, spec.hmac, spec.md4, spec.function
        if sum(kind is not None for kind in kinds) > 1:
            raise ValueError("give only one of crc, sum, hmac, md4 and function")
        size = self.resolve(spec.size, int, place / "size")
        if spec.hmac is not None:
            digest = self.resolve(spec.hmac, str, place / "hmac").lower().replace("sha-", "sha")
            return Mac(digest, size or digest_size(digest), *self._key(spec.key, place / "key"))
        if spec.key is not None:
            raise ValueError("only an hmac has a key")
        if spec.md4 is not None:
            return Md4("md4", size or DIGEST_SIZE, *self._key(spec.md4, place / "md4", parse_words))
        if spec.function is not None:
            return self._plugin_code(spec.function, size)
        if spec.sum is not None:
            if size not in (None, 1, 2, 4):
                raise ValueError("a sum has a size of 1, 2 or 4")
            return Sum(spec.sum, size or 1)
        if size is not None:
            raise ValueError("only a sum, an hmac, an md4 or a function has a size")
        if isinstance(spec.crc, Polynomial):
            return self._crc(spec.crc, place / "crc")
        return catalogue_crc(self.resolve(spec.crc, str, place / "crc")) if spec.crc else None

    def _plugin_code(self, given: str, size: int | None) -> PluginCode:
        if size is None or not 1 <= size <= 8:
            raise ValueError("a function needs a size of 1 to 8")
        functions = CODES.all()
        if (name := find(given, functions)) is None:
            hint = suggest(given, functions) if functions else "load its file with --plugin"
            raise ValueError(f"no plug-in has a function {given!r} in its CODES; {hint}")
        if not callable(functions[name]):
            raise ValueError(f"CODES[{name!r}] of the plug-in is not a function")
        declared = self.parameters.declared
        texts = {key: self.parameters.get(key) or declared[key].example for key in declared}
        parameters = {key: text for key, text in texts.items() if text is not None}
        return PluginCode(name, size, functions[name], parameters)

    def _crc(self, crc: Polynomial, place: Place) -> Crc:
        polynomial, init, xor_out = (
            self.resolve(getattr(crc, key), int, place / key)
            for key in ("polynomial", "init", "xor_out")
        )
        reflect_out = crc.reflect_in if crc.reflect_out is None else crc.reflect_out
        return Crc(crc.width, polynomial, init, crc.reflect_in, reflect_out, xor_out)

    def _key(
        self, given: str | None, place: Place, parse: Callable[[str], bytes] = parse_key
    ) -> tuple[bytes, bool]:
        """The key, and whether it is a real one rather than the public example."""
        if given is None:
            raise ValueError("an hmac needs a key, usually a $parameter")
        if given.startswith("$"):
            name, parameter = look_up(given[1:], self.parameters.declared, "parameter", place)
            if self.parameters.get(name) is None:
                return parse(parameter.example or ""), False
            if name in self.parameters.given:
                try:
                    return parse(self.parameters.given[name]), True
                except ValueError as error:
                    raise RailnetError(f"{self.parameters.codec}.{name}: {error}") from None
        return parse(self.resolve(given, str, place)), True
