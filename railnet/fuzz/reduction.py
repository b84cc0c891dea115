"""Find the part of a history that causes a failure."""

from collections import Counter
from collections.abc import Callable, Iterator

from railnet.fuzz.cases import FuzzMessage
from railnet.shrink import shrink

_LONG = 200
_Fails = Callable[[list[FuzzMessage]], bool]


def endings(history: list[FuzzMessage], most: int) -> Iterator[list[FuzzMessage]]:
    """The last case, and then more and more cases, up to `most`."""
    starts = [index + 1 for index, each in enumerate(history) if each.is_probe]
    starts[:0] = [0] * (starts[:1] != [1])
    counts = {min(count, most, len(starts)) for count in (1, 2, 16, 256, most)} - {0} or {1}
    return (history[starts[-count] :] for count in sorted(counts))


def candidates(history: list[FuzzMessage], longest: int) -> Iterator[list[FuzzMessage]]:
    """Parts of the history to replay, the shortest first, of up to `longest` telegrams.

    One is the last case after a digest of all before it, which is enough to bring a login back.
    """
    parts = list(endings(history, len(history)))
    earlier, latest = history[: len(history) - len(parts[0])], Counter[str]()
    digest = []
    for each in reversed(earlier):
        if each.what == each.name:  # No fault of the telegram is named.
            latest[each.what] += 1
            digest += [each] * (latest[each.what] <= 3)
    if len(digest) < len(earlier):
        parts.append(digest[::-1] + parts[0])
    return (each for each in sorted(parts, key=len) if each is parts[0] or len(each) <= longest)


def reduced(
    messages: list[FuzzMessage], fails: _Fails, has_time: Callable[[], bool]
) -> list[FuzzMessage]:
    if len(messages) > _LONG:
        unit, times = _repeating_unit(messages, lambda each: has_time() and fails(each))
        messages = unit * times
        if len(messages) > _LONG and times > 8:
            return messages
    return shrink(messages, fails, has_time)


def _repeating_unit(unit: list[FuzzMessage], fails: _Fails) -> tuple[list[FuzzMessage], int]:
    """A leak is fed by a few telegrams all through the history, so no part can be left out.

    But one half feeds it at least as fast as the whole, and so fails too if it is sent twice.
    """
    times = 1
    while starts := [index for index, each in enumerate(unit) if each.is_probe and index]:
        middle = min(starts, key=lambda index: abs(2 * index - len(unit)))
        for half in (unit[middle:], unit[:middle]):
            count = -(-times * len(unit) // len(half))
            if fails(half * count):
                unit, times = half, count
                break
        else:
            break
        while times > 1 and fails(unit * (times // 2)):
            times //= 2
    if times > 1 and len(unit) > 1:
        # A long case is itself a repetition; what is left out is made up for by more rounds.
        total = times * len(unit)
        unit = shrink(unit, lambda each: fails(each * (total // len(each))), lambda: True)
        low, times = 0, total // len(unit)
        while times - low > 1 + times // 100:
            middle = (low + times) // 2
            low, times = (low, middle) if fails(unit * middle) else (middle, times)
    return unit, times
