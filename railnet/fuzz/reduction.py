"""Find the part of a history that causes a failure."""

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
