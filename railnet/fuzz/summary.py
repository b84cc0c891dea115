"""What a run has shown, and what it could not check."""

from collections import Counter

from railnet.fuzz.learning.learner import Learner
from railnet.fuzz.liveness import Visibility
from railnet.fuzz.results import FuzzResult, StateChange
from railnet.fuzz.session import SENT, FuzzSession
from railnet.fuzz.targets.diagnosis import why_no_link
from railnet.units import MILLISECOND, format_duration


def summarise(
    result: FuzzResult, session: FuzzSession, learners: list[Learner], notes: list[str]
) -> None:
    """Bring the result up to date."""
    target = session.target
    result.kinds = dict(Counter(result.kinds).most_common())
    result.outcomes, result.telegrams = dict(+session.outcomes), session.sent
    result.transitions = [StateChange(*key, count) for key, count in session.transitions.items()]
    reached = {each.after for each in result.transitions if "=" in each.after and not target.codec}
    result.states = sorted({*result.states, *target.states, *reached})
    result.layers = {session.peer.codec.name: {SENT: session.case_telegrams}}
    for (layer, what), count in target.reached.items():
        result.layers.setdefault(layer, {})[what] = count
    if learners:
        sweeps = [sweep for each in learners for sweep in each.sweeps]
        result.learned = {
            "sequences": sum(len(each.corpus.entries) for each in learners),
            "sweeps": len(sweeps),
            "sweeps completed": sum(each.done >= each.count for each in sweeps),
        }
        if target.coverage and (branches := target.coverage.branches):
            result.learned["branches of code"] = branches
    if session.visibility is not None:
        result.oracles, result.notes = active_oracles(session)
        result.notes += _observations(session) + notes


def active_oracles(session: FuzzSession) -> tuple[list[str], list[str]]:
    """The oracles that can find a fault in this target, and notes on why others cannot."""
    target, responds = session.target, not session.is_silent
    by_replies = session.replies_show_acceptance and not session.is_unprompted
    by_replies &= bool(session.is_acceptance) or session.refuses_wrong_content
    shows_acceptance = session.visibility is Visibility.ACCEPTANCE or by_replies
    active = {
        "crash": responds or target.restartable or target.shows_refusals,
        "hang": responds or target.pipelined or not (target.remote or session.is_direct),
        "liveness": shows_acceptance,
        "invalid-reply": session.valid_replies > 0 and "invalid-reply" not in session.options.allow,
        "accepted": shows_acceptance and not session.flooding,
        "invariant": not target.remote,
    }
    notes = list(session.peer.header.notes)
    if not active["hang"]:
        notes.append(
            "No liveness check: the target was not seen to accept or answer a valid telegram. "
            f"The likely reason: {_reason(session)}. See also --probe, --opening and --patience."
        )
    elif target.pipelined and not responds:
        notes.append(
            "The application answered no probe, so only its connection is known to work. "
            "If it should answer, check its names (--field) and --probe."
        )
    elif session.is_unprompted:
        notes.append("Acceptance is not checked: the replies that show it also come unasked.")
    elif not shows_acceptance:
        notes.append(target.acceptance_hint)
        if session.is_rejected:
            notes.append(f"No valid telegram was accepted. The likely reason: {_reason(session)}.")
    elif session.flooding:
        notes.append(
            "Wrongly accepted telegrams are not detected while replies are not waited for."
        )
    elif by_replies and not session.is_acceptance:
        notes.append(
            "Acceptance is read from the names in the definition; --accepted overrides that."
        )
    if target.is_stream and active["accepted"]:
        notes.append(
            "Wrong lengths are not judged: in a stream, the receiver may find a valid telegram."
        )
    return [oracle for oracle, is_active in active.items() if is_active], notes


def _reason(session: FuzzSession) -> str:
    if not session.reason:
        peer = session.peer
        ends = (role for role in ("source", "destination") if role in peer.header)
        addresses = {role: peer.header[role].value(peer.values[role]) for role in ends}
        session.reason = why_no_link(session.target, peer.codec, addresses, session.heard)
    return session.reason


def _observations(session: FuzzSession) -> list[str]:
    notes = [f"In the capture: {each}." for each in session.capture_faults]
    if names := ", ".join(sorted(session.ignored_spares)):
        notes.append(
            f"The target ignores what is in {names}, as is usual for spare fields and bits."
        )
    for what, longest in session.pauses.most_common(3):
        time = format_duration(max(longest // MILLISECOND, 1) * MILLISECOND)
        notes.append(f"Valid telegrams were refused for {time} after: {what}.")
    return notes
