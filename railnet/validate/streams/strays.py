"""What telegrams that do not carry their stream on turn out to have been."""

from collections.abc import Reversible

from railnet.validate.streams.roles import NEAR, Roles, Seen

Verdict = tuple[str, str]
"""A rule and the text of its finding."""


def judge_one(roles: Roles, stray: Seen, recent: Reversible[Seen]) -> Verdict:
    """The stream went on without it."""
    number, last = stray.sequence, next(reversed(recent))
    twin = next((each for each in reversed(recent) if each.sequence == number), None)
    if twin and abs(roles.signed(stray.stamp - twin.stamp)) <= roles.timeout:
        return "conflict", f"#{number} differs from the #{number} in frame {twin.frame}"
    is_later = stray.stamp != last.stamp or roles.ahead(number, last.sequence) > 0
    if is_later and roles.is_same_clock(stray, last):
        return "sequence-jump", f"#{number} came after #{last.sequence}"
    return "repeated", f"old #{number} came after #{last.sequence}"


def judge_run(roles: Roles, first: Seen, opening: Seen, last: Seen) -> Verdict:
    """The stream went on from `first`, having gone from `opening` to `last`."""
    step = f"from #{last.sequence} to #{first.sequence}"
    is_later = roles.is_same_clock(first, last)
    age, life = (
        (last.stamp - first.stamp) % roles.stamps,
        (last.stamp - opening.stamp) % roles.stamps,
    )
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
    return "sequence-jump", f"the count leapt {step} and went on from there"
