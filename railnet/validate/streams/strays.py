"""Classifies out-of-sequence telegrams."""

from collections.abc import Reversible

from railnet.validate.streams.roles import NEAR, Roles, Seen

_RuleAndText = tuple[str, str]


def judge_one(roles: Roles, stray: Seen, recent: Reversible[Seen]) -> _RuleAndText:
    """Classify a single telegram that the stream did not continue from."""
    number, last = stray.sequence, next(reversed(recent))
    same = next((each for each in reversed(recent) if each.sequence == number), None)
    if same and abs(roles.signed(stray.stamp - same.stamp)) <= roles.timeout:
        return "conflict", f"#{number} differs from the #{number} in frame {same.frame}"
    is_later = stray.stamp != last.stamp or roles.ahead(number, last.sequence) > 0
    if is_later and roles.is_same_clock(stray, last):
        return "sequence-jump", f"#{number} came after #{last.sequence}"
    return "repeated", f"old #{number} came after #{last.sequence}"


def judge_run(roles: Roles, first: Seen, opening: Seen, last: Seen) -> _RuleAndText:
    """Classify a jump to `first`, in a stream that had run from `opening` to `last`."""
    step = f"from #{last.sequence} to #{first.sequence}"
    is_later = roles.is_same_clock(first, last)
    age = (last.stamp - first.stamp) % roles.stamps
    life = (last.stamp - opening.stamp) % roles.stamps
    is_past = not is_later and age <= life + roles.longest_delay
    pause = roles.pause(first, last)
    unseen = first.sequence - roles.first_sequence
    if is_past:
        # A clock that starts from zero makes a restart look much like a replay.
        could_miss = roles.most_sent_in(pause) if pause > roles.timeout else 0
        is_restart = unseen <= could_miss and first.digest != opening.digest
    else:
        is_restart = not is_later or unseen <= NEAR + roles.most_sent_in(pause)
    if is_restart:
        return "restart", f"the sender restarted: {step}"
    if is_past or (first.stamp == last.stamp and roles.ahead(first.sequence, last.sequence) < 0):
        return "repeated", f"a run of old telegrams starts here: back {step}"
    return "sequence-jump", f"the sequence number jumped {step} and went on from there"
