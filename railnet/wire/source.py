"""One definition file with its parameters: looks up what a field refers to by name."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

from msgspec.structs import replace

from railnet.documents import Place, look_up, parse_scalar
from railnet.errors import RailnetError, suggest
from railnet.text import find
from railnet.wire.codes import (
    Code,
    Crc,
    Mac,
    Md4,
    Sum,
    catalogue_crc,
    digest_size,
    parse_key,
    parse_words,
)
from railnet.wire.schema import CodeSpec, Definition, FieldSpec, Parameter, Polynomial
from railnet.wire.values import ByteOrder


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
    """A loaded definition. It resolves `$parameters` and named layouts, enums and codes."""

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

    def layout(self, given: list[FieldSpec] | str, place: Place) -> tuple[list[FieldSpec], Place]:
        if isinstance(given, list):
            return given, place
        name, specs = look_up(given, self.definition.layouts, "layout", place)
        return specs, self.place / "layouts" / name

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
        if sum(kind is not None for kind in (spec.crc, spec.sum, spec.hmac, spec.md4)) > 1:
            raise ValueError("give only one of crc, sum, hmac and md4")
        size = self.resolve(spec.size, int, place / "size")
        if spec.hmac is not None:
            digest = self.resolve(spec.hmac, str, place / "hmac").lower().replace("sha-", "sha")
            return Mac(digest, size or digest_size(digest), *self._key(spec.key, place / "key"))
        if spec.key is not None:
            raise ValueError("only an hmac has a key")
        if spec.md4 is not None:
            return Md4("md4", size or 16, *self._key(spec.md4, place / "md4", parse_words))
        if spec.sum is not None:
            if size not in (None, 1, 2, 4):
                raise ValueError("a sum has a size of 1, 2 or 4")
            return Sum(spec.sum, size or 1)
        if size is not None:
            raise ValueError("only a sum, an hmac or an md4 has a size")
        if isinstance(spec.crc, Polynomial):
            return self._crc(spec.crc, place / "crc")
        return catalogue_crc(self.resolve(spec.crc, str, place / "crc")) if spec.crc else None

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
