"""The keys of a definition file. Where a value is `str`, it may also be a `$parameter`."""

from typing import Annotated, Literal

from msgspec import Meta, field

from railnet.documents import Spec

FORMAT = 1

Role = Literal["message", "sequence", "timestamp", "echo", "held", "source", "destination"]
Number = int | float | str
Name = Annotated[str, Meta(pattern=r"^[A-Za-z][A-Za-z0-9_-]*\Z", max_length=64)]


class Parameter(Spec):
    """A value that the user can set with --set, and that fields refer to as $name."""

    default: str | None = None
    choices: list[str] = []
    secret: bool = False
    example: str | None = None
    """Used in place of a secret that was not given."""
    detect: bool = False
    """When it is not set, readers try each of its choices."""
    doc: str = ""


class Polynomial(Spec):
    """A CRC that is not in the catalogue, by its parameters."""

    width: Annotated[int, Meta(ge=1, le=64)]
    polynomial: int | str
    init: int | str = 0
    reflect_in: bool = False
    reflect_out: bool | None = None
    xor_out: int | str = 0


class CodeSpec(Spec):
    """A named check code: one of crc, sum, hmac and md4."""

    crc: Polynomial | str | None = None
    sum: Literal["add", "negate", "xor"] | None = None
    hmac: str | None = None
    key: str | None = None
    md4: str | None = None
    size: int | str | None = None
    doc: str = ""


class SpanSpec(Spec):
    """The fields that a length or check code covers; both ends are included."""

    first: str | None = field(default=None, name="from")
    last: str | None = field(default=None, name="to")


class FieldSpec(Spec):
    """One field. Its type decides which other keys apply."""

    type: str
    name: Name | None = None
    doc: str | None = None
    role: Role | None = None
    counter: bool | None = None
    byte_order: str | None = None
    const: str | None = None
    default: str | None = None
    min: Number | None = None
    max: Number | None = None
    scale: int | float | None = None
    offset: int | float | None = None
    unit: str | None = None
    enum: dict[str, int] | list[str] | str | None = None
    reserved: list[int] | None = None
    open: bool | None = None
    flags: dict[str, int] | None = None
    length_of: SpanSpec | str | None = None
    adjust: int | None = None
    size: int | str | None = None
    prefix: str | None = None
    count: int | str | None = None
    count_prefix: str | None = None
    encoding: str | None = None
    pad: str | None = None
    of: str | None = None
    fields: "list[FieldSpec] | str | None" = None
    codec: str | None = None
    on: str | None = None
    cases: "dict[str, list[FieldSpec] | str] | None" = None
    otherwise: "list[FieldSpec] | str | None" = None
    fallback: Name | None = None
    code: str | None = None
    over: SpanSpec | str | None = None


class Definition(Spec):
    """A telegram definition file."""

    format: int
    name: Name
    fields: list[FieldSpec]
    title: str = ""
    byte_order: str = "big"
    inside: str | None = None
    link: Name | None = None
    recognise: bool = True
    parameters: dict[str, Parameter | str] = {}
    codes: dict[str, CodeSpec] = {}
    enums: dict[str, dict[str, int]] = {}
    layouts: dict[str, list[FieldSpec]] = {}
