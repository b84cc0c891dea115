"""Real telegrams to make cases from."""

from collections.abc import Iterable

from railnet.fuzz.cases import checks_of
from railnet.fuzz.header import Header
from railnet.links.rasta.fuzz_peer import RastaPeer
from railnet.wire import Codec, Telegram


def distinct(codec: Codec, telegrams: Iterable[Telegram]) -> list[Telegram]:
    """The first of each content, in order; header and check codes are no part of that."""
    changing = {each.name for each in Header(codec).fields.values()} | {*RastaPeer.NAMED}
    changing |= {check.name for check in checks_of(codec.layout)}
    first: dict[str, Telegram] = {}
    for telegram in telegrams:
        content = [value for name, value in telegram.fields.items() if name not in changing]
        first.setdefault(repr(content), telegram)
    return list(first.values())
