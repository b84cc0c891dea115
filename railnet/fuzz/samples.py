"""Choose real telegrams to make cases from."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from railnet.capture import CaptureSource
from railnet.errors import RailnetError
from railnet.fuzz.cases import checks_of
from railnet.validate import TelegramReader
from railnet.wire import Codec, Codecs, Telegram

_MAX_SAMPLES = 300
_MAX_READ = 100_000
_COUNTER_NAMES = {"number", "confirmed"}
"""Not content in any definition. To change this would change which case a number gives."""


def distinct(codec: Codec, telegrams: Iterable[Telegram]) -> list[Telegram]:
    """The first telegram of each content, in order. Header and check codes are not content."""
    changing = {each.name for each in codec.header.values()} | _COUNTER_NAMES
    changing |= {check.name for check in checks_of(codec.layout)}
    first: dict[str, Telegram] = {}
    for telegram in telegrams:
        content = [value for name, value in telegram.fields.items() if name not in changing]
        first.setdefault(repr(content), telegram)
    return list(first.values())


def read_samples(
    path: CaptureSource, codecs: Codecs, codec: Codec, filter: str | None, pinned: Mapping[str, Any]
) -> tuple[list[Telegram], Codec, list[str]]:
    """One sender's valid telegrams, the codec with their options, and the capture's faults."""
    forced = None if codec.recognisable else codec.name
    ends = [codec.roles[role].name for role in ("source", "destination") if role in codec.roles]
    link = {end: pinned[end] for end in ends if end in pinned}
    found = []
    with TelegramReader(path, codecs=codecs, codec=forced, filter=filter) as reader:
        for each in islice(reader, _MAX_READ):
            telegram, fields = each.telegram, each.telegram.fields
            if telegram.codec == codec.name and telegram.valid and link.items() <= fields.items():
                link, codec = {end: fields.get(end) for end in ends}, each.codec
                found.append(telegram)
    capture = reader.capture
    capture.refuse_guesses()
    if not found:
        why = "".join(f"; {each}" for each in capture.faults())
        raise RailnetError(f"{capture.name} has no valid {codec.name} telegram to start from{why}")
    samples = distinct(codec, found)
    return samples[:: len(samples) // _MAX_SAMPLES + 1], codec, capture.faults()
