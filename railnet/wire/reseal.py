"""Changes fields of a decoded telegram, and works out its lengths and check codes again."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from railnet.errors import RailnetError
from railnet.wire.codec import Codec
from railnet.wire.telegram import DAMAGE, Telegram


def reseal(
    codec: Codec, telegram: Telegram, changes: Mapping[str, Any], force: Mapping[str, Any] = {}
) -> bytes | None:
    """The telegram with these changes, and its lengths and codes worked out again.

    A change to None takes the field out. Wrong values in the telegram stay wrong. Damage gives
    None, since a new code would make it look valid.
    """
    faults = [each for each in telegram.findings if each.severity == "error"]
    if any(each.rule in DAMAGE for each in faults):
        return None
    fields = {**telegram.fields, **changes}
    with suppress(RailnetError):
        if not faults and not force and telegram.message in codec.messages:
            return codec.encode(telegram.message, fields)
        from railnet.wire.general import encode  # construct is slow to import.

        kept = {}
        if faults:
            wrong = {each.field for each in faults}
            spans = codec.explain(telegram.payload)[1]
            kept = {span.path: span.value for span in spans if span.path in wrong}
            if len(encode(codec.layout, telegram.fields, kept)) != len(telegram.payload):
                return None  # Part of it was never decoded.
        kept = {path: value for path, value in kept.items() if path not in changes}
        fields = {name: value for name, value in fields.items() if value is not None}
        return encode(codec.layout, fields, {**kept, **force})
    return None
