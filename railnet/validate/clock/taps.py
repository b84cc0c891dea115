"""Finds two directions of a link that were recorded by clocks which disagree."""

from railnet.units import MILLISECOND
from railnet.validate.clock.window import CaptureWindow, SenderTrace
from railnet.validate.streams.roles import LONGEST_DELAY, RUN

_SAMPLE, _SEARCHED = 32, 256  # Telegrams. Those of a link that is starting up have no echo.
_ROUNDING = 5 * MILLISECOND  # An error this small may come from the senders' own clocks.


def early_by(
    window: CaptureWindow, trace: SenderTrace, start: int
) -> tuple[int, SenderTrace] | None:
    """How much too early this direction is stamped, and the reverse direction that shows it.

    It is early if its telegrams come before those that they echo. Both ends must echo, and the
    round trip must be sound, so that a sender that echoes nonsense is not taken for a clock.
    """
    roles = trace.roles
    slack = _ROUNDING + 2 * roles.resolution
    for reverse in window.reverses(trace):
        own = _answer_time(window, trace, reverse, start)
        if own is None or own >= -slack:
            continue
        other = _answer_time(window, reverse, trace, start)
        if other is not None and -slack <= own + other < min(LONGEST_DELAY, other):
            return round((other - own) / 2), reverse
    return None


def _answer_time(
    window: CaptureWindow, answerer: SenderTrace, asker: SenderTrace, start: int
) -> float | None:
    """From the capture of a telegram to the capture of its echo, less the time it was held."""
    heard = _clock_origin(window, answerer, start, by_echo=True)
    sent = _clock_origin(window, asker, start, by_echo=False)
    return None if heard is None or sent is None else asker.roles.signed(heard - sent)


def _clock_origin(
    window: CaptureWindow, trace: SenderTrace, start: int, *, by_echo: bool
) -> float | None:
    """The capture's time for stamp 0. Of redundant channels the quickest counts."""
    signed = trace.roles.signed
    if (own := _origin_on_channel(window, trace, start, by_echo)) is None:
        return None
    others = (_origin_on_channel(window, each, start, by_echo) for each in window.alike(trace))
    lags = [signed(each - own) for each in others if each is not None]
    return own + min([0, *(lag for lag in lags if abs(lag) < LONGEST_DELAY)])


def _origin_on_channel(
    window: CaptureWindow, trace: SenderTrace, start: int, by_echo: bool
) -> float | None:
    origins: list[float] = []
    for index in trace.starting(start, _SEARCHED):
        if not by_echo:
            origins.append(window.times[index] - window.stamps[index])
        elif echo := window.echo(trace, index):
            origins.append(window.times[index] - sum(echo))
        if len(origins) == _SAMPLE:
            break
    if len(origins) < RUN:
        return None
    # A low value but not the lowest: delay only adds, and single telegrams may be forged.
    middle = origins[len(origins) // 2]
    offsets = sorted(trace.roles.signed(each - middle) for each in origins)
    return middle + offsets[len(offsets) // 3]
