"""What a run has shown, and what it could not check."""

from collections import Counter

from railnet.fuzz.learning.learner import Learner
from railnet.fuzz.liveness import Visibility
from railnet.fuzz.results import FuzzResult, StateChange
from railnet.fuzz.session import SENT, FuzzSession
from railnet.fuzz.targets.diagnosis import why_no_link
from railnet.units import MILLISECOND, format_duration
from railnet.wire import DAMAGE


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
        result.unreached = why_unreached(session)


def why_unreached(session: FuzzSession) -> str:
    """A target that replies may still have turned everything away before it looked at it."""
    if session.is_silent:
        return ""
    if session.target.is_stream and not (session.has_own_voice or session.valid_replies):
        return "nothing came back but our own telegrams or line noise; see ?echo=yes"
    if session.is_rejected and _speaks_codec(session):
        return "no valid telegram was accepted"
    if session.seems_deaf:
        return (
            "the target sends the same when nothing is sent to it, so it may hear nothing; "
            "check the URL, --field and --set"
        )
    if session.target.pipelined:
        return ""
    if (answer := session.opening_answers.get(False)) and True not in session.opening_answers:
        return f"the opening was always refused ({answer}); check --opening"
    if session.refused and not (session.welcomed or session.flooding):
        if session.is_acceptance:
            return "no reply matched --accepted"
        return "every reply was a refusal; if the target needs a login, see --opening"
    return ""


def _speaks_codec(session: FuzzSession) -> bool:
    """Whether a reply had the layout of the codec, if not its key."""
    replies = (session.peer.codec.decode(each) for each in session.heard)
    shapes = ({each.rule for each in reply.findings} & DAMAGE <= {"bad-code"} for reply in replies)
    return session.valid_replies > 0 or any(shapes)


def would_show(session: FuzzSession, oracle: str) -> bool:
    """Whether a saved fault of this oracle would have been seen in its replay."""
    shows_acceptance = session.visibility is Visibility.ACCEPTANCE or (
        session.replies_show_acceptance and not session.is_unprompted
    )
    is_watched = "hang" in active_oracles(session)[0] and not why_unreached(session)
    return is_watched and (shows_acceptance or oracle != "accepted")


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
    if not active["hang"] and session.is_direct:
        notes.append(
            "No liveness check: the receiver rejected every probe. "
            "See --field, --set, --probe and --opening."
        )
    elif not active["hang"]:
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
    target, name = session.target, session.peer.codec.name
    if target.remote and not (session.is_silent or session.valid_replies or session.is_rejected):
        notes.append(
            f"No reply was a valid {name} telegram of the target's own. "
            "If they should be, check the definition and --set."
        )
    never = session.refused - session.welcomed
    messages = (m for m in session.peer.codec.messages if f"replies {m}" not in target.states)
    if session.welcomed and (names := ", ".join(each for each in messages if each in never)):
        notes.append(
            f"These messages were only ever refused: {names}. "
            "If they need a login or another state, see --opening."
        )
    for what, longest in session.pauses.most_common(3):
        time = format_duration(max(longest // MILLISECOND, 1) * MILLISECOND)
        notes.append(f"Valid telegrams were refused for {time} after: {what}.")
    return notes
