"""Says how much of a capture the verdict covers, and what could not be judged."""

from railnet.text import counted
from railnet.units import NEVER
from railnet.validate.reading.reader import TelegramReader
from railnet.validate.senders.directions import DirectionTracker
from railnet.validate.streams.roles import RolesByCodec
from railnet.validate.verdict.report import CheckCoverage, Report

_UNCHECKED_CODES = {
    "snapped": "damage to the telegrams that the snap length cut",
    "not-verified": "damage or forgery on the links whose key was not given",
}


def describe_coverage(
    report: Report,
    reader: TelegramReader,
    tracker: DirectionTracker,
    roles: RolesByCodec,
    duration: int | None,
) -> None:
    """`duration` is None if the capture has no times."""
    for unread in reader.capture.unread.values():
        report.not_judged(unread.frame, str(unread))
    senders = tracker.senders()
    for sender in senders:
        flow = sender.direction if sender.direction.topic is None else sender.last.datagram
        if early := reader.unrecognised_on.pop((flow.src, flow.dst, flow.topic), None):
            frame, count = early
            text = f"{counted(count, 'payload')} of no known codec on the flow of a link"
            report.not_judged(frame, f"{text}; name the codec with --codec or --codec-file")
    limits = [text for rule, text in _UNCHECKED_CODES.items() if rule in report.rules]
    for name, own in {codec.name: own for codec, own in roles.items()}.items():
        alike = [each for each in senders if each.last.codec.name == name]
        if duration is None and own.timeout != NEVER and not own.timestamp and alike:
            text = f"silence on {name}, as neither the log nor the telegrams have times"
            report.not_judged(alike[0].first_frame, f"{text}; put the time before each line")
        elif duration is None and own.timeout != NEVER:
            limits.append(f"the delay of {name}, as the log has no times")
        if not own.is_ordered:
            limits.append(f"loss and repetition of {name}, as it has no counter or time stamp")
        if own.timeout == NEVER:
            limits.append(f"silence of {name}, as it has no time-out")
        one_way = sum(not tracker.reverse_of(name, each.direction) for each in alike)
        if one_way and own.has_echo:
            limits.append(
                f"the round trip of {counted(one_way, f'{name} direction')} with no reverse"
            )
    if moved := sum(each.moves > 0 for each in senders):
        report.notes.append(
            f"{counted(moved, 'direction')} changed port or host, and "
            f"{'is' if moved == 1 else 'are'} listed under the first"
        )
    judged = report.telegrams - report.copies
    directions = len(report.links) + report.links_not_listed
    unread_count = sum(each.count for each in reader.capture.unread.values())
    report.coverage = CheckCoverage(judged, directions, duration, unread_count, limits)
